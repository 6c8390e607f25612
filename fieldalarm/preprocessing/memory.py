"""What quality control remembers of earlier readings, and how that moves on with each row."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple, Self

import numpy as np

from fieldalarm.core.arrays import Flags, Floats
from fieldalarm.preprocessing.flags import carried
from fieldalarm.preprocessing.lasting_faults import NAMES
from fieldalarm.preprocessing.sudden_faults import FAILED, LOOK_BACK, ODD, PASSED, SURGE

_RECOVERY = 3  # good readings in a row, after which a gauge has recovered
_PROBATION = 168  # steps after a failure, for which a gauge that has not recovered is left out


class Memory(NamedTuple):
    """Numbers by gauge, which is the last axis. Times are hours since 1970, or NaN for never.

    While a block of rows is assessed, the fields that have been brought up to date have a first axis for the row.

    Attributes
    ----------
    readings, anomalies
        The latest `LOOK_BACK` rows.
    active, sums, starts
        For each sum of the lasting tests, whether it has fired, its value, and when it last left zero.
    last, moved, feed_moved, resting
        The latest reading, when it first came, when any gauge last gave a new one, and whether the gauge is at
        rest, so that a repeated reading is what one expects of it.
    passes, failed, unrecovered, cause
        The good readings in a row, the time of the latest failure, whether the gauge has yet to recover from it,
        and the sudden test that last fired.
    test, since, trusted
        The present fault and its start, and the time of the latest reading that is evidence for quiet.
    stepped
        The direction in which the gauge stepped away from its neighbours, while it stays away, and else zero.
    """

    readings: Floats
    anomalies: Floats
    active: np.ndarray
    sums: Floats
    starts: Floats
    last: Floats
    moved: Floats
    feed_moved: Floats
    resting: Floats
    passes: Floats
    failed: Floats
    unrecovered: Floats
    cause: Floats
    test: Floats
    since: Floats
    trusted: Floats
    stepped: Floats

    @classmethod
    def blank(cls, gauges: int) -> Self:
        """Return the memory before any reading."""
        rows, sums = np.full((LOOK_BACK, gauges), np.nan), np.zeros((len(NAMES), gauges))
        zeros = dict.fromkeys(["resting", "passes", "unrecovered", "cause", "test", "stepped"], sums[0])
        nevers = dict.fromkeys(["last", "moved", "feed_moved", "failed", "since", "trusted"], rows[0])
        return cls(rows, rows, sums, sums, sums, **zeros, **nevers)

    def by_gauge(self, names: Sequence[str]) -> dict[str, list[float | None]]:
        """Return each gauge's numbers in one list for JSON, with None for NaN."""
        table = np.vstack(self).T
        return dict(zip(names, np.where(np.isnan(table), np.array(None), table).tolist(), strict=True))

    @classmethod
    def of_gauges(cls, saved: Mapping[str, Sequence[float | None]], names: Sequence[str]) -> Self:
        """Return the memory of these gauges from what `by_gauge` gave. What is not there starts blank."""
        blank = cls.blank(len(names))
        table = np.vstack(blank)
        for column, name in enumerate(names):
            numbers = np.array(saved.get(name, []), dtype=float)  # an older state lacks the last fields
            table[: len(numbers), column] = numbers
        parts = np.split(table, np.cumsum([part.size // len(names) for part in blank])[:-1])
        return cls._make(part.reshape(like.shape) for part, like in zip(parts, blank, strict=True))

    def with_movements(self, hours: Floats, readings: Floats, calm: Flags, contradicted: Flags) -> Self:
        """Bring `last`, `moved`, `feed_moved` and `resting` up to date.

        A gauge is at rest from a new reading that is `calm` until one that is not, or until it is `contradicted`.
        """
        changes = readings - earlier(readings, self.readings[-1])
        last = carried(readings, ~np.isnan(readings), self.last)
        new = ~np.isnan(readings) & (readings != earlier(last, self.last))
        any_new = np.fmax.reduce(np.abs(changes), axis=1, keepdims=True) != 0
        return self._replace(
            last=last,
            moved=carried(hours, new, self.moved),
            feed_moved=carried(hours, any_new | new, self.feed_moved),
            resting=carried(calm & new, new | contradicted, self.resting),
        )

    def with_grades(self, hours: Floats, grades: np.ndarray, causes: np.ndarray) -> Self:
        """Bring `passes`, `failed`, `unrecovered` and `cause` up to date with the sudden tests' results."""
        passed = np.cumsum(grades == PASSED, axis=0)
        passes = passed - carried(passed, grades >= ODD, -self.passes)
        return self._replace(
            passes=passes,
            failed=carried(hours, grades == FAILED, self.failed),
            unrecovered=carried(grades >= SURGE, (grades >= SURGE) | (passes >= _RECOVERY), self.unrecovered),
            cause=carried(causes, grades >= ODD, self.cause),
        )

    def on_probation(self, hours: Floats, step: float) -> Flags:
        """Return which gauges failed not long ago, and have not recovered from that or from a possible surge."""
        return (self.unrecovered > 0) & (hours - self.failed < (_PROBATION - 0.5) * step)


def earlier(rows: np.ndarray, before: np.ndarray) -> np.ndarray:
    """Return the row before each of these, given the one before the first."""
    return np.concatenate([before[None], rows[:-1]])
