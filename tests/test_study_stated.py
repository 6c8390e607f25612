"""Studies that state their field, and the commands around them."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import shapely
import xarray as xr
from PIL import Image
from studying import STATED, changed, command, run

import fieldalarm as fa
from fieldalarm.studies import setting, tiers
from fieldalarm.studies.keys import read_study

FIELD = fa.GaussianField.from_scales(lengths=2, duration=2, velocity=(1, 0))
TOWN, BUOY, MAST = fa.Site("town", 0, 0), fa.Site("buoy", -1, 0), fa.Site("mast", -1, 1)
ON_THE_GLOBE = """
[model]
lengths = 150
duration = "6h"
velocity = [30, 0]

[sites]
town = { lon = -179.5, lat = -17 }
buoy = { lon = 179.6, lat = -17, noise = 0.1 }

[catastrophe]
any_above = { town = 1.5 }

[alarm]
lead = "3h"
size = "10%"

[simulation]
duration = "30d"
step = "1h"

[map]
lon = [178, -178]
lat = [-18, -16]
points = 9
detection = 0.3
animation = true
"""


def detection(model, sensors=(BUOY, MAST)):
    return fa.optimal_alarm(model, fa.AnyAbove({TOWN: 1.5}), sensors, lead=1, size=0.05).detection


@pytest.mark.parametrize(
    ("old", "new", "model"),
    [
        ("", "", FIELD),
        (
            "lengths",
            "smoothness = 2.5\nlengths",
            fa.MaternField.from_scales(lengths=2, duration=2, velocity=(1, 0), smoothness=2.5),
        ),
        (
            "[model]",
            "[[model.fields]]\nlengths = 5\nduration = 9\nvariance = 0.3\n[[model.fields]]",
            fa.GaussianField.from_scales(lengths=5, duration=9, variance=0.3) + FIELD,
        ),
    ],
    ids=["Gaussian", "Matern", "sum"],
)
def test_a_stated_study_gives_what_python_gives(tmp_path, old, new, model):
    found = run(tmp_path, changed(STATED, old, new))
    promised, counted = found.summary["alarms"][0]["detection"]["value"], found.verified["detection"]
    assert promised == pytest.approx(detection(model), abs=1e-6)
    assert abs(counted["value"] - promised) < 3 * counted["error"]
    assert found.summary["verified_on"] == "simulation" and len(found.scores) == 8000


def test_sensors_take_noise_delays_and_slopes(tmp_path):
    found = run(tmp_path, STATED + '[sensors]\nuse = "buoy"\nnoise = 0.1\ndelays = [0, 0.5]\nslope = true')
    [alarm] = fa.load(found.folder / "alarm.json")
    assert alarm.sensors == (fa.Sensor(BUOY, noise=0.1, delays=[0, 0.5], slope=True),)


def test_an_alarm_may_be_set_by_detection_or_by_cost(tmp_path):
    found = run(tmp_path, changed(STATED, "size = 0.05", "detection = 0.6"))
    assert found.summary["alarms"][0]["detection"]["value"] == pytest.approx(0.6, abs=0.002)
    assert not run(tmp_path, changed(STATED, "size = 0.05", "cost_ratio = 1e6")).scores["alarm"].any()


def test_placement_and_named_networks(tmp_path):
    found = run(
        tmp_path,
        STATED + '[placement]\ncandidates = ["buoy", "mast"]\nbudget = 1.5\n[networks]\nOld = "mast"',
    )
    assert found.summary["sensors"] == ["buoy"]
    assert found.summary["placement"]["new_sensors"] == [{"name": "buoy", "x": -1, "y": 0}]
    [row] = [row for row in found.summary["networks"] if row["size"] == 0.05]
    assert (row["network"], row["detection"]) == ("Old", pytest.approx(detection(FIELD, [MAST]), abs=0.005))


def test_placement_in_an_area_keeps_out_of_what_is_excluded(tmp_path):
    area = 'area = "LINESTRING (-4 0, 0 0)"\nexclude = [[-2.5, -1], [1, -1], [1, 1], [-2.5, 1]]'
    [site] = run(tmp_path, f"{STATED}[placement]\ncount = 1\nnoise = 0.1\n{area}").summary["placement"][
        "new_sensors"
    ]
    assert -4 <= site["x"] <= -2.5 and site["y"] == 0


def test_a_catastrophe_over_an_area_is_named_as_one(tmp_path):
    area = "anywhere_above = [[0, 0], [0.01, 0], [0, 0.01]]\nlevel = 1.5\n[sensors]\nuse = 'buoy'"
    found = run(tmp_path, changed(changed(STATED, "any_above = { town = 1.5 }", area), "2000", "100"))
    assert found.said.out.startswith("Warning that the field is at or above 1.5 somewhere in the area.")
    assert found.summary["alarms"][0]["detection"]["value"] == pytest.approx(
        detection(FIELD, [BUOY]), abs=0.02
    )


@pytest.mark.slow
def test_maps_across_the_date_line_and_their_files(tmp_path, monkeypatch):
    monkeypatch.setattr("fieldalarm.studies.mapping._FRAMES", 4)
    found = run(tmp_path, ON_THE_GLOBE)
    with xr.open_dataset(found.folder / "maps.nc") as maps:
        assert maps["lon"].values[[0, -1]].tolist() == [178, 182]
        promised = found.summary["alarms"][0]["detection"]["value"]
        assert maps["coverage"].sel(lon=180.5, lat=-17, method="nearest") == pytest.approx(promised, abs=0.05)
        assert (maps["one_more_sensor"] > promised - 0.005).all()
    [feature] = json.loads((found.folder / "protected.geojson").read_text())["features"]
    area = shapely.geometry.shape(feature["geometry"])
    assert area.contains(shapely.Point(-179.5, -17)) and area.bounds[2] <= 180
    with Image.open(found.folder / "alarm.gif") as film:
        assert film.n_frames > 2


@pytest.mark.parametrize(
    ("study", "sizes"),
    [(STATED, {"time": 8000, "site": 3}), (ON_THE_GLOBE, {"time": 720, "y": 4, "x": 9})],
    ids=["paths", "cube"],
)
def test_simulate_writes_netcdf_that_carries_its_model(tmp_path, study, sizes):
    (tmp_path / "study.toml").write_text(study)
    assert command("simulate", tmp_path / "study.toml", "--out", tmp_path / "field.nc").status == 0
    with xr.open_dataset(tmp_path / "field.nc") as values:
        assert dict(values.sizes) == sizes and np.std(values["value"]) == pytest.approx(1, abs=0.2)
        assert isinstance(fa.model_of(values), fa.GaussianField)


@pytest.mark.parametrize("file", sorted(Path(__file__).parents[1].glob("data/*.toml")), ids=lambda f: f.name)
def test_the_example_studies_name_a_catastrophe_and_known_sites(file):
    study = read_study(file)
    (tier,) = tiers.tiers_of(study)
    assert tier.kind == "any_above"
    if "data" not in study:
        assert {*tier.first, *study["placement"]["candidates"]} <= set(setting.listed_places(study).sites)


def test_importing_and_asking_for_help_load_nothing_heavy():
    code = """
import contextlib, sys, fieldalarm.cli
with contextlib.suppress(SystemExit):
    fieldalarm.cli.main(["--help"])
print("loaded:", *{"matplotlib", "dask", "utide", "scipy", "pandas"} & set(sys.modules))
"""
    printed = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    assert "watch" in printed and printed.endswith("loaded:\n")
