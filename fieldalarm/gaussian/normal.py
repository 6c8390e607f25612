"""One standard normal variable, accurate far into the tails."""

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from fieldalarm.core.arrays import Floats

_LOG_ROOT_TWO_PI = 0.5 * np.log(2 * np.pi)
_UNDERFLOW = -30.0  # below this the distribution function is only safe in logarithms


def log_density(z: ArrayLike) -> Floats:
    """The logarithm of φ(z)."""
    return -0.5 * np.square(z) - _LOG_ROOT_TWO_PI


def log_mean_excess(z: Floats) -> Floats:
    """The logarithm of Ψ(z) = φ(z) + zΦ(z), the mean of (z + Z)⁺ (Lindgren 1985, equation 1)."""
    near = np.maximum(z, -5.0)
    result = np.log(np.exp(log_density(near)) + near * special.ndtr(near))
    if (tail := z < -5).any():
        depth = -z[tail]
        exact = 1 - depth * np.sqrt(np.pi / 2) * special.erfcx(depth / np.sqrt(2))
        result[tail] = log_density(depth) + np.log(np.where(depth < 1e3, exact, 1 / (depth**2 + 3)))
    return result


def is_open(lower: Floats) -> bool:
    """Whether these lower limits are all minus infinity, as most are, which saves work."""
    return not np.count_nonzero(lower != -np.inf)


def log_between(lower: Floats, upper: Floats) -> Floats:
    """The logarithm of Φ(upper) - Φ(lower)."""
    if is_open(lower):
        return special.log_ndtr(upper)
    mirrored = lower > -upper
    near = special.log_ndtr(np.where(mirrored, -lower, upper))
    far = special.log_ndtr(np.where(mirrored, -upper, lower))
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(upper > lower, near + np.log(-np.expm1(far - near)), -np.inf)


def draw_between(lower: Floats, upper: Floats, uniform: Floats) -> tuple[Floats, Floats]:
    """The log probability of an interval, and the given quantile of the variable within it."""
    log_mass = log_between(lower, upper)
    if is_open(lower):
        return log_mass, special.ndtri_exp(np.minimum(log_mass + np.log(uniform), -1e-17))
    mirrored = lower > -upper
    beyond = special.log_ndtr(np.where(mirrored, -upper, lower))
    within = log_mass + np.log(np.where(mirrored, 1 - uniform, uniform))
    depth = special.ndtri_exp(np.minimum(np.logaddexp(beyond, within), -1e-17))
    return log_mass, np.where(mirrored, -depth, depth)


def draw_below(upper: Floats, uniform: Floats) -> tuple[Floats, Floats]:
    """As `draw_between` with no lower limit, at a third of the cost."""
    mass = special.ndtr(np.maximum(upper, _UNDERFLOW))
    log_mass, draw = np.log(mass), special.ndtri(mass * uniform)
    if (tail := upper < _UNDERFLOW).any():
        log_mass[tail] = special.log_ndtr(upper[tail])
        draw = np.where(tail, upper - np.log(uniform) / np.minimum(upper, _UNDERFLOW), draw)
    return log_mass, draw


def draw_crossing_speed(shift: Floats, uniform: Floats) -> tuple[Floats, Floats]:
    """The logarithm of Ψ(shift), and a quantile of Z when its law is weighted by (shift + Z)⁺.

    That is the law of a speed as seen at crossings: for a shift of zero, Rayleigh's.
    """
    log_total = log_mean_excess(shift)
    low = np.broadcast_to(np.maximum(-shift, -9.0), np.broadcast_shapes(shift.shape, uniform.shape))
    high = np.maximum(low, 0) + 9.0
    for _ in range(36):
        z = (low + high) / 2
        log_above = np.logaddexp(log_mean_excess(-z), np.log(shift + z) + special.log_ndtr(-z))
        too_low = log_above - log_total > np.log1p(-uniform)
        low, high = np.where(too_low, z, low), np.where(too_low, high, z)
    return log_total, high


def log_sum(terms: Floats, axis: int = -1) -> Floats:
    """The logarithm of a sum of exponentials, without SciPy's overhead on each call."""
    largest = np.maximum(terms.max(axis=axis, keepdims=True), -1e300)
    with np.errstate(divide="ignore"):
        return np.log(np.exp(terms - largest).sum(axis=axis)) + largest.squeeze(axis)
