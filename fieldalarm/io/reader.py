"""`read`, which turns files, folders and objects into one record."""

import glob
import os
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from fieldalarm.core.errors import DataError, InputError
from fieldalarm.core.times import Instant
from fieldalarm.io import netcdf
from fieldalarm.io.columns import LON
from fieldalarm.io.delimited import split
from fieldalarm.io.merging import assemble
from fieldalarm.io.names import ANY_VALUE, NoReadings
from fieldalarm.io.options import Options, period
from fieldalarm.io.series import Readings, check_years, without_fills
from fieldalarm.io.sites import is_site_list, read_sites, site_list
from fieldalarm.io.table import Table
from fieldalarm.io.table_reader import read_table
from fieldalarm.io.text import decode, read_bytes
from fieldalarm.io.time_columns import TIME_HEADING

Data: TypeAlias = pd.DataFrame | pd.Series | xr.DataArray | xr.Dataset
Source: TypeAlias = str | os.PathLike[str] | Data

#: What often lies beside the data in a folder, and is passed over there.
_OTHER_FILES = {".md", ".rst", ".pdf", ".html", ".json", ".xml", ".toml", ".yaml", ".yml", ".ini", ".log"}
_OTHER_FILES |= {".png", ".jpg", ".svg", ".py", ".ipynb", ".r", ".sh", ".doc", ".docx", ".db", ".bak"}


def read(
    source: Source | Sequence[Source],
    *,
    variable: str | None = None,
    timezone: str | None = None,
    sites: str | os.PathLike[str] | pd.DataFrame | None = None,
    start: Instant | None = None,
    end: Instant | None = None,
    units: str | None = None,
    dayfirst: bool | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    missing: str | None = None,
    good_flags: str | None = None,
    duplicates: str | None = None,
    time_column: str | None = None,
    site_column: str | None = None,
) -> xr.DataArray:
    """Read station records from tables, CF NetCDF files, or pandas and xarray objects.

    Parameters
    ----------
    source
        A file, a folder, a pattern such as ``"gauges/*.nc"``, an object, or a list of these.
    variable
        The quantity to read, where there are several.
    timezone
        The zone of times that state none: a place ("Europe/London") or an offset ("UTC+8").
    sites
        A file or a table with the columns site, lon and lat: positions, and where to sample a grid.
    start, end
        The period to read, in UTC. The end is left out.
    units
        The unit of readings that state none. Of units that cannot be converted, the one to keep.
    dayfirst
        Whether 01/02/2024 is the first of February, where no date in the file shows it.
    decimal
        The decimal mark, "." or ",", where no number in the file shows it.
    encoding
        The encoding of text that is not UTF-8, UTF-16 or Western European.
    missing
        Further marks for a missing value, separated by commas.
    good_flags
        The quality flags of the readings to keep, separated by commas.
    duplicates
        What to do with different readings for one site and time: "first", "last", "mean" or "drop".
    time_column, site_column
        The columns that hold the times and the sites, where they are not recognised.

    Returns
    -------
    xarray.DataArray
        The values on (time, site), with NaN for gaps. Times are UTC, to the second, and not resampled.
        Each site has `lon`, `lat` and `known_after`, the seconds from a stamp until its reading is
        known. The attribute `units` is "m" for all lengths, and `notices` says, a line each, what was
        assumed and what was set aside. `dialect` is what `fit` keeps about the files for a live feed.
    """
    given = locals()
    options = Options(**{name: given[name] for name in vars(Options())})
    first, last = period(start, end)
    positions = None if sites is None else read_sites(sites, encoding=encoding)
    beside: list[pd.DataFrame] = []
    notices: list[str] = []
    parts: list[Readings] = []
    barren: list[NoReadings] = []
    spans = []
    for item in _expand(source):
        try:
            found = _read_one(item, positions, options, notices)
        except NoReadings as error:
            barren.append(error)
            continue
        if isinstance(found, pd.DataFrame):
            notices.append(
                f"{item if isinstance(item, Path) else 'A table'} is a site list, with no readings."
            )
            beside.append(found)
            continue
        for part in found:
            part = without_fills(part, missing, notices)
            if len(valid := part.time[~np.isnan(part.values)]):
                spans += [valid.min(), valid.max()]
            parts.append(part.where((first <= part.time) & (part.time < last)))
            check_years(parts[-1], notices)

    if not parts:
        reasons = " ".join(dict.fromkeys(str(error) for error in barren[:1] + barren[-1:]))
        raise DataError(reasons or "There are no readings in the files. Give data files too.")
    if not spans:
        raise DataError(f"{parts[0].origin} holds no valid readings. {' '.join(notices[-3:])}".strip())
    if all(np.isnan(part.values).all() for part in parts):
        raise DataError(
            f"No reading lies between the start and the end: they run from {min(spans)} to {max(spans)}."
        )
    notices += [f"Passed over, since {error}" for error in barren]
    return assemble(parts, next(iter(beside), None) if positions is None else positions, options, notices)


def _expand(source: object) -> Iterator[Path | Data]:
    """Each file or object that `source` stands for, once."""
    items = list(source) if isinstance(source, list | tuple | Iterator) else [source]
    if not items:
        raise InputError("The list of files to read is empty.")
    seen = set()
    for item in items:
        if isinstance(item, Data):
            yield item
        elif isinstance(item, str | os.PathLike) and os.fspath(item):
            for path in data_files(Path(item)):
                if path.absolute() not in seen:
                    seen.add(path.absolute())
                    yield path
        else:
            raise InputError(
                f"Cannot read {item!r:.60}. Give a file, a folder, or a pandas or xarray object."
            )


def data_files(path: Path) -> list[Path]:
    """The file at a path, or the data files in a folder or that match a pattern."""
    name = os.path.expanduser(path)  # noqa: PTH111 (unlike pathlib, these never raise on an odd name)
    if os.path.isdir(name):  # noqa: PTH112
        pattern = f"{glob.escape(name)}/**/*"
    elif os.path.exists(name) or not glob.has_magic(name) or "\0" in name:  # noqa: PTH110
        return [Path(name)]
    else:  # brackets in the name of an existing folder are not a pattern
        base = next((folder for folder in Path(name).parents if os.path.isdir(folder)), Path())  # noqa: PTH112
        pattern = str(Path(glob.escape(str(base)), Path(name).relative_to(base)))
    matches = [Path(match) for match in sorted(glob.glob(pattern, recursive=True))]  # noqa: PTH207
    files = [
        match
        for match in matches
        if match.is_file()
        and not match.name.lower().startswith(("~$", "readme", "licen"))
        and match.suffix.lower() not in _OTHER_FILES
    ]
    if not files:
        raise DataError(f"No data file was found at {path}. Check its name and folder.")
    return files


def _read_one(
    item: Path | Data, sites: pd.DataFrame | None, options: Options, notices: list[str]
) -> list[Readings] | pd.DataFrame:
    """The readings in a file or an object, or the site list that it turns out to be."""
    if isinstance(item, xr.DataArray):
        item = item.to_dataset(name=ANY_VALUE if item.name is None or item.name in item.coords else item.name)
    if isinstance(item, xr.Dataset) and _is_plain_table(item):
        item = item.to_dataframe()
    if isinstance(item, xr.Dataset):
        with netcdf.explained("The dataset"):
            return netcdf.read_dataset(item, "The dataset", "site", sites, options, notices)
    if not isinstance(item, Path):
        return read_table(Table.from_pandas(item), "site", options, notices)
    if read_bytes(item, 8).startswith(netcdf.SIGNATURES):
        return netcdf.read_netcdf(item, sites, options, notices)
    text = decode(read_bytes(item), str(item), options.encoding, notices)
    table = split(text, str(item), f"{TIME_HEADING}|{LON}", notices)
    if is_site_list(table):
        return site_list(table, options)
    return read_table(table, Path(item.name.removesuffix(".gz")).stem, options, notices)


def _is_plain_table(dataset: xr.Dataset) -> bool:
    """Whether a dataset is only columns along an index of dates, with nothing for CF to add."""
    described = dataset.attrs or any(array.attrs or array.encoding for array in dataset.variables.values())
    dated = [isinstance(index, pd.DatetimeIndex) for index in dataset.indexes.values()] == [True]
    return dated and len(dataset.dims) == len(dataset.coords) == 1 and not described
