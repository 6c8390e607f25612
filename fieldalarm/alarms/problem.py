"""Everything about an alarm but its threshold."""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fieldalarm.alarms.quorum import Quorum
from fieldalarm.alarms.readings import Reading, anomalies_of, outcome_covariance, regress
from fieldalarm.alarms.refinement import Refinement, Signals
from fieldalarm.alarms.rules import RULES, Ranker
from fieldalarm.arrays import Flags, Floats, Times
from fieldalarm.catastrophes import Catastrophe, Event, Timing, levels_of
from fieldalarm.catastrophes.base import as_catastrophe
from fieldalarm.durations import Duration, positive_duration
from fieldalarm.errors import InputError
from fieldalarm.estimate import Estimate, from_replicates
from fieldalarm.gaussian import normal
from fieldalarm.gaussian.integrals import Integral
from fieldalarm.gaussian.laws import Law
from fieldalarm.gaussian.points import REPLICATES
from fieldalarm.gaussian.regression import Regression
from fieldalarm.models import Model
from fieldalarm.models.base import as_model
from fieldalarm.sites import Probe, Sensor, Site, distinct
from fieldalarm.values import Value

MOST_STEPS = 5000


class Outlook(NamedTuple):
    """For rows of readings, the model's own law of the outcomes, and what a refinement may depend on."""

    law: Law
    signals: Floats | None


@dataclass(frozen=True, eq=False)
class Problem(Value):
    """What is warned of, from which readings, and the rule that ranks those readings."""

    model: Model
    catastrophe: Catastrophe
    sensors: tuple[Sensor, ...]
    lead: float
    step: float | None
    timing: Timing
    rule: str
    refinement: Refinement | None = None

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
    ) -> "Problem":
        """Check a user's arguments, and settle the model's origin and the clock."""
        model, catastrophe = as_model(model), as_catastrophe(catastrophe)
        chosen = model._sensors(sensors)
        sites = distinct([*catastrophe.sites, *chosen])
        check_levels(model, catastrophe)
        clock = model.step if step is None else positive_duration(step, "step")
        lead = positive_duration(lead, "lead")
        delays = [delay for sensor in chosen if sensor.delays != "all" for delay in sensor.delays]
        if model.step and (longest := max(lead, clock or 0, *delays) / model.step) > MOST_STEPS:
            raise InputError(
                f"A lead, step or delay spans {longest:,.0f} of the model's steps. Keep to {MOST_STEPS:,}."
            )
        return cls(model._located(sites), catastrophe, chosen, lead, clock, timing, rule)

    @functools.cached_property
    def event(self) -> Event:
        """What is warned of, on the scale on which the model is Gaussian."""
        baseline, gaussian = self.model._baseline, self.catastrophe
        if baseline.transforms:
            gaussian = gaussian._transformed(baseline.transform)
        return Event(gaussian, self.timing, self.lead, self.step, smooth=self.model.derivatives >= 1)

    @functools.cached_property
    def outcomes(self) -> list[Probe]:
        """What is forecast: the event's probes, then any that the rule adds."""
        return RULES[self.rule].probes(self.event)

    @functools.cached_property
    def _regressed(self) -> tuple[list[Reading], Regression]:
        return regress(self.model, self.sensors, self.outcomes, self.step)

    @property
    def readings(self) -> list[Reading]:
        """The columns that the alarm sees."""
        return self._regressed[0]

    @property
    def regression(self) -> Regression:
        """The outcomes regressed on the readings' anomalies."""
        return self._regressed[1]

    @property
    def sites(self) -> list[Site]:
        """The targets and then the sensors' sites, each once."""
        return [self.model._resolve(site) for site in distinct([*self.catastrophe.sites, *self.sensors])]

    @property
    def sensor_sites(self) -> list[Site]:
        """Where each sensor stands, as far as the model knows."""
        return [self.model._resolve(sensor.site) for sensor in self.sensors]

    @property
    def target_sites(self) -> list[Site]:
        """The same for the targets."""
        return [self.model._resolve(site) for site in self.catastrophe.sites]

    @functools.cached_property
    def monitored(self) -> Flags:
        """Which targets' own readings may be used. With a fitted model, those at its stations."""
        stations = {sensor.name for sensor in getattr(self.model, "sensors", ())}
        return np.array([not stations or site.name in stations for site in self.catastrophe.sites])

    @functools.cached_property
    def own(self) -> slice:
        """Where among the outcomes are those that decide the event."""
        return slice(len(self.event.probes))

    @property
    def unknown(self) -> Floats:
        """Their covariance given all the readings."""
        return self.regression.covariance[self.own, self.own]

    @functools.cached_property
    def integral(self) -> Integral:
        """The event's intensity or probability, ordered for the law given the readings."""
        return self.event.integral(self.unknown)

    def rank(self, law: Law, near: float | None = None) -> Floats:
        """The rule's rank of each law of the outcomes. With `near`, only as precise as that cut needs."""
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

    def law(self, features: Floats, known: Floats | float = 0.0) -> Law:
        """The law of the outcomes given features, where `known` is their part that is known ahead."""
        return Law(features @ self.regression.loadings.T + known, self.regression.covariance)

    def given(self, readings: Floats, time: Times | None) -> Law:
        """The law of the outcomes given rows of readings in the user's terms, with NaN for gaps."""
        return self.forecast(self.anomalies(readings, time), time)

    def anomalies(self, readings: Floats, time: Times | None) -> Floats:
        """Rows of readings in the user's terms, as anomalies."""
        return anomalies_of(self.model, [reading.probe for reading in self.readings], readings, time)

    def forecast(self, anomalies: Floats, time: Times | None) -> Law:
        """The law of the outcomes given rows of the readings' anomalies, with NaN for gaps."""
        return self.refined(self.outlook(anomalies, time))

    def outlook(self, anomalies: Floats, time: Times | None, known: Floats | None = None) -> Outlook:
        """The costly part of `forecast`. The outcomes' `known` part may have been worked out ahead."""
        mean, covariance = self.regression.given(anomalies)
        known = self.known_part(self.outcomes, time) if known is None else known
        signals = None
        if self.model._baseline.fitted and time is not None:
            signals = self._signals.of(anomalies, mean, known, time)
        return Outlook(Law(mean + known, covariance), signals)

    def refined(self, outlook: Outlook) -> Law:
        """The rest of `forecast`."""
        if self.refinement is None or outlook.signals is None:
            return outlook.law
        return self.refinement.applied(outlook.law, outlook.signals)

    @functools.cached_property
    def quorum(self) -> Quorum:
        """How much must be read to call it quiet."""
        return Quorum(self.model, self.event, self.readings, self.regression)

    @functools.cached_property
    def _signals(self) -> Signals:
        return Signals(self.model, self.event, self.readings)

    def known_part(self, probes: Sequence[Probe], time: Times | None) -> Floats:
        """The baseline's mean at the probes, a row for each time of issue."""
        return self.model._baseline.means_at(probes, time)

    @functools.cached_property
    def typical_known(self) -> Floats:
        """The outcomes' known part at typical times, or one row of zeros."""
        return self._typical(self.outcomes)

    def _typical(self, probes: Sequence[Probe]) -> Floats:
        known = self.known_part(probes, self.model._baseline.typical_times())
        return known if np.ptp(known, axis=0).any() else known[:1]

    @functools.cached_property
    def danger(self) -> Floats:
        """Roughly the share of the events that falls on each of the typical times."""
        last = Law(self.typical_known, self.regression.prior).columns(self.event.slot(-1))
        log_density = normal.log_density(self.event.catastrophe._margin(*last))
        return np.exp(log_density - normal.log_sum(log_density))

    @functools.cached_property
    def mean_intensity(self) -> Estimate:
        """The event's intensity or probability when nothing is read."""
        return self.unconditional(self.event)

    @functools.cached_property
    def log_unit(self) -> float:
        """What a log intensity is measured against. With an infinite rate only the ratio has meaning."""
        return math.log(self.mean_intensity) if self.event.at_an_instant and not self.event.smooth else 0.0

    @functools.cached_property
    def catastrophe_rate(self) -> Estimate:
        """Entries in a unit of time."""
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
        """The intensity or probability of any event when nothing is read."""
        prior = outcome_covariance(self.model, event.probes)
        integral = event.integral(prior)
        known = self._typical(event.probes)
        if len(known) > 1:
            parts = [integral.log_value(Law(known[i::REPLICATES], prior), 16, i) for i in range(REPLICATES)]
        else:
            streams = range(1 if integral.exact else REPLICATES)
            parts = [integral.log_value(Law(known, prior), points, stream) for stream in streams]
        return from_replicates([np.exp(part).mean() for part in parts])


def check_levels(model: Model, catastrophe: Catastrophe) -> None:
    """Refuse, or warn of, levels beyond all that a fitted model's stations read."""
    for site, levels in levels_of(catastrophe).items():
        model._baseline.check(site, levels)
