"""A criterion applied to past observations, row by row."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from fieldalarm.core.arrays import Flags, Floats, Integers
from fieldalarm.forecasting.observations import Observations
from fieldalarm.warning.criterion import Criterion, Scores
from fieldalarm.warning.evidence import evidence_of, reach_of
from fieldalarm.warning.states import RAISED, UNKNOWN, states_along
from fieldalarm.warning.tiers import in_order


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
        blank = Scores.blank(1, len(criterion.task.catastrophe.sites))
        held: Any = slice(1, None)
        if criterion.task.daily is not None:  # its score holds until the next time of issue
            latest = np.cumsum(observations.issues)[slice(None) if rows is None else rows]
            needed, held = np.unique(np.append(0, latest), return_inverse=True)
            rows, held = np.flatnonzero(observations.issues)[needed[1:] - 1], held[1:]
        blocks = [blank, *(criterion.evaluate(inputs, rough) for inputs in observations.inputs(rows))]
        scores = Scores._make(np.concatenate(column)[held] for column in zip(*blocks, strict=True))
        return cls(criterion, observations, scores)

    @property
    def on(self) -> Flags:
        """Whether the alarm is on at each row."""
        return self.scores.rank >= self.criterion.threshold

    @property
    def unknown(self) -> Flags:
        """Whether the state is unknown at each row."""
        states, _ = self.shown()
        return states == UNKNOWN

    def shown(self, graver: np.ndarray | None = None) -> tuple[np.ndarray, Flags]:
        """Return the state and the doubt at each row, given the states of the next `graver` tier if there is one."""
        criterion, observations, scores = self
        evidence = evidence_of(criterion, scores, observations.issues, observations.target_readings)
        if graver is not None:
            evidence = evidence._replace(on=evidence.on | np.isin(graver, RAISED))
        return states_along(evidence, reach_of(criterion, observations.spacing)), evidence.in_doubt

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
        rows = rows[observed[rows + lead] & ~np.isnan(rank[rows]) & observations.issues[rows]]
        return rows, rank[rows], happened[rows + lead]


def ranked_in_order(tiers: Sequence[Hindcast]) -> list[Hindcast]:
    """Return the hindcasts of tiers, mildest first, with no tier less likely than a graver one."""
    scores = in_order([tier.criterion for tier in tiers], [tier.scores for tier in tiers])
    return [tier._replace(scores=each) for tier, each in zip(tiers, scores, strict=True)]
