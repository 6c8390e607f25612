"""Choosing, in a large network, the stations that tell most about each target's future.

Stations are added one at a time, each for what it explains beyond those before it (forward selection). So a far
station upwind can come before a near one that only repeats the target. A gap explains nothing, which counts against
a station that is often down.
"""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from fieldalarm.core.arrays import Floats
from fieldalarm.core.times import HOURS_A_YEAR, hours_of
from fieldalarm.preprocessing.normal_scores import fit_normal_scores

#: A network of more stations than this is large.
LARGE = 20

_NEIGHBOURS = 12
_DELAYS, _LEADS = (0, 2, 6), (1, 3, 6, 12, 24)  # in steps
_PERIODS = (HOURS_A_YEAR, HOURS_A_YEAR / 2, 24, 12, 8)
_TIDAL_PERIODS = (
    12.4206012,
    12.6583475,
    11.9672361,
    23.9344721,
    25.8193387,
    6.2103006,
    6.1033393,
    12.8717576,
)
_CLOSED = 0.15  # the last share of the record in which a station that has closed has no reading
_MOST_ROWS = 30_000
_PENALTY = 0.01


def neighbours_of(readings: xr.DataArray, targets: Sequence[str], tidal: bool) -> dict[str, tuple[str, ...]]:
    """Return for each target its own station and then the most telling others, from readings on a time grid."""
    names, values = readings["site"].values.tolist(), readings.values
    anomalies = _rough_anomalies(hours_of(readings["time"].values), values, tidal)
    rows = np.arange(max(_DELAYS), len(values) - max(_LEADS), len(values) // _MOST_ROWS | 1)[:, None]
    past = anomalies[rows - _DELAYS].mT.reshape(len(rows), -1)
    covariance = (past.T @ past).astype(float) / len(rows) + _PENALTY * np.eye(past.shape[1])
    found = {}
    for target in targets:
        own = names.index(target)
        last = np.flatnonzero(np.isfinite(values[:, own]))[
            -1
        ]  # a target that has closed keeps its contemporaries
        closed = np.isnan(values[int((1 - _CLOSED) * last) :]).all(axis=0)
        cross = past.T @ anomalies[rows + _LEADS, own] / len(rows)
        found[target] = tuple(names[each] for each in _forward_selection(covariance, cross, own, closed))
    return found


def _forward_selection(covariance: Floats, cross: Floats, first: int, barred: np.ndarray) -> list[int]:
    """Return stations in order, given the covariance of their readings and that of those with the outcomes."""
    count, chosen, barred = len(barred), [first], barred.copy()
    blocks = np.arange(len(covariance)).reshape(count, -1)
    while True:
        latest, barred[chosen[-1]] = blocks[chosen[-1]], True
        if len(chosen) > _NEIGHBOURS or barred.all():
            return chosen
        gain = np.linalg.solve(covariance[np.ix_(latest, latest)], covariance[latest]).T
        covariance, cross = covariance - gain @ covariance[latest], cross - gain @ cross[latest]
        left = blocks[~barred]
        explained = cross[left] * np.linalg.solve(covariance[left[:, :, None], left[:, None]], cross[left])
        chosen.append(int(np.flatnonzero(~barred)[explained.sum(axis=(1, 2)).argmax()]))


def _rough_anomalies(hours: Floats, values: Floats, tidal: bool) -> Floats:
    """Return what the main waves leave of each series, with unit variance and with zero for a gap."""
    phases = 2 * np.pi * hours[:, None] / np.array(_PERIODS + _TIDAL_PERIODS * tidal)
    waves = np.column_stack([np.ones(len(hours)), np.cos(phases), np.sin(phases)])
    anomalies = np.zeros(values.shape, dtype=np.float32)
    for column, series in enumerate(values.T):
        read = np.isfinite(series)
        scaled, own = (
            series[read] if tidal else fit_normal_scores(series).transform(series[read]),
            waves[read],
        )
        left = scaled - own @ np.linalg.lstsq(own.T @ own, own.T @ scaled, rcond=1e-6)[0]
        anomalies[read, column] = (left / (left.std() or 1)).clip(-6, 6)
    return anomalies
