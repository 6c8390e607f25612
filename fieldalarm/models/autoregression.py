"""A vector autoregression over named series."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from fieldalarm.core.arrays import Floats, Integers
from fieldalarm.core.sites import Probe, lags
from fieldalarm.core.times import whole_steps
from fieldalarm.core.values import set_arrays
from fieldalarm.models.base import Model, columns_of, require_derivatives


@dataclass(frozen=True, eq=False, repr=False)
class Autoregression(Model):
    """The stationary autoregression that has the given first autocovariances.

    ``autocovariances[k]`` is the covariance of the series with their values k steps before.
    Their number is one more than the order. Later ones follow from the Yule-Walker equations.
    """

    names: tuple[str, ...]
    autocovariances: Floats
    step: float = 1.0

    def __post_init__(self) -> None:
        set_arrays(self, "autocovariances")

    @property
    def order(self) -> int:
        """The number of lags."""
        return len(self.autocovariances) - 1

    @functools.cached_property
    def _coefficients(self) -> Floats:
        return yule_walker(self.autocovariances)[0]

    def covariance(self, first: Sequence[Probe], second: Sequence[Probe]) -> Floats:
        require_derivatives(self, max(probe.order for probe in [*first, *second]), "a slope")
        steps = whole_steps(lags(first, second), self.step, "A lead or delay")
        table = extended(self.autocovariances, self._coefficients, int(np.abs(steps).max()))
        return at_lags(table, steps, columns_of(first, self.names), columns_of(second, self.names))

    def __repr__(self) -> str:
        return f"<autoregression of order {self.order} over {len(self.names)} series>"


def at_lags(autocovariances: Floats, steps: Integers, rows: Integers, columns: Integers) -> Floats:
    """Look up series (rows, columns) at lags of either sign."""
    ahead = autocovariances[np.abs(steps), rows[:, None], columns]
    return np.where(steps >= 0, ahead, autocovariances[np.abs(steps), columns, rows[:, None]])


def at_delays(autocovariances: Floats, first: Sequence[int], second: Sequence[int]) -> Floats:
    """The covariance of all series at the first delays with all at the second, delay by delay."""
    steps = -np.subtract.outer(first, second)
    blocks = autocovariances[np.abs(steps)]
    blocks[steps < 0] = blocks[steps < 0].mT
    return blocks.swapaxes(1, 2).reshape(len(first) * autocovariances.shape[1], -1)


def yule_walker(autocovariances: Floats) -> tuple[Floats, Floats]:
    """The coefficients of the past, latest first and side by side, and the innovations' covariance."""
    past = range(1, len(autocovariances))
    cross = at_delays(autocovariances, past, [0])
    coefficients = linalg.cho_solve(linalg.cho_factor(at_delays(autocovariances, past, past)), cross).T
    return coefficients, autocovariances[0] - coefficients @ cross


def extended(autocovariances: Floats, coefficients: Floats, last: int) -> Floats:
    """The autocovariances up to lag `last` at least."""
    known, width = autocovariances.shape[:2]
    table = np.concatenate([autocovariances, np.empty((max(last + 1 - known, 0), width, width))])
    for lag in range(known, len(table)):
        table[lag] = coefficients @ table[lag - known + 1 : lag][::-1].reshape(-1, width)
    return table
