"""Reading outside forecasts: tables with a time of issue, and CF NetCDF at stations or on a grid."""

import contextlib
import os
import re
import warnings
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from fieldalarm.core.errors import DataError, FieldAlarmWarning, InputError
from fieldalarm.core.sites import Site
from fieldalarm.io import netcdf
from fieldalarm.io.documents import documents
from fieldalarm.io.forecast_arrays import issues_in_dataset
from fieldalarm.io.forecast_tables import issues_in_table, lacking_column
from fieldalarm.io.issues import Issues, check_size, joined
from fieldalarm.io.names import ANY_VALUE, NoReadings, site_key
from fieldalarm.io.options import Options
from fieldalarm.io.reader import data_files
from fieldalarm.io.sources import table_in
from fieldalarm.io.table import Table

_One: TypeAlias = str | os.PathLike[str] | pd.DataFrame | xr.Dataset | xr.DataArray

#: Outside forecasts as a user gives them: files, folders, patterns, tables or datasets.
Forecasts: TypeAlias = _One | Sequence[_One]


def read_forecasts(
    source: Forecasts, sites: Sequence[Site], timezone: str | None = None
) -> dict[str, Issues]:
    """Return each variable's issues. A grid is read at the `sites`, and `timezone` is for files that state none."""
    parts: dict[str, list[Issues]] = {}
    notices: list[str] = []
    variables: dict[str, str] = {}  # the first spelling of each
    names: dict[str, str] = {}
    sizes: Counter[str] = Counter()
    with _without_options():
        for found in (each for item in _items(source) for each in _contents(item, sites, timezone, notices)):
            for given, issues in found.items():
                variable = variables.setdefault(site_key(given), given)
                spelt = [names.setdefault(site_key(name), name) for name in issues.sites.tolist()]
                parts.setdefault(variable, []).append(issues._replace(sites=np.array(spelt)))
                sizes[variable] += issues.values.size
                check_size(sizes[variable], f"The forecasts of {variable}")
    if not parts:
        raise DataError(
            "The forecasts hold no value. Check the files, which need the columns issued, time and value."
        )
    archive = {variable: joined(each, variable, notices) for variable, each in parts.items()}
    for notice in {notice.partition(": ")[2]: notice for notice in notices}.values():
        warnings.warn(_less_advice(notice), FieldAlarmWarning, stacklevel=2)
    return archive


@contextlib.contextmanager
def _without_options() -> Iterator[None]:
    """Replace advice to set an option of `read`, since those do not apply to forecasts."""
    try:
        yield
    except DataError as error:
        if (cause := _less_advice(str(error))) == str(error):
            raise
        raise DataError(
            f"{cause} Write forecasts in UTF-8, with times like 2024-01-31T06:00Z and numbers like 1234.5."
        ) from None


def _less_advice(message: str) -> str:
    """Return a message up to the sentence that names an option."""
    return re.sub(r"(?<=\.) (?:(?!\. ).)*\bthe options? .*", "", message)


def _items(source: Forecasts) -> Iterator[Path | pd.DataFrame | xr.Dataset]:
    for item in source if isinstance(source, list | tuple) else [source]:
        if isinstance(item, xr.DataArray):
            yield item.to_dataset(name=item.name or ANY_VALUE)
        elif isinstance(item, pd.DataFrame | xr.Dataset):
            yield item
        elif isinstance(item, str | os.PathLike):
            yield from data_files(Path(item))
        else:
            raise InputError(f"forecasts must be files, tables or xarray objects, not {item!r:.60}.")


def _contents(
    item: Path | pd.DataFrame | xr.Dataset, sites: Sequence[Site], timezone: str | None, notices: list[str]
) -> Iterator[dict[str, Issues]]:
    """Give the issues in an object, or in each member or sheet of a file. A sheet of notes is passed over."""
    if isinstance(item, pd.DataFrame):
        if error := lacking_column(table := Table.from_pandas(item, "The table of forecasts")):
            raise error
        yield issues_in_table(table, None, notices)
        return
    if isinstance(item, xr.Dataset):
        with netcdf.explained("The dataset of forecasts"):
            yield issues_in_dataset(item, "The dataset of forecasts", sites, notices)
        return
    reasons, count = [], 0
    for count, document in enumerate(documents(item, Options(), notices), 1):  # noqa: B007 (it is used below)
        if isinstance(document.content, Path | bytes):
            with netcdf.opened(document.content, document.origin) as dataset:
                yield issues_in_dataset(dataset, document.origin, sites, notices)
            continue
        try:
            error = lacking_column(table := table_in(document, Options(), notices))
        except NoReadings as empty:
            error = empty
        if error is None:
            yield issues_in_table(table, timezone if table.separator else None, notices)
        elif document.sheet:
            reasons.append(error)
        else:
            raise error
    if reasons and len(reasons) == count:
        raise reasons[0]
    notices += [f"Passed over, since {reason}" for reason in reasons]
