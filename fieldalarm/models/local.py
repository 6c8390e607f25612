"""Variation that is independent between gauges, such as a harbour's seiches, datum drift or a nugget."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from fieldalarm.core.arrays import Floats
from fieldalarm.core.sites import Probe, lags
from fieldalarm.models.base import Model, require_derivatives


@dataclass(frozen=True, eq=False)
class LocalTerm(Model):
    """Independent from site to site, with the correlation ``exp(-decay * |lag|) * cos(frequency * lag)``.

    A site that is not among the `variances` has none of it.
    """

    variances: Mapping[str, float]
    decay: float
    frequency: float = 0.0

    def covariance(self, first: Sequence[Probe], second: Sequence[Probe]) -> Floats:
        require_derivatives(self, max(probe.order for probe in [*first, *second]), "a slope")
        numbers = {name: number for number, name in enumerate(self.variances)}
        here, there = (np.array([numbers.get(p.site.name, -1) for p in side]) for side in (first, second))
        variance = np.array([*self.variances.values(), 0.0])[here]
        lag = lags(first, second)
        correlation = np.exp(-self.decay * np.abs(lag)) * np.cos(self.frequency * lag)
        return np.equal.outer(here, there) * variance[:, None] * correlation

    def __repr__(self) -> str:
        period = f", period {2 * np.pi / self.frequency:.4g}" if self.frequency else ""
        mean = sum(self.variances.values()) / max(len(self.variances), 1)
        return f"<LocalTerm at {len(self.variances)} sites: mean variance {mean:.3g}, decay {self.decay:.3g}{period}>"
