"""Intervals for counts on a record, in which storms come in clusters.

The record is cut into blocks, and resampling them gives a count's variance. Clustered events vary as much as a
smaller number of independent ones would. The interval is the textbook one for that effective number, so it
widens with the clustering and reaches zero only if there were no events.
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
    """Estimate the ratio of two sums that are given block by block, with the bootstrap's percentile interval."""
    if not below.any():
        return Estimate(math.nan, math.nan)
    drawn_above, drawn_below = (_resamples(len(below)) @ sums for sums in (above, below))
    ratios = drawn_above[drawn_below > 0] / drawn_below[drawn_below > 0]
    return Estimate(above.sum() / below.sum(), ratios.std(), tuple(np.quantile(ratios, [0.025, 0.975])))


def share(hits: Floats, trials: Floats) -> Estimate:
    """Estimate the share of hits among trials, with Wilson's interval for the effective number of trials.

    >>> np.round(share(np.array([3.0, 0, 0, 0, 0, 0, 0, 0]), np.array([3.0, 1, 1, 1, 1, 0, 0, 0])).interval, 2)
    array([0.07, 0.87])
    """
    estimate = ratio(hits, trials)
    if not trials.any():
        return estimate
    variance = estimate * (1 - estimate)
    # With hardly any misses, or hits, the blocks cannot show that a storm's trials share one fate. Assume so.
    mixed = min(np.count_nonzero(hits), np.count_nonzero(trials - hits))
    unseen = trials.var() / trials.mean() / (1 + mixed / 2)
    count = trials.sum() / max(_design_effect(estimate, variance / trials.sum(), len(trials)), unseen)
    centre, half = count * estimate + Z95**2 / 2, Z95 * math.sqrt(count * variance + Z95**2 / 4)
    low, high = (centre - half) / (count + Z95**2), (centre + half) / (count + Z95**2)
    return _with_interval(estimate, low if estimate > 0 else 0.0, high if estimate < 1 else 1.0)


def rate(events: Floats, time: Floats) -> Estimate:
    """Estimate the rate of events in time, with the exact Poisson interval for the effective number of events."""
    estimate = ratio(events, time)
    if not time.any():
        return estimate
    effect = _design_effect(estimate, estimate / time.sum(), len(time))
    count, span = events.sum() / effect, time.sum() / effect
    low = special.gammaincinv(count, 0.025) if count else 0.0
    return _with_interval(estimate, low / span, special.gammaincinv(count + 1, 0.975) / span)


@functools.lru_cache(maxsize=4)
def _resamples(count: int) -> Floats:
    return np.random.default_rng(0).multinomial(count, np.full(count, 1 / count), _RESAMPLES).astype(float)


def _design_effect(estimate: Estimate, independent: float, blocks: int) -> float:
    """Return how many times the variance exceeds that of `independent` events, which is at least one.

    Student's quantile allows for a variance that is known only from a few blocks.
    """
    if independent <= 0 or blocks < 2:
        return 1.0
    error = estimate.error * special.stdtrit(blocks - 1, 0.975) / Z95
    return max(1.0, error**2 / independent)


def _with_interval(value: float, low: float, high: float) -> Estimate:
    return Estimate(value, (high - low) / (2 * Z95), (low, high))


class Blocks:
    """A period's rows, cut into 8 to 64 blocks. If the period allows, a block is 20 times a `memory` in rows."""

    def __init__(self, period: range, memory: float) -> None:
        wanted = len(period) / (_MEMORIES * max(memory, 1))
        count = min(int(np.clip(wanted, _FEWEST_BLOCKS, _MOST_BLOCKS)), len(period))
        self.edges = period.start + np.arange(count + 1) * len(period) // count

    def sums(self, rows: Integers, weights: Floats | Flags | None = None) -> Floats:
        """Count these rows in each block, or add up their weights."""
        block = np.searchsorted(self.edges, rows, "right")
        return np.bincount(block, weights, minlength=len(self.edges) + 1)[1:-1].astype(float)

    def share(self, rows: Integers, hits: Flags) -> Estimate:
        """Estimate the share of these rows that are hits."""
        return share(self.sums(rows, hits), self.sums(rows))

    def rate(self, rows: Integers, among: Integers, spacing: float) -> Estimate:
        """Estimate the rate of these rows in the time observed, which is the rows `among` times their `spacing`."""
        return rate(self.sums(rows), self.sums(among) * spacing)
