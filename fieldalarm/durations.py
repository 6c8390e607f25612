"""Leads, delays and steps, given as numbers or as spans of time."""

import datetime
import re

import numpy as np
from numpy.typing import ArrayLike

from fieldalarm.arrays import Integers, Times
from fieldalarm.checks import finite, listed, positive
from fieldalarm.errors import InputError

Duration = float | str | datetime.timedelta | np.timedelta64

HOUR = np.timedelta64(3600, "s")
HOURS_A_YEAR = 8766.0

_HOURS = {
    **dict.fromkeys(["s", "sec", "secs", "second", "seconds"], 1 / 3600),
    **dict.fromkeys(["m", "min", "mins", "minute", "minutes"], 1 / 60),
    **dict.fromkeys(["h", "hr", "hrs", "hour", "hours"], 1.0),
    **dict.fromkeys(["d", "day", "days"], 24.0),
    **dict.fromkeys(["w", "week", "weeks"], 168.0),
}
_TERM = r"(\d+\.?\d*|\.\d+)\s*([a-z]+)\s*"


def duration(value: Duration, what: str) -> float:
    """A number stays as it is, in the model's unit of time. A span of time becomes hours.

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
