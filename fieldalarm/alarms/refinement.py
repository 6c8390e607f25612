"""Corrections that let a stationary model's forecast follow the hour, the season, the tide and the weather.

Smog builds up faster on a winter evening than on a summer noon, a surge rides differently on a rising tide,
and every forecast is less sure in a storm. So the forecast's mean gets a linear correction whose coefficients
follow the time, and its covariance a factor that also follows how fast the readings are changing. The law of
the outcomes is still Gaussian given the readings, and the alarm still optimal for that law.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from fieldalarm.alarms.readings import Reading
from fieldalarm.arrays import Floats, Times
from fieldalarm.catastrophes import Event
from fieldalarm.durations import HOUR, HOURS_A_YEAR
from fieldalarm.gaussian.laws import Law
from fieldalarm.instants import hours_of
from fieldalarm.models import Model
from fieldalarm.values import Value

_RECENT = 6  # steps over which the pace of change is measured
_FADING = 0.8  # the weight of each step back
_MOST = 4.0  # deviations of any signal that count, so that a record storm is not extrapolated to
_WIDEST = np.log(20)


#: The signals of a target, in the order in which stored coefficients take them: what is happening, then when.
_FORECAST, _RISE, _NETWORK, _TREND, _PACE = range(5)
_COSINES = slice(5, 8)
_SINES = slice(8, 11)
_KNOWN = 11
_KNOWN_RISE = 12
_COUNT = 13
_WHEN = list(range(_PACE + 1, _COUNT))
_ONE = _COUNT  # a constant, which `Refinement.terms` appends
#: The mean's terms are each acting signal times each of the context, and the pace.
_ACTING = np.array([_ONE, *range(_PACE)])
_CONTEXT = np.array([_ONE, *_WHEN, _FORECAST])
_STRETCHING = np.array([*_WHEN, _PACE])


class Signals:
    """What a correction may depend on, for one alarm's readings."""

    def __init__(self, model: Model, event: Event, readings: Sequence[Reading]) -> None:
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
        period = model._baseline.fitted_period
        seasons = period is not None and (period[1] - period[0]) / HOUR > 0.95 * HOURS_A_YEAR
        self._frequencies = 2 * np.pi * np.array([1 / 24, 1 / 12, seasons / HOURS_A_YEAR])

    def of(self, anomalies: Floats, forecast: Floats, known: Floats, time: Times) -> Floats:
        """The signals by row and target. `forecast` and `known` are the outcomes' two parts."""
        changes = (anomalies[:, self._later] - anomalies[:, self._earlier]) / self._change
        values = np.concatenate([anomalies[:, self._now] / self._spread, changes, changes**2], axis=1)
        seen = ~np.isnan(values)
        means = (np.where(seen, values, 0) @ self._weights + [0, 0, 1e-3]) / (seen @ self._weights + 1e-3)
        now = anomalies[:, self._own]
        now = np.where(np.isnan(now) | (self._own < 0), forecast[:, self._first], now)
        phases = hours_of(time)[:, None, None] * self._frequencies

        signals = np.empty((len(anomalies), len(self._own), _COUNT))
        signals[..., _FORECAST] = forecast[:, self._last]
        signals[..., _RISE] = forecast[:, self._last] - now
        signals[..., _NETWORK : _TREND + 1] = means[:, None, :2]
        signals[..., _PACE] = np.log(means[:, 2:] + 0.03)
        signals[..., _COSINES], signals[..., _SINES] = np.cos(phases), np.sin(phases)
        signals[..., _KNOWN] = known[:, self._last]
        signals[..., _KNOWN_RISE] = known[:, self._last] - known[:, self._first]
        return signals


@dataclass(frozen=True, eq=False)
class Refinement(Value):
    """The signals' `centres` and `spreads` by target, and the coefficients of the two corrections.

    `shifts` runs (target, term, time in the event), and `stretches` gives the log factor on the covariance.
    """

    centres: Floats
    spreads: Floats
    shifts: Floats
    stretches: Floats

    def __post_init__(self) -> None:
        self._set_arrays("centres", "spreads", "shifts", "stretches")

    def terms(self, signals: Floats) -> tuple[Floats, Floats]:
        """The regressors of the mean (row, target, term) and of the covariance (row, term)."""
        scaled = np.ones((*signals.shape[:2], _COUNT + 1))
        scaled[..., :_COUNT] = ((signals - self.centres) / self.spreads).clip(-_MOST, _MOST)
        products = scaled.take(_ACTING, -1)[..., None] * scaled.take(_CONTEXT, -1)[..., None, :]
        for_mean = np.concatenate(
            [products.reshape(*scaled.shape[:2], -1), scaled[..., _PACE, None]], axis=-1
        )
        return for_mean, scaled.take(_STRETCHING, -1).sum(axis=1) / scaled.shape[1]

    def applied(self, law: Law, signals: Floats) -> Law:
        """The corrected law of the outcomes."""
        for_mean, for_covariance = self.terms(signals)
        shifts = np.einsum("rgk,gkt->rtg", for_mean, self.shifts).reshape(len(signals), -1)
        mean = law.mean.copy()
        mean[:, : shifts.shape[1]] += shifts
        factor = np.exp((for_covariance @ self.stretches).clip(-_WIDEST, _WIDEST))
        return Law(mean, law.covariance * factor[:, None, None])
