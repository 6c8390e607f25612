"""A table's local times in UTC, by the zone that it states, with summer time and daily means."""

import datetime
import re
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fieldalarm.core.errors import DataError
from fieldalarm.io.layouts import Layout, reach_notice
from fieldalarm.io.names import is_blank
from fieldalarm.io.remarks import ZONE, ZONE_NAME, stated_zones
from fieldalarm.io.series import DAY, counted, rest_of_day, usual_step
from fieldalarm.io.table import Table
from fieldalarm.io.time_columns import Stamps
from fieldalarm.io.time_zones import ABBREVIATIONS, find_zone, overruled, to_utc, zone_meant

#: People write these for the region's clock, summer time included.
_REGIONS = ("CET", "EET", "WET", "MEZ")


@dataclass(frozen=True)
class Clock:
    """The clock that a table was written by. `timezone` is the user's, for times that state none."""

    table: Table
    stamps: Stamps
    layout: Layout
    timezone: str | None
    notices: list[str]

    def in_utc(self, rows: np.ndarray, filled: np.ndarray) -> tuple[np.ndarray, float]:
        """The times of one site's `rows`, and how many seconds after them its readings are known."""
        wall, offset = self.stamps.wall[rows], self._offsets[rows]
        local = ~np.isfinite(offset)
        time = wall - np.where(local, 0, offset).astype("m8[s]")
        skipped = np.zeros(len(rows), bool)
        for name in np.unique(self._places[rows][local]):
            here = local & (self._places[rows] == name)
            time[here], skipped[here] = to_utc(wall[here], find_zone(name) or self.zone)
        rest = DAY if self.stamps.dates_only else rest_of_day(wall)
        if reach := self.layout.daily_reach if rest else 0:
            self.notices.append(reach_notice(self.table.origin, reach))
        if self.stamps.dates_only:  # a daily mean keeps its date, and is known when the local day ends
            return wall, rest + reach + float(max((time - wall)[~np.isnat(time)].astype(int), default=0))
        if (skipped & filled).any():
            raise self.table.error(
                np.isin(np.arange(len(self.table.cells)), rows[skipped & filled]),
                self.stamps.columns,
                f"does not exist in {self.zone}, where summer time skipped it. If the clock keeps "
                "standard time all year, set the option timezone to its offset, such as UTC+1.",
            )
        if unclear := np.count_nonzero(np.isnat(time) & filled):
            self.notices.append(
                f"{self.table.origin}: set aside {counted(unclear)} in the hour that the end of summer time "
                "repeats, since the rows do not show which of the two it is."
            )
        if edge := self.stamps.edge or self.layout.edge:
            return time, float(np.nan_to_num(usual_step(wall))) if edge == "start" else 0.0
        return time, rest + reach

    @property
    def zone_used(self) -> str | None:
        """The name of `zone` if any stamp needed it, and else the user's."""
        return self.timezone if np.isfinite(self._offsets).all() else str(self.zone)

    @cached_property
    def _asked(self) -> datetime.tzinfo | None:
        return find_zone(self.timezone) if self.timezone else None

    @cached_property
    def _headings(self) -> str:
        return " ".join(self.table.headings[column] for column in self.stamps.columns)

    @cached_property
    def _places(self) -> np.ndarray:
        """The place that a column of zones names in each row, if it names several."""
        for column in self.table.columns(ZONE)[:1]:
            if len(self.table.sample(column)) > 1 and not ZONE_NAME.search(self._headings):
                names = self.table.texts(column)
                return np.array([name if find_zone(name) else "" for name in names.cat.categories])[
                    names.cat.codes
                ]
        return np.full(len(self.table.cells), "")

    def _seconds(self, name: str) -> float:
        """The offset that a name stands for: infinite if it is not understood, and NaN for a place."""
        if zone := zone_meant(self.layout.zones.get(name.upper(), name), self._asked):
            return zone.utcoffset(None).total_seconds()
        return np.nan if is_blank(name) or find_zone(name) else np.inf

    @cached_property
    def _offsets(self) -> np.ndarray:
        """Each row's offset from UTC, in its stamp or in a column of zones."""
        table, offset, column = self.table, self.stamps.offset.copy(), self.table.column(ZONE)
        if (named := np.isinf(offset)).any():
            names = table.texts(self.stamps.columns[-1])[named].str.extract(r"([A-Za-z]*)\W*$")[0].str.upper()
            offset[named] = names.map({name: self._seconds(name) for name in names.unique()}).fillna(np.inf)
        if column is not None and not ZONE_NAME.search(self._headings):
            names = table.texts(column)
            seconds = np.array([self._seconds(name) for name in names.cat.categories])
            offset = np.where(np.isnan(offset), seconds[names.cat.codes], offset)
        if np.isinf(offset).any() and not self.timezone:
            problem = "has a time zone that is not known, or has several meanings. Set the option timezone."
            raise table.error(np.isinf(offset), [*self.stamps.columns, *table.columns(ZONE)], problem)
        if self.timezone and np.isfinite(offset).all() and not named.any():
            self.notices.append(
                f"{table.origin}: each row states its time zone, which was used, not the option timezone."
            )
        return offset

    @cached_property
    def zone(self) -> datetime.tzinfo:
        """The zone of the stamps that have no offset: the file's own, or else the user's."""
        origin, asked = self.table.origin, self._asked
        stated = [*stated_zones(self.table, self._headings), self.layout.timezone]
        stated = [name for name in stated if not is_blank(name)]
        for name in (self.layout.zones.get(name, name) for name in stated):
            zone = zone_meant(name, asked) or find_zone(name)
            foreign = ABBREVIATIONS.get(name.upper()) and not _is_used_in(name, asked)
            if zone and not (asked and (foreign or name.upper() in _REGIONS)):
                if asked and asked != zone:
                    self.notices.append(overruled(origin, name if name == str(zone) else f"{name} ({zone})"))
                elif name.upper() in _REGIONS:
                    self.notices.append(
                        f"{origin}: {name} was read as {zone} all year. If the clock follows summer time, "
                        "set the option timezone to the place."
                    )
                return zone
        if asked and stated:
            self.notices.append(f"{origin}: the stated time zone, {stated[0]}, was taken to mean {asked}.")
        elif stated and not (self.stamps.dates_only and re.search("local|LST", stated[0], re.I)):
            raise DataError(
                f"{origin}: the time zone {stated[0][:40]} is not known, or has several meanings. "
                "Set the option timezone to the place, such as America/Chicago."
            )
        elif not asked:
            self.notices.append(
                f"{origin}: no time zone is stated, so UTC is assumed. If not, set the option timezone."
            )
        return asked or datetime.UTC


def _is_used_in(abbreviation: str, place: datetime.tzinfo | None) -> bool:
    return any(datetime.datetime(2024, m, 15, tzinfo=place).tzname() == abbreviation.upper() for m in (1, 7))
