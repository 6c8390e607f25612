"""What is usual for a network's anomalies, which is all that quality control learns from a record."""

import functools
import warnings
from dataclasses import dataclass

import numpy as np
import pandas as pd

from fieldalarm.core.arrays import Floats
from fieldalarm.core.values import Value, set_arrays
from fieldalarm.preprocessing import neighbours

_STANDSTILLS = range(6, 168)  # in steps, the least that counts and the most that can be told from a calm


@dataclass(frozen=True, eq=False)
class Climatology(Value):
    """The usual spreads and correlation of a network's anomalies, and the neighbour test's `limit`.

    With no tide, a feed is taken to be frozen once none of its gauges has moved for `standstill` steps.
    """

    spreads: Floats
    correlation: Floats
    residual_spreads: Floats
    change_spreads: Floats
    limit: float
    tidal: bool = True
    standstill: int | None = None

    def __post_init__(self) -> None:
        set_arrays(self, "spreads", "correlation", "residual_spreads", "change_spreads")

    @functools.cached_property
    def precision(self) -> Floats:
        """The inverse of the correlation."""
        return np.linalg.inv(self.correlation)


def fit_climatology(anomalies: Floats, readings: Floats, limit: float, tidal: bool) -> Climatology:
    """Learn what is usual from readings (time, site) and their anomalies, which may themselves hold faults."""
    spreads = _spreads(anomalies)
    values = anomalies / spreads
    pairwise = pd.DataFrame(np.where(np.abs(values) < 4, values, np.nan)).corr(min_periods=100).to_numpy()
    # Correlations from different stretches of record need not fit together, and very similar gauges need some slack.
    eigenvalues, eigenvectors = np.linalg.eigh(np.where(np.eye(len(spreads)), 1, np.nan_to_num(pairwise)))
    correlation = (eigenvectors * (0.97 * np.maximum(eigenvalues, 0) + 0.03)) @ eigenvectors.T
    residuals = np.maximum(_spreads(neighbours.residuals(values, values, np.linalg.inv(correlation))[0]), 0.5)
    changes = _spreads(np.diff(values, axis=0))
    standstill = None if tidal else _unusual_standstill(readings)
    return Climatology(spreads, correlation, residuals, changes, limit, tidal, standstill)


def _unusual_standstill(readings: Floats) -> int | None:
    """Return twice the 99.9th percentile of the network's pauses, in which every gauge repeats itself."""
    moved = np.fmax.reduce(np.abs(np.diff(readings, axis=0, prepend=np.nan)), axis=1) != 0
    pauses = np.diff(np.flatnonzero(moved), append=len(moved)) - 1
    steps = max(_STANDSTILLS.start, 2 * int(np.quantile(pauses, 0.999)))
    return steps if steps in _STANDSTILLS else None


def _spreads(values: Floats) -> Floats:
    """Return each column's standard deviation, from a quantile that a fifth of faults does not move."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # a column with no two readings in a row
        spreads = np.nanquantile(np.abs(values), 0.8, axis=0) / 1.2816
        spreads = np.where(spreads > 0, spreads, np.nanstd(values, axis=0))
    return np.where(spreads > 0, spreads, 1.0)
