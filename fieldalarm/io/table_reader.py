"""Readings from a table, long or wide."""

import re
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from fieldalarm.io import columns
from fieldalarm.io.dialect import Dialect
from fieldalarm.io.flags import bad_flags
from fieldalarm.io.layouts import Layout, recognise
from fieldalarm.io.local_time import Clock
from fieldalarm.io.names import NoReadings, choose_variable, is_blank, tidy
from fieldalarm.io.numbers import degrees, is_number, marks_shown, numbers
from fieldalarm.io.options import Options
from fieldalarm.io.series import Readings, counted
from fieldalarm.io.table import Table
from fieldalarm.io.time_columns import Stamps, read_stamps
from fieldalarm.io.units import split_unit, unit_in

_NULL = "(null|missing|fill|nodata)(data|values?)?"


def read_table(table: Table, name: str, options: Options, notices: list[str]) -> list[Readings]:
    """The readings in a table. A lone site that has no name of its own gets `name`."""
    if table.cells.empty:
        raise NoReadings(f"{table.origin} holds no rows of data.")
    layout = recognise(table)
    if len(layout.headings) == len(table.headings):
        table = replace(table, headings=list(layout.headings))
    if layout.sites_above and table.preamble and table.preamble[-1][:1] == [""]:
        table = replace(table, preamble=[*table.preamble[:-1], ["Site", *table.preamble[-1][1:]]])
    if layout.unsure:
        layout = replace(
            layout, units=options.units or layout.units, timezone=options.timezone or layout.timezone
        )
        notices.append(
            f"{table.origin}: with no headings, it was read as {layout.name} data, in {layout.units} and "
            f"{layout.timezone}. If it is not, set the options units and timezone."
        )
    table = _hours_down(_unmarked_times(table, layout, notices))
    stamps = read_stamps(table, options.time_column, options.dayfirst, layout.dayfirst, notices)
    table, stamps = _rows(table, stamps, _dated(table, stamps, notices))
    roles = columns.find_roles(table, stamps, layout, options, notices)
    channels = columns.find_channels(table, roles, layout, options, notices)
    if roles.variable is not None and not channels[0].variable:  # keep the rows of one variable
        kinds = table.texts(roles.variable)
        present = [kind for kind in kinds.unique() if kind]
        chosen = [present[place] for place in choose_variable(present, options.variable, table.origin)]
        table, stamps = _rows(table, stamps, kinds.isin(chosen).to_numpy())
        channels = [replace(channel, variable=chosen[0]) for channel in channels]
    if table.separator == " " and len(roles.numeric) > 1:
        short = (table.cells[roles.numeric[-1]] == "") & (table.cells[roles.numeric[0]] != "")
        if short.any():
            raise table.error(
                short, stamps.columns, "starts a row that lacks a cell. Write NA for a missing value."
            )
    clock = Clock(table, stamps, layout, options.timezone, notices)
    sheet = _Sheet(table, clock, roles, layout, options, notices)
    return [part for channel in channels for part in sheet.readings(channel, name)]


def _unmarked_times(table: Table, layout: Layout, notices: list[str]) -> Table:
    """Take the layout's letters off the clock times, and drop the rows whose time they mark as bad."""
    for column in table.columns("time") if layout.marks else []:
        times = table.cells[column].astype(str)
        bad = times.str.endswith(tuple(mark for mark, valid in layout.marks.items() if not valid)).to_numpy()
        if bad.all():
            raise NoReadings(f"{table.origin} has every time marked as bad.")
        if bad.any():
            notices.append(
                f"{table.origin}: set aside {counted(bad.sum(), 'row')} with a time marked as bad."
            )
        cells = table.cells.copy()
        cells[column] = times.str.rstrip("".join(layout.marks)).astype(object)
        table = replace(table, cells=cells).where(~bad)
    return table


def _hours_down(table: Table) -> Table:
    """Turn a day a row, with a column for each hour, into an hour a row."""
    found = (re.fullmatch(r"(?:h|hr|hour)?[ _]?(\d\d?)(?::00|h)?", name, re.I) for name in table.names)
    hours = {column: int(match[1]) for column, match in enumerate(found) if match}
    numbered = all(table.names[column] == str(hour) for column, hour in hours.items())  # perhaps 24 sites
    if numbered or sorted(hours.values()) not in (list(range(24)), list(range(1, 25))):
        return table
    kept = [column for column in table.cells.columns if column not in hours]
    cells = table.cells.melt(kept, list(hours), var_name="hour", ignore_index=False)
    cells = cells.assign(hour=cells["hour"].map(hours)).sort_index(kind="stable")
    headings = [*(table.headings[column] for column in kept), "hour", "value"]
    return replace(table, headings=headings, cells=cells.set_axis(range(len(headings)), axis=1))


def _dated(table: Table, stamps: Stamps, notices: list[str]) -> np.ndarray:
    """Which rows have a time. One without it is a note, unless it holds a number."""
    undated = np.isnat(stamps.wall)
    others = table.cells[undated].drop(columns=stamps.columns)
    for row, cells in zip(np.flatnonzero(undated), others.itertuples(index=False), strict=False):
        if any(is_number(tidy(cell)) for cell in cells) or undated.all():
            raise table.error(
                np.arange(len(undated)) == row,
                stamps.columns,
                "is not a date and time. Write it like 2024-01-31 13:00, or set the option time_column.",
            )
    if undated.any():
        first = table.cells.index[undated][0]
        notices.append(
            f"{table.origin}: set aside {counted(undated.sum(), 'row')} with no time, from line {first}."
        )
    return ~undated


def _rows(table: Table, stamps: Stamps, keep: np.ndarray) -> tuple[Table, Stamps]:
    return table.where(keep), replace(stamps, wall=stamps.wall[keep], offset=stamps.offset[keep])


@dataclass(frozen=True)
class _Sheet:
    """A table whose columns are understood."""

    table: Table
    clock: Clock
    roles: columns.Roles
    layout: Layout
    options: Options
    notices: list[str]

    def readings(self, channel: columns.Channel, name: str) -> list[Readings]:
        """A channel's readings, for each site and unit in it."""
        table, column = self.table, channel.columns[0]
        values = self.values(channel)
        lone = channel.site or table.fact(*columns.SITE[:3], column=column) or self.undated(name)
        sites = [table.texts(site) for site in self.roles.site]
        sites = sites or [pd.Series(lone, table.cells.index, "category")]
        if self.roles.site and (nameless := sites[0].eq("").to_numpy() & ~np.isnan(values)).any():
            raise table.error(
                nameless, self.clock.stamps.columns, "starts a row that names no site. Fill the site in."
            )
        labels = pd.DataFrame({place: s.array for place, s in enumerate([*sites, self.units(column)])})
        groups = labels.groupby(list(labels.columns), observed=True).indices
        parts, dialect = [], self.dialect(channel)
        for (*site, unit), rows in sorted(groups.items(), key=lambda group: group[1][0]):
            if not any(site):
                continue
            time, known_after = self.clock.in_utc(rows, ~np.isnan(values[rows]))
            lon, lat = (self.position(axis, rows, column) for axis in (columns.LON, columns.LAT))
            lon = -abs(lon) if self.layout.west else lon
            lines = table.cells.index.to_numpy()[rows] if table.separator else None
            named = table.origin, "".join(site), channel.variable, unit
            part = Readings(*named, time, values[rows], lines, lon, lat, known_after, dialect)
            parts.append(part.where(~np.isnat(time)))
        return parts

    def undated(self, name: str) -> str:
        """A file's name without the year or date of its data, so that yearly files are one site."""
        years = "|".join(np.unique(self.clock.stamps.wall.astype("M8[Y]")).astype(str)[:200])
        date = rf"(?:^|[-_ ])(?:{years})(?:[-_]?[01]\d(?:[-_]?[0-3]\d)?)?(?=$|[-_ ])"
        return tidy(re.sub(date, "", name).strip("-_ ")) or "site"

    def values(self, channel: columns.Channel) -> np.ndarray:
        """The numbers, less those that are flagged or that the preamble calls missing."""
        table = self.table
        values = np.full(len(table.cells), np.nan)
        for column in channel.columns:
            found = numbers(table, column, self.options, self.notices, self.layout.marks)
            values = np.where(np.isnan(values), found, values)
        null = table.fact(_NULL)
        reasons = {f"of {null}, the file's mark for no value": values == pd.to_numeric(null, errors="coerce")}
        for flag in self.roles.flags_of(table, self.layout, channel.columns[0]):
            reasons[f"flagged in {table.headings[flag]}"] = self.flagged(flag)
        for reason, bad in reasons.items():
            if count := np.count_nonzero(bad & ~np.isnan(values)):
                self.notices.append(f"{table.origin}: set aside {counted(count)} {reason}.")
                values[bad] = np.nan
        return values

    def flagged(self, column: int) -> np.ndarray:
        """The rows that a flag column marks as bad."""
        table, flags = self.table, self.table.texts(column)
        bad = bad_flags(flags.unique(), table.keys[column], self.layout, self.options)
        guessed = not (self.options.good_flags or self.layout.bad_flags(table.keys[column]))
        if guessed and len(kept := sorted(set(flags.unique()) - set(bad))) > 1:
            self.notices.append(
                f"{table.origin}: readings with {table.headings[column]} {', '.join(map(repr, kept[:10]))} "
                "were all kept. To keep fewer, set the option good_flags."
            )
        return flags.isin(bad).to_numpy()

    def dialect(self, channel: columns.Channel) -> Dialect:
        """The options with which a row under the same headings can be read alone."""
        table, options, column = self.table, self.options, channel.columns[0]
        stated = split_unit(table.headings[column])[1] or self.roles.attached(table, self.roles.units, column)
        unit = table.fact(columns.UNIT, column=column) or self.layout.units or options.units
        found: dict[str, Any] = {
            "variable": options.variable or channel.variable or None,
            "units": None if stated else unit,
            "decimal": options.decimal or next(iter(marks_shown(table.sample(column))), None),
            "dayfirst": self.clock.stamps.dayfirst,
            "timezone": self.clock.zone_used,
            "missing": ", ".join(filter(None, [options.missing, table.fact(_NULL)])) or None,
        }
        return Dialect(**vars(options) | found, headings=tuple(table.headings) if table.separator else ())

    def units(self, column: int) -> pd.Series:
        """The unit of each row: from a unit column, the heading, the preamble or the layout."""
        table = self.table
        stated = split_unit(table.headings[column])[1] or table.fact(columns.UNIT, column=column)
        stated = stated or self.layout.units
        if not (helpers := self.roles.attached(table, self.roles.units, column)):
            return pd.Series(stated, table.cells.index, "category")
        texts = table.texts(helpers[0])
        spelt = {text: unit_in(text, helpers[0] in self.roles.flags) for text in texts.unique()}
        given = set(spelt.values()) - {""}
        stated = given.pop() if len(given) == 1 else stated
        return (
            texts.astype(object)
            .map({text: unit or stated for text, unit in spelt.items()})
            .astype("category")
        )

    def position(self, axis: str, rows: np.ndarray, column: int) -> float:
        """A site's longitude or latitude, from a column or the preamble."""
        table, place = self.table, self.table.column(axis)
        cells = [table.fact(axis, column=column)] if place is None else table.cells[place].iloc[rows].unique()
        text = next((tidy(cell) for cell in cells if not is_blank(tidy(cell))), "")
        low, high = (-180, 360) if axis == columns.LON else (-90, 90)
        if low <= degrees(text) <= high:
            return degrees(text)
        if text:
            self.notices.append(
                f"{table.origin}: the position {text[:30]!r} is not in degrees and was not used."
            )
        return np.nan
