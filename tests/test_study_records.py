"""Studies that fit a model to made-up records."""

import json
from unittest import mock

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from examples import hours, record_of, red_noise, surges
from studying import DATA, SPLIT, after_split, changed, command, gauges, run

import fieldalarm as fa

FLOOD = "any_above = { g3 = 2.2 }"
TWO_LEADS = changed(changed(DATA, '"2h"', '["1h", "120 min"]'), "2.2", "2.0")


@pytest.fixture(scope="module", autouse=True)
def unweighed():
    """Weighing the sensors takes longer than all the rest. The report's tests cover it."""
    with mock.patch("fieldalarm.studies.planning._MOST_SENSORS_WEIGHED", 0):
        yield


@pytest.fixture(scope="module")
def usual(tmp_path_factory):
    return run(tmp_path_factory.mktemp("usual"), TWO_LEADS, gauges())


def starts(inside):
    """How many entries follow the split by at least the lead."""
    entries = inside & ~inside.shift(time=1, fill_value=True)
    return int(entries.sel(time=slice(f"{SPLIT}T02", None)).sum())


def test_a_study_leaves_four_files(usual):
    names = {path.name for path in usual.folder.iterdir()}
    assert names == {"report.html", "summary.json", "alarm.json", "scores.csv"}
    assert usual.said.out.startswith("Warning that g3 is at or above 2.")
    assert usual.said.out.endswith(f"Report: {usual.folder / 'report.html'}\n")
    assert usual.summary["model"] == "stations"
    assert {row["site"] for row in usual.summary["sites"]} == set(usual.summary["sensors"])


def test_scores_have_a_row_for_each_step_and_lead(usual):
    scores = usual.scores
    assert list(scores) == ["time", "lead", "score", "alarm", "state", "held_out"]
    assert scores["lead"].tolist() == ["1h", "120 min"] * 3000
    assert scores["time"][2] == "2019-01-01T01:00:00Z"
    assert (scores["held_out"] == (scores["time"] >= SPLIT)).all()
    assert scores["score"].between(0, 1).all()
    assert ((scores["state"] == "under way")[::2] == (gauges().sel(site="g3") >= 2).values).all()
    assert scores["state"][scores["alarm"]].isin(["warning", "under way"]).all()


def test_the_summary_counts_what_the_scores_show(usual):
    held = usual.scores.query("held_out").pivot(index="time", columns="lead", values="alarm")
    assert usual.verified["events"] == starts(gauges().sel(site="g3") >= 2) > 10
    assert usual.verified["detection"]["value"] > 0.6
    assert usual.verified["size"]["value"] == pytest.approx(held["120 min"].mean())
    assert usual.summary["size_of_any_lead"]["value"] == pytest.approx(held.any(axis=1).mean())
    assert usual.scores.query("not held_out")["alarm"].mean() == pytest.approx(0.03, abs=0.002)


def test_the_saved_alarm_gives_the_scores_again(usual):
    again = fa.run(fa.load(usual.folder / "alarm.json"), gauges())
    np.testing.assert_allclose(again["score"].values.ravel(), usual.scores["score"], rtol=1e-7, atol=1e-300)


@pytest.mark.slow
@pytest.mark.parametrize("by_key", [False, True])
def test_cutting_the_record_short_changes_no_earlier_score(usual, tmp_path, by_key):
    study = changed(TWO_LEADS, "step =", "end = 2019-04-10\nstep =") if by_key else TWO_LEADS
    short = run(tmp_path, study, gauges() if by_key else gauges().sel(time=slice("2019-04-09")))
    assert short.scores["time"].max() == "2019-04-09T23:00:00Z"
    pd.testing.assert_frame_equal(short.scores, usual.scores[: len(short.scores)], rtol=1e-7)


@pytest.mark.parametrize("lost", ["g0", "g1", "g2", "g3"])
def test_losing_a_gauge_after_the_split_leaves_a_working_alarm(tmp_path, lost):
    record = gauges()
    scores = run(
        tmp_path, changed(DATA, "2.2", "2.0"), record.where(~after_split(record) | (record["site"] != lost))
    ).scores
    high = record.sel(site="g3").values >= 2
    warned = scores[:-2][high[2:] & ~high[1:-1]].query("held_out")["alarm"]
    assert len(warned) > 10 and warned.mean() > 0.6
    assert 0.01 < scores.query("held_out")["alarm"].mean() < 0.06
    # Only the target's own gauge can tell high water from quiet, and it is seldom in doubt.
    unknown = (scores["state"] == "unknown").to_numpy()
    assert (unknown.sum() > 5) == (lost == "g3")
    assert lost != "g3" or (record.sel(site="g3")[unknown] > 1.7).all()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("keys", "inside"),
    [
        ("any_above = { g2 = 1.8, G3 = 2.0 }", lambda a, b: (a >= 1.8) | (b >= 2)),
        ("all_above = { g2 = 1.7, g3 = 2.0 }", lambda a, b: (a >= 1.7) & (b >= 2)),
        ("any_below = { g2 = -0.7, g3 = -0.4 }", lambda a, b: (a <= -0.7) | (b <= -0.4)),
        (
            "any_outside = { g2 = [-0.7, 1.9], g3 = [-0.4, 2.2] }",
            lambda a, b: (a <= -0.7) | (a >= 1.9) | (b <= -0.4) | (b >= 2.2),
        ),
        ("at_least = { g2 = 1.7, g3 = 2.0 }\ncount = 2", lambda a, b: (a >= 1.7) & (b >= 2)),
        ('mean_above = ["g2", "g3"]\nlevel = 1.8501', lambda a, b: a + b >= 3.7002),
        (
            'inside_polygon = ["g2", "g3"]\npolygon = [[1.6005, 1.9005], [9, 1.9005], [1.6005, 9]]',
            lambda a, b: (a > 1.6005) & (b > 1.9005),
        ),
        ("outside_ellipsoid = { g2 = 2.5, g3 = 2.7 }", lambda a, b: np.hypot(a / 2.5, b / 2.7) >= 1),
    ],
    ids=lambda value: value.split()[0] if isinstance(value, str) else "",
)
def test_every_catastrophe_runs_over_several_gauges(tmp_path, keys, inside):
    record = gauges().sel(site=["g2", "g3"])
    found = run(tmp_path, changed(DATA, FLOOD, keys), record)
    inside = inside(record.sel(site="g2"), record.sel(site="g3"))
    assert ((found.scores["state"] == "under way") == inside.values).all()
    assert found.verified["events"] == starts(inside) > 5
    assert found.verified["detection"]["value"] > 0.5


@pytest.mark.parametrize("timing", ["window", "inside"])
def test_other_timings_warn_of_high_water_not_of_its_start(tmp_path, timing):
    found = run(tmp_path, DATA + f'timing = "{timing}"', gauges())
    high = gauges().sel(site="g3") >= 2.2
    called = high.shift(time=-2, fill_value=False)
    called |= high.shift(time=-1, fill_value=False) & (timing == "window")
    assert found.verified["events"] == called[after_split(high)][:-2].sum()
    assert "steps with a catastrophe" in found.said.out


@pytest.mark.parametrize("quantity", ["concentration", "Other"])
def test_skewed_readings_keep_their_own_units(tmp_path, quantity):
    record = record_of(np.round(40 * np.exp(4 * surges(3, 3000))))
    study = changed(changed(DATA, "sea level", quantity), 'sites = "sites.csv"', 'units = "µg/m³"')
    found = run(tmp_path, changed(study, FLOOD, "any_above = { g2 = 70 }"), record)
    assert found.summary["catastrophe"] == "g2 is at or above 70 µg/m³"
    assert found.verified["events"] == starts(record.sel(site="g2") >= 70)
    assert found.verified["detection"]["value"] > 0.25


def test_an_unmonitored_targets_later_readings_do_not_reach_the_alarm(tmp_path):
    study, record = changed(DATA, "step =", 'unmonitored = ["g3"]\nstep ='), gauges()
    found = run(tmp_path / "a", study, record)
    assert (found.summary["model"], found.summary["sensors"]) == ("field", ["g0", "g1", "g2"])
    assert found.verified["caught"] >= 3 and "under way" not in set(found.scores["state"])
    raised = record + 0.3 * (after_split(record) & (record["site"] == "g3"))
    assert fa.run(fa.load(found.folder / "alarm.json")[0], raised)["alarm"].values.tolist() == list(
        found.scores["alarm"]
    )


def test_a_target_with_no_gauge_is_listed_under_sites(tmp_path):
    study = changed(DATA, FLOOD, "any_above = { town = 0.3 }") + "[sites]\ntown = { lon = 2.4, lat = 53.5 }"
    found = run(tmp_path, study, gauges())
    assert "could not be counted" in found.said.out and "on the anomaly" in found.said.out
    assert found.verified["detection"]["value"] is None
    assert found.summary["alarms"][0]["detection"]["value"] > 0.5


@pytest.mark.slow
def test_a_fitted_field_is_mapped_and_its_gauges_are_chosen(tmp_path):
    tables = (
        '[model]\nkind = "field"\n[sensors]\nuse = ["g1", "g2"]\n[placement]\ncount = 1\n[map]\npoints = 4'
    )
    found = run(tmp_path, DATA + tables, gauges())
    assert found.summary["sensors"] == ["g1", "g2"]
    assert found.summary["placement"]["new_sensors"][0]["name"] in {"g0", "g3"}
    with xr.open_dataset(found.folder / "maps.nc") as maps:
        assert {"coverage", "one_more_sensor", "score", "lon", "lat"} <= set(maps.variables)
    assert json.loads((found.folder / "alarm.geojson").read_text())["type"] == "FeatureCollection"


def test_covariates_serve_the_batch_run_and_the_live_one(tmp_path):
    rain = red_noise(np.random.default_rng(1), 3003, 2)
    table = pd.DataFrame({"time": hours(3000), "site": "weir", "stage": rain[:-3], "rain": rain[3:]})
    table["stage"] += np.random.default_rng(2).normal(0, 0.2, 3000)
    table.rename(columns={"rain": "rain (mm)"}).to_csv(tmp_path / "gauges.csv", index=False)
    study = changed(changed(DATA, "sea level", "other"), FLOOD, "any_above = { weir = 1.5 }")
    found = run(tmp_path, changed(study, 'sites = "sites.csv"', 'variable = "stage"\ncovariates = ["rain"]'))
    assert found.summary["sensors"] == ["weir", "weir:rain"]
    assert found.verified["detection"]["value"] > 0.5

    rows = table[:30].melt(["time", "site"]).sort_values("time")
    rows.assign(units=rows["variable"].map({"rain": "mm"})).to_csv(tmp_path / "live.csv", index=False)
    lines = command("watch", found.folder / "alarm.json", tmp_path / "live.csv").out.splitlines()
    assert [json.loads(line)["score"] for line in lines] == pytest.approx(list(found.scores["score"][:30]))


def test_with_no_split_the_last_quarter_is_held_out(tmp_path):
    found = run(tmp_path, changed(DATA, f"fit_until = {SPLIT}", "end = 2031-01-01"), gauges())
    assert found.scores["held_out"].mean() == pytest.approx(0.25, abs=0.001)
    assert "last quarter" in found.said.err and "last quarter" in found.report
