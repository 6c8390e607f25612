"""Whatever data a user gives an alarm, as a time series at each of its sites."""

import warnings
from collections.abc import Hashable, Mapping, Sequence

import numpy as np
import xarray as xr

from fieldalarm.core.checks import suggestion
from fieldalarm.core.errors import DataError, FieldAlarmWarning
from fieldalarm.core.sites import Site, distinct
from fieldalarm.forecasting.fitted_model import FittedModel
from fieldalarm.forecasting.interpolation import at_sites
from fieldalarm.forecasting.task import Task
from fieldalarm.io.records import as_record, sites_of


def site_series(task: Task, data: object, targets: bool = True) -> xr.Dataset:
    """Return any data as ``value`` and perhaps ``slope`` by time and site. A cube is read at the task's sites."""
    slopes, attributes = None, getattr(data, "attrs", {})
    if isinstance(data, xr.Dataset) and (name := _main_variable(data)) is not None:
        slopes = data.get("slope")
        attributes = {**data[name].attrs, **attributes}
        data = data[name].assign_coords(data.coords)
    dimensions = set(getattr(data, "dims", ()))
    if "member" in dimensions:
        raise DataError("This takes one member of an ensemble at a time. Choose one with .isel(member=0).")
    if isinstance(data, xr.DataArray) and dimensions == {"time", "y", "x"}:
        sites = task.sites if targets else distinct(task.sensors)
        record = at_sites(data, sites, task.model)
    elif isinstance(data, xr.DataArray) and dimensions == {"time", "site"} and data["time"].dtype.kind != "M":
        record = data.transpose("time", "site")
    else:
        record = as_record(data)
    held = [str(name) for name in record["site"].values]
    if len(set(held)) < len(held):
        raise DataError("The data has two series of one name. Drop one, or rename it.")
    if not isinstance(task.model, FittedModel):
        _check_sensors(task, held, may_lack=False)
        _check_positions(task.sites, sites_of(record))
    elif record["time"].dtype.kind != "M" or "x" in dimensions:
        raise DataError("This alarm was fitted to a record, so it needs dated readings at its stations.")
    else:
        _check_sensors(task, held, may_lack=True)
    paths = record.to_dataset(name="value").assign_attrs(attributes)
    if not any(sensor.slope for sensor in task.sensors):
        return paths
    if slopes is None:
        raise DataError("A sensor reads slopes, and the data has none. Simulate paths with slopes=True.")
    return paths.assign(slope=slopes)


def _check_sensors(task: Task, held: list[str], may_lack: bool) -> None:
    sensed = dict.fromkeys(sensor.name for sensor in task.sensors)
    if lacking := [name for name in sensed if name not in held]:
        # A real network may lose a gauge for good. Anywhere else an absent sensor is a slip.
        if not may_lack or len(lacking) == len(sensed):
            raise DataError(
                f"Unknown site {lacking[0]!r}: the data has no such series. {suggestion(lacking[0], held)}"
            )
        spare = [name for name in held if name not in sensed]
        hint = f" The record also has {', '.join(spare[:8])}: check the spelling." if spare else ""
        message = f"The alarm runs without {', '.join(lacking)}, which the record lacks.{hint}"
        warnings.warn(message, FieldAlarmWarning, stacklevel=5)


def _check_positions(sites: Sequence[Site], given: Mapping[str, Site]) -> None:
    for site in sites:
        other = given.get(site.name, site)
        here, there = (np.array([each.x, each.y, each.lon, each.lat], dtype=float) for each in (site, other))
        rounding = [*(0.01 * (1 + np.abs(here[:2]))), 0.05, 0.05]
        if (np.abs(here - there) > rounding).any():
            message = f"The alarm was designed for {site!r}, and the data has {other!r}. Check the names."
            warnings.warn(message, FieldAlarmWarning, stacklevel=5)


def _main_variable(data: xr.Dataset) -> Hashable | None:
    timed = [name for name, variable in data.data_vars.items() if "time" in variable.dims]
    return "value" if "value" in timed else timed[0] if len(timed) == 1 else None
