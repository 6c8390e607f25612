"""Fitting a vector autoregression to anomalies with gaps.

Covariances estimated pair by pair across gaps need not be positive definite. So the gaps are filled by a
draw from the model given all the readings, and the model is fitted again (stochastic EM). A draw, unlike
a mean, does not make a gauge with long gaps look more predictable than it is. The draws are seeded.
"""

import itertools
from collections.abc import Sequence

import numpy as np
from scipy import linalg

from fieldalarm.core.arrays import Flags, Floats, Integers
from fieldalarm.models.autoregression import Autoregression, at_delays, extended, yule_walker

_ORDERS = (1, 2, 3, 4, 6, 9, 13, 19, 26, 38, 50)
_PENALTIES = (1e-5, 1e-4, 1e-3, 1e-2, 1e-1)  # as a share of each series' variance
_HORIZONS = (1, 3, 6, 12)
_MOST_REGRESSORS = 1000
_LEAST_GAIN = 0.002  # the fall in forecast variance for which a higher order is taken


def fit_autoregression(anomalies: Floats, names: Sequence[str], step: float) -> Autoregression:
    """Fit anomalies (time, series), with the order and the ridge penalty chosen by cross-validation."""
    missing = np.isnan(anomalies)
    scale = np.sqrt(np.nanmean(anomalies**2, axis=0))
    filled = np.where(missing, 0.0, anomalies / scale)
    most = min(_MOST_REGRESSORS, (~missing).any(axis=1).sum() / 12) / len(names)
    orders = [order for order in _ORDERS if order <= most] or [1]

    if missing.any():
        _impute(filled, missing, orders[-1])
    order, penalty = _cross_validate(filled, orders)
    autocovariances = _penalised(_autocovariances(filled, order), penalty) * np.outer(scale, scale)
    return Autoregression(tuple(names), autocovariances, step)


def without_each_quarter(model: Autoregression, anomalies: Floats) -> list[tuple[range, Autoregression]]:
    """Return each quarter of the rows that a model was fitted to, with the model that the other three give."""
    scale, missing = np.sqrt(np.diag(model.autocovariances[0])), np.isnan(anomalies)
    filled = np.where(missing, 0.0, anomalies / scale)
    if missing.any():
        generator, standardised = np.random.default_rng(0), model.autocovariances / np.outer(scale, scale)
        for _ in range(2):
            _redraw(filled, missing, standardised, generator)
    penalty = _cross_validate(filled, [model.order])[1]
    parts = [range(part[0], part[-1] + 1) for part in np.array_split(np.arange(len(filled)), 4)]
    quarters = np.array([_autocovariances(filled[part], model.order) for part in parts])
    others = [
        _penalised((quarters.sum(axis=0) - held) / 3, penalty) * np.outer(scale, scale) for held in quarters
    ]
    return [
        (part, Autoregression(model.names, each, model.step))
        for part, each in zip(parts, others, strict=True)
    ]


def _autocovariances(values: Floats, last: int) -> Floats:
    """Return sample autocovariances, which are positive definite. Tapered ends keep a smooth series smooth."""
    edge = np.minimum(np.arange(len(values)), np.arange(len(values))[::-1]) + 0.5
    taper = np.sin(np.pi / 2 * np.minimum(edge / min(4 * last + 8, len(values) / 8), 1))
    tapered = values * taper[:, None]
    sums = [tapered[lag:].T @ tapered[: max(len(values) - lag, 0)] for lag in range(last + 1)]
    return np.array(sums) / (taper @ taper)


def _penalised(autocovariances: Floats, penalty: float) -> Floats:
    """Add a ridge penalty, which is the same as a little white noise and so keeps the model stationary."""
    result = autocovariances.copy()
    result[0] += penalty * np.eye(len(result[0]))
    return result


def _cross_validate(values: Floats, orders: Sequence[int]) -> tuple[int, float]:
    """Return the order and penalty whose forecasts err least on each quarter when fitted to the other three."""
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
        best, stale = ((value, order, penalty), 0) if value < best[0] - _LEAST_GAIN else (best, stale + 1)
        if stale > 2:
            break
    return best[1:]


def _impute(values: Floats, missing: Flags, highest_order: int) -> None:
    """Fill the gaps in place: first by interpolation, then by draws from models of rising order."""
    generator = np.random.default_rng(0)
    for column, gaps in zip(values.T, missing.T, strict=True):
        column[gaps] = np.interp(np.flatnonzero(gaps), np.flatnonzero(~gaps), column[~gaps])
        column[np.convolve(~gaps, np.ones(7), "same") == 0] = 0  # more than three steps from a reading
    for order in (2, 2, 4, 4, 13, 13, 26):
        autocovariances = _penalised(_autocovariances(values, min(order, highest_order)), 1e-4)
        _redraw(values, missing, autocovariances, generator)


def _redraw(values: Floats, missing: Flags, autocovariances: Floats, generator: np.random.Generator) -> None:
    """Replace the missing values by a draw given all the others, a stretch of time at once (block Gibbs sampling).

    Let Q be the precision matrix of all values x, and LLᵀ its part for the missing ones m. With z standard
    normal, the draw is x[m] + L⁻ᵀ (z - L⁻¹ (Qx)[m]). For an autoregression, Q and L are banded.
    """
    order, bands = len(autocovariances) - 1, _precision_bands(autocovariances)
    padded = np.pad(values, ((order, order), (0, 0)))
    stretch = max(4 * order, 2**12 // values.shape[1])
    edges = [0, *range(int(generator.integers(1, stretch)), len(values), stretch), len(values)]
    for start, stop in itertools.pairwise(edges):
        times, series = np.nonzero(missing[start:stop])
        if times.size:
            around, factor = padded[start : stop + 2 * order], _cholesky_of_missing(bands, times, series)
            half = linalg.lapack.dtbtrs(factor, -_precision_times(bands, around)[times, series], uplo="L")[0]
            half += generator.standard_normal(len(half))
            around[order + times, series] += linalg.lapack.dtbtrs(factor, half, uplo="L", trans="T")[0]
    values[:] = padded[order:-order]


def _precision_bands(autocovariances: Floats) -> Floats:
    """Return the blocks Q[t, t - k] = Σⱼ WⱼᵀWⱼ₊ₖ, up to the first that is zero. Σⱼ Wⱼ x[t - j] is white noise."""
    lags, width = autocovariances.shape[:2]
    coefficients, innovation = yule_walker(autocovariances)
    whitening = np.linalg.solve(np.linalg.cholesky(innovation), np.hstack([np.eye(width), -coefficients]))
    taps = whitening.reshape(width, lags, width).swapaxes(0, 1)
    return np.array([np.einsum("jab,jac->bc", taps[: lags - k], taps[k:]) for k in range(lags + 1)])


def _precision_times(bands: Floats, padded: Floats) -> Floats:
    """Return Qx for a stretch of values that has as many extra rows at each end as the model's order."""
    order = len(bands) - 2
    product = padded[order:-order] @ bands[0]
    for k in range(1, order + 1):
        earlier, later = padded[order - k : -order - k], padded[order + k :][: len(product)]
        product += earlier @ bands[k].T + later @ bands[k]
    return product


def _cholesky_of_missing(bands: Floats, times: Integers, series: Integers) -> Floats:
    """Return the Cholesky factor L of the part of Q for these values, in LAPACK's banded form."""
    order, index = len(bands) - 2, np.arange(len(times))
    bandwidth = (np.searchsorted(times, times + order, "right") - index).max()
    later = np.minimum(index + np.arange(bandwidth)[:, None], len(times) - 1)
    banded = bands[np.minimum(times[later] - times, order + 1), series[later], series]
    return linalg.cholesky_banded(banded, lower=True, overwrite_ab=True, check_finite=False)
