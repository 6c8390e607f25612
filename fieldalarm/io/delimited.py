"""Finding the table in a text: its separator, its headings, and where it starts and ends."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from statistics import median_low

import pandas as pd

from fieldalarm.core.errors import DataError
from fieldalarm.io.cells import SPACES, cut, split_cells, whole_rows
from fieldalarm.io.date_formats import is_clock, is_date
from fieldalarm.io.names import NoReadings, key, tidy
from fieldalarm.io.numbers import is_number
from fieldalarm.io.options import SEPARATORS, Options
from fieldalarm.io.series import counted
from fieldalarm.io.table import Table
from fieldalarm.io.units import is_unit, known_unit, split_unit

_NOTHING_STATED = Options()
_SUMMARY = re.compile(
    r"(grand )?(total|summ?e?|mean|average|median|m(in|ax)(imum)?|count|rows|records)s?\W*", re.I
)
_DATED = re.compile(r"\d\d?[-/.]\w{1,3}[-/.]\d\d")
_LABELLED = re.compile(
    r"([^:=]{1,40}?)\s*[:=]\s+(.+)|([^:=\d]{1,40})[:=](.+)"
    r"|((?:site|station) name|l(?:at|ong)itude|time zone(?: hours)?|null value)\s+(.+)",
    re.I,
)


@dataclass(frozen=True)
class _Shape:
    """What a row of the table's body looks like."""

    separator: str
    width: int  # the usual number of cells, up to the last filled one
    filled: int  # the usual number of filled cells
    anchor: int  # a column that each row fills: with a date if `dated`, and else with a number
    dated: bool

    def fits(self, line: str) -> bool:
        """Whether a line is a row of the body. Of those that start with #, only "#N/A" and its like are."""
        row = split_cells(line, self.separator)
        if len(row) <= max(self.anchor, self.width > 1) or re.match(r"#(?![A-Z/]+[!?A]?\b)|# ", line):
            return False
        # A label and what it labels, as in "Exported,2024-01-31".
        labelled = self.anchor > 0 and sum(map(bool, row)) < min(3, self.filled)
        return not labelled and (is_date if self.dated else is_number)(row[self.anchor])

    def is_bare_name(self, row: list[str]) -> bool:
        """Whether a row could be that of a site whose position was left empty."""
        text = " ".join(filter(None, row))
        padded = len(row) >= self.width and sum(map(bool, row)) == 1
        return not self.dated and padded and bool(re.fullmatch(r"[\w.'-]+( [\w.'-]+){0,2}", text))

    def is_note(self, line: str) -> bool:
        """Whether a line at the end of the file is a remark or a total, and not a faulty row."""
        row = split_cells(line, self.separator)
        if any(map(_SUMMARY.fullmatch, row)) and not (self.dated and self.fits(line)):
            return True
        full = len(row) >= self.width and sum(map(bool, row)) >= self.filled
        like_a_row = (full and any(map(is_number, row))) or self.is_bare_name(row)
        return not self.fits(line) and (not like_a_row or line.startswith("#") or self.separator == SPACES)


def split(
    text: str,
    origin: str,
    clue: str,
    notices: list[str],
    *,
    dated: bool = True,
    options: Options = _NOTHING_STATED,
) -> Table:
    """The table in `text`. The pattern `clue` matches the key of a heading that it is likely to have.

    >>> table = split("Quay gauge\\n\\ntime;level\\n;cm\\n2024-01-31 12:00;1,5\\nEnd", "quay.csv", "time", [])
    >>> table.headings, table.cells.to_dict("index")
    (['time', 'level (cm)'], {5: {0: '2024-01-31 12:00', 1: '1,5'}})
    """
    lines, line = whole_rows(text), options.header_line
    below = [""] * min(line or 0, len(lines)) + lines[line or 0 :]
    shape = _shape(below, dated and not options.date_format, SEPARATORS.get(options.separator or ""))
    first = _first_row(below, shape) if shape else None
    if shape is None or first is None:
        stated = " Check the options header_line and separator." * bool(
            line or options.separator not in (None, ",")
        )
        raise NoReadings(
            f"{origin} holds no rows of data.{stated}" if text.strip() else f"{origin} is empty."
        )
    top, headings, first = _header(lines, first, shape, clue, line)

    end = len(lines)
    while end > first + 1 and shape.is_note(lines[end - 1]):
        end -= 1
    if notes := [number for number in range(end, len(lines)) if re.search(r"\w", lines[number])]:
        notices.append(
            f"{origin}: set aside {counted(len(notes), 'line')} below the table, "
            f"from line {notes[0] + 1}: {tidy(lines[notes[0]])[:60]!r}."
        )
    cells = cut(_rows(lines, first, end, shape, origin, notices), shape.separator, len(headings), origin)
    preamble = [_preamble_row(line, shape.separator) for line in lines[:top] if line.strip()]
    footer = [tidy(lines[number]) for number in notes]
    return Table(origin, headings or _guessed_headings(cells), cells, preamble, shape.separator, footer)


def _rows(
    lines: list[str], first: int, end: int, shape: _Shape, origin: str, notices: list[str]
) -> dict[int, str]:
    """The rows of the body by their line numbers. Files that were pasted together repeat their head."""
    head = set(lines[:first])
    filled = {n: line for n, line in enumerate(lines[first:end], first + 1) if line.strip(' \t,;|"')}
    rows = {
        n: line for n, line in filled.items() if line not in head and (line[0] != "#" or shape.fits(line))
    }
    previous = ""
    for number, line in filled.items() if len(rows) < len(filled) else ():
        # Only a line with a date, such as that of the export, may differ from one head to the next.
        if line in head and previous and not shape.fits(previous) and not _DATED.search(previous):
            raise second_table(origin, number)
        previous = "" if line in head else line
    if comments := [number for number, line in filled.items() if number not in rows and line not in head]:
        notices.append(
            f"{origin}: passed over {counted(len(comments), 'comment')} among the rows, "
            f"from line {comments[0]}: {tidy(filled[comments[0]])[:80]!r}."
        )
    return rows


def second_table(origin: str, line: int) -> DataError:
    """The error for headings among the rows, below which the columns or the site may be others."""
    return DataError(
        f"{origin} has a second table at line {line}, perhaps of another site or with other columns. "
        "Save each table as a file of its own."
    )


def _shape(lines: list[str], dated: bool, separator: str | None) -> _Shape | None:
    """The shape of most rows in a sample from the whole text, or None if none holds a number."""
    sample = [line for line in lines[:: len(lines) // 400 + 1] if re.search(r"\d", line) and line[:2] != "# "]
    sample = sample[:: len(sample) // 30 + 1] + sample[-3:]

    separator = separator or _separator(sample, lines[:100])
    rows = [row for line in sample if len(row := split_cells(line, separator)) > 1]
    rows = [row for row in rows if not _is_labelled(row)] or rows
    dates, numbers = (
        Counter(place for row in rows for place, cell in enumerate(row) if test(cell))
        for test in (is_date, is_number)
    )
    dated = dated and 3 * max(dates.values(), default=0) > max(numbers.values(), default=0)
    if not (counts := dates if dated else numbers):
        return None
    anchor = min(counts, key=lambda place: (counts[place] < 0.8 * max(counts.values()), place))
    rows = [row for row in rows if len(row) > anchor and (is_date if dated else is_number)(row[anchor])]
    width = median_low(max(place for place, cell in enumerate(row) if cell) + 1 for row in rows)
    return _Shape(separator, width, median_low(sum(map(bool, row)) for row in rows), anchor, dated)


def _separator(sample: list[str], head: list[str]) -> str:
    """The separator that leaves most of the `sample` in clean dates and numbers."""

    def clean(separator: str) -> float:
        rows = (row for line in sample if len(row := split_cells(line, separator)) > 1)
        size = sum(len(c) for row in rows for c in row if is_number(c) or is_date(c) or is_clock(c))
        return size / 1.5 if separator == SPACES else size  # spaces also occur inside cells

    def is_evident(mark: str) -> bool:
        """Whether most lines have the mark, and not only as a decimal comma."""
        beside_a_word = any(re.search(rf"[^\d\s][{mark}]\S|\S[{mark}][^\d\s]", line) for line in head)
        return beside_a_word and sum(mark in line for line in sample) > 0.8 * len(sample)

    marks = [mark for mark in "\t;|," if sum(mark in line for line in sample) > len(sample) / 4]
    return max(marks if any(map(is_evident, marks)) else [*marks, SPACES], key=clean)


def _is_labelled(row: list[str]) -> bool:
    """Whether a row is a word and what it labels, as in "Latitude,51.1"."""
    return sum(map(bool, row)) == 2 and row[0][:1].isalpha() and not is_date(row[0])


def _first_row(lines: list[str], shape: _Shape) -> int | None:
    """The first line of the body, passing over any that only look like it, such as a dated title."""
    first = next((number for number, line in enumerate(lines) if shape.fits(line)), None)
    if first is None:
        return None
    if any(_may_head(line, shape) for line in lines[max(0, first - 2) : first] if ":" not in line):
        return first
    for number in range(first + 1, min(first + 12, len(lines) - 1)):
        if sum(map(shape.fits, lines[first:number])) > 2:
            break
        full = sum(map(bool, split_cells(lines[number], shape.separator))) >= shape.width
        if full and _may_head(lines[number], shape):
            return next((later for later in range(number, len(lines)) if shape.fits(lines[later])), first)
    return first


def _may_head(line: str, shape: _Shape) -> bool:
    row = split_cells(line.lstrip("#%/ "), shape.separator)
    wide = len(row) >= max(2, shape.width - 1) and 2 * sum(map(bool, row)) >= shape.filled
    return wide and not shape.fits(line) and not any(map(is_date, row))


def _header(
    lines: list[str], first: int, shape: _Shape, clue: str, line: int | None
) -> tuple[int, list[str], int]:
    """The place of the headings, the headings with their units, and the place of the first row.

    The option header_line gives the `line`, counted from 1, and 0 for a table with no headings.
    """
    above = [number for number in range((line or 1) - 1, first) if lines[number].strip(" \t,;|")]
    above = above if line else above[-6:]
    rows = {number: split_cells(lines[number].lstrip("#%/ "), shape.separator) for number in above}
    top = _heading_line(lines, rows, shape, clue) if line is None else next(iter(above[:line]), None)
    if top is None:
        return first, [], first
    if not (line or _has_clue(rows[top], clue)) and any(re.fullmatch(r"-?\d+[.,]\d+", c) for c in rows[top]):
        return top, [], top  # a faulty first row, in a table with no headings
    headings = _headings(lines[top], split_cells(lines[first], shape.separator), shape, clue)
    for number in above[above.index(top) + 1 :]:
        like_a_row = any(map(is_number, rows[number])) or shape.is_bare_name(rows[number])
        if like_a_row and not lines[number].startswith("#"):
            return top, headings, number  # a faulty row, not a second line of headings
        headings = with_units(headings, rows[number])
    return top, headings, first


def _has_clue(row: list[str], clue: str) -> bool:
    return any(re.fullmatch(clue, key(split_unit(cell)[0])) for cell in row)


def _heading_line(lines: list[str], rows: dict[int, list[str]], shape: _Shape, clue: str) -> int | None:
    """Which of the `rows` above the body is most like a row of headings."""

    def merit(number: int) -> tuple[int, ...]:
        row = rows[number]
        units = 0 if "dd" in map(str.lower, row) else sum(map(is_unit, row))  # beside "dd", "mm" is no unit
        timed = shape.dated and _has_clue([cell for cell in row[shape.anchor :][:1] if len(cell) > 2], clue)
        worded = not any(map(is_number, row))
        return timed, _has_clue(row, clue), len(row) <= shape.width + 1, -units, worded, number

    commented = [number for number in list(rows)[-2:] if _has_clue(rows[number], clue)]
    commented = [number for number in commented if ": " not in lines[number]]  # as in "# Time zone: UTC"
    candidates = (n for n in rows if _may_head(lines[n], shape) and (lines[n][0] != "#" or n in commented))
    return max(candidates, key=merit, default=None)


def _headings(line: str, example: list[str], shape: _Shape, clue: str) -> list[str]:
    """The headings in a line, with an empty one for a column of the `example` row that has none."""
    line = line.lstrip("#%/ ")
    headings = split_cells(line, shape.separator)
    if shape.separator == SPACES:
        headings = [cell.strip('"') for cell in re.findall(r'"[^"]*"|\S+(?:\s+[(\[][^)\]]*[)\]])?', line)]
    if len(headings) == shape.width - 1 and shape.dated:
        if any(map(is_clock, example[shape.anchor + 1 : shape.anchor + 2])):
            headings.insert(shape.anchor + 1, "")  # one heading for the date and the clock
        elif shape.anchor > 0 and re.fullmatch(clue, key(headings[shape.anchor - 1])):
            headings.insert(0, "")  # R's row names
    return headings


def with_units(headings: Sequence[str], row: list[str]) -> list[str]:
    """The headings with the units and time zones that a row beneath them gives."""
    cells = row + [""] * len(headings) if len(row) <= len(headings) + 1 else [""] * len(headings)
    return [
        f"{heading} ({cell.strip('()[]')})"
        if known_unit(cell) not in (None, split_unit(heading)[1]) or re.search("UTC|GMT", cell)
        else heading
        for heading, cell in zip(headings, cells, strict=False)
    ]


def _guessed_headings(cells: pd.DataFrame) -> list[str]:
    """Headings for a table that has none: leading whole numbers that can be a date are named as its parts."""
    headings = [f"column {place + 1}" for place in cells.columns]
    parts = {"year": (1678, 2261), "month": (1, 12), "day": (1, 31), "hour": (0, 24), "minute": (0, 59)}
    for place, (name, limits) in zip(cells.columns[:-1], parts.items(), strict=False):
        numbers = pd.to_numeric(cells[place], errors="coerce")
        if (numbers.between(*limits) & (numbers.round() == numbers)).mean() < 0.9:
            break
        headings[place] = name
    return headings


def _preamble_row(line: str, separator: str) -> list[str]:
    """A line above the table as cells, with a label such as "Latitude: 54.1" parted from what it says."""
    line = line.lstrip("#%/* ")
    row = [tidy(line)] if separator == SPACES else split_cells(line, separator)
    if row and not any(row[1:]) and (match := _LABELLED.fullmatch(row[0])):
        return [part.strip() for part in match.groups() if part]
    return row
