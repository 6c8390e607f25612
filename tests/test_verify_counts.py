import dataclasses
import json

import numpy as np
import pytest
import xarray as xr
from examples import FIELD, FLOODS, HARBOUR, SENSORS, paper_alarm, red_noise
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import fieldalarm as fa
from fieldalarm.verification.bootstrap import Blocks

ON, HIGH = 1.7, 2.5  # a reading at C that raises the alarm, and a flood at the harbour


def by_hand(on=(), high=(), unread=(), blind=(), count=100):
    """Rows a quarter apart, so that the lead is two rows and the default tolerance one."""
    values = np.zeros((count, 2))
    values[list(high), 0], values[list(on), 1] = HIGH, ON
    values[list(unread), 0], values[list(blind), 1] = np.nan, np.nan
    coords = {"time": np.arange(count) / 4, "site": ["harbour", "C"]}
    return xr.DataArray(values, coords=coords, dims=("time", "site"))


def counted(tolerance=None, start=None, end=None, **rows):
    return fa.verify(paper_alarm(step=0.25), by_hand(**rows), tolerance=tolerance, start=start, end=end)


def test_counts_on_a_hand_made_series():
    result = counted(on=[7, 8, 9, 29, 50, 51, 66], high=[10, 11, 12, 30, 70, 90])
    assert (result.events, result.caught, result.alarms, result.false_alarms) == (4, 1, 4, 2)
    assert (result.size, result.detection, result.detection_within_tolerance) == (0.07, 0.25, 0.5)
    assert (result.duration, result.tolerance, result.catastrophe_size, result.false_share) == (
        25,
        0.25,
        0.06,
        0.5,
    )
    assert (result.alarm_rate, result.catastrophe_rate) == pytest.approx((4 / 25, 4 / 24.75))
    assert_allclose(
        result.catastrophes[["start", "duration", "peak"]][:2], [[2.5, 0.75, 0.5], [7.5, 0.25, 0.5]]
    )
    assert_allclose(result.catastrophes["warning"], [0.75, 0.25, np.nan, np.nan])
    assert list(result.spells["false"]) == [False, False, True, True]
    assert_allclose(result.spells["wait"], [0.75, 0.25, 5, 1])
    assert "too few events" in repr(result)


def test_the_tolerance_decides_what_is_false_and_what_is_timely():
    rows = {"on": [66], "high": [70]}
    assert (counted(0.5, **rows).false_alarms, counted(0.5, **rows).detection_within_tolerance) == (0, 1)
    assert (counted(0.25, **rows).false_alarms, counted(0.25, **rows).detection_within_tolerance) == (1, 0)


def test_an_alarm_that_comes_with_the_flood_is_no_warning():
    assert counted(1.0, on=[70], high=[70]).detection_within_tolerance == 0


def test_a_gap_hides_no_start_and_only_a_short_one_lets_an_alarm_be_called_false():
    rows = {"on": [20, 98], "high": [40, 41, 43, 60], "blind": [58, 59]}
    assert counted(unread=[22, 39, 42], **rows).false_alarms == 1
    result = counted(unread=[21, 22, 23, 39, 42], **rows)
    assert (result.events, result.caught, result.alarms, result.false_alarms) == (2, 0, 2, 0)
    assert result.unknown == 0.02


def test_periods_split_the_events_by_when_their_warning_is_issued():
    rows = {"on": [8, 48], "high": [1, 10, 50, 52]}
    before, after = counted(end=12.5, **rows), counted(start=12.5, **rows)
    assert [(part.events, part.caught) for part in (before, after)] == [(2, 2), (1, 0)]


def test_with_no_events_detection_is_unknown():
    result = counted()
    assert np.isnan(result.detection)
    assert result.size == result.catastrophe_rate == 0 < result.catastrophe_rate.interval[1]


def test_states():
    history = fa.run(paper_alarm(step=0.25), by_hand(on=[1, 2], high=[2, 3], blind=[3, 4], count=6))
    # The warning of the third row is for a new start, and stands until the last.
    assert list(history["state"].values) == [
        "quiet",
        "warning",
        "under way",
        "under way",
        "warning",
        "warning",
    ]
    assert list(history["doubt"].values) == [False, False, False, False, True, False]
    assert list(history["alarm"].values) == [False, True, True, False, False, False]
    assert_allclose(
        history["score"], [*paper_alarm(step=0.25).score([0, ON, ON]), np.nan, np.nan, history.score[0]]
    )


def test_in_continuous_time_the_alarm_is_read_one_lead_before_the_crossing():
    paths = by_hand(count=40)
    time = paths["time"].values
    paths[:, 0] = 2 + (time - 5.1)
    for reading, caught in (1.40, 0), (1.45, 1), (1.90, 1), (1.95, 0):  # it is on from 1.424 to 1.922
        paths[:, 1] = reading + 3 * (time - 4.6)
        assert fa.verify(paper_alarm(), paths).caught == caught


@pytest.mark.parametrize("delay", [0.3, 0.33])
def test_delays_and_slopes_are_read_from_the_past_alone(delay):
    sensor = fa.Sensor(SENSORS["B"], delays=[0, delay], slope=True, slope_noise=0.05, noise=0.05)
    alarm = fa.optimal_alarm(FIELD, FLOODS["one"], [sensor], lead=0.5, size=0.05)
    fine = fa.simulate(FIELD, sites=[HARBOUR, sensor], time=np.arange(5000) * 0.01, slopes=True, seed=1)
    at_sensor = fine.sel(site="B").to_dataarray().values.T
    rows = np.arange(100, 5000, 10)
    scores = fa.run(alarm, fine.isel(time=slice(None, None, 10)), noise=False)["score"]
    expected = alarm.score(np.hstack([at_sensor[rows], at_sensor[rows - round(100 * delay)]]))
    assert_allclose(scores[10:], expected, rtol=0.01, atol=1e-9)
    noisy = fa.run(alarm, fine)["score"]
    assert_allclose(fa.run(alarm, fine.isel(time=slice(777)))["score"], noisy[:777], rtol=1e-9)


@pytest.mark.parametrize("step", [None, 0.25])
def test_noise_is_added_to_a_simulation(step):
    sensors = [fa.Sensor(SENSORS["C"], noise=0.5, delays=[0, 0.25]), fa.Sensor(SENSORS["C"], noise=0.5)]
    alarm = fa.optimal_alarm(FIELD, FLOODS["one"], sensors, lead=0.5, size=0.05, step=step)
    paths = fa.simulate(FIELD, sites=[HARBOUR, SENSORS["C"]], time=np.arange(0, 50_000, 0.125), seed=1)
    result = fa.verify(alarm, paths)
    assert result.detection == pytest.approx(alarm.detection, abs=4 * result.detection.error)
    assert result.size == pytest.approx(0.05, abs=4 * result.size.error)
    assert fa.verify(alarm, paths, noise=False).detection > result.detection + 0.08


@pytest.mark.parametrize("timing", ["inside", "window"])
def test_other_timings_against_counts(timing):
    alarm = fa.optimal_alarm(FIELD, FLOODS["one"], [SENSORS["B"]], lead=1, size=0.05, step=0.5, timing=timing)
    paths = fa.simulate(FIELD, sites=[HARBOUR, SENSORS["B"]], time=np.arange(0, 50_000, 0.5), seed=1)
    result, high = fa.verify(alarm, paths), paths.values[:, 0] >= 2
    assert result.events == (high[2:] | (high[1:-1] & (timing == "window"))).sum()
    assert result.detection == pytest.approx(alarm.detection, abs=4 * result.detection.error)


def test_alarms_a_unit_of_time_in_the_papers_field():
    paths = fa.simulate(FIELD, sites=[HARBOUR, SENSORS["C"]], time=np.arange(0, 60_000, 0.05), seed=1)
    rate = fa.verify(paper_alarm(), paths).alarm_rate
    assert rate == pytest.approx(0.0742, abs=3 * np.hypot(rate.error, 0.0005))


def test_a_cube_gives_the_values_between_its_points():
    x, y, time = np.arange(-1, 1, 0.25) + 0.07, np.arange(1.5, -1, -0.25), np.arange(0, 200, 0.25)
    alarm = paper_alarm("near", "BC")
    history = fa.run(alarm, fa.simulate(FIELD, x=x, y=y, time=time, seed=4))
    exact = fa.simulate(FIELD, x=[-0.4, 0, 0.2, 0.4], y=[-0.4, 0, 0.7, 1], time=time, seed=4)
    for site in *FLOODS["near"].sites, SENSORS["B"], SENSORS["C"]:
        assert_allclose(history["value"].sel(site=site.name), exact.sel(x=site.x, y=site.y), atol=0.003)
    assert (
        fa.verify(alarm, exact).events == np.sum(np.diff(history["state"] == "under way", prepend=True)) // 2
    )
    with pytest.raises(fa.DataError, match="outside the cube"):
        fa.run(alarm, exact.isel(x=slice(2)))
    with pytest.warns(fa.FieldAlarmWarning, match="too coarse"):
        fa.run(alarm, fa.simulate(FIELD, x=[-3, 3], y=[-3, 3], time=[0, 1], seed=1))


@pytest.mark.parametrize("memory, level", [(0.1, 2.0), (30, 1.5), (3, 3.0)])
def test_intervals_cover_the_truth_when_events_cluster(memory, level):
    hits = level < red_noise(np.random.default_rng(0), (20_000, 150), memory).T
    blocks, rows = Blocks(range(20_000), 1), np.arange(20_000)
    intervals = np.array([blocks.share(rows, series).interval for series in hits])
    assert (
        np.mean((intervals[:, 0] <= stats.norm.sf(level)) & (stats.norm.sf(level) <= intervals[:, 1])) > 0.89
    )
    assert np.ptp(intervals, axis=1).mean() < 5.5 * hits.mean(axis=1).std()


@pytest.mark.slow
def test_verified_intervals_cover_the_computed_figures():
    alarm, covered = paper_alarm(step=0.25), []
    paths = fa.simulate(FIELD, sites=[HARBOUR, SENSORS["C"]], time=np.arange(0, 120_000, 0.25), seed=2)
    for start in range(0, len(paths), 8000):
        result = fa.verify(alarm, paths[start : start + 8000])
        for name in "size", "detection", "catastrophe_rate", "catastrophe_size":
            low, high = getattr(result, name).interval
            covered.append(low <= getattr(alarm, name) <= high)
    assert np.mean(covered) > 0.9


@pytest.mark.parametrize(
    "data, message",
    [
        (by_hand().sel(site=["C"]), "Unknown site 'harbour'"),
        (by_hand().sel(site=["harbour"]), "Unknown site 'C'"),
        (by_hand().isel(time=[0, 1, 3]), "evenly spaced"),
        (by_hand().isel(time=slice(None, None, 3)), "multiple"),
        (by_hand() + np.inf, "infinite"),
    ],
)
def test_data_that_cannot_be_verified_says_why(data, message):
    with pytest.raises(fa.FieldAlarmError, match=message):
        fa.verify(paper_alarm(step=0.25), data)


def test_a_saved_alarm_scores_the_same(tmp_path):
    alarms, path = (paper_alarm("near", "BC"), paper_alarm(step=0.25)), tmp_path / "alarm.json"
    fa.save(alarms, path)
    loaded = fa.load(path)
    assert loaded == alarms
    assert loaded[0].detection.error == alarms[0].detection.error
    assert_array_equal(loaded[0].score([[1.1, 1.6], [0, 0.2]]), alarms[0].score([[1.1, 1.6], [0, 0.2]]))
    assert loaded[1] != dataclasses.replace(alarms[1], size=fa.Estimate(0.1))


@pytest.mark.parametrize(
    "damage, message",
    [
        (lambda text: text[:200], "cut short"),
        (lambda text: text.replace('"lead": 0.5', '"lead": 0.6'), "edited or damaged"),
        (lambda text: json.dumps(json.loads(text) | {"format_version": 99}), "Upgrade"),
        (lambda text: "[]", "not a saved alarm"),
    ],
)
def test_a_damaged_file_is_refused(tmp_path, damage, message):
    path = tmp_path / "alarm.json"
    fa.save(paper_alarm(), path)
    path.write_text(damage(path.read_text()))
    with pytest.raises(fa.DataError, match=message):
        fa.load(path)
