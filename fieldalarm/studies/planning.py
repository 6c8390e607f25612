"""A study's tables [placement] and [networks]."""

from typing import Any

import xarray as xr

from fieldalarm.analysis.masks import NAMED_MASKS
from fieldalarm.core.errors import InputError
from fieldalarm.core.sites import Sensor
from fieldalarm.io.geojson import as_shape, is_path
from fieldalarm.networks.placement import detection_by_count, place_sensors
from fieldalarm.networks.worth import compare_networks
from fieldalarm.report.findings import Placement
from fieldalarm.studies import kinds
from fieldalarm.studies.keys import Study
from fieldalarm.studies.source import Source


def _sensors(study: Study, source: Source, names: list[str], noise: float | None = None) -> list[Sensor]:
    """The sensors that stand at these sites, or new ones like them."""
    standing = {sensor.name: sensor for sensor in getattr(source.model, "sensors", ())}
    options = {"delays": source.delays(study), "noise": noise or study["sensors"].get("noise", 0.0)}
    return [standing.get(new.name, new) for new in source.places.sensors(names, **options)]


def shape_in(study: Study, table: str, key: str) -> Any:
    """Return the shape under a key, which may name a GeoJSON file beside the study. A mask may be a word too."""
    given = study[table].get(key)
    worded = isinstance(given, bool) or str(given).strip().lower() in NAMED_MASKS
    if given is None or (key == "mask" and worded):
        return given
    with study.at(table, key):
        return as_shape(study.beside(kinds.path(given, key)) if is_path(given) else given, key)


def placement(study: Study, source: Source) -> Placement:
    """Choose sensors for the longest lead. Those of the study that are not candidates stay."""
    table = dict(study["placement"])
    table |= {key: shape_in(study, "placement", key) for key in ("area", "exclude", "mask") if key in table}
    size = study.need("alarm", "size", "0.05, since networks are compared at an equal time in alarm")
    with study.at("placement"):
        if "area" in table and "candidates" in table:
            raise InputError("Give candidates or an area, not both.")
        if "area" in table:
            offered = table.pop("area")
            kept = source.sensors
            table["delays"] = source.delays(study)
        else:
            taken = {sensor.name for sensor in source.sensors}
            spare = [name for name in source.places.sites if name not in taken] or list(taken)
            offered = _sensors(study, source, table.pop("candidates", spare), table.pop("noise", None))
            kept = [sensor for sensor in source.sensors if sensor.name not in {each.name for each in offered}]
        options: dict[str, Any] = (
            table | study.clock | {"existing": kept, "size": size, "lead": study.longest_lead}
        )
        best = place_sensors(source.model, source.catastrophe, offered, **options)
        options["count"] = len(best.sensors) - len(kept)
        by_count = detection_by_count(source.model, source.catastrophe, offered, **options)
    return Placement(best, options["count"], by_count)


def comparison(study: Study, source: Source, size: float) -> xr.DataArray:
    """The named networks at each lead, at the study's size and at half and twice that."""
    networks = {}
    for name, members in study["networks"].items():
        with study.at("networks", name):
            networks[name] = _sensors(study, source, kinds.several(kinds.name)(members, "A network"))
    sizes = [each for each in (size / 2, size, 2 * size) if each < 1]
    with study.at("networks"):
        leads = [each.given for each in study["alarm"]["lead"]]
        return compare_networks(
            source.model, source.catastrophe, networks, leads=leads, sizes=sizes, **study.clock
        )
