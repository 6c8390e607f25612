"""From longitude and latitude to kilometres east and north of an origin, and back."""

import functools
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from fieldalarm.core.arrays import Floats
from fieldalarm.core.errors import InputError
from fieldalarm.core.sites import Site

if TYPE_CHECKING:
    import pyproj

Origin = tuple[float, float]

LONGITUDE = {"standard_name": "longitude", "units": "degrees_east"}
LATITUDE = {"standard_name": "latitude", "units": "degrees_north"}

_MOST_LABELLED = 10**6  # grid points that are given their longitude and latitude


def centre(sites: Sequence[Site]) -> Origin:
    """The longitude and latitude of the sites' centroid on the sphere, which ignores the date line."""
    lon, lat = np.radians(np.array([(site.lon, site.lat) for site in sites], dtype=float)).T
    x, y, z = np.mean([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)], axis=1)
    origin = np.degrees([np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))]).round(6)
    return float(origin[0]), float(origin[1])


@functools.lru_cache(maxsize=16)
def _azimuthal_equidistant(origin: Origin) -> "pyproj.Proj":
    import pyproj

    return pyproj.Proj(proj="aeqd", lon_0=origin[0], lat_0=origin[1], datum="WGS84", units="km")


def to_plane(points: ArrayLike, origin: Origin) -> Floats:
    """Project pairs of longitude and latitude, so that distance and bearing from the origin are true."""
    return _projected(points, origin, inverse=False)


def to_globe(points: ArrayLike, origin: Origin) -> Floats:
    """The inverse of `to_plane`."""
    return _projected(points, origin, inverse=True)


def _projected(points: ArrayLike, origin: Origin, inverse: bool) -> Floats:
    first, second = np.reshape(points, (-1, 2)).T.tolist()
    projected = _azimuthal_equidistant(origin)(first, second, inverse=inverse)
    return np.transpose(projected).reshape(np.shape(points))


def unwrapped(lon: ArrayLike, middle: float) -> Floats:
    """Longitudes within 180° of `middle`, so that they run on across the date line."""
    return (np.asarray(lon) - middle + 180) % 360 - 180 + middle


def as_cf(origin: Origin | None) -> dict[str, Any]:
    """The attributes of a CF grid mapping: for the plane about an origin, or for longitude and latitude."""
    import pyproj

    return (pyproj.CRS("EPSG:4326") if origin is None else _azimuthal_equidistant(origin).crs).to_cf()


def from_cf(attributes: Mapping[Any, Any]) -> Origin:
    """The origin that `as_cf` described."""
    lon, lat = (float(attributes[f"{axis}_of_projection_origin"]) for axis in ("longitude", "latitude"))
    return lon, lat


def grid_coordinates(y: np.ndarray, x: np.ndarray, origin: Origin | None) -> dict[str, tuple]:
    """The CF coordinates of a grid in a model's plane."""
    if origin is None:
        return {"y": ("y", y, {"axis": "Y"}), "x": ("x", x, {"axis": "X"})}
    coords: dict[str, tuple] = {
        "y": ("y", y, {"standard_name": "projection_y_coordinate", "units": "km", "axis": "Y"}),
        "x": ("x", x, {"standard_name": "projection_x_coordinate", "units": "km", "axis": "X"}),
    }
    if len(x) * len(y) <= _MOST_LABELLED:
        lon, lat = np.moveaxis(to_globe(np.stack(np.meshgrid(x, y), axis=-1), origin), -1, 0)
        coords |= {"lon": (("y", "x"), lon, LONGITUDE), "lat": (("y", "x"), lat, LATITUDE)}
    return coords | {"crs": ((), 0, as_cf(origin))}


def positions(sites: Sequence[Site], origin: Origin | None) -> Floats:
    """One row of x and y for each site."""
    for site in sites:
        if not site.placed:
            raise InputError(
                f"Unknown site {site.name!r}: a field needs its position. "
                f"Write Site({site.name!r}, x, y) or Site({site.name!r}, lon=..., lat=...)."
            )
    table = np.array([(site.x, site.y, site.lon, site.lat) for site in sites], dtype=float).reshape(-1, 4)
    on_globe = np.isnan(table[:, 0])
    if on_globe.any():
        if origin is None:
            raise InputError(
                f"Site {sites[on_globe.argmax()].name!r} has lon and lat, but the field lies in a plane. "
                "Give every site lon and lat, or give the field origin=(lon, lat)."
            )
        table[on_globe, :2] = to_plane(table[on_globe, 2:], origin)
    return table[:, :2]
