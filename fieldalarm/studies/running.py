"""Carrying out a study."""

import dataclasses
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import xarray as xr

from fieldalarm.core.files import check_folder
from fieldalarm.core.progress import progress, reporting_stages, stage
from fieldalarm.design.calibration import calibrated
from fieldalarm.forecasting.observations import Observations
from fieldalarm.report.findings import Findings, Lead
from fieldalarm.studies import mapping, planning
from fieldalarm.studies.alarms import check_alarm, designed
from fieldalarm.studies.changes import network_changes
from fieldalarm.studies.fitted import fitted
from fieldalarm.studies.keys import Study, read_study
from fieldalarm.studies.notices import warnings_as_notices
from fieldalarm.studies.outputs import write_outputs
from fieldalarm.studies.simulating import simulated
from fieldalarm.studies.site_table import site_table
from fieldalarm.studies.source import Source
from fieldalarm.studies.stated import stated
from fieldalarm.studies.tiers import tiers_of
from fieldalarm.verification.bootstrap import Blocks
from fieldalarm.verification.diagnostics import diagnose_hindcast
from fieldalarm.verification.trade_offs import trade_off_hindcast
from fieldalarm.verification.verify import verify_hindcast
from fieldalarm.warning.alarm import Alarm, task_of
from fieldalarm.warning.running import hindcasts_of, histories


def run_study(file: Path, folder: Path) -> Findings:
    """Run a study and write its outputs. Earlier ones stay whole unless all of the new ones are ready."""
    study = read_study(file)
    check_alarm(study)
    check_folder(folder)
    with reporting_stages():
        with warnings_as_notices() as notices:
            findings = _carry_out(study)
        findings.notices += notices
        stage("Writing the report")
        write_outputs(findings, folder)
    return findings


def _carry_out(study: Study) -> Findings:
    stage("Reading the files and fitting the model" if "data" in study else "Building the model")
    source = fitted(study) if "data" in study else stated(study)
    if "map" in study:
        mapping.check_extent(study, source.as_field())
    placement = None
    if "placement" in study:
        stage("Placing sensors")
        placement = planning.placement(study, source.as_field() if "area" in study["placement"] else source)
        if source.record is None:
            source = dataclasses.replace(source, sensors=list(placement.alarm.sensors))
    stage("Designing the alarms")
    alarms = designed(study, source)
    stage("Simulating" if source.record is None else "Checking the readings")
    data = simulated(study, alarms) if source.record is None else source.record
    observations = Observations(task_of(alarms[0]), data, archive=source.archive)
    if "end" in study["data"]:
        observations = observations.before(observations.period(None, study["data"]["end"]).stop)
    period = observations.period(source.split, None)
    leads = _followed(study, alarms, observations, period)

    rows = np.array(period)
    main = max(leads, key=lambda lead: lead.alarm.lead)
    any_on = np.any([lead.history["alarm"].values[rows] for lead in leads], axis=0)
    any_size = Blocks(period, memory=main.alarm.lead / observations.spacing).share(rows, any_on)
    subjects = {tier.name: tier.subject(source.tiers[tier.name], source.model) for tier in tiers_of(study)}
    findings = Findings(
        study.file.name, subjects, leads, period, any_size, list(source.notices), placement=placement
    )
    findings.return_levels = list(source.return_levels)
    if source.record is not None:
        findings.quantity = study["data"].get("variable") or study["data"]["quantity"].replace(
            "other", "value"
        )
        findings.sites = site_table(source.record, observations.table)
        findings.sites.loc[list(findings.covariates), "units"] = ""  # the record's unit is the gauges' alone
        targets = {site.name for alarm in alarms for site in alarm.catastrophe.sites}
        findings.changes = network_changes(
            observations.task.preprocessor, observations.table, period.start, targets
        )
    if main.alarm.size > 0:
        _assess_network(study, source, data, findings)
    if study["data"].get("refit") and source.refit is not None and source.record is not None:
        stage("Fitting again, on the whole record")
        whole = designed(study, source.refit())
        findings.refitted = calibrated(whole, Observations(task_of(whole[0]), data, archive=source.archive))
    return findings


def _assess_network(
    study: Study, source: Source, data: xr.DataArray | xr.Dataset, findings: Findings
) -> None:
    """Add what each sensor is worth, and the comparisons and maps that the study asks for."""
    planning.assess(study, source, findings)
    if "map" in study:
        stage("Drawing the maps")
        findings.maps = mapping.maps(study, source, data, findings)


def _followed(
    study: Study, expected: Sequence[Alarm], observations: Observations, period: range
) -> list[Lead]:
    """Calibrate the alarms if there is a record, run them, and verify each."""
    alarms = expected
    if "data" in study and (useful := [alarm for alarm in expected if alarm.size > 0]):
        stage("Setting the thresholds")
        remaining = iter(calibrated(useful, observations))
        alarms = [next(remaining) if alarm.size > 0 else alarm for alarm in expected]
    stage("Verifying the alarms")
    hindcasts = hindcasts_of(alarms, observations)
    spellings = [
        str(each.given) for each in study["alarm"]["lead"] for _ in range(len(alarms) // len(study.leads))
    ]
    leads = []
    for spelling, by_model, alarm, hindcast, history in progress(
        list(zip(spellings, expected, alarms, hindcasts, histories(alarms, hindcasts), strict=True)),
        "Verifying",
    ):
        with study.at("alarm", "tolerance"):
            verification = verify_hindcast(hindcast, period, study["alarm"].get("tolerance"))
        checks = trade_off_hindcast(alarm, hindcast, period), diagnose_hindcast(hindcast, period)
        leads.append(Lead(spelling, alarm, by_model, history, verification, *checks, hindcast))
    return leads
