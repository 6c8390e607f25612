"""The state that people are shown: quiet, warning, under way or unknown.

A warning stands until it falls due or its catastrophe is seen to begin. Until then, what would have been quiet is
a warning. A catastrophe that begins much sooner than the warning foretold, as on the tide before, is another one.
"""

import math

import numpy as np

from fieldalarm.catastrophes.base import margin_of
from fieldalarm.catastrophes.means import running_means
from fieldalarm.core.arrays import Flags, Floats
from fieldalarm.forecasting.task import Task
from fieldalarm.warning.criterion import Criterion

QUIET, WARNING, UNDER_WAY, UNKNOWN = "quiet", "warning", "under way", "unknown"

_STATES = np.array([QUIET, WARNING, UNDER_WAY, UNKNOWN], dtype=object)


def reach_of(criterion: Criterion, spacing: float) -> tuple[int, int]:
    """Return after how many rows a catastrophe can be the one that was warned of, and when the warning falls due."""
    task = criterion.task
    soonest = task.lead - criterion.tolerance
    if task.timing == "window" and task.daily is None:
        soonest = (task.earliest or 0) / 2
    return max(math.ceil(soonest / spacing - 1e-6), 1), math.floor(
        (task.lead + criterion.tolerance) / spacing + 1e-6
    )


def is_under_way(task: Task, targets: Floats) -> Flags:
    """Return at which of these successive rows (time, target) the gauges that were read show the catastrophe."""
    values = running_means(np.where(task.monitored, targets, np.nan), task.event.averaged)
    return margin_of(task.catastrophe, values) >= 0


def standing(issued: Flags, under_way: Flags, soonest: int, due: int) -> Flags:
    """Return at which rows a warning stands, given those at which one was `issued`.

    >>> issued, under_way = np.arange(7) == 1, np.arange(7) == 3
    >>> standing(issued, under_way, soonest=1, due=4).astype(int), standing(issued, under_way, 3, 4).astype(int)
    (array([0, 1, 1, 0, 0, 0, 0]), array([0, 1, 1, 1, 1, 1, 0]))
    """
    rows = np.arange(len(issued))
    begins = under_way & ~np.append(False, under_way)[:-1]
    latest, begun = (np.maximum.accumulate(np.where(flags, rows, -np.inf)) for flags in (issued, begins))
    return (rows <= latest + due) & (begun < latest + soonest)


def states(on: Flags, stands: Flags, under_way: Flags, sufficient: Flags) -> np.ndarray:
    """Return each row's state. It is unknown where too little was read to call it quiet, and the alarm is off."""
    return _STATES[np.where(under_way, 2, np.where(on, 1, np.where(sufficient, stands, 3)))]
