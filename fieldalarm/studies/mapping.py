"""A study's table [map]."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from fieldalarm.analysis.simulate import simulate
from fieldalarm.catastrophes import levels_of
from fieldalarm.core import projection
from fieldalarm.core.errors import InputError
from fieldalarm.core.sites import Site, distinct
from fieldalarm.design.optimal import optimal_alarm
from fieldalarm.models import fields_of
from fieldalarm.models.base import resolved, terms_of
from fieldalarm.networks.maps import alarm_map, coverage_map, sensor_map
from fieldalarm.report.findings import Maps
from fieldalarm.studies.keys import Study
from fieldalarm.studies.source import Source
from fieldalarm.warning.alarm import Alarm

_FRAMES = 40


def check_extent(study: Study, source: Source) -> None:
    """Refuse, before any long work, a map that cannot be drawn."""
    given = study["map"].keys() & {"x", "y", "lon", "lat"}
    with study.at("map"):
        if given not in (set(), {"x", "y"}, {"lon", "lat"}):
            raise InputError("Give the map's extent as x and y, or as lon and lat, each as [from, to].")
        if "lon" in given and source.model.origin is None:
            raise InputError("The sites lie in a plane. Give the map's extent as x and y.")
        if "lon" in given:
            for corner in zip(study["map"]["lon"], study["map"]["lat"], strict=True):
                Site("corner of the map", lon=corner[0], lat=corner[1])


def in_the_plane(axes: Mapping[str, Any], source: Source) -> dict[str, np.ndarray]:
    """Axes x and y that cover the map with as many points, since a cube lies in the field's plane."""
    if "x" in axes:
        return {"x": axes["x"], "y": axes["y"]}
    assert source.model.origin is not None
    points = projection.to_plane(
        np.stack(np.meshgrid(axes["lon"], axes["lat"]), axis=-1), source.model.origin
    )
    return {
        axis: np.linspace(points[..., i].min(), points[..., i].max(), len(axes[given]))
        for i, (axis, given) in enumerate([("x", "lon"), ("y", "lat")])
    }


def grid_axes(study: Study, source: Source) -> dict[str, np.ndarray]:
    """The map's axes: as the study gives them, or around its sites."""
    table, origin = study["map"], source.model.origin
    spans: dict[str, tuple[float, float]] = {
        axis: table[axis] for axis in ("x", "y", "lon", "lat") if axis in table
    }
    if not spans:
        sites = [
            resolved(source.model, site) for site in distinct([*source.catastrophe.sites, *source.sensors])
        ]
        points = projection.positions(sites, origin)
        lengths = [getattr(term, "lengths", (0,))[0] for term in terms_of(source.model)]
        room = 0.2 * np.ptp(points, axis=0).max() if source.record is not None else 1.5 * max(lengths)
        spans = {
            axis: (values.min() - room, values.max() + room)
            for axis, values in zip("xy", points.T, strict=True)
        }
    widest = max(high - low for low, high in spans.values())
    counts = {
        axis: max(2, round(table.get("points", 40) * (high - low) / widest))
        for axis, (low, high) in spans.items()
    }
    return {axis: np.linspace(*span, counts[axis]) for axis, span in spans.items()}


def maps(study: Study, source: Source, alarm: Alarm, data: Any, catastrophes: pd.DataFrame) -> Maps:
    """Where one more sensor would help, what the network protects, and the alarm before the largest event."""
    table, model, sensors = study["map"], source.model, source.sensors
    spread = math.sqrt(sum(float(field.covariance_at(0, 0, 0)) for field in fields_of(model)))
    stated = [] if source.record is not None else list(levels_of(alarm.catastrophe).values())
    level = table.get("level", float(stated[-1][-1]) if stated else float(f"{3 * spread:.2g}"))
    noise = table.get("noise", study["sensors"].get("noise") or float(f"{0.1 * spread:.1g}"))
    axes: dict[str, Any] = grid_axes(study, source)
    options: dict[str, Any] = {"lead": study.longest_lead, "size": float(alarm.size), **study.clock}
    new: dict[str, Any] = {"noise": noise, "delays": source.delays(study)}
    with study.at("map"):
        one_more = sensor_map(model, alarm.catastrophe, existing=sensors, **new, **axes, **options)
        coverage = coverage_map(model, sensors, level=level, **axes, **options)
        without = optimal_alarm(model, alarm.catastrophe, sensors, **options).detection
        found = Maps(one_more, without, noise, coverage, level, table.get("detection", 0.5))
        options |= {"level": level, "least_detection": min(2 * alarm.size, 0.5)}
        if len(catastrophes):
            start = catastrophes.nlargest(1, "peak")["start"].to_numpy()[0]
            ahead = alarm.lead if source.record is None else np.timedelta64(round(alarm.lead * 3600), "s")
            period = {"start": start - 2 * ahead, "end": start + ahead}
            found.ground = alarm_map(model, sensors, data, **period, **axes, **options)
            found.moment = start - ahead
        if table.get("animation") and source.record is None:
            found.film, found.truth = _film(alarm, options | in_the_plane(axes, source))
        elif table.get("animation"):
            found.film = found.ground
    return found


def _film(alarm: Alarm, options: dict[str, Any]) -> tuple[xr.Dataset, xr.DataArray]:
    """The alarm around the highest moment of a simulated cube that holds the map and the sensors."""
    points = projection.positions([sensor.site for sensor in alarm.sensors], alarm.model.origin)
    axes = {axis: np.union1d(options[axis], values) for axis, values in zip("xy", points.T, strict=True)}
    step = alarm.step or alarm.lead / 4
    cube = simulate(alarm.model, time=np.arange(25 * _FRAMES) * step, seed=1, x=axes["x"], y=axes["y"])
    at_sensors = cube.sel(x=points[:, 0], y=points[:, 1]).max(["x", "y"]).values
    peak = _FRAMES + int(at_sensors[_FRAMES:-_FRAMES].argmax())
    start, end = (peak - _FRAMES // 2) * step, (peak + _FRAMES // 2) * step
    return alarm_map(alarm.model, alarm.sensors, cube, start=start, end=end, **options), cube
