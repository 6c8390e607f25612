"""Warnings as messages of the Common Alerting Protocol (OASIS CAP 1.2), a file each."""

import re
import time
import xml.etree.ElementTree as ET
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import shapely

from fieldalarm.core.errors import DataError, InputError
from fieldalarm.core.files import write_texts
from fieldalarm.core.sites import Site
from fieldalarm.io.units import family
from fieldalarm.live.cap_area import polygons_of
from fieldalarm.live.clock import Clock
from fieldalarm.live.delivery import (
    DOUBT,
    Channel,
    Ledger,
    Line,
    in_words,
    is_superseded,
    seconds_of,
    summary_of,
    tier_reached,
)
from fieldalarm.live.log import Log
from fieldalarm.warning.paths import in_full
from fieldalarm.warning.states import QUIET, RAISED, UNDER_WAY, UNKNOWN, WARNING

NAMESPACE = "urn:oasis:names:tc:emergency:cap:1.2"

_WATER, _AIR = ("Met", "Water level warning"), ("Env", "Air quality warning")
#: The category and the event, by the family of the readings' unit.
_HAZARDS = {"length": _WATER, "discharge": ("Met", "River flow warning"), "density": _AIR, "fraction": _AIR}
_COLOURS = {"yellow": "Moderate", "amber": "Severe", "orange": "Severe", "red": "Extreme"}
_NEWS = {WARNING: "in force", UNDER_WAY: "under way", UNKNOWN: "has run out, state unknown", QUIET: "ended"}
_FOR_EVER = 1e12  # the expiry of a message whose step has no date
_NOT_XML = re.compile("[\0-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


@dataclass(frozen=True)
class Issuer:
    """Who sends the messages, whether they are meant in earnest, and what the event is called."""

    sender: str | None = None
    actual: bool = False
    event: str | None = None

    def __post_init__(self) -> None:
        if self.actual and self.sender is None:
            raise InputError("--cap-actual needs --cap-sender, such as warnings@harbour.example.")
        if self.sender is not None and not (
            self.sender.isprintable() and re.fullmatch(r"[^\s,<&]+", self.sender)
        ):
            raise InputError(
                "CAP allows no space, comma, < or & in --cap-sender. Give an address or a domain."
            )


class CapFolder(Channel):
    """Writes an Alert when a warning begins, an Update when its state changes or it nears its expiry, and a Cancel.

    Where a line has a warning for each site, each has its own chain of messages. A message expires `useful`
    seconds after its warning falls due, and is renewed until the state is quiet. `outline` gives the warned area
    of a line for a tier and a site.
    """

    def __init__(
        self,
        folder: Path,
        issuer: Issuer,
        targets: Sequence[Site],
        units: str,
        useful: float,
        clock: Clock,
        log: Log,
        outline: Callable[[Line, str | None, str | None], shapely.Geometry] | None = None,
    ) -> None:
        self._folder, self._targets, self._useful = folder, targets, useful
        self._clock, self._log, self._outline = clock, log, outline
        self._sender, self._status = issuer.sender or "fieldalarm", "Actual" if issuer.actual else "Test"
        self._category, event = _HAZARDS.get(family(units), ("Other", "Warning"))
        self._event = issuer.event or event
        empty: dict[str, Any] = {"serial": 0, "time": None, "chains": {}, "unwritten": {}}
        self._ledger = Ledger(folder / ".fieldalarm.json", "fieldalarm CAP folder", empty, log)
        self._chains = self._ledger.content["chains"].setdefault(f"{self._sender} {self._status}", {})

    def send(self, line: Line) -> None:
        content = self._ledger.content
        if is_superseded(line, content["time"]):
            return
        serial, areas = content["serial"], line.get("sites") or {"": line}
        for area in {**self._chains, **areas}:
            part = areas.get(area, {"state": QUIET})  # an area that a new alarm lacks is cancelled
            if part["state"] == QUIET:
                self._cancel(area, line)
            elif part["state"] in RAISED or area in self._chains:
                self._announce(area, part, line)
        if content["serial"] > serial:
            content["time"] = line["time"]
            self._ledger.save()  # first, so that a kill neither loses a message nor makes two of it
        self.poll()

    def poll(self) -> None:
        self._ledger.retry()
        if unwritten := self._ledger.content["unwritten"]:
            with self._log.surviving("CAP", DataError):
                for name in list(unwritten):
                    write_texts({self._folder / name: unwritten[name]})
                    del unwritten[name]
                self._ledger.save()

    def _announce(self, area: str, part: Line, line: Line) -> None:
        """Compose an Alert or an Update, unless the last message shows this `part` of a line and has time to run."""
        chain = self._chains.get(area, {"level": None, "sent": []})
        level, now = _level_of(part), self._now(line)
        if chain["level"] == level and chain["sent"][-1][1] - now > self._useful / 2:
            return
        expires = onset = observed = None
        if isinstance(line["time"], str):
            expires = max(seconds_of(part.get("warned_until") or 0), now + self._useful) + self._useful
            observed = (chain.get("observed") or line["time"]) if _is_observed(part) else None
            if part["state"] in RAISED:
                onset = observed or part.get("onset") or chain.get("onset") or line["time"]
        standing = [message for message in chain["sent"] if message[1] > now]
        if part["state"] == UNKNOWN and not standing:  # there is nothing left to update
            return
        info = self._info(area, part, line, onset, expires)
        reference = self._compose("Update" if standing else "Alert", standing, line, info)
        sent = [*standing, [reference, expires or _FOR_EVER]]
        self._chains[area] = {"level": level, "sent": sent, "onset": onset, "observed": observed}

    def _cancel(self, area: str, line: Line) -> None:
        """Compose the Cancel of an area's messages, if it has any. It lasts as long as they would have."""
        if chain := self._chains.pop(area, None):
            expiries = [expiry for _, expiry in chain["sent"] if expiry < _FOR_EVER]
            expires = max([self._now(line) + self._useful, *expiries])
            ended = {"state": QUIET, "tier": chain["level"][1]}
            self._compose("Cancel", chain["sent"], line, self._info(area, ended, line, None, expires))

    def _time_of_sending(self, line: Line) -> float:
        """Return the time. While the computer's clock is in dispute, that is the one that is nearer to the step."""
        if not isinstance(line["time"], str):
            return time.time()
        return min(self._clock.now(), time.time(), key=lambda now: abs(now - seconds_of(line["time"])))

    def _now(self, line: Line) -> float:
        now = self._time_of_sending(line)
        return max(seconds_of(line["time"]), now) if isinstance(line["time"], str) else now

    def _compose(self, kind: str, earlier: list[Any], line: Line, info: list[tuple[str, Any]]) -> str:
        """Add a message to those that are to be written, and return the reference to it."""
        content, sent = self._ledger.content, _spelled(self._time_of_sending(line))
        content["serial"] += 1
        identifier = f"fieldalarm-{line['id']}-{content['serial']}"
        alert = _element(
            "alert",
            [
                ("identifier", identifier),
                ("sender", self._sender),
                ("sent", sent),
                ("status", self._status),
                ("msgType", kind),
                ("scope", "Public"),
                ("references", " ".join(reference for reference, _ in earlier) or None),
                ("info", info),
            ],
        )
        alert.set("xmlns", NAMESPACE)
        ET.indent(alert)
        name = f"{re.sub('[-:]', '', sent[:19])}Z-{content['serial']:06}-{kind.lower()}.xml"
        text = ET.tostring(alert, encoding="unicode")
        content["unwritten"][name] = f'<?xml version="1.0" encoding="UTF-8"?>\n{text}\n'
        return f"{self._sender},{identifier},{sent}"

    def _info(
        self, area: str, part: Line, line: Line, onset: str | None, expires: float | None
    ) -> list[tuple[str, Any]]:
        """Return the elements of <info> in the schema's order."""
        state, tier = part["state"], part.get("tier")
        sites = [site for site in self._targets if area in ("", site.name)]
        place = area or ", ".join(site.name for site in sites)
        headline = f"{self._event}{f' ({tier})' if tier else ''} {_news(part)}: {place}"
        parameters = {"state": state, "tier": tier, "tier reached": tier_reached(part), "step": line["time"]}
        if state in RAISED and (peak := part.get("peak")):
            parameters |= {f"peak {key}": peak[key] for key in ("site", "height", "units", "time")}
        parameters = {name: value for name, value in parameters.items() if value not in (None, "")}
        polygons = [("polygon", each) for each in self._polygons(area, part, line)]
        circles = [("circle", f"{site.lat:.5f},{site.lon:.5f} 0") for site in sites if site.lat is not None]
        urgency, severity, certainty = _grades(part, list(line.get("tiers", ())))
        return [
            ("language", "en"),
            ("category", self._category),
            ("event", self._event),
            ("responseType", "AllClear" if state == QUIET else None),
            ("urgency", urgency),
            ("severity", severity),
            ("certainty", certainty),
            ("onset", onset and _spelled(seconds_of(onset))),
            ("expires", expires and _spelled(expires)),
            ("headline", headline if len(headline) <= 160 else f"{headline[:159]}…"),
            ("description", _description(part)),
            *(("parameter", [("valueName", name), ("value", value)]) for name, value in parameters.items()),
            ("area", [("areaDesc", place), *polygons, *circles]),
        ]

    def _polygons(self, area: str, part: Line, line: Line) -> list[str]:
        polygons = []
        if self._outline is not None and part["state"] in RAISED:
            with self._log.surviving("CAP's area", Exception):  # the message matters more
                polygons = polygons_of(self._outline(line, part.get("tier"), area or None))
        return polygons


def _level_of(part: Line) -> list[Any]:
    """Return what must change for there to be an Update: the state, the tier, and any milder tier that is reached."""
    state, tier, _, *milder = summary_of(part)
    return [state, tier, *milder]


def _is_observed(part: Line) -> bool:
    return part["state"] == UNDER_WAY or tier_reached(part) is not None


def _news(part: Line) -> str:
    if part["state"] == WARNING and (reached := tier_reached(part)):
        return f"in force, and {reached} under way"
    return _NEWS[part["state"]]


def _grades(part: Line, tiers: list[str]) -> tuple[str, str, str]:
    """Return the urgency, the severity and the certainty. "Likely" is a chance above a half, as the standard has it."""
    if part["state"] == QUIET:
        return "Past", "Minor", "Unlikely"
    if part["state"] == UNKNOWN:
        return "Unknown", "Unknown", "Unknown"
    severity = _severity(part.get("tier"), tiers)
    if _is_observed(part):
        return "Immediate", severity, "Observed"
    if part.get("score") is None:
        return "Future", severity, "Unknown"
    return "Future", severity, "Likely" if part["score"] > 0.5 else "Possible"


def _severity(tier: str | None, tiers: list[str]) -> str:
    """Return the severity of a tier by its colour, or else by its place among the tiers."""
    if tier is None or tier not in tiers:
        return "Moderate"
    if all(name.lower() in _COLOURS for name in tiers):
        return _COLOURS[tier.lower()]
    return "Moderate" if tier == tiers[0] else "Extreme" if len(tiers) > 2 and tier == tiers[-1] else "Severe"


def _description(part: Line) -> str:
    if part["state"] == QUIET:
        return "The warning no longer stands."
    if part["state"] == UNKNOWN:
        return f"The warning has run out, but this is no all-clear. {DOUBT}"
    sentences = []
    if _is_observed(part):
        sentences.append(f"The readings have reached the {tier_reached(part) or 'warning'} level.")
    if part["state"] == WARNING and _is_observed(part):
        sentences.append(f"The {part['tier']} level is forecast, and has not been observed.")
    if until := part.get("warned_until"):
        sentences.append(f"The warning stands until {in_words(until)}.")
    if part.get("doubt"):
        sentences.append(DOUBT)
    if peak := part.get("peak"):
        low, high = map(in_full, peak["height_range"])
        heights = f"{low} and {high} {peak['units']}".rstrip()
        sentences.append(
            f"The peak at {peak['site']} is expected at about {in_words(peak['time'])}, with a 90% chance of "
            f"lying between {heights}."
        )
    return " ".join(filter(None, [*sentences, part.get("why")])) or "The alarm is on."


def _spelled(seconds: float) -> str:
    """Return a time as section 3.3.2 of the standard requires, which writes UTC as -00:00."""
    return time.strftime("%Y-%m-%dT%H:%M:%S-00:00", time.gmtime(seconds))


def _element(tag: str, content: Any) -> ET.Element:
    """Return an element that holds a text, or a list of tags and their contents, less those that are None."""
    element = ET.Element(tag)
    if isinstance(content, list):
        element.extend(_element(*child) for child in content if child[1] is not None)
    else:
        element.text = _NOT_XML.sub(" ", str(content))
    return element
