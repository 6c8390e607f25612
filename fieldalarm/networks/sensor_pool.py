"""What sets of sensors explain of the outcomes."""

import itertools
from collections.abc import Sequence

import numpy as np
from scipy import linalg

from fieldalarm.alarms.problem import Problem
from fieldalarm.alarms.readings import Reading, covariance_of, readings_of
from fieldalarm.core.arrays import Floats, batches
from fieldalarm.core.errors import InputError
from fieldalarm.core.sites import Sensor
from fieldalarm.gaussian.laws import cholesky

_TOGETHER = 96  # readings whose own covariances are asked of the model in one call


class SensorPool:
    """A pool of sensors, known by their positions in it. Covariances are found once, when first needed."""

    def __init__(self, problem: Problem, pool: Sequence[Sensor]) -> None:
        if any(sensor.delays == "all" for sensor in pool):
            raise InputError('Networks are compared on listed delays. Replace delays="all" with a list.')
        self._model, self.sensors = problem.model, pool
        self._readings = readings_of(pool, problem.step, most=None)
        owners = np.array([reading.channel // 2 for reading in self._readings])
        self._columns = np.split(np.arange(len(owners)), np.flatnonzero(np.diff(owners)) + 1)
        self._cross = self._model.covariance([r.probe for r in self._readings], problem.outcomes)
        self._with_all: dict[int, Floats] = {}
        self._own: list[Floats] = []
        for some in batches(len(pool), _TOGETHER // max(map(len, self._columns))):
            group = self._columns[some]
            block = covariance_of(self._model, *[self._of(np.concatenate(group))] * 2)
            edges = itertools.pairwise(np.cumsum([0, *map(len, group)]))
            self._own += [block[start:stop, start:stop] for start, stop in edges]

    def _of(self, columns: np.ndarray) -> list[Reading]:
        return [self._readings[column] for column in columns]

    def _rows(self, sensor: int) -> Floats:
        if sensor not in self._with_all:
            own = self._of(self._columns[sensor])
            self._with_all[sensor] = covariance_of(self._model, own, self._readings)
        return self._with_all[sensor]

    def _whitened(self, chosen: Sequence[int], everything: bool) -> tuple[Floats, Floats]:
        """The covariance of the chosen sensors' whitened readings with the outcomes, and with all readings."""
        if not len(chosen):
            return np.zeros((0, self._cross.shape[1])), np.zeros((0, len(self._readings)))
        columns = np.concatenate([self._columns[sensor] for sensor in chosen])
        rows = np.vstack([self._rows(sensor) for sensor in chosen])
        wanted = np.hstack([self._cross[columns], rows]) if everything else self._cross[columns]
        solved = linalg.solve_triangular(cholesky(rows[:, columns]), wanted, lower=True, check_finite=False)
        return solved[:, : self._cross.shape[1]], solved[:, self._cross.shape[1] :]

    def explained(self, networks: Sequence[Sequence[int]]) -> Floats:
        """The covariance of the outcomes' forecasts, for each set of sensors."""
        whitened = (self._whitened(network, everything=False)[0] for network in networks)
        return np.array([rows.T @ rows for rows in whitened])

    def with_each(self, chosen: Sequence[int], others: Sequence[int]) -> Floats:
        """The same for the chosen sensors together with each one of the others."""
        known, shared = self._whitened(chosen, everything=True)
        result = np.tile(known.T @ known, (len(others), 1, 1))
        sizes = np.array([len(self._columns[sensor]) for sensor in others])
        for size in np.unique(sizes):
            same_size = np.flatnonzero(sizes == size).tolist()
            columns = np.array([self._columns[others[index]] for index in same_size])
            overlap = shared.T[columns]
            innovation = np.array([self._own[others[index]] for index in same_size]) - overlap @ overlap.mT
            cross = self._cross[columns] - overlap @ known
            result[same_size] += cross.mT @ np.linalg.solve(innovation, cross)
        return result
