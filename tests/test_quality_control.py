import dataclasses
import functools

import numpy as np
import pytest
from examples import coast, hours, surges
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

import fieldalarm as fa
from fieldalarm.forecasting.fitted_model import preprocessor_of
from fieldalarm.preprocessing.flags import GOOD, NO_TEST
from fieldalarm.preprocessing.memory import Memory
from fieldalarm.preprocessing.sudden_faults import FAILED, PASSED, SURGE

FITTED, START, STOP = 4000, 4500, 4900


@functools.cache
def preprocessor(gauges):
    return preprocessor_of(fa.fit(coast(gauges), quantity="sea level", until=hours(FITTED + 1)[-1]))


def rejected(record):
    return preprocessor(record.sizes["site"]).prepare(record)["broken"].values


@pytest.mark.parametrize("gauges", [1, 2, 3, 6])
def test_good_gauges_are_kept(gauges):
    assert not rejected(coast(gauges)).any()


@pytest.mark.parametrize("gauges", [1, 2, 3, 6])
def test_spikes_are_left_out_and_cost_few_good_readings(gauges):
    record, spikes = coast(gauges), [4500, 4700, 4701, 5200]
    record[spikes, 0] += [4, -5, -5, 30]
    broken = rejected(record)
    assert broken[spikes, 0].all()
    assert broken[:, 0].sum() <= 16
    assert not broken[:, 1:].any()


@pytest.mark.slow
@given(st.integers(0, 999), st.sampled_from([1, 2, 6]), st.booleans(), st.integers(1, 199))
def test_the_quality_does_not_depend_on_later_rows_or_on_how_they_are_cut(seed, gauges, tidal, cut):
    generator, fitted = np.random.default_rng(seed), preprocessor(gauges)
    fitted = dataclasses.replace(fitted, climate=dataclasses.replace(fitted.climate, tidal=tidal))
    anomalies = surges(gauges, 200, seed) + 0.02 * generator.standard_cauchy((200, gauges))
    anomalies[generator.random(anomalies.shape) < 0.1] = np.nan
    anomalies[150:, 0] += 3
    time = np.arange(200.0)
    rows = time, np.where(time[:, None] // 20 == 4, 1.0, anomalies + np.sin(time / 2)[:, None]), anomalies
    whole, _ = fitted.assess(*rows)
    first, memory = fitted.assess(*(each[:cut] for each in rows))
    second, _ = fitted.assess(*(each[cut:] for each in rows), memory)
    for found, *parts in zip(whole, first, second, strict=True):
        assert_array_equal(found, np.concatenate(parts))
    assert (whole.flag == GOOD).any() and (whole.test != NO_TEST).any()


FAULTS = {
    "stuck high": lambda values: np.full_like(values, 6),
    "stuck": lambda values: np.full_like(values, values[0]),
    "offset": lambda values: values + 2,
    "drifting": lambda values: values + np.linspace(0, 10, len(values)),
    "in centimetres": lambda values: 100 * values,
}


@pytest.mark.parametrize("fault", FAULTS)
@pytest.mark.parametrize("gauges", [2, 3, 6])
def test_a_broken_gauge_is_left_out_and_taken_back(fault, gauges):
    record = coast(gauges)
    record[START:STOP, 1] = FAULTS[fault](record.values[START:STOP, 1])
    broken = rejected(record)
    assert broken[START + (100 if fault == "drifting" else 6) : STOP, 1].mean() > 0.98
    assert not broken[STOP + 6 :].any()
    assert not np.delete(broken, 1, axis=1).any()


def test_a_lone_gauge_that_sticks_is_left_out():
    record = coast(1)
    record[START:STOP] = 0.5
    broken = rejected(record)
    assert broken[START + 12 : STOP].all()
    assert not broken[STOP + 6 :].any()


@pytest.mark.parametrize("gauges", [1, 2, 3, 6, 12])
@pytest.mark.parametrize("delay", [0, 1, 3])
@pytest.mark.parametrize("height, width", [(2.5, 3), (-2, 5), (3.5, 6)])
def test_a_shared_or_travelling_surge_is_never_left_out(gauges, delay, height, width):
    record = coast(gauges)[START - 50 : START + 100]
    since = np.arange(len(record))[:, None] - 50 - delay * np.arange(gauges)
    record += height * np.exp(-0.5 * (since / width) ** 2)
    assert not rejected(record).any()
    record[47:53, 1:] = np.nan  # storms break gauges
    assert not rejected(record).any()


@pytest.mark.parametrize("rise", [[0.4, 1.0, 1.8, 2.5, 2.7], [0.1, 0.3, 0.7, 1.5, 2.8, 4.3, 5.5, 6.0]])
@pytest.mark.parametrize("gauges", [1, 3])
def test_a_steep_surge_at_the_last_gauge_standing_is_kept(rise, gauges):
    record, surge = coast(gauges), np.append(rise, np.linspace(rise[-1], 0, 24))
    record[START : START + len(surge), 0] += surge
    record[START - 5 : STOP, 1:] = np.nan
    assert not rejected(record).any()


def test_weeks_of_faults_do_not_spoil_the_fit():
    record = coast(3)
    record[1000:1500, 1] += np.linspace(3, 9, 500)
    spoiled = preprocessor_of(fa.fit(record, quantity="sea level", until=hours(FITTED + 1)[-1]))
    found, expected = (b.prepare(coast(3))["anomaly"].values for b in (spoiled, preprocessor(3)))
    assert np.std(found - expected, axis=0).max() < 0.05


def test_a_gauge_that_has_just_failed_has_its_possible_surges_rejected():
    grades, time = np.full((400, 1), PASSED), np.arange(400.0)[:, None]
    grades[[10, 100, 300]], grades[50] = SURGE, FAILED
    memory = Memory.blank(1).with_grades(time, grades, grades)
    assert list(np.flatnonzero(memory.on_probation(time, 1))) == [50, 51, 52, 100, 101, 102]


@pytest.mark.slow
def test_real_faults_are_left_out_and_a_real_surge_is_kept(shared):
    files = sorted((shared / "data/north_sea").glob("IR_*.nc"))
    record = fa.read(files, start="2013-01-01", end="2019-01-01")
    table = preprocessor_of(fa.fit(record, quantity="sea level", step="1h")).prepare(record)
    assert record.sel(site="Dover", time="2018").max() > 12
    assert table["value"].sel(site="Dover", time="2018").max() < 8  # its real storm tides reach 7.9
    assert not table["broken"].sel(time=slice("2013-12-05", "2013-12-06")).any()
    assert table["value"].sel(site="Lowestoft", time="2013-12").max() > 4.6
    assert table["broken"].sel(site="Lowestoft").mean() < 0.001
