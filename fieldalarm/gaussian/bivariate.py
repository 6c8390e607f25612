"""Two correlated standard normal variables, X and Y.

The closed forms are differences of numbers near one, so their error is absolute. Results too small for
that are integrated again in logarithms.
"""

import itertools
from collections.abc import Callable

import numpy as np
from scipy import special

from fieldalarm.core.arrays import Floats
from fieldalarm.gaussian import normal

_TRUSTED = 1e-10
_SURELY_TAIL = special.ndtri(_TRUSTED)

# A tanh-sinh rule on (0, 1). Its nodes crowd the ends, where a tail integral has its mass.
_GRID = np.linspace(-2.9, 2.9, 25)
_NODES = special.expit(np.pi * np.sinh(_GRID))
_LOG_WEIGHTS = np.log(np.diff(_GRID)[0] * np.pi * np.cosh(_GRID) * _NODES * (1 - _NODES))

_LEGENDRE = np.polynomial.legendre.leggauss(10)
_BETWEEN = (1 + _LEGENDRE[0]) / 2

Interval = tuple[Floats, Floats]


def cdf(x: Floats, y: Floats, correlation: Floats) -> Floats:
    """P(X < x, Y < y), to about 1e-15, for rows of x and y with one correlation, or one each."""
    x, y = x.clip(-40, 40), y.clip(-40, 40)
    if (mild := np.abs(correlation) <= 0.5).all():
        return _mild_cdf(x, y, correlation)
    if mild.any():
        result = np.empty(x.shape)
        for rows in mild, ~mild:
            result[rows] = cdf(x[rows], y[rows], correlation[rows])
        return result
    # Which of two close variables binds depends on their difference, which is barely correlated with either.
    sign = np.sign(correlation)
    apart = np.sqrt((1 - np.abs(correlation)) / 2)
    gap = ((sign * y - x) / (2 * apart)).clip(-40, 40)
    both = _mild_cdf(np.array([x, sign * y]), np.array([gap, -gap]), -apart).sum(axis=0)
    return both if (sign > 0).all() else np.where(sign > 0, both, special.ndtr(x) - both)


def _mild_cdf(x: Floats, y: Floats, correlation: Floats) -> Floats:
    """The derivative in the correlation is the density (Plackett 1954), so integrate that from zero."""
    between = _BETWEEN.reshape(-1, *[1] * x.ndim) * correlation
    inverse = 1 / (1 - between * between)
    exponents = between * (x * y) - (x * x + y * y) / 2
    exponents *= inverse
    densities = np.exp(np.maximum(exponents, -100, out=exponents), out=exponents) * np.sqrt(inverse)
    total = (_LEGENDRE[1] @ densities.reshape(len(_BETWEEN), x.size)).reshape(x.shape)
    return special.ndtr(x) * special.ndtr(y) + total * correlation / (4 * np.pi)


def log_rectangle(x: Interval, y: Interval, correlation: Floats) -> Floats:
    """The logarithm of P(X in x, Y in y)."""
    mass = np.zeros(len(x[1]))
    if np.count_nonzero(np.minimum(x[1], y[1]) > _SURELY_TAIL):
        for i, j in itertools.product(*([1] if normal.is_open(ends[0]) else [1, 0] for ends in (x, y))):
            mass += (-1) ** (i + j) * cdf(x[i], y[j], correlation)
    result = np.log(np.maximum(mass, _TRUSTED))
    if (tail := mass < _TRUSTED).any():
        x_tail, y_tail = np.array(x)[:, tail, None], np.array(y)[:, tail, None]
        x_is_rarer = normal.log_between(*x_tail) < normal.log_between(*y_tail)
        outer, inner = np.where(x_is_rarer, x_tail, y_tail), np.where(x_is_rarer, y_tail, x_tail)

        def given_outer(_: Floats, mean: Floats, spread: Floats) -> Floats:
            return normal.log_between(*((inner - mean) / spread))

        result[tail] = _log_integral(outer, np.full(len(tail), correlation)[tail], given_outer)
    return result


def log_mean_excess(x: Interval, shift: Floats, correlation: Floats) -> Floats:
    """The logarithm of E[(shift + Y)⁺; X in x]."""
    mass = _mean_excess_below(x[1], shift, correlation) - _mean_excess_below(x[0], shift, correlation)
    result = np.log(np.maximum(mass, _TRUSTED))
    if (tail := mass < _TRUSTED * np.maximum(shift, 1)).any():
        correlation = np.full(len(tail), correlation)[tail]
        result[tail] = _log_small_excess(np.array(x)[:, tail, None], shift[tail, None], correlation)
    return result


def _log_small_excess(x: Floats, shift: Floats, correlation: Floats) -> Floats:
    """Integrate over the variable whose condition is the rarer, since the nodes must lie where the mass is."""
    by_x = (normal.log_between(*x) < special.log_ndtr(shift))[:, 0]
    by_y, result = ~by_x, np.empty(len(shift))

    def given_x(_: Floats, mean: Floats, spread: Floats) -> Floats:
        return np.log(spread) + normal.log_mean_excess((shift[by_x] + mean) / spread)

    def given_y(y: Floats, mean: Floats, spread: Floats) -> Floats:
        log_excess = np.log(np.maximum(shift[by_y] + y, 1e-300))
        return log_excess + normal.log_between(*((x[:, by_y] - mean) / spread))

    positive = -shift[by_y], np.full_like(shift[by_y], np.inf)
    result[by_x] = _log_integral(x[:, by_x], correlation[by_x], given_x)
    result[by_y] = _log_integral(positive, correlation[by_y], given_y)
    return result


def _mean_excess_below(x: Floats, shift: Floats, correlation: Floats) -> Floats:
    if normal.is_open(x):
        return np.zeros_like(x)
    spread = np.sqrt(1 - correlation**2)
    return (
        shift * cdf(x, shift, -correlation)
        + np.exp(normal.log_density(shift)) * special.ndtr((x + correlation * shift) / spread)
        - correlation * np.exp(normal.log_density(x)) * special.ndtr((shift + correlation * x) / spread)
    )


def _log_integral(x: Floats | Interval, correlation: Floats, given_x: Callable[..., Floats]) -> Floats:
    """Integrate over X in `x` a log factor that depends on X, and on the mean and spread of Y given X."""
    log_mass, nodes = normal.draw_between(x[0], x[1], _NODES)
    correlation = correlation[:, None]
    log_factor = given_x(nodes, correlation * nodes, np.sqrt(1 - correlation**2))
    return normal.log_sum(log_mass + log_factor + _LOG_WEIGHTS)
