"""Readings that come at their own times, put on one regular grid without looking ahead.

A *tick* is a time of the grid, counted in steps since 1970. A reading stands for the first tick at which it is
known, if it is recent enough by then and no later reading stands for that tick too.
"""

import math
import warnings
from collections.abc import Collection, Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from fieldalarm.core.arrays import Flags, Floats
from fieldalarm.core.errors import DataError, FieldAlarmWarning, InputError

MOST_CELLS = 10**8  # ticks times sites: 57 years of hours at 200 sites
_FEW_MISSED = 0.1  # of the ticks, which `usual_ages` itself may leave without a reading
_ROUNDING = 1e-7  # of a step
_A_DECADE = 3.15e8  # seconds


class TimeGrid(NamedTuple):
    """A grid's `step`, and by site the greatest age of a reading and the wait until it is known, all in hours.

    The readings of a `summed` series, such as rain, are added up over each step.
    """

    step: float
    ages: Mapping[str, float]
    waits: Mapping[str, float]
    summed: Collection[str] = ()

    def place(self, site: str, hours: Any) -> tuple[Any, Any]:
        """Return the tick of a site's reading, or of each of several, and whether it is recent enough for that."""
        tick, age = next_tick(hours + self.waits.get(site, 0.0), self.step)
        return tick, (age <= self.ages[site] + 1e-9) | (site in self.summed)

    def longest_wait(self, sites: Iterable[str]) -> float:
        """Return the hours until these sites' readings of one time are all known."""
        return max((self.waits.get(site, 0.0) for site in sites), default=0.0) if self.waits else 0.0


def next_tick(hours: Any, step: float) -> tuple[Any, Any]:
    """Return the first tick at or after a time, or each of several, and the hours until it."""
    tick = -((_ROUNDING - hours / step) // 1)
    return tick, tick * step - hours


def _ticks(record: xr.DataArray, step: float) -> range:
    """Return the ticks that cover a record."""
    seconds = round(step * 3600)
    if seconds < 1 or abs(seconds - step * 3600) > 1e-3:
        raise InputError(f"The step must be a whole number of seconds, not {step:g} hours.")
    stamps = _stamps(record)
    delays = np.broadcast_to(record.coords.get("known_after", 0.0), record.sizes["site"])
    first, last = (
        -(-math.ceil(end) // seconds) for end in (stamps[0] + delays.min(), stamps[-1] + delays.max())
    )
    if _has_stray_end(stamps) or (last - first) * record.sizes["site"] > MOST_CELLS:
        start, end = np.datetime_as_string(record["time"].values[[0, -1]], unit="D")
        raise DataError(
            f"The readings run from {start} to {end}, which is {last - first:,} steps. "
            "Mend a mistyped year, set start and end, or use a longer step."
        )
    return range(first, last + 1)


def _has_stray_end(stamps: np.ndarray) -> bool:
    """Whether the first or last time is years from the others, and much further than those span."""
    gaps = np.diff(stamps)
    return any(gap > max(_A_DECADE, 3 * (gaps.sum() - gap)) for gap in (*gaps[:1], *gaps[-1:]))


def waits_of(record: xr.DataArray) -> dict[str, float]:
    """Return the hours from a stamp until its reading is known, for sites such as those with daily means."""
    seconds = record["known_after"].to_series() if "known_after" in record.coords else {}
    return {str(name): wait / 3600 for name, wait in seconds.items() if wait}


def usual_ages(record: xr.DataArray, step: float) -> dict[str, float]:
    """Return for each site how old, in hours, its latest reading may be and still stand for a tick.

    A gauge that reads on the tick is held to that, since ten minutes of tide can outweigh the surge. One
    that always reads a little before it is allowed as much.
    """
    _ticks(record, step)  # which checks the step and the period
    waits, ages = waits_of(record), {}
    for name in map(str, record["site"].values):
        ticks, age = next_tick(_valid(record, name)[0] + waits.get(name, 0.0), step)
        usual = np.quantile(age[_last_of_each(ticks)], 0.9, method="lower") if age.size else 0.0
        ages[name] = float(min(round(usual * 3600, 3) / 3600 + min(step / 20, 1 / 60), step * (1 - 1e-9)))
    return ages


def on_grid(
    record: xr.DataArray, step: float, ages: Mapping[str, float], summed: Collection[str] = ()
) -> xr.DataArray:
    """Return the reading that stands for each tick at each of the sites in `ages`, or NaN where none does."""
    grid, covered = TimeGrid(step, ages, waits_of(record), summed), _ticks(record, step)
    table = np.full((len(covered), len(ages)), np.nan)
    for column, name in enumerate(ages):
        if name in record.indexes["site"]:
            hours, values = _valid(record, name)
            ticks, recent = grid.place(name, hours)
            latest = _last_of_each(ticks)
            if name in summed and values.size:
                values[latest] = np.add.reduceat(values, np.append(0, np.flatnonzero(latest)[:-1] + 1))
            table[ticks[latest & recent].astype(int) - covered.start, column] = values[latest & recent]
            if (missed := np.count_nonzero(latest & ~recent)) > _FEW_MISSED * len(covered) + 24:
                message = f"At {missed:,} steps, {too_old_message(name, ages[name])}"
                warnings.warn(message, FieldAlarmWarning, stacklevel=2)
    times = (np.arange(covered.start, covered.stop) * round(step * 3600)).astype("datetime64[s]")
    coords = {"time": times.astype("datetime64[ns]"), "site": list(ages)}
    return xr.DataArray(table, coords=coords, dims=("time", "site"), name=record.name, attrs=record.attrs)


def too_old_message(name: str, oldest: float) -> str:
    """Explain that a site has readings, but none that is recent enough for a tick."""
    return (
        f"{name} counts as missing, since it has no reading in the last {60 * oldest:.3g} min before the step. "
        "If its clock has changed, restamp the readings or fit again."
    )


def _valid(record: xr.DataArray, site: str) -> tuple[Floats, Floats]:
    """Return the hours since 1970 and the values of a site's readings."""
    values = record.sel(site=site).values
    return _stamps(record)[np.isfinite(values)] / 3600, values[np.isfinite(values)]


def _last_of_each(ticks: Floats) -> Flags:
    return np.diff(ticks, append=np.inf) > 0


def _stamps(record: xr.DataArray) -> np.ndarray:
    return (record["time"].values + np.timedelta64(500, "ms")).astype("datetime64[s]").astype(np.int64)
