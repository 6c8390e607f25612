"""Gridded cubes of any size, and sums over their pairs of points."""

import functools
import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from scipy import fft

from fieldalarm.core import lazy, projection
from fieldalarm.core.arrays import Floats, Integers, batches
from fieldalarm.core.errors import DataError
from fieldalarm.core.projection import Origin
from fieldalarm.simulation.axes import as_axis

#: The stretches of time that are summed apart, so that their spread gives a standard error.
BLOCKS = 8

_NAMES = {"longitude": "lon", "latitude": "lat", "valid_time": "time"}
_TILE, _PIECE = 256, 2**21  # the most points along a side of a piece, and in all of it
_NEAR, _FAR = 16, 8  # how many offsets along an axis are a cell apart, and how many lie beyond those


def is_gridded(data: object) -> bool:
    """Return whether data has the dimensions of a grid on the ground."""
    dims = (
        {_NAMES.get(str(dim), dim) for dim in data.dims}
        if isinstance(data, xr.DataArray | xr.Dataset)
        else set()
    )
    return {"x", "y"} <= dims or {"lon", "lat"} <= dims


@dataclass(frozen=True)
class Cube:
    """Values (member, time, y, x) on an even grid. `steps` are those of time, y and x, and may be negative."""

    values: xr.DataArray
    steps: Floats
    origin: Origin | None

    @classmethod
    def of(cls, data: Any) -> "Cube":
        """Check a user's cube. One in degrees is measured in the kilometres that they are at its middle."""
        if isinstance(data, xr.Dataset):
            if len(cubes := [each for each in data.data_vars.values() if each.ndim >= 3]) != 1:
                raise DataError(f"The dataset holds {len(cubes)} cubes. Choose one, as in dataset['name'].")
            data = cubes[0].assign_coords({"crs": data["crs"]} if "crs" in data else {})
        if not is_gridded(data):
            raise DataError(
                "A cube is an xarray DataArray with the dimensions time, y and x, or time, lat and lon. "
                'For a record of stations, use `fit` with kind="field".'
            )
        data = data.rename({old: new for old, new in _NAMES.items() if old in data.dims})
        axes = ("time", "lat", "lon") if "lon" in data.dims else ("time", "y", "x")
        data = data.squeeze(
            [dim for dim, size in data.sizes.items() if size == 1 and dim not in axes], drop=True
        )
        if set(data.dims) - {"member"} != set(axes) or data.dtype.kind not in "fiu":
            raise DataError(
                f"A cube holds numbers by {', '.join(axes)}, not by {data.dims}. Choose with .sel()."
            )
        steps, origin = np.array([_step_of(data, axis) for axis in axes]), None
        if "lon" in axes:
            middle = np.unwrap(data["lon"].values, period=360).mean()
            origin = float((middle + 180) % 360 - 180), float(data["lat"].mean())
            east, north = projection.to_plane(np.add(origin, 1e-3 * np.eye(2)), origin).diagonal() / 1e-3
            steps *= [1, north, east]
        elif "crs" in data.coords and data["crs"].attrs.get("grid_mapping_name") == "azimuthal_equidistant":
            origin = projection.from_cf(data["crs"].attrs)
        data = data if "member" in data.dims else data.expand_dims("member")
        return cls(data.transpose("member", *axes), steps, origin)

    @property
    def shape(self) -> tuple[int, ...]:
        """The number of points along time, y and x."""
        return self.values.shape[1:]

    @property
    def sides(self) -> list[int]:
        """The number of points along y and x in the least of the pieces, within which pairs are taken."""
        return [size // math.ceil(size / _TILE) for size in self.shape[1:]]

    def summed(self, function: Callable[[Floats, int], Floats], overlap: int) -> Floats:
        """Return ``function(piece, times)`` summed over the pieces in each block of time.

        A piece has its own `times`, and then up to `overlap` later ones. Lazy pieces are left to Dask.
        """
        count, data = self.shape[0], self.values.data if lazy.is_lazy(self.values) else self.values.variable
        tiles = [_parts(size, math.ceil(size / _TILE)) for size in self.shape[1:]]
        length = max(_PIECE // math.prod(self.sides), overlap)
        owners, results = [], []
        for block, stretch in enumerate(_parts(count, min(BLOCKS, count))):
            runs = batches(stretch.stop - stretch.start, length)
            for member, run, rows, columns in itertools.product(range(len(data)), runs, *tiles):
                start, stop = stretch.start + run.start, min(stretch.start + run.stop, stretch.stop)
                arguments = function, data[member, start : stop + overlap, rows, columns], stop - start
                results.append(
                    lazy.delayed(_on, *arguments) if lazy.is_lazy(self.values) else _on(*arguments)
                )
                owners.append(block)
        results = lazy.gathered(results) if lazy.is_lazy(self.values) else results
        sums = np.zeros((owners[-1] + 1, *results[0].shape))
        np.add.at(sums, owners, results)
        return sums

    def squared_differences(self, lags: Sequence[int]) -> tuple[Integers, Floats, Floats]:
        """Return offsets (time, y, x) in cells and, by block and offset, the squared differences and the pairs."""
        rows, columns = (_offsets(side) for side in self.sides)
        sums = self.summed(functools.partial(_squared_differences, lags, rows, columns), max(lags))
        offsets = np.stack(np.meshgrid(lags, rows, columns, indexing="ij"), axis=-1).reshape(-1, 3)
        squares, pairs = np.moveaxis(sums.reshape(len(sums), 2, -1), 1, 0)
        # At one time, an offset and its opposite have the same pairs.
        once = (offsets[:, 0] > 0) | (offsets[:, 1] > 0) | ((offsets[:, 1] == 0) & (offsets[:, 2] > 0))
        once &= pairs.any(axis=0)
        if not once.any():
            raise DataError("The cube has no two values to compare. Check that it is not all NaN.")
        return offsets[once], squares[:, once], pairs[:, once]


def _on(function: Callable[[Floats, int], Floats], piece: Any, times: int) -> Floats:
    values = np.asarray(piece, dtype=float)
    if np.isinf(values).any():
        raise DataError("The cube holds an infinite value. Use NaN where a value is missing.")
    return function(values, times)


def _step_of(data: xr.DataArray, axis: str) -> float:
    """Return the step of an axis. It need only be even to a fiftieth of itself, since files round coordinates."""
    if axis not in data.coords:
        raise DataError(f"The cube has no coordinate for {axis}. Add it with assign_coords.")
    labels = data[axis].values
    if labels.dtype.kind == "m":
        labels = labels / np.timedelta64(1, "h")
    numbers = as_axis(np.unwrap(labels, period=360) if axis == "lon" else labels, axis)[1]
    step = (numbers[-1] - numbers[0]) / (len(numbers) - 1) if len(numbers) > 1 else 1.0
    if np.ptp(numbers - step * np.arange(len(numbers))) > abs(step) / 50:
        raise DataError(
            f"The cube's {axis} is not evenly spaced. Use .interp(), or .reindex() with NaN in gaps."
        )
    return step


def _parts(size: int, count: int) -> list[slice]:
    return [slice(*ends) for ends in itertools.pairwise(size * part // count for part in range(count + 1))]


def _offsets(side: int) -> Integers:
    """Return offsets either way along an axis, up to half its length."""
    half = side // 2
    ahead = np.union1d(range(min(half, _NEAR) + 1), np.linspace(min(half, _NEAR), half, _FAR + 1).round())
    return np.union1d(-ahead, ahead).astype(int)


def _squared_differences(
    lags: Sequence[int], rows: Integers, columns: Integers, piece: Floats, times: int
) -> Floats:
    """Return the sums of squared differences, and the pairs, by Fourier transform (Marcotte 1996)."""
    seen = ~np.isnan(piece)
    values = np.where(seen, piece - (piece[seen].mean() if seen.any() else 0), 0)
    shape = [
        fft.next_fast_len(int(size + reach.max()), True)
        for size, reach in zip(piece.shape[1:], (rows, columns), strict=True)
    ]
    ones, plain, squared = (fft.rfft2(each, shape) for each in (seen.astype(float), values, values**2))

    def correlated(first: np.ndarray, second: np.ndarray, lag: int) -> Floats:
        later = second[lag : lag + times]
        return fft.irfft2(np.einsum("tyx,tyx->yx", first[: len(later)].conj(), later), shape)[
            np.ix_(rows, columns)
        ]

    squares = [
        correlated(squared, ones, k) + correlated(ones, squared, k) - 2 * correlated(plain, plain, k)
        for k in lags
    ]
    return np.array([np.maximum(squares, 0), np.rint([correlated(ones, ones, lag) for lag in lags])])
