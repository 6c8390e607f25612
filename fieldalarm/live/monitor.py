"""Alarms on one clock, with the recent readings that they share and the file that keeps those."""

import json
import math
import warnings
from collections.abc import Sequence
from pathlib import Path

from fieldalarm.alarms.alarm import Alarm
from fieldalarm.errors import DataError, FieldAlarmWarning, InputError, finite
from fieldalarm.files import write_texts
from fieldalarm.live.lookout import Lookout, Status
from fieldalarm.live.recent import Recent
from fieldalarm.values import FORMAT_VERSION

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
        self._doubted = False

    def statuses(self, tick: int) -> tuple[Status, ...]:
        """What each alarm says at a tick."""
        if not self.recent.holds(tick):
            raise InputError(
                "That step is too far before the latest reading to be judged. Use `run` on the record."
            )
        values, anomalies = self.recent.until(tick)
        doubt = self.recent.doubts(tick)
        if doubt and not self._doubted:
            warnings.warn(doubt, FieldAlarmWarning, stacklevel=3)
        self._doubted = bool(doubt)
        self.judged = tick if self.judged is None else max(tick, self.judged)
        return tuple(lookout.status(tick, values, anomalies) for lookout in self.lookouts)

    def save(self, path: Path) -> None:
        """Keep all that `resume` needs."""
        state = {
            "format": _FORMAT,
            "format_version": FORMAT_VERSION,
            "dated": self.recent.dated,
            "judged": None if self.judged is None else self.judged * self.recent.step,
            "due": [(each.alarm.lead, each.due) for each in self.lookouts if math.isfinite(each.due)],
            "readings": list(self.recent.readings()),
        }
        write_texts({path: json.dumps(state) + "\n"})

    def resume(self, path: Path) -> None:
        """Take in what `save` kept. A file that cannot be used changes nothing."""
        try:
            state = json.loads(path.read_bytes())
            if state["format"] != _FORMAT or state["format_version"] > FORMAT_VERSION:
                raise ValueError
            readings = [
                (finite(at, "time"), str(site), float(value)) for at, site, value in state["readings"]
            ]
            judged = None if state["judged"] is None else self.recent.tick_of(finite(state["judged"], "time"))
            due = {finite(lead, "lead"): finite(hours, "time") for lead, hours in state["due"]}
            dated = self.recent.dated or state["dated"]
        except (OSError, ValueError, KeyError, TypeError, RecursionError):
            raise DataError(
                f"{path} is missing, damaged, from a newer fieldalarm or not a watch's state. Remove it to start "
                "afresh, and feed the last week's readings again."
            ) from None
        self.judged, self.recent.dated = judged, dated
        for lookout in self.lookouts:
            lookout.due = due.get(lookout.alarm.lead, -math.inf)
        for hours, site, value in readings:
            if site in self.recent.columns:
                self.recent.add(hours, {site: value})
