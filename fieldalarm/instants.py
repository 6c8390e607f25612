"""Points in time. Inside the package they are UTC, with no zone attached."""

import datetime
import numbers
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from fieldalarm.arrays import Floats, Times
from fieldalarm.checks import finite, on_one_line
from fieldalarm.durations import HOUR
from fieldalarm.errors import InputError

Instant = str | datetime.date | np.datetime64
Instants = Instant | Iterable[Instant]

EPOCH = np.datetime64("2000-01-01", "s")


def as_times(value: Instants, what: str) -> Times:
    """One or more dates as an array. Text must be ISO 8601, and a time with no zone is UTC.

    >>> as_times("2021-01-01T01:00+01:00", "time")
    array(['2021-01-01T00:00:00'], dtype='datetime64[s]')
    """
    if isinstance(value, datetime.datetime) and value is not pd.NaT:  # the live path, which must be quick
        return np.array(
            [value.replace(tzinfo=None) - (value.utcoffset() or datetime.timedelta())], "datetime64[s]"
        )
    if type(value) is datetime.date:  # older pandas holds only the years 1678 to 2261
        return np.array([value], "datetime64[s]")
    try:
        times = np.ravel(np.asarray(value))
        if times.dtype.kind != "M":
            if times.dtype.kind not in "OU" or any(isinstance(item, numbers.Number) for item in times):
                raise TypeError
            times = pd.to_datetime(times.tolist(), utc=True, format="ISO8601").tz_localize(None).to_numpy()
    except (TypeError, ValueError):
        times = np.empty(0, dtype="datetime64[s]")
    if not times.size or np.isnat(times).any():
        shown = on_one_line(value)
        raise InputError(f"{what} must be a date such as 2021-01-01 or 2021-01-01T06:00:00, not {shown:.60}.")
    return times.astype("datetime64[s]")


def as_moment(value: Any, axis: np.ndarray, what: str) -> np.datetime64 | float:
    """One time of the same kind as a time axis: a date if that holds dates, and otherwise a number."""
    return as_times(value, what)[0] if axis.dtype.kind == "M" else finite(value, what)


def hours_of(times: Times) -> Floats:
    """Hours since the epoch, from which tides, cycles and simulations count."""
    return (times - EPOCH) / HOUR


def spelled(times: Times | np.datetime64) -> np.ndarray:
    """ISO 8601 text, such as 2021-01-01T06:00:00Z."""
    return np.datetime_as_string(times, unit="s", timezone="UTC")
