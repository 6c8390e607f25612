"""Excel workbooks. Each sheet becomes CSV with a line for each row, and is then read as any other text."""

import csv
import datetime
import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from typing import Any

from fieldalarm.core.checks import suggestion
from fieldalarm.core.errors import DataError, FieldAlarmError, InputError
from fieldalarm.io.names import tidy

#: The most cells in a workbook. Ten years of hours at 200 sites are 17.5 million.
MOST_CELLS = 20_000_000
MOST_SHEETS = 1000
_UNWORKED = re.compile(rb'(?<!t="str")><f\b[^<]*(</f>|/>)(<v ?/>|<v></v>)?</c>')
_LAST_ROW = 1_048_576  # Excel's own limit


def is_workbook(archive: zipfile.ZipFile) -> bool:
    """Whether a zip archive is an Excel workbook."""
    return "xl/workbook.xml" in archive.namelist()


def _survey(archive: zipfile.ZipFile, origin: str, notices: list[str]) -> None:
    """Count the cells and texts before the slow reading of them, and point out formulas with no saved result."""
    count = 0
    for name in archive.namelist():
        with archive.open(name) as part:
            while name.startswith(("xl/worksheets/", "xl/sharedStrings")) and (chunk := part.read(2**24)):
                count += max(chunk.count(mark) for mark in (b"<c ", b"<c>", b"<c/>", b":c ", b"<si>"))
                if count > MOST_CELLS:
                    raise _too_large(origin)
                if b"<f" in chunk and _UNWORKED.search(chunk):
                    notices.append(
                        f"{origin}: formulas with no saved result are gaps. Save it again in Excel."
                    )


def _too_large(origin: str) -> DataError:
    return DataError(
        f"{origin} has more than {MOST_CELLS:,} cells or {_LAST_ROW:,} rows. Part it, or save the sheet as CSV."
    )


def sheets(data: bytes, origin: str, wanted: str | None, notices: list[str]) -> dict[str, str]:
    """The text of the `wanted` sheet, or of each one that is shown and holds anything, by its name."""
    try:
        import openpyxl
    except ImportError:
        raise InputError(
            f'{origin} is a workbook, which needs an extra. Install it with: pip install "fieldalarm[tables]"'
        ) from None
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of styles and extensions, which do not matter here
            _survey(zipfile.ZipFile(io.BytesIO(data)), origin, notices)
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True, keep_links=False)
            return dict(_texts(_chosen(book.worksheets, wanted, origin, notices), origin))
    except (FieldAlarmError, MemoryError):
        raise
    except Exception as error:  # openpyxl raises whatever a damaged part leads to
        raise DataError(
            f"{origin} is a damaged workbook ({str(error)[:100]}). Save it again, or save the sheet as CSV."
        ) from None


def _chosen(found: list[Any], wanted: str | None, origin: str, notices: list[str]) -> list[Any]:
    if len(found) > MOST_SHEETS:
        raise DataError(f"{origin} has more than {MOST_SHEETS:,} sheets. Part it into several workbooks.")
    if wanted:
        if named := [sheet for sheet in found if tidy(sheet.title).casefold() == tidy(wanted).casefold()]:
            return named
        raise DataError(f"{origin} has no sheet {wanted!r}. {suggestion(wanted, [s.title for s in found])}")
    if hidden := [sheet.title for sheet in found if sheet.sheet_state != "visible"]:
        notices.append(
            f"{origin}: passed over the hidden {', '.join(hidden)}. To read one, set the option sheet."
        )
    return [sheet for sheet in found if sheet.sheet_state == "visible"]


def _texts(found: list[Any], origin: str) -> Iterator[tuple[str, str]]:
    count = 0
    for sheet in found:
        sheet.reset_dimensions()  # some programs state a wrong size
        text = io.StringIO()
        writer = csv.writer(text, lineterminator="\n")
        for number, row in enumerate(sheet.iter_rows(), 1):
            if (count := count + max(len(row), 1)) > MOST_CELLS or number > _LAST_ROW:
                raise _too_large(origin)
            writer.writerow(["" if cell.value is None else _written(cell) for cell in row])
        if re.search(r"\w", text.getvalue()):
            yield tidy(sheet.title), text.getvalue()


def _written(cell: Any) -> str:
    """A cell as text. Dates are in ISO 8601, and numbers have the 15 digits that Excel keeps."""
    value = cell.value
    if isinstance(value, datetime.datetime) and value.year <= 1900:  # the clock time 24:00
        value = value - datetime.datetime(1899, 12, 31)
    if isinstance(value, datetime.time):
        value = datetime.datetime.combine(datetime.date.min, value) - datetime.datetime.min
    if isinstance(value, datetime.timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
    if isinstance(value, datetime.datetime):
        whole_day = value.time() == datetime.time() and "h" not in cell.number_format.lower()
        return value.date().isoformat() if whole_day else value.isoformat(" ")
    return f"{value:.15g}" if isinstance(value, float) else " ".join(str(value).split())
