"""A model that was fitted to a network's record."""

import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from fieldalarm.core.arrays import Floats
from fieldalarm.core.checks import listed, suggestion
from fieldalarm.core.errors import InputError
from fieldalarm.core.sites import Probe, Sensor, Site, as_sensors, as_site
from fieldalarm.core.values import set_fields
from fieldalarm.models.base import Model, resolved, sensors_of, terms_of
from fieldalarm.preprocessing.base import PLAIN, Preprocessor


@dataclass(frozen=True, eq=False, repr=False)
class FittedModel(Model):
    """A model of anomalies, in kilometres and hours, with its stations, clock, tides and transforms.

    `fit` makes one. Levels are in the readings' own units. A station's name alone will do for a target, and
    among sensors it stands for that station's own, with all its delays.

    Attributes
    ----------
    anomalies
        The Gaussian model of what tides and cycles leave.
    sites
        The places that it knows by name.
    sensors
        Its stations, with the delays that it was fitted to use.
    step
        The hours between the times of its grid.
    notices
        What was set aside in fitting, and why.

    Examples
    --------
    >>> import fieldalarm as fa, numpy as np
    >>> river = fa.StateSpace([[0.9]], [[0.19]], {"weir": [1]}, step=1)
    >>> record = fa.simulate(river, sites=["weir"], time=np.arange("2024-01", "2024-02", dtype="M8[h]"), seed=1)
    >>> [sensor.name for sensor in fa.fit(record, quantity="other").sensors]
    ['weir']
    """

    anomalies: Model
    sites: tuple[Site, ...]
    sensors: tuple[Sensor, ...]
    step: float = 1.0
    _preprocessor: Preprocessor = PLAIN
    notices: tuple[str, ...] = ()
    _neighbours: Mapping[str, tuple[str, ...]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        set_fields(self, origin=self.anomalies.origin)

    @functools.cached_property
    def _by_name(self) -> dict[str, Site]:
        return {site.name: site for site in self.sites}

    def covariance(self, first: Sequence[Probe], second: Sequence[Probe]) -> Floats:
        places = {site: resolved(self, site) for site in dict.fromkeys(p.site for p in [*first, *second])}
        here, there = ([Probe(places[p.site], p.time, p.order) for p in side] for side in (first, second))
        return self.anomalies.covariance(here, there)

    def __repr__(self) -> str:
        terms = terms_of(self)
        parts = f" {terms[0]!r}" if len(terms) == 1 else "".join(f"\n  {term!r}" for term in terms)
        return f"<FittedModel of {len(self.sensors)} series every {self.step:g} h:{parts}>"


def preprocessor_of(model: Model) -> Preprocessor:
    """Return what turns readings into the model's anomalies. For a stated model it changes nothing."""
    return model._preprocessor if isinstance(model, FittedModel) else PLAIN


def telling_sensors(model: Model, sensors: Sequence[Sensor], target: str) -> Sequence[Sensor]:
    """Return those of the sensors that a separate warning for one station of a large network needs."""
    if not isinstance(model, FittedModel) or target not in model._neighbours:
        return sensors
    spare = set(model._preprocessor.controlled) - set(model._neighbours[target])
    chosen = [sensor for sensor in sensors if sensor.name not in spare]
    return chosen if chosen and len(sensors) > len(model._neighbours[target]) else sensors


@terms_of.register
def _terms(model: FittedModel) -> Sequence[Model]:
    return terms_of(model.anomalies)


@sensors_of.register
def _stations(model: FittedModel, given: object, required: bool = True) -> tuple[Sensor, ...]:
    own = {sensor.name: sensor for sensor in model.sensors}
    found = [
        item if isinstance(item, Sensor) else own.get(as_site(item).name, item) for item in listed(given)
    ]
    # Covariates that are too many to be in the model reach an alarm through its forecaster, named or not.
    outside = set(preprocessor_of(model).covariates) - own.keys()
    found = [item for item in found if getattr(item, "name", item) not in outside]
    return as_sensors(found, required=required)


@resolved.register
def _station(model: FittedModel, site: Site) -> Site:
    if site.name not in model._by_name and not site.placed:
        notice = next((notice for notice in model.notices if notice.startswith(f"{site.name} ")), None)
        cure = notice or suggestion(site.name, model._by_name)
        raise InputError(f"Unknown site {site.name!r}: it is not among the fitted stations. {cure}")
    return model._by_name.get(site.name, site)
