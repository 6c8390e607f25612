"""Long runs report their stages to a pipe, and short ones say nothing."""

import re
import time

import pytest
from studying import STATED, changed

from fieldalarm.core import progress
from fieldalarm.studies.running import run_study


@pytest.fixture
def impatient(monkeypatch):
    monkeypatch.delenv("TQDM_DISABLE", raising=False)
    monkeypatch.setattr(progress, "_SILENT_SECONDS", 0)
    monkeypatch.setattr(progress, "_SECONDS_BETWEEN_COUNTS", 0)


def stages(text):
    return re.findall(r"(?m)^\[\d+:\d\d\] (.*)$", text)


def test_a_study_reports_its_stages_to_a_pipe(impatient, tmp_path, monkeypatch, capsys):
    monkeypatch.setattr("fieldalarm.studies.outputs.page", lambda findings: "")
    (tmp_path / "study.toml").write_text(
        changed(changed(STATED, "2000", "100"), "lead = 1", "lead = [0.5, 1]")
    )
    run_study(tmp_path / "study.toml", tmp_path)
    out, err = capsys.readouterr()
    assert not out and "\r" not in err
    assert {"Verifying the alarms", "Verifying: 1 of 2 done"} <= set(stages(err))
    assert stages(err)[-1] == "Writing the report"


def test_a_stage_that_lasts_is_named_while_it_runs(impatient, monkeypatch, capsys):
    monkeypatch.setattr(progress, "_SILENT_SECONDS", 0.2)
    with progress.reporting_stages():
        progress.stage("Fitting")
        deadline = time.monotonic() + 30
        while not (said := capsys.readouterr().err) and time.monotonic() < deadline:
            time.sleep(0.02)
    assert said.startswith("[0:00] Fitting")


@pytest.mark.parametrize("why", ["short", "turned off"])
def test_silence(impatient, monkeypatch, capsys, why):
    if why == "short":
        monkeypatch.setattr(progress, "_SILENT_SECONDS", 3600)
    else:
        monkeypatch.setenv("TQDM_DISABLE", "1")
    with progress.reporting_stages():
        time.sleep(0.05)
        assert list(progress.progress("abc", "Counting")) == ["a", "b", "c"]
    progress.stage("After the end")
    assert capsys.readouterr() == ("", "")
