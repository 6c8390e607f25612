"""Agencies' layouts: the units, zones and flags that their tables do not state.

Most files need no entry here. To add one, give the signs by which it is known, and only those
facts that the general reader cannot find. Columns are named by patterns for their keys (`names.key`).
"""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field

import pandas as pd

from fieldalarm.io.names import key, tidy
from fieldalarm.io.table import Table

#: UHSLC's daily values come from a filter of 119 hours that is centred on noon.
UHSLC_DAILY_REACH = (59 - 12) * 3600.0


@dataclass(frozen=True)
class Layout:
    """One agency's conventions."""

    name: str = ""
    #: Patterns that all occur in the keys of the preamble and the headings, a line each, or in the first row.
    signs: tuple[str, ...] = ()
    #: The signs could also be those of another file, so options overrule the layout.
    unsure: bool = False
    #: Headings, if the file has none.
    headings: tuple[str, ...] = ()
    #: The columns of readings. Each fills the gaps of the one before.
    values: tuple[str, ...] = ()
    variable: str = ""
    #: The columns that, joined, name the site.
    site: tuple[str, ...] = ()
    #: An unlabelled row just above the headings names the sites.
    sites_above: bool = False
    #: The flag columns, each with a pattern for its bad flags.
    flags: Mapping[str, str] | None = None
    #: Letters glued to numbers or clock times, and whether each leaves the reading valid.
    marks: Mapping[str, bool] = field(default_factory=dict)
    #: A column that holds the unit among other things.
    unit_column: str = "(?!)"
    units: str = ""
    timezone: str = ""
    #: What the agency means by abbreviations of zones that have several meanings.
    zones: Mapping[str, str] = field(default_factory=dict)
    dayfirst: bool | None = None
    #: Which edge of its period a mean is stamped with: "start" or "end".
    edge: str = ""
    #: The seconds after its day ends that a daily value still draws on.
    daily_reach: float = 0.0
    #: Longitudes count westwards.
    west: bool = False

    def bad_flags(self, heading: str) -> str:
        """The pattern for the bad flags under a heading's key, or "" if the layout has none."""
        return next((bad for name, bad in (self.flags or {}).items() if re.fullmatch(name, heading)), "")


LAYOUTS = (
    Layout(
        "NOAA CO-OPS API",
        signs=("^datetime$", "^waterlevel$", "^sigma$"),
        values=("waterlevel",),
        # Flat and jumping readings. Not O, which counts outlying samples, nor L, which a record surge sets.
        flags={"f": "1", "r": "1"},
    ),
    Layout(
        "NOAA CO-OPS web",
        signs=("^predicted$", "^(verified|preliminary)$"),
        values=("verified", "preliminary"),
        variable="water level",
    ),
    Layout(
        "UHSLC",
        signs=(r"^year\nmonth\nday\n(hour\n)?column\d\n[-\d ]+\Z",),
        unsure=True,
        variable="sea level",
        units="mm",
        daily_reach=UHSLC_DAILY_REACH,
        timezone="UTC",
    ),
    Layout(
        "GESLA",
        signs=("^column3observedsealevel", "^column4"),
        headings=("date", "time", "sea level (m)", "qc", "use"),
        values=("sealevel",),
        flags={"qc": "[345]", "use": "0"},
        timezone="UTC",
    ),
    Layout(
        "BODC",
        signs=("^port", "^parametercode", "^cycle$"),
        values=(r"aslv\w*",),
        variable="sea level",
        marks={"M": False, "N": False, "T": True},
        units="m",
        timezone="UTC",
    ),
    Layout(
        "DFO MEDS",
        signs=("^longitudedecimaldegrees", "^obsdate$"),
        units="m",
        zones={"NST": "UTC-3:30", "AST": "UTC-4", "CST": "UTC-6"},
        west=True,
    ),
    Layout("OpenAQ", signs=("^locationid$", "^sensors?id$", "^datetime$", "^parameter$"), edge="end"),
    Layout(
        "EEA",
        signs=("^airqualitystation$", "^datetimeend$"),
        site=("airqualitystation",),
        flags={"validity": r"-\d+|0"},
    ),
    Layout(
        "US EPA daily",
        signs=("^siteid$", "^poc$", "^aqsparameter"),
        values=(r"daily\w*concentration",),
        site=("siteid",),
        dayfirst=False,
    ),
    Layout(
        "US EPA hourly",
        signs=("^sitenum$", "^poc$", "^timegmt$"),
        site=("statecode", "countycode", "sitenum"),
        edge="start",
    ),
    Layout(
        "US EPA daily summary",
        signs=("^sitenum$", "^poc$", "^datelocal$", "^arithmeticmean$"),
        values=("arithmeticmean",),
        site=("statecode", "countycode", "sitenum"),
    ),
    Layout(
        "UK-AIR",
        signs=("suppliedbyukair|^alldatagmthourending|datafromdefraon",),
        sites_above=True,
        flags={r"status\d*": r"s\b.*"},
        unit_column=r"status\d*",
        dayfirst=True,
        edge="end",
    ),
)


def reach_notice(origin: str, seconds: float) -> str:
    """What to say of daily values that draw on later days."""
    return (
        f"{origin}: its daily values are filtered, and count as known {seconds / 3600:g} hours after their day "
        "ends. For warnings, use the hourly ones."
    )


def recognise(table: Table) -> Layout:
    """The layout of a table, or the plain one."""
    numbers = pd.to_numeric(table.cells.iloc[0].map(str).str.normalize("NFKC"), errors="coerce")
    first_row = " ".join(map(tidy, numbers.tolist()))
    lines = [*(key(" ".join(row)) for row in table.preamble), *table.keys, first_row]
    text = "\n".join(lines)
    known = (layout for layout in LAYOUTS if all(re.search(sign, text, re.M) for sign in layout.signs))
    return next(known, Layout())
