"""Lines of text as rows of readings."""

import csv
import datetime
import json
import math
import re
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from fieldalarm.core.errors import DataError, InputError
from fieldalarm.io.names import key, site_key, tidy
from fieldalarm.io.time_columns import TIME_HEADING
from fieldalarm.io.time_zones import find_zone
from fieldalarm.io.units import convert, family, spell, split_unit
from fieldalarm.live import cells

#: The headings that each column goes by.
_COLUMNS = {
    "time": ("time", "timestamp", "datetime", "date_time", "date time", "date"),
    "site": ("site", "station", "sensor", "gauge"),
    "value": ("value", "reading", "level"),
    "units": ("units", "unit"),
    "variable": ("variable", "parameter", "pollutant"),
}


class Row(NamedTuple):
    """Readings of one time, which is a date or a number.

    A `whole` row has a column for every site. `flaws` tells of the cells that were taken for gaps.
    """

    time: Any
    readings: dict[str, float]
    whole: bool
    flaws: list[str]


class Rows:
    """A reader of lines: JSON objects, or a long or wide table. With no header they are time,site,value."""

    def __init__(self, sites: Mapping[str, str], timezone: str | None) -> None:
        """`sites` gives each one's unit, or "" where that is not known."""
        self._sites = {_key(site): site for site in sites}
        self._units, self._header = sites, ["time", "site", "value", "units"]
        self._delimiter: str | None = None
        self._variable: str | None = None
        self._latest: dict[str, float] = {}  # each site's last time, in seconds
        zone = datetime.UTC if timezone is None else find_zone(timezone)
        if zone is None:
            raise InputError(
                f"The time zone {timezone!r} is not known. Give one such as Europe/London or UTC+8."
            )
        self._zone = zone

    def parse(self, line: str) -> Row | None:
        """The row in a line, or None if it is a header, a comment or empty. A malformed one is a DataError."""
        line = line.replace("\0", "").strip("\ufeff\x1a \r\n")
        if not line.strip(',;|\t" ') or line.startswith("#") or line[:-1].lower() == "sep=":
            return None
        try:
            tabular = not line.startswith("{")
            fields = self._cells(line) if tabular else json.loads(line)
            return None if fields is None else self._row(fields, tabular)
        except (ValueError, TypeError, OverflowError, RecursionError, csv.Error) as error:
            raise DataError(str(error)) from None

    def _cells(self, line: str) -> dict[str, str] | None:
        delimiter = next((mark for mark in (self._delimiter, *"\t;|") if mark and mark in line), ",")
        found = [
            cell.strip() for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        ]
        if len(found) > 1 and (header := self._as_header(found)):
            self._header, self._delimiter = header, delimiter
            return None
        named = [name for name in self._header if name and _key(name) not in _COLUMNS["units"]]
        if len(found) < len(named) or any(found[len(self._header) :]):
            raise ValueError(f"it has {len(found)} cells, and the header has {len(self._header)}")
        return dict(zip(self._header, found, strict=False))

    def _as_header(self, cells: list[str]) -> list[str] | None:
        """The cells as headings, if they are. Beside the alarm's sites, the time may be headed in any language."""
        if any(_key(cell) in _COLUMNS["time"] for cell in cells):
            return cells
        others = [
            cell for cell in cells if not {_key(cell), _key(split_unit(tidy(cell))[0])} & self._sites.keys()
        ]
        timely = [cell for cell in others if re.fullmatch(TIME_HEADING, key(cell))]
        if len(others) == len(cells) or not 1 <= len(timely) <= 2 or any(c[:1].isdigit() for c in others):
            return None
        names = dict(zip(timely[::-1], ["time", "date"], strict=False))
        return [names.get(cell, cell) for cell in cells]

    def _row(self, given: dict[str, Any], tabular: bool) -> Row:
        fields, units = {}, {}
        for heading, cell in given.items():
            name, unit = (heading, "") if _key(heading) in self._sites else split_unit(tidy(heading))
            fields[_key(name)], units[_key(name)] = cell, unit
        column = {role: next((n for n in names if n in fields), "") for role, names in _COLUMNS.items()}
        role = {role: fields[name] for role, name in column.items() if name}
        whole = "site" not in role or "value" not in role
        if whole:
            sites = {name: self._sites[name] for name in fields if name in self._sites}
            if not sites:
                raise ValueError("it names none of the alarm's sites")
        else:
            sites = {column["value"]: self._site(role["site"], role.get("variable"))}
        if "date" in fields and column["time"] == "time":
            role["time"] = f"{fields['date']} {role['time']}"
        time = self._time(role.get("time", ""), list(sites.values()))
        readings, flaws = {}, []
        for name, site in sites.items():
            try:
                value = cells.number(fields[name])
            except ValueError as error:
                value = math.nan
                flaws.append(f"{error}, so {site} has a gap")
            readings[site] = self._converted(value, site, spell(str(role.get("units") or units[name])))
        return Row(time, readings, whole and tabular, flaws)

    def _site(self, site: object, variable: object) -> str:
        if variable and _key(f"{site}:{variable}") in self._sites:
            return self._sites[_key(f"{site}:{variable}")]
        if _key(site) not in self._sites:
            raise ValueError(f"the alarm does not read {site!r:.60}")
        if variable:
            self._variable = self._variable or _key(variable)
            if _key(variable) != self._variable:
                raise ValueError(f"it is of {variable}, and the first was of {self._variable}; give only one")
        return self._sites[_key(site)]

    def _converted(self, value: float, site: str, unit: str) -> float:
        own = self._units[site] or ("m" if family(unit) == family("m") else "")  # as `read` gives lengths
        if math.isnan(value) or cells.is_fill(value, unit or own):
            return math.nan
        if not (unit and own):
            return value
        if family(unit) != family(own):
            raise ValueError(f"its unit {unit!r} cannot be converted to {own!r}")
        return convert(np.array([value]), unit, own).item()

    def _time(self, cell: Any, sites: list[str]) -> Any:
        """The hour that autumn repeats is the second one for a site that has passed it already."""
        time = cells.moment(cell, self._zone)
        if isinstance(time, float):
            return time
        if any(self._latest.get(site, -math.inf) >= time.timestamp() for site in sites):
            time = max(time, time.replace(fold=1), key=datetime.datetime.timestamp)
        self._latest |= dict.fromkeys(sites, time.timestamp())
        return time.astimezone(datetime.UTC)


def _key(name: object) -> str:
    return site_key(tidy(name))
