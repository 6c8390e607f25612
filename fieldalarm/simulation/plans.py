"""How each term of a model is simulated on given axes. A plan can compute any chunk separately."""

import functools
import itertools
import math
from collections.abc import Sequence

import numpy as np

from fieldalarm.core import projection
from fieldalarm.core.arrays import Floats, Integers
from fieldalarm.core.errors import InputError
from fieldalarm.core.lazy import Plan
from fieldalarm.core.sites import Probe
from fieldalarm.gaussian.laws import square_root
from fieldalarm.models import Field, LocalTerm, Model, fields_of
from fieldalarm.models.autoregression import Autoregression
from fieldalarm.models.base import GaussianTerm, spectrum_of, terms_of
from fieldalarm.simulation import spectral
from fieldalarm.simulation.axes import spacing
from fieldalarm.simulation.lattice import NODE, LatticeCube, LatticePaths, delays_and_coherence
from fieldalarm.simulation.noise import Noise
from fieldalarm.simulation.recursion import fades_slowly, has_long_memory, local_recursion, recursion

LARGEST_DENSE = 4000

_MOST_NODES = 6  # lattice nodes for each value, beyond which filtering on the grid itself is cheaper


class CubePlan:
    """The fields in a model on a (time, y, x) grid."""

    def __init__(self, model: Model, axes: Sequence[Floats], noise: Noise) -> None:
        fields = fields_of(model)
        if not fields:
            raise InputError("This model has values at its own sites only. Simulate it with sites=.")
        self._axes = axes
        self._steps = [spacing(axis) for axis in axes]
        self._lattices: list[LatticeCube] = []
        self._sources: list[Plan] = []
        for index, field in enumerate(fields):
            self._plan(field, noise.branch(index))

    def _plan(self, field: Field, noise: Noise) -> None:
        terms = spectrum_of(field)
        coarse = [index for index, term in enumerate(terms) if self._is_coarse_for(term)]
        if not terms:
            self._sources.append(self._on_grid([field], noise) or self._dense(field, noise))
        elif coarse and (source := self._on_grid([terms[index] for index in coarse], noise)):
            self._sources.append(source)
        else:
            coarse = []
        self._lattices += [LatticeCube(t, noise.branch(i)) for i, t in enumerate(terms) if i not in coarse]

    def _is_coarse_for(self, term: GaussianTerm) -> bool:
        nodes = np.diag(np.linalg.cholesky(term.curvature))[::-1] / NODE
        paces = zip(self._axes, nodes, strict=True)
        return math.prod(np.ptp(axis) / len(axis) * n for axis, n in paces if len(axis) > 1) > _MOST_NODES

    def _on_grid(self, parts: Sequence[Field | GaussianTerm], noise: Noise) -> Plan | None:
        if None in self._steps:
            return None
        steps = np.array(self._steps)

        def covariances(lags: Sequence[Integers]) -> Floats:
            time, y, x = np.ix_(*(lag * step for lag, step in zip(lags, steps, strict=True)))
            return np.sum([part.covariance_at(x, y, time) for part in parts], axis=0)[..., None, None]

        # A drifting pattern may come back into step with the grid, so start with a box that holds it all.
        curvatures = [part.curvature for part in parts if isinstance(part, GaussianTerm)]
        widths = [np.sqrt(np.diag(np.linalg.inv(curvature)))[::-1] for curvature in curvatures]
        cells = 16 * np.max(widths, axis=0) / np.abs(steps) if widths else np.full(3, 16)
        least = [1 if len(a) == 1 else max(4, math.ceil(n)) for a, n in zip(self._axes, cells, strict=True)]
        return spectral.filter_plan(covariances, least, noise)

    def _dense(self, field: Field, noise: Noise) -> Plan:
        shape = tuple(map(len, self._axes))
        _require_small(math.prod(shape))
        points = [axis.ravel() for axis in np.meshgrid(*self._axes, indexing="ij")]
        time, y, x = (np.subtract.outer(axis, axis) for axis in points)
        return functools.partial(_part, _draw(field.covariance_at(x, y, time), noise).reshape(*shape, 1))

    def __call__(self, indices: Sequence[range]) -> Floats:
        """The values at these indices of time, y and x."""
        wanted = [axis[r.start : r.stop] for axis, r in zip(self._axes, indices, strict=True)]
        terms = itertools.chain(
            (lattice(*wanted) for lattice in self._lattices),
            (source(indices)[..., 0] for source in self._sources),
        )
        cube = np.require(next(terms), requirements=["C", "O"])
        for term in terms:
            cube += term
        return cube


class PathPlan:
    """A model's values or slopes at some sites. Each probe names one series."""

    def __init__(self, model: Model, series: Sequence[Probe], time: Floats, noise: Noise) -> None:
        self._series = series
        self._time = time
        self._step = spacing(time) if len(time) > 1 else None
        self._lattices: list[LatticePaths] = []
        self._sources: list[Plan] = []
        for index, term in enumerate(terms_of(model)):
            self._plan(term, noise.branch(index))

    def _plan(self, model: Model, noise: Noise) -> None:
        if isinstance(model, Autoregression) and has_long_memory(model):
            self._sources.append(functools.partial(_part, recursion(model, self._series, self._time, noise)))
            return
        if isinstance(model, LocalTerm) and self._step and fades_slowly(model, self._step):
            values = local_recursion(model, self._series, len(self._time), self._step, noise)
            self._sources.append(functools.partial(_part, values))
            return
        terms, lags = spectrum_of(model), 64
        if terms:
            positions = projection.positions([probe.site for probe in self._series], model.origin)
            coarse = (self._step or 0) * math.sqrt(terms[0].curvature[2, 2]) > _MOST_NODES * NODE
            if len(terms) == 1 and not coarse:
                orders = [probe.order for probe in self._series]
                self._lattices.append(LatticePaths(terms[0], positions, orders, self._step, noise))
                return
            # The pattern may reach a far site long after it has left the first.
            delays, coherence = delays_and_coherence(min(terms, key=lambda t: t.curvature[2, 2]), positions)
            linked = np.abs(np.subtract.outer(delays, delays))[coherence > 1e-7 * coherence.max()]
            lags += math.ceil(3 * linked.max() / (self._step or math.inf))
        self._sources.append(self._on_clock(model, lags, noise) or self._dense(model, noise))

    def _on_clock(self, model: Model, least: int, noise: Noise) -> Plan | None:
        if (step := self._step) is None:
            return None

        def covariances(lags: Sequence[Integers]) -> Floats:
            table = self._covariance(model, lags[0] * step, np.zeros(1))
            return table.reshape(len(lags[0]), len(self._series), -1)

        return spectral.filter_plan(covariances, [least], noise)

    def _dense(self, model: Model, noise: Noise) -> Plan:
        _require_small(len(self._time) * len(self._series))
        values = _draw(self._covariance(model, self._time, self._time), noise)
        return functools.partial(_part, values.reshape(len(self._time), -1))

    def _covariance(self, model: Model, first: Floats, second: Floats) -> Floats:
        probes = ([Probe(p.site, t, p.order) for t in side for p in self._series] for side in (first, second))
        return model.covariance(*probes)

    def __call__(self, indices: Sequence[range]) -> Floats:
        """The values (time, series) at these indices of time and of the series."""
        times, series = indices
        paths = np.zeros((len(self._series), len(times)))
        for lattice in self._lattices:
            lattice.add_to(paths, self._time[times.start : times.stop])
        for source in self._sources:
            paths += source([times]).T
        return paths[series.start : series.stop].T


def _draw(covariance: Floats, noise: Noise) -> Floats:
    return square_root(covariance) @ noise.box([range(len(covariance))])[:, 0]


def _part(values: Floats, indices: Sequence[range]) -> Floats:
    return values[tuple(slice(wanted.start, wanted.stop) for wanted in indices)]


def _require_small(count: int) -> None:
    if count > LARGEST_DENSE:
        raise InputError(
            f"This model cannot be filtered on these axes, and {count} values are too many to draw jointly "
            f"(at most {LARGEST_DENSE}). Use evenly spaced axes whose step is not tiny beside its memory."
        )
