"""CSV from the open data of SMHI, Sweden's meteorological and hydrological institute.

Small tables of the station, its parameters and its positions lead the readings. Each column of readings
is followed by its quality, and notes stand to the right of the first rows.
"""

import re
from collections.abc import Iterator

from fieldalarm.core.errors import DataError
from fieldalarm.io.cells import cut, separator_in, split_cells, whole_rows
from fieldalarm.io.formats.block import Block, preamble_of, sections
from fieldalarm.io.layouts import Layout
from fieldalarm.io.names import key
from fieldalarm.io.table import Table

#: The headings of the table of parameters.
SIGN = r"^(?!.*\bDatum\b)(?=.{0,60}\bParameternamn\b)(?s:.{0,120}\bEnhet\b)"

#: G is checked and approved, Y is roughly checked, suspect or aggregated, and O is unchecked. R is rejected.
_FLAGS = {"kvalitet": "R"}
_LONGEST_TITLE = 10  # lines
_FACTS = {
    "Site": "stationsnamn",
    "Longitude": "(stationens)?longitude?",
    "Latitude": "(stationens)?latitude?",
}


def read_smhi(text: str, origin: str, notices: list[str]) -> list[Block]:
    """The series in a file, or in several that were joined."""
    lines = whole_rows(text)
    starts = [n for n, line in enumerate(lines) if n == 0 or re.match(r"(?i).{0,99}Stationsnamn", line)]
    return [block for section in sections(lines, starts, origin) for block in _parameters(section, origin)]


def _parameters(section: dict[int, str], origin: str) -> Iterator[Block]:
    headers = (n for n, line in section.items() if re.search(r"(?i)^(?=.*\bdatum\b).*\bkvalitet\b", line))
    if (header := next(headers, None)) is None:
        if len(section) > _LONGEST_TITLE or any("parameternamn" in line.lower() for line in section.values()):
            raise DataError(
                f"{origin} has no headings Datum and Kvalitet. Download the data station by station."
            )
        return
    separator = separator_in(section[header])
    records = list(_records([split_cells(line, separator) for n, line in section.items() if n < header]))
    # A station that has moved lists its latest position last.
    facts = {
        label: cell
        for record in records
        for heading, cell in record.items()
        for label, pattern in _FACTS.items()
        if re.fullmatch(pattern, heading)
    }
    units = {
        key(record["parameternamn"]): record.get("enhet", "")
        for record in records
        if "parameternamn" in record
    }
    headings = split_cells(section[header], separator)
    body = {number: line for number, line in section.items() if number > header}
    cells = cut(body, separator, 0, origin).reindex(columns=range(len(headings)), fill_value="")
    table = Table(origin, headings, cells, preamble_of(facts), separator)
    times, rated = table.columns("tilldatumtid", "datumtid", "datum"), table.columns("kvalitet")
    if not (times and rated):
        raise DataError(f"{origin}, line {header}: the headings are not SMHI's. Download the file again.")
    time = headings[times[0]]
    table = table.where(cells[[times[0], *rated]].ne("").any(axis=1).to_numpy())  # not rows of notes alone
    listed = [column for column, heading in enumerate(headings) if heading and key(heading) in units]
    for column in listed or [max(flag - 1, 0) for flag in rated]:
        zone = "UTC+2" if "sommartid" in time.lower() else "UTC+1" if "normaltid" in time.lower() else ""
        edge = "end" if key(time).startswith("till") else ""
        layout = Layout(flags=_FLAGS, units=units.get(key(headings[column]), ""), timezone=zone, edge=edge)
        flags = [flag for flag in rated if flag > column][:1] or rated[-1:]
        yield Block(table, layout, column, time, headings[column], flags=flags)


def _records(rows: list[list[str]]) -> Iterator[dict[str, str]]:
    """The rows of the small tables, each by the keys of its headings."""
    headings: list[str] = []
    for row in rows:
        keys = list(map(key, row))
        if {"stationsnamn", "parameternamn", "tidsperiod"} & set(keys):
            headings = keys
        else:
            yield dict(zip(headings, row, strict=False))
