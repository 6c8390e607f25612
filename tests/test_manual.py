"""The manual's code runs, and its links lead somewhere."""

import json
import re
from pathlib import Path
from unittest import mock

import matplotlib
import pytest
from examples import coast, hours
from studying import command, run

from fieldalarm import cli
from fieldalarm.demos.examples import write_study

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"(?ms)^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"))


@pytest.mark.slow
@pytest.mark.parametrize(
    "page", [page for page in PAGES if blocks(page, "python")], ids=lambda page: page.name
)
def test_python_blocks_run_in_order(page, tmp_path, monkeypatch):
    matplotlib.use("agg")
    monkeypatch.chdir(tmp_path)
    if '"demo/' in page.read_text(encoding="utf-8"):
        write_study("coast", tmp_path / "demo")
    namespace = {"__name__": "manual"}
    for block in blocks(page, "python"):
        if "tcp://" not in block:  # the cluster's test runs that one
            exec(compile(block, page.name, "exec"), namespace)
    assert "fa" in namespace


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """A working folder with the files that the manual's studies and commands name."""
    record = (coast(3, 1600) + 1.0).round(3)
    record = record.assign_coords(time=hours(1600, "2020-11-12"), site=["Whitby", "Cromer", "Lowestoft"])
    (tmp_path / "gauges").mkdir()
    record.to_pandas().to_csv(tmp_path / "gauges" / "all.csv")
    record.to_netcdf(tmp_path / "gauges" / "all.nc")
    record["site"].to_dataframe()[["lon", "lat"]].to_csv(tmp_path / "sites.csv")
    record[-30:].to_series().to_csv(tmp_path / "new-rows.csv", header=["value"])
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("fieldalarm.report.figures._picture", mock.Mock())
    return tmp_path


@pytest.mark.slow
@pytest.mark.parametrize("study", blocks(ROOT / "docs" / "study.md", "toml"), ids=["fitted", "stated"])
def test_the_studies_run(folder, study):
    assert run(folder, study).verified["events"] > 0


@pytest.mark.slow
def test_the_commands_run_on_the_readmes_study(folder, monkeypatch):
    (study,) = blocks(ROOT / "README.md", "toml")
    (folder / "study.toml").write_text(study + "points = 6\n", encoding="utf-8")
    lines = [
        line.partition("#")[0].strip() for page in PAGES for line in "".join(blocks(page, "sh")).splitlines()
    ]
    printed = {}
    for line in dict.fromkeys(line for line in lines if not line.startswith("make ")):
        arguments = line.partition("fieldalarm ")[2].partition("<")[0].split()
        if {"--follow", "demo"} & set(arguments):  # one never ends, and the other has tests of its own
            cli._parser().parse_args(arguments)
            continue
        with (folder / "new-rows.csv").open() as rows:
            monkeypatch.setattr("sys.stdin", rows)
            status, printed[arguments[0]], errors = command(*arguments)
        assert status == 0, errors
    assert (folder / "results" / "maps.nc").exists()
    (example,) = blocks(ROOT / "docs" / "live.md", "json")
    assert list(json.loads(printed["watch"].splitlines()[-1])) == list(json.loads(example))


@pytest.mark.slow
def test_the_walk_through_ends_with_a_warning(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    page = ROOT / "docs" / "walkthrough.md"
    write_study("coast", tmp_path / "downloads")
    (tmp_path / "harbour.toml").write_text(*blocks(page, "toml"), encoding="utf-8")
    for line in "".join(blocks(page, "console")).splitlines():
        if "--webhook" in (arguments := line.split()[2:]) or "demo" in arguments:
            cli._parser().parse_args(arguments)
        else:
            status, printed, errors = command(*arguments)
            assert status == 0, errors
    last = json.loads(printed.splitlines()[-1])
    assert last["state"] == "warning" and last["peak"]["height"] > 3.2 and "tide" in last["why"]
    assert "Old Harbour" in (tmp_path / "status.html").read_text(encoding="utf-8")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_files_and_headings(page):
    prose = re.sub(r"(?ms)^```.*?^```|`[^`\n]*`", "", page.read_text(encoding="utf-8"))
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", prose):
        file = page.parent / target if target else page
        assert file.exists()
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", file.read_text(encoding="utf-8"))
            assert anchor in [
                re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings
            ]
