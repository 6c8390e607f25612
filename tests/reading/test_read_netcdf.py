"""CF NetCDF files and xarray objects."""

import contextlib
import gzip

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

from fieldalarm.core.errors import DataError, FieldAlarmError
from fieldalarm.io import read

TIME = pd.date_range("2024-01-01", periods=3, freq="h")
VALUES = np.array([[2.9, 1.1], [0.3, np.nan], [-1.7, 1.3]])
LEVEL = {"units": "m", "standard_name": "sea_surface_height"}
STATIONS = {
    "label": ("station", np.array([b"Quay", b"Pier"]), {"cf_role": "timeseries_id"}),
    "lon": ("station", np.float32([1.3, 358.5])),
    "lat": ("station", np.float32([51.1, 52.2])),
}
SITES = pd.DataFrame({"site": ["Quay", "Pier"], "lon": [-0.9, 1.9], "lat": [50.0, 52.0]})


def ragged(order, **index):
    time, values = TIME[[0, 1, 2, 0, 2]], np.float32([2.9, 0.3, -1.7, 1.1, 1.3])
    return xr.Dataset({"h": ("obs", values[order], LEVEL), "time": ("obs", time[order]), **index, **STATIONS})


LAYOUTS = {
    "orthogonal": xr.Dataset(
        {"h": (("station", "time"), np.float32(VALUES.T), LEVEL), **STATIONS}, {"time": TIME}
    ),
    "incomplete": xr.Dataset(
        {
            "h": (("station", "obs"), [[2.9, 0.3, -1.7], [1.1, 1.3, np.nan]], LEVEL),
            "time": (("station", "obs"), [[0, 1, 2], [0, 2, np.nan]], {"units": "hours since 2024-01-01"}),
            **STATIONS,
        }
    ),
    "contiguous": ragged([0, 1, 2, 3, 4], size=("station", [3, 2], {"sample_dimension": "obs"})),
    "indexed": ragged([0, 3, 1, 4, 2], of=("obs", [0, 1, 0, 1, 0], {"instance_dimension": "station"})),
}


@pytest.fixture
def load(tmp_path):
    def load(dataset, encoding=None, **options):
        dataset.to_netcdf(tmp_path / "gauge.nc", encoding=encoding)
        return read(tmp_path / "gauge.nc", **options)

    return load


def gauge(values=(1.0, 2.0, 3.0), attrs=LEVEL, **others):
    return xr.Dataset({"h": ("time", np.array(values), attrs), **others}, {"time": TIME})


def grid():
    values = np.arange(3 * 3 * 4.0).reshape(3, 3, 4)
    values[:, 0, 0] = np.nan  # land
    axes = {"time": TIME, "latitude": [50, 51, 52], "longitude": [359, 0, 1, 2]}
    return xr.DataArray(values, axes, name="zos")


@pytest.mark.parametrize("dataset", LAYOUTS.values(), ids=LAYOUTS)
def test_station_layouts(load, dataset):
    for record in (load(dataset), read(dataset)):
        np.testing.assert_array_equal(record, VALUES)
        np.testing.assert_array_equal(record.time, TIME)
        assert record.site.values.tolist() == ["Quay", "Pier"]
        assert (record.lon.values.tolist(), record.lat.values.tolist()) == ([1.3, -1.5], [51.1, 52.2])


def test_a_lone_station_with_a_depth_and_stamps_that_miss_the_second(load):
    days = ("TIME", 27028 + np.arange(3) / 24 - 1e-11, {"units": "days since 1950-01-01T00:00:00Z"})
    level = (("TIME", "DEPTH"), [[np.nan, 1], [np.nan, 2], [np.nan, 3]], {"units": "centimeters"})
    record = load(xr.Dataset({"SLEV": level, "LATITUDE": 51.5}, {"TIME": days}, {"platform_code": "Quay"}))
    np.testing.assert_array_equal(record.time, TIME)
    assert (record.values.ravel().tolist(), record.site.item(), record.lat) == (
        [0.01, 0.02, 0.03],
        "Quay",
        51.5,
    )


@pytest.mark.parametrize(
    ("flags", "attrs", "options", "kept"),
    [
        ([4, 1, 2], {"flag_values": [1, 2, 4], "flag_meanings": "bad_data probably_good good"}, {}, [1, 3]),
        ([1, 2, 3], {"flag_masks": [1, 2], "flag_meanings": "adjusted sensor_failed"}, {}, [1]),
        ([1, 2, 2], {"flag_values": [1, 2], "flag_meanings": "good raw"}, {"good_flags": "good"}, [1]),
        ([1, 2, 2], {"flag_values": [1, 2], "flag_meanings": "good raw"}, {"good_flags": "2"}, [2, 3]),
    ],
)
def test_flags_go_by_their_meanings(load, flags, attrs, options, kept):
    record = load(gauge(attrs={"ancillary_variables": "q"}, q=("time", flags, attrs)), **options)
    assert record.dropna("time").values.ravel().tolist() == kept
    assert "flagged in q" in record.notices


def test_packed_values_come_out_as_decimals(load):
    packing = {"dtype": "int16", "scale_factor": np.float32(0.001), "_FillValue": -1}
    record = load(gauge([2.9, 0.7, 20], {"valid_max": np.int16(15000)}), {"h": packing})
    np.testing.assert_array_equal(record.values.ravel(), [2.9, 0.7, np.nan])


def test_a_mean_is_stamped_with_the_end_of_its_period(load):
    dataset = gauge(edges=(("time", "two"), [[0, 1], [1, 2], [2, 3]]))
    dataset["time"] = ("time", [0.5, 1.5, 2.5], {"units": "hours since 2024-01-01", "bounds": "edges"})
    np.testing.assert_array_equal(load(dataset).time, TIME + pd.Timedelta("1h"))
    noon = gauge().assign_coords(time=pd.date_range("2024-01-01 12:00", periods=3))
    assert load(noon).known_after == 12 * 3600


def test_other_calendars_and_zones(load):
    attrs = {"units": "hours since 2024-01-01 01:00 +01:00"}
    np.testing.assert_array_equal(load(gauge().assign_coords(time=("time", [0, 1, 2], attrs))).time, TIME)
    np.testing.assert_array_equal(read(gauge().convert_calendar("noleap")).time, TIME)
    np.testing.assert_array_equal(read(gauge(), timezone="UTC+1").time, TIME - pd.Timedelta("1h"))


def test_choice_of_variable(load):
    dataset = gauge(wind=("time", [7.0, 8, 9]))
    assert load(dataset).name == "h"
    assert load(dataset, variable="WIND").max() == 9
    with pytest.raises(DataError, match="Did you mean 'wind'"):
        load(dataset, variable="wnd")


def test_a_grid_is_sampled_at_the_nearest_wet_cells(load):
    for record in (load(grid(), sites=SITES), read(grid().transpose(), sites=SITES)):
        assert record.values.tolist() == [[1, 11], [13, 23], [25, 35]]
        assert record.lon.values.tolist() == [-0.9, 1.9]
    plane = grid().rename(latitude="y", longitude="x").assign_coords(x=[-1, 0, 1, 2])
    assert read(plane, sites=SITES.rename(columns={"lon": "x", "lat": "y"}))[0].values.tolist() == [1, 11]
    with pytest.raises(DataError, match="option sites"):
        load(grid())
    with pytest.raises(DataError, match="no values near Pier"):
        load(grid(), sites=SITES.assign(lat=[50, 60]))


def test_a_mesh_is_sampled_too():
    lon = np.linspace(-2, 2, 4001)
    mesh = xr.DataArray(np.tile(lon.round(3), (3, 1)), {"time": TIME}, ("time", "node"))
    mesh = mesh.assign_coords(lon=("node", lon), lat=("node", np.full(len(lon), 50.0)))
    assert read(mesh, sites=SITES.assign(lat=50))[0].values.tolist() == [-0.9, 1.9]
    with pytest.raises(DataError, match="option sites"):
        read(mesh)


def test_a_record_survives_being_saved(load, tmp_path):
    record = read(LAYOUTS["orthogonal"]).assign_coords(known_after=("site", [0.0, 60.0]))
    xr.testing.assert_identical(load(record), record)
    (tmp_path / "gauge.nc.gz").write_bytes(gzip.compress((tmp_path / "gauge.nc").read_bytes()))
    xr.testing.assert_identical(read(tmp_path / "gauge.nc.gz"), record)


def test_faults_are_named(load, tmp_path):
    with pytest.raises(DataError, match="no time coordinate"):
        load(gauge().assign_coords(time=[0, 1, 2]))
    with pytest.raises(DataError, match="2 levels of depth"):
        load(gauge().expand_dims(depth=[0, 5]))
    (tmp_path / "cut.nc").write_bytes((tmp_path / "gauge.nc").read_bytes()[:900])
    with pytest.raises(DataError, match=r"cut.nc is damaged"):
        read(tmp_path / "cut.nc")


ATTRIBUTES = [
    "units",
    "calendar",
    "bounds",
    "valid_range",
    "valid_min",
    "flag_values",
    "flag_meanings",
    "cf_role",
]
ATTRIBUTES += ["ancillary_variables", "sample_dimension", "instance_dimension", "standard_name"]
ODD = ["", "obs", "time", "lon", "days since never", "days since 0001-01-01", "360_day", 0, [1, 2], np.nan]


@pytest.mark.slow
@settings(max_examples=80)
@given(st.data())
def test_only_our_own_errors_escape(data):
    dataset = data.draw(st.sampled_from([*LAYOUTS.values(), grid().to_dataset()])).copy(deep=True)
    for name in data.draw(st.lists(st.sampled_from(sorted(dataset.variables)), max_size=3)):
        dataset[name].attrs[data.draw(st.sampled_from(ATTRIBUTES))] = data.draw(st.sampled_from(ODD))
    dataset = dataset.isel(
        {data.draw(st.sampled_from(sorted(dataset.dims))): data.draw(st.slices(3) | st.just(0))}
    )
    with contextlib.suppress(FieldAlarmError):
        assert read(dataset, sites=data.draw(st.sampled_from([None, SITES]))).notnull().any()


@pytest.mark.parametrize(("dtype", "scale"), [("i2", 0.001), ("u2", 0.5), ("i4", 1)])
def test_unwritten_integers_are_gaps_without_a_fill_value(tmp_path, dtype, scale):
    import netCDF4

    with netCDF4.Dataset(tmp_path / "gauge.nc", "w") as file:
        file.createDimension("obs", 4)
        time, level = file.createVariable("time", "i4", "obs"), file.createVariable("h", dtype, "obs")
        time.units, level.scale_factor = "seconds since 2024-01-01", scale
        time[:3], level[:2] = [0, 60, 120], [1, 2]
    np.testing.assert_array_equal(read(tmp_path / "gauge.nc").values.ravel(), [1, 2, np.nan])
