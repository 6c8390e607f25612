"""Storms and calms of the made-up coast with faults laid on them, under alarms that release 0.2.0 stored."""

import functools
import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import shapely
import xarray as xr
from operating import HOUR, MINUTE, Service, time_of
from scipy.interpolate import CubicSpline
from studying import command

import fieldalarm as fa
from fieldalarm.demos import coast

STORED = Path(__file__).parent / "stored" / "format-2"
ALARM, GUIDED, TARGET = STORED / "coast.json", STORED / "coast-forecasts.json", "Old Harbour"
PEAK = pd.Timestamp("2024-01-13 16:00")  # past red, and past yellow from 14:00 to 18:00
CALM = pd.Timestamp("2024-04-20 15:00")

load = functools.cache(fa.load)


@functools.cache
def readings():
    return coast.readings()


def around(moment, before=60, after=20):
    return readings()[moment - before * HOUR : moment + after * HOUR].copy()


def run(table, alarm=ALARM, **options):
    record = xr.DataArray(table.rename_axis(index="time", columns="site"), attrs={"units": "m"})
    return fa.run(load(alarm), record, **options)


def replay(table, tmp_path, *options, alarm=ALARM):
    table.to_csv(tmp_path / "rows.csv", date_format="%Y-%m-%dT%H:%MZ", index_label="time")
    said = command("watch", alarm, tmp_path / "rows.csv", *options)
    assert said.status == 0, said.err
    return list(map(json.loads, said.out.splitlines())), said.err


def assert_red_holds_until_the_flood(service):
    lines = [line for line in service.lines if time_of(line) >= PEAK - 16 * HOUR]
    assert {line["tier"] for line in lines} == {"red"} and time_of(lines[-1]) == PEAK
    assert set(service.shown().values()) == {("under way", "red")} and service.heartbeat["ok"]
    assert {message["tier"] for message in service.messages} == {"red"}


@pytest.mark.slow
def test_two_rows_with_a_mistyped_day_cancel_nothing_before_or_after_a_restart(tmp_path):
    with Service(ALARM, tmp_path, PEAK - 16 * HOUR) as service:
        service.follow(around(PEAK), PEAK - 16 * HOUR, PEAK - 15 * HOUR)
        service.write(pd.DataFrame({"South Ferry": 2.1}, PEAK + pd.to_timedelta([48, 49], "h")), "manual.csv")
        service.follow(around(PEAK), PEAK - 14 * HOUR, PEAK - 10 * HOUR)
        service.stop()
        service.follow(around(PEAK), PEAK - 9 * HOUR, PEAK)
        assert_red_holds_until_the_flood(service)
        assert "2024-01-15 16:00:00+00:00 was skipped" in service.log


@pytest.mark.slow
def test_blank_rows_for_the_rest_of_the_day_make_no_steps(tmp_path):
    def with_blanks(known):
        return known.reindex(pd.date_range(known.index[0], known.index[-1].floor("D") + 23 * HOUR, freq="h"))

    with Service(ALARM, tmp_path, PEAK - 16 * HOUR) as service:
        service.follow(around(PEAK), PEAK - 16 * HOUR, PEAK, with_blanks)
        assert_red_holds_until_the_flood(service)
        assert service.log == ""


@pytest.mark.slow
@pytest.mark.parametrize("hours", [48, -48])
def test_a_clock_that_jumps_is_told_of_and_not_followed(tmp_path, hours):
    with Service(ALARM, tmp_path, PEAK - 16 * HOUR) as service:
        service.follow(around(PEAK), PEAK - 16 * HOUR, PEAK - 15 * HOUR)
        service.skew = hours * HOUR
        service.follow(around(PEAK), PEAK - 14 * HOUR, PEAK - 12 * HOUR)
        assert not service.heartbeat["ok"] and "clock has jumped" in service.page
        service.skew = 0 * HOUR
        service.follow(around(PEAK), PEAK - 11 * HOUR, PEAK)
        assert_red_holds_until_the_flood(service)


def test_a_jump_that_the_readings_bear_out_is_followed(tmp_path):
    with Service(ALARM, tmp_path, CALM) as service:
        service.follow(around(CALM, 6), CALM, CALM)
        service.skew = 9 * HOUR  # as after the computer has slept
        service.write(around(CALM, 6, 9))
        service.look(CALM + 26 * MINUTE)
        assert time_of(service.lines[-1]) == CALM + 9 * HOUR and service.heartbeat["ok"]


def test_the_rows_of_a_power_cut_are_taken_once_the_clock_has_been_set(tmp_path):
    with Service(ALARM, tmp_path, PEAK - 24 * HOUR) as service:
        service.follow(around(PEAK), PEAK - 24 * HOUR, PEAK - 24 * HOUR)
        service.stop()
        service.write(around(PEAK, 60, -4))
        service.skew = -20 * HOUR
        service.look(PEAK - 4 * HOUR + 10 * MINUTE)
        service.skew = 0 * HOUR
        service.look()
        assert set(service.shown().values()) == {("warning", "red")}
        assert time_of(service.lines[-1]) == PEAK - 4 * HOUR


@pytest.mark.slow
def test_a_warning_returns_when_a_clock_that_was_wrong_from_the_start_is_set(tmp_path):
    with Service(ALARM, tmp_path, PEAK - 5 * HOUR) as service:
        service.follow(around(PEAK), PEAK - 5 * HOUR, PEAK - 5 * HOUR)
        service.stop()
        service.skew = 400 * HOUR
        for minutes in 30, 60:
            service.look(PEAK - 5 * HOUR + minutes * MINUTE)
        assert set(service.shown().values()) == {("warning", "red")}
        service.look(PEAK - 3 * HOUR)
        service.skew = 0 * HOUR
        service.look()
        assert set(service.shown().values()) == {("warning", "red")}
        assert time_of(service.lines[-1]) == PEAK - 3 * HOUR


def test_one_lagging_gauge_does_not_bear_out_a_clock_that_goes_back(tmp_path):
    def lagging(known):
        return known.assign(**{"South Ferry": known["South Ferry"][:-23]})

    with Service(ALARM, tmp_path, PEAK - 8 * HOUR) as service:
        service.follow(around(PEAK), PEAK - 8 * HOUR, PEAK - 8 * HOUR, lagging)
        service.skew = -23 * HOUR
        service.write(lagging(around(PEAK, 60, -7))[:-1])
        service.look()
        assert time_of(service.lines[-1]) == PEAK - 8 * HOUR and "clock has jumped" in service.log


def test_placeholders_for_the_coming_hours_give_way_to_the_readings(tmp_path):
    with Service(ALARM, tmp_path, CALM) as service:
        for hour in CALM, CALM + HOUR, CALM + 2 * HOUR:
            table = around(CALM, 12, 8)
            table[hour + HOUR :] = 0.0
            service.write(table)
            for minutes in 5, 57, 62:
                service.look(hour + minutes * MINUTE)
        assert {line["state"] for line in service.lines[1:]} == {"quiet"} and not service.posts


def test_a_timer_that_runs_the_watch_gives_the_steps_of_an_outage(tmp_path, monkeypatch):
    options = "--state", tmp_path / "state.json", "--patience", "20min"
    for hours in 0, 2:
        monkeypatch.setattr("time.time", (CALM + hours * HOUR + 25 * MINUTE).timestamp)
        lines, _ = replay(around(CALM, 6, 0), tmp_path, *options)
    assert [(time_of(line), line["state"]) for line in lines] == [
        (CALM + n * HOUR, "unknown") for n in (1, 2)
    ]


def test_one_high_reading_on_the_rising_tide_does_not_end_the_warning():
    table = around(PEAK, 60, 0)
    table.loc[PEAK - 2 * HOUR, TARGET] = 3.55
    assert run(table)["state"].sel(tier="red")[-3:].values.tolist() == ["under way", "warning", "under way"]


def test_a_late_reading_withdraws_no_warning_and_nor_does_the_correction_of_another():
    river = fa.StateSpace([[0.9]], [[0.19]], {"weir": [1], "mill": [1]}, step=1)
    sensors = [fa.Sensor("weir", noise=0.1), fa.Sensor("mill", noise=0.5)]
    watch = fa.Watch(fa.optimal_alarm(river, fa.AnyAbove({"weir": 2}), sensors, lead=3, size=0.05))
    watch.update(0, {"weir": 0, "mill": 0})
    assert watch.update(9, {"mill": 2.5})[0].alarm
    for time, readings, state in (
        (9, {"weir": 0}, "warning"),
        (0, {"mill": 1}, "warning"),
        (9, {"mill": 0}, "quiet"),
    ):
        watch.add(time, readings)
        assert watch.status(9)[0].state == state


def test_a_state_that_has_run_ahead_comes_back_to_the_present(tmp_path):
    watch = fa.Watch(load(ALARM))
    for time, row in around(PEAK, 60, -16).iterrows():
        watch.add(time, row)
    watch.update(PEAK + 49 * HOUR, {"South Ferry": 2.1})
    watch.save(tmp_path / "state")
    with Service(ALARM, tmp_path, PEAK - 14 * HOUR) as service:
        service.follow(around(PEAK), PEAK - 14 * HOUR, PEAK - 13 * HOUR)
        assert time_of(service.lines[-1]) == PEAK - 13 * HOUR and "gone back to the present" in service.log
        assert set(service.shown().values()) == {("warning", "red")} and service.heartbeat["ok"]


@pytest.mark.slow
def test_an_outage_lowers_nothing_until_the_warning_falls_due(tmp_path):
    last = PEAK - 8 * HOUR
    with Service(ALARM, tmp_path, last) as service:
        service.follow(around(PEAK), last, last + 12 * HOUR, lambda known: known[:last])
        due = pd.Timestamp(service.lines[-1]["warned_until"]).tz_localize(None)
        service.look(due + 30 * MINUTE)
        assert set(service.shown().values()) == {("warning", "red")}
        assert (
            service.lines[-1]["doubt"]
            and "missing or in doubt" in service.page
            and not service.heartbeat["ok"]
        )
        service.look(due + 90 * MINUTE)
        assert set(service.shown().values()) == {("unknown", None)}
        assert "Cancel" not in [message["msgType"] for message in service.messages]


@pytest.mark.parametrize("restarted", [False, True])
@pytest.mark.parametrize("hours_later", [0, 2])
def test_a_corrected_row_withdraws_the_warning_that_it_raised(tmp_path, hours_later, restarted):
    table = around(CALM, 24)
    shifted = table.copy()
    shifted.loc[CALM] = np.roll(table.loc[CALM], 1)
    with Service(ALARM, tmp_path, CALM) as service:
        service.follow(shifted, CALM, CALM + hours_later * HOUR)
        assert service.lines[-1]["tier"] == "red"
        if restarted:
            service.stop()
        service.write(table[: CALM + hours_later * HOUR])
        service.look()
        assert set(service.shown().values()) == {("quiet", None)} and "corrects" in service.posts[-1]


def test_a_gauge_that_has_closed_holds_up_no_step(tmp_path):
    with Service(ALARM, tmp_path, CALM) as service:
        for hour in CALM, CALM + HOUR:
            for gauge, series in around(hour, 8, 0).drop(columns="Gull Rock").items():
                service.write(series.to_frame(), f"{gauge}.csv")
            service.look(hour + 5 * MINUTE)
            assert time_of(service.lines[-1]) == hour and len(service.lines[-1]["sensors"]) == 6
            service.stop()


def every_six_minutes(table):
    times = pd.date_range(table.index[0], table.index[-1], freq="6min")
    curve = CubicSpline((table.index - times[0]) / HOUR, table.interpolate())
    return pd.DataFrame(curve((times - times[0]) / HOUR), times, table.columns).round(3)


def test_the_end_of_a_file_makes_no_step_that_has_not_come(tmp_path):
    fine, state = every_six_minutes(around(CALM, 6, 2)), ("--state", tmp_path / "state.json")
    first, _ = replay(fine[: CALM + 30 * MINUTE], tmp_path, *state)
    second, _ = replay(fine, tmp_path, *state)
    assert time_of(first[-1]) == CALM and first + second == replay(fine, tmp_path)[0]


@pytest.mark.parametrize(("minutes", "state"), [(15, "under way"), (1, "unknown")], ids=["a wave", "a spike"])
def test_a_reading_past_the_level_between_two_steps_is_not_quiet(tmp_path, minutes, state):
    crest = around(CALM, 7, 5)[TARGET].idxmax()
    fine = every_six_minutes(around(crest, 12, 3))
    fine[TARGET] += 1.6 * np.exp(-(((fine.index - crest - 30 * MINUTE) / (minutes * MINUTE)) ** 2))
    states = [line["tiers"]["yellow"]["state"] for line in replay(fine, tmp_path)[0]]
    assert states[-5:] == ["quiet", "quiet", state, "quiet", "quiet"]
    assert run(fine)["state"].sel(tier="yellow").values.tolist() == states


@pytest.mark.slow
@pytest.mark.parametrize(("late", "skips_an_hour"), [(1, False), (1, True), (-1, False)])
def test_a_logger_that_goes_over_to_summer_time_raises_no_red(late, skips_an_hour):
    for start in pd.date_range("2024-04-01", periods=12, freq="127h"):
        table = around(start, 48, 60)
        table.loc[start:, "North Head"] = readings()["North Head"].shift(late)
        if skips_an_hour:
            table.loc[start, "North Head"] = np.nan
        history = run(table)
        assert set(history["state"].sel(tier="red").values) <= {"quiet", "unknown"}
        assert history["test"].sel(site="North Head")[-1] == "clock"
        assert not history["broken"].drop_sel(site="North Head").any()


def forecasts(moment, fault=lambda values, leads: values):
    """Issues of the level at the target every six hours, with an error of 8 cm, and a fault from 30 hours before."""
    level = readings()[TARGET].interpolate()
    issued = pd.date_range(moment.floor("6h") - 72 * HOUR, moment + 6 * HOUR, freq="6h").repeat(25)
    leads = np.arange(len(issued)) % 25
    values = level[issued + leads * HOUR].to_numpy() + np.random.default_rng(0).normal(0, 0.08, len(leads))
    values = np.where(issued >= moment - 30 * HOUR, fault(values, leads), values)
    return pd.DataFrame({"issued": issued, "time": issued + leads * HOUR, "site": TARGET, "value": values})


FORECAST_FAULTS = {
    "zeros": (lambda values, leads: 0 * values, "flat line"),
    "zeros after six hours": (lambda values, leads: values * (leads <= 6), "flat line"),
    "feet": (lambda values, leads: 3.281 * values, "tide"),
    "a lower datum": (lambda values, leads: values - 0.8, "offset"),
    "a higher datum": (lambda values, leads: values + 1.2, "offset"),
    "one value of 99.9": (lambda values, leads: np.where(leads == 12, 99.9, values), "range"),
    "two values of 9.9": (lambda values, leads: np.where(leads // 2 == 5, 9.9, values), "spike"),
}


@pytest.mark.parametrize("name", FORECAST_FAULTS)
def test_a_faulty_outside_forecast_neither_silences_a_flood_nor_raises_one(name):
    fault, _ = FORECAST_FAULTS[name]
    storm, calm = (
        run(around(each, 60, 0), GUIDED, forecasts=forecasts(each, fault)) for each in (PEAK, CALM)
    )
    assert "quiet" not in storm["state"].sel(tier="yellow")[-12:] and set(calm["state"].values.flat) == {
        "quiet"
    }
    assert (storm["outside_forecast"][-24:] == "failed").mean() > 0.8


@pytest.mark.slow
@pytest.mark.parametrize("name", FORECAST_FAULTS)
def test_a_watch_names_the_test_that_a_forecast_fails_and_scores_as_a_batch_does(tmp_path, name):
    fault, test = FORECAST_FAULTS[name]
    (issues := forecasts(CALM, fault)).to_csv(
        tmp_path / "issues.csv", index=False, date_format="%Y-%m-%dT%H:%MZ"
    )
    lines, said = replay(around(CALM, 40, 0), tmp_path, "--forecasts", tmp_path / "issues.csv", alarm=GUIDED)
    assert f"({test} test)" in said and lines[-1]["outside_forecasts"] == {"value": "failed"}
    batch = run(around(CALM, 40, 0), GUIDED, forecasts=issues)["score"].sel(tier="yellow")
    np.testing.assert_allclose([line["tiers"]["yellow"]["score"] for line in lines], batch, 1e-3, 1e-9)


def test_a_corrected_forecast_withdraws_the_warning_that_it_raised():
    watch, issued = fa.Watch(load(GUIDED)), CALM.floor("6h")
    for time, row in around(issued, 24, 0).iterrows():
        watch.add(time, row)
    for surge, state in (2, "warning"), (0, "quiet"):
        issues = forecasts(CALM)
        leads = (issues["time"] - issues["issued"]) / HOUR
        issues["value"] += surge * (issues["issued"] == issued) * np.exp(-0.5 * ((leads - 10) / 3) ** 2)
        watch.add_forecasts(issues)
        assert watch.status(issued)[0].state == state


def test_a_sound_forecast_of_a_storm_beyond_all_that_was_fitted_is_used():
    def great_storm(values, leads):
        valid = forecasts(CALM)["time"]
        return values + 4 * np.exp(-0.5 * ((valid - CALM - 10 * HOUR) / (2.5 * HOUR)) ** 2)

    history = run(around(CALM, 60, 0), GUIDED, forecasts=forecasts(CALM, great_storm))
    assert set(history["outside_forecast"].values.flat) == {"on time"}
    assert history["state"][-1].values.tolist() == ["warning", "warning"]


@pytest.mark.slow
def test_the_area_and_the_cap_polygon_hold_the_target_while_its_warning_stands(tmp_path):
    target = shapely.Point(coast.sites().loc[TARGET])
    with Service(ALARM, tmp_path, PEAK - 2 * HOUR, "--area", tmp_path / "area.geojson") as service:
        service.follow(around(PEAK), PEAK - 2 * HOUR, PEAK - 2 * HOUR)
        message = service.messages[-1]
        red = json.loads((tmp_path / "area.geojson").read_text())["features"][1]
        assert not service.lines[-1]["tiers"]["red"]["alarm"] and red["properties"]["tier_state"] == "warning"
    area = shapely.geometry.shape(red["geometry"])
    corners = np.array([pair.split(",") for pair in message["polygon"].split()], dtype=float)
    assert area.distance(target) < 0.05 and shapely.Polygon(corners[:, ::-1]).intersects(area)
    assert (message["certainty"], message["onset"][:16]) == ("Observed", "2024-01-13T14:00")


def test_a_warning_gives_one_peak_and_an_onset_near_the_floods(tmp_path):
    with Service(ALARM, tmp_path, PEAK - 8 * HOUR) as service:
        service.follow(around(PEAK), PEAK - 8 * HOUR, PEAK - 8 * HOUR)
        (message,) = service.messages
        (line,) = [line for line in service.lines if line["time"] == message["step"]]
        assert f"Peak {service.lines[-1]['peak']['height']} m" in service.page
    peak = line["peak"]
    assert f"reach {peak['height']} m in {(time_of(peak) - time_of(line)) / HOUR:g} h" in line["why"]
    assert message["peak height"] == str(peak["height"])
    assert abs(pd.Timestamp(message["onset"]).tz_localize(None) - PEAK) <= HOUR


def test_a_second_watch_on_one_state_or_one_cap_folder_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr("fieldalarm.live.lock._WAIT", 0)
    with Service(ALARM, tmp_path, CALM) as service:
        service.follow(around(CALM, 2), CALM, CALM)
        for option in "state", "cap":
            said = command("watch", ALARM, tmp_path / "feed", f"--{option}", tmp_path / option)
            assert said.status == 2 and "Another watch is using" in said.err


@pytest.mark.slow
def test_a_file_with_a_title_is_read_when_no_file_can_be_written(tmp_path):
    resource = pytest.importorskip("resource")
    (tmp_path / "a.csv").write_text(
        "Harbour gauges\n" + around(CALM, 5, 0).to_csv(date_format="%Y-%m-%dT%H:%MZ")
    )
    done = subprocess.run(
        [sys.executable, "-m", "fieldalarm", "watch", ALARM, tmp_path / "a.csv"],
        capture_output=True,
        timeout=120,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (0, 0)),
    )
    assert len(done.stdout.splitlines()) == 6
