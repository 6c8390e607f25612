"""What an alarm makes of rows of readings."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from fieldalarm.alarms.problem import Outlook, Problem
from fieldalarm.arrays import Flags, Floats, Integers, Times, batches
from fieldalarm.verification.feed import Feed

STATES = np.array(["quiet", "warning", "under way", "unknown"], dtype=object)

_BLOCK = 2**23  # numbers held at once


class Judgement(NamedTuple):
    """What the readings of each row say.

    `rank` is NaN with no readings at all, and `informed` is whether there are enough. `forecast` and
    `deviation` are those of the targets one lead ahead, on the scale on which the model is Gaussian.
    """

    rank: Floats
    informed: Flags
    forecast: Floats
    deviation: Floats

    def states(self, problem: Problem, cut: float, targets: Floats) -> np.ndarray:
        """The state that people are shown, given the targets' present values."""
        inside = problem.catastrophe._margin(np.where(problem.monitored, targets, np.nan)) >= 0
        return STATES[np.where(inside, 2, np.where(self.rank >= cut, 1, np.where(self.informed, 0, 3)))]


class Sighting(NamedTuple):
    """All that is needed of some rows to judge them, with any refinement: their outlook, and how much was read."""

    outlook: Outlook
    blank: Flags
    informed: Flags

    @classmethod
    def of(
        cls, problem: Problem, anomalies: Floats, dates: Times | None, known: Floats | None = None
    ) -> "Sighting":
        """From rows of the readings' anomalies, as for `Problem.outlook`."""
        outlook = problem.outlook(anomalies, dates, known)
        informed = problem.quorum.is_met(anomalies, outlook.law.covariance, dates)
        return cls(outlook, np.all(np.isnan(anomalies), axis=1), informed)

    def judged(self, problem: Problem, near: float | None = None) -> Judgement:
        """With `near`, ranks are only as precise as that cut needs."""
        law = problem.refined(self.outlook)
        rank = np.where(self.blank, np.nan, problem.rank(law, near))
        last = law.columns(problem.event.slot(-1))
        return Judgement(rank, self.informed, last.mean, last.deviation + np.zeros(last.mean.shape))


def sightings(feed: Feed, rows: Integers | Floats) -> Iterator[Sighting]:
    """Some rows of a feed, block by block."""
    problem, dates = feed.problem, feed.dates
    for run in batches(len(rows), _BLOCK // (len(problem.readings) + len(problem.outcomes) ** 2)):
        block = rows[run]
        yield Sighting.of(problem, feed.readings(block), None if dates is None else dates[block.astype(int)])


def judge(problem: Problem, blocks: Iterable[Sighting], near: float | None = None) -> Judgement:
    """One judgement of successive blocks."""
    none = np.empty((0, len(problem.catastrophe.sites)))
    parts = [Judgement(np.empty(0), np.empty(0, dtype=bool), none, none)]
    parts += [block.judged(problem, near) for block in blocks]
    return Judgement(*map(np.concatenate, zip(*parts, strict=True)))


def judge_rows(feed: Feed, rows: Integers | Floats | None = None, near: float | None = None) -> Judgement:
    """Judge some rows of a feed, or all."""
    return judge(feed.problem, sightings(feed, np.arange(len(feed)) if rows is None else rows), near)
