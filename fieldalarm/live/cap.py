"""Warnings as messages of the Common Alerting Protocol (OASIS CAP 1.2), a file each."""

import re
import time
import xml.etree.ElementTree as ET
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from fieldalarm.core.errors import DataError, InputError
from fieldalarm.core.files import write_texts
from fieldalarm.core.sites import Site
from fieldalarm.io.units import family
from fieldalarm.live.delivery import Channel, Ledger, Line, in_words, is_superseded, seconds_of
from fieldalarm.live.log import Log

NAMESPACE = "urn:oasis:names:tc:emergency:cap:1.2"

_WATER, _AIR = ("Met", "Water level warning"), ("Env", "Air quality warning")
#: The category and the event, by the family of the readings' unit.
_HAZARDS = {"length": _WATER, "discharge": ("Met", "River flow warning"), "density": _AIR, "fraction": _AIR}
_COLOURS = {"yellow": "Moderate", "amber": "Severe", "orange": "Severe", "red": "Extreme"}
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
    """Writes an Alert when a warning begins, an Update when it changes or nears its expiry, and a Cancel.

    Where a line has a warning for each site, each has its own chain of messages. A message expires `useful`
    seconds after its warning falls due, and is renewed while the warning stands or the state is unknown.
    """

    def __init__(
        self, folder: Path, issuer: Issuer, targets: Sequence[Site], units: str, useful: float, log: Log
    ) -> None:
        self._folder, self._targets, self._useful, self._log = folder, targets, useful, log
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
        for area in {**self._chains, **areas}:  # an area that a new alarm lacks is cancelled
            self._advance(area, areas.get(area, {"state": "quiet"}), line)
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

    def _advance(self, area: str, part: Line, line: Line) -> None:
        """Compose the message, if any, that takes an area from what was last sent to its `part` of a line."""
        dated, chain = isinstance(line["time"], str), self._chains.get(area)
        now = max(seconds_of(line["time"]), time.time()) if dated else time.time()
        if chain and _is_in_doubt(chain["level"][1], part):
            level, part = chain["level"], part | {"state": "unknown"}
        elif part["state"] != "quiet" and (part["state"] != "unknown" or part.get("warned_until")):
            level = ["under way" if part["state"] == "under way" else "warning", part.get("tier")]
        else:
            if self._chains.pop(area, None):
                self._compose(
                    "Cancel", chain["sent"], line, self._info(area, chain["level"], None, line, None)
                )
            return
        if chain and chain["level"] == level and chain["sent"][-1][1] - now > self._useful / 2:
            return
        due = seconds_of(part.get("warned_until") or 0) if dated else 0
        expires = max(due, now + self._useful) + self._useful
        standing = [message for message in (chain["sent"] if chain else []) if message[1] > now]
        info = self._info(area, level, part, line, expires if dated else None)
        reference = self._compose("Update" if standing else "Alert", standing, line, info)
        self._chains[area] = {"level": level, "sent": [*standing, [reference, expires if dated else 1e12]]}

    def _compose(self, kind: str, earlier: list[Any], line: Line, info: list[tuple[str, Any]]) -> str:
        """Add a message to those that are to be written, and return the reference to it."""
        content, sent = self._ledger.content, _spelled(time.time())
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
        self, area: str, level: list[Any], part: Line | None, line: Line, expires: float | None
    ) -> list[tuple[str, Any]]:
        """Return the elements of <info> in the schema's order. Without a `part`, they tell of the end."""
        state, tier = level
        sites = [site for site in self._targets if area in ("", site.name)]
        place = area or ", ".join(site.name for site in sites)
        news = "ended" if part is None else "under way" if state == "under way" else "in force"
        headline = f"{self._event}{f' ({tier})' if tier else ''} {news}: {place}"
        parameters = {"state": part["state"] if part else "quiet", "tier": tier, "step": line["time"]}
        if part and part["state"] != "unknown" and (peak := part.get("peak")):
            parameters |= {
                f"peak {key}": peak[key] for key in ("site", "height", "units", "time") if peak[key] != ""
            }
        circles = [("circle", f"{site.lat:.5f},{site.lon:.5f} 0") for site in sites if site.lat is not None]
        return [
            ("language", "en"),
            ("category", self._category),
            ("event", self._event),
            ("responseType", "AllClear" if part is None else None),
            ("urgency", "Past" if part is None else "Immediate" if state == "under way" else "Future"),
            ("severity", "Minor" if part is None else _severity(tier, list(line.get("tiers", ())))),
            ("certainty", "Unlikely" if part is None else _certainty(tier, part)),
            ("expires", expires and _spelled(expires)),
            ("headline", headline if len(headline) <= 160 else f"{headline[:159]}…"),
            ("description", _description(part) if part else "The warning no longer stands."),
            *(
                ("parameter", [("valueName", k), ("value", v)])
                for k, v in parameters.items()
                if v is not None
            ),
            ("area", [("areaDesc", place), *circles]),
        ]


def _is_in_doubt(tier: str | None, part: Line) -> bool:
    """Return whether the tier that was last sent is unknown, and no graver one has taken its place."""
    tiers = list(part.get("tiers", ()))
    if part["state"] == "unknown" or tier not in tiers:
        return part["state"] == "unknown"
    return part["tiers"][tier]["state"] == "unknown" and part["tier"] not in tiers[tiers.index(tier) :]


def _severity(tier: str | None, tiers: list[str]) -> str:
    """Return the severity of a tier by its colour, or else by its place among the tiers."""
    if tier is None or tier not in tiers:
        return "Moderate"
    if all(name.lower() in _COLOURS for name in tiers):
        return _COLOURS[tier.lower()]
    return "Moderate" if tier == tiers[0] else "Extreme" if len(tiers) > 2 and tier == tiers[-1] else "Severe"


def _certainty(tier: str | None, part: Line) -> str:
    """Return "Likely" for a probability above a half, as the standard has it. A graver tier may only be forecast."""
    own = part.get("tiers", {}).get(tier, part)
    if part["state"] == "unknown":
        return "Unknown"
    return (
        "Observed"
        if own["state"] == "under way"
        else "Likely"
        if (own.get("score") or 0) > 0.5
        else "Possible"
    )


def _description(part: Line) -> str:
    if part["state"] == "unknown":
        return "The readings are missing or in doubt, so the warning stays in force."
    reached = [tier for tier, each in part.get("tiers", {}).items() if each["state"] == "under way"]
    reached = reached or ["warning"] * (part["state"] == "under way")
    sentences = [f"The readings have reached the {level} level." for level in reached[-1:]]
    if until := part.get("warned_until"):
        sentences.append(f"The warning stands until {in_words(until)}.")
    if peak := part.get("peak"):
        low, high = (f"{end:g}" for end in peak["height_range"])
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
