"""Carrying out a study."""

import contextlib
import dataclasses
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from fieldalarm.core.errors import FieldAlarmWarning, InputError
from fieldalarm.core.files import check_folder
from fieldalarm.core.progress import progress
from fieldalarm.core.times import whole_steps
from fieldalarm.fitting.calibration import calibrated
from fieldalarm.forecasting.observations import Observations
from fieldalarm.io import summarise
from fieldalarm.networks.worth import closing_order, sensor_worth
from fieldalarm.report.findings import Findings, Lead
from fieldalarm.studies import mapping, planning, setting
from fieldalarm.studies.fitted import fitted
from fieldalarm.studies.keys import Study, read_study
from fieldalarm.studies.outputs import write_outputs
from fieldalarm.studies.simulating import simulated
from fieldalarm.studies.source import Source
from fieldalarm.studies.stated import stated
from fieldalarm.verification.bootstrap import Blocks
from fieldalarm.verification.diagnostics import diagnose_hindcast
from fieldalarm.verification.trade_offs import trade_off_hindcast
from fieldalarm.verification.verify import verify_hindcast
from fieldalarm.warning.alarm import Alarm, criterion_of, task_of
from fieldalarm.warning.design import optimal_alarm
from fieldalarm.warning.hindcast import Hindcast
from fieldalarm.warning.running import history

_MOST_SENSORS_WEIGHED = 60


def run_study(file: Path, folder: Path) -> Findings:
    """Run a study and write its outputs. Earlier ones stay whole unless all of the new ones are ready."""
    study = read_study(file)
    _check_alarm(study)
    check_folder(folder)
    with _warnings_as_notices() as notices:
        findings = _carry_out(study)
    findings.notices.extend(dict.fromkeys(notices))
    write_outputs(findings, folder)
    return findings


def _check_alarm(study: Study) -> None:
    """Find what can be found before the files are read."""
    setting.catastrophe_keys(study)
    study.need("alarm", "lead", '"6h"' if "data" in study else "0.5")
    if not study["alarm"].keys() & {"size", "detection", "cost_ratio"}:
        study.need("alarm", "size", "0.005")
    with study.at("alarm"):
        if len(study["alarm"].keys() & {"size", "detection", "cost_ratio"}) > 1:
            raise InputError("Give only one of size, detection and cost_ratio.")
    with study.at("alarm", "lead"):
        if len(set(study.leads)) < len(study.leads):
            raise InputError("A lead is listed twice. List each once.")
        if step := study["alarm"].get("step") or study["data"].get("step"):
            whole_steps(study.leads, step, "The lead")


def _carry_out(study: Study) -> Findings:
    source = fitted(study) if "data" in study else stated(study)
    if "map" in study:
        mapping.check_extent(study, source.as_field())
    placement = None
    if "placement" in study:
        placement = planning.placement(study, source.as_field() if "area" in study["placement"] else source)
        if source.record is None:
            source = dataclasses.replace(source, sensors=list(placement.alarm.sensors))
    options = {key: value for key, value in study["alarm"].items() if key not in ("lead", "tolerance")}
    spellings, hours = zip(*study["alarm"]["lead"], strict=True)
    with study.at("alarm"):
        alarms = [
            optimal_alarm(source.model, source.catastrophe, source.sensors, lead=h, **options) for h in hours
        ]
    data = simulated(study, alarms) if source.record is None else source.record
    observations = Observations(task_of(alarms[0]), data)
    if "end" in study["data"]:
        observations = observations.before(observations.period(None, study["data"]["end"]).stop)
    period = observations.period(source.split, None)
    leads = [
        _follow(study, spelling, alarm, observations.serving(task_of(alarm)), period)
        for spelling, alarm in progress(list(zip(spellings, alarms, strict=True)), "Running the alarms")
    ]

    rows = np.array(period)
    main = max(leads, key=lambda lead: lead.alarm.lead)
    any_on = np.any([lead.history["alarm"].values[rows] for lead in leads], axis=0)
    any_size = Blocks(period, memory=main.alarm.lead / observations.spacing).share(rows, any_on)
    subject = setting.subject(study, source.catastrophe, source.model)
    findings = Findings(
        study.file.name, subject, leads, period, any_size, list(source.notices), placement=placement
    )
    if source.record is not None:
        findings.sites = _site_table(source.record, observations)
    if main.alarm.size > 0:
        _assess_network(study, source, data, findings)
    return findings


def _assess_network(
    study: Study, source: Source, data: xr.DataArray | xr.Dataset, findings: Findings
) -> None:
    """Add what each sensor is worth, and the comparisons and maps that the study asks for."""
    alarm, catastrophes = findings.main.alarm, findings.main.verification.catastrophes
    if 1 < len(alarm.sensors) <= _MOST_SENSORS_WEIGHED:
        findings.worth, findings.closing = sensor_worth(alarm), closing_order(alarm)
    if "networks" in study:
        findings.comparison = planning.comparison(study, source, float(alarm.size))
    if "map" in study:
        seen = data if source.record is None else data.sel(site=[sensor.name for sensor in source.sensors])
        findings.maps = mapping.maps(study, source.as_field(), alarm, seen, catastrophes)


def _follow(study: Study, spelling: str, alarm: Alarm, observations: Observations, period: range) -> Lead:
    expected = alarm
    if "data" in study and alarm.size > 0:
        alarm, hindcast = calibrated(alarm, observations)
    else:
        hindcast = Hindcast.of(criterion_of(alarm), observations)
    with study.at("alarm", "tolerance"):
        verification = verify_hindcast(hindcast, period, study["alarm"].get("tolerance"))
    trade_off, diagnostics = trade_off_hindcast(alarm, hindcast, period), diagnose_hindcast(hindcast, period)
    return Lead(spelling, alarm, expected, history(alarm, hindcast), verification, trade_off, diagnostics)


def _site_table(record: xr.DataArray, observations: Observations) -> pd.DataFrame:
    table = summarise(record)
    table["broken"] = observations.table["broken"].sum("time").to_pandas().reindex(table.index, fill_value=0)
    for name, broken in observations.table["broken"].to_pandas().items():
        weeks = broken.resample("7D").sum()
        table.loc[name, "worst_week"] = f"{weeks.idxmax():%Y-%m-%d}" if weeks.any() else ""
    return table.fillna({"worst_week": ""})


@contextlib.contextmanager
def _warnings_as_notices() -> Iterator[list[str]]:
    notices: list[str] = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", FieldAlarmWarning)
        yield notices
    for warning in caught:
        if warning.category is FieldAlarmWarning:
            notices.append(str(warning.message))
        else:
            warnings.warn_explicit(warning.message, warning.category, warning.filename, warning.lineno)
