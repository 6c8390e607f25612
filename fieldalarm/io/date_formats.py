"""Dates and clock times in any usual spelling, taken apart into numbers.

With every digit turned into 0, a million stamps have only a few *shapes*. Each shape is matched
once, and the digits of all its stamps are then read from the places that the match gives.
"""

import functools
import re
import unicodedata
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from fieldalarm.io.time_zones import fixed_zone

#: What `take_apart` gives. `offset` is in seconds, infinite for a zone's name that is not known.
#: `lead` and `next` are the first two numbers of a date such as 01/02/2024.
FIELDS = ["year", "month", "day", "lead", "next", "dotted", "hour", "minute", "second", "offset"]

_MONTHS = (
    "jan|ene|gen|jän",
    "feb|fév|fev",
    "mar|mär|mrz|mrt|maa",
    "apr|avr|abr",
    "may|mai|mei|maj|mag",
    "jun|juin|giu",
    "jul|juil|lug",
    "aug|aoû|aou|ago",
    "sep|set",
    "oct|okt|ott|out",
    "nov",
    "dec|dez|déc|dic|des",
)
_NAME = rf"(?P<name>(?:{'|'.join(_MONTHS)})[^\W\d]*)\.?"
_DATES = (
    r"(?P<year>0000)[-/.年] ?(?P<month>00?)[-/.月] ?(?P<day>00?)(?!0)[日.]?",
    r"(?P<lead>00?)(?P<mark>[-/.]) ?(?P<next>00?)[-/.] ?(?P<year>0000|00)(?!0)",
    rf"(?P<day>00?)(?:st|nd|rd|th|\.)?[-/ ]?{_NAME},?[-/ ]?(?P<year>0000|00)(?!0)",
    rf"{_NAME}[-/ ](?P<day>00?)(?:st|nd|rd|th)?,?[-/ ](?P<year>0000)",
    rf"(?P<year>0000)[-/ ]{_NAME}[-/ ](?P<day>00?)",
    r"(?P<year>0000)(?P<month>00)(?P<day>00)",
)
_CLOCK = (
    r"(?P<hour>00?)(?:[:.h]?(?P<minute>00)(?:[:.]?(?P<second>00)(?:[.,](?P<tenth>0)0*)?)?)?"
    r"(?: ?(?P<half>[ap])\.?m\.?| ?uhr| ?h)?"
)
_ZONE = r" ?\(?(?P<zone>[a-z]{1,5})??(?: ?(?P<sign>[-+])(?P<hours>00?)(?::?(?P<minutes>00))?)?\)?"
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?"
_STAMPS = tuple(
    re.compile(rf"[ ']*{_WEEKDAY}{date}(?:(?:[t_:-]|,? +)?{_CLOCK}{_ZONE}|z)?[ ']*") for date in _DATES
)
_CLOCKS = (re.compile(f"[ ']*{_CLOCK}{_ZONE}[ ']*"),)
_LONGEST = 48


def is_date(cell: str) -> bool:
    """Whether a cell is written as a date, with or without a clock time. A bare number is not."""
    numeric = re.fullmatch(r"\d+([.,]\d*)?([eE][-+]\d+)?", cell)
    return len(cell) <= _LONGEST and not numeric and bool(_match(re.sub(r"\d", "0", cell), False))


def is_clock(cell: str) -> bool:
    """Whether a cell is written as a clock time, such as 7:30 or 7 PM."""
    clocklike = re.match(r"'?\d\d?(:\d\d| ?[ap]m)", cell, re.I)
    return bool(clocklike and _match(re.sub(r"\d", "0", cell), True))


def take_apart(cells: pd.Series, *, clock: bool = False) -> pd.DataFrame:
    """The `FIELDS` of each date, or of each `clock` time, with NaN for those that it lacks.

    >>> take_apart(pd.Series(["3 Feb 2024 1:05 PM +01:00"])).iloc[0].dropna().astype(int).to_dict()
    {'year': 2024, 'month': 2, 'day': 3, 'hour': 13, 'minute': 5, 'offset': 3600}
    """
    codes, distinct = pd.factorize(cells)
    texts = [text if text.isascii() else unicodedata.normalize("NFKC", text) for text in map(str, distinct)]
    letters = np.array([text if len(text) <= _LONGEST else "" for text in [*texts, "?"]])
    points = letters.view(np.uint32).reshape(len(letters), -1)
    zeroed = np.where((points >= ord("0")) & (points <= ord("9")), np.uint32(ord("0")), points)
    shapes = pd.Series(zeroed.view(letters.dtype).ravel(), dtype=object)
    fields = np.full((len(letters), len(FIELDS)), np.nan)
    for shape, rows in shapes.groupby(shapes).indices.items():
        if match := _match(shape, clock):
            for name, numbers in _read(match, points[rows]).items():
                fields[rows, FIELDS.index(name)] = numbers
    return pd.DataFrame(fields[codes], columns=FIELDS)


def fields_of(cell: str, *, clock: bool = False) -> dict[str, float]:
    """What `take_apart` gives for one cell."""
    cell = unicodedata.normalize("NFKC", cell)
    match = _match(re.sub("[0-9]", "0", cell), clock) if len(cell) <= _LONGEST else None
    found = _read(match, np.array([list(map(ord, cell))])) if match else {}
    return {name: float(np.ravel(found[name])[0]) if name in found else np.nan for name in FIELDS}


def put_together(fields: Mapping[str, Any]) -> np.ndarray:
    """The wall-clock time that each row of fields gives, or NaT if there is no such time."""
    year, month, day = (np.asarray(fields[name]) for name in ("year", "month", "day"))
    year = np.where(year < 100, year + np.where(year < 69, 2000, 1900), year)  # as POSIX reads two digits
    valid = (year >= 100) & (year < 10_000) & (month >= 1) & (month <= 12) & (day >= 1) & (day <= 31)
    months = np.where(valid, 12 * (year - 1970) + month - 1, np.nan).astype("M8[M]")
    dates = months + np.where(valid, day - 1, np.nan).astype("m8[D]")
    return dates + np.where(dates.astype("M8[M]") == months, seconds_of_day(fields), np.nan).astype("m8[s]")


def in_format(cells: pd.Series, date_format: str) -> np.ndarray:
    """The times that are written in a format of `strftime`, and NaT for other cells. 24:00 ends the day.

    >>> print(in_format(pd.Series(["24/031 24:00"]), "%y/%j %H:%M")[0])
    2024-02-01T00:00:00
    """

    def parsed(texts: pd.Series, form: str) -> np.ndarray:
        times = pd.DatetimeIndex(pd.to_datetime(texts, format=form, errors="coerce", utc=True))
        return times.tz_convert(None).round("s").to_numpy("M8[s]", copy=True)

    times = parsed(cells, date_format)
    if "%H" in date_format and (late := np.isnat(times)).any():
        times[late] = parsed(cells[late], date_format.replace("%H", "24")) + np.timedelta64(1, "D")
    return times


def seconds_of_day(fields: Mapping[str, Any]) -> np.ndarray:
    """The seconds since midnight, up to 24:00, or NaN if no clock shows such a time."""
    parts = np.array([fields[name] for name in ("hour", "minute", "second", "offset")], float)
    hour, minute, second, offset = parts = np.where(np.isnan(parts), 0, parts)
    valid = (parts[:3] >= 0).all(axis=0) & (hour <= 24) & (minute <= 59) & (second <= 60)
    valid &= (abs(offset) <= 14 * 3600) | np.isinf(offset)
    return np.where(valid, 3600 * hour + 60 * minute + second, np.nan)


@functools.lru_cache(maxsize=1024)
def _match(shape: str, clock: bool) -> re.Match[str] | None:
    lowered = "".join(" " if letter.isspace() else letter.lower()[0] for letter in shape)
    return next(filter(None, (form.fullmatch(lowered) for form in (_CLOCKS if clock else _STAMPS))), None)


def _read(match: re.Match[str], points: np.ndarray) -> dict[str, np.ndarray | float]:
    """The fields of all the stamps of one shape, given as rows of code points."""
    found = {name: text for name, text in match.groupdict().items() if text}

    def number(name: str) -> np.ndarray | float:
        if name not in found:
            return 0
        start, end = match.span(name)
        return (points[:, start:end].astype(int) - ord("0")) @ 10 ** np.arange(end - start)[::-1]

    fields = {name: number(name) for name in FIELDS if name in found}
    if "name" in found:
        fields["month"] = next(n for n, month in enumerate(_MONTHS, 1) if re.match(month, found["name"]))
    if found.get("year") == "0000":
        fields["year"] = np.where(number("year") < 100, np.nan, number("year"))
    if "mark" in found:
        fields["dotted"] = found["mark"] == "."
    if "tenth" in found:
        fields["second"] = number("second") + (number("tenth") >= 5)
    if "half" in found:
        fields["hour"] = np.where(
            number("hour") > 12, number("hour"), number("hour") % 12 + 12 * (found["half"] == "p")
        )
    if "sign" in found:
        fields["offset"] = int(f"{found['sign']}60") * (60 * number("hours") + number("minutes"))
    elif "zone" in found:
        zone = fixed_zone(found["zone"])
        fields["offset"] = zone.utcoffset(None).total_seconds() if zone else np.inf
    return fields
