"""The grid of a map, in a plane or on the globe."""

import functools
import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from fieldalarm.analysis.masks import Mask
from fieldalarm.core import projection
from fieldalarm.core.arrays import Flags, Floats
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


class _Points(Sequence[Site]):
    """Numbered sites at some points. They are made only if they are asked for, since many take long to make."""

    def __init__(self, points: Floats, on_globe: bool) -> None:
        if on_globe and np.abs(points[:, 1]).max() > 90:
            raise InputError(
                "lat must lie between -90 and 90 degrees. Are lon and lat swapped, or in metres?"
            )
        self.points, self.on_globe = points, on_globe

    @functools.cached_property
    def _sites(self) -> list[Site]:
        numbered = enumerate(self.points.tolist())
        if self.on_globe:
            return [Site(f" {i}", lon=(east + 180) % 360 - 180, lat=north) for i, (east, north) in numbered]
        return [Site(f" {i}", east, north) for i, (east, north) in numbered]

    def __len__(self) -> int:
        return len(self.points)

    def __getitem__(self, index: Any) -> Any:
        return self._sites[index]


@dataclass(frozen=True)
class Grid:
    """A model that is ready for a grid, that grid's coordinates, and a site at each of its `points`, row by row.

    `kept` says which of them the mask keeps. A map with a mask has it as the coordinate ``inside``.
    """

    model: Model
    coords: xr.Coordinates
    points: Sequence[Site]
    mask: Mask
    kept: Flags

    @classmethod
    def of(
        cls, model: Model, others: Sequence[Site], x: Axis, y: Axis, lon: Axis, lat: Axis, mask: Any = None
    ) -> "Grid":
        """Check a user's axes and mask for a field. The `others` are the job's own sites, which settle its origin."""
        if not fields_of(model):
            raise InputError(
                'A map needs a field, and this model knows only its own sites. Fit with kind="field".'
            )
        grid = cls.on_axes(located(model, others), x, y, lon, lat, mask)
        return grid.marked_far(_far(model, grid.points)) if isinstance(model, FittedModel) else grid

    @classmethod
    def on_axes(cls, model: Model, x: Axis, y: Axis, lon: Axis, lat: Axis, mask: Any) -> "Grid":
        """Check a user's axes and mask. The model must have its origin by now."""
        offered = {"y": y, "x": x, "lat": lat, "lon": lon}
        given = {name: axis for name, axis in offered.items() if axis is not None}
        if list(given) not in (["y", "x"], ["lat", "lon"]):
            raise InputError("Give the map's grid as x= and y=, or as lon= and lat=.")
        axes = {name: as_axis(axis, name)[1] for name, axis in given.items()}
        rows, columns = axes.values()
        if (count := len(rows) * len(columns)) > MOST_POINTS:
            raise InputError(f"The grid has {count:,} points. Keep to {MOST_POINTS:,} or fewer.")
        sites = _Points(np.stack(np.meshgrid(columns, rows), axis=-1).reshape(-1, 2), "lon" in axes)
        coords: dict[str, tuple]
        if sites.on_globe:
            coords = {"lat": ("lat", rows, LATITUDE), "lon": ("lon", columns, LONGITUDE)}
        else:
            coords = grid_coordinates(rows, columns, model.origin)
        area = Mask.of(mask, model, sites)
        kept = area.require_some(sites, "the map's points")
        if area.shape is not None:
            coords["inside"] = (tuple(axes), kept.reshape(len(rows), -1), {"long_name": area.name})
        return cls(model, xr.Coordinates(coords), sites, area, kept)

    @classmethod
    def at_sites(cls, model: Model, sites: list[Site]) -> "Grid":
        """Return a list of sites in place of a grid."""
        coords: dict[str, Any] = {"site": [site.name for site in sites]}
        for axis in "lon", "lat", "x", "y":
            if None not in (values := [getattr(site, axis) for site in sites]):
                coords[axis] = ("site", values)
        return cls(model, xr.Coordinates(coords), sites, Mask(), np.ones(len(sites), dtype=bool))

    @property
    def dims(self) -> tuple[str, ...]:
        """The dimensions along which the points lie."""
        return tuple(dim for dim in ("site", "lat", "lon", "y", "x") if dim in self.coords.dims)

    @functools.cached_property
    def sites(self) -> Sequence[Site]:
        """The points that the mask keeps."""
        return self.points if self.kept.all() else list(itertools.compress(self.points, self.kept))

    @functools.cached_property
    def positions(self) -> Floats:
        """The x and y of each of the `points`."""
        points, origin = self.points, self.model.origin
        if not isinstance(points, _Points) or (points.on_globe and origin is None):
            return projection.positions(points, origin)
        return projection.to_plane(points.points, origin) if points.on_globe and origin else points.points

    def marked_far(self, far: Flags) -> "Grid":
        """Return the grid with the coordinate ``far``, from a flag for each of the `points`."""
        return replace(self, coords=self.coords.assign(far=(self.dims, self._shaped(far))))

    def labelled(self, values: ArrayLike, name: str, long_name: str, **first: ArrayLike) -> xr.DataArray:
        """Return values at the `sites`, after any `first` dimensions, as a map. Elsewhere it is NaN or false."""
        if not self.kept.all():
            spread = np.take(values, np.maximum(self.kept.cumsum() - 1, 0), axis=-1)
            values = np.where(self.kept, spread, False if spread.dtype == bool else np.nan)
        array = xr.DataArray(self._shaped(values), dims=(*first, *self.dims), name=name)
        return array.assign_coords(self.coords).assign_coords(first).assign_attrs(long_name=long_name)

    def _shaped(self, values: ArrayLike) -> np.ndarray:
        return np.reshape(values, (*np.shape(values)[:-1], *(self.coords.sizes[dim] for dim in self.dims)))


def _far(model: FittedModel, sites: Sequence[Site]) -> np.ndarray:
    """Return whether each site's correlation with every station is below `FAR`."""
    # Under another name, a station's position has the smooth part without the station's local terms.
    stations = [Probe(replace(sensor.site, name=" station")) for sensor in model.sensors]
    covariance = model.covariance([Probe(site) for site in sites], stations)
    return covariance.max(axis=1) < FAR * model.covariance(stations[:1], stations[:1])[0, 0]
