"""One look for every figure. The colours are Okabe and Ito's, which the colour-blind can tell apart."""

from typing import Any

import numpy as np
import shapely
from matplotlib import dates, patches, path, patheffects
from matplotlib.axes import Axes

from fieldalarm.core.checks import require

ALARM, CATASTROPHE, SENSOR = "#E69F00", "#882255", "#0072B2"
INK, FAINT, LAND = "#222222", "#8A8A8A", "#E2D9C3"
SERIES = ["#0072B2", "#009E73", "#CC79A7", "#56B4E9", "#D55E00", "#000000", "#999933"]
DASHES = ["-", "--", "-.", ":"]
SIZE = (6.4, 4.0)
HALO = [patheffects.withStroke(linewidth=2.5, foreground="white")]

# For ticks that are years, months, days, hours, minutes and seconds apart.
_DATE_FORMATS: dict[str, Any] = {
    "formats": ["%Y", "%b", "%d %b", "%H:%M", "%H:%M", "%S.%f"],
    "zero_formats": ["", "%Y", "%d %b", "%d %b", "%H:%M", "%H:%M"],
    "offset_formats": ["", "%Y", "%Y", "%d %b %Y", "%d %B %Y", "%d %B %Y %H:%M"],
}
_TIERS = {"yellow": "#D9B800", "amber": ALARM, "orange": "#E07B00", "red": "#C4161C", "purple": CATASTROPHE}


def canvas(ax: Axes | None, x: str = "", y: str = "") -> Axes:
    """The given Axes or a new one, with these labels."""
    require(ax, Axes | None, "matplotlib Axes to draw on, or None")
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(figsize=SIZE, layout="constrained")[1]
    ax.spines[["top", "right"]].set_visible(False)
    ax.set_axisbelow(True)
    ax.grid(color="#E6E6E6", linewidth=0.6)
    ax.set(xlabel=plain(x), ylabel=plain(y))
    return ax


def plain(text: object, most: int = 60) -> str:
    """A user's text, kept from being read as a formula or a hidden label, and from crowding out the figure."""
    words = str(text) if len(str(text)) <= most else str(text)[: most - 1] + "…"
    return (" " if words.startswith("_") else "") + words.replace("$", r"\$")


def tier_colour(name: str, grade: int, count: int) -> str:
    """The colour that a tier's name says, or else one that runs from yellow for the mildest to purple."""
    named = [colour for word, colour in _TIERS.items() if name.lower().startswith(word)]
    return (
        named[0]
        if named
        else CATASTROPHE
        if count == 1
        else list(_TIERS.values())[min(grade + (grade > 0), 4)]
    )


def with_units(label: str, units: str) -> str:
    """An axis label."""
    return f"{label} ({units})" if units else label


def legend(ax: Axes, columns: int = 3) -> None:
    """A key above the plot, where it hides nothing, in at most so many columns as fit."""
    if not ax.get_legend_handles_labels()[0]:
        return
    look = {
        "frameon": False,
        "fontsize": "small",
        "borderaxespad": 0.2,
        "columnspacing": 1.2,
        "handletextpad": 0.5,
    }
    room = 1.1 * ax.get_position(original=True).width * ax.figure.bbox.width
    for count in range(columns, 0, -1):
        key = ax.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=count, **look)
        if key.get_window_extent().width <= room:
            break


def time_axis(ax: Axes, time: np.ndarray, label: str = "time") -> None:
    """Label the x axis for numbers or for dates."""
    ax.set_xlabel(f"{label} (UTC)" if time.dtype.kind == "M" else label)
    if time.dtype.kind != "M":
        ax.ticklabel_format(axis="x", useOffset=False)
    else:
        most = max(round(1.3 * ax.bbox.width / ax.figure.dpi), 5)  # a label takes three quarters of an inch
        ax.xaxis.set_major_locator(locator := dates.AutoDateLocator(minticks=2, maxticks=most))
        ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator, **_DATE_FORMATS))


def fill(ax: Axes, shape: shapely.Geometry, **style: object) -> None:
    """Draw polygons with their holes."""
    rings = shapely.get_rings(shapely.get_parts(shapely.orient_polygons(shape)))
    if len(rings):
        outline = path.Path.make_compound_path(
            *(path.Path(shapely.get_coordinates(r), closed=True) for r in rings)
        )
        ax.add_artist(patches.PathPatch(outline, **style))
