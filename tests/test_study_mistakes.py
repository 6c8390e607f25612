"""Bad input gets one message with the file, the place and the cure. A failed run harms no earlier one."""

import errno
import itertools
import json
import os
import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from studying import DATA, SPLIT, STATED, attempt, changed, command, gauges, run, write_record

import fieldalarm as fa
from fieldalarm.studies import stated, tiers
from fieldalarm.studies.keys import TABLES, read_study

FLOOD = "any_above = { g3 = 2.2 }"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("mistakes")
    write_record(folder, gauges())
    (folder / "empty.csv").touch()
    (folder / "swapped.csv").write_text("site,lon,lat\ng0,55,101\n")
    return folder


def refused(result, *parts):
    assert (result.status, result.out) == (2, "")
    assert result.err.startswith("fieldalarm: ") and result.err.count("\n") == 1
    assert all(part in result.err for part in parts), result.err


@pytest.mark.parametrize(
    ("old", "new", "place", "cure"),
    [
        ("fit_until", "fit_untill", "line 6, [data] fit_untill", "Did you mean 'fit_until'?"),
        ("[alarm]", "[alarms]", "line 11", "Did you mean 'alarm'?"),
        ("any_above", "any_abov", "line 9", "Did you mean 'any_above'?"),
        ("step =", "size = 0.1\nstep =", "line 5", "belongs under [alarm]"),
        ("sea level", "sealevel", "line 4", "Did you mean 'sea level'?"),
        ("g3 =", "g33 =", "line 9", "Did you mean 'g3'?"),
        ("g3 =", "G3 = 2, g3 =", "line 9", "Name each once"),
        ("0.03", '"small"', "line 13, [alarm] size", "must be a finite number"),
        ("0.03", '"0.03"', "line 13", "without quotes"),
        ("0.03", "3", "line 13", "0.05 means 5%"),
        ("0.03", "0,03", "line 13", "decimal point"),
        ("0.03", "0.03\ndetection = 0.5", "[alarm]", "only one of"),
        ("size = 0.03", "", "[alarm]", "size = 0.005"),
        ('"2h"', "true", "line 12", "must be a finite number"),
        ('"2h"', "1" + 400 * "0", "line 12", "larger unit"),
        ('"2h"', '"90min"', "line 12", "no multiple of the step"),
        ('"2h"', '["2h", "120min"]', "line 12", "List each once"),
        ('"2h"', '"6000h"', "line 6", "a shorter lead"),
        ('"2h"', '"2h"\nstep = "2h"', "line 13", "under [data]"),
        ('"1h"', '"1s"', "[data]", "Use a longer step"),
        ('["gauges.csv"]', "7", "line 2", "text in quotes"),
        ("gauges.csv", "absent.csv", "absent.csv", "Check its name"),
        ("gauges.csv", "~absent/a.csv", "a.csv", "Check its name"),
        ("gauges.csv", "empty.csv", "empty.csv", "empty"),
        ("sites.csv", "swapped.csv", "swapped.csv", "swapped"),
        ("2.2", "220", "[catastrophe]", "on their datum"),
        ("2.2", "nan", "line 9", "finite number"),
        (FLOOD, 'any_above = ["g3"]', "line 9", "{ harbour = 2.9 }"),
        (FLOOD, "at_least = { g3 = 2 }", "[catastrophe]", "goes with count"),
        (FLOOD, "any_above = { a = 1 }\n[sites]\na = { lon = 2, lat = 95 }", "[sites]", "swapped"),
        (FLOOD, "any_above = { a = 1 }\n[sites]\na = [2.4, 53.5]", "line 11", "lon = 1.75"),
        (SPLIT, "2031-01-01", "line 6", "Choose a date"),
        (SPLIT, "2018-01-01", "line 6", "Choose a date"),
        (SPLIT, "2019-01-03", "[data]", "longer record"),
        (SPLIT, '"25/03/2019"', "line 6", "such as 2021-01-01"),
        ("step =", "end = 9019-01-01\nstep =", "line 5", "1678 to 2261"),
        ("step =", 'covariates = "wind"\nstep =', "line 5", "a column of its own"),
        ("[alarm]", "[model]\nlengths = 3\n[alarm]", "line 12", "Remove the key"),
        (
            "[catastrophe]",
            'unmonitored = "g3"\n[model]\nkind = "stations"\n[catastrophe]',
            "[model] kind",
            'kind = "field"',
        ),
    ],
    ids=lambda value: value[:20],
)
def test_a_mistake_in_a_study_with_data(folder, old, new, place, cure):
    refused(attempt(folder, changed(DATA, old, new)), "study.toml", place, cure)
    assert not (folder / "out").exists()


@pytest.mark.parametrize(
    ("old", "new", "place", "cure"),
    [
        ("lengths = 2", "", "[model]", "lengths and duration"),
        ("town = 1.5", "town = 150", "[alarm]", "Check the levels"),
        ("[-1, 0]", "{}", "line 8", "[x, y]"),
        ("[-1, 0]", "[1e300, 0]", "line 8", "larger unit"),
        ("2000", "1e12", "[simulation]", "5,000,000"),
        ("0.25", "5", "[simulation]", "fraction of the lead"),
        ("[alarm]", "[map]\npoints = 100000\n[alarm]", "line 15", "from 2 to 500"),
        ("[alarm]", "[map]\nlon = [0, 1]\nlat = [0, 1]\n[alarm]", "line 14", "as x and y"),
        (STATED, "# nothing", "is empty", "fieldalarm demo"),
    ],
    ids=lambda value: value[:20],
)
def test_a_mistake_in_a_stated_study(tmp_path, old, new, place, cure):
    refused(attempt(tmp_path, changed(STATED, old, new)), "study.toml", place, cure)


@pytest.mark.parametrize(("value", "cause"), [(1.5, "always reads 1.5"), (np.nan, "has 0 readings")])
def test_a_target_that_is_constant_or_missing(tmp_path, value, cause):
    record = gauges().where(lambda record: record["site"] != "g3", value)
    refused(attempt(tmp_path, DATA, record), "study.toml", "[catastrophe]", cause, "Choose another target")


def test_a_mistyped_year_builds_no_clock(tmp_path):
    write_record(tmp_path, gauges())
    table = tmp_path / "gauges.csv"
    table.write_text(changed(table.read_text(), "2019-02-01T00", "2219-02-01T00"))
    refused(attempt(tmp_path, DATA), "gauges.csv, line 746", "2219")


def test_paths_that_cannot_be_used(folder, tmp_path):
    refused(command("run", tmp_path / "absent.toml", "--out", tmp_path), "absent.toml", "Check its name")
    (tmp_path / "out").touch()
    refused(attempt(tmp_path, STATED), "out is not a folder", "Choose another")
    refused(command("watch", folder / "gauges.csv"), "gauges.csv", "not JSON")
    refused(command("demo", "northsea", "--out", tmp_path), "Did you mean 'north-sea'?")


def test_a_study_reads_the_same_as_a_word_processor_saves_it(tmp_path):
    (tmp_path / "plain.toml").write_text(DATA)
    saved = re.sub(r'"(.*?)"', r"“\1”", DATA).replace("[alarm]", "[Alarm]").replace("fit_until", "Fit-Until")
    (tmp_path / "saved.toml").write_text(saved, encoding="utf-16", newline="\r\n")
    assert read_study(tmp_path / "saved.toml").tables == read_study(tmp_path / "plain.toml").tables


_SCALARS = st.one_of(
    st.sampled_from(
        ["true", "nan", "-inf", "2021-01-01", "0001-01-01T00:00:00+14:00", "12:00:00", '"6h"', '"town"']
    ),
    st.integers().map(str),
    st.floats().map(str),
    st.text(max_size=8).map(json.dumps),
)
_VALUES = st.recursive(
    _SCALARS,
    lambda parts: (
        st.lists(parts, max_size=3).map(lambda items: f"[{', '.join(items)}]")
        | parts.map(lambda part: f"{{ town = {part} }}")
    ),
    max_leaves=5,
)
_PLACES = [(table, key) for table, keys in TABLES.items() for key in keys or ()]
_PLACES += [("catastrophe", key) for key in (*tiers.CATASTROPHES, "level", "count")]
_PLACES += 5 * [("sites", "buoy"), ("sites", "file"), ("model", "moments"), ("model", "lengths")]


def _only_our_errors(file, content):
    file.write_bytes(content)
    try:
        stated.stated(read_study(file))
    except fa.FieldAlarmError as error:
        assert str(file) in str(error)


@settings(max_examples=150)
@given(st.sampled_from(_PLACES), _VALUES)
def test_any_value_under_any_key_gives_only_our_errors(folder, place, value):
    table, key = place
    study = re.sub(rf"(?m)^{'any_above' if table == 'catastrophe' else key} =.*", "", STATED)
    study += "" if f"[{table}]" in study else f"[{table}]"
    _only_our_errors(
        folder / "fuzz.toml", study.replace(f"[{table}]", f"[{table}]\n{key} = {value}").encode()
    )


@settings(max_examples=100)
@given(st.integers(0, len(STATED)), st.integers(0, 30), st.binary(max_size=6))
def test_a_damaged_study_gives_only_our_errors(folder, start, length, noise):
    _only_our_errors(
        folder / "fuzz.toml", STATED.encode()[:start] + noise + STATED.encode()[start + length :]
    )


@pytest.mark.parametrize("nth", [0, 3])
@pytest.mark.parametrize(
    ("mishap", "status"), [(KeyboardInterrupt(), 130), (OSError(errno.ENOSPC, "No space left on device"), 2)]
)
def test_a_failed_run_leaves_the_earlier_files_whole(tmp_path, monkeypatch, mishap, status, nth):
    study = changed(STATED, "2000", "100")
    out = run(tmp_path, study).folder
    before, calls = {path: path.read_bytes() for path in out.iterdir()}, itertools.count()

    def flush(descriptor):
        if next(calls) == nth:
            raise mishap

    monkeypatch.setattr(os, "fsync", flush)
    result = attempt(tmp_path, changed(study, "1.5", "1.2"))
    assert result.status == status and ("No space left" in result.err) == (status == 2)
    assert {path: path.read_bytes() for path in out.iterdir()} == before
