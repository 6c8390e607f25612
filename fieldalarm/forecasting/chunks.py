"""Data taken member by member and chunk by chunk, each chunk with enough of the rows around it."""

import functools
import itertools
import math
from collections.abc import Callable
from typing import Any

import xarray as xr

from fieldalarm.core import lazy
from fieldalarm.core.arrays import batches
from fieldalarm.forecasting.archive import Archive
from fieldalarm.forecasting.observations import Observations, even_step
from fieldalarm.forecasting.site_series import site_series
from fieldalarm.forecasting.task import Task
from fieldalarm.preprocessing.base import PLAIN

_STENCIL = 4  # rows that interpolation may need on either side


def members_of(data: Any) -> list[Any]:
    """Return the members of an ensemble, or else the data alone."""
    if "member" not in getattr(data, "dims", ()):
        return [data]
    return [data.isel(member=i) for i in range(data.sizes["member"])]


class Chunks:
    """One member's data on a task's time grid. Lazy data stays lazy, unless it must be preprocessed as a whole.

    Attributes
    ----------
    time, spacing
        The time of each row, and that between rows.
    whole
        The observations of all rows, unless the data is lazy.
    lengths
        The rows in each chunk, of which none has more than `most_rows`.
    """

    def __init__(
        self,
        task: Task,
        data: object,
        noise: bool | None = None,
        targets: bool = True,
        most_rows: int = 2**22,
        archive: Archive | None = None,
    ) -> None:
        self._task = task
        self._noise = noise
        self.paths = site_series(task, data, targets)
        self.whole: Observations | None = None
        if lazy.is_lazy(self.paths) and task.preprocessor is PLAIN:
            self._stride, self.spacing = even_step(task, self.paths["time"].values)
            self._every_row = self.paths  # for the readings between the steps
            self.paths = self.paths.isel(time=slice(None, None, self._stride))
            self.time = self.paths["time"].values
            self.lengths = [
                run.stop - run.start
                for n in self.paths["value"].chunksizes["time"]
                for run in batches(n, most_rows)
            ]
        else:
            self.whole = Observations(task, self.paths, noise, archive=archive)
            self.time = self.whole.table["time"].values
            self.spacing = self.whole.spacing
            self.lengths = [len(self.whole)]

    def calls(self, function: Callable[[Observations], Any]) -> list[Any]:
        """Return a delayed call of the function on the observations of each chunk of lazy data."""
        delay = max(-reading.probe.time for reading in self._task.readings)
        # A warning may stand for two leads, or for a day more if it is a daily one.
        memory = 2 * self._task.lead + (0 if self._task.daily is None else 25)
        back = math.ceil((memory + delay) / self.spacing) + self._task.event.averaged + _STENCIL
        calls = []
        for start, stop in itertools.pairwise(itertools.accumulate(self.lengths, initial=0)):
            first = max(start - back, 0)
            call = functools.partial(
                _apply, function, self._task, self._noise, first, slice(start - first, stop - first)
            )
            rows = slice(first * self._stride, (stop + _STENCIL) * self._stride)
            calls.append(lazy.delayed(call, self._every_row.isel(time=rows)))
        return calls

    def results(self, function: Callable[[Observations], Any]) -> list[Any]:
        """Return the function's result for each chunk."""
        return lazy.gathered(self.calls(function)) if self.whole is None else [function(self.whole)]


def _apply(
    function: Callable[[Observations], Any],
    task: Task,
    noise: bool | None,
    first: int,
    own: slice,
    paths: xr.Dataset,
) -> Any:
    return function(Observations(task, paths, noise, first, own))
