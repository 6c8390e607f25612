"""Whether enough readings are available to call it quiet. With fewer, the state is unknown."""

import functools

import numpy as np

from fieldalarm.alarms.readings import regression_on
from fieldalarm.catastrophes.base import margin_of
from fieldalarm.core.arrays import Flags
from fieldalarm.core.sites import Probe
from fieldalarm.forecasting.fitted_model import FittedModel
from fieldalarm.forecasting.inputs import Inputs
from fieldalarm.forecasting.task import Task
from fieldalarm.gaussian.regression import Regression

#: The share of the variance that all the readings would explain, which those that are there must explain.
ENOUGH = 0.25


class Availability:
    """The test needs one of the newest readings, enough explained variance, and no unread target that may be high."""

    def __init__(self, task: Task) -> None:
        self._task, self._targets = task, [Probe(site) for site in task.catastrophe.sites]
        times = np.array([reading.probe.time for reading in task.readings])
        self._newest = np.flatnonzero(times == times.max())
        names = [task.readings[i].probe.site.name if times[i] == 0 else None for i in self._newest.tolist()]
        self._at_targets = np.array(
            [[name == target.site.name for target in self._targets] for name in names]
        )
        self._weights = 1 / np.diag(task.regression.prior)
        explained = len(self._weights) - np.diag(task.regression.covariance) @ self._weights
        self._most_unexplained = len(self._weights) - ENOUGH * explained

    def is_sufficient(self, inputs: Inputs) -> Flags:
        """Return whether each row of the inputs passes."""
        seen = ~np.isnan(inputs.anomalies[:, self._newest])
        unexplained = inputs.variance @ self._weights
        passes = seen.any(axis=1) & (unexplained <= self._most_unexplained)
        unread = passes & ~(seen @ self._at_targets).all(axis=1)
        if isinstance(self._task.model, FittedModel) and inputs.time is not None and unread.any():
            mean, covariance = self._nowcast.given(inputs.anomalies[unread])
            mean += self._task.preprocessor.means_at(self._targets, inputs.time[unread])
            passes[unread] = margin_of(self._task.event.catastrophe, mean, covariance) <= -1
        return passes

    @functools.cached_property
    def _nowcast(self) -> Regression:
        return regression_on(self._task.model, self._task.readings, self._targets)
