"""What a user wants forecast, and what is known for it at a time of issue."""

import dataclasses
import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Self, TypeVar

import numpy as np

from fieldalarm.alarms.problem import Problem
from fieldalarm.catastrophes import Catastrophe, Timing
from fieldalarm.catastrophes.base import as_catastrophe, on_scale
from fieldalarm.catastrophes.means import DAY
from fieldalarm.catastrophes.rescaled import Rescaled
from fieldalarm.core.arrays import Flags, Floats, Times
from fieldalarm.core.errors import InputError
from fieldalarm.core.sites import Probe, Sensor, Site, distinct
from fieldalarm.core.times import EPOCH, Duration, positive_duration
from fieldalarm.core.values import arguments_of
from fieldalarm.forecasting.daily import DailyIssue
from fieldalarm.forecasting.fitted_model import FittedModel, preprocessor_of
from fieldalarm.forecasting.horizon import ErrorPaths, Horizon, PathLaw
from fieldalarm.gaussian.counting import CountedIntegral
from fieldalarm.models import Model
from fieldalarm.models.base import as_model, resolved
from fieldalarm.preprocessing.base import Preprocessor

_T = TypeVar("_T")


@dataclass(frozen=True, eq=False)
class Task(Problem):
    """A problem in the user's terms, whose levels and readings the model's preprocessor takes to its own scale.

    A warning of a calendar day's mean is issued `daily`. Any other is issued at every step.
    """

    daily: DailyIssue | None = None

    @functools.cached_property
    def preprocessor(self) -> Preprocessor:
        """The steps from readings to anomalies."""
        return preprocessor_of(self.model)

    @functools.cached_property
    def monitored(self) -> Flags:
        """Which targets' own readings may be used. With a fitted model, those at its stations."""
        stations = {sensor.name for sensor in getattr(self.model, "sensors", ())}
        return np.array([not stations or site.name in stations for site in self.catastrophe.sites])

    @functools.cached_property
    def tidal(self) -> bool:
        """Whether the targets have tides."""
        return any(self.preprocessor.has_tide(site.name) for site in self.catastrophe.sites)

    @functools.cached_property
    def covariates(self) -> list[str]:
        """The series of other variables that may be used: those among the sensors, and those too many to be sensors."""
        unused = {sensor.name for sensor in getattr(self.model, "sensors", ())} - {
            each.name for each in self.sensors
        }
        return [name for name in self.preprocessor.covariates if name not in unused]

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
        issued_at: object = None,
        timezone: str | None = None,
    ) -> Self:
        daily = None
        if as_catastrophe(catastrophe).mean_of == DAY:
            daily = DailyIssue.parsed(issued_at, timezone, lead)
            lead = _span_of_the_day(daily, as_model(model), step)
        elif issued_at is not None or timezone is not None:
            raise InputError(
                'issued_at and timezone are for the mean of a calendar day. Give mean_of="day", or drop them.'
            )
        task = super().pose(model, catastrophe, sensors, lead, step, timing, rule)
        task.preprocessor.check_levels(task.catastrophe)
        if task.event.averaged > 1 and isinstance(model, FittedModel):
            task = dataclasses.replace(
                task, sensors=tuple(map(task._reading_back, task.sensors)), daily=daily
            )
        return task if daily is None else dataclasses.replace(task, daily=daily)

    @staticmethod
    def gauges(model: Model, sensors: Sequence[Sensor]) -> Sequence[Site]:
        controlled = preprocessor_of(model).controlled
        return [resolved(model, Site(name)) for name in controlled] or distinct(sensors)

    @property
    def most_integrated(self) -> int:
        # A fitted model is not right to the many digits that would repay the integrals' time.
        return 4 if isinstance(self.model, FittedModel) else super().most_integrated

    def _reading_back(self, sensor: Sensor) -> Sensor:
        """Give a target's gauge the delays that its running mean takes in."""
        if sensor.name not in [site.name for site in self.catastrophe.sites] or sensor.delays == "all":
            return sensor
        needed = [back * (self.step or 0) for back in range(self.event.averaged)]
        delays = {round(delay, 9): delay for delay in [*needed, *sensor.delays]}
        arguments: dict[str, Any] = arguments_of(sensor) | {"delays": sorted(delays.values())}
        return Sensor(**arguments)

    def gaussian_set(self) -> Catastrophe:
        scale, catastrophe = self.preprocessor, self.catastrophe
        if not scale.transforms:
            return catastrophe
        same_kind = None if catastrophe.mean_of else on_scale(catastrophe, scale.transform)
        return same_kind or Rescaled(catastrophe, scale.restore)

    def sample_means(self, probes: Sequence[Probe]) -> Floats:
        return self.preprocessor.sample_means(probes)

    def cached(self, build: Callable[["Task"], _T]) -> _T:
        """Return ``build(self)``, which is worked out once for this task, as a forecaster's tables should be."""
        if build not in (built := vars(self).setdefault("_built", {})):
            built[build] = build(self)
        return built[build]

    def anomalies(self, readings: Floats, time: Times | None) -> Floats:
        """Turn rows of the alarm's readings, in the user's terms, into anomalies."""
        probes = [reading.probe for reading in self.readings]
        return self.preprocessor.anomalies(probes, readings, self.preprocessor.means_at(probes, time))

    @property
    def on_paths(self) -> bool:
        """Whether its score is counted on the forecaster's paths."""
        return self.counted and self.optimal

    @functools.cached_property
    def horizon(self) -> Horizon:
        """The targets at every step until the lead."""
        return Horizon(self)

    def rank_paths(self, law: PathLaw) -> Floats:
        """Return the logarithm of the share of each row's paths on which the event happens."""
        integral, errors = self.integral, self.cached(_event_errors)
        assert isinstance(integral, CountedIntegral)
        rough, exact = (functools.partial(errors.draw, law, exact=exact) for exact in (False, True))
        return integral.count(self.event_part(law.mean), rough, exact, integral.paths)

    def event_part(self, values: Floats) -> Floats:
        """Return those of the values (row, time, target) on the horizon that decide the event, in one row each."""
        width = len(self.event.probes)
        return values[:, -width // values.shape[2] :].reshape(len(values), width)

    def forecasts_as(self, other: "Task") -> bool:
        """Return whether the two have the same inputs and outcomes, as the tiers of one warning do."""
        same = (self.sensors, self.step, self.daily, self.counted) == (
            other.sensors,
            other.step,
            other.daily,
            other.counted,
        )
        same = same and self.event.averaged == other.event.averaged and self.outcomes == other.outcomes
        return same and self.model == other.model


def _event_errors(task: Task) -> ErrorPaths:
    return ErrorPaths(task.regression)


def _span_of_the_day(daily: DailyIssue, model: Model, step: Duration | None) -> str:
    """Return the span whose only step is the last of the day, at which the mean of 24 hours is the day's."""
    hours = model.step if step is None else positive_duration(step, "step")
    if hours is None:
        raise InputError("A day's mean averages the steps of a clock, so it needs a step. Give step=.")
    period = preprocessor_of(model).fitted_period
    lead = daily.lead(hours, np.array([EPOCH]) if period is None else period[1:])
    return f"{lead:.9f} to {lead:.9f}"
