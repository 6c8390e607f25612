"""What one alarm makes of the recent readings."""

import math
from dataclasses import dataclass

import numpy as np

from fieldalarm.alarms.alarm import Alarm
from fieldalarm.arrays import Floats
from fieldalarm.live.recent import Ahead, Recent
from fieldalarm.verification.judging import Sighting
from fieldalarm.verification.verify import tolerance_of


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


class Lookout:
    """An alarm at its post. `due` is the hour by which its latest warning falls due."""

    def __init__(self, alarm: Alarm, recent: Recent) -> None:
        self.alarm, self.due = alarm, -math.inf
        self._problem, self._recent = alarm._problem, recent
        probes = [reading.probe for reading in self._problem.readings]
        self._delays = np.rint([-probe.time / recent.step for probe in probes]).astype(int)
        self._columns = np.array([recent.columns[probe.site.name] for probe in probes])
        self._known = Ahead(alarm.model._baseline, self._problem.outcomes, recent.step)

    def status(self, tick: int, values: dict[str, float], anomalies: Floats) -> Status:
        """Judge a tick by its readings, and by the anomalies (delay, site) that lead up to it."""
        alarm, problem, now = self.alarm, self._problem, tick * self._recent.step
        time = self._recent.time(now)
        dates = np.array([time]) if self._recent.dated else None
        readings = anomalies[self._delays, self._columns][None]
        judgement = Sighting.of(problem, readings, dates, self._known.at(tick)[None]).judged(problem)
        rank = float(judgement.rank[0])
        if on := rank >= alarm._cut:
            self.due = max(self.due, now + alarm.lead + tolerance_of(problem))
        targets = np.array([[values.get(site.name, np.nan) for site in alarm.catastrophe.sites]])
        target = problem.event.catastrophe._likeliest(judgement.forecast[0], judgement.deviation[0])
        return Status(
            time=time,
            lead=alarm.lead,
            score=float(alarm._score_of(judgement.rank)[0]),
            alarm=on,
            state=judgement.states(problem, alarm._cut, targets)[0],
            target=None if target is None or math.isnan(rank) else target.name,
            sensors=tuple(sensor.name for sensor in alarm.sensors if not math.isnan(values[sensor.name])),
            warned_until=self._recent.time(self.due) if self.due >= now else None,
        )
