"""Points that stand for an area or a line, and catastrophes over an area."""

import math
import warnings
from typing import Any

import numpy as np
import shapely

from fieldalarm.catastrophes import AnyAbove
from fieldalarm.core import projection
from fieldalarm.core.arrays import Floats
from fieldalarm.core.checks import finite, share
from fieldalarm.core.errors import FieldAlarmWarning, InputError
from fieldalarm.core.projection import Origin
from fieldalarm.core.sites import Probe, Site
from fieldalarm.core.times import Duration, positive_duration
from fieldalarm.forecasting.task import Task
from fieldalarm.io.geojson import as_shape
from fieldalarm.models import Model
from fieldalarm.models.base import as_model

MOST_TARGETS = 48
_LEAST_CORRELATION = 0.5  # of any point with its nearest target


def in_plane(shape: shapely.Geometry, origin: Origin | None) -> shapely.Geometry:
    """Return a user's shape in the model's plane. For a model on the globe it is given in longitude and latitude."""
    if origin is None:
        return shape
    west, south, east, north = shape.bounds
    if west < -180 or east > 360 or south < -90 or north > 90:
        raise InputError(
            "This model lies on the globe, so give the area in degrees of longitude and latitude."
        )
    if east - west > 180:  # it crosses the date line
        eastward = shapely.transform(shape, lambda p: np.column_stack([p[:, 0] % 360, p[:, 1]]))
        shape = shapely.make_valid(eastward)
    dense = shapely.segmentize(shape, 0.25)
    return shapely.make_valid(shapely.transform(dense, lambda p: projection.to_plane(p, origin)))


def points_in(shape: shapely.Geometry, spacing: float) -> Floats:
    """Return points on a square grid inside a shape, and along its edges and lines."""
    left, bottom, right, top = shape.bounds
    x, y = np.arange(left + spacing / 2, right, spacing), np.arange(bottom + spacing / 2, top, spacing)
    grid = np.stack(np.meshgrid(x, y), axis=-1).reshape(-1, 2)
    points = [grid[shapely.contains_xy(shape, *grid.T)]]
    for part in shapely.get_parts(shapely.get_parts(shape)):
        for edge in shapely.get_rings(part) if part.geom_type == "Polygon" else [part]:
            along = np.linspace(0, 1, math.ceil(edge.length / spacing) + 1)
            on_it = shapely.line_interpolate_point(edge, along, normalized=True) if edge.length else edge
            points += map(shapely.get_coordinates, [on_it, shapely.simplify(edge, spacing)])
    return np.unique(np.vstack(points), axis=0)


def spacing_for(count: int, shape: shapely.Geometry) -> float:
    """Return the spacing at which a shape has about `count` points."""
    return max(math.sqrt(shape.area / count), shape.length / count) or 1.0


def as_sites(points: Floats, origin: Origin | None, label: str) -> list[Site]:
    """Return numbered sites at points of the model's plane."""
    if origin is None:
        return [Site(f"{label} {i + 1}", x, y) for i, (x, y) in enumerate(points.tolist())]
    on_globe = projection.to_globe(points, origin).tolist()
    return [Site(f"{label} {i + 1}", lon=lon, lat=lat) for i, (lon, lat) in enumerate(on_globe)]


def anywhere_above(
    model: Model, area: Any, level: float, *, step: Duration | None = None, accuracy: float = 0.02
) -> AnyAbove:
    """Return the catastrophe that the field's smooth part is at or above a level anywhere in an area.

    Targets are added where the field is least known from those so far, until half as many again change the
    rate of catastrophes by less than `accuracy`.
    The rate is that of entries into the catastrophe at any of the targets (Baxevani, Wilson and Scotto 2011).

    Parameters
    ----------
    model
        A field. For a fitted one the level is on the anomaly, since points with no gauge have no tide.
    area
        A shapely polygon or line, a polygon's corners, or a GeoJSON file. If the field has an origin on the
        globe, they are longitudes and latitudes.
    level, step
        The level, and the step of the alarm that will warn of it.
    accuracy
        The relative change in the rate at which there are targets enough.

    Returns
    -------
    AnyAbove

    Examples
    --------
    >>> import fieldalarm as fa
    >>> flood = fa.anywhere_above(fa.GaussianField(np.eye(3)), shapely.box(0, 0, 1, 0.5), 2.5)
    >>> 4 < len(flood.sites) < 20
    True
    """
    model = as_model(model)
    level = finite(level, "The level")
    accuracy = share(accuracy, "accuracy")
    shape = in_plane(as_shape(area, "area"), model.origin)
    sites = as_sites(points_in(shape, spacing_for(400, shape)), model.origin, "area")
    probes = [Probe(site) for site in sites]
    correlation = model.covariance(probes, probes)
    correlation /= correlation[0, 0]
    # Corners and far ends first, as the maximum over a small area lies on its edge.
    order = [int(correlation.sum(axis=1).argmin())]
    while len(order) < min(MOST_TARGETS, len(sites)):
        order.append(int(correlation[order].max(axis=0).argmin()))

    clock = model.step if step is None else positive_duration(step, "step")
    count, before = 2, math.nan
    while True:
        catastrophe = AnyAbove({sites[index]: level for index in sorted(order[:count])})
        problem = Task.pose(model, catastrophe, [sites[0]], clock or 1.0, clock)
        rate = problem.unconditional(problem.event, points=64)
        change = abs(rate - before) / max(rate, 1e-300)
        # The rate of entries peaks and then falls with the number of targets, so a small change is not enough.
        covered = correlation[order[:count]].max(axis=0).min() > _LEAST_CORRELATION
        if (change < accuracy and covered) or count >= len(sites):
            return catastrophe
        if count >= len(order):
            warnings.warn(
                f"{count} targets are too few to stand for the area, which is large beside the field's correlation "
                "length. Check its unit, or split it into parts.",
                FieldAlarmWarning,
                stacklevel=2,
            )
            return catastrophe
        count, before = min(math.ceil(1.5 * count), len(order)), rate
