"""What `krige` and the map of a warning ask of a way to interpolate between stations."""

import abc
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr

from fieldalarm.alarms.readings import readings_of
from fieldalarm.analysis.grids import Grid
from fieldalarm.core.arrays import Floats, Integers, Times, batches
from fieldalarm.core.errors import DataError, InputError
from fieldalarm.core.sites import Probe, Sensor, Site
from fieldalarm.core.times import as_times, hours_of, spelled
from fieldalarm.forecasting.horizon import PathLaw
from fieldalarm.models import Model

#: From the indices of some points and a number of paths to their values (point, time, path).
Draw = Callable[[Integers, int], Floats]

#: The most points whose joint law a sample follows exactly.
MOST_EXACT = 1500

_POINTS = 2048  # whose covariances with those are held at once


class Known(NamedTuple):
    """What is known at some times of issue: the `anomalies` of the readings, and the stations' present `values`.

    The values are in the units of the map, which at sea are those of the surge. `time` is None without dates.
    """

    time: Times | None
    anomalies: Floats
    values: Floats

    def rows(self, index: slice | Integers) -> "Known":
        """Return what is known at some of the times."""
        return Known(
            None if self.time is None else self.time[index], self.anomalies[index], self.values[index]
        )


class Correction(NamedTuple):
    """A forecaster's law of an alarm's targets at some `times`, and the model's `plain` law, for one time of issue."""

    times: Floats
    law: PathLaw
    plain: PathLaw


class Paths(abc.ABC):
    """Paths over a few times at each of a grid's points. Each point's law is right, but not that of two together."""

    @abc.abstractmethod
    def given(self, anomalies: Floats, time: Times | None, correction: Correction | None = None) -> Draw:
        """Return the paths that follow from one row of readings."""


class Interpolator(abc.ABC):
    """Gives the law of the values at any point, from a model and the readings of some sensors.

    Attributes
    ----------
    model
        The model, with an origin if its sites lie on the globe.
    stations
        The sites whose present values are interpolated.
    quantity, units
        What the values are.
    """

    stations: list[Site]
    quantity, units = "value", ""

    def __init__(self, model: Model, sensors: Sequence[Sensor]) -> None:
        if any(sensor.delays == "all" or sensor.slope for sensor in sensors):
            raise InputError(
                "Kriging takes sensors with listed delays and no slopes. List the delays to use."
            )
        self.model, self.readings = model, readings_of(sensors, model.step)

    def known(self, table: xr.Dataset, rows: Integers) -> Known:
        """Return what is known at some rows of a prepared record."""
        time = table["time"].values
        anomalies = readings_at(table["anomaly"], [reading.probe for reading in self.readings], rows)
        values = table["anomaly" if self.quantity == "surge" else "value"]
        present = readings_at(values, [Probe(site) for site in self.stations], rows)
        return Known(time[rows] if time.dtype.kind == "M" else None, anomalies, present)

    def marked(self, grid: Grid) -> Grid:
        """Return the grid with any mark of the points that are too far from the stations."""
        return grid

    @abc.abstractmethod
    def local(self, sensors: Sequence[Sensor], targets: Sequence[Site]) -> "Interpolator":
        """Return the same kind of kriging from other sensors, for the points around some targets."""

    @abc.abstractmethod
    def quantiles(self, known: Known, grid: Grid, lead: float, shares: Floats) -> Floats:
        """Return the quantiles by share, row and point."""

    @abc.abstractmethod
    def samples(self, known: Known, grid: Grid, lead: float, count: int, rng: np.random.Generator) -> Floats:
        """Return draws of all the points together, by sample, row and point. Rows are drawn independently."""

    @abc.abstractmethod
    def left_out(self, values: Floats, shares: Floats) -> Floats:
        """Return each station's quantiles from the others' present values, by share, row and station."""

    @abc.abstractmethod
    def paths(self, grid: Grid, times: Floats, targets: Sequence[Site] = ()) -> Paths:
        """Prepare the paths over these times from the issue. A `Correction` would be for the `targets`."""


def readings_at(series: xr.DataArray, probes: Sequence[Probe], rows: Integers) -> Floats:
    """Return what series (time, site) hold for each probe, timed from each row. What they lack is NaN."""
    time = series["time"].values
    hours = hours_of(time) if time.dtype.kind == "M" else time.astype(float)
    wanted = hours[rows, None] + [probe.time for probe in probes]
    rounding = 1e-6 * np.diff(hours).min(initial=1.0)
    found = np.minimum(np.searchsorted(hours, wanted - rounding), len(hours) - 1)
    columns = series.indexes["site"].get_indexer([probe.site.name for probe in probes])
    held = (np.abs(hours[found] - wanted) <= rounding) & (columns >= 0)
    return np.where(held, series.transpose("time", "site").values[found, columns], np.nan)


def rows_of(table: xr.Dataset, at: object, step: float | None, what: str = "at") -> Integers:
    """Return the latest row at or before each of some times, or else the last row that has a reading."""
    time = table["time"].values
    if at is None:
        if not (read := np.flatnonzero(table["value"].notnull().any("site").values)).size:
            raise DataError("The record has no reading at the model's sites. Check its sites and times.")
        return read[-1:]
    if dated := time.dtype.kind == "M":
        hours, wanted = hours_of(time), hours_of(as_times(at, what))  # type: ignore[arg-type]
    elif (wanted := np.ravel(np.asarray(at))).dtype.kind in "fiu":
        hours = time.astype(float)
    else:
        raise InputError(f"This record's times are numbers, so {what} must be too, not {at!r:.60}.")
    reach = step or np.diff(hours).min(initial=1.0)
    rows = np.searchsorted(hours, wanted + 1e-6 * reach, "right") - 1
    if not rows.size or rows.min() < 0 or not wanted.max() - hours[-1] < reach:
        first, last = spelled(time[[0, -1]]) if dated else time[[0, -1]]
        raise DataError(f"{what} must lie within the record, which runs from {first} to {last}.")
    return rows


def correlated_normals(
    covariance: Callable[[Integers, Integers], Floats], variance: Floats, count: int, rng: np.random.Generator
) -> Floats:
    """Return draws (draw, point) of a zero-mean Gaussian field, given its covariance between any of its points.

    Beyond `MOST_EXACT` points, so many are drawn exactly and each other point is drawn given those. Every point
    keeps its variance (the fully independent conditional approximation).
    """
    anchors = np.sort(rng.permutation(len(variance))[:MOST_EXACT])
    strengths, axes = np.linalg.eigh(covariance(anchors, anchors))
    kept = strengths > 1e-12 * max(strengths.max(), 1e-300)
    whitening, shared = axes[:, kept] / np.sqrt(strengths[kept]), rng.standard_normal((count, kept.sum()))
    draws = rng.standard_normal((count, len(variance)))
    for some in batches(len(variance), _POINTS):
        loadings = covariance(np.arange(some.start, some.stop), anchors) @ whitening
        draws[:, some] *= np.sqrt(np.maximum(variance[some] - np.square(loadings).sum(axis=1), 0))
        draws[:, some] += shared @ loadings.T
    return draws
