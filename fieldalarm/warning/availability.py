"""Whether the readings are enough to call it quiet. If they are not, the state is unknown."""

import functools

import numpy as np

from fieldalarm.alarms.readings import regression_on
from fieldalarm.catastrophes.base import margin_of
from fieldalarm.core.arrays import Flags, Floats, Times
from fieldalarm.core.sites import Probe
from fieldalarm.forecasting.inputs import Inputs
from fieldalarm.forecasting.task import Task
from fieldalarm.gaussian.regression import Regression
from fieldalarm.preprocessing.flags import FAIL, Quality

#: The share of the variance that all the readings would explain, which those that are there must explain.
ENOUGH = 0.25

_COVERAGE = 2.5  # standard deviations, within which the estimate of a target that is high nearly always lies
_DELAYS = 7  # how many of the shortest delays serve to estimate a target's present value


class Availability:
    """Quiet is a promise, and it needs all of these.

    - One of the newest readings is there, and the readings explain enough of the forecast's variance.
    - No target reads inside the catastrophe, whatever quality control says of its reading.
    - Where a target is unread, repeats itself or is in doubt, the trusted readings put it well outside.
    """

    def __init__(self, task: Task) -> None:
        self._task, self._targets = task, [Probe(site) for site in task.catastrophe.sites]
        delays = -np.array([reading.probe.time for reading in task.readings])
        self._newest = np.flatnonzero(delays == delays.min())
        self._weights = 1 / np.diag(task.regression.prior)
        explained = len(self._weights) - np.diag(task.regression.covariance) @ self._weights
        self._most_unexplained = len(self._weights) - ENOUGH * explained

        self._recent = np.flatnonzero(delays <= np.unique(delays)[:_DELAYS][-1])
        self._delays = delays[self._recent]
        names = [task.readings[i].probe.site.name for i in self._recent.tolist()]
        targets = [site.name for site in task.catastrophe.sites]
        self._at_targets = np.equal.outer(names, targets) & (self._delays == 0)[:, None]
        stations = task.preprocessor.time_grid(task.sites, task.step or 1).ages
        columns = {name: column for column, name in enumerate(stations)}
        self._sensor_columns, self._target_columns = (
            [columns.get(n, -1) for n in each] for each in (names, targets)
        )

    def is_sufficient(self, inputs: Inputs) -> Flags:
        """Return whether each row of the inputs passes."""
        fresh = ~np.isnan(inputs.anomalies[:, self._newest]).all(axis=1)
        passes = fresh & (inputs.variance @ self._weights <= self._most_unexplained)
        if inputs.time is None or inputs.quality is None or not self._task.preprocessor.controlled:
            return passes
        passes &= ~self._fails_inside(inputs.quality)
        ages = inputs.quality.trusted_age[:, self._sensor_columns]
        trusted = np.where(self._delays < ages - 1e-6, np.nan, inputs.anomalies[:, self._recent])
        unsure = passes & ~(~np.isnan(trusted) @ self._at_targets).all(axis=1)
        if unsure.any():
            passes[unsure] = self._is_clear(trusted[unsure], inputs.time[unsure])
        return passes

    def _fails_inside(self, quality: Quality) -> Flags:
        """Return where a target's reading was left out, and the targets read inside the catastrophe."""
        monitored, columns = self._task.monitored, self._target_columns
        found = (quality.flag[:, columns] == FAIL) @ monitored
        if found.any():
            readings = np.where(monitored, quality.reading[:, columns], np.nan)
            found &= margin_of(self._task.catastrophe, readings) >= 0
        return found

    def _is_clear(self, trusted: Floats, time: Times) -> Flags:
        """Return whether the trusted readings show that the targets are outside the catastrophe.

        Estimates fall short of extremes. Let a target be at a level u standard deviations from its usual value, and
        let s² be the share of its variance that is unexplained. Counted in its own standard error, its estimate is
        then u s below the level, give or take sqrt(1 - s²). To be clear, an estimate must be lower than that.
        """
        catastrophe, prior = self._task.event.catastrophe, self._nowcast.prior
        usual = self._task.preprocessor.means_at(self._targets, time)
        anomaly, covariance = self._nowcast.given(trusted)
        rarity = np.maximum(-margin_of(catastrophe, usual, prior), 0)
        unexplained = np.minimum(covariance.diagonal(0, -2, -1) / prior.diagonal(), 1).max(axis=-1)
        storm = np.sqrt(1 + (anomaly**2 / prior.diagonal()).max(axis=-1) / 4)  # errors grow with the weather
        clearance = rarity * np.sqrt(unexplained) + _COVERAGE * storm * np.sqrt(1 - unexplained)
        return margin_of(catastrophe, usual + anomaly, covariance) < -clearance - 1e-6

    @functools.cached_property
    def _nowcast(self) -> Regression:
        readings = [self._task.readings[i] for i in self._recent.tolist()]
        return regression_on(self._task.model, readings, self._targets)
