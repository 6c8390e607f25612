"""A study that states its model."""

from typing import Any

from fieldalarm.catastrophes.levels import EVERY_GAUGE, with_every_gauge
from fieldalarm.core.errors import InputError
from fieldalarm.core.sites import distinct
from fieldalarm.models import GaussianField, MaternField, Model, Sum
from fieldalarm.models.base import located
from fieldalarm.studies import setting
from fieldalarm.studies.keys import Study
from fieldalarm.studies.source import Source
from fieldalarm.studies.tiers import tiers_of


def stated(study: Study) -> Source:
    """A study with no [data]: the field, the sites and the sensors are as it says."""
    table = {key: value for key, value in study["model"].items() if key not in ("kind", "fields")}
    with study.at("model"):
        if study["model"].get("kind") == "stations":
            raise InputError('A "stations" model is fitted to readings. Add a table [data] with the files.')
        fields = [_field(table | field) for field in study["model"].get("fields") or [{}]]
    places = setting.listed_places(study)
    setting.check_positions(study, places.sites.values())
    for site in (site for site in places.sites.values() if not site.placed):
        with study.at("sites", site.name):
            raise InputError(
                f"{site.name} has no position. Give it as [x, y], or as {{ lon = 1.75, lat = 52.47 }}."
            )
    tiers = [(tier, tier.pointwise(places)) for tier in tiers_of(study)]
    targets = [site.name for _, each in tiers if each for site in each.sites if site != EVERY_GAUGE]
    options = dict(study["sensors"])
    usual = [] if "placement" in study else [name for name in places.sites if name not in targets] or targets
    with study.at("sensors"):
        sensors = places.sensors(options.pop("use", usual), **options)
    model = fields[0] if len(fields) == 1 else Sum(tuple(fields))
    with study.at("sites"):
        model = located(model, list(places.sites.values())) if places.sites else model
    catastrophes = {}
    for tier, catastrophe in tiers:
        with tier.at(tier.kind):
            catastrophes[tier.name] = with_every_gauge(
                catastrophe or tier.over_area(model), distinct(sensors)
            )
    return Source(model, places, catastrophes, sensors, [])


def _field(options: dict[str, Any]) -> Model:
    kind: Any = MaternField if "smoothness" in options else GaussianField
    scales = [key for key in ("lengths", "duration", "direction", "velocity") if key in options]
    if "moments" in options and not scales:
        return kind(**options)
    if "moments" in options or scales[:2] != ["lengths", "duration"]:
        raise InputError(
            "State the field by moments, or by lengths and duration. To fit one, add a table [data]."
        )
    return kind.from_scales(**options)
