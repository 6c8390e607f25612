"""Outside forecasts as people save them. Each is read rightly or refused, and damage gives only our errors."""

import contextlib
import io
import warnings
import zipfile

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

from fieldalarm.core.errors import DataError, FieldAlarmError
from fieldalarm.io import issues
from fieldalarm.io.forecasts import read_forecasts

PLAIN = "issued,time,site,value\n2024-07-13T06:00Z,2024-07-13T12:00Z,Quay,150\n"
BARE = PLAIN.replace("Z", "")
WANTED = [("value", "2024-07-13 06:00", 6, "", "Quay", 150)]


def clock(hours):
    return f"{pd.Timestamp(hours, unit='h'):%Y-%m-%d %H:%M}"


def listed(source, timezone=None):
    """Each forecast as (variable, issued, lead, member, site, value), the units, and the warnings."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        found = read_forecasts(source, [], timezone)
    rows = [
        (name, clock(each.issued[i]), each.leads[j], each.members[m], each.sites[s], each.values[i, j, m, s])
        for name, each in found.items()
        for i, j, m, s in np.argwhere(np.isfinite(each.values))
    ]
    return rows, [each.units for each in found.values()], " ".join(str(each.message) for each in caught)


@pytest.fixture
def forecasts(tmp_path):
    def forecasts(*contents, timezone=None):
        for number, content in enumerate(contents):
            (tmp_path / f"{number}.csv").write_bytes(
                content.encode() if isinstance(content, str) else content
            )
        return listed(tmp_path, timezone)

    return forecasts


@pytest.mark.parametrize(
    "text",
    [
        PLAIN,
        "issued (UTC+1),time (UTC+1),site,value\n2024-07-13 07:00,2024-07-13 13:00,Quay,150",
        "issued (UTC),time (EST),site,value\n2024-07-13 06:00,2024-07-13 07:00,Quay,150",
        "issued_utc,valid,station name,value\n2024-07-13 06:00,2024-07-13 12:00,Quay,150",
        "# Times are in UTC+2\nissued,time,site,value\n2024-07-13 08:00,2024-07-13 14:00,Quay,150",
        "issued,time,tz,site,value\n2024-07-13 02:00,2024-07-13 08:00,EDT,Quay,150",
        "Site: Quay\nTime zone: UTC\nissue date,issue time,date,time,value\n2024-07-13,06:00,2024-07-13,12:00,150",
        "issued,time,site,value\n1720850400,1720872000,Quay,150",
        "# Missing values are -777\n" + PLAIN + "2024-07-13T06:00Z,2024-07-13T13:00Z,Quay,-777.0",
    ],
)
def test_what_a_table_states_is_honoured(forecasts, text):
    rows, _, said = forecasts(text, timezone="Asia/Tokyo")
    assert rows == WANTED and "zone" not in said


@pytest.mark.parametrize("text", ["# Levels are in cm\n" + PLAIN, PLAIN.replace("value", "value [cm]")])
def test_a_stated_unit(forecasts, text):
    assert forecasts(text)[:2] == (WANTED, ["cm"])


def test_what_is_assumed_is_mentioned(forecasts):
    rows, _, said = forecasts(BARE.replace("T06", "T08").replace("T12", "T14"), timezone="Europe/Oslo")
    assert rows == WANTED and "Europe/Oslo is assumed" in said
    assert "forecast_delay" in forecasts(PLAIN.replace("T06:00Z", ""))[2]
    assert (
        "column model was not used" in forecasts(PLAIN.replace("e\n", "e,model\n").replace("0\n", "0,a"))[2]
    )
    rows, _, said = forecasts(PLAIN.replace("150", "140"), PLAIN)
    assert rows == WANTED and "read later stands" in said


def test_either_column_may_show_that_the_day_comes_first(forecasts):
    rows = forecasts("issued,time,value\n12/07/2024 18:00,13/07/2024 00:00,1")[0]
    assert rows == [("value", "2024-07-12 18:00", 6, "", "", 1)]


def test_spellings_of_one_label_are_joined(forecasts):
    head, issued = "issued,time,site,Param,member,value\n", "2024-07-13T06:00Z,2024-07-13T"
    first = f"{head}{issued}07:00Z,Quay,surge,1,1\n{issued}08:00Z,QUAY,Surge,1.0,2"
    rows = forecasts(first, f"{head}{issued}09:00Z,quay.,SURGE,01,3")[0]
    assert rows == [("surge", "2024-07-13 06:00", lead, "1", "Quay", lead) for lead in (1, 2, 3)]


@pytest.mark.parametrize(
    ("texts", "message"),
    [
        (["issued,time,value\n01/01/2024 18:00,02/01/2024 00:00,1"], "month-first. Write forecasts"),
        ([PLAIN.replace("150", '"1,500"')], "thousands mark. Write forecasts"),
        ([BARE.replace("issued", "issued (CST)")], "several meanings. Write forecasts"),
        ([PLAIN.replace("2024-07-13T12", "2025-07-13T12")], "line 2.*more than 300 days apart"),
        ([PLAIN.replace("2024", "9024")], "line 2.*not one clear time"),
        ([PLAIN + "2024-07-13T06:00Z,2024-07-13T13:00Z,,1"], "line 3.*names no site"),
        (["issue date,run,time,value\n2024-07-13,12,2024-07-14T00:00Z,1"], "several columns for one time"),
        ([PLAIN.replace("Quay", ""), PLAIN.replace("Quay,150", ",90")], "Tell them apart"),
    ],
)
def test_a_table_that_is_unclear_is_refused_with_advice_that_applies(forecasts, texts, message):
    with pytest.raises(DataError, match=message) as caught:
        forecasts(*texts)
    assert "the option" not in str(caught.value)


def dataset(units="hours since 2024-07-13 00:00"):
    issued = xr.Variable("issued", [6], {"units": units})
    lead = xr.Variable("lead", [6, 7, 8], {"units": "hours"})
    values = np.float32([[[150], [9.96921e36], [-999.9]]])
    return xr.Dataset(
        {"value": (("issued", "lead", "site"), values)}, {"issued": issued, "lead": lead, "site": ["Quay"]}
    )


def test_netcdf_with_a_zones_name_and_unwritten_places(forecasts):
    rows, _, said = forecasts(bytes(dataset("hours since 2024-07-12 19:00 EST").to_netcdf(engine="scipy")))
    assert rows == WANTED and "a mark for no value" in said
    with pytest.raises(DataError, match="more than 300 days"):
        listed(dataset().assign_coords(lead=("lead", [6, 7, 800], {"units": "days"})))


def test_parquet_workbooks_and_archives(forecasts):
    pytest.importorskip("pyarrow"), pytest.importorskip("openpyxl")
    table, book, archive = pd.read_csv(io.StringIO(BARE), parse_dates=[0, 1]), io.BytesIO(), io.BytesIO()
    with pd.ExcelWriter(book) as writer:
        pd.DataFrame({"Notes": ["From our model"]}).to_excel(writer, sheet_name="About", index=False)
        table.to_excel(writer, index=False)
    with zipfile.ZipFile(archive, "w") as file:
        file.writestr("run.csv", PLAIN)
    for content in table.to_parquet(), book.getvalue(), archive.getvalue():
        assert forecasts(content)[0] == WANTED


def test_too_many_values_are_refused_before_the_other_files_are_read(forecasts, monkeypatch):
    monkeypatch.setattr(issues, "MOST_VALUES", 1)
    with pytest.raises(DataError, match="more than 1 values"):
        forecasts(PLAIN, PLAIN.replace("T06", "T07"), "no table")
    with pytest.raises(DataError, match="more than 1 values"):
        listed(dataset())


FULL = """\
# Levels are in cm
issued (UTC),time,site,variable,member,unit,value
13/07/2024 06:00,2024-07-13T12:00Z,Quay,surge,1,cm,150
13/07/2024 06:00,2024-07-13T13:00Z,Quay,surge,2,m,1.6
13/07/2024 18:00,2024-07-14T00:00Z,Pier,u10,1,m/s,-999
"""
SCRAPS = [*',;"\n -/:09', "", "1e999", "tz", "CST", "date,", "9999", "\0", "٣"]


@pytest.mark.slow
@settings(max_examples=120)
@given(
    st.lists(
        st.tuples(st.integers(0, len(FULL)), st.sampled_from([0, 1, 4, 17, 999]), st.sampled_from(SCRAPS)),
        max_size=3,
    ),
    st.sampled_from([None, "America/Chicago"]),
)
def test_only_our_own_errors_escape(tmp_path_factory, damage, timezone):
    text, path = FULL, tmp_path_factory.getbasetemp() / "forecasts.csv"
    for start, length, scrap in damage:
        text = text[:start] + scrap + text[start + length :]
    path.write_bytes(text.encode())
    with contextlib.suppress(FieldAlarmError):
        assert all(abs(row[2]) <= issues.LONGEST_LEAD for row in listed(path, timezone)[0])
