"""A weighted sample of a few linear forms of the field, under the Palm law of entries or of alarm starts.

At an entry, the Palm law differs from the plain one only through the values and slopes that decide the
entry. Given those *marks*, the rest of the field is Gaussian (Baxevani, Wilson and Scotto 2011, theorem 4).
"""

import functools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from fieldalarm.alarms.readings import Reading, covariance_of, outcome_covariance
from fieldalarm.catastrophes import Event
from fieldalarm.core.arrays import Floats, Integers
from fieldalarm.core.errors import InputError
from fieldalarm.core.estimate import Estimate, from_replicates
from fieldalarm.core.sites import Probe
from fieldalarm.gaussian.laws import Law, cholesky
from fieldalarm.gaussian.points import REPLICATES
from fieldalarm.models import Model


@dataclass(frozen=True)
class Marks:
    """Rows of ``forms @ readings``. Each replicate's weights sum to the rate of the conditioning event."""

    model: Model
    readings: Sequence[Reading]
    forms: Floats
    values: Floats
    weights: Floats
    replicate: Integers

    @functools.cached_property
    def covariance(self) -> Floats:
        """The marks' unconditional covariance."""
        return self.forms @ covariance_of(self.model, self.readings, self.readings) @ self.forms.T

    def gain(self, probes: Sequence[Probe]) -> tuple[Floats, Floats]:
        """The weights that give the probes' mean from the marks, and the probes' covariance with the marks."""
        cross = self.model.covariance(probes, [reading.probe for reading in self.readings]) @ self.forms.T
        return linalg.cho_solve((cholesky(self.covariance), True), cross.T).T, cross

    def totals(self, each: Floats | float = 1.0) -> Floats:
        """Return each replicate's weighted sum of a value that is given for each row."""
        return np.bincount(self.replicate, self.weights * each, minlength=REPLICATES).astype(float)

    def intensities(self, event: Event) -> Floats:
        """The event's intensity or probability given each row. Replicates integrate it independently."""
        gain, cross = self.gain(event.probes)
        law = Law(self.values @ gain.T, outcome_covariance(self.model, event.probes) - gain @ cross.T)
        return np.exp(event.integral(law.covariance).log_value_by_replicate(law, self.replicate))

    def average(self, each: Floats) -> Estimate:
        """Return the weighted mean of a value that is given for each row."""
        sums, weights = self.totals(each), self.totals()
        if not weights.all():
            raise InputError("Such moments never come, or too rarely to sample. Check the threshold.")
        return from_replicates(sums / weights, sums.sum() / self.weights.sum())


def at_entries(model: Model, event: Event, count: int = 2**12) -> Marks:
    """Sample the event's outcomes under its Palm law (corollary 2 of the paper)."""
    prior = Law(np.zeros((1, len(event.probes))), outcome_covariance(model, event.probes))
    pieces = event.integral(prior.covariance).pieces
    each = max(64, count >> (len(pieces) - 1).bit_length())
    draws = [piece.sample(prior, each, replicate) for replicate in range(REPLICATES) for piece in pieces]
    values, log_weights = map(np.concatenate, zip(*draws, strict=True))
    replicate = np.repeat(np.arange(len(draws)) // len(pieces), [len(rows) for rows, _ in draws])
    readings = [Reading("", probe, 0.0, -1 - index) for index, probe in enumerate(event.probes)]
    return Marks(model, readings, np.eye(len(readings)), values, np.exp(log_weights), replicate)
