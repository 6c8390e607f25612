"""A figure for each site, on a map."""

from collections.abc import Mapping

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes

from fieldalarm.core import projection
from fieldalarm.core.sites import Site
from fieldalarm.plots import style
from fieldalarm.plots.chart import Chart


def site_map(values: Mapping[Site, float], label: str, ax: Axes | None = None, shares: bool = False) -> Axes:
    """Draw each site that has a position as a dot in the colour of its value. `shares` run from 0 to 100%."""
    placed = {site: value for site, value in values.items() if site.placed}
    on_globe = [site for site in placed if site.lon is not None]
    chart = Chart(ax, projection.centre(on_globe) if on_globe else None)
    chart.mark(list(placed), [])
    dots = chart.ax.collections[-1]
    dots.set(
        array=np.array(list(placed.values())),
        cmap="viridis_r",
        facecolor=None,
        edgecolor=style.INK,
        sizes=[55],
        label=None,
    )
    if shares:
        dots.set_clim(0, 1)
    bar = chart.ax.inset_axes((1.03, 0, 0.035, 1))
    chart.ax.figure.colorbar(
        dots, cax=bar, label=style.plain(label), format=ticker.PercentFormatter(1) if shares else None
    )
    return chart.finish(None, None, filled=True)
