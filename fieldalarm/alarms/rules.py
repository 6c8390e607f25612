"""Rules that rank readings by danger. An alarm is on where the rank is high enough.

Besides the optimal rule there are the simpler ones that the literature compares it with. Theirs are distances
to the catastrophe, which are negative outside it.
"""

import functools
from collections.abc import Callable
from typing import Literal, NamedTuple

import numpy as np

from fieldalarm.catastrophes import Event
from fieldalarm.catastrophes.base import margin_of
from fieldalarm.core.arrays import Floats
from fieldalarm.core.errors import InputError
from fieldalarm.core.sites import Probe
from fieldalarm.gaussian.integrals import Integral
from fieldalarm.gaussian.laws import Law
from fieldalarm.gaussian.regression import Regression

SimpleRule = Literal["band", "forecast", "redline", "closed_form", "root_finding"]

#: From laws of the outcomes to their ranks. Given a threshold too, only each rank's side of it need be right.
Ranker = Callable[[Law, float | None], Floats]

_FAR = 1e6


class Rule(NamedTuple):
    """How to make a ranker, and whether that needs the targets' present values after the event's probes."""

    ranker: Callable[[Event, Integral, Regression], Ranker]
    looks_at_present: bool = False

    def probes(self, event: Event) -> list[Probe]:
        """All the outcomes that must be forecast."""
        present = [Probe(site) for site in event.catastrophe.sites] if self.looks_at_present else []
        return [*event.probes, *present]


def _optimal(event: Event, integral: Integral, regression: Regression) -> Ranker:
    """The logarithm of the event's intensity, which no other rule can beat (Lindgren 1985, theorem 4.3)."""
    return lambda law, near: integral.log_value(law) if near is None else integral.log_value_near(law, near)


def _band(event: Event, integral: Integral, regression: Regression) -> Ranker:
    """The forecast is within so many deviations of the level, on either side (Lindgren 1985, equation 29)."""
    if event.breadth is not None or event.averaged > 1:
        highest = _closed_form(event, integral, regression)
        return lambda law, near: -np.abs(highest(law, near))
    return lambda law, near: -np.abs(margin_of(event.catastrophe, *law.columns(event.slot(-1))))


def _forecast(event: Event, integral: Integral, regression: Regression) -> Ranker:
    """The forecast is beyond a level of its own (Martin's predictive alarm). In a span, its highest value is."""
    if event.breadth is not None or event.averaged > 1:
        return lambda law, near: event.plain_margin(law.mean)
    return lambda law, near: margin_of(event.catastrophe, law.mean[:, event.slot(-1)])


def _redline(event: Event, integral: Integral, regression: Regression) -> Ranker:
    """The present value is beyond a level of its own. To warn of an entry, it is off once inside."""

    def rank(law: Law, near: float | None) -> Floats:
        margin = margin_of(event.catastrophe, law.mean[:, len(event.probes) :])
        # A reading exactly at the level comes back a hair short of it, because of the noise floor.
        inside = margin >= -1e-3 * np.sqrt(regression.prior[-1, -1])
        return np.where(inside & (event.timing == "entry"), -_FAR - margin, margin)

    return rank


def _closed_form(event: Event, integral: Integral, regression: Regression) -> Ranker:
    """At some step the forecast is within so many deviations of the level, or beyond (Martin, equation 37)."""
    if event.averaged > 1:
        raise InputError('This rule is not defined for mean_of. Compare with rule="forecast" or "redline".')
    slots = [event.slot(index) for index in range(len(event.times))]
    return lambda law, near: np.max(
        [margin_of(event.catastrophe, *law.columns(slot)) for slot in slots], axis=0
    )


def _root_finding(event: Event, integral: Integral, regression: Regression) -> Ranker:
    """One step's forecast would give the event a high probability, were the others zero (Martin, equation 42)."""
    if len(event.catastrophe.sites) > 1 or event.timing != "window":
        raise InputError('The root-finding alarm is defined for one target and timing="window".')
    grid = np.linspace(-8, 8, 257) * np.sqrt(regression.prior[0, 0])
    alone = [Law(np.outer(grid, unit), regression.covariance) for unit in np.eye(len(event.probes))]
    curves = [functools.partial(np.interp, xp=grid, fp=integral.log_value(law)) for law in alone]
    return lambda law, near: np.exp(np.max([curve(law.mean[:, i]) for i, curve in enumerate(curves)], axis=0))


RULES = {
    "optimal": Rule(_optimal),
    "band": Rule(_band),
    "forecast": Rule(_forecast),
    "redline": Rule(_redline, looks_at_present=True),
    "closed_form": Rule(_closed_form),
    "root_finding": Rule(_root_finding),
}
