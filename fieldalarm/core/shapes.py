"""Polygons and lines, as users give them."""

from typing import Any

import numpy as np
import shapely

from fieldalarm.core.errors import InputError


def as_geometry(given: Any, what: str) -> shapely.Geometry:
    """Accept a shapely geometry, its well-known text, or the corners of a polygon."""
    try:
        if not isinstance(given, shapely.Geometry):
            given = shapely.from_wkt(given) if isinstance(given, str) else shapely.Polygon(given)
    except (shapely.errors.ShapelyError, TypeError, ValueError):
        given = shapely.Polygon()
    if given.is_empty or not np.isfinite(shapely.get_coordinates(given)).all():
        raise InputError(f"{what} must be a shapely geometry, its well-known text, or three or more corners.")
    if not given.is_valid:
        raise InputError(f"{what} is not valid: {shapely.is_valid_reason(given)}. List the corners in order.")
    return shapely.force_2d(given)


def as_polygon(given: Any, what: str) -> shapely.Geometry:
    """As `as_geometry`, for a shape that must have an inside."""
    shape = as_geometry(given, what)
    if shape.geom_type not in ("Polygon", "MultiPolygon"):
        raise InputError(f"{what} must be a polygon, not a {shape.geom_type}. Give it a width with buffer().")
    return shape
