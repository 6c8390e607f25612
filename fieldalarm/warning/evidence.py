"""From an alarm's scores and its targets' readings to the evidence on which the state machine runs."""

import math
from typing import NamedTuple

import numpy as np

from fieldalarm.catastrophes.base import margin_of
from fieldalarm.catastrophes.means import running_means
from fieldalarm.core.arrays import Flags, Floats
from fieldalarm.forecasting.observations import TargetReadings
from fieldalarm.forecasting.task import Task
from fieldalarm.preprocessing.flags import FAIL, GOOD
from fieldalarm.warning.criterion import Criterion, Scores
from fieldalarm.warning.states import Evidence, Reach

#: The steps outside the catastrophe that part two episodes.
APART = 6

_SOON = 2.0  # hours
_NEAR = 0.1  # the share of the fitted range within which one reading bears out another of the same step


class _Passage(NamedTuple):
    """The steps before which a target `read` inside the catastrophe, and those at which that is `believed`."""

    read: Flags
    believed: Flags


def reach_of(criterion: Criterion, spacing: float) -> Reach:
    """Return how far a criterion's warnings reach, in rows that are `spacing` apart."""
    task = criterion.task
    due = math.floor((task.lead + criterion.tolerance) / spacing + 1e-6)
    if task.timing != "window" or task.daily is not None:
        soonest = math.ceil((task.lead - criterion.tolerance) / spacing - 1e-6)
        return Reach(max(soonest, 1), due, of_a_start=task.timing == "entry")
    halfway = math.ceil((task.earliest or 0) / 2 / spacing - 1e-6)
    last_episode = max(due - APART, 0)  # from then on, no further episode could start in time
    return Reach(min(halfway, last_episode), due)


def is_under_way(task: Task, targets: Floats) -> Flags:
    """Return at which of these successive rows (time, target) the gauges that were read show the catastrophe."""
    return _margins(task, targets) >= 0


def evidence_of(
    criterion: Criterion, scores: Scores, issues: Flags, targets: TargetReadings
) -> Evidence[Flags]:
    """Return the evidence at each row of the scores, of which `issues` are times of issue.

    The `targets` end with those rows, and may begin earlier for the sake of a running mean.
    """
    task = criterion.task
    rows = slice(len(targets.values) - len(issues), None)
    margins = _margins(task, targets.values)[rows]
    passage = _Passage(*(flags[rows] for flags in _passage_between_steps(task, targets)))

    inside = (margins >= 0) | passage.believed
    all_good = (targets.flags[rows] == GOOD)[:, task.monitored].all(axis=1) & np.isfinite(margins)
    vouched_for = scores.sufficient & bool(task.preprocessor.controlled) & (task.daily is None)
    in_doubt = (~scores.sufficient | passage.read) & ~inside
    may_come_back = in_doubt & _is_coming_back(task, targets)[rows]
    outside = (all_good | vouched_for) & ~inside & ~passage.read & ~may_come_back
    on = scores.rank >= criterion.threshold
    return Evidence(on & issues, on, inside, outside, in_doubt)


def _margins(task: Task, targets: Floats) -> Floats:
    values = running_means(np.where(task.monitored, targets, np.nan), task.event.averaged)
    return margin_of(task.catastrophe, values)


def _is_coming_back(task: Task, targets: TargetReadings) -> Flags:
    """Return where the tide, at its present pace, would soon carry the targets into the catastrophe."""
    if not task.tidal or task.event.averaged > 1:
        return np.zeros(len(targets.values), dtype=bool)
    rises = np.diff(targets.values - targets.anomalies, axis=0, prepend=np.nan)
    return is_under_way(task, targets.values + rises * _SOON / (task.step or 1))


def _passage_between_steps(task: Task, targets: TargetReadings) -> _Passage:
    """Find the readings between two steps that are inside the catastrophe. A mean has no value there."""
    read, believed = np.zeros((2, len(targets.values)), dtype=bool)
    if task.event.averaged > 1 or not len(targets.between):
        return _Passage(read, believed)
    read[targets.before[is_under_way(task, targets.between)]] = True
    if not task.preprocessor.controlled:
        return _Passage(read, read)
    for row in np.flatnonzero(read & ~is_under_way(task, targets.values)):
        own = slice(*np.searchsorted(targets.before, [row, row + 1]))
        sound = _borne_out(task, targets.between[own], targets.values[row])
        believed[row] = is_under_way(task, np.where(targets.flags[row] == FAIL, np.nan, sound)).any()
    return _Passage(read, believed)


def _borne_out(task: Task, between: Floats, at_step: Floats) -> Floats:
    """Blank those of a step's readings (time, target) that are wild, or that no other reading comes near.

    Quality control sees only the readings at the steps, so this is all the test that the others get.
    """
    ranges = [task.preprocessor.ranges.get(site.name, (np.nan, np.nan)) for site in task.catastrophe.sites]
    lowest, highest = np.transpose(ranges)
    width = highest - lowest
    plausible = (between >= lowest - width) & (between <= highest + width)
    distances = np.abs(between[:, None] - np.vstack([between, at_step]))
    near_another = (distances <= _NEAR * width).sum(axis=1) > 1  # one of them is the reading itself
    return np.where(plausible & near_another, between, np.nan)
