"""The tide that a user gives, which turns a mapped surge into a sea level."""

from typing import Any

import numpy as np
import xarray as xr

from fieldalarm.analysis.grids import Grid
from fieldalarm.analysis.interpolator import Interpolator
from fieldalarm.core.arrays import Floats, Times
from fieldalarm.core.checks import finite, suggestion
from fieldalarm.core.errors import InputError
from fieldalarm.core.sites import Probe, Site
from fieldalarm.forecasting.fitted_model import preprocessor_of


def tide_on(kriging: Interpolator, grid: Grid, time: Times, tide: Any) -> Floats:
    """Return a user's ``tide=`` by time and point."""
    if kriging.quantity != "surge":
        raise InputError('tide is for a model that was fitted with quantity="sea level". Drop it.')
    if tide is True or isinstance(tide, str):
        values = _fitted(kriging, grid, time, tide)
    elif isinstance(tide, xr.DataArray):
        values = _interpolated(tide, grid, time)
    else:
        values = np.array(finite(tide, "A tide that is no DataArray, no site's name and not True"))
    return np.broadcast_to(values, (len(time), len(grid.sites)))


def _fitted(kriging: Interpolator, grid: Grid, time: Times, tide: str | bool) -> Floats:
    fitted = preprocessor_of(kriging.model)
    if tide is True and "site" not in grid.dims:
        raise InputError(
            "A grid's points have no tide of their own. Give tide= as an array, or as a gauge's name."
        )
    sites = [Site(tide)] if isinstance(tide, str) else grid.sites
    for site in sites:
        if not fitted.has_tide(site.name):
            known = [each.name for each in getattr(kriging.model, "sites", ()) if fitted.has_tide(each.name)]
            raise InputError(
                f"No tide was fitted at {site.name!r}. Give tide= as an array, or fit with its tide table as an "
                f"unmonitored series. {suggestion(site.name, known)}"
            )
    return fitted.means_at([Probe(site) for site in sites], time)


def _interpolated(tide: xr.DataArray, grid: Grid, time: Times) -> Floats:
    wanted = {"time": time.astype("datetime64[ns]")} | {dim: grid.coords[dim].values for dim in grid.dims}
    if others := [dim for dim in tide.dims if dim not in wanted or dim not in tide.coords]:
        raise InputError(
            f"The tide has the dimension {others[0]!r}. Give it coordinates along some of: {', '.join(wanted)}."
        )
    if "time" in tide.dims and tide["time"].dtype.kind != "M":
        raise InputError("The tide's times must be dates.")
    tide = tide.reset_coords(drop=True)
    for dim, labels in wanted.items():
        if dim not in tide.dims:
            tide = tide.expand_dims({dim: labels})
        elif dim == "site" or np.isin(labels, tide[dim]).all():
            tide = tide.reindex({dim: labels})
        else:
            tide = tide.interp({dim: labels})
    values = tide.transpose(*wanted).values.reshape(len(time), -1)[:, grid.kept].astype(float)
    if np.isnan(values).all(axis=1).any():
        raise InputError(
            "The tide does not cover the times and places that are asked for. Check its coordinates."
        )
    return values
