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
from fieldalarm.gaussian.laws import Law, cholesky
from fieldalarm.gaussian.points import REPLICATES
from fieldalarm.models.base import require_derivatives
from fieldalarm.palm.marks import Marks

Excess = Callable[[Floats], Floats]

_REACH = 12.0  # standard deviations
_COSTLY_POINTS = 1024  # followed to the boundary, when the score has no closed form
_NUDGE = 1e-6
_FIXED = 1e-6  # standard deviations, below which an innovation is only rounding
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
    """The features and their slopes (on a clock, their innovations) as an alarm starts, weighted by the rate.

    With `features`, only the starts at that point.
    """
    slopes, generator = _slopes(problem) if problem.step is None else [], np.random.default_rng(0)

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

    if problem.step is not None:
        return _after_being_off(marks, problem.step, excess, generator)
    forms, readings = linalg.block_diag(marks.forms, marks.forms), [*marks.readings, *slopes]
    width = len(marks.forms)
    joint = forms @ covariance_of(problem.model, readings, readings) @ forms.T
    gain = joint[width:, :width]
    remaining = joint[width:, width:] - gain @ gain.T
    if features is None:
        marks, normals = _on_boundary(marks, excess, generator)
    else:
        normals = np.tile(_gradient(excess, features[None]), (len(marks.values), 1))
    draws = generator.random((len(normals), width + 1))
    log_speed, velocities = draw_velocities(Law(marks.values @ gain.T, remaining), normals, draws)
    values = np.hstack([marks.values, velocities])
    return Marks(problem.model, readings, forms, values, marks.weights * np.exp(log_speed), marks.replicate)


def _after_being_off(on: Marks, step: float, excess: Excess, generator: np.random.Generator) -> Marks:
    """Keep the moments at which the alarm was off a step earlier, and weight them by their rate.

    Delays that are a step apart put one reading into both moments, so the present features may fix the earlier ones
    in part. The marks therefore gain only the independent standard normal innovations that are left.
    """
    readings, now, earlier = _over_two_steps(on, step)
    factor = cholesky(covariance_of(on.model, readings, readings))
    gain = (earlier @ factor) @ (now @ factor).T
    unexplained = earlier - gain @ now
    directions, deviations, _ = np.linalg.svd(unexplained @ factor, full_matrices=False)
    directions, deviations = directions[:, deviations > _FIXED], deviations[deviations > _FIXED]
    innovations = generator.standard_normal((len(on.values), len(deviations)))
    was_off = excess(on.values @ gain.T + (innovations * deviations) @ directions.T) < 0
    forms = np.vstack([now, (directions / deviations).T @ unexplained])
    values = np.hstack([on.values, innovations])
    return Marks(on.model, readings, forms, values, on.weights * was_off / step, on.replicate)


def _over_two_steps(marks: Marks, step: float) -> tuple[list[Reading], Floats, Floats]:
    """Return the distinct readings of this step and the last, and the forms that give each step's marks."""
    earlier = [r._replace(probe=r.probe._replace(time=r.probe.time - step)) for r in marks.readings]
    both = [*marks.readings, *earlier]
    keys = [(reading.channel, round(reading.probe.time / step)) for reading in both]
    _, firsts, columns = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    forms = np.zeros((2, len(marks.forms), len(firsts)))
    for each, own in zip(forms, columns.reshape(2, -1), strict=True):
        np.add.at(each.T, own, marks.forms.T)
    return [both[first] for first in firsts], forms[0], forms[1]


def _require_start(excess: Excess, features: Floats, on_a_clock: bool) -> None:
    """Refuse a point that is not on the region's boundary or, on a clock, in the region."""
    across = _ROUNDING * _gradient(excess, features[None]) * np.array([[-1], [0], [1]])
    on = excess(features + across) >= 0
    if not on.any() or (on.all() and not on_a_clock):
        where = "inside its region" if on_a_clock else "on the boundary of its region"
        raise InputError(
            f"The alarm does not start with these readings. Take some {where}, from intervals() or region()."
        )


def _slopes(problem: Problem) -> list[Reading]:
    """Return each reading's slope, or explain why the readings have none."""
    readings = problem.readings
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
