"""A criterion applied to past observations, row by row."""

from typing import NamedTuple

import numpy as np

from fieldalarm.core.arrays import Flags, Floats, Integers
from fieldalarm.forecasting.observations import Observations
from fieldalarm.warning.criterion import Criterion, Scores


class Hindcast(NamedTuple):
    """The `scores` that a criterion would have given at each row of the observations."""

    criterion: Criterion
    observations: Observations
    scores: Scores

    @classmethod
    def of(
        cls,
        criterion: Criterion,
        observations: Observations,
        rows: np.ndarray | None = None,
        rough: bool = False,
    ) -> "Hindcast":
        """Score all the rows, or only some. `rough` is as for `Criterion.evaluate`."""
        none = np.empty((0, len(criterion.task.catastrophe.sites)))
        blocks = [Scores(np.empty(0), np.empty(0, dtype=bool), none, none)]
        blocks += [criterion.evaluate(inputs, rough) for inputs in observations.inputs(rows)]
        return cls(criterion, observations, Scores(*map(np.concatenate, zip(*blocks, strict=True))))

    @property
    def on(self) -> Flags:
        """Whether the alarm is on at each row."""
        return self.scores.rank >= self.criterion.threshold

    def before(self, row: int) -> "Hindcast":
        """Return the hindcast as it stood before this row."""
        scores = Scores._make(column[:row] for column in self.scores)
        return Hindcast(self.criterion, self.observations.before(row), scores)

    def pairs(self, period: range) -> tuple[Integers, Floats, Flags]:
        """Return the rows of the period whose forecast can be verified, their ranks, and whether the event came."""
        task, observations, rank = self.criterion.task, self.observations, self.scores.rank
        # An entry at an instant is put at the next row, which is half a step late on average.
        lead = round(task.lead / observations.spacing + (0.49 if task.event.at_an_instant else 0))
        happened, observed = observations.events()
        rows = np.arange(period.start, min(period.stop, len(observations) - lead))
        rows = rows[observed[rows + lead] & ~np.isnan(rank[rows])]
        return rows, rank[rows], happened[rows + lead]
