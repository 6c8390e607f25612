"""Files of every format version open, and give what they gave when they were written."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from examples import FIELD, Scaled

import fieldalarm as fa
from fieldalarm.studies.keys import read_study

STORED = Path(__file__).parent / "stored" / "format-1"
EXPECTED = json.loads((STORED / "expected.json").read_text())


def record(name):
    return fa.read(STORED / f"{name}.csv")


@pytest.mark.parametrize("name", EXPECTED["stated"])
def test_an_alarm_on_a_stated_model_scores_as_it_did(name):
    alarm, expected = fa.load(STORED / f"{name}.json"), EXPECTED["stated"][name]
    # Where the score has no closed form, it may move within its error if SciPy changes its Sobol points.
    assert alarm.score(expected["readings"]) == pytest.approx(expected["scores"], rel=expected["tolerance"])
    assert (alarm.threshold, alarm.detection.error) == pytest.approx(
        (expected["threshold"], expected["error"])
    )


@pytest.mark.parametrize("name", EXPECTED["fitted"])
def test_a_calibrated_alarm_runs_as_it_did(name):
    history, expected = fa.run(fa.load(STORED / f"{name}.json"), record(name)), EXPECTED["fitted"][name]
    np.testing.assert_allclose(history["score"], expected["scores"], rtol=1e-9)
    changed = history["state"].values != expected["states"]
    stands = (
        history["alarm"].rolling(time=5, min_periods=1).max().values > 0
    )  # which that release called quiet
    assert set(history["state"].values[changed]) <= {"warning"} and stands[changed].all()
    assert int(history["broken"].sum()) == expected["broken"] > 0


@pytest.mark.parametrize("name", [*EXPECTED["stated"], *EXPECTED["fitted"], "fitted-field", "own-field"])
def test_an_old_file_is_the_same_after_it_is_saved_in_the_present_format(name, tmp_path):
    fa.save(old := fa.load(STORED / f"{name}.json"), tmp_path / "new.json")
    assert fa.load(tmp_path / "new.json") == old


def test_a_fitted_model_designs_as_it_did():
    model = fa.load(STORED / "fitted-field.json")
    alarm = fa.optimal_alarm(model, fa.AnyAbove({"g2": 2.0}), model.sensors, lead=2, size=0.01)
    assert alarm.detection == pytest.approx(EXPECTED["fitted-field"], abs=4 * alarm.detection.error)


def test_a_users_own_field_has_its_attributes():
    field = fa.load(STORED / "own-field.json")
    assert field == Scaled(5.0) and field.covariance_at(3, 4, 0) == pytest.approx(np.exp(-0.5))


def test_a_watch_resumes_from_its_state():
    watch = fa.Watch(fa.load(STORED / "sea-level.json"))
    watch.resume(STORED / "watch-state.json")
    last = pd.Timestamp(record("sea-level")["time"].values[-1])
    assert watch.status(last)[0].score == pytest.approx(
        EXPECTED["fitted"]["sea-level"]["scores"][-1], rel=1e-9
    )


def test_a_cube_carries_its_model_and_a_study_its_keys():
    cube = xr.load_dataarray(STORED / "cube.nc")
    assert (fa.model_of(cube), cube.attrs["seed"]) == (FIELD, 1)
    assert read_study(STORED / "study.toml")["alarm"]["size"] == 0.005


@pytest.mark.slow
def test_a_file_loads_in_a_new_python_that_has_imported_nothing_else():
    program = "import sys, fieldalarm as fa; print([type(fa.load(path)).__name__ for path in sys.argv[1:]])"
    names = [*EXPECTED["stated"], *EXPECTED["fitted"]]
    shown = subprocess.check_output(
        [sys.executable, "-c", program, *(STORED / f"{name}.json" for name in names)], text=True
    )
    assert shown.strip() == str(["Alarm"] * len(names))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda text: text[: len(text) // 2], "cut short"),
        (lambda text: text.replace('"lead": 0.5', '"lead": 0.6'), "edited or damaged"),
        (lambda text: text.replace('"format_version": 1', '"format_version": 3'), "version 3.*Upgrade"),
        (lambda text: text.replace('"format_version": 1', '"format_version": "1"'), "edited or damaged"),
        (lambda text: "[1, 2]", "not a saved alarm"),
        (lambda text: text.replace('"lead": 0.5', f'"lead": {"5" * 5000}'), "not JSON"),
        (lambda text: text.replace('"format_version": 1', f'"format_version": {"1" * 400}'), "Upgrade"),
    ],
)
def test_a_cut_edited_or_newer_file_is_refused(change, message, tmp_path):
    (tmp_path / "alarm.json").write_text(change((STORED / "two-targets.json").read_text()))
    with pytest.raises(fa.DataError, match=message):
        fa.load(tmp_path / "alarm.json")


def test_an_edited_state_or_another_file_is_not_resumed(tmp_path):
    watch = fa.Watch(fa.load(STORED / "sea-level.json"))
    (tmp_path / "state.json").write_text((STORED / "watch-state.json").read_text().replace("g1", "g2"))
    with pytest.raises(fa.DataError, match="edited or damaged"):
        watch.resume(tmp_path / "state.json")
    with pytest.raises(fa.DataError, match="not a watch's state"):
        watch.resume(STORED / "sea-level.json")
