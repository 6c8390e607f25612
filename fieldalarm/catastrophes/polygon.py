"""Any polygon in the plane of two targets."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import shapely

from fieldalarm.catastrophes.base import (
    Catastrophe,
    Geometry,
    Transform,
    as_targets,
    build_geometry,
    geometry_of,
    on_scale,
)
from fieldalarm.catastrophes.means import checked_mean, in_means
from fieldalarm.core.arrays import Floats
from fieldalarm.core.errors import InputError
from fieldalarm.core.shapes import as_polygon
from fieldalarm.core.values import arguments_of, set_fields
from fieldalarm.gaussian.curved import StatePiece
from fieldalarm.gaussian.flat import Cell, Face, FlatPiece

MOST_EDGES = 500


@dataclass(frozen=True, eq=False)
class InsidePolygon(Catastrophe):
    """The values at two targets, taken as the x and y of a point, lie in a polygon.

    This suits a flood that comes of a high river and a high sea together.

    Parameters
    ----------
    sites
        The two targets.
    polygon
        A shapely geometry, its well-known text, or a list of corners. It may have parts and holes.
    mean_of
        As for `AnyAbove`.

    Examples
    --------
    >>> InsidePolygon(["river", "sea"], [(1, 3), (3, 1), (9, 9)]).contains(np.array([[2.5, 2.5], [3.0, 0.0]]))
    array([ True, False])
    """

    sites: tuple[Any, ...]
    polygon: Any
    mean_of: Any = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        sites = as_targets(self.sites)
        polygon = as_polygon(self.polygon, "polygon")
        if len(sites) != 2:
            raise InputError(f"A polygon lies in the plane of two targets, not {len(sites)}.")
        set_fields(self, sites=sites, polygon=polygon, mean_of=checked_mean(self.mean_of))
        geometry_of(self)  # refuses a polygon with too many edges

    def describe(self, units: str = "") -> str:
        names = " and ".join(site.name for site in self.sites)
        return f"the values at {names} are inside the polygon{in_means(self.mean_of, units)}"


@arguments_of.register
def _polygon_arguments(inside: InsidePolygon) -> dict[str, Any]:
    polygon = shapely.to_wkt(inside.polygon, rounding_precision=-1)
    return {"sites": inside.sites, "polygon": polygon, "mean_of": inside.mean_of}


@on_scale.register
def _polygon_on_scale(inside: InsidePolygon, transform: Transform) -> InsidePolygon:
    def moved(points: Floats) -> Floats:
        return np.column_stack([transform(site, points[:, i]) for i, site in enumerate(inside.sites)])

    # Straight edges bend, so follow them closely and then drop the corners that do not matter.
    bent = shapely.transform(shapely.segmentize(inside.polygon, inside.polygon.length / 2000), moved)
    return InsidePolygon(inside.sites, shapely.simplify(shapely.make_valid(bent, method="structure"), 0.005))


@build_geometry.register(InsidePolygon)
class _PolygonGeometry(Geometry):
    """A polygon as the `starts` and `ends` of its edges, each of which has the inside on its left."""

    unbounded = False

    def __init__(self, inside: InsidePolygon) -> None:
        self.polygon = inside.polygon
        parts = shapely.get_parts(shapely.orient_polygons(shapely.remove_repeated_points(self.polygon)))
        rings = [shapely.get_coordinates(ring) for ring in shapely.get_rings(parts)]
        self.starts = np.vstack([ring[:-1] for ring in rings])
        self.ends = np.vstack([ring[1:] for ring in rings])
        if len(self.starts) > MOST_EDGES:
            raise InputError(f"The polygon has more than {MOST_EDGES} edges. Thin it with shapely.simplify.")

    def margin(self, values: Floats, covariance: Floats | None = None) -> Floats:
        known = np.nan_to_num(values)
        rows = known.reshape(-1, 2)
        parts = np.array_split(rows, 1 + len(rows) * len(self.starts) // 2**20)
        towards = np.vstack([self.aim(part) for part in parts]).reshape(values.shape)
        depth = np.linalg.norm(towards, axis=-1)
        if covariance is not None:
            depth = depth**2 / np.sqrt(np.einsum("...i,...ij,...j->...", towards, covariance, towards))
        inside = shapely.intersects_xy(self.polygon, known[..., 0], known[..., 1])
        return np.where(np.isnan(values).any(axis=-1), -np.inf, np.where(inside, depth, -depth))

    def entry_pieces(self, covariance: Floats) -> list[FlatPiece]:
        values = np.eye(2, len(covariance))
        slopes = np.eye(2, len(covariance), k=2)
        pieces = []
        for start, end in zip(self.starts, self.ends, strict=True):
            along = (end - start) / np.linalg.norm(end - start)
            inward = np.array([-along[1], along[0]])
            cell = Cell((along @ values)[None], (along @ start)[None], (along @ end)[None])
            pieces.append(FlatPiece(cell, covariance, Face(inward @ values, inward @ start, inward @ slopes)))
        return pieces

    def state_pieces(self, covariance: Floats, states: Sequence[bool | None]) -> list[StatePiece]:
        return [StatePiece(self, 2, states)]

    def aim(self, points: Floats) -> Floats:
        run, apart = self.ends - self.starts, self.starts - points[..., None, :]
        along = np.clip(-np.einsum("...ej,ej->...e", apart, run) / np.square(run).sum(axis=1), 0, 1)
        apart += along[..., None] * run
        nearest = np.einsum("...j,...j->...", apart, apart).argmin(axis=-1)
        return np.take_along_axis(apart, nearest[..., None, None], axis=-2)[..., 0, :] + 1e-100

    def crossings(self, points: Floats, directions: Floats) -> Floats:
        def offsets(along: Floats) -> list[Floats]:
            own = (along * points).sum(axis=-1, keepdims=True)
            return [along @ corners.T - own for corners in (self.starts, self.ends)]

        sides = offsets(directions[..., ::-1] * [-1, 1])
        reach = offsets(directions)
        met = (sides[0] > 0) != (sides[1] > 0)
        along = sides[0] / np.where(met, sides[0] - sides[1], 1)
        crossings = (reach[0] + along * (reach[1] - reach[0])) / np.square(directions).sum(
            axis=-1, keepdims=True
        )
        return np.sort(np.where(met, crossings, np.inf))[..., : max(met.sum(axis=-1).max(), 2)]
