import numpy as np
import pytest
import utide
from examples import hours, record_of, red_noise, utides_tide
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import fieldalarm as fa
from fieldalarm.preprocessing.cycles import fit_cycles
from fieldalarm.preprocessing.normal_scores import fit_normal_scores
from fieldalarm.preprocessing.tides import fit_tide
from fieldalarm.preprocessing.time_grid import on_grid, usual_ages

YEAR = 8766
MINUTE = np.timedelta64(60, "s")


def on_the_hour(minutes, values):
    record = record_of(values, hours(1) + np.asarray(minutes) * MINUTE)
    return on_grid(record, 1.0, usual_ages(record, 1.0))


def test_a_gauge_that_reads_on_the_hour_is_held_to_it():
    minutes = np.setdiff1d(np.arange(0, 1500, 10), [120])
    assert_array_equal(on_the_hour(minutes, minutes)[:4, 0], [0, 60, np.nan, 180])


def test_a_gauge_that_reads_off_the_hour_serves_the_next_hour():
    result = on_the_hour([50, 110, 230, 290], [1, 2, 3, 4])
    assert_array_equal(result["time"], hours(6)[1:])
    assert_array_equal(result[:, 0], [1, 2, np.nan, 3, 4])


def test_stamps_that_miss_the_hour_by_nanoseconds_count_as_on_it():
    record = record_of([1, 2, 3], hours(3) + np.array([300, -300, 40], dtype="timedelta64[ns]"))
    assert_array_equal(on_grid(record, 1.0, {"g0": 0.0})[:, 0], [1, 2, 3])


@given(st.sets(st.integers(0, 600), min_size=1))
def test_the_clock_never_looks_ahead(minutes):
    result = on_the_hour(sorted(minutes), sorted(minutes)).dropna("time")
    age = (result["time"].values - hours(1)) / MINUTE - result.values[:, 0]
    assert len(age) > 0
    assert ((age >= 0) & (age < 60)).all()


def test_a_mistyped_year_does_not_fill_the_memory():
    record = record_of([1, 2], np.array(["1900-01-01", "2200-01-01"], dtype="datetime64[s]"))
    with pytest.raises(fa.DataError, match="mistyped year"):
        usual_ages(record, 1 / 60)


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


@pytest.mark.parametrize("latitude", [52.0, -35.0, 0.0])
def test_a_year_predicts_utides_tide_nine_years_later(latitude):
    time, later = hours(YEAR), hours(800, "2028-06-01")[::3] + 7 * MINUTE
    noise = 0.005 * np.random.default_rng(0).standard_normal(YEAR)
    tide = fit_tide(time, utides_tide(time, latitude or 5) + noise, latitude)
    assert rms(tide.at(later) - utides_tide(later, latitude or 5)) < 0.005


@pytest.mark.parametrize("days, gaps", [(15, 0), (35, 0), (90, 0.5), (365, 0.4)])
def test_short_and_gappy_records_with_surges_do_no_worse_than_in_utide(days, gaps):
    generator, count = np.random.default_rng(days), 24 * days
    time = hours(count + 4000)
    truth = utides_tide(time, 52) + 0.1 * np.cos(2 * np.pi * np.arange(len(time)) / YEAR)
    values = truth[:count] + 0.15 * red_noise(generator, count, 20)
    values[np.repeat(generator.random(days) < gaps, 24)] = np.nan
    theirs = utide.solve(time[:count], values, lat=52, trend=False, conf_int="none", verbose=False)
    theirs = utide.reconstruct(time[count:], theirs, min_SNR=0, verbose=False).h
    ours = fit_tide(time[:count], values, 52).at(time[count:])
    assert rms(ours - truth[count:]) < rms(theirs - truth[count:])


@pytest.mark.parametrize("days, within", [(15, 0.06), (40, 0.02), (125, 0.01)])
def test_a_short_tide_table_is_continued(days, within):
    time, count = hours(24 * days + 1000), 24 * days
    table = utides_tide(time, 45)
    assert_allclose(fit_tide(time[:count], table[:count].round(2), 45).at(time), table, atol=within)


def test_a_trend_is_found_and_weeks_of_faults_are_ignored():
    time = hours(6 * YEAR)[::3]
    truth = utides_tide(time, 52) + 0.01 * np.arange(len(time)) * 3 / YEAR
    values = truth + 0.15 * red_noise(np.random.default_rng(0), len(time), 7)
    values[15_000:15_400] += 7
    tide = fit_tide(time, values, 52)
    assert tide.trend == pytest.approx(0.01, abs=0.005)
    assert rms(tide.at(time) - truth) < 0.03


def test_daily_and_yearly_cycles_are_recovered_through_gaps():
    hour, generator = np.arange(4 * YEAR), np.random.default_rng(0)
    season = np.cos(2 * np.pi * hour / YEAR)
    truth = 3 + 0.6 * season + (0.5 + 0.3 * season) * np.sin(2 * np.pi * hour / 24)
    values = np.where(
        generator.random(len(hour)) < 0.3, np.nan, truth + 0.5 * red_noise(generator, len(hour), 10)
    )
    cycles = fit_cycles(hours(3 * YEAR), values[: 3 * YEAR])
    assert rms(cycles.at(hours(4 * YEAR))[3 * YEAR :] - truth[3 * YEAR :]) < 0.05


def test_a_short_record_invents_no_season_and_daily_readings_no_daily_cycle():
    values = red_noise(np.random.default_rng(0), 2000, 50)
    daily_means = fit_cycles(hours(2000), values).at(hours(24 * 365)).reshape(-1, 24).mean(axis=1)
    assert np.ptp(daily_means) < 1e-6
    assert np.ptp(fit_cycles(hours(24 * 2000)[::24], values).at(hours(24))) < 0.02


def test_normal_scores_undo_a_lognormal():
    scores = np.random.default_rng(0).standard_normal(50_000)
    scale = fit_normal_scores(40 * np.exp(scores))
    assert_allclose(scale.transform(40 * np.exp(np.arange(-2.5, 3, 0.5))), np.arange(-2.5, 3, 0.5), atol=0.04)


def test_zeros_share_the_score_of_their_middle_rank():
    values = np.round(10 * np.maximum(np.random.default_rng(0).standard_normal(20_000), 0))
    scale = fit_normal_scores(np.append(values, np.nan))
    assert scale.transform(np.zeros(1)) == pytest.approx(stats.norm.ppf(np.mean(values == 0) / 2))
    assert scale.transform(np.array([15.0])) == pytest.approx(1.5, abs=0.05)
    assert np.isnan(scale.transform(np.array([np.nan])))


@given(st.lists(st.sampled_from([0, 0, 0, 1, 2, 2.5, 40, 900]), min_size=2).filter(lambda v: len(set(v)) > 1))
def test_normal_scores_rise_and_invert_also_beyond_the_record(values):
    scale, levels = fit_normal_scores(np.array(values, dtype=float)), np.array([-5, 0, 0.5, 2, 39, 900, 1e5])
    assert (np.diff(scale.transform(levels)) > 0).all()
    assert_allclose(scale.restore(scale.transform(levels)), levels, atol=1e-8)
