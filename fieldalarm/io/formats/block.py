"""What the reader of a format returns: series whose meaning is known, with their cells still as written."""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass

import pandas as pd

from fieldalarm.core.errors import DataError
from fieldalarm.io.layouts import Layout
from fieldalarm.io.names import WATER_LEVEL, NoReadings, choose_variable, matching, tidy
from fieldalarm.io.table import Table

_DATED_ROW = r'(?!"?#).{0,200}\d[-/.]\d\d?[-/.]\d.{0,40}[\t,;|]\W?\d'


@dataclass(frozen=True)
class Block:
    """One variable in one column of a table. The table's preamble may give its Site, Longitude and Latitude."""

    table: Table
    layout: Layout
    column: int
    time: str  # the heading of the times
    variable: str
    aliases: Sequence[str] = ()  # what else the option `variable` may call it
    flags: Sequence[int] = ()
    site: Sequence[int] = ()
    minor: bool = False  # such as a daily maximum, which is read only if no mean fits the wish


def chosen(blocks: list[Block], wanted: str | None, origin: str, notices: list[str]) -> list[Block]:
    """The blocks of the `wanted` variable or, without a wish, of the only one or of the water level."""
    if not (blocks := [block for block in blocks if not block.table.cells.empty]):
        raise NoReadings(f"{origin} holds no rows of data.")
    variables = [block.variable for block in blocks]
    names = [(place, name) for place, block in enumerate(blocks) for name in (block.variable, *block.aliases)]
    places = {names[found][0] for found in matching(wanted or WATER_LEVEL, [name for _, name in names])}
    if not places:
        places = set(choose_variable(variables, wanted, origin) if wanted else range(len(blocks)))
    found = [blocks[place] for place in sorted(places)]
    found = [block for block in found if not block.minor] or found
    if len({block.variable.casefold() for block in found}) > 1:
        choices = ", ".join(list(dict.fromkeys(block.variable for block in found))[:30])
        raise DataError(f"{origin} holds several variables. Set the option variable to one of: {choices}.")
    if not wanted and len(set(variables)) > 1:
        notices.append(f"{origin}: read {found[0].variable}. For another, set the option variable.")
    return found


def table_of(origin: str, columns: Mapping[str, Iterable[object]], facts: Mapping[str, object]) -> Table:
    """A table with these columns, numbered by row, and with a preamble that states the `facts`."""
    texts = [["" if cell is None else str(cell) for cell in cells] for cells in columns.values()]
    cells = pd.DataFrame(dict(enumerate(texts)), range(1, len(texts[0]) + 1), dtype=object)
    return Table(origin, list(columns), cells, preamble_of(facts))


def preamble_of(facts: Mapping[str, object]) -> list[list[str]]:
    """The rows of a preamble that states the `facts`."""
    return [[label, tidy(fact)] for label, fact in facts.items() if fact is not None]


def sections(lines: Sequence[str], starts: Sequence[int], origin: str) -> Iterator[dict[int, str]]:
    """The lines that hold anything from each start up to the next, by their numbers in the file."""
    rows = [n for n, line in enumerate(lines[: min(starts, default=0)], 1) if re.match(_DATED_ROW, line)]
    if len(rows) > 1:
        raise DataError(
            f"{origin} has rows with no headings above them, from line {rows[0]}. Download it again."
        )
    for start, end in zip(starts, [*starts[1:], len(lines)], strict=False):
        yield {n + 1: lines[n] for n in range(start, end) if lines[n].strip(' \t,;|"')}
