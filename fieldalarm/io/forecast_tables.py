"""Outside forecasts in a table, with a row for each time of issue and time that is forecast."""

from dataclasses import replace
from itertools import chain

import numpy as np
import pandas as pd

from fieldalarm.core.arrays import Floats
from fieldalarm.core.errors import DataError
from fieldalarm.core.times import unix_hours
from fieldalarm.io import remarks
from fieldalarm.io.columns import LAT, LON, SITE, VARIABLE
from fieldalarm.io.issues import LONGEST_LEAD, Issues, blank, joined, without_fills
from fieldalarm.io.layouts import Layout
from fieldalarm.io.local_time import Clock
from fieldalarm.io.names import ANY_VALUE, site_key
from fieldalarm.io.numbers import numbers
from fieldalarm.io.options import Options
from fieldalarm.io.table import Table, cell_key
from fieldalarm.io.time_columns import read_stamps
from fieldalarm.io.time_zones import fixed_zone
from fieldalarm.io.units import spell, split_unit, unit_in

#: The keys of each column's headings, the best first.
HEADINGS = {
    "issued": (
        "(issued?(at|time|date|hour)?|(forecast)?ref(erence)?time|init(ial(i[sz]ation)?)?(time|date|hour)?"
        "|(base|run)(time|date|hour)?)(utc|gmt)?",
    ),
    "time": ("((valid|target)?(date|time|datetime|timestamp|hour)|valid(at|for)?)(utc|gmt)?",),
    "site": SITE[:3],
    "variable": (VARIABLE,),
    "member": ("(ensemble)?member|reali[sz]ation|number",),
    "units": (remarks.UNIT,),
    "value": ("value", "forecast"),
}
_NEEDED = ("issued", "time", "value")
_IMPLIED = "|(lead|step|horizon|forecastperiod)(time|hours?|h)?|unnamed\\d*"


def lacking_column(table: Table) -> DataError | None:
    """Return the error for a table that is none of forecasts."""
    if not (lacking := [name for name in _NEEDED if not table.columns(*HEADINGS[name])]):
        return None
    return DataError(
        f"{table.origin} has no column {lacking[0]!r} among: {', '.join(table.headings[:12])}. A table of "
        "forecasts has the columns issued, time, site and value, and perhaps variable and member."
    )


def issues_in_table(table: Table, timezone: str | None, notices: list[str]) -> dict[str, Issues]:
    """Return each variable's issues. `timezone` is for times that state none."""
    columns = {name: table.columns(*patterns) for name, patterns in HEADINGS.items()}
    known = {*chain(*columns.values()), *table.columns(LON, LAT, remarks.ZONE, _IMPLIED)}
    if unused := [heading for column, heading in enumerate(table.headings) if column not in known]:
        notices.append(f"{table.origin}: the forecasts' column {', '.join(unused[:10])} was not used.")
    value = columns["value"][0]
    fills = [float(pd.to_numeric(fill.replace(",", "."), "coerce")) for fill in remarks.stated_fills(table)]
    values = without_fills(numbers(table, value, Options(), notices), table.origin, notices, fills)
    if not (kept := ~np.isnan(values)).any():
        return {}
    table = table.where(kept)
    issued, leads = _issues_and_leads(table, columns["issued"], columns["time"], timezone, notices)
    labels = {name: _labels(table, name, columns[name]) for name in ("member", "site", "variable", "units")}
    rows = pd.DataFrame({"issued": issued, "lead": leads, **labels, "value": values[kept]})
    unit = split_unit(table.headings[value])[1] or remarks.labelled_unit(table, value)
    unit = unit or remarks.remarked_unit(table)[0]
    found: dict[str, list[Issues]] = {}
    for (variable, own_unit), own in rows.groupby(["variable", "units"], observed=True, sort=False):
        issues = _pivoted(own, spell(unit_in(own_unit, False) or unit), table)
        found.setdefault(variable or ANY_VALUE, []).append(issues)
    return {variable: joined(parts, variable, notices) for variable, parts in found.items()}


def _labels(table: Table, name: str, columns: list[int]) -> pd.Categorical | str:
    """Return each row's member, site, variable or unit, in the first of its spellings."""
    if not columns:
        return table.fact(*HEADINGS[name]) if name in ("site", "variable") else ""
    texts = table.texts(columns[0])
    if name in ("site", "variable") and 0 < (empty := texts.eq("")).sum() < len(texts):
        raise table.error(empty, range(len(table.headings)), f"names no {name}. Fill it in.")
    first: dict[str, str] = {}
    spelt = [
        cell_key(text) if name == "member" else first.setdefault(site_key(text), text)
        for text in texts.cat.categories
    ]
    codes, distinct = pd.factorize(np.array(spelt, object))
    return pd.Categorical.from_codes(codes[texts.cat.codes], distinct)


def _pivoted(rows: pd.DataFrame, units: str, table: Table) -> Issues:
    """Return rows of one variable as a table by issue, lead, member and site."""
    codes, levels = zip(
        *(pd.factorize(rows[name]) for name in ("issued", "lead", "member", "site")), strict=True
    )
    axes = [np.array(level.tolist()) for level in levels]
    values, given = blank(axes, table.origin), rows["value"].to_numpy(np.float32)
    values[codes] = given
    if (differs := values[codes] != given).any():
        raise table.error(
            np.isin(np.arange(len(table.cells)), rows.index[differs]),
            range(len(table.headings)),
            "has another value in a later row. Tell such rows apart with a column site, variable or member.",
        )
    return Issues._make([*axes, values, units])


def _issues_and_leads(
    table: Table, issue: list[int], valid: list[int], timezone: str | None, notices: list[str]
) -> tuple[Floats, Floats]:
    """Return each row's time of issue in hours since 1970, and its lead in hours."""
    dayfirst = _is_dayfirst(table, issue + valid, notices)
    issued, dates_only = _hours(table, issue, valid, dayfirst, timezone, notices)
    if dates_only:
        notices.append(
            f"{table.origin}: the issues have no time of day, so midnight is assumed. If they came out later, "
            "set forecast_delay."
        )
    leads = (_hours(table, valid, issue, dayfirst, timezone, notices)[0] - issued).round(6)
    if np.median(leads) < 0:
        raise DataError(f"{table.origin}: most times are before their issue. Check which column is which.")
    if (far := np.abs(leads) > LONGEST_LEAD).any():
        problem = f"are more than {LONGEST_LEAD // 24} days apart. Correct the year, or leave the row out."
        raise table.error(far, issue + valid, problem)
    return issued, leads


def _is_dayfirst(table: Table, columns: list[int], notices: list[str]) -> bool | None:
    """Return whether the day comes first in dates such as 01/02/2024, which either column may show."""
    texts = [table.cells[column].drop_duplicates() for column in columns]
    dates = pd.concat([cells.astype(str) for cells in texts])
    dates = dates[dates.str.match(r"\s*\d\d?[-/.]\d\d?[-/.]\d")]
    both = replace(table, headings=["time"], cells=dates.astype(object).to_frame(0))
    return read_stamps(both, None, None, None, notices).dayfirst if len(dates) else None


def _hours(
    table: Table,
    columns: list[int],
    others: list[int],
    dayfirst: bool | None,
    timezone: str | None,
    notices: list[str],
) -> tuple[Floats, bool]:
    """Return the times in some columns as hours since 1970, and whether they are only dates.

    A zone in the heading of the `others` holds for these too, unless they state their own.
    """
    places = [*columns, *table.columns(remarks.ZONE)[:1]]
    # Each distinct time is read once. One in the hour that autumn repeats is then unclear, as it should be.
    which = table.cells.groupby(places, sort=False, dropna=False).ngroup().to_numpy()
    cells = table.cells[places].iloc[np.unique(which, return_index=True)[1]]
    headings = [table.headings[place] for place in places]
    zone = [f"Times are in {name}" for c in others for name in remarks.ZONE_NAME.findall(table.headings[c])]
    alone = replace(table, headings=headings, cells=cells.set_axis(range(len(places)), axis=1))
    alone = replace(alone, preamble=[zone[:1], *table.preamble])
    stamps = read_stamps(alone, headings[0] if len(columns) == 1 else None, dayfirst, None, notices)
    if len(stamps.columns) < len(columns):
        raise DataError(
            f"{table.origin} has several columns for one time: {', '.join(headings[: len(columns)])}. Keep one, "
            "with the date and the time of day."
        )
    stated = next(filter(None, remarks.stated_zones(alone, " ".join(headings))), "")
    # The gauges' zone only fills in, so it never overrules an abbreviation that has one meaning.
    clock = Clock(
        alone, stamps, Layout(), None if fixed_zone(stated) else timezone, notices if stated else []
    )
    time = stamps.wall
    if not np.isnat(time).any():
        time = clock.in_utc(np.arange(len(time)), np.ones(len(time), bool))[0]
    if (unread := ~((time >= np.datetime64("1678")) & (time < np.datetime64("2262")))).any():
        raise alone.error(unread, stamps.columns, "is not one clear time. Write it as in 2024-01-31T06:00Z.")
    unstated = np.isnan(stamps.offset).any() and len(places) == len(columns) and not stamps.dates_only
    if unstated and table.separator and not stated:
        notices.append(
            f"{table.origin}: the forecasts state no time zone, so {timezone or 'UTC'} is assumed. If that is "
            "wrong, end their times with Z or an offset."
        )
    return unix_hours(time)[which], stamps.dates_only
