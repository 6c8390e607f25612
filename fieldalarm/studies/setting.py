"""The sites, the catastrophe and the sensors that a study describes."""

import inspect
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from fieldalarm import catastrophes
from fieldalarm.catastrophes import Catastrophe
from fieldalarm.core.checks import finite, pair, positive, suggestion
from fieldalarm.core.errors import InputError
from fieldalarm.core.sites import Sensor, Site
from fieldalarm.forecasting.fitted_model import preprocessor_of
from fieldalarm.io import read_sites
from fieldalarm.models import Model
from fieldalarm.networks.areas import anywhere_above
from fieldalarm.report.words import anomaly_units
from fieldalarm.studies import keys, kinds
from fieldalarm.studies.keys import Study

_SITE_KEYS = {**dict.fromkeys(["x", "y", "lon", "lat", "noise"], finite), "cost": positive}

#: A catastrophe's key is its class's name in snake case, and takes that class's first argument.
CATASTROPHES: dict[str, Any] = {
    re.sub(r"(?<!^)(?=[A-Z])", "_", name).lower(): kind
    for name, kind in vars(catastrophes).items()
    if isinstance(kind, type) and issubclass(kind, Catastrophe) and not inspect.isabstract(kind)
}
AREA = "anywhere_above"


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


def catastrophe_keys(study: Study) -> tuple[str, Any, dict[str, Any]]:
    """The kind of catastrophe, its first argument and its further ones."""
    further = {kind: list(inspect.signature(build).parameters)[1:] for kind, build in CATASTROPHES.items()}
    further[AREA] = ["level"]
    allowed = [*further, *(key for others in further.values() for key in others)]
    table = keys.checked(
        study, "catastrophe", study["catastrophe"], dict.fromkeys(allowed, lambda value, _: value)
    )
    with study.at("catastrophe"):
        kinds = [key for key in table if key in further]
        if len(kinds) != 1:
            raise InputError(
                f"Give exactly one of {', '.join(further)}. For example: any_above = {{ harbour = 2.9 }}"
            )
        first = table.pop(kinds[0])
        try:
            inspect.signature(CATASTROPHES.get(kinds[0], lambda area, level: None)).bind(first, **table)
        except TypeError:
            raise InputError(
                f"{kinds[0]} goes with {' and '.join(further[kinds[0]]) or 'no other key'}."
            ) from None
    return kinds[0], first, table


def pointwise_catastrophe(study: Study, places: Places) -> Catastrophe | None:
    """The catastrophe, unless it is over an area, which needs the model."""
    kind, first, further = catastrophe_keys(study)
    with study.at("catastrophe", kind):
        if kind == AREA:
            return None
        if isinstance(first, dict) and kind != "inside_polygon":
            if any(isinstance(value, dict) for value in first.values()):
                raise InputError('Put a name that holds a dot in quotes, as in { "St. Helier" = 2.9 }.')
            values = {places.site(name): value for name, value in first.items()}
            if len(values) < len(first):
                raise InputError("A site is named twice, in different spellings. Name each once.")
            return CATASTROPHES[kind](values, **further)
        if kind == "mean_above" and isinstance(first, list):  # with equal weights
            return CATASTROPHES[kind]({places.site(name): 1.0 for name in first}, **further)
        if not isinstance(first, list) or kind != "inside_polygon":
            example = '["harbour", "dike"]' if kind == "inside_polygon" else "{ harbour = 2.9 }"
            raise InputError(f"Name the sites, as in {kind} = {example}.")
        return CATASTROPHES[kind]([places.site(name) for name in first], **further)


def subject(study: Study, catastrophe: Catastrophe, model: Model) -> str:
    """What is warned of, in words."""
    kind, _, further = catastrophe_keys(study)
    if kind != AREA:
        return catastrophe.describe(preprocessor_of(model).units)
    what = "the anomaly" if "data" in study else "the field"
    return (
        f"{what} is at or above {further['level']:g} {anomaly_units(model)}".rstrip()
        + " somewhere in the area"
    )


def area_catastrophe(study: Study, model: Model) -> Catastrophe:
    """The catastrophe over the study's area."""
    kind, area, further = catastrophe_keys(study)
    with study.at("catastrophe", kind):
        return anywhere_above(model, area, further["level"], step=study["alarm"].get("step"))
