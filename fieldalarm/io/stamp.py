"""The time of a single row, where there is no column to go by."""

import datetime
import functools
import math
import re

import numpy as np
import pandas as pd

from fieldalarm.io.date_formats import fields_of, in_format, put_together
from fieldalarm.io.numbers import count
from fieldalarm.io.time_columns import from_count
from fieldalarm.io.time_zones import zone_meant


@functools.lru_cache(maxsize=64)
def read_stamp(
    cells: tuple[str, ...], dayfirst: bool | None, zone: datetime.tzinfo
) -> tuple[datetime.datetime, bool | None]:
    """Return the time in a row's cells of date and clock, and whether the day comes first, if that is known.

    A date alone is that of a daily mean, which no zone moves.

    >>> time, dayfirst = read_stamp(("31/01/2024", "24:00"), None, datetime.UTC)
    >>> time.isoformat(), dayfirst
    ('2024-02-01T00:00:00+00:00', True)
    """
    text, fields = " ".join(cells), _fields(cells)
    if not math.isnan(lead := fields["lead"]):
        following = fields["next"]
        dayfirst = lead > 12 if dayfirst is None and max(lead, following) > 12 else dayfirst
        if dayfirst is None and lead != following and not fields["dotted"]:
            raise ValueError(f"{text!r} may be day first or month first; write it as 2021-01-31T06:00")
        fields["day"], fields["month"] = (following, lead) if dayfirst is False else (lead, following)
    wall, offset = put_together(fields).item(), fields["offset"]
    if math.isinf(offset) and (meant := zone_meant(re.findall("[A-Za-z]*(?=\\W*$)", text)[0], zone)):
        offset = meant.utcoffset(None).total_seconds()
    if not isinstance(wall, datetime.datetime) or math.isinf(offset):
        raise ValueError(f"{text!r:.40} is no time, such as 2021-01-31T06:00:00Z")
    if not math.isnan(offset):
        zone = datetime.timezone(datetime.timedelta(seconds=offset))
    return wall.replace(tzinfo=datetime.UTC if math.isnan(fields["hour"]) else zone), dayfirst


def in_iso_form(cells: tuple[str, ...], date_format: str) -> tuple[str, ...]:
    """Return a row's cells of date and clock with those in a stated format rewritten for `read_stamp`.

    >>> in_iso_form(("24/01/31", "13:00"), "%y/%m/%d")
    ('2024-01-31', '13:00')
    """
    for length in range(len(cells), 0, -1):
        if not np.isnat(time := in_format(pd.Series([" ".join(cells[:length])]), date_format)[0]):
            text = str(time) + "Z" * bool(re.search("%[zZ]", date_format))
            return text if re.search("%[HIX]", date_format) else text[:10], *cells[length:]
    raise ValueError(f"{' '.join(cells)!r:.40} is no time in the format {date_format!r}")


def _fields(cells: tuple[str, ...]) -> dict[str, float]:
    date, *clock = cells
    if len(cells) > 2 and len(date) <= 4 and "".join(cells[:3]).isdecimal():
        fields = fields_of("") | dict(zip(("year", "month", "day"), map(float, cells), strict=False))
        clock = clock[2:]
    elif (number := count(date)) and (counted := from_count(np.array([number]), [], "", [])):
        fields = fields_of(str(counted.wall[0])[: 10 if counted.dates_only else None])
        fields["offset"] = counted.offset[0]
    else:
        fields = fields_of(date)
    if clock and not fields["hour"] > 0:
        hours = fields_of(":".join(cell.zfill(2) for cell in clock), clock=True)
        fields |= {name: value for name, value in hours.items() if not math.isnan(value)} or {"hour": -1}
    return fields
