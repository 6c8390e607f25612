"""One alarm's part in a live step: its inputs from the buffer, its score, and the evidence for its state."""

import functools
import math
from typing import Any, NamedTuple

import numpy as np

from fieldalarm.catastrophes.base import Catastrophe, margin_of
from fieldalarm.catastrophes.levels import AnyAbove, AnyBelow, AnyOutside
from fieldalarm.catastrophes.means import running_means
from fieldalarm.core.arrays import Integers
from fieldalarm.core.errors import InputError
from fieldalarm.forecasting.archive import Archive
from fieldalarm.forecasting.daily import DailyIssue
from fieldalarm.forecasting.drivers import REACH
from fieldalarm.forecasting.inputs import History, Inputs
from fieldalarm.forecasting.task import Task
from fieldalarm.live.buffer import Buffer, MeanTable
from fieldalarm.live.state_history import StateHistory
from fieldalarm.live.status import forecast_fields
from fieldalarm.preprocessing.flags import Quality
from fieldalarm.warning.alarm import Alarm, criterion_of
from fieldalarm.warning.criterion import Criterion, Scores
from fieldalarm.warning.evidence import evidence_of
from fieldalarm.warning.paths import PathForecast
from fieldalarm.warning.states import Evidence


class Step(NamedTuple):
    """The readings at a `tick`. The `values` of all sites are by name, and the `history` ends with them."""

    tick: int
    values: dict[str, float]
    history: History
    quality: Quality

    @classmethod
    def at(cls, buffer: Buffer, tick: int) -> "Step":
        """Return what a buffer holds for a tick."""
        return cls(tick, *buffer.window(tick), buffer.quality(tick))

    @property
    def content(self) -> tuple[int, bytes]:
        """All that a score depends on, in a form that is quick to compare."""
        return self.tick, b"".join(each.tobytes() for each in (self.history.values, *self.quality))


class StepForecast:
    """A forecast and its reason, each worked out once for all the tiers and steps that ask for it."""

    def __init__(self, criterion: Criterion, inputs: Inputs, issued: float, buffer: Buffer) -> None:
        self._criterion, self.inputs, self._issued, self._buffer = criterion, inputs, issued, buffer

    @functools.cached_property
    def _paths(self) -> PathForecast:
        return PathForecast(self._criterion, self.inputs)

    @functools.cached_property
    def fields(self) -> dict[str, Any]:
        """The target, the peak and the forecast of a status."""
        return forecast_fields(
            self._paths, self._criterion.task, lambda lead: self._buffer.time(self._issued + lead)
        )

    @functools.cached_property
    def reason(self) -> str:
        """Why the forecast is what it is, in a line."""
        return self._paths.reason(0)

    def onset(self, catastrophe: Catastrophe) -> np.datetime64 | float | None:
        """Return when a catastrophe at these targets is expected to begin, if it comes at all."""
        lead = self._paths.onset(0, catastrophe)
        return None if lead is None else self._buffer.time(self._issued + lead)


class LiveAlarm:
    """An alarm that takes its readings from a buffer, and keeps the `history` of its evidence."""

    def __init__(self, alarm: Alarm, buffer: Buffer) -> None:
        self.alarm, self.criterion, self._buffer = alarm, criterion_of(alarm), buffer
        self.task = task = self.criterion.task
        self.history = StateHistory(alarm, buffer.step)
        self._cells = cells_of(task, buffer)
        self._means = MeanTable(task.preprocessor, task.outcomes, buffer.step)
        self._scored: tuple[Any, Inputs, Scores] | None = None
        self._forecast: StepForecast | None = None

    @functools.cached_property
    def _path_means(self) -> MeanTable:
        return MeanTable(self.task.preprocessor, self.task.horizon.probes, self._buffer.step)

    def forecasts_as(self, other: "LiveAlarm") -> bool:
        """Return whether both have the same forecast and peak. Among several targets, the levels choose one."""
        own, theirs = self.task.catastrophe, other.task.catastrophe
        one_way = len(own.sites) == 1 and type(own) is type(theirs) and isinstance(own, AnyAbove | AnyBelow)
        same_inputs = one_way and self.task.forecasts_as(other.task)
        return same_inputs and self.criterion.forecaster == other.criterion.forecaster

    def time_of_issue(self, tick: int) -> int:
        """Return the tick whose score holds at this one, which for a daily warning is its latest time of issue."""
        if self.task.daily is None:
            return tick
        if not self._buffer.dated:
            raise InputError("This alarm is issued at a time of day, so its times must be dates.")
        return _latest_issue(self.task.daily, tick, self._buffer.step)

    def inputs(self, step: Step, archive: Archive | None, known: dict[str, Any], paths: bool) -> Inputs:
        """Return the forecaster's inputs. Those with `paths` serve a forecast too."""
        buffer = self._buffer
        if not self.task.on_paths:
            known["means"] = self._means.at(step.tick)[None]
        if self.task.on_paths or paths:
            known["path_means"] = self._path_means.at(step.tick)[None]
        time = np.array([buffer.time(step.tick * buffer.step)]) if buffer.dated else None
        anomalies = step.history.anomalies[self._cells][None]
        return Inputs(
            self.task, anomalies, time, known, quality=step.quality, history=step.history, archive=archive
        )

    def score(
        self, step: Step, archive: Archive | None, known: dict[str, Any], paths: bool
    ) -> tuple[Inputs, Scores]:
        """Return the `inputs` and their scores. A daily warning keeps its own for as long as they stay the same."""
        key = self.task.daily and (step.content, archive)
        if self._scored is None or key is None or key != self._scored[0]:
            inputs = self.inputs(step, archive, known, paths)
            self._scored = key, inputs, self.criterion.evaluate(inputs)
        return self._scored[1:]

    def forecast(self, inputs: Inputs, issued: int) -> StepForecast:
        """Return the forecast from the inputs of this tick."""
        if self._forecast is None or self._forecast.inputs is not inputs:
            self._forecast = StepForecast(self.criterion, inputs, issued * self._buffer.step, self._buffer)
        return self._forecast

    def target_reached(self, tick: int) -> str | None:
        """Return the target that is deepest in a catastrophe that happens at one target or another."""
        catastrophe, count = self.task.catastrophe, self.task.event.averaged
        if not isinstance(catastrophe, AnyAbove | AnyBelow | AnyOutside):
            return None
        targets = self._buffer.target_readings(tick, [site.name for site in catastrophe.sites], count)
        rows = running_means(targets.values, count)[-1:]
        if count == 1:
            rows = np.vstack([rows, *targets.between])
        each_alone = np.where(np.eye(len(catastrophe.sites))[:, None], rows, np.nan)
        depths = [margin_of(catastrophe, alone).max() for alone in each_alone]
        return catastrophe.sites[np.argmax(depths)].name

    def note_evidence(self, tick: int, issued: int, scores: Scores) -> None:
        """Add a tick to the history, given the scores of its time of issue."""
        names = [site.name for site in self.task.catastrophe.sites]
        targets = self._buffer.target_readings(tick, names, max(self.task.event.averaged, 2))
        evidence = evidence_of(self.criterion, scores, np.array([issued == tick]), targets)
        self.history.note(tick, Evidence._make(flags.item() for flags in evidence))


@functools.lru_cache(maxsize=64)  # every site asks the same
def _latest_issue(daily: DailyIssue, tick: int, step: float) -> int:
    ticks = np.arange(tick - math.ceil(25 / step), tick + 1)
    return int(ticks[daily.issues(np.rint(ticks * step * 3600).astype("datetime64[s]"), step)][-1])


def cells_of(task: Task, buffer: Buffer) -> tuple[Integers, Integers]:
    """Return the row and the column of each of a task's readings in a step's history."""
    return -1 - _delays(task), np.array([buffer.columns[each.probe.site.name] for each in task.readings])


def steps_back(task: Task) -> int:
    """Return how many steps before the present one a task looks."""
    return max(int(_delays(task).max()), task.event.averaged, REACH if task.covariates else 0)


def _delays(task: Task) -> Integers:
    """Return how many steps old each of a task's readings is."""
    return np.rint([-each.probe.time / (task.step or 1) for each in task.readings]).astype(np.intp)
