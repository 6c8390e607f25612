"""What the columns of a table hold, besides the time: sites, variables, units, flags and readings."""

import re
from dataclasses import dataclass
from itertools import chain

import pandas as pd

from fieldalarm.core.errors import DataError
from fieldalarm.io.date_formats import is_clock
from fieldalarm.io.layouts import Layout
from fieldalarm.io.names import (
    ANY_VALUE,
    WATER_LEVEL,
    choose_variable,
    is_specific,
    key,
    matching,
    quantities_in,
    quantity,
)
from fieldalarm.io.numbers import holds_numbers
from fieldalarm.io.options import Options, conditions
from fieldalarm.io.remarks import DATUM, UNIT, ZONE
from fieldalarm.io.table import Table
from fieldalarm.io.time_columns import TIME_HEADING, Stamps, time_columns
from fieldalarm.io.units import family, split_unit

_PLACE = (
    "(monitoring|airquality|tide)?(site|station|stn|location|gauge|gage|monitor|platform|samplingpoint"
    "|messstelle|estacion|stazione|locatie|meetpunt)"
)
#: Headings of a column of sites, the best first.
SITE = (
    _PLACE,
    f"{_PLACE}s?(name|naam)",
    f"{_PLACE}s?(id|code|no|nr|num|number|ref|reference|identificatie)|(code|id){_PLACE}|napsid",
    "name|sensor(name|id)?|id",
)
LON = r"(site|station)?(lon|long|lng|longitude)(e|deg\w*|dec\w*|dd|wgs84)?"
LAT = r"(site|station)?(lat|latitude)(n|deg\w*|dec\w*|dd|wgs84)?"
VARIABLE = (
    "(air)?(param(eter|etre|etro)?|variable|pollut?ant|species|quantity|component|komponente|magnitud"
    "|grandeur(hydro)?|grootheid|schadstoff|inquinante|contaminante)(name)?"
)

_FLAG = re.compile(
    r"(^|[\W_])(qc|qa|qf|flags?|quality|qualit[eéä]t?|kvalitet|status|statut|state of value|valid|validity"
    r"|qualifier|qualification)($|[\W_\d])|(flag|qc)$",
    re.I,
)
_DESCRIPTIVE = rf"{DATUM}|comments?|notes?|remarks?|weekday|week|doy|unnamed\d*|index|row|poc"
_HEIGHT = "elevation|altitude|depth"
_CODE = re.compile(r"[\W_](id|code|cd)$", re.I)


@dataclass(frozen=True)
class Channel:
    """Readings of one variable in a column, and in others that fill its gaps."""

    columns: list[int]
    variable: str
    site: str = ""  # if the column itself stands for one


@dataclass(frozen=True)
class Roles:
    """The columns of a table by what they hold."""

    site: list[int]
    variable: int | None
    flags: list[int]
    units: list[int]
    numeric: list[int]
    unused: list[int]

    def attached(self, table: Table, helpers: list[int], column: int) -> list[int]:
        """Those of the flag or unit columns that apply to `column`: by name, or else by following it."""

        def owners(helper: int) -> list[int]:
            named = [c for c in self.numeric if table.keys[c] and table.keys[c] in table.keys[helper]]
            if named:
                longest = max(len(table.keys[other]) for other in named)
                named = [other for other in named if len(table.keys[other]) == longest]
            elif len(helpers) == 1:
                return self.numeric
            left = [other for other in named or self.numeric if other < helper]
            return left[-1:] or (named or self.numeric)[:1]

        alone = quantity(table.names[column]) == ANY_VALUE and table.keys.count(table.keys[column]) == 1
        return [helper for helper in helpers if alone or column in owners(helper)]

    def flags_of(self, table: Table, layout: Layout, column: int) -> list[int]:
        """The flag columns that apply to `column`."""
        return self.flags if layout.values else self.attached(table, self.flags, column)


def find_roles(table: Table, stamps: Stamps, layout: Layout, options: Options, notices: list[str]) -> Roles:
    """Sort the columns by their headings and their content."""
    values = table.named(options.value_column, "value_column")
    site = table.named(options.site_column, "site_column") or table.columns(*layout.site)
    site = site or [c for c in table.columns(*SITE) if c not in values and _names_sites(table, c)][:1]
    flags = table.columns(*layout.flags) if layout.flags is not None else _flag_columns(table)
    flags = [flag for flag in table.named(options.flag_column, "flag_column") or flags if flag not in values]
    units = table.columns(UNIT, r"\w+units?", layout.unit_column)
    kinds = [column for column in table.columns(VARIABLE, f"{VARIABLE}(code|id|cd)") if table.sample(column)]

    site_count = table.cells[site[0]].nunique() if site else 1
    described = {
        *chain(*time_columns(table)),
        *(column for column in table.columns(TIME_HEADING) if len(table.keys[column]) > 2),
        *(column for column in table.columns(_HEIGHT) if table.cells[column].nunique() <= site_count),
        *(column for column in table.columns(*SITE) if _names_sites(table, column)),
        *table.columns(LON, LAT, ZONE, VARIABLE, _DESCRIPTIVE),
        *kinds,
        *(table.named(name, "where")[0] for name in conditions(options.where)),
    } - set(matching(options.variable or "", table.names))
    others = [
        column for column in table.cells.columns if column not in {*stamps.columns, *site, *flags, *units}
    ]
    numeric = [
        c for c in others if c not in described and holds_numbers(table, c) and not _is_clerical(table, c)
    ]
    headed = [column for column in numeric if table.headings[column]]
    numeric = sorted({*values, *(headed or [column for column in numeric if table.sample(column)])})
    worded = [column for column in others if column not in numeric and column not in described]
    headings_tell = any(is_specific(table.names[column]) for column in numeric)
    variable = _variable_column(table, kinds, [] if headings_tell else worded, options.variable)
    unused = [column for column in others if column not in numeric and column != variable]
    if not site and variable is None:
        site = _unheaded_sites(table, stamps, worded, notices)
    return Roles(site, variable, flags, units, numeric, unused)


def _variable_column(table: Table, headed: list[int], worded: list[int], wanted: str | None) -> int | None:
    """The column that says which variable a row holds: by the wanted one in it, its heading, or its words."""
    holding = [c for c in headed + worded if wanted and matching(wanted, table.sample(c))]
    telling = []
    for column in worded:
        cells = [cell for cell in table.sample(column) if quantities_in(cell)]
        plain = any(map(is_specific, cells)) or len(set().union(*map(quantities_in, cells))) > 1
        telling += [column] * (plain and 3 * len(cells) > len(table.sample(column)))
    return next(iter([*holding, *headed, *telling]), None)


def _names_sites(table: Table, column: int) -> bool:
    """A column headed "id" may instead count the rows, and one headed "gauge" may hold readings."""
    cells = table.sample(column)
    varied = len(table.cells) > 2 and table.cells[column].nunique() > 0.9 * len(table.cells)
    if table.keys[column] in ("id", "gauge", "gage", "monitor", "sensor") and holds_numbers(table, column):
        return bool(cells) and not varied and not _has_fractions(cells)
    return bool(cells)


def _unheaded_sites(table: Table, stamps: Stamps, candidates: list[int], notices: list[str]) -> list[int]:
    """The column that tells repeated times apart, if any does."""
    if pd.Index(stamps.wall).duplicated().mean() > 0.3:
        for column in candidates:
            pairs = pd.MultiIndex.from_arrays([stamps.wall, table.texts(column)])
            if pairs.duplicated().mean() < 0.05 and not holds_numbers(table, column):
                notices.append(
                    f"{table.origin}: the column {table.headings[column]} was taken to name the sites."
                )
                return [column]
    return []


def _flag_columns(table: Table) -> list[int]:
    named = (column for column, name in enumerate(table.names) if _FLAG.search(name))
    flags = [c for c in named if len(table.sample(c)) < 20 and not _has_fractions(table.sample(c))]
    return [column for column in flags if column not in table.columns(*SITE)]


def _has_fractions(cells: list[str]) -> bool:
    return any(re.fullmatch(r"-?\d*[.,]0*[1-9]\d*", cell) for cell in cells)


def _is_clerical(table: Table, column: int) -> bool:
    """Whether a column holds codes or counts the rows. "No" may also be nitric oxide."""
    if _CODE.search(table.names[column]):
        return True
    if table.keys[column] not in ("", "no", "nr", "n", "number", "record", "cycle"):
        return False
    count = pd.to_numeric(table.cells[column].iloc[:2000], errors="coerce")
    distinct = count.is_unique and count.eq(count.round()).all() and (len(count) > 9 or count.min() <= 1)
    return bool(distinct or count.diff().eq(1).mean() > 0.8)


def find_channels(
    table: Table, roles: Roles, layout: Layout, options: Options, notices: list[str]
) -> list[Channel]:
    """The columns to read: one variable's if the columns are variables, and all if they are sites."""
    wanted, names = options.variable, [table.names[column] for column in roles.numeric]
    asked = wanted if wanted and matching(wanted, names) else None
    unheaded = bool(names) and all(re.fullmatch(r"(column \d+)?", name) for name in names)
    variables = bool(asked or any(map(quantity, names)) or (unheaded and len(names) > 1))  # and not sites
    one_site = bool(roles.site or table.fact(*SITE[:3]) or table.columns(LON, LAT))
    if (given := table.named(options.value_column, "value_column")) and not asked:
        if len(given) > 1:
            return [Channel([column], "", table.names[column]) for column in given]
        label = table.names[given[0]] if roles.variable is None and is_specific(table.names[given[0]]) else ""
        return [_only_channel(table, given, label, wanted)]
    if (stated := table.columns(*layout.values)) and not asked:
        label = layout.variable or (table.names[stated[0]] if roles.variable is None else "")
        return [_only_channel(table, stated, label, wanted)]
    if roles.variable is not None:  # the rows say which variable they hold
        if len(names) > 1 and not (roles.site or variables):
            return [Channel([column], "", table.names[column]) for column in roles.numeric]
        if len(names) > 1 and not (asked or matching(ANY_VALUE, names) or matching(WATER_LEVEL, names)):
            raise DataError(
                f"{table.origin}: set the option value_column to one of: {', '.join(names[:30])}."
            )
        return [Channel([roles.numeric[choose_variable(names, asked, table.origin)[0]]], "")]
    if len(names) == 1 and not variables and (one_site or unheaded):
        label = layout.variable or re.sub(r"^column \d+$", "", names[0])
        return [_only_channel(table, roles.numeric, label, wanted)]
    if not names or one_site or variables:
        return _variable_channels(table, roles.numeric, wanted, notices)
    if 2 * sum(map(is_clock, names)) > len(names):
        raise DataError(f"{table.origin} has a column for each time of day. Give each time a row of its own.")
    if unread := ", ".join(filter(None, (table.headings[column] for column in roles.unused))):
        notices.append(f"{table.origin}: each column was read as a site, except {unread}.")
    return _site_channels(table, roles.numeric, wanted, options.units)


def _only_channel(table: Table, columns: list[int], variable: str, wanted: str | None) -> Channel:
    """The columns of a table that has one variable, unless another is wanted."""
    choose_variable([variable], wanted, table.origin)
    return Channel(columns, variable)


def _variable_channels(
    table: Table, columns: list[int], wanted: str | None, notices: list[str]
) -> list[Channel]:
    """Of columns that are variables, those of the wanted or the evident one."""
    names = [table.names[column] for column in columns]
    chosen = [columns[place] for place in choose_variable(names, wanted, table.origin)]
    if not wanted and len(set(names)) > 1:
        name = table.names[chosen[0]]
        notices.append(f"{table.origin}: read the column {name}. For another, set the option variable.")
    return [Channel([c], table.names[c], _above(table, c) if len(chosen) > 1 else "") for c in chosen]


def _above(table: Table, column: int) -> str:
    """The site over one of several like columns: in the preamble, or in a row of group headings."""
    row = table.preamble[-1][: column + 1] if table.preamble else []
    return table.fact(*SITE[:3], column=column) or next(filter(None, reversed(row)), "")


def _site_channels(table: Table, columns: list[int], wanted: str | None, unit: str | None) -> list[Channel]:
    """Columns that are sites, perhaps with a variable in their names, as in "Dover_NO2"."""
    channels = [Channel([column], *variable_and_site(table.names[column], wanted)) for column in columns]
    spellings = {channel.variable for channel in channels}
    synonyms = len(spellings) > 1 and len(set(map(quantity, spellings))) == 1  # "Town Stage", "Mill Level"
    if all(spellings) and len(channels) > 1 and not synonyms:
        chosen = choose_variable([channel.variable for channel in channels], wanted, table.origin)
        return [channels[place] for place in chosen]
    own = [channel for channel in channels if wanted and matching(wanted, [channel.variable])]
    if any(each.site in other.site for each in own for other in channels if not other.variable):
        return own  # the others hold further variables at those sites, as "Dover:v10" does
    stated = {given: table.names[c] for c in columns[::-1] if (given := split_unit(table.headings[c])[1])}
    kinds = {"density" if family(each) == "fraction" else family(each) for each in stated}
    if len(kinds) > 1 and wanted:
        choose_variable([table.names[column] for column in columns], wanted, table.origin)
    elif len(kinds) > 1 and not unit:
        found = ", ".join(f"{name} in {each}" for each, name in reversed(stated.items()))
        raise DataError(
            f"{table.origin} holds several variables: {found}. If the columns are sites, set the option units to "
            "the one to keep. If they are one site's, set the option variable to one of them."
        )
    return [Channel([column], "", table.names[column]) for column in columns]


def variable_and_site(name: str, wanted: str | None) -> tuple[str, str]:
    """The two parts of a name such as "Dover_NO2". The variable is "" if there is none."""
    for gap in re.finditer(r"[\s_:|/-]+", name):
        left, right = name[: gap.start()], name[gap.end() :]
        for variable, site in ((right, left), (left, right)):
            if site and (quantity(variable) or (wanted and key(variable) == key(wanted))):
                return variable, site
    return "", name
