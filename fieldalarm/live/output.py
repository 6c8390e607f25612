"""A step's statuses as the line of JSON that `fieldalarm watch` prints."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from fieldalarm.core.times import spelled
from fieldalarm.live.status import Status
from fieldalarm.warning.states import QUIET, RAISED, UNDER_WAY, UNKNOWN, WARNING

_URGENCY = [UNDER_WAY, WARNING, UNKNOWN, QUIET]
_IN_FULL = (
    *("time", "lead", "score", "alarm", "state", "doubt", "target", "sensors", "warned_until"),
    *("onset", "peak", "forecast", "why", "faults", "outside_forecasts"),
)
_IN_BRIEF = ("score", "alarm", "state", "doubt", "target", "warned_until")


def line_of(statuses: Sequence[Status]) -> dict[str, Any]:
    """Return the status that matters most. Where there are several leads, tiers or sites, each follows in brief."""
    tiers = list(dict.fromkeys(status.tier for status in statuses))

    leads = _grouped(statuses, _lead)
    brief = (*_IN_BRIEF, "lead") if len(leads) > 1 else _IN_BRIEF

    def in_brief(group: Sequence[Status], more: tuple[str, ...] = ()) -> dict[str, Any]:
        summary = _summary(group, tiers)
        return {key: summary[key] for key in brief + more if key in summary}

    def by_tier(group: Sequence[Status]) -> dict[str, Any]:
        parts = {tier: in_brief(each) for tier, each in _grouped(group, lambda status: status.tier).items()}
        return {"tiers": parts} if parts else {}

    line = _summary(statuses, tiers)
    if len(leads) > 1:
        line["leads"] = {lead: in_brief(group) for lead, group in leads.items()}
    line |= by_tier(statuses)
    if sites := _grouped(statuses, lambda status: status.site):
        line["sites"] = {
            site: in_brief(group, ("tier", "onset", "peak", "why")) | by_tier(group)
            for site, group in sites.items()
        }
    return _plain(line)


def _grouped(statuses: Sequence[Status], label: Callable[[Status], Any]) -> dict[str, list[Status]]:
    """Return the statuses by their label, or nothing if none has one."""
    groups: dict[str, list[Status]] = {}
    for status in statuses:
        groups.setdefault(str(label(status)), []).append(status)
    return groups if any(label(status) is not None for status in statuses) else {}


def _summary(statuses: Sequence[Status], tiers: list[str | None]) -> dict[str, Any]:
    """Return the gravest tier that is raised, at its most urgent lead and site, or else the mildest."""

    def priority(status: Status) -> tuple:
        grade = tiers.index(status.tier)
        urgency = _URGENCY.index(status.state), not status.alarm, grade, status.lead
        return -grade if status.state in RAISED else 1, *urgency, -np.nan_to_num(status.score)

    first = min(statuses, key=priority)
    line = {key: getattr(first, key) for key in _IN_FULL}
    if not first.outside_forecasts:
        del line["outside_forecasts"]
    dues = [status.warned_until for status in statuses if status.warned_until is not None]
    line |= {"lead": _lead(first), "warned_until": max(dues, default=None)}
    return line if first.tier is None else line | {"tier": first.tier if first.state in RAISED else None}


def _lead(status: Status) -> str | float:
    return lead_label(status.span or [status.lead], isinstance(status.time, np.datetime64))


def lead_label(ends: Sequence[float], dated: bool) -> str | float:
    """Return a lead, or the two ends of a span, as a line gives it.

    >>> lead_label([6, 12], dated=True), lead_label([0.5], dated=False)
    ('6h to 12h', 0.5)
    """
    if len(ends) == 1 and not dated:
        return ends[0]
    return " to ".join(f"{end:g}{'h' * dated}" for end in ends)


def _plain(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _plain(part) for key, part in value.items()}
    if isinstance(value, list):
        return [_plain(part) for part in value]
    if isinstance(value, np.datetime64):
        return str(spelled(value))
    return None if isinstance(value, float) and math.isnan(value) else value
