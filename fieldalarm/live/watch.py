"""An alarm that is fed a row at a time."""

import math
import numbers
import warnings
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from fieldalarm.catastrophes.base import likeliest_target
from fieldalarm.core.arrays import Floats
from fieldalarm.core.checks import suggestion
from fieldalarm.core.errors import FieldAlarmWarning, InputError
from fieldalarm.core.files import PathLike, as_path
from fieldalarm.core.times import Instant
from fieldalarm.forecasting.archive import Archive
from fieldalarm.forecasting.inputs import Inputs
from fieldalarm.forecasting.task import Task
from fieldalarm.io.forecasts import Forecasts
from fieldalarm.live.buffer import MEMORY, Buffer
from fieldalarm.live.status import Status
from fieldalarm.live.step import LiveAlarm, Step, StepForecast, steps_back
from fieldalarm.warning.alarm import Alarm, as_alarms, task_of
from fieldalarm.warning.criterion import Scores
from fieldalarm.warning.late_forecasts import read_for, timeliness_by_variable
from fieldalarm.warning.states import WARNING
from fieldalarm.warning.tiers import in_order, is_raised, ladders, states_in_order


class _Judged(NamedTuple):
    step: Step
    issued: int
    inputs: Inputs
    scores: Scores
    state: str


class Watch:
    """Alarms that keep their own recent readings. They score as `run` does on the same readings.

    A reading that comes late counts as missing until it is added, and serves later steps from then on. One
    that is repeated replaces the earlier one.

    Parameters
    ----------
    alarm
        An alarm that has a step, or several from one model, such as the tiers of a system.

    Examples
    --------
    >>> import fieldalarm as fa
    >>> river = fa.StateSpace([[0.9]], [[0.19]], {"weir": [1]}, step=1)
    >>> watch = Watch(fa.optimal_alarm(river, fa.AnyAbove({"weir": 2}), ["weir"], lead=1, size=0.05))
    >>> [watch.update(time, {"weir": level})[0].state for time, level in enumerate([0.3, 1.8, 2.2, None])]
    ['quiet', 'warning', 'under way', 'unknown']
    """

    alarms: tuple[Alarm, ...]

    def __init__(self, alarm: Alarm | Sequence[Alarm]) -> None:
        self.alarms = as_alarms(alarm)
        tasks = [task_of(each) for each in self.alarms]
        step, preprocessor = tasks[0].step, tasks[0].preprocessor
        if step is None or any(sensor.slope for task in tasks for sensor in task.sensors):
            raise InputError(
                "A live alarm needs a clock, and reads no slopes. Design it with a step, and with delays."
            )
        if any(task.step != step or task.preprocessor != preprocessor for task in tasks[1:]):
            raise InputError("These alarms have different steps or were fitted apart. Watch each on its own.")
        grid = preprocessor.time_grid([site for task in tasks for site in task.sites], step)
        self._buffer = Buffer(preprocessor, grid, max(map(steps_back, tasks)))
        self._live = [LiveAlarm(each, self._buffer) for each in self.alarms]
        self._ladders = ladders(self.alarms)
        # For each alarm, the first that has the same inputs. Tiers share theirs.
        self._first = [next(i for i, other in enumerate(tasks) if task.forecasts_as(other)) for task in tasks]
        self._alike = [
            next(i for i, other in enumerate(self._live) if other is each or each.forecasts_as(other))
            for each in self._live
        ]
        self._archive: Archive | None = None
        self._judged: int | None = None
        self._doubted = set[str]()

    @property
    def sites(self) -> tuple[str, ...]:
        """The sites whose readings it takes."""
        return tuple(self._buffer.columns)

    def add(self, time: Instant | float, readings: Mapping[str, float | None]) -> None:
        """Add readings by site, all of one time. None and NaN are gaps."""
        self._buffer.add(self._buffer.hours(time), self._checked(readings))

    def add_forecasts(self, forecasts: Forecasts) -> None:
        """Add issues of the outside forecasts that the alarm was calibrated with, in any form that `run` takes.

        A step uses the latest issue that it could have had. `save` does not keep them, so add them after a restart.
        """
        new, issued = read_for(self.alarms, forecasts), self._buffer.issued
        since = -math.inf if issued is None else (issued - 2 * MEMORY) * self._buffer.step
        self._archive = (self._archive or Archive({})).updated(new.issues, since)

    def status(self, time: Instant | float) -> tuple[Status, ...]:
        """Return what each alarm says at the step of this time, from the readings added so far up to that step."""
        return self._statuses(self._tick(self._buffer.hours(time), ()))

    def update(self, time: Instant | float, readings: Mapping[str, float | None]) -> tuple[Status, ...]:
        """Add readings, and give the status at the step for which they are the latest."""
        hours, checked = self._buffer.hours(time), self._checked(readings)
        tick = self._tick(hours, self.sites)
        self._buffer.add(hours, checked)
        return self._statuses(tick)

    def save(self, path: PathLike) -> None:
        """Keep the recent readings in a file, for `resume`."""
        self._buffer.save(as_path(path))

    def resume(self, path: PathLike) -> None:
        """Add the readings that `save` kept. They may come from an older alarm on the same sites."""
        self._buffer.resume(as_path(path))

    def _tick(self, hours: float, sites: Sequence[str]) -> int:
        if self._buffer.undo_jump(tick := self._buffer.tick_of(hours, sites)):
            message = "One step's readings were dropped as mistyped, since their time is far beyond this one."
            warnings.warn(message, FieldAlarmWarning, stacklevel=3)
        return tick

    def _statuses(self, tick: int, forecasts: bool = False) -> tuple[Status, ...]:
        buffer = self._buffer
        if not buffer.holds(tick):
            raise InputError(
                f"That step is more than {MEMORY} before the latest one, so it cannot be judged. Use `run` on the "
                "record, or a new Watch."
            )
        # A warning may stand from a step that was never asked about, as after a restart.
        since = tick - max(each.due for each in self._live)
        for earlier in range(since if self._judged is None else max(since, self._judged + 1), tick):
            if buffer.holds(earlier):
                self._judge(earlier, False)
        self._judged = tick if self._judged is None else max(tick, self._judged)
        judged = self._judge(tick, forecasts)
        doubts = buffer.slips(tick)
        for subject in doubts.keys() - self._doubted:
            warnings.warn(doubts[subject], FieldAlarmWarning, stacklevel=3)
        self._doubted = (
            self._doubted - {""} | doubts.keys()
        )  # a doubt of the unit is told again if it comes back
        buffer.issued = tick if buffer.issued is None else max(tick, buffer.issued)
        faults = {site: fault._asdict() for site, fault in buffer.faults(tick).items()}
        shared = {i: self._live[i].forecast(judged[i].inputs, judged[i].issued) for i in set(self._alike)}
        return tuple(
            self._status(live, each, shared[alike], forecasts, faults)
            for live, each, alike in zip(self._live, judged, self._alike, strict=True)
        )

    def _judge(self, tick: int, forecasts: bool) -> list[_Judged]:
        """Score every alarm at a tick, and work out its state."""
        buffer, known = self._buffer, {first: dict[str, Any]() for first in self._first}
        issues = [each.time_of_issue(tick) for each in self._live]
        steps = {each: Step.at(buffer, each) for each in sorted({*issues, tick})}
        judged: dict[int, _Judged] = {}
        for ladder in self._ladders:
            live = [self._live[index] for index in ladder]
            inputs, scores = zip(
                *(
                    self._live[i].score(steps[issues[i]], self._archive, known[self._first[i]], forecasts)
                    for i in ladder
                ),
                strict=True,
            )
            scores = tuple(in_order([each.criterion for each in live], scores))
            states = [
                each.state(tick, issues[index], own, self._targets(each.task, steps[tick]))
                for index, each, own in zip(ladder, live, scores, strict=True)
            ]
            for index, given, own, state in zip(ladder, inputs, scores, states_in_order(states), strict=True):
                judged[index] = _Judged(steps[tick], issues[index], given, own, state[0])
        return [judged[index] for index in range(len(self._live))]

    def _targets(self, task: Task, step: Step) -> Floats:
        """Return the targets' values (time, target) over their running mean, or at the step alone."""
        names = [site.name for site in task.catastrophe.sites]
        if task.event.averaged == 1:
            return np.array([[step.values.get(name, np.nan) for name in names]])
        return self._buffer.recent(step.tick, names, task.event.averaged)

    def _status(
        self,
        live: LiveAlarm,
        judged: _Judged,
        shared: StepForecast,
        forecasts: bool,
        faults: dict[str, Any],
    ) -> Status:
        buffer, (step, _, inputs, scores, state) = self._buffer, judged
        alarm, task, now, rank = live.alarm, live.task, step.tick * buffer.step, float(scores.rank[0])
        fields: dict[str, Any] = {"target": None, "faults": faults}
        if not math.isnan(rank) and (forecasts or alarm.span or is_raised(state)):
            fields |= shared.fields
            if is_raised(state):
                stands = state == WARNING and not rank >= live.criterion.threshold
                fields["why"] = "An earlier warning stands. " * stands + shared.reason
        if not math.isnan(rank) and alarm.span is None:
            target = likeliest_target(task.event.catastrophe, scores.forecast[0], scores.deviation[0])
            fields["target"] = target and target.name
        return Status(
            time=buffer.time(now),
            lead=task.lead,
            score=float(live.criterion.score(scores.rank)[0]),
            alarm=rank >= live.criterion.threshold,
            state=state,
            sensors=tuple(sensor.name for sensor in task.sensors if not math.isnan(step.values[sensor.name])),
            warned_until=buffer.time(live.warned_until()) if live.warned_until() >= now else None,
            span=alarm.span,
            tier=alarm.tier,
            site=alarm.site,
            outside_forecasts=timeliness_by_variable(live.criterion, inputs),
            **fields,
        )

    def _checked(self, readings: Mapping[str, float | None]) -> dict[str, float]:
        if not hasattr(readings, "items"):
            raise InputError(f"Give the readings by site, as in {{{self.sites[0]!r}: 1.5}}.")
        for site, value in readings.items():
            if site not in self._buffer.columns:
                raise InputError(
                    f"Unknown site {site!r}: this alarm does not read it. {suggestion(site, self.sites)}"
                )
            if not isinstance(value, float | None | numbers.Real):
                raise InputError(f"The reading at {site!r} must be a number or None, not {value!r}.")
        return {site: math.nan if value is None else float(value) for site, value in readings.items()}

    def __repr__(self) -> str:
        leads = ", ".join(f"{alarm.lead:g}" for alarm in self.alarms)
        return f"<Watch on {len(self.sites)} sites, at the leads {leads}>"


def buffer_of(watch: Watch) -> Buffer:
    """Return what a watch remembers, for a schedule to fill."""
    return watch._buffer


def archive_of(watch: Watch) -> Archive | None:
    """Return the outside forecasts that a watch has been given."""
    return watch._archive


def statuses_at(watch: Watch, tick: int) -> tuple[Status, ...]:
    """Return what each of a watch's alarms says at a tick, always with its forecast."""
    return watch._statuses(tick, forecasts=True)
