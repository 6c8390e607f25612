"""A variogram, with the model drawn over it."""

from typing import Literal

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from fieldalarm.core.checks import one_of
from fieldalarm.core.errors import InputError
from fieldalarm.core.estimate import Z95
from fieldalarm.plots import style

_MOST_CURVES = 4


def variogram(
    values: xr.DataArray, ax: Axes | None = None, *, along: Literal["distance", "lag"] | None = None
) -> Axes:
    """Draw semivariances as points with 95% bars, and any model's as lines.

    Parameters
    ----------
    values
        What `fieldalarm.variogram` gave. Up to four of its lags or distances are drawn, which ``.sel`` can choose.
    ax
        Where to draw.
    along
        What the horizontal axis is. The default is the distance, if there are several.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import fieldalarm as fa
    >>> from matplotlib.figure import Figure
    >>> field = fa.GaussianField.from_scales(lengths=3, duration=4)
    >>> cube = fa.simulate(field, x=np.arange(30), y=np.arange(30), time=np.arange(40), seed=1)
    >>> ax = fa.plots.variogram(fa.variogram(cube, model=field), Figure().subplots(), along="lag")
    """
    if not isinstance(values, xr.DataArray) or not {"lag", "distance", "error"} <= set(values.coords):
        raise InputError(
            "This draws what `variogram` gives. Call that first, with model= for a model over it."
        )
    along = along or ("distance" if values["distance"].size > 1 else "lag")
    one_of(along, "axis", ("distance", "lag"))
    across = "lag" if along == "distance" else "distance"
    table = values.expand_dims([dim for dim in (along, across) if dim not in values.dims]).transpose(
        across, along
    )
    x, unit = table[along], values[across].attrs.get("units", "")
    labels = [(along, values[along]), (values.attrs.get("long_name", "semivariance"), values)]
    ax = style.canvas(ax, *(style.with_units(name, each.attrs.get("units", "")) for name, each in labels))
    # The nearest lags or distances differ most.
    chosen = np.unique(np.round(np.linspace(0, 1, _MOST_CURVES) ** 1.5 * (len(table) - 1)).astype(int))
    for index in range(len(table)) if len(table) <= _MOST_CURVES else chosen:
        curve, number = table[index], len(ax.containers)
        colour, label = (
            style.SERIES[number % len(style.SERIES)],
            f"{across} {float(curve[across]):.3g} {unit}".strip(),
        )
        ax.errorbar(
            x,
            curve,
            Z95 * curve["error"].broadcast_like(curve),
            fmt="os^v"[number % 4],
            ms=4,
            color=colour,
            label=label,
        )
        if "model" in curve.coords:
            ax.plot(x, curve["model"].broadcast_like(curve), color=colour, linewidth=1.2)
    if "model" in values.coords:
        ax.plot([], [], color=style.INK, linewidth=1.2, label="model")
    ax.set_ylim(bottom=0)
    style.legend(ax)
    return ax
