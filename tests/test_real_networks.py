"""The headline skill on the real records. `make rivals` has the whole comparison."""

import json
from pathlib import Path

import pandas as pd
import pytest
import rivals

from fieldalarm.cli import main

pytestmark = pytest.mark.slow


def test_the_field_study_warns_lowestoft(shared, tmp_path):
    study = (Path(__file__).parents[1] / "data" / "north-sea-field.toml").read_text(encoding="utf-8")
    study = study.partition("[alarm]")[0] + '[alarm]\nlead = "6h"\nsize = 0.005\n'
    (tmp_path / "study.toml").write_text(study, encoding="utf-8")
    (tmp_path / "north_sea").symlink_to(shared / "data" / "north_sea")
    assert main(["run", str(tmp_path / "study.toml"), "--out", str(tmp_path / "out")]) == 0

    scores = pd.read_csv(tmp_path / "out" / "scores.csv", index_col="time", parse_dates=True).tz_localize(
        None
    )
    readings = rivals.NORTH_SEA.read(tmp_path / "north_sea" / "IR_TS_TG_Lowestoft.nc").to_pandas()[
        "Lowestoft"
    ]
    happened = rivals.outcomes(readings.reindex(scores.index), 2.9, 6)["2021":]
    assert happened.sum() == 138
    assert rivals.caught(scores["score"], happened, 0.005).mean() >= 0.50
    assert scores["held_out"].idxmax() == pd.Timestamp("2021-01-01")
    assert 0.005 / 2 < scores["alarm"]["2021":].mean() < 0.005 * 2
    assert scores["score"]["2021":].sum() == pytest.approx(140, rel=1 / 3)
    (alarm,) = json.loads((tmp_path / "out" / "summary.json").read_text())["alarms"]
    assert sum(event["caught_within_tolerance"] for event in alarm["verified"]["largest_events"]) >= 9
