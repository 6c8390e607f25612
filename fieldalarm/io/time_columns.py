"""The time of each row of a table as it is written: which columns give it, and what they mean."""

import re
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from fieldalarm.core.errors import DataError
from fieldalarm.io.date_formats import (
    FIELDS,
    fields_of,
    in_format,
    is_clock,
    is_date,
    put_together,
    seconds_of_day,
    take_apart,
)
from fieldalarm.io.names import is_blank
from fieldalarm.io.options import Options
from fieldalarm.io.series import DAY
from fieldalarm.io.table import Table

_QUALIFIER = "(obs(ervation)?|sampl(e|ing)|mess|valid|unix|local|utc|gmt|lst|start|begin|end(ing)?|from|to)?"
_WORDS = "(date|time|stamp|datum|fecha|zeit|punkt|stempel|tijd|tid|temps|epoch){1,3}"
_DATE = f"{_QUALIFIER}{_WORDS}{_QUALIFIER}|t|ts"
_PARTS = {
    "year": "year|yr|yy|yyyy|jahr|annee|ano|anno|jaar",
    "month": "month|mo|mon|mm|monat|mois|mes|mese|maand",
    "day": "day|dy|dd|tag|jour|dia|giorno|dag",
    "hour": f"{_QUALIFIER}(hours?|hr|hh|hhmm|time|stunde|(uhr)?zeit|heure|h?ora|uur|tijd){_QUALIFIER}",
    "minute": "minutes?|min|mn|mi|mm|minuto",
    "second": "seconds?|sec|ss",
}
#: Matches the key of a heading that has to do with time.
TIME_HEADING = "|".join([_DATE, *_PARTS.values()])

_EDGES = {
    "end": re.compile(
        r"(\b|_|time|date)(end(e|ing)?|to|until|stop|bis|fin|till)(\b|_|time|date|utc|local)", re.I
    ),
    "start": re.compile(r"start|begin|(\b|_|time|date)(from|von|d[eé]but)(\b|_|time|date|utc|local)", re.I),
}
#: Ways to count time: the range of likely counts, the unit and the epoch in seconds, and the name.
_COUNTS = (
    (15_000, 75_000, DAY, -25_569 * DAY, "a spreadsheet's days since 1899-12-30"),
    (1e8, 4e9, 1, 0, "seconds since 1970"),
    (1e11, 4e12, 1e-3, 0, "milliseconds since 1970"),
)


class NoDates(DataError):
    """A table has no column of dates."""


@dataclass(frozen=True)
class Stamps:
    """The time of each row as written, NaT where it cannot be read."""

    columns: list[int]
    wall: np.ndarray  # datetime64[s]
    offset: np.ndarray  # seconds east of Greenwich: NaN if none is stated, infinite if it is not understood
    dates_only: bool = False
    edge: str = ""  # "start" or "end", if the stamps are known to be that edge of a period
    dayfirst: bool | None = None  # if the dates are written so that it matters

    def where(self, keep: np.ndarray) -> "Stamps":
        """Only the rows that `keep` selects."""
        return replace(self, wall=self.wall[keep], offset=self.offset[keep])


def time_columns(table: Table) -> tuple[list[int], list[int]]:
    """The columns of dates, and those of clock times."""
    dates, clocks = [], []
    for column, dtype in table.cells.dtypes.items():
        cells = [] if dtype.kind in "iufM" else table.sample(column)
        if dtype.kind == "M" or 2 * sum(map(is_date, cells)) >= max(1, len(cells)):
            dates.append(column)
        elif 2 * sum(map(is_clock, cells)) >= max(1, len(cells)):
            clocks.append(column)
    return dates, clocks


def stamps_of(table: Table, options: Options, usual_dayfirst: bool | None, notices: list[str]) -> Stamps:
    """The times in a table: in the stated format if there is one, and else as `read_stamps` finds them."""
    if not options.date_format:
        return read_stamps(table, options.time_column, options.dayfirst, usual_dayfirst, notices)
    dates, clocks = time_columns(table)
    found = sorted(dates or table.columns(_DATE), key=lambda column: _rank(table, column))
    if not (columns := table.named(options.time_column, "time_column") or found[:1]):
        raise NoDates(f"{table.origin}: set the option time_column to the columns that date_format is for.")
    clocks = sorted(set(clocks) - set(columns), key=lambda clock: _rank(table, clock, columns[0]))[:1]
    timed = bool(re.search("%[HIX]", options.date_format))
    if timed and len(columns) == 1 and not any(":" in cell for cell in table.sample(columns[0])):
        columns += clocks
    first, *rest = (table.texts(column).astype(object) for column in columns)
    wall = in_format(first.str.cat(rest, sep=" ") if rest else first, options.date_format)
    offset = np.full(len(wall), 0 if re.search("%[zZ]", options.date_format) else np.nan)
    stamps = Stamps(columns, wall, offset, not timed, _edge(table, columns[0]))
    clocks = clocks or [column for column in table.columns(_PARTS["hour"]) if column not in columns]
    return _with_clock(table, stamps, clocks[0]) if clocks and not timed else stamps


def read_stamps(
    table: Table, asked: str | None, dayfirst: bool | None, usual_dayfirst: bool | None, notices: list[str]
) -> Stamps:
    """Find the times in a table. Of several, the end of a period comes first, and then UTC."""
    dates, clocks = time_columns(table)
    parts = [found[0] for part in ("year", "month", "day") if (found := table.columns(_PARTS[part]))]
    named = [column for column in table.columns(_DATE) if column not in clocks]
    hours = table.columns(_PARTS["hour"])
    for column in table.named(asked, "time_column"):
        if column in clocks or (column in hours and column not in dates + named):
            clocks = [column]
        elif column not in parts + table.columns(_PARTS["minute"], _PARTS["second"]):
            dates, parts = [column], []

    if len(parts) == 3 and not set(dates) & set(named):
        fields = pd.DataFrame(dict(zip(FIELDS, (_whole(table, part) for part in parts), strict=False)))
        stamps = _from_fields(fields.reindex(columns=FIELDS), parts)
    elif dates or named:
        if len(dates) > 1 and not clocks:  # not those of a whole series, such as its first and last day
            counts = table.cells[dates].nunique()
            dates = [column for column in dates if 2 * counts[column] >= counts.max()]
        date = min(dates or named, key=lambda column: _rank(table, column))
        stamps = _from_column(table, date, dayfirst, usual_dayfirst, notices)
        stamps = replace(stamps, edge=_edge(table, date))
    else:
        raise NoDates(
            f"{table.origin} has no column of dates among: {', '.join(table.headings[:20])}. "
            "Set the option time_column to the one that holds them, or export the data with a time in each row."
        )
    clocks = clocks or [column for column in hours if column not in dates + stamps.columns]
    clocks = [column for column in clocks if not all(map(is_blank, table.sample(column)))]
    if clocks and not (stamps.wall > stamps.wall.astype("M8[D]")).any():
        return _with_clock(
            table, stamps, min(clocks, key=lambda clock: _rank(table, clock, stamps.columns[0]))
        )
    return stamps


def _edge(table: Table, column: int) -> str:
    return next((edge for edge, words in _EDGES.items() if words.search(table.headings[column])), "")


def _rank(table: Table, column: int, date: int | None = None) -> tuple:
    """Sorts the best time column first. A clock must be in the same zone as its `date`, and near it."""

    def is_utc(place: int) -> bool:
        return bool(re.search("utc|gmt", table.headings[place], re.I))

    return (
        bool(re.search("updat|modif|chang|creat|export|install|insert|publi|receiv", table.keys[column])),
        _edge(table, column) != "end",
        is_utc(column) != (date is None or is_utc(date)),
        not re.fullmatch(TIME_HEADING, table.keys[column]),
        not any(":" in cell for cell in table.sample(column)),
        column if date is None else (abs(column - date), column < date),
    )


def _plain_numbers(table: Table, column: int) -> np.ndarray:
    texts = table.texts(column)
    cells = texts.cat.categories.str.normalize("NFKC").str.replace(",", ".")
    numbers = pd.to_numeric(cells, errors="coerce").to_numpy(float)
    return np.where(np.abs(numbers) < 1e15, numbers, np.nan)[texts.cat.codes]


def _whole(table: Table, column: int) -> np.ndarray:
    numbers = _plain_numbers(table, column)
    return np.where(numbers == numbers.round(), numbers, np.nan)


def _from_fields(fields: pd.DataFrame, columns: list[int]) -> Stamps:
    return Stamps(columns, put_together(fields), fields["offset"].to_numpy(), fields["hour"].isna().all())


def _from_column(
    table: Table, column: int, asked: bool | None, usual: bool | None, notices: list[str]
) -> Stamps:
    cells = table.cells[column]
    if cells.dtype.kind == "M":
        index = pd.DatetimeIndex(cells)
        wall = (index.tz_convert(None) if index.tz else index).round("s").to_numpy("M8[s]")
        return Stamps([column], wall, np.full(len(index), 0 if index.tz else np.nan))
    spelt = any(map(is_date, table.sample(column))) or re.search("since (?!1970)", table.headings[column])
    if not spelt and (counted := from_count(_plain_numbers(table, column), [column], table.origin, notices)):
        return counted
    fields = take_apart(cells if table.separator else table.texts(column))
    if fields["lead"].isna().all():
        return _from_fields(fields, [column])
    dayfirst = _is_dayfirst(table, column, fields, asked, usual, notices)
    day, month = (fields[name] for name in (("lead", "next") if dayfirst else ("next", "lead")))
    if (month > 12).any():
        order = "day-first" if dayfirst else "month-first"
        raise table.error(month > 12, [column], f"is not a {order} date. Correct it, or the option dayfirst.")
    fields = fields.assign(day=fields["day"].fillna(day), month=fields["month"].fillna(month))
    return replace(_from_fields(fields, [column]), dayfirst=dayfirst)


def from_count(count: np.ndarray, columns: list[int], origin: str, notices: list[str]) -> Stamps | None:
    """Times given as a count from some epoch, unless they can be read as yyyymmdd."""
    if not len(known := np.sort(count[~np.isnan(count)])):
        return None
    middle = known[(len(known) - 1) // 2]
    if np.datetime64("1800") < put_together(fields_of(f"{middle:.0f}")) < np.datetime64("2200"):
        return None
    for low, high, unit, epoch, meaning in _COUNTS:
        if low < middle < high:
            notices.append(f"{origin}: the times were read as {meaning}.")
            seconds = np.round(np.where(np.abs(count) < 10 * high, count, np.nan) * unit + epoch)
            if unit != DAY:
                return Stamps(columns, seconds.astype("M8[s]"), np.zeros(len(count)))
            minutes = 60 * np.round(seconds / 60)  # four decimals of a day do not fix the second
            seconds = minutes if np.nanmax(np.abs(seconds - minutes)) <= 5 else seconds
            return Stamps(columns, seconds.astype("M8[s]"), count * np.nan, not np.nansum(seconds % DAY))
    return None


def _with_clock(table: Table, days: Stamps, clock: int) -> Stamps:
    """Add the time of day from a column of clock times, of HHMM, or of hours with others for the rest."""
    whole, used = _whole(table, clock), [*days.columns, clock]
    if np.mean(~np.isnan(whole)) < 0.9:
        fields = take_apart(table.texts(clock), clock=True)
    else:
        fields = pd.DataFrame({"hour": whole}).reindex(columns=FIELDS)
        if np.mean(whole > 24) > 0.3:
            whole = whole if np.mean(whole > 2400) > 0.3 else 100 * whole
            fields = fields.assign(hour=whole // 10_000, minute=whole // 100 % 100, second=whole % 100)
    for part in ("minute", "second"):
        found = [column for column in table.columns(_PARTS[part]) if column not in used]
        if not found or fields[part].notna().any():
            break
        fields[part] = np.nan_to_num(_whole(table, found[0]), nan=-1)
        used.append(found[0])
    seconds = np.where(fields["hour"].isna(), np.nan, seconds_of_day(fields))
    edge = _edge(table, clock) or days.edge
    if edge == "end" != days.edge and any(_edge(table, other) == "start" for other in table.cells.columns):
        seconds = np.where(seconds == 0, DAY, seconds)  # "from 23:00 to 00:00" ends on the next day
    offset = np.where(fields["offset"].isna(), days.offset, fields["offset"])
    return Stamps(used, days.wall + seconds.astype("m8[s]"), offset, False, edge, days.dayfirst)


def _is_dayfirst(
    table: Table,
    column: int,
    fields: pd.DataFrame,
    asked: bool | None,
    usual: bool | None,
    notices: list[str],
) -> bool:
    """Whether the day comes before the month in dates such as 01/02/2024."""
    lead, following = fields["lead"], fields["next"]
    if fields["year"].max() < 100:
        years, days = fields["year"].nunique(), lead.nunique()
        possible = fields["year"].between(1, 31).any() and following.max() <= 12
        undecided = asked is None and possible and years >= days and not fields["dotted"].min()
        if undecided or years > 2 * days:
            problem = "may have its year first. Set the option date_format, such as '%y/%m/%d %H:%M'."
            raise table.error(lead.notna(), [column], problem)
        notices.append(
            f"{table.origin}: the last two digits of each date were read as a year from 1969 to 2068."
        )
    if asked is not None:
        return asked
    if (lead > 12).any() or (following > 12).any():
        return bool((lead > 12).sum() >= (following > 12).sum())
    if spelt := re.search(r"dd\Wmm|mm\Wdd", table.headings[column].lower()):
        return spelt[0].startswith("d")
    if usual is not None or (lead == following)[lead.notna()].all():
        return bool(usual)
    if not fields["dotted"].min():
        problem = "could be day-first or month-first. Set the option dayfirst to true or false."
        raise table.error(lead.notna() & (lead != following), [column], problem)
    notices.append(f"{table.origin}: dates with dots were read day first. If not, set the option dayfirst.")
    return True
