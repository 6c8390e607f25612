"""Paths, a cube or a record, as the inputs that a forecaster would have had at each time of issue."""

import copy
import dataclasses
import functools
from collections.abc import Iterator

import numpy as np

from fieldalarm.catastrophes import Timing
from fieldalarm.core.arrays import Flags, Floats, Times, batches
from fieldalarm.core.checks import flag
from fieldalarm.core.errors import DataError
from fieldalarm.core.times import Instant, rows_between, whole_steps
from fieldalarm.forecasting.interpolation import lagrange, stencil
from fieldalarm.forecasting.site_series import site_series
from fieldalarm.forecasting.task import Inputs, Task
from fieldalarm.gaussian.laws import Law
from fieldalarm.simulation.axes import as_axis, spacing
from fieldalarm.simulation.noise import Noise

_BLOCK = 2**23  # numbers held at once
_KEPT = 2**24  # numbers in the laws that are kept for a second pass
_SENSOR_NOISE = 2**20  # a branch of a simulation's noise that no term of its model takes


class Observations:
    """Data on a task's time grid, after quality control and, on a simulation, with the sensors' noise added.

    Attributes
    ----------
    table
        ``value`` and ``anomaly``, and perhaps ``slope`` and ``broken``, by time and site.
    spacing
        The time between rows.
    first, own
        For a chunk of a longer record, the number of its first row, and the rows that are not overlap.
    """

    def __init__(
        self,
        task: Task,
        data: object,
        noise: bool | None = None,
        first: int = 0,
        own: slice | None = None,
    ) -> None:
        paths = site_series(task, data).compute()
        if paths["value"].dtype.kind not in "fiu":
            raise DataError("The data must be numbers. Read text with `read` first.")
        if np.isinf(paths["value"].values).any():
            raise DataError("The data holds an infinite value. Use NaN for a reading that is missing.")
        seed = paths.attrs.get("seed")
        seed = seed if isinstance(seed, int | np.integer) else None  # a simulation's, not some other file's
        member = int(paths.coords.get("member", 0))
        wanted = seed is not None if noise is None else flag(noise, "noise")
        self._noise = Noise(int(seed or 0)).member(member).branch(_SENSOR_NOISE) if wanted else None
        table = task.preprocessor.prepare(paths["value"])
        if "slope" in paths:
            table["slope"] = paths["slope"]
        stride, self.spacing = even_step(task, table["time"].values)
        self.task = task
        self.table = table.isel(time=slice(None, None, stride))
        self.first = first
        self.own = own or slice(0, None)
        self._kept: dict[tuple[int, int], tuple[Floats, Law]] | None = None

    def __len__(self) -> int:
        return self.table.sizes["time"]

    def serving(self, task: Task, keep: bool = False) -> "Observations":
        """Return the same observations for a task that has the same model, sensors and targets.

        Conditioning through gaps is costly. With `keep` it is done once for several passes, if there is room.
        """
        other = copy.copy(self)
        other.task, other._kept = task, {} if keep and len(self) * len(task.outcomes) ** 2 <= _KEPT else None
        return other

    def before(self, row: int) -> "Observations":
        """Return the observations as they stood before this row."""
        earlier = copy.copy(self)
        earlier.table = self.table.isel(time=slice(row))
        earlier.targets = self.targets[:row]
        return earlier

    @property
    def dates(self) -> Times | None:
        """The time of each row, if that is a date."""
        time = self.table["time"].values
        return time if time.dtype.kind == "M" else None

    @functools.cached_property
    def targets(self) -> Floats:
        """The targets' values (time, target) in the user's terms, NaN where unknown."""
        names = [site.name for site in self.task.catastrophe.sites]
        return self.table["value"].reindex(site=names).values

    @property
    def gaussian_targets(self) -> Floats:
        """The targets' values on the scale on which the model is Gaussian."""
        return self.task.preprocessor.transformed(self.task.catastrophe.sites, self.targets)

    def period(self, start: float | Instant | None, end: float | Instant | None) -> range:
        """Return the rows from `start` until before `end`."""
        return rows_between(self.table["time"].values, start, end)

    def events(self, timing: Timing | None = None) -> tuple[Flags, Flags]:
        """Return at which rows the task's event happens, and at which the targets' readings show whether it does."""
        task = self.task
        event = dataclasses.replace(task.event, catastrophe=task.catastrophe, timing=timing or task.timing)
        return event.occurrences(self.targets)

    def inputs(self, rows: np.ndarray | None = None) -> Iterator[Inputs]:
        """Yield a forecaster's inputs for some rows, or for all, in blocks that fit in memory."""
        task, dates, kept = self.task, self.dates, self._kept if rows is None else None
        rows = np.arange(len(self)) if rows is None else rows
        for run in batches(len(rows), _BLOCK // (len(task.readings) + len(task.outcomes) ** 2)):
            anomalies, key = self.readings(rows[run]), (run.start, run.stop)
            time = None if dates is None else dates[rows[run].astype(int)]
            inputs = (
                Inputs(task, time, anomalies, *kept[key])
                if kept and key in kept
                else task.inputs(anomalies, time)
            )
            if kept is not None:
                kept[key] = inputs.means, inputs.gaussian
            yield inputs

    def readings(self, rows: np.ndarray) -> Floats:
        """Return the anomalies of the alarm's readings as issued at these rows, which may be fractions."""
        result = np.empty((len(self.task.readings), len(rows)))
        for column, reading in enumerate(self.task.readings):
            clean, noisy = self._signals[reading.channel]
            shift = reading.probe.time / self.spacing
            if rows.dtype.kind == "i" and abs(shift - round(shift)) < 1e-6:
                positions = rows + round(shift)
                result[column] = noisy.take(positions, mode="clip")
            else:
                positions = rows + shift
                nodes = stencil(positions, np.ceil(rows).astype(int))
                result[column] = (clean.take(nodes, mode="clip") * lagrange(nodes, positions)).sum(axis=1)
                if self._noise is not None and reading.noise:
                    least, whole = int(rows.min()), rows.astype(int)
                    fresh = self._noise.branch(reading.channel).branch(column)
                    draws = fresh.box([range(self.first + least, self.first + whole.max() + 1)])
                    result[column] += reading.noise * draws[whole - least, 0]
            result[column, positions < 0] = np.nan
        return np.ascontiguousarray(result.T)

    @functools.cached_property
    def _signals(self) -> dict[int, tuple[Floats, Floats]]:
        """Each channel's series, without and with its noise."""
        signals = {}
        for reading in {reading.channel: reading for reading in self.task.readings}.values():
            series = self.table["slope" if reading.probe.order else "anomaly"]
            clean = noisy = np.ascontiguousarray(series.sel(site=reading.probe.site.name).values)
            if self._noise is not None and reading.noise:
                draws = self._noise.branch(reading.channel).box([range(self.first, self.first + len(clean))])
                noisy = clean + reading.noise * draws[:, 0]
            signals[reading.channel] = clean, noisy
        return signals


def even_step(task: Task, time: np.ndarray) -> tuple[int, float]:
    """Return how many rows make one of the alarm's steps, and how long that is."""
    step = spacing(as_axis(time, "time")[1])
    if step is None or len(time) < 2:
        raise DataError("An alarm needs two or more evenly spaced times. Fill absent rows with NaN.")
    if task.step is None:
        return 1, step
    return int(whole_steps(task.step, step, "The alarm's step, counted in the data's,")), task.step
