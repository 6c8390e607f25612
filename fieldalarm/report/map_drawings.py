"""The figures of a study's table [map], and sentences in the place of maps that would show nothing."""

from functools import partial

import xarray as xr
from scipy import special

from fieldalarm import plots
from fieldalarm.core.estimate import Z95
from fieldalarm.forecasting.fitted_model import preprocessor_of
from fieldalarm.report import words
from fieldalarm.report.figures import Drawing
from fieldalarm.report.findings import Findings, Maps
from fieldalarm.report.formats import percent
from fieldalarm.warning.alarm import task_of

_LEAST_DIFFERENCE = 0.02  # between shares of events


def is_flat(shares: xr.DataArray) -> bool:
    """Return whether a map of shares varies too little to matter, or by no more than its errors."""
    return not shares.max() - shares.min() > max(_LEAST_DIFFERENCE, 2 * Z95 * float(shares["error"].median()))


def _level(findings: Findings, found: Maps) -> str:
    model = findings.main.alarm.model
    if not findings.fitted:
        return f"{found.level:g}"
    rare = f", which is passed {percent(special.ndtr(-found.level))} of the time or less"
    return (
        f"an anomaly of {found.level:g} {words.anomaly_units(model)}"
        + rare * preprocessor_of(model).transforms
    )


def notes(findings: Findings, found: Maps) -> list[str]:
    """Return what the maps leave out, and what the flat ones would have shown."""
    said = []
    if findings.fitted:
        said.append(
            "The shares on these maps are for the fitted field's smooth part, which leaves out what is local to a "
            "site, so a real gauge's events are harder to catch."
        )
    if is_flat(found.one_more):
        said.append(
            "It makes no difference where one more sensor stands: the share of events caught would be about "
            f"{percent(float(found.one_more.mean()))} anywhere."
        )
    if is_flat(found.coverage):
        said.append(
            f"There is no difference in how well each point is warned of a rise to {_level(findings, found)}: "
            f"about {percent(float(found.coverage.mean()))} of those are caught everywhere."
        )
    return said


def maps(findings: Findings, found: Maps) -> list[Drawing]:
    """Return the maps that show something."""
    alarm, drawings = findings.main.alarm, []
    grid = partial(plots.grid, sensors=task_of(alarm).sensor_sites, targets=task_of(alarm).target_sites)
    if found.ground is not None:
        now = found.ground.sel(time=found.moment, method="nearest")
        ratio = (now["score"] / now["threshold"]).assign_attrs(long_name="score over threshold")
        caption = "The alarm on the ground, one lead before the largest event. It is on where the ratio is 1 or more."
        caption += " Blank points are too far from the sensors to be warned."
        drawings.append(Drawing(caption, partial(grid, ratio, outline=1), is_map=True))
    if not is_flat(found.coverage):
        caption = (
            f"How well the network warns each point of a rise to {_level(findings, found)}. Within the line, if there "
            f"is one, at least {percent(found.protected)} of those are caught."
        )
        drawings.append(Drawing(caption, partial(grid, found.coverage, outline=found.protected), is_map=True))
    if not is_flat(found.one_more):
        noise = f"{found.noise:g} {words.anomaly_units(alarm.model)}".rstrip()
        caption = (
            f"The share of events caught if one more sensor, with noise {noise}, stood at each point. Without it, "
            f"the same field gives {percent(found.without)}."
        )
        drawings.append(Drawing(caption, partial(grid, found.one_more), is_map=True))
    return drawings
