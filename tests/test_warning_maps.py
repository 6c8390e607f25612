"""The map of a designed warning gives each point's true chance, and `watch` keeps the same areas in a file."""

import functools
import json

import numpy as np
import pytest
import shapely
import xarray as xr
from examples import FIELD, HARBOUR, formula
from mapped_networks import PLACES, SPLIT, sea, smog, town
from matplotlib.figure import Figure
from scipy import stats
from studying import command, run

import fieldalarm as fa

GRID = {"x": np.linspace(0, 50, 6), "y": np.linspace(0, 50, 6)}


@functools.cache
def smog_tiers():
    model = town()[0]
    tiers = {"yellow": fa.AnyAbove({"g0": 150}), "red": fa.AnyAbove({"g0": 250})}
    return fa.alarm_system(model, tiers, model.sensors, leads=["2h to 4h"], threshold=0.3)


@functools.cache
def flood_tiers():
    model = sea()[0]
    tiers = {"yellow": fa.AnyAbove({"g3": 2.1}), "red": fa.AnyAbove({"g3": 2.4})}
    return fa.alarm_system(model, tiers, model.sensors, leads=["2h to 4h"], threshold=0.3)


def doubtful_times(alarm, record, count=6):
    """Return times whose scores are spread between the small and the large."""
    score = fa.run(alarm, record)["score"][30:]
    return np.unique([abs(score - each).idxmin().values for each in np.linspace(0.1, 0.9, count)])


@pytest.mark.parametrize("kind", [fa.AnyAbove, fa.AnyBelow])
def test_on_a_stated_field_the_chance_is_the_normal_integral_over_the_span(kind):
    sign, buoy = 1 if kind is fa.AnyAbove else -1, fa.Sensor(fa.Site("buoy", -1, 0), noise=0.3)
    alarm = fa.optimal_alarm(
        FIELD, kind({HARBOUR: sign * 1.5}), [buoy], lead="1 to 2", step=0.5, threshold=0.3
    )
    record = xr.DataArray([[0.0], [sign * 2.5]], {"time": [0, 0.5], "site": ["buoy"]})
    found, ahead = fa.warning_map(alarm, record, x=[-1, 0, 3], y=[0.5]), np.array([1, 1.5, 2])
    for x in found["x"].values:
        cross = formula(FIELD, x + 1, 0.5, ahead)
        left = formula(FIELD, 0, 0, ahead[:, None] - ahead) - np.outer(cross, cross) / 1.09
        chance = 1 - stats.multivariate_normal(cross * 2.5 / 1.09, left).cdf(np.full(3, 1.5))
        assert found["score"].sel(x=x).item() == pytest.approx(chance, abs=0.02)
    assert (found["alarm"] == (found["score"] >= 0.3)).all()


@pytest.mark.slow
@pytest.mark.parametrize("mean_of", [None, "4h"])
def test_at_the_target_the_chance_is_the_alarms_score(mean_of):
    model, readings, _ = town()
    event = fa.AnyAbove({"g0": 150}, mean_of=mean_of)
    alarm = fa.optimal_alarm(model, event, model.sensors, lead="2h to 4h", threshold=0.3)
    at = doubtful_times(alarm, readings)
    found = fa.warning_map(alarm, readings, sites=["g0"], at=at)
    np.testing.assert_allclose(found["score"][:, 0], fa.run(alarm, readings)["score"].sel(time=at), atol=0.04)
    assert "150 µg/m³" in found["subject"].item() and found.attrs["when"] == "2 to 4 h ahead"
    assert "left out" in found.attrs["check"]


@pytest.mark.slow
def test_where_there_is_no_station_the_chances_come_true():
    _, readings, others = town()
    # These four stations' own levels, which nothing could tell, happen all to be low.
    others = others / np.exp(np.log(smog()[:, 12:]).mean() - np.log(smog()[:, :12]).mean())
    rows = np.arange(30, len(readings) - 4, 5)
    chance = fa.warning_map(smog_tiers(), readings, sites=others, at=readings["time"][rows], level=80)[
        "score"
    ]
    assert chance["tier"].values.tolist() == ["yellow"]
    chance, happened = chance.values[:, 0], np.any([others.values[rows + k] >= 80 for k in (2, 3, 4)], axis=0)
    assert chance.mean() == pytest.approx(happened.mean(), abs=0.05)
    assert np.mean((chance - happened) ** 2) < 0.6 * happened.var()


@pytest.mark.slow
def test_at_sea_a_point_takes_the_targets_tide_unless_the_level_is_a_surge():
    record, tiers = sea()[1], flood_tiers()
    at = doubtful_times(tiers[0], record)
    found = fa.warning_map(tiers, record, sites=["g3"], at=at)
    own = fa.run(tiers[0], record)["score"].sel(time=at)
    np.testing.assert_allclose(found["score"].sel(tier="yellow")[:, 0], own, atol=0.04)
    assert found["subject"].values[0] == "a surge that would put g3 at or above 2.1 m"
    surge = fa.warning_map(tiers, record, sites=["g2"], at=at, level=0.2)
    total = fa.warning_map(tiers, record, sites=["g2"], at=at, level=1.2, tide=1.0)
    np.testing.assert_allclose(surge["score"], total["score"], atol=0.002)
    assert surge["subject"].item() == "a surge at or above 0.2 m"


def test_a_graver_tiers_area_lies_within_the_milder_ones_and_a_calm_hour_has_none():
    readings = town()[1]
    worst, calm = readings[30:, 0].idxmax().values, readings[30:, 0].idxmin().values
    maps = fa.warning_map(smog_tiers(), readings, at=[worst, calm], **GRID)
    areas = fa.area_under_alarm(maps)
    assert areas[worst, "red"].contains(shapely.Point(PLACES[0]))
    assert areas[worst, "yellow"].buffer(1e-9).covers(areas[worst, "red"])
    assert areas[calm, "yellow"].is_empty
    legend = fa.plots.warning_area(maps, Figure().subplots(), time=calm).get_legend()
    assert "yellow: nowhere" in [text.get_text() for text in legend.get_texts()]


@pytest.mark.slow
def test_with_a_warning_at_each_site_a_point_takes_the_nearest_ones_level():
    model, readings, _ = town()
    event = fa.AnyAbove({"g0": 60, "g1": 200})
    alarms = fa.alarm_system(model, event, model.sensors, leads=["2h to 4h"], threshold=0.3, each_site=True)
    at = doubtful_times(alarms[0], readings)
    found = fa.warning_map(alarms, readings, sites=["g0", "g1"], at=at)
    for alarm in alarms:
        own = fa.run(alarm, readings)["score"].sel(time=at)
        np.testing.assert_allclose(found["score"].sel(site=alarm.site), own, atol=0.04)


def test_alarms_that_read_different_stations_share_one_map_and_one_check():
    model, readings, _ = town()
    groups = {"g0": ["g0", "g1", "g2"], "g5": ["g4", "g5"]}
    alarms = [
        fa.optimal_alarm(model, fa.AnyAbove({site: 90}), group, lead=3, timing="inside", threshold=0.3)
        for site, group in groups.items()
    ]
    at = doubtful_times(alarms[1], readings)
    found = fa.warning_map(alarms, readings, sites=list(groups), at=at)
    for site, alarm in zip(groups, alarms, strict=True):
        own = fa.run(alarm, readings)["score"].sel(time=at)
        np.testing.assert_allclose(found["score"].sel(site=site), own, atol=0.04)
    read = [name for group in groups.values() for name in group]
    assert found.attrs["check"] == fa.krige(model, readings, sites=["g0"], at=at, sensors=read).attrs["check"]


def test_a_target_with_no_position_serves_no_point():
    readings = town()[1][:, :5]
    readings = readings.assign_coords({axis: readings[axis].where(readings["site"] != "g4") for axis in "xy"})
    model, options = (
        fa.fit(readings, quantity="concentration"),
        {"lead": 2, "timing": "inside", "threshold": 0.3},
    )
    both, one = (
        fa.warning_map(fa.optimal_alarm(model, fa.AnyAbove(levels), model.sensors, **options), readings)
        for levels in ({"g4": 20, "g0": 90}, {"g0": 90})
    )
    np.testing.assert_allclose(both["score"], one["score"], atol=0.03)


@pytest.mark.slow
def test_a_daily_warnings_map_holds_until_the_next_is_issued():
    model, readings, _ = town()
    event, daily = fa.AnyAbove({"g0": 60}, mean_of="day"), {"issued_at": "16:00", "timezone": "UTC"}
    alarm = fa.optimal_alarm(model, event, model.sensors, lead="tomorrow", threshold=0.3, **daily)
    found = fa.warning_map(alarm, readings, sites=["g0"], at="2019-04-11T09:00")
    assert found["time"].values == np.datetime64("2019-04-10T16:00")
    own = fa.run(alarm, readings)["score"].sel(time=found["time"])
    assert found["score"].item() == pytest.approx(own.item(), abs=0.04)


def test_no_map_uses_a_later_reading():
    readings = town()[1]
    whole, cut = (
        fa.warning_map(smog_tiers(), each, at=readings["time"][99], **GRID)
        for each in (readings, readings[:100])
    )
    xr.testing.assert_identical(whole, cut)


@pytest.mark.parametrize(
    ("options", "cure"),
    [
        ({"level": {"amber": 100}}, "no tier 'amber'"),
        ({"level": np.nan}, "level"),
        ({"tide": 1.0}, "sea level"),
        ({"at": "2030-01-01"}, "within the record"),
        ({"mask": "water"}, "In a plane"),
    ],
)
def test_a_mistake_names_its_cure(options, cure):
    with pytest.raises(fa.FieldAlarmError, match=cure):
        fa.warning_map(smog_tiers(), town()[1][:50], **options)


def test_a_map_of_coverage_takes_its_level_in_the_readings_units():
    readings = town()[1]
    field = fa.fit(readings[:, :6], quantity="concentration", kind="field")
    options = {"lead": 2, "size": 0.05, "x": [10, 30], "y": [20]}
    coverage = fa.coverage_map(field, field.sensors, level=150, **options)
    assert coverage.long_name == "detection of a rise to 150 µg/m³"
    assert ((coverage > 0.05) & (coverage < 1)).all()


def watched(tmp_path, alarms, rows, name):
    fa.save(alarms, tmp_path / "alarm.json")
    rows.to_series().to_csv(tmp_path / "rows.csv", header=["value"])
    return command("watch", tmp_path / "alarm.json", tmp_path / "rows.csv", "--area", tmp_path / name)


@pytest.mark.slow
def test_watch_keeps_the_latest_area_as_the_record_would_give_it(tmp_path):
    record = sea()[1].drop_sel(site="g2")
    rows = record.sel(time=slice(None, doubtful_times(flood_tiers()[0], record[200:], 2)[-1]))[-100:]
    expected = fa.warning_map(flood_tiers(), rows)
    assert watched(tmp_path, flood_tiers(), rows, "area.nc").status == 0
    kept = xr.load_dataset(tmp_path / "area.nc")
    np.testing.assert_allclose(kept["score"], expected["score"], atol=1e-3)
    assert kept["time"].values == rows["time"].values[-1]

    last = json.loads(watched(tmp_path, flood_tiers(), rows, "area.geojson").out.splitlines()[-1])
    features = json.loads((tmp_path / "area.geojson").read_text())["features"]
    for feature, ((_, tier), area) in zip(features, fa.area_under_alarm(expected).items(), strict=True):
        found = feature["properties"]
        assert (found["tier"], found["time"], found["state"]) == (tier, last["time"], last["state"])
        assert found["check"] == expected.attrs["check"]
        assert found.get("empty", False) == area.is_empty
        if not area.is_empty:
            assert shapely.geometry.shape(feature["geometry"]).area == pytest.approx(area.area, rel=0.01)


@pytest.mark.parametrize(
    ("name", "cure"),
    [("area.geojson", "Use a .nc file"), ("area.shp", "must end in"), ("alarm.json", "would overwrite")],
)
def test_watch_refuses_an_area_that_it_cannot_keep(tmp_path, name, cure):
    said = watched(tmp_path, smog_tiers(), town()[1][:3], name)
    assert said.status == 2 and cure in said.err and not said.out


def test_points_lines_and_empty_areas_are_written_as_what_they_are(tmp_path):
    shapes = {
        "gauge": shapely.Point(181, 52),
        "dike": shapely.LineString([(179, 0), (181, 2)]),
        "calm": shapely.Polygon(),
    }
    fa.to_geojson(shapes, tmp_path / "shapes.geojson")
    gauge, dike, calm = json.loads((tmp_path / "shapes.geojson").read_text())["features"]
    assert gauge["geometry"] == {"type": "Point", "coordinates": [-179, 52]}
    assert sorted(dike["geometry"]["coordinates"]) == [[[-180, 1], [-179, 2]], [[179, 0], [180, 1]]]
    assert (calm["properties"], calm["geometry"]) == ({"name": "calm", "empty": True}, None)


SMOG_STUDY = f"""\
[data]
files = ["gauges.csv"]
sites = "sites.csv"
quantity = "concentration"
units = "µg/m³"
timezone = "UTC"
fit_until = {SPLIT}

[map]
points = 5
"""


def smog_on_the_globe():
    record = smog()[:, :4].round(1)
    return record.assign_coords(lon=19 + record["x"] / 70, lat=50 + record["y"] / 111).drop_vars(["x", "y"])


@pytest.mark.slow
def test_a_study_maps_its_own_level_in_the_readings_units(tmp_path):
    study = (
        SMOG_STUDY
        + 'level = 150\n[catastrophe]\nany_above = { g0 = 120 }\n[alarm]\nlead = "2h to 4h"\nsize = 0.2'
    )
    found = run(tmp_path, study, smog_on_the_globe(), pictures=True)
    assert "at or above 150 µg/m³, 2 to 4 h ahead" in found.report
    maps = xr.load_dataset(found.folder / "maps.nc")
    assert maps["estimate"].units == "µg/m³" and "left out" in maps["estimate"].check
    assert maps["estimate"].sel(quantile=0.5).max() > 120


@pytest.mark.slow
def test_a_study_maps_tiers_of_a_daily_mean_at_every_station(tmp_path):
    tiers = "".join(
        f'[[tiers]]\nname = "{name}"\nany_above = {{ "*" = {level} }}\nmean_of = "day"\n'
        for name, level in [("yellow", 70), ("red", 110)]
    )
    alarm = '[alarm]\nlead = "tomorrow"\nissued_at = "16:00"\neach_site = true\nsize = 0.2\n'
    found = run(tmp_path, SMOG_STUDY + tiers + alarm, smog_on_the_globe())
    features = [
        each["properties"] for each in json.loads((found.folder / "alarm.geojson").read_text())["features"]
    ]
    assert {each["time"][11:16] for each in features} == {"16:00"}
    assert {each["when"] for each in features} == {"tomorrow"}
    day = found.summary["alarms"][0]["verified"]["largest_events"][0]["start"][:10]
    worst = xr.load_dataset(found.folder / "maps.nc")["time_of_estimate"]
    assert worst == smog()[:, 0].sel(time=day).idxmax()
    assert f"The warning at {np.datetime64(day) - 1} 16:00 UTC" in found.report
    assert {each["tier"] for each in features if "110 µg/m³" in each["subject"]} == {"red"}
