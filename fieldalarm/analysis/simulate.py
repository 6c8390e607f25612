"""Simulations as labelled arrays."""

import json
import math
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from fieldalarm.core import lazy
from fieldalarm.core.arrays import Floats, Times
from fieldalarm.core.checks import flag, whole
from fieldalarm.core.errors import DataError, FieldAlarmWarning, InputError
from fieldalarm.core.projection import grid_coordinates
from fieldalarm.core.sites import Probe, Sensors, Site, as_sensors, distinct
from fieldalarm.forecasting.fitted_model import FittedModel, preprocessor_of
from fieldalarm.models import Model
from fieldalarm.models.base import as_model, located, require_derivatives, resolved
from fieldalarm.preprocessing.base import PLAIN, Preprocessor
from fieldalarm.simulation.axes import Axis, as_axis
from fieldalarm.simulation.noise import MOST_MEMBERS, Noise, checked_seed
from fieldalarm.simulation.plans import CubePlan, PathPlan
from fieldalarm.storage.encoding import encode
from fieldalarm.storage.migrations import FORMAT_VERSION


def simulate(
    model: Model,
    *,
    time: ArrayLike,
    sites: Sensors | None = None,
    x: Axis = None,
    y: Axis = None,
    slopes: bool = False,
    members: int | None = None,
    seed: int | None = None,
    chunks: Mapping[str, int] | None = None,
) -> Any:
    """Simulate paths (time, site) at `sites`, or a cube (time, y, x) on a grid, as an xarray ``DataArray``.

    Nothing wraps around, and no variance is lost on a coarse grid or in a short window. The result
    carries its model and seed as attributes, and `to_netcdf` keeps them. Sensors' noise is not added. The method
    is a moving average of white noise (Baxevani, Wilson and Scotto 2011, equation 19), or a process's own recursion.

    Parameters
    ----------
    model
        What to simulate. A fitted model gives a made-up record in the readings' units, with each station's tide or
        cycles. Its cubes, and its paths at places with no gauge, are the smooth part of its anomaly.
    time, x, y
        Sorted coordinates. `time` may be dates, and the model's unit of time is then the hour.
    sites
        Where the paths are. The default for a fitted model is all its stations.
    slopes
        Whether to give paths their exact rates of change. The result is then a ``Dataset`` of ``value``
        and ``slope``.
    members
        The number of independent draws in an ensemble, along a first dimension ``member``.
    seed
        The same seed gives the same values, within one version of fieldalarm. The default is a new one.
    chunks
        Lengths by dimension, such as ``{"time": 64}``, for a lazy result on Dask. The values are the same
        whatever the chunks, to 1e-5 of the standard deviation.

    Returns
    -------
    xarray.DataArray or xarray.Dataset
        The values, labelled by their coordinates. It is a dataset only with `slopes`.

    Examples
    --------
    >>> import fieldalarm as fa
    >>> field = fa.GaussianField.from_scales(lengths=2, duration=3, velocity=(1, 0))
    >>> cube = fa.simulate(field, x=np.arange(20), y=np.arange(10), time=np.arange(5), seed=1)
    >>> dict(cube.sizes), fa.model_of(cube) == field
    ({'time': 5, 'y': 10, 'x': 20}, True)
    """
    model, seed = as_model(model), checked_seed(seed)
    request = _Request(seed, None if members is None else whole(members, "members", 1, MOST_MEMBERS), chunks)
    slopes = flag(slopes, "slopes")
    result: xr.DataArray | xr.Dataset
    if isinstance(model, FittedModel) and sites is None and x is None and y is None:
        sites = model.sensors
    if sites is not None and x is None and y is None:
        places = distinct(as_sensors(sites))
        model = located(model, places)
        result = _paths(model, [resolved(model, site) for site in places], time, slopes, request)
    elif sites is None and x is not None and y is not None and not slopes:
        result = _cube(model, time, y, x, request)
    else:
        raise InputError("Give sites= for paths, which may have slopes, or both x= and y= for a cube.")
    provenance = {"model": _described(model), "seed": seed, "format_version": FORMAT_VERSION}
    for labelled in result, *getattr(result, "data_vars", {}).values():
        labelled.attrs.update(provenance)
    return result


@dataclass(frozen=True)
class _Request:
    seed: int
    members: int | None
    chunks: Mapping[str, int] | None

    def array(self, plan_from: Callable[[Noise], lazy.Plan], sizes: dict[str, int]) -> xr.DataArray:
        noise, chunks = Noise(self.seed), self.chunks
        if self.members is None:
            values = lazy.computed(lambda: plan_from(noise), sizes, chunks)
            return xr.DataArray(values, dims=list(sizes), name="value")
        branches = map(noise.member, range(self.members))
        chunks = {"member": 1, **chunks} if isinstance(chunks, Mapping) else chunks
        sizes = {"member": self.members, **sizes}
        values = lazy.computed(lambda: _Ensemble([plan_from(each) for each in branches]), sizes, chunks)
        return xr.DataArray(values, {"member": np.arange(self.members)}, list(sizes), "value")


@dataclass(frozen=True)
class _Ensemble:
    plans: Sequence[lazy.Plan]

    def __call__(self, indices: Sequence[range]) -> Floats:
        values = np.empty([len(wanted) for wanted in indices])
        for row, member in enumerate(indices[0]):
            values[row] = self.plans[member](indices[1:])
        return values


@dataclass(frozen=True)
class _AsReadings:
    """Anomalies at sites, with their tides or cycles and in the user's units."""

    anomalies: lazy.Plan
    preprocessor: Preprocessor
    sites: Sequence[Site]
    time: Times

    def __call__(self, indices: Sequence[range]) -> Floats:
        values = self.anomalies(indices)
        time = self.time[indices[0].start : indices[0].stop]
        for column, site in enumerate(self.sites[index] for index in indices[1]):
            mean = self.preprocessor.means_at([Probe(site)], time)[:, 0]
            values[:, column] = self._possible(
                site, self.preprocessor.restore(site, values[:, column] + mean)
            )
        return values

    def _possible(self, site: Site, values: Floats) -> Floats:
        """Keep a concentration or a flow from going below zero, by bending the values under its least reading."""
        scales, ranges = (getattr(self.preprocessor, name, {}) for name in ("scales", "ranges"))
        least = ranges[site.name][0] if site.name in scales else -math.inf
        if least <= 0:
            return np.maximum(values, 0) if least == 0 else values
        return np.where(values < least, least * np.exp(np.minimum(values / least - 1, 0)), values)


def _cube(model: Model, time: ArrayLike, y: ArrayLike, x: ArrayLike, request: _Request) -> xr.DataArray:
    labels, axes = zip(as_axis(time, "time"), as_axis(y, "y"), as_axis(x, "x"), strict=True)
    sizes = {"time": len(axes[0]), "y": len(axes[1]), "x": len(axes[2])}
    cube = request.array(lambda noise: CubePlan(model, axes, noise), sizes)
    return cube.assign_coords({"time": labels[0], **grid_coordinates(labels[1], labels[2], model.origin)})


def _paths(
    model: Model, sites: list[Site], time: ArrayLike, slopes: bool, request: _Request
) -> xr.DataArray | xr.Dataset:
    labels, axis = as_axis(time, "time")
    preprocessor = preprocessor_of(model)
    require_derivatives(model, int(slopes), "slopes=True")
    if preprocessor is not PLAIN and labels.dtype.kind != "M":
        raise InputError("This model has tides or seasons, so time must be dates.")
    series = [Probe(site, 0.0, order) for order in range(1 + slopes) for site in sites]

    def plan_from(noise: Noise) -> lazy.Plan:
        plan = PathPlan(model, series, axis, noise)
        return plan if preprocessor is PLAIN else _AsReadings(plan, preprocessor, sites, labels)

    both = request.array(plan_from, {"time": len(axis), "site": len(series)})
    coords: dict[str, Any] = {"time": labels, "site": [site.name for site in sites]}
    for key in ("x", "y", "lon", "lat"):
        known = np.array([getattr(site, key) for site in sites], dtype=float)
        if np.isfinite(known).any():
            coords[key] = ("site", known)
    both.attrs = _units_of(model, sites)
    if not slopes:
        return both.assign_coords(coords)
    return xr.Dataset({"value": both[..., : len(sites)], "slope": both[..., len(sites) :]}, coords)


def _units_of(model: Model, sites: Sequence[Site]) -> dict[str, str]:
    """Return the attribute ``units`` for a fitted model's gauges, and warn of places that have none."""
    if not isinstance(model, FittedModel):
        return {}
    scale, known = preprocessor_of(model), {site.name for site in model.sites}
    if ungauged := [site.name for site in sites if site.name not in known]:
        what = "in normal scores" if scale.transforms else "with no tide, cycle or mean"
        message = (
            f"{ungauged[0]} has no gauge, so its path is an anomaly, {what}. For readings there, use `krige`."
        )
        warnings.warn(message, FieldAlarmWarning, stacklevel=4)
    gauged = any(site.name in scale.controlled for site in sites)
    return {"units": scale.units} if scale.units and gauged and not (ungauged and scale.transforms) else {}


def _described(model: Model) -> str:
    try:
        return json.dumps(encode(model))
    except DataError:  # a user's model that holds a function, say
        return repr(model)
