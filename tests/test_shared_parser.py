"""The same bytes give the same readings, whether `read` takes them whole or `watch` a line at a time."""

import contextlib
import datetime
import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from studying import command, gauges

import fieldalarm as fa
from fieldalarm.io.dialect import Dialect, Expected, Series, dialect_of
from fieldalarm.io.options import Options
from fieldalarm.io.rows import Rows
from fieldalarm.live.feed import Feed
from fieldalarm.live.log import Log

SITES = ["Quay", "Pier Head"]
START = datetime.datetime(2024, 1, 31, 21, tzinfo=datetime.UTC)
TIMES = {
    "time": lambda t: [f"{t:%Y-%m-%dT%H:%M}Z"],
    "timestamp": lambda t: [f"{t.timestamp():.0f}"],
    "epoch": lambda t: [f"{1000 * t.timestamp():.0f}"],
    "MESS_DATUM": lambda t: [f"{t:%Y%m%d%H}"],
    "Date Time": lambda t: [f"{t:%m/%d/%Y %I:%M %p}"],
    "Datum|Uhrzeit": lambda t: [f"{t:%d.%m.%Y}", f"{t:%H:%M}"],
    "date|hour": lambda t: [f"{t:%d %b %Y}", f"{t.hour}"],
    "time (UTC+2)": lambda t: [f"{t:%d/%m/%Y %H:%M}"],
    "datetime|tz_cd": lambda t: [f"{t:%Y-%m-%d %H:%M}", "EST"],
    "year|month|day|hour": lambda t: [str(part) for part in t.timetuple()[:4]],
}


def parser(dialect=None, **options):
    series = dict.fromkeys(SITES, Series("m", (-1.0, 4.0)))
    return Rows(Expected(series, Options(**options), dialect or Dialect()))


def parsed(lines, rows):
    found = [row for row in map(rows.parse, lines) if row]
    readings = {(row.time, site): value for row in found for site, value in row.readings.items()}
    return {place: value for place, value in readings.items() if not np.isnan(value)}


@st.composite
def tables(draw):
    """Return the lines of a table, and the options that `read` needs for it."""
    time, separator = draw(st.sampled_from(list(TIMES))), draw(st.sampled_from(",;\t"))
    decimal = "." if separator == "," else draw(st.sampled_from(".,"))
    unit, scale = draw(st.sampled_from([("m", 1000), ("cm", 10), ("mm", 1)]))
    where, grouped = draw(st.sampled_from(["heading", "row", "option"])), draw(st.booleans())
    suffix = f" ({unit})" * (where == "heading")

    def cells(sound):
        value = draw(st.integers(1000, 4000)) / scale
        text = format(value, ",.0f" if grouped and unit == "mm" else "g")
        text = text if decimal == "." else text.translate(str.maketrans(".,", ",."))
        if sound:
            return [text, "1"]
        gaps = ["", "NA", "Calib", "-9999", "-32767", *["999"] * (unit == "m")]
        return [draw(st.sampled_from([text] * 6 + gaps)), draw(st.sampled_from(["1", "1", "4", "bad"]))]

    hours = [TIMES[time](START + datetime.timedelta(hours=hour)) for hour in range(5)]
    if draw(st.booleans()):
        header = [name for site in SITES for name in (site + suffix, f"{site} flag")]
        body = [[*cells(row == 2), *cells(row == 2)] for row in range(5)]
    else:
        site = draw(st.sampled_from(["site", "station_id", "Location Name"]))
        header = [site, draw(st.sampled_from(["value", "water_level", "Wasserstand"])) + suffix, "QC"]
        body = [[site, *cells(row == 2)] for row in range(5) for site in SITES]
        hours = [hour for hour in hours for _ in SITES]
    rows = [[*time.split("|"), *header, *["units"] * (where == "row")]]
    rows += [[*hour, *row, *[unit] * (where == "row")] for hour, row in zip(hours, body, strict=True)]
    lines = [separator.join(f'"{cell}"' if separator in cell else cell for cell in row) for row in rows]
    zone = draw(st.sampled_from([None, "Asia/Shanghai"]))
    return lines, {"decimal": decimal, "timezone": zone, "units": unit if where == "option" else None}


@pytest.mark.slow
@settings(max_examples=60)
@given(tables())
def test_a_table_is_read_alike_whole_and_by_the_line(tmp_path_factory, table):
    lines, options = table
    path = tmp_path_factory.getbasetemp() / "both ways.csv"
    path.write_text("\n".join(lines))
    record = fa.read(path, **options)
    whole = record.to_series().dropna()
    expected = {(time.tz_localize("UTC"), site): value for (time, site), value in whole.items()}
    assert parsed(lines, parser(dialect_of(record))) == expected


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("time,type,Quay\n2024-01-31T20:00Z,gust,3\n2024-01-31T21:00Z,level,1", {"variable": "level"}),
        ("time,site,POC,value\n2024-01-31T21:00Z,Quay,1,1\n2024-01-31T21:00Z,Quay,2,3", {"where": "POC = 1"}),
        ("time,site,a,b\n24/01/31 21:00,Quay,3,1", {"date_format": "%y/%m/%d %H:%M", "value_column": "b"}),
        ("time,tz,Quay\n2024-07-31 21:00,CST,1", {"timezone": "America/Chicago"}),
        ("time,Quay\n2024-07-31 21:00 CST,1", {"timezone": "America/Chicago"}),
        (
            "time,site,value,ok\n2024-01-31T21:00Z,Quay,1,y\n2024-01-31T22:00Z,Quay,3,n",
            {"flag_column": "ok", "good_flags": "y"},
        ),
    ],
)
def test_a_stated_layout_holds_for_a_feed_too(tmp_path, text, options):
    (tmp_path / "a.csv").write_text(text)
    record = fa.read(tmp_path / "a.csv", **options)
    time = record.indexes["time"][0].tz_localize("UTC")
    rows, found = parser(dialect_of(record)), {}
    for line in text.split("\n"):
        with contextlib.suppress(fa.DataError):  # which is how a row of another variable is skipped
            found |= parsed([line], rows)
    assert found == {(time, "Quay"): 1}


@pytest.mark.parametrize("kind", ["json", "toa5", "xlsx", "parquet"])
def test_a_feed_may_be_a_file_in_a_known_format(tmp_path, kind):
    path, frame = (
        tmp_path / f"feed.{kind}",
        pd.DataFrame({"time": [START.replace(tzinfo=None)], "Quay (m)": 1.25}),
    )
    texts = {
        "json": '{"metadata": {"name": "Quay"},\n"data": [{"t": "2024-01-31 21:00", "v": "1.25", "s": "0"}]}',
        "toa5": "TOA5,Quay\nTIMESTAMP,RECORD,Batt,Stage\nTS,RN,V,cm\n,,Smp,Smp\n2024-01-31 21:00,1,12,125\n",
    }
    if kind in texts:
        path.write_text(texts[kind])
    else:
        pytest.importorskip("openpyxl" if kind == "xlsx" else "pyarrow")
        (frame.to_excel if kind == "xlsx" else frame.to_parquet)(path, index=False)
    feed = Feed(path, False, Expected({"Quay": Series("m")}), Log())
    assert [(row.time, row.readings) for row in feed.rows()] == [(START, {"Quay": 1.25})]


def test_a_feed_with_no_flags_refuses_good_flags():
    with pytest.raises(fa.DataError, match="--flag-column"):
        parser(good_flags="1").parse("2024-01-31T21:00Z,Quay,1.25,m")


@pytest.mark.parametrize(
    ("lines", "expected"),
    [
        (["time;site;value;unit", "2024-01-31T21:00Z;Quay;1,250;m"], [1.25]),
        (["time;site;value;unit", "2024-01-31T21:00Z;Quay;1,250;mm"], []),
        (["time;site;value;unit", "2024-01-31T21:00Z;Quay;1.250;mm"], []),
        (["time;Quay (mm)", "2024-01-31T21:00Z;900.5", "2024-01-31T22:00Z;1,250"], [0.9005, 1.25]),
        (["time,Quay", "UTC,cm", "2024-01-31 21:00,125"], [1.25]),
        (['{"ts": 1706734800, "station_id": "Quay", "water_level": 1.25, "qc": 1}'], [1.25]),
        (['{"ts": 1706734800, "station_id": "Quay", "water_level": 1.25, "qc": 4}'], []),
    ],
)
def test_a_feed_with_no_dialect_is_read_rightly_or_not_at_all(lines, expected):
    assert list(parsed(lines, parser()).values()) == expected


def test_an_unclear_number_is_told_with_its_cure():
    line = '2024-01-31T21:00Z,Quay,"1,250",mm'
    assert "--decimal" in parser().parse(line).flaws[0]
    assert parser(decimal=".").parse(line).readings == {"Quay": 1.25}


@pytest.mark.slow
def test_an_alarm_remembers_its_files_and_applies_that_only_to_a_feed_like_them(tmp_path):
    frame = gauges()[:2010].to_pandas().round(3)
    written = (1000 * frame).round().tz_localize("UTC").tz_convert("Etc/GMT-8").rename_axis("Zeit")
    written.iloc[2004, 0] = -777
    style = {"sep": ";", "date_format": "%d/%m/%Y %H:%M", "float_format": "{:,.0f}".format}
    written.to_csv(tmp_path / "all.csv", **style)
    record = fa.read(tmp_path / "all.csv", units="mm", timezone="UTC+8", decimal=".", missing="-777")
    model = fa.fit(record[:2000], quantity="sea level")
    alarm = fa.optimal_alarm(model, fa.AnyAbove({"g3": 2.0}), model.sensors, lead="2h", size=0.05)
    fa.save(alarm, tmp_path / "alarm.json")

    written[2000:].to_csv(tmp_path / "alike.csv", **style)
    record[2000:].to_pandas().to_csv(tmp_path / "metres in UTC.csv")
    batch = fa.run(alarm, record[2000:])
    assert np.isnan(record[2004, 0])
    for feed in "alike.csv", "metres in UTC.csv":
        said = command("watch", tmp_path / "alarm.json", tmp_path / feed)
        lines = pd.DataFrame(map(json.loads, said.out.splitlines()))
        np.testing.assert_allclose(lines["score"], batch["score"], rtol=1e-6)
