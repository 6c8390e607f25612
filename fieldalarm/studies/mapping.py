"""A study's table [map]."""

import dataclasses
import math
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from fieldalarm.analysis.kriging import kriged
from fieldalarm.analysis.simulate import simulate
from fieldalarm.catastrophes import AnyBelow, levels_of
from fieldalarm.core import projection
from fieldalarm.core.errors import FieldAlarmWarning, InputError
from fieldalarm.core.sites import Site, distinct
from fieldalarm.design.optimal import optimal_alarm
from fieldalarm.forecasting.fitted_model import preprocessor_of
from fieldalarm.networks.chances import has_levels
from fieldalarm.networks.extents import USUAL_POINTS, axes_around, even_axes
from fieldalarm.networks.levels import level_on, rare_level, smooth_deviation
from fieldalarm.networks.maps import alarm_map, coverage_map, sensor_map
from fieldalarm.networks.warning_maps import WarningMapper
from fieldalarm.report.findings import Findings, Maps
from fieldalarm.studies.keys import Study
from fieldalarm.studies.planning import shape_in
from fieldalarm.studies.source import Source
from fieldalarm.warning.alarm import Alarm, task_of

_MOMENTS = 18  # the most times of issue that are mapped around the largest event
_FRAMES = 40


def check_extent(study: Study, source: Source) -> None:
    """Refuse, before any long work, a map that cannot be drawn."""
    shape_in(study, "map", "mask")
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
    table, count = study["map"], study["map"].get("points", USUAL_POINTS)
    if spans := {axis: span for axis, span in table.items() if axis in ("x", "y", "lon", "lat")}:
        return even_axes(spans, count)
    return axes_around(source.model, distinct([*source.catastrophe.sites, *source.sensors]), count)


def maps(study: Study, source: Source, data: Any, findings: Findings) -> Maps:
    """Map the largest event and its warning, what the network protects, and where one more sensor would help."""
    table, field, main = study["map"], source.as_field(), findings.main
    where: dict[str, Any] = grid_axes(study, field) | {"mask": shape_in(study, "map", "mask")}
    alarm, level = main.alarm, _level(study, field, main.alarm)
    # Weighing a span or a mean at every point would take minutes, and single values at the least notice do not.
    catastrophe, clock, notice = alarm.catastrophe, study.clock, alarm.lead
    if alarm.span or catastrophe.mean_of:
        catastrophe = dataclasses.replace(catastrophe, mean_of=None)  # type: ignore[type-var]
        clock, notice = {"step": alarm.step}, max((alarm.span or [notice])[0], alarm.step or 0)
    options: dict[str, Any] = {"lead": notice, "size": float(alarm.size), **clock}
    noise = table.get(
        "noise", study["sensors"].get("noise") or float(f"{0.1 * smooth_deviation(field.model):.1g}")
    )
    new: dict[str, Any] = {"noise": noise, "delays": field.delays(study)}
    with study.at("map"):
        one_more = sensor_map(field.model, catastrophe, existing=field.sensors, **new, **where, **options)
        coverage = coverage_map(field.model, field.sensors, level=level, **where, **options)
        without = optimal_alarm(field.model, catastrophe, field.sensors, **options).detection
        words = level_on(field.model, level).words
        found = Maps(one_more, without, noise, coverage, words, table.get("detection", 0.5), notice)
        options |= {"level": level, "least_detection": min(2 * alarm.size, 0.5)}
        if findings.fitted or (alarm.step and (alarm.span or alarm.tier or alarm.catastrophe.mean_of)):
            _map_the_warning(study, field, data, findings, found, where)
        elif len(main.largest):
            start = main.largest["start"].iloc[0]
            period = {"start": start - 2 * alarm.lead, "end": start + alarm.lead}
            found.ground = alarm_map(field.model, field.sensors, data, **period, **where, **options)
            found.moment = start - alarm.lead
        if table.get("animation") and not findings.fitted:
            found.film, found.truth = _film(
                alarm, options | where | {"lon": None, "lat": None} | in_the_plane(where, source)
            )
        elif table.get("animation"):
            found.film = found.ground
    return found


def _level(study: Study, source: Source, alarm: Alarm) -> float:
    """Return the level of the map of coverage: the study's own, the catastrophe's if it can serve, or a rare one."""
    if source.record is None:
        levels = list(levels_of(alarm.catastrophe).values())
        return study["map"].get("level", float(levels[-1][-1]) if levels else rare_level(source.model))
    falling, level = isinstance(alarm.catastrophe, AnyBelow), study["map"].get("level")
    at_sea = preprocessor_of(source.model).has_tide(source.sensors[0].name)
    if level is None and has_levels(alarm) and not (at_sea or falling):
        level = float(list(levels_of(alarm.catastrophe).values())[-1][-1])
        level = level if level_on(source.model, level).in_units else None
    return rare_level(source.model) if level is None or falling else level


def _map_the_warning(
    study: Study, field: Source, data: Any, findings: Findings, found: Maps, where: Mapping[str, Any]
) -> None:
    """Add the warning's own map around the largest event, or else around the highest score, and the estimates."""
    main, level = findings.main, study["map"].get("level")
    alarm, observations = main.alarm, main.hindcast.observations
    if level is not None and not isinstance(alarm.catastrophe, AnyBelow):
        if not (given := level_on(field.model, level)).in_units:
            message = f"The map's level is below the usual reading, so it is taken as {given.words}."
            warnings.warn(message, FieldAlarmWarning, stacklevel=1)
        level = level if given.in_units else None
    if has_levels(alarm):
        level = None if alarm.tier else level  # tiers keep their own
    elif level is None:
        level = rare_level(field.model)
    mapper = WarningMapper([lead.alarm for lead in findings.leads], level, **where)

    steps, least = (round(lead / main.spacing) for lead in (alarm.lead, found.notice))
    if len(main.largest):
        first, last = (
            rows[main.verification.catastrophes.index.get_loc(main.largest.index[0])]
            for rows in main.event_rows
        )
        moment, peak = first - least, first + observations.margins[first : max(last, first + 1)].argmax()
    else:
        moment = (
            findings.period.start + main.history["score"][findings.period.start :].fillna(-1).values.argmax()
        )
        peak = min(moment + steps, len(observations) - 1)
    stride = math.ceil(3 * steps / _MOMENTS)
    rows = moment + stride * np.arange(-(steps // stride), 2 * steps // stride)
    rows = rows[(rows >= np.argmax(observations.issues)) & (rows < len(observations))]
    if rows.size:
        found.ground = mapper.along(observations, rows, data).drop_duplicates("time")
        found.moment = (
            found.ground["time"]
            .sel(time=main.history["time"].values[max(moment, rows[0])], method="ffill")
            .values
        )
    if findings.fitted:
        if (
            averaged := task_of(alarm).event.averaged
        ) > 1:  # the mean ends at the peak, and its worst step is mapped
            sites, first = [site.name for site in alarm.catastrophe.sites], max(peak + 1 - averaged, 0)
            values = observations.table["value"].reindex(site=sites)[first : peak + 1].values
            values = -values if isinstance(alarm.catastrophe, AnyBelow) else values
            peak = first + np.nan_to_num(values, nan=-np.inf).max(axis=1).argmax()
        estimate = kriged(mapper.kriging, observations.table, mapper.grid, np.array([peak])).isel(time=0)
        found.estimate = estimate if findings.tidal else estimate.assign_attrs(long_name=findings.quantity)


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
