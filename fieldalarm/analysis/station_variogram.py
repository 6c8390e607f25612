"""The variogram of a network's readings, from what a fitted model knows of its stations, and its weights.

It is fitted to the readings themselves and not to their anomalies. So the differences between the stations' means,
cycles and transforms are part of it, and kriging carries the doubt in what those are at a place with no station.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import linalg, optimize
from scipy.spatial.distance import cdist

from fieldalarm.analysis.grids import Grid
from fieldalarm.core.arrays import Floats, Integers
from fieldalarm.core.sites import Site

_PRIOR = 0.005  # the pull towards the first guess, which settles what three or four stations leave open


class Variogram(NamedTuple):
    """A powered exponential, ``nugget + sill * (1 - exp(-(distance / length) ** power))``."""

    sill: float
    nugget: float
    length: float
    power: float

    def covariance(self, distances: Floats) -> Floats:
        """Return the covariance of two different instruments, less a constant that ordinary kriging ignores."""
        return self.sill * np.expm1(-((distances / self.length) ** self.power))

    def among(self, distances: Floats) -> Floats:
        """Return the same for some instruments with each other and with themselves."""
        return self.covariance(distances) + self.nugget * np.eye(len(distances))

    def scaled(self, factor: float) -> "Variogram":
        """Return the variogram with its variances multiplied."""
        return self._replace(sill=factor * self.sill, nugget=factor * self.nugget)


def fit_variogram(sample: Floats, distances: Floats) -> Variogram:
    """Fit rows of values at the stations by restricted maximum likelihood, which sees only their differences."""
    contrasts = linalg.null_space(np.ones((1, len(distances))))
    observed = contrasts.T @ (sample.T @ sample / len(sample)) @ contrasts
    size, usual = np.diag(observed).mean(), np.median(distances[distances > 0])

    def variogram(parameters: Floats) -> Variogram:
        sill, nugget, length = np.exp(parameters[:3])
        return Variogram(sill, nugget, usual * length, parameters[3])

    def cost(parameters: Floats) -> float:
        expected = contrasts.T @ variogram(parameters).among(distances) @ contrasts
        misfit = np.linalg.slogdet(expected)[1] + np.trace(np.linalg.solve(expected, observed / size))
        return float(misfit + _PRIOR * np.square(parameters - guess) @ [0, 0.1, 0.1, 1])

    guess, bounds = np.array([0.0, -2.0, 0.0, 1.0]), [(-6, 6), (-9, 2), (-3, 3), (0.3, 1.9)]
    return variogram(optimize.minimize(cost, guess, bounds=bounds).x).scaled(size)


def _bordered(covariance: Floats) -> Floats:
    """Return the matrix of ordinary kriging, whose last row makes the weights sum to one."""
    matrix = np.ones((len(covariance) + 1, len(covariance) + 1))
    matrix[:-1, :-1], matrix[-1, -1] = covariance, 0
    return matrix


def precision_of(covariance: Floats) -> Floats:
    """Return the precision of values whose common level is unknown. Its rows sum to zero."""
    return np.linalg.inv(_bordered(covariance))[:-1, :-1]


class Weights:
    """The `weights` (station, point) at a grid's points, and the `variance` of their residuals.

    A point that has a station's name or position is that station, and has no residual.
    """

    def __init__(self, variogram: Variogram, stations: Sequence[Site], places: Floats, grid: Grid) -> None:
        self._variogram, self._points = variogram, grid.positions[grid.kept]
        among, distances = variogram.among(cdist(places, places)), cdist(places, self._points)
        own = np.where(distances.min(axis=0) <= 1e-6 * variogram.length, distances.argmin(axis=0), -1)
        if "site" in grid.dims:
            names = {site.name: index for index, site in enumerate(stations)}
            own = np.array([names.get(site.name, own[point]) for point, site in enumerate(grid.sites)])
        self._free = own < 0
        cross = np.where(self._free, variogram.covariance(distances), among[:, own])
        self._cross = np.vstack([cross, np.ones(len(own))])
        self._solved = np.linalg.inv(_bordered(among)) @ self._cross
        self.weights = self._solved[:-1]
        self.variance = self._free * np.maximum(
            variogram.nugget - (self._solved * self._cross).sum(axis=0), 0
        )

    def covariance(self, first: Integers, second: Integers) -> Floats:
        """Return the covariance of the residuals at some points with those at others."""
        prior = self._variogram.covariance(cdist(self._points[first], self._points[second]))
        prior += self._variogram.nugget * np.equal.outer(first, second)
        left = prior - self._solved[:, first].T @ self._cross[:, second]
        return left * np.outer(self._free[first], self._free[second])
