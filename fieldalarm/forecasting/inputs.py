"""What is known at some times of issue, and what the model alone makes of it."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from fieldalarm.core.arrays import Floats, Integers, Times
from fieldalarm.forecasting.archive import Archive
from fieldalarm.forecasting.horizon import PathLaw
from fieldalarm.forecasting.task import Task
from fieldalarm.gaussian.laws import Law
from fieldalarm.preprocessing.flags import Quality


class History(NamedTuple):
    """The `values` and `anomalies` of all a model's series by time, and which of those `rows` are times of issue."""

    values: Floats
    anomalies: Floats
    rows: Integers

    @classmethod
    def blank(cls, task: Task, rows: int) -> "History":
        """Return a history in which nothing was read."""
        unread = np.full((1, len(task.preprocessor.time_grid(task.sites, 1.0).ages)), np.nan)
        return cls(unread, unread, np.zeros(rows, dtype=np.intp))

    def between(self, first: int) -> "History":
        """Return it from this row until the last time of issue."""
        kept = slice(first, self.rows.max() + 1)
        return History(self.values[kept], self.anomalies[kept], self.rows - first)


class Inputs:
    """What a forecaster is given, with a row for each time of issue. Each law is worked out when first asked for.

    Attributes
    ----------
    task
        What is read, as ``task.readings``, and what is to be forecast, as ``task.outcomes`` and ``task.horizon``.
    time
        The times of issue, if they are dates.
    anomalies
        The readings' anomalies, with NaN for a gap or for a reading that failed quality control.
    quality
        What quality control says of each station's present reading, if the model was fitted.
    history
        The readings of all the model's series, covariates among them. No forecast may use a row after its own.
    archive
        The outside forecasts, if there are any. No forecast may use an issue that was not yet available.
    """

    def __init__(
        self,
        task: Task,
        anomalies: Floats,
        time: Times | None,
        known: dict[str, Any] | None = None,
        source: Task | None = None,
        quality: Quality | None = None,
        history: History | None = None,
        archive: Archive | None = None,
    ) -> None:
        """Results are kept in `known`, which may hold some already. A `source` lends its model to the task."""
        self.task, self.anomalies, self.time, self.quality = task, anomalies, time, quality
        self.history, self.archive = history, archive
        self._known, self._source = {} if known is None else known, source or task

    @property
    def means(self) -> Floats:
        """The part of each outcome that is known ahead, such as the tide."""
        return self._once("means", lambda: self.task.preprocessor.means_at(self.task.outcomes, self.time))

    @property
    def gaussian(self) -> Law:
        """The model's own law of the outcomes, by Gaussian conditioning on the readings that are there."""
        mean, covariance = self._once("gaussian", lambda: self._source.regression.given(self.anomalies))
        return Law(mean + self.means, covariance)

    @property
    def path_means(self) -> Floats:
        """The part of the targets' paths that is known ahead, by row and probe of the horizon."""
        probes = self.task.horizon.probes
        return self._once("path_means", lambda: self.task.preprocessor.means_at(probes, self.time))

    @property
    def paths(self) -> PathLaw:
        """The model's own law of the targets' paths."""
        return self._once("paths", lambda: self._source.horizon.law(self.anomalies, self.path_means))

    @property
    def variance(self) -> Floats:
        """The variance that the model leaves in each outcome."""
        if self.task.on_paths:
            return self.task.event_part(self.paths.deviation) ** 2
        return self.gaussian.covariance.diagonal(0, -2, -1)

    def _once(self, name: str, work_out: Callable[[], Any]) -> Any:
        if name not in self._known:
            self._known[name] = work_out()
        return self._known[name]
