"""A forecast as a fan chart, beside the readings, the tide and the levels."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes

from fieldalarm.catastrophes import levels_of
from fieldalarm.core.arrays import Floats
from fieldalarm.core.checks import one_of
from fieldalarm.core.errors import InputError
from fieldalarm.core.sites import Probe, Site
from fieldalarm.core.times import Instant, later
from fieldalarm.forecasting.observations import Observations
from fieldalarm.forecasting.task import Task
from fieldalarm.plots import style
from fieldalarm.warning.alarm import Alarm, as_alarms, criterion_of, task_of
from fieldalarm.warning.forecasts import rows_at
from fieldalarm.warning.paths import PathForecast, has_tide

_SHARES = [0.05, 0.25, 0.5, 0.75, 0.95]
_LEADS_BACK, _LEADS_ON = 2.0, 1.25  # how much of the record is shown before and after the time of issue


class Fan(NamedTuple):
    """What a fan chart shows at one site. The `quantiles` (share, time) are at 5, 25, 50, 75 and 95%."""

    site: str
    units: str
    issued: Any
    times: np.ndarray
    quantiles: Floats
    readings: pd.Series
    tide: pd.Series | None
    levels: Mapping[str, Floats]


def fan(
    alarm: Alarm | Sequence[Alarm],
    record: xr.DataArray | xr.Dataset,
    ax: Axes | None = None,
    *,
    at: Instant | float | None = None,
    site: str | None = None,
) -> Axes:
    """The forecast's median and its 50% and 90% bands, with the readings, the tide and each tier's level.

    The arguments are those of `forecast`, for one time of issue. The default `site` is the target whose peak comes
    nearest to its level. Readings from after the time of issue are drawn as dots, to judge the forecast by.

    >>> import fieldalarm as fa
    >>> from matplotlib.figure import Figure
    >>> river = fa.StateSpace([[0.9]], [[0.19]], {"weir": [1]}, step=1)
    >>> alarm = fa.optimal_alarm(river, fa.AnyAbove({"weir": 2}), ["weir"], lead=6, size=0.05)
    >>> record = fa.simulate(river, sites=["weir"], time=np.arange(50), seed=1)
    >>> ax = fa.plots.fan(alarm, record, Figure().subplots(), at=40)
    """
    alarms = as_alarms(alarm)
    return draw_fan(alarms, Observations(task_of(alarms[0]), record), at, site, ax)


def draw_fan(
    alarms: Sequence[Alarm], observations: Observations, at: Any, site: str | None, ax: Axes | None
) -> Axes:
    """Do as `fan` does, for observations that are at hand."""
    rows, targets = (
        rows_at(observations, at),
        [each.name for alarm in alarms for each in alarm.catastrophe.sites],
    )
    if len(rows) != 1:
        raise InputError("A fan chart shows one time of issue. Give at= a single time.")
    one_of(site or targets[0], "target", dict.fromkeys(targets))
    having = [each for each in alarms if site in (None, *(target.name for target in each.catastrophe.sites))]
    criterion = criterion_of(max(having, key=lambda each: each.lead))
    task, names = criterion.task, [each.name for each in criterion.task.catastrophe.sites]
    paths = PathForecast(criterion, next(observations.serving(task).inputs(rows)))
    target = paths.target(0) if site is None else names.index(site)
    time, steps = observations.table["time"].values, task.lead / observations.spacing
    shown = slice(
        max(rows[0] - math.ceil(_LEADS_BACK * steps), 0), rows[0] + math.ceil(_LEADS_ON * steps) + 1
    )
    readings = observations.table["value"].reindex(site=[names[target]])[shown, 0].to_series()
    times = later(time[rows], paths.leads) if time.dtype.kind == "M" else time[rows] + paths.leads
    quantiles = paths.quantiles(np.array(_SHARES))[0, :, target].T
    return draw(fan_of(alarms, task, names[target], time[rows[0]], times, quantiles, readings), ax)


def fan_of(
    alarms: Sequence[Alarm],
    task: Task,
    site: str,
    issued: Any,
    times: np.ndarray,
    quantiles: Floats,
    readings: pd.Series,
) -> Fan:
    """Add the tide and the alarms' levels to a forecast and its readings."""
    preprocessor, tide = task.preprocessor, None
    if site in getattr(preprocessor, "means", ()):
        every = np.union1d(readings.index.to_numpy().astype("datetime64[s]"), times.astype("datetime64[s]"))
        means = preprocessor.restore(Site(site), preprocessor.means_at([Probe(Site(site))], every)[:, 0])
        tide = pd.Series(means, every, name="tide" if has_tide(preprocessor, site) else "usual level")
    levels = {
        (alarm.tier or "level") + (", for the mean" if alarm.catastrophe.mean_of else ""): level
        for alarm in alarms
        for target, level in levels_of(alarm.catastrophe).items()
        if target.name == site
    }
    return Fan(site, preprocessor.units, issued, times, quantiles, readings, tide, levels)


def draw(chart: Fan, ax: Axes | None = None) -> Axes:
    """Draw a fan chart."""
    ax = style.canvas(ax, y=style.with_units(chart.site, chart.units))
    known = chart.readings.index <= chart.issued
    past, times, quantiles = chart.readings[known], chart.times, chart.quantiles
    if (
        len(past) and past.index[-1] == chart.issued and not math.isnan(past.iloc[-1])
    ):  # the fan opens from it
        times, quantiles = np.append(past.index[-1:], times), np.insert(quantiles, 0, past.iloc[-1], axis=1)
    ax.plot(past, color=style.INK, linewidth=1.4, marker=".", markersize=3, label="readings")
    ax.plot(times, quantiles[2], color=style.SENSOR, linewidth=1.6, label="forecast, 50% and 90%")
    for outer, alpha in (0, 0.16), (1, 0.26):
        ax.fill_between(
            times, quantiles[outer], quantiles[-1 - outer], color=style.SENSOR, alpha=alpha, linewidth=0
        )
    if chart.readings[~known].notna().any():
        ax.plot(
            chart.readings[~known],
            "o",
            color=style.INK,
            markersize=3,
            markerfacecolor="white",
            label="read later",
        )
    if chart.tide is not None:
        ax.plot(chart.tide, color=style.FAINT, linewidth=1, linestyle=":", label=chart.tide.name)
    ax.axvline(chart.issued, color=style.FAINT, linewidth=0.8)
    for grade, (name, levels) in enumerate(chart.levels.items()):
        colour = style.tier_colour(name, grade, len(chart.levels))
        for level in levels:
            ax.axhline(level, color=colour, linestyle="--", linewidth=1.2)
            place: dict[str, Any] = {
                "xycoords": ax.get_yaxis_transform(),
                "xytext": (2, 2),
                "textcoords": "offset points",
            }
            ax.annotate(style.plain(name, 30), (0, level), fontsize="small", color=style.INK, **place)
    ax.margins(x=0.01, y=0.08)
    style.time_axis(ax, np.asarray(times))
    style.legend(ax, columns=4)
    return ax
