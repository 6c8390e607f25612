"""A system of tiers at two sites, as its lines, its CAP messages and its status page show it."""

import datetime
import json
import re
import time
import xml.etree.ElementTree as ET

import numpy as np
import pytest
from browsing import CLIPPED, browser  # noqa: F401
from studying import command, gauges

import fieldalarm as fa

NAMES = ["$x_$", 12 * "Llanfair", "<b>Quay</b>", "<script>"]


@pytest.fixture(scope="module")
def watched(tmp_path_factory):
    """A watch that has caught up with a flood, in which one gauge has stuck."""
    folder, record = (
        tmp_path_factory.mktemp("status"),
        gauges().assign_coords(site=NAMES).assign_attrs(units="m"),
    )
    model = fa.fit(record[:2000], quantity="sea level")
    tiers = {"yellow": 2.0, "<i>red": 2.3}
    floods = {tier: fa.AnyAbove({NAMES[2]: level, NAMES[3]: level}) for tier, level in tiers.items()}
    alarms = fa.alarm_system(model, floods, model.sensors, leads=["2h to 4h"], each_site=True, size=0.03)
    fa.save(alarms, folder / "alarm.json")
    crest = 2100 + int(record[2100:, 3].argmax("time"))
    feed = record[crest - 26 : crest - 2].copy()
    feed[10:, 1] = feed[10, 1]
    feed.to_pandas().to_csv(folder / "feed.csv")
    now = feed["time"].values[-1].astype("datetime64[s]").astype(np.int64) + 600.0
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(time, "time", lambda: now)
        outputs = "--status", folder / "status.html", "--cap", folder / "cap"
        said = command("watch", folder / "alarm.json", folder / "feed.csv", *outputs)
    assert said.status == 0 and "try again" not in said.err
    return folder, json.loads(said.out.splitlines()[-1]), now


@pytest.mark.slow
def test_the_line_and_the_cap_message_have_each_sites_tier_peak_and_reason(watched):
    folder, line, _ = watched
    own = line["sites"][NAMES[3]]
    assert (own["tier"], own["tiers"]["<i>red"]["state"]) == ("<i>red", "warning")
    assert line["faults"][NAMES[1]]["test"] == "flat line" and list(line["faults"]) == [NAMES[1]]
    messages = [
        {element.tag.split("}")[1]: element.text for element in ET.parse(path).iter()}
        for path in (folder / "cap").glob("*.xml")
    ]
    (message,) = [each for each in messages if each["areaDesc"] == NAMES[3]]
    assert message["description"].endswith(own["why"]) and "(<i>red)" in message["headline"]
    assert f"{own['peak']['height_range'][1]:g} m" in message["description"] and "circle" in message


def test_the_page_fits_a_phone_keeps_names_as_text_and_goes_stale_by_itself(watched, browser):  # noqa: F811
    folder, line, now = watched
    requests = []
    page = browser.new_page(viewport={"width": 360, "height": 700})
    page.on("request", lambda request: requests.append(request.url))
    page.clock.install(time=datetime.datetime.fromtimestamp(now, datetime.UTC))
    page.goto(address := (folder / "status.html").as_uri())
    assert [url for url in requests if not url.startswith("data:")] == [address]
    assert page.evaluate(CLIPPED) == []
    assert page.evaluate("[...document.images].filter(image => image.naturalWidth > 300).length") == 2
    assert page.inner_text("h1") == "Warning: <i>red" and line["why"] in page.inner_text("header")
    assert page.locator("main script, b, i").count() == 0
    assert set(page.locator("#gauges tbody th").all_inner_texts()) == set(NAMES)
    assert "left out" in page.inner_text("#gauges") and "flat line test" in page.inner_text("#gauges")
    page.clock.fast_forward("01:30:00")
    assert not page.is_visible("#stale")
    page.clock.fast_forward("00:30:00")
    assert page.is_visible("#stale") and page.title().startswith("Stale")


def test_the_page_names_the_warned_site_first_and_says_what_each_chance_is_of(tmp_path):
    rivers = fa.StateSpace(0.9 * np.eye(2), 0.19e4 * np.eye(2), {"mill": [1, 0], "weir": [0, 1]}, step=1)
    tiers = {
        tier: fa.AnyAbove({"mill": level, "weir": level}) for tier, level in [("yellow", 100), ("red", 250)]
    }
    alarms = fa.alarm_system(rivers, tiers, ["mill", "weir"], leads=[1], each_site=True, threshold=0.2)
    fa.save(alarms, tmp_path / "alarm.json")
    (tmp_path / "rows.csv").write_text("time,mill,weir\n2020-01-01T00:00Z,-50,103.45\n")
    options = "--status", tmp_path / "page.html", "--rehearse"
    assert command("watch", tmp_path / "alarm.json", tmp_path / "rows.csv", *options).status == 0
    page = (tmp_path / "page.html").read_text(encoding="utf-8")
    words = " ".join(re.sub("<[^>]*>", " ", page.partition("</head>")[2]).split())
    assert "Under way: yellow weir, at 01 Jan 2020" in words and "weir 103.45" in words
    assert "weir, yellow under way The level has been reached. weir, red quiet Chance that weir is" in words
    assert "Chance that mill is at or above 100, starting 1 ahead" in words
    assert "This is a rehearsal" in words and 'class="stale"' not in page and "<script" not in page


def test_a_page_of_old_readings_is_stale_and_one_that_cannot_be_written_stops_nothing(tmp_path):
    river = fa.StateSpace([[0.9]], [[0.19]], {"weir": [1]}, step=1)
    fa.save(
        fa.optimal_alarm(river, fa.AnyAbove({"weir": 2}), ["weir"], lead=1, size=0.05), tmp_path / "a.json"
    )
    for times, stale in (["2020-01-01T00:00", "2020-01-01T01:00"], True), ([0, 1], False):
        (tmp_path / "rows.csv").write_text("".join(f"{each},weir,0\n" for each in times))
        said = command(
            "watch", tmp_path / "a.json", tmp_path / "rows.csv", "--status", tmp_path / "page.html"
        )
        text = (tmp_path / "page.html").read_text(encoding="utf-8")
        assert (
            ('<body class="stale">' in text) == stale and text.count("<img") == 1 and "again" not in said.err
        )
    said = command("watch", tmp_path / "a.json", tmp_path / "rows.csv", "--status", tmp_path)
    assert len(said.out.splitlines()) == 2 and "Cannot write" in said.err
