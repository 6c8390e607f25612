"""A mean, a trend and waves of known frequency, fitted to a record with storms, faults and gaps.

Each amplitude has a prior, and is weighed against the record's own spectrum at its frequency. So a wave that
a short or gappy record cannot tell from its neighbour, or from the weather, stays near zero.
"""

import numpy as np
from numpy.typing import NDArray

from fieldalarm.core.arrays import Flags, Floats
from fieldalarm.core.times import HOURS_A_YEAR

_SLOW = 1 / 48  # cycles an hour
#: The noise floor, as a share of the record's spread. Without it, a tide table's waves would leak into each other.
_LEAST_NOISE = 0.04


def _spread(values: Floats) -> float:
    """Return a standard deviation that outliers do not move."""
    return float(np.quantile(np.abs(values - np.median(values)), 0.6827)) or float(values.std()) or 1.0


def fit_waves(
    hours: Floats, values: Floats, phasors: NDArray, frequencies: Floats, expected: Floats, trend: float
) -> tuple[float, float, Floats]:
    """Return the level at the epoch, the trend a year, and each wave's cosine and sine amplitudes.

    Parameters
    ----------
    hours, values
        A regular time grid and its readings, with NaN for gaps.
    phasors
        Each wave (column) at each valid reading (row), as a complex number.
    frequencies
        Their cycles an hour.
    expected
        Their prior amplitudes, as shares of the record's spread. Waves slower than two
        days go with the weather and not with the tide's range, so theirs are shares of the residual's.
    trend
        The same for the trend, as a share of the residual's spread.
    """
    # Iteratively reweighted least squares: each pass solves (XᵀWX + diag(noise / prior)) b = XᵀWy.
    valid = np.isfinite(values)
    years = hours[valid] / HOURS_A_YEAR
    middle = float(np.median(values[valid]))
    levels, weights = values[valid] - middle, np.ones(len(years))
    design = np.empty((len(years), 2 + 2 * len(frequencies)), dtype=np.float32)
    design[:, 0] = 1
    design[:, 1] = years - years.mean()
    design[:, 2:].view(np.complex64)[:] = phasors
    cycles_a_step = np.concatenate([[0, 0], np.repeat(frequencies, 2)]) * (hours[1] - hours[0])
    shares = np.concatenate([[np.inf, max(trend, 1e-9)], np.repeat(expected, 2)])

    gram = (design.T @ design).astype(float)
    residual, found = 0.1 * levels, np.zeros(len(shares))
    slow = np.concatenate([[False, True], np.repeat(frequencies < _SLOW, 2)])
    for iteration in range(6):
        prior = np.maximum(found, (shares * np.where(slow, _spread(residual), _spread(levels))) ** 2)
        if iteration < 2:  # slow waves could follow weeks of faults, so they wait until those lose weight
            prior[slow] *= 1e-12
        noise = _noise(weights * residual, valid, cycles_a_step) if iteration else _spread(residual) ** 2
        # Only the few rows that have lost weight need to be taken out of the sums.
        downweighted = design[weights < 1] * np.sqrt(1 - weights[weights < 1, None]).astype(np.float32)
        noise = np.maximum(noise, (_LEAST_NOISE * _spread(levels)) ** 2)
        matrix = gram - downweighted.T @ downweighted + np.diag(noise / prior)
        coefficients = np.linalg.solve(matrix, (weights * levels).astype(np.float32) @ design)
        residual = levels - design @ coefficients.astype(np.float32)
        weights = 1 / np.maximum(np.abs(residual) / (3 * _spread(residual)), 1) ** 2
        # A wave that turns out to be large is no longer shrunk by its prior.
        amplitudes = coefficients[2:].reshape(-1, 2)
        found[2:] = np.repeat(np.square(amplitudes).mean(axis=1), 2)
    level, slope = coefficients[:2]
    return float(middle + level - slope * years.mean()), float(slope), amplitudes


def _noise(residual: Floats, valid: Flags, frequencies: Floats) -> Floats:
    """Return the residual's spectrum around each frequency (cycles a step), as the variance of white noise like it."""
    series = np.zeros(len(valid))
    series[valid] = residual - residual.mean()
    total = np.cumsum(np.abs(np.fft.rfft(series)) ** 2 / valid.sum())
    bins = np.abs(frequencies - np.rint(frequencies)) * len(series)
    low, high = (np.clip(bins + side * (0.1 * bins + 12), 0, len(total) - 1).astype(int) for side in (-1, 1))
    return (total[high] - total[low]) / (high - low)
