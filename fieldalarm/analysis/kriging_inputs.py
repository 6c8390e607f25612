"""A user's model, record and places, as an interpolator takes them."""

import os
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from fieldalarm.analysis.grids import Grid
from fieldalarm.analysis.interpolator import Interpolator
from fieldalarm.analysis.ordinary_kriging import OrdinaryKriging
from fieldalarm.analysis.simple_kriging import SimpleKriging
from fieldalarm.core.checks import listed, suggestion
from fieldalarm.core.errors import DataError, FieldAlarmWarning, InputError
from fieldalarm.core.sites import Sensor, Sensors, Site, as_site, distinct
from fieldalarm.forecasting.fitted_model import FittedModel, preprocessor_of
from fieldalarm.io.records import as_record, sites_of
from fieldalarm.io.sites import read_sites
from fieldalarm.models import Model, fields_of
from fieldalarm.models.base import as_model, sensors_of
from fieldalarm.simulation.axes import Axis, as_axis


def interpolator_for(model: Model, sensors: Sequence[Sensor]) -> Interpolator:
    """Return the kind of kriging that suits the model."""
    return (
        OrdinaryKriging(model, sensors) if isinstance(model, FittedModel) else SimpleKriging(model, sensors)
    )


def as_series(data: Any) -> xr.DataArray:
    """Accept a record, or simulated paths whose times are numbers."""
    if isinstance(data, xr.Dataset) and "value" in data:
        data = data["value"]
    if (
        not isinstance(data, xr.DataArray)
        or set(data.dims) != {"time", "site"}
        or data["time"].dtype.kind == "M"
    ):
        series = as_record(data)
    else:
        as_axis(data["time"].values, "time")
        series = data.transpose("time", "site").astype(float)
    if np.isinf((series := series.compute()).values).any():
        raise DataError("The record holds an infinite value. Use NaN for a reading that is missing.")
    return series


def prepared(
    model: Model, record: Any, sensors: Sensors | None
) -> tuple[Interpolator, xr.Dataset, dict[str, Site]]:
    """Return the interpolator, the record after quality control, and the record's sites by name."""
    model, series = as_model(model), as_series(record)
    held = sites_of(series)
    if isinstance(model, FittedModel):
        chosen = model.sensors if sensors is None else sensors_of(model, sensors)
        _check_stations(model, chosen, held, series)
    else:
        given = sensors_of(model, list(held) if sensors is None else sensors)
        if lacking := [sensor.name for sensor in given if sensor.name not in held]:
            raise DataError(
                f"Unknown site {lacking[0]!r}: the record has no such series. {suggestion(lacking[0], held)}"
            )
        chosen = tuple(sensor if sensor.site.placed else sensor.at(held[sensor.name]) for sensor in given)
    return interpolator_for(model, chosen), preprocessor_of(model).prepare(series), held


def _check_stations(
    model: FittedModel, sensors: Sequence[Sensor], held: Mapping[str, Site], series: xr.DataArray
) -> None:
    fitted = [sensor.name for sensor in model.sensors]
    if unknown := [sensor.name for sensor in sensors if sensor.name not in fitted]:
        raise InputError(
            f"Unknown sensor {unknown[0]!r}: it is no fitted station. {suggestion(unknown[0], fitted)}"
        )
    if series["time"].dtype.kind != "M":
        raise DataError("This model was fitted to a record, so it needs dated readings at its stations.")
    if held.keys().isdisjoint(sensor.name for sensor in sensors):
        raise DataError(
            f"The record has none of the model's stations. {suggestion(next(iter(held)), fitted)}"
        )
    units, own = series.attrs.get("units"), preprocessor_of(model).units
    if units and own and units != own:
        message = f"The model was fitted in {own}, and the record is in {units}. Convert it, if those differ."
        warnings.warn(message, FieldAlarmWarning, stacklevel=4)


def places_for(
    kriging: Interpolator,
    held: Mapping[str, Site],
    sites: Any,
    x: Axis,
    y: Axis,
    lon: Axis,
    lat: Axis,
    mask: Any,
) -> Grid:
    """Check a user's sites or axes. A bare name is one of the model's sites, or one of those `held` in the record."""
    model, on_axes = kriging.model, any(axis is not None for axis in (x, y, lon, lat))
    if (sites is None) != on_axes:
        raise InputError("Say where, with sites= or with a grid as lon= and lat=, or as x= and y=.")
    if on_axes:
        if not fields_of(model) and not isinstance(model, FittedModel):
            raise InputError("This model has values at its own sites only. Name some of them with sites=.")
        if lon is not None and model.origin is None:
            raise InputError("The sites lie in a plane. Give the grid as x= and y=.")
        return kriging.marked(Grid.on_axes(model, x, y, lon, lat, mask))
    if mask not in (None, False):
        raise InputError("mask is for a grid. Drop it, or give a grid in place of sites=.")
    known = {
        **held,
        **{site.name: site for site in [*getattr(model, "sites", ()), *kriging.stations] if site.placed},
    }
    chosen = [site if site.placed else known.get(site.name, site) for site in _as_sites(sites)]
    if not chosen or len(distinct(chosen)) < len(chosen):
        raise InputError("sites must list at least one site, and each once.")
    return kriging.marked(Grid.at_sites(model, chosen))


def _as_sites(sites: Any) -> list[Site]:
    is_file = isinstance(sites, os.PathLike) or (isinstance(sites, str) and sites.lower().endswith(".csv"))
    if is_file or isinstance(sites, pd.DataFrame):
        table = read_sites(sites).to_xarray()
        sites = table.set_coords(list(table.data_vars))["site"]
    if isinstance(sites, xr.DataArray) and "site" in sites.dims:
        return list(sites_of(sites).values())
    return [as_site(site) for site in listed(sites)]
