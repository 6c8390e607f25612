"""Names for the arrays that pass between modules, and how long ones are cut up."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating]
Integers = NDArray[np.intp]
Flags = NDArray[np.bool_]
Times = NDArray[np.datetime64]


def batches(count: int, size: int) -> list[slice]:
    """Slices that cut `count` items into runs of at most `size`, which is taken to be at least one.

    >>> batches(5, 3)
    [slice(0, 3, None), slice(3, 5, None)]
    """
    size = max(size, 1)
    return [slice(start, min(start + size, count)) for start in range(0, count, size)]
