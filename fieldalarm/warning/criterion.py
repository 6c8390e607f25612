"""The warning criterion: from a forecaster's inputs to a score, and the threshold at which that sounds the alarm."""

import functools
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from fieldalarm.core.arrays import Flags, Floats, Times, batches
from fieldalarm.core.estimate import Estimate
from fieldalarm.core.values import Value
from fieldalarm.forecasting import Forecaster
from fieldalarm.forecasting.inputs import Inputs
from fieldalarm.forecasting.task import Task
from fieldalarm.warning.availability import Availability

_BLOCK = 4096  # rows whose paths are forecast at once


class Scores(NamedTuple):
    """What an alarm makes of each row of its inputs.

    `rank` rises with the score, and is NaN with no readings at all. `sufficient` is whether enough was read to
    call it quiet. `forecast` and `deviation` are the targets' at the lead, on the model's Gaussian scale. For a
    span, `plain` is the greatest margin that the model's uncorrected forecast reaches in it.
    """

    rank: Floats
    sufficient: Flags
    forecast: Floats
    deviation: Floats
    plain: Floats

    @classmethod
    def blank(cls, rows: int, targets: int) -> "Scores":
        """Return the scores of rows for which nothing was forecast."""
        none = np.full((rows, targets), np.nan)
        return cls(none[:, 0], np.zeros(rows, dtype=bool), none, none, none[:, 0])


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
        """How early or late a warning may be by default: a third of a single lead, in whole steps."""
        lead, step = self.task.lead, self.task.step
        if self.task.earliest is not None:
            return 0.0
        return lead / 3 if step is None else step * math.ceil(lead / 3 / step - 1e-9)

    def rank(self, anomalies: Floats, time: Times | None) -> Floats:
        """Return the rank of each row of the readings' anomalies."""
        task = self.task
        ranks: list[Floats] = [np.empty(0)]
        for rows in batches(len(anomalies), _BLOCK if task.counted else len(anomalies)):
            inputs = Inputs(task, anomalies[rows], time if time is None or len(time) == 1 else time[rows])
            if task.on_paths:
                ranks.append(task.rank_paths(self.forecaster.paths(inputs)))
            else:
                ranks.append(task.rank(self.forecaster.forecast(inputs)))
        return np.concatenate(ranks)

    def evaluate(self, inputs: Inputs, rough: bool = False) -> Scores:
        """Forecast and rank each row. A `rough` rank is only sure to be on the right side of the threshold."""
        task = self.task
        if task.on_paths:
            paths = self.forecaster.paths(inputs)
            rank, plain = task.rank_paths(paths), task.event_part(inputs.paths.mean)
            mean, deviation = paths.mean[:, -1], paths.gaussian_deviation[:, -1]
        else:
            law = self.forecaster.forecast(inputs)
            rank, plain = task.rank(law, self.threshold if rough else None), inputs.gaussian.mean
            last = law.columns(task.event.slot(-1))
            mean, deviation = last.mean, last.deviation + np.zeros(last.mean.shape)
        rank = np.where(np.isnan(inputs.anomalies).all(axis=1), np.nan, rank)
        highest = (
            rank
            if task.earliest is None
            else np.where(np.isnan(rank), np.nan, task.event.plain_margin(plain))
        )
        return Scores(rank, task.cached(Availability).is_sufficient(inputs), mean, deviation, highest)

    def score(self, rank: Floats) -> Floats:
        """Turn ranks into the scores that users see."""
        if not self.task.optimal:
            return rank
        if self.odds is None:
            return np.exp(rank - self.task.log_unit)
        return special.expit(self.odds[0] + self.odds[1] * log_odds(rank))

    def rank_as_likely(self, other: "Criterion", rank: Floats) -> Floats:
        """Return the rank that has, under this criterion, the score that a rank has under the other."""
        if self.odds == other.odds:
            return rank + (self.task.log_unit - other.task.log_unit)
        (shift, slope), (other_shift, other_slope) = self.odds or (0, 1), other.odds or (0, 1)
        return special.log_expit((other_shift + other_slope * log_odds(rank) - shift) / slope + 1e-9)


def log_odds(log_probability: Floats) -> Floats:
    """Return log(p / (1 - p)), which is kept finite where p rounds to one."""
    return log_probability - np.log(np.maximum(-np.expm1(log_probability), 1e-16))
