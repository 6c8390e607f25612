"""Site lists: names, positions, and whatever else is said of each site."""

import os
import re
from pathlib import Path

import numpy as np
import pandas as pd

from fieldalarm.core.errors import DataError, InputError
from fieldalarm.io.columns import LAT, LON, SITE
from fieldalarm.io.date_formats import is_date
from fieldalarm.io.delimited import split
from fieldalarm.io.documents import documents
from fieldalarm.io.formats.agencies import recognise
from fieldalarm.io.names import is_blank, site_key
from fieldalarm.io.numbers import degrees, holds_numbers, numbers
from fieldalarm.io.options import Options
from fieldalarm.io.table import Table

_X, _Y = "x|easting", "y|northing"
_LIMITS = {"lon": (-180, 360), "lat": (-90, 90), "x": (-1e12, 1e12), "y": (-1e12, 1e12)}


def read_sites(
    source: str | os.PathLike[str] | pd.DataFrame, *, encoding: str | None = None, decimal: str | None = None
) -> pd.DataFrame:
    """Read a list of sites, from a file or a table.

    Parameters
    ----------
    source
        A text file, a workbook (its first sheet of sites), a Parquet file or a table, with a row for each site.
    encoding, decimal
        As for `read`.

    Returns
    -------
    pandas.DataFrame
        Indexed by the sites' names. It has the columns `lon` and `lat`, or `x` and `y`, and any others
        under their names in lower case.

    Examples
    --------
    >>> table = {"Station": ["Quay"], "Latitude": ["51°30'N"], "Lon": [1.3], "Noise": ["0,02"]}
    >>> read_sites(pd.DataFrame(table))
          lon   lat  noise
    site
    Quay  1.3  51.5   0.02
    """
    options = Options(encoding=encoding, decimal=decimal)
    if isinstance(source, pd.DataFrame):
        return site_list(Table.from_pandas(source, "The site list"), options)
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"A site list is a file or a pandas DataFrame, not {source!r:.60}.")
    tables, reasons = [], []
    for origin, _, _, content, _ in documents(Path(source), options, []):
        if isinstance(content, pd.DataFrame):
            tables.append(Table.from_pandas(content, origin))
        elif isinstance(content, str):
            try:
                tables.append(split(content, origin, f"{LON}|{LAT}|{_X}|{_Y}", [], dated=False))
            except DataError as error:  # which does not matter in a sheet of notes
                reasons.append(error)
        if tables and _axes(tables[-1]):
            return site_list(tables[-1], options)
    if reasons:
        raise reasons[0]
    if not tables:
        raise DataError(f"{source} holds no table of sites. Give one with the headings site, lon and lat.")
    return site_list(tables[0], options)


def is_site_list(table: Table) -> bool:
    """Whether a table gives each of its rows a position and a name of its own, and no time."""
    if (
        not _axes(table)
        or table.columns("date|time|datetime|timestamp")
        or (name := _name_column(table)) is None
    ):
        return False
    if not table.cells.empty and recognise(table).name:  # an agency's readings, one for each site
        return False
    return table.cells[name].is_unique and not any(map(is_date, table.sample(name)))


def site_list(table: Table, options: Options) -> pd.DataFrame:
    """The sites in a table."""
    axes, name = _axes(table), _name_column(table)
    if not axes or name is None or table.cells.empty:
        raise DataError(
            f"{table.origin} must have a row for each site, under the headings site, lon and lat "
            f"(or site, x and y). It has: {', '.join(table.headings[:20]) or 'none'}."
        )
    names = table.texts(name).astype(str)
    if names.eq("").any():
        raise table.error(
            names.eq(""), list(axes.values()), "is the position of a site with no name. Name it."
        )
    sites = {axis: _coordinate(table, axis, column, options) for axis, column in axes.items()}
    for column, heading in enumerate(table.names):
        label = re.sub(r"\s*[(\[].*", "", heading).lower()
        if label and label not in sites and label != "site" and column not in (name, *axes.values()):
            sites[label] = _further(table, column, options)
    frame = pd.DataFrame(sites, pd.Index(names.to_numpy(), name="site"))
    again = frame.reset_index().duplicated().to_numpy()
    if (clash := frame.index.map(site_key).duplicated() & ~again).any():
        raise table.error(clash, [name], "is listed twice. Remove one, or give it another name.")
    return frame[~again]


def _axes(table: Table) -> dict[str, int]:
    for patterns in ({"lon": LON, "lat": LAT}, {"x": _X, "y": _Y}):
        found = {
            axis: column for axis, name in patterns.items() if (column := table.column(name)) is not None
        }
        if len(found) == 2:
            return found
    return {}


def _name_column(table: Table) -> int | None:
    worded = (
        c for c in table.cells.columns if c not in _axes(table).values() and not holds_numbers(table, c)
    )
    return next(iter(table.columns(*SITE)), next(worded, None))


def _coordinate(table: Table, axis: str, column: int, options: Options) -> np.ndarray:
    if axis in ("lon", "lat") and table.cells[column].dtype.kind not in "iuf":
        values = np.array([degrees(cell) for cell in table.texts(column)])
    else:
        values = numbers(table, column, options, [])
    low, high = _LIMITS[axis]
    if np.isnan(values).any():
        raise table.error(np.isnan(values), [column], "is not a coordinate. Write it as a plain number.")
    if (outside := (values < low) | (values > high)).any():
        raise table.error(
            outside,
            [column],
            f"is not between {low:g} and {high:g}. Check that lon and lat are not swapped; "
            "coordinates on a map's own grid go under the headings x and y.",
        )
    return np.where(values > 180, np.round(values - 360, 10), values) if axis == "lon" else values


def _further(table: Table, column: int, options: Options) -> np.ndarray:
    """A column as numbers if it is one of numbers, and else as text. Codes such as 007 are text."""
    texts = table.texts(column).astype(object)
    required = table.keys[column] in ("noise", "cost", "level")
    filled = ~texts.map(is_blank).to_numpy(bool)
    if not required and (not texts[filled].str.fullmatch(r"(?!0\d)[-+−]?[\d., ]+([eE][-+]?\d+)?").all()):
        return texts.to_numpy()
    values = numbers(table, column, options, [])
    if (words := filled & ~np.isfinite(values)).any():
        raise table.error(words, [column], "is not a number. Correct it, or leave the cell empty.")
    return values
