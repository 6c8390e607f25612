"""Maps as polygons, and as files that a GIS opens."""

import datetime
import functools
import itertools
import json
from collections.abc import Mapping
from typing import Any

import contourpy
import numpy as np
import pandas as pd
import shapely
import xarray as xr

from fieldalarm.core import projection
from fieldalarm.core.arrays import Floats
from fieldalarm.core.checks import finite, require, require_result
from fieldalarm.core.errors import InputError
from fieldalarm.core.files import PathLike, as_path, replacing, write_texts
from fieldalarm.core.projection import LATITUDE, LONGITUDE
from fieldalarm.core.times import spelled

_AXES = {"lon": LONGITUDE, "lat": LATITUDE, "time": {"standard_name": "time", "axis": "T"}}
_SLIT = 1e-3  # km: the radius of the hole that is cut around a pole
_repaired = functools.partial(shapely.make_valid, method="structure", keep_collapsed=False)


def area_above(grid: xr.DataArray, value: float) -> shapely.Geometry:
    """Where a map is at or above a value. For a map on the globe, the polygons are in longitude and latitude."""
    require(grid, xr.DataArray, "a map, such as `coverage_map` gives")
    east, north = ("lon", "lat") if "lon" in grid.dims else ("x", "y")
    if set(grid.dims) != {east, north} or min(grid.shape) < 2:
        raise InputError(
            f"An area needs a map of at least 2 by 2 points at one time, not {dict(grid.sizes)}."
        )
    excess = grid.transpose(north, east).values - finite(value, "value")
    area = _contoured(grid[east].values, grid[north].values, np.nan_to_num(excess, nan=-1e100, neginf=-1e100))
    if "crs" not in grid.coords or east == "lon" or area.is_empty:
        return area
    origin = projection.from_cf(grid["crs"].attrs)

    def on_globe(points: np.ndarray) -> np.ndarray:
        lon, lat = projection.to_globe(points, origin).T
        return np.column_stack([projection.unwrapped(lon, origin[0]), lat])

    return _repaired(shapely.transform(_slit_at_poles(area, origin), on_globe))


def _contoured(x: Floats, y: Floats, values: Floats) -> shapely.Geometry:
    """Where values on a (y, x) grid are at least zero, with its parts and holes."""
    contours = contourpy.contour_generator(x, y, values, fill_type="OuterOffset")
    shapes = []
    for points, offsets in zip(*contours.filled(0.0, np.inf), strict=True):
        shell, *holes = (points[start:stop] for start, stop in itertools.pairwise(offsets))
        shapes.append(_repaired(shapely.Polygon(shell, holes)))
    return shapely.union_all(shapes) if shapes else shapely.Polygon()


def _slit_at_poles(area: shapely.Geometry, origin: projection.Origin) -> shapely.Geometry:
    """Open an area of the plane along the meridian behind each pole, where longitudes jump by 360°."""
    for side in 1, -1:
        pole = projection.to_plane((origin[0], 90 * side), origin)[1]
        slit = shapely.box(-_SLIT / 100, pole, _SLIT / 100, side * 3e4) | shapely.Point(0, pole).buffer(_SLIT)
        if area.intersects(slit):
            area = shapely.segmentize(area - slit, area.length / 2000)
    return area


def area_under_alarm(maps: xr.Dataset) -> Any:
    """The area in which `alarm_map` has the alarm on: a geometry, or a pandas series of them by time."""
    require_result(maps, "alarm_map", "score", "threshold", "alarm")
    with np.errstate(divide="ignore", invalid="ignore"):
        excess = xr.apply_ufunc(np.log, maps["score"] / maps["threshold"])
    excess = excess.where(maps["alarm"] | (excess != 0), -1e-12)  # no information leaves the two equal
    if "time" not in excess.dims:
        return area_above(excess, 0)
    areas = [area_above(now, 0) for now in excess.transpose("time", ...)]
    return pd.Series(areas, excess.indexes["time"], name="area")


def to_geojson(areas: shapely.Geometry | Mapping[Any, shapely.Geometry] | pd.Series, path: PathLike) -> None:
    """Write areas in longitude and latitude as GeoJSON (RFC 7946), cut at the date line.

    `areas` is one geometry, or several by name or by time. That becomes the property ``name`` or ``time``.
    """
    require(areas, shapely.Geometry | Mapping | pd.Series, "a shapely geometry, or several by name")
    features = []
    for key, area in [(None, areas)] if isinstance(areas, shapely.Geometry) else areas.items():
        require(area, shapely.Geometry, "shapely geometries, such as `area_above` gives")
        features.append({"type": "Feature", "properties": _properties(key), "geometry": _geometry(area)})
    write_texts({as_path(path): json.dumps({"type": "FeatureCollection", "features": features}) + "\n"})


def _geometry(area: shapely.Geometry) -> dict[str, Any] | None:
    """Return an area as a GeoJSON multipolygon that is cut at the date line, or None if it is empty."""
    if not area.is_empty and (np.abs(area.bounds) > [540, 90, 540, 90]).any():
        raise InputError(
            "GeoJSON holds longitudes and latitudes only. Give the field an origin on the globe."
        )
    copies = [shapely.transform(area, functools.partial(np.add, (turn, 0))) for turn in (-360, 0, 360)]
    clipped = shapely.set_precision(shapely.intersection(copies, shapely.box(-180, -90, 180, 90)), 1e-6)
    parts = [part for part in shapely.get_parts(clipped) if part.geom_type == "Polygon" and not part.is_empty]
    polygons = shapely.orient_polygons(shapely.MultiPolygon(parts))
    return json.loads(shapely.to_geojson(polygons)) if parts else None


def _properties(key: Any) -> dict[str, Any]:
    if isinstance(key, datetime.date | np.datetime64):
        return {"time": str(spelled(pd.Timestamp(key).to_numpy()))}
    return {} if key is None else {"name": key} if isinstance(key, str) else {"time": float(key)}


def to_netcdf(grid: xr.DataArray | xr.Dataset, path: PathLike) -> None:
    """Write maps or a simulation as CF NetCDF, with the projection that a GIS needs to place them."""
    require(grid, xr.DataArray | xr.Dataset, "maps or a simulation, as xarray objects")
    if isinstance(grid, xr.DataArray):
        grid = grid.to_dataset(name=grid.name or "value", promote_attrs=True)
    dataset = grid.reset_coords([name for name in ("error", "far") if name in grid.coords]).copy()
    dataset.attrs = {key: value for key, value in dataset.attrs.items() if key not in ("units", "long_name")}
    # GDAL takes the last two dimensions for the rows and the columns, whatever their names.
    dataset = dataset.transpose(..., "y", "lat", "x", "lon", missing_dims="ignore")
    for coord, attrs in _AXES.items():
        if coord in dataset.coords and (coord != "time" or dataset[coord].dtype.kind == "M"):
            dataset[coord].attrs = attrs | dataset[coord].attrs
    if "lon" in dataset.dims:
        dataset.coords["crs"] = ((), 0, projection.as_cf(None))
    for name, variable in dataset.data_vars.items():
        if "crs" in dataset.coords and variable.ndim >= 2:
            dataset[name] = variable.assign_attrs(grid_mapping="crs")
            dataset[name].encoding.pop("grid_mapping", None)  # xarray refuses to find it in both places
    encoding = {name: {"_FillValue": None} for name, axis in dataset.coords.items() if axis.dtype.kind == "f"}
    with replacing(path) as scratch:
        # 1.9 is the first version to allow the 64-bit integers in which xarray writes times.
        dataset.assign_attrs(Conventions="CF-1.9").to_netcdf(scratch, encoding=encoding)
