"""What the status page says of each site and tier: the warned ones first, each with what its chance is of."""

from collections.abc import Sequence
from typing import NamedTuple

from fieldalarm.live.delivery import Line
from fieldalarm.live.output import lead_label
from fieldalarm.networks.warning_maps import when_of
from fieldalarm.warning.alarm import Alarm
from fieldalarm.warning.states import QUIET, RAISED, UNDER_WAY

_FEW_SITES = 4  # that are named, and whose quiet tiers are all listed


class Row(NamedTuple):
    """One site's and tier's `part` of a line, and the `subject` of its chance."""

    name: str
    tier: str | None
    part: Line
    subject: str


def place_of(line: Line, alarms: Sequence[Alarm]) -> str:
    """Name the sites to which the line's own state and tier apply."""
    targets = list(dict.fromkeys(site.name for alarm in alarms for site in alarm.catastrophe.sites))
    if line.get("state", QUIET) == QUIET:
        return _listed(targets)
    if sites := line.get("sites"):
        shown = line["state"], line.get("tier")
        return _listed([name for name, part in sites.items() if (part["state"], part.get("tier")) == shown])
    if line["state"] in RAISED and line["target"] and len(targets) > 1:
        return f"{line['target']}, the {'worst' if line['state'] == UNDER_WAY else 'likeliest'} of {len(targets)} sites"
    return _listed(targets)


def rows_of(line: Line, alarms: Sequence[Alarm], units: str) -> list[Row]:
    """Return a row for each site and tier. Where there are many sites, a quiet one has only its mildest tier."""
    if not line:
        return []
    tiers = list(line.get("tiers", [None]))
    sites = line.get("sites") or {None: line}

    def gravity(site: str | None) -> tuple[int, bool, bool]:
        state = sites[site]["state"]
        grade = tiers.index(sites[site].get("tier")) if state in RAISED else -1
        return grade, state == UNDER_WAY, state != QUIET

    rows = []
    for site in sorted(sites, key=gravity, reverse=True):
        parts = list(sites[site].get("tiers", {None: sites[site]}).items())
        is_brief = len(sites) > _FEW_SITES and sites[site]["state"] == QUIET
        for tier, part in parts[:1] if is_brief else parts:
            alarm = _alarm_of(alarms, site, tier, part.get("lead"), isinstance(line["time"], str))
            name = ", ".join(filter(None, [site, tier])) or place_of({}, alarms)
            rows.append(Row(name, tier, part, f"{alarm.catastrophe.describe(units)}, {when_of(alarm)}"))
    return rows


def _alarm_of(
    alarms: Sequence[Alarm], site: str | None, tier: str | None, lead: str | float | None, dated: bool
) -> Alarm:
    """Return the alarm that a part of a line is of. It names its `lead` only where there are several."""
    own = [alarm for alarm in alarms if site in (None, alarm.site) and tier in (None, alarm.tier)]
    return next((alarm for alarm in own if lead_label(alarm.span or [alarm.lead], dated) == lead), own[0])


def _listed(sites: Sequence[str]) -> str:
    return ", ".join(sites) if len(sites) <= _FEW_SITES else f"{len(sites)} sites"
