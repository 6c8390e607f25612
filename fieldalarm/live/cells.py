"""Times and numbers in single cells. With no column to go by, what is ambiguous is refused."""

import datetime
import math
import re
import unicodedata
from typing import Any

import numpy as np
import pandas as pd

from fieldalarm.io.date_formats import is_date, put_together, take_apart

_NUMBER = re.compile(r"[<>≤≥]?=? ?([-+]?(?:\d+[.,]?\d*|[.,]\d+)(?:e[-+]?\d+)?)", re.I)
_FILL = re.compile(r"-9{3,}(\.9+)?|9{4,}(\.9+)?|-3276[78]|32767")


def number(cell: Any) -> float:
    """A cell's value. An empty cell or a word is NaN, and anything else with digits is a ValueError.

    >>> number("−1,5"), number("<5"), number("Calib")
    (-1.5, 5.0, nan)
    """
    text = unicodedata.normalize("NFKC", str(cell)).replace("−", "-").replace("–", "-").strip(" '")
    if match := _NUMBER.fullmatch(text):
        value = float(match[1].replace(",", "."))
        return value if math.isfinite(value) else math.nan
    if re.search(r"\d", text):
        raise ValueError(f"{cell!r:.40} is no number")
    return math.nan


def is_fill(value: float, unit: str) -> bool:
    """Whether a number stands for "no reading". A short row of nines can be a true level in a small unit.

    >>> is_fill(-99, "m"), is_fill(-99, "cm"), is_fill(-999, "mm"), is_fill(-9999, "mm")
    (True, False, False, True)
    """
    if value in (-99, -99.9, -99.99):
        return unit not in ("", "cm", "mm")
    return abs(value) > 1e19 or (
        bool(_FILL.fullmatch(f"{value:.9g}")) and (unit != "mm" or abs(value) > 1000)
    )


def moment(cell: Any, zone: datetime.tzinfo) -> datetime.datetime | float:
    """A time with its zone, or a number. A date alone is that of a daily mean, which no zone moves.

    >>> moment("31.01.2024 24:00", datetime.UTC).isoformat(), moment("2.5", datetime.UTC)
    ('2024-02-01T00:00:00+00:00', 2.5)
    """
    text = str(cell).strip(" '")
    if _NUMBER.fullmatch(text) and math.isfinite(value := number(text)):
        return value
    try:
        stamp = datetime.datetime.fromisoformat(text)
        timed = len(text) > 10
    except ValueError:
        stamp, timed = _spelled_otherwise(text)
    return stamp if stamp.tzinfo else stamp.replace(tzinfo=zone if timed else datetime.UTC)


def _spelled_otherwise(text: str) -> tuple[datetime.datetime, bool]:
    fields = take_apart(pd.Series([text if is_date(text) else ""]))
    if fields["lead"].notna()[0]:
        if not fields["dotted"][0]:
            raise ValueError(f"{text!r} may be day first or month first; write it as 2021-01-31T06:00")
        fields["day"], fields["month"] = fields["lead"], fields["next"]
    wall, offset = put_together(fields)[0], fields["offset"][0]
    if np.isnat(wall) or math.isinf(offset):
        raise ValueError(f"{text!r:.40} is no time, such as 2021-01-31T06:00:00Z")
    zone = None if math.isnan(offset) else datetime.timezone(datetime.timedelta(seconds=offset))
    return pd.Timestamp(wall).to_pydatetime().replace(tzinfo=zone), bool(fields["hour"].notna()[0])
