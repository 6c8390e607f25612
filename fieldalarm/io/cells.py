"""Cutting lines into cells, at a separator that is known."""

import csv
import io
import re

import pandas as pd

from fieldalarm.core.errors import DataError
from fieldalarm.io.names import tidy

#: The separator that stands for any run of spaces and tabs.
SPACES = " "


def separator_in(header: str) -> str:
    """The separator in a line of plain headings."""
    mark = max("\t;,|", key=header.count)
    return mark if mark in header else SPACES


def split_cells(line: str, separator: str) -> list[str]:
    """The tidy cells of one line."""
    line = line[:100_000].replace("\t", " ").strip() if separator == SPACES else line[:100_000]
    return [tidy(cell) for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])]


def whole_rows(text: str) -> list[str]:
    """The lines, each holding a whole row: a quoted cell's further lines are moved up into its first."""
    lines = text.split("\n")
    odd = [number for number, line in enumerate(lines) if line.count('"') % 2] if '"' in text else []
    for number, closing in zip(odd, [*odd[1:], None], strict=False):
        before, _, after = lines[number].rpartition('"')
        if lines[number].count('"') % 2 == 0 or before.rstrip(" ")[-1:] not in ",;\t|":
            continue
        if closing is not None and closing - number < 4 and re.match(r'[^"]*"([,;\t|]|$)', lines[closing]):
            lines[number : closing + 1] = [" ".join(lines[number : closing + 1])] + [""] * (closing - number)
        else:
            lines[number] = before + after
    return lines


def cut(body: dict[int, str], separator: str, width: int, origin: str) -> pd.DataFrame:
    """The cells of numbered lines under `width` headings, or as many as there are if that is 0."""
    if not body:
        return pd.DataFrame(columns=range(width), dtype=object)
    counts = (
        len(line.split()) if separator == SPACES else line.count(separator) + 1 for line in body.values()
    )
    most = max([width, *counts])
    try:
        cells = pd.read_csv(
            io.StringIO("\n".join(body.values())),
            sep=r"\s+" if separator == SPACES else separator,
            names=range(most),
            dtype=object,
            na_filter=False,
            skipinitialspace=True,
            skip_blank_lines=False,
        ).set_axis(list(body))
    except ValueError:
        raise DataError(
            f'{origin}: the quotation marks (") do not pair up. Save the file again as CSV.'
        ) from None
    if not width:  # there are no headings
        width = max((place + 1 for place in range(most) if cells[place].str.strip().any()), default=1)
    for place in range(width, most):
        if len(extra := cells.index[cells[place].str.strip() != ""]):
            raise DataError(
                f"{origin}, line {extra[0]}: {body[extra[0]][:60]!r} has more cells than there are headings "
                f"({width}). Give each column a heading, and put quotes around cells that hold the separator."
            )
    return cells.iloc[:, :width]
