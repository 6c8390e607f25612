"""A study whose model is fitted to its files."""

import functools
import glob
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from fieldalarm.catastrophes import Catastrophe
from fieldalarm.catastrophes.event import MOST_COUNTED
from fieldalarm.catastrophes.levels import EVERY_GAUGE, with_every_gauge
from fieldalarm.catastrophes.means import DAY
from fieldalarm.core.checks import suggestion
from fieldalarm.core.errors import DataError, InputError
from fieldalarm.core.sites import Sensor
from fieldalarm.core.times import HOUR, lead_times, spelled
from fieldalarm.fitting.fit import Kind, fit
from fieldalarm.forecasting.archive import archive_for
from fieldalarm.forecasting.daily import NAMED_DAYS
from fieldalarm.forecasting.fitted_model import FittedModel, preprocessor_of
from fieldalarm.forecasting.task import Task
from fieldalarm.io.reader import data_files, read_several
from fieldalarm.io.records import sites_of, with_covariates
from fieldalarm.io.series import usual_step
from fieldalarm.io.text import read_bytes
from fieldalarm.report.findings import ReturnLevel
from fieldalarm.studies import setting
from fieldalarm.studies.keys import READING_OPTIONS, Study
from fieldalarm.studies.notices import without_folders
from fieldalarm.studies.return_periods import with_return_levels
from fieldalarm.studies.setting import Places
from fieldalarm.studies.source import Source
from fieldalarm.studies.tiers import Tier, tiers_of

_FITTED_SHARE = 0.75


def fitted(study: Study) -> Source:
    """A study with [data]: the model is fitted to the readings before the split."""
    study.need("data", "quantity", '"sea level"')
    _refuse_stated_keys(study)
    stated_tiers, forecasts = tiers_of(study), _forecast_files(study)
    record, covariates = _read_record(study)
    notices = [without_folders(line) for line in record.attrs.get("notices", "").splitlines() if line]
    split = _split(study, record)
    if "fit_until" not in study["data"]:
        notices.append(
            f"With no fit_until, the last quarter of the record, from {spelled(split)}, was held out."
        )
    record, places = _placed(study, record)
    tiers = [(tier, tier.pointwise(places)) for tier in stated_tiers]
    _check_spans(study, record, [each for _, each in tiers if each is not None])
    with study.at("data", "unmonitored"):
        unmonitored = [places.site(name).name for name in study["data"].get("unmonitored", [])]
    kind = _kind(study, [each for _, each in tiers], gauges=set(sites_of(record)) - set(unmonitored))

    options: dict[str, Any] = {key: study["data"].get(key) for key in ("quantity", "step", "scale")}
    options["unmonitored"] = unmonitored
    own: dict[str, Any] = options | {
        "kind": kind,
        "covariates": covariates,
        "targets": _targets(study, kind, tiers),
    }
    with study.at("data"):
        model = fit(record, until=split, **own)
        field = None
        if kind == "stations" and ("map" in study or "area" in study["placement"]):
            field = fit(record.drop_sel(site=covariates), kind="field", until=split, **options)
    catastrophes, levels = _catastrophes(tiers, places, model, record.sel(time=record["time"] < split))

    def refit() -> Source:
        with study.at("data", "refit"):
            whole = fit(record, **own)
        return Source(whole, places, catastrophes, _sensors(study, whole, places, covariates), [], record)

    sensors, notices = _sensors(study, model, places, covariates), [*notices, *model.notices]
    with study.at("data", "forecasts" if "forecasts" in study["data"] else "forecast_delay"):
        archive = archive_for(model, forecasts or None, study["data"].get("forecast_delay"))
    return Source(model, places, catastrophes, sensors, notices, record, split, field, levels, refit, archive)


def _targets(study: Study, kind: Kind, tiers: Sequence[tuple[Tier, Catastrophe | None]]) -> list[str]:
    """Return the stations for which a large network may be thinned, or none if the study needs all of it."""
    names = [site.name for _, each in tiers if each is not None for site in each.sites]
    whole = "use" in study["sensors"] or any(table in study for table in ("placement", "networks"))
    return [] if whole or kind == "field" or EVERY_GAUGE.name in names else names


def _paths(study: Study, names: Sequence[str]) -> list[str]:
    """Return a study's files and patterns as paths from here."""
    home = Path(glob.escape(str(study.file.parent)))
    return [str(study.beside(name) if study.beside(name).exists() else home / name) for name in names]


def _check_spans(study: Study, record: xr.DataArray, catastrophes: Sequence[Catastrophe]) -> None:
    """Refuse, before the fit, a lead, a span or a mean that suits no step that the fit could choose."""
    with study.at("alarm", "lead"):
        if min(study.leads) < 1 / 3600:
            raise InputError("A lead is shorter than a second. Give one of a step or more.")
    usual = (usual_step(record["time"].values[np.isfinite(series)]) for series in record.values.T)
    step = study["data"].get("step") or np.ceil(max([3600, *filter(np.isfinite, usual)]) / 3600)
    ends = [
        lead_times(each.given) for each in study["alarm"]["lead"] if str(each.given).lower() not in NAMED_DAYS
    ]
    span = max((last - first for first, last in ends if first), default=0.0)
    for catastrophe in catastrophes:
        mean = 0.0 if catastrophe.mean_of in (None, DAY) else catastrophe.mean_of
        targets = 1 if study["alarm"].get("each_site") else len(catastrophe.sites)
        if (count := targets * (span + mean) / step) > MOST_COUNTED:
            with study.at("alarm", "lead"):
                raise InputError(
                    f"Targets times the steps in the span and in mean_of come to {count:,.0f}, and must not pass "
                    f"{MOST_COUNTED:,}. Use a shorter span or mean, fewer targets or a longer step."
                )


def _forecast_files(study: Study) -> list[Path]:
    """Return the files of outside forecasts. They are looked for first, since the fit can take minutes."""
    data = study["data"]
    with study.at("data", "forecast_delay"):
        if "forecast_delay" in data and "forecasts" not in data:
            raise InputError("This is for outside forecasts. Give forecasts too, or drop it.")
        if data.get("forecast_delay", 0) < 0:
            raise InputError("It must be zero or more.")
    with study.at("data", "forecasts"):
        files = [file for name in _paths(study, data.get("forecasts", [])) for file in data_files(Path(name))]
        for file in files:
            read_bytes(file, 1)
    return files


def _catastrophes(
    tiers: Sequence[tuple[Tier, Catastrophe | None]],
    places: Places,
    model: FittedModel,
    fitting: xr.DataArray,
) -> tuple[dict[Any, Catastrophe], list[ReturnLevel]]:
    """Return each tier's catastrophe with all its gauges and levels, and what any return periods came to."""
    catastrophes, levels = {}, []
    readings = functools.cache(lambda: preprocessor_of(model).prepare(fitting)["value"])
    for tier, given in tiers:
        with tier.at():
            catastrophe = with_every_gauge(given or tier.over_area(model), Task.gauges(model, ()))
            for site in catastrophe.sites:
                if why := [each for each in model.notices if each.startswith(f"{site.name} was set aside")]:
                    raise DataError(f"The target {why[0]} Choose another target or period.")
            catastrophes[tier.name], found = with_return_levels(tier, catastrophe, places, model, readings)
            preprocessor_of(model).check_levels(catastrophes[tier.name])
        levels += found
    return catastrophes, levels


def _split(study: Study, record: xr.DataArray) -> np.datetime64:
    first, last = record["time"].values[[0, -1]].astype("datetime64[s]")
    split = study["data"].get("fit_until", (first + _FITTED_SHARE * (last - first)).astype("datetime64[h]"))
    with study.at("data", "fit_until"):
        if not first < split <= last:
            raise DataError(
                f"It lies outside the record, which runs from {spelled(first)} to {spelled(last)}. "
                "Choose a date about three quarters of the way through."
            )
        if (longest := max(study.leads)) >= (last - split) / HOUR:
            raise DataError(
                f"The record ends at {spelled(last)}, less than one lead ({longest:g} hours) after it. Choose an "
                "earlier date, or a shorter lead."
            )
    return split


def _placed(study: Study, record: xr.DataArray) -> tuple[xr.DataArray, Places]:
    """The record with the positions that only the study gives, and all the sites that either knows."""
    listed = setting.listed_places(study)
    stations = sites_of(record)
    own = {name: site for name, site in stations.items() if site.placed or name not in listed.sites}
    places = Places({**listed.sites, **own}, listed.extras)
    setting.check_positions(study, places.sites.values())
    if added := [places.sites[name] for name in stations if name not in own]:
        for axis in ("lon", "lat") if added[0].lon is not None else ("x", "y"):
            values = np.array([getattr(places.sites[name], axis) for name in stations], dtype=float)
            record = record.assign_coords({axis: ("site", values)})
    return record, places


def _kind(study: Study, catastrophes: Sequence[Catastrophe | None], gauges: set[str]) -> Kind:
    gauges = gauges | {EVERY_GAUGE.name}
    gauged = all(each is not None and {site.name for site in each.sites} <= gauges for each in catastrophes)
    kind = study["model"].get("kind", "stations" if gauged else "field")
    with study.at("model", "kind"):
        if kind == "stations" and not gauged:
            raise InputError(
                'A "stations" model knows only its own gauges. Use kind = "field" for other places.'
            )
    return kind


def _sensors(study: Study, model: FittedModel, places: Places, covariates: list[str]) -> list[Sensor]:
    names = [sensor.name for sensor in model.sensors]
    with study.at("sensors", "use"):
        used = {places.site(name).name for name in study["sensors"].get("use", [])} or set(names)
        if used.isdisjoint(names):
            raise InputError(f"None of these is a fitted gauge. {suggestion('', names)}")
    return [sensor for sensor in model.sensors if sensor.name in {*used, *covariates}]


def _refuse_stated_keys(study: Study) -> None:
    if "step" in study["alarm"]:
        with study.at("alarm", "step"):
            raise InputError("With [data] the alarm runs on the readings' clock. Move this key under [data].")
    for table, allowed in ("model", {"kind"}), ("sensors", {"use"}), ("simulation", set()):
        for key in study[table].keys() - allowed:
            with study.at(table, key):
                raise InputError(
                    "With [data] this comes from the readings. Remove the key, or the table [data]."
                )


def _read_record(study: Study) -> tuple[xr.DataArray, list[str]]:
    """The study's readings, and the names of the series among them that are covariates."""
    data = study["data"]
    files = _paths(study, study.need("data", "files", '["gauges/*.csv"]'))
    options = {key: data[key] for key in (*READING_OPTIONS, "start", "end") if key in data}
    if "sites" in data:
        options["sites"] = study.beside(data["sites"])
    with study.at("data"):
        record, others = read_several(files, data.get("covariates", []), **options)
    for name in (name for name, other in others.items() if other.equals(record)):
        with study.at("data", "covariates"):
            raise DataError(
                f"The files hold no variable {name!r} beside the readings themselves. Give it a column of its "
                "own in a table with a row for each time and site, and name the readings' column with variable."
            )
    return with_covariates(record, others)
