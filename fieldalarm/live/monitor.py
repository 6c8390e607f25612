"""Alarms on one clock, with the recent readings that they share and the file that keeps those."""

import math
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path

from fieldalarm.alarms.alarm import Alarm
from fieldalarm.errors import FieldAlarmWarning, InputError
from fieldalarm.files import write_texts
from fieldalarm.live.lookout import Lookout, Status
from fieldalarm.live.recent import Recent
from fieldalarm.observations.faults import MEMORY
from fieldalarm.storage import sealed, unsealed

_FORMAT = "fieldalarm watch"


class Monitor:
    """What is behind `Watch` and the command alike. `judged` is the latest tick that has had its status."""

    def __init__(self, alarms: Sequence[Alarm]) -> None:
        problems = [alarm._problem for alarm in alarms]
        step, baseline = problems[0].step, problems[0].model._baseline
        if step is None or any(sensor.slope for alarm in alarms for sensor in alarm.sensors):
            raise InputError(
                "A live alarm needs a clock, and reads no slopes. Design it with a step, and with delays."
            )
        if any(problem.step != step or problem.model._baseline != baseline for problem in problems[1:]):
            raise InputError("These alarms have different steps or were fitted apart. Watch each on its own.")
        sites = [site for problem in problems for site in problem.sites]
        longest = max(-reading.probe.time for problem in problems for reading in problem.readings)
        self.recent = Recent(baseline, sites, step, round(longest / step))
        self.lookouts = [Lookout(alarm, self.recent) for alarm in alarms]
        self.judged: int | None = None
        self._doubted, self._told_off = False, set[str]()
        self._before_leap: list[tuple[float, str, float]] = []

    def add(self, hours: float, readings: Mapping[str, float]) -> None:
        """Take in readings. Those that a leap in time pushes out are kept aside, as it may be mistyped."""
        if self.recent.leaps_to(self.recent.tick_of(hours)):
            self._before_leap = list(self.recent.readings())
        self.recent.add(hours, readings)

    def recover(self, tick: int) -> bool:
        """Go back to before a lone step that lies far beyond this tick, and say whether there was one."""
        if self.recent.holds(tick) or not self.recent.is_one_step():
            return False
        self.recent.clear()
        self.recent.restore(self._before_leap)
        self.judged, self._before_leap = None, []
        for lookout in self.lookouts:
            lookout.due = -math.inf
        return True

    def statuses(self, tick: int) -> tuple[Status, ...]:
        """What each alarm says at a tick."""
        if not self.recent.holds(tick):
            raise InputError(
                f"That step is more than {MEMORY} before the latest one, so it cannot be judged. Use `run` on the "
                "record, or a new Watch."
            )
        values, anomalies = self.recent.until(tick)
        for site, message in self.recent.off_the_clock(tick).items():
            if site not in self._told_off:
                self._told_off.add(site)
                warnings.warn(message, FieldAlarmWarning, stacklevel=3)
        doubt = self.recent.doubts(tick)
        if doubt and not self._doubted:
            warnings.warn(doubt, FieldAlarmWarning, stacklevel=3)
        self._doubted = bool(doubt)
        self.judged = tick if self.judged is None else max(tick, self.judged)
        return tuple(lookout.status(tick, values, anomalies) for lookout in self.lookouts)

    def save(self, path: Path) -> None:
        """Keep all that `resume` needs."""
        state = {
            "dated": self.recent.dated,
            "judged": None if self.judged is None else self.judged * self.recent.step,
            "due": [(each.alarm.lead, each.due) for each in self.lookouts if math.isfinite(each.due)],
            "readings": list(self.recent.readings()),
        }
        write_texts({path: sealed(state, _FORMAT)})

    def resume(self, path: Path) -> None:
        """Take in what `save` kept. A file that cannot be used changes nothing."""
        state = unsealed(path, _FORMAT, "a watch's state")
        self.judged = None if state["judged"] is None else self.recent.tick_of(state["judged"])
        self.recent.dated = self.recent.dated or state["dated"]
        for lookout in self.lookouts:
            lookout.due = dict(state["due"]).get(lookout.alarm.lead, -math.inf)
        self.recent.restore(state["readings"])
