"""An alarm that is fed a row at a time."""

import math
import numbers
import warnings
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from fieldalarm.catastrophes.base import likeliest_target
from fieldalarm.core.checks import suggestion
from fieldalarm.core.errors import FieldAlarmWarning, InputError
from fieldalarm.core.files import PathLike, as_path
from fieldalarm.core.times import Instant
from fieldalarm.forecasting.archive import Archive
from fieldalarm.forecasting.inputs import Inputs
from fieldalarm.io.forecasts import Forecasts
from fieldalarm.live.buffer import MEMORY, Buffer
from fieldalarm.live.state_history import Shown
from fieldalarm.live.status import Status
from fieldalarm.live.step import LiveAlarm, Step, StepForecast, steps_back
from fieldalarm.warning.alarm import Alarm, as_alarms, task_of
from fieldalarm.warning.criterion import Scores
from fieldalarm.warning.late_forecasts import ON_TIME, Condition, conditions_by_variable, read_for
from fieldalarm.warning.states import RAISED, UNDER_WAY, WARNING
from fieldalarm.warning.tiers import in_order, ladders


class _Judged(NamedTuple):
    step: Step
    issued: int
    inputs: Inputs
    scores: Scores


class Watch:
    """Alarms that keep their own recent readings. They score as `run` does on the same readings.

    A reading that comes late counts as missing until it is added, and serves later steps from then on. One
    that is repeated replaces the earlier one, and withdraws a warning that only the earlier one raised.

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
    ['quiet', 'warning', 'under way', 'warning']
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
        targets = {site.name for task in tasks for site in task.catastrophe.sites}
        self._buffer = Buffer(preprocessor, grid, max(map(steps_back, tasks)), targets)
        self._live = [LiveAlarm(each, self._buffer) for each in self.alarms]
        self._ladders = ladders(self.alarms)
        # For each alarm, the first that has the same inputs. Tiers share theirs.
        self._first = [next(i for i, other in enumerate(tasks) if task.forecasts_as(other)) for task in tasks]
        self._alike = [
            next(i for i, other in enumerate(self._live) if other is each or each.forecasts_as(other))
            for each in self._live
        ]
        self._archive: Archive | None = None
        self._judged = set[int]()  # the ticks whose evidence is up to date
        self._doubted = set[str]()
        self._forecast_doubts: dict[str, str] = {}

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
        archive = self._archive or Archive({})
        for hours in archive.revised_by(new.issues):
            self._buffer.mark_corrected(self._buffer.tick_of(hours))
        self._archive = archive.updated(new.issues, since)
        if any(each.history.unexplained for each in self._live):  # these may be what raised them
            self._judged.clear()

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
        """Keep the recent readings and the warnings that stand in a file, for `resume`."""
        tick = self._buffer.issued
        dues = [] if tick is None else [due for each in self._live for due in each.history.dues(tick)]
        self._buffer.save(as_path(path), dues)

    def resume(self, path: PathLike) -> None:
        """Add what `save` kept. It may come from an older alarm on the same sites."""
        dues = self._buffer.resume(as_path(path))
        for each in self._live:
            each.history.inherit(dues)
        if dues and self._buffer.issued is not None:  # to see which of them the readings account for
            self._catch_up(self._buffer.issued + 1)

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
        self._catch_up(tick)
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
        outside = {i: conditions_by_variable(self._live[i].criterion, judged[i].inputs) for i in shared}
        self._forecast_doubts = {
            variable: condition.message(variable)
            for conditions in outside.values()
            for variable, condition in conditions.items()
            if condition.word != ON_TIME
        }
        shown = self._shown(tick)
        return tuple(
            self._status(live, judged[index], shown[index], shared[alike], forecasts, faults, outside[alike])
            for index, (live, alike) in enumerate(zip(self._live, self._alike, strict=True))
        )

    def _catch_up(self, tick: int) -> None:
        """Judge the ticks before this one from which a warning may stand, if they are new or their readings are."""
        added, corrected = self._buffer.take_changes()
        first = tick - max(each.history.reach.due for each in self._live)
        for stale in [each for each in self._judged if each >= added or each < first - MEMORY]:
            self._judged.remove(stale)
        for each in self._live:
            each.history.forget(list(filter(self._buffer.holds, corrected)))
            each.history.disinherit(after=self._buffer.issued)
        for earlier in range(first, tick):
            if earlier not in self._judged and self._buffer.holds(earlier):
                self._judge(earlier, False)

    def _judge(self, tick: int, forecasts: bool) -> list[_Judged]:
        """Score every alarm at a tick, and note the evidence for its state."""
        known = {first: dict[str, Any]() for first in self._first}
        issues = [each.time_of_issue(tick) for each in self._live]
        steps = {each: Step.at(self._buffer, each) for each in sorted({*issues, tick})}
        judged: dict[int, _Judged] = {}
        for ladder in self._ladders:
            scored = [
                self._live[i].score(steps[issues[i]], self._archive, known[self._first[i]], forecasts)
                for i in ladder
            ]
            ordered = in_order([self._live[i].criterion for i in ladder], [scores for _, scores in scored])
            for index, (inputs, _), scores in zip(ladder, scored, ordered, strict=True):
                self._live[index].note_evidence(tick, issues[index], scores)
                judged[index] = _Judged(steps[tick], issues[index], inputs, scores)
        self._judged.add(tick)
        return [judged[index] for index in range(len(self._live))]

    def _shown(self, tick: int) -> dict[int, Shown]:
        """Return what each alarm shows at a tick, by its index. No tier is below a graver one."""
        shown = {}
        for ladder in self._ladders:
            graver_is_raised = False
            for index in reversed(ladder):
                shown[index] = self._live[index].history.shown(tick, graver_is_raised)
                graver_is_raised = shown[index].state in RAISED
        return shown

    def _status(
        self,
        live: LiveAlarm,
        judged: _Judged,
        shown: Shown,
        shared: StepForecast,
        forecasts: bool,
        faults: dict[str, Any],
        outside: Mapping[str, Condition],
    ) -> Status:
        step, _, _, scores = judged
        alarm, task = live.alarm, live.task
        rank = float(scores.rank[0])
        is_scored = not math.isnan(rank)
        is_on = rank >= live.criterion.threshold
        fields: dict[str, Any] = {"target": None}
        if is_scored and (forecasts or alarm.span or shown.state in RAISED):
            fields |= shared.fields
        if shown.state in RAISED:
            sentences = [shown.standing] if shown.state == WARNING and not is_on else []
            sentences += [shared.reason] if is_scored else []
            fields["why"] = " ".join(sentences) or None
        if is_scored and alarm.span is None:
            target = likeliest_target(task.event.catastrophe, scores.forecast[0], scores.deviation[0])
            fields["target"] = target and target.name
        if shown.state == UNDER_WAY:
            fields["target"] = live.target_reached(step.tick) or fields["target"]
        elif is_scored and shown.state == WARNING:
            fields["onset"] = shared.onset(task.catastrophe)
        return Status(
            time=self._buffer.time(step.tick * self._buffer.step),
            lead=task.lead,
            score=float(live.criterion.score(scores.rank)[0]),
            alarm=is_on,
            state=shown.state,
            doubt=shown.doubt,
            sensors=tuple(sensor.name for sensor in task.sensors if not math.isnan(step.values[sensor.name])),
            warned_until=None if shown.until is None else self._buffer.time(shown.until),
            span=alarm.span,
            tier=alarm.tier,
            site=alarm.site,
            faults=faults,
            outside_forecasts={variable: condition.word for variable, condition in outside.items()},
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


def forecast_doubts(watch: Watch) -> dict[str, str]:
    """Return a message for each variable whose outside forecast was late, missing or at fault in the last status."""
    return watch._forecast_doubts


def standing_warnings(watch: Watch, tick: int) -> list[tuple[Alarm, int]]:
    """Return each alarm whose warning stands at a tick, with the tick at which that was last issued."""
    issues = [(each.alarm, each.history.latest_issue(tick)) for each in watch._live]
    return [(alarm, issued) for alarm, issued in issues if issued is not None]


def statuses_at(watch: Watch, tick: int) -> tuple[Status, ...]:
    """Return what each of a watch's alarms says at a tick, always with its forecast."""
    return watch._statuses(tick, forecasts=True)
