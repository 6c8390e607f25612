"""The files that a study leaves."""

import contextlib
import json
import math
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

import fieldalarm
from fieldalarm.core.estimate import Estimate
from fieldalarm.core.files import as_text, replacing, write_texts
from fieldalarm.core.times import spelled
from fieldalarm.core.values import arguments_of
from fieldalarm.forecasting.fitted_model import preprocessor_of
from fieldalarm.networks.export import area_above, to_geojson, to_netcdf, warned_features
from fieldalarm.report import figures, words
from fieldalarm.report.findings import Findings, Lead, Maps
from fieldalarm.report.page import page
from fieldalarm.storage.files import as_json
from fieldalarm.verification.verify import figures_of
from fieldalarm.warning.alarm import Alarm

_SUMMARY_VERSION = 1  # its keys only grow


def write_outputs(findings: Findings, folder: Path) -> None:
    """Write the four files, and any maps. No earlier file is replaced until all are written."""
    judged = [lead.alarm for lead in findings.leads]
    texts = {
        "report.html": page(findings),
        "summary.json": json.dumps(_plain(_summary(findings)), indent=2, allow_nan=False) + "\n",
        "alarm.json": as_json(findings.refitted or judged),
        "scores.csv": _scores(findings).to_csv(index=False, float_format="%.9g", lineterminator="\n"),
    }
    if findings.refitted:
        texts[words.VERIFIED_ALARM] = as_json(judged)
    with contextlib.ExitStack() as stack:
        if findings.maps is not None:
            _write_maps(findings, findings.maps, lambda name: stack.enter_context(replacing(folder / name)))
        write_texts({folder / name: text for name, text in texts.items()})


def _write_maps(findings: Findings, maps: Maps, path: Callable[[str], Path]) -> None:
    grids = {"one_more_sensor": maps.one_more, "coverage": maps.coverage}
    layers: dict[Any, xr.DataArray] = {name: grid.drop_vars("error") for name, grid in grids.items()}
    layers |= {f"{name}_error": grid["error"].drop_vars("error") for name, grid in grids.items()}
    if maps.ground is not None:
        layers |= dict(maps.ground.drop_vars("far", errors="ignore").data_vars)
    if maps.estimate is not None:
        layers["estimate"] = maps.estimate.drop_vars("far").rename(time="time_of_estimate")
    to_netcdf(xr.Dataset(layers, attrs=maps.ground.attrs if maps.ground else {}), path("maps.nc"))
    if "lon" in maps.coverage.coords:
        to_geojson({"protected": area_above(maps.coverage, maps.protected)}, path("protected.geojson"))
        if maps.ground is not None:
            write_texts({path("alarm.geojson"): json.dumps(warned_features(maps.ground)) + "\n"})
    if maps.film is not None:
        figures.save_film(findings, maps.film, maps.truth, path("alarm.gif"))


def _scores(findings: Findings) -> pd.DataFrame:
    time = findings.main.history["time"].values
    held_out = np.where(np.arange(len(time)) >= findings.period.start, "true", "false")
    issued = spelled(time) if time.dtype.kind == "M" else time
    tables = [
        pd.DataFrame(
            {
                "time": issued,
                "lead": as_text(lead.spelling),
                "score": lead.history["score"].values,
                "alarm": np.where(lead.history["alarm"], "true", "false"),
                "state": lead.history["state"].values,
                "held_out": held_out,
                **{key: as_text(name) for key, name in _labels(lead.alarm).items()},
                **{name: lead.history[name].values for name in ["outside_forecast"] if name in lead.history},
            }
        )
        for lead in findings.leads
    ]
    return pd.concat(tables).sort_index(kind="stable")


def _labels(alarm: Alarm) -> dict[str, str]:
    return {key: name for key, name in (("tier", alarm.tier), ("site", alarm.site)) if name is not None}


def _summary(findings: Findings) -> dict[str, Any]:
    alarm, time = findings.main.alarm, findings.main.history["time"].values
    summary = {
        "format_version": _SUMMARY_VERSION,
        "written_by": fieldalarm.__version__,
        "study": findings.name,
        "catastrophe": findings.subject,
        "model": words.model_kind(alarm.model),
        "sensors": [sensor.name for sensor in alarm.sensors],
        "verified_on": "held-out record" if findings.fitted else "simulation",
        "verified_from": time[findings.period.start],
        "verified_until": time[findings.period.stop - 1],
        "time_unit": "hour" if findings.in_hours else "the model's",
        "size_of_any_lead": findings.any_size,
        "alarms": [_lead_summary(lead) for lead in findings.leads],
        "figures_are_for": words.VERIFIED_ALARM if findings.refitted else "alarm.json",
        "refitted": [_labels(each) | _figures(each) for each in findings.refitted] or None,
        "return_levels": [each._asdict() for each in findings.return_levels] or None,
        "notices": findings.notices,
        "changes": findings.changes or None,
        "sites": findings.sites,
        "sensor_worth": findings.worth,
        "closing_order": findings.closing,
        "network_figures": None if findings.closing is None else findings.closing.attrs,
        "networks": None if findings.comparison is None else findings.comparison.to_dataframe(),
    }
    if (placement := findings.placement) is not None:
        summary["placement"] = {
            "new_sensors": [
                {key: value for key, value in arguments_of(site).items() if value is not None}
                for site in placement.new
            ],
            "detection": placement.alarm.detection,
            "by_count": placement.by_count[["detection", "error"]],
        }
    return {key: value for key, value in summary.items() if value is not None}


def _figures(alarm: Alarm) -> dict[str, Estimate]:
    names = ("threshold", "size", "detection", "catastrophe_rate", "catastrophe_size", "false_alarms_a_year")
    return {name: getattr(alarm, name) for name in names if getattr(alarm, name) is not None}


def _lead_summary(lead: Lead) -> dict[str, Any]:
    counts = lead.verification
    return {
        "lead": lead.spelling,
        **_labels(lead.alarm),
        "catastrophe": lead.alarm.catastrophe.describe(preprocessor_of(lead.alarm.model).units),
        "timing": lead.alarm.timing,
        "noise_floor": lead.alarm.noise_floor,
        **_figures(lead.alarm),
        "model_expects": _figures(lead.expected),
        "verified": {
            **figures_of(counts),
            **({} if counts.rivals is None else {"rivals": counts.rivals, "verdict": counts.verdict}),
            "median_warning": lead.median_warning,
            "expected_events": lead.diagnostics.expected_events,
            "events_for_each_expected": lead.diagnostics.events_for_each_expected,
            "detection_at_equal_size": lead.at_equal_size,
            "largest_events": lead.largest.set_index("start"),
        },
    }


def _plain(value: Any) -> Any:
    """Strict JSON, with null for what is unknown."""
    if isinstance(value, Estimate):
        return _plain(
            {"value": float(value), "error": value.error, "low": value.interval[0], "high": value.interval[1]}
        )
    if isinstance(value, pd.DataFrame):
        return _plain(value.reset_index().to_dict("records"))
    if isinstance(value, dict):
        return {str(key): _plain(part) for key, part in value.items()}
    if isinstance(value, list):
        return [_plain(part) for part in value]
    if pd.isna(value) or (isinstance(value, float) and math.isinf(value)):
        return None
    if isinstance(value, pd.Timestamp | np.datetime64):
        return str(spelled(pd.Timestamp(value).to_numpy()))
    if isinstance(value, pd.Timedelta):
        return value / pd.Timedelta(hours=1)
    return value.item() if isinstance(value, np.generic) else value
