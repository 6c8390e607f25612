"""What the other gauges say of each reading. Values are standardised anomalies (time, gauge), with NaN for gaps."""

import numpy as np

from fieldalarm.core.arrays import Floats, batches

_BLOCK = 2**20  # numbers held at once


def residuals(values: Floats, witnesses: Floats, precision: Floats) -> tuple[Floats, Floats]:
    """Return each value less what the other witnesses imply, standardised, and the share they cannot explain.

    The `witnesses` are the values with NaN at any gauge that is not to be relied on. This is leave-one-out kriging
    by the inverse of the gauges' correlation, in which k absent gauges need only a k by k inverse.
    """
    absent = np.isnan(witnesses)
    filled, counts = np.where(absent, 0.0, witnesses), absent.sum(axis=1)
    weights = np.tile(precision.diagonal(), (len(values), 1))  # the precision of each gauge, given the others
    pull = filled @ precision
    for count in set(counts.tolist()) - {0}:
        alike = np.flatnonzero(counts == count)
        for run in batches(len(alike), _BLOCK // (count * len(precision))):
            rows = alike[run]
            gaps = np.nonzero(absent[rows])[1].reshape(len(rows), count)
            cells, cross = (rows[:, None], gaps), precision[gaps]
            covariance = np.linalg.inv(precision[gaps[:, :, None], gaps[:, None]])
            filled[cells] = -(covariance @ pull[cells][..., None])[..., 0]
            pull[rows] += (filled[cells][:, None] @ cross)[:, 0]
            weights[rows] -= np.einsum("rkg,rkg->rg", covariance @ cross, cross)
            weights[cells] = 1 / covariance.diagonal(0, 1, 2)
    return (values - filled + pull / weights) * np.sqrt(weights), 1 / weights


def implied(values: Floats, residuals: Floats, unexplained: Floats) -> Floats:
    """Return what the other witnesses imply for each value, given the results of `residuals`."""
    return values - residuals * np.sqrt(unexplained)


def storm_factor(values: Floats, changes: Floats) -> Floats:
    """Return sqrt(1 + (a² + c²) / 2), where a and c are the sizes of the other gauges' median value and change."""
    anomaly, change = np.split(median_of_others(np.abs(np.concatenate([values, changes]))), 2)
    return np.sqrt(1 + (anomaly**2 + change**2) / 2)


def storm_of(anomalies: Floats) -> Floats:
    """Return the storm factor that anomalies of these sizes give."""
    return np.sqrt(1 + anomalies**2 / 2)


def largest_other(values: Floats) -> Floats:
    """Return, for each entry, the largest of the other valid entries in its row, or zero if there are none."""
    ordered = np.sort(np.column_stack([np.zeros(len(values)), np.fmax(values, 0)]), axis=1)
    return np.where(values == ordered[:, -1:], ordered[:, -2:-1], ordered[:, -1:])


def median_of_others(values: Floats) -> Floats:
    """Return, for each entry (none negative), the median of the other valid ones in its row, or else zero."""
    ordered = np.zeros((len(values), values.shape[1] + 1))
    ordered[:, :-1] = np.fmax(np.sort(values, axis=1), 0)
    valid = np.isfinite(values)
    rows = np.arange(len(values))[:, None]
    others = valid.sum(axis=1, keepdims=True) - valid
    middles = np.array([np.maximum(others - 1, 0) // 2, others // 2])
    lower, upper = ordered[rows, middles + (values <= ordered[rows, middles])]
    return (lower + upper) / 2
