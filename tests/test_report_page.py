"""The report in a browser: its first screen, its controls, and sites whose names could be taken for code."""

import re

import numpy as np
import pandas as pd
import pytest
from browsing import CLIPPED, browser, opened  # noqa: F401
from studying import DATA, SPLIT, changed, command, gauges, run

pytestmark = pytest.mark.slow

NAMES = ["$x_$", "=1+1", 12 * "Llanfair", "</script><b>"]
TARGET = NAMES[-1]
TIERS = f"""
[[tiers]]
name = "yellow"
any_above = {{ "{TARGET}" = 2.0 }}
[[tiers]]
name = "<i>red"
any_above = {{ "{TARGET}" = 2.3 }}
"""
RECORD = gauges().assign_coords(site=NAMES)


@pytest.fixture(scope="module")
def found(tmp_path_factory):
    study = changed(DATA, "[catastrophe]\nany_above = { g3 = 2.2 }", TIERS)
    study = changed(changed(study, '"2h"', '"2h to 4h"'), "step =", 'units = "m"\nstep =')
    study += f'[sensors]\nuse = ["$x_$", "{TARGET}"]\n'
    study += f'[networks]\n"<b>few</b>" = ["$x_$"]\n_more = ["=1+1", "{TARGET}"]'
    return run(tmp_path_factory.mktemp("report"), study, RECORD, pictures=True)


@pytest.fixture(scope="module", params=[1280, 360], ids=["laptop", "phone"])
def page(request, found, browser):  # noqa: F811
    with opened(browser, found.folder / "report.html", request.param) as page:
        page.wait_for_selector("#timeline .readings")
        yield page


def held_out(found, tier):
    return found.scores.query("held_out and tier == @tier")


def test_the_page_fits_the_screen_and_shows_names_as_text(page):
    page.evaluate("document.querySelectorAll('details').forEach(each => each.open = true)")
    assert page.evaluate(CLIPPED) == []
    assert page.evaluate("[...document.images].every(image => image.naturalWidth > 300)")
    assert page.locator("b, i").count() == 0 and page.locator("script").count() == 2
    assert page.inner_text("h1") == f"Sea level warnings at {TARGET}, 2 to 4 hours ahead"
    assert {*NAMES, "<b>few</b>", "<i>red"} <= set(page.locator("tbody th").all_inner_texts())
    page.evaluate("document.querySelectorAll('details').forEach(each => each.open = false)")


def test_the_first_screen_has_the_verdict_the_figures_and_the_largest_event(page, found):
    counts = found.summary["alarms"][0]["verified"]
    assert page.inner_text(".verdict") == f"Yellow tier: {counts['verdict']}"
    assert page.locator("header .figures strong").first.inner_text() == f"{counts['detection']['value']:.0%}"
    highest = float(RECORD.sel(site=TARGET, time=slice(SPLIT, None)).max())
    assert f"{TARGET} reached {highest:.2f} m" in page.inner_text(".hero figcaption")
    page.evaluate("scrollTo(0, 0)")
    box = page.locator(".hero img").bounding_box()
    assert box["y"] + box["height"] <= page.viewport_size["height"]
    assert box["width"] == pytest.approx(page.locator("header").bounding_box()["width"], abs=1)


def test_the_threshold_starts_at_the_verified_counts_and_trades_misses_for_false_warnings(page, found):
    def shown():
        counts = [int(page.inner_text(f"#{kind}")) for kind in ("missed", "false")]
        assert counts == [page.locator(f"#timeline .{kind}").count() for kind in ("missed", "false")]
        return counts

    for index, alarm in reversed(list(enumerate(found.summary["alarms"]))):
        page.select_option("#alarm", str(index))
        assert (designed := shown()) == [alarm["verified"]["misses"], alarm["verified"]["false_alarms"]]
    page.press("#threshold", "Home")
    eager = shown()
    page.press("#threshold", "End")
    wary = shown()
    assert eager[0] < designed[0] < wary[0] and eager[1] > designed[1] >= wary[1]
    page.click("#own-threshold")
    assert shown() == designed


def test_the_record_zooms_and_moves_and_tells_what_was_read(page, found):
    def dates():
        title = page.locator("#timeline text", has_text="UTC").text_content()
        return pd.to_datetime(re.findall(r"\d+ \w{3} \d{4}", title), format="%d %b %Y")

    whole = dates()
    assert list(whole) == [pd.Timestamp(SPLIT), RECORD.indexes["time"][-1].floor("D")]
    page.click("#zoom-in")
    middle = dates()
    assert np.diff(middle) / np.diff(whole) == pytest.approx(1 / 3, abs=0.04)
    page.click("#later")
    later = dates()
    assert later[0] > middle[0]
    page.locator("#timeline").hover(position={"x": 100, "y": 150})
    box = page.locator("#timeline").bounding_box()
    page.mouse.down()
    page.mouse.move(box["x"] + box["width"] - 20, box["y"] + 150, steps=2)
    page.mouse.up()
    assert dates()[0] < later[0]
    page.locator("#timeline .mark").last.click()
    assert np.diff(dates()) <= np.timedelta64(3, "D")

    page.locator("#timeline").hover(position={"x": 180, "y": 150})
    when, reading, _, alarm = page.inner_text("#record-readout").split(" · ")
    time = pd.Timestamp(when.removesuffix(" UTC"))
    assert float(reading.removesuffix(" m")) == pytest.approx(
        float(RECORD.sel(site=TARGET, time=time)), abs=0.0051
    )
    assert (alarm == "alarm on") == held_out(found, "yellow").set_index("time")["alarm"][
        f"{time.isoformat()}Z"
    ]
    page.click("#whole")
    assert dates().equals(whole)


def test_the_events_step_on_the_map(page, found):
    largest = found.summary["alarms"][0]["verified"]["largest_events"]
    page.click("#next-event")
    assert page.inner_text("#event-number") == f"2 of {len(largest)}"
    assert f"reached {2 + largest[1]['peak']:.2f} m" in page.inner_text("#story")
    assert page.inner_text("#event-readout").endswith(("red: under way", "red: warning", "red: quiet"))
    at_the_peak = page.locator("#event-map circle title").all_text_contents()
    assert [text.partition(": ")[0] for text in at_the_peak] == ["$x_$", TARGET]
    page.press("#event-time", "Home")
    assert page.locator("#event-map circle title").all_text_contents() != at_the_peak
    page.click("#play")
    page.wait_for_function("() => document.getElementById('event-time').value > 0")
    page.click("#previous-event")
    assert page.inner_text("#play") == "Play" and page.is_disabled("#previous-event")
    page.click("#event-in-record")
    assert page.is_enabled("#whole")
    page.click("#whole")


def test_without_scripts_the_page_still_reads(found, browser):  # noqa: F811
    with opened(browser, found.folder / "report.html", 360, scripts=False) as page:
        assert page.locator("button:visible, input:visible, select:visible, svg:visible").count() == 0
        assert page.locator("#events img:visible").count() == page.locator("#record img:visible").count() == 2
        assert page.locator("#events tbody tr:visible").count() == 10 and page.is_visible(".verdict")


def test_no_cell_of_a_table_is_a_formula(found):
    command("read", found.folder.parent / "gauges.csv", "--out", found.folder / "table.csv")
    assert set(pd.read_csv(found.folder / "table.csv")["site"]) == {*NAMES, "'=1+1"} - {"=1+1"}
