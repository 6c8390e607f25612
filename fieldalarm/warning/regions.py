"""The alarm region, as intervals of one reading or polygons in a plane."""

import math
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np
import shapely
from scipy import optimize

from fieldalarm.alarms.contours import traced
from fieldalarm.alarms.readings import covariance_of
from fieldalarm.core.arrays import Floats, Times
from fieldalarm.core.checks import finite, listed, require, suggestion
from fieldalarm.core.errors import InputError
from fieldalarm.core.times import Instants, as_times
from fieldalarm.forecasting.task import Task
from fieldalarm.gaussian.laws import Law
from fieldalarm.warning.criterion import Criterion

Bounds = tuple[float, float, float, float]

_REACH = 10.0  # standard deviations: a reading beyond this never comes


def intervals(criterion: Criterion, time: Instants | None) -> list[tuple[float, float]]:
    """Return where a single reading turns the alarm on. An end beyond all likely readings is infinite."""
    task = criterion.task
    if len(task.readings) != 1:
        raise InputError(f"This alarm has {len(task.readings)} readings. Use region() for more than one.")
    when = _one_time(time)
    regression = task.regression
    probe = task.readings[0].probe

    def excess(features: Floats) -> Floats:
        ranks = criterion.rank(features[:, None] / regression.whitening[0, 0], when)
        return np.maximum(ranks - criterion.threshold, -1e300)

    def along(feature: float) -> float:
        return float(excess(np.array([feature]))[0])

    sharpness = np.abs(regression.loadings[:, 0] / np.sqrt(np.diag(regression.covariance))).max()
    grid = np.linspace(-_REACH, _REACH, int(np.clip(4 * _REACH * sharpness, 257, 2**18)))
    values = excess(grid)
    # The interval around a peak may be far narrower than the grid, so find the peaks themselves.
    peaks = 1 + np.flatnonzero(
        (values[1:-1] > values[:-2]) & (values[1:-1] >= values[2:]) & (values[1:-1] < 0)
    )
    for i in peaks[np.argsort(-values[peaks])[:32]]:
        search = {"bounds": (grid[i - 1], grid[i + 1]), "options": {"xatol": 1e-10}}
        top = optimize.minimize_scalar(lambda feature: -along(feature), **search)
        grid[i], values[i] = top.x, -top.fun
    on = values >= 0
    ends = [optimize.brentq(along, grid[i], grid[i + 1]) for i in np.flatnonzero(on[1:] != on[:-1])]
    features = np.array([-math.inf] * int(on[0]) + ends + [math.inf] * int(on[-1]))
    gaussian = np.sort(features / regression.whitening[0, 0]) + task.preprocessor.means_at([probe], when)[0]
    readings = task.preprocessor.restore(probe.site, gaussian)
    return [(float(lower), float(upper)) for lower, upper in readings.reshape(-1, 2)]


class Plane(NamedTuple):
    """A plane through what the alarm may see: its axes' names, usual extent, and the rank at its points."""

    labels: tuple[str, str]
    bounds: Bounds
    rank: Callable[[Floats], Floats]
    resolution: int

    def region(self, threshold: float, bounds: Bounds | None = None) -> shapely.Geometry:
        """Return the part where the rank reaches the threshold."""
        corners = np.reshape(self.bounds if bounds is None else checked_bounds(bounds), (2, 2))
        count = self.resolution // 2

        def placed(points: Floats) -> Floats:
            return corners[0] + points / count * (corners[1] - corners[0])

        def excess(points: Floats) -> Floats:
            ranks = self.rank(placed(points.reshape(-1, 2))) if points.size else np.empty(0)
            return np.maximum(ranks - threshold, -1e100).reshape(points.shape[:-1])

        region = shapely.transform(traced(excess, count), placed)
        return shapely.make_valid(region, method="structure", keep_collapsed=False)


def reading_plane(
    criterion: Criterion,
    axes: tuple[str, str] | None,
    fixed: Mapping[str, float] | None,
    time: Instants | None,
) -> Plane:
    """Return the plane of two readings. The others are fixed, or take their expected values given the rest."""
    task, when = criterion.task, _one_time(time)
    names = [reading.name for reading in task.readings]
    require(fixed, Mapping | None, "fixed readings by name, as in {name: value}")
    fixed = {name: finite(value, f"The fixed reading {name!r}") for name, value in (fixed or {}).items()}
    free = listed(axes) if axes is not None else [name for name in names if name not in fixed]
    for name in [*free, *fixed]:
        if name not in names:
            raise InputError(f"The alarm has no reading {name!r}. {suggestion(name, names)}")
    if len(set(free) - set(fixed)) != 2 or len(free) != 2:
        cure = "Use intervals()." if len(names) == 1 else "Name two with axes=, or use forecast_region()."
        raise InputError(f"A region needs two free readings, and there are {len(free)}. {cure}")

    given = [names.index(name) for name in [*free, *fixed]]
    probes = [task.readings[i].probe for i in given]
    covariance = covariance_of(task.model, task.readings, [task.readings[i] for i in given])
    expected = np.linalg.solve(covariance[given], covariance.T)
    mean = task.preprocessor.means_at(probes, when)[0]

    def rank(points: Floats) -> Floats:
        columns = [*points.T, *(np.full(len(points), value) for value in fixed.values())]
        anomalies = task.preprocessor.anomalies(probes, np.column_stack(columns), mean)
        parts = np.array_split(anomalies, 1 + len(points) * len(names) // 2**22)
        return np.concatenate([criterion.rank(part @ expected, when) for part in parts])

    spread = np.sqrt(np.diag(covariance[given]))
    (left, right), (bottom, top) = (
        task.preprocessor.restore(probes[i].site, mean[i] + spread[i] * np.array([-6.0, 6.0])) for i in (0, 1)
    )
    return Plane((free[0], free[1]), (left, bottom, right, top), rank, 385 if task.integral.exact else 129)


def forecast_plane(task: Task, time: Instants | None) -> Plane:
    """Return the plane of one target's forecast value and slope, which on a clock is that of the last step."""
    if len(task.catastrophe.sites) != 1 or len(task.outcomes) != 2 or task.timing != "entry":
        raise InputError(
            "The forecast plane is for entries at one target with a slope. Use region(axes=...)."
        )
    step, regression = task.step, task.regression
    to_outcomes = np.eye(2) if step is None else np.array([[1, 1], [-step, 0]])
    from_outcomes = np.linalg.inv(to_outcomes)
    known = task.typical_means if time is None else task.preprocessor.means_at(task.outcomes, _one_time(time))
    centres = known @ from_outcomes
    reach = 6 * np.sqrt(np.diag(from_outcomes.T @ regression.prior @ from_outcomes))
    left, bottom = centres.min(axis=0) - reach
    right, top = centres.max(axis=0) + reach
    name = task.catastrophe.sites[0].name
    return Plane(
        (f"forecast at {name}", "forecast slope"),
        (left, bottom, right, top),
        lambda points: task.rank(Law(points @ to_outcomes, regression.covariance)),
        385,
    )


def _one_time(time: Instants | None) -> Times | None:
    times = None if time is None else as_times(time, "time")
    if times is not None and len(times) != 1:
        raise InputError("A region holds at one time. Give time= a single date.")
    return times


def checked_bounds(bounds: Bounds) -> Bounds:
    """Check that these are the corners of a box."""
    numbers = [finite(bound, "Each of the bounds") for bound in np.ravel(bounds)]
    if len(numbers) != 4 or numbers[0] >= numbers[2] or numbers[1] >= numbers[3]:
        raise InputError(f"bounds must be (least x, least y, greatest x, greatest y), not {bounds!r}.")
    return numbers[0], numbers[1], numbers[2], numbers[3]
