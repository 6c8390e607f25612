"""ZRXP, the exchange format of KISTERS' WISKI, which many European water authorities use.

Each series has lines such as `#SANR1234|*|CUNITcm|*|`, with keywords glued to their values, and then its rows.
"""

import re
from collections.abc import Iterator

import pandas as pd

from fieldalarm.core.errors import DataError
from fieldalarm.io.formats.block import Block, preamble_of
from fieldalarm.io.layouts import Layout
from fieldalarm.io.names import tidy
from fieldalarm.io.table import Table

SIGN = r"^\W{0,3}#.{0,2000}([|;]\*[|;])|^#(ZRXPVERSION|REXCHANGE|LAYOUT\()"

_KEYWORD = re.compile(r"(SANR|SNAME|REXCHANGE|TSPATH|CNAME|CUNIT|RINVAL|TZ|LAYOUT)(.*)", re.I)
#: The customary German letters for the common parameters.
_PARAMETERS = {"W": "water level", "Q": "discharge", "N": "precipitation", "WT": "water temperature"}
_ZONES = {"MEZ": "UTC+1", "MESZ": "UTC+2"}


def read_zrxp(text: str, origin: str, notices: list[str]) -> list[Block]:
    """The series in a file."""
    return [_block(header, rows, origin) for header, rows in _series(text)]


def _series(text: str) -> Iterator[tuple[dict[str, str], dict[int, str]]]:
    """Each series' keywords, and its rows by their line numbers."""
    header: dict[str, str] = {}
    rows: dict[int, str] = {}
    for number, line in enumerate(text.split("\n"), 1):
        if not (line := line.strip(' \t,;"')).startswith("#"):
            if line and (header or line[:8].isdigit()):
                rows[number] = line
        elif not line.startswith("##"):  # which starts a comment
            parts = (_KEYWORD.fullmatch(part.strip("# \t")) for part in re.split(r"[|;]\*(?:[|;]|$)", line))
            found = {part[1].upper(): tidy(part[2]) for part in parts if part}
            if found and (rows or any(header.get(word, value) != value for word, value in found.items())):
                yield header, rows
                header, rows = {}, {}
            header |= found
    yield header, rows


def _block(header: dict[str, str], rows: dict[int, str], origin: str) -> Block:
    headings = re.findall(r"\w+", header.get("LAYOUT", "timestamp, value, status").lower())
    if not {"timestamp", "value"} <= set(headings) or "forecast" in headings:
        raise DataError(
            f"{origin} has the layout {header['LAYOUT'][:80]}, which is not that of readings. "
            "Export the series with a timestamp and a value."
        )
    fields = ((re.split(r"[\s;]+", row) + [""] * len(headings))[: len(headings)] for row in rows.values())
    cells = pd.DataFrame(list(fields), list(rows), range(len(headings)), dtype=object)
    names = [word for word in ("SNAME", "SANR", "REXCHANGE", "TSPATH") if header.get(word)]
    for place, word in enumerate(names, len(headings)):  # so that they can tell series of one site apart
        cells[place] = header[word]
    site = preamble_of({"Site": header[names[0]] if names else None})
    table = Table(origin, [*headings, *names], cells, site, " ")
    layout = Layout(
        fills=(header.get("RINVAL", "-777"),),
        units=header.get("CUNIT", "").strip("-"),
        timezone=header.get("TZ", ""),
        zones=_ZONES,
    )
    name = header.get("CNAME", "")
    flags = [column for column in table.columns("(primary)?status") if table.sample(column)]
    return Block(
        table, layout, headings.index("value"), "timestamp", _PARAMETERS.get(name, name), [name], flags
    )
