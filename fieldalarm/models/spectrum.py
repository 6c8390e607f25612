"""The Gaussian terms of which a spectrum is made."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from fieldalarm.core.arrays import Floats


class GaussianTerm(NamedTuple):
    """The covariance ``variance * exp(-v @ curvature @ v / 2)`` at the lag v in x, y and time."""

    variance: float
    curvature: Floats

    def covariance_at(self, x: ArrayLike, y: ArrayLike, time: ArrayLike) -> Floats:
        """The covariance at these lags."""
        return self.variance * np.exp(-0.5 * squared_distance(self.curvature, x, y, time))


def squared_distance(curvature: Floats, x: ArrayLike, y: ArrayLike, time: ArrayLike) -> Floats:
    """The quadratic form of the lag, as a sum of squares so that it cannot round below zero."""
    x, y, time = np.asarray(x), np.asarray(y), np.asarray(time)
    first, second, third = (a * x + b * y + c * time for a, b, c in np.linalg.cholesky(curvature).T)
    return first**2 + second**2 + third**2
