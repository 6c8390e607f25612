"""What the engine asks of a model."""

import abc
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fieldalarm.arrays import Floats, Integers
from fieldalarm.checks import suggestion
from fieldalarm.errors import InputError
from fieldalarm.models.baseline import PLAIN, Baseline
from fieldalarm.models.spectrum import GaussianTerm
from fieldalarm.projection import Origin
from fieldalarm.sites import Probe, Sensor, Site, as_sensors
from fieldalarm.values import Value


class Model(Value, abc.ABC):
    """A zero-mean Gaussian process at sites, stationary in time. A new model defines `covariance`."""

    #: The step of its clock, or None in continuous time.
    step: float | None = None
    #: The longitude and latitude of the point (0, 0), if it lies on the globe.
    origin: Origin | None = None
    #: The link to readings in the user's terms.
    _baseline: Baseline = PLAIN

    @abc.abstractmethod
    def covariance(self, first: Sequence[Probe], second: Sequence[Probe]) -> Floats:
        """The covariance of each of the first probes (rows) with each of the second (columns)."""

    @property
    def derivatives(self) -> float:
        """How many time derivatives its paths have."""
        return 0

    def _located(self, sites: Sequence[Site]) -> "Model":
        """The model made ready for these sites. A field with no origin takes their centre."""
        return self

    def _resolve(self, site: Site) -> Site:
        """The site with all that the model knows of it."""
        return site

    def _sensors(self, given: object, required: bool = True) -> tuple[Sensor, ...]:
        """A user's sensors, sites and names as sensors."""
        return as_sensors(given, required=required)

    def _terms(self) -> Sequence["Model"]:
        """The independent models of which it is the sum."""
        return [self]

    def _spectrum(self) -> Sequence[GaussianTerm]:
        """Its spectrum as a sum of Gaussian ones, which simulates fastest. Empty if it has no such form."""
        return []

    def __add__(self, other: "Model") -> "Sum":
        return Sum((*self._terms(), *other._terms())) if isinstance(other, Model) else NotImplemented


@dataclass(frozen=True, eq=False, repr=False)
class Sum(Model):
    """Independent models added together, as ``first + second`` gives."""

    parts: tuple[Model, ...]

    def __post_init__(self) -> None:
        for what in "step", "origin":
            if len(given := {getattr(part, what) for part in self.parts} - {None}) > 1:
                raise InputError(f"Models with different {what}s cannot be added. Give them the same.")
            self._set(**{what: next(iter(given), None)})
        if self.origin is not None:
            origin = [Site("origin", lon=self.origin[0], lat=self.origin[1])]
            self._set(parts=tuple(part._located(origin) for part in self.parts))

    def covariance(self, first: Sequence[Probe], second: Sequence[Probe]) -> Floats:
        return np.sum([part.covariance(first, second) for part in self.parts], axis=0)

    @property
    def derivatives(self) -> float:
        return min(part.derivatives for part in self.parts)

    def _located(self, sites: Sequence[Site]) -> "Sum":
        return Sum(tuple(part._located(sites) for part in self.parts))

    def _terms(self) -> Sequence[Model]:
        return self.parts

    def __repr__(self) -> str:
        return " + ".join(map(repr, self.parts))


def as_model(model: object) -> Model:
    """Check that an argument is a model."""
    if not isinstance(model, Model):
        raise InputError(f"The model must be a GaussianField or another Model, not a {type(model).__name__}.")
    return model


def columns_of(probes: Sequence[Probe], names: Sequence[str]) -> Integers:
    """Where each probe's site stands among the only sites that a model knows."""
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
