"""Numbers, times and lists, as they are written for a reader."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from fieldalarm.core.estimate import Estimate
from fieldalarm.core.sites import Site


def number(value: float, digits: int = 3) -> str:
    """Return a few significant digits, with no exponent in the usual range."""
    return "–" if math.isnan(value) else f"{float(f'{value:.{digits}g}'):,g}"


def rough(value: float) -> str:
    """Return two significant digits."""
    return number(value, 2)


def amount(value: float, units: str) -> str:
    """Return a reading with its unit. A stage of 104.27 m keeps its centimetres.

    >>> amount(3.6412, "m"), amount(104.271, "m"), amount(737.2, "µg/m³"), amount(1234.5, "")
    ('3.64 m', '104.27 m', '737 µg/m³', '1,234')
    """
    digits = f"{value:,.2f}" if units == "m" else f"{value:,.0f}" if abs(value) >= 100 else number(value)
    return "–" if math.isnan(value) else f"{digits} {units}".rstrip()


def percent(value: float) -> str:
    """Return a share, to two digits."""
    if 0.995 <= value < 1:  # rounding must not promise all
        return f"{math.floor(1000 * value) / 10}%"
    return "–" if math.isnan(value) else f"{number(100 * value, 2)}%"


def interval(estimate: Estimate, spell: Callable[[float], str] = percent, signed: bool = False) -> str:
    """Return a 95% interval, or nothing where it has no width. Unless the figure is `signed`, it stops at zero."""
    low, high = estimate.interval
    ends = spell(low if signed else max(low, 0)), spell(high)
    return "" if math.isnan(estimate) or ends[0] == ends[1] else " to ".join(ends)


def with_interval(estimate: Estimate, spell: Callable[[float], str] = percent, signed: bool = False) -> str:
    """Return a figure and its 95% interval."""
    ends = interval(estimate, spell, signed)
    return f"{spell(estimate)} ({ends})" if ends else spell(estimate)


def moment(time: Any) -> str:
    """Return a date to the minute, or a number."""
    dated = isinstance(time, np.datetime64 | pd.Timestamp)
    return f"{pd.Timestamp(time):%Y-%m-%d %H:%M}" if dated else f"{time:.6g}"


def day(time: Any) -> str:
    """Return a date as it is written in a sentence."""
    return f"{pd.Timestamp(time).day} {pd.Timestamp(time):%B %Y}"


def span(length: float, in_hours: bool) -> str:
    """Return a length of time."""
    if math.isnan(length):
        return "–"
    if in_hours and length > 72:
        return f"{number(length / 24)} days"
    return f"{number(length)} {'hour' if in_hours else 'time unit'}{'' if length == 1 else 's'}"


def step(length: pd.Timedelta) -> str:
    """Return the time between readings."""
    minutes = math.nan if pd.isna(length) else length / pd.Timedelta(minutes=1)
    return f"{number(minutes, 4)} min" if minutes < 60 else span(minutes / 60, in_hours=True)


def counted(count: int, noun: str) -> str:
    """Return a count with its noun."""
    return f"{count:,} {noun}{'s' * (count != 1)}"


def listing(items: Sequence[str], most: int = 4, comma: str = ", ") -> str:
    """Join the first few items, and count the rest.

    >>> listing(["a", "b", "c"]), listing(list("abcdefg"), most=2)
    ('a, b and c', 'a, b and 5 more')
    """
    shown = [*items[:most], f"{len(items) - most:,} more"] if len(items) > most + 1 else list(items)
    last = " and " if comma == ", " or len(shown) < len(items) else comma
    return last.join(filter(None, [comma.join(shown[:-1]), *shown[-1:]]))


def capitalised(text: str) -> str:
    """Return text with a capital first letter, and the rest as it is."""
    return text[:1].upper() + text[1:]


def place(site: Site) -> str:
    """Return a site's name and position."""
    if site.lon is not None and site.lat is not None:
        east = (site.lon + 180) % 360 - 180
        return f"{site.name} ({abs(site.lat):.3f}°{'NS'[site.lat < 0]}, {abs(east):.3f}°{'EW'[east < 0]})"
    return f"{site.name} ({site.x:.3g}, {site.y:.3g})" if site.placed else site.name
