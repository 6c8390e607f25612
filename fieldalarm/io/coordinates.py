"""The coordinates of a CF dataset: its times, its stations and their positions."""

import datetime
import re
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from fieldalarm.core.errors import DataError
from fieldalarm.io.names import NoReadings, key, tidy
from fieldalarm.io.options import Options
from fieldalarm.io.series import default_fill
from fieldalarm.io.time_zones import find_zone, overruled, zone_meant

SITE_ATTRIBUTES = (
    "platform_code",
    "station_name",
    "site_name",
    "platform_name",
    "station",
    "site",
    "station_id",
)
#: A zone's name at the end of units such as "hours since 2000-01-01 00:00 EST". CF itself allows only offsets.
_NAMED_ZONE = re.compile(r"(?<=\d)\s+\(?([A-Za-z][\w/+:-]*)\)?\s*$")
_SITE_NAMES = "(site|station|platform|location|gauge)s?(names?|id|code)?|names?"


@dataclass(frozen=True)
class _Clues:
    """How CF, or else common habit, marks a coordinate."""

    standard_name: str
    names: str
    units: str = "(?!)"

    def find(self, dataset: xr.Dataset) -> xr.DataArray | None:
        def rank(name: str) -> tuple[bool, bool, bool]:
            attrs = dataset[name].attrs
            return (
                bool(re.fullmatch(self.names, key(name))),
                str(attrs.get("standard_name")) == self.standard_name,
                bool(re.fullmatch(self.units, str(attrs.get("units")))),
            )

        best = max((name for name in dataset.variables if isinstance(name, str)), key=rank, default=None)
        return dataset[best] if best and any(rank(best)) else None


LON = _Clues("longitude", "lon|longitude", "degrees?_?(east|E)")
LAT = _Clues("latitude", "lat|latitude", "degrees?_?(north|N)")
X, Y = _Clues("projection_x_coordinate", "x"), _Clues("projection_y_coordinate", "y")


def unragged(dataset: xr.Dataset) -> xr.Dataset:
    """Repeat the stations' own variables along the samples of a ragged array (CF, section 9.3)."""
    for name, variable in dataset.variables.items():
        if (sample := variable.attrs.get("sample_dimension")) in dataset.dims:
            counts = np.nan_to_num(variable.values.astype(float))
            if counts.sum() > dataset.sizes[sample]:
                raise ValueError(f"{name} counts more samples than there are")
            index = np.repeat(np.arange(variable.size), counts.astype(int))
            instance, used = variable.dims[0], np.arange(len(index))
        elif (instance := variable.attrs.get("instance_dimension")) in dataset.dims:
            sample = variable.dims[0]
            used = np.flatnonzero(variable.values >= 0)
            index = variable.values[used].astype(int)
        else:
            continue
        samples = dataset.drop_vars([name]).isel({sample: used})
        return samples.isel({instance: xr.Variable([sample], index)})
    return dataset


def find_clock(dataset: xr.Dataset, origin: str, options: Options) -> tuple[xr.DataArray, bool]:
    """The times to the second, and whether they are the ends of the periods that the values stand for."""

    def rank(array: xr.DataArray) -> tuple[int, ...]:
        marked = array.attrs.get("standard_name") == "time" or array.attrs.get("axis") == "T"
        named = key(str(array.name)) in (key(options.time_column or "time"), "validtime")
        return (
            array.size > 1 or array.name in array.dims,
            named,
            marked,
            array.name in array.dims,
            -array.ndim,
        )

    def is_time(array: xr.DataArray) -> bool:
        dated = array.dtype.kind == "M" or isinstance(dataset.indexes.get(array.name), xr.CFTimeIndex)
        return array.ndim > 0 and (dated or " since " in str(array.attrs.get("units")))

    clock = max(filter(is_time, (dataset[name] for name in dataset.variables)), key=rank, default=None)
    if clock is None:
        raise NoReadings(
            f"{origin} has no time coordinate with dates, or with units like 'hours since 2000-01-01'."
        )
    stamps = clock.variable
    bounds = dataset.variables.get(str(clock.attrs.get("bounds", clock.encoding.get("bounds"))))
    instants = any(
        "time: point" in str(array.attrs.get("cell_methods")).lower() for array in dataset.values()
    )
    is_end = bounds is not None and bounds.shape == (*clock.shape, 2) and not instants
    if bounds is not None and is_end:
        stamps = xr.Variable(clock.dims, bounds.values.max(axis=-1), clock.attrs)
    attrs = {**clock.attrs, "units": clock.attrs.get("units", clock.encoding.get("units"))}
    if getattr(stamps.dtype, "tz", None):
        attrs["units"] = "UTC"
    return xr.DataArray(_dates(stamps, origin), dims=clock.dims, name=clock.name, attrs=attrs), is_end


def find_zone_of(
    clock: xr.DataArray, timezone: str | None, origin: str, notices: list[str]
) -> datetime.tzinfo | None:
    """The zone that a clock's dates are still in, or None for UTC. `timezone` is the user's."""
    asked, units = find_zone(timezone) if timezone else None, str(clock.attrs.get("units") or "")
    if not units:
        return asked
    name = found[1] if (found := _NAMED_ZONE.search(units)) else "UTC"
    if (zone := zone_meant(name, asked) or find_zone(name) or asked) is None:
        raise DataError(
            f"{origin}: the time zone in {units[:80]!r} is not known, or has several meanings. "
            "Set the option timezone."
        )
    if asked and asked != zone:
        notices.append(overruled(origin, name if found else f"that of the units {units[:80]!r}"))
    if not found:
        return None
    # The count of hours goes on evenly through summer time, so only the offset at its start matters.
    start = pd.to_datetime(_NAMED_ZONE.sub("", units).partition(" since ")[2], errors="coerce")
    offset = zone.utcoffset(None if pd.isna(start) else start.to_pydatetime(warn=False).replace(tzinfo=None))
    return datetime.timezone(offset) if offset else None


def in_utc(clock: xr.DataArray, origin: str) -> xr.DataArray:
    """A variable of times as dates in UTC, by the zone that its units name. Any other is returned as it is."""
    units = str(clock.attrs.get("units", clock.encoding.get("units", "")))
    if clock.dtype.kind != "M" and " since " not in units:
        return clock
    zone = find_zone_of(xr.DataArray(attrs={"units": units}), None, origin, [])
    offset = np.timedelta64(zone.utcoffset(None) if zone else 0, "s")
    return xr.DataArray(_dates(clock.variable, origin) - offset, dims=clock.dims, name=clock.name)


def _dates(stamps: xr.Variable, origin: str) -> np.ndarray:
    try:
        if stamps.dtype.kind in "iuf":
            numbers = stamps.values.ravel()
            usable = np.abs(numbers.astype(float)) < 1e30  # unwritten padding holds NetCDF's default fill
            usable &= numbers.astype(float) != default_fill(numbers.dtype)
            attrs = {name: stamps.attrs[name] for name in ("units", "calendar") if name in stamps.attrs}
            attrs["units"] = _NAMED_ZONE.sub("", str(attrs.get("units")))
            dates = xr.decode_cf(xr.Dataset({"dates": ("row", numbers[usable], attrs)}))["dates"].values
        else:
            dates = stamps.to_index() if getattr(stamps.dtype, "tz", None) else stamps.values.ravel()
            usable = np.ones(stamps.size, bool)
        if dates.dtype.kind != "M":
            dates = np.array([date.isoformat() for date in dates])
        index = pd.DatetimeIndex(pd.to_datetime(dates, utc=True, format="ISO8601")).tz_convert(None)
    except (ValueError, OverflowError) as error:
        raise DataError(
            f"{origin}: the times are not dates of the usual calendar ({str(error).splitlines()[0][:120]}). "
            "Correct their units, or use xarray's convert_calendar."
        ) from None
    seconds = np.full(stamps.size, "NaT", "M8[s]")
    seconds[usable] = index.round("s").to_numpy("M8[s]")
    return seconds.reshape(stamps.shape)


def find_labels(dataset: xr.Dataset, data: xr.DataArray, options: Options) -> xr.DataArray | None:
    """The variable that names the stations. A lone station's `platform_code` comes before it."""
    arrays = [dataset[name] for name in dataset.variables if set(dataset[name].dims) <= set(data.dims)]
    named = [array for array in arrays if re.fullmatch(_SITE_NAMES, key(str(array.name)))]
    found = [
        *(array for array in arrays if array.name == options.site_column),
        *(array for array in arrays if array.attrs.get("cf_role") == "timeseries_id"),
        *sorted(named, key=lambda array: (array.dtype.kind in "iuf", "name" not in key(str(array.name)))),
    ]
    if not found or (found[0].size == 1 and tidy(dataset.attrs.get("platform_code", ""))):
        return None
    return found[0]


def numbered(values: xr.DataArray, clock: xr.DataArray, lon: xr.DataArray | None, name: str) -> xr.DataArray:
    """Names for stations that have none: their coordinate's text, or else numbers."""
    across = [dim for dim in values.dims if dim != clock.dims[-1] and values.sizes[dim] > 1]
    for dim in across:
        if dim in values.coords and values[dim].dtype.kind in "OSUT":
            return values[dim]
        if (lon is not None and dim in lon.dims) or re.fullmatch(_SITE_NAMES, key(str(dim))):
            return xr.DataArray([f"{name} {number + 1}" for number in range(values.sizes[dim])], dims=[dim])
    return xr.DataArray(name)
