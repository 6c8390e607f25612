"""Handing each file or object to the reader of its format."""

import contextlib
import os
import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TypeAlias

import pandas as pd
import xarray as xr

from fieldalarm.core.errors import DataError
from fieldalarm.io import netcdf
from fieldalarm.io.columns import LON
from fieldalarm.io.delimited import split
from fieldalarm.io.documents import Copy, Document, documents
from fieldalarm.io.extraction import read_block
from fieldalarm.io.formats import READERS, format_of
from fieldalarm.io.formats.agencies import LAYOUTS, not_in_format
from fieldalarm.io.formats.block import Block, chosen
from fieldalarm.io.formats.json_text import is_json
from fieldalarm.io.memo import Memo
from fieldalarm.io.names import ANY_VALUE, NoReadings, is_specific
from fieldalarm.io.options import Options
from fieldalarm.io.series import Readings
from fieldalarm.io.sites import is_site_list, site_list
from fieldalarm.io.table import Table
from fieldalarm.io.table_reader import read_table
from fieldalarm.io.time_columns import TIME_HEADING, NoDates

Data: TypeAlias = pd.DataFrame | pd.Series | xr.DataArray | xr.Dataset
Source: TypeAlias = str | os.PathLike[str] | Data

_LONGEST_SITE_LIST = 1_000_000  # characters, of one that lies among files of a stated layout
_MONTH = r"(jan|feb|m[aä]r|apr|ma[yi]|ju[nl]|aug|sep|o[ck]t|nov|de[cz])(uary?|ruary?|ch|z|il|[eyi]|ust|[te]*mber|ober)?"
#: The name of a sheet that says only which period it holds, or nothing.
_NO_SITE = re.compile(rf"(?!\d{{5,}}$)([\W\d_]|{_MONTH}|sheet|tabelle|feuil|blad|hoja|data|q)*", re.I)


def contents(
    item: Path | Copy | Data, sites: pd.DataFrame | None, options: Options, notices: list[str], memo: Memo
) -> Iterator[Readings | pd.DataFrame | NoReadings]:
    """The readings in a file or an object, the site lists, and why any part of it holds neither."""
    if not isinstance(item, Path | Copy):
        yield from _attempt(_in_object, item, sites, options, notices)
        return
    sheets = []
    unpacked: Iterable[Document] = documents(item, options, notices)
    if memo.keep:  # and else an archive's members are unpacked one at a time
        unpacked = memo.once(item, lambda _: list(unpacked), notices)
    for document in unpacked:
        found = _attempt(_in_document, document, sites, options, notices, memo)
        if document.sheet and all(isinstance(part, Readings) for part in found):
            sheets.append((document, found))
        else:
            yield from found
    for document, parts in sheets:  # several in one workbook may each stand for a site
        several = sum(other.name == document.name for other, _ in sheets) > 1
        named = several and not (is_specific(document.sheet) or _NO_SITE.fullmatch(document.sheet))
        yield from (
            replace(part, site=document.sheet) if named and part.after_file else part for part in parts
        )


def _attempt(reader: Callable[..., list], item: Document | Data, *arguments: object) -> list:
    """What a reader finds, or else why there is nothing. A sheet with no dates is one of notes."""
    try:
        return reader(item, *arguments)
    except (NoReadings, NoDates) as error:
        if isinstance(error, NoDates) and not (isinstance(item, Document) and item.sheet):
            raise
        return [NoReadings(str(error))]


def _in_object(
    item: Data, sites: pd.DataFrame | None, options: Options, notices: list[str]
) -> list[Readings]:
    if isinstance(item, xr.DataArray):
        item = item.to_dataset(name=ANY_VALUE if item.name is None or item.name in item.coords else item.name)
    if isinstance(item, xr.Dataset) and _is_plain_table(item):
        item = item.to_dataframe()
    if isinstance(item, xr.Dataset):
        with netcdf.explained("The dataset"):
            return netcdf.read_dataset(item, "The dataset", "site", sites, options, notices)
    parts = read_table(Table.from_pandas(item), "site", options, notices, Memo())
    parts = [
        replace(part, dialect=replace(part.dialect, headings=())) for part in parts
    ]  # no feed is like it
    return _having_used(parts, *["format"] * _is_layout(options.format))


def _in_document(
    document: Document, sites: pd.DataFrame | None, options: Options, notices: list[str], memo: Memo
) -> list[Readings] | list[pd.DataFrame]:
    origin, name, kind, content, _ = document
    stated, used = options.format, ["format", *{"text": ["encoding"], "excel": ["sheet"]}.get(kind, [])]
    if isinstance(content, Path | bytes):
        if stated not in (None, kind):
            raise not_in_format(origin, str(stated))
        return _having_used(netcdf.read_netcdf(content, origin, name, sites, options, notices), *used)
    known = format_of(content) if isinstance(content, str) and stated != "table" else None
    if isinstance(content, str) and known:
        if stated not in (None, kind, known):
            raise not_in_format(origin, str(stated))
        blocks = memo.once(id(document), partial(READERS[known].read, content, origin), notices)
        blocks = chosen(blocks, options.variable, origin, notices)
        return _having_used(_of_blocks(blocks, name, options, notices), *used)
    table = memo.once(id(document), partial(_table_or_sites, document, options), notices)
    if isinstance(table, pd.DataFrame):
        return [table]
    used += {"text": ["header_line", "separator"], "excel": ["header_line"]}.get(kind, [])
    return _having_used(read_table(table, name, options, notices, memo), *used)


def _table_or_sites(document: Document, options: Options, notices: list[str]) -> Table | pd.DataFrame:
    """The table of readings in a document of no known format, or the sites if it is a list of them."""
    origin, _, kind, content, sheet = document
    stated = options.format
    if stated or options.separator or options.header_line is not None:
        short = not isinstance(content, Path) and len(content) < _LONGEST_SITE_LIST
        with contextlib.suppress(DataError):  # a site list need not have the layout of the readings beside it
            if short and is_site_list(table := table_in(document, Options(), [])):
                return site_list(table, options)
    if not (stated in (None, kind) or _is_layout(stated)):
        raise not_in_format(origin, str(stated))
    if is_site_list(table := table_in(document, options, notices)):
        notices.append(f"{origin} is a site list, with no readings.")
        return site_list(table, options)
    return replace(table, preamble=[*table.preamble, ["Variable", sheet]]) if is_specific(sheet) else table


def table_in(document: Document, options: Options, notices: list[str]) -> Table:
    """The table in a document of no known format."""
    origin, _, kind, content, _ = document
    if not isinstance(content, str):
        return Table.from_pandas(content, origin)
    if is_json(content):
        raise DataError(
            f"{origin} is JSON, but not as the USGS or NOAA write it. Download the data as CSV, or make a table of "
            "it with pandas.json_normalize and read that."
        )
    options = replace(options, separator=",") if kind == "excel" else options
    return split(content, origin, f"{TIME_HEADING}|{LON}", notices, options=options)


def _of_blocks(blocks: list[Block], name: str, options: Options, notices: list[str]) -> list[Readings]:
    """The readings of a file's series, less those series in which the option `where` keeps no row."""
    parts, reasons = [], []
    for block in blocks:
        try:
            parts += read_block(block, name, options, notices)
        except NoReadings as error:
            reasons.append(error)
    if reasons and not parts:
        raise reasons[0]
    return parts


def _is_layout(name: str | None) -> bool:
    return name == "table" or any(layout.name == name for layout in LAYOUTS)


def _having_used(parts: list[Readings], *options: str) -> list[Readings]:
    return [replace(part, used=part.used | set(options)) for part in parts]


def _is_plain_table(dataset: xr.Dataset) -> bool:
    """Whether a dataset is only columns along an index of dates, with nothing for CF to add."""
    described = dataset.attrs or any(array.attrs or array.encoding for array in dataset.variables.values())
    dated = [isinstance(index, pd.DatetimeIndex) for index in dataset.indexes.values()] == [True]
    return dated and len(dataset.dims) == len(dataset.coords) == 1 and not described
