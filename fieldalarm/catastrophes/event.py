"""A catastrophe with its timing: the thing that an alarm warns of."""

import functools
from dataclasses import dataclass
from typing import Any, Literal, get_args

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from fieldalarm.catastrophes.base import Catastrophe, geometry_of
from fieldalarm.core.arrays import Flags, Floats
from fieldalarm.core.checks import one_of
from fieldalarm.core.errors import InputError
from fieldalarm.core.sites import Probe
from fieldalarm.core.times import whole_steps
from fieldalarm.gaussian.integrals import ROUGH, Integral

Timing = Literal["entry", "inside", "window"]

MOST_OUTCOMES = 200


@dataclass(frozen=True)
class Event:
    """The targets enter the set one lead ahead, are inside it then, or are inside at some step until then.

    An entry happens at an instant if there is no `step`, and between two samples if there is one.
    `smooth` says whether the targets have slopes.
    """

    catastrophe: Catastrophe
    timing: Timing
    lead: float
    step: float | None
    smooth: bool

    def __post_init__(self) -> None:
        one_of(self.timing, "timing", get_args(Timing))
        if self.timing == "window" and self.step is None:
            raise InputError('timing="window" looks at each step until the lead, so it needs a step.')
        if len(self.times) * len(self.catastrophe.sites) > MOST_OUTCOMES:
            raise InputError(
                f"Targets times steps looked at must not pass {MOST_OUTCOMES}. Use fewer targets or a longer step."
            )

    @property
    def at_an_instant(self) -> bool:
        """Whether it has an intensity in place of a probability."""
        return self.timing == "entry" and self.step is None

    @functools.cached_property
    def times(self) -> list[float]:
        """The times at which the targets' values matter, in order. The last is the lead."""
        if self.step is None:
            return [self.lead]
        steps = int(whole_steps(self.lead, self.step, "The lead"))
        first = {"entry": steps - 1, "inside": steps, "window": max(1, steps - MOST_OUTCOMES)}[self.timing]
        return [index * self.step for index in range(first, steps + 1)]

    @functools.cached_property
    def probes(self) -> list[Probe]:
        """The outcomes that decide it: the targets' values time by time and, at an instant, their slopes."""
        values = [Probe(site, time) for time in self.times for site in self.catastrophe.sites]
        slopes = [probe._replace(order=1) for probe in values] if self.at_an_instant and self.smooth else []
        return values + slopes

    def slot(self, index: int) -> slice:
        """Where among the probes the values at one of the `times` are."""
        width = len(self.catastrophe.sites)
        index = index % len(self.times)
        return slice(index * width, (index + 1) * width)

    def integral(self, covariance: Floats) -> Integral:
        """Its intensity or probability, as an integral over `probes`, which typically have this covariance."""
        if self.at_an_instant:
            pieces = geometry_of(self.catastrophe).entry_pieces(covariance)
            if not self.smooth and len(self.catastrophe.sites) > 1:
                raise InputError(
                    "This model has no time derivative, so its entries come in endless clusters. Their "
                    "likelihood ratio is known for one target only. Count entries between samples with step=."
                )
            return Integral(pieces)
        return self._sum(self._histories(), covariance)

    def absence(self, covariance: Floats) -> Integral:
        """The probability that an event with a probability does not happen, precise even where it is tiny."""
        never: list[list[bool | None]] = [[False] * len(self.times)]
        histories = [*never, [True, None]] if self.timing == "entry" else never
        return self._sum(histories, covariance)

    def _sum(self, histories: list[list[bool | None]], covariance: Floats) -> Integral:
        geometry = geometry_of(self.catastrophe)
        pieces = [piece for states in histories for piece in geometry.state_pieces(covariance, states)]
        # Entries between two samples fill only a thin shell, which a few points often miss.
        return Integral(pieces, 4 * ROUGH if self.timing == "entry" else ROUGH)

    def _histories(self) -> list[list[bool | None]]:
        """The disjoint ways in which it can come about."""
        count = len(self.times)
        if self.timing == "window":
            return [[*[False] * first, True, *[None] * (count - first - 1)] for first in range(count)]
        return [[False, True]] if self.timing == "entry" else [[True]]

    def occurrences(self, values: Floats) -> tuple[Flags, Flags]:
        """At which rows of the targets' values it happens, and at which that is known.

        Rows are one step apart. An entry at an instant is put at the first row after it, and a window at its last row.
        """
        inside = self.catastrophe.contains(values)
        known = ~np.isnan(values).any(axis=1)
        count = 2 if self.timing == "entry" else len(self.times)

        def recent(flags: Any) -> Any:
            padded = np.concatenate([np.zeros(count - 1, dtype=bool), flags])
            return sliding_window_view(padded, count)

        happens = inside & ~recent(inside)[:, 0] if self.timing == "entry" else recent(inside).any(axis=1)
        observed = recent(known).all(axis=1)
        return happens & observed, observed
