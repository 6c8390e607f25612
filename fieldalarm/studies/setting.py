"""The sites and the sensors that a study describes."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from fieldalarm.core.checks import finite, pair, positive, suggestion
from fieldalarm.core.errors import InputError
from fieldalarm.core.sites import Sensor, Site
from fieldalarm.io import read_sites
from fieldalarm.studies import keys, kinds
from fieldalarm.studies.keys import Study

_SITE_KEYS = {**dict.fromkeys(["x", "y", "lon", "lat", "noise"], finite), "cost": positive}


@dataclass(frozen=True)
class Places:
    """The sites that a study may name, and the noise and cost that it lists for some of them."""

    sites: Mapping[str, Site]
    extras: Mapping[str, Mapping[str, float]]

    def site(self, name: object) -> Site:
        """The site of this name, in any case."""
        name = kinds.name(name, "A site's name")
        alike = [site for known, site in self.sites.items() if known.casefold() == name.casefold()]
        if name not in self.sites and len(alike) != 1:
            cure = suggestion(name, self.sites) if self.sites else "List it under [sites]."
            raise InputError(f"Unknown site {name!r}. {cure}")
        return self.sites.get(name, alike[0])

    def sensors(self, names: Iterable[str], **options: Any) -> list[Sensor]:
        """A sensor at each of these sites. What is listed for a site wins over the options."""
        sites = dict.fromkeys(self.site(name) for name in names)
        return [Sensor(site, **{**options, **self.extras.get(site.name, {})}) for site in sites]


def listed_places(study: Study) -> Places:
    """The sites in the table [sites], and in the file that it may name."""
    rows: dict[str, dict[str, float]] = {}
    for name, entry in study["sites"].items():
        with study.at("sites", name):
            if name.lower() == "file" and isinstance(entry, str):
                table = read_sites(study.beside(kinds.path(entry, "file")))
                wanted = table[[column for column in table if column in _SITE_KEYS]]
                rows |= {str(site): row.dropna().to_dict() for site, row in wanted.iterrows()}
            elif isinstance(entry, dict):
                rows[name.strip()] = keys.checked(study, "sites", entry, _SITE_KEYS)
            else:
                rows[name.strip()] = dict(
                    zip("xy", pair(entry, "A site's position, as [x, y],"), strict=True)
                )
    extras: dict[str, dict[str, float]] = {
        name: {key: row.pop(key) for key in ("noise", "cost") if key in row} for name, row in rows.items()
    }
    with study.at("sites"):
        return Places({name: Site(name, **row) for name, row in rows.items()}, extras)


def check_positions(study: Study, sites: Iterable[Site]) -> None:
    """Refuse a mix of the plane and the globe, which is nearly always degrees written as [x, y]."""
    kinds = {site.lon is None: site.name for site in sites if site.placed}
    if len(kinds) == 2 and "origin" not in study["model"]:
        with study.at("sites", kinds[True]):
            raise InputError(
                f"{kinds[True]} has x and y, but {kinds[False]} has lon and lat. Give all in one way, such as "
                "{ lon = 1.75, lat = 52.47 }."
            )
