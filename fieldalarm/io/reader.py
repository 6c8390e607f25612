"""`read`, which turns files, folders and objects into one record."""

import glob
import os
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from fieldalarm.core.errors import DataError, InputError
from fieldalarm.core.times import Instant
from fieldalarm.io.documents import Copy, is_other_json, may_hold_data
from fieldalarm.io.memo import Memo
from fieldalarm.io.merging import assemble
from fieldalarm.io.names import NoReadings
from fieldalarm.io.options import Options, period
from fieldalarm.io.series import Readings, check_years, without_fills
from fieldalarm.io.sites import read_sites
from fieldalarm.io.sources import Data, Source, contents

#: The options that choose what is read, and why one may have no use. That is an error.
_CHOICES = {
    "good_flags": "no column of flags was found for the readings. Name it with the option flag_column",
    "value_column": "the option variable, or the format, chose other readings",
    "time_column": "the dataset has no times of that name",
    "site_column": "the dataset has no stations of that name",
    "sheet": "no file is a workbook",
    **dict.fromkeys(["flag_column", "where", "date_format"], "no source is a table"),
    **dict.fromkeys(
        ["separator", "header_line"], "its format has a fixed layout. Set the option format to table"
    ),
    "format": "no source is a file or a table",
}
#: The options that settle a doubt, and why one may not have arisen. That is worth a notice.
_DOUBTS = {
    "dayfirst": "no date leaves the order of day and month open",
    "decimal": "no source is a table",
    "encoding": "no file is text",
}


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
    value_column: str | None = None,
    flag_column: str | None = None,
    where: str | None = None,
    date_format: str | None = None,
    separator: str | None = None,
    header_line: int | None = None,
    sheet: str | None = None,
    format: str | None = None,
) -> xr.DataArray:
    """Read station records from agencies' and loggers' files, tables, workbooks, NetCDF, pandas or xarray.

    A file in a known format is read by that format's definition, and NetCDF by the CF conventions. The layout
    of any other table is worked out, and refused where it is unclear.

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
    time_column, site_column, value_column, flag_column
        The columns that hold the times, the sites, the readings and their flags, where they are not
        recognised. Each may list several, separated by commas.
    where
        The rows to read, as in ``"POC = 1; Method = 170"``.
    date_format
        How the dates are written, in the codes of `strftime`, as in ``"%y/%m/%d %H:%M"``.
    separator
        What parts the cells: ",", ";", "|", "tab" or "space".
    header_line
        The line of the headings, counted from 1, or 0 if there are none.
    sheet
        The sheet of a workbook to read. By default, all that hold readings.
    format
        What the files must be: "usgs-rdb", "usgs-json", "noaa-json", "noaa-csv", "zrxp", "toa5", "smhi", "eea",
        "epa", "openaq", "uk-air", "uhslc", "gesla", "bodc", "dfo", "excel", "parquet", "netcdf", or "table"
        for a table of no agency. By default it is recognised from the content.

    Returns
    -------
    xarray.DataArray
        The values on (time, site), with NaN for gaps. Times are UTC, to the second, and not resampled.
        Each site has `lon`, `lat` and `known_after`, the seconds from a stamp until its reading is
        known. The attribute `units` is "m" for all lengths, and `notices` says, a line each, what was
        assumed and what was set aside. `dialect` is what `fit` keeps about the files for a live feed.

    Raises
    ------
    DataError
        If a file is unclear, or has no use for an option that chooses what to read.

    Examples
    --------
    >>> table = pd.DataFrame({"time": ["31.01.2024 23:00"], "Quay (cm)": [212.5], "Pier (cm)": [198]})
    >>> record = read(table, timezone="Europe/Berlin")
    >>> print(record["time"].values[0], record.sel(site="Quay").item(), record.attrs["units"])
    2024-01-31T22:00:00.000000000 2.125 m
    """
    return _read(strict=True, memo=Memo(), **locals())


def read_like(source: Source | Sequence[Source], **options: Any) -> xr.DataArray:
    """`read` with options that were meant for other readings, such as the gauges' for a covariate.

    An option that has no use here is no error.
    """
    return _read(source, strict=False, memo=Memo(), **options)


def read_several(
    source: Source | Sequence[Source], others: Sequence[str], **options: Any
) -> tuple[xr.DataArray, dict[str, xr.DataArray]]:
    """Return what `read` does, and the `others` among the files' variables by name. Each file is parsed once."""
    memo = Memo(keep=bool(others))
    record = _read(source, True, memo, **options)
    return record, {
        name: _read(source, False, memo, **options | {"variable": name, "units": None}) for name in others
    }


def _read(
    source: Source | Sequence[Source],
    strict: bool,
    memo: Memo,
    sites: str | os.PathLike[str] | pd.DataFrame | None = None,
    start: Instant | None = None,
    end: Instant | None = None,
    **given: Any,
) -> xr.DataArray:
    options = Options(**given)
    first, last = period(start, end)
    positions = None if sites is None else read_sites(sites, encoding=options.encoding)
    beside: list[pd.DataFrame] = []
    notices: list[str] = []
    parts: list[Readings] = []
    barren: list[NoReadings] = []
    spans = []
    for found in (
        each for item in _expand(source) for each in contents(item, positions, options, notices, memo)
    ):
        if isinstance(found, NoReadings):
            barren.append(found)
        elif isinstance(found, pd.DataFrame):
            beside.append(found)
        else:
            part = without_fills(found, options.missing, notices)
            if len(valid := part.time[~np.isnan(part.values)]):
                spans += [valid.min(), valid.max()]
            parts.append(part.where((first <= part.time) & (part.time < last)))
            check_years(parts[-1], notices)

    if not parts:
        reasons = " ".join(dict.fromkeys(str(error) for error in barren[:1] + barren[-1:]))
        raise DataError(reasons or "There are no readings in the files. Give data files too.")
    if strict:
        _check_use(options, parts, notices)
    if not spans:
        raise DataError(f"{parts[0].origin} holds no valid readings. {' '.join(notices[-3:])}".strip())
    if all(np.isnan(part.values).all() for part in parts):
        raise DataError(
            f"No reading lies between the start and the end: they run from {min(spans)} to {max(spans)}."
        )
    notices += [f"Passed over, since {error}" for error in barren]
    return assemble(parts, next(iter(beside), None) if positions is None else positions, options, notices)


def _expand(source: object) -> Iterator[Path | Copy | Data]:
    """Each file or object that `source` stands for, once."""
    items = list(source) if isinstance(source, list | tuple | Iterator) else [source]
    if not items:
        raise InputError("The list of files to read is empty.")
    seen = set()
    for item in items:
        if isinstance(item, Data | Copy):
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
    files = [match for match in matches if match.is_file() and may_hold_data(match.name)]
    files = [file for file in files if name.lower().endswith(".json") or not is_other_json(file)]
    if not files:
        raise DataError(f"No data file was found at {path}. Check its name and folder.")
    return files


def _check_use(options: Options, parts: list[Readings], notices: list[str]) -> None:
    """Refuse or mention each option that was given and had no use."""
    for option, reason in (_CHOICES | _DOUBTS).items():
        unused = [part.origin for part in parts if option not in part.used]
        if getattr(options, option) is None or not unused:
            continue
        if len(unused) < len(parts):
            notices += [
                f"{origin}: the option {option} did not apply." for origin in unused if option in _CHOICES
            ]
        elif option in _CHOICES:
            raise DataError(
                f"The option {option} has no use in {unused[0]}: {reason}. Or leave {option} out."
            )
        else:
            notices.append(f"The option {option} was not needed: {reason}.")
