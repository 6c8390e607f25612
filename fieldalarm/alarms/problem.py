"""The papers' problem: an event of a Gaussian model, the readings that foretell it, and the rule that ranks them."""

import dataclasses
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
from fieldalarm.catastrophes.levels import with_every_gauge
from fieldalarm.core.arrays import Floats
from fieldalarm.core.errors import InputError
from fieldalarm.core.estimate import Estimate, from_replicates
from fieldalarm.core.sites import Probe, Sensor, Site, distinct
from fieldalarm.core.times import Duration, lead_times, positive_duration
from fieldalarm.core.values import Value
from fieldalarm.gaussian import normal
from fieldalarm.gaussian.integrals import Integral
from fieldalarm.gaussian.laws import Law
from fieldalarm.gaussian.points import REPLICATES
from fieldalarm.gaussian.regression import Regression
from fieldalarm.models import Model
from fieldalarm.models.base import as_model, located, resolved, sensors_of

MOST_STEPS = 5000

_MOST_INTEGRATED = 12
_COUNTED_TIMES = 2048  # of issue, over which a counted probability is averaged


@dataclass(frozen=True, eq=False)
class Problem(Value):
    """Everything about an alarm on a Gaussian model but its threshold.

    The *outcomes* are the values and slopes that decide the event. They may have a known mean that differs from
    one time of issue to the next, which `sample_means` gives.

    A span is a window that starts at the `earliest` lead. `counted` is settled when the problem is posed, so that
    a stored alarm keeps the method that it was designed with.
    """

    model: Model
    catastrophe: Catastrophe
    sensors: tuple[Sensor, ...]
    lead: float
    step: float | None
    timing: Timing
    rule: str
    earliest: float | None = None
    counted: bool = False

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
        catastrophe = with_every_gauge(catastrophe, cls.gauges(model, chosen))
        sites = distinct([*catastrophe.sites, *chosen])
        step = model.step if step is None else positive_duration(step, "step")
        earliest, lead = lead_times(lead)
        if earliest is not None and timing not in ("entry", "window"):
            raise InputError(
                f"A span asks whether the catastrophe holds at some step of it. Drop timing={timing!r}."
            )
        delays = [delay for sensor in chosen if sensor.delays != "all" for delay in sensor.delays]
        if model.step and (longest := max(lead, step or 0, *delays) / model.step) > MOST_STEPS:
            raise InputError(
                f"A lead, step or delay spans {longest:,.0f} of the model's steps. Keep to {MOST_STEPS:,}."
            )
        timing = timing if earliest is None else "window"
        counted = not (timing == "entry" and step is None)
        problem = cls(located(model, sites), catastrophe, chosen, lead, step, timing, rule, earliest, counted)
        if earliest is None and not problem.event.counted_if_slow(problem.most_integrated).counted:
            return dataclasses.replace(problem, counted=False)
        return problem

    @staticmethod
    def gauges(model: Model, sensors: Sequence[Sensor]) -> Sequence[Site]:
        """Return the sites that the target "*" stands for."""
        return distinct(sensors)

    @property
    def most_integrated(self) -> int:
        """The most outcomes for which face integrals are used. Beyond that they are slow, and paths are counted."""
        return _MOST_INTEGRATED

    @functools.cached_property
    def event(self) -> Event:
        """What is warned of, on the scale on which the model is Gaussian."""
        breadth = None if self.earliest is None else self.lead - self.earliest
        smooth = self.model.derivatives >= 1
        return Event(self.gaussian_set(), self.timing, self.lead, self.step, smooth, breadth, self.counted)

    def event_timed(self, timing: Timing) -> Event:
        """Return the entry into the same catastrophe at the lead, or being inside it then."""
        event = dataclasses.replace(self.event, timing=timing, counted=self.counted)
        return event.counted_if_slow(_MOST_INTEGRATED) if self.counted else event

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
        prior, event = Law(self.typical_means, self.regression.prior), self.event
        times = range(len(event.times)) if self.counted else [-1]
        margins = [margin_of(event.catastrophe, *prior.columns(event.slot(time))) for time in times]
        log_density = normal.log_density(np.max(margins, axis=0))
        return np.exp(log_density - normal.log_sum(log_density))

    @property
    def event_mean(self) -> Floats:
        """The outcomes' known mean before a typical event. Over a long window, averaging would flatten the tide."""
        if not self.counted:
            return self.event_weights @ self.typical_means
        order = np.argsort(self.event_weights)
        return self.typical_means[order[np.searchsorted(self.event_weights[order].cumsum(), 0.5)]]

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
        each = (
            self.mean_intensity if self.timing == "entry" else self.unconditional(self.event_timed("entry"))
        )
        return Estimate(each / (self.step or 1), each.error / (self.step or 1))

    @functools.cached_property
    def catastrophe_size(self) -> Estimate:
        """The share of time in the catastrophe."""
        return self.unconditional(self.event_timed("inside"))

    def unconditional(self, event: Event, points: int = 1024) -> Estimate:
        """Return the intensity or probability of any event when nothing is read."""
        prior = outcome_covariance(self.model, event.probes)
        integral = event.integral(prior)
        means = self.sample_means(event.probes)[: _COUNTED_TIMES if event.counted else None]
        if len(means) > 1:
            parts = [integral.log_value(Law(means[i::REPLICATES], prior), 16, i) for i in range(REPLICATES)]
        else:
            streams = range(1 if integral.exact else REPLICATES)
            parts = [integral.log_value(Law(means, prior), points, stream) for stream in streams]
        return from_replicates([np.exp(part).mean() for part in parts])
