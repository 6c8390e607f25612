"""Estimates with a standard error and a confidence interval."""

import math
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from fieldalarm.core.values import Value, arguments_of

Z95 = 1.959964


class Estimate(float, Value):
    """A float with a standard error and a 95% interval. Arithmetic on it gives plain floats.

    Parameters
    ----------
    value
        The figure itself.
    error
        Its standard error.
    interval
        The ends of its 95% interval. The default reaches 1.96 errors to either side.

    Examples
    --------
    >>> detection = Estimate(0.39184, 0.00021)
    >>> detection, round(detection, 2), detection.error
    (0.39184 ± 0.00021, 0.39, 0.00021)
    """

    error: float
    interval: tuple[float, float]

    def __new__(cls, value: float, error: float = 0.0, interval: tuple[float, float] | None = None) -> Self:
        self = super().__new__(cls, value)
        low, high = interval or (value - Z95 * error, value + Z95 * error)
        self.error = float(error)
        self.interval = (float(low), float(high))
        return self

    def __str__(self) -> str:
        return repr(float(self))

    def __repr__(self) -> str:
        if not (math.isfinite(self) and 0 < self.error < math.inf):
            return f"{self:.6g}"
        digits = math.floor(math.log10(max(abs(self), self.error))) - math.floor(math.log10(self.error)) + 2
        return f"{self:#.{min(digits, 8)}g} ± {self.error:.2g}"


@arguments_of.register
def _estimate_arguments(estimate: Estimate) -> dict[str, Any]:
    return {"value": float(estimate), "error": estimate.error, "interval": estimate.interval}


def from_replicates(replicates: ArrayLike, value: float | None = None) -> Estimate:
    """The mean of independent replicates (or a `value` from all of them pooled), with its error."""
    replicates = np.asarray(replicates, dtype=float)
    if value is None:
        value = float(replicates.mean())
    if replicates.size < 2 or np.all(replicates == replicates[0]):
        return Estimate(value)
    if not np.isfinite(replicates).all():
        return Estimate(value, math.inf, (-math.inf, math.inf))
    error = replicates.std(ddof=1) / math.sqrt(replicates.size)
    half = special.stdtrit(replicates.size - 1, 0.975) * error
    return Estimate(value, error, (value - half, value + half))
