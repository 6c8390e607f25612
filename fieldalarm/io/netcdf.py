"""Readings from CF NetCDF files and xarray objects: stations in any of CF's layouts, and grids."""

import contextlib
import re
import warnings
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from fieldalarm.core.errors import DataError, FieldAlarmError
from fieldalarm.io.coordinates import (
    LAT,
    LON,
    SITE_ATTRIBUTES,
    find_clock,
    find_labels,
    find_zone_of,
    numbered,
    unragged,
)
from fieldalarm.io.dialect import Dialect
from fieldalarm.io.flags import flag_names, screened
from fieldalarm.io.grids import find_cells, sampled
from fieldalarm.io.layouts import UHSLC_DAILY_REACH, reach_notice
from fieldalarm.io.names import WATER_LEVEL, choose_variable, key, matching, tidy
from fieldalarm.io.options import Options
from fieldalarm.io.remarks import DATUM
from fieldalarm.io.series import Readings, as_written, rest_of_day
from fieldalarm.io.time_zones import to_utc

SIGNATURES = (b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF")
_LIBRARY_ERRORS = (OSError, RuntimeError, ValueError, TypeError, AttributeError, LookupError, OverflowError)


def read_netcdf(
    file: Path | bytes,
    origin: str,
    name: str,
    sites: pd.DataFrame | None,
    options: Options,
    notices: list[str],
) -> list[Readings]:
    """The readings in a NetCDF file, or in its bytes."""
    with opened(file, origin) as dataset:
        return read_dataset(dataset, origin, name, sites, options, notices)


@contextlib.contextmanager
def opened(file: Path | bytes, origin: str) -> Iterator[xr.Dataset]:
    """Give the dataset in a NetCDF file or in its bytes, with its times still as numbers."""
    import netCDF4  # slow to import, and tables do not need it

    path, memory = (file, None) if isinstance(file, Path) else ("unpacked.nc", file)
    with explained(origin), netCDF4.Dataset(path, memory=memory) as source:
        store = xr.backends.NetCDF4DataStore(source)
        yield xr.open_dataset(store, decode_times=False, decode_timedelta=False)


@contextlib.contextmanager
def explained(origin: str) -> Iterator[None]:
    """Report as a `DataError` whatever the libraries make of a dataset that contradicts itself."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", xr.SerializationWarning)
            yield
    except FieldAlarmError:
        raise
    except _LIBRARY_ERRORS as error:
        raise DataError(
            f"{origin} is damaged or does not follow the CF conventions ({error}). "
            "Fetch it again, or pass its readings as a table."
        ) from error


def read_dataset(
    dataset: xr.Dataset,
    origin: str,
    name: str,
    sites: pd.DataFrame | None,
    options: Options,
    notices: list[str],
) -> list[Readings]:
    """The readings in a dataset. A lone station that has no name of its own gets `name`."""
    dataset = unragged(dataset)
    clock, is_end = find_clock(dataset, origin, options)
    data = _variable(dataset, clock, origin, options)
    flags = [dataset[flag] for flag in flag_names(dataset, data) + flag_names(dataset, clock)]
    flags = [flag for flag in flags if set(flag.dims) <= set(data.dims)]
    labels = find_labels(dataset, data, options)
    lon, lat = LON.find(dataset), LAT.find(dataset)

    if cells := find_cells(dataset, data, clock, labels is not None, sites, origin):
        assert sites is not None
        notices.append(f"{origin}: each site has the values of the nearest grid cell that holds any.")
        data, *flags = (sampled(array, cells) for array in (data, *flags))
        labels = xr.DataArray(sites.index.to_numpy(object), dims="site")
        lon = lat = None
    values = screened(data, flags, origin, options, notices)
    stated = next(filter(None, (tidy(dataset.attrs.get(label, "")) for label in SITE_ATTRIBUTES)), "")
    after_file = labels is None and not stated
    if labels is None:
        labels = numbered(values, clock, lon, name := stated or name)
    uses = {"good_flags": flags, "time_column": key(str(clock.name)) == key(options.time_column or "")}
    used = frozenset(
        option for option, use in (uses | {"site_column": labels.name == options.site_column}).items() if use
    )
    values = _one_level(values, {*clock.dims, *labels.dims}, origin)

    def flat(array: xr.Variable) -> np.ndarray:
        return array.set_dims(dict(values.sizes)).values.ravel()

    codes, names = pd.factorize(np.array([tidy(label) for label in labels.values.ravel().tolist()], object))
    time = flat(clock.variable).astype("M8[s]")
    numbers = values.values.ravel()
    station = np.where(np.isnat(time), -1, flat(xr.Variable(labels.dims, codes.reshape(labels.shape))))
    zone = find_zone_of(clock, options.timezone, origin, notices)
    entries, rows = (pd.Series(array).groupby(array).indices for array in (codes, station))
    parts, dialect = [], Dialect(**vars(options))
    datums = tuple(
        tidy(value)
        for label, value in data.attrs.items()
        if re.fullmatch(f"(sealevel)?({DATUM})", key(label))
    )
    for code, site in enumerate(names):
        here = rows.get(code, np.array([], int))
        members = entries[code]
        stamps = to_utc(time[here], zone)[0] if zone else time[here]
        wait = _per_site(dataset.get("known_after"), labels, members)
        if not wait >= 0:
            wait = 0.0 if is_end else rest_of_day(time[here])
            if wait and "UHSLC" in str(dataset.attrs.get("publisher_name")):
                wait += UHSLC_DAILY_REACH
                notices.append(reach_notice(origin, UHSLC_DAILY_REACH))
        named = origin, site or name, str(data.name or ""), tidy(data.attrs.get("units", ""))
        east, north = (_per_site(axis, labels, members) for axis in (lon, lat))
        part = Readings(*named, stamps, numbers[here], lon=east, lat=north, known_after=wait, dialect=dialect)
        part = replace(part, datums=datums, used=used, after_file=after_file)
        parts.append(part.where(~np.isnat(stamps)))
    return parts


def _variable(dataset: xr.Dataset, clock: xr.DataArray, origin: str, options: Options) -> xr.DataArray:
    aside = {clock.name, clock.attrs.get("bounds"), clock.encoding.get("bounds")}
    for array in dataset.values():
        aside |= {*flag_names(dataset, array), *str(array.attrs.get("ancillary_variables", "")).split()}
    aside |= {found.name for clues in (LON, LAT) if (found := clues.find(dataset)) is not None}
    arrays = [
        array
        for name, array in dataset.items()
        if array.dtype.kind in "iuf"
        and set(clock.dims) <= set(array.dims)
        and name not in aside
        and not {"flag_meanings", "cf_role", "axis"} & set(array.attrs)
    ]
    names = [str(array.name) for array in arrays]
    if not matching(options.variable or WATER_LEVEL, names):
        for attribute in ("standard_name", "long_name"):
            described = [str(array.attrs.get(attribute, "")) for array in arrays]
            if len(places := matching(options.variable or WATER_LEVEL, described)) == 1:
                return arrays[places[0]]
    return arrays[choose_variable(names, options.variable, origin)[0]]


def _one_level(values: xr.DataArray, keep: set, origin: str) -> xr.DataArray:
    """Drop a dimension such as depth, if only one of its levels holds values."""
    for dim in set(values.dims) - keep:
        filled = np.flatnonzero(values.notnull().any([other for other in values.dims if other != dim]))
        if len(filled) > 1 or not values.sizes[dim]:
            raise DataError(
                f"{origin}: {values.name} has values at {len(filled)} levels of {dim}. "
                f"Select one with xarray, as in dataset.isel({dim}=0), and read or save that."
            )
        values = values.isel({dim: filled[0] if len(filled) else 0})
    return values


def _per_site(array: xr.DataArray | None, labels: xr.DataArray, members: np.ndarray) -> float:
    """A station's entry in a variable such as its longitude: the middle one if it has several."""
    if array is None or array.dtype.kind not in "iuf":
        return np.nan
    if array.dims == labels.dims:
        entries = array.values.ravel()[members]
    else:
        entries = array.values.ravel() if len(members) == labels.size else np.array([])
    entries = np.sort(entries[np.abs(entries) < 1e30])
    return as_written(entries[[len(entries) // 2]]).item() if len(entries) else np.nan
