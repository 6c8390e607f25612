"""A catastrophe with its timing: the thing that an alarm warns of."""

import dataclasses
import functools
from dataclasses import dataclass
from typing import Literal, get_args

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from fieldalarm.catastrophes.base import Catastrophe, geometry_of
from fieldalarm.catastrophes.depth import PathDepth
from fieldalarm.catastrophes.means import steps_in_mean
from fieldalarm.catastrophes.rescaled import Rescaled
from fieldalarm.core.arrays import Flags, Floats
from fieldalarm.core.checks import one_of
from fieldalarm.core.errors import InputError
from fieldalarm.core.sites import Probe
from fieldalarm.core.times import whole_steps
from fieldalarm.gaussian.counting import CountedIntegral
from fieldalarm.gaussian.integrals import ROUGH, Integral

Timing = Literal["entry", "inside", "window"]

#: The most values, by target and step, that may decide an event whose faces are integrated, or that is counted.
MOST_OUTCOMES, MOST_COUNTED = 200, 2500


@dataclass(frozen=True)
class Event:
    """The targets enter the set one lead ahead, are inside it then, or are inside at some step of a window.

    An entry happens at an instant if there is no `step`, and between two samples if there is one. A window ends
    at the lead. It starts one step ahead, or else its `breadth` before the lead. `smooth` says whether the
    targets have slopes, and `counted` whether its probability is counted on paths in place of face integrals.
    """

    catastrophe: Catastrophe
    timing: Timing
    lead: float
    step: float | None
    smooth: bool
    breadth: float | None = None
    counted: bool = False

    def __post_init__(self) -> None:
        one_of(self.timing, "timing", get_args(Timing))
        if self.timing == "window" and self.step is None:
            what = 'timing="window"' if self.breadth is None else "A span"
            raise InputError(f"{what} looks at each step until the lead, so it needs a step. Give step=.")
        most = MOST_COUNTED if self.counted else MOST_OUTCOMES
        if (len(self.times) + self.averaged - 1) * len(self.catastrophe.sites) > most:
            raise InputError(
                f"Targets times steps looked at must not pass {most:,}. Use fewer targets or a longer step."
            )

    def counted_if_slow(self, most: int) -> "Event":
        """Return this event, counted on paths if it has no face integrals or more than `most` values decide it."""
        if self.at_an_instant:
            return dataclasses.replace(self, counted=False)
        if self.averaged > 1 or isinstance(self.catastrophe, Rescaled) or len(self.probes) > most:
            return dataclasses.replace(self, counted=True)
        integrated = dataclasses.replace(self, counted=False)
        try:
            slow = len(integrated.integral(np.eye(len(self.probes))).pieces) > 2 * most
        except InputError:  # there are too many pieces even to list
            slow = True
        return dataclasses.replace(self, counted=slow)

    @functools.cached_property
    def averaged(self) -> int:
        """How many steps the catastrophe's running mean takes in, or one."""
        return steps_in_mean(self.catastrophe.mean_of, self.step)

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
        window = (
            max(steps - 1, 0)
            if self.breadth is None
            else int(whole_steps(self.breadth, self.step, "The span"))
        )
        before = {"entry": 1, "inside": 0, "window": min(window, MOST_COUNTED)}[self.timing]
        return [index * self.step for index in range(steps - before, steps + 1)]

    @functools.cached_property
    def probes(self) -> list[Probe]:
        """The outcomes that decide it: the targets' values time by time and, at an instant, their slopes."""
        earlier = [self.times[0] - back * (self.step or 0) for back in range(self.averaged - 1, 0, -1)]
        values = [Probe(site, time) for time in [*earlier, *self.times] for site in self.catastrophe.sites]
        slopes = [probe._replace(order=1) for probe in values] if self.at_an_instant and self.smooth else []
        return values + slopes

    def slot(self, index: int) -> slice:
        """Where among the probes the values at one of the `times` are."""
        width = len(self.catastrophe.sites)
        index = index % len(self.times) + self.averaged - 1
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
        if self.counted:
            return CountedIntegral(self.depth(covariance), len(self.probes))
        return self._sum(self._histories(), covariance)

    def absence(self, covariance: Floats) -> Integral:
        """The probability that an event with a probability does not happen, precise even where it is tiny."""
        if self.counted:
            return CountedIntegral(dataclasses.replace(self.depth(covariance), sign=-1), len(self.probes))
        never: list[list[bool | None]] = [[False] * len(self.times)]
        histories = [*never, [True, None]] if self.timing == "entry" else never
        return self._sum(histories, covariance)

    def depth(self, covariance: Floats) -> PathDepth:
        """Return what measures how far paths of the `probes`, with about this covariance, go into the event."""
        return PathDepth.of(
            self.catastrophe, self.timing == "entry", len(self.times), self.averaged, covariance
        )

    def plain_margin(self, forecasts: Floats) -> Floats:
        """Return the greatest margin over the `times` of each row of forecasts of the `probes`, taken as certain."""
        depth = dataclasses.replace(self.depth(np.eye(len(self.catastrophe.sites))), entry=False)
        return (
            depth(forecasts[:, : len(self.probes), None])[:, 0].astype(float)
            if len(forecasts)
            else np.empty(0)
        )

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

    def occurrences(self, margins: Floats) -> tuple[Flags, Flags]:
        """Return at which rows it happens, and at which that is known, given the catastrophe's margin at each.

        Rows are one step apart, and a margin of minus infinity means that too few targets were read. An entry is
        put at the first row seen inside, even after a gap that hides its time, and a window at its last row.
        """
        inside, known = margins >= 0, np.isfinite(margins)
        if self.timing == "entry":
            last_read = np.append(-1, np.maximum.accumulate(np.where(known, np.arange(len(known)), -1)))[:-1]
            entered = inside & (last_read >= 0) & ~inside[last_read]
            return entered, known & np.append(False, known)[:-1]
        count = len(self.times)
        seen, read = (
            sliding_window_view(np.pad(flags, (count - 1, 0)), count).sum(axis=1) for flags in (inside, known)
        )
        return seen > 0, (seen > 0) | (read >= count / 2)
