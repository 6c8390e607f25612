"""The arrays that pass between modules: their names, their check, and their rows in groups."""

import numpy as np
from numpy.typing import NDArray

from fieldalarm.checks import on_one_line
from fieldalarm.errors import InputError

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
    """Slices that cut `count` items into runs of at most `size`, which is taken to be at least one.

    >>> batches(5, 3)
    [slice(0, 3, None), slice(3, 5, None)]
    """
    size = max(size, 1)
    return [slice(start, min(start + size, count)) for start in range(0, count, size)]


def alike(flags: Flags) -> list[Integers]:
    """The indices of equal rows, group by group."""
    if len(flags) == 1:
        return [np.zeros(1, dtype=np.intp)]
    packed = np.ascontiguousarray(np.packbits(flags, axis=1))
    _, group, counts = np.unique(packed.view(f"V{packed.shape[1]}"), return_inverse=True, return_counts=True)
    return np.split(np.argsort(group.ravel(), kind="stable"), np.cumsum(counts)[:-1])
