"""Choosing the scale on which a network's skewed readings are modelled.

Normal scores stretch the low values and squeeze the high ones, which suits a plume that spreads by dilution. A
river's floods add up more nearly as they are. So a quick linear forecast is made on each scale, on folds of the
fitting record in turn, and the scale is taken whose forecasts best pick out the coming crossings of high levels.
"""

from typing import get_args

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from fieldalarm.core.arrays import Flags, Floats
from fieldalarm.preprocessing.normal_scores import Scale, fit_scale

_DELAYS = (0, 1, 2, 4, 8, 16)
_SPANS = (slice(0, 2), slice(2, 6), slice(5, 12))  # of the steps ahead
_LEVELS = (0.9, 0.96, 0.99)  # as shares of the readings
_MOST_ROWS, _MOST_SERIES, _FOLDS = 20_000, 16, 4
_LEAST_GAIN = 1.02  # the factor by which another scale must beat the usual one


def choose_scale(gauges: Floats, others: Floats, usual: Scale) -> Scale:
    """Return the best scale for the gauges' readings (time, site), with any other series taken as they are.

    There are few episodes to choose by, so the `usual` scale is kept unless another is clearly better.
    """
    gauges = gauges[:, np.argsort(np.isnan(gauges).sum(axis=0), kind="stable")[:_MOST_SERIES]]
    skills = {scale: _skill(gauges, others, scale) for scale in get_args(Scale)}
    skills[usual] *= _LEAST_GAIN
    return max(reversed(skills), key=lambda scale: skills[scale])


def _skill(gauges: Floats, others: Floats, scale: Scale) -> float:
    """Return the mean average precision, over the gauges, spans and levels, of forecasts made out of sample."""
    scaled = np.column_stack([fit_scale(series, scale).transform(series) for series in gauges.T])
    series = _held(np.column_stack([scaled, (others - np.nanmean(others, 0)) / np.nanstd(others, 0)]))
    ahead = max(span.stop for span in _SPANS)
    rows = np.arange(max(_DELAYS), len(series) - ahead, len(series) // _MOST_ROWS | 1)
    past = np.column_stack([series[rows[:, None] - _DELAYS].reshape(len(rows), -1), np.ones(len(rows))])
    coming = sliding_window_view(series[1:, : gauges.shape[1]], ahead, axis=0)[rows]
    forecasts, gram = np.empty(coming.shape), past.T @ past + 1e-3 * len(rows) * np.eye(past.shape[1])
    outcomes = coming.reshape(len(rows), -1)
    cross = past.T @ outcomes
    for fold in np.array_split(np.arange(len(rows)), _FOLDS):
        weights = np.linalg.solve(gram - past[fold].T @ past[fold], cross - past[fold].T @ outcomes[fold])
        forecasts[fold] = (past[fold] @ weights).reshape(len(fold), *coming.shape[1:])
    precisions = []
    for column, readings in enumerate(gauges.T):
        later = sliding_window_view(readings[1:], ahead)[rows]
        for level in np.nanquantile(readings, _LEVELS):
            below = readings[rows] < level
            for span in _SPANS:
                happened = (later[below, span] >= level).any(axis=1)
                precisions.append(_average_precision(forecasts[below, column, span].max(axis=1), happened))
    return float(np.mean(precisions))


def _held(values: Floats) -> Floats:
    """Fill each gap with the reading before it, which fades to the mean of zero."""
    rows = np.arange(len(values))[:, None]
    last = np.maximum.accumulate(np.where(np.isnan(values), 0, rows), axis=0)
    return np.nan_to_num(np.take_along_axis(values, last, axis=0)) * 0.95 ** (rows - last)


def _average_precision(scores: Floats, happened: Flags) -> float:
    """Return the mean, over the events, of the share of events among the scores that are at least as high."""
    places = 1 + np.flatnonzero(happened[np.argsort(-scores, kind="stable")])
    return float(np.mean(np.arange(1, len(places) + 1) / places)) if places.size else 0.0
