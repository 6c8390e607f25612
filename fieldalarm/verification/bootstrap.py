"""Intervals for counts on a record, in which storms come in clusters.

The record is cut into blocks, which are resampled. With few events that can give an interval of no width,
so it is never left narrower than that for independent events.
"""

import functools
import math

import numpy as np
from scipy import special

from fieldalarm.core.arrays import Flags, Floats, Integers
from fieldalarm.core.estimate import Z95, Estimate

_MOST_BLOCKS, _FEWEST_BLOCKS, _RESAMPLES = 64, 8, 1000
_MEMORIES = 20  # in a block


def ratio(above: Floats, below: Floats) -> Estimate:
    """The ratio of two sums, given block by block."""
    if not below.any():
        return Estimate(math.nan, math.nan)
    drawn_above, drawn_below = (_resamples(len(below)) @ sums for sums in (above, below))
    ratios = drawn_above[drawn_below > 0] / drawn_below[drawn_below > 0]
    return Estimate(above.sum() / below.sum(), ratios.std(), tuple(np.quantile(ratios, [0.025, 0.975])))


def share(hits: Floats, trials: Floats) -> Estimate:
    """As `ratio`, for hits among trials. The interval holds Wilson's."""
    estimate, count = ratio(hits, trials), trials.sum()
    if not count:
        return estimate
    centre = hits.sum() + Z95**2 / 2
    half = Z95 * math.sqrt(hits.sum() * (1 - estimate) + Z95**2 / 4)
    return _at_least(estimate, *np.clip(np.array([centre - half, centre + half]) / (count + Z95**2), 0, 1))


def rate(events: Floats, time: Floats) -> Estimate:
    """As `ratio`, for events in time. The interval holds the exact one for a Poisson count."""
    estimate, count = ratio(events, time), events.sum()
    if not time.any():
        return estimate
    low = special.gammaincinv(count, 0.025) if count else 0.0
    return _at_least(estimate, low / time.sum(), special.gammaincinv(count + 1, 0.975) / time.sum())


@functools.lru_cache(maxsize=4)
def _resamples(count: int) -> Floats:
    return np.random.default_rng(0).multinomial(count, np.full(count, 1 / count), _RESAMPLES).astype(float)


def _at_least(estimate: Estimate, low: float, high: float) -> Estimate:
    hull = min(low, estimate.interval[0]), max(high, estimate.interval[1])
    return Estimate(estimate, max(estimate.error, (high - low) / (2 * Z95)), hull)


class Blocks:
    """The rows of a period, in blocks that outlast a `memory` of so many rows, where it is long enough for that."""

    def __init__(self, period: range, memory: float) -> None:
        wanted = len(period) / (_MEMORIES * max(memory, 1))
        count = min(int(np.clip(wanted, _FEWEST_BLOCKS, _MOST_BLOCKS)), len(period))
        self.edges = period.start + np.arange(count + 1) * len(period) // count

    def sums(self, rows: Integers, weights: Floats | Flags | None = None) -> Floats:
        """How many of these rows lie in each block, or their total weight."""
        block = np.searchsorted(self.edges, rows, "right")
        return np.bincount(block, weights, minlength=len(self.edges) + 1)[1:-1].astype(float)

    def share(self, rows: Integers, hits: Flags) -> Estimate:
        """The share of these rows that are hits."""
        return share(self.sums(rows, hits), self.sums(rows))

    def rate(self, rows: Integers, among: Integers, spacing: float) -> Estimate:
        """How many of these rows there are in a unit of the time that the rows `among` stand for."""
        return rate(self.sums(rows), self.sums(among) * spacing)
