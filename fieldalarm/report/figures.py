"""Drawings as the pictures of a page, each in the size that it will be shown at."""

import base64
import contextlib
import io
import warnings
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import xarray as xr
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from fieldalarm import plots
from fieldalarm.report.findings import Findings
from fieldalarm.warning.alarm import task_of

# In inches, such that text comes out at about the size of the page's own.
_HALF, _MAP, _WHOLE, _PHONE = (5.2, 3.7), (5.2, 4.8), (10.6, 3.5), (4.2, 3.7)
_DOTS_AN_INCH = 170


class Drawing(NamedTuple):
    """What to draw on Axes that are given as ``ax``, and its caption. A map keeps its shape.

    `height` is the least that it needs, in inches.
    """

    caption: str
    plot: Callable[..., Any]
    is_map: bool = False
    height: float = 0.0


class Picture(NamedTuple):
    """A PNG in base 64. One that spans the page has another for a `phone`, and a lone map is `beside` its caption."""

    caption: str
    image: str
    phone: str | None = None
    beside: bool = False


def gallery(drawings: Sequence[Drawing]) -> list[Picture]:
    """Draw the figures in pairs, and any odd or tall one across the whole page."""
    found, left = [], list(drawings)
    while left:
        if len(left) == 1 or max(each.height for each in left[:2]) > _MAP[1]:
            found.append(_alone(left.pop(0)))
            continue
        pair = left.pop(0), left.pop(0)
        size = _MAP if any(each.is_map or each.height > _HALF[1] for each in pair) else _HALF
        found += [Picture(each.caption, _picture(each, size)) for each in pair]
    return found


def _alone(drawing: Drawing) -> Picture:
    if drawing.is_map:
        return Picture(drawing.caption, _picture(drawing, _MAP), beside=True)
    sizes = [(width, max(height, drawing.height)) for width, height in (_WHOLE, _PHONE)]
    return Picture(drawing.caption, _picture(drawing, sizes[0]), _picture(drawing, sizes[1]))


@contextlib.contextmanager
def _new_axes(size: tuple[float, float]) -> Iterator[Axes]:
    figure = Figure(figsize=size, layout="compressed")
    FigureCanvasAgg(figure)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # a name in a script that the font lacks
        yield figure.subplots()


def _picture(drawing: Drawing, size: tuple[float, float]) -> str:
    with _new_axes(size) as ax:
        drawing.plot(ax=ax)
        image = io.BytesIO()
        ax.figure.figure.savefig(image, format="png", dpi=_DOTS_AN_INCH, metadata={"Software": None})
    return base64.b64encode(image.getvalue()).decode()


def save_film(findings: Findings, alarms: xr.Dataset, truth: xr.DataArray | None, path: Path) -> None:
    """Write the animation as a GIF."""
    sensors = task_of(findings.main.alarm).sensor_sites
    with _new_axes(_HALF) as ax:
        plots.animate(alarms, truth, ax, sensors=sensors).save(path, writer="pillow", dpi=100)
