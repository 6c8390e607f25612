"""Paths, a cube or a record, as the inputs that a forecaster would have had at each time of issue."""

import copy
import dataclasses
import functools
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from fieldalarm.catastrophes import Timing
from fieldalarm.catastrophes.base import margin_of
from fieldalarm.catastrophes.means import running_means
from fieldalarm.core.arrays import Flags, Floats, Integers, Times, batches
from fieldalarm.core.checks import flag
from fieldalarm.core.errors import DataError
from fieldalarm.core.times import Instant, rows_between, whole_steps
from fieldalarm.forecasting.archive import Archive
from fieldalarm.forecasting.inputs import History, Inputs
from fieldalarm.forecasting.interpolation import lagrange, stencil
from fieldalarm.forecasting.site_series import site_series
from fieldalarm.forecasting.task import Task
from fieldalarm.models import Model
from fieldalarm.preprocessing.flags import MISSING, Quality
from fieldalarm.preprocessing.time_grid import waits_of
from fieldalarm.simulation.axes import as_axis, spacing
from fieldalarm.simulation.noise import Noise

_BLOCK = 2**23  # numbers held at once
_KEPT = 2**25  # numbers in the laws that are kept for a second pass
_SENSOR_NOISE = 2**20  # a branch of a simulation's noise that no term of its model takes


class TargetReadings(NamedTuple):
    """All that was read at the targets.

    Attributes
    ----------
    values, anomalies, flags
        By step and target, the reading unless it has failed, its anomaly and its flag.
    between, before
        The readings (time, target) that were taken between the steps, in order, and the step that each comes before.
    """

    values: Floats
    anomalies: Floats
    flags: np.ndarray
    between: Floats
    before: Integers


class Observations:
    """Data on a task's time grid, after quality control and, on a simulation, with the sensors' noise added.

    Attributes
    ----------
    table
        ``value`` and ``anomaly``, and perhaps ``slope``, ``broken`` and the fields of `Quality`, by time and site.
    spacing
        The time between rows.
    first, own
        For a chunk of a longer record, the number of its first row, and the rows that are not overlap.
    archive
        The outside forecasts, if there are any.
    """

    def __init__(
        self,
        task: Task,
        data: object,
        noise: bool | None = None,
        first: int = 0,
        own: slice | None = None,
        archive: Archive | None = None,
        sound: bool = False,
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
        table = task.preprocessor.prepare(paths["value"], sound)
        if "slope" in paths:
            table["slope"] = paths["slope"]
        stride, self.spacing = even_step(task, table["time"].values)
        self.task = task
        self.table = table.isel(time=slice(None, None, stride))
        # A sensor that is only planned has no tide or scale, so its simulated path is its anomaly.
        planned = {sensor.name for sensor in task.sensors if seed is not None} - set(table.indexes["site"])
        self._planned = paths["value"].reindex(site=list(planned))
        self._record = paths["value"]
        self.first, self.archive = first, archive
        self.own = own or slice(0, None)
        self._kept: dict[tuple[int, int], dict[str, Any]] | None = None
        self._folds: Sequence[tuple[range, Task]] = ()

    def __len__(self) -> int:
        return self.table.sizes["time"]

    def can_serve(self, task: Task) -> bool:
        """Return whether these observations hold all that another task needs."""
        own, held = self.task, self.table.indexes["site"]
        same = task.preprocessor == own.preprocessor and task.step == own.step
        return same and all(site.name in held or site in own.sites for site in task.sites)

    def serving(self, task: Task, keep: bool = False) -> "Observations":
        """Return the same observations for another task on the same model, sites and step.

        Conditioning through gaps is costly. With `keep` it is done once for several passes, if there is room, and
        also for later tasks that have the same outcomes.
        """
        other = copy.copy(self)
        other.task = task
        for name in "targets", "target_readings", "margins", "_signals":
            vars(other).pop(name, None)
        if not task.forecasts_as(self.task):
            other._kept, other._folds = None, ()
        if keep and other._kept is None and len(self) * _numbers_in_a_law(task) <= _KEPT:
            other._kept = {}
        return other

    def out_of_sample(self, folds: Sequence[tuple[range, Model]]) -> "Observations":
        """Return the observations with each range of rows forecast by a model that was fitted without it."""
        other = copy.copy(self)
        other._folds = [(rows, dataclasses.replace(self.task, model=model)) for rows, model in folds]
        other._kept = None if self._kept is None else {}
        return other

    def before(self, row: int) -> "Observations":
        """Return the observations as they stood before this row."""
        earlier = copy.copy(self)
        earlier.table = self.table.isel(time=slice(row))
        earlier.targets, earlier.margins = self.targets[:row], self.margins[:row]
        vars(earlier).pop("target_readings", None)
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

    @functools.cached_property
    def target_readings(self) -> TargetReadings:
        """The targets' readings at the rows and between them."""
        names = [site.name for site in self.task.catastrophe.sites]
        flags = Quality.untested(self.targets).flag
        if "flag" in self.table:
            flags = self.table["flag"].reindex(site=names, fill_value=MISSING).values
        steps, times = self.table["time"].values, self._record["time"].values
        before = np.searchsorted(steps, times)
        is_between = (before < len(steps)) & (steps.take(before, mode="clip") != times)
        is_between &= not waits_of(self._record)  # a daily mean is no reading of one moment
        between = self._record[is_between].reindex(site=names).values
        anomalies = self.table["anomaly"].reindex(site=names).values
        return TargetReadings(self.targets, anomalies, flags, between, before[is_between])

    @functools.cached_property
    def margins(self) -> Floats:
        """How deep the targets that were read are in the catastrophe, or minus infinity where too few were."""
        return margin_of(self.task.catastrophe, running_means(self.targets, self.task.event.averaged))

    @property
    def quality(self) -> Quality | None:
        """What quality control says of each reading, if there is any."""
        if "flag" not in self.table:
            return None
        return Quality._make(self.table[name].values for name in Quality._fields)

    @property
    def issues(self) -> Flags:
        """Whether a warning may be issued at each row, as it may at all of them unless it is a daily one."""
        if self.task.daily is None:
            return np.ones(len(self), dtype=bool)
        if self.dates is None:
            raise DataError("This alarm is issued at a time of day, so its data needs dates.")
        return self.task.daily.issues(self.dates, self.spacing)

    @property
    def gaussian_targets(self) -> Floats:
        """The targets' values on the scale on which the model is Gaussian."""
        return self.task.preprocessor.transformed(self.task.catastrophe.sites, self.targets)

    def period(self, start: float | Instant | None, end: float | Instant | None) -> range:
        """Return the rows from `start` until before `end`."""
        return rows_between(self.table["time"].values, start, end)

    def events(self, timing: Timing | None = None) -> tuple[Flags, Flags]:
        """Return at which rows the task's event happens, and at which the targets' readings show whether it does."""
        return dataclasses.replace(self.task.event, timing=timing or self.task.timing).occurrences(
            self.margins
        )

    def inputs(self, rows: np.ndarray | None = None) -> Iterator[Inputs]:
        """Yield a forecaster's inputs for some rows in rising order, or for all, in blocks that fit in memory."""
        task, dates, kept = self.task, self.dates, self._kept if rows is None else None
        rows, quality = np.arange(len(self)) if rows is None else rows, self.quality
        edges = np.searchsorted(rows, [edge for fold, _ in self._folds for edge in (fold.start, fold.stop)])
        for part in filter(len, np.split(rows, edges)):
            source = next((task for fold, task in self._folds if part[0] in fold), None)
            for run in batches(len(part), _BLOCK // (len(task.readings) + 2 * _numbers_in_a_law(task))):
                some = part[run]
                known = None if kept is None else kept.setdefault((some[0], some[-1]), {})
                time = None if dates is None else dates[some.astype(int)]
                assessed = quality and quality.rows(some.astype(int))
                history = self.history(some.astype(int))
                yield Inputs(task, self.readings(some), time, known, source, assessed, history, self.archive)

    def numbered_inputs(self) -> Iterator[tuple[int, Inputs]]:
        """Yield the blocks of `inputs` for all the rows, each after the number of its first row."""
        first = 0
        for inputs in self.inputs():
            yield first, inputs
            first += len(inputs.anomalies)

    def history(self, rows: Integers) -> History:
        """Return all the series' readings, with these rows as the times of issue."""
        return History(self.table["value"].values, self.table["anomaly"].values, rows)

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
            if reading.probe.site.name in self._planned.indexes["site"]:
                series = self._planned.reindex(time=series["time"])
            clean = noisy = np.ascontiguousarray(series.sel(site=reading.probe.site.name).values)
            if self._noise is not None and reading.noise:
                draws = self._noise.branch(reading.channel).box([range(self.first, self.first + len(clean))])
                noisy = clean + reading.noise * draws[:, 0]
            signals[reading.channel] = clean, noisy
        return signals


def _numbers_in_a_law(task: Task) -> int:
    paths = 3 * len(task.horizon.probes) if task.on_paths or task.preprocessor.controlled else 0
    return paths + (0 if task.on_paths else len(task.outcomes) ** 2)


def even_step(task: Task, time: np.ndarray) -> tuple[int, float]:
    """Return how many rows make one of the alarm's steps, and how long that is."""
    step = spacing(as_axis(time, "time")[1])
    if step is None or len(time) < 2:
        raise DataError("An alarm needs two or more evenly spaced times. Fill absent rows with NaN.")
    if task.step is None:
        return 1, step
    return int(whole_steps(task.step, step, "The alarm's step, counted in the data's,")), task.step
