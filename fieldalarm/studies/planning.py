"""What a study says about its network: each sensor's worth, and the tables [placement] and [networks]."""

import dataclasses
from typing import Any

import xarray as xr

from fieldalarm.analysis.masks import NAMED_MASKS
from fieldalarm.core.errors import InputError
from fieldalarm.core.progress import stage
from fieldalarm.core.sites import Sensor
from fieldalarm.io.geojson import as_shape, is_path
from fieldalarm.networks.appraisal import Appraisal, goal_for
from fieldalarm.networks.evidence import dead_gauges
from fieldalarm.networks.placement import by_count, place_sensors
from fieldalarm.networks.worth import compare_networks
from fieldalarm.report.findings import Findings, Placement
from fieldalarm.studies import kinds
from fieldalarm.studies.keys import GOALS, Study
from fieldalarm.studies.source import Source
from fieldalarm.studies.tiers import tiers_of
from fieldalarm.verification.verify import FEW_EVENTS

_MOST_SENSORS_WEIGHED = 60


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


def without_the_dead(source: Source) -> Source:
    """Return the source less any gauges that have fallen silent by the end of its record."""
    dead = {} if source.record is None else dead_gauges(source.record)
    alive = [sensor for sensor in source.sensors if sensor.name not in dead]
    return dataclasses.replace(source, sensors=alive or source.sensors)


def placement(study: Study, source: Source) -> Placement:
    """Choose sensors for the mildest tier and the longest lead. Living ones that are not candidates stay."""
    table, alive = dict(study["placement"]), without_the_dead(source).sensors
    table |= {key: shape_in(study, "placement", key) for key in ("area", "exclude", "mask") if key in table}
    goal = tiers_of(study)[0].goal or {key: study["alarm"][key] for key in GOALS if key in study["alarm"]}
    with study.at("placement"):
        if not goal.keys() & {"size", "false_alarms_a_year"}:
            raise InputError(
                "Networks are compared at an equal size or false_alarms_a_year. Make one of those the goal."
            )
        if "area" in table and "candidates" in table:
            raise InputError("Give candidates or an area, not both.")
        if "area" in table:
            offered, kept = table.pop("area"), alive
            table["delays"] = source.delays(study)
        else:
            taken = {sensor.name for sensor in source.sensors}
            spare = [name for name in source.places.sites if name not in taken] or [
                each.name for each in alive
            ]
            offered = _sensors(study, source, table.pop("candidates", spare), table.pop("noise", None))
            kept = [sensor for sensor in alive if sensor.name not in {each.name for each in offered}]
        options: dict[str, Any] = (
            table | study.clock | dict(goal) | {"existing": kept, "lead": study.longest_lead}
        )
        best = place_sensors(source.model, source.catastrophe, offered, **options)
        fewer = []
        for count in range(1, len(best.sensors) - len(kept)):
            options["count"] = count
            fewer.append(place_sensors(source.model, source.catastrophe, offered, **options))
    return Placement(best, len(fewer) + 1, by_count([*fewer, best]))


def assess(study: Study, source: Source, findings: Findings) -> None:
    """Add what each sensor is worth and any comparison of networks, counted on the record if it has events enough."""
    main = findings.main
    observations, held_out = main.hindcast.observations, main.verification.events >= FEW_EVENTS
    rows = findings.period if held_out else range(findings.period.stop)
    # With a warning for each site, the worth to one of them would mislead.
    if 1 < len(main.alarm.sensors) <= _MOST_SENSORS_WEIGHED and main.alarm.site is None:
        stage("Weighing the sensors")
        appraisal = Appraisal(main.alarm, None if source.record is None else (observations, rows))
        findings.worth, findings.closing = appraisal.worth(), appraisal.closing()
    if "networks" in study:
        stage("Comparing networks")
        findings.comparison = _comparison(study, source, findings, source.split if held_out else None)
    expected, counted = main.expected.detection, main.verification.detection
    if source.record is not None and "placement" in study and expected > counted.interval[1]:
        findings.notices.append(
            f"New sites are judged by the model, which overstates: it expects {expected:.0%} to be caught by the "
            f"present network, where the held-out record shows {counted:.0%}."
        )


def _comparison(study: Study, source: Source, findings: Findings, start: Any) -> xr.DataArray:
    """Return the named networks at each lead, at the alarm's goal and at half and twice that."""
    networks = {}
    for name, members in study["networks"].items():
        with study.at("networks", name):
            networks[name] = _sensors(study, source, kinds.several(kinds.name)(members, "A network"))
    kind, value = goal_for(findings.main.alarm)
    goals = [each for each in (value / 2, value, 2 * value) if each < 1 or kind != "size"]
    options: dict[str, Any] = study.clock | {"sizes" if kind == "size" else "false_alarms_a_year": goals}
    fitted = getattr(source.model, "sensors", ())
    if all(sensor in fitted for network in networks.values() for sensor in network):
        options |= {"record": source.record, "start": start}
    with study.at("networks"):
        leads = [each.given for each in study["alarm"]["lead"]]
        return compare_networks(source.model, source.catastrophe, networks, leads=leads, **options)
