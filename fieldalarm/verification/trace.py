"""What an alarm and its targets did, in a form so small that a record of any length fits in memory."""

import dataclasses
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fieldalarm.arrays import Flags, Floats, Integers
from fieldalarm.catastrophes import Timing
from fieldalarm.verification.feed import Feed
from fieldalarm.verification.judging import Judgement, judge_rows
from fieldalarm.verification.spells import Spells


class Entries(NamedTuple):
    """The starts of catastrophes: the first row inside, the moment in rows, and whether it was caught."""

    rows: Integers
    moments: Floats
    caught: Flags


class Trace(NamedTuple):
    """Spells of each condition, by row of the whole record.

    `unread` is where a target has no reading, and `untold` where an entry could not be told. `events` and
    `hits` are where the alarm's own event happens, and where it was on one lead before that.
    """

    on: Spells
    unknown: Spells
    inside: Spells
    unread: Spells
    untold: Spells
    events: Spells
    hits: Spells
    entries: Entries

    @classmethod
    def of(cls, feed: Feed, judgement: Judgement, cut: float) -> "Trace":
        """The trace of the rows that a feed answers for. Earlier ones only serve to look back."""
        problem, own, first = feed.problem, feed.own, feed.first + feed.own.start
        on, lead = judgement.rank >= cut, problem.lead / feed.spacing
        margin = problem.catastrophe._margin(feed.targets)
        entered, told = happenings(feed, "entry")
        events = entered if problem.timing == "entry" else happenings(feed)[0]
        was_on = np.concatenate([np.zeros(round(lead), dtype=bool), on])[: len(on)]

        rows = own.start + np.flatnonzero(entered[own])
        moments, caught = rows.astype(float), was_on[rows]
        if problem.step is None:  # an entry lies between two rows, and so does the moment of its warning
            moments -= margin[rows] / (margin[rows] - margin[rows - 1])
            caught = judge_rows(feed, np.maximum(moments - lead, 0), near=cut).rank >= cut
        unread = np.isnan(feed.targets.sum(axis=1))
        return cls(
            Spells.of(on[own], first),
            Spells.of((~judgement.informed & ~on)[own], first),
            Spells.of(((margin >= 0) & ~unread)[own], first, margin[own]),
            Spells.of(unread[own], first),
            Spells.of(~told[own], first),
            Spells.of(events[own], first),
            Spells.of((events & was_on)[own], first),
            Entries(rows + feed.first, moments + feed.first, caught),
        )

    @classmethod
    def joined(cls, parts: Sequence["Trace"]) -> "Trace":
        """The trace of successive pieces."""
        *spells, entries = zip(*parts, strict=True)
        return cls._make(
            [*map(Spells.joined, spells), Entries._make(map(np.concatenate, zip(*entries, strict=True)))]
        )

    def next_entry(self, rows: Integers) -> Floats:
        """The first row of the next catastrophe after each of these, or infinity."""
        return np.append(self.entries.rows, math.inf)[np.searchsorted(self.entries.rows, rows, "right")]


def happenings(feed: Feed, timing: Timing | None = None) -> tuple[Flags, Flags]:
    """At which rows the alarm's event happens, and at which that can be told, from the values as read."""
    problem = feed.problem
    event = dataclasses.replace(
        problem.event, catastrophe=problem.catastrophe, timing=timing or problem.timing
    )
    return event.occurrences(feed.targets)
