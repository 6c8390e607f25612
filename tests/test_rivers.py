"""Skewed readings with no tide: floods that one gauge sees alone, stuck gauges, and slips of unit."""

import functools

import numpy as np
import pytest
from examples import record_of
from scipy import signal
from studying import DATA, changed, command, run

import fieldalarm as fa
from fieldalarm.forecasting.fitted_model import preprocessor_of

SPLIT, FITTED = "2020-01-01", 8760


@functools.cache
def river():
    """Four gauges two hours apart, down which flood waves run. The first also has showers of its own."""
    generator, count = np.random.default_rng(2), 12_000
    wave = (np.arange(80) / 5) ** 2 * np.exp(-np.arange(80) / 5)
    rain, showers = (
        (generator.random(count) < rate) * generator.exponential(1.2, count) for rate in (0.012, 0.002)
    )
    flow = signal.lfilter(wave, 1, rain) + signal.lfilter([0.02], [1, -0.995], rain)
    values = np.column_stack([0.5 + np.roll(flow, 2 * gauge) for gauge in range(4)])
    values[:, 0] += signal.lfilter(wave[::3], 1, showers)
    record = record_of((values + generator.normal(0, 0.002, values.shape)).round(2))
    model = fa.fit(record, quantity="other", until=SPLIT)
    alarm = fa.optimal_alarm(model, fa.AnyAbove({"g3": 1.8}), model.sensors, lead=3, size=0.01)
    return record, fa.calibrate(alarm, record)


@pytest.mark.slow
def test_no_rise_is_left_out_though_one_gauge_sees_it_alone():
    record, alarm = river()
    broken = fa.run(alarm, record)["broken"]
    assert (record[:, 0] - record[:, 1] > 0.8).sum() > 20
    assert not (broken & (record > 1)).any()
    assert broken.mean() < 0.01


def test_nor_is_one_on_the_raw_scale_where_a_flood_is_far_out():
    record = river()[0]
    fitted = preprocessor_of(fa.fit(record[:4000], quantity="other", scale="raw"))
    assert not (fitted.prepare(record)["broken"] & (record > 1)).any()


def test_a_stuck_gauge_is_blamed_and_not_its_neighbours():
    record, alarm = river()
    faulty, spell = record.copy(), slice(FITTED, FITTED + 2000)
    faulty[spell, 1] = 0.6
    broken, flood = fa.run(alarm, faulty)["broken"][spell], record[spell] > 1.5
    assert (broken & flood)[:, 1].sum() > 0.8 * flood[:, 1].sum() > 20
    assert not (broken & flood)[:, [0, 2, 3]].any()


def test_a_flood_at_a_target_whose_gauge_is_out_is_not_called_quiet():
    record, alarm = river()
    out = record.copy()
    out[FITTED:, 3] = np.nan
    state, level = fa.run(alarm, out)["state"][FITTED:], record[FITTED:, 3]
    assert set(state[level > 1.9].values) <= {"unknown", "warning"}
    assert (state[level < 1] == "quiet").mean() > 0.95


@pytest.mark.slow
def test_a_warning_stands_until_it_falls_due_also_over_a_restart(tmp_path):
    record, alarm = river()
    events = fa.verify(alarm, record, start=SPLIT).catastrophes
    start = int(
        np.searchsorted(record["time"], events[events["caught"]].nlargest(1, "peak")["start"].to_numpy()[0])
    )
    watch, statuses = fa.Watch(alarm), []
    for row in record[start - 60 : start + 12]:
        statuses += watch.update(row["time"].values[()], row.to_series().to_dict())
        watch.save(tmp_path / "state.json")
        (watch := fa.Watch(alarm)).resume(tmp_path / "state.json")
    last = max(status.time for status in statuses if status.alarm)
    assert statuses[59].state == "warning" and not statuses[59].alarm
    assert statuses[59].warned_until == last + np.timedelta64(3 + 1, "h")
    assert statuses[-1].warned_until is None


def test_the_best_single_gauge_is_among_the_rivals():
    record, alarm = river()
    caught = fa.trade_off(alarm, record, start=SPLIT)["detection"].sel(size=0.01, method="nearest")
    assert caught.sel(rule="optimal") >= caught.sel(rule="trigger") > caught.sel(rule="redline") + 0.2


def test_slips_of_unit_and_date_are_pointed_out():
    record, alarm = river()
    model, highest = alarm.model, float(record[:FITTED, 3].max())
    with pytest.raises(fa.InputError, match=r"g3 read from 0\.\d+ to .* own unit"):
        fa.optimal_alarm(model, fa.AnyAbove({"g3": 180}), model.sensors, lead=3, size=0.01)
    with pytest.warns(fa.FieldAlarmWarning, match="never crossed its level"):
        fa.optimal_alarm(model, fa.AnyAbove({"g3": 1.1 * highest}), model.sensors, lead=3, size=0.01)
    with pytest.warns(fa.FieldAlarmWarning, match="Check the unit"):
        fa.run(alarm, 100 * record[:200])
    with pytest.warns(fa.FieldAlarmWarning, match="Check the unit"):
        fa.Watch(alarm).update("2021-01-01", {"g0": 60, "g3": 55})
    with pytest.raises(fa.DataError, match="until is after the record"):
        fa.fit(record, quantity="other", until="2031-01-01")
    with pytest.raises(fa.InputError, match='kind="field"'):
        fa.coverage_map(model, model.sensors, level=1, lead=3, size=0.01, x=[0], y=[0])


@pytest.mark.slow
def test_a_feed_that_hangs_is_not_called_quiet_in_a_batch_or_live():
    record, alarm = river()
    start = FITTED + int(record[FITTED:, 3].argmin("time"))
    hung = record[start - 200 : start + 60].copy()
    hung[200:] = hung[199].values
    states = fa.run(alarm, hung)["state"].values
    assert "unknown" not in states[20:200] and set(states[245:]) == {"unknown"}
    watch = fa.Watch(alarm)
    assert [watch.update(time, row)[0].state for time, row in hung.to_pandas().iterrows()] == list(states)


@pytest.mark.slow
def test_faults_at_the_target_are_told_beside_the_answer(tmp_path):
    record = river()[0].copy()
    calm = FITTED + int(record[FITTED : FITTED + 1000, 3].argmin("time"))
    record[calm, 3] = 1.85
    record[-1000:, 3] *= 100
    study = changed(changed(DATA, "sea level", "other"), 'sites = "sites.csv"', "")
    found = run(tmp_path, changed(changed(study, "2019-03-25", SPLIT), "2.2", "1.8"), record)
    assert "g3 was set aside as broken" in found.said.out and "g3 was set aside as broken" in found.report
    assert "(1) are a single reading" in found.said.out
    record[-1010:-990].to_series().to_csv(tmp_path / "rows.csv", header=["value"])
    said = command("watch", found.folder / "alarm.json", tmp_path / "rows.csv")
    assert said.err.count("g3 is left out as broken") == 1


def test_readings_off_the_clock_are_told_of():
    record, alarm = river()
    late = record[:200].assign_coords(time=record["time"][:200] + np.timedelta64(5, "m"))
    with pytest.warns(fa.FieldAlarmWarning, match="clock has changed"):
        assert set(fa.run(alarm, late)["state"].values) == {"unknown"}
    with pytest.warns(fa.FieldAlarmWarning, match="g0 counts as missing"):
        fa.Watch(alarm).update(late["time"].values[0], {"g0": 1.0})


def test_a_watch_recovers_from_a_mistyped_year():
    record, alarm = river()
    rows, watch = list(record[:30].to_pandas().iterrows()), fa.Watch(alarm)
    for row in rows[:-1]:
        watch.update(*row)
    watch.update("2200-01-01", rows[0][1])
    with pytest.warns(fa.FieldAlarmWarning, match="mistyped"):
        (status,) = watch.update(*rows[-1])
    assert status.score == pytest.approx(fa.run(alarm, record[:30])["score"].values[-1], rel=1e-6, abs=0)
    assert status.warned_until is None or status.warned_until < np.datetime64("2020")


@pytest.mark.parametrize("gauge", [1, 2])
def test_a_new_datum_upstream_is_left_out_within_hours(gauge):
    record, alarm = river()
    calm = FITTED + int(record[FITTED:].max("site").rolling(time=40).max().argmin("time")) - 20
    raised = record[calm - 200 : calm + 200].copy()
    raised[200:, gauge] += 6
    broken = fa.run(alarm, raised)["broken"].values
    assert broken[204:, gauge].all() and not np.delete(broken[204:], gauge, axis=1).any()
