"""The field with a Gaussian covariance function."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from fieldalarm.core.arrays import Floats
from fieldalarm.models.base import GaussianTerm, spectrum_of
from fieldalarm.models.elliptic import EllipticField, curvature_of
from fieldalarm.models.field import time_derivative


class GaussianField(EllipticField):
    """The smooth field of Baxevani, Wilson and Scotto (2011), equation 18.

    At the lag v its covariance is ``variance * exp(-v @ moments @ v / (2 * variance))``.

    Parameters
    ----------
    moments
        The second spectral moments, in the order x, y, time: the covariance of the field's gradient.
    variance
        The variance of the field.
    origin
        The longitude and latitude of the point (0, 0), for a field on the globe.

    Examples
    --------
    >>> field = GaussianField([[0.9, 0.3, 0.09], [0.3, 0.5, -0.3], [0.09, -0.3, 0.8]])
    >>> np.round(field.velocity, 3)
    array([-0.375,  0.825])
    >>> plume = GaussianField.from_scales(lengths=(30, 10), duration=12, velocity=(5, 0))
    >>> round(float(plume.covariance_at(x=60, y=0, time=12)), 2)
    0.61
    """

    def covariance_at(self, x: ArrayLike, y: ArrayLike, time: ArrayLike) -> Floats:
        return spectrum_of(self)[0].covariance_at(x, y, time)

    @property
    def derivatives(self) -> float:
        return np.inf


@spectrum_of.register
def _gaussian_spectrum(field: GaussianField) -> Sequence[GaussianTerm]:
    return [GaussianTerm(field.variance, curvature_of(field))]


@time_derivative.register
def _gaussian_derivative(field: GaussianField, x: Floats, y: Floats, time: Floats, order: int) -> Floats:
    with_x, with_y, with_time = curvature_of(field)[2]
    pace = math.sqrt(with_time)
    phase = (with_x * x + with_y * y + with_time * time) / pace
    return (-pace) ** order * special.eval_hermitenorm(order, phase) * field.covariance_at(x, y, time)
