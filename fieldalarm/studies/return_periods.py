"""Levels that a study gives as return periods, estimated from the fitting record."""

import dataclasses
from collections.abc import Callable
from typing import Any

import xarray as xr

from fieldalarm.analysis.return_levels import return_level
from fieldalarm.catastrophes import Catastrophe
from fieldalarm.catastrophes.levels import EVERY_GAUGE, AnyBelow
from fieldalarm.catastrophes.means import DAY, running_means, steps_in_mean
from fieldalarm.core.arrays import Floats
from fieldalarm.core.errors import DataError
from fieldalarm.core.estimate import Estimate
from fieldalarm.core.times import later
from fieldalarm.forecasting.daily import DailyIssue
from fieldalarm.forecasting.fitted_model import FittedModel
from fieldalarm.report.findings import ReturnLevel
from fieldalarm.studies.keys import Study
from fieldalarm.studies.setting import Places
from fieldalarm.studies.tiers import Tier
from fieldalarm.warning.paths import rounded


def with_return_levels(
    tier: Tier, catastrophe: Any, places: Places, model: FittedModel, readings: Callable[[], xr.DataArray]
) -> tuple[Catastrophe, list[ReturnLevel]]:
    """Put levels in the place of a tier's return periods. The `readings` are the fitting record's sound ones."""
    periods = {site.name: period for site, period in tier.periods(places).items()}
    if not periods:
        return catastrophe, []
    named = {site.name for site in tier.pointwise(places).sites}  # type: ignore[union-attr]
    found, levels = [], dict(catastrophe.levels)
    for site in catastrophe.sites:
        if (period := periods.get(site.name if site.name in named else EVERY_GAUGE.name)) is None:
            continue
        with tier.at(tier.kind):
            if site.name not in readings().indexes["site"]:
                raise DataError(
                    f"{site.name} has no gauge, so its return period has no record. Give it a level."
                )
            series = _as_judged(readings().sel(site=site.name), model.step, catastrophe.mean_of, tier.study)
            try:
                level = return_level(*series, period, below=isinstance(catastrophe, AnyBelow))
            except DataError as error:
                raise DataError(f"At {site.name}: {error}") from None
        levels[site] = float(rounded(level, max(level.error, 1e-9), digits=2))
        found.append(
            ReturnLevel(tier.name, site.name, period, Estimate(levels[site], level.error, level.interval))
        )
    return dataclasses.replace(catastrophe, levels=levels), found


def _as_judged(readings: xr.DataArray, step: float, mean_of: Any, study: Study) -> tuple[Floats, float]:
    """Return the series that the level applies to, and the hours between its values."""
    means = running_means(readings.values[:, None], steps_in_mean(mean_of, step))[:, 0]
    if mean_of != DAY:
        return means, step
    midnight = DailyIssue.parsed("00:00", study.timezone, "today")
    return means[midnight.issues(later(readings["time"].values, step), step)], 24.0
