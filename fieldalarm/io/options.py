"""The options that settle what a file leaves open."""

import codecs
import datetime
import re
from dataclasses import dataclass, fields

import numpy as np
import pandas as pd

from fieldalarm.core.errors import InputError
from fieldalarm.core.times import Instant
from fieldalarm.io.time_zones import find_zone

#: The names that the option `format` takes: kinds of file, formats with a reader, and agencies' tables.
FORMATS = (
    *("table", "netcdf", "excel", "parquet"),
    *("usgs-rdb", "usgs-json", "noaa-json", "zrxp", "toa5", "smhi"),
    *("noaa-csv", "uhslc", "gesla", "bodc", "dfo", "openaq", "eea", "epa", "uk-air"),
)
#: What the option `separator` takes, and the character that each stands for.
SEPARATORS = {"tab": "\t", "space": " ", **{mark: mark for mark in ",;|\t "}}

_CHOICES = {
    "decimal": (".", ","),
    "duplicates": ("first", "last", "mean", "drop"),
    "format": FORMATS,
    "separator": tuple(SEPARATORS),
}


@dataclass(frozen=True)
class Options:
    """The checked options of `read`, which documents them."""

    variable: str | None = None
    timezone: str | None = None
    units: str | None = None
    dayfirst: bool | None = None
    decimal: str | None = None
    encoding: str | None = None
    missing: str | None = None
    good_flags: str | None = None
    duplicates: str | None = None
    time_column: str | None = None
    site_column: str | None = None
    value_column: str | None = None
    flag_column: str | None = None
    where: str | None = None
    date_format: str | None = None
    separator: str | None = None
    header_line: int | None = None
    sheet: str | None = None
    format: str | None = None

    def __post_init__(self) -> None:
        for field in fields(Options):
            name, value = field.name, getattr(self, field.name)
            if value is None:
                continue
            if name == "dayfirst":
                if not isinstance(value, bool):
                    raise InputError(f"The option dayfirst must be true or false, not {value!r}.")
            elif name == "header_line":
                if not isinstance(value, int) or isinstance(value, bool) or value < 0:
                    raise InputError(f"The option header_line must be a line's number, or 0, not {value!r}.")
            elif not isinstance(value, str) or not (value.strip() or name in _CHOICES):
                raise InputError(f"The option {name} must be text in quotes, not {value!r}.")
            elif name == "format" and value not in FORMATS:
                raise InputError(
                    f"The option format must be one of {', '.join(FORMATS)}, not {value!r:.60}. "
                    "Any other CSV is a table."
                )
            elif name in _CHOICES and value not in _CHOICES[name]:
                choices = " or ".join(map(repr, _CHOICES[name]))
                raise InputError(f"The option {name} must be {choices}, not {value!r}.")
        if self.timezone and find_zone(self.timezone) is None:
            raise InputError(
                f"The time zone {self.timezone!r} is not known. Give a place such as 'Europe/London', "
                "or an offset such as 'UTC+8' for a clock without summer time."
            )
        check_encoding(self.encoding)
        conditions(self.where)
        if self.date_format:
            _check_date_format(self.date_format)


def _check_date_format(date_format: str) -> None:
    """Refuse a format in which a date does not come back as it was written."""
    example = datetime.datetime(2024, 11, 23, tzinfo=datetime.UTC)
    try:
        if pd.to_datetime(example.strftime(date_format), format=date_format).date() == example.date():
            return
    except (ValueError, re.error):
        pass
    raise InputError(
        f"The option date_format must give the year, the month and the day in the codes of strftime, as "
        f"'%d/%m/%y %H:%M' does. {date_format!r:.60} does not."
    )


def conditions(where: str | None) -> dict[str, set[str]]:
    """The columns that the option `where` names, each with the cells that it keeps.

    >>> conditions("POC = 1; Sample Duration = 24 HOUR")
    {'POC': {'1'}, 'Sample Duration': {'24 HOUR'}}
    """
    found: dict[str, set[str]] = {}
    for condition in where.strip("; ").split(";") if where else []:
        column, sign, cell = (part.strip() for part in condition.partition("="))
        if not (column and sign):
            raise InputError(f"The option where must be like 'POC = 1; Method = 170', not {where!r:.60}.")
        found.setdefault(column, set()).add(cell)
    return found


def check_encoding(encoding: str | None) -> None:
    """Refuse an encoding that Python cannot decode text with."""
    try:
        if encoding is not None:
            "".encode(codecs.lookup(encoding).name)
    except (LookupError, TypeError, ValueError):
        raise InputError(f"The encoding {encoding!r} is not known. Try 'utf-8', 'cp1251' or 'gbk'.") from None


def items_of(option: str | None) -> set[str]:
    """The items of an option that holds several.

    >>> sorted(items_of("1, 2;Good"))
    ['1', '2', 'good']
    """
    if option is None:
        return set()
    return {item.strip().casefold() for item in re.split("[,;]", option)}


def period(start: Instant | None, end: Instant | None) -> tuple[np.datetime64, np.datetime64]:
    """The half-open period to read, in UTC."""
    first, last = _moment(start, "start", "0001"), _moment(end, "end", "9999")
    if first >= last:
        raise InputError(f"The start ({start}) must come before the end ({end}).")
    return first, last


def _moment(value: Instant | None, name: str, default: str) -> np.datetime64:
    if value is None:
        return np.datetime64(default, "s")
    try:
        year_first = isinstance(value, str) and re.match(r"\s*\d{4}", value)
        if year_first or isinstance(value, datetime.date | np.datetime64):
            return pd.Timestamp(value).ceil("s").as_unit("s").to_datetime64()
    except (ValueError, OverflowError, AttributeError):
        pass
    raise InputError(f"The {name} must be a date such as 2021-01-31 or 2021-01-31T12:00, not {value!r}.")
