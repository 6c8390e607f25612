"""What advice on a network rests on: counts on its record where that has events enough, and otherwise the model."""

import dataclasses
import functools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from fieldalarm.alarms.goals import Goal
from fieldalarm.core.errors import DataError, InputError
from fieldalarm.core.estimate import Estimate
from fieldalarm.core.times import HOURS_A_YEAR, Instant, spelled
from fieldalarm.design.simulated import simulated_hindcast
from fieldalarm.forecasting import GaussianForecaster
from fieldalarm.forecasting.observations import Observations
from fieldalarm.forecasting.task import Task
from fieldalarm.networks.detection import REPORTING, DetectionEstimator, Precision
from fieldalarm.networks.replay import Network, Replay
from fieldalarm.networks.sensor_pool import SensorPool
from fieldalarm.verification.verify import FEW_EVENTS
from fieldalarm.warning.criterion import Criterion

_SILENCE, _LEAST_SHARE = np.timedelta64(90, "D"), 0.25

#: Observations, and the rows of them to count on.
Period = tuple[Observations, range]


def period_of(task: Task, record: Any, start: Instant | None, end: Instant | None) -> Period | None:
    """Check a user's record, and return it as it stood at the `end`, with the rows from the `start`."""
    if record is None:
        if start is not None or end is not None:
            raise InputError("start= and end= choose a part of a record. Give record=, or drop them.")
        return None
    observations = Observations(task, record)
    rows = observations.period(start, end)
    return observations.before(rows.stop), rows


def dead_gauges(readings: xr.DataArray) -> dict[str, str]:
    """Return the sites that were silent for a record's last 90 days or last quarter, with when each last read."""
    time, dead = readings["time"].values, {}
    quarter = _LEAST_SHARE * (time[-1] - time[0])
    since = time[-1] - (min(quarter, _SILENCE) if time.dtype.kind == "M" else quarter)
    for name, values in zip(readings["site"].values, readings.transpose("site", "time").values, strict=True):
        if not (read := time[np.isfinite(values)]).size:
            dead[str(name)] = "no good reading"
        elif read[-1] < since:
            dead[str(name)] = f"last good reading {str(spelled(read[-1]))[:10]}"
    return dead


class Evidence:
    """The detection of any part of a task's network.

    Attributes
    ----------
    dead, alive
        The sensors that have fallen silent on the record, by name, and the positions of the others.
    counted
        Whether the figures are counted on the record.
    """

    def __init__(self, task: Task, goal: Goal, period: Period | None, size: float | None = None) -> None:
        """The `goal` is the usual one, and the `size` that of the alarm which meets it, if that is known."""
        self._size = size or likely_size(task, goal)
        self._task = task if task.optimal else dataclasses.replace(task, rule="optimal")
        self._goal, self._record, self.dead = goal, None, dict[str, str]()
        names, self._in_sample = [sensor.name for sensor in task.sensors], False
        if period is not None:
            observations, rows = period
            if absent := [name for name in names if name not in observations.table.indexes["site"]]:
                raise DataError(f"{absent[0]} has no record to count on. Leave it out, or drop record=.")
            fitted, dates = task.preprocessor.fitted_period, observations.dates
            self._in_sample = fitted is not None and dates is not None and dates[rows.start] < fitted[1]
            self._record = Replay(observations.serving(self._task), rows)
            self.dead = dead_gauges(observations.table["anomaly"].sel(site=list(dict.fromkeys(names))))
        self.alive = [index for index, name in enumerate(names) if name not in self.dead]
        if not self.alive:
            raise DataError("Every sensor is silent at the end of the record. Give an earlier end.")
        self.counted = self._record is not None and self._record.events >= FEW_EVENTS

    @functools.cached_property
    def replay(self) -> Replay | None:
        """What the figures are counted on, unless the model's integrals give them."""
        if self.counted:
            return self._record
        if self._task.earliest is None and self._goal.kind == "size":
            return None
        criterion = Criterion(self._task, GaussianForecaster(), Estimate(math.inf))
        asked = None if self._goal.kind == "size" else self._goal.value
        observations = simulated_hindcast(criterion, asked).observations
        replay = Replay(observations, range(len(observations)))
        return replay if replay.events >= FEW_EVENTS else None

    @functools.cached_property
    def _pool(self) -> SensorPool:
        return SensorPool(self._task, self._task.sensors)

    def detections(
        self, networks: Sequence[Network], goal: Goal, precision: Precision = REPORTING
    ) -> list[Estimate]:
        """Return the detection of each network, less any dead sensors in it."""
        networks = [[sensor for sensor in network if sensor in self.alive] for network in networks]
        if self.replay is not None:
            return [self.replay.count(network, goal).detection for network in networks]
        size = self._size if goal == self._goal else likely_size(self._task, goal)
        found = DetectionEstimator(self._task, size)(self._pool.explained(networks), precision)
        return list(map(Estimate, found.detection, found.error))

    @functools.cached_property
    def description(self) -> dict[str, Any]:
        """What the figures rest on, as the attributes of a table."""
        (detection,) = self.detections([self.alive], self._goal)
        events = 0 if self._record is None else self._record.events
        kind = "events" if self._task.earliest is None else "episodes"
        if self.counted:
            note = f"These figures are counted on the record's {events:,} {kind}."
            note += " The model was fitted to some of those, which flatters it." * bool(self._in_sample)
        else:
            note = "These figures are the model's."
            if self.replay is None and self._task.earliest is not None:
                note += " Its episodes are too rare to count, so they are shares of the steps before one."
            if self._record is not None:
                note += f" The record has too few {kind} to count on. {self._check(self._record, detection)}"
        if self.dead:
            silent = ", ".join(f"{name} ({why})" for name, why in self.dead.items())
            note += f" Left out as dead: {silent}."
        basis = "record" if self.counted else "model"
        return {
            "basis": basis,
            "events": events,
            "detection": detection,
            "dead": list(self.dead),
            "note": note,
        }

    def _check(self, record: Replay, expected: float) -> str:
        """Say how far the record bears the model out."""
        sentences = []
        if record.events:
            count = record.count(self.alive, self._goal)
            low, high = count.detection.interval
            sentences.append(
                f"The model expects {expected:.0%} to be caught, and on the record {count.caught.sum()} of "
                f"{record.events} are ({low:.0%} to {high:.0%})."
            )
        if math.isfinite(times := record.error_ratio(self.alive, self._size)):
            sentences.append(
                f"When the danger is highest, the forecast's real error is {times:.1f} times the model's"
                f"{', so the model overstates the skill' if times >= 1.15 else ''}."
            )
        return " ".join(sentences) or "The targets were hardly read, so the model cannot be checked."


def likely_size(task: Task, goal: Goal) -> float:
    """Return roughly the share of time on of an alarm with this goal: before events, and half a lead when false."""
    if goal.kind == "size":
        return goal.value
    before_events = max(float(task.mean_intensity), float(task.catastrophe_rate) * task.lead / 2)
    return min(0.7 * before_events + goal.value * task.lead / 2 / HOURS_A_YEAR, 0.5)
