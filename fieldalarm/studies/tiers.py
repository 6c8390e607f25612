"""What a study warns of: its [catastrophe], or each of its [[tiers]]."""

import contextlib
import inspect
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from fieldalarm import catastrophes
from fieldalarm.analysis.return_levels import years
from fieldalarm.catastrophes import Catastrophe
from fieldalarm.catastrophes.levels import EVERY_GAUGE
from fieldalarm.core.checks import listed
from fieldalarm.core.errors import InputError
from fieldalarm.core.sites import Site
from fieldalarm.forecasting.fitted_model import preprocessor_of
from fieldalarm.models import Model
from fieldalarm.networks.areas import anywhere_above
from fieldalarm.report.words import anomaly_units
from fieldalarm.studies import keys, kinds
from fieldalarm.studies.keys import Study
from fieldalarm.studies.setting import Places

#: A catastrophe's key is its class's name in snake case, and takes that class's first argument.
CATASTROPHES: dict[str, Any] = {
    re.sub(r"(?<!^)(?=[A-Z])", "_", name).lower(): kind
    for name, kind in vars(catastrophes).items()
    if isinstance(kind, type) and issubclass(kind, Catastrophe) and not inspect.isabstract(kind)
}
AREA = "anywhere_above"

_WITH_RETURN_PERIODS = ("any_above", "any_below", "all_above", "at_least")


@dataclass(frozen=True)
class Tier:
    """The keys of one tier, or of the study's only catastrophe, which has no `name`.

    `first` is the value of the key that names the `kind`, and `further` holds that kind's other keys. `goal` holds
    the tier's own goal, if it has one.
    """

    study: Study
    name: str | None
    kind: str
    first: Any
    further: dict[str, Any]
    goal: dict[str, float]

    def at(self, key: str = "") -> contextlib.AbstractContextManager:
        """Put the tier's place in the file before any of our errors."""
        return self.study.at("catastrophe" if self.name is None else "tiers", key, self.name)

    def pointwise(self, places: Places) -> Catastrophe | None:
        """Return the catastrophe, with zero for any return period, unless it is over an area and needs the model."""
        kind, first = self.kind, self.first
        with self.at(kind):
            if kind == AREA:
                return None
            if isinstance(first, dict) and kind != "inside_polygon":
                periods = self.periods(places)
                values = {
                    site: 0.0 if site in periods else value for site, value in self._by_site(places).items()
                }
                return CATASTROPHES[kind](values, **self.further)
            if kind == "mean_above" and first and isinstance(first, list | str):  # with equal weights
                return CATASTROPHES[kind](
                    {_target(places, name): 1.0 for name in listed(first)}, **self.further
                )
            if not isinstance(first, list) or kind != "inside_polygon":
                example = '["harbour", "dike"]' if kind == "inside_polygon" else "{ harbour = 2.9 }"
                raise InputError(f"Name the sites, as in {kind} = {example}.")
            return CATASTROPHES[kind]([places.site(name) for name in first], **self.further)

    def periods(self, places: Places) -> dict[Site, float]:
        """Return the levels that are return periods, in years."""
        if self.kind not in _WITH_RETURN_PERIODS or "data" not in self.study:
            return {}
        texts = {site: value for site, value in self._by_site(places).items() if isinstance(value, str)}
        return {
            site: years(value, f"The return period at {site.name!r}")
            for site, value in texts.items()
            if re.search(r"(?i)\d\s*-?\s*(y|mo|w|d)", value)
        }

    def over_area(self, model: Model) -> Catastrophe:
        """Return the catastrophe over the tier's area."""
        with self.at(AREA):
            return anywhere_above(
                model, self.first, self.further["level"], step=self.study["alarm"].get("step")
            )

    def subject(self, catastrophe: Catastrophe, model: Model) -> str:
        """Return what is warned of, in words."""
        if self.kind != AREA:
            return catastrophe.describe(preprocessor_of(model).units)
        what = "the anomaly" if "data" in self.study else "the field"
        return (
            f"{what} is at or above {self.further['level']:g} {anomaly_units(model)}".rstrip()
            + " somewhere in the area"
        )

    def _by_site(self, places: Places) -> dict[Site, Any]:
        if any(isinstance(value, dict) for value in self.first.values()):
            raise InputError('Put a name that holds a dot in quotes, as in { "St. Helier" = 2.9 }.')
        values = {_target(places, name): value for name, value in self.first.items()}
        if len(values) < len(self.first):
            raise InputError("A site is named twice, in different spellings. Name each once.")
        return values


def _target(places: Places, name: object) -> Site:
    return EVERY_GAUGE if isinstance(name, str) and name.strip() == EVERY_GAUGE.name else places.site(name)


def tiers_of(study: Study) -> list[Tier]:
    """Return the study's tiers, mildest first, or its one catastrophe."""
    if "tiers" not in study:
        return [_tier(study, None, study["catastrophe"])]
    with study.at("tiers"):
        if "catastrophe" in study:
            raise InputError(
                "Give [[tiers]] or [catastrophe], not both. Each tier takes the catastrophe's keys."
            )
        names = []
        for table in study["tiers"]["list"]:
            if not (given := [value for key, value in table.items() if key.strip().lower() == "name"]):
                raise InputError('A tier has no name. Add, for example: name = "yellow"')
            names.append(kinds.name(given[0], "A tier's name"))
        if len({name.casefold() for name in names}) < len(names):
            raise InputError("Two tiers have the same name. Give each its own.")
    return [_tier(study, name, table) for name, table in zip(names, study["tiers"]["list"], strict=True)]


def _tier(study: Study, name: str | None, content: Mapping[str, Any]) -> Tier:
    further = {kind: list(inspect.signature(build).parameters)[1:] for kind, build in CATASTROPHES.items()}
    further[AREA] = ["level"]
    checks = dict.fromkeys([*further, *(key for others in further.values() for key in others)], kinds.as_is)
    own = {} if name is None else {"name": kinds.as_is, **keys.GOALS}
    heading = "catastrophe" if name is None else "tiers"
    table = keys.checked(study, heading, content, checks | own, name)
    goal = {key: table.pop(key) for key in own if key in table}
    goal.pop("name", None)
    with study.at(heading, "", name):
        if len(named := [key for key in table if key in further]) != 1:
            raise InputError(
                f"Give exactly one of {', '.join(further)}. For example: any_above = {{ harbour = 2.9 }}"
            )
        kind, first = named[0], table.pop(named[0])
        try:
            inspect.signature(CATASTROPHES.get(kind, lambda area, level: None)).bind(first, **table)
        except TypeError:
            others = " and ".join(key for key in further[kind] if key != "mean_of") or "no other key"
            raise InputError(
                f"{kind} goes with {others}{'' if kind == AREA else ', apart from mean_of'}."
            ) from None
    return Tier(study, name, kind, first, table, goal)
