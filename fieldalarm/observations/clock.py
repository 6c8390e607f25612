"""Readings that come at their own times, put on one clock without looking ahead."""

import warnings
from collections.abc import Mapping

import numpy as np
import xarray as xr

from fieldalarm.arrays import Floats, Times
from fieldalarm.errors import DataError, FieldAlarmWarning, InputError

MOST_CELLS = 10**8  # ticks times sites: 57 years of hours at 200 sites
_FEW_MISSED = 0.1  # of the ticks, which `usual_ages` itself may leave without a reading
_A_DECADE = 3.15e8  # seconds


def ticks(record: xr.DataArray, step: float) -> Times:
    """Whole multiples of `step` hours that cover the record."""
    seconds = round(step * 3600)
    if seconds < 1 or abs(seconds - step * 3600) > 1e-3:
        raise InputError(f"The step must be a whole number of seconds, not {step:g} hours.")
    stamps = _stamps(record)
    delays = np.broadcast_to(record.coords.get("known_after", 0.0), record.sizes["site"])
    first, last = (-(-int(end) // seconds) for end in (stamps[0] + delays.min(), stamps[-1] + delays.max()))
    if _has_stray_end(stamps) or (last - first) * record.sizes["site"] > MOST_CELLS:
        start, end = np.datetime_as_string(record["time"].values[[0, -1]], unit="D")
        raise DataError(
            f"The readings run from {start} to {end}, which is {last - first:,} steps. "
            "Mend a mistyped year, set start and end, or use a longer step."
        )
    return (np.arange(first, last + 1) * seconds).astype("datetime64[s]")


def _has_stray_end(stamps: np.ndarray) -> bool:
    """Whether the first or last time is years from the others, and much further than those span."""
    gaps = np.diff(stamps)
    return any(gap > max(_A_DECADE, 3 * (gaps.sum() - gap)) for gap in (*gaps[:1], *gaps[-1:]))


def waits(record: xr.DataArray) -> dict[str, float]:
    """The hours from a stamp until its reading is known, for the sites where that takes any, as a daily mean does."""
    seconds = record["known_after"].to_series() if "known_after" in record.coords else {}
    return {str(name): wait / 3600 for name, wait in seconds.items() if wait}


def usual_ages(record: xr.DataArray, step: float) -> dict[str, float]:
    """For each site, how old in hours its latest reading may be and still stand for a tick.

    A gauge that reads on the tick is held to that, since ten minutes of tide can outweigh the surge. One
    that always reads a little before it is allowed as much.
    """
    times, ages = ticks(record, step), {}
    for name in record["site"].values:
        age = _latest(record.sel(site=name), times)[1]
        age = age[age < step]
        usual = np.quantile(age, 0.9, method="lower") if age.size else 0.0
        ages[str(name)] = float(min(usual + min(step / 20, 1 / 60), step * (1 - 1e-9)))
    return ages


def on_clock(record: xr.DataArray, step: float, ages: Mapping[str, float]) -> xr.DataArray:
    """The latest reading of each site in `ages` at each tick, or NaN if it is older than that site's age."""
    times = ticks(record, step)
    values = np.full((len(times), len(ages)), np.nan)
    for column, (name, oldest) in enumerate(ages.items()):
        if name in record.indexes["site"]:
            value, age = _latest(record.sel(site=name), times)
            values[:, column] = np.where(age <= oldest, value, np.nan)
            if (missed := np.count_nonzero((age > oldest) & (age < step))) > _FEW_MISSED * len(times) + 24:
                message = f"At {missed:,} steps, {off_the_clock(name, oldest)}"
                warnings.warn(message, FieldAlarmWarning, stacklevel=2)
    coords = {"time": times.astype("datetime64[ns]"), "site": list(ages)}
    return xr.DataArray(values, coords=coords, dims=("time", "site"), name=record.name, attrs=record.attrs)


def off_the_clock(name: str, oldest: float) -> str:
    """What to say of a site that has readings, but none fresh enough for a tick."""
    return (
        f"{name} counts as missing, since it has no reading in the last {60 * oldest:.3g} min before the step. "
        "If its clock has changed, restamp the readings or fit again."
    )


def _latest(series: xr.DataArray, times: Times) -> tuple[Floats, Floats]:
    """The last reading that is known at each time, and the hours since it became known."""
    valid = np.isfinite(series.values)
    known = _stamps(series)[valid] + float(series.coords.get("known_after", 0.0))
    seconds = times.astype(np.int64)
    latest = np.searchsorted(known, seconds, side="right")
    age = (seconds - np.append(-np.inf, known)[latest]) / 3600
    return np.append(np.nan, series.values[valid])[latest], age


def _stamps(record: xr.DataArray) -> np.ndarray:
    return (record["time"].values + np.timedelta64(500, "ms")).astype("datetime64[s]").astype(np.int64)
