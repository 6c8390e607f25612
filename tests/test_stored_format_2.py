"""Files of format 2 open, and give what they gave when they were written."""

import json
from pathlib import Path

import numpy as np
import pytest

import fieldalarm as fa
from fieldalarm.storage.names import USER, stored_classes
from fieldalarm.studies.alarms import check_alarm
from fieldalarm.studies.keys import read_study

STORED = Path(__file__).parent / "stored" / "format-2"
EXPECTED = json.loads((STORED / "expected.json").read_text())
ROUNDING = {"rtol": 1e-3, "atol": 1e-9}  # paths are counted in single precision


@pytest.mark.parametrize(("name", "forecasts"), [("tiers", STORED / "forecasts.csv"), ("daily", None)])
def test_a_system_runs_as_it_did(name, forecasts):
    history = fa.run(fa.load(STORED / f"{name}.json"), fa.read(STORED / f"{name}.csv"), forecasts=forecasts)
    np.testing.assert_allclose(
        history["score"].values.ravel(), np.array(EXPECTED[name]["scores"], float), **ROUNDING
    )
    expected = np.reshape(EXPECTED[name]["states"], history["state"].shape)
    if (
        name == "tiers"
    ):  # that release brought both warnings back at the last row, after their flood had passed
        assert expected[-4:].T.tolist() == 2 * [["under way", "unknown", "unknown", "warning"]]
        expected[-1] = "quiet"
    assert history["state"].values.tolist() == expected.tolist()


def test_a_watch_resumes_from_its_state():
    watch, expected = fa.Watch(fa.load(STORED / "tiers.json")), EXPECTED["watch"]
    watch.resume(STORED / "watch-state.json")
    watch.add_forecasts(STORED / "forecasts.csv")
    statuses = watch.status(expected["time"])
    np.testing.assert_allclose([status.score for status in statuses], expected["scores"], **ROUNDING)
    assert [status.state for status in statuses] == expected["states"]


def test_a_study_keeps_its_keys():
    check_alarm(study := read_study(STORED / "study.toml"))
    assert study.leads == [12] and study["data"]["forecast_delay"] == 1


def test_every_stored_name_is_in_a_frozen_file():
    text = "".join(path.read_text(encoding="utf-8") for path in STORED.parent.glob("*/*.json"))
    ours = [name for name in stored_classes() if not name.startswith(USER)]
    assert [name for name in ours if f'"{name}"' not in text] == ["Baseline"]  # which is only ever a default
