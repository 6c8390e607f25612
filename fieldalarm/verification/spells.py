"""A long row of flags, kept as the stretches in which it is true."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from fieldalarm.core.arrays import Flags, Floats, Integers


class Spells(NamedTuple):
    """Stretches from `starts` until before `stops`, in order, each with the highest value that it saw."""

    starts: Integers
    stops: Integers
    peaks: Floats

    @classmethod
    def of(cls, flags: Flags, first: int, values: Floats | None = None) -> "Spells":
        """Find the spells in flags whose rows are counted from `first`."""
        starts, stops = np.flatnonzero(np.diff(flags, prepend=False, append=False)).reshape(-1, 2).T
        heights = np.zeros(len(flags)) if values is None else np.where(flags, values, -np.inf)
        peaks = np.maximum.reduceat(heights, starts)
        return cls(starts + first, stops + first, peaks)

    @classmethod
    def joined(cls, parts: Sequence["Spells"]) -> "Spells":
        """Join the spells of successive chunks. One that runs over an edge becomes one again."""
        starts, stops, peaks = map(np.concatenate, zip(*parts, strict=True))
        new = np.flatnonzero(starts != np.append(-1, stops)[:-1])
        return cls(starts[new], np.maximum.reduceat(stops, new), np.maximum.reduceat(peaks, new))

    def rows(self) -> Integers:
        """Return every row that is in a spell."""
        lengths = self.stops - self.starts
        return np.repeat(self.stops - np.cumsum(lengths), lengths) + np.arange(lengths.sum())

    def rows_between(self, edges: Integers) -> Floats:
        """Return how many rows are in a spell, between each edge and the next."""
        begun = np.searchsorted(self.starts, edges)
        before = np.append(0, np.cumsum(self.stops - self.starts))[begun]
        return np.diff(before - np.maximum(np.append(-np.inf, self.stops)[begun] - edges, 0))

    def first_from(self, rows: ArrayLike) -> Floats:
        """Return the first row in a spell at or after each of these, or infinity."""
        rows = np.ceil(rows)
        return np.maximum(np.append(self.starts, np.inf)[np.searchsorted(self.stops, rows, "right")], rows)
