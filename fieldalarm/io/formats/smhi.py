"""CSV from the open data of SMHI, Sweden's meteorological and hydrological institute.

Small tables of the station, its parameters and its positions lead the readings. Each column of readings
is followed by its quality, and notes stand to the right of the first rows.
"""

import re
from collections.abc import Iterator

from fieldalarm.io.cells import cut, separator_in, split_cells
from fieldalarm.io.formats.block import Block, preamble_of, sections
from fieldalarm.io.layouts import Layout
from fieldalarm.io.names import NoReadings, key
from fieldalarm.io.table import Table

SIGN = r"^[ \t\",;|]*(Stationsnamn|Parameternamn)\b(?s:.{0,20000}?)\bKvalitet\b"

#: G is checked and approved, Y is roughly checked, suspect or aggregated, and O is unchecked. R is rejected.
_FLAGS = {"kvalitet": "R"}
_FACTS = {
    "Site": "stationsnamn",
    "Longitude": "(stationens)?longitude?",
    "Latitude": "(stationens)?latitude?",
}


def read_smhi(text: str, origin: str, notices: list[str]) -> list[Block]:
    """The series in a file, or in several that were joined."""
    lines = text.split("\n")
    starts = [n for n, line in enumerate(lines) if n == 0 or re.match(r"\W*Stationsnamn\b", line, re.I)]
    blocks = [block for section in sections(lines, starts) for block in _parameters(section, origin)]
    if not blocks:
        raise NoReadings(
            f"{origin} has no table with the headings Datum and Kvalitet. Download it by station."
        )
    return blocks


def _parameters(section: dict[int, str], origin: str) -> Iterator[Block]:
    headers = (n for n, line in section.items() if re.search(r"(?i)^(?=.*\bdatum\b).*\bkvalitet\b", line))
    if (header := next(headers, None)) is None:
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
        return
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
