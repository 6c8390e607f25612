"""What the other gauges say of each reading. Values are standardised anomalies (time, gauge), with NaN for gaps."""

import functools

import numpy as np

from fieldalarm.core.arrays import Floats, alike


def residuals(values: Floats, witnesses: Floats, correlation: Floats) -> tuple[Floats, Floats]:
    """Return each value less what the other witnesses imply, standardised, and the share they cannot explain.

    The `witnesses` are the values with NaN at any gauge that is not to be relied on.
    """
    absent = np.isnan(witnesses)
    implied, unexplained = np.where(absent, 0.0, witnesses), np.empty(values.shape)
    for rows in alike(absent):
        weights, unexplained[rows] = _kriging_weights(correlation.tobytes(), absent[rows[0]].tobytes())
        implied[rows] = implied[rows] @ weights
    return (values - implied) / np.sqrt(unexplained), unexplained


@functools.lru_cache(maxsize=64)  # the same gauges are absent step after step
def _kriging_weights(correlation: bytes, missing: bytes) -> tuple[Floats, Floats]:
    """Return the weights (witness, gauge) that best give each gauge from the others, and the variance left."""
    absent = np.frombuffer(missing, dtype=bool)
    among = np.frombuffer(correlation).reshape(len(absent), -1)
    identity, present = np.eye(len(absent)), np.flatnonzero(~absent)
    precision = identity.copy()
    precision[present[:, None], present] = np.linalg.inv(among[present[:, None], present])
    weights, unexplained = identity - precision / precision.diagonal(), 1 / precision.diagonal()
    cross = among[:, absent] * ~absent[:, None]
    weights[:, absent] = precision @ cross
    unexplained[absent] = among.diagonal()[absent] - (cross * weights[:, absent]).sum(axis=0)
    return weights, unexplained


def storm_factor(values: Floats, changes: Floats) -> Floats:
    """Return sqrt(1 + (a² + c²) / 2), where a and c are the sizes of the other gauges' median value and change."""
    anomaly, change = np.split(_median_of_others(np.abs(np.concatenate([values, changes]))), 2)
    return np.sqrt(1 + (anomaly**2 + change**2) / 2)


def largest_other(values: Floats) -> Floats:
    """Return, for each entry, the largest of the other valid entries in its row, or zero if there are none."""
    ordered = np.sort(np.column_stack([np.zeros(len(values)), np.fmax(values, 0)]), axis=1)
    return np.where(values == ordered[:, -1:], ordered[:, -2:-1], ordered[:, -1:])


def _median_of_others(values: Floats) -> Floats:
    """Return, for each entry (none negative), the median of the other valid ones in its row, or else zero."""
    ordered = np.zeros((len(values), values.shape[1] + 1))
    ordered[:, :-1] = np.fmax(np.sort(values, axis=1), 0)
    valid = np.isfinite(values)
    rows = np.arange(len(values))[:, None]
    others = valid.sum(axis=1, keepdims=True) - valid
    middles = np.array([np.maximum(others - 1, 0) // 2, others // 2])
    lower, upper = ordered[rows, middles + (values <= ordered[rows, middles])]
    return (lower + upper) / 2
