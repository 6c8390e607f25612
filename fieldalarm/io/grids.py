"""Finding the cells of a grid or a mesh at which sites lie."""

import numpy as np
import pandas as pd
import xarray as xr
from scipy.spatial import KDTree

from fieldalarm.core.errors import DataError
from fieldalarm.io.coordinates import LAT, LON, X, Y

#: How far a site may lie from the cell that stands for it, in spacings of the grid.
REACH = 2.0
#: The most unnamed points that are read as stations. More are a model's mesh, and need a site list.
MOST_UNNAMED = 1000


def find_cells(
    dataset: xr.Dataset,
    data: xr.DataArray,
    clock: xr.DataArray,
    named: bool,
    sites: pd.DataFrame | None,
    origin: str,
) -> dict[str, xr.DataArray]:
    """Indexers of the sites' cells if `data` lies on a grid, or on a mesh of unnamed points."""
    for axes, clues in ((("lon", "lat"), (LON, LAT)), (("x", "y"), (X, Y))):
        east, north = (clue.find(dataset) for clue in clues)
        if east is None or north is None:
            continue
        space = {*east.dims, *north.dims}
        if not space <= set(data.dims) - set(clock.dims) or east.size * north.size == 1:
            continue
        if len(space) == 1 and (named or (sites is None and east.size <= MOST_UNNAMED)):
            return {}
        if sites is not None and axes[0] in sites:
            probe = data.isel({clock.dims[0]: slice(None, None, max(1, len(clock) // 4))})
            filled = probe.notnull().any([dim for dim in data.dims if dim not in space])
            return _nearest_cells(east, north, filled, sites[list(axes)], origin)
        if axes[0] == "x" or sites is None or X.find(dataset) is None:
            raise DataError(
                f"{origin} holds a grid. Set the option sites to a list of the points to read, "
                f"with the columns site, {axes[0]} and {axes[1]}."
            )
    return {}


def sampled(array: xr.DataArray, cells: dict[str, xr.DataArray]) -> xr.DataArray:
    """The series at each cell, fetched one by one so that the grid itself is never loaded."""
    count = len(next(iter(cells.values())))
    series = [
        array.variable.isel({dim: index.values[site] for dim, index in cells.items()}, missing_dims="ignore")
        for site in range(count)
    ]
    sampled = xr.DataArray(xr.Variable.concat(series, "site"), name=array.name, attrs=array.attrs)
    sampled.encoding = array.encoding
    return sampled


def _nearest_cells(
    east: xr.DataArray, north: xr.DataArray, filled: xr.DataArray, sites: pd.DataFrame, origin: str
) -> dict[str, xr.DataArray]:
    """Indexers along `site` for the nearest cells that are `filled`, so that a quay gets a wet one."""
    east, north = (axis.broadcast_like(filled).transpose(*filled.dims) for axis in (east, north))
    axes = ["lon", "lat"] if "lon" in sites else ["x", "y"]
    place = _on_sphere if "lon" in sites else lambda x, y: np.column_stack([x, y])
    cells = place(east.values.ravel().astype(float), north.values.ravel().astype(float))
    located = np.isfinite(cells).all(axis=1)
    usable = np.flatnonzero(located & filled.values.ravel())
    if not len(usable):
        raise DataError(f"{origin} has no grid cell with both a position and values.")
    distance, nearest = KDTree(cells[usable]).query(place(*sites[axes].to_numpy(float).T))
    chosen = usable[nearest]
    neighbours, _ = KDTree(cells[located]).query(cells[chosen], k=min(5, located.sum()))
    far = distance > REACH * neighbours.reshape(len(chosen), -1).max(axis=1)
    if far.any():
        site = sites[far].iloc[0]
        raise DataError(
            f"{origin} has no values near {site.name} ({axes[0]} {site[axes[0]]:g}, {axes[1]} "
            f"{site[axes[1]]:g}). The grid spans {east.min().item():g} to {east.max().item():g} and "
            f"{north.min().item():g} to {north.max().item():g}. Correct the site, or take it off the list."
        )
    indices = np.unravel_index(chosen, filled.shape)
    return {
        str(dim): xr.DataArray(index, dims="site") for dim, index in zip(filled.dims, indices, strict=True)
    }


def _on_sphere(lon: np.ndarray, lat: np.ndarray) -> np.ndarray:
    lon, lat = (np.radians(np.where(np.abs(angle) <= 720, angle, np.nan)) for angle in (lon, lat))
    return np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])
