"""The parts of a fitting record that are held back in turn: fortnights, dealt out like cards."""

import numpy as np

from fieldalarm.core.arrays import Integers, Times
from fieldalarm.core.times import hours_of

FOLDS = 4

_FORTNIGHT = 14 * 24.0


def block_for(lead: float, hours: float) -> float:
    """Return the length of a block of time, for forecasts of this lead on a record of so many hours."""
    return min(max(_FORTNIGHT, 20 * lead), hours / (3 * FOLDS))


def fold_of(time: Times, block: float) -> Integers:
    """Return the fold that each time is in."""
    return (hours_of(time) // block % FOLDS).astype(np.intp)
