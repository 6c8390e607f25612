"""The axes of a simulation."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike

from fieldalarm.core.arrays import Floats
from fieldalarm.core.errors import InputError
from fieldalarm.core.times import as_times, hours_of

#: The coordinates that a user gives for an axis, or None if it is not used.
Axis = ArrayLike | None

_LONGEST = 10**8


def as_axis(values: ArrayLike, name: str) -> tuple[np.ndarray, Floats]:
    """An axis as its labels and as numbers. Dates become hours."""
    if isinstance(values, range) and len(values) > _LONGEST:
        raise InputError(f"{name} has {len(values):,} points. Keep to {_LONGEST:,} or fewer.")
    try:
        labels = np.atleast_1d(np.asarray(values))
    except (TypeError, ValueError):
        labels = np.empty(0)
    if labels.dtype.kind in "OU" and name == "time":
        labels = as_times(labels, name)
    if labels.dtype.kind == "M" and name == "time":
        numbers = hours_of(labels)
    else:
        numbers = labels.astype(float, copy=False) if labels.dtype.kind in "fiu" else np.array([np.nan])
    if numbers.ndim != 1 or not numbers.size or not np.isfinite(numbers).all():
        raise InputError(f"{name} must be a row of finite numbers, such as np.arange(0, 10, 0.25).")
    rises = numbers[1:] > numbers[:-1]
    if not rises.all() and (name == "time" or not (numbers[1:] < numbers[:-1]).all()):
        raise InputError(f"{name} must be sorted and hold each value once.")
    return labels, numbers


def spacing(axis: Floats) -> float | None:
    """The step of an evenly spaced axis, or None. A single point has an arbitrary step of 1."""
    if len(axis) == 1:
        return 1.0
    step = float(axis[-1] - axis[0]) / (len(axis) - 1)
    drift = np.arange(len(axis)) * step
    drift -= axis
    return step if np.ptp(drift) <= 1e-6 * abs(step) + 4 * np.spacing(np.abs(axis[[0, -1]]).max()) else None


def runs(axis: Floats, span: float, count: int) -> Iterator[slice]:
    """Cut a sorted axis into runs that are no wider than `span` and no longer than `count`."""
    rising, start = axis if axis[0] <= axis[-1] else -axis, 0
    while start < len(axis):
        stop = start + int(np.searchsorted(rising[start : start + count], rising[start] + span, side="right"))
        yield slice(start, stop)
        start = stop
