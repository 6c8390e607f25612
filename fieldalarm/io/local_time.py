"""A table's local times in UTC, by the zone that it states, with summer time and daily means."""

import datetime
import re
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fieldalarm.core.errors import DataError
from fieldalarm.io.layouts import Layout, reach_notice
from fieldalarm.io.series import DAY, counted, rest_of_day, usual_step
from fieldalarm.io.table import Table
from fieldalarm.io.time_columns import Stamps
from fieldalarm.io.time_zones import ABBREVIATIONS, find_zone, fixed_zone, to_utc

#: Matches the key of a heading or a label that introduces a time zone.
ZONE = "tz|tzcd|timezone(hours)?|utcoffset"

_ABBREVIATION = "[A-Z]{3,5}"
_UTC = r"(?:UTC|GMT)(?: ?[-+] ?\d[\d:.]*)?"
_IN_HEADING = re.compile(
    rf"(?i:{_UTC})|\b[A-Z][a-z]+/[A-Z]\w+|(?<![A-Za-z])(?:{'|'.join(ABBREVIATIONS)})(?![A-Za-z])|[-+]\d\d:\d\d"
)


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
        if local.any():
            time[local], skipped[local] = to_utc(wall[local], self.zone)
        if self.stamps.dates_only:  # a daily mean keeps its date, and is known when the local day ends
            if reach := self.layout.daily_reach:
                self.notices.append(reach_notice(self.table.origin, reach))
            return wall, DAY + reach + float(max((time - wall)[~np.isnat(time)].astype(int), default=0))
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
        return time, rest_of_day(wall)

    @property
    def zone_used(self) -> str | None:
        """The name of `zone`, if any stamp needed it."""
        return None if np.isfinite(self._offsets).all() else str(self.zone)

    @cached_property
    def _headings(self) -> str:
        return " ".join(self.table.headings[column] for column in self.stamps.columns)

    @cached_property
    def _offsets(self) -> np.ndarray:
        """Each row's offset from UTC, in its stamp or in a column of zones."""
        offset, column = self.stamps.offset, self.table.column(ZONE)
        if column is not None and not _IN_HEADING.search(self._headings):
            names = self.table.texts(column)
            zones = [fixed_zone(name) for name in names.cat.categories]
            seconds = np.array([zone.utcoffset(None).total_seconds() if zone else np.nan for zone in zones])
            seconds[np.isnan(seconds) & names.cat.categories.str.fullmatch(_ABBREVIATION)] = np.inf
            offset = np.where(np.isnan(offset), seconds[names.cat.codes], offset)
        if np.isinf(offset).any() and not self.timezone:
            problem = "has a time zone that is not known, or has several meanings. Set the option timezone."
            raise self.table.error(
                np.isinf(offset), [*self.stamps.columns, *self.table.columns(ZONE)], problem
            )
        return offset

    @cached_property
    def zone(self) -> datetime.tzinfo:
        """The zone of the stamps that have no offset: the file's own, or else the user's."""
        table = self.table
        asked = find_zone(self.timezone) if self.timezone else None
        remarks = [
            " ".join(row) for row in table.preamble if not re.search("local|lst", self._headings, re.I)
        ]
        undated = [
            remark for remark in remarks if not re.search(r"(?i)(?<![-+])\d\d[:/.-]\d\d|\d{4}|local", remark)
        ]
        stated = [
            *_IN_HEADING.findall(self._headings),
            *(names[0] for column in table.columns(ZONE) if len(names := table.sample(column)) == 1),
            table.fact(ZONE),
            *re.findall(rf"\b{_UTC}", " ".join(undated)),
            self.layout.timezone,
        ]
        for name in filter(None, stated):
            vague = asked and ABBREVIATIONS.get(name.upper())  # "CET" may or may not follow summer time
            if not vague and (zone := fixed_zone(self.layout.zones.get(name, name)) or find_zone(name)):
                if asked and asked != zone:
                    self.notices.append(
                        f"{table.origin}: the stated time zone, {name}, was used, not the option."
                    )
                return zone
        if not asked and (unknown := [name for name in stated if re.fullmatch(_ABBREVIATION, name)]):
            raise DataError(
                f"{table.origin}: the time zone {unknown[0]} is not known, or has several meanings. "
                "Set the option timezone."
            )
        if not asked:
            self.notices.append(
                f"{table.origin}: no time zone is stated, so UTC is assumed. If not, set the option timezone."
            )
        return asked or datetime.UTC
