"""Faults laid on made-up networks, as benchmarks/faults.py lays them on real ones, and what is said of them."""

import functools
import json
import re

import faults
import numpy as np
import pandas as pd
import pytest
from examples import coast, hours, record_of, red_noise
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from studying import attempt, command

import fieldalarm as fa
from fieldalarm.forecasting.fitted_model import preprocessor_of
from fieldalarm.preprocessing import neighbours
from fieldalarm.studies.changes import network_changes

FITTED, START, TARGET = 3000, 3500, "g3"


def smog():
    generator = np.random.default_rng(1)
    city = np.convolve(red_noise(generator, 6002, 30), [0.3, 0.4, 0.3], "valid")[:, None]
    return record_of(np.exp(4 + 0.8 * city + 0.15 * red_noise(generator, (6000, 5), 4)).round())


NETWORKS = {
    "sea": (lambda: coast(5).round(3), "sea level", 2.35, 3, faults.AT_SEA),
    "air": (smog, "concentration", 150, "3h to 6h", faults.IN_AIR),
}


@functools.cache
def network(name):
    """Return the record, its alarm and its four largest held-out episodes."""
    make, quantity, level, lead, _ = NETWORKS[name]
    model = fa.fit(record := make(), quantity=quantity, until=hours(FITTED + 1)[-1])
    alarm = fa.optimal_alarm(model, fa.AnyAbove({TARGET: level}), model.sensors, lead=lead, size=0.01)
    return record, alarm, faults.largest_episodes(record.sel(site=TARGET).values, level, FITTED, 4)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "fault"), [(name, fault) for name in NETWORKS for fault in NETWORKS[name][-1]]
)
def test_a_flood_is_not_quiet_through_a_fault(name, fault):
    record, alarm, episodes = network(name)
    assert faults.quiet_share(alarm, record, TARGET, NETWORKS[name][-1][fault], episodes) <= faults.BOUND


@pytest.mark.slow
@pytest.mark.parametrize("name", NETWORKS)
def test_nor_through_faults_at_random_gauges_and_times(name):
    record, alarm, episodes = network(name)
    share = faults.quiet_with_random_faults(alarm, record, TARGET, NETWORKS[name][-1], episodes, draws=24)
    assert share <= faults.BOUND


def test_nor_is_a_surge_at_the_target_alone():
    record, alarm, episodes = network("sea")
    assert faults.quiet_in_lone_surges(alarm, record, TARGET, NETWORKS["sea"][2], episodes) == 0


@pytest.mark.parametrize("name", NETWORKS)
def test_a_sound_record_is_seldom_unknown(name):
    record, alarm, _ = network(name)
    history = fa.run(alarm, record[FITTED : FITTED + 1500])
    assert (history["state"] == "unknown").mean() < faults.BOUND and not history["broken"].any()


def test_a_surge_four_times_as_high_is_kept():
    record, alarm, episodes = network("sea")
    assert faults.left_out_of_scaled_surges(alarm.model, record, episodes, 4) == 0


@functools.cache
def strait(opposition):
    record = faults.strait(9000, opposition=opposition)
    return record, fa.fit(record[:FITTED], quantity="sea level")


@pytest.mark.slow
@pytest.mark.parametrize("opposition", [0.3, 0.8, 0.9])
def test_a_target_that_reads_high_in_a_storm_is_believed_whichever_gauge_dies(opposition):
    record, model = strait(opposition)
    episodes = faults.largest_episodes(record.sel(site="town").values, faults.STRAIT_LEVEL, FITTED)
    assert faults.set_aside_without_each_gauge(model, record, "town", episodes) == 0


@pytest.mark.parametrize("offset", [-0.5, -0.2, 0.2, 0.3])
@pytest.mark.parametrize(("faulty", "sound"), [("quay", "town"), ("town", "quay")])
def test_of_two_gauges_that_disagree_the_one_that_stepped_is_blamed(offset, faulty, sound):
    record, model = strait(0.3)
    for start in range(FITTED + 100, 8500, 900):
        stretch = faults.Fault(faults.shifted(offset), 0).laid_on(record[start : start + 300], faulty, 100)
        table = preprocessor_of(model).prepare(stretch).isel(time=slice(200, None))
        assert not table["broken"].sel(site=sound).any()
        assert (table["flag"].sel(site=faulty) != 1).mean() > 0.8


LASTING = {
    "datum": ("sea", faults.shifted(-0.8), "offset", "too low"),
    "feet": ("sea", faults.scaled(3.281), "scale", "feet for metres"),
    "clock": ("sea", faults.late(1), "clock", "1 hour late"),
    "frozen": ("sea", faults.frozen, "flat line", "repeated its reading"),
    "milligrams": ("air", faults.scaled(0.001), "range", "0.001 times"),
}


@pytest.mark.parametrize("kind", LASTING)
def test_a_lasting_fault_is_named_and_dated_and_no_neighbour_is_blamed(kind):
    name, change, test, words = LASTING[kind]
    record, alarm, _ = network(name)
    faulty = faults.Fault(change, 0).laid_on(record, "g1", START)[START - 100 : START + 900]
    history, since = fa.run(alarm, faulty), record["time"][START].values
    own = history.sel(site="g1").isel(time=slice(200, None))
    assert own["broken"].all() and set(own["test"].values) == {test}
    assert (abs(own["since"] - since) <= np.timedelta64(12, "h")).all()
    others = history.drop_sel(site="g1")
    assert not others["broken"].any() and (others["flag"] != 1).mean() < 0.01
    fitted = preprocessor_of(alarm.model)
    (sentence,) = network_changes(fitted, fitted.prepare(faulty), 0, [TARGET])
    assert sentence.startswith("g1 was set aside") and words in sentence


@pytest.mark.parametrize("scale", ["raw", "square root"])
def test_the_flags_and_their_words_do_not_depend_on_the_models_scale(scale):
    record = smog()[: START + 600]
    faulty = faults.Fault(faults.scaled(10), 0).laid_on(record, "g1", START)
    fitted, usual = (
        preprocessor_of(fa.fit(record[:FITTED], quantity="concentration", scale=each))
        for each in (scale, "normal scores")
    )
    table = fitted.prepare(faulty)
    assert table["flag"].equals(usual.prepare(faulty)["flag"])
    (sentence,) = network_changes(fitted, table, FITTED, [TARGET])
    assert re.search(r"^g1 was set aside .* about (9\.\d|10|11) times", sentence)


def test_a_fault_that_comes_and_goes_is_not_given_one_start():
    record, alarm, _ = network("sea")
    faulty, fitted = record[START - 100 : START + 900].copy(), preprocessor_of(alarm.model)
    faulty[100:250, 1] -= 0.8
    faulty[500:800, 1] -= 0.8
    (sentence,) = network_changes(fitted, fitted.prepare(faulty), 0, [TARGET])
    assert f"longest of 2 spells, from {str(faulty['time'].values[500])[:10]}" in sentence


def test_a_watch_remembers_an_old_fault_over_restarts_as_a_batch_does(tmp_path):
    record, alarm, _ = network("sea")
    faulty = faults.Fault(faults.shifted(-0.4), 0).laid_on(record, TARGET, START)[START - 20 : START + 420]
    history, watch = fa.run(alarm, faulty), fa.Watch(alarm)
    for place, (time, row) in enumerate(faulty.to_pandas().iterrows()):
        watch.add(time, row)
        if place % 100 == 0:
            watch.save(tmp_path / "state.json")
            (watch := fa.Watch(alarm)).resume(tmp_path / "state.json")
        if place % 50 == 30 or place > 420:
            (status,), now = watch.status(time), history.isel(time=place).sel(site=TARGET)
            assert (status.state, status.score) == (now["state"].item(), pytest.approx(now["score"].item()))
            assert status.faults[TARGET]["test"] == now["test"].item()
            assert status.faults[TARGET]["since"] == now["since"].values


def test_a_jump_at_one_gauge_among_calm_ones_is_left_out():
    record, alarm, _ = network("sea")
    faulty = record[START - 50 : START + 50].copy()
    faulty[50:52, 0] += [0.45, 0.5]
    history = fa.run(alarm, faulty)
    assert history["broken"][50:52, 0].all() and history["test"][50, 0] == "spike"
    assert history["broken"].sum() <= 4


@given(st.integers(0, 999), st.integers(1, 7))
def test_the_neighbours_estimate_is_that_of_a_plain_regression(seed, gauges):
    generator = np.random.default_rng(seed)
    correlation = np.atleast_2d(np.corrcoef(generator.standard_normal((gauges, 12))))
    values = generator.standard_normal((4, gauges))
    witnesses = np.where(generator.random(values.shape) < 0.4, np.nan, values)
    found = neighbours.residuals(values, witnesses, np.linalg.inv(correlation))
    for row, gauge in np.ndindex(values.shape):
        others = ~np.isnan(witnesses[row]) & (np.arange(gauges) != gauge)
        weights = np.linalg.solve(correlation[np.ix_(others, others)], correlation[others, gauge])
        left = 1 - weights @ correlation[others, gauge]
        expected = (values[row, gauge] - weights @ values[row, others]) / np.sqrt(left), left
        assert_allclose([each[row, gauge] for each in found], expected, atol=1e-8)


@pytest.fixture(scope="module")
def town(shared, tmp_path_factory):
    """The alarm of a made-up network that then changes."""
    record = fa.read(shared / "faults/study_clean.csv", units="m")
    model, path = (
        fa.fit(record, quantity="sea level", until="2022-02-20"),
        tmp_path_factory.mktemp("town") / "a.json",
    )
    fa.save(fa.optimal_alarm(model, fa.AnyAbove({"Town": 2.6}), model.sensors, lead=3, size=0.04), path)
    return record, model, path


@pytest.mark.parametrize(
    ("case", "words"),
    [
        ("clean", None),
        ("target_goes_3_hourly", "Town was read every 3 hours from 2022-02-20"),
        ("target_stops", "Town stopped on 2022-02-27 00:00, and was unread for 23 days"),
        ("clock_one_hour_late", "North was set aside .* from 2022-02-20 .* 1 hour late"),
    ],
)
def test_a_change_in_the_network_is_put_in_words(shared, town, case, words):
    fitted = preprocessor_of(town[1])
    table = fitted.prepare(fa.read(shared / f"faults/study_{case}.csv", units="m"))
    found = network_changes(fitted, table, 50 * 24, ["Town"])
    assert len(found) == (words is not None) and all(pd.Series(found, dtype=str).str.contains(words or ""))


@pytest.mark.slow
def test_a_study_names_the_change_beside_its_answer(shared, tmp_path):
    study = (shared / "faults/study_gauge_in_feet.toml").read_text()
    said = attempt(tmp_path, study.replace('["study_', f'["{shared.as_posix()}/faults/study_'))
    (change,) = json.loads((tmp_path / "out/summary.json").read_text())["changes"]
    assert change in said.out and change.startswith("Middle") and "2022-02-20" in change and "feet" in change


@pytest.mark.slow
@pytest.mark.parametrize(
    ("case", "named"), [("target_datum", "since 2022-02-23"), ("renamed_column", "Town Pier")]
)
def test_a_watch_is_not_quiet_in_a_changed_feed(shared, town, tmp_path, case, named):
    rows = (shared / f"faults/watch_{case}.csv").read_text().splitlines()
    (tmp_path / "feed.csv").write_text("\n".join(rows[:1] + rows[-720:-450]) + "\n")
    said = command("watch", town[2], tmp_path / "feed.csv")
    lines = pd.DataFrame(map(json.loads, said.out.splitlines()))
    high = town[0].sel(site="Town", time=pd.to_datetime(lines["time"]).dt.tz_localize(None).to_numpy()) >= 2.6
    assert high.sum() > 10 and "quiet" not in set(lines["state"][high.values])
    assert named in said.err and "Middle" not in said.err and "North" not in said.err
