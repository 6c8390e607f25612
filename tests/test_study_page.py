"""The page on study files names every key, and each of its partial examples runs."""

import re
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from examples import coast, hours
from studying import run

from fieldalarm.studies.keys import TABLES
from fieldalarm.studies.tiers import AREA, CATASTROPHES

PAGE = (Path(__file__).parents[1] / "docs" / "study.md").read_text(encoding="utf-8")
FIRST = re.findall(r"(?ms)^```toml\n(.*?)^```", PAGE)[0]
PARTS = re.findall(r"(?ms)^~~~toml\n(.*?)^~~~", PAGE)


def test_every_key_is_named():
    keys = {key for table in TABLES.values() for key in table or ()} | {*CATASTROPHES, AREA}
    assert [key for key in keys if not re.search(rf"`{key}(`| =)", PAGE)] == []
    assert [table for table in TABLES if f"[{table}]" not in PAGE] == []


def completed(part):
    """The page's first study, with the tables of a partial example in place of its own."""
    replaced = {"catastrophe" if table == "tiers" else table for table in tomllib.loads(part)}
    kept = [table for table in FIRST.split("\n\n") if replaced.isdisjoint(tomllib.loads(table))]
    return "\n".join([*kept, part])


def write_files(folder):
    record = (coast(3, 3000) + 1.0).round(3)
    record = record.assign_coords(time=hours(3000, "2020-09-24"), site=["Whitby", "Cromer", "Lowestoft"])
    for name in "gauges", "stations", "weather":
        (folder / name).mkdir()
    record.to_pandas().to_csv(folder / "gauges" / "all.csv")
    record.to_netcdf(folder / "gauges" / "all.nc")
    record["site"].to_dataframe()[["lon", "lat"]].to_csv(folder / "sites.csv")
    random = np.random.default_rng(1)
    table = record.to_series().to_frame("level").assign(wind=random.gamma(4, 2, record.size).round(1))
    table.to_csv(folder / "stations" / "all.csv")
    issued = np.repeat(record["time"].values[::6], 8)
    ahead = pd.to_timedelta(np.resize(np.arange(0, 24, 3), len(issued)), "h")
    weather = {"issued": issued, "time": issued + ahead, "site": "Lowestoft", "variable": "pressure"}
    weather["value"] = random.normal(1010, 8, len(issued)).round(1)
    pd.DataFrame(weather).to_csv(folder / "weather" / "all.csv", index=False)


@pytest.mark.slow
@pytest.mark.parametrize("part", PARTS, ids=lambda part: "-".join(re.findall(r"(?m)^(\w+) =", part)[-2:]))
def test_a_partial_example_runs_in_the_first_study(part, tmp_path):
    write_files(tmp_path)
    outputs = run(tmp_path, completed(part))
    written = [*outputs.summary, *outputs.scores.columns, *(file.name for file in outputs.folder.iterdir())]
    assert [name for name in written if f"`{name}`" not in PAGE] == []
    assert any(alarm["verified"]["events"] for alarm in outputs.summary["alarms"])
