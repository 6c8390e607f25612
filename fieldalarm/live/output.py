"""A step's statuses as the line of JSON that `fieldalarm watch` prints."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from fieldalarm.core.times import spelled
from fieldalarm.live.status import Status
from fieldalarm.warning.states import QUIET, UNDER_WAY, UNKNOWN, WARNING
from fieldalarm.warning.tiers import is_raised

_URGENCY = [UNDER_WAY, WARNING, UNKNOWN, QUIET]
_IN_BRIEF = ("score", "alarm", "state", "target", "warned_until")


def line_of(statuses: Sequence[Status]) -> dict[str, Any]:
    """Return the status that matters most. Where there are several leads, tiers or sites, each follows in brief."""
    tiers = list(dict.fromkeys(status.tier for status in statuses))
    line = _summary(statuses, tiers)
    for key, label in (
        ("leads", _lead),
        ("tiers", lambda status: status.tier),
        ("sites", lambda status: status.site),
    ):
        groups: dict[Any, list[Status]] = {}
        for status in statuses:
            groups.setdefault(label(status), []).append(status)
        if len(groups) > 1 or (key != "leads" and None not in groups):
            summaries = {str(name): _summary(group, tiers) for name, group in groups.items()}
            wanted = _IN_BRIEF + (("tier", "peak", "why") if key == "sites" else ())
            line[key] = {name: {k: each[k] for k in wanted if k in each} for name, each in summaries.items()}
    return line


def _summary(statuses: Sequence[Status], tiers: list[str | None]) -> dict[str, Any]:
    """Return the gravest tier that is raised, at its most urgent lead and site, or else the mildest."""

    def priority(status: Status) -> tuple:
        grade = tiers.index(status.tier)
        urgency = _URGENCY.index(status.state), not status.alarm, grade, status.lead
        return -grade if is_raised(status.state) else 1, *urgency, -np.nan_to_num(status.score)

    first = min(statuses, key=priority)
    line = {key: _plain(value) for key, value in vars(first).items() if key not in ("span", "tier", "site")}
    dues = [status.warned_until for status in statuses if status.warned_until is not None]
    line |= {"lead": _lead(first), "warned_until": _plain(max(dues, default=None))}
    return line if first.tier is None else line | {"tier": first.tier if is_raised(first.state) else None}


def _lead(status: Status) -> str | float:
    unit = "h" if isinstance(status.time, np.datetime64) else ""
    return (
        " to ".join(f"{end:g}{unit}" for end in status.span or [status.lead])
        if unit or status.span
        else status.lead
    )


def _plain(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _plain(part) for key, part in value.items()}
    if isinstance(value, list):
        return [_plain(part) for part in value]
    if isinstance(value, np.datetime64):
        return str(spelled(value))
    return None if isinstance(value, float) and math.isnan(value) else value
