"""Covariates as users have them, the choice of a scale, and networks of many stations."""

import functools

import dask.callbacks
import numpy as np
import pytest
from examples import coast, hours, record_of, red_noise
from numpy.testing import assert_allclose
from scipy import signal

import fieldalarm as fa
from fieldalarm.forecasting.fitted_model import preprocessor_of

COUNT, SPLIT = 8000, hours(6001)[-1]


@functools.cache
def town():
    """Smog that a north wind brings some hours later, with the wind and the temperature read at four stations."""
    generator = np.random.default_rng(1)
    east, north = 3 * red_noise(generator, (COUNT, 2), 8).T
    source = signal.lfilter([0, 0, 0, 0, 0.05], [1, -0.8], -north) + 0.3 * red_noise(generator, COUNT, 10)
    weather = {"wd": np.degrees(np.arctan2(-east, -north)) % 360, "wind speed": np.hypot(east, north)}
    weather["temperature"] = red_noise(generator, COUNT, 30)
    series = {f"g{i}": np.exp(3 + 0.6 * source + 0.05 * generator.standard_normal(COUNT)) for i in range(4)}
    series |= {f"g{i}:{name}": values for name, values in weather.items() for i in range(4)}
    return record_of(np.column_stack(list(series.values())), names=list(series))


@functools.cache
def town_alarm(covariates=True):
    record = town() if covariates else town()[:, :4]
    model = fa.fit(record, quantity="concentration", until=SPLIT, covariates=record["site"].values[4:])
    return fa.calibrate(
        fa.optimal_alarm(model, fa.AnyAbove({"g0": 40}), model.sensors, lead="2h to 4h", size=0.1), record
    )


def error(alarm, record, lead=4):
    rows = np.arange(6000, COUNT - 20, 3)
    median = fa.forecast(alarm, record, at=hours(COUNT)[rows], quantiles=0.5).sel(lead=lead).values.ravel()
    return np.abs(median - record.values[rows + lead, 0]).mean()


@pytest.mark.slow
def test_the_wind_counts_as_a_vector_and_does_not_enlarge_the_model():
    assert town_alarm().model.anomalies.names == town_alarm(False).model.anomalies.names
    assert error(town_alarm(), town()) < 0.7 * error(town_alarm(False), town())


def test_a_covariate_that_stops_leaves_a_working_alarm():
    stopped = town().copy()
    stopped[5900:, 4:8] = np.nan
    assert error(town_alarm(), stopped) < 1.05 * error(town_alarm(False), town())
    assert (fa.run(town_alarm(), town()[6000:, :4])["state"] == "unknown").mean() < 0.02


def test_a_watch_uses_the_covariates_as_a_batch_run_does(tmp_path):
    fa.save(town_alarm(), tmp_path / "alarm.json")
    stretch = town()[3000:3090].where(np.random.default_rng(0).random((90, 16)) > 0.1)
    watch = fa.Watch(fa.load(tmp_path / "alarm.json"))
    live = [watch.update(time, row.to_dict())[0].score for time, row in stretch.to_pandas().iterrows()]
    assert_allclose(live, fa.run(town_alarm(), stretch)["score"], rtol=2e-3, atol=1e-9)


def test_rain_is_summed_over_each_step_in_batch_and_live():
    generator, time = (
        np.random.default_rng(0),
        hours(1, "2019-01-01") + np.arange(1, 9001) * np.timedelta64(20, "m"),
    )
    rain = generator.exponential(1, 9000) * (generator.random(9000) < 0.1)
    flow = 5 + signal.lfilter([0] * 7 + [1], [1, -0.97], rain) + 0.1 * generator.standard_normal(9000)
    record = record_of(np.column_stack([flow, rain]), time, ["weir", "hill:rain"])
    model = fa.fit(record, quantity="other", step="1h", covariates=["hill:rain"])
    alarm = fa.optimal_alarm(model, fa.AnyAbove({"weir": 12}), model.sensors, lead=2, size=0.05)
    batch, watch = fa.run(alarm, record[:90]), fa.Watch(alarm)
    assert_allclose(batch["value"].sel(site="hill:rain"), rain[:90].reshape(-1, 3).sum(axis=1))
    for moment, row in [*record[:90].to_pandas().iterrows()] * 2:  # a repeated reading is not added again
        watch.add(moment, row.to_dict())
    assert watch.status(time[89])[0].score == pytest.approx(float(batch["score"][-1]), rel=1e-6)


@pytest.mark.parametrize(("adds_up", "scales"), [(True, ["raw", "square root"]), (False, ["normal scores"])])
def test_the_scale_is_the_one_on_which_the_network_is_linear(adds_up, scales):
    generator = np.random.default_rng(0)
    shocks = generator.exponential(1, (COUNT, 2)) ** 2 * (generator.random((COUNT, 2)) < 0.03)
    sources = signal.lfilter(
        [1], [1, -0.9], shocks if adds_up else generator.standard_normal((COUNT, 2)) / 2, axis=0
    )
    values = np.column_stack([sources, np.roll(sources.sum(axis=1), 8)]) + 0.02 * generator.random((COUNT, 3))
    assert (
        preprocessor_of(fa.fit(record_of(values if adds_up else np.exp(values)), quantity="other")).scale
        in scales
    )


@pytest.mark.slow
def test_a_surge_twice_the_records_scores_at_least_as_high():
    record = coast(3, COUNT)
    bumps = np.exp(-0.5 * ((np.arange(120)[:, None] - 90 - np.arange(3)) / 7) ** 2)
    generator = np.random.default_rng(0)
    windy = (
        record + np.exp(0.7 * red_noise(generator, (COUNT, 1), 50)) * red_noise(generator, (COUNT, 1), 9) / 10
    )
    model = fa.fit(windy, quantity="sea level")
    alarm = fa.calibrate(
        fa.optimal_alarm(model, fa.AnyAbove({"g2": 2.1}), model.sensors, lead="2h to 6h", size=0.05), windy
    )
    highest = float((windy - windy.mean("time")).max()) - 1.3
    for start in range(1000, 1100, 17):
        once, twice = (
            fa.run(alarm, windy[start : start + 120] + times * highest * bumps)["score"][80:98]
            for times in (1, 2)
        )
        assert (twice >= once - 1e-3).all()


@functools.cache
def country():
    """Thirty unrelated stations, but that g20 is upwind of g0, and that so was g21 until it closed."""
    values = red_noise(np.random.default_rng(0), (4000, 30), 6)
    values[:, 0] = 0.4 * values[:, 0] + np.roll(0.5 * values[:, 20] + values[:, 21], 4)
    values[2800:, 21] = np.nan
    return record_of(values)


def test_a_target_in_a_large_network_gets_its_upwind_neighbours_that_are_open():
    model = fa.fit(country(), quantity="other", targets=["g0"])
    names = [sensor.name for sensor in model.sensors]
    assert len(names) == 13 and {"g0", "g20"} <= set(names) and "g21" not in names
    assert "Of 30 stations" in model.notices[-1]


@pytest.mark.slow
def test_separate_warnings_read_their_own_neighbours_and_are_the_same_on_dask():
    model = fa.fit(country(), quantity="other")
    problem = model, fa.AnyAbove({"g0": 1.5, "g5": 1.5}), model.sensors

    def system():
        return fa.calibrate(fa.alarm_system(*problem, leads=[2], size=0.1, each_site=True), country())

    with dask.config.set(scheduler="threads"), dask.callbacks.Callback(start=(graphs := []).append):
        on_dask = system()
    assert len(graphs) == 2 and on_dask == system()
    assert [len(alarm.sensors) for alarm in on_dask] == [13, 13]
