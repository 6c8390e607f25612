"""Whether enough is read to call it quiet. With less, the state is unknown."""

import functools
from collections.abc import Sequence

import numpy as np

from fieldalarm.alarms.readings import Reading, regression_on
from fieldalarm.arrays import Flags, Floats, Times
from fieldalarm.catastrophes import Event
from fieldalarm.gaussian.regression import Regression
from fieldalarm.models import Model
from fieldalarm.sites import Probe

#: The share of what all its readings would tell that must remain.
ENOUGH = 0.25


class Quorum:
    """It takes one of the newest readings, enough of the usual information, and no unread target that is high."""

    def __init__(
        self, model: Model, event: Event, readings: Sequence[Reading], regression: Regression
    ) -> None:
        self._model, self._catastrophe, self._readings = model, event.catastrophe, readings
        self._targets = [Probe(site) for site in event.catastrophe.sites]
        times = np.array([reading.probe.time for reading in readings])
        self._newest = np.flatnonzero(times == times.max())
        names = [readings[i].probe.site.name if times[i] == 0 else None for i in self._newest.tolist()]
        self._at_targets = np.array(
            [[name == target.site.name for target in self._targets] for name in names]
        )
        self._weights = 1 / np.diag(regression.prior)
        told = len(self._weights) - np.diag(regression.covariance) @ self._weights
        self._most_unknown = len(self._weights) - ENOUGH * told

    def is_met(self, anomalies: Floats, unknown: Floats, time: Times | None) -> Flags:
        """For rows of the readings' anomalies, which leave the outcomes the covariance `unknown`."""
        seen = ~np.isnan(anomalies[:, self._newest])
        met = seen.any(axis=1) & (unknown.diagonal(0, -2, -1) @ self._weights <= self._most_unknown)
        if self._model._baseline.fitted and (unread := met & ~(seen @ self._at_targets).all(axis=1)).any():
            assert time is not None
            mean, covariance = self._present.given(anomalies[unread])
            mean += self._model._baseline.means_at(self._targets, time[unread])
            met[unread] = self._catastrophe._margin(mean, covariance) <= -1
        return met

    @functools.cached_property
    def _present(self) -> Regression:
        return regression_on(self._model, self._readings, self._targets)
