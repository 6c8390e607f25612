"""TOA5, the table of Campbell Scientific's loggers.

Four lines lead it: the station and its logger, the fields' names, their units, and how each was processed.
A row is stamped at the end of its interval, by the logger's clock, whose zone is not stated.
"""

import re
from collections.abc import Iterator

from fieldalarm.core.errors import DataError
from fieldalarm.io.cells import cut, separator_in, split_cells
from fieldalarm.io.formats.block import Block, preamble_of, sections
from fieldalarm.io.layouts import Layout
from fieldalarm.io.numbers import holds_numbers
from fieldalarm.io.table import Table

SIGN = r'^[ \t",;|]*TOA5\b'

#: The ends of the range of the loggers' two-byte numbers, which a failed reading takes.
_FILLS = ("-7999", "7999", "-6999")
_PROCESSING = re.compile(r"_(avg|smp|tot|max|min|std|med|wvt)$", re.I)


def read_toa5(text: str, origin: str, notices: list[str]) -> list[Block]:
    """A series for each field. Files that were joined may have other fields under each header."""
    lines = text.split("\n")
    starts = [number for number, line in enumerate(lines) if re.match(SIGN, line, re.I)]
    return [block for section in sections(lines, starts) for block in _fields(section, origin)]


def _fields(section: dict[int, str], origin: str) -> Iterator[Block]:
    numbers = list(section)
    separator = separator_in(section[numbers[0]])
    station, names, units = ([split_cells(section[n], separator) for n in numbers[:3]] + [[], []])[:3]
    if not (times := [place for place, name in enumerate(names) if name.upper() == "TIMESTAMP"]):
        raise DataError(f"{origin}: the line below TOA5 names no field TIMESTAMP. Export the table with it.")
    # The lines of units and of processing may be empty, or may have been taken out.
    rows = [split_cells(section[number], separator) for number in numbers[2:4]]
    skipped = sum(not re.search(r"\d", "".join(row[times[0] : times[0] + 1])) for row in rows)
    units = (units if skipped else []) + [""] * len(names)
    cells = cut({number: section[number] for number in numbers[2 + skipped :]}, separator, len(names), origin)
    table = Table(origin, names, cells, preamble_of({"Site": "".join(station[1:2])}), separator)
    for column, name in enumerate(names):
        if name.upper() not in ("TIMESTAMP", "RECORD", "") and holds_numbers(table, column):
            layout = Layout(fills=_FILLS, units=units[column], edge="end")
            minor = name.lower().endswith(("_max", "_min", "_std"))
            yield Block(
                table, layout, column, names[times[0]], name, [_PROCESSING.sub("", name)], minor=minor
            )
