"""The alarm region, as intervals of one reading or polygons in a plane."""

import itertools
import math
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import optimize

from fieldalarm.alarms.problem import Problem
from fieldalarm.alarms.readings import covariance_of
from fieldalarm.arrays import Flags, Floats, Times
from fieldalarm.errors import InputError, finite, suggestion
from fieldalarm.gaussian.laws import Law
from fieldalarm.instants import Instants, as_times

if TYPE_CHECKING:
    import shapely

Bounds = tuple[float, float, float, float]

_REACH = 10.0  # standard deviations: a reading beyond this never comes
_SMALLEST_CELL = 2.0**-16  # in cells of the first grid

# The start, middle and end of each side of a cell, anticlockwise, as x and y in half sides.
_SIDES = np.array([(0, 0), (1, 0), (2, 0), (2, 1), (2, 2), (1, 2), (0, 2), (0, 1)])[
    (2 * np.arange(4)[:, None] + np.arange(3)) % 8
]


def intervals(problem: Problem, cut: float, time: Instants | None) -> list[tuple[float, float]]:
    """Where the rank of a single reading reaches the cut. An end beyond all likely readings is infinite."""
    if len(problem.readings) != 1:
        raise InputError(f"This alarm has {len(problem.readings)} readings. Use region() for more than one.")
    when, regression, probe = _one_time(time), problem.regression, problem.readings[0].probe

    def excess(features: Floats) -> Floats:
        law = problem.forecast(features[:, None] / regression.whitening[0, 0], when)
        return np.maximum(problem.rank(law) - cut, -1e300)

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
    anomalies = (
        np.array([-math.inf] * int(on[0]) + ends + [math.inf] * int(on[-1])) / regression.whitening[0, 0]
    )
    readings = problem.model.baseline.restore(
        probe.site, np.sort(anomalies) + problem.known_part([probe], when)[0]
    )
    return [(float(lower), float(upper)) for lower, upper in readings.reshape(-1, 2)]


class Plane(NamedTuple):
    """A plane through what the alarm may see: its axes' names, usual extent, and the rank at its points."""

    labels: tuple[str, str]
    bounds: Bounds
    rank: Callable[[Floats], Floats]
    resolution: int

    def region(self, cut: float, bounds: Bounds | None = None) -> "shapely.Geometry":
        """The part where the rank reaches the cut."""
        import shapely

        corners = np.reshape(self.bounds if bounds is None else checked_bounds(bounds), (2, 2))
        count = self.resolution // 2

        def placed(points: Floats) -> Floats:
            return corners[0] + points / count * (corners[1] - corners[0])

        def excess(points: Floats) -> Floats:
            ranks = self.rank(placed(points.reshape(-1, 2))) if points.size else np.empty(0)
            return np.maximum(ranks - cut, -1e100).reshape(points.shape[:-1])

        region = shapely.transform(shapely.simplify(shapely.union_all(_tiles(excess, count)), 0), placed)
        return shapely.make_valid(region, method="structure", keep_collapsed=False)


Surface = Callable[[Floats], Floats]


class _Cells(NamedTuple):
    """Squares of one size, each with the part of it in which a surface is at least zero.

    A rank is nearly quadratic, so three values along a side find even a ridge that is far narrower than the
    square. `outlines` joins the corners that are in the region and the points where its boundary meets the
    sides. `hiding` marks the squares in which a peak may have been missed.
    """

    corners: Floats
    outlines: Floats
    areas: Floats
    hiding: Flags

    @classmethod
    def dividing(cls, surface: Surface, corners: Floats, side: float, count: int) -> "_Cells":
        """Cut a square at each of the corners into `count` by `count` cells of the given side."""
        steps = np.arange(2 * count + 1) * side / 2
        points = corners[:, None, None] + np.stack(np.meshgrid(steps, steps), axis=-1)
        values = sliding_window_view(surface(points), (3, 3), axis=(1, 2))[:, ::2, ::2].reshape(-1, 3, 3)
        corners = points[:, :-1:2, :-1:2].reshape(-1, 2)

        start, middle, end = (values[:, _SIDES[:, i, 1], _SIDES[:, i, 0]] for i in range(3))
        origins, directions = (
            corners[:, None] + side / 2 * _SIDES[:, 0],
            side / 2 * (_SIDES[:, 2] - _SIDES[:, 0]),
        )
        bend, slope = 2 * (start + end - 2 * middle), 4 * middle - 3 * start - end
        with np.errstate(divide="ignore", invalid="ignore"):
            half = -(slope + np.copysign(np.sqrt(slope**2 - 4 * bend * start), slope)) / 2
            roots = np.sort(np.stack([half / bend, start / half], axis=-1))
            top = np.where(bend < 0, np.clip(-slope / (2 * bend), 0, 1), end > start)
        met = (roots > 0) & (roots < 1)
        # A parabola errs beside a kink, so a ridge that no value shows is looked at, and so is a near miss.
        unseen = start + top * (slope + bend * top) + np.abs(bend) / 16 >= 0
        unseen &= np.maximum.reduce([start, middle, end]) < 0
        ridge = np.nonzero(unseen & met.all(axis=-1))
        unseen[ridge] = surface(origins[ridge] + top[ridge][:, None] * directions[ridge[1]]) < 0
        met[unseen] = False

        used = np.dstack([start >= 0, met]).reshape(-1, 12)
        shares = np.dstack([np.zeros_like(start), np.where(met, roots, 0)])
        points = (origins[:, :, None] + shares[..., None] * directions[:, None]).reshape(-1, 12, 2)
        order = np.maximum.accumulate(np.where(used, np.arange(12), used.argmax(axis=1)[:, None]), axis=1)
        outlines = np.take_along_axis(points, order[..., None], axis=1)
        x, y = np.moveaxis(outlines - outlines[:, :1], -1, 0)
        areas = (x[:, :-1] * y[:, 1:] - x[:, 1:] * y[:, :-1]).sum(axis=1) / 2
        return cls(corners, outlines, areas, unseen.any(axis=1) | ((areas == 0) & _may_reach_zero(values)))

    def rows(self, index: Flags) -> "_Cells":
        return _Cells(self.corners[index], self.outlines[index], self.areas[index], self.hiding[index])


def _may_reach_zero(values: Floats) -> Flags:
    """Whether each 3 by 3 block of values, or the quadratic through it, has a top at or above zero."""
    middle, near = values[:, 1, 1], np.clip(values - values[:, 1:2, 1:2], -1e50, 1e50)
    x, y = (near[:, 1, 2] - near[:, 1, 0]) / 2, (near[:, 2, 1] - near[:, 0, 1]) / 2
    xx, yy = near[:, 1, 2] + near[:, 1, 0], near[:, 2, 1] + near[:, 0, 1]
    xy = (near[:, 0, 0] + near[:, 2, 2] - near[:, 0, 2] - near[:, 2, 0]) / 4
    determinant = xx * yy - xy**2
    peaked = (xx < 0) & (determinant > 0)
    to_x, to_y = np.array([xy * y - yy * x, xy * x - xx * y]) / np.where(peaked, determinant, 1)
    within = peaked & (np.maximum(np.abs(to_x), np.abs(to_y)) < 1.5)
    return (middle >= 0) | (within & (middle + 0.6 * (x * to_x + y * to_y) >= 0))


def _tiles(surface: Surface, count: int) -> list["shapely.Geometry"]:
    """Polygons that cover where the surface is at least zero, in the square from 0 to `count`.

    A cell on the boundary is quartered until that no longer changes the area that it holds.
    """
    import shapely

    cells, side = _Cells.dividing(surface, np.zeros((1, 2)), 1.0, count), 1.0
    whole = cells.areas == 1
    rows, columns = np.nonzero(np.diff(whole.reshape(count, count), prepend=False, append=False))
    tiles = list(shapely.box(columns[::2], rows[::2], columns[1::2], rows[::2] + 1))
    settled, cells = float(whole.sum()), cells.rows(~whole & ((cells.areas > 0) | cells.hiding))
    while len(cells.areas):
        side /= 2
        parts = _Cells.dividing(surface, cells.corners, side, 2)
        areas = parts.areas.reshape(-1, 4).sum(axis=1)
        tolerance = 0.002 / math.sqrt(side)  # smaller cells hold less of the whole
        changed = np.abs(areas - cells.areas) > tolerance * areas + 1e-7 * (settled + areas.sum())
        again = parts.hiding | (np.repeat(changed, 4) & (parts.areas > 0) & (parts.areas < side**2))
        again &= side > _SMALLEST_CELL and again.sum() <= count**2
        done, cells = parts.rows(~again & (parts.areas > 0)), parts.rows(again)
        tiles += list(shapely.convex_hull(shapely.linestrings(done.outlines)))
        settled += done.areas.sum()
    return [tile for tile in tiles if tile.area > 0] or [shapely.Polygon()]


def polygons(x: Floats, y: Floats, values: Floats) -> "shapely.Geometry":
    """Where values on a (y, x) grid are at least zero, with its parts and holes."""
    import contourpy
    import shapely

    contours = contourpy.contour_generator(x, y, values, fill_type="OuterOffset")
    shapes = []
    for points, offsets in zip(*contours.filled(0.0, np.inf), strict=True):
        shell, *holes = (points[start:stop] for start, stop in itertools.pairwise(offsets))
        shapes.append(
            shapely.make_valid(shapely.Polygon(shell, holes), method="structure", keep_collapsed=False)
        )
    return shapely.union_all(shapes) if shapes else shapely.Polygon()


def reading_plane(
    problem: Problem, axes: tuple[str, str] | None, fixed: Mapping[str, float] | None, time: Instants | None
) -> Plane:
    """The plane of two readings. The others are fixed, or take their expected values given the rest."""
    names, when = [reading.name for reading in problem.readings], _one_time(time)
    fixed = {name: finite(value, f"The fixed reading {name!r}") for name, value in (fixed or {}).items()}
    free = list(axes) if axes is not None else [name for name in names if name not in fixed]
    for name in [*free, *fixed]:
        if name not in names:
            raise InputError(f"The alarm has no reading {name!r}. {suggestion(name, names)}")
    if len(set(free) - set(fixed)) != 2 or len(free) != 2:
        cure = "Use intervals()." if len(names) == 1 else "Name two with axes=, or use forecast_region()."
        raise InputError(f"A region needs two free readings, and there are {len(free)}. {cure}")

    given = [names.index(name) for name in [*free, *fixed]]
    probes, baseline = [problem.readings[i].probe for i in given], problem.model.baseline
    covariance = covariance_of(problem.model, problem.readings, [problem.readings[i] for i in given])
    expected, mean = np.linalg.solve(covariance[given], covariance.T), problem.known_part(probes, when)[0]

    def rank(points: Floats) -> Floats:
        columns = [*points.T, *(np.full(len(points), value) for value in fixed.values())]
        gaussian = baseline.transformed([probe.site for probe in probes], np.column_stack(columns))
        parts = np.array_split(gaussian - mean, 1 + len(points) * len(names) // 2**22)
        return np.concatenate([problem.rank(problem.forecast(part @ expected, when)) for part in parts])

    spread = np.sqrt(np.diag(covariance[given]))
    (left, right), (bottom, top) = (
        baseline.restore(probes[i].site, mean[i] + spread[i] * np.array([-6.0, 6.0])) for i in (0, 1)
    )
    return Plane((free[0], free[1]), (left, bottom, right, top), rank, 385 if problem.integral.exact else 129)


def forecast_plane(problem: Problem, time: Instants | None) -> Plane:
    """The plane of one target's forecast value and slope. On a clock, the slope is that of the last step."""
    if len(problem.catastrophe.sites) != 1 or len(problem.outcomes) != 2 or problem.timing != "entry":
        raise InputError(
            "The forecast plane is for entries at one target with a slope. Use region(axes=...)."
        )
    step, regression = problem.step, problem.regression
    to_outcomes = np.eye(2) if step is None else np.array([[1, 1], [-step, 0]])
    from_outcomes = np.linalg.inv(to_outcomes)
    known = problem.typical_known if time is None else problem.known_part(problem.outcomes, _one_time(time))
    centres = known @ from_outcomes
    reach = 6 * np.sqrt(np.diag(from_outcomes.T @ regression.prior @ from_outcomes))
    (left, bottom), (right, top) = centres.min(axis=0) - reach, centres.max(axis=0) + reach
    name = problem.catastrophe.sites[0].name
    return Plane(
        (f"forecast at {name}", "forecast slope"),
        (left, bottom, right, top),
        lambda points: problem.rank(Law(points @ to_outcomes, regression.covariance)),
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
