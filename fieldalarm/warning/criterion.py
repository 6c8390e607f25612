"""The warning criterion: from a forecaster's inputs to a score, and from that to a state."""

import functools
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from fieldalarm.catastrophes.base import margin_of
from fieldalarm.core.arrays import Flags, Floats, Times
from fieldalarm.core.estimate import Estimate
from fieldalarm.core.values import Value
from fieldalarm.forecasting import Forecaster
from fieldalarm.forecasting.task import Inputs, Task
from fieldalarm.warning.availability import Availability

STATES = np.array(["quiet", "warning", "under way", "unknown"], dtype=object)


class Scores(NamedTuple):
    """What an alarm makes of each row of its inputs.

    `rank` rises with the score, and is NaN with no readings at all. `sufficient` is whether enough was read to
    call it quiet. `forecast` and `deviation` are the targets' at the lead, on the model's Gaussian scale.
    """

    rank: Floats
    sufficient: Flags
    forecast: Floats
    deviation: Floats


@dataclass(frozen=True, eq=False)
class Criterion(Value):
    """The alarm is on when the task's rule ranks the forecaster's law at or above the `threshold`.

    `odds` holds the shift and the slope that calibrate the log odds of the score, if any do.
    """

    task: Task
    forecaster: Forecaster
    threshold: Estimate
    odds: tuple[float, float] | None = None

    @functools.cached_property
    def tolerance(self) -> float:
        """How early or late a warning may be by default: a third of the lead, in whole steps."""
        lead, step = self.task.lead, self.task.step
        return lead / 3 if step is None else step * math.ceil(lead / 3 / step - 1e-9)

    def rank(self, anomalies: Floats, time: Times | None) -> Floats:
        """Return the rank of each row of the readings' anomalies."""
        return self.task.rank(self.forecaster.forecast(self.task.inputs(anomalies, time)))

    def evaluate(self, inputs: Inputs, rough: bool = False) -> Scores:
        """Forecast and rank each row. A `rough` rank is only sure to be on the right side of the threshold."""
        task, law = self.task, self.forecaster.forecast(inputs)
        blank = np.isnan(inputs.anomalies).all(axis=1)
        rank = np.where(blank, np.nan, task.rank(law, self.threshold if rough else None))
        last, sufficient = law.columns(task.event.slot(-1)), task.cached(Availability).is_sufficient(inputs)
        return Scores(rank, sufficient, last.mean, last.deviation + np.zeros(last.mean.shape))

    def score(self, rank: Floats) -> Floats:
        """Turn ranks into the scores that users see."""
        if not self.task.optimal:
            return rank
        if self.odds is None:
            return np.exp(rank - self.task.log_unit)
        return special.expit(self.odds[0] + self.odds[1] * log_odds(rank))

    def states(self, scores: Scores, targets: Floats) -> np.ndarray:
        """Return the state that people are shown for each row, given the targets' present values."""
        inside = margin_of(self.task.catastrophe, np.where(self.task.monitored, targets, np.nan)) >= 0
        off = np.where(scores.sufficient, 0, 3)
        return STATES[np.where(inside, 2, np.where(scores.rank >= self.threshold, 1, off))]


def log_odds(log_probability: Floats) -> Floats:
    """Return log(p / (1 - p)), which is kept finite where p rounds to one."""
    return log_probability - np.log(np.maximum(-np.expm1(log_probability), 1e-16))
