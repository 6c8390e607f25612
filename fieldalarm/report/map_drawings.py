"""The figures of a study's table [map], and sentences in the place of maps that would show nothing."""

from functools import partial
from typing import Any

import xarray as xr

from fieldalarm import plots
from fieldalarm.core.estimate import Z95
from fieldalarm.report import words
from fieldalarm.report.figures import Drawing
from fieldalarm.report.findings import Findings, Maps
from fieldalarm.report.formats import capitalised, moment, percent, span
from fieldalarm.warning.alarm import task_of

_LEAST_DIFFERENCE = 0.02  # between shares of events


def is_flat(shares: xr.DataArray) -> bool:
    """Return whether a map of shares varies too little to matter, or by no more than its errors."""
    return not shares.max() - shares.min() > max(_LEAST_DIFFERENCE, 2 * Z95 * float(shares["error"].median()))


def notes(findings: Findings, found: Maps) -> list[str]:
    """Return what the maps leave out, and what the flat ones would have shown."""
    alarm, differences = findings.main.alarm, []
    if alarm.span or alarm.catastrophe.mean_of:
        differences.append(f"a warning of single values {span(found.notice, findings.in_hours)} ahead")
    if findings.fitted:
        differences.append(
            "the fitted field's smooth part, whose events are easier to catch than a real gauge's"
        )
    said = [
        f"The shares of events caught below are for {', and for '.join(differences)}. Use them to compare places."
    ] * bool(differences)
    if is_flat(found.one_more):
        said.append(
            "It makes no difference where one more sensor stands: the share of events caught would be about "
            f"{percent(float(found.one_more.mean()))} anywhere."
        )
    if is_flat(found.coverage):
        said.append(
            f"There is no difference in how well each point is warned of a rise to {found.level}: "
            f"about {percent(float(found.coverage.mean()))} of those are caught everywhere."
        )
    return said


def _warnings(findings: Findings, ground: xr.Dataset, time: Any) -> list[Drawing]:
    """Return the warning's map at a time and, if that has no area under warning, the next that has one."""
    task, subject = task_of(findings.main.alarm), ground["subject"].values.ravel().tolist()[0]
    if findings.fitted and not findings.tidal:
        subject = subject.replace("a value", findings.quantity, 1)
    draw = partial(plots.warning_area, ground, sensors=task.sensor_sites, targets=task.target_sites)
    on = (
        ground["alarm"]
        .any([dim for dim in ground["alarm"].dims if dim != "time"])
        .sel(time=slice(time, None))
    )

    when = "before the largest event" if findings.main.verification.events else "at the highest score"
    when += f" at {findings.main.alarm.site}" * (findings.main.alarm.site is not None)
    issued = f"at {moment(time)} UTC, " * findings.fitted
    caption = f"The warning {issued}{when}: the chance of {subject}, {ground.attrs['when']}."
    dots = "The dots mark the area under " + ("each tier." if "tier" in ground.dims else "warning.")
    if on[0]:
        return [Drawing(f"{caption} {dots}", partial(draw, time=time), is_map=True)]
    drawings = [
        Drawing(f"{caption} That was nowhere enough for a warning.", partial(draw, time=time), is_map=True)
    ]
    if on.any():
        later = on["time"].values[on.values.argmax()]
        caption = f"The same at {moment(later)} UTC" if findings.fitted else "The same a little later"
        drawings.append(
            Drawing(f"{caption}, when it was enough. {dots}", partial(draw, time=later), is_map=True)
        )
    return drawings


def maps(findings: Findings, found: Maps) -> list[Drawing]:
    """Return the maps that show something."""
    alarm, drawings = findings.main.alarm, []
    grid = partial(plots.grid, sensors=task_of(alarm).sensor_sites, targets=task_of(alarm).target_sites)
    if found.ground is not None and "subject" in found.ground.coords:
        drawings += _warnings(findings, found.ground, found.moment)
    elif found.ground is not None:
        now = found.ground.sel(time=found.moment, method="nearest")
        ratio = (now["score"] / now["threshold"]).assign_attrs(long_name="score over threshold")
        caption = "The alarm on the ground, one lead before the largest event. It is on where the ratio is 1 or more."
        caption += " Blank points are too far from the sensors to be warned."
        drawings.append(Drawing(caption, partial(grid, ratio, outline=1), is_map=True))
    if found.estimate is not None:
        caption = (
            f"{capitalised(found.estimate.long_name)} at {moment(found.estimate['time'].values)} UTC, "
            f"{'the peak of that event' if findings.main.verification.events else 'one lead later'}, kriged "
            "between the stations."
        )
        drawings.append(Drawing(caption, partial(grid, found.estimate), is_map=True))
    if not is_flat(found.coverage):
        caption = f"How well the network warns each point of a rise to {found.level}."
        if found.coverage.min() < found.protected < found.coverage.max():
            caption += f" Within the line, at least {percent(found.protected)} of those are caught."
        drawings.append(Drawing(caption, partial(grid, found.coverage, outline=found.protected), is_map=True))
    if not is_flat(found.one_more):
        noise = f"{found.noise:g} {words.anomaly_units(alarm.model)}".rstrip()
        caption = (
            f"The share of events caught if one more sensor, with noise {noise}, stood at each point. Without it, "
            f"the same field gives {percent(found.without)}."
        )
        drawings.append(Drawing(caption, partial(grid, found.one_more), is_map=True))
    return drawings
