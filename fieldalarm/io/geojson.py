"""Shapes from GeoJSON (RFC 7946), in a file or in memory."""

import json
import os
import re
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import shapely

from fieldalarm.core.errors import DataError
from fieldalarm.core.shapes import as_geometry
from fieldalarm.io.text import read_text

_SHAPE_AS_TEXT = re.compile(r"(?is)\s*(\{.*|[a-z ]+(\(.*\)| empty)\s*)")  # GeoJSON or well-known text
_CURE = "Export the layer from your GIS as GeoJSON."


def is_path(given: object) -> bool:
    """Return whether a user's shape is the name of a file."""
    return isinstance(given, os.PathLike) or (isinstance(given, str) and not _SHAPE_AS_TEXT.fullmatch(given))


def as_shape(given: Any, what: str) -> shapely.Geometry:
    """Accept GeoJSON, as a file, text or mapping, or anything that `as_geometry` does. Features are joined.

    >>> as_shape({"type": "Polygon", "coordinates": [[[0, 0], [2, 0], [2, 1], [0, 0]]]}, "mask").area
    1.0
    """
    if is_path(given):
        return _joined(_parsed(read_text(given), str(given)), str(given))
    if isinstance(given, str) and given.lstrip().startswith("{"):
        given = _parsed(given, what)
    if not isinstance(given, shapely.Geometry):
        given = getattr(given, "__geo_interface__", given)
    return _joined(given, what) if isinstance(given, Mapping) else as_geometry(given, what)


def _parsed(text: str, origin: str) -> Any:
    try:
        return json.loads(text)
    except (ValueError, RecursionError) as error:
        raise DataError(f"{origin} is not GeoJSON: {error}. {_CURE}") from None


def _joined(document: Any, origin: str) -> shapely.Geometry:
    """Return all of a document's geometries as one. Rings that cross themselves, as traced ones do, are mended."""
    try:
        parts = [shapely.force_2d(shapely.geometry.shape(each)) for each in _geometries(document)]
    except (shapely.errors.ShapelyError, AttributeError, LookupError, TypeError, ValueError) as error:
        raise DataError(f"{origin} is not GeoJSON: a geometry cannot be read ({error}). {_CURE}") from None
    if not np.isfinite(shapely.get_coordinates(parts)).all():
        raise DataError(f"{origin} has a coordinate that is not a number. {_CURE}")
    shape = shapely.union_all(shapely.make_valid(parts, method="structure", keep_collapsed=False))
    if shape.is_empty:
        raise DataError(f"{origin} holds no shape. {_CURE}")
    return _in_degrees(shape, document["crs"], origin) if document.get("crs") else shape


def _geometries(item: Mapping[str, Any]) -> Iterator[Mapping[str, Any]]:
    if "coordinates" in item.keys():  # noqa: SIM118 (a list must fail here)
        yield item
        return
    members = [item["geometry"]] if "geometry" in item else item.get("features", item.get("geometries", []))
    for member in filter(None, members):
        yield from _geometries(member)


def _in_degrees(shape: shapely.Geometry, crs: Any, origin: str) -> shapely.Geometry:
    """Undo the projection that the GeoJSON of 2008 may name, as a GIS writes for a national grid."""
    import pyproj

    try:
        transformer = pyproj.Transformer.from_crs(crs["properties"]["name"], "OGC:CRS84", always_xy=True)
    except (pyproj.exceptions.ProjError, LookupError, TypeError):
        raise DataError(f"{origin} has an unknown crs, {crs!r}. Export it in WGS 84 (EPSG:4326).") from None
    moved = shapely.transform(shape, transformer.transform, interleaved=False)
    if not np.isfinite(shapely.get_coordinates(moved)).all():
        raise DataError(f"{origin} has coordinates outside its crs. Export it in WGS 84 (EPSG:4326).")
    return shapely.make_valid(moved, method="structure", keep_collapsed=False)
