"""Forecasts from a record, as labelled arrays."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from fieldalarm.core.arrays import Floats, Integers
from fieldalarm.core.checks import finite, listed, share, whole
from fieldalarm.core.errors import DataError, InputError
from fieldalarm.core.times import HOUR, Instants, as_times, later, spelled
from fieldalarm.forecasting.observations import Observations
from fieldalarm.io.forecasts import Forecasts
from fieldalarm.warning.alarm import Alarm, as_alarms, criterion_of
from fieldalarm.warning.hindcast import Hindcast, ranked_in_order
from fieldalarm.warning.late_forecasts import observations_for
from fieldalarm.warning.paths import PathForecast
from fieldalarm.warning.tiers import ladders

_QUANTILES = (0.05, 0.25, 0.5, 0.75, 0.95)
_MOST_PATHS, _MOST_VALUES = 10_000, 2 * 10**8


def forecast(
    alarm: Alarm | Sequence[Alarm],
    record: xr.DataArray | xr.Dataset,
    *,
    at: Instants | ArrayLike | None = None,
    quantiles: ArrayLike | None = None,
    paths: int | None = None,
    forecasts: Forecasts | None = None,
) -> xr.DataArray:
    """Forecast the targets at every step up to the alarm's lead, in the readings' units and with the tide.

    The forecast is the model's distribution given the readings, which is the best linear prediction (Lütkepohl 2005),
    with any correction that `calibrate` has learnt. `plots.fan` draws it.

    Parameters
    ----------
    alarm
        One alarm, or a system. The forecast is that of the longest lead, at all the system's targets.
    record
        The readings (time, site). No forecast uses a reading from after its time of issue.
    forecasts
        The outside forecasts, as for `run`.
    at
        One or more times of issue. Each stands for the latest step at or before it. The default is the last
        step that has a reading.
    quantiles
        The shares for which to give quantiles. The default is 0.05, 0.25, 0.5, 0.75 and 0.95.
    paths
        In place of quantiles, this many sample paths. They are quasi-random, and the same at every call.

    Returns
    -------
    xarray.DataArray
        By ``issued``, ``lead``, ``site``, and ``quantile`` or ``path``. Its coordinates say more:

        - ``time`` is the time that is forecast, and ``tide`` what the tide or the usual cycles alone give then.
        - ``peak`` and ``peak_lead`` are the quantiles, or each path's values, of the greatest height within the
          lead and of how far ahead it comes. ``peak_time`` is that as a time. Where the danger is a low value
          they are for the least, and with ``mean_of`` they are for the mean.
        - ``chance`` is the alarm's score. With tiers there is also one such as ``chance_red`` for each.
        - ``why`` gives the reason for the forecast in a line, at the times when an alarm is on.

    Examples
    --------
    >>> import fieldalarm as fa
    >>> river = fa.StateSpace([[0.9]], [[0.19]], {"weir": [1]}, step=1)
    >>> alarm = fa.optimal_alarm(river, fa.AnyAbove({"weir": 2}), ["weir"], lead="1 to 3", size=0.05)
    >>> record = xr.DataArray([[1.2], [2.0]], {"time": [0, 1], "site": ["weir"]})
    >>> fa.forecast(alarm, record, quantiles=[0.5, 0.95]).squeeze().values.round(2)
    array([[1.8 , 2.52],
           [1.62, 2.58],
           [1.46, 2.58]])
    """
    alarms = as_alarms(alarm)
    if paths is not None and quantiles is not None:
        raise InputError("Give quantiles or paths, not both.")
    members = _shares(quantiles) if paths is None else np.arange(whole(paths, "paths", 1, _MOST_PATHS))
    longest = [each for each in alarms if each.lead == max(other.lead for other in alarms)]
    observations = observations_for(longest, record, forecasts)
    rows, order = np.unique(rows_at(observations, at), return_inverse=True)
    by_site: dict[str, xr.DataArray] = {}
    hindcasts = []
    for criterion in map(criterion_of, longest):
        usable = observations.can_serve(criterion.task)
        observations = (
            observations.serving(criterion.task)
            if usable
            else Observations(criterion.task, record, archive=observations.archive)
        )
        hindcasts.append(Hindcast.of(criterion, observations, rows))
    for ladder in ladders(longest):
        for index, ordered in zip(ladder, ranked_in_order([hindcasts[i] for i in ladder]), strict=True):
            hindcasts[index] = ordered
    reasons = np.full(len(rows), "", dtype=object)
    for hindcast in hindcasts:
        if any(site.name not in by_site for site in hindcast.criterion.task.catastrophe.sites):
            found = _of_one_alarm(hindcast, rows, members)
            by_site = {name: found.sel(site=[name]) for name in found["site"].values} | by_site
        _add_reasons(reasons, hindcast, rows)
    names = dict.fromkeys(site.name for each in longest for site in each.catastrophe.sites)
    result = xr.concat(
        [by_site[name] for name in names], "site", coords="minimal", compat="override", join="exact"
    )
    return result.assign_coords(
        _chances(longest, hindcasts, list(names)) | {"why": ("issued", reasons)}
    ).isel(issued=order)


def _shares(quantiles: ArrayLike | None) -> Floats:
    shares = [share(each, "A quantile") for each in listed(_QUANTILES if quantiles is None else quantiles)]
    if not shares or len(set(shares)) < len(shares):
        raise InputError(
            f"quantiles must list each share once, such as [0.05, 0.5, 0.95], not {quantiles!r}."
        )
    return np.array(shares)


def rows_at(observations: Observations, at: Any) -> Integers:
    """Return the rows of some times of issue, or the last row that has a reading."""
    time = observations.table["time"].values
    if at is None:
        read = np.flatnonzero(observations.table["value"].notnull().any("site").values)
        if not read.size:
            raise DataError("The record has no reading to forecast from. Check its sites and times.")
        return read[-1:]
    if time.dtype.kind == "M":
        wanted: Any = as_times(at, "at")
        beyond = (wanted - time[-1]) / HOUR
    else:
        wanted = np.array([finite(each, "at") for each in listed(at)]) + 1e-9 * observations.spacing
        beyond = wanted - time[-1]
    rows = np.searchsorted(time, wanted, "right") - 1
    if not rows.size or rows.min() < 0 or beyond.max() >= observations.spacing:
        first, last = spelled(time[[0, -1]]) if time.dtype.kind == "M" else time[[0, -1]]
        raise DataError(f"at must be one or more times within the record, which runs from {first} to {last}.")
    return rows


def _of_one_alarm(hindcast: Hindcast, rows: Integers, members: np.ndarray) -> xr.DataArray:
    """Return the forecast at one alarm's targets. Whole numbers as `members` are paths, and others quantiles."""
    criterion, observations, _ = hindcast
    task, kind = criterion.task, "path" if members.dtype.kind == "i" else "quantile"
    if len(rows) * len(task.horizon.probes) * len(members) > _MOST_VALUES:
        raise InputError(f"That is more than {_MOST_VALUES:,} values. Give fewer times, or fewer {kind}s.")
    blocks = []
    for each in (PathForecast(criterion, inputs) for inputs in observations.inputs(rows)):
        parts = (
            each.samples(len(members)) if kind == "path" else (each.quantiles(members), *each.peaks(members))
        )
        blocks.append((*parts, each.known()))
    values, peak, peak_lead, known = map(np.concatenate, zip(*blocks, strict=True))
    issued = observations.table["time"].values[rows]

    def after(leads: Floats) -> np.ndarray:
        start = issued.reshape(-1, *[1] * (leads.ndim - 1))
        return later(start, leads) if issued.dtype.kind == "M" else start + leads

    dims, by_peak = ("issued", "lead", "site", kind), ("issued", "site", kind)
    coords = {
        "issued": issued,
        "lead": each.leads,
        "site": [site.name for site in task.catastrophe.sites],
        kind: members,
        "time": (dims[:2], after(each.leads[None])),
        "tide": (dims[:3], known),
        "peak": (by_peak, peak),
        "peak_lead": (by_peak, peak_lead),
        "peak_time": (by_peak, after(peak_lead)),
    }
    units = {"units": task.preprocessor.units} if task.preprocessor.units else {}
    return xr.DataArray(values.astype(float), coords, dims, "forecast", units)


def _add_reasons(reasons: np.ndarray, hindcast: Hindcast, rows: Integers) -> None:
    """Fill in the reasons that are still empty, where this alarm is on."""
    wanted = np.flatnonzero(hindcast.on & (reasons == ""))
    forecasts = (
        (PathForecast(hindcast.criterion, inputs), len(inputs.anomalies))
        for inputs in hindcast.observations.inputs(rows[wanted])
    )
    reasons[wanted] = [each.reason(row) for each, count in forecasts for row in range(count)]


def _chances(alarms: Sequence[Alarm], hindcasts: Sequence[Hindcast], sites: list[str]) -> dict[str, tuple]:
    """Return each tier's scores as a coordinate: by time of issue, and by site too where each has its own warning."""
    scores: dict[str, dict[str | None, Floats]] = {}
    for alarm, hindcast in zip(alarms, hindcasts, strict=True):
        for name in {"chance", f"chance_{alarm.tier}" if alarm.tier else "chance"}:
            scores.setdefault(name, {}).setdefault(alarm.site, hindcast.criterion.score(hindcast.scores.rank))
    none = np.full(len(hindcasts[0].scores.rank), np.nan)
    return {
        name: ("issued", each[None])
        if None in each
        else (("issued", "site"), np.column_stack([each.get(site, none) for site in sites]))
        for name, each in sorted(scores.items(), key=lambda item: item[0] != "chance")
    }
