"""Tracing where a smooth surface is at least zero, however thin that region is."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import shapely
from numpy.lib.stride_tricks import sliding_window_view

from fieldalarm.core.arrays import Flags, Floats

_SMALLEST_CELL = 2.0**-16  # in cells of the first grid

# The start, middle and end of each side of a cell, anticlockwise, as x and y in half sides.
_SIDES = np.array([(0, 0), (1, 0), (2, 0), (2, 1), (2, 2), (1, 2), (0, 2), (0, 1)])[
    (2 * np.arange(4)[:, None] + np.arange(3)) % 8
]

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
        origins = corners[:, None] + side / 2 * _SIDES[:, 0]
        directions = side / 2 * (_SIDES[:, 2] - _SIDES[:, 0])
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
    middle = values[:, 1, 1]
    near = np.clip(values - values[:, 1:2, 1:2], -1e50, 1e50)
    x, y = (near[:, 1, 2] - near[:, 1, 0]) / 2, (near[:, 2, 1] - near[:, 0, 1]) / 2
    xx, yy = near[:, 1, 2] + near[:, 1, 0], near[:, 2, 1] + near[:, 0, 1]
    xy = (near[:, 0, 0] + near[:, 2, 2] - near[:, 0, 2] - near[:, 2, 0]) / 4
    determinant = xx * yy - xy**2
    peaked = (xx < 0) & (determinant > 0)
    to_x, to_y = np.array([xy * y - yy * x, xy * x - xx * y]) / np.where(peaked, determinant, 1)
    within = peaked & (np.maximum(np.abs(to_x), np.abs(to_y)) < 1.5)
    return (middle >= 0) | (within & (middle + 0.6 * (x * to_x + y * to_y) >= 0))


def traced(surface: Surface, count: int) -> shapely.Geometry:
    """Where the surface is at least zero, in the square from 0 to `count`.

    A cell on the boundary is quartered until that no longer changes the area that it holds.
    """
    cells = _Cells.dividing(surface, np.zeros((1, 2)), 1.0, count)
    side = 1.0
    whole = cells.areas == 1
    rows, columns = np.nonzero(np.diff(whole.reshape(count, count), prepend=False, append=False))
    tiles = list(shapely.box(columns[::2], rows[::2], columns[1::2], rows[::2] + 1))
    settled = float(whole.sum())
    cells = cells.rows(~whole & ((cells.areas > 0) | cells.hiding))
    while len(cells.areas):
        side /= 2
        parts = _Cells.dividing(surface, cells.corners, side, 2)
        areas = parts.areas.reshape(-1, 4).sum(axis=1)
        tolerance = 0.002 / math.sqrt(side)  # smaller cells hold less of the whole
        changed = np.abs(areas - cells.areas) > tolerance * areas + 1e-7 * (settled + areas.sum())
        again = parts.hiding | (np.repeat(changed, 4) & (parts.areas > 0) & (parts.areas < side**2))
        again &= side > _SMALLEST_CELL and again.sum() <= count**2
        done = parts.rows(~again & (parts.areas > 0))
        cells = parts.rows(again)
        tiles += list(shapely.convex_hull(shapely.linestrings(done.outlines)))
        settled += done.areas.sum()
    return shapely.simplify(
        shapely.union_all([tile for tile in tiles if tile.area > 0] or [shapely.Polygon()]), 0
    )
