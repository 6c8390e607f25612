"""Tiers, separate warnings by site, running and daily means, and forecasts in the readings' units."""

import functools
import json

import numpy as np
import pandas as pd
import pytest
from examples import hours, record_of, red_noise, surges, utides_tide
from numpy.testing import assert_allclose, assert_array_equal
from studying import attempt, changed, command, run

import fieldalarm as fa

SPLIT = "2019-08-01"
TIERS = f"""\
[data]
files = ["gauges.csv"]
quantity = "sea level"
fit_until = {SPLIT}
refit = true

[[tiers]]
name = "yellow"
any_above = {{ g2 = 1.9 }}

[[tiers]]
name = "red"
any_above = {{ g2 = "1 month" }}
false_alarms_a_year = 10

[alarm]
lead = "2h to 6h"
false_alarms_a_year = 30
"""


@functools.cache
def sea():
    return record_of(utides_tide(hours(7500), 45)[:, None] - 1.6 + surges(3, 7500)).round(3)


@functools.cache
def smog():
    generator, daily = np.random.default_rng(2), 0.4 * np.cos(2 * np.pi * np.arange(9000) / 24)[:, None]
    levels = red_noise(generator, (9000, 1), 60) + 0.4 * red_noise(generator, (9000, 3), 6) + daily
    return record_of(np.exp(4 + 0.6 * levels).round(1))


@functools.cache
def smog_model():
    return fa.fit(smog(), quantity="concentration", until=SPLIT)


@pytest.fixture(scope="module")
def tiered(tmp_path_factory):
    return run(tmp_path_factory.mktemp("tiers"), TIERS, sea())


@pytest.mark.slow
def test_a_graver_tier_is_never_the_likelier(tiered):
    table = tiered.scores.pivot(index="time", columns="tier")
    assert (table["score", "red"] <= table["score", "yellow"]).all()
    assert not ((table["state", "yellow"] == "quiet") & (table["state", "red"] == "warning")).any()
    assert 0 < table["alarm", "red"].sum() < table["alarm", "yellow"].sum()


@pytest.mark.slow
def test_a_return_period_comes_from_the_fitting_record_and_is_reported(tiered):
    level = fa.load(tiered.folder / "alarm.json")[1].catastrophe.levels[fa.Site("g2")]
    fitting = sea().sel(time=sea()["time"] < np.datetime64(SPLIT))
    assert level == pytest.approx(
        float(fa.return_levels(fitting, periods=[1 / 12]).sel(site="g2")[0]), abs=0.006
    )
    assert f"{level:g}" in tiered.said.out


@pytest.mark.slow
def test_a_refit_is_for_operation_and_the_figures_are_for_the_other_alarm(tiered):
    operational, verified = (fa.load(tiered.folder / name) for name in ("alarm.json", "verified-alarm.json"))
    assert operational[0].model != verified[0].model
    yellow = tiered.scores.query("tier == 'yellow'")["score"]
    assert_allclose(fa.run(verified, sea())["score"].sel(tier="yellow"), yellow, rtol=1e-3, atol=1e-9)
    assert "verified-alarm.json" in tiered.said.out


@pytest.mark.slow
def test_the_forecasts_band_holds_its_share_of_the_readings():
    time, rows = (
        hours(26_000),
        np.arange(20_000, 25_990, 5),
    )  # a tide from under a year flatters its own record
    record = record_of(utides_tide(time, 45)[:, None] - 1.6 + surges(3, len(time)))
    model = fa.fit(record, quantity="sea level", until=time[20_000])
    tiers = {"yellow": fa.AnyAbove({"g2": 1.9}), "red": fa.AnyAbove({"g2": 2.1})}
    alarms = fa.calibrate(fa.alarm_system(model, tiers, model.sensors, leads=["2h to 6h"], size=0.05), record)
    found = fa.forecast(alarms, record, at=time[rows], quantiles=[0.05, 0.5, 0.95])
    assert found.dims == ("issued", "lead", "site", "quantile")
    low, _, high = found.sel(lead=6, site="g2").values.T
    came = record.values[:, 2]
    assert np.mean((low < came[rows + 6]) & (came[rows + 6] < high)) == pytest.approx(0.9, abs=0.04)
    low, _, high = found["peak"].sel(site="g2").values.T
    peaks = came[rows[:, None] + np.arange(1, 7)].max(axis=1)
    assert np.mean((low < peaks) & (peaks < high)) == pytest.approx(0.9, abs=0.04)
    assert (found["chance_red"] <= found["chance_yellow"]).all()
    assert "the tide gives" in max(found["why"].values, key=len)


def test_sample_paths_give_the_chance_and_use_no_later_reading(tiered):
    alarms = fa.load(tiered.folder / "verified-alarm.json")
    yellow = tiered.scores.query("tier == 'yellow' and held_out and 0.4 < score < 0.6").iloc[0]
    found = fa.forecast(alarms, sea(), at=yellow["time"], paths=2000)
    assert (found.sel(lead=slice(2, 6)).max("lead") >= 1.9).mean() == pytest.approx(yellow["score"], abs=0.1)
    assert_allclose(
        fa.forecast(alarms, sea().sel(time=slice(None, yellow["time"][:-1])), paths=2000), found, atol=1e-5
    )


def test_watch_prints_the_tier_the_peak_and_the_reason(tiered, tmp_path):
    red = tiered.scores.query("tier == 'red' and held_out and alarm and state == 'warning'").iloc[0]
    sea().sel(time=slice(None, red["time"][:-1]))[-60:].to_pandas().to_csv(tmp_path / "feed.csv")
    line = json.loads(
        command("watch", tiered.folder / "verified-alarm.json", tmp_path / "feed.csv").out.splitlines()[-1]
    )
    assert (line["tier"], line["state"]) == ("red", "warning")
    assert line["tiers"]["red"]["score"] == pytest.approx(red["score"], rel=1e-3)
    assert line["peak"]["height_range"][0] < line["peak"]["height"] < line["peak"]["height_range"][1]
    assert line["why"].startswith("g2 is forecast to reach")


@pytest.mark.parametrize(
    ("old", "new", "cure"),
    [
        ('"1 month"', "1.5", "from the mildest to the gravest"),
        ('"red"', '"Yellow"', "same name"),
        ("[alarm]", "[catastrophe]\nany_above = { g2 = 2 }\n[alarm]", "not both"),
        ('"2h to 6h"', '"tomorrow"', 'mean_of = "day"'),
        ("[alarm]", '[alarm]\ntolerance = "1h"', "Remove this key"),
    ],
)
def test_mistakes_in_tiers_name_their_cure(tmp_path, old, new, cure):
    said = attempt(tmp_path, changed(changed(TIERS, old, new), SPLIT, "2019-02-20"), sea()[:1500])
    assert said.status == 2 and cure in said.err


@pytest.mark.slow
def test_a_running_mean_ends_at_its_step_and_needs_three_quarters_of_its_readings():
    record = smog().where(np.random.default_rng(0).random(smog().shape) > 0.15)[5000:]
    catastrophe = fa.AtLeast({"*": 100}, 2, mean_of="8h")
    alarm = fa.optimal_alarm(smog_model(), catastrophe, smog_model().sensors, lead="2h to 4h", size=0.2)
    history = fa.run(alarm, record)
    inside = (history["value"].to_pandas().rolling(8, min_periods=6).mean() >= 100).sum(axis=1) >= 2
    assert_array_equal(history["state"] == "under way", inside)
    happened = inside.rolling(3).max().shift(-4).fillna(0).to_numpy()
    assert np.nanmean((history["score"] - happened) ** 2) < 0.4 * happened.var()


def test_a_weighted_mean_works_on_normal_scores():
    alarm = fa.optimal_alarm(
        smog_model(),
        fa.MeanAbove({"g0": 1, "g1": 3}, 100),
        smog_model().sensors,
        lead=2,
        timing="inside",
        size=0.2,
    )
    happened = smog().values[2:, :2] @ [0.25, 0.75] >= 100
    assert fa.run(alarm, smog())["score"].mean() == pytest.approx(happened.mean(), rel=0.1)


DAILY = f"""\
[data]
files = ["gauges.csv"]
quantity = "concentration"
fit_until = {SPLIT}

[catastrophe]
any_above = {{ "*" = 90 }}
mean_of = "day"

[alarm]
lead = "tomorrow"
issued_at = "16:00"
timezone = "Asia/Shanghai"
each_site = true
false_alarms_a_year = 15
"""


@pytest.mark.slow
def test_each_site_is_told_at_four_whether_tomorrows_mean_will_pass_its_level(tmp_path):
    record = smog()[:, :2]
    alarms = fa.load(run(tmp_path, DAILY, record).folder / "alarm.json")
    assert [alarm.site for alarm in alarms] == ["g0", "g1"]
    score = fa.run(alarms, record)["score"].sel(target="g1").to_series()
    score.index += pd.Timedelta("8h")
    assert set(score.index[score.diff().abs() > 0].hour) == {16}
    readings = record.sel(site="g1").to_series()
    days = readings.groupby((readings.index + pd.Timedelta("7h")).floor("D")).mean()  # a stamp ends its hour
    issued = score[score.index.hour == 16][:-2]
    happened = days[issued.index.floor("D") + pd.Timedelta("1D")].to_numpy() >= 90
    assert np.mean((issued - happened) ** 2) < 0.8 * happened.var()
    assert fa.verify(alarms[1], record).events == pytest.approx(happened.sum(), abs=2)


def test_a_longer_step_says_that_it_samples():
    assert "does not average" in fa.fit(sea(), quantity="sea level", step="3h").notices[-1]
