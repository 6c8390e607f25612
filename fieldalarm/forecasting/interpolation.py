"""Values between samples, from the cubic through the four nearest."""

import warnings
from collections.abc import Sequence

import numpy as np
import xarray as xr

from fieldalarm.core import projection
from fieldalarm.core.arrays import Floats, Integers
from fieldalarm.core.errors import DataError, FieldAlarmWarning
from fieldalarm.core.sites import Probe, Site
from fieldalarm.models import Model, fields_of

_TOLERATED = 0.03  # the error of interpolation, in standard deviations of the field


def stencil(positions: Floats, last: Integers | int, width: int = 4) -> Integers:
    """The indices around each fractional position, none of them beyond `last`."""
    first = np.minimum(np.floor(positions).astype(int) + width // 2, last) - width + 1
    return np.maximum(first, 0)[:, None] + np.arange(width)


def lagrange(nodes: Floats | Integers, points: Floats) -> Floats:
    """The weights of each row of nodes at that row's point."""
    apart = nodes[:, :, None] - nodes[:, None, :]
    factors = (points[:, None, None] - nodes[:, None, :]) / np.where(apart == 0, 1, apart)
    return np.where(apart == 0, 1, factors).prod(axis=2)


def at_sites(cube: xr.DataArray, sites: Sequence[Site], model: Model) -> xr.DataArray:
    """A cube's paths (time, site). Warns if the grid is too coarse to tell the values between its points."""
    paths = []
    for site, place in zip(sites, projection.positions(sites, model.origin), strict=True):
        columns, in_x = _around(cube["x"].values, place[0], site)
        rows, in_y = _around(cube["y"].values, place[1], site)
        near = cube.isel(y=rows, x=columns).drop_vars(["lon", "lat", "crs"], errors="ignore")
        weights = np.outer(in_y, in_x)
        paths.append((near * xr.DataArray(weights, dims=("y", "x"))).sum(("y", "x"), skipna=False))
        nodes = [Site("node", x, y) for y in near["y"].values for x in near["x"].values]
        if _errs(model, nodes, weights, site):
            warnings.warn(
                f"The grid is too coarse to give the values at {site.name!r}, which lies between its points. "
                "Use a finer grid, or simulate paths at the sites.",
                FieldAlarmWarning,
                stacklevel=2,
            )
    joined = xr.concat(paths, "site").assign_coords(site=[site.name for site in sites])
    return joined.transpose("time", "site").assign_attrs(cube.attrs)


def _errs(model: Model, nodes: Sequence[Site], weights: Floats, site: Site) -> bool:
    """Whether the weighted values at the nodes differ from the value at the site by more than is tolerated."""
    probes = [Probe(place) for place in (*nodes, site)]
    difference = np.append(weights, -1)
    covariances = [field.covariance(probes, probes) for field in fields_of(model)]
    return sum(difference @ each @ difference - _TOLERATED**2 * each[-1, -1] for each in covariances) > 0


def _around(axis: np.ndarray, at: float, site: Site) -> tuple[slice, np.ndarray]:
    order = np.argsort(axis)
    rising = axis[order].astype(float)
    slack = 1e-9 * max(np.ptp(rising), abs(at))
    if not rising[0] - slack <= at <= rising[-1] + slack:
        raise DataError(
            f"Site {site.name!r} lies outside the cube. Widen the grid so that it holds every site."
        )
    nodes = stencil(np.interp([at], rising, np.arange(len(axis))), len(axis) - 1, min(4, len(axis)))
    weights = lagrange(rising[nodes], np.array([at]))[0]
    used = np.abs(weights) > 1e-9
    indices = order[nodes[0]][used]
    return slice(indices.min(), indices.max() + 1), np.bincount(indices - indices.min(), weights[used])
