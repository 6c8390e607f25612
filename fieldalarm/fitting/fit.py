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
from fieldalarm.fitting.neighbours import LARGE, neighbours_of
from fieldalarm.fitting.scales import choose_scale
from fieldalarm.forecasting.fitted_model import FittedModel
from fieldalarm.io.records import as_record, sites_of
from fieldalarm.models import Model
from fieldalarm.preprocessing.covariates import parts_of, rain_among, role_of
from fieldalarm.preprocessing.normal_scores import Scale
from fieldalarm.preprocessing.stations import Quantity, anomalies_of, fit_preprocessor, on_scale
from fieldalarm.preprocessing.time_grid import TimeGrid, on_grid, usual_ages, waits_of

Kind = Literal["stations", "field"]

FEWEST_READINGS = 200
FEWEST_GAUGES_FOR_A_FIELD = 3

_MOST_MODELLED = 6  # series of covariates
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
    targets: Iterable[str] = (),
    scale: Scale | None = None,
) -> FittedModel:
    """Fit a Gaussian model to a network's record, leaving out broken gauges.

    Parameters
    ----------
    record
        Readings (time, site), as `read` gives them.
    quantity
        ``"sea level"`` removes the tide. ``"concentration"`` and ``"other"``, which suits rivers, remove the daily
        and yearly cycles. A concentration, or any other skewed series, is first taken to the `scale`.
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
        Series of other quantities that the ``"stations"`` model may use, named as in ``"Dongsi:wind speed"``. Up to
        six join the autoregression, and all serve an alarm once it is calibrated.
    targets
        The stations that will be warned for. Of a network of more than 20, only those that tell most about them
        are then fitted.
    scale
        ``"raw"``, ``"square root"`` or ``"normal scores"``. The default is whichever best foretells high readings on
        held-back parts of the fitting record.

    Returns
    -------
    FittedModel
        Its ``sensors`` are what an alarm may read, and its ``notices`` say what was set aside or chosen. The
        autoregression is fitted by the Yule-Walker equations (Lütkepohl 2005), through gaps by stochastic EM.

    Examples
    --------
    >>> import fieldalarm as fa
    >>> river = fa.StateSpace([[0.9]], [[0.19]], {"weir": [1]}, step=1)
    >>> record = fa.simulate(river, sites=["weir"], time=np.arange("2024-01", "2024-07", dtype="M8[h]"), seed=1)
    >>> fa.fit(record, quantity="other")
    <FittedModel of 1 series every 1 h: <autoregression of order 1 over 1 series>>
    """
    one_of(quantity, "quantity", get_args(Quantity))
    one_of(kind, "kind", get_args(Kind))
    if scale is not None:
        one_of(scale, "scale", ["raw"] if quantity == "sea level" else get_args(Scale))
    record = _before(as_record(record), until)
    sites = sites_of(record)
    unmonitored, covariates, targets = (
        _known_names(each, sites) for each in (unmonitored, covariates, targets)
    )
    if covariates and kind == "field":
        raise InputError('Only kind "stations" can use covariates. Change the kind, or leave them out.')
    hours = _step(record.drop_sel(site=covariates) if len(covariates) < len(sites) else record, step)
    grid = TimeGrid(hours, usual_ages(record, hours), waits_of(record))
    readings = on_grid(record, hours, grid.ages, rain_among(covariates))
    if until is not None:  # the last reading may stand for a later tick
        readings = readings.isel(time=readings["time"].values < as_times(until, "until")[0])

    reasons = _reasons_to_set_aside(readings, exempt=unmonitored)
    if kind == "field":
        reasons = {name: "has no position" for name, site in sites.items() if not site.placed} | reasons
    notices = tuple(f"{name} was set aside: it {reason}." for name, reason in reasons.items())
    gauges = [name for name in sites if name not in {*reasons, *unmonitored, *covariates}]
    _check_enough_gauges(len(gauges), kind, reasons, notices)
    neighbours, spare = _neighbours(readings.sel(site=gauges), targets, quantity)
    if spare:
        used = len(gauges) - len(spare)
        notices += (f"Of {len(gauges)} stations, the {used} that tell most about the targets are used.",)
    gauges = [name for name in gauges if name not in spare]
    covariates = [name for name in covariates if name not in reasons and parts_of(name)[0] not in spare]
    names = [name for name in sites if name in {*gauges, *covariates, *unmonitored} - reasons.keys()]
    series = [name for name in names if name in {*gauges, *_modelled(covariates)}]

    grid = grid._replace(ages={name: grid.ages[name] for name in names})
    preprocessor = fit_preprocessor(readings.sel(site=names), quantity, sites, grid, gauges, covariates)
    sound = preprocessor.prepare(readings)["value"].sel(site=series)
    if scale is None and kind == "stations" and preprocessor.scale != "raw":
        # A field keeps normal scores, on which its stations are most alike.
        usual: Scale = "square root" if quantity == "other" else "normal scores"
        scale = choose_scale(sound.sel(site=gauges).values, sound.drop_sel(site=gauges).values, usual)
    preprocessor = on_scale(preprocessor, scale or preprocessor.scale, sound)
    anomalies = anomalies_of(preprocessor, series, sound["time"].values, sound.values)
    model, delays = _fit_anomalies(anomalies, [sites[name] for name in series], hours, kind, quantity)
    sensors = tuple(Sensor(sites[name], delays=[delay * hours for delay in delays]) for name in series)
    notices += _notice_of_sampling(record.sel(site=gauges), hours)
    return FittedModel(
        model, tuple(sites[name] for name in names), sensors, hours, preprocessor, notices, neighbours
    )


def _neighbours(
    gauges: xr.DataArray, targets: list[str], quantity: Quantity
) -> tuple[dict[str, tuple[str, ...]], set[str]]:
    """Return the most telling neighbours of the targets in a large network, and the stations that none needs."""
    names = gauges["site"].values.tolist()
    if len(names) <= LARGE:
        return {}, set()
    neighbours = neighbours_of(
        gauges, [name for name in targets if name in names] or names, quantity == "sea level"
    )
    return neighbours, set(names).difference(*neighbours.values())


def _modelled(covariates: list[str]) -> list[str]:
    """Return the covariates that join the autoregression, as a few do. All of them serve a calibrated alarm."""
    linear = [name for name in covariates if role_of(parts_of(name)[1]) != "direction"]
    return linear if len(linear) <= _MOST_MODELLED else []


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
