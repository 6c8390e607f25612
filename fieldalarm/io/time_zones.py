"""Time zones: finding one from its name, and turning its wall clock into UTC."""

import datetime
import functools
import re
import zoneinfo

import numpy as np
import pandas as pd

#: Hours east of Greenwich. Abbreviations with two common meanings (CST, IST, AST) are left out.
ABBREVIATIONS = {
    **dict.fromkeys(["Z", "UT", "UTC", "GMT", "WET"], 0),
    **dict.fromkeys(["CET", "MEZ", "BST", "WEST"], 1),
    **dict.fromkeys(["CEST", "MESZ", "EET"], 2),
    **{"EEST": 3, "HKT": 8, "SGT": 8, "AWST": 8, "JST": 9, "KST": 9, "AEST": 10, "AEDT": 11},
    **{"NZST": 12, "NZDT": 13, "EDT": -4, "EST": -5, "CDT": -5, "MDT": -6, "MST": -7, "PDT": -7},
    **{"PST": -8, "AKDT": -8, "AKST": -9, "HST": -10},
}

_OFFSET = re.compile(r"(?:UTC|GMT)?\s*([+-]?)\s*(\d\d?(?:\.\d+)?)(?::?([0-5]\d))?(?::00)?\s*H?")


def fixed_zone(name: str) -> datetime.timezone | None:
    """The zone that an offset or an abbreviation stands for.

    >>> print(fixed_zone("GMT+5:30"), fixed_zone("-0800"), fixed_zone("cest"), fixed_zone("local"))
    UTC+05:30 UTC-08:00 UTC+02:00 None
    """
    name = name.strip().upper().replace("−", "-")
    if name in ABBREVIATIONS:
        return datetime.timezone(datetime.timedelta(hours=ABBREVIATIONS[name]))
    if (match := _OFFSET.fullmatch(name)) and float(match[2]) <= 14:
        offset = datetime.timedelta(minutes=round(60 * float(match[2])) + int(match[3] or 0))
        return datetime.timezone(-offset if match[1] == "-" else offset)
    return None


def zone_meant(name: str, place: datetime.tzinfo | None) -> datetime.timezone | None:
    """The zone that an offset or an abbreviation stands for, where the clocks are those of `place`.

    An abbreviation is one offset all year. LST is the place's standard time, and LDT its summer time.

    >>> print(zone_meant("CST", find_zone("America/Chicago")), zone_meant("CST", find_zone("Asia/Taipei")))
    UTC-06:00 UTC+08:00
    """
    if isinstance(place, zoneinfo.ZoneInfo):
        seasons = (datetime.datetime(2024, month, 15, tzinfo=place) for month in (1, 7))
        offsets = {str(day.tzname()).upper(): day.utcoffset() or datetime.timedelta() for day in seasons}
        offsets |= {"LST": min(offsets.values()), "LDT": max(offsets.values())}
        if name.upper() in offsets:
            return datetime.timezone(offsets[name.upper()])
    return fixed_zone(name)


def overruled(origin: str, name: str) -> str:
    """What to say when a file's own zone leaves no use for the option."""
    return f"{origin}: the stated time zone, {name}, was used, not the option timezone."


def find_zone(name: str) -> datetime.tzinfo | None:
    """The zone of a place, with its summer time, or else a fixed one."""
    if "/" not in name and name.strip().upper() not in ("CET", "EET", "WET") and (zone := fixed_zone(name)):
        return zone
    key = _places().get(name.strip().casefold().replace(" ", "_"))
    return zoneinfo.ZoneInfo(key) if key else None


@functools.cache
def _places() -> dict[str, str]:
    return {key.casefold(): key for key in zoneinfo.available_timezones() - {"localtime"}}


def to_utc(wall: np.ndarray, zone: datetime.tzinfo) -> tuple[np.ndarray, np.ndarray]:
    """One site's wall-clock times in UTC, and a mask of those that the zone's clocks skipped.

    The hour that autumn repeats is told apart by the order of the rows. Where that cannot be done,
    and where the clocks skipped, the result is NaT.

    >>> wall = np.array(["2021-10-31T01:30", "2021-10-31T02:30", "2021-10-31T02:30"], "M8[s]")
    >>> to_utc(wall, find_zone("Europe/Oslo"))[0].astype("M8[m]").astype(str).tolist()
    ['2021-10-30T23:30', '2021-10-31T00:30', '2021-10-31T01:30']
    """
    index = pd.DatetimeIndex(wall)
    summer, winter = (
        index.tz_localize(zone, ambiguous=np.full(len(index), dst), nonexistent="NaT").tz_convert(None)
        for dst in (True, False)
    )
    early = np.minimum(summer.to_numpy(), winter.to_numpy())
    late = np.maximum(summer.values, winter.values)
    repeated = early < late
    if repeated.any():
        others, stamps = index[~repeated], pd.Series(wall[repeated])
        forward = others.is_monotonic_increasing
        paired = stamps.groupby(stamps).transform("size").eq(2) & (forward or others.is_monotonic_decreasing)
        chosen = np.where(stamps.duplicated() == forward, late[repeated], early[repeated])
        early[repeated] = np.where(paired, chosen, np.datetime64("NaT", "s"))
    return early.astype("M8[s]"), summer.isna()
