"""Maps agree with single designs, and go into a GIS and on to figures in the right place."""

import functools
import json

import numpy as np
import pyproj
import pytest
import shapely
import xarray as xr
from examples import FIELD, FLOODS, SENSORS, coast
from matplotlib.figure import Figure

import fieldalarm as fa
from fieldalarm.core.shoreline import land

AXIS = np.linspace(-2, 2, 9)
ASKED = {"lead": 0.5, "size": 0.05}
NETWORK = [fa.Sensor(SENSORS[name], noise=0.1) for name in "BC"]

PACIFIC = fa.GaussianField.from_scales(lengths=80, duration=12, velocity=(20, 0), origin=(180, -17))
BUOYS = [fa.Site("west", lon=179.2, lat=-17), fa.Site("east", lon=-179.8, lat=-17.2)]


def own_alarm(model, sensors, site, level=2, **asked):
    return fa.optimal_alarm(model, fa.AnyAbove({site: level}), sensors, **(asked or ASKED))


@pytest.mark.parametrize(
    ("flood", "existing", "options"),
    [("one", [], {}), ("near", [], {}), ("one", NETWORK, {"step": 0.5}), ("far", NETWORK[:1], {})],
)
def test_a_sensor_map_is_the_optimal_alarm_at_each_point(flood, existing, options):
    worth = fa.sensor_map(FIELD, FLOODS[flood], x=AXIS, y=AXIS[1:], existing=existing, **ASKED, **options)
    assert worth.dims == ("y", "x")
    points = worth.to_series().sort_values()
    for (y, x), value in points.iloc[[0, 30, 55, 65, -3, -2, -1]].items():
        alarm = fa.optimal_alarm(FIELD, FLOODS[flood], [*existing, fa.Site("new", x, y)], **ASKED, **options)
        assert value == pytest.approx(alarm.detection, abs=0.002)


def test_a_sensor_that_is_too_far_adds_nothing():
    worth = fa.sensor_map(FIELD, FLOODS["one"], x=[30, 3000], y=[0], **ASKED)
    assert worth.values == pytest.approx(0.05, abs=1e-4)


def test_coverage_and_the_alarm_on_the_ground_are_each_points_own_alarm():
    options, readings = {"level": 2, "x": AXIS, "y": AXIS, **ASKED}, [1.1, 1.7]
    coverage, ground = (
        fa.coverage_map(FIELD, NETWORK, **options),
        fa.alarm_map(FIELD, NETWORK, readings, **options),
    )
    for x, y in (0, 0), (-0.5, 1.5), (1, -1), (-1, 0.5):
        alarm, here = own_alarm(FIELD, NETWORK, fa.Site("here", x, y)), ground.sel(x=x, y=y)
        assert coverage.sel(x=x, y=y) == pytest.approx(alarm.detection, abs=0.002)
        assert here["score"] == pytest.approx(alarm.score(readings), rel=1e-6)
        assert here["threshold"] == pytest.approx(alarm.threshold, rel=0.03)
    area, (x, y) = fa.area_under_alarm(ground), np.meshgrid(AXIS, AXIS)
    np.testing.assert_array_equal(shapely.intersects_xy(area, x, y), ground["alarm"])
    assert 0 < ground["alarm"].sum() < 81


def test_along_a_cube_with_gaps_a_point_scores_as_run_does():
    paths = fa.simulate(FIELD, sites=NETWORK, time=np.arange(0, 40, 0.5), seed=1)
    paths[10:20, 0] = paths[15:25, 1] = np.nan
    ground = fa.alarm_map(FIELD, NETWORK, paths, level=2, x=[0, 9], y=[0, 1], least_detection=0.1, **ASKED)
    np.testing.assert_allclose(
        ground["score"].sel(x=0, y=0),
        fa.run(own_alarm(FIELD, NETWORK, fa.Site("o", 0, 0)), paths)["score"],
        rtol=1e-6,
    )
    assert ground["score"].sel(x=9).isnull().all()
    assert not ground["alarm"].sel(x=9).any()
    assert len(fa.area_under_alarm(ground)) == 80


@functools.cache
def pacific_coverage(on_globe):
    axes = {"x": np.linspace(-200, 200, 21), "y": np.linspace(-120, 120, 13)}
    if on_globe:
        axes = {"lon": np.linspace(178, 182, 21), "lat": np.linspace(-18.1, -15.9, 13)}
    return fa.coverage_map(PACIFIC, BUOYS, level=2, lead=3, size=0.05, **axes)


@pytest.mark.parametrize("on_globe", [True, False])
def test_geojson_is_cut_at_the_date_line_and_wound_as_the_standard_says(on_globe, tmp_path):
    area = fa.area_above(pacific_coverage(on_globe), 0.4)
    fa.to_geojson({"protected": area, "none": shapely.Polygon()}, tmp_path / "area.geojson")
    protected, empty = json.loads((tmp_path / "area.geojson").read_text())["features"]
    parts = shapely.geometry.shape(protected["geometry"]).geoms
    assert (protected["properties"], empty["geometry"]) == ({"name": "protected"}, None)
    assert sorted((part.bounds[0] == -180, part.bounds[2] == 180) for part in parts) == [
        (False, True),
        (True, False),
    ]
    assert all(part.exterior.is_ccw for part in parts)
    assert sum(part.area for part in parts) == pytest.approx(area.area, rel=1e-4)
    downstream = fa.Site("downstream", lon=179.76, lat=-17)
    assert own_alarm(PACIFIC, BUOYS, downstream, lead=3, size=0.05).detection > 0.5
    assert any(part.contains(shapely.Point(179.76, -17)) for part in parts)


@pytest.mark.parametrize("on_globe", [True, False])
def test_netcdf_states_the_projection(on_globe, tmp_path):
    fa.to_netcdf(pacific_coverage(on_globe), tmp_path / "map.nc")
    stored = xr.load_dataset(tmp_path / "map.nc")
    crs = pyproj.CRS.from_cf(stored[stored["detection"].attrs["grid_mapping"]].attrs)
    np.testing.assert_array_equal(stored["detection"], pacific_coverage(on_globe))
    assert stored.attrs["Conventions"].startswith("CF-")
    assert crs.is_geographic == on_globe
    if not on_globe:
        corner = stored.isel(x=0, y=0)
        found = pyproj.Transformer.from_crs(crs, 4326, always_xy=True).transform(
            float(corner["x"]), float(corner["y"])
        )
        assert found == pytest.approx((float(corner["lon"]), float(corner["lat"])))
        assert fa.area_above(stored["detection"], 0.4).bounds[0] > 178


def test_netcdf_has_rows_and_columns_last_and_can_be_written_again(tmp_path):
    cube = pacific_coverage(False).expand_dims(time=np.array(["2024-01-01"], "M8[ns]"))
    fa.to_netcdf(cube.transpose("x", "y", "time"), tmp_path / "map.nc")
    fa.to_netcdf(xr.load_dataset(tmp_path / "map.nc", decode_coords="all"), tmp_path / "again.nc")
    stored = xr.load_dataset(tmp_path / "again.nc")["detection"]
    assert (stored.dims, stored.grid_mapping, stored.time.axis) == (("time", "y", "x"), "crs", "T")
    assert not cube.time.attrs


@pytest.mark.parametrize("lat", [89, -90])
def test_an_area_around_a_pole_holds_every_longitude(lat):
    field = fa.GaussianField.from_scales(lengths=80, duration=12, origin=(10, lat))
    cube = fa.simulate(field, x=150 * AXIS, y=150 * AXIS, time=[0], seed=1)
    area, lon = fa.area_above(cube[0], -9), np.arange(-165, 190, 10)
    assert shapely.contains_xy(area, lon, np.sign(lat) * 89.5).all()
    assert not shapely.contains_xy(area, lon, np.sign(lat) * 85).any()


def test_geojson_takes_numpy_times(tmp_path):
    fa.to_geojson({np.datetime64("2024-01-01T06", "ns"): shapely.box(0, 0, 1, 1)}, tmp_path / "area.geojson")
    assert '"time": "2024-01-01T06:00:00Z"' in (tmp_path / "area.geojson").read_text()


def test_land_includes_antarctica_and_islands_in_lakes():
    assert land(160, -80, 200, -70).contains(shapely.Point(161, -77))
    huron = land(-84, 44, -80, 47)
    assert huron.contains(shapely.Point(-82.1, 45.7))  # Manitoulin
    assert not huron.contains(shapely.Point(-82.4, 45))


def test_a_plane_that_is_nowhere_is_not_written_as_geojson(tmp_path):
    with pytest.raises(fa.InputError, match="longitudes and latitudes"):
        fa.to_geojson(shapely.box(0, 0, 900, 900), tmp_path / "area.geojson")


def test_a_fitted_field_is_marked_where_it_is_far_from_its_stations():
    model = fa.fit(coast(), quantity="sea level", kind="field")
    options = {"level": 0.4, "lead": 2, "size": 0.02}
    coverage = fa.coverage_map(model, model.sensors, lon=[1.4, 60], lat=[54, 54.4], mask=False, **options)
    assert coverage["far"].values.tolist() == [[False, True]] * 2
    alarm = own_alarm(model, model.sensors, fa.Site("ungauged", lon=1.4, lat=54), **options)
    assert coverage[0, 0] == pytest.approx(alarm.detection, abs=0.002)
    ax = fa.plots.grid(coverage, Figure().subplots(), coastline=False)
    assert "far from stations" in ax.get_legend_handles_labels()[1]


def test_a_map_across_the_date_line_has_its_aspect_scale_names_and_land():
    ax = fa.plots.grid(
        pacific_coverage(False), Figure().subplots(), sensors=BUOYS, outline=0.4, coastline=True
    )
    assert ax.get_aspect() == pytest.approx(1 / np.cos(np.radians(17)), rel=0.01)
    assert 178 < ax.get_xlim()[0] < 180 < ax.get_xlim()[1] < 182
    assert {text.get_text() for text in ax.texts} == {"west", "east", "100 km"}
    assert np.ptp(ax.lines[-1].get_xdata()) == pytest.approx(100 / 400, rel=0.02)
    (shore,) = ax.patches
    assert shore.get_path().contains_point((179.2, -16.6))  # Vanua Levu


def test_an_animation_shows_each_time(tmp_path):
    from PIL import Image

    cube = fa.simulate(
        FIELD, x=np.linspace(-2, 2, 21), y=np.linspace(-2, 2, 21), time=np.arange(4) * 0.5, seed=2
    )
    ground = fa.alarm_map(FIELD, NETWORK, cube, level=0.5, x=AXIS, y=AXIS, lead=0.5, size=0.3)
    fa.plots.animate(ground, cube, Figure(figsize=(3, 3)).subplots()).save(
        tmp_path / "alarm.gif", writer="pillow"
    )
    with Image.open(tmp_path / "alarm.gif") as film:
        assert film.n_frames == 4
    ax = fa.plots.cube(cube, Figure().subplots(), time=1, level=0.5)
    np.testing.assert_array_equal(ax.collections[0].get_array(), cube.sel(time=1))
