"""The chance that an alarm's event happens at each point of a map, counted on the kriged paths."""

import dataclasses
from typing import Any

import numpy as np

from fieldalarm.analysis.given_tide import tide_on
from fieldalarm.analysis.grids import Grid
from fieldalarm.analysis.interpolator import Correction, Interpolator, Paths
from fieldalarm.catastrophes import AnyBelow, Event, levels_of
from fieldalarm.catastrophes.means import in_means
from fieldalarm.core.arrays import Floats, Integers
from fieldalarm.core.errors import InputError
from fieldalarm.core.sites import Probe, Sensor, Site
from fieldalarm.core.times import later
from fieldalarm.core.values import arguments_of
from fieldalarm.forecasting.fitted_model import FittedModel
from fieldalarm.forecasting.inputs import Inputs
from fieldalarm.forecasting.task import Task
from fieldalarm.gaussian.counting import CountedIntegral
from fieldalarm.warning.alarm import Alarm, criterion_of, task_of

PATHS = 1024


def reading_task(alarm: Alarm) -> Task:
    """Return the alarm's task with the readings that its map needs, which for a running mean reach further back."""
    task = task_of(alarm)
    if task.event.averaged == 1 or not isinstance(task.model, FittedModel):
        return task

    def reading_back(sensor: Sensor) -> Sensor:
        delays = {*np.round([*sensor.delays, *np.arange(task.event.averaged) * (task.step or 0)], 9).tolist()}
        arguments: dict[str, Any] = arguments_of(sensor) | {"delays": sorted(delays)}
        return Sensor(**arguments)

    gauges = task.preprocessor.controlled
    return dataclasses.replace(
        task, sensors=tuple(reading_back(each) if each.name in gauges else each for each in task.sensors)
    )


def has_levels(alarm: Alarm) -> bool:
    """Return whether an alarm has a level at each target that is in the readings' own units."""
    task, levels = task_of(alarm), levels_of(alarm.catastrophe)
    fitted = {site.name for site in getattr(task.model, "sites", ())}
    return bool(levels) and (not task.preprocessor.transforms or {site.name for site in levels} <= fitted)


class Chances:
    """One alarm's event at some `points` of a grid, each of which takes the level of its `nearest` target.

    At sea a point has no tide, so it takes that target's tide too, unless the user gives a `level` or a `tide`.
    Tiers have the same paths, which are kept in `shared`.
    """

    def __init__(
        self,
        alarm: Alarm,
        kriging: Interpolator,
        grid: Grid,
        points: Integers,
        nearest: Integers,
        level: float | None,
        tide: Any,
        shared: dict[Any, Paths],
    ) -> None:
        self._criterion, self._task = criterion_of(alarm), task_of(alarm)
        self._kriging, self._grid, self._tide = kriging, grid, tide
        self.points, self._nearest = points, nearest
        if self._task.event.at_an_instant or not self._task.optimal:
            raise InputError(
                "A map of chances needs an optimal alarm with a step. In continuous time, use `alarm_map`."
            )
        if level is None and not has_levels(alarm):
            raise InputError(
                "This catastrophe has no level that each point could take. Give one, with level=."
            )
        self._targets, self._borrows_tide = self._task.catastrophe.sites, level is None and tide is None
        self._levels = [np.array([level])] * len(self._targets)
        if level is None:
            self._levels = list(levels_of(self._task.catastrophe).values())
        self._below = isinstance(self._task.catastrophe, AnyBelow)
        self._times = np.unique([probe.time for probe in self._task.event.probes])
        if points.size:
            if (key := (reading_task(alarm).sensors, *self._targets, self._times.tobytes())) not in shared:
                shared[key] = kriging.paths(grid, self._times, self._targets)
            self._paths = shared[key]

    def __call__(self, inputs: Inputs, anomalies: Floats) -> Floats:
        """Return the chances, given the alarm's inputs for one time and the readings of its `reading_task`."""
        if np.isnan(anomalies).all():
            return np.full(len(self.points), np.nan)
        law = self._criterion.forecaster.paths(inputs)
        draw = self._paths.given(
            anomalies, inputs.time, Correction(self._task.horizon.times, law, inputs.paths)
        )
        lower, upper = np.array([self._range(levels) for levels in self._levels], np.float32)[self._nearest].T
        tide = self._tides(inputs).astype(np.float32)

        def depths(some: Integers, count: int) -> Floats:
            values = draw(self.points[some], count) + tide[some, :, None]
            return _depth(self._task.event, values, lower[some, None, None], upper[some, None, None])[:, None]

        counting = CountedIntegral(lambda paths: paths[:, 0], 1)
        return self._criterion.score(counting.count(np.zeros((len(self.points), 1)), depths, depths, PATHS))

    def _range(self, levels: Floats) -> tuple[float, float]:
        """Return the ends of the values that are no catastrophe."""
        if len(levels) == 2:
            return levels[0], levels[1]
        return (levels[0], np.inf) if self._below else (-np.inf, levels[0])

    def _tides(self, inputs: Inputs) -> Floats:
        """Return what is added to the kriged values, by point and time."""
        if self._tide is not None:
            time = later(inputs.time[0], self._times) if inputs.time is not None else self._times
            return tide_on(self._kriging, self._grid, time, self._tide).T[self.points]
        if self._kriging.quantity != "surge" or not self._borrows_tide:
            return np.zeros((len(self.points), 1))
        probes = [Probe(site, time) for site in self._targets for time in self._times.tolist()]
        return self._task.preprocessor.means_at(probes, inputs.time).reshape(len(self._targets), -1)[
            self._nearest
        ]

    def subject(self, targets: list[Site], alike: bool) -> str:
        """Return what it is the chance of, if the map has these `targets`, whose levels may all be `alike`."""
        units, levels = self._kriging.units, self._levels[0]
        amount = f"{' to '.join(f'{level:g}' for level in levels)} {units}".rstrip()
        amount = amount if alike else "the nearest target's level"
        reach = (
            f"outside {amount}"
            if len(levels) == 2
            else f"at or {'below' if self._below else 'above'} {amount}"
        )
        mean = in_means(self._task.catastrophe.mean_of, units)
        if self._kriging.quantity != "surge" or self._tide is not None:
            return f"a {'value' if self._tide is None else 'sea level'} {reach}{mean}"
        if not self._borrows_tide or not any(self._task.preprocessor.has_tide(site.name) for site in targets):
            return f"a surge {reach}{mean}"
        return f"a surge that would put {targets[0].name if len(targets) == 1 else 'the nearest target'} {reach}{mean}"


def _depth(event: Event, values: Floats, lower: Floats, upper: Floats) -> Floats:
    """Return how far each of the paths (point, time, path) goes into the event, which is negative if it misses it."""
    if event.averaged > 1:
        totals = np.cumsum(values, axis=1)
        totals[:, event.averaged :] -= totals[:, : -event.averaged].copy()
        values = totals[:, event.averaged - 1 :] / event.averaged
    margins = np.maximum(values - upper, lower - values)
    return np.minimum(-margins[:, 0], margins[:, 1]) if event.timing == "entry" else margins.max(axis=1)
