"""The papers' problem: an event of a Gaussian model, the readings that foretell it, and the rule that ranks them."""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from fieldalarm.alarms.readings import Reading, outcome_covariance, regress
from fieldalarm.alarms.rules import RULES, Ranker
from fieldalarm.catastrophes import Catastrophe, Event, Timing
from fieldalarm.catastrophes.base import as_catastrophe, margin_of
from fieldalarm.core.arrays import Floats
from fieldalarm.core.errors import InputError
from fieldalarm.core.estimate import Estimate, from_replicates
from fieldalarm.core.sites import Probe, Sensor, Site, distinct
from fieldalarm.core.times import Duration, positive_duration
from fieldalarm.core.values import Value
from fieldalarm.gaussian import normal
from fieldalarm.gaussian.integrals import Integral
from fieldalarm.gaussian.laws import Law
from fieldalarm.gaussian.points import REPLICATES
from fieldalarm.gaussian.regression import Regression
from fieldalarm.models import Model
from fieldalarm.models.base import as_model, located, resolved, sensors_of

MOST_STEPS = 5000


@dataclass(frozen=True, eq=False)
class Problem(Value):
    """Everything about an alarm on a Gaussian model but its threshold.

    The *outcomes* are the values and slopes that decide the event. They may have a known mean that differs from
    one time of issue to the next, which `sample_means` gives.
    """

    model: Model
    catastrophe: Catastrophe
    sensors: tuple[Sensor, ...]
    lead: float
    step: float | None
    timing: Timing
    rule: str

    @classmethod
    def pose(
        cls,
        model: Model,
        catastrophe: Catastrophe,
        sensors: object,
        lead: Duration,
        step: Duration | None = None,
        timing: Timing = "entry",
        rule: str = "optimal",
    ) -> Self:
        """Check a user's arguments, and settle the model's origin and the step."""
        model, catastrophe = as_model(model), as_catastrophe(catastrophe)
        chosen = sensors_of(model, sensors)
        sites = distinct([*catastrophe.sites, *chosen])
        step = model.step if step is None else positive_duration(step, "step")
        lead = positive_duration(lead, "lead")
        delays = [delay for sensor in chosen if sensor.delays != "all" for delay in sensor.delays]
        if model.step and (longest := max(lead, step or 0, *delays) / model.step) > MOST_STEPS:
            raise InputError(
                f"A lead, step or delay spans {longest:,.0f} of the model's steps. Keep to {MOST_STEPS:,}."
            )
        return cls(located(model, sites), catastrophe, chosen, lead, step, timing, rule)

    @functools.cached_property
    def event(self) -> Event:
        """What is warned of, on the scale on which the model is Gaussian."""
        return Event(self.gaussian_set(), self.timing, self.lead, self.step, self.model.derivatives >= 1)

    def gaussian_set(self) -> Catastrophe:
        """Return the catastrophe on the scale on which the model is Gaussian."""
        return self.catastrophe

    def sample_means(self, probes: Sequence[Probe]) -> Floats:
        """Return the known mean at the probes, with a row for each of a fair sample of times of issue."""
        return np.zeros((1, len(probes)))

    @functools.cached_property
    def outcomes(self) -> list[Probe]:
        """What is forecast: the event's probes, then any that the rule adds."""
        return RULES[self.rule].probes(self.event)

    @functools.cached_property
    def event_columns(self) -> slice:
        """The outcomes that decide the event."""
        return slice(len(self.event.probes))

    @functools.cached_property
    def _regressed(self) -> tuple[list[Reading], Regression]:
        return regress(self.model, self.sensors, self.outcomes, self.step)

    @property
    def readings(self) -> list[Reading]:
        """The columns that the alarm sees."""
        return self._regressed[0]

    @property
    def regression(self) -> Regression:
        """The outcomes regressed on the readings."""
        return self._regressed[1]

    @property
    def sites(self) -> list[Site]:
        """The targets and then the sensors' sites, each once."""
        return [resolved(self.model, site) for site in distinct([*self.catastrophe.sites, *self.sensors])]

    @property
    def sensor_sites(self) -> list[Site]:
        """Where each sensor stands, as far as the model knows."""
        return [resolved(self.model, sensor.site) for sensor in self.sensors]

    @property
    def target_sites(self) -> list[Site]:
        """Where each target lies, as far as the model knows."""
        return [resolved(self.model, site) for site in self.catastrophe.sites]

    @property
    def residual_covariance(self) -> Floats:
        """The covariance of the event's outcomes, given all the readings."""
        return self.regression.covariance[self.event_columns, self.event_columns]

    @functools.cached_property
    def integral(self) -> Integral:
        """The event's intensity or probability, ordered for the law given the readings."""
        return self.event.integral(self.residual_covariance)

    def rank(self, law: Law, near: float | None = None) -> Floats:
        """Rank laws of the outcomes by the rule. With a threshold `near`, only the side of it need be right."""
        return self._ranker(law, near)

    def __getstate__(self) -> dict[str, object]:
        return {name: value for name, value in vars(self).items() if name != "_ranker"}  # which is a closure

    @functools.cached_property
    def _ranker(self) -> Ranker:
        return RULES[self.rule].ranker(self.event, self.integral, self.regression)

    @property
    def optimal(self) -> bool:
        """Whether the rank is the logarithm of the event's intensity."""
        return self.rule == "optimal"

    def law(self, features: Floats, means: Floats | float = 0.0) -> Law:
        """Return the law of the outcomes, given the readings' features and the outcomes' known means."""
        return Law(features @ self.regression.loadings.T + means, self.regression.covariance)

    @functools.cached_property
    def typical_means(self) -> Floats:
        """The outcomes' known means at the sampled times of issue."""
        return self.sample_means(self.outcomes)

    @functools.cached_property
    def event_weights(self) -> Floats:
        """Roughly the share of the events that falls on each row of `typical_means`."""
        last = Law(self.typical_means, self.regression.prior).columns(self.event.slot(-1))
        log_density = normal.log_density(margin_of(self.event.catastrophe, *last))
        return np.exp(log_density - normal.log_sum(log_density))

    @functools.cached_property
    def mean_intensity(self) -> Estimate:
        """The event's intensity or probability when nothing is read."""
        return self.unconditional(self.event)

    @functools.cached_property
    def log_unit(self) -> float:
        """The log of the score's unit. With an infinite rate of entries, the score is a likelihood ratio."""
        return math.log(self.mean_intensity) if self.event.at_an_instant and not self.event.smooth else 0.0

    @functools.cached_property
    def catastrophe_rate(self) -> Estimate:
        """The number of entries in a unit of time."""
        if self.step is None and not self.event.smooth:
            return Estimate(math.inf)
        entry = Event(self.event.catastrophe, "entry", self.lead, self.step, self.event.smooth)
        each = self.mean_intensity if self.timing == "entry" else self.unconditional(entry)
        return Estimate(each / (self.step or 1), each.error / (self.step or 1))

    @functools.cached_property
    def catastrophe_size(self) -> Estimate:
        """The share of time in the catastrophe."""
        return self.unconditional(Event(self.event.catastrophe, "inside", self.lead, None, self.event.smooth))

    def unconditional(self, event: Event, points: int = 1024) -> Estimate:
        """Return the intensity or probability of any event when nothing is read."""
        prior = outcome_covariance(self.model, event.probes)
        integral = event.integral(prior)
        means = self.sample_means(event.probes)
        if len(means) > 1:
            parts = [integral.log_value(Law(means[i::REPLICATES], prior), 16, i) for i in range(REPLICATES)]
        else:
            streams = range(1 if integral.exact else REPLICATES)
            parts = [integral.log_value(Law(means, prior), points, stream) for stream in streams]
        return from_replicates([np.exp(part).mean() for part in parts])
