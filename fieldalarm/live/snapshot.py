"""The rows of a file that only `read` understands, such as an agency's table, a workbook or NetCDF."""

import contextlib
import datetime
import io
import math
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from fieldalarm.core.errors import DataError
from fieldalarm.io import netcdf, read, units
from fieldalarm.io.dialect import Expected, dialect_of
from fieldalarm.io.documents import SIGNATURES, Copy
from fieldalarm.io.formats.json_text import is_json
from fieldalarm.io.names import ANY_VALUE, quantity, site_key
from fieldalarm.io.reader import read_like
from fieldalarm.io.rows import Row
from fieldalarm.io.text import decode, read_bytes
from fieldalarm.live.log import Log

_MOST_BAD_LINES = 20


def snapshot_rows(path: Path, expected: Expected, finished: bool, log: Log) -> Iterator[Row]:
    """Read a copy of a file in memory, so that its writer is never locked out, and return its rows in order of time.

    Unless the file is `finished`, a last line with no end is left out.
    """
    data = read_bytes(path)
    if data.startswith(SIGNATURES):
        _check_whole(copy := Copy(path, data))
        return _rows(_table(copy, expected), expected)
    text = decode(data, str(path), expected.options.encoding, [])
    whole = finished or path.suffix == ".gz" or is_json(text)  # JSON that is cut short is refused
    lines = text.split("\n")[: None if whole else -1]
    table, problems = _table_of_good_lines(lines, path, expected)
    for place, problem in problems:
        log.once(problem, f"Line {place} of {path.name} was skipped")
    return _rows(table, expected)


def _check_whole(copy: Copy) -> None:
    """Refuse classic NetCDF that is cut short, whose missing end the NetCDF library would read as zeros."""
    from scipy.io import netcdf_file

    if copy.data[:4] in netcdf.SIGNATURES[:2]:
        with netcdf.explained(str(copy.path)):
            netcdf_file(io.BytesIO(copy.data), mmap=False).close()


def _table_of_good_lines(
    lines: list[str], path: Path, expected: Expected
) -> tuple[pd.DataFrame, list[tuple[int, str]]]:
    """Return the table without the few lines that `read` refuses, and those lines' numbers and problems."""
    errors, problems = [], list[tuple[int, str]]()
    while len(problems) <= _MOST_BAD_LINES:
        copy = Copy(path, "\n".join(lines).encode("utf-8-sig"))
        try:
            return _table(copy, expected), problems
        except DataError as error:
            errors.append(error)
        found = re.match(r", line (\d+)[:,] (.*)", str(errors[-1]).removeprefix(str(path)))
        if not found:
            break
        problems.append((int(found[1]), found[2]))
        lines[int(found[1]) - 1] = ""
    raise errors[0]


def _table(copy: Copy, expected: Expected) -> pd.DataFrame:
    """Return the readings by time and site, in the alarm's units, with covariates as "Dongsi:wind"."""
    tables, failure, record = [], None, None
    try:
        record = _record(copy, expected, None)
        tables.append(_in_own_units(record, expected))
    except DataError as error:
        failure = error
    for name in sorted(expected.covariates):
        with contextlib.suppress(DataError):
            other = _record(copy, expected, name)
            if record is None or not other.equals(record):
                tables.append(other.to_pandas().add_suffix(f":{name}"))
    if failure and not tables:
        raise failure
    known = {site_key(site): site for site in expected.sites}
    table = pd.concat(tables, axis=1, sort=True)
    return table.rename(columns=lambda name: known.get(site_key(name), name))


def _record(copy: Copy, expected: Expected, covariate: str | None) -> xr.DataArray:
    """Read a file as the study's files were if it has their headings, and else only with their variable."""
    dialect, own = expected.dialect, expected.units
    placed = {name: series.position for name, series in expected.sites.items() if series.position}
    sites = (
        pd.DataFrame([{"site": name, **position} for name, position in placed.items()]) if placed else None
    )
    given = {name: value for name, value in vars(expected.options).items() if value is not None}
    given |= {"variable": covariate, "units": None} if covariate else {}

    def attempt(learnt: dict[str, Any]) -> xr.DataArray:
        kept = None if units.family(own) == "length" else own or None  # of units that cannot be converted
        options: dict[str, Any] = {"units": kept, "duplicates": "last"} | learnt | given
        reader: Any = read_like if covariate or learnt else read
        return reader(copy, sites=sites, **options)

    with contextlib.suppress(DataError):
        record = attempt({name: value for name, value in dialect.options.items() if value is not None})
        if set(dialect_of(record).headings) <= set(dialect.headings):
            return record
    specific = quantity(dialect.variable or "") not in (None, ANY_VALUE)
    return attempt({"variable": dialect.variable} if specific else {})


def _in_own_units(record: xr.DataArray, expected: Expected) -> pd.DataFrame:
    unit, own = record.attrs["units"], expected.units
    if not (unit and own):
        return record.to_pandas()
    if units.family(unit) != units.family(own):
        raise DataError(f"The file's unit {unit!r} cannot be converted to the alarm's, {own!r}.")
    return record.copy(data=units.convert(record.values, unit, own)).to_pandas()


def _rows(table: pd.DataFrame, expected: Expected) -> Iterator[Row]:
    for time, values in zip(table.index, table.to_numpy(), strict=True):
        found = {
            site: value for site, value in zip(table, values.tolist(), strict=True) if not math.isnan(value)
        }
        readings = {site: value for site, value in found.items() if site in expected.sites}
        others = tuple(site for site in found if site not in readings)
        yield Row(time.to_pydatetime().replace(tzinfo=datetime.UTC), readings, False, [], others)
