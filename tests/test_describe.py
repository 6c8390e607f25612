"""The page about a record, its study to start from, and the made-up coast of the demo."""

import re
import tomllib
from unittest import mock

import numpy as np
import pandas as pd
import pytest
from browsing import CLIPPED, browser, opened  # noqa: F401
from examples import coast as tide_gauges
from examples import record_of, surges
from hypothesis import given
from hypothesis import strategies as st
from studying import run, write_record

from fieldalarm.analysis.lags import peak_lags
from fieldalarm.demos import coast, write_study
from fieldalarm.studies.describing import describe
from fieldalarm.studies.keys import read_study

NAMES = ["North <b>", "g1", "g2", 'St. "Mary\'s"']


@pytest.fixture(scope="module")
def described(tmp_path_factory):
    folder = tmp_path_factory.mktemp("describe")
    record = tide_gauges(4, 4000).round(3).assign_coords(site=NAMES)
    record[1000, 1] = 9.0
    write_record(folder, record)
    return describe([str(folder / "gau*.csv")], folder / "look", sites=str(folder / "sites.csv"), units="m")


def quickly(folder, record, out="look", **options):
    write_record(folder, record)
    with mock.patch("fieldalarm.report.figures._picture"):
        return describe([str(folder / "gauges.csv")], folder / out, **options)


@pytest.mark.slow
def test_the_proposed_study_runs_and_warns(described, monkeypatch):
    monkeypatch.setattr("fieldalarm.studies.planning._MOST_SENSORS_WEIGHED", 0)
    study = tomllib.loads(text := described.study.read_text(encoding="utf-8"))
    assert study["data"]["files"] == ["../gau*.csv"] and study["data"]["quantity"] == "sea level"
    assert list(study["catastrophe"]["any_above"]) == NAMES[-1:]  # which the surge reaches last
    counts = run(described.study.parent, text).verified
    assert counts["events"] >= 3 and counts["caught"] >= counts["events"] / 2


def test_the_page_fits_a_phone_and_tells_the_lags_and_the_fault(described, browser):  # noqa: F811
    with opened(browser, described.page, 360) as page:
        page.evaluate("document.querySelectorAll('details').forEach(each => each.open = true)")
        assert page.evaluate(CLIPPED) == [] and page.locator("script, b").count() == 0
        assert page.locator("img").count() == 7
        leaders = [
            row.split("\t")[:3] for row in page.locator("table").last.locator("tbody tr").all_inner_texts()
        ]
        assert [later for later, _, _ in leaders] == NAMES[1:]
        assert all(int(by.split()[0]) == NAMES.index(a) - NAMES.index(b) for a, b, by in leaders)
        (week,) = re.findall(r"week from (\S+)", text := page.inner_text("body"))
        assert "9.00 m" not in text and 0 <= (pd.Timestamp("2019-02-11") - pd.Timestamp(week)).days < 7


@pytest.mark.parametrize(("units", "kind"), [("µg/m³", "concentration"), ("m3/s", "other")])
def test_other_quantities_are_recognised_and_not_said_to_have_tides(tmp_path, units, kind):
    found = quickly(tmp_path, record_of(np.round(40 * np.exp(4 * surges(2, 1000)))), "air.html", units=units)
    assert (found.page.name, found.study.name) == ("air.html", "air.toml")
    assert read_study(found.study)["data"]["quantity"] == kind
    assert not {"tide", "surge"} & {
        word.strip("s.,").lower() for word in found.page.read_text("utf-8").split()
    }


def test_the_daily_cycle_is_in_the_zone_that_was_given(tmp_path):
    rush = np.where(np.arange(1000) % 24 == 8, 90, 30)[:, None]  # 08:00 UTC is 17:00 in Tokyo
    record = record_of(np.round(rush * np.exp(surges(2, 1000))))
    page = quickly(tmp_path, record, units="ppb", timezone="Asia/Tokyo").page.read_text("utf-8")
    assert page.count('data-label="Highest hour (Asia/Tokyo)">17:00') == 2


def test_an_edited_study_is_kept(tmp_path):
    (tmp_path / "study.toml").write_text("# mine")
    found = quickly(tmp_path, record_of(surges(1, 1000)), ".", quantity="other")
    assert found.study is None and (tmp_path / "study.toml").read_text() == "# mine"
    assert "left as it is" in found.notices[-1]


@pytest.mark.parametrize("count", [1, 230])
def test_a_short_record_is_only_listed(tmp_path, count):
    found = quickly(tmp_path, record_of(surges(2, count)))
    assert found.study is None and "no study is proposed" in found.page.read_text("utf-8")


@given(st.integers(0, 5), st.integers(0, 1000))
def test_lags_are_those_at_which_pandas_finds_the_greatest_correlation(delay, seed):
    table = pd.DataFrame(surges(3, 2000, seed, delay)).mask(
        np.random.default_rng(seed).random((2000, 3)) < 0.1
    )
    lags = peak_lags(table.to_numpy(), 12)
    plain = pd.Series({lag: table[2].corr(table[0].shift(lag)) for lag in range(-12, 13)})
    assert lags.correlation[0, 2] == pytest.approx(plain.max(), abs=0.005)
    assert lags.steps[0, 2] == -lags.steps[2, 0] == 2 * delay
    assert lags.arrivals() == pytest.approx(delay * np.arange(3))


def test_the_made_up_coast_needs_no_network_and_can_be_written_twice(tmp_path):
    study = write_study("coast", tmp_path)
    assert write_study("coast", tmp_path) == study
    data = read_study(study)["data"]
    table = pd.read_csv(tmp_path / data["files"][0], index_col="time")
    assert list(table) == list(pd.read_csv(tmp_path / data["sites"])["site"]) == list(coast.sites().index)
    harbour = table["Old Harbour"]
    assert harbour.autocorr(6) < -0.5 < 0.5 < harbour.autocorr(25) and 0.001 < (harbour >= 3.2).mean() < 0.02
