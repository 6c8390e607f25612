"""The interface of a forecaster, and the plainest one."""

import abc
from dataclasses import dataclass
from typing import Self

from fieldalarm.core.values import Value
from fieldalarm.forecasting.observations import Observations
from fieldalarm.forecasting.task import Inputs
from fieldalarm.gaussian.laws import Law


class Forecaster(Value, abc.ABC):
    """Gives the law of the targets' coming values from what is known at the time of issue.

    A new kind is a frozen dataclass of the numbers that it has learnt, with these two methods and an entry in
    `FORECASTERS`. Calibration, batch runs, live steps and stored files then use it as they do any other.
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


@dataclass(frozen=True, eq=False)
class GaussianForecaster(Forecaster):
    """Conditions the model on the readings, which is exact if the model is."""

    @classmethod
    def fit(cls, observations: Observations, rows: range) -> Self:
        return cls()

    def forecast(self, inputs: Inputs) -> Law:
        return inputs.gaussian
