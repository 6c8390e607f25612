"""Outside forecasts: how they are read, which issue a step may use, and what they gain."""

import functools
import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from examples import hours, record_of, red_noise, tides
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from studying import attempt, command, run

import fieldalarm as fa
from fieldalarm.forecasting.archive import Runs
from fieldalarm.io.forecasts import read_forecasts

COUNT, SPLIT, HOUR = 7000, 5000, np.timedelta64(3600, "s")
TIME, LEADS = hours(COUNT), np.arange(0, 25, 3)
ISSUED = np.arange(0, COUNT - 24, 6)


@functools.cache
def world():
    """A tide gauge, its surge, and the wind whose stress drives the surge."""
    generator = np.random.default_rng(3)
    wind = 6 * np.convolve(red_noise(generator, COUNT, 8), np.hanning(7) / 3, "same")
    surge = np.convolve(wind * np.abs(wind), 0.7 ** np.arange(12))[:COUNT] / 800
    surge += 0.04 * red_noise(generator, COUNT, 10)
    record = record_of(tides(1, TIME)[:, 0] + surge, names=["quay"]).assign_attrs(units="m")
    return record.assign_coords(lon=("site", [2.0]), lat=("site", [52.0])), surge, wind


def table(values, **columns):
    issued = TIME[ISSUED][:, None] + 0 * LEADS * HOUR
    rows = {"issued": issued.ravel(), "time": (issued + LEADS * HOUR).ravel(), "site": "quay"}
    return pd.DataFrame(rows | columns | {"value": values.ravel()})


@functools.cache
def biased_model():
    """Total levels with too small a surge, a wrong datum, a slow error, and noise that grows with the lead."""
    generator, valid = np.random.default_rng(4), ISSUED[:, None] + LEADS
    noise = 0.03 * generator.standard_normal(valid.shape).cumsum(axis=1)
    slow = 0.15 * red_noise(generator, COUNT, 100)
    return table((tides(1, TIME)[:, 0] + 0.7 * world()[1] + 0.4 + slow)[valid] + noise)


@functools.cache
def designed():
    model = fa.fit(world()[0], quantity="sea level", until=TIME[SPLIT])
    return fa.optimal_alarm(model, fa.AnyAbove({"quay": 1.3}), ["quay"], lead="6h to 12h", size=0.08)


@functools.cache
def guided():
    return fa.calibrate(designed(), world()[0], forecasts=biased_model(), forecast_delay="2h")


def error(alarm, **given):
    """The root mean square error of the held-out forecasts 12 hours ahead."""
    rows, record = np.arange(SPLIT, COUNT - 60, 5), world()[0]
    median = fa.forecast(alarm, record, at=TIME[rows], quantiles=0.5, **given).sel(lead=12).values.ravel()
    return np.sqrt(np.mean((median - record.values[rows + 12, 0]) ** 2))


@pytest.mark.slow
def test_a_biased_and_noisy_model_with_the_gauges_beats_either_alone():
    valid = ISSUED + 15
    raw = biased_model()["value"].values.reshape(len(ISSUED), -1)[:, 5] - world()[0].values[valid, 0]
    assert error(guided(), forecasts=biased_model()) < 0.8 * min(error(designed()), raw.std())
    counted = fa.verify(guided(), world()[0], start=TIME[SPLIT], forecasts=biased_model())
    assert counted.hits > counted.rivals["hits"]["gauges"]
    assert counted.hits >= counted.rivals["hits"]["model"]
    assert "the outside forecast alone" in counted.verdict


def test_no_score_uses_an_issue_before_it_was_available():
    record, issues = world()[0][SPLIT : SPLIT + 400], biased_model()
    whole = fa.run(guided(), record, forecasts=issues)
    withheld = fa.run(guided(), record, forecasts=issues[issues["issued"] < TIME[5202]])
    first_change = whole["time"][np.abs(whole["score"] - withheld["score"]) > 0][0]
    assert first_change == TIME[5202 + 2]
    says = withheld["outside_forecast"].sel(time=TIME[[5203, 5204, 5219, 5220]])
    assert says.values.tolist() == ["on time", "late", "late", "missing"]


def test_late_issues_fall_back_on_older_ones_and_then_on_the_gauges():
    issues, gauges = biased_model(), error(designed())
    halved = error(guided(), forecasts=issues[issues["issued"].dt.hour % 12 == 0])
    assert error(guided(), forecasts=issues) < halved < gauges
    with pytest.warns(fa.FieldAlarmWarning, match="runs without the forecasts"):
        assert error(guided()) < 1.03 * gauges


def test_a_stored_alarm_scores_the_same(tmp_path):
    fa.save(guided(), tmp_path / "alarm.json")
    alarms = guided(), fa.load(tmp_path / "alarm.json")
    assert_array_equal(
        *(fa.run(each, world()[0][-200:], forecasts=biased_model())["score"] for each in alarms)
    )


@pytest.mark.slow
def test_a_useless_model_does_no_harm():
    noise = table(np.random.default_rng(0).standard_normal((len(ISSUED), len(LEADS))))
    with pytest.warns(fa.FieldAlarmWarning, match="gained nothing"):
        alarm = fa.calibrate(designed(), world()[0], forecasts=noise)
    assert error(alarm, forecasts=noise) < 1.03 * error(designed())


def wind_grid():
    """An ensemble of the wind on a grid, named as in a file that was made from GRIB."""
    east = world()[2][ISSUED[:, None] + LEADS][None, ..., None, None] + np.zeros((1, 1, 1, 2, 2))
    east = east + np.random.default_rng(0).standard_normal((3, *east.shape[1:]))
    dims = "number", "time", "step", "latitude", "longitude"
    coords = {
        "number": [0, 1, 2],
        "time": ("time", TIME[ISSUED].astype("M8[ns]"), {"standard_name": "forecast_reference_time"}),
        "step": ("step", LEADS, {"standard_name": "forecast_period", "units": "hours"}),
        "latitude": [52.5, 51.9],
        "longitude": [1.9, 2.5],
    }
    return xr.Dataset({"u10": (dims, east), "v10": (dims, 0.1 * east[::-1])}, coords)


STUDY = f"""\
[data]
files = ["gauges.csv"]
sites = "sites.csv"
quantity = "sea level"
fit_until = {TIME[SPLIT]}Z
forecasts = ["wind*.nc"]
forecast_delay = "1h"

[catastrophe]
any_above = {{ quay = 1.3 }}

[alarm]
lead = "6h to 12h"
size = 0.08
"""


@pytest.mark.slow
def test_a_study_takes_an_ensemble_of_the_wind_on_a_grid(tmp_path):
    for name, part in ("wind1.nc", slice(500)), ("wind2.nc", slice(500, None)):
        wind_grid().isel(time=part).to_netcdf(tmp_path / name)
    outputs = run(tmp_path, STUDY, world()[0])
    assert "the gauges alone" in outputs.report and "the outside forecast alone" in outputs.report
    alarm = fa.load(outputs.folder / "alarm.json")
    assert error(alarm, forecasts=tmp_path / "wind*.nc") < 0.5 * error(designed())


def test_forecasts_that_cannot_be_used_are_refused(tmp_path):
    record, issues = world()[0], biased_model()
    with pytest.raises(fa.DataError, match="within the fitting record"):
        fa.calibrate(designed(), record, forecasts=issues[issues["issued"] > TIME[SPLIT]])
    with pytest.raises(fa.InputError, match="takes no outside forecasts"):
        fa.run(designed(), record, forecasts=issues)
    with pytest.raises(fa.DataError, match="no column 'issued'"):
        fa.run(guided(), record, forecasts=issues.drop(columns="issued"))
    with pytest.raises(fa.DataError, match="another value in a later row"):
        fa.run(guided(), record, forecasts=pd.concat([issues[:5], issues[:1].assign(value=9.0)]))
    said = attempt(tmp_path, STUDY.replace('forecasts = ["wind*.nc"]', ""), record)
    assert said.status == 2 and "Give forecasts too" in said.err


def test_layouts_and_units_give_the_same_issues(tmp_path):
    rows = biased_model()[:27].round({"value": 3})
    wanted = read_forecasts(rows.assign(units="m"), [])["value"]
    local = rows.assign(value=100 * rows["value"], issued=rows["issued"] + HOUR, time=rows["time"] + HOUR)
    local.columns = ["Issue time", "Valid time", "Station", "Value (cm)"]
    local[::-1].to_csv(
        tmp_path / "a.csv", sep=";", decimal=",", index=False, date_format="%Y-%m-%d %H:%M+01:00"
    )
    one_issue = rows[:9].set_index("time")["value"].to_xarray().assign_attrs(units="m")
    one_issue.assign_coords(forecast_reference_time=rows["issued"][0], site="quay").to_netcdf(
        tmp_path / "b.nc"
    )
    found = read_forecasts([tmp_path / "b.nc", tmp_path / "a.csv"], [])["value"]
    for own, other in zip(found.axes, wanted.axes, strict=True):
        assert_array_equal(own, other)
    assert_allclose(found.values, wanted.values, atol=1e-6)


@settings(max_examples=40)
@given(st.integers(0, 2**31), st.sampled_from([0.5, 1.0, 2.0]))
def test_each_time_comes_from_the_latest_issue_that_reaches_it(seed, step):
    generator = np.random.default_rng(seed)
    issued, leads = (np.unique(generator.integers(0, most, 6)) / 2 for most in (60, 30))
    values = generator.random((len(issued), len(leads), 1))
    values[generator.random(values.shape) < 0.25] = np.nan
    ticks, known_by = generator.integers(0, 45 / step, (8, 5)), generator.uniform(-2, 35, 8)
    found = Runs.of(issued, leads, values, step).at(ticks, known_by)[..., 0]
    for (row, column), tick in np.ndenumerate(ticks):
        wanted = np.nan
        for time, own in zip(issued[issued <= known_by[row]], values[..., 0], strict=False):
            if (read := ~np.isnan(own)).any():
                value = np.interp(tick * step - time, leads[read], own[read], np.nan, np.nan)
                wanted = wanted if np.isnan(value) else value
        assert_allclose(found[row, column], wanted, atol=1e-5)


@pytest.mark.slow
def test_watch_takes_a_folder_of_issues_and_says_when_they_stop(tmp_path):
    record, issues = world()[0][5200:5290], biased_model()
    issues = issues[issues["issued"].between(TIME[5150], TIME[5240])]
    fa.save(guided(), tmp_path / "alarm.json")
    record.to_pandas().to_csv(tmp_path / "rows.csv", date_format="%Y-%m-%dT%H:%MZ")
    (folder := tmp_path / "model").mkdir()
    for number, (_, issue) in enumerate(issues.groupby("issued")):
        issue.to_csv(folder / f"{number}.csv", index=False, date_format="%Y-%m-%dT%H:%MZ")
    (folder / "half written.csv").write_text("issued,ti")
    status, printed, errors = command(
        "watch", tmp_path / "alarm.json", tmp_path / "rows.csv", "--forecasts", folder
    )
    lines, batch = (
        [json.loads(line) for line in printed.splitlines()],
        fa.run(guided(), record, forecasts=issues),
    )
    assert status == 0
    assert_allclose([line["score"] for line in lines], batch["score"], rtol=2e-3, atol=1e-9)
    said = [state for line in lines for state in line["outside_forecasts"].values()]
    assert said == batch["outside_forecast"].values.tolist() and set(said) == {"on time", "late", "missing"}
    assert all(part in errors for part in ("half written.csv", "forecast is late", "forecast is missing"))

    fa.save(designed(), tmp_path / "alarm.json")
    status, _, errors = command(
        "watch", tmp_path / "alarm.json", tmp_path / "rows.csv", "--forecasts", folder
    )
    assert status == 2 and "takes no outside forecasts" in errors
