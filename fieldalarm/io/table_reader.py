"""Readings from a table whose layout has to be found, long or wide."""

import re
from dataclasses import replace
from functools import partial

import numpy as np

from fieldalarm.core.errors import DataError
from fieldalarm.io import columns
from fieldalarm.io.extraction import Extraction, dated_rows
from fieldalarm.io.formats.agencies import recognise
from fieldalarm.io.layouts import Layout
from fieldalarm.io.memo import Memo
from fieldalarm.io.names import NoReadings, choose_variable, is_specific, matching
from fieldalarm.io.options import Options
from fieldalarm.io.series import Readings
from fieldalarm.io.table import Table, cell_key
from fieldalarm.io.time_columns import Stamps
from fieldalarm.io.units import known_unit


def read_table(table: Table, name: str, options: Options, notices: list[str], memo: Memo) -> list[Readings]:
    """The readings in a table. A lone site that has no name of its own gets `name`."""
    if table.cells.empty:
        raise NoReadings(f"{table.origin} holds no rows of data.")
    layout, table, stamps = memo.once(id(table), partial(_dated, table, options), notices)
    if layout.unsure:
        units, timezone = options.units or layout.units, options.timezone or layout.timezone
        layout = replace(layout, units=units, timezone=timezone)
        notices.append(
            f"{table.origin}: with no headings, it was read as {layout.name.upper()} data, in {units} and "
            f"{timezone}. If it is not, set the options units and timezone."
        )
    roles = columns.find_roles(table, stamps, layout, options, notices)
    channels = columns.find_channels(table, roles, layout, options, notices)
    headed = matching(options.variable or "", [table.names[channels[0].columns[0]]])  # it names a column
    label = table.fact(columns.VARIABLE)
    stated = [next(filter(is_specific, [*table.above(each.columns[0]), label]), "") for each in channels]
    if roles.variable is not None and not channels[0].variable:
        wanted = None if headed else options.variable
        cells = table.texts(roles.variable)
        present = [cell for cell in cells.unique() if cell]
        names = [layout.decoded(cell) for cell in present]
        coded = [
            name
            for cell, name in zip(present, names, strict=True)
            if cell_key(cell) == cell_key(wanted or "")
        ]
        places = choose_variable(names, next(iter(coded), wanted), table.origin)
        keep = cells.isin([present[place] for place in places]).to_numpy()
        table, stamps = table.where(keep), stamps.where(keep)
        channels = [replace(channel, variable=names[places[0]]) for channel in channels]
    elif all(stated) and not (headed or is_specific(channels[0].variable)):
        places = choose_variable(stated, options.variable, table.origin)
        channels = [replace(channels[place], variable=stated[place]) for place in places]
    if table.separator == " " and len(roles.numeric) > 1:
        short = (table.cells[roles.numeric[-1]] == "") & (table.cells[roles.numeric[0]] != "")
        if np.any(short):
            problem = "starts a row that lacks a cell. Write NA for a missing value."
            raise table.error(short, stamps.columns, problem)
    extraction = Extraction(table, stamps, roles, layout, options, notices)
    return [part for channel in channels for part in extraction.readings(channel, name)]


def _dated(table: Table, options: Options, notices: list[str]) -> tuple[Layout, Table, Stamps]:
    """A table's layout, its rows to read and their times, which are the same for every variable."""
    for heading in table.headings:
        twice = re.fullmatch(r".+[(\[](.+)[)\]] \((.+)\)", heading)  # the second is from a row of units
        if twice and len({known_unit(twice[1]), known_unit(twice[2])} - {None}) > 1:
            raise DataError(f"{table.origin}: the column {heading} has two units. Remove the wrong one.")
    layout = recognise(table, options.format)
    table = _hours_down(layout.prepare(table, notices) if layout.prepare else table)
    return layout, *dated_rows(table, layout, options, notices)


def _hours_down(table: Table) -> Table:
    """Turn a day a row, with a column for each hour and perhaps for its validity, into an hour a row."""

    def hourly(letters: str) -> dict[int, int]:
        found = (re.fullmatch(rf"{letters}[ _]?(\d\d?)(?::00|h)?(//.*)?", name, re.I) for name in table.names)
        return {int(match[1]): column for column, match in enumerate(found) if match}

    hours, valid = hourly("(?:h|hr|hour)?"), hourly("v")
    numbered = all(table.names[column] == str(hour) for hour, column in hours.items())  # perhaps 24 sites
    if numbered or sorted(hours) not in (list(range(24)), list(range(1, 25))):
        return table
    groups = {"value": hours} | ({"validity": valid} if valid.keys() == hours.keys() else {})
    kept = [c for c in table.cells.columns if not any(c in group.values() for group in groups.values())]
    cells = table.cells[kept].iloc[np.repeat(range(len(table.cells)), 24)]
    cells = cells.assign(
        hour=np.tile(list(hours), len(table.cells)),
        **{name: table.cells[[group[h] for h in hours]].to_numpy().ravel() for name, group in groups.items()},
    )
    headings = [*(table.headings[column] for column in kept), "hour", *groups]
    return replace(table, headings=headings, cells=cells.set_axis(range(len(headings)), axis=1))
