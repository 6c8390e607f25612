"""The first screen's heading and its few large figures."""

import functools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from fieldalarm.report import formats, words
from fieldalarm.report.findings import Findings, Lead
from fieldalarm.warning.alarm import false_alarms_asked


class KeyFigure(NamedTuple):
    """A large figure, what it counts, and in a `note` how sure it is."""

    value: str
    meaning: str
    note: str = ""


def heading(findings: Findings) -> str:
    """Return what is warned of, where and how far ahead."""
    main, group = findings.main, findings.group(findings.main)
    names = [site.name for lead in group for site in lead.alarm.catastrophe.sites]
    where = formats.listing(names) if len(names) <= 3 else f"{len(names)} sites"
    what = "warnings" if findings.quantity == "value" else f"{findings.quantity} warnings"
    each = "each of " * (len(group) > 1)
    return f"{formats.capitalised(what)} at {each}{where}, {words.ahead(findings, main)}"


def key_figures(findings: Findings, group: Sequence[Lead]) -> list[KeyFigure]:
    """Return what matters most about an alarm, or about the separate alarms of several sites together."""
    lead, in_hours = group[0], findings.in_hours
    figure = functools.partial(pooled, group)
    in_alarm = figure("size", "of the time in alarm")
    were_false = figure("false_share", "of warnings were false", weight="verified_alarms")
    if not any(each.verification.events for each in group):
        expected = formats.percent(float(np.mean([each.alarm.detection for each in group])))
        return [KeyFigure(expected, "would be warned of", "by the model alone"), in_alarm]
    if not lead.alarm.span:
        notice, slack = (
            formats.span(each, in_hours) for each in (lead.alarm.lead, lead.verification.tolerance)
        )
        exact = (
            f"of events warned of exactly {notice} ahead"
            if lead.alarm.timing == "entry"
            else "of steps caught"
        )
        near = "of events warned of" if lead.alarm.timing == "window" else f"give or take {slack}"
        caught = figure("detection", exact, weight="events")
        return [caught, figure("detection_within_tolerance", near, weight="events"), were_false, in_alarm]
    each, asked = " at a site" * (len(group) > 1), false_alarms_asked(lead.alarm)
    false = figure("false_alarms_a_year", f"false warnings {words.a_year(in_hours)}{each}", formats.rough)
    if asked is not None:
        false = false._replace(note="; ".join(filter(None, [false.note, f"the goal was {asked:g}"])))
    usual = figure(
        "warning_time",
        f"{'hours' if in_hours else 'time units'} of notice, usually",
        formats.number,
        "caught",
    )
    warned = figure(
        "detection", f"of {'days past the level' if lead.daily else 'episodes'} warned of", weight="events"
    )
    return [warned, false, were_false if lead.daily or usual.value == "–" else usual, in_alarm]


def pooled(
    group: Sequence[Lead],
    name: str,
    meaning: str,
    spell: Callable[[float], str] = formats.percent,
    weight: str | None = None,
) -> KeyFigure:
    """Return one alarm's figure with its interval, or the mean of several with their range."""
    if len(group) == 1:
        estimate = getattr(group[0].verification, name)
        ends = formats.interval(estimate, spell)
        return KeyFigure(spell(estimate), meaning, ends and f"likely {ends}")
    values, weights = np.array(
        [
            (getattr(each.verification, name), getattr(each.verification, weight) if weight else 1)
            for each in group
        ]
    ).T
    if not (known := np.isfinite(values) & (weights > 0)).any():
        return KeyFigure("–", meaning)
    mean, (low, high) = np.average(values[known], weights=weights[known]), np.sort(values[known])[[0, -1]]
    return KeyFigure(spell(mean), meaning, f"{spell(low)} to {spell(high)} by site")
