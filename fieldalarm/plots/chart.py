"""What every map has: the right aspect, named sites and, on the globe, a scale bar and a coastline."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import shapely
from matplotlib import patheffects, ticker
from matplotlib.axes import Axes
from matplotlib.transforms import Bbox
from numpy.typing import ArrayLike

from fieldalarm.core import projection, shoreline
from fieldalarm.core.arrays import Floats
from fieldalarm.core.errors import InputError
from fieldalarm.core.sites import Site
from fieldalarm.plots import style

_KILOMETRES_A_DEGREE = 111.32
_MOST_NAMES = 40
_WATER, _SHORE = "#EAF3FA", "#6B6B6B"
_HALO = [patheffects.withStroke(linewidth=2, foreground="white")]
_SIDES = np.array([(1, 1), (-1, 1), (1, -1), (-1, -1), (1, 0), (-1, 0), (0, 1), (0, -1)])
_GAPS = 4, 13, 24  # points between a site and its name. Beyond the first, a line joins them
_DOT = 4  # the points around a site that its mark covers


class Chart:
    """Axes in x and y or, given an `origin`, in longitudes around it and latitudes."""

    def __init__(self, ax: Axes | None, origin: projection.Origin | None) -> None:
        self.ax = style.canvas(ax, *(("x", "y") if origin is None else ("longitude", "latitude")))
        self._origin, self._names = origin, dict[str, Floats]()

    def place(self, sites: Sequence[Site]) -> Floats:
        """Where each site is drawn."""
        if self._origin is None:
            return projection.positions(sites, None)
        if all(site.lon is not None for site in sites):
            lon, lat = np.array([(site.lon, site.lat) for site in sites], dtype=float).reshape(-1, 2).T
        else:
            lon, lat = projection.to_globe(projection.positions(sites, self._origin), self._origin).T
        return np.column_stack([self.east(lon), lat])

    def east(self, values: ArrayLike) -> Floats:
        """The horizontal coordinate of these x or longitudes."""
        return np.asarray(values) if self._origin is None else projection.unwrapped(values, self._origin[0])

    def mark(self, sensors: Sequence[Site], targets: Sequence[Site]) -> None:
        """Draw the sites that have a position."""
        for sites, label, marker, size, colour in [
            (targets, "target", "*", 170 if len(targets) < 8 else 50, style.CATASTROPHE),
            (sensors, "sensor", "o", 28, style.SENSOR),
        ]:
            if placed := [site for site in sites if site.placed]:
                points = self.place(placed)
                self.ax.scatter(
                    points[:, 0],
                    points[:, 1],
                    s=size,
                    color=colour,
                    marker=marker,
                    edgecolors="white",
                    lw=0.7,
                    label=label,
                    zorder=4 + (label == "target") / 2,
                )
                if len(placed) <= (_MOST_NAMES if label == "sensor" else 7):
                    self._names |= {site.name: point for site, point in zip(placed, points, strict=True)}

    def finish(
        self, limits: tuple[float, float, float, float] | None, coastline: bool | None, filled: bool
    ) -> Axes:
        """Set the extent (left, bottom, right, top), or one around the sites, and add the furniture."""
        ax = self.ax
        if limits is None:
            if not np.isfinite(ax.dataLim.bounds).all():
                raise InputError("No site has a position, so there is no map to draw. Give a site list.")
            limits = self._around_the_sites()
        left, bottom, right, top = limits
        latitude = 0.0 if self._origin is None else np.clip((bottom + top) / 2, -85, 85)
        squeeze = math.cos(math.radians(latitude))
        ax.set(xlim=(left, right), ylim=(bottom, top), aspect=1 / squeeze)
        if self._origin is not None:
            ax.xaxis.set_major_formatter(lambda lon, _: _degrees((lon + 180) % 360 - 180, "WE"))
            ax.yaxis.set_major_formatter(lambda lat, _: _degrees(lat, "SN"))
            ax.xaxis.set_major_locator(ticker.MaxNLocator(4, steps=[1, 2, 5, 10]))
            if shoreline.is_installed() if coastline is None else coastline:
                self._draw_land(shoreline.land(left - 1, bottom - 1, right + 1, top + 1), filled)
            self._scale_bar((right - left) * squeeze * _KILOMETRES_A_DEGREE)
        style.legend(ax, columns=4)
        self._write_names()
        return ax

    def _around_the_sites(self) -> tuple[float, float, float, float]:
        """Return a square on the ground, so that a long and thin network's map still fills its figure."""
        (x, y), (width, height) = self.ax.dataLim.get_points().mean(axis=0), self.ax.dataLim.size
        squeeze = 1.0 if self._origin is None else math.cos(math.radians(np.clip(y, -85, 85)))
        half = 0.65 * max(width * squeeze, height) or 1.0
        return x - half / squeeze, y - half, x + half / squeeze, y + half

    def _draw_land(self, land: shapely.Geometry, filled: bool) -> None:
        """Fill the land and tint the water, or only draw the shore over a map that covers both."""
        if filled:
            self.ax.set_facecolor(_WATER)
        style.fill(
            self.ax, land, facecolor=style.LAND if filled else "none", edgecolor=_SHORE, lw=0.6, zorder=2
        )

    def _scale_bar(self, width: float) -> None:
        length = max(n * 10.0**k for n in (1, 2, 5) for k in range(-3, 5) if n * 10.0**k <= width / 4)
        line: dict[str, Any] = {
            "color": style.INK,
            "transform": self.ax.transAxes,
            "path_effects": _HALO,
            "zorder": 5,
        }
        self.ax.plot(
            [0.04, 0.04 + length / width], [0.04, 0.04], linewidth=1.5, solid_capstyle="butt", **line
        )
        self.ax.text(0.04, 0.06, f"{length:g} km", fontsize="small", **line)

    def _write_names(self) -> None:
        """Put each name as near to its site as it can stand within the map, clear of other names and sites."""
        ax, figure = self.ax, self.ax.get_figure(root=True)
        assert figure is not None
        for _ in range(2):  # the layout of Axes with a fixed aspect settles in a second pass
            figure.draw_without_rendering()
        point, places = figure.dpi / 72, np.reshape(list(self._names.values()), (-1, 2))
        dots = ax.transData.transform(places)
        marks = [Bbox([dot - _DOT * point, dot + _DOT * point]) for dot in dots]
        taken = [text.get_window_extent() for text in ax.texts]
        options = [(gap, side) for gap in _GAPS for side in _SIDES]
        for name, place, dot in zip(self._names, places, dots, strict=True):
            if not ax.bbox.contains(*dot):
                continue
            look: dict[str, Any] = {"fontsize": "x-small", "path_effects": _HALO, "zorder": 5}
            label = ax.annotate(
                style.plain(name, 24),
                tuple(place),
                (0, 0),
                textcoords="offset points",
                in_layout=False,
                **look,
            )
            half = np.array(label.get_window_extent().size) / 2 + point
            shifts = [side * (gap * point / np.hypot(*side) + half) for gap, side in options]
            boxes = [Bbox([dot + shift - half, dot + shift + half]) for shift in shifts]
            others = [mark for mark in marks if not mark.contains(*dot)]
            costs = [
                gap / _GAPS[-1]
                + 1.5 * box.count_overlaps(others)
                + 4 * box.count_overlaps(taken)
                + 9 * (not all(ax.bbox.contains(*corner) for corner in box.corners()))
                for box, (gap, _) in zip(boxes, options, strict=True)
            ]
            gap, side = options[best := int(np.argmin(costs))]
            taken.append(boxes[best])
            label.set(position=shifts[best] / point, ha="center", va="center")
            if gap > _GAPS[0]:
                line = {"arrowstyle": "-", "lw": 0.5, "color": style.INK, "shrinkA": 0, "shrinkB": 3}
                end = tuple(gap * side / np.hypot(*side))
                ax.annotate(
                    "", tuple(place), end, textcoords="offset points", arrowprops=line, in_layout=False
                )


def _degrees(value: float, sides: str) -> str:
    return f"{abs(round(value, 6)):g}°{sides[int(value > 0)] if round(value, 6) % 180 else ''}"
