"""Fitting a vector autoregression to anomalies with gaps.

Covariances estimated pair by pair across gaps need not be positive definite. So the gaps are filled by a
draw from the model given all the readings, and the model is fitted again (stochastic EM). A draw, unlike
a mean, does not make a gauge with long gaps look more predictable than it is. The draws are seeded.
"""

import itertools
from collections.abc import Sequence

import numpy as np
from scipy import linalg

from fieldalarm.core.arrays import Flags, Floats
from fieldalarm.models.autoregression import Autoregression, at_delays, extended, yule_walker

_ORDERS = (1, 2, 3, 4, 6, 9, 13, 19, 26, 38, 50)
_PENALTIES = (1e-5, 1e-4, 1e-3, 1e-2, 1e-1)  # as a share of each series' variance
_HORIZONS = (1, 3, 6, 12)
_MOST_REGRESSORS = 1000
_WORTH = 0.002  # the fall in forecast variance for which a higher order is taken


def fit_autoregression(anomalies: Floats, names: Sequence[str], step: float) -> Autoregression:
    """Fit anomalies (time, series), with the order and penalty that best forecast parts held back."""
    missing = np.isnan(anomalies)
    scale = np.sqrt(np.nanmean(anomalies**2, axis=0))
    filled = np.where(missing, 0.0, anomalies / scale)
    generator = np.random.default_rng(0)
    most = min(_MOST_REGRESSORS, (~missing).any(axis=1).sum() / 12) / len(names)
    orders = [order for order in _ORDERS if order <= most] or [1]

    if missing.any():
        for column, gaps in zip(filled.T, missing.T, strict=True):
            column[gaps] = np.interp(np.flatnonzero(gaps), np.flatnonzero(~gaps), column[~gaps])
            column[np.convolve(~gaps, np.ones(7), "same") == 0] = 0
        for order in (2, 2, 4, 4, 13, 13, 26):
            _redraw(
                filled, missing, _penalised(_autocovariances(filled, min(order, orders[-1])), 1e-4), generator
            )
    order, penalty = _validated(filled, orders)
    autocovariances = _penalised(_autocovariances(filled, order), penalty) * np.outer(scale, scale)
    return Autoregression(tuple(names), autocovariances, step)


def _autocovariances(values: Floats, last: int) -> Floats:
    """Sample autocovariances, which are positive definite. Tapered ends keep a smooth series smooth."""
    edge = np.minimum(np.arange(len(values)), np.arange(len(values))[::-1]) + 0.5
    taper = np.sin(np.pi / 2 * np.minimum(edge / min(4 * last + 8, len(values) / 8), 1))
    tapered = values * taper[:, None]
    sums = [tapered[lag:].T @ tapered[: max(len(values) - lag, 0)] for lag in range(last + 1)]
    return np.array(sums) / (taper @ taper)


def _penalised(autocovariances: Floats, penalty: float) -> Floats:
    """A ridge, which is the same as a little white noise and so keeps the model stationary."""
    result = autocovariances.copy()
    result[0] += penalty * np.eye(len(result[0]))
    return result


def _validated(values: Floats, orders: Sequence[int]) -> tuple[int, float]:
    """The order and penalty whose forecasts err least on each quarter when fitted to the other three."""
    reach = orders[-1] + _HORIZONS[-1]
    quarters = np.array([_autocovariances(part, reach) for part in np.array_split(values, 4)])
    ahead = [-horizon for horizon in _HORIZONS]

    def loss(order: int, penalty: float) -> float:
        past, errors = range(order), 0.0
        for held in quarters:
            fitted = _penalised((quarters.sum(axis=0) - held)[: order + 1] / 3, penalty)
            table = extended(fitted, yule_walker(fitted)[0], reach)
            weights = linalg.solve(
                at_delays(table, past, past), at_delays(table, past, ahead), assume_a="pos"
            )
            missed = at_delays(held, past, past) @ weights - 2 * at_delays(held, past, ahead)
            errors = errors + np.tile(np.diag(held[0]), len(ahead)) + (weights * missed).sum(axis=0)
        return float(np.mean(np.log(errors)))

    best, penalties, stale = (np.inf, 1, _PENALTIES[0]), _PENALTIES, 0
    for order in orders:
        value, penalty = min((loss(order, penalty), penalty) for penalty in penalties)
        at = _PENALTIES.index(penalty)
        penalties = _PENALTIES[max(at - 1, 0) : at + 2]  # type: ignore[assignment]
        best, stale = ((value, order, penalty), 0) if value < best[0] - _WORTH else (best, stale + 1)
        if stale > 2:
            break
    return best[1:]


def _redraw(values: Floats, missing: Flags, autocovariances: Floats, generator: np.random.Generator) -> None:
    """Replace the missing values by a draw given all the others, a stretch of time at once.

    An autoregression's precision matrix is banded, and so is its part for the missing values.
    """
    order, width = len(autocovariances) - 1, values.shape[1]
    coefficients, innovation = yule_walker(autocovariances)
    whitening = np.linalg.solve(np.linalg.cholesky(innovation), np.hstack([np.eye(width), -coefficients]))
    taps = whitening.reshape(width, order + 1, width).swapaxes(0, 1)
    # bands[k] links the values at one time with those k steps before.
    bands = np.array([np.einsum("jab,jac->bc", taps[: order + 1 - k], taps[k:]) for k in range(order + 1)])
    lookup = np.concatenate([bands, np.zeros((1, width, width))])
    padded = np.pad(values, ((order, order), (0, 0)))

    stretch = max(4 * order, 2**12 // width)
    edges = [0, *range(int(generator.integers(1, stretch)), len(values), stretch), len(values)]
    for start, stop in itertools.pairwise(edges):
        times, series = np.nonzero(missing[start:stop])
        if not times.size:
            continue
        around = padded[start : stop + 2 * order]
        pull = around[order:-order] @ bands[0]
        for k in range(1, order + 1):
            earlier, following = around[order - k : -order - k], around[order + k :][: stop - start]
            pull += earlier @ bands[k].T + following @ bands[k]
        index = np.arange(len(times))
        later = index + np.arange((np.searchsorted(times, times + order, "right") - index).max())[:, None]
        later = np.minimum(later, len(times) - 1)
        banded = lookup[np.minimum(times[later] - times, order + 1), series[later], series]
        factor = linalg.cholesky_banded(banded, lower=True, overwrite_ab=True, check_finite=False)
        half = linalg.lapack.dtbtrs(factor, -pull[times, series], uplo="L")[0]
        half += generator.standard_normal(len(half))
        change = linalg.lapack.dtbtrs(factor, half, uplo="L", trans="T")[0]
        around[order + times, series] += change
    values[:] = padded[order:-order]
