"""A model that was fitted to a network's record."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass

from fieldalarm.arrays import Floats
from fieldalarm.checks import listed, suggestion
from fieldalarm.errors import InputError
from fieldalarm.models.base import Model
from fieldalarm.models.baseline import PLAIN, Baseline
from fieldalarm.sites import Probe, Sensor, Site, as_sensors, as_site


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
        The hours between the ticks of its clock.
    notices
        What was set aside in fitting, and why.
    """

    anomalies: Model
    sites: tuple[Site, ...]
    sensors: tuple[Sensor, ...]
    step: float = 1.0
    _baseline: Baseline = PLAIN
    notices: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        self._set(origin=self.anomalies.origin)

    def _sensors(self, given: object, required: bool = True) -> tuple[Sensor, ...]:
        own = {sensor.name: sensor for sensor in self.sensors}
        found = [
            item if isinstance(item, Sensor) else own.get(as_site(item).name, item) for item in listed(given)
        ]
        return as_sensors(found, required=required)

    def _terms(self) -> Sequence[Model]:
        return self.anomalies._terms()

    @functools.cached_property
    def _by_name(self) -> dict[str, Site]:
        return {site.name: site for site in self.sites}

    def _resolve(self, site: Site) -> Site:
        known = self._by_name.get(site.name, site)
        if site.name not in self._by_name and not site.placed:
            said = next((notice for notice in self.notices if notice.startswith(f"{site.name} ")), None)
            cure = said or suggestion(site.name, [station.name for station in self.sites])
            raise InputError(f"Unknown site {site.name!r}: it is not among the fitted stations. {cure}")
        return known

    def covariance(self, first: Sequence[Probe], second: Sequence[Probe]) -> Floats:
        places = {site: self._resolve(site) for site in dict.fromkeys(p.site for p in [*first, *second])}
        here, there = ([Probe(places[p.site], p.time, p.order) for p in side] for side in (first, second))
        return self.anomalies.covariance(here, there)

    def __repr__(self) -> str:
        parts = repr(self.anomalies) if len(self._terms()) == 1 else f"{len(self._terms())} terms"
        return f"<FittedModel of {len(self.sensors)} series every {self.step:g} h: {parts}>"
