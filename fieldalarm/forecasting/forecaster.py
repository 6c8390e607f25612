"""The interface of a forecaster, and the plainest one."""

import abc
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from fieldalarm.core.arrays import Floats, Integers
from fieldalarm.core.values import Value
from fieldalarm.forecasting.horizon import PathLaw
from fieldalarm.forecasting.inputs import Inputs
from fieldalarm.forecasting.observations import Observations
from fieldalarm.forecasting.task import Task
from fieldalarm.gaussian.laws import Law


class Forecaster(Value, abc.ABC):
    """Gives the law of the targets' coming values from what is known at the time of issue.

    A new kind is a frozen dataclass of the numbers that it has learnt, with the two abstract methods and an entry
    in `FORECASTERS`. Calibration, batch runs, live steps and stored files then use it as they do any other.
    """

    @classmethod
    @abc.abstractmethod
    def fit(cls, observations: Observations, rows: range) -> Self | None:
        """Learn from these rows of the observations, which hold nothing later. Return None if they will not do."""

    @abc.abstractmethod
    def forecast(self, inputs: Inputs) -> Law:
        """Return the law of ``inputs.task.outcomes`` for each row, on the scale on which the model is Gaussian.

        A row's law must depend on that row alone, so that a live step gives what a batch run does.
        """

    def paths(self, inputs: Inputs) -> PathLaw:
        """Return the law of the targets' whole paths, which spans and `forecast` need.

        By default the model's own paths are shifted and stretched as `forecast` does its outcomes. Before the first
        of those, the shift fades to nothing at the present.
        """
        event, times, paths = inputs.task.event, inputs.task.horizon.times, inputs.paths
        own, plain = self.forecast(inputs), inputs.gaussian
        ahead = [index for index, time in enumerate(event.times) if time > 0]
        knots = [event.times[index] for index in ahead]
        shifts, stretches = (
            np.stack([np.atleast_2d(change)[:, event.slot(index)] for index in ahead], axis=1)
            for change in (own.mean - plain.mean, own.deviation / plain.deviation)
        )
        mean = paths.mean + interpolation(times, [0, *knots])[:, 1:] @ shifts
        return paths._replace(
            mean=mean, deviation=paths.deviation * (interpolation(times, knots) @ stretches)
        )

    def out_of_sample(self) -> "Forecaster":
        """Return one that forecasts each row of the fitting record without having learnt from it, if it can."""
        return self


class PathForecaster(Forecaster):
    """A forecaster of whole paths, from which the law of any outcomes among them follows."""

    @abc.abstractmethod
    def paths(self, inputs: Inputs) -> PathLaw: ...

    def forecast(self, inputs: Inputs) -> Law:
        paths, plain, columns = self.paths(inputs), inputs.gaussian, inputs.task.cached(_outcomes_on_horizon)
        mean, deviation = (
            each.reshape(len(each), -1)[:, columns] for each in (paths.mean, paths.gaussian_deviation)
        )
        stretch = deviation / plain.deviation
        return Law(mean, plain.covariance * stretch[:, :, None] * stretch[:, None, :])


def _outcomes_on_horizon(task: Task) -> Integers:
    columns = {(probe.site, round(probe.time, 9)): index for index, probe in enumerate(task.horizon.probes)}
    return np.array([columns[probe.site, round(probe.time, 9)] for probe in task.outcomes])


def interpolation(times: Floats, knots: Sequence[float]) -> Floats:
    """Return the matrix (time, knot) that interpolates linearly between knots, and holds the outer ones."""
    return np.column_stack([np.interp(times, knots, unit) for unit in np.eye(len(knots))])


@dataclass(frozen=True, eq=False)
class GaussianForecaster(Forecaster):
    """Conditions the model on the readings, which is exact if the model is."""

    @classmethod
    def fit(cls, observations: Observations, rows: range) -> Self:
        return cls()

    def forecast(self, inputs: Inputs) -> Law:
        return inputs.gaussian

    def paths(self, inputs: Inputs) -> PathLaw:
        return inputs.paths
