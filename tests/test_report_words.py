"""What the report says and counts, for single leads, separate sites, means and covariates."""

import base64
import dataclasses
import gzip
import json
import re
from unittest import mock

import numpy as np
import pytest
import xarray as xr
from examples import record_of, surges
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.figure import Figure
from studying import SPLIT, STATED, changed, write_record

import fieldalarm as fa
from fieldalarm.core.estimate import Estimate
from fieldalarm.report import drawings, formats, headline, map_drawings, words
from fieldalarm.report.events import largest_events
from fieldalarm.report.explorer import explorer_data
from fieldalarm.report.page import page
from fieldalarm.report.thresholds import sweep
from fieldalarm.studies.running import run_study
from fieldalarm.verification.verify import verify_hindcast

SMOG = f"""\
[data]
files = ["gauges.csv"]
quantity = "concentration"
units = "µg/m³"
fit_until = {SPLIT}

[catastrophe]
any_above = {{ g0 = 90, g1 = 60 }}
mean_of = "3h"

[alarm]
lead = "2h to 4h"
size = 0.05
each_site = true
"""
AIR = record_of(np.round(40 * np.exp(4 * surges(2, 3000))))


def findings_of(folder, study):
    (folder / "study.toml").write_text(study, encoding="utf-8")
    with mock.patch("fieldalarm.studies.running.write_outputs"):
        return run_study(folder / "study.toml", folder)


@pytest.fixture(scope="module")
def smog(tmp_path_factory):
    write_record(folder := tmp_path_factory.mktemp("smog"), AIR)
    return findings_of(folder, SMOG)


@pytest.fixture(scope="module")
def stated(tmp_path_factory):
    study = changed(STATED, "2000", "1000") + '[sensors]\nuse = "buoy"'
    return findings_of(tmp_path_factory.mktemp("stated"), study)


@pytest.mark.slow
@pytest.mark.parametrize("study", ["smog", "stated"])
def test_each_threshold_counts_as_an_alarm_with_that_threshold_is_verified(study, request):
    findings = request.getfixturevalue(study)
    tried, hindcast = sweep(findings.main, findings.period), findings.main.hindcast
    for index in 2, tried.own, -6:
        criterion = dataclasses.replace(hindcast.criterion, threshold=Estimate(tried.thresholds[index]))
        counts = verify_hindcast(hindcast._replace(criterion=criterion), findings.period)
        assert len(tried.outcomes[index].false) == counts.false_alarms
        assert list(tried.outcomes[index].warned) == list(counts.catastrophes["caught_within_tolerance"])


def test_separate_sites_are_summed_in_one_verdict(smog):
    counts = [lead.verification for lead in smog.leads]
    caught, events = (sum(getattr(each, name) for each in counts) for name in ("caught", "events"))
    assert words.verdict(smog, smog.leads).startswith(
        f"Over 2 sites, it warned of {caught} of {events} episodes"
    )
    assert headline.key_figures(smog, smog.leads)[0].value == f"{caught / events:.0%}"
    assert len(words.answers(smog)) == 2


def test_an_event_names_the_site_furthest_past_its_level_and_the_mean_there(smog):
    means = AIR.rolling(time=3).mean().sel(time=slice(SPLIT, None))
    place = (means - xr.DataArray([90, 60], dims="site")).argmax(...)
    first, *others = largest_events(smog)
    assert (first.site, first.height) == (means[place]["site"], pytest.approx(float(means[place])))
    assert "µg/m³ as a mean over 3 hours" in first.title
    assert not any(first.peak in other.rows for other in others)


def test_an_events_figure_shows_its_forecast_and_names_the_quantity(smog):
    event, ax = largest_events(smog)[0], Figure().subplots()
    drawings.events([event])[0].plot(ax=ax)
    issued = event.lead.history["time"].values[event.issued]
    median = fa.forecast(event.lead.alarm, AIR, at=issued, quantiles=[0.5]).values.ravel()
    (drawn,) = [line for line in ax.lines if line.get_label().startswith("forecast")]
    assert drawn.get_ydata()[1:] == pytest.approx(median)
    assert ax.get_ylabel() == "concentration (µg/m³)"


def test_a_smog_report_does_not_speak_of_tides(smog):
    with mock.patch("fieldalarm.report.figures._picture"):
        text = re.sub(r"(?s)<(script|style).*?</\1>", "", page(smog))
    data = gzip.decompress(base64.b64decode(explorer_data(smog, largest_events(smog)))).decode()
    assert "usual level" in data and not re.search(r"(?i)tide|surge|sea level", text + data)


def test_a_caveat_is_said_once_for_all_the_alarms_that_it_applies_to(smog):
    busy = [
        dataclasses.replace(lead, verification=dataclasses.replace(lead.verification, size=Estimate(0.5)))
        for lead in smog.leads
    ]
    said = " ".join(words.cautions(dataclasses.replace(smog, leads=busy)))
    assert "50% instead of 5% (g0); 50% instead of 5% (g1)" in said
    assert said.count("time in alarm") == said.count("changed after the split") == 1


def test_a_long_record_keeps_the_worst_of_every_few_steps(stated, monkeypatch):
    monkeypatch.setattr("fieldalarm.report.explorer._MOST_STEPS", 500)
    data = json.loads(gzip.decompress(base64.b64decode(explorer_data(stated, []))))
    town = stated.main.history["value"].sel(site="town").values
    assert data["alarms"][0]["values"] == pytest.approx(town.reshape(500, 8).max(axis=1), abs=1e-3)


@pytest.mark.parametrize(("highest", "drawn"), [(0.5, False), (0.6, True)])
def test_a_map_of_no_difference_is_a_sentence(highest, drawn):
    shares = xr.DataArray([[0.492, 0.495], [0.499, highest]], {"error": 0.001}, ("y", "x"))
    assert map_drawings.is_flat(shares) != drawn


@given(st.lists(st.text("abc", min_size=1), max_size=9), st.integers(1, 5))
def test_a_listing_accounts_for_every_item(items, most):
    parts = re.split(", | and ", formats.listing(items, most)) if items else []
    assert sum(int(part.split()[0]) if part.endswith("more") else 1 for part in parts) == len(items)
