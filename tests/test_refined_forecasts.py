"""Calibration finds what follows the hour and the weather, and only what is there."""

import functools

import numpy as np
import pytest
import shapely
from examples import record_of

import fieldalarm as fa

SPLIT = "2020-09-01"


@functools.cache
def designed(varying):
    """Two sites, of which the first leads the second by day only and whose noise comes in bouts, if `varying`."""
    generator, count = np.random.default_rng(1), 40_000
    pull = 0.25 + 0.25 * varying * np.cos(2 * np.pi * np.arange(count) / 24)
    noise = (
        generator.normal(0, 0.25, (count, 2))
        * np.exp(varying * generator.normal(0, 0.4, count // 50)).repeat(50)[:, None]
    )
    values = np.zeros((count, 2))
    for t in range(1, count):
        first, second = values[t - 1]
        values[t] = 0.92 * first + noise[t, 0], 0.92 * second + pull[t] * (first - second) + noise[t, 1]
    record = record_of(values)
    model = fa.fit(record, quantity="other", until=SPLIT)
    sensors = [fa.Sensor(sensor.site, delays=range(5)) for sensor in model.sensors]
    plain = fa.optimal_alarm(model, fa.AnyAbove({"g1": 1.2}), sensors, lead=2, size=0.05)
    return record, plain, fa.calibrate(plain, record)


def log_loss(alarm, record):
    later = record.sel(time=slice(SPLIT, None))
    inside, score = later.values[:, 1] >= 1.2, fa.run(alarm, later)["score"].values[:-2].clip(1e-6, 1 - 1e-6)
    return -np.log(np.where(inside[2:] & ~inside[1:-1], score, 1 - score)).mean()


@pytest.mark.slow
def test_a_varying_process_is_forecast_better_and_a_stationary_one_no_worse():
    gains = {
        varying: 1
        - log_loss(designed(varying)[2], designed(varying)[0]) / log_loss(*designed(varying)[1::-1])
        for varying in (0, 1)
    }
    assert gains[1] > 0.02
    assert gains[0] == pytest.approx(0, abs=0.005)


def test_the_leading_site_counts_for_more_by_day():
    _, plain, alarm = designed(1)
    row = [2.0] * 5 + [0.3] * 5
    strong, weak = (
        alarm.score(row, time=f"2021-06-01T{hour}") / plain.score(row, time=f"2021-06-01T{hour}")
        for hour in ("22", "10")
    )
    assert strong > 2 * weak


@pytest.mark.slow
def test_score_run_watch_region_and_file_all_use_the_same_refinement(tmp_path):
    record, _, alarm = designed(1)
    stretch = record[30_000:30_040]
    history, watch = fa.run(alarm, stretch)["score"].values, fa.Watch(alarm)
    live = [watch.update(row["time"].values[()], row.to_series().to_dict())[0].score for row in stretch]
    np.testing.assert_allclose(live, history, rtol=1e-9)
    fa.save(alarm, tmp_path / "alarm.json")
    row, time = stretch.values[:-6:-1].T.ravel(), stretch["time"].values[-1]
    assert fa.load(tmp_path / "alarm.json").score(row, time=time) == pytest.approx(history[-1], rel=1e-9)

    fixed = {name: 0.8 for name in alarm.readings if name not in ("g0", "g1")}
    points, rows = np.random.default_rng(2).uniform(0, 2, (400, 2)), np.full((400, 10), 0.8)
    rows[:, [0, 5]] = points
    on = alarm.is_on(rows, time=time)
    assert 20 < on.sum() < 380
    assert (shapely.contains_xy(alarm.region(fixed=fixed, time=time), *points.T) != on).sum() <= 1


@pytest.mark.slow
def test_no_reading_after_the_split_shapes_it():
    record, plain, alarm = designed(1)
    assert fa.calibrate(plain, record.where(record["time"] < np.datetime64(SPLIT), 2 * record)) == alarm


@pytest.mark.slow
def test_a_reading_that_equals_the_level_is_inside_and_so_warns_of_no_start():
    record = np.exp(3 + designed(0)[0] / 2).round()
    model = fa.fit(record, quantity="concentration")
    alarm = fa.optimal_alarm(model, fa.AnyAbove({"g1": 35}), ["g1"], lead=1, size=0.05)
    below, equal = alarm.score([34, 35], time="2021-01-01")
    assert below > 0.2 > 1e-6 > equal


def test_the_whole_past_reaches_over_steps_that_say_nothing():
    dynamics = np.eye(24, k=-1) + 0.9 * np.eye(24, k=23)
    seasonal = fa.StateSpace(dynamics, np.diag(np.eye(24)[0]), {"y": np.eye(24)[0]}, step=1)
    alarm = fa.optimal_alarm(
        seasonal, fa.AnyAbove({"y": 4}), [fa.Sensor("y", delays="all")], lead=1, size=0.05
    )
    assert alarm.forecast_covariance[1, 1] == pytest.approx(1, rel=1e-5)


@pytest.mark.slow
def test_a_forecast_that_is_too_large_to_keep_calibrates_the_same(monkeypatch):
    record, plain, calibrated = designed(True)
    monkeypatch.setattr("fieldalarm.forecasting.observations._KEPT", 0)
    assert fa.calibrate(plain, record) == calibrated
