"""Return levels beside the peaks that they were estimated from."""

import warnings
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from fieldalarm.analysis.return_levels import Tail, years
from fieldalarm.core.checks import flag, one_of
from fieldalarm.core.errors import FieldAlarmWarning, InputError
from fieldalarm.core.times import hours_of
from fieldalarm.io.records import as_record
from fieldalarm.plots import style


def return_levels(
    record: Any,
    ax: Axes | None = None,
    *,
    site: str | None = None,
    longest: float | str | None = None,
    below: bool = False,
) -> Axes:
    """Draw a site's return level against the period, with its 95% interval and the observed peaks.

    Parameters
    ----------
    record, below
        As for `fieldalarm.return_levels`.
    ax
        Where to draw.
    site
        The site's name, if the record has several.
    longest
        The longest period to draw. The default is ten times the time observed.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import fieldalarm as fa, pandas as pd
    >>> from matplotlib.figure import Figure
    >>> days = pd.date_range("2000-01-01", "2019-12-31", name="time")
    >>> flow = pd.DataFrame({"weir": np.random.default_rng(1).exponential(10, len(days))}, index=days)
    >>> ax = fa.plots.return_levels(flow, Figure().subplots())
    """
    if "period" in getattr(record, "dims", ()):
        raise InputError(
            "This figure shows the observed peaks too. Give it the record, not its return levels."
        )
    record = as_record(record)
    names = list(map(str, record["site"].values))
    if site is None and len(names) > 1:
        raise InputError(f"The record has {len(names)} sites. Choose one, as in site={names[0]!r}.")
    one_of(site := names[0] if site is None else site, "site", names)
    tail = Tail(hours_of(record["time"].values), record.sel(site=site).values, flag(below, "below"))
    for caveat in tail.faults(dated=True):
        warnings.warn(f"{site}: {caveat}", FieldAlarmWarning, stacklevel=2)
    last = min(10 * tail.observed_years, tail.longest) if longest is None else years(longest, "longest")
    periods = np.geomspace(min(tail.observed_years / len(tail.peaks), last), last, 30)
    levels = [tail.level(period) for period in periods]
    peaks = np.sort(tail.peaks)[:: 1 if below else -1]
    # The highest peaks come as a Poisson process, in which the median of the k-th arrival is near k - 1/3.
    observed = tail.observed_years / (np.arange(1, len(peaks) + 1) - 1 / 3)

    quantity = style.with_units(str(record.name or "level"), record.attrs.get("units", ""))
    ax = style.canvas(ax, "return period (years)", f"{site}: {quantity}")
    ax.plot(periods, levels, color=style.SENSOR, label="return level")
    low, high = np.transpose([level.interval for level in levels])
    ax.fill_between(periods, low, high, color=style.SENSOR, alpha=0.15, linewidth=0, label="95% interval")
    ax.plot(observed, peaks, "o", color=style.CATASTROPHE, markersize=3.5, label="observed peaks")
    ax.set_xscale("log")
    ax.xaxis.set_major_formatter("{x:g}")
    ax.tick_params(axis="x", which="minor", labelbottom=False)
    style.legend(ax)
    return ax
