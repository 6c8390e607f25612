"""Whether the readings are enough to call it quiet. If they are not, the state is unknown."""

import functools

import numpy as np

from fieldalarm.alarms.readings import regression_on
from fieldalarm.catastrophes.base import margin_of
from fieldalarm.core.arrays import Flags, Floats, Times
from fieldalarm.core.sites import Probe
from fieldalarm.forecasting.fitted_model import FittedModel
from fieldalarm.forecasting.inputs import Inputs
from fieldalarm.forecasting.task import Task
from fieldalarm.gaussian.regression import Regression
from fieldalarm.preprocessing.flags import NO_TEST, Quality

#: The share of the variance that all the readings would explain, which those that are there must explain.
ENOUGH = 0.25

_COVERAGE = 2.5  # standard deviations, within which the estimate of a target that is high nearly always lies


class Availability:
    """Quiet is a promise, and it needs all of these.

    - One of the newest readings is there, and the readings explain enough of the forecast's variance.
    - No target reads inside the catastrophe, whatever quality control says of its reading.
    - Where a target is unread, repeats itself or is in doubt, the trusted readings put it well outside.
    """

    def __init__(self, task: Task) -> None:
        self._task, self._targets = task, [Probe(site) for site in task.catastrophe.sites]
        self._delays = -np.array([reading.probe.time for reading in task.readings])
        self._newest = np.flatnonzero(self._delays == self._delays.min())
        self._weights = 1 / np.diag(task.regression.prior)
        explained = len(self._weights) - np.diag(task.regression.covariance) @ self._weights
        self._most_unexplained = len(self._weights) - ENOUGH * explained

        names = [reading.probe.site.name for reading in task.readings]
        targets = [site.name for site in task.catastrophe.sites]
        self._at_targets = np.equal.outer(names, targets) & (self._delays == 0)[:, None]
        self._reach = (np.equal.outer(targets, names) * self._delays).max(axis=1) + 1e-6
        stations = list(task.preprocessor.time_grid(task.sites, task.step or 1).ages)
        self._sensor_columns = [stations.index(name) if name in stations else -1 for name in names]
        self._target_columns = [stations.index(name) if name in stations else -1 for name in targets]

    def is_sufficient(self, inputs: Inputs) -> Flags:
        """Return whether each row of the inputs passes."""
        unexplained = inputs.variance @ self._weights
        fresh = ~np.isnan(inputs.anomalies[:, self._newest]).all(axis=1)
        passes = fresh & (unexplained <= self._most_unexplained)
        if not isinstance(self._task.model, FittedModel) or inputs.time is None or inputs.quality is None:
            return passes
        passes &= ~(margin_of(self._task.catastrophe, self._at(inputs.quality.reading, np.nan)) >= 0)
        ages = inputs.quality.trusted_age[:, self._sensor_columns]
        trusted = np.where(self._delays < ages - 1e-6, np.nan, inputs.anomalies)
        unsure = passes & ~(~np.isnan(trusted) @ self._at_targets).all(axis=1)
        if unsure.any():
            passes[unsure] = self._is_clear(trusted[unsure], inputs.time[unsure], inputs.quality.rows(unsure))
        return passes

    def _is_clear(self, trusted: Floats, time: Times, quality: Quality) -> Flags:
        """Return whether the trusted readings show that the targets are outside the catastrophe.

        Estimates fall short of extremes. Let a target be at a level u standard deviations from its usual value, and
        let s² be the share of its variance that is unexplained. Counted in its own standard error, its estimate is
        then u s below the level, give or take sqrt(1 - s²). To be clear, an estimate must be lower than that.
        """
        catastrophe, prior = self._task.event.catastrophe, self._nowcast.prior
        usual = self._task.preprocessor.means_at(self._targets, time)
        mean, covariance = self._nowcast.given(trusted)
        mean, covariance = self._with_held_readings(usual + mean, covariance, quality)
        rarity = np.maximum(-margin_of(catastrophe, usual, prior), 0)
        unexplained = np.minimum(covariance.diagonal(0, -2, -1) / prior.diagonal(), 1).max(axis=-1)
        storm = np.sqrt(1 + ((mean - usual) ** 2 / prior.diagonal()).max(axis=-1) / 4)
        clearance = rarity * np.sqrt(unexplained) + _COVERAGE * storm * np.sqrt(1 - unexplained)
        return margin_of(catastrophe, mean, covariance) < -clearance - 1e-6

    def _with_held_readings(
        self, mean: Floats, covariance: Floats, quality: Quality
    ) -> tuple[Floats, Floats]:
        """Update the targets' law with any reading that has been repeated for longer than the sensors look back.

        It was true when it first came. Its error is taken to have grown by a usual step's change at each step since.
        """
        age, reading = self._at(quality.trusted_age, np.inf), self._at(quality.reading, np.nan)
        held = (
            (age > self._reach) & (age < np.inf) & ~np.isnan(reading) & (self._at(quality.test, 0) == NO_TEST)
        )
        if not held.any():
            return mean, covariance
        value = self._task.preprocessor.transformed(self._task.catastrophe.sites, reading)
        noise = np.where(held, self._hourly_change * age**2, 1e12 * self._nowcast.prior.diagonal())
        gain = covariance @ np.linalg.inv(covariance + noise[..., None] * np.eye(len(self._targets)))
        return mean + (gain @ np.where(held, value - mean, 0)[..., None])[
            ..., 0
        ], covariance - gain @ covariance

    def _at(self, table: np.ndarray, default: float) -> np.ndarray:
        """Return the targets' columns of a table by station, with a default for a target that has no gauge."""
        return np.where(self._task.monitored, table[:, self._target_columns], default)

    @functools.cached_property
    def _nowcast(self) -> Regression:
        return regression_on(self._task.model, self._task.readings, self._targets)

    @functools.cached_property
    def _hourly_change(self) -> Floats:
        """The variance of each target's change in a step, over the square of the step."""
        model, step = self._task.model, self._task.step or 1.0
        lagged = model.covariance(self._targets, [Probe(each.site, -step) for each in self._targets])
        return 2 * (self._nowcast.prior - lagged).diagonal() / step**2
