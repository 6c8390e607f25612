"""The gauges and the coast in one plane, for the map that the page's script draws."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import shapely

from fieldalarm.core import projection, shoreline
from fieldalarm.core.sites import Site
from fieldalarm.report.findings import Findings
from fieldalarm.warning.alarm import task_of

_WIDEST = 4000.0  # kilometres, beyond which one plane does not hold a coast


def gauges(findings: Findings) -> list[Site]:
    """Return the sensors and targets that have a position, less any covariates."""
    sites = {site.name: site for lead in findings.leads for site in task_of(lead.alarm).sites}
    covariates = findings.covariates
    return [site for name, site in sites.items() if site.placed and name not in covariates]


def plan(sites: Sequence[Site], origin: projection.Origin | None) -> dict[str, Any] | None:
    """Return the sites' names and places and the land around them as an SVG path, or None if there are too few."""
    if len(sites) < 2:
        return None
    on_globe = [site for site in sites if site.lon is not None]
    origin = origin or (projection.centre(on_globe) if on_globe else None)
    points = projection.positions(sites, origin)
    if not (width := float(np.ptp(points, axis=0).max())):
        return None
    land = ""
    if origin is not None and shoreline.is_installed() and width < _WIDEST:
        middle = (points.min(axis=0) + points.max(axis=0)) / 2
        land = _land(shapely.box(*(middle - width), *(middle + width)), origin, width / 600)
    return {
        "names": [site.name for site in sites],
        "points": points.tolist(),
        "land": land,
        "inKilometres": origin is not None,
    }


def _land(box: shapely.Polygon, origin: projection.Origin, tolerance: float) -> str:
    lon, lat = projection.to_globe(shapely.get_coordinates(box.segmentize(box.length / 40)), origin).T
    lon = projection.unwrapped(lon, origin[0])
    land = shoreline.land(lon.min(), lat.min(), lon.max(), lat.max()).segmentize(0.5)
    flat = shapely.transform(land, lambda degrees: projection.to_plane(degrees, origin)).simplify(tolerance)
    if flat.contains(box.buffer(-10 * tolerance)):  # far inland there is no coast to show
        return ""
    rings = [ring for ring in shapely.get_rings(shapely.get_parts(flat)) if ring.length > 25 * tolerance]
    return "".join("M" + " ".join(f"{x:.5g},{y:.5g}" for x, y in ring.coords) + "Z" for ring in rings)
