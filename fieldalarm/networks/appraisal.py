"""One alarm's network, less one sensor after another."""

import functools
from collections.abc import Sequence

import numpy as np
import pandas as pd

from fieldalarm.alarms.goals import Goal
from fieldalarm.core.progress import progress
from fieldalarm.networks.detection import SCREENING
from fieldalarm.networks.evidence import Evidence, Period
from fieldalarm.networks.replay import Replay
from fieldalarm.warning.alarm import Alarm, false_alarms_asked, task_of

_RECOUNTS = 3  # the most sensors whose loss is counted anew before one closes


def goal_for(alarm: Alarm) -> Goal:
    """Return what is held equal when other networks take the place of an alarm's."""
    asked = false_alarms_asked(alarm)
    return Goal("size", float(alarm.size)) if asked is None else Goal("false_alarms", asked)


class Appraisal:
    """The tables of advice for one alarm, which share their counts."""

    def __init__(self, alarm: Alarm, period: Period | None) -> None:
        self._alarm, self._goal = alarm, goal_for(alarm)
        self._evidence = Evidence(task_of(alarm), self._goal, period, float(alarm.size))
        self._alive = self._evidence.alive

    def worth(self) -> pd.DataFrame:
        """Return what `sensor_worth` does."""
        detections = functools.partial(self._evidence.detections, goal=self._goal)
        lesser = [_less(self._alive, sensor) for sensor in self._alive]
        whole, *without = detections([self._alive, *lesser])
        columns = {
            "alone": np.array(detections([[sensor] for sensor in self._alive])),
            "without": np.array(without),
            "loss": np.maximum(whole - np.array(without), 0),
            "error": np.array([each.error for each in without]),
        }
        order = np.argsort(-columns["loss"], kind="stable")
        if (replay := self._evidence.replay) is not None:
            everyone, *counts = (replay.count(network, self._goal) for network in [self._alive, *lesser])
            columns["loss_error"] = np.array([replay.error_of_difference(everyone, each) for each in counts])
            order = np.lexsort([-columns["alone"], -columns["loss"]])
        return self._table(columns, self._alive).iloc[order]

    def closing(self) -> pd.DataFrame:
        """Return what `closing_order` does."""
        left, closed, networks = self._alive, [], []
        losses: dict[int, float] = {}
        for _ in progress(range(len(left)), "Closing sensors"):
            if (replay := self._evidence.replay) is None:
                lesser = [_less(left, sensor) for sensor in left]
                closed.append(left[np.argmax(self._evidence.detections(lesser, self._goal, SCREENING))])
            else:
                closed.append(self._least_missed(replay, left, losses))
            networks.append(left := _less(left, closed[-1]))
        found = self._evidence.detections(networks, self._goal)
        table = self._table({"detection": np.array(found), "error": [each.error for each in found]}, closed)
        if self._evidence.replay is not None:
            table.attrs["note"] += (
                " The order was chosen on the same count, so what is left looks a little better than it is."
            )
        return table

    def _least_missed(self, replay: Replay, left: list[int], losses: dict[int, float]) -> int:
        """Count anew only the least of the known `losses`, since they seldom fall as others close (lazy greedy)."""
        now, fresh = replay.count(left, self._goal).merit, list[int]()
        for sensor in sorted(left, key=lambda each: losses.get(each, 0)):
            known = sensor in losses
            if (
                known
                and fresh
                and (len(fresh) >= _RECOUNTS or min(map(losses.__getitem__, fresh)) < losses[sensor])
            ):
                break
            # Among sensors that are missed equally, the one that catches least alone goes first.
            alone = replay.count([sensor], self._goal).merit / (10 * replay.events)
            losses[sensor] = now - replay.count(_less(left, sensor), self._goal).merit + alone
            fresh.append(sensor)
        return min(fresh, key=losses.__getitem__)

    def _table(self, columns: dict, sensors: Sequence[int]) -> pd.DataFrame:
        table = pd.DataFrame(columns, pd.Index([self._alarm.sensors[i].name for i in sensors], name="sensor"))
        table.attrs = dict(self._evidence.description)
        return table


def _less(network: Sequence[int], sensor: int) -> list[int]:
    return [other for other in network if other != sensor]
