"""Outside forecasts in a dataset that follows the CF conventions, at stations or on a grid."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from fieldalarm.core.arrays import Floats
from fieldalarm.core.errors import DataError
from fieldalarm.core.sites import Site
from fieldalarm.core.times import HOUR, unix_hours
from fieldalarm.io.coordinates import in_utc
from fieldalarm.io.issues import LONGEST_LEAD, Issues, blank, check_size, joined, without_fills
from fieldalarm.io.names import tidy
from fieldalarm.io.units import spell

#: Each axis goes by its CF standard name, which is the first, or else by one of the other names.
_AXES = {
    "issued": (
        "forecast_reference_time",
        "issued",
        "reftime",
        "reference_time",
        "init_time",
        "analysis_time",
    ),
    "lead": ("forecast_period", "lead", "lead_time", "leadtime", "step"),
    "time": ("time", "valid_time"),
    "member": ("realization", "member", "number", "ensemble_member", "ensemble"),
    "site": ("platform_name", "site", "station_name", "station_id", "station", "feature_id"),
    "lon": ("longitude", "lon"),
    "lat": ("latitude", "lat"),
}
_HOURS_IN = {"s": 1 / 3600, "m": 1 / 60, "h": 1.0, "d": 24.0}
_MOST_CELLS_AWAY = 3  # how far from a site, in the grid's own spacing, the cell that stands for it may be


def issues_in_dataset(
    dataset: xr.Dataset, origin: str, sites: Sequence[Site], notices: list[str]
) -> dict[str, Issues]:
    """Return the issues of each variable that varies with the time that is forecast."""
    dataset = xr.decode_cf(dataset, decode_times=False, decode_timedelta=False)
    axes = _axes(dataset)
    used = {each.name for each in axes.values()} | {each.attrs.get("bounds") for each in axes.values()}
    axes |= {name: in_utc(axes[name], origin) for name in axes.keys() & {"issued", "time"}}
    if "issued" not in axes or axes["issued"].dtype.kind != "M" or not axes.keys() & {"lead", "time"}:
        raise DataError(
            f"{origin} does not say when its forecasts were issued and for when. It needs a forecast_reference_time, "
            "and a time or a forecast_period."
        )
    issued = axes["issued"]
    lead = _as_hours(axes["lead"], origin) if "lead" in axes else (axes["time"] - issued) / HOUR
    when = xr.broadcast(issued.reset_coords(drop=True), lead.reset_coords(drop=True))
    moments, leads = unix_hours(when[0].values.ravel()), when[1].values.ravel().round(6)
    if (np.abs(leads) > LONGEST_LEAD).any():
        raise DataError(
            f"{origin} forecasts more than {LONGEST_LEAD // 24} days ahead. Check its times' units."
        )
    found = {}
    for name, array in dataset.data_vars.items():
        timed = set(when[0].dims) <= set(array.dims) and array.ndim > 0
        if name not in used and timed and array.dtype.kind in "fiu" and "flag_meanings" not in array.attrs:
            values, members, names = _by_member_and_site(array, when[0].dims, axes, sites, origin)
            issues = _arranged(moments, leads, without_fills(values, origin, notices), members, names, origin)
            found[str(name)] = joined([issues._replace(units=spell(array.attrs.get("units", "")))], str(name))
    return found


def _axes(dataset: xr.Dataset) -> dict[str, xr.DataArray]:
    """Return the variables that are axes. A standard name overrules a variable's own, as in files made from GRIB."""
    roles: dict[str, str] = {}
    for name, variable in dataset.variables.items():
        stated = "platform_name" if variable.attrs.get("cf_role") == "timeseries_id" else None
        roles[str(name)] = stated or variable.attrs.get("standard_name", "")
    standard = {names[0] for names in _AXES.values()}
    found = {}
    for axis, names in _AXES.items():
        matches = [name for name, role in roles.items() if role == names[0]]
        matches += [name for name in names if name in roles and roles[name] not in standard]
        if matches:
            found[axis] = dataset[matches[0]]
    return found


def _as_hours(lead: xr.DataArray, origin: str) -> xr.DataArray:
    if lead.dtype.kind == "m":
        return lead / HOUR
    if (unit := str(lead.attrs.get("units", ""))[:1].lower()) not in _HOURS_IN:
        raise DataError(
            f"{origin}: {lead.name} has no unit of time. Give it the attribute units, such as 'hours'."
        )
    return lead * _HOURS_IN[unit]


def _by_member_and_site(
    array: xr.DataArray, when: Sequence, axes: dict[str, xr.DataArray], sites: Sequence[Site], origin: str
) -> tuple[Floats, np.ndarray, np.ndarray]:
    """Return a variable's values by time, member and site, with the names of the members and of the sites."""
    member = [dim for dim in getattr(axes.get("member"), "dims", ()) if dim in array.dims]
    members = axes["member"].values.ravel().astype(str) if "member" in axes else np.array([""])
    members = members if member or len(members) == 1 else np.array([""])
    named = "site" in axes and set(axes["site"].dims) <= set(array.dims)
    if named and (axes["site"].dtype.kind in "OSU" or "lon" not in axes):
        place, names = list(axes["site"].dims), [tidy(name) for name in axes["site"].values.ravel().tolist()]
    elif "lon" in axes and "lat" in axes and axes["lon"].size > 1:
        names, cells = _cells_at(array, axes["lon"], axes["lat"], sites, origin)
        place, array = ["cell"], array.isel(cells)
    else:
        place, names = [], [""]
    others = [dim for dim in array.dims if dim not in [*when, *member, *place]]
    if several := [dim for dim in others if array.sizes[dim] > 1]:
        raise DataError(f"{origin}: {array.name} has several values along {several[0]}. Select one of them.")
    check_size(array.size, origin)
    values = array.squeeze(others).transpose(*when, *member, *place).values
    return values.reshape(-1, len(members), len(names)), members, np.array(names)


def _cells_at(
    array: xr.DataArray, lon: xr.DataArray, lat: xr.DataArray, sites: Sequence[Site], origin: str
) -> tuple[list[str], dict]:
    """Return the sites that a grid reaches, and the index of the nearest cell with values for each."""
    lon, lat = xr.broadcast(lon.reset_coords(drop=True), lat.reset_coords(drop=True))
    last = array.isel({dim: -1 for dim in array.dims if dim not in lon.dims}).transpose(*lon.dims).values
    filled = np.flatnonzero(np.isfinite(last) | np.isnan(last).all())  # a surge model has no values on land
    points = _on_sphere(lon.values.ravel(), lat.values.ravel())
    spacing = np.sort(np.linalg.norm(points - points[len(points) // 2], axis=1))[min(4, len(points) - 1)]
    nearest = {}
    for site in (site for site in sites if site.lon is not None):
        distances = np.linalg.norm(points[filled] - _on_sphere(site.lon, site.lat), axis=1)
        if distances.min() <= _MOST_CELLS_AWAY * spacing:
            nearest[site.name] = filled[distances.argmin()]
    if not nearest:
        raise DataError(
            f"{origin}: no station lies on the grid of {array.name}. Give the stations' longitudes and latitudes "
            "with a site list, and check the grid's extent."
        )
    indices = np.unravel_index(list(nearest.values()), lon.shape)
    return list(nearest), {
        dim: xr.Variable("cell", index) for dim, index in zip(lon.dims, indices, strict=True)
    }


def _on_sphere(lon: Any, lat: Any) -> np.ndarray:
    east, north = np.radians(np.array([lon, lat], dtype=float))
    return np.stack([np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)], axis=-1)


def _arranged(
    issued: Floats, leads: Floats, values: Floats, members: np.ndarray, sites: np.ndarray, origin: str
) -> Issues:
    """Return values (time, member, site) by issue and lead, given each time's own."""
    kept = np.isfinite(issued + leads) & np.isfinite(values).any(axis=(1, 2))
    (rows, moments), (columns, ahead) = pd.factorize(issued[kept]), pd.factorize(leads[kept])
    table = blank([moments, ahead, members, sites], origin)
    table[rows, columns] = values[kept]
    return Issues(moments, ahead, members, sites, table)
