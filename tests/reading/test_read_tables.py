"""Long and wide tables, as people save them."""

import gzip

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from fieldalarm.core.errors import DataError, InputError
from fieldalarm.io import read, summarise, to_table

LONG = """\
time,site,value,units
2024-01-13 22:00,Malmö,1.5,m
2024-01-13 23:00,Malmö,-0.25,m
2024-01-14 00:00,Malmö,2.0,m
2024-01-13 22:00,Quay,0.75,m
2024-01-14 00:00,Quay,1.25,m
"""
WIDE = """\
time,Malmö (m),Quay (cm)
2024-01-13 22:00,1.5,75
2024-01-13 23:00,-0.25,
2024-01-14 00:00,2.0,125
"""


def stamps(record):
    return record.time.dt.strftime("%Y-%m-%d %H:%M").values.tolist()


def series(*values, heading="value"):
    return f"time;{heading}\n" + "".join(f"2024-01-13 {hour:02}:00;{v}\n" for hour, v in enumerate(values))


def lines(change):
    return lambda text: "\n".join(change(text.splitlines()))


def cells(change):
    return lines(lambda rows: [",".join(change(row.split(","))) for row in rows])


SAVED = {
    "as it is": str,
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "UTF-16 with tabs": lambda text: text.replace(",", "\t").encode("utf-16"),
    "UTF-16 with no mark": lambda text: text.encode("utf-16-be"),
    "Windows": lambda text: text.replace("\n", "\r\n").encode("cp1252"),
    "old Mac": lambda text: text.replace("\n", "\r").replace("ö", "o\u0308"),
    "gzip": lambda text: gzip.compress(text.encode()),
    "decimal commas": lambda text: "sep=;\n" + text.replace(",", ";").replace(".", ","),
    "quoted decimal commas": cells(lambda row: [f'"{cell.replace(".", ",")}"' for cell in row]),
    "title and notes": lambda text: (
        f"Levels, 2024\nExported,2024-02-01\n\n{text}\nTotal,,5.25\n1) Provisional"
    ),
    "dated title": lambda text: f"2024-02-01,,\n{text}",
    "empty rows": lambda text: text.replace("\n", "\n,,,\n  \n"),
    "comments": lambda text: "# " + text.replace("\n", "\n# checked on 2024-02-01, 3 times\n"),
    "stray spaces": cells(lambda row: [f" {cell} " for cell in row]),
    "trailing separator": cells(lambda row: [*row, ""]),
    "columns reversed": cells(reversed),
    "rows reversed": lines(lambda rows: rows[:1] + rows[:0:-1]),
    "pasted twice": lambda text: text + text,
    "capitals": lambda text: text.replace("time", "TIME").replace("site,value", "Site,VALUE"),
    "heading on two lines": lambda text: text.replace("time", '"time\n(UTC)"'),
    "24:00": lambda text: text.replace("14 00:00", "13 24:00"),
    "day first": lambda text: text.replace("2024-01-13", "13/01/2024").replace("2024-01-14", "14/1/2024"),
    "month first": lambda text: text.replace("2024-01-13", "1/13/24").replace("2024-01-14", "1/14/24"),
    "typographic minus": lambda text: text.replace("-0.25", "−0.25"),
}


@pytest.mark.parametrize("text", [LONG, WIDE], ids=["long", "wide"])
@pytest.mark.parametrize("save", SAVED.values(), ids=SAVED)
def test_a_table_reads_the_same_however_it_was_saved(load, text, save):
    record = load(save(text)).sortby("site")
    assert record.site.values.tolist() == ["Malmö", "Quay"]
    assert stamps(record) == ["2024-01-13 22:00", "2024-01-13 23:00", "2024-01-14 00:00"]
    np.testing.assert_array_equal(record, [[1.5, 0.75], [-0.25, np.nan], [2.0, 1.25]])
    assert (record.units, record.dims, record.time.dtype) == ("m", ("time", "site"), "M8[ns]")


@pytest.mark.parametrize(
    ("headings", "row"),
    [
        ("time", "2024-01-13T14:30:00.000+01:00"),
        ("time", "2024-01-13 13:29:59.999999Z"),
        ("time", "13 Jan 2024 1:30 PM"),
        ("time", '"Sat, January 13, 2024 08:30 EST"'),
        ("time", "13-JAN-24 13:30"),
        ("time", "2024年1月13日 13:30"),
        ("time", "202401131330"),
        ("time", "45304.5625"),
        ("time", "1705152600"),
        ("Zeit (MEZ)", "13.01.2024 14:30"),
        ("time (UTC+8)", "2024/1/13 21:30"),
        ("date,time", "2024-01-13,1330"),
        ("Datum,Uhrzeit", "13.01.2024,'13:30'"),
        ("date,dateTime", "2024-01-13,2024-01-13T13:30"),
        ("date,time", "45304,13:30"),
        ("date,time,tz", "20240113,5:30:00,PST"),
        ("year,month,day,hour,minute", "2024.0,1.0,13.0,13.0,30.0"),
        ("start,end", "2024-01-13 12:30,2024-01-13 13:30"),
        ("Date Local,Time Local,Date GMT,Time GMT", "2024-01-14,01:30,2024-01-13,13:30"),
        ("updated,when", "2024-03-01 10:00,2024-01-13 13:30"),
    ],
)
def test_spellings_of_a_time(load, headings, row):
    record = load(f"{headings},level\n{row},1.5\n")
    assert (stamps(record), record.item()) == (["2024-01-13 13:30"], 1.5)


def test_the_order_of_day_and_month_is_never_guessed(load):
    text = "time,level\n01/01/2024 00:00,1\n01/02/2024 00:00,2\n"
    with pytest.raises(DataError, match=r"gauge.csv, line 3.*01/02/2024.*option dayfirst"):
        load(text)
    assert stamps(load(text, dayfirst=True))[1] == "2024-02-01 00:00"
    assert stamps(load(text, dayfirst=False))[1] == "2024-01-02 00:00"


def test_zones(load):
    assert "UTC is assumed" in load(WIDE).notices
    assert stamps(load(WIDE, timezone="asia/shanghai"))[0] == "2024-01-13 14:00"
    assert stamps(load("Time zone: UTC-3\n" + WIDE, timezone="Asia/Shanghai"))[0] == "2024-01-14 01:00"
    with pytest.raises(DataError, match="option timezone"):
        load("time,level\n2024-01-13 10:00 CST,1\n")


@pytest.mark.parametrize("order", [1, -1])
def test_the_hour_that_autumn_repeats(load, order):
    rows = [f"2023-10-29 {hour:02}:00,{value}" for value, hour in enumerate([0, 1, 2, 2, 3])]
    text = "\n".join(["time,level", *rows[::order]])
    record = load(text, timezone="Europe/Berlin")
    assert record.values.ravel().tolist() == [0, 1, 2, 3, 4]
    assert (record.time.diff("time") == np.timedelta64(1, "h")).all()
    with pytest.raises(DataError, match="option timezone"):
        load(text)


def test_the_hour_that_spring_skips(load):
    text = "time,level\n2023-03-26 01:00,1\n2023-03-26 02:00,{}\n2023-03-26 03:00,3\n"
    assert stamps(load(text.format(""), timezone="Europe/Berlin")) == ["2023-03-26 00:00", "2023-03-26 01:00"]
    with pytest.raises(DataError, match=r"line 3.*does not exist"):
        load(text.format(2), timezone="Europe/Berlin")


def test_means_say_when_they_are_known(load):
    daily = "date,pm10\n2024-01-13,1\n2024-01-14,2\n"
    assert load(daily).known_after == 86400
    local = load(daily, timezone="UTC+8")
    assert (stamps(local)[0], local.known_after) == ("2024-01-13 00:00", 16 * 3600)
    assert load(series(1, 2).replace("time", "start time")).known_after == 3600
    assert load(series(1, 2)).known_after == 0
    assert stamps(load("date,from,to,pm10\n2024-01-13,23:00,00:00,1\n")) == ["2024-01-14 00:00"]


@pytest.mark.parametrize(
    ("written", "options", "values"),
    [
        (["1.234,5", "2"], {}, [1234.5, 2]),
        (["1,234.5", "2e1"], {}, [1234.5, 20]),
        (["1\xa0234,5", "(2)"], {}, [1234.5, -2]),
        (["2,421", "0,036"], {}, [2.421, 0.036]),
        (["2,421", "1,036"], {"decimal": "."}, [2421, 1036]),
        (["<5", ">500", "7"], {}, [5, 500, 7]),
        (["1", "2", "Calib", "#N/A", "-", "inf"], {}, [1, 2, *[np.nan] * 4]),
        (["1", "-999", "-99.99", "9999", "-9.999"], {}, [1, *[np.nan] * 4]),
        (["-80", "-99", "999", "700"], {}, [-80, -99, 999, 700]),
        (["1", "-1.0", "E42"], {"missing": "-1, e42"}, [1, np.nan, np.nan]),
    ],
)
def test_numbers(load, written, options, values):
    np.testing.assert_array_equal(load(series(*written), **options).values.ravel(), values)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (series("2,421", "1,036"), r"line 2.*'2,421'.*option decimal"),
        (series("987", "1.036"), r"line 3.*'1.036'.*option decimal"),
        (series(1, 2, "about 3"), r"line 4.*'about 3' is not a number"),
        (series(1, 2, 3).replace("01-13 01", "02-30 01"), r"line 3.*'2024-02-30 01:00' is not a date"),
        (series(1, 2, 3).replace("-13 00", "-l3 00"), r"line 2.*is not a date"),
        (series(1, 2, 3).replace("-13 02", "-l3 02"), r"line 4.*is not a date"),
        (series(*range(24)).replace("2024-01-13 05", "2023-01-13 05"), r"line 7.*year"),
        (series(*range(9)).replace("2024-01-13 08", "2042-01-13 08"), r"line 10.*year"),
        (series(1, 2).replace("2024-01-13 01", "0224-01-13 01"), r"line 3.*year"),
        ("time,level\n2024-01-13 00:00,1\n2024-01-13 01:00,1,5\n2024-01-13 02:00,2", "line 3.*more cells"),
        ("time A B\n2024-01-13T00 1 2\n2024-01-13T01 3\n2024-01-13T02 1 2\n", "line 3.*lacks a cell"),
        (LONG.replace("Quay,0.75", ",0.75"), "line 5.*no site"),
        ("time,NO2,O3\n2024-01-13,1,2\n", "option variable.*NO2, O3"),
        ("a,b\n1,2\n3,4\n", "option time_column"),
        (series("NA", "NA"), "no valid readings"),
        ("time,level\n", "no rows of data"),
        ("", "is empty"),
        (b"PK\x03\x04", "save the sheet as CSV"),
        (LONG.replace("Malmö", "Мурманск").encode("cp1251"), "line 2.*option encoding"),
    ],
)
def test_faults_are_named(load, text, message):
    with pytest.raises(DataError, match=message):
        load(text)


def test_duplicates(load):
    text = series(1, 5) + "2024-01-13 00:00;2\n2024-01-13 01:00;\n"
    with pytest.raises(DataError, match=r"1 \(.*line 2\) and 2 \(.*line 4\).*option duplicates"):
        load(text)
    for rule, first in {"first": 1, "last": 2, "mean": 1.5, "drop": np.nan}.items():
        np.testing.assert_array_equal(load(text, duplicates=rule).values.ravel(), [first, 5])


def test_units(load):
    text = "time,site,value,unit\n2024-01-13,A,40,ug/m3\n2024-01-13,B,0.05,mg/m3\n2024-01-13,C,20,ppb\n"
    with pytest.raises(DataError, match=r"line 4.*ppb.*option units"):
        load(text)
    record = load(text, units="ug m-3")
    assert (record.values.tolist(), record.units) == ([[40, 50]], "µg/m³")
    assert "set aside 1 reading in ppb" in record.notices
    assert load(series(10), units="feet").item() == 3.048
    assert load("time,level\n,mm\n2024-01-13,2901\n").item() == 2.901


def test_flags(load):
    text = "time,A,A_flag,B,B_flag\n2024-01-13,1,good,2,suspect\n2024-01-14,3,4,4,raw\n"
    np.testing.assert_array_equal(load(text), [[1, np.nan], [np.nan, 4]])
    np.testing.assert_array_equal(load(text, good_flags="good,4"), [[1, np.nan], [3, np.nan]])


def test_variables(load):
    text = "No,time,PM2.5,wd,station\n1,2024-01-13,9,NNW,A\n2,2024-01-14,8,NA,A\n3,2024-01-15,7,E,A\n"
    assert load(text, variable="pm25").values.ravel().tolist() == [9, 8, 7]
    np.testing.assert_array_equal(load(text, variable="wd").values.ravel(), [337.5, np.nan, 90])
    with pytest.raises(DataError, match=r"Did you mean 'PM2.5'"):
        load(text, variable="PM2.6")
    assert load(WIDE, variable="sea level").shape == (3, 2)
    both = load("time,A_NO2,A_O3,B_NO2\n2024-01-13,1,2,3\n", variable="NO2")
    assert both.to_pandas().iloc[0].to_dict() == {"A": 1, "B": 3}


def test_other_shapes_of_table(load):
    hours = range(1, 25)
    across = load(f"date,{','.join(f'H{h:02}' for h in hours)}\n2024-01-13,{','.join(map(str, hours))}\n")
    assert (across.values.ravel().tolist(), stamps(across)[-1]) == (list(hours), "2024-01-14 00:00")
    assert load(",A,,B,\ntime,level,flag,level,flag\n2024-01-13,1,ok,2,ok\n").site.values.tolist() == [
        "A",
        "B",
    ]
    assert load(LONG.replace("site", "Messort")).site.values.tolist() == ["Malmö", "Quay"]
    assert load("time,Town Stage,Mill Level\n2024-01-13,1,2\n").site[0] == "Town Stage"
    assert load("time,parameter,A,B\n2024-01-13,O3,1,2\n2024-01-13,CO,3,4\n", variable="CO").sum() == 7
    assert load("station,time,depth\n1,2024-01-13,1.5\n2,2024-01-13,2\n2,2024-01-14,3\n").shape == (2, 2)
    assert load("time,007,008\n2024-01-13,1,2\n").site.values.tolist() == ["007", "008"]
    assert load("2024-01-13 00:00 1,5\n2024-01-13 01:00 2,5\n").values.ravel().tolist() == [1.5, 2.5]


def test_pandas_objects(load):
    record = load(LONG)
    xr.testing.assert_equal(read(to_table(record)), record)
    xr.testing.assert_equal(read(record.to_pandas()), record)
    xr.testing.assert_equal(read(record.to_series()), record)
    xr.testing.assert_equal(read(record.to_pandas().to_xarray()), record)
    time = pd.date_range("2024-01-13", periods=2, freq="h", tz="Europe/Oslo")
    single = read(pd.Series(np.float32([2.9, 1]), time, name="Quay"))
    assert (single.site.item(), single[0].item(), stamps(single)[0]) == ("Quay", 2.9, "2024-01-12 23:00")


def test_summary(load):
    row = summarise(load(series(1, 2, "", "", 3, 4, 5, 6, heading="level (m)"))).loc["gauge"]
    assert row.to_dict() == {
        "first": pd.Timestamp("2024-01-13 00:00"),
        "last": pd.Timestamp("2024-01-13 07:00"),
        "step": pd.Timedelta("1h"),
        "valid": 6,
        "missing": 0.25,
        "longest_gap": pd.Timedelta("2h"),
        "units": "m",
    }
    assert summarise(load("time,A,B\n2024-01-13,1,\n"))["valid"].tolist() == [1, 0]


@pytest.mark.parametrize(
    "options",
    [
        {"timezone": "Mars/Olympus"},
        {"dayfirst": "yes"},
        {"decimal": ";"},
        {"encoding": "hex"},
        {"variable": 3},
        {"start": "01/02/2024"},
        {"start": "2024-02-01", "end": "2024-01-01"},
        {"sites": 3},
    ],
)
def test_bad_options(load, options):
    with pytest.raises(InputError):
        load(LONG, **options)
