"""Slepian models: the field given that a catastrophe or an alarm starts, or given some readings."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from fieldalarm.alarms.readings import covariance_of
from fieldalarm.core import projection
from fieldalarm.core.arrays import Floats, batches
from fieldalarm.core.checks import whole
from fieldalarm.core.errors import InputError
from fieldalarm.core.sites import Probe, Sensors, Site, as_sensors, distinct
from fieldalarm.gaussian.laws import square_root
from fieldalarm.gaussian.points import REPLICATES
from fieldalarm.models import Model, Sum, fields_of
from fieldalarm.models.base import resolved
from fieldalarm.models.field import short_time_of
from fieldalarm.palm.marks import Marks
from fieldalarm.simulation.axes import Axis, as_axis
from fieldalarm.simulation.noise import MOST_MEMBERS, Noise, checked_seed
from fieldalarm.simulation.plans import LARGEST_DENSE, CubePlan

MOST_POINTS, MOST_SAMPLED = 2_000_000, 10**8
_STENCILS = np.array([[0, 1, 0], [-0.5, 0, 0.5], [1, -2, 1]])  # central differences of order 0, 1 and 2


class _Places(NamedTuple):
    coords: dict[str, Any]
    sites: list[Site]

    def probes(self, time: float) -> list[Probe]:
        return [Probe(site, time) for site in self.sites]

    def labelled(self, values: ArrayLike, *first: str) -> xr.DataArray:
        shape = (*np.shape(values)[: len(first)], *map(len, self.coords.values()))
        return xr.DataArray(np.reshape(values, shape), self.coords, (*first, *self.coords))


@dataclass(frozen=True, repr=False)
class ConditionedField:
    """A model's anomalies around a moment, which is time zero.

    `around_catastrophe`, `around_alarm` and `given_readings` make one. Each method takes `time` with either
    `sites` or both `x` and `y`, as `simulate` does, and returns paths or a cube.

    Examples
    --------
    >>> import fieldalarm as fa
    >>> known = fa.given_readings(fa.GaussianField(np.eye(3)), [fa.Site("buoy", 0, 0)], [2.0])
    >>> known.std(sites=[fa.Site("town", 1, 0)], time=[0]).values.round(2)
    array([[0.8]])
    """

    _marks: Marks
    _moment: str
    _labels: tuple[tuple[str, str], ...] = ()  # the attributes that say what the values are

    def mean(
        self, *, time: ArrayLike, sites: Sensors | None = None, x: Axis = None, y: Axis = None
    ) -> xr.DataArray:
        """Return the expected values.

        Parameters
        ----------
        time
            The times since the moment.
        sites, x, y
            Sites for paths, or both axes of a cube.

        Returns
        -------
        xarray.DataArray
            By time and place, with the coordinate ``error``.

        Examples
        --------
        >>> import fieldalarm as fa
        >>> known = fa.given_readings(fa.GaussianField(np.eye(3)), [fa.Site("buoy", 0, 0)], [2.0])
        >>> round(known.mean(x=[1], y=[0], time=[0]).item(), 2)
        1.21
        """
        marks = self._marks
        places = _places(marks.model, time, sites, x, y)
        means = np.array([marks.totals(column) / marks.totals() for column in marks.values.T])
        parts = np.vstack([marks.gain(places.probes(moment))[0] @ means for moment in places.coords["time"]])
        error = places.labelled(parts.std(axis=1, ddof=1) / math.sqrt(REPLICATES))
        return (
            places.labelled(parts.mean(axis=1))
            .assign_coords(error=error)
            .rename("mean")
            .assign_attrs(self._labels)
        )

    def std(
        self, *, time: ArrayLike, sites: Sensors | None = None, x: Axis = None, y: Axis = None
    ) -> xr.DataArray:
        """Return the standard deviations about the mean.

        Parameters
        ----------
        time, sites, x, y
            As for `mean`.

        Returns
        -------
        xarray.DataArray
            By time and place.

        Examples
        --------
        >>> import fieldalarm as fa
        >>> known = fa.given_readings(fa.GaussianField(np.eye(3)), [fa.Site("buoy", 0, 0)], [2.0])
        >>> round(known.std(x=[1], y=[0], time=[0]).item(), 2)
        0.8
        """
        marks = self._marks
        places = _places(marks.model, time, sites, x, y)
        scatter = np.atleast_2d(np.cov(marks.values.T, aweights=marks.weights, ddof=0)) - marks.covariance
        probes = places.probes(0.0)
        blocks = [probes[some] for some in batches(len(probes), 64)]
        prior = np.concatenate([np.diag(marks.model.covariance(block, block)) for block in blocks])
        gains = (marks.gain(places.probes(moment))[0] for moment in places.coords["time"])
        variances = [prior + (gain @ scatter * gain).sum(axis=1) for gain in gains]
        return places.labelled(np.sqrt(np.maximum(variances, 0))).rename("std").assign_attrs(self._labels)

    def sample(
        self,
        members: int,
        *,
        time: ArrayLike,
        sites: Sensors | None = None,
        x: Axis = None,
        y: Axis = None,
        seed: int | None = None,
    ) -> xr.DataArray:
        """Return independent draws.

        Parameters
        ----------
        members, seed
            How many to draw, and a seed that repeats them.
        time, sites, x, y
            As for `mean`.

        Returns
        -------
        xarray.DataArray
            By ``member``, time and place.

        Examples
        --------
        >>> import fieldalarm as fa
        >>> known = fa.given_readings(fa.GaussianField(np.eye(3)), [fa.Site("buoy", 0, 0)], [2.0])
        >>> known.sample(5, sites=[fa.Site("town", 1, 0)], time=[0, 1], seed=1).shape
        (5, 2, 1)
        """
        marks = self._marks
        places = _places(marks.model, time, sites, x, y)
        seed = checked_seed(seed)
        generator = np.random.default_rng(seed)
        count = whole(members, "members", 1, MOST_MEMBERS)
        if count * math.prod(map(len, places.coords.values())) > MOST_SAMPLED:
            raise InputError(f"Members times points must not pass {MOST_SAMPLED:,}. Use fewer of either.")
        rows = generator.choice(len(marks.values), count, p=marks.weights / marks.weights.sum())
        chosen = marks.values[rows]
        probes = [probe for moment in places.coords["time"] for probe in places.probes(moment)]
        gain, cross = marks.gain(probes)
        if sites is None:
            free, free_marks = _cubes_with_marks(marks, places, count, seed, generator)
            values = free + (chosen - free_marks) @ gain.T
        elif len(probes) <= LARGEST_DENSE:
            factor = square_root(marks.model.covariance(probes, probes) - gain @ cross.T)
            values = chosen @ gain.T + generator.standard_normal((count, len(probes))) @ factor
        else:
            raise InputError(
                f"Times by sites must not pass {LARGEST_DENSE} in a sample. Use fewer of either."
            )
        return places.labelled(values, "member").rename("value").assign_attrs(self._labels, seed=seed)

    def __repr__(self) -> str:
        return f"<ConditionedField: at time 0, {self._moment}>"


def _places(model: Model, time: ArrayLike, sites: Sensors | None, x: Axis, y: Axis) -> _Places:
    times = as_axis(time, "the time since the moment")[1]
    if sites is not None and x is None and y is None:
        listed = distinct(as_sensors(sites))
        return _Places({"time": times, "site": [site.name for site in listed]}, listed)
    if sites is not None or x is None or y is None:
        raise InputError("Give sites= for paths, or both x= and y= for a cube.")
    if not fields_of(model):
        raise InputError("This model has values at its own sites only. Ask for paths with sites=.")
    coords = {"time": times, "y": as_axis(y, "y")[1], "x": as_axis(x, "x")[1]}
    if (points := math.prod(map(len, coords.values()))) > MOST_POINTS:
        raise InputError(f"The cube has {points:,} points. Keep to {MOST_POINTS:,} or fewer.")
    return _Places(coords, [Site(" grid", east, north) for north in coords["y"] for east in coords["x"]])


def _cubes_with_marks(
    marks: Marks, places: _Places, count: int, seed: int, generator: np.random.Generator
) -> tuple[Floats, Floats]:
    """Unconditional draws of a cube, each with the marks of the same draw. The grid is refined to hold the marks."""
    model = marks.model
    sites = [resolved(model, reading.probe.site) for reading in marks.readings]
    fields = fields_of(model)
    step = 8 * min(map(short_time_of, fields), default=1.0)
    x, y = projection.positions(sites, model.origin).T
    orders = np.array([reading.probe.order for reading in marks.readings])
    times = np.add.outer([reading.probe.time for reading in marks.readings], [-step, 0, step])
    wanted = list(places.coords.values())
    needed = [times, y[:, None], x[:, None]]
    axes = [np.union1d(one, other) for one, other in zip(wanted, needed, strict=True)]
    on_grid = np.ix_(*(np.searchsorted(axis, one) for axis, one in zip(axes, wanted, strict=True)))
    at_marks = tuple(np.searchsorted(axis, other) for axis, other in zip(axes, needed, strict=True))

    cubes, readings = [], []
    for index in range(count):
        cube = CubePlan(model, axes, Noise(seed).branch(index))([range(len(axis)) for axis in axes])
        cubes.append(cube[on_grid].ravel())
        readings.append((cube[at_marks] * _STENCILS[orders]).sum(axis=1) / step**orders)
    placed = [reading.probe._replace(site=site) for reading, site in zip(marks.readings, sites, strict=True)]
    own = covariance_of(model, marks.readings, marks.readings) - Sum(tuple(fields)).covariance(placed, placed)
    noise = generator.standard_normal((count, len(own))) @ square_root(own)
    return np.array(cubes), (np.array(readings) + noise) @ marks.forms.T
