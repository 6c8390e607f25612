"""The base class of models, their sums, and the functions that each kind of model may specialise."""

import abc
import functools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from fieldalarm.core.arrays import Floats, Integers
from fieldalarm.core.checks import suggestion
from fieldalarm.core.errors import InputError
from fieldalarm.core.projection import Origin
from fieldalarm.core.sites import Probe, Sensor, Site, as_sensors
from fieldalarm.core.values import Value, set_fields


class Model(Value, abc.ABC):
    """A rule for how values at sites vary together: a Gaussian process with mean zero, stationary in time.

    A new kind of model defines `covariance`. Independent models are added with ``+``.

    Attributes
    ----------
    step
        The step of its clock, or None in continuous time.
    origin
        The longitude and latitude of the point (0, 0), if it lies on the globe.

    Examples
    --------
    >>> import fieldalarm as fa
    >>> class Fading(Model):
    ...     def covariance(self, first, second):
    ...         return np.array([[np.exp(-abs(a.time - b.time)) for b in second] for a in first])
    >>> weir = fa.Site("weir")
    >>> (Fading() + Fading()).covariance([Probe(weir)], [Probe(weir), Probe(weir, 1)]).round(2)
    array([[2.  , 0.74]])
    """

    step: float | None = None
    origin: Origin | None = None

    @abc.abstractmethod
    def covariance(self, first: Sequence[Probe], second: Sequence[Probe]) -> Floats:
        """Give the covariances between two lists of values.

        Parameters
        ----------
        first, second
            The values, each as a `Probe`.

        Returns
        -------
        numpy.ndarray
            A row for each of the first probes, and a column for each of the second.
        """

    @property
    def derivatives(self) -> float:
        """How many time derivatives its paths have."""
        return 0

    def __add__(self, other: "Model") -> "Sum":
        return Sum((*terms_of(self), *terms_of(other))) if isinstance(other, Model) else NotImplemented


@dataclass(frozen=True, eq=False, repr=False)
class Sum(Model):
    """Independent models added together, as ``first + second`` gives."""

    parts: tuple[Model, ...]

    def __post_init__(self) -> None:
        for what in "step", "origin":
            if len(given := {getattr(part, what) for part in self.parts} - {None}) > 1:
                raise InputError(f"Models with different {what}s cannot be added. Give them the same.")
            set_fields(self, **{what: next(iter(given), None)})
        if self.origin is not None:
            origin = [Site("origin", lon=self.origin[0], lat=self.origin[1])]
            set_fields(self, parts=tuple(located(part, origin) for part in self.parts))

    def covariance(self, first: Sequence[Probe], second: Sequence[Probe]) -> Floats:
        return np.sum([part.covariance(first, second) for part in self.parts], axis=0)

    @property
    def derivatives(self) -> float:
        return min(part.derivatives for part in self.parts)

    def __repr__(self) -> str:
        return " + ".join(map(repr, self.parts))


class GaussianTerm(NamedTuple):
    """The covariance ``variance * exp(-v @ curvature @ v / 2)`` at the lag v in x, y and time."""

    variance: float
    curvature: Floats

    def covariance_at(self, x: ArrayLike, y: ArrayLike, time: ArrayLike) -> Floats:
        """The covariance at these lags."""
        return self.variance * np.exp(-0.5 * squared_distance(self.curvature, x, y, time))


def squared_distance(curvature: Floats, x: ArrayLike, y: ArrayLike, time: ArrayLike) -> Floats:
    """The quadratic form of the lag, as a sum of squares so that it cannot round below zero."""
    x, y, time = np.asarray(x), np.asarray(y), np.asarray(time)
    first, second, third = (a * x + b * y + c * time for a, b, c in np.linalg.cholesky(curvature).T)
    return first**2 + second**2 + third**2


# A kind of model refines the next five functions with `register`. They are not methods, because every name on
# `Model` is public, and could clash with one in a user's subclass.


@functools.singledispatch
def located(model: Model, sites: Sequence[Site]) -> Model:
    """Return the model made ready for these sites. A field with no origin takes their centre."""
    return Sum(tuple(located(part, sites) for part in model.parts)) if isinstance(model, Sum) else model


@functools.singledispatch
def resolved(model: Model, site: Site) -> Site:
    """Return the site with all that the model knows of it, such as its position."""
    return site


@functools.singledispatch
def sensors_of(model: Model, given: object, required: bool = True) -> tuple[Sensor, ...]:
    """Return a user's sensors, sites and names as the sensors that they stand for in this model."""
    return as_sensors(given, required=required)


@functools.singledispatch
def terms_of(model: Model) -> Sequence[Model]:
    """Return the independent models of which this one is the sum."""
    return model.parts if isinstance(model, Sum) else [model]


@functools.singledispatch
def spectrum_of(model: Model) -> Sequence[GaussianTerm]:
    """Return the spectrum as a sum of Gaussian ones, which simulates fastest, or nothing if it has no such form."""
    return []


def as_model(model: object) -> Model:
    """Check that an argument is a model."""
    if not isinstance(model, Model):
        raise InputError(f"The model must be a GaussianField or another Model, not a {type(model).__name__}.")
    return model


def columns_of(probes: Sequence[Probe], names: Sequence[str]) -> Integers:
    """Return the index of each probe's site in `names`, which are the only sites that the model knows."""
    columns = {name: column for column, name in enumerate(names)}
    try:
        return np.array([columns[probe.site.name] for probe in probes], dtype=np.intp)
    except KeyError as error:
        name = error.args[0]
        raise InputError(
            f"Unknown site {name!r}: the model has values at its own sites only. {suggestion(name, names)}"
        ) from None


def require_derivatives(model: Model, order: int, purpose: str) -> None:
    """Refuse a job that needs smoother paths than the model has."""
    if model.derivatives < order:
        which = "time derivative" if order == 1 else f"time derivative of order {order}"
        raise InputError(
            f"This model's paths have no {which}, which {purpose} needs. "
            "Work on a sampled clock with step= and delayed readings, or use a smoother model."
        )
