"""The kinds of value that a study's keys take. Each check returns the value, or says what is wrong."""

import os
import re
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from fieldalarm.core.checks import pair, share, suggestion, whole
from fieldalarm.core.errors import InputError
from fieldalarm.core.times import Duration, as_times, lead_times
from fieldalarm.forecasting.daily import NAMED_DAYS, days_ahead

Check = Callable[[Any, str], Any]


def text(value: Any, what: str) -> str:
    """Text, less stray spaces."""
    if not isinstance(value, str) or not value.strip():
        raise InputError(f"{what} must be text in quotes, not {value!r}.")
    return value.strip()


def name(value: Any, what: str) -> str:
    """A site's name, which may be a number."""
    return str(value) if type(value) is int else text(value, what)


def path(value: Any, what: str) -> str:
    """A path, with the slashes that work everywhere."""
    if re.search(r"[\x00-\x1f]", text(value, what)):
        raise InputError(f"{what} holds a backslash that was read as an escape. Write the path with /.")
    return os.path.expanduser(value.strip().replace("\\", "/"))  # noqa: PTH111 (pathlib's fails on "~a.csv")


def fraction(value: Any, what: str) -> float:
    """A share, which may be written as a percentage in quotes."""
    percent = re.fullmatch(r"\s*(\d+\.?\d*|\.\d+)\s*%\s*", value) if isinstance(value, str) else None
    return share(float(percent[1]) / 100 if percent else value, what)


def date(value: Any, what: str) -> np.datetime64:
    """One date, in UTC."""
    if isinstance(value, list | dict):
        raise InputError(f"{what} must be one date, such as 2021-01-01.")
    if not np.datetime64("1678") <= (time := as_times(value, what)[0]) < np.datetime64("2262"):
        raise InputError(f"{what} must lie in the years 1678 to 2261, not {value}.")
    return time


class Lead(NamedTuple):
    """A lead as it is `given`, and its `length`, which for a span is its far end."""

    given: Duration
    length: float


def lead(value: Any, what: str) -> Lead:
    """A lead, a span, or the day that a daily warning is for."""
    if isinstance(value, str) and value.strip().lower() in NAMED_DAYS:
        return Lead(value.strip(), 24.0 * days_ahead(value))
    return Lead(value.strip() if isinstance(value, str) else value, lead_times(value, what)[1])


def choice(*allowed: str) -> Check:
    """One of some words, in any case."""

    def check(value: Any, what: str) -> str:
        word = re.sub(r"[\s_-]+", " ", text(value, what).lower())
        if word not in allowed:
            raise InputError(f"Unknown {what} {value!r}. {suggestion(word, allowed)}")
        return word

    return check


def several(check: Check) -> Check:
    """One value or a list of them."""

    def each(value: Any, what: str) -> list:
        if value == []:
            raise InputError(f"{what} is empty. List at least one.")
        return [check(item, what) for item in (value if isinstance(value, list) else [value])]

    return each


def count(least: int, most: float = np.inf) -> Check:
    """A whole number in a range."""
    return lambda value, what: whole(value, what, least, most)


def as_is(value: Any, what: str) -> Any:
    """Anything, for a value that is checked where it is used."""
    return value


def span(value: Any, what: str) -> tuple[float, float]:
    """The two ends of an axis. Longitudes may run across the date line."""
    first, last = pair(value, what)
    if first >= last and what != "lon":
        raise InputError(f"{what} must run from its lower end to its upper, not {value!r}.")
    return first, last + 360 * (last <= first)
