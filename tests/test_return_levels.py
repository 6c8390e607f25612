"""Return levels, against closed forms and counts on long simulations."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.figure import Figure
from scipy import signal, stats

import fieldalarm as fa
from fieldalarm.analysis.peaks import Events
from fieldalarm.analysis.return_levels import return_level, years


def record(step="1D", **sites):
    time = pd.date_range("1950-01-01", periods=len(next(iter(sites.values()))), freq=step)
    values = np.column_stack(list(sites.values()))
    return xr.DataArray(values, {"time": time, "site": list(sites)}, name="flow", attrs={"units": "m³/s"})


def floods(span, shape=0.1, seed=0):
    """Daily flows with a Pareto peak every 10 days, each followed by three lower days."""
    peaks = np.zeros(round(span * 365.25))
    peaks[::10] = stats.genpareto(shape).rvs(len(peaks[::10]), random_state=seed)
    return signal.lfilter([1, 0.9, 0.8, 0.7], 1, peaks)


def flood_level(period, shape=0.1):
    return stats.genpareto(shape).isf(10 / 365.25 / period)


def sea(span, seed=0):
    """Hourly tides with springs and neaps, and surges that are larger in winter."""
    hours = np.arange(round(span * 8766))
    surge = signal.lfilter([0.06], [1, -0.95], np.random.default_rng(seed).standard_normal(len(hours)))
    tide = np.cos(2 * np.pi * hours / 12.4206) + 0.3 * np.cos(2 * np.pi * hours / 12)
    return tide + surge * (1 + 0.4 * np.cos(2 * np.pi * hours / 8766))


def counted(values, level, apart):
    return int((np.diff(np.flatnonzero(values > level), prepend=-np.inf) > apart).sum())


@given(st.lists(st.integers(0, 9) | st.none(), max_size=60))
def test_events_are_those_of_a_plain_count(readings):
    values = np.array([*[1] * 70, *readings], dtype=float)
    read = np.flatnonzero(np.isfinite(values))
    events = Events(24.0 * read, values[read])
    counts = [counted(values, level - 0.5, 3) for level in range(10)]
    assert [len(events.peaks(level - 0.5)) for level in range(10)] == counts
    highest = [max(level for level in range(10) if counts[level] > rank) for rank in range(max(counts))]
    assert events.ranked.tolist() == highest


@pytest.mark.slow
@pytest.mark.parametrize("shape", [-0.3, 0.0, 0.25])
def test_a_long_record_gives_the_closed_form(shape):
    for period in 0.1, 1, 10, 100:
        level = return_level(floods(1000, shape), 24, period)
        assert abs(level - flood_level(period, shape)) < 3 * level.error < 0.25 * level


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::fieldalarm.FieldAlarmWarning")
@pytest.mark.parametrize(
    ("span", "period", "shape"), [(1, 1, 0.0), (5, 0.1, 0.2), (10, 100, 0.1), (30, 10, -0.15)]
)
def test_the_intervals_cover_the_truth(span, period, shape):
    truth = flood_level(period, shape)
    levels = [return_level(floods(span, shape, seed), 24, period) for seed in range(60)]
    assert np.mean([level.interval[0] < truth < level.interval[1] for level in levels]) >= 0.9
    assert abs(np.median(levels) - truth) < np.std(levels)  # the prior trades a little bias for steadiness
    assert np.median([level.error for level in levels]) < 2.5 * np.std(levels)


def test_the_sea_passes_a_level_once_in_its_period():
    future = sea(200, seed=1)
    for level in fa.return_levels(record("1h", port=sea(40)), ["2 months", "1 year", 4])[0]:
        expected = 200 / level["period"]
        assert counted(future, float(level["high"]), 72) < expected < counted(future, float(level["low"]), 72)
        assert counted(future, float(level), 72) == pytest.approx(float(expected), rel=0.35)


def test_gaps_and_changes_of_step_are_counted():
    whole = record("1h", port=sea(4))
    holed = whole.where(whole["time.year"] != 1951).where(whole["time.hour"] != 5)
    mixed = xr.concat([whole[:8766:6], whole[8766:]], "time")
    observed = [fa.return_levels(each, 1)["observed_years"].item() for each in (whole, holed, mixed)]
    assert observed == pytest.approx([4, 3, 4], abs=0.002)
    flows = floods(20)
    assert return_level(np.insert(flows, 3650, np.full(9000, np.nan)), 24, 5) == return_level(flows, 24, 5)


def test_low_extremes_mirror_high_ones_but_a_flow_stays_above_zero():
    high, low = return_level(sea(3), 1, 2), return_level(10 - sea(3), 1, 2, below=True)
    assert (low, *low.interval) == pytest.approx(
        (10 - high, 10 - high.interval[1], 10 - high.interval[0]), 1e-3
    )
    flows = np.random.default_rng(0).exponential(size=3653)
    assert 0 <= return_level(flows, 24, 30, below=True).interval[0] < flows.min()


def test_the_result_is_labelled_and_rises_with_the_period(tmp_path):
    periods = np.geomspace(0.05, 40, 25)
    levels = fa.return_levels(record(weir=floods(12), bridge=100 * floods(12) + 5), periods)
    assert levels.dims == ("site", "period") and levels.attrs["units"] == "m³/s"
    assert (
        (levels.diff("period") > 0).all()
        and (levels["low"] < levels).all()
        and (levels < levels["high"]).all()
    )
    assert levels[1].values == pytest.approx(100 * levels[0].values + 5, rel=1e-3)
    assert levels["peaks"][0] == counted(floods(12), levels["threshold"].values[0], 3)
    assert levels[0, -1] == return_level(floods(12), 24, 40)
    levels.to_netcdf(tmp_path / "levels.nc")


def test_a_site_with_too_little_gives_nan_and_a_warning():
    flows = floods(5)
    brief = np.where(np.arange(len(flows)) < 120, flows, np.nan)
    with pytest.warns(fa.FieldAlarmWarning) as caught:
        levels = fa.return_levels(
            record(good=flows, dead=flows * np.nan, stuck=flows * 0, brief=brief), [0.5, 5]
        )
    assert np.isnan(levels).values.tolist() == [[False, False], [True, True], [True, True], [False, True]]
    assert [str(each.message).partition(":")[0] for each in caught] == ["dead", "stuck", "brief"]
    with pytest.raises(fa.DataError, match="longer record"):
        return_level(brief, 24, 5)
    with pytest.raises(fa.DataError, match="longer period"):
        return_level(flows, 24, 0.01)


def test_far_periods_and_wild_peaks_get_a_warning():
    flows = floods(5)
    with pytest.warns(fa.FieldAlarmWarning, match="a, b: A period of 100 years .* extrapolation"):
        fa.return_levels(record(a=flows, b=flows))
    flows[365] = 99
    with pytest.warns(fa.FieldAlarmWarning, match="weir: The peak of 99 on 1951-01-01"):
        fa.return_levels(record(weir=flows), 1)
    with pytest.warns(fa.FieldAlarmWarning, match="The peak of 99 is far out of line"):
        return_level(flows, 24, 1)


def test_periods_are_numbers_or_text():
    texts = "1 year", " 10 Years", "6 months", "100-year", "2.5y", "2 weeks", np.int64(3)
    assert [years(text, "it") for text in texts] == pytest.approx([1, 10, 0.5, 100, 2.5, 14 / 365.25, 3])
    for bad in "6m", "10", "0 years", "-1 year", "year", 0, np.nan, True, None, []:
        with pytest.raises(fa.InputError, match="period"):
            fa.return_levels(record(weir=floods(2)), bad)


def test_the_figure_shows_the_peaks_and_the_levels():
    flows = record(weir=floods(20), bridge=floods(20, seed=1))
    curve, peaks = fa.plots.return_levels(flows, Figure().subplots(), site="bridge", longest=50).lines
    assert curve.get_ydata()[-1] == fa.return_levels(flows, 50).sel(site="bridge")
    assert peaks.get_ydata()[peaks.get_xdata().argmax()] == flows[:, 1].max()
    for wrong, cure in (flows, "Choose one"), (fa.return_levels(flows, 1), "Give it the record"):
        with pytest.raises(fa.InputError, match=cure):
            fa.plots.return_levels(wrong)


@pytest.mark.filterwarnings("ignore:.*extrapolation:fieldalarm.FieldAlarmWarning")
def test_dovers_fault_is_found_and_lowestofts_surge_is_not_one(shared):
    folder = shared / "data" / "north_sea"
    with pytest.warns(fa.FieldAlarmWarning, match="Dover: The peak of 12.78 on 2018"):
        fa.return_levels(folder / "IR_TS_TG_Dover.nc")
    assert 3.4 < fa.return_levels(folder / "IR_TS_TG_Lowestoft.nc")[0, 0] < 3.6
