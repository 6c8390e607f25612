"""An alarm that is fed a row at a time."""

import math
import numbers
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from fieldalarm.catastrophes.base import likeliest_target
from fieldalarm.core.arrays import Floats
from fieldalarm.core.checks import suggestion
from fieldalarm.core.errors import FieldAlarmWarning, InputError
from fieldalarm.core.files import PathLike, as_path
from fieldalarm.core.times import Instant
from fieldalarm.live.buffer import Buffer, MeanTable
from fieldalarm.preprocessing.quality_control import MEMORY
from fieldalarm.warning.alarm import Alarm, as_alarms, criterion_of, task_of
from fieldalarm.warning.criterion import Criterion


@dataclass(frozen=True, repr=False)
class Status:
    """What one alarm says at one step. `score`, `alarm` and `state` are as `run` gives them.

    `target` is the one that the forecast points to, and `sensors` are those whose present reading is in use.
    A warning is for one lead ahead, so it still stands when the alarm has gone off again: `warned_until` is
    the time by which the latest one falls due, with its tolerance, or None once that has passed.
    """

    time: np.datetime64 | float
    lead: float
    score: float
    alarm: bool
    state: str
    target: str | None
    sensors: tuple[str, ...]
    warned_until: np.datetime64 | float | None

    def __repr__(self) -> str:
        until = "" if self.warned_until is None else f", warned until {self.warned_until}"
        return (
            f"<Status at {self.time}, lead {self.lead:g}: {self.state}, score {self.score:.3g} "
            f"from {len(self.sensors)} sensors{until}>"
        )


class Watch:
    """Alarms that keep their own recent readings. They score as `run` does on the same readings.

    A reading that comes late counts as missing until it is added, and serves later steps from then on. One
    that is repeated replaces the earlier one.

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
        delays = [np.rint([-each.probe.time / step for each in task.readings]).astype(int) for task in tasks]
        self._buffer = Buffer(preprocessor, grid, int(max(map(np.max, delays))))
        columns = [
            np.array([self._buffer.columns[each.probe.site.name] for each in task.readings]) for task in tasks
        ]
        self._cells = list(zip(delays, columns, strict=True))  # where each alarm's readings are in the window
        self._means = [MeanTable(preprocessor, task.outcomes, step) for task in tasks]
        self._doubted = set[str]()

    @property
    def sites(self) -> tuple[str, ...]:
        """The sites whose readings it takes."""
        return tuple(self._buffer.columns)

    def add(self, time: Instant | float, readings: Mapping[str, float | None]) -> None:
        """Add readings by site, all of one time. None and NaN are gaps."""
        self._buffer.add(self._buffer.hours(time), self._checked(readings))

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

    def _statuses(self, tick: int) -> tuple[Status, ...]:
        buffer = self._buffer
        if not buffer.holds(tick):
            raise InputError(
                f"That step is more than {MEMORY} before the latest one, so it cannot be judged. Use `run` on the "
                "record, or a new Watch."
            )
        values, anomalies = buffer.window(tick)
        doubts = buffer.doubts(tick)
        for subject in doubts.keys() - self._doubted:
            warnings.warn(doubts[subject], FieldAlarmWarning, stacklevel=3)
        self._doubted = (
            self._doubted - {""} | doubts.keys()
        )  # a doubt of the unit is told again if it comes back
        buffer.issued = tick if buffer.issued is None else max(tick, buffer.issued)
        return tuple(
            self._status(criterion_of(alarm), tick, values, anomalies[cells][None], means.at(tick)[None])
            for alarm, cells, means in zip(self.alarms, self._cells, self._means, strict=True)
        )

    def _status(
        self, criterion: Criterion, tick: int, values: dict[str, float], anomalies: Floats, means: Floats
    ) -> Status:
        buffer, task, now = self._buffer, criterion.task, tick * self._buffer.step
        time = buffer.time(now)
        scores = criterion.evaluate(task.inputs(anomalies, np.array([time]) if buffer.dated else None, means))
        rank, due = float(scores.rank[0]), buffer.due.get(task.lead, -math.inf)
        if on := rank >= criterion.threshold:
            due = buffer.due[task.lead] = max(due, now + task.lead + criterion.tolerance)
        targets = np.array([[values.get(site.name, np.nan) for site in task.catastrophe.sites]])
        target = likeliest_target(task.event.catastrophe, scores.forecast[0], scores.deviation[0])
        return Status(
            time=time,
            lead=task.lead,
            score=float(criterion.score(scores.rank)[0]),
            alarm=on,
            state=criterion.states(scores, targets)[0],
            target=None if target is None or math.isnan(rank) else target.name,
            sensors=tuple(sensor.name for sensor in task.sensors if not math.isnan(values[sensor.name])),
            warned_until=buffer.time(due) if due >= now else None,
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


def statuses_at(watch: Watch, tick: int) -> tuple[Status, ...]:
    """Return what each of a watch's alarms says at a tick."""
    return watch._statuses(tick)
