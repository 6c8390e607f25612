"""A forecast as a fan chart, beside the readings, the tide and the levels."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes

from fieldalarm.catastrophes import levels_of
from fieldalarm.catastrophes.means import running_means
from fieldalarm.core.arrays import Floats
from fieldalarm.core.checks import one_of
from fieldalarm.core.errors import InputError
from fieldalarm.core.sites import Probe, Site
from fieldalarm.core.times import Instant, later
from fieldalarm.forecasting.observations import Observations
from fieldalarm.io.forecasts import Forecasts
from fieldalarm.plots import style
from fieldalarm.preprocessing.base import Preprocessor
from fieldalarm.warning.alarm import Alarm, as_alarms, criterion_of
from fieldalarm.warning.forecasts import rows_at
from fieldalarm.warning.late_forecasts import observations_for
from fieldalarm.warning.paths import PathForecast

_SHARES = [0.05, 0.25, 0.5, 0.75, 0.95]
_LEADS_BACK, _LEADS_ON = 2.0, 1.25  # how much of the record is shown before and after the time of issue


class Fan(NamedTuple):
    """What a fan chart shows at one site. The `quantiles` (share, time) are at 5, 25, 50, 75 and 95%.

    `means` are the readings' running means, where the levels apply to those. The fan opens from the
    `opening`, which is the site's reading at the time of issue, or NaN if the forecast had none.
    """

    site: str
    units: str
    issued: Any
    times: np.ndarray
    quantiles: Floats
    readings: pd.Series
    means: pd.Series | None
    tide: pd.Series | None
    levels: Mapping[str, Floats]
    opening: float


def fan(
    alarm: Alarm | Sequence[Alarm],
    record: xr.DataArray | xr.Dataset,
    ax: Axes | None = None,
    *,
    at: Instant | float | None = None,
    site: str | None = None,
    forecasts: Forecasts | None = None,
) -> Axes:
    """The forecast's median and its 50% and 90% bands, with the readings, the tide and each tier's level.

    Parameters
    ----------
    alarm, record, at, forecasts
        As for `forecast`, with one time of issue. Later readings are drawn as dots, to judge the forecast by.
    ax
        The Axes to draw on. The default is a new one.
    site
        The target to show. The default is the one whose peak comes nearest to its level.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import fieldalarm as fa
    >>> from matplotlib.figure import Figure
    >>> river = fa.StateSpace([[0.9]], [[0.19]], {"weir": [1]}, step=1)
    >>> alarm = fa.optimal_alarm(river, fa.AnyAbove({"weir": 2}), ["weir"], lead=6, size=0.05)
    >>> record = fa.simulate(river, sites=["weir"], time=np.arange(50), seed=1)
    >>> ax = fa.plots.fan(alarm, record, Figure().subplots(), at=40)
    """
    alarms = as_alarms(alarm)
    observations = observations_for(alarms, record, forecasts)
    if len(rows := rows_at(observations, at)) != 1:
        raise InputError("A fan chart shows one time of issue. Give at= a single time.")
    steps = max(each.lead for each in alarms) / observations.spacing
    shown = range(
        max(rows[0] - math.ceil(_LEADS_BACK * steps), 0), rows[0] + math.ceil(_LEADS_ON * steps) + 1
    )
    return draw(forecast_fan(alarms, observations, rows[0], site, shown), ax)


def forecast_fan(
    alarms: Sequence[Alarm], observations: Observations, row: int, site: str | None, shown: range
) -> Fan:
    """Return the forecast that was issued at a row, with the readings of the rows that are `shown`."""
    targets = [each.name for alarm in alarms for each in alarm.catastrophe.sites]
    one_of(site or targets[0], "target", dict.fromkeys(targets))
    having = [each for each in alarms if site in (None, *(target.name for target in each.catastrophe.sites))]
    criterion = criterion_of(max(having, key=lambda each: each.lead))
    task, names = criterion.task, [each.name for each in criterion.task.catastrophe.sites]
    paths = PathForecast(criterion, next(observations.serving(task).inputs(np.array([row]))))
    site = names[paths.target(0)] if site is None else site
    quantiles = paths.quantiles(np.array(_SHARES))[0, :, names.index(site)].T

    series, rows = observations.table["value"].reindex(site=[site]), slice(shown.start, shown.stop)
    readings, issued, means = series[rows, 0].to_series(), series["time"].values[row], None
    times = later(issued[None], paths.leads) if issued.dtype.kind == "M" else issued + paths.leads
    if (steps := task.event.averaged) > 1:
        name = f"mean over {steps * observations.spacing:g}{' h' * (issued.dtype.kind == 'M')}"
        means = pd.Series(running_means(series.values, steps)[rows, 0], readings.index, name=name)
    tide = _tide(task.preprocessor, site, readings.index.to_numpy(), times)
    levels = {
        (alarm.tier or "level") + (", for the mean" if alarm.catastrophe.mean_of else ""): level
        for alarm in alarms
        for target, level in levels_of(alarm.catastrophe).items()
        if target.name == site
    }
    opening = float(series[row, 0]) if site in (sensor.name for sensor in task.sensors) else math.nan
    return Fan(
        site, task.preprocessor.units, issued, times, quantiles, readings, means, tide, levels, opening
    )


def _tide(preprocessor: Preprocessor, site: str, *times: np.ndarray) -> pd.Series | None:
    """Return the tide or the usual cycles at all of these times, if the site has any."""
    if site not in getattr(preprocessor, "means", ()):
        return None
    every = np.unique(np.concatenate(times).astype("datetime64[s]"))
    means = preprocessor.restore(Site(site), preprocessor.means_at([Probe(Site(site))], every)[:, 0])
    return pd.Series(means, every, name="tide" if preprocessor.has_tide(site) else "usual level")


def draw(chart: Fan, ax: Axes | None = None, quantity: str = "") -> Axes:
    """Draw a fan chart, whose axis names the `quantity` or else the site."""
    ax = style.canvas(ax, y=style.with_units(quantity or chart.site, chart.units))
    known = chart.readings.index <= chart.issued
    past, times, quantiles = chart.readings[known], chart.times, chart.quantiles
    if not math.isnan(chart.opening):
        times, quantiles = np.append(chart.issued, times), np.insert(quantiles, 0, chart.opening, axis=1)
    ax.plot(past, color=style.INK, linewidth=1.4, marker=".", markersize=3, label="readings")
    ax.plot(times, quantiles[2], color=style.SENSOR, linewidth=1.6, label="forecast, 50% and 90%")
    for outer, alpha in (0, 0.16), (1, 0.26):
        ax.fill_between(times, quantiles[outer], quantiles[-1 - outer], color=style.SENSOR, alpha=alpha, lw=0)
    if (afterwards := chart.readings[~known]).notna().any():
        ax.plot(
            afterwards, "o-", color=style.INK, lw=0.5, markersize=3, mfc="white", mew=0.8, label="read later"
        )
    if chart.means is not None:
        ax.plot(chart.means, color=style.SERIES[1], linewidth=1.8, label=chart.means.name)
    if chart.tide is not None:
        ax.plot(chart.tide, color=style.FAINT, linewidth=1, linestyle=":", label=chart.tide.name)
    ax.axvline(chart.issued, color=style.FAINT, linewidth=0.8)
    _draw_levels(ax, chart.levels)
    ax.margins(x=0.01, y=0.1)
    style.time_axis(ax, np.asarray(times))
    style.legend(ax, columns=7)
    return ax


def _draw_levels(ax: Axes, levels: Mapping[str, Floats]) -> None:
    """Name the levels in the key, since labels on lines that lie close together would collide."""
    for grade, (name, ends) in enumerate(levels.items()):
        colour = style.tier_colour(name, grade, len(levels))
        for index, level in enumerate(ends):
            label = None if index else style.plain(name, 30)
            ax.axhline(level, color=colour, linestyle="--", linewidth=1.3, label=label)
