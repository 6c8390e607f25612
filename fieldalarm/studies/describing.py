"""A page about a record, and a study to start from."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple, get_args

import numpy as np
import xarray as xr

from fieldalarm.analysis.lags import peak_lags
from fieldalarm.analysis.return_levels import return_levels
from fieldalarm.core.checks import one_of
from fieldalarm.core.errors import DataError
from fieldalarm.core.files import check_folder, write_texts
from fieldalarm.core.progress import reporting_stages, stage
from fieldalarm.core.times import HOURS_A_YEAR, hours_of
from fieldalarm.fitting.fit import fit
from fieldalarm.forecasting.fitted_model import preprocessor_of
from fieldalarm.io import read
from fieldalarm.io.records import sites_of
from fieldalarm.io.time_zones import find_zone
from fieldalarm.preprocessing.stations import Quantity
from fieldalarm.report.description import Analysis, Description
from fieldalarm.report.record_page import record_page
from fieldalarm.studies.first_study import propose, study_text
from fieldalarm.studies.notices import warnings_as_notices, without_folders
from fieldalarm.studies.site_table import site_table

_LUNAR_PERIODS = np.array([12.4206012, 25.8193417])  # hours, of M2 and O1, which the sun does not share
_TIDAL_SHARE = 0.1  # of a gauge's variance
_LONGEST_LAG, _MOST_LAGS = 24.0, (4, 48)  # hours, and the least and most steps that they may come to


class Described(NamedTuple):
    """The `page` and any `study` that were written, and the `notices` about the record."""

    page: Path
    study: Path | None
    notices: list[str]


def describe(files: Sequence[str], out: Path, quantity: Quantity | None = None, **options: Any) -> Described:
    """Write a page about some files' record, and beside it a study that runs on them.

    `out` is a folder, or the page itself if it ends in ``.html``. The `options` are those of `read`. A study that
    is there already, and differs, is left as it is.
    """
    is_page = out.suffix.lower() in (".html", ".htm")
    page, study = (out, out.with_suffix(".toml")) if is_page else (out / "record.html", out / "study.toml")
    check_folder(page.parent)
    if quantity is not None:
        one_of(quantity, "quantity", get_args(Quantity))
    options = {key: value for key, value in options.items() if value is not None}
    with reporting_stages():
        stage("Reading the files")
        with warnings_as_notices() as notices:
            found = _description(read(files, **options), quantity, options.get("variable"))
        found.notices += notices
        found.zone = find_zone(str(options.get("timezone", "UTC"))) or found.zone
        texts = {}
        if found.analysis is not None:
            keys = {**options, "quantity": found.kind, "step": f"{found.analysis.step:g}h"}
            found.study = study_text(found.analysis.proposal, files, study.parent, keys)
            if study.is_file() and study.read_bytes() != found.study.encode():
                found.notices.append(
                    f"{study.name} is there already, and is left as it is. The page has the new one."
                )
            else:
                texts[study] = found.study
        stage("Writing the page")
        write_texts({page: record_page(found, study.name), **texts})
    return Described(page, study if texts else None, found.notices)


def _description(record: xr.DataArray, kind: Quantity | None, variable: str | None) -> Description:
    guessed, kind, analysis = kind is None, kind or _likely_kind(record), None
    notices = [without_folders(line) for line in record.attrs.get("notices", "").splitlines() if line]
    try:
        stage("Fitting tides or cycles, and checking the readings")
        model = fit(record, quantity=kind)
        notices += model.notices
        table = preprocessor_of(model).prepare(record)
        stage("Finding the extremes, and which gauges lead")
        analysis = _analysis(
            table.assign(value=table["value"].assign_attrs(units=record.attrs["units"])), model.step
        )
    except DataError as error:
        notices.append(f"The record is only listed, and no study is proposed. {error}")
    summary = site_table(record, None if analysis is None else analysis.table)
    name = variable or kind.replace("other", "value")
    sites = list(sites_of(record).values())
    return Description(sites, summary, kind, guessed, name, record.attrs["units"], notices, analysis)


def _analysis(table: xr.Dataset, step: float) -> Analysis:
    lags = peak_lags(table["anomaly"].values, int(np.clip(_LONGEST_LAG / step, *_MOST_LAGS)))
    proposal = propose(table["value"], step, lags)
    years = int(table["value"].count("time").max()) * step / HOURS_A_YEAR
    periods = [period for period in (1 / 12, 1, 10, 100) if period <= 4 * years][-3:] or [1 / 52]
    return Analysis(table, step, lags, return_levels(table["value"], periods), proposal)


def _likely_kind(record: xr.DataArray) -> Quantity:
    """Take a mass in a volume of air for a concentration, and readings that follow the moon for sea levels."""
    if re.search(r"(?i)g\s*/?\s*m|pp[mb]", record.attrs["units"]):
        return "concentration"
    hours, shares = hours_of(record["time"].values), []
    for values in record.values.T:
        if (seen := np.isfinite(values)).sum() > 2 and np.ptp(values[seen]):
            waves = np.exp(2j * np.pi * hours[seen] / _LUNAR_PERIODS[:, None]) @ (
                values[seen] - values[seen].mean()
            )
            resolved = np.median(np.diff(hours[seen])) < _LUNAR_PERIODS[0] / 2
            shares.append(resolved * 2 * np.sum(np.abs(waves / seen.sum()) ** 2) / values[seen].var())
    return "sea level" if shares and np.median(shares) > _TIDAL_SHARE else "other"
