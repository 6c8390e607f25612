"""Durations and points in time. Inside the package, dates are in UTC with no zone attached."""

import datetime
import numbers
import re
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from fieldalarm.core.arrays import Floats, Integers, Times
from fieldalarm.core.checks import finite, listed, on_one_line, positive
from fieldalarm.core.errors import DataError, InputError

Duration = float | str | datetime.timedelta | np.timedelta64
Instant = str | datetime.date | np.datetime64
Instants = Instant | Iterable[Instant]

EPOCH = np.datetime64("2000-01-01", "s")
HOUR = np.timedelta64(3600, "s")
HOURS_A_YEAR = 8766.0

_HOURS = {
    **dict.fromkeys(["s", "sec", "secs", "second", "seconds"], 1 / 3600),
    **dict.fromkeys(["m", "min", "mins", "minute", "minutes"], 1 / 60),
    **dict.fromkeys(["h", "hr", "hrs", "hour", "hours"], 1.0),
    **dict.fromkeys(["d", "day", "days"], 24.0),
    **dict.fromkeys(["w", "week", "weeks"], 168.0),
}
_NUMBER = r"\d+\.?\d*|\.\d+"
_TERM = rf"({_NUMBER})\s*([a-z]+)\s*"


def duration(value: Duration, what: str) -> float:
    """Convert text or a timedelta to hours. A number is already in the model's unit of time, and is kept.

    >>> duration("1h 30min", "lead"), duration(0.5, "lead")
    (1.5, 0.5)
    """
    if isinstance(value, datetime.timedelta | np.timedelta64):
        if np.datetime_data(np.timedelta64(value).dtype)[0] in "YM":
            raise InputError(f"{what} is in months or years, whose lengths vary. Give it in days.")
        return finite(np.timedelta64(value) / HOUR, what)
    if not isinstance(value, str):
        return finite(value, what)
    match = re.fullmatch(rf"(-?)\s*((?:{_TERM})+)", value.strip().lower())
    terms = re.findall(_TERM, match[2]) if match else []
    if not match or any(unit not in _HOURS for _, unit in terms):
        raise InputError(f'{what} is {value!r}, which is no span of time. Write it like "6h" or "30min".')
    return (-1 if match[1] else 1) * sum(float(number) * _HOURS[unit] for number, unit in terms)


def durations(values: object, what: str) -> list[float]:
    """As `duration`, for one or several."""
    if not (spans := listed(np.ravel(values) if hasattr(values, "dtype") else values)):  # type: ignore[call-overload]
        raise InputError(f"{what} is needed, and the list is empty.")
    return [duration(span, what) for span in spans]


def positive_duration(value: Duration, what: str) -> float:
    """As `duration`, for spans that must be above zero."""
    return positive(duration(value, what), what)


def lead_times(value: Duration, what: str = "lead") -> tuple[float | None, float]:
    """Return the two ends of a span such as "6h to 12h", or None and the lead where that is a single one.

    >>> lead_times("6h to 12h"), lead_times("1 to 2 days"), lead_times("0.5 to 2"), lead_times("6h")
    ((6.0, 12.0), (24.0, 48.0), (0.5, 2.0), (None, 6.0))
    """
    ends = (
        re.split(r"\s+to\s+|(?<=\w)\s*[-–]\s*(?=[\d.])", value.strip().lower())
        if isinstance(value, str)
        else []
    )
    if len(ends) != 2:
        if isinstance(value, tuple | list):
            raise InputError(
                f'{what} must be one lead, or a span in quotes such as "6h to 12h", not {value!r}.'
            )
        return None, positive_duration(value, what)
    first, last = ends
    if re.fullmatch(_NUMBER, first) and (term := re.fullmatch(_TERM, last)):
        first += term[2]
    earliest, latest = (
        float(end) if re.fullmatch(_NUMBER, end) else duration(end, what) for end in (first, last)
    )
    if bool(re.fullmatch(_NUMBER, first)) != bool(re.fullmatch(_NUMBER, last)):
        raise InputError(f'{what} is {value!r}. Give both of its ends a unit, as in "6h to 12h".')
    if not 0 < earliest <= latest:
        raise InputError(
            f'{what} is {value!r}. A span runs from the least notice, which is above zero, to the longest: "6h to 12h".'
        )
    return earliest, finite(latest, what)


def whole_steps(spans: ArrayLike, step: float, what: str) -> Integers:
    """How many steps each span is, or an error if one falls between two steps."""
    steps = np.asarray(spans, dtype=float) / step
    between = np.abs(steps - np.rint(steps)) > 1e-6 * np.maximum(np.abs(steps), 1e-3)
    if between.any():
        count = abs(steps[between].flat[0])
        raise InputError(f"{what} is {count:g} steps, so no multiple of the step. Change one so that it is.")
    return np.rint(steps).astype(np.intp)


def later(times: Times, hours: ArrayLike) -> Times:
    """The times some hours later, to the second."""
    return times + np.rint(np.asarray(hours) * 3600).astype("timedelta64[s]")


def as_times(value: Instants, what: str) -> Times:
    """One or more dates as an array. Text must be ISO 8601, and a time with no zone is UTC.

    >>> as_times("2021-01-01T01:00+01:00", "time")
    array(['2021-01-01T00:00:00'], dtype='datetime64[s]')
    """
    if isinstance(value, datetime.datetime) and value is not pd.NaT:  # the live path, which must be quick
        offset = value.utcoffset() or datetime.timedelta()
        return np.array([value.replace(tzinfo=None) - offset], "datetime64[s]")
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


def unix_hours(times: Times) -> Floats:
    """Hours since 1970, from which the ticks of a time grid count."""
    return (times - np.datetime64(0, "s")) / HOUR


def spelled(times: Times | np.datetime64) -> np.ndarray:
    """Format times as ISO 8601 text, such as 2021-01-01T06:00:00Z."""
    return np.datetime_as_string(times, unit="s", timezone="UTC")


def rows_between(time: np.ndarray, start: float | Instant | None, end: float | Instant | None) -> range:
    """Return the rows of a time axis from `start` until before `end`."""

    def row(moment: Any, what: str) -> int:
        return int((time < as_moment(moment, time, what)).sum())

    period = range(0 if start is None else row(start, "start"), len(time) if end is None else row(end, "end"))
    if not period:
        first, last = spelled(time[[0, -1]]) if time.dtype.kind == "M" else time[[0, -1]]
        raise DataError(
            f"There is no data between start and end: it runs from {first} to {last}. Choose times within that."
        )
    return period
