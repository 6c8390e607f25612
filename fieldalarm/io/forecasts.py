"""Reading outside forecasts: tables with a time of issue, and CF NetCDF at stations or on a grid."""

import os
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from fieldalarm.core.arrays import Floats
from fieldalarm.core.errors import DataError, FieldAlarmWarning, InputError
from fieldalarm.core.sites import Site
from fieldalarm.core.times import unix_hours
from fieldalarm.io import netcdf
from fieldalarm.io.delimited import split
from fieldalarm.io.forecast_arrays import issues_in_dataset
from fieldalarm.io.issues import Issues, blank, joined
from fieldalarm.io.names import ANY_VALUE
from fieldalarm.io.numbers import numbers
from fieldalarm.io.options import Options
from fieldalarm.io.reader import data_files
from fieldalarm.io.table import Table
from fieldalarm.io.text import decode, read_bytes
from fieldalarm.io.time_columns import TIME_HEADING, read_stamps
from fieldalarm.io.time_zones import find_zone, to_utc
from fieldalarm.io.units import spell, split_unit

_One: TypeAlias = str | os.PathLike[str] | pd.DataFrame | xr.Dataset | xr.DataArray

#: Outside forecasts as a user gives them: files, folders, patterns, tables or datasets.
Forecasts: TypeAlias = _One | Sequence[_One]

_COLUMNS = {
    "issued": "issue(d|dat|time|date)?|(forecast)?ref(erence)?time|init(ial(i[sz]ation)?)?(time)?|(base|run)(time)?",
    "time": "(valid|target)?(date)?time|valid(at|for)?|date",
    "site": "(site|station|location|gauge)(id|name)?",
    "variable": "variable|parameter|pollutant|quantity",
    "member": "(ensemble)?member|reali[sz]ation|number",
    "units": "units?",
    "value": "value|forecast",
}
_NEEDED = ("issued", "time", "value")
_FILLS = (-999, -9999, 9999, -99999, 99999, -999.9, -9999.9, -32767, -32768)


def read_forecasts(
    source: Forecasts, sites: Sequence[Site], timezone: str | None = None
) -> dict[str, Issues]:
    """Return each variable's issues. A grid is read at the `sites`, and `timezone` is for files that state none."""
    parts: dict[str, list[Issues]] = {}
    notices: list[str] = []
    for item in _items(source):
        for variable, issues in _read_one(item, sites, timezone, notices).items():
            parts.setdefault(variable, []).append(issues)
    for notice in {notice.partition(": ")[2]: notice for notice in notices}.values():
        warnings.warn(notice, FieldAlarmWarning, stacklevel=2)
    if not parts:
        raise DataError(
            "The forecasts hold no value. Check the files, which need the columns issued, time and value."
        )
    return {variable: joined(each, variable) for variable, each in parts.items()}


def _items(source: Forecasts) -> Iterator[Path | pd.DataFrame | xr.Dataset]:
    for item in source if isinstance(source, list | tuple) else [source]:
        if isinstance(item, xr.DataArray):
            yield item.to_dataset(name=item.name or ANY_VALUE)
        elif isinstance(item, pd.DataFrame | xr.Dataset):
            yield item
        elif isinstance(item, str | os.PathLike):
            yield from data_files(Path(item))
        else:
            raise InputError(f"forecasts must be files, tables or xarray objects, not {item!r:.60}.")


def _read_one(
    item: Path | pd.DataFrame | xr.Dataset, sites: Sequence[Site], timezone: str | None, notices: list[str]
) -> dict[str, Issues]:
    if isinstance(item, pd.DataFrame):
        return _issues_in_table(Table.from_pandas(item, "The table of forecasts"), "UTC", notices)
    if isinstance(item, xr.Dataset):
        with netcdf.explained("The dataset of forecasts"):
            return issues_in_dataset(item, "The dataset of forecasts", sites)
    if read_bytes(item, 8).startswith(netcdf.SIGNATURES):
        with netcdf.explained(str(item)), xr.open_dataset(item, decode_timedelta=False) as dataset:
            return issues_in_dataset(dataset, str(item), sites)
    text = decode(read_bytes(item), str(item), None, notices)
    return _issues_in_table(split(text, str(item), TIME_HEADING, notices), timezone, notices)


def _issues_in_table(table: Table, timezone: str | None, notices: list[str]) -> dict[str, Issues]:
    columns = {name: table.column(pattern) for name, pattern in _COLUMNS.items()}
    if lacking := [name for name in _NEEDED if columns[name] is None]:
        raise DataError(
            f"{table.origin} has no column {lacking[0]!r} among: {', '.join(table.headings[:12])}. A table of "
            "forecasts has the columns issued, time, site and value, and perhaps variable and member."
        )
    values = numbers(table, columns["value"] or 0, Options(), notices)
    if (fills := np.isin(values, _FILLS) | (np.abs(values) > 1e19)).any():
        notices.append(f"{table.origin}: set aside forecasts of {values[fills][0]:g}, a mark for no value.")
    kept = ~np.isnan(values) & ~fills
    if not kept.any():
        return {}
    table = table.where(kept)
    issued, valid = (_hours(table, columns[name] or 0, timezone, notices) for name in ("issued", "time"))
    if np.median(valid - issued) < 0:
        raise DataError(f"{table.origin}: most times are before their issue. Check which column is which.")
    labels = {
        name: "" if (column := columns[name]) is None else table.texts(column).values
        for name in ("member", "site", "variable", "units")
    }
    rows = pd.DataFrame(
        {"issued": issued, "lead": (valid - issued).round(6), **labels, "value": values[kept]}
    )
    in_heading = split_unit(table.headings[columns["value"] or 0])[1]
    found: dict[str, list[Issues]] = {}
    for (variable, units), own in rows.groupby(["variable", "units"], observed=True, sort=False):
        found.setdefault(variable or ANY_VALUE, []).append(_pivoted(own, spell(units or in_heading), table))
    return {variable: joined(parts, variable) for variable, parts in found.items()}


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


def _hours(table: Table, column: int, timezone: str | None, notices: list[str]) -> Floats:
    """Return a column of times as hours since 1970."""
    alone = Table(table.origin, ["time"], table.cells[[column]].set_axis([0], axis=1), [], table.separator)
    stamps = read_stamps(alone, None, None, None, notices)
    time, local = stamps.wall.copy(), np.isnan(stamps.offset)
    if local.any() and "utc" not in table.headings[column].lower():
        zone = find_zone(timezone or "UTC")
        assert zone is not None
        # Each distinct time once and in order, as those of the hour that autumn repeats must be.
        walls, where = np.unique(time[local], return_inverse=True)
        time[local] = to_utc(walls, zone)[0][where]
        if table.separator is not None:
            notices.append(
                f"{table.origin}: the forecasts state no time zone, so {timezone or 'UTC'} is assumed. If that is "
                "wrong, end their times with Z or an offset."
            )
    if (unread := np.isnat(time) | np.isinf(stamps.offset)).any():
        raise table.error(unread, [column], "is not one clear time. Write it as in 2024-01-31T06:00Z.")
    return unix_hours(time) - np.nan_to_num(stamps.offset) / 3600
