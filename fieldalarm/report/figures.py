"""The report's figures, each as a picture with a caption."""

import base64
import contextlib
import io
import math
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from scipy import special

from fieldalarm import plots
from fieldalarm.core.errors import InputError
from fieldalarm.forecasting.fitted_model import preprocessor_of
from fieldalarm.plots.curves import against_false_warnings
from fieldalarm.plots.fans import draw_fan
from fieldalarm.report import words
from fieldalarm.report.findings import Findings, Maps
from fieldalarm.verification.spans import episode_curves
from fieldalarm.warning.alarm import task_of

_MOST_CURVES = 6


class Picture(NamedTuple):
    """A PNG image in base 64, and what it shows."""

    data: str
    caption: str


@contextlib.contextmanager
def _new_axes() -> Iterator[Axes]:
    figure = Figure(figsize=(5.4, 3.9), layout="compressed")
    FigureCanvasAgg(figure)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # a name in a script that the font lacks
        yield figure.subplots()


def _picture(caption: str, plot: Callable[..., Any], *arguments: Any, **options: Any) -> Picture:
    with _new_axes() as ax:
        plot(*arguments, ax=ax, **options)
        image = io.BytesIO()
        ax.figure.figure.savefig(
            image, format="png", dpi=150, bbox_inches="tight", metadata={"Software": None}
        )
    return Picture(base64.b64encode(image.getvalue()).decode(), caption)


def save_film(findings: Findings, alarms: xr.Dataset, truth: xr.DataArray | None, path: Path) -> None:
    """Write the animation as a GIF."""
    sensors = task_of(findings.main.alarm).sensor_sites
    with _new_axes() as ax:
        plots.animate(alarms, truth, ax, sensors=sensors).save(path, writer="pillow", dpi=100)


def where(findings: Findings) -> list[Picture]:
    """The network, any new sensors, and the maps."""
    alarm, found = findings.main.alarm, []
    if any(site.placed for site in task_of(alarm).sites):
        found.append(_picture("The sensors, and the targets that they warn of.", plots.network, alarm))
    if (placement := findings.placement) is not None:
        if findings.fitted and any(site.placed for site in task_of(placement.alarm).sites):
            found.append(_picture("The best network, by the model.", plots.network, placement.alarm))
        found.append(_picture("Detection by the number of new sensors.", plots.curve, placement.by_count))
    return found if findings.maps is None else found + _maps(findings, findings.maps)


def _maps(findings: Findings, maps: Maps) -> list[Picture]:
    alarm = findings.main.alarm
    sites = {"sensors": task_of(alarm).sensor_sites, "targets": task_of(alarm).target_sites}
    level = (
        f"an anomaly of {maps.level:g} {words.anomaly_units(alarm.model)}"
        if findings.fitted
        else f"{maps.level:g}"
    )
    noise = f"{maps.noise:g} {words.anomaly_units(alarm.model)}".rstrip()
    caveat = ""
    if findings.fitted:
        caveat = (
            " This is the fitted field's smooth part, which leaves out what is local to a site, so a real gauge's "
            "events are harder to catch. The field knows nothing of coasts or rivers: trust it only along them."
        )
        if preprocessor_of(alarm.model).transforms:
            level += f", which is passed {words.percent(special.ndtr(-maps.level))} of the time or less"
    found = [
        _picture(
            f"The share of events caught if one more sensor, with noise {noise}, stood at each point. Without it, "
            f"the same field gives {words.percent(maps.without)}.",
            plots.grid,
            maps.one_more,
            **sites,
        ),
        _picture(
            f"How well the network warns each point of a rise to {level}. Within the line, if there is one, at "
            f"least {words.percent(maps.protected)} of those are caught.{caveat}",
            plots.grid,
            maps.coverage,
            outline=maps.protected,
            **sites,
        ),
    ]
    if maps.ground is not None:
        now = maps.ground.sel(time=maps.moment, method="nearest")
        ratio = (now["score"] / now["threshold"]).assign_attrs(long_name="score over threshold")
        caption = "The alarm on the ground, one lead before the largest event. It is on where the ratio is 1 or more."
        caption += " Blank points are too far from the sensors to be warned."
        found.append(_picture(caption, plots.grid, ratio, outline=1, **sites))
    return found


def region(findings: Findings) -> list[Picture]:
    """The alarm region, where the level moves at the time of the highest score."""
    lead, time, when = findings.main, None, ""
    if (
        task_of(lead.alarm).counted and len(lead.alarm.readings) > 2
    ):  # two readings of many say little of whole paths
        return []
    # One target's forecast plane is the same at all times.
    alarm = lead.alarm
    if findings.fitted and (
        len(alarm.catastrophe.sites) > 1 or len(alarm.readings) < 3 or alarm.timing != "entry"
    ):
        time = lead.history["time"].values[np.nanargmax(lead.history["score"].values)]
        when = f" The level moves with the tide or the season, and this is for {words.moment(time)} UTC."
    caption = f"The alarm is on in the orange region.{when}"
    if len(alarm.readings) > 2 and (len(alarm.catastrophe.sites) > 1 or alarm.timing != "entry"):
        caption += " This is a slice through the two readings that say most."
    if lead.alarm.timing == "entry":
        caption += " It warns of a start, so it is off again where the catastrophe would have begun already."
    with contextlib.suppress(InputError):
        return [_picture(caption, plots.region, lead.alarm, time=time)]
    return []


def trade_offs(findings: Findings) -> list[Picture]:
    """Detection against time in alarm, for each lead that saw events."""
    found = []
    for lead in (
        lead
        for lead in findings.single_leads[:_MOST_CURVES]
        if lead.verification.events and lead.alarm.size > 0
    ):
        curves = {
            words.RULE_NAMES[str(rule)]: lead.trade_off.sel(rule=rule)
            for rule in lead.trade_off["rule"].values
        }
        caption = (
            f"{words.label(findings, lead)} ahead, with 95% bands. The line marks the planned time in alarm."
        )
        found.append(_picture(caption, plots.trade_off, curves, size=float(lead.alarm.size)))
    return found


def warning_curves(findings: Findings) -> list[Picture]:
    """For each span that saw episodes, the share warned of at every threshold, beside the simpler rules."""
    found = []
    for lead in [lead for lead in findings.spans if lead.verification.events][:_MOST_CURVES]:
        counts, curves = lead.verification, episode_curves(lead.hindcast, findings.period)
        named = {words.RULE_NAMES.get(rule, rule): curve for rule, curve in curves.items()}
        caption = f"{words.label(findings, lead)}. The dot is the threshold that was set beforehand."
        found.append(
            _picture(caption, against_false_warnings, named, counts.false_alarms_a_year, counts.detection)
        )
    return found


def networks(findings: Findings) -> list[Picture]:
    """The named networks, over the leads or, with one lead, over the sizes."""
    if (table := findings.comparison) is None:
        return []
    one_lead = table.sizes["lead"] == 1
    table = table.isel(lead=0) if one_lead else table.sel(size=float(findings.main.alarm.size))
    return [_picture(f"Detection by {'share of time in alarm' if one_lead else 'lead'}.", plots.curve, table)]


def events(findings: Findings) -> list[Picture]:
    """The record around the two largest events."""
    lead, found = findings.main, []
    time = lead.history["time"].values
    spacing = lead.verification.duration / len(findings.period)
    reach = int(np.clip(6 * lead.alarm.lead / spacing, 24, 2000))
    for start, which in zip(lead.largest["start"].to_numpy(), ("largest", "second largest"), strict=False):
        row = int(np.searchsorted(time, start))
        if lead.alarm.span:
            found.append(_fan(findings, row, which))
            continue
        stretch = lead.history.isel(time=slice(max(row - reach, 0), row + reach))
        ahead = words.span(lead.alarm.lead, findings.in_hours)
        caption = f"The {which} event. The alarm should be on {ahead} before it."
        found.append(_picture(caption, plots.paths, lead.alarm, stretch))
    return found


def _fan(findings: Findings, start: int, which: str) -> Picture:
    """The forecast at an episode's first warning or, if it had none, at the least notice."""
    lead, observations = findings.main, findings.main.hindcast.observations
    time, events = lead.history["time"].values, lead.verification.catastrophes.set_index("start")
    notice, least = events.loc[time[start], "warning"], (lead.alarm.span or (0,))[0]
    row = start - round((least if math.isnan(notice) else notice) / observations.spacing)
    tiers = [
        each.alarm
        for each in findings.leads
        if (each.spelling, each.alarm.site) == (lead.spelling, lead.alarm.site)
    ]
    when = "its least notice. It was missed" if math.isnan(notice) else "its first warning"
    return _picture(
        f"The {which} episode, as forecast at {when}.", draw_fan, tiers, observations, time[row], None
    )


def worth(findings: Findings) -> list[Picture]:
    """What each sensor is worth."""
    caption = "By the model, at the same time in alarm. Neighbours can stand in for each other."
    return [] if findings.worth is None else [_picture(caption, plots.worth, findings.worth)]


def checks(findings: Findings) -> list[Picture]:
    """The model beside the data that it was verified on."""
    tables = findings.main.diagnostics
    drawings = [
        (plots.reliability, tables.reliability, "Stated probabilities beside what then happened."),
        (
            plots.crossings,
            tables.crossings,
            "Rises through a range of levels, beside what the model expects.",
        ),
        (plots.correlations, tables.correlations, "Correlations between the sensors' anomalies."),
        (
            plots.normality,
            tables.errors,
            "Forecast errors. Ends that bend away from the line are heavy tails.",
        ),
    ]
    return [_picture(caption, plot, tables) for plot, table, caption in drawings if len(table)]
