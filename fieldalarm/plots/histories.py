"""What alarms did along time."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from fieldalarm.catastrophes import levels_of
from fieldalarm.core.checks import require_result
from fieldalarm.core.errors import InputError
from fieldalarm.core.times import later
from fieldalarm.forecasting.fitted_model import preprocessor_of
from fieldalarm.plots import style
from fieldalarm.warning.alarm import Alarm, as_alarm

_MOST_STEPS = 20_000
_MOST_SERIES = 4


def paths(alarm: Alarm, history: xr.Dataset, ax: Axes | None = None) -> Axes:
    """A stretch of what `run` gave: the targets' values, with the times of alarm and of catastrophe marked.

    Parameters
    ----------
    alarm
        The alarm that was run. A small network's sensors are drawn too.
    history
        What `run` gave for it, cut to at most 20,000 steps, as by ``history.sel(time=slice(start, end))``.
    ax
        Where to draw.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import fieldalarm as fa
    >>> from matplotlib.figure import Figure
    >>> field, town = fa.GaussianField(np.eye(3)), fa.Site("town", 0, 0)
    >>> alarm = fa.optimal_alarm(field, fa.AnyAbove({town: 2}), [town], lead=0.5, size=0.05)
    >>> simulated = fa.simulate(field, sites=[town], time=np.arange(0, 200, 0.1), seed=1)
    >>> ax = fa.plots.paths(alarm, fa.run(alarm, simulated), Figure().subplots())
    """
    alarm = as_alarm(alarm)
    require_result(history, "run", "alarm", "state", "value")
    history = _stretch(history.sel(lead=alarm.lead) if "lead" in history.dims else history)
    time = history["time"].values
    held, preprocessor = set(history["site"].values), preprocessor_of(alarm.model)
    ax = style.canvas(ax, y=style.with_units("value", preprocessor.units))
    targets = [site.name for site in alarm.catastrophe.sites if site.name in held]
    sensors = dict.fromkeys(s.name for s in alarm.sensors if s.name not in preprocessor.covariates)
    others = [name for name in sensors if name in held and name not in targets]
    levels = {site.name: level for site, level in levels_of(alarm.catastrophe).items()}
    for index, name in enumerate(targets):
        colour = style.SERIES[index % len(style.SERIES)]
        label = style.plain(name, 24) if index < _MOST_SERIES else None
        ax.plot(time, history["value"].sel(site=name), color=colour, linewidth=1.3, label=label)
        for level in levels.get(name, ()):
            ax.axhline(level, color=colour, linestyle="--", linewidth=0.7)
    for name, dashes in zip(others if len(others) < _MOST_SERIES else [], style.DASHES, strict=False):
        label = style.plain(f"sensor {name}", 24)
        ax.plot(
            time,
            history["value"].sel(site=name),
            color=style.FAINT,
            ls=dashes,
            linewidth=0.7,
            label=label,
            zorder=1,
        )

    low, high = ax.get_ylim()
    ax.set_ylim(low - 0.2 * (high - low), high)
    inside = alarm.catastrophe.contains(
        history["value"].reindex(site=[s.name for s in alarm.catastrophe.sites]).values
    )
    half = (time[1] - time[0]) / 2
    strips = [
        ("alarm on", history["alarm"], style.ALARM),
        ("catastrophe", history["alarm"].copy(data=inside), style.CATASTROPHE),
    ]
    for row, (label, flags, colour) in enumerate(strips):
        edges = np.column_stack([time - half, time + half]).ravel()
        where = np.repeat(flags.values, 2)
        bottom = 0.09 - 0.07 * row
        ax.fill_between(
            edges, bottom, bottom + 0.06, where, color=colour, label=label, transform=ax.get_xaxis_transform()
        )
    ax.set_xlim(time[0], time[-1])
    style.time_axis(ax, time)
    style.legend(ax)
    return ax


def warnings(history: xr.Dataset, ax: Axes | None = None) -> Axes:
    """An alarm system's warnings by lead and by the time that they predict (Lindgren 1985, figure 1).

    Good warnings stack up above each start.

    Parameters
    ----------
    history
        What `run` gave for alarms with several leads, cut to at most 20,000 steps.
    ax
        Where to draw.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import fieldalarm as fa
    >>> from matplotlib.figure import Figure
    >>> field, town = fa.GaussianField(np.eye(3)), fa.Site("town", 0, 0)
    >>> system = fa.alarm_system(field, fa.AnyAbove({town: 2}), [town], leads=[0.5, 1], size=0.05)
    >>> simulated = fa.simulate(field, sites=[town], time=np.arange(0, 200, 0.1), seed=1)
    >>> ax = fa.plots.warnings(fa.run(system, simulated), Figure().subplots())
    """
    require_result(history, "run", "alarm", "state")
    if "lead" not in history.dims:
        raise InputError("This diagram needs the history of several leads. Give `run` a list of alarms.")
    history = _stretch(history)
    time, leads = history["time"].values, history["lead"].values
    dated = time.dtype.kind == "M"
    ax = style.canvas(ax, y="lead (hours)" if dated else "lead")
    rows, columns = np.nonzero(history["alarm"].transpose("time", "lead").values)
    predicted = later(time[rows], leads[columns]) if dated else time[rows] + leads[columns]
    ax.plot(predicted, leads[columns], "s", color=style.ALARM, markersize=3.5, label="warning")
    inside = (history["state"].isel(lead=0) == "under way").values
    for index, start in enumerate(time[1:][inside[1:] & ~inside[:-1]]):
        ax.axvline(
            start, color=style.CATASTROPHE, linewidth=1.2, label=None if index else "a catastrophe starts"
        )
    ax.set(xlim=(time[0], time[-1]), ylim=(0, 1.05 * leads.max()))
    style.time_axis(ax, time, "predicted time")
    style.legend(ax)
    return ax


def _stretch(history: xr.Dataset) -> xr.Dataset:
    if not 2 <= history.sizes.get("time", 0) <= _MOST_STEPS:
        raise InputError(
            f"A figure can show from 2 to {_MOST_STEPS:,} steps, not {history.sizes.get('time', 0):,}. "
            "Choose a stretch with history.sel(time=slice(start, end))."
        )
    return history
