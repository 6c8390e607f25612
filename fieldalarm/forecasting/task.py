"""What a user wants forecast, and what is known for it at a time of issue."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Self, TypeVar

import numpy as np

from fieldalarm.alarms.problem import Problem
from fieldalarm.catastrophes import Catastrophe
from fieldalarm.catastrophes.base import on_scale
from fieldalarm.core.arrays import Flags, Floats, Times
from fieldalarm.core.sites import Probe
from fieldalarm.forecasting.fitted_model import preprocessor_of
from fieldalarm.gaussian.laws import Law
from fieldalarm.preprocessing.base import Preprocessor

_T = TypeVar("_T")


@dataclass(frozen=True, eq=False)
class Task(Problem):
    """A problem in the user's terms, whose levels and readings the model's preprocessor takes to its own scale."""

    @functools.cached_property
    def preprocessor(self) -> Preprocessor:
        """The steps from readings to anomalies."""
        return preprocessor_of(self.model)

    @functools.cached_property
    def monitored(self) -> Flags:
        """Which targets' own readings may be used. With a fitted model, those at its stations."""
        stations = {sensor.name for sensor in getattr(self.model, "sensors", ())}
        return np.array([not stations or site.name in stations for site in self.catastrophe.sites])

    @classmethod
    def pose(cls, *arguments: Any, **options: Any) -> Self:
        task = super().pose(*arguments, **options)
        task.preprocessor.check_levels(task.catastrophe)
        return task

    def gaussian_set(self) -> Catastrophe:
        scale = self.preprocessor
        return on_scale(self.catastrophe, scale.transform) if scale.transforms else self.catastrophe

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

    def inputs(self, anomalies: Floats, time: Times | None, means: Floats | None = None) -> "Inputs":
        """Gather what a forecaster is given. The outcomes' known `means` may have been worked out ahead."""
        means = self.preprocessor.means_at(self.outcomes, time) if means is None else means
        mean, covariance = self.regression.given(anomalies)
        return Inputs(self, time, anomalies, means, Law(mean + means, covariance))


class Inputs(NamedTuple):
    """What is known at some times of issue, with a row for each.

    Attributes
    ----------
    task
        What is read, as ``task.readings``, and what is to be forecast, as ``task.outcomes``.
    time
        The times of issue, if they are dates.
    anomalies
        The readings' anomalies, with NaN for a gap or for a reading that failed quality control.
    means
        The part of each outcome that is known ahead, such as the tide.
    gaussian
        The model's own law of the outcomes, by Gaussian conditioning on the readings that are there.
    """

    task: Task
    time: Times | None
    anomalies: Floats
    means: Floats
    gaussian: Law
