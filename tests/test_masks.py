"""Maps and placement keep to the water, or to a user's mask."""

import functools
import json
import sys

import numpy as np
import pyproj
import pytest
import shapely
from examples import coast
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure

import fieldalarm as fa
from fieldalarm.analysis.grids import Grid
from fieldalarm.analysis.masks import Mask
from fieldalarm.core import shoreline
from fieldalarm.io.geojson import as_shape
from fieldalarm.plots import style

# The pattern drifts east, so the best place to warn Lowestoft from is well inside Norfolk.
FIELD = fa.GaussianField.from_scales(lengths=60, duration=12, velocity=(20, 0), origin=(1.5, 52.5))
FLOOD = fa.AnyAbove({fa.Site("town", lon=1.76, lat=52.48): 2})
ASKED = {"lead": 3, "size": 0.05, "count": 1}
SQUARE = {"type": "Polygon", "coordinates": [[[1, 52], [2, 52], [2, 53], [1, 53], [1, 52]]]}


def at(*points):
    return [fa.Site(f"site {i}", lon=lon, lat=lat) for i, (lon, lat) in enumerate(points)]


@functools.cache
def sea_model():
    return fa.fit(coast(3, 900), quantity="sea level", kind="field")


def test_islands_are_drawn_as_land_and_straits_as_water():
    sites = at((12.2, 55.45), (12.9, 55.75), (12.46, 56.1))
    alarm = fa.optimal_alarm(fa.GaussianField(np.eye(3)), fa.AnyAbove({sites[0]: 2}), sites, lead=1, size=0.1)
    canvas = FigureCanvasAgg(Figure())
    ax = fa.plots.network(alarm, canvas.figure.subplots())
    canvas.draw()
    pixels = np.asarray(canvas.buffer_rgba())[::-1, :, :3] / 255
    zealand, amager, sweden, sound = (
        pixels[int(y), int(x)]
        for x, y in ax.transData.transform([(12.3, 55.75), (12.6, 55.61), (12.95, 56.05), (12.7, 55.75)])
    )
    np.testing.assert_allclose([zealand, amager, sweden], [to_rgb(style.LAND)] * 3, atol=0.01)
    assert sound[2] > sound[0] and zealand[2] < zealand[0]


def test_a_map_of_sea_levels_keeps_to_the_water_unless_told_otherwise():
    def kept(mask):  # Birmingham and the North Sea
        return Grid.of(sea_model(), [], None, None, [-1.9, 3.0], [52.5], mask).kept.tolist()

    assert [kept(None), kept("land"), kept(False)] == [[False, True], [True, False], [True, True]]
    grid = Grid.of(sea_model(), [], None, None, [-1.9, 3.0, 3.5], [52.5])
    np.testing.assert_array_equal(grid.labelled([[1, 2]], "a", "a", time=[0]), [[[np.nan, 1, 2]]])
    assert grid.labelled([True, False], "a", "a").values.tolist() == [[False, True, False]]
    assert grid.coords["inside"].values.tolist() == [[False, True, True]]


def test_sea_levels_with_no_shoreline_are_mapped_everywhere_with_a_warning(monkeypatch):
    with pytest.warns(fa.FieldAlarmWarning, match="shows none here"):
        assert Mask.of(None, sea_model(), at((-1.9, 52.5))).shape is None
    monkeypatch.setitem(sys.modules, "mpl_toolkits.basemap_data", None)
    with pytest.warns(fa.FieldAlarmWarning, match=r"fieldalarm\[coast\]"):
        assert Mask.of(None, sea_model(), at((3, 53))).shape is None


def test_a_lake_is_water_only_if_a_gauge_stands_on_it():
    box, vanern = (11, 57, 15, 60), shapely.Point(13.5, 59.05)
    assert not shoreline.water(*box, np.array([[11.8, 57.7]])).contains(vanern)
    assert shoreline.water(*box, np.array([[13.17, 58.51]])).contains(vanern)


@pytest.mark.slow
def test_a_new_gauge_is_placed_in_the_water():
    area, land = shapely.box(0, 52, 2.5, 53.3), shoreline.land(-1, 51, 4, 54)
    (free,) = fa.place_sensors(FIELD, FLOOD, area, noise=0.1, **ASKED).sensors
    (wet,) = fa.place_sensors(FIELD, FLOOD, area, noise=0.1, mask="water", **ASKED).sensors
    assert land.contains(shapely.Point(free.site.lon, free.site.lat))
    assert not land.contains(shapely.Point(wet.site.lon, wet.site.lat))


def test_listed_candidates_obey_a_mask_that_is_given():
    candidates = at((0.88, 52.48), (1.5, 52.9))
    assert fa.place_sensors(FIELD, FLOOD, candidates, **ASKED).sensors[0].site == candidates[0]
    assert fa.place_sensors(FIELD, FLOOD, candidates, mask=SQUARE, **ASKED).sensors[0].site == candidates[1]


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.floats(-180, 180), st.floats(-9, 9))
def test_a_mask_is_the_same_anywhere_around_the_globe(middle, offset):
    field = fa.GaussianField(np.eye(3), origin=(middle, 0))
    sites = at(((middle + offset + 180) % 360 - 180, 0))
    kept = Mask.of(shapely.box(middle - 5, -5, middle + 5, 5), field, sites).keeps(sites)
    assert kept[0] == (abs(offset) < 5) or abs(abs(offset) - 5) < 1e-6


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_the_features_of_a_file_are_joined(tmp_path, encoding):
    bow_tie = {"type": "Polygon", "coordinates": [[[3, 0, 9], [5, 2, 9], [5, 0, 9], [3, 2, 9]]]}
    features = [
        {"type": "Feature", "properties": {"name": "Øresund"}, "geometry": g} for g in (SQUARE, None, bow_tie)
    ]
    text = json.dumps({"type": "FeatureCollection", "features": features}, ensure_ascii=False)
    (tmp_path / "point (1).geojson").write_text(text, encoding=encoding)
    assert as_shape(str(tmp_path / "point (1).geojson"), "mask").area == as_shape(text, "mask").area == 1 + 2


def test_a_file_in_a_projection_is_brought_to_degrees():
    to_grid = pyproj.Transformer.from_crs(4326, 32631, always_xy=True).transform
    ring = [to_grid(*corner) for corner in SQUARE["coordinates"][0]]
    crs = {"type": "name", "properties": {"name": "urn:ogc:def:crs:EPSG::32631"}}
    shape = as_shape({"type": "Polygon", "coordinates": [ring], "crs": crs}, "mask")
    np.testing.assert_allclose(shape.bounds, [1, 52, 2, 53], atol=1e-4)


@pytest.mark.parametrize(
    ("mask", "message"),
    [
        (shapely.box(52, 1, 53, 2), "longitude before latitude"),
        (shapely.box(6e5, 3e5, 7e5, 4e5), "in longitude and latitude"),
        (shapely.LineString([(1, 52), (2, 53)]), "only points or lines"),
        ("sea.geojson", "There is no file sea.geojson"),
        ('{"type": "FeatureCollection", "features": []}', "holds no shape"),
        ('{"type": "Polygon", "coordinates": [[[1, 52]', "is not GeoJSON"),
        ({"type": "Polygon", "coordinates": [1, 52]}, "cannot be read"),
        ({**SQUARE, "crs": "local"}, "unknown crs"),
        (True, "not true"),
    ],
)
def test_a_mask_that_cannot_serve_is_refused_with_its_cause(mask, message):
    with pytest.raises(fa.FieldAlarmError, match=message):
        Grid.of(FIELD, [], None, None, [1.5, 3.0], [52.5], mask)
