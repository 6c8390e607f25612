"""What a learned correction is told about each target: its forecast, its past, its neighbours and the clock."""

import numpy as np

from fieldalarm.core.arrays import Floats, Integers, mean_of_known
from fieldalarm.core.sites import Probe, Site
from fieldalarm.core.times import HOUR, HOURS_A_YEAR, hours_of
from fieldalarm.forecasting.horizon import PathLaw
from fieldalarm.forecasting.inputs import Inputs
from fieldalarm.forecasting.task import Task

_BACK = (1, 3, 6, 12, 24)  # the steps over which changes are taken
_AHEAD = 6  # times of the horizon at which the forecast and the known mean are given
_NEIGHBOURS = 12
_RECENT = 12  # the steps over which the pace of change is measured
_FADING = 0.8  # the weight in that of each step back
_MOST_NAMED = 32  # targets that are told apart by name


class Predictors:
    """Works out the predictors of one task. One that a gap hides is NaN."""

    def __init__(self, task: Task) -> None:
        names = list(dict.fromkeys(reading.probe.site.name for reading in task.readings))
        ages = sorted({*range(_RECENT + 1), *_BACK})
        self._back = [ages.index(age) for age in _BACK]
        # The last row is for a target with no sensor.
        self._columns = np.full((len(names) + 1, len(ages)), -1)
        for column, reading in enumerate(task.readings):
            if (age := round(-reading.probe.time / (task.step or 1))) in ages:
                self._columns[names.index(reading.probe.site.name), ages.index(age)] = column
        self._spreads = np.sqrt(np.diag(task.regression.of_readings))
        sites, gauges = task.catastrophe.sites, task.preprocessor.controlled
        self._own = np.array([names.index(site.name) if site.name in names else -1 for site in sites])
        self._gauges = np.array([name in gauges for name in names] + [False])
        self._neighbours = self._most_telling(task, names)

        now = int(np.searchsorted(task.horizon.times, 0))
        self._times = np.unique(np.rint(np.linspace(now, len(task.horizon.times) - 1, _AHEAD + 1))).astype(
            int
        )
        self._next = now + 1
        period = task.preprocessor.fitted_period
        seasons = period is not None and (period[1] - period[0]) / HOUR > 1.9 * HOURS_A_YEAR
        self._frequencies = 2 * np.pi * np.array([1 / 24, 1 / 12, seasons / HOURS_A_YEAR])

    def _most_telling(self, task: Task, names: list[str]) -> Integers:
        """Return for each target the series whose present readings are most correlated with it at the lead."""
        later = [Probe(site, task.lead) for site in task.catastrophe.sites]
        present = [Probe(Site(name)) for name in names]
        strength = np.abs(task.model.covariance(later, present))
        strength /= np.sqrt(np.diag(task.model.covariance(present, present)))
        return np.argsort(-strength.round(9), axis=1, kind="stable")[:, :_NEIGHBOURS]

    def at_neighbours(self, inputs: Inputs) -> Floats:
        """Return the present anomalies of each target's most telling series, by row, target and series."""
        return _with_gap(inputs.anomalies)[:, self._columns[self._neighbours, 0]]

    def of(self, inputs: Inputs, paths: PathLaw) -> Floats:
        """Return the predictors by row, target and kind, for a correction of these paths."""
        assert inputs.time is not None
        rows, targets, horizon = len(inputs.anomalies), len(self._own), inputs.task.horizon
        series = _with_gap(inputs.anomalies / self._spreads)[:, self._columns]
        changes = series[..., :1] - series[..., self._back]
        state = np.concatenate([series[..., :1], changes, _pace(series)], axis=-1)
        network = mean_of_known(state[:, self._gauges], axis=1)
        scatter = mean_of_known(np.abs(state[:, self._gauges, :1] - network[:, None, :1]), axis=1)
        phases = np.broadcast_to(hours_of(inputs.time), rows)[:, None] * self._frequencies
        shared = np.concatenate([network, scatter, np.cos(phases), np.sin(phases)], axis=1)

        known = horizon.by_time(inputs.path_means)[:, self._times]
        known, forecast = np.broadcast_to(known, (rows, *known.shape[1:])), paths.mean[:, self._times] - known
        doubt = np.log(paths.deviation[:, [self._next, -1]] / horizon.usual_deviation[[self._next, -1]])
        names = np.eye(targets, targets * (targets <= _MOST_NAMED))
        parts = [
            *(np.diff(each, axis=1, prepend=0).mT for each in (forecast, known)),
            forecast.max(axis=1)[..., None],
            doubt.mT,
            (paths.mean - inputs.paths.mean)[:, self._times[2::2]].mT,
            state[:, self._own, 1:],
            state[:, self._neighbours, :3].reshape(rows, targets, -1),
            np.broadcast_to(shared[:, None], (rows, targets, shared.shape[1])),
            np.broadcast_to(names, (rows, *names.shape)),
        ]
        return np.concatenate(parts, axis=-1, dtype=float)


def _with_gap(table: Floats) -> Floats:
    """Return the table with a last column of NaN, which the index -1 then gives."""
    return np.column_stack([table, np.full(len(table), np.nan)])


def _pace(series: Floats) -> Floats:
    """Return the logarithm of a fading mean of each series' recent changes from step to step."""
    steps = np.abs(np.diff(series[..., : _RECENT + 1]))
    weights = ~np.isnan(steps) * _FADING ** np.arange(_RECENT)
    total = weights.sum(axis=-1, keepdims=True)
    return np.log(
        (np.nan_to_num(steps) * weights).sum(axis=-1, keepdims=True) / np.where(total, total, np.nan) + 0.01
    )
