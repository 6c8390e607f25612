"""TOA5, the table of Campbell Scientific's loggers.

Four lines lead it: the station and its logger, the fields' names, their units, and how each was processed.
A row is stamped at the end of its interval, by the logger's clock, whose zone is not stated.
"""

import re
from collections.abc import Iterator

from fieldalarm.core.errors import DataError
from fieldalarm.io.cells import cut, separator_in, split_cells, whole_rows
from fieldalarm.io.formats.block import Block, preamble_of, sections
from fieldalarm.io.layouts import Layout
from fieldalarm.io.names import key
from fieldalarm.io.numbers import holds_numbers
from fieldalarm.io.table import Table

#: The first line or, where that has been taken out, the units of the time and of the record's number.
SIGN = r'^[ \t",;|]*(TOA5\b|TS[ \t",;|]+RN\b)'

#: The ends of the range of the loggers' two-byte numbers, which a failed reading takes.
_FILLS = ("-7999", "7999", "-6999")
_PROCESSING = re.compile(r"_(avg|smp|tot|max|min|std|med|wvt)$", re.I)


def read_toa5(text: str, origin: str, notices: list[str]) -> list[Block]:
    """A series for each field. Files that were joined may have other fields under each header."""
    lines, blocks = whole_rows(text), list[Block]()
    starts = [number for number, line in enumerate(lines) if re.search(r"(?i)\bTIMESTAMP\b", line)]
    if not starts:
        raise DataError(f"{origin} has no field TIMESTAMP. Export the table with its times.")
    for start, section in zip(starts, sections(lines, starts, origin), strict=True):
        above = next(
            (line for line in reversed(lines[max(start - 9, 0) : start]) if re.search(r"\w", line)), ""
        )
        station = split_cells(above, separator_in(above))[1:2] if "TOA5" in above.upper() else []
        blocks += _fields(
            {n: line for n, line in section.items() if "TOA5" not in line[:9]}, "".join(station), origin
        )
    return blocks


def _fields(section: dict[int, str], station: str, origin: str) -> Iterator[Block]:
    numbers = list(section)
    separator = separator_in(section[numbers[0]]) if numbers else ","
    names, *rows = [split_cells(section[number], separator) for number in numbers[:3]] or [[]]
    if not (times := [place for place, name in enumerate(names) if key(name) == "timestamp"]):
        return
    # The lines of units and of processing may be empty, or may have been taken out.
    skipped = sum(not re.search(r"\d", "".join(row[times[0] : times[0] + 1])) for row in rows)
    units = (rows[0] if skipped else []) + [""] * len(names)
    cells = cut({number: section[number] for number in numbers[1 + skipped :]}, separator, len(names), origin)
    table = Table(origin, names, cells, preamble_of({"Site": station}), separator)
    for column, name in enumerate(names):
        if name.upper() not in ("TIMESTAMP", "RECORD", "") and holds_numbers(table, column):
            layout = Layout(fills=_FILLS, units=units[column], edge="end")
            minor = name.lower().endswith(("_max", "_min", "_std"))
            yield Block(
                table, layout, column, names[times[0]], name, [_PROCESSING.sub("", name)], minor=minor
            )
