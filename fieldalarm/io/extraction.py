"""Taking the readings out of a table whose columns are understood, be it by its format or by a guess."""

import re
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from fieldalarm.io import remarks
from fieldalarm.io.columns import LAT, LON, SITE, Channel, Roles
from fieldalarm.io.delimited import second_table
from fieldalarm.io.dialect import Dialect
from fieldalarm.io.flags import bad_flags, is_listed
from fieldalarm.io.formats.block import Block
from fieldalarm.io.layouts import Layout
from fieldalarm.io.local_time import Clock
from fieldalarm.io.names import is_blank, key, tidy
from fieldalarm.io.numbers import degrees, is_number, marks_shown, numbers
from fieldalarm.io.options import Options
from fieldalarm.io.series import Readings, counted
from fieldalarm.io.table import Table
from fieldalarm.io.time_columns import TIME_HEADING, Stamps, stamps_of
from fieldalarm.io.units import datum_in, is_unit, spell, split_unit, unit_in


def read_block(block: Block, name: str, options: Options, notices: list[str]) -> list[Readings]:
    """The readings of a series that a known format describes."""
    timed = replace(options, time_column=options.time_column or block.time)
    table, stamps = dated_rows(block.table, block.layout, timed, notices)
    site = table.named(options.site_column, "site_column") or list(block.site)
    flags = table.named(options.flag_column, "flag_column") or list(block.flags)
    roles = Roles(site, None, flags, [], [block.column], [])
    layout = replace(block.layout, values=(re.escape(table.keys[block.column]),))
    extraction = Extraction(table, stamps, roles, layout, options, notices)
    return extraction.readings(Channel([block.column], block.variable), name)


def dated_rows(table: Table, layout: Layout, options: Options, notices: list[str]) -> tuple[Table, Stamps]:
    """The rows to read, and their times. A row with no time is a note, unless it holds numbers or headings."""
    table = table.chosen(options.where)
    stamps = stamps_of(table, options, layout.dayfirst, notices)
    undated = np.isnat(stamps.wall)
    last = np.flatnonzero(~undated).max(initial=0)
    for row, cells in zip(
        np.flatnonzero(undated).tolist(), table.cells[undated].to_numpy().tolist(), strict=True
    ):
        texts = list(map(tidy, cells))
        if undated.all() or any(is_number(text) for c, text in enumerate(texts) if c not in stamps.columns):
            cure = "Write it like 2024-01-31 13:00, or set the option time_column or date_format."
            form = f" in the format {options.date_format!r}" if options.date_format else ""
            raise table.error(
                np.arange(len(undated)) == row, stamps.columns, f"is not a date and time{form}. {cure}"
            )
        words = [text for column, text in enumerate(texts) if text and text not in table.sample(column)[:1]]
        heads = any(re.fullmatch(TIME_HEADING, key(word)) or is_unit(word) for word in words)
        if heads and 0 < row < last and list(map(key, texts)) != list(map(key, table.headings)):
            raise second_table(table.origin, table.cells.index[row])
    if undated.any():
        row = int(undated.argmax())
        quoted = " ".join(filter(None, map(tidy, table.cells.iloc[row].dropna())))[:60]
        notices.append(
            f"{table.origin}: set aside {counted(undated.sum(), 'row')} with no time, "
            f"from line {table.cells.index[row]}: {quoted!r}."
        )
    return table.where(~undated), stamps.where(~undated)


@dataclass(frozen=True)
class Extraction:
    """A table with its times, and the roles of its other columns."""

    table: Table
    stamps: Stamps
    roles: Roles
    layout: Layout
    options: Options
    notices: list[str]

    def readings(self, channel: Channel, name: str) -> list[Readings]:
        """A channel's readings, for each site and unit in it. A lone site with no name gets `name`."""
        table, column = self.table, channel.columns[0]
        values, units = self._values(channel), self._units(column)
        lone = channel.site or table.fact(*SITE[:3], column=column)
        sites = [table.texts(site) for site in self.roles.site]
        sites = sites or [pd.Series(lone or self._undated(name), table.cells.index, "category")]
        if self.roles.site and (nameless := sites[0].eq("").to_numpy() & ~np.isnan(values)).any():
            raise table.error(
                nameless, self.stamps.columns, "starts a row that names no site. Fill the site in."
            )
        keys = pd.DataFrame({place: cells.array for place, cells in enumerate([*sites, units])})
        groups = keys.groupby(list(keys.columns), observed=True).indices
        shared: dict[str, Any] = {
            "variable": channel.variable,
            "dialect": self._dialect(channel, units.iloc[0]),
            "labels": self._labels,
            "used": self._used(channel),
            "after_file": not (lone or self.roles.site),
        }
        parts, joint = [], " " if self.options.site_column else ""
        for (*site, unit), rows in sorted(groups.items(), key=lambda group: group[1][0]):
            if any(site):
                time, known_after = self._clock.in_utc(rows, ~np.isnan(values[rows]))
                lon, lat = (self._position(axis, rows, column) for axis in (LON, LAT))
                part = Readings(
                    table.origin,
                    joint.join(site),
                    units=unit,
                    time=time,
                    values=values[rows],
                    rows=rows,
                    lines=table.cells.index.to_numpy()[rows] if table.separator else None,
                    lon=-abs(lon) if self.layout.west else lon,
                    lat=lat,
                    known_after=known_after,
                    datums=self._datums(rows, column),
                    **shared,
                )
                parts.append(part.where(~np.isnat(time)))
        return parts

    @cached_property
    def _clock(self) -> Clock:
        return Clock(self.table, self.stamps, self.layout, self.options.timezone, self.notices)

    @cached_property
    def _fills(self) -> list[str]:
        return [*self.layout.fills, *remarks.stated_fills(self.table)]

    @cached_property
    def _labels(self) -> pd.DataFrame:
        table = self.table
        apart = {*self.stamps.columns, *self.roles.site}
        others = [column for column in table.cells.columns if column not in apart and table.headings[column]]
        return table.cells[others].set_axis([table.headings[column] for column in others], axis=1)

    def _undated(self, name: str) -> str:
        """A file's name without the year or date of its data, so that yearly files are one site."""
        years = "|".join(np.unique(self.stamps.wall.astype("M8[Y]")).astype(str)[:200])
        date = rf"(?:^|[-_ ])(?:{years})(?:[-_]?[01]\d(?:[-_]?[0-3]\d)?)?(?=$|[-_ ])"
        return tidy(re.sub(date, "", name).strip("-_ ")) or "site"

    def _flags(self, column: int) -> dict[int, str | None]:
        """The flag columns of `column`, each with the option good_flags if that is meant for it."""
        flags, good = self.roles.flags_of(self.table, self.layout, column), self.options.good_flags
        listed = [c for c in flags if good and any(is_listed(f, good) for f in self.table.texts(c).unique())]
        return {flag: good if flag in (listed or flags) else None for flag in flags}

    def _values(self, channel: Channel) -> np.ndarray:
        """The numbers, less those that are flagged or that the file calls missing."""
        table = self.table
        values = np.full(len(table.cells), np.nan)
        for column in channel.columns:
            found = numbers(table, column, self.options, self.notices, self.layout.marks)
            values = np.where(np.isnan(values), found, values)
        reasons = {
            f"of {fill}, the file's mark for no value": values
            == pd.to_numeric(fill.replace(",", "."), "coerce")
            for fill in self._fills
        }
        for flag, good in self._flags(channel.columns[0]).items():
            reasons[f"flagged in {table.headings[flag]}"] = self._flagged(flag, good)
        for reason, bad in reasons.items():
            if count := np.count_nonzero(bad & ~np.isnan(values)):
                self.notices.append(f"{table.origin}: set aside {counted(count)} {reason}.")
                values[bad] = np.nan
        return values

    def _flagged(self, column: int, good_flags: str | None) -> np.ndarray:
        """The rows that a flag column marks as bad."""
        table, flags = self.table, self.table.texts(column)
        bad = bad_flags(flags.unique(), table.keys[column], self.layout, good_flags)
        decided = self.options.good_flags or self.layout.bad_flags(table.keys[column])
        if not decided and len(kept := sorted(set(flags.unique()) - set(bad))) > 1:
            self.notices.append(
                f"{table.origin}: readings with {table.headings[column]} {', '.join(map(repr, kept[:10]))} "
                "were all kept. To keep fewer, set the option good_flags."
            )
        return flags.isin(bad).to_numpy()

    def _used(self, channel: Channel) -> frozenset[str]:
        """The options that had a use. Those that name a column have been refused by now if they had none."""
        uses = {
            "good_flags": self._flags(channel.columns[0]),
            "value_column": channel.columns[0] in self.table.named(self.options.value_column, "value_column"),
            "dayfirst": self.stamps.dayfirst is not None,
        }
        always = "time_column", "site_column", "flag_column", "where", "date_format", "decimal"
        return frozenset([*always, *(option for option, use in uses.items() if use)])

    def _dialect(self, channel: Channel, unit: str) -> Dialect:
        """The options with which a row under the same headings can be read alone."""
        table, options, column = self.table, self.options, channel.columns[0]
        stated = split_unit(table.headings[column])[1] or self.roles.attached(table, self.roles.units, column)
        found: dict[str, Any] = {
            "variable": options.variable or channel.variable or None,
            "units": None if stated else unit or options.units,
            "decimal": options.decimal or next(iter(marks_shown(table.sample(column))), None),
            "dayfirst": self.stamps.dayfirst,
            "timezone": self._clock.zone_used,
            "missing": ", ".join(filter(None, [options.missing, *self._fills])) or None,
            "headings": tuple(table.headings),
            "variable_column": None
            if self.roles.variable is None
            else table.headings[self.roles.variable] or None,
        }
        return Dialect(**vars(options) | found)

    def _units(self, column: int) -> pd.Series:
        """The unit of each row: from a unit column, the heading, the preamble or the layout."""
        table = self.table
        stated = split_unit(table.headings[column])[1] or remarks.labelled_unit(table, column)
        stated = stated or self.layout.units
        if not (helpers := self.roles.attached(table, self.roles.units, column)):
            return pd.Series(stated or self._remarked_unit, table.cells.index, "category")
        texts = table.texts(helpers[0])
        spelt = {text: unit_in(text, helpers[0] in self.roles.flags) for text in texts.unique()}
        given = set(spelt.values()) - {""}
        stated = given.pop() if len(given) == 1 else stated
        units = {text: unit or stated for text, unit in spelt.items()}
        return texts.astype(object).map(units).astype("category")

    @cached_property
    def _remarked_unit(self) -> str:
        """The unit that a sentence above the table gives. A sentence can mislead, so the option comes first."""
        unit, remark = remarks.remarked_unit(self.table)
        if unit and spell(self.options.units or "") != unit:
            verdict = (
                "was not followed, since the option units differs" if self.options.units else "gave the unit"
            )
            self.notices.append(f"{self.table.origin}: the line {remark[:80]!r} {verdict}.")
        return "" if self.options.units else unit

    def _datums(self, rows: np.ndarray, column: int) -> tuple[str, ...]:
        """The vertical datums of a site's rows: in a column of their own, with the unit, or in the preamble."""
        table, found = self.table, [remarks.stated_datum(self.table, column), datum_in(self.layout.units)]
        for place in table.columns(remarks.DATUM):
            if place not in self.stamps.columns:
                cells = map(tidy, table.cells[place].iloc[rows].dropna().unique()[:100])
                found += [cell for cell in cells if cell[:1].isalpha() and not is_blank(cell)]
        for place in self.roles.attached(table, self.roles.units, column):
            found += map(datum_in, map(tidy, table.cells[place].iloc[rows].unique()))
        return tuple(filter(None, found))

    def _position(self, axis: str, rows: np.ndarray, column: int) -> float:
        """A site's longitude or latitude, from a column or the preamble."""
        table, place = self.table, self.table.column(axis)
        cells = [table.fact(axis, column=column)] if place is None else table.cells[place].iloc[rows].unique()
        text = next((tidy(cell) for cell in cells if not is_blank(tidy(cell))), "")
        low, high = (-180, 360) if axis == LON else (-90, 90)
        if low <= degrees(text) <= high:
            return degrees(text)
        if text:
            self.notices.append(
                f"{table.origin}: the position {text[:30]!r} is not in degrees and was not used."
            )
        return np.nan
