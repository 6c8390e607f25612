"""Feeds as they are in operation: rewritten, half written, late, renamed, and endless."""

import gc
import gzip
import io
import json
import os
import re
import sys
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from studying import command, gauges

import fieldalarm as fa
from fieldalarm.io.dialect import Dialect, Expected, Series
from fieldalarm.live import feed as feed_module
from fieldalarm.live.log import Log
from fieldalarm.live.outlet import Outlet

RECORD = gauges().assign_attrs(units="m").rename("level")
STRETCH = RECORD[2100:2112]


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    model, path = fa.fit(RECORD[:2000], quantity="sea level"), tmp_path_factory.mktemp("feed") / "alarm.json"
    fa.save(fa.optimal_alarm(model, fa.AnyAbove({"g3": 2.0}), model.sensors, lead="2h", size=0.05), path)
    return path


@pytest.fixture(scope="module")
def river(tmp_path_factory):
    """Two gauges on a clock of hours, of which the weir is the target."""
    model = fa.StateSpace([[0.9, 0], [0.2, 0.7]], np.eye(2) / 5, {"mill": [1, 0], "weir": [0, 1]}, step=1)
    path = tmp_path_factory.mktemp("river") / "alarm.json"
    fa.save(fa.optimal_alarm(model, fa.AnyAbove({"weir": 2}), ["mill", "weir"], lead=1, size=0.05), path)
    return path


@pytest.fixture
def follow(monkeypatch):
    """Run `watch --follow`, doing the next of some actions each time that it has caught up."""

    def run(alarm, source, actions, *options):
        rows, counts, printed = feed_module.Feed.rows, [], io.StringIO()

        def acting(feed):
            todo = list(actions)
            for row in rows(feed):
                yield row
                if row is None:
                    counts.append(len(printed.getvalue().splitlines()))
                    if not todo:
                        return
                    todo.pop(0)()

        monkeypatch.setattr(feed_module, "PAUSE", 0.002)
        monkeypatch.setattr(feed_module.Feed, "rows", acting)
        monkeypatch.setattr("fieldalarm.live.command.Outlet", lambda _, essential: Outlet(printed))
        said = command("watch", alarm, source, "--follow", *options)
        assert said.status == 0, said.err
        return list(map(json.loads, printed.getvalue().splitlines())), counts, said.err

    return run


def replay(alarm, tmp_path, rows, *options):
    (tmp_path / "rows.csv").write_text("\n".join(rows))
    said = command("watch", alarm, tmp_path / "rows.csv", *options)
    assert said.status == 0, said.err
    return list(map(json.loads, said.out.splitlines())), said.err


def assert_as_batch(lines, saved, record):
    np.testing.assert_allclose(
        [line["score"] for line in lines], fa.run(fa.load(saved), record)["score"], 1e-6
    )


def station_file(series):
    """One gauge as an agency might give it, with its name, unit and zone above the table."""
    rows = [f"{t + pd.Timedelta('1h'):%d.%m.%Y %H:%M};{100 * v:.1f}" for t, v in series.to_pandas().items()]
    head = [f"Station: {series['site'].item()}", "Unit: cm", "Time zone: UTC+1", "Datum;Wasserstand"]
    return "\n".join([*head, *rows, ""]).encode()


def netcdf_file(record, tmp_path, form="NETCDF3_CLASSIC"):
    record.to_netcdf(tmp_path / "scratch", format=form)
    return (tmp_path / "scratch").read_bytes()


@pytest.mark.parametrize(
    "windows", [[(0, 4), (1, 5), (2, 6)], [(0, 2), (1, 5), (5, 6)]], ids=["same size", "other"]
)
@pytest.mark.parametrize("newest_first", [False, True])
def test_a_file_that_is_rewritten_in_place_is_read_again(saved, tmp_path, follow, windows, newest_first):
    path = tmp_path / "feed.csv"

    def download(window):
        frame = STRETCH[slice(*window)].to_pandas()[:: -1 if newest_first else 1]
        return lambda: path.write_text(frame.to_csv(float_format="%+.3f") + "rubbish\n")

    lines, counts, said = follow(saved, path, map(download, windows))
    assert counts == [0, *(last for _, last in windows)]
    assert_as_batch(lines, saved, STRETCH[:6])
    assert said.count("was skipped") == 1


@pytest.mark.slow
@pytest.mark.parametrize("form", ["table", "gzip", "NETCDF3_CLASSIC", "NETCDF4"])
def test_a_folder_of_downloads_loses_nothing_to_half_written_files(saved, tmp_path, follow, form):
    folder = tmp_path / "in"

    def download(last, cut):
        folder.mkdir(exist_ok=True)
        for site in STRETCH["site"].values:
            series = STRETCH[:last].sel(site=[site])
            data = netcdf_file(series, tmp_path, form) if "CDF" in form else station_file(series.squeeze())
            data = gzip.compress(data) if form == "gzip" else data
            (folder / f"{site}{'.gz' * (form == 'gzip')}").write_bytes(data[: len(data) - cut])

    lines, counts, said = follow(
        saved, folder, [lambda: download(5, 0), lambda: download(6, 4), lambda: download(6, 0)]
    )
    assert counts == [0, 5, 5, 6] and "skipped" not in said and "cannot" not in said
    assert_as_batch(lines, saved, STRETCH[:6])


def test_a_folder_is_replayed_in_order_of_time_past_a_bad_line_and_a_bad_file(saved, tmp_path):
    for site in "g0", "g1":
        STRETCH.sel(site=[site]).to_pandas().to_csv(tmp_path / f"{site}.csv")
    (tmp_path / "g2.txt").write_bytes(station_file(STRETCH.sel(site="g2")) + b"01.04.2019 09:00;1.2.3\n")
    (tmp_path / "g3.txt").write_bytes(station_file(STRETCH.sel(site="g3")))
    (tmp_path / "broken.gz").write_bytes(b"\x1f\x8b nothing")
    said = command("watch", saved, tmp_path)
    assert_as_batch(map(json.loads, said.out.splitlines()), saved, STRETCH)
    assert "Line 17 of g2.txt was skipped" in said.err and "broken.gz cannot be read" in said.err


def test_a_last_line_with_no_end_is_read_once_the_file_has_settled(river, tmp_path, follow, monkeypatch):
    path = tmp_path / "feed.csv"
    path.write_text("time,mill,weir\n0,0,0\n1,0,2.5")

    def is_closed():
        descriptors = "/proc/self/fd"
        for name in os.listdir(descriptors) if os.path.isdir(descriptors) else ():  # noqa: PTH112, PTH208
            assert os.path.realpath(f"{descriptors}/{name}") != str(path)

    lines, counts, _ = follow(
        river, path, [is_closed, lambda: monkeypatch.setattr(feed_module, "SETTLED", 0)]
    )
    assert counts == [1, 1, 2] and lines[1]["state"] == "under way"


def test_a_revised_value_corrects_the_present_state_at_once(river, tmp_path, follow):
    path = tmp_path / "feed.csv"
    versions = [
        lambda v=v: path.write_text(f"time,mill,weir\n0,0,0\n1,0,{v}\n") for v in (0.1, 0.2, 2.5, 0.1)
    ]
    lines, counts, _ = follow(river, path, versions)
    assert counts == [0, 2, 2, 3, 4]
    assert [(line["time"], line["state"]) for line in lines[1:3]] == [(1, "quiet"), (1, "under way")]
    assert [line.get("corrects") for line in lines] == [None, None, lines[1]["id"], lines[2]["id"]]
    assert len({line["id"] for line in lines}) == 4


def lagging_rows(weir):
    """The mill reads every ten minutes. The weir reads on the hour, and its row comes a quarter of an hour late."""
    start = pd.Timestamp("2024-01-31")
    rows = [(minute, minute, "mill", 0) for minute in range(0, 60 * len(weir) - 30, 10)]
    rows += [(60 * hour + 15, 60 * hour, "weir", level) for hour, level in enumerate(weir)]
    return [f"{start + pd.Timedelta(minutes=at)},{site},{value}" for _, at, site, value in sorted(rows)]


def test_patience_waits_for_a_slower_target(river, tmp_path):
    rows = lagging_rows([0, 0, 0, 0, 0, 2.5])
    lines, said = replay(river, tmp_path, rows, "--patience", "20min")
    assert [line["sensors"] for line in lines[:6]] == 6 * [["mill", "weir"]] and said == ""
    assert lines[5]["state"] == "under way" and not any("corrects" in line for line in lines)

    lines, said = replay(river, tmp_path, rows, "--patience", "5min")
    first, *_, last = [line for line in lines if line["time"] == "2024-01-31T05:00:00Z"]
    assert (first["sensors"], last["state"]) == (["mill"], "under way")
    assert "The readings of weir come after their steps" in said


def test_a_step_that_is_given_again_after_a_kill_has_the_same_id(river, tmp_path):
    rows, state = ["time,mill,weir", "0,0,0", "1,1,1.9", "2,1,2.5"], ("--state", tmp_path / "state.json")
    whole, _ = replay(river, tmp_path, rows)
    replay(river, tmp_path, rows[:2], *state)
    assert replay(river, tmp_path, rows, *state)[0] == whole[1:]
    assert len({line["id"] for line in whole}) == 3


def test_an_unwritable_state_is_told_tried_again_and_outlived(river, tmp_path, follow, monkeypatch):
    path, obstacle = tmp_path / "feed.csv", tmp_path / "folder"
    path.write_text("time,mill,weir\n" + "".join(f"{hour},0,0\n" for hour in range(30)))
    obstacle.write_text("a file, where the state needs a folder")
    monkeypatch.setattr("fieldalarm.live.command.RETRY", 0)
    actions = [obstacle.unlink, lambda: (obstacle / "state.json").read_bytes()]
    lines, _, said = follow(river, path, actions, "--state", obstacle / "state.json")
    told = re.findall(r"(?m)^\d{4}-\d\d-\d\dT\d\d:\d\d:\d\dZ (\w+) fieldalarm: (.*?)Cannot write", said)
    assert told == [("WARNING", ""), ("WARNING", "Still so: "), ("INFO", "This has ended: ")]
    assert len(lines) == 30


@pytest.mark.parametrize("form", ["wide", "long"])
def test_a_renamed_gauge_is_told_with_both_names(river, tmp_path, form):
    names = 3 * ["weir"] + 3 * ["New Weir"] + 2 * ["weir"]
    wide = "time,mill,{1},ford\n{0},0,0,0"
    rows = (wide if form == "wide" else "{0},mill,0\n{0},ford,0\n{0},{1},0").format
    _, said = replay(river, tmp_path, [rows(*each) for each in enumerate(names)])
    begun, ended = re.findall(
        r"At (\d).0: (.*)The feed has no readings of weir, and has some of 'New Weir',", said
    )
    assert (begun, ended) == (("3", ""), ("6", "This has ended: "))


def test_two_mistyped_years_do_not_carry_the_watch_into_the_future(river, tmp_path):
    times = ["2024-01-31T00", "2042-01-31T01", "2042-01-31T01", "2024-01-31T02"]
    lines, said = replay(river, tmp_path, [f"{time}:00,weir,0" for time in times])
    assert len(lines) == 3 and "far ahead of this computer's clock" in said


@pytest.mark.slow
def test_memory_stays_flat(river, tmp_path, monkeypatch):
    rows = (f"{hour},mill,0\n{hour},weir,0\n{hour},ford,0\n" for hour in range(601))
    (tmp_path / "rows.csv").write_text("".join(rows))
    used = {}

    def measure(_, text):
        if not text.startswith("{"):
            return
        if (hour := json.loads(text)["time"]) == 0:
            tracemalloc.start()
        elif hour in (400, 600):  # the buffer is full by then
            gc.collect()
            getattr(sys, "_clear_internal_caches", sys._clear_type_cache)()  # bounded, but slow to fill
            used[hour] = tracemalloc.get_traced_memory()[0]

    monkeypatch.setattr(Outlet, "write", measure)
    try:
        command("watch", river, tmp_path / "rows.csv")
    finally:
        tracemalloc.stop()
    assert used[600] - used[400] < 200 * 30  # bytes: less than one number a step


@pytest.mark.parametrize("title", ["", "# with a title, it is read whole\n"])
@pytest.mark.parametrize(
    "table",
    [
        "time,station,NO2,PM2.5,WSPM\n2024-01-31T22:00Z,Park,7,160,1.5\n",
        "time,station,parameter,value\n"
        + "".join(f"2024-01-31T22:00Z,Park,{rest}\n" for rest in ("no2,7", "pm25,160", "WSPM,1.5")),
    ],
    ids=["columns", "rows"],
)
def test_the_fitted_variable_and_its_covariates_are_picked_from_others(tmp_path, title, table):
    (tmp_path / "feed.csv").write_text(title + table)
    expected = Expected({"Park": Series("µg/m³"), "Park:WSPM": Series()}, dialect=Dialect(variable="PM2.5"))
    rows = feed_module.Feed(tmp_path / "feed.csv", False, expected, Log()).rows()
    assert sorted(each for row in rows for each in row.readings.items()) == [
        ("Park", 160),
        ("Park:WSPM", 1.5),
    ]
