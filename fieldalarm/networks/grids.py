"""The grid of a map, in a plane or on the globe."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from fieldalarm.analysis.masks import Mask
from fieldalarm.core.arrays import Flags
from fieldalarm.core.errors import InputError
from fieldalarm.core.projection import LATITUDE, LONGITUDE, grid_coordinates
from fieldalarm.core.sites import Probe, Site
from fieldalarm.forecasting.fitted_model import FittedModel
from fieldalarm.models import Model, fields_of
from fieldalarm.models.base import located
from fieldalarm.simulation.axes import Axis, as_axis

MOST_POINTS = 250_000

#: A point is far from a fitted field's stations if its correlation with each is below this.
FAR = 0.75


@dataclass(frozen=True)
class Grid:
    """A model that is ready for a grid, that grid's coordinates, and a site at each point that the mask keeps.

    `kept` says which points those are, row by row. A map with a mask has it as the coordinate ``inside``.
    """

    model: Model
    coords: xr.Coordinates
    sites: list[Site]
    mask: Mask
    kept: Flags

    @classmethod
    def of(
        cls, model: Model, others: Sequence[Site], x: Axis, y: Axis, lon: Axis, lat: Axis, mask: Any = None
    ) -> "Grid":
        """Check a user's axes and mask. The `others` are the job's own sites, which settle a field's origin."""
        offered = {"y": y, "x": x, "lat": lat, "lon": lon}
        given = {name: axis for name, axis in offered.items() if axis is not None}
        if list(given) not in (["y", "x"], ["lat", "lon"]):
            raise InputError("Give the map's grid as x= and y=, or as lon= and lat=.")
        if not fields_of(model):
            raise InputError(
                'A map needs a field, and this model knows only its own sites. Fit with kind="field".'
            )
        axes = {name: as_axis(axis, name)[1] for name, axis in given.items()}
        rows, columns = axes.values()
        if (count := len(rows) * len(columns)) > MOST_POINTS:
            raise InputError(f"The grid has {count:,} points. Keep to {MOST_POINTS:,} or fewer.")
        model = located(model, others)
        points = [(east, north) for north in rows.tolist() for east in columns.tolist()]
        coords: dict[str, tuple]
        if "lon" in axes:
            sites = [Site(f" {i}", lon=(e + 180) % 360 - 180, lat=n) for i, (e, n) in enumerate(points)]
            coords = {"lat": ("lat", rows, LATITUDE), "lon": ("lon", columns, LONGITUDE)}
        else:
            sites = [Site(f" {i}", east, north) for i, (east, north) in enumerate(points)]
            coords = grid_coordinates(rows, columns, model.origin)
        if isinstance(model, FittedModel):
            coords["far"] = (tuple(axes), _far(model, sites).reshape(len(rows), -1))
        area = Mask.of(mask, model, sites)
        kept = area.require_some(sites, "the map's points")
        if area.shape is not None:
            coords["inside"] = (tuple(axes), kept.reshape(len(rows), -1), {"long_name": area.name})
        return cls(model, xr.Coordinates(coords), list(itertools.compress(sites, kept)), area, kept)

    def labelled(self, values: ArrayLike, name: str, long_name: str, **first: ArrayLike) -> xr.DataArray:
        """Return values at the `sites`, after any `first` dimensions, as a map. Elsewhere it is NaN or false."""
        if not self.kept.all():
            spread = np.take(values, np.maximum(self.kept.cumsum() - 1, 0), axis=-1)
            values = np.where(self.kept, spread, False if spread.dtype == bool else np.nan)
        dims = ("lat", "lon") if "lon" in self.coords.dims else ("y", "x")
        shape = (*np.shape(values)[:-1], *(self.coords.sizes[dim] for dim in dims))
        array = xr.DataArray(np.reshape(values, shape), dims=(*first, *dims), name=name)
        return array.assign_coords(self.coords).assign_coords(first).assign_attrs(long_name=long_name)


def _far(model: FittedModel, sites: Sequence[Site]) -> np.ndarray:
    """Return whether each site's correlation with every station is below `FAR`."""
    # Under another name, a station's position has the smooth part without the station's local terms.
    stations = [Probe(replace(sensor.site, name=" station")) for sensor in model.sensors]
    covariance = model.covariance([Probe(site) for site in sites], stations)
    return covariance.max(axis=1) < FAR * model.covariance(stations[:1], stations[:1])[0, 0]
