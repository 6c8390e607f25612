"""Running means, to which a catastrophe's levels may apply in place of the values themselves."""

from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from fieldalarm.core.arrays import Floats
from fieldalarm.core.errors import InputError
from fieldalarm.core.times import positive_duration, whole_steps

#: The value of ``mean_of`` that stands for the calendar day.
DAY = "day"

_NEEDED = 0.75  # the share of its readings that a mean needs, as air-quality rules have it


def checked_mean(mean_of: Any) -> float | str | None:
    """Return a catastrophe's ``mean_of`` as None, a length of time or `DAY`."""
    if isinstance(mean_of, str) and mean_of.strip().lower() in (DAY, "calendar day"):
        return DAY
    return None if mean_of is None else positive_duration(mean_of, "mean_of")


def steps_in_mean(mean_of: Any, step: float | None) -> int:
    """Return how many steps a mean takes in, which is one where there is no mean."""
    if mean_of is None:
        return 1
    if step is None:
        raise InputError("mean_of averages the steps of a clock, so it needs a step. Give step=.")
    if (steps := int(whole_steps(24.0 if mean_of == DAY else mean_of, step, "mean_of"))) < 1:
        raise InputError("mean_of is shorter than one step. Lengthen it, or leave it out.")
    return steps


def running_means(values: Floats, steps: int) -> Floats:
    """Return the mean of the `steps` rows that end at each row, or NaN where too few of them were read.

    >>> running_means(np.array([[1.0], [2.0], [np.nan], [6.0], [np.nan]]), 4).ravel()
    array([nan, nan, nan,  3., nan])
    """
    if steps == 1:
        return values
    padded = np.pad(values, ((steps - 1, 0), (0, 0)), constant_values=np.nan)
    read = ~np.isnan(padded)
    total, count = (
        sliding_window_view(each, steps, axis=0).sum(axis=-1) for each in (np.where(read, padded, 0), read)
    )
    return np.where(count >= _NEEDED * steps, total / np.maximum(count, 1), np.nan)


def in_means(mean_of: Any, units: str) -> str:
    """Return the words that end the description of a catastrophe with this mean."""
    if mean_of in (None, DAY):
        return "" if mean_of is None else ", as the day's mean"
    return f", as a mean over {mean_of:g}{' hours' if units else ''}"
