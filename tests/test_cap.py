"""Alerts in the Common Alerting Protocol."""

import datetime
import re
import time
import xml.etree.ElementTree as ET

import numpy as np
import pytest
import shapely

import fieldalarm as fa
from fieldalarm.live.cap import CapFolder, Issuer
from fieldalarm.live.cap_area import polygons_of
from fieldalarm.live.clock import Clock
from fieldalarm.live.log import Log


def hour(offset):
    """Return a whole hour, counted from the latest one."""
    moment = datetime.datetime.fromtimestamp(3600 * (time.time() // 3600 + offset), datetime.UTC)
    return f"{moment:%Y-%m-%dT%H:%M:%S}Z"


HOSTILE = 'Weir <b>&amp; "Lock"'

# The sequences and the code values in section 3.4 of CAP 1.2.
SEQUENCES = {
    "alert": "identifier sender sent status msgType source? scope restriction? addresses? code* note? references? "
    "incidents? info*",
    "info": "language? category+ event responseType* urgency severity certainty audience? eventCode* effective? "
    "onset? expires? senderName? headline? description? instruction? web? contact? parameter* resource* area*",
    "parameter": "valueName value",
    "area": "areaDesc polygon* circle* geocode* altitude? ceiling?",
}
TEXTS = {
    **dict.fromkeys(["identifier", "sender"], r"[^\s,<&]+"),
    **dict.fromkeys(["sent", "onset", "expires"], r"\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d-00:00"),
    "polygon": r"(-?\d+\.\d+,-?\d+\.\d+)( -?\d+\.\d+,-?\d+\.\d+){2,} \1",
    "status": "Actual|Exercise|System|Test|Draft",
    "msgType": "Alert|Update|Cancel|Ack|Error",
    "scope": "Public|Restricted|Private",
    "category": "Geo|Met|Safety|Security|Rescue|Fire|Health|Env|Transport|Infra|CBRNE|Other",
    "responseType": "Shelter|Evacuate|Prepare|Execute|Avoid|Monitor|Assess|AllClear|None",
    "urgency": "Immediate|Expected|Future|Past|Unknown",
    "severity": "Extreme|Severe|Moderate|Minor|Unknown",
    "certainty": "Observed|Likely|Possible|Unlikely|Unknown",
}


def messages(folder):
    """Return the texts of each message by their tags, after checking it against the schema."""
    found = []
    for path in sorted(folder.glob("*.xml")):
        elements = list(ET.parse(path).iter())
        for element in elements:
            namespace, element.tag = element.tag.split("}")
            assert namespace == "{urn:oasis:names:tc:emergency:cap:1.2"
        for element in elements:
            sequence = re.sub(r"(\w+)(\S?) ?", r"(\1 )\2", SEQUENCES.get(element.tag, ""))
            assert re.fullmatch(sequence, "".join(f"{child.tag} " for child in element))
            assert re.fullmatch(TEXTS.get(element.tag, "(?s).+"), element.text)
        found.append({element.tag: element.text for element in elements})
    return found


def send(folder, lines, issuer=None):
    """Send each line through a new channel, as after a restart."""
    sites = [fa.Site(HOSTILE, lon=1.75, lat=52.5), fa.Site("Mill\x07")]
    for place, line in enumerate(lines):
        channel = CapFolder(folder, issuer or Issuer(), sites, "m", 4 * 3600, Clock(), Log())
        channel.send({"id": f"step{place}", "time": hour(place + 1)} | line)
    return messages(folder)


def test_cap_alerts_updates_and_cancels_but_not_for_unknown(tmp_path):
    tiers = {"yellow": {"state": "warning", "score": 0.3}, "red": {"state": "warning", "score": 0.7}}
    yellow, red = (tiers[tier] | {"tier": tier, "tiers": tiers, "warned_until": hour(4)} for tier in tiers)
    peak = {"site": HOSTILE, "height": 3.12, "height_range": [2.9, 3.4], "time": hour(3), "units": "m"}
    peak = {"peak": peak, "why": "A <surge>."}
    quiet, unknown = {"state": "quiet"}, {"state": "unknown"}
    sent = send(tmp_path, [unknown, quiet, yellow, yellow, red | peak, unknown, quiet, quiet, yellow])
    assert [(each["msgType"], each["severity"], each["certainty"]) for each in sent] == [
        ("Alert", "Moderate", "Possible"),
        ("Update", "Extreme", "Likely"),
        ("Update", "Unknown", "Unknown"),
        ("Cancel", "Minor", "Unlikely"),
        ("Alert", "Moderate", "Possible"),
    ]
    names = [f"{each['sender']},{each['identifier']},{each['sent']}" for each in sent]
    assert [each.get("references", "").split() for each in sent] == [[], names[:1], names[:2], names[:3], []]
    assert "responseType" not in sent[2] and sent[3]["expires"] == max(each["expires"] for each in sent[:3])
    assert {each["status"] for each in sent} == {"Test"} and sent[0]["areaDesc"] == f"{HOSTILE}, Mill "
    assert "between 2.9 and 3.4 m" in sent[1]["description"] and sent[1]["description"].endswith("A <surge>.")


def test_no_all_clear_is_implied_while_the_state_is_unknown(tmp_path):
    sent = send(
        tmp_path, [{"state": "under way"}, *20 * [{"state": "unknown"}]], Issuer("me@example.org", True)
    )
    assert [each["msgType"] for each in sent] == ["Alert", *(len(sent) - 1) * ["Update"]] and len(sent) < 7
    assert sent[-1]["expires"] > hour(22) and sent[-1]["status"] == "Actual"


def test_a_flood_stays_observed_when_a_graver_tier_is_forecast(tmp_path):
    def line(yellow, red, onset=None):
        tier = "yellow" if red == "quiet" else "red"
        tiers = {"yellow": {"state": yellow}, "red": {"state": red}}
        return tiers[tier] | {"tier": tier, "tiers": tiers, "score": 0.2, "onset": onset}

    steps = [("warning", "quiet", hour(3)), ("under way", "quiet"), ("under way", "warning", hour(9))]
    sent = send(tmp_path, [line(*step) for step in [*steps, ("warning", "warning", hour(9))]])
    assert [(each["severity"], each["certainty"], each["urgency"], each["onset"][:13]) for each in sent] == [
        ("Moderate", "Possible", "Future", hour(3)[:13]),
        ("Moderate", "Observed", "Immediate", hour(2)[:13]),
        ("Extreme", "Observed", "Immediate", hour(2)[:13]),
        ("Extreme", "Possible", "Future", hour(9)[:13]),
    ]
    assert "red level is forecast, and has not been observed" in sent[2]["description"]


@pytest.mark.parametrize("islands", [1, 40])
def test_a_ragged_area_is_covered_by_few_points(islands):
    generator = np.random.default_rng(islands)
    angles = np.linspace(0, 2 * np.pi, 500, endpoint=False)
    shore = np.exp(1j * angles) * generator.uniform(0.2, 0.3, (islands, 500))
    shore += generator.uniform(0, 5, (islands, 1)) + 1j * generator.uniform(50, 55, (islands, 1))
    area = shapely.union_all(shapely.polygons(np.stack([shore.real, shore.imag], axis=-1)))
    rings = [np.array([pair.split(",") for pair in text.split()], dtype=float) for text in polygons_of(area)]
    covered = shapely.union_all([shapely.Polygon(ring[:, ::-1]) for ring in rings])
    assert len(rings) <= 10 and sum(map(len, rings)) <= 100
    assert covered.covers(area) and covered.area < 4 * area.area


def test_each_site_has_its_own_chain(tmp_path):
    pairs = [("warning", "quiet"), ("warning", "under way"), ("quiet", "unknown")]
    sent = send(tmp_path, [{"sites": {HOSTILE: {"state": a}, "Mill\x07": {"state": b}}} for a, b in pairs])
    assert [(each["msgType"], each["areaDesc"], each.get("circle")) for each in sent] == [
        ("Alert", HOSTILE, "52.50000,1.75000 0"),
        ("Alert", "Mill ", None),
        ("Cancel", HOSTILE, "52.50000,1.75000 0"),
        ("Update", "Mill ", None),
    ]


def test_a_message_that_cannot_be_written_waits(tmp_path):
    (folder := tmp_path / "alerts").write_text("in the way")
    channel = CapFolder(folder, Issuer(), [fa.Site("weir")], "", 3600, Clock(), log := Log())
    channel.send({"id": "a", "time": hour(0), "state": "warning"})
    assert "Cannot write" in log.faults["CAP", ""]
    folder.unlink()
    channel.poll()
    assert len(messages(folder)) == 1 and not log.faults
