"""Numbers as people write them."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Mapping

import numpy as np

from fieldalarm.io.names import WIND_DIRECTION, is_blank, quantity
from fieldalarm.io.options import Options, items_of
from fieldalarm.io.series import as_written, counted
from fieldalarm.io.table import Table
from fieldalarm.io.units import known_unit

_POINTS = ["N", "NNE", "NE", "ENE", "E", "ESE", "SE", "SSE", "S", "SSW", "SW", "WSW", "W", "WNW", "NW", "NNW"]
COMPASS = {point: 22.5 * place for place, point in enumerate(_POINTS)}

_NUMBER_LIKE = re.compile(r"""[<>≤≥($€£¥]?=? ?[-+−–]?[.,]?\d[\d.,'’°º′″" ]*([eE][-+]?\d+)?[)-]? ?[A-Z*€]?""")
_SIMPLE = re.compile(r"-?\d+(\.\d+)?(e[-+]\d+)?", re.A)
_NUMBER = {
    ".": re.compile(r"[-+]?((\d+|[1-9]\d{0,2}([, ']\d{3})+)(\.\d*)?|\.\d+)([eE][-+]?\d+)?", re.A),
    ",": re.compile(r"[-+]?((\d+|[1-9]\d{0,2}([. ']\d{3})+)(,\d*)?|,\d+)([eE][-+]?\d+)?", re.A),
}
_SIGNS = str.maketrans({"−": "-", "–": "-", "’": "'"})
_PREFIXES = "<>≤≥=$€£¥ "


def is_number(cell: str) -> bool:
    """Whether a cell is meant as a number, in any notation."""
    return len(cell) < 40 and bool(_NUMBER_LIKE.fullmatch(cell))


def holds_numbers(table: Table, column: int) -> bool:
    """Whether a column is one of numbers or compass points, or could be since it is blank."""
    cells = [cell for cell in table.sample(column) if not is_blank(cell)]
    if _compass(cells) and (len(cells) > 2 or quantity(table.names[column]) == WIND_DIRECTION):
        return True
    numeric = sum(is_number(cell) or _has_unit(cell) for cell in cells)
    return 2 * numeric >= len(cells) or bool(numeric and quantity(table.names[column]))


def _has_unit(cell: str) -> bool:
    """Whether a cell is a number with its unit, such as "212 cm"."""
    parts = re.fullmatch(r"([-+−]?[\d.,]+) ?(\D\S*)", cell)
    return bool(parts and known_unit(parts[2]))


def numbers(
    table: Table, column: int, options: Options, notices: list[str], marks: Mapping[str, bool] | None = None
) -> np.ndarray:
    """A column's numbers. Words become gaps, and a cell with digits that is no number is an error.

    `marks` lists the letters that may be glued to a number, and whether each leaves it valid.
    """
    if table.cells[column].dtype.kind in "iuf":
        series = table.cells[column]
        single = series.dtype.kind == "f" and series.dtype.itemsize == 4
        return as_written(series.to_numpy(np.float32 if single else float, na_value=np.nan))
    texts = table.texts(column)
    cells, codes = texts.cat.categories.tolist(), texts.cat.codes.to_numpy()
    missing = items_of(options.missing) | {(options.missing or "").casefold()}
    simple = np.array([bool(_SIMPLE.fullmatch(cell)) and cell not in missing for cell in cells])
    bare = list(cells)
    for code in np.flatnonzero(~simple):
        gap = cells[code].casefold() in missing or is_blank(cells[code])
        bare[code] = "" if gap else plain(cells[code], marks or {})
    decimal = options.decimal or _decimal_mark(table, column, bare, codes)
    compass = _compass(table.sample(column))

    simple &= decimal == "."
    values = np.full(len(cells), np.nan)
    values[simple] = np.array(cells, object)[simple].astype(float)
    words, limits, marked = [], [], []
    for code in np.flatnonzero(~simple):
        cell, text = cells[code], bare[code]
        if (value := number(text, decimal)) is not None:
            if marks and not marks.get(cell[-1], True):
                marked.append(code)
                continue
            values[code] = value
            limits += [code] * (cell[0] in "<>≤≥")
        elif compass and text.upper() in COMPASS:
            values[code] = COMPASS[text.upper()]
        elif _has_unit(cell):
            raise table.error(codes == code, [column], "has a unit. Move that into the column's heading.")
        elif re.search(r"\d", text):
            raise table.error(
                codes == code,
                [column],
                f"is not a number with the decimal mark {decimal!r}. Correct it, or set the option "
                "missing to it to leave it out, or set the option decimal.",
            )
        elif text:
            words.append(code)
    for what, found in (
        ("set aside {} with words for a number", words),
        ("set aside {} marked as bad", marked),
        ("took {} beyond an instrument's limit to be at that limit", limits),
    ):
        if found:
            amount = counted(np.isin(codes, found).sum())
            examples = ", ".join(cells[code][:20] for code in found[:4])
            notices.append(f"{table.origin}, {table.headings[column]}: {what.format(amount)} ({examples}).")
    return values[codes]


def number(text: str, decimal: str) -> float | None:
    """The value of a `plain` number with this decimal mark, or None if it is no such number."""
    if not _NUMBER[decimal].fullmatch(text):
        return None
    return float(re.sub(rf"[^-+\deE{decimal}]", "", text).replace(",", "."))


def count(cell: str) -> float | None:
    """The value of a cell that counts time, which has no thousands mark."""
    value = number(plain(cell, {}).replace(",", "."), ".")
    return value if value is not None and np.isfinite(value) else None


def marks_shown(texts: Iterable[str]) -> list[str]:
    """The decimal marks that some numbers can only be read with, the commonest first."""
    fitting = ([mark for mark in ".," if _NUMBER[mark].fullmatch(text)] for text in texts)
    return [mark for mark, _ in Counter(marks[0] for marks in fitting if len(marks) == 1).most_common()]


def degrees(cell: str) -> float:
    """A longitude or a latitude in any usual notation, or NaN.

    >>> degrees("-1,25"), degrees("1.25 W"), degrees("51°07'30\\"N"), degrees("Kent")
    (-1.25, -1.25, 51.125, nan)
    """
    part = r"(\d+(?:\.\d*)?(?:E[-+]?\d+)?|\.\d+)"
    pattern = rf"([NSEW]?) ?([-+]?){part}(?:[°ºO: ]+{part}(?:['′: ]+{part})?)?[°º'′″\" ]*([NSEW]?)"
    match = re.fullmatch(pattern, plain(cell, {}).upper().replace(",", "."))
    if not match or len(cell) > 40:
        return np.nan
    size = sum(float(text or 0) / 60**place for place, text in enumerate(match.groups()[2:5]))
    return -size if {"-", "S", "W"} & {match[1], match[2], match[6]} else size


def _compass(cells: Iterable[str]) -> bool:
    words = [cell.upper() for cell in cells if not is_blank(cell)]
    return 2 * sum(word in COMPASS for word in words) > len(words)


def plain(cell: str, marks: Mapping[str, bool]) -> str:
    """A number with its sign in front, and without a limit sign, a currency or a glued letter."""
    if not cell.isascii():
        cell = unicodedata.normalize("NFKC", cell).translate(_SIGNS)
    cell = cell.lstrip(_PREFIXES).rstrip("€ ")
    if cell[-1:] in marks:
        return cell[:-1]
    return re.sub(r"^\((\d.*)\)$|^(\d.*)-$", r"-\1\2", cell) if cell[-1:] in ")-" else cell


def _decimal_mark(table: Table, column: int, cells: list[str], codes: np.ndarray) -> str:
    """The mark that the column shows, or else the rest of the table. Only 1,234 and 1.234 show none."""
    if marks := marks_shown(cells[:: len(cells) // 200 + 1]) or marks_shown(cells):
        return marks[0]
    unclear = [code for code, cell in enumerate(cells) if re.fullmatch(r"[-+]?\d+[.,]\d{3}", cell)]
    if not unclear:
        return "."
    comma = any("," in cells[code] for code in unclear)
    thousands = table.separator in (";", "\t") and any(re.fullmatch(r"-?\d{3}", cell) for cell in cells)
    if comma or table.separator != ",":
        elsewhere = marks_shown(cell for other in table.cells.columns for cell in table.sample(other))
        if len(elsewhere) == 1 and (comma or thousands or elsewhere == ["."]):
            return elsewhere[0]
    if comma or thousands:
        raise table.error(
            codes == unclear[0],
            [column],
            "may have a decimal mark or a thousands mark. Set the option decimal to ',' or '.'.",
        )
    return "."
