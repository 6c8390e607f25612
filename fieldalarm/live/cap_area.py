"""A warned area as the polygons of a CAP message."""

import shapely

#: Warning systems such as IPAWS take no more polygons, and no more points in all, than this.
_MOST_POLYGONS, _MOST_POINTS = 10, 100

_FINEST = 1e-3  # degrees
_GLOBE = shapely.box(-180, -90, 180, 90)


def polygons_of(area: shapely.Geometry) -> list[str]:
    """Return outlines that cover an area in longitude and latitude, as CAP spells them. CAP has no holes.

    >>> polygons_of(shapely.Polygon([(1, 52), (2, 52), (2, 53)]))
    ['52.0000,1.0000 52.0000,2.0000 53.0000,2.0000 52.0000,1.0000']
    """
    outlines, tolerance = _outlines(area), _FINEST
    while len(outlines) > _MOST_POLYGONS or shapely.get_num_coordinates(outlines).sum() > _MOST_POINTS:
        coarse = area.simplify(tolerance).buffer(2 * tolerance, join_style="mitre", mitre_limit=2)
        outlines = _outlines(coarse.simplify(tolerance) & _GLOBE)
        tolerance *= 1.5
    return [" ".join(f"{lat:.4f},{lon:.4f}" for lon, lat in outline.coords) for outline in outlines]


def _outlines(area: shapely.Geometry) -> list[shapely.LinearRing]:
    parts = shapely.get_parts(shapely.get_parts(area))
    return [part.exterior for part in parts if part.area > 0]
