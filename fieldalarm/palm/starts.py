"""The readings' features while an alarm is on, and at the moments when it starts.

In continuous time a start is a crossing of the region's boundary, and its law is a surface integral
(Lindgren 1985, lemma 3.1). Points of the boundary are found by following a line each way from points
inside, so that no part of the region is missed, however thin.
"""

import dataclasses
from collections.abc import Callable

import numpy as np
from scipy import linalg

from fieldalarm.alarms.goals import Goal
from fieldalarm.alarms.problem import Problem
from fieldalarm.alarms.readings import Reading, covariance_of
from fieldalarm.alarms.sampling import sample_for
from fieldalarm.core.arrays import Floats, Integers
from fieldalarm.core.errors import InputError
from fieldalarm.gaussian import normal
from fieldalarm.gaussian.curved import draw_velocities
from fieldalarm.gaussian.laws import Law, square_root
from fieldalarm.gaussian.points import REPLICATES
from fieldalarm.models.base import require_derivatives
from fieldalarm.palm.marks import Marks

Excess = Callable[[Floats], Floats]

_REACH = 12.0  # standard deviations
_COSTLY_POINTS = 1024  # followed to the boundary, when the score has no closed form
_NUDGE = 1e-6
_ROUNDING = 0.05  # standard deviations by which given readings may miss the boundary


def while_on(problem: Problem, threshold: float) -> Marks:
    """The features in the alarm region, weighted by their probability."""
    sample = sample_for(problem, Goal("rank", threshold))
    weights = np.exp(sample.log_weight - sample.log_weight.max())
    weights /= np.bincount(sample.replicate, weights)[sample.replicate]
    on = sample.rank >= threshold
    return _feature_marks(problem, sample.features[on], weights[on], sample.replicate[on])


def _feature_marks(problem: Problem, values: Floats, weights: Floats, replicate: Integers) -> Marks:
    return Marks(problem.model, problem.readings, problem.regression.whitening, values, weights, replicate)


def at_starts(problem: Problem, threshold: float, features: Floats | None = None) -> Marks:
    """The features and their slopes (on a clock, their last values) as an alarm starts, weighted by the rate.

    With `features`, only the starts at that point.
    """
    extra, generator = _slopes_or_previous(problem), np.random.default_rng(0)

    def excess(points: Floats) -> Floats:
        return problem.rank(problem.law(points)) - threshold

    if features is None:
        marks = while_on(problem, threshold)
        if not problem.integral.exact and problem.step is None:
            kept = min(1.0, _COSTLY_POINTS / max(len(marks.values), 1))
            marks = _subset(marks, generator.random(len(marks.values)) < kept, 1 / kept)
    else:
        _require_start(excess, features, on_a_clock=problem.step is not None)
        replicate = np.repeat(np.arange(REPLICATES), 2048)
        points = np.tile(features, (len(replicate), 1))
        marks = _feature_marks(problem, points, np.ones(len(points)), replicate)

    forms = linalg.block_diag(marks.forms, marks.forms)
    readings = [*marks.readings, *extra]
    width = len(marks.forms)
    joint = forms @ covariance_of(problem.model, readings, readings) @ forms.T
    gain = joint[width:, :width]
    remaining = joint[width:, width:] - gain @ gain.T
    if problem.step is not None:
        errors = generator.standard_normal(marks.values.shape)
        others = marks.values @ gain.T + errors @ square_root(remaining)
        factor = (excess(others) < 0) / problem.step
    else:
        if features is None:
            marks, normals = _on_boundary(marks, excess, generator)
        else:
            normals = np.tile(_gradient(excess, features[None]), (len(marks.values), 1))
        draws = generator.random((len(normals), width + 1))
        log_speed, others = draw_velocities(Law(marks.values @ gain.T, remaining), normals, draws)
        factor = np.exp(log_speed)
    values = np.hstack([marks.values, others])
    return Marks(problem.model, readings, forms, values, marks.weights * factor, marks.replicate)


def _require_start(excess: Excess, features: Floats, on_a_clock: bool) -> None:
    """Refuse a point that is not on the region's boundary or, on a clock, in the region."""
    across = _ROUNDING * _gradient(excess, features[None]) * np.array([[-1], [0], [1]])
    on = excess(features + across) >= 0
    if not on.any() or (on.all() and not on_a_clock):
        where = "inside its region" if on_a_clock else "on the boundary of its region"
        raise InputError(
            f"The alarm does not start with these readings. Take some {where}, from intervals() or region()."
        )


def _slopes_or_previous(problem: Problem) -> list[Reading]:
    """Each reading's slope or, on a clock, the same reading a step earlier."""
    readings, step = problem.readings, problem.step
    if step is not None:
        return [r._replace(probe=r.probe._replace(time=r.probe.time - step)) for r in readings]
    if any(reading.noise for reading in readings):
        raise InputError(
            "A noisy reading crosses any boundary endlessly, so its alarms have no rate. Give step=."
        )
    require_derivatives(problem.model, 1 + max(r.probe.order for r in readings), "the start of an alarm")
    return [Reading(r.name, r.probe._replace(order=r.probe.order + 1), 0.0, -1 - r.channel) for r in readings]


def _subset(marks: Marks, rows: np.ndarray, factor: Floats | float) -> Marks:
    values, weights = marks.values[rows], marks.weights[rows] * factor
    return dataclasses.replace(marks, values=values, weights=weights, replicate=marks.replicate[rows])


def _on_boundary(inside: Marks, excess: Excess, generator: np.random.Generator) -> tuple[Marks, Floats]:
    """Points of the boundary, weighted by density times area, and their inward unit normals.

    A point inside stands for the chord through it along one axis, and hands its weight to that chord's ends.
    An end is shared among the axes by the squares of its normal's components.
    """
    count, width = inside.values.shape
    rows = np.tile(np.arange(count), 2)
    axis = np.tile(generator.integers(width, size=count), 2)
    directions = np.eye(width)[axis] * np.repeat([-1.0, 1.0], count)[:, None]
    points = inside.values[rows]
    ends = points + _distance_to_boundary(excess, points, directions)[:, None] * directions
    positions = ends[np.arange(2 * count), axis]
    log_chord = np.tile(normal.log_between(positions[:count], positions[count:]), 2)
    finite = np.flatnonzero((np.abs(positions) < _REACH) & np.isfinite(log_chord))
    normals = _gradient(excess, ends[finite])
    outward = (normals * directions[finite]).sum(axis=1)
    factor = width * np.abs(outward) * np.exp(normal.log_density(positions[finite]) - log_chord[finite])
    boundary = dataclasses.replace(_subset(inside, rows[finite], factor), values=ends[finite])
    return boundary, normals * np.where(outward > 0, -1, 1)[:, None]


def _distance_to_boundary(excess: Excess, points: Floats, directions: Floats) -> Floats:
    """How far each point can go in its direction and stay inside."""
    near, far = np.zeros(len(points)), np.full(len(points), 0.01)
    going = np.arange(len(points))
    while going.size:
        going = going[excess(points[going] + far[going, None] * directions[going]) >= 0]
        near[going] = far[going]
        far[going] = far[going] + np.minimum(2 * far[going], 0.4)
        going = going[((points[going] * directions[going]).sum(axis=1) + near[going]) < _REACH]
    for _ in range(13):
        middle = (near + far) / 2
        inside = excess(points + middle[:, None] * directions) >= 0
        near, far = np.where(inside, middle, near), np.where(inside, far, middle)
    return near


def _gradient(excess: Excess, points: Floats) -> Floats:
    """The unit direction in which the rank rises."""
    here = excess(points)
    nudges = _NUDGE * np.eye(points.shape[1])
    rises = np.column_stack([excess(points + nudge) - here for nudge in nudges]) + 1e-100
    return rises / np.linalg.norm(rises, axis=1, keepdims=True)
