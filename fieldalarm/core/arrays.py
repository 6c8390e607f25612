"""The arrays that pass between modules, and the rows of numbers that users give."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fieldalarm.core.checks import on_one_line, suggestion
from fieldalarm.core.errors import InputError

Floats = NDArray[np.floating]
Integers = NDArray[np.intp]
Flags = NDArray[np.bool_]
Times = NDArray[np.datetime64]


def as_array(value: object, shape: tuple[int, ...], what: str) -> Floats:
    """Return `value` as an array, or explain that `what` must be finite numbers of this shape."""
    try:
        array = np.array(value, dtype=float, ndmin=len(shape))
    except (TypeError, ValueError, OverflowError):
        array = np.empty(0)
    if array.shape != shape or not array.size or not (np.abs(array) < 1e100).all():
        shown = on_one_line(value)
        raise InputError(f"{what} must be {' by '.join(map(str, shape))} finite numbers, not {shown:.80}.")
    return array


def batches(count: int, size: int) -> list[slice]:
    """Return slices that split `count` items into batches of at most `size`, and of at least one.

    >>> batches(5, 3)
    [slice(0, 3, None), slice(3, 5, None)]
    """
    size = max(size, 1)
    return [slice(start, min(start + size, count)) for start in range(0, count, size)]


def mean_of_known(values: Floats, axis: int) -> Floats:
    """Return the mean along an axis of the values that are not NaN, or NaN where all are."""
    count = (~np.isnan(values)).sum(axis=axis)
    return np.nansum(values, axis=axis) / np.where(count, count, np.nan)


def alike(flags: Flags) -> list[Integers]:
    """Group the rows that are equal, and return the row indices of each group."""
    if len(flags) == 1:
        return [np.zeros(1, dtype=np.intp)]
    packed = np.ascontiguousarray(np.packbits(flags, axis=1))
    _, group, counts = np.unique(packed.view(f"V{packed.shape[1]}"), return_inverse=True, return_counts=True)
    return np.split(np.argsort(group.ravel(), kind="stable"), np.cumsum(counts)[:-1])


def as_rows(readings: Any, names: Sequence[str]) -> tuple[Floats, tuple[int, ...]]:
    """Return a user's readings as a table with these columns, and their shape without the last axis."""
    try:
        table = np.asarray(_in_order(readings, list(names)))
        if readings is None or table.dtype.kind in "Mm":
            raise TypeError
        table = table.astype(float, copy=False)
    except InputError:
        raise
    except (TypeError, ValueError):
        raise InputError("Readings must be rows of numbers, with NaN for a gap.") from None
    if len(names) == 1 and table.ndim < 2:
        table = table[..., None]
    if table.shape[-1:] != (len(names),):
        shown = ", ".join(names[:8]) + (", ..." if len(names) > 8 else "")
        raise InputError(f"Each row needs {len(names)} readings ({shown}), but the shape is {table.shape}.")
    if np.isinf(table).any():
        raise InputError("A reading is infinite. Use NaN for one that is missing.")
    return table.reshape(-1, len(names)), table.shape[:-1]


def as_row(readings: Any, names: Sequence[str]) -> Floats:
    """As `as_rows`, where the readings of one time are needed."""
    rows = as_rows(readings, names)[0]
    if len(rows) != 1:
        raise InputError(f"Give one row of readings, not {len(rows)}.")
    return rows[0]


def _in_order(readings: Any, names: list[str]) -> Any:
    """Put labelled readings in the order of `names`. Unlabelled readings are returned unchanged."""
    if isinstance(readings, dict):  # which may leave out the missing ones
        by_name = {getattr(key, "name", key): value for key, value in readings.items()}
        if unknown := by_name.keys() - names:
            name = min(unknown, key=str)
            raise InputError(f"There is no reading {name!r}. {suggestion(name, names)}")
        columns = [by_name.get(name, np.nan) for name in names]
    elif hasattr(readings, "keys") and _has_all(readings.keys(), names):  # from pandas, or a Dataset
        columns = [readings[name] for name in names]
    else:
        along = [dim for dim in getattr(readings, "indexes", ()) if _has_all(readings.indexes[dim], names)]
        return readings.sel({along[0]: names}).transpose(..., along[0]) if along else readings
    return np.stack(np.broadcast_arrays(*columns), axis=-1)


def _has_all(labels: Any, names: list[str]) -> bool:
    """Return whether all the names are among the labels, and raise an error if only some are."""
    lacking = [name for name in names if name not in labels]
    if 0 < len(lacking) < len(names):
        raise InputError(
            f"The readings are labelled, and lack {lacking[0]!r}. Add it, with NaN if it is missing."
        )
    return not lacking
