"""What the page's script needs to zoom along the record, move the threshold and step through the events."""

import base64
import gzip
import json
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from fieldalarm.catastrophes import AnyAbove, levels_of
from fieldalarm.catastrophes.means import running_means
from fieldalarm.core.arrays import Floats
from fieldalarm.core.times import HOUR, HOURS_A_YEAR
from fieldalarm.forecasting.fitted_model import preprocessor_of
from fieldalarm.plots import style
from fieldalarm.report import drawings, formats, site_plan, words
from fieldalarm.report.events import Event
from fieldalarm.report.findings import Findings, Lead
from fieldalarm.report.thresholds import Sweep, sweep
from fieldalarm.warning.alarm import task_of

_MOST_STEPS = 500_000  # of all the alarms together, beyond which only the worst of every few is kept
_MARGIN = "how far past the level"
_MOST_FRAMES = 300  # of one event


def explorer_data(findings: Findings, events: Sequence[Event]) -> str:
    """Return the data as JSON, compressed and in base 64. Times in it are rows of the verified period."""
    main, period = findings.main, findings.period
    first = main.history["time"].values[period.start]
    stride = math.ceil(len(period) * len(findings.leads) / _MOST_STEPS)
    sites = site_plan.gauges(findings)
    transforms = preprocessor_of(main.alarm.model).transforms
    mapped = (
        findings.quantity if transforms or not findings.fitted else "surge" if findings.tidal else "anomaly"
    )
    data = {
        "clock": {
            "dated": findings.fitted,
            "start": float((first - np.datetime64("1970")) / HOUR if findings.fitted else first),
            "step": main.spacing,
            "rows": len(period),
            "label": "time" + (" (UTC)" if findings.fitted else " (hours)" * findings.in_hours),
        },
        "inHours": findings.in_hours,
        "stride": stride,
        "units": findings.units,
        "axis": style.with_units(findings.quantity, findings.units),
        "main": next(index for index, lead in enumerate(findings.leads) if lead is main),
        "alarms": [_alarm(findings, lead, stride) for lead in findings.leads],
        "events": [_event(event, [site.name for site in sites], transforms) for event in events],
        "plan": site_plan.plan(sites, main.alarm.model.origin),
        "mapped": {"label": style.with_units(mapped, findings.units), "signed": not transforms},
    }
    text = json.dumps(data, separators=(",", ":"), allow_nan=False)
    return base64.b64encode(gzip.compress(text.encode(), 6, mtime=0)).decode()


def _plain(values: Any, digits: int = 4) -> list:
    """Return numbers as lists, with so many digits of their range, and None for what is not finite."""
    values = np.asarray(values, dtype=float)
    known = np.isfinite(values)
    reach = float(np.ptp(values[known]) or np.abs(values[known]).max()) if known.any() else 0.0
    rounded = np.round(values, digits - 1 - math.floor(math.log10(reach or 1)))
    return np.where(known, rounded, np.array(None)).tolist()


def _alarm(findings: Findings, lead: Lead, stride: int) -> dict[str, Any]:
    rows, criterion = slice(findings.period.start, findings.period.stop), lead.hindcast.criterion
    tried, ranks = sweep(lead, findings.period), lead.hindcast.scores.rank[rows]
    name, values, levels = _timeline(findings, lead)
    deepest = _greatest_of_each(lead.hindcast.observations.margins[rows], stride)
    likeliest = ranks[_greatest_of_each(ranks, stride)]
    counted = lead.verification.catastrophes.get(
        "counted", pd.Series(True, lead.verification.catastrophes.index)
    )
    warned = np.array([outcome.warned for outcome in tried.outcomes], dtype=bool)
    is_chance = criterion.task.optimal and not (criterion.task.event.at_an_instant or criterion.task.log_unit)
    return {
        "label": formats.capitalised(words.label(findings, lead)),
        "colour": drawings.alarm_colour(findings, lead),
        "series": name,
        "axis": style.with_units(_MARGIN if name.startswith(_MARGIN) else findings.quantity, findings.units),
        "values": _plain(values[rows][deepest]),
        "levels": levels,
        "isChance": bool(is_chance),
        "scores": _plain(criterion.score(likeliest), 3),
        # How many of the thresholds each step reaches, and at how many each event is warned of.
        "reached": np.searchsorted(
            tried.thresholds, np.nan_to_num(likeliest, nan=-np.inf, neginf=-np.inf), "right"
        ).tolist(),
        "events": np.column_stack([lead.event_rows[0] - rows.start, warned.sum(axis=0)])[
            counted.to_numpy(bool)
        ].tolist(),
        "around": max(16 * lead.alarm.lead / lead.spacing, 48),  # the rows that a zoom on one event shows
        "own": tried.own,
        "thresholds": _thresholds(lead, tried, ranks),
        "years": float(lead.observed_time(findings.period) / HOURS_A_YEAR),
        "noun": "episodes" if lead.alarm.span else "events",
        "rivals": _rivals(findings, lead),
    }


def _thresholds(lead: Lead, tried: Sweep, ranks: Floats) -> list[dict[str, Any]]:
    scores = np.nan_to_num(lead.hindcast.criterion.score(tried.thresholds))
    return [
        {"score": float(score), "on": float(np.mean(ranks >= threshold)), "false": outcome.false.tolist()}
        for score, threshold, outcome in zip(scores, tried.thresholds, tried.outcomes, strict=True)
    ]


def _rivals(findings: Findings, lead: Lead) -> dict[str, list]:
    """Return the simpler rules' false warnings a year, and the share of episodes that they then warn of."""
    if not (lead.alarm.span and lead.verification.events):
        return {}
    if "outside_forecast" in lead.history and lead.alarm.site != findings.main.alarm.site:
        return {}  # each site's would take two more passes over the record
    curves = findings.curves(lead)
    return {
        words.rule_name(rule): [_plain(axis) for axis in np.unique(curve, axis=1)]
        for rule, curve in curves.items()
        if rule != lead.alarm.rule
    }


def _greatest_of_each(values: Floats, stride: int) -> np.ndarray:
    """Return the row of the greatest value in each run of so many."""
    padded = np.pad(
        np.where(np.isnan(values), -np.inf, values), (0, -len(values) % stride), constant_values=-np.inf
    )
    return padded.reshape(-1, stride).argmax(axis=1) + np.arange(0, len(padded), stride)


def _timeline(findings: Findings, lead: Lead) -> tuple[str, Floats, list[dict[str, Any]]]:
    """Return one series that shows when the catastrophe held, with its name and its levels."""
    observations, catastrophe = lead.hindcast.observations, lead.alarm.catastrophe
    task, names = task_of(lead.alarm), [site.name for site in catastrophe.sites]
    alike = [each for each in findings.ladder(lead) if each.alarm.catastrophe.mean_of == catastrophe.mean_of]
    by_site = [[_level(findings, each, end) for each in alike for end in _ends(each, name)] for name in names]
    values, name, levels = running_means(observations.targets, task.event.averaged), names[0], by_site[0]
    if len(names) == 1:
        series = values[:, 0]
    elif isinstance(catastrophe, AnyAbove) and all(each == levels for each in by_site):
        series, name = np.fmax.reduce(values, axis=1), f"the highest of {len(names)} sites"
    else:
        series, name, levels = observations.margins, _MARGIN, [_level(findings, lead, 0.0)]
    if lead.daily:  # a day's mean stands for the whole of that day
        ends = np.flatnonzero(observations.issues) + round(lead.alarm.lead / lead.spacing)
        days = np.append(series, np.nan)[np.append(ends, len(series)).clip(max=len(series))]
        return f"{name}, the day's mean", days[np.searchsorted(ends, np.arange(len(series)))], levels
    mean = catastrophe.mean_of and f", mean over {formats.span(catastrophe.mean_of, findings.in_hours)}"
    return name + (mean or ""), series, levels


def _ends(lead: Lead, name: str) -> list[float]:
    return [
        float(end)
        for site, ends in levels_of(lead.alarm.catastrophe).items()
        if site.name == name
        for end in ends
    ]


def _level(findings: Findings, lead: Lead, value: float) -> dict[str, Any]:
    colour = drawings.alarm_colour(findings, lead) if lead.alarm.tier else style.CATASTROPHE
    return {"name": f"{lead.alarm.tier or ''} level".strip(), "value": value, "colour": colour}


def _event(event: Event, sites: list[str], transforms: bool) -> dict[str, Any]:
    findings, lead, fan = event.findings, event.lead, event.fan()
    stride = math.ceil(len(event.shown) / _MOST_FRAMES)
    rows, first = np.array(event.shown[::stride]), findings.period.start
    table, tiers = lead.hindcast.observations.table, findings.ladder(lead)
    mapped = table["value" if transforms else "anomaly"].isel(time=rows).reindex(site=sites)
    times = table["time"].values[rows]
    lines = [each for each in (fan.means, fan.tide) if each is not None]
    return {
        "story": drawings.story(event),
        "site": event.site,
        "alarm": next(index for index, each in enumerate(findings.leads) if each is lead),
        "rows": (rows - first).tolist(),
        "issued": event.issued - first,
        "peak": event.peak - first,
        "readings": _plain(fan.readings.values[::stride]),
        "lines": {str(each.name): _plain(each.reindex(times).values) for each in lines},
        "fan": {
            "rows": _plain(
                event.issued - first + (fan.times - fan.issued) / np.diff(table["time"].values[:2]), 6
            ),
            "quantiles": _plain(fan.quantiles),
            "opening": _plain([fan.opening])[0],
        },
        "levels": [_level(findings, each, end) for each in tiers for end in _ends(each, event.site)],
        "tiers": [
            {
                "name": each.alarm.tier or "alarm",
                "colour": drawings.alarm_colour(findings, each),
                "on": each.history["alarm"].values[rows].tolist(),
                "states": each.history["state"].values[rows].tolist(),
            }
            for each in tiers
        ],
        "map": _plain(mapped.values, 3),
    }
