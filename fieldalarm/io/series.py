"""One site's readings from one source, and the checks that all sources share."""

import re
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from fieldalarm.core.errors import DataError
from fieldalarm.io.dialect import Dialect
from fieldalarm.io.options import items_of

DAY = 86_400
_YEAR = 365.25 * DAY
_INTEGER_FILLS = (-32768, -32767, 32767)
_NINES = r"-?99+(\.9+)?|-9\.9+"


@dataclass(frozen=True)
class Readings:
    """Values at one site in one unit, in the order of their source."""

    origin: str
    site: str
    variable: str
    units: str
    time: np.ndarray  # datetime64[s], UTC
    values: np.ndarray
    lines: np.ndarray | None = None
    lon: float = np.nan
    lat: float = np.nan
    known_after: float = 0.0
    dialect: Dialect = field(default_factory=Dialect)
    datums: tuple[str, ...] = ()  # what the source says that heights count from
    labels: pd.DataFrame | None = None  # the table's other columns, which may tell rows of one time apart
    rows: np.ndarray | None = None  # the readings' places among those
    used: frozenset[str] = frozenset()  # the options that had a use, of those that may have none
    after_file: bool = False  # the source names no site, so it is named after the file

    def where(self, keep: np.ndarray) -> "Readings":
        """Only the readings that `keep` selects."""
        lines, rows = (None if places is None else places[keep] for places in (self.lines, self.rows))
        return replace(self, time=self.time[keep], values=self.values[keep], lines=lines, rows=rows)

    def place(self, row: int) -> str:
        """Where a reading stands, for messages."""
        return self.origin if self.lines is None else f"{self.origin}, line {self.lines[row]}"


def counted(count: int | np.integer, noun: str = "reading") -> str:
    """A number with its noun.

    >>> counted(1), counted(1200, "row")
    ('1 reading', '1,200 rows')
    """
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def as_written(values: np.ndarray) -> np.ndarray:
    """Double precision, with single-precision numbers as the shortest decimals that give them.

    >>> as_written(np.float32([2.9])).item()
    2.9
    """
    if values.dtype != np.float32:
        return values.astype(float)
    codes, distinct = pd.factorize(values.ravel(), use_na_sentinel=False)
    return distinct.astype(str).astype(float)[codes].reshape(values.shape)


def default_fill(dtype: np.dtype) -> float:
    """What NetCDF leaves in the unwritten places of an integer variable. NaN for bytes and for other types.

    >>> default_fill(np.dtype("int16")), default_fill(np.dtype("uint16")), default_fill(np.dtype("int8"))
    (-32767.0, 65535.0, nan)
    """
    dtype = np.dtype(dtype)
    if dtype.kind not in "iu" or dtype.itemsize == 1:
        return np.nan
    return float(np.iinfo(dtype).min + 1 if dtype.kind == "i" else np.iinfo(dtype).max)


def usual_step(time: np.ndarray) -> float:
    """The commonest number of seconds between stamps, or NaN if there are not two."""
    steps = np.diff(np.sort(time.astype("M8[s]").view(np.int64), kind="stable"))
    steps, counts = np.unique(steps[steps > 0], return_counts=True)
    return float(steps[counts.argmax()]) if len(steps) else np.nan


def rest_of_day(time: np.ndarray) -> float:
    """Seconds until the day ends if the stamps look like those of daily means, and otherwise 0."""
    clock = time.astype("M8[s]").view(np.int64) % DAY
    daily = len(time) > 2 and clock[0] in (0, DAY // 2) and (clock == clock[0]).all()
    return float(DAY - clock[0]) if daily and usual_step(time) >= DAY else 0.0


def is_fill(value: float, low: float, high: float, *, repeated: bool = True, strict: bool = False) -> bool:
    """Whether a number stands for "no reading" among readings from `low` to `high`.

    A row of nines can be a true reading (-99 cm, 999 µg/m³), so it is a fill value only far from the others.
    To be `strict` is to count one that lies only a little beyond them.

    >>> is_fill(999, -1, 4), is_fill(999, 0, 700), is_fill(-99, -1, 4), is_fill(-99, -100, 400)
    (True, False, True, False)
    """
    if abs(value) > 1e19 or value in _INTEGER_FILLS:
        return True
    if not re.fullmatch(_NINES, f"{value:.9g}"):
        return False
    reach = max(high if value > 0 else -low, 0)
    if strict and abs(value) > max(1.25 * reach, 100):
        return True
    if value < 0 or value >= 9999:
        return value <= -9999 or 2 * reach < abs(value)
    return 8 * reach < value and (value >= 999 or repeated) and low <= high


def without_fills(readings: Readings, missing: str | None, notices: list[str]) -> Readings:
    """Turn fill values into gaps, and note them in the dialect."""
    values = readings.values
    distinct = pd.unique(values[np.abs(values) >= 9.9])
    possible = distinct[_nearly_round(distinct) | np.isin(distinct, _INTEGER_FILLS)]
    suspects = [value for value in possible if is_fill(value, 0, 0)]
    others = values[~np.isin(values, suspects) & ~np.isnan(values)] if suspects else values[:0]
    low, high = others.min(initial=np.inf), others.max(initial=-np.inf)
    fills = [value for value in suspects if is_fill(value, low, high, repeated=np.sum(values == value) > 2)]
    stated = pd.to_numeric(pd.Series(list(items_of(missing)), dtype=object), errors="coerce").dropna()
    for value in set(suspects) - {*fills, *stated}:
        if is_fill(value, low, high, strict=True):
            notices.append(
                f"{readings.origin}: {value:.9g} was kept. If it marks a gap, set the option missing."
            )
    if not (gaps := np.isin(values, [*fills, *stated])).any():
        return readings
    found = ", ".join(f"{value:.9g}" for value in np.unique(values[gaps])[:5])
    notices.append(f"{readings.origin}: set aside {counted(gaps.sum())} of {found}, a mark for no value.")
    dialect = replace(readings.dialect, missing=", ".join(filter(None, [readings.dialect.missing, found])))
    return replace(readings, values=np.where(gaps, np.nan, values), dialect=dialect)


def _nearly_round(values: np.ndarray) -> np.ndarray:
    """Which values are huge, or lie at most 1 below a power of ten, as every row of nines does."""
    size = np.minimum(np.abs(values), 1e19)
    return 10 ** np.ceil(np.log10(size)) - size <= 1


def check_years(readings: Readings, notices: list[str]) -> None:
    """Point out a stamp whose year looks mistyped."""
    seconds = readings.time.astype(np.int64)

    def describe(row: int) -> str:
        return f"{readings.place(row)}: the time {readings.time[row]} at {readings.site}"

    cure = "Correct the year, or leave it out with the options start and end."
    beyond = (readings.time < np.datetime64("1678")) | (readings.time >= np.datetime64("2262"))
    if beyond.any():
        raise DataError(f"{describe(int(beyond.argmax()))} is not between the years 1678 and 2261. {cure}")
    if len(seconds) < 4 or np.ptp(seconds) < 0.9 * _YEAR:
        return
    steps = np.diff(seconds)
    if (
        max(np.mean(steps >= 0), np.mean(steps <= 0)) > 0.9
    ):  # in order, so each can be checked against its neighbours
        years = np.abs(steps[:-1]) / _YEAR
        slack = np.abs(steps[:-1] + steps[1:])
        off = np.abs(years - years.round()) * _YEAR
        odd = (years > 0.9) & (slack < 32 * DAY) & (off < slack + 2 * DAY)
        if odd.any():
            raise DataError(
                f"{describe(int(odd.argmax()) + 1)} is in another year than its neighbours. {cure}"
            )
    ordered = np.sort(seconds, kind="stable")
    for lone in ordered[[0, -1]]:
        rest = ordered[ordered != lone]
        gap = np.abs(rest[[0, -1]] - lone).min()
        if len(rest) > 2 and gap > _YEAR / 2 and gap > 50 * usual_step(rest):
            message = (
                f"{describe(int((seconds == lone).argmax()))} lies {gap / DAY:,.0f} days from all others."
            )
            if gap > max(_YEAR * 1.5, np.ptp(rest)):
                raise DataError(f"{message} {cure}")
            notices.append(f"{message} Check its year.")
