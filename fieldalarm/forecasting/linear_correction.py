"""The forecaster of calibrated alarms that were stored in format 1.

The forecast's mean gets a linear correction whose coefficients follow the hour, the season and the tide. Its
covariance gets a factor that also follows how fast the readings are changing.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import linalg

from fieldalarm.core.arrays import Floats
from fieldalarm.core.times import HOUR, HOURS_A_YEAR, hours_of
from fieldalarm.core.values import set_arrays
from fieldalarm.forecasting.forecaster import Forecaster
from fieldalarm.forecasting.inputs import Inputs
from fieldalarm.forecasting.observations import Observations
from fieldalarm.forecasting.task import Task
from fieldalarm.gaussian.laws import Law

_RECENT = 6  # steps over which the pace of change is measured
_FADING = 0.8  # the weight of each step back
_MOST = 4.0  # deviations of any predictor that count, so that a record storm is no extrapolation
_WIDEST = np.log(20)

#: The predictors of a target, in the order in which stored coefficients take them: first the state, then the time.
_FORECAST, _RISE, _NETWORK, _TREND, _PACE = range(5)
_COSINES = slice(5, 8)
_SINES = slice(8, 11)
_KNOWN = 11
_KNOWN_RISE = 12
_COUNT = 13
_WHEN = list(range(_PACE + 1, _COUNT))
_ONE = _COUNT  # a constant, which `_terms` appends
#: The mean's terms are each acting predictor times each of the context, and the pace.
_ACTING = np.array([_ONE, *range(_PACE)])
_CONTEXT = np.array([_ONE, *_WHEN, _FORECAST])
_STRETCHING = np.array([*_WHEN, _PACE])


class _Predictors:
    """Works out the predictors of one task."""

    def __init__(self, task: Task) -> None:
        model, event, readings = task.model, task.event, task.readings
        probes = [reading.probe for reading in readings]
        ages = np.rint([-probe.time / (event.step or 1.0) for probe in probes])
        column = {(readings[i].channel, age): i for i, age in enumerate(ages)}
        pairs = [
            (i, column[channel, age + 1])
            for (channel, age), i in column.items()
            if age < _RECENT and (channel, age + 1) in column
        ]
        self._now = np.flatnonzero(ages == 0)
        self._later, self._earlier = np.array(pairs, dtype=int).reshape(-1, 2).T

        covariance = model.covariance(probes, probes)
        variance = np.diag(covariance)
        self._spread = np.sqrt(variance[self._now])
        self._change = np.sqrt(2 * (variance[self._later] - covariance[self._later, self._earlier]))
        # Three weighted means: of the present readings, of their latest changes, and of recent squared changes.
        weights = np.ones(len(self._now)), ages[self._later] == 0, _FADING ** ages[self._later]
        self._weights = linalg.block_diag(*(np.reshape(each, (-1, 1)) for each in weights))

        present = {probes[i].site.name: i for i in self._now}
        self._own = np.array([present.get(site.name, -1) for site in event.catastrophe.sites])
        self._first, self._last = event.slot(0), event.slot(-1)
        period = task.preprocessor.fitted_period
        seasons = period is not None and (period[1] - period[0]) / HOUR > 0.95 * HOURS_A_YEAR
        self._frequencies = 2 * np.pi * np.array([1 / 24, 1 / 12, seasons / HOURS_A_YEAR])

    def of(self, inputs: Inputs) -> Floats:
        """Return the predictors by row and target."""
        assert inputs.time is not None
        anomalies, known, forecast = inputs.anomalies, inputs.means, inputs.gaussian.mean - inputs.means
        changes = (anomalies[:, self._later] - anomalies[:, self._earlier]) / self._change
        values = np.concatenate([anomalies[:, self._now] / self._spread, changes, changes**2], axis=1)
        seen = ~np.isnan(values)
        means = (np.where(seen, values, 0) @ self._weights + [0, 0, 1e-3]) / (seen @ self._weights + 1e-3)
        now = anomalies[:, self._own]
        now = np.where(np.isnan(now) | (self._own < 0), forecast[:, self._first], now)
        phases = hours_of(inputs.time)[:, None, None] * self._frequencies

        predictors = np.empty((len(anomalies), len(self._own), _COUNT))
        predictors[..., _FORECAST] = forecast[:, self._last]
        predictors[..., _RISE] = forecast[:, self._last] - now
        predictors[..., _NETWORK : _TREND + 1] = means[:, None, :2]
        predictors[..., _PACE] = np.log(means[:, 2:] + 0.03)
        predictors[..., _COSINES], predictors[..., _SINES] = np.cos(phases), np.sin(phases)
        predictors[..., _KNOWN] = known[:, self._last]
        predictors[..., _KNOWN_RISE] = known[:, self._last] - known[:, self._first]
        return predictors


def _predictors(inputs: Inputs) -> Floats:
    return inputs.task.cached(_Predictors).of(inputs)


@dataclass(frozen=True, eq=False)
class LinearCorrection(Forecaster):
    """Shifts the model's forecast and scales its covariance, each by a ridge regression on the predictors.

    `centres` and `spreads` standardise each target's predictors. `shifts` holds the coefficients of the mean by
    target, term and time in the event, and `stretches` those of the logarithm of the covariance's factor.
    """

    centres: Floats
    spreads: Floats
    shifts: Floats
    stretches: Floats

    def __post_init__(self) -> None:
        set_arrays(self, "centres", "spreads", "shifts", "stretches")

    @classmethod
    def fit(cls, observations: Observations, rows: range) -> Self | None:
        """Decline, since new alarms get a `LearnedCorrection`."""
        return None

    def forecast(self, inputs: Inputs) -> Law:
        for_mean, for_covariance = _terms((_predictors(inputs) - self.centres) / self.spreads)
        shifts = np.einsum("rgk,gkt->rtg", for_mean, self.shifts).reshape(len(for_mean), -1)
        mean = inputs.gaussian.mean.copy()
        mean[:, : shifts.shape[1]] += shifts
        factor = np.exp((for_covariance @ self.stretches).clip(-_WIDEST, _WIDEST))
        return Law(mean, inputs.gaussian.covariance * factor[:, None, None])


def _terms(standardised: Floats) -> tuple[Floats, Floats]:
    """Return the regressors of the mean (row, target, term) and of the covariance (row, term)."""
    scaled = np.ones((*standardised.shape[:2], _COUNT + 1))
    scaled[..., :_COUNT] = standardised.clip(-_MOST, _MOST)
    products = scaled.take(_ACTING, -1)[..., None] * scaled.take(_CONTEXT, -1)[..., None, :]
    for_mean = np.concatenate([products.reshape(*scaled.shape[:2], -1), scaled[..., _PACE, None]], axis=-1)
    return for_mean, scaled.take(_STRETCHING, -1).sum(axis=1) / scaled.shape[1]
