"""Gaussian integrals that are sums of pieces, and how finely each is evaluated."""

from collections.abc import Sequence
from typing import Protocol

import numpy as np

from fieldalarm.core.arrays import Floats, Integers
from fieldalarm.gaussian import normal
from fieldalarm.gaussian.laws import Law
from fieldalarm.gaussian.points import REPLICATES

#: Quasi-random points for each piece of a score that has no closed form, and for a first look at it.
FINE, ROUGH = 256, 16

#: How near (in logarithms) a rough value must be to a threshold for the fine one to be needed.
DOUBT = 0.4

_NEGLIGIBLE = np.log(1e-4)
_CACHED = 2**15  # rows times points that fit the processor's cache


class Piece(Protocol):
    """One term of an integral over Gaussian variables."""

    #: Whether it has a closed form, so that the points do not matter.
    exact: bool

    def log_value(self, law: Law, points: int, stream: int) -> Floats:
        """The logarithm of the term under each law, from that many points of that stream."""

    def log_bound(self, law: Law) -> Floats:
        """A cheap upper bound on `log_value`."""

    def sample(self, law: Law, points: int, stream: int) -> tuple[Floats, Floats]:
        """Draws of the variables under one law, and log weights whose exponentials sum to the term."""


class Integral:
    """A sum of pieces, evaluated in logarithms for many laws at once."""

    #: The points for a first look, which must be enough to come within `DOUBT` of the value.
    rough = ROUGH

    def __init__(self, pieces: Sequence[Piece], rough: int = ROUGH) -> None:
        self.pieces, self.rough = pieces, rough
        self.exact = all(piece.exact for piece in pieces)

    def log_value(self, law: Law, points: int = FINE, stream: int = 0) -> Floats:
        """The logarithm of the integral under each law."""
        if len(self.pieces) == 1:
            return _log_values(self.pieces[0], law, points, stream)
        if self.exact or len(self.pieces) < 3:
            terms = [_log_values(piece, law, points, stream) for piece in self.pieces]
            return normal.log_sum(np.array(terms), axis=0)
        # Readings that point to one target leave most faces next to nothing. Do the likeliest pieces first,
        # and then only those whose bound could still matter beside them.
        law = law.row_by_row()
        bounds = np.array([piece.log_bound(law) for piece in self.pieces])
        total = np.full(len(law.mean), -np.inf)
        wanted = bounds >= bounds.max(axis=0) - 2
        for _ in range(2):
            for piece, rows in zip(self.pieces, wanted, strict=True):
                total[rows] = np.logaddexp(total[rows], _log_values(piece, law.rows(rows), points, stream))
            wanted = ~wanted & (bounds > total + _NEGLIGIBLE)
        return total

    def log_value_by_replicate(self, law: Law, replicate: Integers) -> Floats:
        """Return a rough `log_value`, in which the rows of each replicate use points of their own."""
        result = np.empty(len(replicate))
        for stream in range(REPLICATES):
            rows = replicate == stream
            result[rows] = self.log_value(law.rows(rows), self.rough, stream)
        return result

    def log_value_near(self, law: Law, level: float) -> Floats:
        """As `log_value`, but only as precise as it takes to tell on which side of `level` each lies."""
        result = normal.log_sum(np.array([piece.log_bound(law) for piece in self.pieces]), axis=0)
        doubtful = np.flatnonzero(result >= level - 0.05)
        result[doubtful] = self.log_value(law.rows(doubtful), self.rough)
        if not self.exact:
            doubtful = doubtful[np.abs(result[doubtful] - level) < DOUBT]
            result[doubtful] = self.log_value(law.rows(doubtful))
        return result


def _log_values(piece: Piece, law: Law, points: int, stream: int) -> Floats:
    size = _CACHED // (4 if piece.exact else points)
    if 0 < len(law.mean) <= size:
        return piece.log_value(law, points, stream)
    parts = [piece.log_value(part, points, stream) for part in law.blocks(size)]
    return np.concatenate([np.empty(0), *parts])
