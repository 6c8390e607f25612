"""Fitting a model to a network's record."""

from collections.abc import Iterable
from typing import Literal, get_args

import numpy as np
import xarray as xr

from fieldalarm.core.arrays import Floats
from fieldalarm.core.checks import listed, one_of, suggestion
from fieldalarm.core.errors import DataError, InputError
from fieldalarm.core.sites import Sensor, Site
from fieldalarm.core.times import HOUR, Duration, Instant, as_times, positive_duration, spelled
from fieldalarm.fitting import field
from fieldalarm.fitting.autoregression import fit_autoregression
from fieldalarm.forecasting.fitted_model import FittedModel
from fieldalarm.io.records import as_record, sites_of
from fieldalarm.models import Model
from fieldalarm.preprocessing.stations import Quantity, fit_preprocessor
from fieldalarm.preprocessing.time_grid import on_grid, usual_ages, waits_of

Kind = Literal["stations", "field"]

FEWEST_READINGS = 200
FEWEST_GAUGES_FOR_A_FIELD = 3

_LEAST_SHARE = 0.05  # of the readings of the fullest station
_MOST_STEPS_A_READING = 2.5
_A_WEEK = np.timedelta64(7, "D")
_LUNAR_HALF_DAY = 12.42


def fit(
    record: xr.DataArray,
    *,
    quantity: Quantity,
    kind: Kind = "stations",
    step: Duration | None = None,
    until: Instant | None = None,
    unmonitored: Iterable[str] = (),
    covariates: Iterable[str] = (),
) -> FittedModel:
    """Fit a Gaussian model to a network's record, leaving out broken gauges.

    Parameters
    ----------
    record
        Readings (time, site), as `read` gives them.
    quantity
        ``"sea level"`` removes the tide. ``"concentration"`` takes normal scores and removes their daily
        and yearly cycles. ``"other"`` removes those cycles, and takes normal scores of a skewed series.
    kind
        ``"stations"`` is a vector autoregression, the better forecaster at the stations themselves.
        ``"field"`` is a sum of Gaussian fields, which also serves places with no gauge.
    step
        The step of the model's time grid. The default is the stations' usual step, and at least an hour.
    until
        Nothing from this time on shapes the model.
    unmonitored
        Series that give only the tide or cycles of their site, such as a tide table or a closed gauge.
    covariates
        Series of other quantities, such as wind, that the ``"stations"`` model may use.
    """
    one_of(quantity, "quantity", get_args(Quantity))
    one_of(kind, "kind", get_args(Kind))
    record = as_record(record)
    record = _before(record, until)
    sites = sites_of(record)
    unmonitored, covariates = (_known_names(names, sites) for names in (unmonitored, covariates))
    if covariates and kind == "field":
        raise InputError('Only kind "stations" can use covariates. Change the kind, or leave them out.')
    hours = _step(record, step)
    ages = usual_ages(record, hours)
    readings = on_grid(record, hours, ages)
    if until is not None:  # the last reading may stand for a later tick
        readings = readings.isel(time=readings["time"].values < as_times(until, "until")[0])

    reasons = _reasons_to_set_aside(readings, exempt=unmonitored)
    if kind == "field":
        reasons = {name: "has no position" for name, site in sites.items() if not site.placed} | reasons
    notices = tuple(f"{name} was set aside: it {reason}." for name, reason in reasons.items())
    ages = {name: age for name, age in ages.items() if name not in reasons}
    series = [name for name in ages if name not in unmonitored]
    gauges = [name for name in series if name not in covariates]
    _check_enough_gauges(len(gauges), kind, reasons, notices)

    quantities: dict[str, Quantity] = {name: "other" if name in covariates else quantity for name in ages}
    preprocessor = fit_preprocessor(readings, quantities, sites, ages, waits_of(record), gauges)
    anomalies = preprocessor.prepare(readings)["anomaly"].sel(site=series).values
    model, delays = _fit_anomalies(anomalies, [sites[name] for name in series], hours, kind, quantity)
    sensors = tuple(Sensor(sites[name], delays=[delay * hours for delay in delays]) for name in series)
    notices += _notice_of_sampling(record, hours)
    return FittedModel(model, tuple(sites[name] for name in ages), sensors, hours, preprocessor, notices)


def _fit_anomalies(
    anomalies: Floats, sites: list[Site], step: float, kind: Kind, quantity: Quantity
) -> tuple[Model, Iterable[int]]:
    """Return the model of the anomalies and its sensors' delays, in steps. A field is fitted to the autoregression."""
    stations = fit_autoregression(anomalies, [site.name for site in sites], step)
    if kind == "stations":
        return stations, range(stations.order)
    period = _LUNAR_HALF_DAY if quantity == "sea level" else 24.0
    return field.fit_field(stations, sites, step, period), field.delays_for(len(sites))


def _before(record: xr.DataArray, until: Instant | None) -> xr.DataArray:
    time = record["time"].values
    end = None if until is None else as_times(until, "until")[0]
    if end is not None and end > time[-1] + _A_WEEK:
        raise DataError(
            f"until is after the record, which ends at {spelled(time[-1])}. Choose a date within it, or none."
        )
    earlier = record if end is None else record.isel(time=time < end)
    if not np.isfinite(earlier.values).any():
        first = np.datetime_as_string(time[0], unit="D")
        raise DataError(
            f"There are no readings to fit: the record starts on {first}. Fit until a later date."
        )
    return earlier


def _known_names(names: Iterable[str], known: Iterable[str]) -> list[str]:
    chosen = listed(names)
    for name in chosen:
        if not isinstance(name, str) or name not in known:
            raise InputError(
                f"Unknown site {name!r}: the record has no such series. {suggestion(name, known)}"
            )
    return chosen


def _usual_steps(record: xr.DataArray) -> list[float]:
    times = record["time"].values
    gaps = [np.diff(times[np.isfinite(column)]) / HOUR for column in record.values.T]
    return [float(np.median(gap)) for gap in gaps if gap.size] or [1.0]


def _notice_of_sampling(record: xr.DataArray, step: float) -> tuple[str, ...]:
    if step < 1.5 * (shortest := min(_usual_steps(record))):
        return ()
    return (
        f"The step of {step:g} h is longer than the readings' own, down to {60 * shortest:.4g} min. It samples one "
        "reading a step and does not average, so a peak between steps is not seen. For a mean, use mean_of.",
    )


def _step(record: xr.DataArray, step: Duration | None) -> float:
    """Return the time grid's step in hours: the given one, or else the stations' usual one."""
    usual = _usual_steps(record)
    hours = max(1.0, round(float(np.median(usual)))) if step is None else positive_duration(step, "step")
    if hours < min(usual) / _MOST_STEPS_A_READING:
        raise InputError(
            f"The step is {hours:.3g} hours, but the readings are {min(usual):.3g} or more apart. Use a longer step."
        )
    return hours


def _check_enough_gauges(count: int, kind: Kind, reasons: dict[str, str], notices: tuple[str, ...]) -> None:
    if count < (FEWEST_GAUGES_FOR_A_FIELD if kind == "field" else 1):
        cure = 'A field needs three with positions: give a site list, or use kind "stations".'
        if kind != "field" or any("readings" in reason for reason in reasons.values()):
            cure = "Fit on a longer record, or check the step."
        raise DataError(" ".join([f"Too few stations can be fitted ({count}).", *notices[:3], cure]))


def _reasons_to_set_aside(readings: xr.DataArray, exempt: list[str]) -> dict[str, str]:
    counts, reasons = np.isfinite(readings.values).sum(axis=0), {}
    for name, values, count in zip(readings["site"].values, readings.values.T, counts, strict=True):
        needed = max(FEWEST_READINGS, 0 if name in exempt else int(_LEAST_SHARE * counts.max()))
        if count < needed:
            reasons[str(name)] = f"has {count} readings on the clock to fit, and needs {needed}"
        elif np.nanmin(values) == np.nanmax(values):
            reasons[str(name)] = f"always reads {np.nanmin(values):g}"
    return reasons
