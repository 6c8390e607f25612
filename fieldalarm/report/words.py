"""The answer in plain words, and what should make a reader less sure of it."""

import math
import re
import textwrap
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from fieldalarm.core.arrays import Floats, Integers
from fieldalarm.core.estimate import Estimate
from fieldalarm.core.times import HOURS_A_YEAR
from fieldalarm.forecasting.fitted_model import preprocessor_of
from fieldalarm.models import Model, fields_of
from fieldalarm.report import formats
from fieldalarm.report.findings import Findings, Lead
from fieldalarm.report.formats import capitalised, counted, listing, moment, number, percent, rough, span
from fieldalarm.verification.spans import HALVES, RIVALS
from fieldalarm.verification.verify import FEW_EVENTS, Verification
from fieldalarm.warning.alarm import false_alarms_asked, task_of
from fieldalarm.warning.late_forecasts import FAILED, LATE, MISSING

#: Where a study that refits keeps the alarm that its figures are for.
VERIFIED_ALARM = "verified-alarm.json"

RULE_NAMES = {
    "optimal": "this alarm",
    "forecast": "forecast above a level",
    "band": "forecast near the level",
    "redline": "reading above a level",
    "trigger": "best single gauge above a level",
}

_FEW_UNKNOWN = 0.02
_MOST_CHANGES = 3
_SIZE_SLACK, _EVENT_SLACK = 2.0, 1.5  # the factors by which a count may differ before the report says so


def rule_name(rule: str) -> str:
    """Return what an alarm's rule, or a rival's, is called in a key or a table."""
    return RULE_NAMES.get(rule) or (RIVALS | HALVES).get(rule, rule)


def often(rate: float, in_hours: bool) -> str:
    """Return a rate, a year or in a thousand units of time."""
    return rough(rate * (HOURS_A_YEAR if in_hours else 1000))


def per(in_hours: bool) -> str:
    """Return the unit of `often`."""
    return "a year" if in_hours else "in 1,000 time units"


def a_year(in_hours: bool) -> str:
    """Return the unit of the false alarms a year."""
    return "a year" if in_hours else "in 8,766 time units"


def equal_terms(findings: Findings) -> str:
    """Return what is held equal when networks are compared."""
    return f"at the same {'false warnings a year' if false_alarms_asked(findings.main.alarm) else 'time in alarm'}"


def model_kind(model: Model) -> str:
    """Return the study's name for the kind of model."""
    return "field" if fields_of(model) else "stations"


def anomaly_units(model: Model) -> str:
    """Return what follows a number on the scale on which the model is Gaussian."""
    return "on the model's scale" if preprocessor_of(model).transforms else preprocessor_of(model).units


def subjects(findings: Findings) -> dict[str | None, str]:
    """Return what each tier warns of, cut short where that lists a level for each of many sites."""
    texts = findings.subjects
    if findings.main.alarm.site:
        texts = {tier: re.sub(r"^one of \d+ sites", "a site", text) for tier, text in texts.items()}
    return {tier: textwrap.shorten(text, 160, placeholder=" …") for tier, text in texts.items()}


def warned_of(findings: Findings) -> str:
    """Return what is warned of."""
    each = "Separate warnings at each site," if findings.main.alarm.site else "Warning"
    parts = [f"that {text}{f' ({tier})' if tier else ''}" for tier, text in subjects(findings).items()]
    return f"{each} {'; '.join(parts)}"


def ahead(findings: Findings, lead: Lead) -> str:
    """Return an alarm's lead or span, or the day that it is for."""
    if (daily := task_of(lead.alarm).daily) is not None:
        return "for " + daily.describe().replace(", at", ", issued at")
    least = f"{number(lead.alarm.span[0])} to " if lead.alarm.span else ""
    return f"{least}{span(lead.alarm.lead, findings.in_hours)} ahead"


def label(findings: Findings, lead: Lead, site: bool = True) -> str:
    """Return what tells an alarm, or without its `site` its group, from the study's others."""
    names = [name for name in (lead.alarm.site if site else None, lead.alarm.tier) if name]
    if not names or len({each.spelling for each in findings.leads}) > 1:
        names.append(ahead(findings, lead))
    return ", ".join(names)


def period(findings: Findings) -> str:
    """Return what the alarms were judged on."""
    if not findings.fitted:
        return "on a simulation"
    first, last = findings.main.history["time"].values[[findings.period.start, findings.period.stop - 1]]
    return f"from {formats.day(first)} to {formats.day(last)}, which the fit never saw"


def answers(findings: Findings) -> list[str]:
    """Return the whole answer, a paragraph at a time."""
    said = [f"Judged {period(findings)}."]
    for group in findings.groups:
        name = capitalised(", ".join(filter(None, [group[0].alarm.tier, ahead(findings, group[0])])))
        rest = _particulars(findings, group[0]) if len(group) == 1 else ""
        said.append(f"{name}: {verdict(findings, group)} {rest}".rstrip())
    return [*said, *remarks(findings)]


def remarks(findings: Findings) -> list[str]:
    """Return what any return periods came to, how any outside forecast arrived, and which alarm the figures are for."""
    unit = findings.units and f" {findings.units}"
    levels = [
        f"{f'for {tier}, ' if tier else ''}the {years:.3g}-year level at {site} came to "
        f"{number(level, 6)}{unit} ({formats.interval(level, lambda end: number(end, 4), signed=True)})"
        for tier, site, years, level in findings.return_levels
    ]
    found = [f"{capitalised(listing(levels, 2, '; '))}, by the fitting record."] if levels else []
    if "outside_forecast" in (history := findings.main.history):
        states = history["outside_forecast"].values[findings.period.start : findings.period.stop]
        late, missing = (percent(float(np.mean(states == state))) for state in (LATE, MISSING))
        found.append(f"The outside forecast was late for {late} of the time, and missing for {missing}.")
        if (states == FAILED).any():
            found.append(
                f"It failed a test of quality for {percent(float(np.mean(states == FAILED)))} of the time."
            )
    if findings.refitted:
        found.append(
            f"These figures are for the alarm that was fitted before the split, which is in {VERIFIED_ALARM}. The "
            "one in alarm.json was fitted again on the whole record, for operation, so no data is left to judge it."
        )
    return found


def verdict(findings: Findings, group: Sequence[Lead]) -> str:
    """Return in one sentence what an alarm did, or what the separate alarms of several sites did together."""
    lead, counts = group[0], [each.verification for each in group]
    caught, events = sum(each.caught for each in counts), sum(each.events for each in counts)
    it = "It" if len(group) == 1 else f"Over {len(group)} sites, it"
    if lead.alarm.span and events and len(group) > 1:
        false = counted(sum(each.false_alarms for each in counts), "false warning")
        return f"{it} warned of {caught:,} of {events:,} episodes with {false}; {_pooled_rivals(counts, caught)}."
    if lead.alarm.span and not lead.blind and len(group) == 1:
        return str(lead.verification.verdict)
    notice = span(lead.alarm.lead, findings.in_hours)
    verb, did, what = {
        "entry": ("warn of", "warned of", f"events exactly {notice} before they started"),
        "inside": ("be on at", "was on at", f"steps with a catastrophe {notice} later"),
        "window": ("be on at", "was on at", f"steps with a catastrophe within {notice}"),
    }[lead.alarm.timing]
    if events:
        return f"{it} {did} {caught:,} of the {events:,} {what}."
    verb, what = ("warn of", "episodes") if lead.alarm.span else (verb, what)
    seen = "Events could not be counted, as a target has no gauge" if lead.blind else "No event was seen"
    expected = percent(float(np.mean([each.alarm.detection for each in group])))
    return f"{seen}; by the model alone, it would {verb} {expected} of the {what}."


def _pooled_rivals(counts: Sequence[Verification], caught: int) -> str:
    hits = pd.concat([each.rivals for each in counts]).groupby(level=0, sort=False)["hits"].sum()
    hits = hits[list(RIVALS)].rename(RIVALS)
    rivals = listing([f"{name} warns of {count:,}" for name, count in hits.items()])
    place = "ahead of" if caught > hits.max() else "level with" if caught == hits.max() else "behind"
    return f"with no more at any site, {rivals}, so it came {place} {hits.idxmax()}"


def _particulars(findings: Findings, lead: Lead) -> str:
    """Return the figures that follow the verdict on one alarm."""
    counts, in_hours = lead.verification, findings.in_hours
    share = f"That is {formats.with_interval(counts.detection)}" if counts.events else ""
    if lead.alarm.span and not lead.blind:
        notice = f", usually {span(lead.median_warning, in_hours)} ahead" * (
            counts.caught > 0 and not lead.daily
        )
        false = formats.with_interval(counts.false_alarms_a_year, rough)
        return f"{share and f'{share} of the episodes{notice}. '}There were {false} false warnings {a_year(in_hours)}."
    timely = percent(counts.detection_within_tolerance)
    near = f"Give or take {span(counts.tolerance, in_hours)}, it warned of {timely}"
    if lead.alarm.timing == "window":
        near = f"It warned of {timely} of the catastrophes before they started"
    sounded = (
        f"It was on for {percent(counts.size)} of the time ({percent(lead.alarm.size)} was planned), "
        f"and sounded {often(counts.alarm_rate, in_hours)} times {per(in_hours)}."
    )
    if not math.isnan(counts.false_share):
        sounded += f" Of the {counts.verified_alarms:,} that could be judged, {percent(counts.false_share)} were false."
    return f"{share and f'{share}. {near}. '}{sounded}"


_CAVEATS = {
    "blind": "With no gauge at a target, the detection rests on the model alone, and the level is on the anomaly{}.",
    "few": "There are too few events to judge the alarm by{}.",
    "false": "The false warnings a year were not as planned{}.",
    "size": "The time in alarm was not as planned{}.",
    "chances": "Events did not come as often as the stated chances say{}.",
    "hidden": "Some episodes were first seen after a gap in the readings, so they are listed but not counted{}.",
    "unknown": "For part of the time there were too few readings to call it quiet{}.",
}
_DRIFT = " The climate, the sensors or the datum changed after the split, or the period is too short to tell."


def cautions(findings: Findings) -> list[str]:
    """Return each caveat once, with the alarms that it applies to."""
    cases: dict[str, list[str]] = {kind: [] for kind in _CAVEATS}
    for lead in findings.leads:
        for kind, figure in _doubts(findings, lead):
            name = label(findings, lead) * (len(findings.leads) > 1)
            cases[kind].append(f"{figure} ({name})" if figure and name else figure or name)
    found = {}
    for kind, those in cases.items():
        if those:
            many = f", for {len(those)} of the {len(findings.leads)} alarms" * (len(those) > 4)
            found[kind] = _CAVEATS[kind].format(f"{many}: {listing(those, 3, '; ')}" * any(those))
    for kind in [kind for kind in ("false", "size", "chances") if kind in found][-1:]:
        found[kind] += _DRIFT
    changes = findings.changes[:_MOST_CHANGES]
    if more := len(findings.changes) - len(changes):
        changes.append(f"The report's checks list {counted(more, 'more change')} in the network.")
    return [*changes, *(_doubts_of_targets(findings) if findings.fitted else []), *found.values()]


def _doubts(findings: Findings, lead: Lead) -> Iterator[tuple[str, str]]:
    """Yield each kind of caveat that applies to an alarm, with the figure that shows it."""
    counts, ratio = lead.verification, lead.diagnostics.events_for_each_expected
    if lead.blind:
        yield "blind", ""
    elif len(counts.catastrophes) < FEW_EVENTS:
        yield "few", counted(len(counts.catastrophes), "event")
    elif findings.fitted and not 1 / _EVENT_SLACK <= ratio <= _EVENT_SLACK and _differs(ratio, 1):
        yield "chances", f"{rough(ratio)} times as often"
    if lead.alarm.span and (hidden := len(counts.catastrophes) - counts.events):
        yield "hidden", f"{hidden}, with {int(counts.catastrophes['caught'].sum()) - counts.caught} warned of"
    asked, size = false_alarms_asked(lead.alarm), lead.alarm.size
    if findings.fitted and asked is not None and _differs(counts.false_alarms_a_year, asked):
        yield "false", f"{rough(counts.false_alarms_a_year)} instead of {asked:g}"
    if findings.fitted and asked is None and not size / _SIZE_SLACK <= counts.size <= size * _SIZE_SLACK:
        yield "size", f"{percent(counts.size)} instead of {percent(size)}"
    if counts.unknown > _FEW_UNKNOWN:
        yield "unknown", percent(counts.unknown)


def _differs(estimate: Estimate, planned: float) -> bool:
    return estimate.interval[1] < planned or estimate.interval[0] > planned


def _doubts_of_targets(findings: Findings) -> list[str]:
    """Faults at a target's own gauge hide events, or pass for them."""
    group, rows, found = findings.group(findings.main), slice(findings.period.start, findings.period.stop), []
    history = group[0].history.isel(time=rows)
    spikes = np.concatenate([_spikes(lead.hindcast.observations.margins[rows]) for lead in group])
    if spikes.size:
        found.append(
            f"Some events ({len(spikes)}) are a single reading between ordinary ones, the first at "
            f"{moment(history['time'].values[spikes.min()])}. If they are faults, take them out of the files."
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
