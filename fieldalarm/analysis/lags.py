"""Which gauges lead which: the lag at which the correlation between two series peaks."""

from typing import NamedTuple

import numpy as np

from fieldalarm.core.arrays import Floats, Integers

_PARTS = 4  # of the record, whose own lags show how steady each is
_FEWEST_PAIRS = 100
_RELATED = 0.5  # the least correlation at which a lag means something


class Lags(NamedTuple):
    """By earlier and later series, the `steps` at which their `correlation` peaks, and their range over the record.

    The correlation is NaN where two series are hardly related, or were hardly read together.
    """

    steps: Integers
    correlation: Floats
    least: Floats
    most: Floats

    def arrivals(self) -> Floats:
        """Return how many steps after the first each series sees a pattern, by least squares on all the lags."""
        weights = np.nan_to_num(self.correlation) ** 2
        np.fill_diagonal(weights, 0)
        laplacian = np.diag(weights.sum(axis=0)) - weights
        times = np.linalg.lstsq(laplacian, (weights * self.steps).sum(axis=0))[0]
        linked = weights.any(axis=0)
        return np.where(linked, times - times[linked].min(initial=np.inf), np.nan)


def peak_lags(anomalies: Floats, longest: int) -> Lags:
    """Find the lags of up to so many steps between series (time, site), which have NaN for their gaps."""
    parts = np.array_split(anomalies - np.nanmean(anomalies, axis=0), _PARTS)
    sums = np.array([_lagged_sums(part, longest) for part in parts])
    whole, each = _correlations(sums.sum(axis=0)), np.array([_correlations(part) for part in sums])
    peak = whole.max(axis=0)
    by_part = np.where(each.max(axis=1) > 0, each.argmax(axis=1) - longest, np.nan)
    return Lags(
        whole.argmax(axis=0) - longest,
        np.where(peak >= _RELATED, peak, np.nan),
        np.fmin.reduce(by_part),
        np.fmax.reduce(by_part),
    )


def _lagged_sums(values: Floats, longest: int) -> Floats:
    """Return the count, the products and the two powers of the pairs that were read, by lag, earlier and later."""
    seen, values = np.isfinite(values).astype(np.float32), np.nan_to_num(values).astype(np.float32)
    squares, sums = values**2, np.zeros((4, 2 * longest + 1, *[values.shape[1]] * 2))
    for lag in range(min(longest + 1, len(values))):
        early, late = slice(len(values) - lag), slice(lag, None)
        for index, (a, b) in enumerate([(seen, seen), (values, values), (squares, seen), (seen, squares)]):
            sums[index, longest + lag] = a[early].T @ b[late]
        sums[:, longest - lag] = sums[[0, 1, 3, 2], longest + lag].swapaxes(1, 2)
    return sums


def _correlations(sums: Floats) -> Floats:
    count, product, first, second = sums
    enough = (count >= _FEWEST_PAIRS) & (first * second > 0)
    return np.where(enough, product / np.sqrt(np.where(enough, first * second, 1)), -1)
