"""Warnings for a span, counted as warning services count them: episodes warned of, and false warnings.

Everything is in rows of one regular clock, and a span runs from `least` to `most` rows ahead.

- An *episode* starts at the first row in the catastrophe after six that are not.
- It is *warned of* if the alarm was on at some row from `most` to `least` before its start.
- A *warning* is issued when the alarm is on and none stands, and stands for `most` rows. It is *false* if the
  catastrophe does not hold within `most` plus `least` rows of its issue, and half of its `most` rows were read.
"""

from typing import NamedTuple

import numpy as np

from fieldalarm.core.arrays import Flags, Floats, Integers
from fieldalarm.warning.evidence import APART


class Warnings(NamedTuple):
    """The rows at which warnings were issued, which of them can be called true or false, and which were false."""

    issued: Integers
    verified: Flags
    false: Flags


class Episodes:
    """The episodes in the catastrophe's margins, which are minus infinity where too few targets were read.

    Attributes
    ----------
    starts, stops
        Each episode's first row, and the row after its last. One whose whole span is not among the rows is left out.
    timed
        Whether the row before each was read. If not, its start is unknown, so it is listed but not counted.
    """

    def __init__(self, margins: Floats, least: int, most: int) -> None:
        self._least, self._most = least, most
        self._inside, self._read = (
            np.append(0, np.cumsum(each)) for each in (margins >= 0, np.isfinite(margins))
        )
        rows = np.flatnonzero(margins >= 0)
        starts = rows[np.diff(rows, prepend=-np.inf) > APART]
        stops = rows[np.diff(rows, append=np.inf) > APART] + 1
        self.starts, self.stops = starts[starts >= most], stops[starts >= most]
        self.timed = np.isfinite(margins[self.starts - 1])

    def notices(self, on: Flags) -> Floats:
        """Return how many rows before each episode the alarm was first on within the span, or NaN if it never was."""
        rows = np.flatnonzero(on)
        notice = self.starts - np.append(rows, np.inf)[np.searchsorted(rows, self.starts - self._most)]
        return np.where(notice >= self._least, notice, np.nan)

    def warnings(self, on: Flags) -> Warnings:
        """Return the warnings of an alarm that is on at these rows."""
        rows, issued = np.flatnonzero(on), []
        following, index = np.searchsorted(rows, rows + self._most).tolist(), 0
        while index < len(rows):
            issued.append(index)
            index = following[index]
        rows, end = rows[issued], rows[issued] + self._most + self._least + 1
        true = self._inside.take(end, mode="clip") > self._inside[rows]
        read = self._read.take(rows + self._most + 1, mode="clip") - self._read[rows + 1]
        false = ~true & (read >= self._most / 2) & (end < len(on))
        return Warnings(rows, true | false, false)


class Days(Episodes):
    """For a daily warning, every day in the catastrophe is an episode, and a warning is false if its day is not."""

    def __init__(self, margins: Floats, issues: Flags, lead: int) -> None:
        self._least = self._most = lead
        self._issues, self._outcomes = issues, np.append(margins, np.full(lead, -np.inf))[lead:]
        self.starts = lead + np.flatnonzero(issues & (self._outcomes >= 0))
        self.stops, self.timed = self.starts + 1, np.ones(len(self.starts), dtype=bool)

    def warnings(self, on: Flags) -> Warnings:
        rows = np.flatnonzero(on & self._issues)
        verified = np.isfinite(self._outcomes[rows])
        return Warnings(rows, verified, verified & (self._outcomes[rows] < 0))


def thresholds_for(ranks: Floats) -> Floats:
    """Return falling thresholds, from one that is never reached to one that is reached most of the time."""
    known = ranks[np.isfinite(ranks)]
    if not known.size:
        return np.array([np.inf])
    thresholds = np.quantile(known, 1 - np.geomspace(0.5 / len(known), 0.6, 200))
    return np.append(np.nextafter(known.max(), np.inf), np.unique(thresholds)[::-1])
