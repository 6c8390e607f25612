"""What an alarm and its targets did, in a form so small that a record of any length fits in memory."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fieldalarm.core.arrays import Flags, Floats, Integers
from fieldalarm.verification.spells import Spells
from fieldalarm.warning.hindcast import Hindcast

_BRIDGED = 3  # the most rows from one reading to the next between which an entry can still be timed


class Entries(NamedTuple):
    """The starts of catastrophes: the first row inside, the moment in rows, and whether it was caught."""

    rows: Integers
    moments: Floats
    caught: Flags


class Trace(NamedTuple):
    """Spells of each condition, by row of the whole record.

    `unread` is where too few targets were read to tell, and `unobserved` where an entry could not have been timed.
    `events` and `hits` are where the alarm's own event happens, and where it was on one lead before that.
    """

    on: Spells
    unknown: Spells
    inside: Spells
    unread: Spells
    unobserved: Spells
    events: Spells
    hits: Spells
    entries: Entries

    @classmethod
    def of(cls, hindcast: Hindcast) -> "Trace":
        """Trace a hindcast, less the rows by which its chunk overlaps the others."""
        criterion, observations, _ = hindcast
        task, own, first = observations.task, observations.own, observations.first + observations.own.start
        on, lead = hindcast.on, task.lead / observations.spacing
        margin, entered = observations.margins, observations.events("entry")[0]
        events = entered if task.timing == "entry" else observations.events()[0]
        was_on = np.concatenate([np.zeros(round(lead), dtype=bool), on])[: len(on)]
        unread, every = ~np.isfinite(margin), np.arange(len(margin))
        read = np.concatenate([[-np.inf], every[~unread], [np.inf]])
        following = np.searchsorted(read, every)
        previous, observed = read[following - 1], read[following] - read[following - 1] <= _BRIDGED

        rows = own.start + np.flatnonzero(entered[own])
        before = previous[rows].astype(int)
        moments = rows - observed[rows] * (rows - before) * margin[rows] / (margin[rows] - margin[before])
        if task.step is None:  # an entry lies between two rows, and so does the moment of its warning
            caught = Hindcast.of(criterion, observations, np.maximum(moments - lead, 0), rough=True).on
        else:
            moments = np.maximum(np.ceil(moments), before + 1)
            caught = was_on[moments.astype(int)]
        return cls(
            Spells.of(on[own], first),
            Spells.of(hindcast.unknown[own], first),
            Spells.of((margin >= 0)[own], first, margin[own]),
            Spells.of(unread[own], first),
            Spells.of(~observed[own], first),
            Spells.of(events[own], first),
            Spells.of((events & was_on)[own], first),
            Entries(rows + observations.first, moments + observations.first, caught),
        )

    @classmethod
    def joined(cls, parts: Sequence["Trace"]) -> "Trace":
        """Join the traces of successive chunks."""
        *spells, entries = zip(*parts, strict=True)
        return cls._make(
            [*map(Spells.joined, spells), Entries._make(map(np.concatenate, zip(*entries, strict=True)))]
        )

    def next_entry(self, rows: Integers) -> Floats:
        """Return the first row of the next catastrophe after each of these, or infinity."""
        return np.append(self.entries.rows, math.inf)[np.searchsorted(self.entries.rows, rows, "right")]
