"""Paths, a cube or a record, as the readings that an alarm would have had."""

import copy
import functools

import numpy as np

from fieldalarm.alarms.problem import Problem
from fieldalarm.arrays import Floats, Times
from fieldalarm.checks import flag
from fieldalarm.durations import whole_steps
from fieldalarm.errors import DataError
from fieldalarm.simulation.axes import as_axis, spacing
from fieldalarm.simulation.noise import Noise
from fieldalarm.verification.interpolation import lagrange, stencil
from fieldalarm.verification.paths import as_paths

_SENSOR_NOISE = 2**20  # a branch of a simulation's noise that no term of its model takes


class Feed:
    """The data on the alarm's clock, with broken gauges left out and, on a simulation, sensors' noise added.

    Attributes
    ----------
    table
        ``value`` and ``anomaly``, and perhaps ``slope`` and ``broken``, by time and site.
    spacing
        The time between rows.
    first, own
        For a piece of a longer record: the number of its first row, and the rows that it answers for.
    """

    def __init__(
        self,
        problem: Problem,
        data: object,
        noise: bool | None = None,
        first: int = 0,
        own: slice | None = None,
    ) -> None:
        paths = as_paths(problem, data).compute()
        if paths["value"].dtype.kind not in "fiu":
            raise DataError("The data must be numbers. Read text with `read` first.")
        if np.isinf(paths["value"].values).any():
            raise DataError("The data holds an infinite value. Use NaN for a reading that is missing.")
        seed = paths.attrs.get("seed")
        seed = seed if isinstance(seed, int | np.integer) else None  # a simulation's, not some other file's
        member = int(paths.coords.get("member", 0))
        wanted = seed is not None if noise is None else flag(noise, "noise")
        self._noise = Noise(int(seed or 0)).member(member).branch(_SENSOR_NOISE) if wanted else None
        table = problem.model._baseline.prepare(paths["value"])
        if "slope" in paths:
            table["slope"] = paths["slope"]
        stride, self.spacing = even_step(problem, table["time"].values)
        self.problem = problem
        self.table = table.isel(time=slice(None, None, stride))
        self.first = first
        self.own = own or slice(0, None)

    def __len__(self) -> int:
        return self.table.sizes["time"]

    def serving(self, problem: Problem) -> "Feed":
        """The same feed for an alarm that has the same model, sensors and targets."""
        other = copy.copy(self)
        other.problem = problem
        return other

    def before(self, row: int) -> "Feed":
        """The feed as it stood before this row."""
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
        names = [site.name for site in self.problem.catastrophe.sites]
        return self.table["value"].reindex(site=names).values

    @property
    def gaussian_targets(self) -> Floats:
        """The same, on the scale on which the model is Gaussian."""
        return self.problem.model._baseline.transformed(self.problem.catastrophe.sites, self.targets)

    def readings(self, rows: np.ndarray) -> Floats:
        """The anomalies of the alarm's readings as issued at these rows, which may be fractions."""
        result = np.empty((len(self.problem.readings), len(rows)))
        for column, reading in enumerate(self.problem.readings):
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
        for reading in {reading.channel: reading for reading in self.problem.readings}.values():
            series = self.table["slope" if reading.probe.order else "anomaly"]
            clean = noisy = np.ascontiguousarray(series.sel(site=reading.probe.site.name).values)
            if self._noise is not None and reading.noise:
                draws = self._noise.branch(reading.channel).box([range(self.first, self.first + len(clean))])
                noisy = clean + reading.noise * draws[:, 0]
            signals[reading.channel] = clean, noisy
        return signals


def even_step(problem: Problem, time: np.ndarray) -> tuple[int, float]:
    """How many rows make one of the alarm's steps, and how long that is."""
    step = spacing(as_axis(time, "time")[1])
    if step is None or len(time) < 2:
        raise DataError("An alarm needs two or more evenly spaced times. Fill absent rows with NaN.")
    if problem.step is None:
        return 1, step
    return int(whole_steps(problem.step, step, "The alarm's step, counted in the data's,")), problem.step
