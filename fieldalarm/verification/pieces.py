"""Data taken member by member and chunk by chunk, each chunk with enough of the rows around it."""

import functools
import itertools
import math
from collections.abc import Callable
from typing import Any

import xarray as xr

from fieldalarm import lazy
from fieldalarm.alarms.problem import Problem
from fieldalarm.arrays import batches
from fieldalarm.verification.feed import Feed, even_step
from fieldalarm.verification.paths import as_paths

_STENCIL = 4  # rows that interpolation may need on either side


def members_of(data: Any) -> list[Any]:
    """The members of an ensemble, or else the data alone."""
    if "member" not in getattr(data, "dims", ()):
        return [data]
    return [data.isel(member=i) for i in range(data.sizes["member"])]


class Pieces:
    """One member's data on the alarm's clock. Lazy paths and cubes stay lazy, and a fitted alarm's record is read.

    Attributes
    ----------
    time, spacing
        The time of each row, and that between rows.
    whole
        The feed of all rows, unless the data is lazy.
    lengths
        The rows in each chunk, of which none has more than `most_rows`.
    """

    def __init__(
        self,
        problem: Problem,
        data: object,
        noise: bool | None = None,
        targets: bool = True,
        most_rows: int = 2**22,
    ) -> None:
        self._problem = problem
        self._noise = noise
        self.paths = as_paths(problem, data, targets)
        self.whole: Feed | None = None
        if lazy.is_lazy(self.paths) and not problem.model._baseline.fitted:
            stride, self.spacing = even_step(problem, self.paths["time"].values)
            self.paths = self.paths.isel(time=slice(None, None, stride))
            self.time = self.paths["time"].values
            self.lengths = [
                run.stop - run.start
                for n in self.paths["value"].chunksizes["time"]
                for run in batches(n, most_rows)
            ]
        else:
            self.whole = Feed(problem, self.paths, noise)
            self.time = self.whole.table["time"].values
            self.spacing = self.whole.spacing
            self.lengths = [len(self.whole)]

    def calls(self, function: Callable[[Feed], Any]) -> list[Any]:
        """For each chunk of lazy data, a delayed call of the function on its feed."""
        delay = max(-reading.probe.time for reading in self._problem.readings)
        back = math.ceil((self._problem.lead + delay) / self.spacing) + _STENCIL
        calls = []
        for start, stop in itertools.pairwise(itertools.accumulate(self.lengths, initial=0)):
            first = max(start - back, 0)
            task = functools.partial(
                _apply, function, self._problem, self._noise, first, slice(start - first, stop - first)
            )
            calls.append(lazy.delayed(task, self.paths.isel(time=slice(first, stop + _STENCIL))))
        return calls

    def results(self, function: Callable[[Feed], Any]) -> list[Any]:
        """The function's result for each chunk."""
        return lazy.gathered(self.calls(function)) if self.whole is None else [function(self.whole)]


def _apply(
    function: Callable[[Feed], Any],
    problem: Problem,
    noise: bool | None,
    first: int,
    own: slice,
    paths: xr.Dataset,
) -> Any:
    return function(Feed(problem, paths, noise, first, own))
