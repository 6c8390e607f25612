"""The live alarm, from the command line and from Python, beside the batch run."""

import datetime
import json
import subprocess
import sys
import threading

import numpy as np
import pandas as pd
import pytest
from examples import record_of, surges
from studying import command, gauges

import fieldalarm as fa

SITES = ["g0", "g1", "g2", "g3"]
STRETCH = gauges().assign_attrs(units="m")[2100:2128]


def design(record, folder, target, leads, **options):
    model = fa.fit(record, **options)
    alarms = [fa.optimal_alarm(model, fa.AnyAbove(target), model.sensors, lead=h, size=0.05) for h in leads]
    fa.save(alarms, folder / "alarm.json")
    return folder / "alarm.json"


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    record = gauges().assign_attrs(units="m")[:2000]
    return design(record, tmp_path_factory.mktemp("live"), {"g3": 2.0}, ["2h"], quantity="sea level")


@pytest.fixture(scope="module")
def river():
    """An alarm that is quick to run, on a clock of hours."""
    model = fa.StateSpace([[0.9]], [[0.19]], {"weir": [1]}, step=1)
    return fa.optimal_alarm(model, fa.AnyAbove({"weir": 2}), ["weir"], lead=1, size=0.05)


def long_rows(record):
    series = record.to_series().dropna()
    return [f"{time:%Y-%m-%dT%H:%M}Z,{site},{value}" for (time, site), value in series.items()]


def wide_rows(record, **options):
    return record.to_pandas().to_csv(**options).splitlines()


def watch(saved, rows, *options, encoding="utf-8"):
    (saved.parent / "rows.txt").write_text("\n".join(rows) + "\n", encoding=encoding)
    said = command("watch", saved, saved.parent / "rows.txt", *options)
    assert said.status == 0, said.err
    return pd.DataFrame(map(json.loads, said.out.splitlines())), said.err


def assert_as_batch(lines, saved, record):
    batch = fa.run(fa.load(saved)[0], record)
    assert lines["time"].tolist() == [f"{time:%Y-%m-%dT%H:%M:%S}Z" for time in batch.indexes["time"]]
    np.testing.assert_allclose(lines["score"].astype(float), batch["score"], rtol=1e-6, atol=1e-12)
    assert lines["state"].tolist() == batch["state"].values.tolist()
    assert lines["doubt"].tolist() == batch["doubt"].values.tolist()
    assert lines["alarm"].tolist() == batch["alarm"].values.tolist()


@pytest.mark.slow
def test_scores_equal_the_batch_runs_through_gaps_and_faults(saved):
    record = gauges()[2100:2560].copy()
    record.values[np.random.default_rng(0).random(record.shape) < 0.05] = np.nan
    record[100:110], record[150:200, 1], record[380:400, 2] = np.nan, 12.8, 0.777
    lines, _ = watch(saved, long_rows(record))
    assert_as_batch(lines, saved, record)
    assert list(lines) == [
        "id",
        "time",
        "lead",
        "score",
        "alarm",
        "state",
        "doubt",
        "target",
        "sensors",
        "warned_until",
        "onset",
        "peak",
        "forecast",
        "why",
        "faults",
    ]
    assert set(lines["state"]) == {"quiet", "warning", "under way", "unknown"}
    assert lines["doubt"][100:110].all() and lines["state"][109] == "unknown" and lines["sensors"][105] == []
    assert not any("g1" in used for used in lines["sensors"][150:200])
    assert any("g1" in used for used in lines["sensors"][205:210])
    assert set(lines["target"].dropna()) == {"g3"}


def _json_rows(record):
    return (
        record.to_pandas().reset_index().to_json(orient="records", lines=True, date_format="iso").splitlines()
    )


FORMS = {
    "long": lambda r: ["Time,Station,Value", *long_rows(r)],
    "wide": wide_rows,
    "JSON": _json_rows,
    "long JSON": lambda r: [
        json.dumps(dict(zip(["time", "site", "value"], row.split(","), strict=True))) for row in long_rows(r)
    ],
    "German": lambda r: ["sep=;", *wide_rows(r, sep=";", decimal=",", date_format="%d.%m.%Y %H:%M")],
    "centimetres": lambda r: wide_rows((100 * r).assign_coords(site=[f"{s.upper()} (cm)" for s in SITES])),
    "headed in German": lambda r: [row.replace("time", "Datum") for row in wide_rows(r, sep=";")],
    "millimetres": lambda r: [f"{row},mm" for row in long_rows(1000 * r)],
    "date and time": lambda r: ["date,time,site,value", *(row.replace("T", ",") for row in long_rows(r))],
    "repeated": lambda r: [row for row in long_rows(r) for _ in range(2)],
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_of_row_gives_the_same_lines(saved, form):
    lines, _ = watch(saved, FORMS[form](STRETCH[:8]), encoding="utf-16" if form == "German" else "utf-8")
    assert_as_batch(lines, saved, STRETCH[:8])


def test_malformed_and_mistyped_rows_are_reported_and_skipped(saved):
    rows = long_rows(STRETCH)
    bad = ["rubbish", '{"time": ', "2019-13-45T00:00,g0,1", "01/02/2019 10:00,g0,1", "2091-03-29T12:00Z,g0,1"]
    for index, row in enumerate([*bad, f"{rows[0]},ppb", "2019-03-30T00:00Z,elsewhere,1"]):
        rows.insert(10 * index + 10, row)
    lines, said = watch(saved, [*rows, rows[70], "2119-03-29T12:00Z,g0,1"])
    assert_as_batch(lines, saved, STRETCH)
    assert said.count("skipped") == 8 and said.count("elsewhere") == 1
    assert "Line 41 was skipped: '01/02/2019 10:00' may be day first" in said


@pytest.mark.parametrize("cell", ["", "n/a", "-999", "-99", "999", "9999", "1.2.3"])
def test_fill_values_and_words_are_gaps(saved, cell):
    rows, gappy = long_rows(STRETCH[:12]), STRETCH[:12].copy()
    rows[21], gappy[5, 1] = f"{rows[21].rpartition(',')[0]},{cell}", np.nan
    lines, said = watch(saved, rows)
    assert_as_batch(lines, saved, gappy)
    assert ("Line 22: '1.2.3' is no number" in said) == (cell == "1.2.3")


def test_a_late_reading_is_missing_until_it_arrives(saved):
    rows, gappy = long_rows(STRETCH), STRETCH.copy()
    rows.insert(87, rows.pop(82))
    gappy[20, 2] = np.nan
    lines, said = watch(saved, rows)
    assert_as_batch(lines[:21], saved, gappy[:21])
    whole = fa.run(fa.load(saved)[0], STRETCH)["score"].values
    assert lines["sensors"][20] == ["g0", "g1", "g3"]
    np.testing.assert_allclose(lines["score"][22:], whole[22:], rtol=1e-6)
    assert not np.allclose(fa.run(fa.load(saved)[0], gappy)["score"][22:], whole[22:], rtol=1e-6, atol=0)
    assert "after their step" in said


def test_ten_minute_rows_on_an_hourly_clock(saved):
    fine = STRETCH[:12].resample(time="10min").interpolate().round(3)
    fine[30, 0] = np.nan
    assert_as_batch(watch(saved, wide_rows(fine))[0], saved, fine)


def test_a_daily_mean_counts_when_its_local_day_is_over(tmp_path):
    days = pd.date_range("2019-01-01", periods=900, name="date")
    pd.DataFrame(surges(2, 900).round(3), days, ["g0", "g1"]).to_csv(tmp_path / "days.csv")
    record = fa.read(tmp_path / "days.csv", timezone="UTC-5")
    saved = design(record, tmp_path, {"g1": 0.2}, ["1d"], quantity="other")
    lines, _ = watch(saved, (tmp_path / "days.csv").read_text().splitlines()[:30], "--timezone", "UTC-5")
    assert_as_batch(lines, saved, record[:29])
    assert lines["time"][0] >= "2019-01-02T05"


def test_local_time_runs_through_the_hour_that_autumn_repeats(saved):
    record = record_of(STRETCH[:6], np.datetime64("2019-10-26T22:00") + np.arange(6).astype("m8[h]"))
    local = record.to_pandas().tz_localize("UTC").tz_convert("Europe/Berlin")
    rows = local.to_csv(date_format="%Y-%m-%d %H:%M").splitlines()
    assert_as_batch(watch(saved, rows, "--timezone", "Europe/Berlin")[0], saved, record)


@pytest.mark.slow
def test_several_leads_share_a_line_that_shows_the_most_urgent(tmp_path):
    saved = design(gauges()[:2000], tmp_path, {"g3": 1.8}, ["1h", "3h"], quantity="sea level")
    lines, _ = watch(saved, wide_rows(gauges()[2100:2200]))
    either = [any(each["alarm"] for each in leads.values()) for leads in lines["leads"]]
    assert lines["alarm"].tolist() == either and set(lines["lead"][lines["alarm"]]) == {"1h", "3h"}


@pytest.mark.parametrize("replayed", [False, True])
def test_a_restart_goes_on_where_it_stopped(saved, tmp_path, replayed):
    rows, state = long_rows(STRETCH), ("--state", tmp_path / "state.json")
    first, (second, said) = (
        watch(saved, rows[:80], *state)[0],
        watch(saved, rows[0 if replayed else 80 :], *state),
    )
    assert_as_batch(pd.concat([first, second]), saved, STRETCH)
    assert said == ""


def test_what_cannot_be_watched_is_refused(saved, tmp_path):
    (tmp_path / "other.csv").write_text("time,a,b\n2019-01-01,1,2\n")
    for arguments, cure in [
        ([tmp_path / "other.csv"], "Give rows of time,site,value"),
        ([tmp_path / "absent.csv"], "--follow"),
        (["--state", tmp_path / "other.csv"], "remove it and make it anew"),
        (["--timezone", "Mars"], "Europe/London"),
    ]:
        said = command("watch", saved, *arguments)
        assert (said.status, said.out) == (2, "") and cure in said.err


@pytest.mark.slow
def test_a_growing_file_is_followed_through_half_lines_and_replacement(river, tmp_path):
    fa.save(river, tmp_path / "alarm.json")
    feed = tmp_path / "feed.csv"
    feed.write_text("0,weir,0.1\n1,weir,1")
    arguments = [sys.executable, "-m", "fieldalarm", "watch", tmp_path / "alarm.json", feed, "--follow"]
    with subprocess.Popen(arguments, stdout=subprocess.PIPE) as process:
        limit = threading.Timer(60, process.kill)
        limit.start()
        try:
            assert json.loads(process.stdout.readline())["state"] == "quiet"
            with feed.open("a") as file:
                file.write(".8\n")
            assert json.loads(process.stdout.readline())["state"] == "warning"
            feed.write_text("2,weir,2.5\n")
            assert json.loads(process.stdout.readline())["state"] == "under way"
        finally:
            limit.cancel()
            process.kill()


@pytest.mark.parametrize(("patience", "sensors"), [("0s", []), ("1min", ["g0"])])
def test_patience_judges_by_the_clock_but_lets_a_feed_start(saved, monkeypatch, patience, sensors):
    hour = datetime.datetime.now(datetime.UTC) - datetime.timedelta(hours=2)
    monkeypatch.setattr("fieldalarm.live.feed.piped_lines", lambda *_: [None, f"{hour:%Y-%m-%dT%H}:00,g0,0"])
    line = json.loads(command("watch", saved, "--patience", patience).out.splitlines()[0])
    assert line["sensors"] == sensors


def test_python_takes_a_row_at_a_time_and_resumes(saved, tmp_path):
    live, scores = fa.Watch(fa.load(saved)), []
    for moment, row in STRETCH.to_pandas().iterrows():
        scores.append(live.update(moment, row.to_dict())[0].score)
        if len(scores) == 20:
            live.save(tmp_path / "state.json")
            live = fa.Watch(fa.load(saved))
            live.resume(tmp_path / "state.json")
    np.testing.assert_allclose(scores, fa.run(live.alarms[0], STRETCH)["score"], rtol=1e-6)
    for moment, readings, cure in [
        ("2019-04-01", {"g33": 1}, "'g3'"),
        (5, {}, "date"),
        ("2019-04-01", {"g3": "1"}, "number"),
    ]:
        with pytest.raises(fa.InputError, match=cure):
            live.add(moment, readings)
