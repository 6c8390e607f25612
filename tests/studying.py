"""Made-up studies, and the command line called as a function."""

import contextlib
import io
import json
from pathlib import Path
from typing import NamedTuple
from unittest import mock

import numpy as np
import pandas as pd
from examples import coast

from fieldalarm.cli import main

SPLIT = "2019-03-25"
NO_STAGES = mock.patch("fieldalarm.core.progress._SILENT_SECONDS", 3600)  # however busy the machine is

DATA = f"""\
[data]
files = ["gauges.csv"]
sites = "sites.csv"
quantity = "sea level"
step = "1h"
fit_until = {SPLIT}

[catastrophe]
any_above = {{ g3 = 2.2 }}

[alarm]
lead = "2h"
size = 0.03
"""

STATED = """\
[model]
lengths = 2
duration = 2
velocity = [1, 0]

[sites]
town = [0, 0]
buoy = [-1, 0]
mast = [-1, 1]

[catastrophe]
any_above = { town = 1.5 }

[alarm]
lead = 1
size = 0.05

[simulation]
duration = 2000
step = 0.25
"""


class Result(NamedTuple):
    status: int
    out: str
    err: str


def command(*arguments):
    out, err = io.StringIO(), io.StringIO()
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err), NO_STAGES:
        status = main([str(argument) for argument in arguments])
    return Result(status, out.getvalue(), err.getvalue())


def gauges():
    """Four months of four tide gauges, to the millimetre."""
    return coast(4, 3000).round(3)


def write_record(folder, record):
    """The record as gauges.csv, and its positions as sites.csv."""
    record.to_pandas().to_csv(folder / "gauges.csv", date_format="%Y-%m-%dT%H:%MZ")
    if "lon" in record.coords:
        record["site"].to_dataframe()[["lon", "lat"]].to_csv(folder / "sites.csv")


def attempt(folder, study, record=None, pictures=False):
    """Run a study in a folder. Its figures take most of the time, so they are drawn only on request."""
    folder.mkdir(exist_ok=True)
    if record is not None:
        write_record(folder, record)
    (folder / "study.toml").write_text(study, encoding="utf-8")
    with contextlib.ExitStack() as stack:
        if not pictures:
            stack.enter_context(mock.patch("fieldalarm.report.figures._picture"))
        return command("run", folder / "study.toml", "--out", folder / "out")


class Outputs(NamedTuple):
    folder: Path
    said: Result
    summary: dict
    scores: pd.DataFrame

    @property
    def verified(self):
        return self.summary["alarms"][-1]["verified"]

    @property
    def report(self):
        return (self.folder / "report.html").read_text(encoding="utf-8")


def run(folder, study, record=None, pictures=False):
    """What a study that must succeed leaves."""
    said, out = attempt(folder, study, record, pictures), folder / "out"
    assert said.status == 0, said.err
    scores = pd.read_csv(out / "scores.csv", dtype={"lead": str})
    return Outputs(out, said, json.loads((out / "summary.json").read_text()), scores)


def changed(study, old, new):
    assert old in study
    return study.replace(old, new, 1)


def after_split(record):
    return record["time"] >= np.datetime64(SPLIT)
