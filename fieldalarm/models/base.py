"""What the engine asks of a model."""

import abc
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from fieldalarm.arrays import Floats, Integers, Times
from fieldalarm.durations import later
from fieldalarm.errors import InputError, suggestion
from fieldalarm.models.spectrum import GaussianTerm
from fieldalarm.projection import Origin
from fieldalarm.sites import Probe, Site
from fieldalarm.values import Value

if TYPE_CHECKING:
    import xarray as xr


class Baseline(Value):
    """How readings in the user's terms relate to a model's zero-mean anomalies. This one changes nothing.

    An anomaly is ``transform(site, reading) - mean(site, time)``.
    """

    #: The unit of the readings, for labels.
    units: str = ""

    #: Whether it comes from a record, so that `mean` moves with the time.
    fitted: bool = False

    @property
    def transforms(self) -> bool:
        """Whether `transform` changes anything."""
        return False

    def transform(self, site: Site, values: Floats) -> Floats:
        """A rising function that makes readings Gaussian."""
        return values

    def transformed(self, sites: Sequence[Site], rows: Floats) -> Floats:
        """Rows of readings, with a column for each of the sites, after `transform`."""
        if not self.transforms:
            return rows
        return np.column_stack([self.transform(site, rows[:, i]) for i, site in enumerate(sites)])

    def restore(self, site: Site, values: Floats) -> Floats:
        """The inverse of `transform`."""
        return values

    def mean(self, site: Site, time: Times) -> Floats:
        """The part of a transformed reading that is known ahead, such as the tide."""
        return np.zeros(time.shape)

    def check(self, site: Site, levels: Floats) -> None:
        """Refuse, or warn of, levels that lie beyond all that was read at a site."""

    def means_at(self, probes: Sequence[Probe], time: Times | None) -> Floats:
        """The mean at the probes, a row for each time from which theirs are counted."""
        if not self.fitted:
            return np.zeros((1, len(probes)))
        if time is None:
            raise InputError("This model's level moves with the tide or the season. Say when, with time=.")
        means, columns = np.empty((len(time), len(probes))), dict[Site, list[int]]()
        for column, probe in enumerate(probes):
            columns.setdefault(probe.site, []).append(column)
        for site, own in columns.items():
            wanted = later(time[:, None], [probes[column].time for column in own])
            moments, where = np.unique(wanted, return_inverse=True)
            means[:, own] = self.mean(site, moments)[where.reshape(wanted.shape)]
        return means

    @property
    def fitted_period(self) -> Times | None:
        """The first and last time of the record that it was fitted to, if any."""
        return None

    def typical_times(self) -> Times | None:
        """Times that represent all that `mean` does, or None if it never moves."""
        return None

    def prepare(self, record: "xr.DataArray") -> "xr.Dataset":
        """A record (time, site) made ready for an alarm, as ``value`` and ``anomaly``. No row uses a later one."""
        return record.to_dataset(name="value").assign(anomaly=record)


class Model(Value, abc.ABC):
    """A zero-mean Gaussian process at sites, stationary in time. A new model defines `covariance`."""

    @abc.abstractmethod
    def covariance(self, first: Sequence[Probe], second: Sequence[Probe]) -> Floats:
        """The covariance of each of the first probes (rows) with each of the second (columns)."""

    @property
    def derivatives(self) -> float:
        """How many time derivatives its paths have."""
        return 0

    @property
    def step(self) -> float | None:
        """The step of its clock, or None in continuous time."""
        return None

    @property
    def baseline(self) -> Baseline:
        """The link to readings in the user's terms."""
        return Baseline()

    @property
    def frame(self) -> Origin | None:
        """The longitude and latitude of the point (0, 0), if it lies on the globe."""
        return None

    def located(self, sites: Sequence[Site]) -> "Model":
        """The model made ready for these sites. A field with no origin takes their centre."""
        return self

    def resolve(self, site: Site) -> Site:
        """The site with all that the model knows of it."""
        return site

    def terms(self) -> Sequence["Model"]:
        """The independent models of which it is the sum."""
        return [self]

    def spectrum(self) -> Sequence[GaussianTerm]:
        """Its spectrum as a sum of Gaussian ones, which simulates fastest. Empty if it has no such form."""
        return []

    def __add__(self, other: "Model") -> "Sum":
        return Sum((*self.terms(), *other.terms())) if isinstance(other, Model) else NotImplemented


@dataclass(frozen=True, eq=False, repr=False)
class Sum(Model):
    """Independent models added together, as ``first + second`` gives."""

    parts: tuple[Model, ...]

    def __post_init__(self) -> None:
        for what in ("step", "frame"):
            if len({getattr(part, what) for part in self.parts} - {None}) > 1:
                name = "origins" if what == "frame" else "steps"
                raise InputError(f"Models with different {name} cannot be added. Give them the same.")
        if self.frame is not None:
            origin = [Site("origin", lon=self.frame[0], lat=self.frame[1])]
            self._set(parts=tuple(part.located(origin) for part in self.parts))

    def covariance(self, first: Sequence[Probe], second: Sequence[Probe]) -> Floats:
        return np.sum([part.covariance(first, second) for part in self.parts], axis=0)

    @property
    def derivatives(self) -> float:
        return min(part.derivatives for part in self.parts)

    @property
    def step(self) -> float | None:
        return next((part.step for part in self.parts if part.step), None)

    @property
    def frame(self) -> Origin | None:
        return next((part.frame for part in self.parts if part.frame), None)

    def located(self, sites: Sequence[Site]) -> "Sum":
        return Sum(tuple(part.located(sites) for part in self.parts))

    def terms(self) -> Sequence[Model]:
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
