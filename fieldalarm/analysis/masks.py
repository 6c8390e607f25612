"""The part of the ground that a map covers, or on which a sensor may stand."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import shapely

from fieldalarm.core import projection, shoreline
from fieldalarm.core.arrays import Flags, Floats
from fieldalarm.core.errors import FieldAlarmWarning, InputError
from fieldalarm.core.projection import Origin
from fieldalarm.core.sites import Site
from fieldalarm.forecasting.fitted_model import preprocessor_of
from fieldalarm.io.geojson import as_shape
from fieldalarm.models import Model
from fieldalarm.preprocessing.tides import Tide

#: The masks that the shoreline gives.
NAMED_MASKS = ("water", "land")

_MARGIN = 1.0  # degrees of shoreline that are taken around the points


@dataclass(frozen=True)
class Mask:
    """A `shape` that is kept, in degrees if there is an `origin`. With no shape, everything is kept.

    Its `name` is "water", "land" or, for a user's own, "mask".
    """

    shape: shapely.Geometry | None = None
    origin: Origin | None = None
    name: str = "mask"

    @classmethod
    def of(cls, given: Any, model: Model, around: Sequence[Site]) -> "Mask":
        """Check a user's ``mask=``, for use among the sites `around`. The model must have its origin by now.

        None stands for the water if the model was fitted to sea levels on the globe. False is no mask.
        """
        if given is False or (given is None and not _is_of_the_sea(model)):
            return cls()
        if given is None:
            return cls._by_default(model, around)
        if given is True:
            raise InputError('mask must be "water", "land", a polygon, a GeoJSON file or false, not true.')
        if isinstance(given, str) and (name := given.strip().lower()) in NAMED_MASKS:
            return cls._from_shoreline(name, model, around)
        parts = shapely.get_parts(shapely.get_parts(as_shape(given, "mask")))
        if not (areas := [part for part in parts if part.area]):
            raise InputError("mask holds only points or lines. Give polygons, or a width with buffer().")
        shape = shapely.union_all(areas)
        if model.origin is not None and (np.abs(shape.bounds) > [360, 90, 360, 90]).any():
            raise InputError("This model lies on the globe, so give the mask in longitude and latitude.")
        return cls(shape, model.origin)

    @classmethod
    def _by_default(cls, model: Model, around: Sequence[Site]) -> "Mask":
        if not shoreline.is_installed():
            why = 'there is no shoreline. Install it with: pip install "fieldalarm[coast]"'
        elif (water := cls._from_shoreline("water", model, around)).keeps(around).any():
            return water
        else:
            why = "the shoreline shows none here"
        message = (
            f"Sea levels are not kept to the water, since {why}. Give a mask of your own, or mask=False."
        )
        warnings.warn(message, FieldAlarmWarning, stacklevel=5)
        return cls()

    @classmethod
    def _from_shoreline(cls, name: str, model: Model, around: Sequence[Site]) -> "Mask":
        if (origin := model.origin) is None:
            raise InputError(f"The mask {name!r} needs a field on the globe. In a plane, give a polygon.")
        points = _degrees(around, origin)
        (west, south), (east, north) = points.min(axis=0) - _MARGIN, points.max(axis=0) + _MARGIN
        box = west, south, east, north
        gauges = _degrees([site for site in getattr(model, "sites", ()) if site.placed], origin)
        return cls(shoreline.land(*box) if name == "land" else shoreline.water(*box, gauges), origin, name)

    def keeps(self, sites: Sequence[Site]) -> Flags:
        """Return whether each site lies in the mask or on its edge."""
        if self.shape is None:
            return np.ones(len(sites), dtype=bool)
        shapely.prepare(self.shape)
        if self.origin is None:
            return shapely.intersects_xy(self.shape, *projection.positions(sites, None).T)
        lon, lat = _degrees(sites, self.origin).T
        return shapely.intersects_xy(self.shape, lon + np.array([[-360], [0], [360]]), lat).any(axis=0)

    def require_some(self, sites: Sequence[Site], what: str) -> Flags:
        """Do as `keeps` does, but refuse a mask that leaves none of the sites, which are `what`."""
        kept = self.keeps(sites)
        if self.shape is not None and not kept.any():
            order = "x before y" if self.origin is None else "longitude before latitude"
            check = f"Check that it has {order}" if self.name == "mask" else "Check their positions"
            raise InputError(f"The mask leaves none of {what}. {check}, or drop the mask.")
        return kept


def _is_of_the_sea(model: Model) -> bool:
    means = getattr(preprocessor_of(model), "means", {})
    return model.origin is not None and any(isinstance(mean, Tide) for mean in means.values())


def _degrees(sites: Sequence[Site], origin: Origin) -> Floats:
    """Return each site's longitude, within 180° of the origin's, and its latitude."""
    points = np.array([(site.lon, site.lat) for site in sites], dtype=float).reshape(-1, 2)
    if (in_plane := np.isnan(points[:, 0])).any():
        others = [site for site in sites if site.lon is None]
        points[in_plane] = projection.to_globe(projection.positions(others, origin), origin)
    return np.column_stack([projection.unwrapped(points[:, 0], origin[0]), points[:, 1]])
