"""A live feed, a line at a time. Its cells are read by the functions that read the columns of a file."""

import csv
import datetime
import json
import math
import re
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from fieldalarm.core.errors import DataError
from fieldalarm.io import columns, date_formats, numbers, time_columns, units
from fieldalarm.io.cells import split_cells
from fieldalarm.io.delimited import with_units
from fieldalarm.io.dialect import Expected
from fieldalarm.io.flags import bad_flags, is_listed
from fieldalarm.io.formats.agencies import recognise
from fieldalarm.io.layouts import Layout
from fieldalarm.io.local_time import Clock
from fieldalarm.io.names import ANY_VALUE, choose_variable, key, matching, quantity, site_key, tidy
from fieldalarm.io.options import Options, conditions, items_of
from fieldalarm.io.remarks import UNIT, ZONE
from fieldalarm.io.series import is_fill
from fieldalarm.io.stamp import in_iso_form, read_stamp
from fieldalarm.io.table import Table, cell_key
from fieldalarm.io.time_zones import find_zone, zone_meant

_NO_HEADER: tuple[str, ...] = ("time", "site", "value", "units")


class Row(NamedTuple):
    """Readings of one time, which is a date or a number.

    A `whole` row has a column for every site. `flaws` tells of the cells that were taken for gaps, and
    `others` are the names of sites that the alarm does not read.
    """

    time: Any
    readings: dict[str, float]
    whole: bool
    flaws: list[str]
    others: tuple[str, ...] = ()

    @property
    def sites_read(self) -> list[str]:
        """The sites whose cell is not blank."""
        return [site for site, value in self.readings.items() if math.isfinite(value)]


class OtherSite(DataError):
    """A row is of a site that the alarm does not read."""

    def __init__(self, site: str) -> None:
        super().__init__(f"the alarm does not read {site!r:.60}")
        self.site = site[:60]


class _Plan(NamedTuple):
    """What the cells under some headings hold."""

    table: Table
    layout: Layout
    options: Options
    roles: columns.Roles
    time: list[int]
    zone: datetime.tzinfo
    zone_column: int | None
    values: dict[int, str]  # for each column of readings, its site, or what follows the site of a long row
    helpers: dict[int, tuple[list[int], list[int]]]  # and its columns of flags and of units
    kept: dict[int, set[str]]  # the cells that the option where asks for


class Rows:
    """A parser of JSON objects, or of a long or wide table. With no header, rows are time,site,value,units."""

    def __init__(self, expected: Expected) -> None:
        self._series, self._options, self._dialect, self._dated = expected
        self._sites, self._covariates = {site_key(site): site for site in expected.sites}, expected.covariates
        self._header, self._separator = _NO_HEADER, ","
        self._plans: dict[tuple[str, ...], _Plan] = {}
        # What the rows so far have shown.
        self._variable, self._decimal, self._dayfirst = "", self._options.decimal, self._options.dayfirst
        self._latest: dict[str, float] = {}  # each site's last time, in seconds
        self._rated: set[str] = set()  # the keys of the columns in which a good flag has stood

    def parse(self, line: str) -> Row | None:
        """Return the row in a line, or None for a header, a comment or an unwanted row. A bad one is a DataError."""
        line = line.replace("\0", "").strip("\ufeff\x1a \r\n")
        if not line.strip(',;|\t" ') or line.startswith("#") or line[:-1].lower() == "sep=":
            return None
        try:
            if line.startswith("{"):
                fields, self._separator = json.loads(line), ","
                cells = ["" if cell is None else tidy(cell) for cell in fields.values()]
                row = self._row(tuple(map(tidy, fields)), cells)
                return None if row is None else row._replace(whole=False)
            self._separator = next((m for m in (self._separator.strip(","), *"\t;|") if m and m in line), ",")
            return self._table_row(split_cells(line, self._separator))
        except OtherSite:
            raise
        except (ValueError, TypeError, OverflowError, RecursionError, csv.Error) as error:
            raise DataError(str(error)) from None

    def _table_row(self, cells: list[str]) -> Row | None:
        if len(cells) > 1 and not any(map(date_formats.is_date, cells)):
            others = [cell for cell in cells if cell and not self._site_in(cell)]
            timely = [cell for cell in others if self._heads_time(cell) and not units.is_unit(cell)]
            worded = not any(map(numbers.is_number, others))
            if timely and (worded or timely[0] == cells[0]):
                self._header = tuple(cells)
                return None
            if worded and self._header is not _NO_HEADER and any(map(units.is_unit, others)):
                self._header = tuple(with_units(self._header, cells))
                return None
        needed = [name for name in self._header if name and not re.fullmatch(UNIT, name.lower())]
        if len(cells) < len(needed) or any(cells[len(self._header) :]):
            raise ValueError(f"it has {len(cells)} cells, and the header has {len(self._header)}")
        return self._row(self._header, (cells + [""] * len(self._header))[: len(self._header)])

    def _heads_time(self, cell: str) -> bool:
        named = self._options.time_column, self._dialect.time_column
        return cell in named or bool(
            not cell[0].isdigit() and re.fullmatch(time_columns.TIME_HEADING, key(cell))
        )

    def _site_in(self, heading: str) -> str:
        """Return the site that a heading names, perhaps with a unit or the variable, as in "Dover_NO2"."""
        name = units.split_unit(heading)[0]
        variable, site = columns.variable_and_site(name, self._dialect.variable)
        wanted = site if variable and matching(variable, [self._dialect.variable or variable]) else name
        return next(filter(None, (self._sites.get(site_key(each)) for each in (heading, name, wanted))), "")

    def _plan(self, headings: tuple[str, ...], cells: list[str]) -> _Plan:
        """Find the columns as `read` would in a table of this one row."""
        if len(headings) < 2:
            raise ValueError("it needs a time and a reading")
        table = Table("the feed", list(headings), pd.DataFrame([cells], dtype=object), [], self._separator)
        alike = headings is not _NO_HEADER and set(headings) <= set(self._dialect.headings)
        learnt = {
            name: value
            for name, value in self._dialect.options.items()
            if alike
            or (name in ("variable", "time_column", "site_column") and matching(value or "", headings))
        }
        options = Options(**{k: learnt.get(k) if v is None else v for k, v in vars(self._options).items()})
        layout = recognise(table)
        stamps = time_columns.stamps_of(table, replace(options, dayfirst=None), True, [])
        roles = columns.find_roles(table, stamps, layout, options, [])
        if alike and self._dialect.variable_column in headings:
            roles = replace(roles, variable=headings.index(self._dialect.variable_column))
        values = {c: site for c, heading in enumerate(headings) if (site := self._site_in(heading))}
        values = {column: site for column, site in values.items() if column not in stamps.columns}
        if values and not (roles.site and matching(ANY_VALUE, table.names)):
            roles = replace(roles, site=[], flags=[flag for flag in roles.flags if flag not in values])
        elif roles.site:
            values = self._long_values(table, roles, layout, options)
        else:
            raise ValueError("it names none of the alarm's sites")
        roles = replace(roles, numeric=sorted({*roles.numeric, *values}))
        helpers = {
            c: (roles.flags_of(table, layout, c), roles.attached(table, roles.units, c)) for c in values
        }
        if self._options.good_flags and not any(flags for flags, _ in helpers.values()):
            raise ValueError("it has no flags for --good-flags (name their column with --flag-column)")
        kept = {
            table.named(name, "where")[0]: set(map(cell_key, each))
            for name, each in conditions(options.where).items()
        }
        zone = Clock(table, stamps, layout, options.timezone, []).zone
        return _Plan(
            table, layout, options, roles, stamps.columns, zone, table.column(ZONE), values, helpers, kept
        )

    def _long_values(
        self, table: Table, roles: columns.Roles, layout: Layout, options: Options
    ) -> dict[int, str]:
        """Return the column of the readings, and those of covariates, whose sites are like "Dongsi:wind"."""
        found = roles.numeric + [column for column in roles.unused if quantity(table.names[column])]
        names = [table.names[column] for column in found]
        beside = {found[at]: f":{name}" for name in self._covariates for at in matching(name, names)[:1]}
        stated = table.named(options.value_column, "value_column") or table.columns(*layout.values)
        wanted = options.variable
        by_name = wanted if wanted and matching(wanted, names) else None
        return beside | {stated[0] if stated else found[choose_variable(names, by_name, "it")[0]]: ""}

    def _row(self, headings: tuple[str, ...], cells: list[str]) -> Row | None:
        if (plan := self._plans.get(headings)) is None:
            self._plans = dict(list(self._plans.items())[-100:])
            plan = self._plans[headings] = self._plan(headings, cells)
        if any(cell_key(cells[column]) not in wanted for column, wanted in plan.kept.items()):
            return None
        sites, readings, flaws = dict(self._sites_of(plan, cells)), {}, []
        time = self._time(plan, cells, list(sites.values()))
        self._decimal = next(iter(numbers.marks_shown(cells[column] for column in sites)), self._decimal)
        for column, site in sites.items():
            flags, helpers = plan.helpers[column]
            unit = next((units.unit_in(cells[c], c in flags) for c in helpers), "")
            unit = unit or units.split_unit(headings[column])[1] or plan.options.units or plan.layout.units
            unit, own = self._units(site, units.spell(unit))
            try:
                value = self._value(cells[column], site, unit, own, plan)
            except ValueError as error:
                value = math.nan
                flaws.append(f"{error}, so {site} has a gap")
            readings[site] = math.nan if self._is_flagged(plan, cells, flags) else value
        others = () if plan.roles.site else (c for c in plan.roles.numeric if c not in sites and cells[c])
        return Row(time, readings, not plan.roles.site, flaws, tuple(plan.table.names[c] for c in others))

    def _is_flagged(self, plan: _Plan, cells: list[str], flags: list[int]) -> bool:
        """Return whether a reading is bad. The option good_flags is for the columns that have shown one."""
        good, keys = plan.options.good_flags, plan.table.keys
        self._rated |= {keys[column] for column in flags if is_listed(cells[column], good)}
        rated = [column for column in flags if keys[column] in self._rated] or flags
        return any(bad_flags([cells[c]], keys[c], plan.layout, good if c in rated else None) for c in flags)

    def _sites_of(self, plan: _Plan, cells: list[str]) -> Iterator[tuple[int, str]]:
        """Yield each column of readings in a row, with the site that it is of."""
        name = "".join(cells[column] for column in plan.roles.site)
        variable = "" if plan.roles.variable is None else plan.layout.decoded(cells[plan.roles.variable])
        if variable and site_key(f"{name}:{variable}") in self._sites:
            name, variable = f"{name}:{variable}", ""
        known = {c: self._sites.get(site_key(name + rest)) for c, rest in plan.values.items()}
        if not any(known.values()):
            raise OtherSite(name)
        if variable:
            fitted = plan.layout.decoded(self._options.variable or self._dialect.variable or "")
            named = plan.options.variable or (quantity(fitted) and quantity(variable))
            self._variable = self._variable or (
                fitted if named and quantity(fitted) != ANY_VALUE else variable
            )
            if not matching(self._variable, [variable]):
                raise ValueError(f"it is of {variable}, and the alarm reads {self._variable}")
        yield from ((column, site) for column, site in known.items() if site)

    def _units(self, site: str, stated: str) -> tuple[str, str]:
        """Return the unit of a reading and the one to convert it to."""
        own = self._series[site].units
        if ":" in site and not own and stated == (self._options.units or self._dialect.units):
            stated = ""  # the option is not meant for covariates
        own = own or units.usual(stated)
        if stated and units.family(stated) != units.family(own):
            raise ValueError(f"its unit {stated!r} cannot be converted to {own!r}")
        return stated or own, own

    def _value(self, cell: str, site: str, unit: str, own: str, plan: _Plan) -> float:
        """Return a cell's reading in the unit `own`. The fitted range stands in for the rest of a column."""
        missing = items_of(plan.options.missing)
        text = "" if cell.casefold() in missing else numbers.plain(cell, plan.layout.marks)
        if not re.search(r"\d", text):
            return numbers.COMPASS.get(text.upper(), math.nan) if ":" in site else math.nan
        reach = {"m": 10, "mm": 1000}.get(unit, 100)
        fitted = self._series[site].range
        low, high = units.convert(np.array(fitted), own, unit).tolist() if fitted else (-reach, reach)
        found = {mark: value for mark in ".," if (value := numbers.number(text, mark)) is not None}
        if not found:
            raise ValueError(f"{cell!r:.40} is no number")
        if len(set(found.values())) > 1:  # 1,250 or 1.250
            mark = "." if "." in text and self._separator in ",|" else self._decimal or plan.options.decimal
            likely = [each for each, value in found.items() if abs(value) <= 5 * max(high, -low)]
            if not mark and len(likely) != 1:
                raise ValueError(f"{cell!r} may have a decimal mark or a thousands mark (set --decimal)")
            found = {"": found[mark or likely[0]]}
        value = next(iter(found.values()))
        if f"{value:.9g}" in missing or is_fill(value, low, high, strict=value < 0 or value >= 9999):
            return math.nan
        return units.convert(np.array(value), unit, own).item()

    def _time(self, plan: _Plan, cells: list[str], sites: list[str]) -> Any:
        """Return a row's time. In the hour that autumn repeats, a site's second reading is of the second."""
        stamp = tuple(cells[column] for column in plan.time)
        if not self._dated and len(stamp) == 1 and (count := numbers.count(stamp[0])) is not None:
            return count
        stamp = in_iso_form(stamp, plan.options.date_format) if plan.options.date_format else stamp
        named = "" if plan.zone_column is None else cells[plan.zone_column]
        zone = (named and zone_meant(named, find_zone(plan.options.timezone or "UTC"))) or plan.zone
        known = (self._dayfirst, plan.options.dayfirst, plan.layout.dayfirst)
        time, self._dayfirst = read_stamp(
            stamp, next((each for each in known if each is not None), None), zone
        )
        if any(self._latest.get(site, -math.inf) >= time.timestamp() for site in sites):
            time = max(time, time.replace(fold=1), key=datetime.datetime.timestamp)
        self._latest |= dict.fromkeys(sites, time.timestamp())
        return time.astimezone(datetime.UTC)
