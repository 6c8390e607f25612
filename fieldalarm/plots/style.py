"""One look for every figure. The colours are Okabe and Ito's, which the colour-blind can tell apart."""

import numpy as np
import shapely
from matplotlib import dates, patches, path
from matplotlib.axes import Axes

from fieldalarm.core.checks import require

ALARM, CATASTROPHE, SENSOR = "#E69F00", "#882255", "#0072B2"
INK, FAINT, LAND = "#222222", "#8A8A8A", "#E9E5DB"
SERIES = ["#0072B2", "#009E73", "#CC79A7", "#56B4E9", "#D55E00", "#000000", "#999933"]
DASHES = ["-", "--", "-.", ":"]
SIZE = (6.4, 4.0)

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
    """A key above the plot, where it hides nothing."""
    if ax.get_legend_handles_labels()[0]:
        ax.legend(
            loc="lower left",
            bbox_to_anchor=(0, 1),
            ncols=columns,
            frameon=False,
            fontsize="small",
            borderaxespad=0.2,
        )


def time_axis(ax: Axes, time: np.ndarray, label: str = "time") -> None:
    """Label the x axis for numbers or for dates."""
    ax.set_xlabel(f"{label} (UTC)" if time.dtype.kind == "M" else label)
    if time.dtype.kind != "M":
        ax.ticklabel_format(axis="x", useOffset=False)
    else:
        ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(ax.xaxis.get_major_locator()))


def fill(ax: Axes, shape: shapely.Geometry, **style: object) -> None:
    """Draw polygons with their holes."""
    rings = shapely.get_rings(shapely.get_parts(shapely.orient_polygons(shape)))
    if len(rings):
        outline = path.Path.make_compound_path(
            *(path.Path(shapely.get_coordinates(r), closed=True) for r in rings)
        )
        ax.add_artist(patches.PathPatch(outline, **style))
