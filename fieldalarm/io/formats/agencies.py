"""Agencies whose files are ordinary tables. Each has a layout for what its tables do not state.

To add one, give the signs by which it is known and only those facts that the general reader cannot
find, and list its name in `options.FORMATS`.
"""

import re
from dataclasses import replace

import pandas as pd

from fieldalarm.core.errors import DataError
from fieldalarm.io.layouts import UHSLC_DAILY_REACH, Layout
from fieldalarm.io.names import NoReadings, key, tidy
from fieldalarm.io.series import counted
from fieldalarm.io.table import Table

#: A pattern for the bad flags of a column that has none, but that `good_flags` may choose by.
NONE_BAD = "(?!)"

#: The EEA's codes of the common pollutants.
_POLLUTANTS = {
    **{"1": "SO2", "5": "PM10", "7": "O3", "8": "NO2", "9": "NOx"},
    **{"10": "CO", "20": "C6H6", "38": "NO", "6001": "PM2.5"},
}


def _gesla_headings(table: Table, _: list[str]) -> Table:
    """GESLA names its columns only in comments."""
    headings = ["date", "time", "sea level (m)", "qc", "use"]
    return replace(table, headings=headings) if len(table.headings) == len(headings) else table


def _bodc_times(table: Table, notices: list[str]) -> Table:
    """BODC glues its flags to clock times too. M and N mark the row as bad."""
    for column in table.columns("time"):
        times = table.cells[column].astype(str)
        if (bad := times.str.endswith(("M", "N")).to_numpy()).all():
            raise NoReadings(f"{table.origin} has every time marked as bad.")
        if bad.any():
            notices.append(
                f"{table.origin}: set aside {counted(bad.sum(), 'row')} with a time marked as bad."
            )
        cells = table.cells.copy()
        cells[column] = times.str.rstrip("MNT").astype(object)
        table = replace(table, cells=cells).where(~bad)
    return table


def _uk_air_sites(table: Table, _: list[str]) -> Table:
    """UK-AIR's yearly files name the site in a row with no label, just above the headings."""
    if table.preamble and table.preamble[-1][:1] == [""]:
        return replace(table, preamble=[*table.preamble[:-1], ["Site", *table.preamble[-1][1:]]])
    return table


LAYOUTS = (
    Layout(
        "noaa-csv",  # from the API
        signs=("^datetime$", "^waterlevel$", "^sigma$"),
        values=("waterlevel",),
        # Flat and jumping readings. Not O, which counts outlying samples, nor L, which a record surge sets.
        flags={"quality": NONE_BAD, "f": "1", "r": "1"},
    ),
    Layout(
        "noaa-csv",  # from the web pages
        signs=("^predicted$", "^(verified|preliminary)$"),
        values=("verified", "preliminary"),
        variable="water level",
    ),
    Layout(
        "uhslc",
        signs=(r"^year\nmonth\nday\n(hour\n)?column\d\n[-\d ]+\Z",),
        unsure=True,
        variable="sea level",
        units="mm",
        daily_reach=UHSLC_DAILY_REACH,
        timezone="UTC",
    ),
    Layout(
        "gesla",
        signs=("^column3observedsealevel", "^column4"),
        prepare=_gesla_headings,
        values=("sealevel",),
        flags={"qc": "[345]", "use": "0"},
        timezone="UTC",
    ),
    Layout(
        "bodc",
        signs=("^port", "^parametercode", "^cycle$"),
        prepare=_bodc_times,
        values=(r"aslv\w*",),
        variable="sea level",
        marks={"M": False, "N": False, "T": True},
        units="m",
        timezone="UTC",
    ),
    Layout(
        "dfo",
        signs=("^longitudedecimaldegrees", "^obsdate$"),
        units="m",
        zones={"NST": "UTC-3:30", "AST": "UTC-4", "CST": "UTC-6"},
        west=True,
    ),
    Layout("openaq", signs=("^locationid$", "^sensors?id$", "^datetime$", "^parameter$"), edge="end"),
    Layout(
        "eea",  # the former download, as CSV
        signs=("^airqualitystation$", "^datetimeend$"),
        site=("airqualitystation",),
        flags={"validity": r"-\d+|0"},
    ),
    Layout(
        "eea",  # the present download, as Parquet
        signs=("^samplingpoint$", "^pollutant$", "^end$", "^value$", "^validity$"),
        values=("value",),
        codes=_POLLUTANTS,
        site=("samplingpoint",),
        flags={"validity": r"-\d+|0"},
        timezone="UTC+1",
    ),
    Layout(
        "epa",  # daily, from the web pages
        signs=("^siteid$", "^poc$", "^aqsparameter"),
        values=(r"daily\w*concentration",),
        site=("siteid",),
        dayfirst=False,
    ),
    Layout(
        "epa",  # hourly
        signs=("^sitenum$", "^poc$", "^timegmt$"),
        site=("statecode", "countycode", "sitenum"),
        edge="start",
    ),
    Layout(
        "epa",  # daily summaries
        signs=("^sitenum$", "^poc$", "^datelocal$", "^arithmeticmean$"),
        values=("arithmeticmean",),
        site=("statecode", "countycode", "sitenum"),
        # A day with an event such as a wildfire has a second row, without the hours of the event.
        flags={"eventtype": ".*exclu.*"},
    ),
    Layout(
        "uk-air",
        signs=("suppliedbyukair|^alldatagmthourending|datafromdefraon",),
        prepare=_uk_air_sites,
        flags={r"status\d*": r"s\b.*"},
        unit_column=r"status\d*",
        dayfirst=True,
        edge="end",
    ),
)


def recognise(table: Table, name: str | None = None) -> Layout:
    """The layout of a table, or the plain one. If `name` is that of a layout, the table must have it."""
    numbers = pd.to_numeric(table.cells.iloc[0].map(str).str.normalize("NFKC"), errors="coerce")
    first_row = " ".join(map(tidy, numbers.tolist()))
    text = "\n".join([*(key(" ".join(row)) for row in table.preamble), *table.keys, first_row])
    named = [replace(layout, unsure=False) for layout in LAYOUTS if layout.name == name]
    for layout in [] if name == "table" else named or LAYOUTS:
        if all(re.search(sign, text, re.M) for sign in layout.signs):
            return layout
    if named:
        raise not_in_format(table.origin, str(name))
    return Layout()


def not_in_format(origin: str, name: str) -> DataError:
    """The error for a file that is not what the option `format` says."""
    return DataError(f"{origin} is not in the format {name}. Correct the option format, or leave it out.")
