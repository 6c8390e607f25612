import dataclasses
import functools

import numpy as np
import pandas as pd
import pytest
from examples import coast, hours, surges
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

import fieldalarm as fa
from fieldalarm.forecasting.fitted_model import preprocessor_of
from fieldalarm.preprocessing.quality_control import FAIL, GOOD, MISSING, SUSPECT_SURGE, rejected_by_flags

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


@given(st.integers(0, 999), st.sampled_from([1, 2, 6]), st.booleans())
def test_rows_that_are_cleared_early_would_pass_all_the_tests(seed, gauges, tidal):
    generator, control = (
        np.random.default_rng(seed),
        dataclasses.replace(preprocessor(gauges).quality_control, tidal=tidal),
    )
    anomalies = surges(gauges, 200, seed) + 0.02 * generator.standard_cauchy((200, gauges))
    anomalies[generator.random(anomalies.shape) < 0.1] = np.nan
    anomalies[150] = 9
    readings = np.where(np.arange(200)[:, None] // 20 == 4, 1.0, anomalies)
    flat = pd.DataFrame(readings).diff().eq(0).rolling(4).sum().eq(4).to_numpy()
    tested = np.where(np.isnan(anomalies), MISSING, GOOD)
    control.run_tests(np.arange(200), anomalies / control.spreads, flat, tested)
    assert_array_equal(control.flags(anomalies, readings), tested)
    assert (tested == GOOD).any() and (tested > GOOD).any()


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


@given(st.lists(st.integers(0, 4), min_size=2, max_size=40), st.integers(1, 39))
def test_no_reading_is_rejected_for_a_later_flag(flags, cut):
    flags = np.array(flags)[:, None]
    assert_array_equal(rejected_by_flags(flags[:cut]), rejected_by_flags(flags)[:cut])


def test_weeks_of_faults_do_not_spoil_the_fit():
    record = coast(3)
    record[1000:1500, 1] += np.linspace(3, 9, 500)
    spoiled = preprocessor_of(fa.fit(record, quantity="sea level", until=hours(FITTED + 1)[-1]))
    found, expected = (b.prepare(coast(3))["anomaly"].values for b in (spoiled, preprocessor(3)))
    assert np.std(found - expected, axis=0).max() < 0.05


def test_a_gauge_that_has_just_failed_has_its_possible_surges_rejected():
    flags = np.full((400, 1), GOOD)
    flags[[10, 100, 300]], flags[50] = SUSPECT_SURGE, FAIL
    assert list(np.flatnonzero(rejected_by_flags(flags))) == [50, 51, 52, 100, 101, 102]


def test_real_faults_are_left_out_and_a_real_surge_is_kept(shared):
    files = sorted((shared / "data/north_sea").glob("IR_*.nc"))
    record = fa.read(files, start="2013-01-01", end="2019-01-01")
    table = preprocessor_of(fa.fit(record, quantity="sea level", step="1h")).prepare(record)
    assert record.sel(site="Dover", time="2018").max() > 12
    assert table["value"].sel(site="Dover", time="2018").max() < 8  # its real storm tides reach 7.9
    assert not table["broken"].sel(time=slice("2013-12-05", "2013-12-06")).any()
    assert table["value"].sel(site="Lowestoft", time="2013-12").max() > 4.6
    assert table["broken"].sel(site="Lowestoft").mean() < 0.001
