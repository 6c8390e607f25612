"""A record before any alarm: its gaps, its tides or cycles, and its peaks."""

import calendar

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib import colors, dates
from matplotlib.axes import Axes

from fieldalarm.plots import style

_STRETCHES = 300  # into which the period is cut
MOST_NAMES = 80


def availability(table: xr.Dataset, ax: Axes | None = None) -> Axes:
    """Draw when each site was read, and mark where quality control set readings aside."""
    ax, time, names = style.canvas(ax), table["time"].values, table["site"].values
    starts = np.unique(np.linspace(0, len(time), _STRETCHES, endpoint=False).astype(int))
    read, broken = (
        np.add.reduceat(flags.values, starts, dtype=int)
        for flags in (table["value"].notnull(), table["broken"])
    )
    edges = dates.date2num(np.append(time[starts], time[-1]))
    shades = colors.LinearSegmentedColormap.from_list("read", ["white", "#8FBFDD"])
    shares = (read + broken) / np.diff(starts, append=len(time))[:, None]
    ax.pcolormesh(edges, np.arange(len(names) + 1) - 0.5, shares.T, cmap=shades, vmin=0, vmax=1)
    ax.hlines(np.arange(len(names)) + 0.5, edges[0], edges[-1], color="white", linewidth=1.5)
    ax.fill([], [], color=shades(1.0), label="read")
    stretch, site = np.nonzero(broken)
    ax.plot(
        (edges[stretch] + edges[stretch + 1]) / 2, site, "|", color=style.CATASTROPHE, ms=5, label="faults"
    )
    labelled = len(names) <= MOST_NAMES
    ax.set_yticks(
        range(len(names) * labelled), [style.plain(name, 16) for name in names if labelled], size="small"
    )
    ax.set(ylim=(len(names) - 0.5, -0.5), xlim=edges[[0, -1]], ylabel="" if labelled else "sites")
    ax.grid(False)
    style.time_axis(ax, time)
    style.legend(ax)
    return ax


def tide_and_surge(readings: pd.Series, surge: pd.Series, label: str, ax: Axes | None = None) -> Axes:
    """Draw a stretch of readings, and the tide and the surge that they are the sum of."""
    ax = style.canvas(ax, y=label)
    ax.plot(readings - surge, color=style.FAINT, linewidth=0.8, label="tide")
    ax.plot(readings, color=style.INK, linewidth=1.1, label="readings")
    ax.plot(surge, color=style.SENSOR, linewidth=1.6, label="surge")
    style.time_axis(ax, readings.index.to_numpy())
    style.legend(ax)
    return ax


def cycle(readings: pd.Series, by: str, label: str, ax: Axes | None = None) -> Axes:
    """Draw the median and the spread of readings `by` their ``"hour"`` or their ``"month"``, in their own zone."""
    ax = style.canvas(
        ax, f"hour ({getattr(readings.index, 'tz', None) or 'UTC'})" if by == "hour" else "month", label
    )
    spread = readings.groupby(getattr(readings.index, by)).quantile([0.1, 0.25, 0.5, 0.75, 0.9]).unstack()
    if by == "month":
        spread = spread.reindex(range(1, 13))
        ax.set_xticks(range(1, 13), [name[0] for name in calendar.month_abbr[1:]])
    else:
        ax.set_xticks(range(0, 24, 3))
    ax.plot(spread[0.5], "o-", color=style.SENSOR, markersize=3, label="median, and the middle 50% and 80%")
    for low, high in (0.1, 0.9), (0.25, 0.75):
        ax.fill_between(spread.index, spread[low], spread[high], color=style.SENSOR, alpha=0.17, linewidth=0)
    style.legend(ax)
    return ax


def exceedances(
    peaks: pd.Series, level: float, period: np.ndarray, label: str, ax: Axes | None = None
) -> Axes:
    """Draw the peak of each event above a level, over a period."""
    ax = style.canvas(ax, y=label)
    ax.vlines(peaks.index, level, peaks, color=style.SENSOR, linewidth=0.8)
    ax.plot(peaks, "o", color=style.SENSOR, markersize=3.5, label="an event's peak")
    ax.axhline(level, color=style.CATASTROPHE, linestyle="--", linewidth=1.2, label="level")
    ax.set_xlim(*period)
    style.time_axis(ax, period)
    style.legend(ax)
    return ax
