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

from fieldalarm.core import projection, shoreline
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
    """Return where a map is at or above a value, by linear interpolation between its points.

    Parameters
    ----------
    grid
        A map at one time. If it keeps to the water, the area reaches to the shore.
    value
        The least value in the area.

    Returns
    -------
    shapely.Geometry
        Polygons, which for a map on the globe are in longitude and latitude. They may be empty.

    Examples
    --------
    >>> area_above(xr.DataArray([[0, 4], [0, 4]], {"y": [0, 1], "x": [0, 1]}), 3).bounds
    (0.75, 0.0, 1.0, 1.0)
    """
    require(grid, xr.DataArray, "a map, such as `coverage_map` gives")
    east, north = ("lon", "lat") if "lon" in grid.dims else ("x", "y")
    grid = grid.squeeze([dim for dim in grid.dims if dim not in (east, north) and grid.sizes[dim] == 1])
    if set(grid.dims) != {east, north} or min(grid.shape) < 2:
        raise InputError(
            f"An area needs a map of at least 2 by 2 points at one time, not {dict(grid.sizes)}."
        )
    to_shore = is_of_water(grid) and shoreline.is_installed()
    excess = (up_to_shore(grid) if to_shore else grid).transpose(north, east).values - finite(value, "value")
    excess = np.nan_to_num(excess.astype(float), nan=-1e100, neginf=-1e100, posinf=1e100)
    area = _on_globe(_contoured(grid[east].values, grid[north].values, excess), grid)
    return area - shoreline.land(*area.bounds) if to_shore and not area.is_empty else area


def is_of_water(grid: xr.DataArray) -> bool:
    """Return whether a map has values on the water alone."""
    return "inside" in grid.coords and grid["inside"].attrs.get("long_name") == "water"


def up_to_shore(grid: xr.DataArray) -> xr.DataArray:
    """Give each point beside the water its neighbours' mean, so that contours end on the land and not before it."""
    around = grid.rolling(dict.fromkeys(grid.dims, 3), center=True, min_periods=1).mean()
    return grid.where(grid["inside"], around)


def _on_globe(area: shapely.Geometry, grid: xr.DataArray) -> shapely.Geometry:
    """Return an area of a map's plane in longitude and latitude, if that plane lies on the globe."""
    if "crs" not in grid.coords or "lon" in grid.dims or area.is_empty:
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
    """Return the area in which a map has the alarm on. A tier's area includes those of the graver tiers.

    Parameters
    ----------
    maps
        What `warning_map` or `alarm_map` gives on a grid.

    Returns
    -------
    shapely.Geometry or pandas.Series
        One area, or a series of them by time, by tier or by both. Where the alarm is nowhere on, it is empty.

    Examples
    --------
    >>> score = xr.DataArray([[0.1, 0.4], [0.1, 0.4]], {"y": [0, 1], "x": [0, 1]})
    >>> area_under_alarm(xr.Dataset({"score": score, "threshold": 0.2, "alarm": score >= 0.2})).bounds
    (0.5, 0.0, 1.0, 1.0)
    """
    excess = excess_of(maps)
    if not (dims := [dim for dim in ("time", "tier") if dim in excess.dims]):
        return area_above(excess, 0)
    places = itertools.product(*(range(excess.sizes[dim]) for dim in dims))
    areas = [area_above(excess.isel(dict(zip(dims, place, strict=True))), 0) for place in places]
    indexes = [excess.indexes[dim] for dim in dims]
    return pd.Series(areas, pd.MultiIndex.from_product(indexes) if dims[1:] else indexes[0], name="area")


def excess_of(maps: xr.Dataset) -> xr.DataArray:
    """Return the logarithm of the score over the threshold, which is zero or more where the alarm is on."""
    require_result(maps, "warning_map", "score", "threshold", "alarm")
    with np.errstate(divide="ignore", invalid="ignore"):
        excess = xr.apply_ufunc(np.log, maps["score"] / maps["threshold"])
    excess = excess.where(maps["alarm"] | (excess != 0), -1e-12)  # no information leaves the two equal
    if "tier" not in excess.dims:
        return excess
    by_tier = excess.transpose("tier", ...)
    return by_tier.copy(data=np.fmax.accumulate(by_tier.values[::-1])[::-1])


def to_geojson(areas: shapely.Geometry | Mapping[Any, shapely.Geometry] | pd.Series, path: PathLike) -> None:
    """Write areas, lines or points in longitude and latitude as GeoJSON (RFC 7946), cut at the date line.

    Parameters
    ----------
    areas
        One geometry, or several by name, by time or by tier, which become the properties ``name``, ``time`` and
        ``tier``. One that is empty has the property ``"empty": true`` and a null geometry.
    path
        The file to write.

    Examples
    --------
    >>> to_geojson({"gauge": shapely.Point(1.75, 52.47)}, path := getfixture("tmp_path") / "gauge.geojson")
    >>> json.loads(path.read_text())["features"][0]["geometry"]
    {'type': 'Point', 'coordinates': [1.75, 52.47]}
    """
    write_texts({as_path(path): json.dumps(_feature_collection(areas)) + "\n"})


def warned_features(maps: xr.Dataset, **more: str) -> dict[str, Any]:
    """Return the areas under alarm as GeoJSON, each of which says what it warns of and how good the map is."""
    collection = _feature_collection(area_under_alarm(maps))
    shared = {key: maps.attrs[key] for key in ("when", "check") if key in maps.attrs} | more
    subjects = np.ravel(maps["subject"]).tolist() if "subject" in maps.coords else [None]
    for feature, subject in zip(collection["features"], itertools.cycle(subjects)):
        feature["properties"] |= ({"subject": subject} if subject else {}) | shared
    return collection


def _feature_collection(
    areas: shapely.Geometry | Mapping[Any, shapely.Geometry] | pd.Series,
) -> dict[str, Any]:
    """Return what `to_geojson` writes."""
    require(areas, shapely.Geometry | Mapping | pd.Series, "a shapely geometry, or several by name")
    label = "tier" if isinstance(areas, pd.Series) and "tier" in areas.index.names else "name"
    features = []
    for key, area in [(None, areas)] if isinstance(areas, shapely.Geometry) else areas.items():
        require(area, shapely.Geometry, "shapely geometries, such as `area_above` gives")
        geometry = _geometry(area)
        properties = _properties(key, label) | ({"empty": True} if geometry is None else {})
        features.append({"type": "Feature", "properties": properties, "geometry": geometry})
    return {"type": "FeatureCollection", "features": features}


def _geometry(shape: shapely.Geometry) -> dict[str, Any] | None:
    """Return a shape as a GeoJSON geometry that is cut at the date line, or None if it is empty."""
    if not shape.is_empty and (np.abs(shape.bounds) > [540, 90, 540, 90]).any():
        raise InputError(
            "GeoJSON holds longitudes and latitudes only. Give the field an origin on the globe."
        )
    by_dimension: dict[int, list[shapely.Geometry]] = {2: [], 1: [], 0: []}
    for part in shapely.get_parts(shapely.get_parts(shapely.force_2d(shape))):
        by_dimension[shapely.get_dimensions(part)] += [] if part.is_empty else _cut(part)
    polygons, lines, points = by_dimension.values()
    found = [shapely.orient_polygons(shapely.MultiPolygon(polygons))] if polygons else []
    for parts, collect in (lines, shapely.MultiLineString), (points, shapely.MultiPoint):
        found += [collect(parts)] if parts[1:] else parts
    if not found:
        return None
    return json.loads(shapely.to_geojson(shapely.GeometryCollection(found) if found[1:] else found[0]))


def _cut(part: shapely.Geometry) -> list[shapely.Geometry]:
    """Return the pieces of a polygon, a line or a point, each with longitudes from -180 to 180."""
    if not part.area and np.abs(part.bounds).max() <= 180:
        return [] if part.geom_type == "Polygon" else [part]
    copies = [shapely.transform(part, functools.partial(np.add, (turn, 0))) for turn in (-360, 0, 360)]
    clipped = shapely.set_precision(shapely.intersection(copies, shapely.box(-180, -90, 180, 90)), 1e-6)
    pieces = [piece for piece in shapely.get_parts(clipped) if not piece.is_empty]
    return [piece for piece in pieces if shapely.get_dimensions(piece) == shapely.get_dimensions(part)]


def _properties(key: Any, label: str) -> dict[str, Any]:
    if isinstance(key, tuple):
        return {name: value for part in key for name, value in _properties(part, label).items()}
    if isinstance(key, datetime.date | np.datetime64):
        return {"time": str(spelled(pd.Timestamp(key).to_numpy()))}
    return {} if key is None else {label: key} if isinstance(key, str) else {"time": float(key)}


def to_netcdf(grid: xr.DataArray | xr.Dataset, path: PathLike) -> None:
    """Write maps or a simulation as CF NetCDF, with the projection that a GIS needs to place them.

    Parameters
    ----------
    grid
        What a function such as `krige`, `warning_map` or `simulate` gives.
    path
        The file to write.

    Examples
    --------
    >>> grid = xr.DataArray([[0.2, 0.4]], {"lat": [52.5], "lon": [1.8, 2.0]}, name="surge")
    >>> to_netcdf(grid, path := getfixture("tmp_path") / "surge.nc")
    >>> xr.load_dataset(path)["crs"].attrs["grid_mapping_name"]
    'latitude_longitude'
    """
    require(grid, xr.DataArray | xr.Dataset, "maps or a simulation, as xarray objects")
    if isinstance(grid, xr.DataArray):
        grid = grid.to_dataset(name=grid.name or "value", promote_attrs=True)
    dataset = grid.reset_coords([name for name in ("error", "far", "inside") if name in grid.coords]).copy()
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
