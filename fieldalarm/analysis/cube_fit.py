"""Fitting a Gaussian field to a gridded cube.

Weighted least squares on the variogram (Cressie 1985) finds the scales and the drift, whatever the field's true
shape. A composite likelihood of small blocks of points then sharpens them. It is several times as precise, but only if
the covariance is Gaussian, so its answer is kept only where the variogram bears it out.

All the work is in cells, in the order time, y, x.
"""

import functools
import itertools
import warnings
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg, optimize

from fieldalarm.analysis.cubes import Cube
from fieldalarm.analysis.variogram import lags_in_steps, semivariances
from fieldalarm.core.arrays import Floats, Integers
from fieldalarm.core.errors import DataError, FieldAlarmWarning
from fieldalarm.models import GaussianField

_FEWEST = 4  # points along each axis
_UPPER = np.triu_indices(3)
_DIAGONAL = np.flatnonzero(_UPPER[0] == _UPPER[1])
_LEAST_NUGGET = 1e-6  # of the variance, which keeps a smooth field's likelihood clear of rounding
_LEAST_CORRELATION = 0.1  # that tells of a scale
_SPACING = 0.3  # between the points of a block, in correlation lengths
_BLOCKS_A_PIECE = 2**13
_NEGLIGIBLE, _NOTABLE = 0.02, 0.1  # a misfit or a nugget, as a share of the variance


def fit_field(cube: Any) -> GaussianField:
    """Fit a Gaussian field, with its lengths, duration and drift, to a gridded cube.

    The method is least squares on the variogram (Cressie 1985), refined by a composite likelihood. White noise is
    allowed for and left out of the field. A warning says if a Gaussian covariance describes the cube poorly.

    Parameters
    ----------
    cube
        Values (time, y, x) or (time, lat, lon) on an even grid, with NaN where there are none. It may be lazy and
        larger than memory, and have a dimension ``member``. Its mean is taken to be constant, so remove tides, seasons
        and any fixed pattern first.

    Returns
    -------
    GaussianField
        It has the units of the cube's coordinates, with hours for dates and kilometres for degrees. A cube on the
        globe gives it an origin.

    Examples
    --------
    >>> import fieldalarm as fa
    >>> field = fa.GaussianField.from_scales(lengths=3, duration=4, velocity=(1, 0.5))
    >>> cube = fa.simulate(field, x=np.arange(50), y=np.arange(50), time=np.arange(100), seed=1)
    >>> np.round(fa.fit_field(cube).velocity, 1)
    array([1. , 0.5])
    """
    cube = Cube.of(cube)
    if min(cube.shape) < _FEWEST:
        raise DataError(
            f"A field needs {_FEWEST} or more points along time, y and x. This cube has {cube.shape}."
        )
    offsets, *sums = cube.squared_differences(lags_in_steps(None, cube.steps[0], cube.shape[0]))
    observed, errors = semivariances(*sums)
    if not (scale := float(np.quantile(observed, 0.75))) > 0:
        raise DataError("The cube hardly varies, so there is no field to fit. Check the variable.")
    observed, errors = observed / scale, errors / scale
    fit = _least_squares(offsets, observed, sums[1].sum(axis=0))
    near = fit.correlation(offsets) > _LEAST_CORRELATION
    _check_resolved(offsets[near])

    def misfit(tried: _Fit) -> float:
        """Return how far the variogram is missed, beyond its errors, at short offsets or at all of them."""
        excess = np.abs(tried.semivariance(offsets) - observed) - 3 * np.nan_to_num(errors)
        return float(np.max([np.quantile(excess[near], 0.95), np.median(excess), 0]))

    if (refined := _most_likely(cube, fit, scale)) and misfit(refined) < misfit(fit) + _NEGLIGIBLE:
        fit = refined
    for caveat in _caveats(fit, misfit(fit), cube.shape):
        warnings.warn(caveat, FieldAlarmWarning, stacklevel=2)
    axes = (fit.axes / cube.steps)[:, ::-1]
    return GaussianField(scale * fit.variance * axes.T @ axes, scale * fit.variance, origin=cube.origin)


class _Fit(NamedTuple):
    """The covariance ``variance * exp(-|axes @ offset|² / 2)``, and white noise with the variance `nugget`."""

    variance: float
    nugget: float
    axes: Floats

    def moved(self, change: Floats) -> "_Fit":
        """Return the fit after eight changes that are each of order one, and all zero for no change."""
        turn = np.zeros((3, 3))
        turn[_UPPER] = change[2:]
        np.fill_diagonal(turn, np.exp(change[2:][_DIAGONAL]))
        return _Fit(self.variance * np.exp(change[0]), self.nugget * np.exp(change[1]), turn @ self.axes)

    def correlation(self, offsets: Integers) -> Floats:
        return np.exp(-0.5 * np.minimum(np.square(offsets @ self.axes.T).sum(axis=-1), 200))

    def semivariance(self, offsets: Integers) -> Floats:
        return self.variance * (1 - self.correlation(offsets)) + self.nugget * offsets.any(axis=-1)


def _check_resolved(correlated: Integers) -> None:
    """Refuse offsets with a notable correlation unless they reach along every axis."""
    if np.linalg.matrix_rank(np.vstack([correlated, [0, 0, 0]])) < 3:
        raise DataError(
            "Neighbouring values are all but unrelated in some direction of space or time, so the cube cannot show the "
            "field's scales. Use a finer grid or a shorter step."
        )


def _first_guess(offsets: Integers, observed: Floats) -> _Fit:
    """Regress the logarithm of the correlation on the offset's products, which for this covariance is linear."""
    correlation = 1 - observed / np.quantile(observed, 0.9)
    near = correlation > max(_LEAST_CORRELATION, min(0.4 * correlation.max(), np.sort(correlation)[-30:][0]))
    _check_resolved(offsets[near])
    products = offsets[near][:, _UPPER[0]] * offsets[near][:, _UPPER[1]]
    weights = correlation[near] / np.linalg.norm(offsets[near], axis=1)
    upper = np.zeros((3, 3))
    upper[_UPPER] = np.linalg.lstsq(products * weights[:, None], -2 * np.log(correlation[near]) * weights)[0]
    values, vectors = np.linalg.eigh((upper + upper.T) / 2)
    return _Fit(1.0, 0.01, (vectors * np.sqrt(np.maximum(values, 1e-4 * np.abs(values).max()))).T)


def _least_squares(offsets: Integers, observed: Floats, pairs: Floats) -> _Fit:
    guess = _first_guess(offsets, observed)
    # Far offsets are many and tell the same thing, so each doubling of the distance gets about the same weight.
    distance = np.linalg.norm(offsets @ guess.axes.T, axis=1)
    weights = np.sqrt(pairs / pairs.max()) / (0.5 + distance) ** 1.5 / (observed + 0.1)
    used = np.argsort(-weights)[:: 1 + len(weights) // 20_000][:6000]

    def misfits(change: Floats) -> Floats:
        return weights[used] * (guess.moved(change).semivariance(offsets[used]) - observed[used])

    return guess.moved(optimize.least_squares(misfits, np.zeros(8), bounds=(-8, 8), ftol=1e-6).x)


def _block_for(fit: _Fit) -> Integers:
    """Return the offsets of a block of points that drifts with the pattern and is about one length across."""
    curvature = fit.axes.T @ fit.axes
    drift = -np.linalg.solve(curvature[1:, 1:], curvature[1:, 0])
    lengths = np.append(np.linalg.inv(curvature)[0, 0], 1 / np.diag(curvature)[1:]) ** 0.5
    lengths[0] = min(
        lengths[0], 4 * np.min(lengths[1:] / (np.abs(drift) + 1e-9))
    )  # or it would leave the cube
    block = np.array(list(itertools.product(range(4), repeat=3))) * np.maximum(
        np.round(_SPACING * lengths), 1
    )
    block[:, 1:] += np.round(block[:, :1] * drift)
    return (block - block.min(axis=0)).astype(int)


def _products(block: Integers, piece: Floats, times: int) -> Floats:
    """Return the sums of products of a block's differences from its first point, with their number last."""
    room = np.maximum(np.minimum(piece.shape - block.max(axis=0), [times, *piece.shape[1:]]), 0)
    stride = max(round((room.prod() / _BLOCKS_A_PIECE) ** (1 / 3)), 1)
    values = np.array([piece[tuple(map(slice, at, at + room, [stride] * 3))].ravel() for at in block])
    values = values[:, ~np.isnan(values).any(axis=0)]
    rows = np.vstack([values[1:] - values[0], np.ones(values.shape[1])])
    return rows @ rows.T


def _most_likely(cube: Cube, start: _Fit, scale: float) -> _Fit | None:
    """Maximise the likelihood of differences within blocks, which the mean does not enter, if enough blocks fit."""
    block = _block_for(start)
    if (block.max(axis=0) >= [cube.shape[0], *cube.sides]).any():
        return None
    sums = cube.summed(functools.partial(_products, block), int(block[:, 0].max())).sum(axis=0)
    if sums[-1, -1] < 10 * len(block):
        return None
    observed, offsets = sums[:-1, :-1] / sums[-1, -1] / scale, block[:, None] - block
    observed += _LEAST_NUGGET * (
        np.eye(len(observed)) + 1
    )  # as if that much noise had been added to the cube
    start = start._replace(nugget=max(start.nugget, 1e-3 * start.variance))

    def deviance(change: Floats) -> float:
        fit = start.moved(change)
        half = fit._replace(nugget=fit.nugget + _LEAST_NUGGET).semivariance(offsets)
        factor = linalg.cho_factor(half[1:, :1] + half[:1, 1:] - half[1:, 1:])
        return (2 * np.log(np.diag(factor[0])).sum() + np.trace(linalg.cho_solve(factor, observed))) / len(
            block
        )

    bounds = [(-2, 2), (-10, 6), *[(-1, 1)] * 6]
    return start.moved(
        optimize.minimize(deviance, np.zeros(8), method="L-BFGS-B", jac="3-point", bounds=bounds).x
    )


def _caveats(fit: _Fit, misfit: float, shape: tuple[int, ...]) -> list[str]:
    caveats, total = [], fit.variance + fit.nugget
    look = "Look at plots.variogram(variogram(cube, model=field))."
    if fit.nugget > _NOTABLE * total:
        caveats.append(
            f"The field leaves out {fit.nugget / total:.0%} of the variance, as noise or finer detail. {look}"
        )
    if misfit > _NOTABLE * total:
        caveats.append(
            f"A Gaussian covariance misses the cube's variogram by up to {misfit / total:.0%} of the variance. {look}"
        )
    if (np.linalg.norm(fit.axes, axis=0) * shape < 4).any():
        caveats.append(
            "The cube is under four correlation lengths across in space or time, so the fit is rough."
        )
    return caveats
