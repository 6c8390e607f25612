"""The empirical variogram in space and time, beside a model's."""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from fieldalarm.analysis.cubes import BLOCKS, Cube, is_gridded
from fieldalarm.core import projection
from fieldalarm.core.arrays import Floats
from fieldalarm.core.checks import finite, listed
from fieldalarm.core.errors import DataError, InputError
from fieldalarm.core.sites import Probe, Site
from fieldalarm.core.times import Duration, durations, hours_of, whole_steps
from fieldalarm.forecasting.fitted_model import FittedModel, preprocessor_of
from fieldalarm.io.records import as_record, sites_of
from fieldalarm.models import Model, fields_of
from fieldalarm.models.base import as_model, located, resolved
from fieldalarm.preprocessing.time_grid import on_grid, usual_ages
from fieldalarm.simulation.axes import as_axis, spacing

#: The lags in time that are taken by default, in steps.
LAGS = (0, 1, 2, 3, 4, 6, 9, 12, 18, 24, 36, 48)

_MOST_CLASSES = 12


class _Pairs(NamedTuple):
    """Kinds of pair, each with its lag and distance, its sums by block of time, and any model's semivariance."""

    lag: Floats
    distance: Floats
    squares: Floats
    counts: Floats
    modelled: Floats | None


def variogram(
    data: Any,
    *,
    model: Model | None = None,
    distances: ArrayLike | None = None,
    lags: Iterable[Duration] | None = None,
) -> xr.DataArray:
    """Estimate half the mean squared difference of two values, by how far apart they are in space and in time.

    This is Matheron's estimator (Cressie 1993). It pools all directions, and leaves out gaps.

    Parameters
    ----------
    data
        A record (time, site), anything that `read` takes, or a cube (time, y, x) or (time, lat, lon), which may be
        lazy. Each site's own mean is taken off a record, since datums differ.
    model
        A model to compare with, on the same pairs. With a fitted one, a record's variogram is that of its anomalies,
        which are free of tides, cycles and broken readings. For a concentration those are in normal scores.
    distances
        The upper edges of the classes of distance, in kilometres on the globe. A place with itself is a class too.
    lags
        The lags in time, such as ``[0, "6h", "1d"]``. The default is a dozen, up to 48 steps.

    Returns
    -------
    xarray.DataArray
        The semivariance (lag, distance), in the square of the data's unit. A class is labelled by its mean distance.
        The coordinates are the number of ``pairs``, the standard ``error`` from eight stretches of time, and the
        ``model``'s semivariance if there is one. `plots.variogram` draws it.

    Examples
    --------
    >>> import fieldalarm as fa
    >>> field = fa.GaussianField.from_scales(lengths=2, duration=3)
    >>> cube = fa.simulate(field, x=np.arange(40), y=np.arange(40), time=np.arange(200), seed=1)
    >>> found = fa.variogram(cube, model=field, lags=[0, 3]).sel(lag=3, distance=0)
    >>> round(float(found), 1), round(float(found["model"]), 1)
    (0.4, 0.4)
    """
    model = None if model is None else as_model(model)
    if is_gridded(data):
        cube = Cube.of(data)
        pairs, source, on_globe = _of_cube(cube, model, lags), cube.values, cube.origin is not None
    else:
        source = _series(data, model)
        sites = [site if model is None else resolved(model, site) for site in sites_of(source).values()]
        pairs, on_globe = _of_record(source, sites, model, lags), any(site.lon is not None for site in sites)
    table = _by_class(pairs, _edges(distances, pairs.distance))
    units = str(source.attrs.get("units", ""))
    table.attrs = {
        "long_name": "semivariance" + " of normal scores" * bool(source.attrs.get("scores")),
        "units": units and (f"{units}²" if units.isalpha() else f"({units})²"),
    }
    table["distance"].attrs = {
        "units": "km" if on_globe else str(getattr(source.coords.get("x"), "units", ""))
    }
    table["lag"].attrs = {"units": "h" if source["time"].dtype.kind in "Mm" else ""}
    return table


def semivariances(squares: Floats, counts: Floats) -> tuple[Floats, Floats]:
    """Return half the mean squares, given sums by block on the first axis, and their errors as ratio estimates."""
    with np.errstate(invalid="ignore", divide="ignore"):
        mean, blocks = squares.sum(axis=0) / counts.sum(axis=0), np.count_nonzero(counts, axis=0)
        spread = np.square(squares - mean * counts).sum(axis=0) * np.where(
            blocks > 1, blocks / (blocks - 1), np.nan
        )
        return mean / 2, np.sqrt(spread) / counts.sum(axis=0) / 2


def lags_in_steps(given: Iterable[Duration] | None, step: float, count: int) -> list[int]:
    """Check a user's lags against a time axis, or choose those that a quarter of it holds."""
    if given is None:
        return [lag for lag in LAGS if lag <= max(count / 4, min(count - 1, 1))]
    lags = sorted(
        {int(lag) for lag in np.ravel(whole_steps(durations(listed(given), "A lag"), step, "A lag"))}
    )
    if not lags or lags[0] < 0 or lags[-1] >= count:
        raise InputError(f"lags must lie from 0 to the length of the data, which is {(count - 1) * step:g}.")
    return lags


def _of_cube(cube: Cube, model: Model | None, lags: Iterable[Duration] | None) -> _Pairs:
    if model is not None and not fields_of(model):
        raise InputError(
            'A cube is compared with a field, and this model knows only its sites. Fit with kind="field".'
        )
    offsets, squares, counts = cube.squared_differences(lags_in_steps(lags, cube.steps[0], cube.shape[0]))
    time, y, x = (offsets * cube.steps).T
    modelled = None
    if model is not None:
        modelled = np.sum(
            [each.covariance_at(0, 0, 0) - each.covariance_at(x, y, time) for each in fields_of(model)],
            axis=0,
        )
    # Only within this distance is every direction there.
    reach = min(
        (side // 2 * abs(step) for side, step in zip(cube.sides, cube.steps[1:], strict=True) if side > 1),
        default=0,
    )
    return _Pairs(
        time,
        np.where(np.hypot(x, y) <= reach * (1 + 1e-9), np.hypot(x, y), np.nan),
        squares,
        counts,
        modelled,
    )


def _series(data: Any, model: Model | None) -> xr.DataArray:
    """Return a record or simulated paths on an even clock, as anomalies if the model was fitted."""
    if (
        isinstance(data, xr.DataArray)
        and set(data.dims) == {"time", "site"}
        and data["time"].dtype.kind != "M"
    ):
        if isinstance(model, FittedModel):
            raise DataError("This model was fitted to a record, so it needs dated readings at its stations.")
        return data.transpose("time", "site").compute()
    record = as_record(data).compute()
    if isinstance(model, FittedModel):
        scale = preprocessor_of(model)
        if not (names := [name for name in scale.controlled if name in record.indexes["site"]]):
            raise DataError("The record has none of the model's stations. Check their names, or drop model=.")
        anomalies = scale.prepare(record)["anomaly"].sel(site=names)
        return anomalies.assign_attrs(units="" if scale.transforms else scale.units, scores=scale.transforms)
    hours = hours_of(record["time"].values)
    gaps = [
        np.quantile(np.diff(hours[seen]), 0.25, method="lower")
        for seen in np.isfinite(record.values).T
        if seen.sum() > 1
    ]
    if not gaps:
        return record
    step = max(round(3600 * np.quantile(gaps, 0.5, method="higher")), 1) / 3600
    gridded = on_grid(record, step, usual_ages(record, step)).assign_attrs(record.attrs)
    return gridded.assign_coords(record["site"].coords)


def _of_record(
    record: xr.DataArray, sites: Sequence[Site], model: Model | None, lags: Iterable[Duration] | None
) -> _Pairs:
    if (step := spacing(as_axis(record["time"].values, "time")[1])) is None:
        raise DataError("The times are not evenly spaced. Fill absent rows with NaN.")
    if np.isinf(record.values).any():
        raise DataError("The data holds an infinite value. Use NaN for a reading that is missing.")
    steps, seen = lags_in_steps(lags, step, len(record)), np.isfinite(record.values).astype(float)
    values = np.nan_to_num(record.values - np.nansum(record.values, axis=0) / np.maximum(seen.sum(axis=0), 1))
    squares, counts = np.zeros((2, BLOCKS, len(steps), len(sites), len(sites)))
    for index, ahead in enumerate(steps):
        for block, now in enumerate(np.array_split(np.arange(len(values) - ahead), BLOCKS)):
            first, second, here, there = values[now], values[now + ahead], seen[now], seen[now + ahead]
            squares[block, index] = (first**2).T @ there + here.T @ second**2 - 2 * first.T @ second
            counts[block, index] = here.T @ there
    lag = np.broadcast_to(step * np.array(steps)[:, None, None], squares.shape[1:])
    wanted = ((lag > 0) | ~np.tri(len(sites), dtype=bool)) & counts.any(axis=0)
    distance = np.broadcast_to(_distances(sites), lag.shape)
    modelled = None if model is None else _modelled(located(model, sites), sites, lag[:, 0, 0])[wanted]
    return _Pairs(
        lag[wanted], distance[wanted], np.maximum(squares, 0)[:, wanted], counts[:, wanted], modelled
    )


def _distances(sites: Sequence[Site]) -> Floats:
    """Return the distance between each two sites, which is NaN if one of them has no position."""
    places, known = np.full((len(sites), 2), np.nan), np.array([site.placed for site in sites])
    if placed := [site for site in sites if site.placed]:
        on_globe = [site for site in placed if site.lon is not None]
        places[known] = projection.positions(placed, projection.centre(on_globe) if on_globe else None)
    # Two instruments at one place are not one series: their difference is the nugget.
    apart = np.maximum(np.linalg.norm(places[:, None] - places, axis=-1), np.finfo(float).tiny)
    return np.where(np.eye(len(sites), dtype=bool), 0, apart)


def _modelled(model: Model, sites: Sequence[Site], lags: Floats) -> Floats:
    now = [Probe(site) for site in sites]
    variances = np.diag(model.covariance(now, now))
    covariances = [model.covariance(now, [Probe(site, lag) for site in sites]) for lag in lags.tolist()]
    return np.add.outer(variances, variances) / 2 - np.array(covariances)


def _edges(given: ArrayLike | None, distances: Floats) -> Floats:
    """Return the classes' upper edges. By default they widen with distance, and none is left with few pairs."""
    if given is not None:
        edges = np.array([0, *(finite(edge, "A distance") for edge in listed(given))])
        edges = edges[1:] if len(edges) > 1 and edges[1] == 0 else edges
        if len(edges) < 2 or (np.diff(edges) <= 0).any():
            raise InputError("distances must be the rising upper edges of the classes, as in [10, 20, 50].")
        return edges
    if not (apart := np.unique(distances[distances > 0])).size:
        return np.zeros(1)
    classes = min(_MOST_CLASSES, round(np.sqrt(len(apart))))
    shares = np.linspace(0, 1, classes + 1)[1:] ** 1.5
    return np.append(0, np.unique(np.quantile(apart, shares, method="higher")))


def _by_class(pairs: _Pairs, edges: Floats) -> xr.DataArray:
    """Pool the pairs by lag and class of distance. A class with none is left out."""
    classes = np.searchsorted(edges * (1 + 1e-9), pairs.distance)
    if not (inside := classes < len(edges)).any():
        raise DataError(
            "There are no two values to compare. Check the gaps, the sites' positions and distances=."
        )
    (lags, row), (used, column) = (
        np.unique(each[inside], return_inverse=True) for each in (pairs.lag, classes)
    )

    def pooled(values: Floats) -> Floats:
        sums = np.bincount(row * len(used) + column, values[inside], len(lags) * len(used))
        return sums.astype(float).reshape(len(lags), len(used))

    weights, dims = pairs.counts.sum(axis=0), ("lag", "distance")
    value, error = semivariances(
        *(np.array(list(map(pooled, each))) for each in (pairs.squares, pairs.counts))
    )
    counts = pooled(weights)
    coords: dict[str, Any] = {
        "lag": lags,
        "distance": pooled(weights * pairs.distance).sum(axis=0) / counts.sum(axis=0),
        "pairs": (dims, counts.astype(int)),
        "error": (dims, error),
    }
    if pairs.modelled is not None:
        coords["model"] = dims, pooled(weights * pairs.modelled) / np.where(counts > 0, counts, np.nan)
    return xr.DataArray(value, coords, dims, "semivariance")
