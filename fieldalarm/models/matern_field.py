"""The field with a Matérn covariance function."""

import math
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from fieldalarm.core.arrays import Floats
from fieldalarm.core.checks import finite
from fieldalarm.core.errors import InputError
from fieldalarm.core.values import set_fields
from fieldalarm.models.base import GaussianTerm, spectrum_of, squared_distance
from fieldalarm.models.elliptic import EllipticField, curvature_of
from fieldalarm.models.field import time_derivative

_FINEST = 1e-4  # the share of the variance that the finest Gaussian term of the spectrum stands for


@dataclass(frozen=True, eq=False, repr=False)
class MaternField(EllipticField):
    """A field as rough as `smoothness` says, with the same shape and drift as a `GaussianField`.

    With d² = ``v @ moments @ v / variance`` at the lag v, and z = √(2ν) d, its correlation is
    z^ν K_ν(z) / (2^(ν-1) Γ(ν)) (Handcock and Stein 1993). `from_scales` is the easier way to state one.

    Parameters
    ----------
    moments, variance, origin
        As for `GaussianField`.
    smoothness
        The number ν, from 0.25 to 20. At 0.5 the correlation is exponential, and it tends to the Gaussian one as ν
        grows. Paths have slopes if ν > 1, and the covariance of the gradient is then `moments` times ν / (ν - 1).

    Examples
    --------
    >>> rough = MaternField.from_scales(lengths=2, duration=1, smoothness=0.5)
    >>> round(float(rough.covariance_at(x=2, y=0, time=0)), 4)  # exp(-1)
    0.3679
    """

    _: KW_ONLY
    smoothness: float = 2.5

    def __post_init__(self) -> None:
        super().__post_init__()
        set_fields(self, smoothness=finite(self.smoothness, "smoothness"))
        if not 0.25 <= self.smoothness <= 20:
            raise InputError(
                f"smoothness must be from 0.25 to 20, not {self.smoothness:g}. Beyond 20, use a GaussianField."
            )

    def covariance_at(self, x: ArrayLike, y: ArrayLike, time: ArrayLike) -> Floats:
        return _matern_derivative(self, np.asarray(x), np.asarray(y), np.asarray(time), 0)

    @property
    def derivatives(self) -> float:
        return math.ceil(self.smoothness) - 1


def _bessel(order: float, z: Floats) -> Floats:
    """z^order K_order(z). Where that has no limit at zero, it only ever multiplies a higher power of z."""
    at_zero = 2 ** (order - 1) * math.gamma(order) if order > 0 else 0.0
    away = np.clip(z, 1e-12, 1e3)
    return np.where(z < 1e-12, at_zero, away**order * special.kv(order, away))


@spectrum_of.register
def _matern_spectrum(field: MaternField) -> Sequence[GaussianTerm]:
    # It is a Gaussian correlation whose squared scale has a gamma distribution.
    shape = field.smoothness
    step = min(0.8, 0.9 / math.sqrt(field.smoothness))
    least, most = special.gammaincinv(shape, [_FINEST, 1 - 1e-7])
    scales = np.exp(np.arange(math.log(most), math.log(least) - step, -step))
    shares = step * np.exp(shape * np.log(scales) - scales - special.gammaln(shape))
    shares[-1] += 1 - shares.sum()
    return [
        GaussianTerm(field.variance * share, curvature_of(field) * shape / scale)
        for share, scale in zip(shares, scales, strict=True)
    ]


@time_derivative.register
def _matern_derivative(field: MaternField, x: Floats, y: Floats, time: Floats, order: int) -> Floats:
    # In z²/2, which is quadratic in time, the derivative of z^ν K_ν(z) is minus that of order ν - 1.
    curvature = 2 * field.smoothness * curvature_of(field)
    z = np.sqrt(squared_distance(curvature, x, y, time))
    first, second = curvature[2, 0] * x + curvature[2, 1] * y + curvature[2, 2] * time, curvature[2, 2]
    total = np.zeros(z.shape)
    for pairs in range(order // 2 + 1):
        singles, depth = order - 2 * pairs, order - pairs
        ways = math.factorial(order) / (math.factorial(pairs) * math.factorial(singles) * 2**pairs)
        total += ways * (-1) ** depth * _bessel(field.smoothness - depth, z) * first**singles * second**pairs
    return field.variance * total / _bessel(field.smoothness, np.zeros(()))
