"""The answer in plain words."""

import math
from typing import Any

import numpy as np
import pandas as pd

from fieldalarm.core.arrays import Floats, Integers
from fieldalarm.core.estimate import Estimate
from fieldalarm.core.sites import Site
from fieldalarm.core.times import HOURS_A_YEAR
from fieldalarm.forecasting.fitted_model import preprocessor_of
from fieldalarm.models import Model, fields_of
from fieldalarm.report.findings import Findings, Lead
from fieldalarm.verification.verify import FEW_EVENTS
from fieldalarm.warning.alarm import false_alarms_asked, task_of

#: Where a study that refits keeps the alarm that its figures are for.
VERIFIED_ALARM = "verified-alarm.json"

RULE_NAMES = {
    "optimal": "this alarm",
    "forecast": "forecast above a level",
    "band": "forecast near the level",
    "redline": "reading above a level",
    "trigger": "best single gauge above a level",
}

_FEW_BROKEN = 0.02
_SIZE_SLACK, _EVENT_SLACK = 2.0, 1.5  # the factors by which a count may differ before the report says so


def number(value: float, digits: int = 3) -> str:
    """A few significant digits, with no exponent in the usual range."""
    return "–" if math.isnan(value) else f"{float(f'{value:.{digits}g}'):,g}"


def percent(value: float) -> str:
    """A share, to two digits."""
    if 0.995 <= value < 1:  # rounding must not promise all
        return f"{math.floor(1000 * value) / 10}%"
    return "–" if math.isnan(value) else f"{number(100 * value, 2)}%"


def with_interval(estimate: Estimate, spell: Any = percent) -> str:
    """A figure and its 95% interval."""
    low = spell(max(estimate.interval[0], 0))
    high = spell(estimate.interval[1])
    return spell(estimate) if math.isnan(estimate) or low == high else f"{spell(estimate)} ({low} to {high})"


def moment(time: Any) -> str:
    """A date to the minute, or a number."""
    return (
        f"{pd.Timestamp(time):%Y-%m-%d %H:%M}"
        if isinstance(time, np.datetime64 | pd.Timestamp)
        else f"{time:.6g}"
    )


def span(length: float, in_hours: bool) -> str:
    """A length of time."""
    if math.isnan(length):
        return "–"
    return f"{number(length)} {'hour' if in_hours else 'time unit'}{'' if length == 1 else 's'}"


def often(rate: Estimate, in_hours: bool) -> str:
    """A rate, a year or in a thousand units of time."""
    return with_interval(rate, lambda value: number(value * (HOURS_A_YEAR if in_hours else 1000), 2))


def per(in_hours: bool) -> str:
    """The unit of `often`."""
    return "a year" if in_hours else "in 1,000 time units"


def place(site: Site) -> str:
    """A site's name and position."""
    if site.lon is not None and site.lat is not None:
        east = (site.lon + 180) % 360 - 180
        return f"{site.name} ({abs(site.lat):.3f}°{'NS'[site.lat < 0]}, {abs(east):.3f}°{'EW'[east < 0]})"
    return f"{site.name} ({site.x:.3g}, {site.y:.3g})" if site.placed else site.name


def model_kind(model: Model) -> str:
    """The study's name for the kind of model."""
    return "field" if fields_of(model) else "stations"


def anomaly_units(model: Model) -> str:
    """What follows a number on the scale on which the model is Gaussian."""
    return "in normal scores" if preprocessor_of(model).transforms else preprocessor_of(model).units


def warned_of(findings: Findings) -> str:
    """What is warned of."""
    each = "Separate warnings at each site, in place of one" if findings.main.alarm.site else "Warning"
    if None in findings.subjects:
        return f"{each} that {findings.subject}"
    return f"{each} " + "; ".join(f"that {subject} ({tier})" for tier, subject in findings.subjects.items())


def ahead(findings: Findings, lead: Lead) -> str:
    """An alarm's lead or span, or the day that it is for."""
    if (daily := task_of(lead.alarm).daily) is not None:
        return daily.describe()
    least = f"{number(lead.alarm.span[0])} to " if lead.alarm.span else ""
    return least + span(lead.alarm.lead, findings.in_hours)


def label(findings: Findings, lead: Lead) -> str:
    """What tells an alarm from the study's others."""
    return ", ".join(filter(None, [lead.alarm.site, lead.alarm.tier, ahead(findings, lead)]))


def answers(findings: Findings) -> list[str]:
    """The whole answer, a paragraph at a time."""
    named = [
        f"{label(findings, lead)}: " * bool(lead.alarm.span or lead.alarm.tier or lead.alarm.site)
        + answer(findings, lead)
        for lead in findings.leads
    ]
    return [*named, *remarks(findings)]


def remarks(findings: Findings) -> list[str]:
    """What any return periods came to, and which alarm the figures are for."""
    units, found = preprocessor_of(findings.main.alarm.model).units, []
    for tier, site, years, level in findings.return_levels:
        low, high = (number(end, 4) for end in level.interval)
        found.append(
            f"{f'For {tier}, the' if tier else 'The'} {years:.3g}-year level at {site} came to "
            f"{f'{float(level):g} {units}'.strip()} in the fitting record, and with 95% confidence {low} to {high}."
        )
    if findings.refitted:
        found.append(
            f"These figures are for the alarm that was fitted before the split, which is in {VERIFIED_ALARM}. The "
            "one in alarm.json was fitted again on the whole record, for operation, so no data is left to judge it."
        )
    return found


def answer(findings: Findings, lead: Lead) -> str:
    """What one lead's alarm did, or is expected to do."""
    counts, in_hours = lead.verification, findings.in_hours
    time = lead.history["time"].values
    ahead = span(lead.alarm.lead, findings.in_hours)
    subject = {
        "entry": f"exactly {ahead} before they started",
        "inside": f"{ahead} later",
        "window": f"within {ahead}",
    }
    where = "On a simulation"
    if findings.fitted:
        where = f"From {moment(time[findings.period.start])[:10]} to {moment(time[-1])[:10]}, which the fit never saw"
    if lead.alarm.span:
        return _answer_for_a_span(lead, where, in_hours)
    rate = f"{often(counts.alarm_rate, in_hours).partition(' (')[0]} times {per(in_hours)}"
    false = (
        ""
        if math.isnan(counts.false_share)
        else f" Of the {counts.verified_alarms:,} that could be judged, {percent(counts.false_share)} were false."
    )
    sounded = (
        f"It was on for {percent(counts.size)} of the time ({percent(lead.alarm.size)} was planned), "
        f"and sounded {rate}.{false}"
    )
    when = subject[lead.alarm.timing]
    entry = lead.alarm.timing == "entry"
    warned, events = ("warned of", "events") if entry else ("was on at", "steps with a catastrophe")
    if not counts.events:
        seen = "events could not be counted, as a target has no gauge" if lead.blind else "no event was seen"
        expected = (
            f"{'warn of' if entry else 'be on at'} {percent(lead.alarm.detection)} of the {events} {when}"
        )
        return f"{where}, {seen}. By the model alone, the alarm would {expected}. {sounded}"
    low, high = map(percent, counts.detection.interval)
    return (
        f"{where}, the alarm {warned} {counts.caught:,} of the {counts.events:,} {events} {when}. That is "
        f"{percent(counts.detection)}, and with 95% confidence between {low} and {high}. "
        f"{_near_enough(lead, in_hours)} {sounded}"
    )


def _answer_for_a_span(lead: Lead, where: str, in_hours: bool) -> str:
    counts, asked = lead.verification, false_alarms_asked(lead.alarm)
    if lead.blind:
        return (
            f"{where}, episodes could not be counted, as a target has no gauge. By the model alone, the alarm would "
            f"warn of {percent(lead.alarm.detection)} of them. It was on for {percent(counts.size)} of the time."
        )
    verdict, a_year = (
        str(counts.verdict),
        with_interval(counts.false_alarms_a_year, lambda value: number(value, 2)),
    )
    period = "a year" if in_hours else "in 8,766 time units"
    false = f"{a_year} false warnings {period}{'' if asked is None else f', where the goal was {asked:g}'}"
    if not counts.hits:
        return f"{where}, {verdict[0].lower()}{verdict[1:]} That is {false}."
    return (
        f"{where}, {verdict[0].lower()}{verdict[1:]} That is {with_interval(counts.detection)} of the episodes, "
        f"usually {span(lead.median_warning, in_hours)} ahead, and {false}."
    )


def _near_enough(lead: Lead, in_hours: bool) -> str:
    counts = lead.verification
    caught = percent(counts.detection_within_tolerance)
    if lead.alarm.timing == "window":
        return f"It warned of {caught} of the catastrophes before they started."
    return f"Give or take {span(counts.tolerance, in_hours)}, it warned of {caught}."


def cautions(findings: Findings) -> list[str]:
    """What should make a reader less sure of the answer."""
    found = _doubts_of_targets(findings) if findings.fitted else []
    for lead in findings.leads:
        counts, ratio = lead.verification, lead.diagnostics.events_for_each_expected
        plain = not (lead.alarm.span or lead.alarm.tier or lead.alarm.site)
        at = f"At {ahead(findings, lead)}" if plain else f"For {label(findings, lead)},"
        why = "The climate, the sensors or the datum changed after the split, or the period is too short to tell."
        if lead.blind:
            found.append(
                f"{at} the detection rests on the model alone. With no gauge, a level is on the anomaly."
            )
        elif len(counts.catastrophes) < FEW_EVENTS:
            found.append(f"{at} there are too few events ({len(counts.catastrophes)}) to judge the alarm by.")
        elif findings.fitted and not 1 / _EVENT_SLACK <= ratio <= _EVENT_SLACK:
            expected = number(lead.diagnostics.expected_events)
            found.append(
                f"{at} the catastrophe came {number(ratio, 2)} times as often as the stated probabilities say. {why}"
                if lead.alarm.span
                else f"{at} the stated probabilities add up to {expected} events, but {counts.events} came. {why}"
            )
        if hidden := len(counts.catastrophes) - counts.events if lead.alarm.span else 0:
            warned = int(counts.catastrophes["caught"].sum()) - counts.caught
            found.append(
                f"{at} {hidden} more episodes were first seen after a gap in the readings, and {warned} of them were "
                "warned of. Their starts are unknown, so they are listed but not counted."
            )
        asked, (fewest, most) = false_alarms_asked(lead.alarm), counts.false_alarms_a_year.interval
        if findings.fitted and asked is not None and (most < asked or fewest > asked):
            came = number(counts.false_alarms_a_year, 2)
            found.append(f"{at} there were {came} false alarms a year, not {asked:g}. {why}")
        if (
            findings.fitted
            and asked is None
            and not lead.alarm.size / _SIZE_SLACK <= counts.size <= lead.alarm.size * _SIZE_SLACK
        ):
            found.append(
                f"{at} the alarm was on {percent(counts.size)} of the time, not {percent(lead.alarm.size)}. {why}"
            )
        if counts.unknown > 0.02:
            found.append(
                f"{at} there were too few readings to judge for {percent(counts.unknown)} of the time."
            )
    return found


def _doubts_of_targets(findings: Findings) -> list[str]:
    """Faults at a target's own gauge hide events, or pass for them."""
    lead, found = findings.main, []
    history = lead.history.isel(time=slice(findings.period.start, findings.period.stop))
    names = [site.name for site in lead.alarm.catastrophe.sites]
    broken = history["broken"].reindex(site=names, fill_value=False).mean("time")
    for name, share in zip(names, broken.values, strict=True):
        if share > _FEW_BROKEN:
            found.append(
                f"The target {name} was set aside as broken for {percent(share)} of the time, when no event could "
                "be counted. Check its readings for a change of datum or unit."
            )
    spikes = _spikes(lead.hindcast.observations.margins[findings.period.start : findings.period.stop])
    if spikes.size:
        found.append(
            f"Some events ({len(spikes)}) are a single reading between ordinary ones, the first at "
            f"{moment(history['time'].values[spikes[0]])}. If they are faults, take them out of the files."
        )
    return found


def _spikes(margins: Floats) -> Integers:
    """The rows inside a catastrophe whose neighbours are far from it, in a series that seldom moves that fast."""
    series = pd.Series(margins).replace(-np.inf, np.nan)
    if series.diff().isna().all():
        return np.empty(0, dtype=np.intp)
    calm = series < series.median() / 2
    smooth = series.diff().abs().median() < -series.median() / 10
    between = calm.shift(1, fill_value=False) & calm.shift(-1, fill_value=False)
    return np.flatnonzero((series >= 0) & between & smooth)
