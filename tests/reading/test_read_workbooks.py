"""Excel workbooks, Parquet and zip archives."""

import contextlib
import datetime
import gzip
import io
import sys
import zipfile
from decimal import Decimal

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fieldalarm.core.errors import DataError, FieldAlarmError, InputError
from fieldalarm.io import documents, read, read_sites, text, to_table
from fieldalarm.io.formats import excel, parquet

openpyxl = pytest.importorskip("openpyxl")
pytest.importorskip("pyarrow")

NOON = datetime.datetime(2024, 1, 31, 12)
HOUR = datetime.timedelta(hours=1)


def rows(record):
    return [(f"{row.time:%m-%d %H:%M}", row.site, row.value) for row in to_table(record).itertuples()]


def workbook(**sheets):
    book, file = openpyxl.Workbook(), io.BytesIO()
    for title, lines in sheets.items():
        sheet = book.create_sheet(title.strip("_"))
        sheet.sheet_state = "hidden" if title.endswith("_") else "visible"
        for line in lines:
            sheet.append(line)
    book.save(file)
    return file.getvalue()


def zipped(members):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return file.getvalue()


def levels(value, heading="level (cm)"):
    return [["Readings"], [], ["time", heading], [NOON, value], [NOON + HOUR, "#N/A"]]


def eea(point, pollutant, values):
    start = pd.date_range("2024-07-01", periods=len(values), freq="h")
    columns = {"Samplingpoint": point, "Pollutant": pollutant, "Start": start, "End": start + HOUR}
    columns |= {"Value": [Decimal(value).quantize(Decimal("1e-18")) for value in values], "Unit": "ug.m-3"}
    columns |= {"AggType": "hour", "Validity": [2, -1, 1], "Verification": 3, "ResultTime": NOON}
    return pd.DataFrame(columns | {"DataCapture": None, "FkObservationLog": "a1"}).to_parquet()


def test_a_sheets_typed_cells(load):
    day = NOON.date()
    clocks = [datetime.time(22, 59, 59, 999_000), 24 * HOUR]
    lines = [["Date", "Time", "Quay\n(m)"], [day, clocks[0], 0.1 + 0.2], [day, clocks[1], 1.234]]
    assert rows(load(workbook(Data=lines))) == [("01-31 23:00", "Quay", 0.3), ("02-01 00:00", "Quay", 1.234)]
    daily = load(workbook(Data=[["date", "pm10"], [day, 40]]), timezone="UTC+8")
    assert (rows(daily), daily.known_after) == ([("01-31 00:00", "gauge", 40)], 16 * 3600)
    with pytest.raises(DataError, match=r"sheet Data, line 4, column level \(cm\): '1o5'"):
        load(workbook(Data=[*levels("1o5"), [NOON + 2 * HOUR, 3]]))


def test_sheets_are_sites_variables_periods_or_notes(load):
    notes = [["Gauge", "Installed"], ["Quay", 1999]]
    sites = workbook(Notes=notes, Quay=levels(150), Pier=levels(120), Draft_=levels(999))
    assert rows(load(sites)) == [("01-31 12:00", "Quay", 1.5), ("01-31 12:00", "Pier", 1.2)]
    assert "hidden Draft" in load(sites).notices and "sheet Notes" in load(sites).notices
    assert rows(load(sites, sheet="pier")) == [("01-31 12:00", "gauge", 1.2)]
    with pytest.raises(DataError, match="Did you mean 'Quay'"):
        load(sites, sheet="Quai")
    pollutants = workbook(NO2=levels(30, "Park"), O3=levels(70, "Park"))
    assert rows(load(pollutants, variable="ozone")) == [("01-31 12:00", "Park", 70)]
    with pytest.raises(DataError, match="several variables"):
        load(pollutants)
    months = workbook(January=levels(150), Feb=[["time", "level (cm)"], [NOON + 24 * HOUR, 120]])
    assert load(months).site.values.tolist() == ["gauge"]


def test_a_site_list_may_be_a_workbook(tmp_path):
    (tmp_path / "sites.xlsx").write_bytes(workbook(Sites=[["site", "lon", "lat"], ["Quay", 1.25, 51]]))
    assert read_sites(tmp_path / "sites.xlsx").loc["Quay"].tolist() == [1.25, 51]


def test_the_eeas_download(load):
    download = zipped(
        {
            "E1a/a.parquet": eea("XX/SP_1_8", 8, ["41.3", "-9999", "0"]),
            "E1a/b.parquet": eea("XX/SP_1_7", 7, ["90.1", "500", "80"]),
        }
    )
    for wanted in "NO2", "8":
        record = load(download, variable=wanted, timezone="Europe/Warsaw")
        assert rows(record) == [("07-01 00:00", "XX/SP_1_8", 41.3), ("07-01 02:00", "XX/SP_1_8", 0)]
        assert (record.units, record.known_after) == ("µg/m³", 0)
    assert load(download, variable="ozone", format="eea").max() == 90.1
    with pytest.raises(DataError, match=r"several variables: NO2 in .*O3 in"):
        load(download)


def test_parquet_keeps_its_index_and_zone(load):
    frame = pd.DataFrame({"Quay": [1.5]}, pd.DatetimeIndex([NOON], tz="Europe/Oslo"))
    assert rows(load(frame.to_parquet())) == [("01-31 11:00", "Quay", 1.5)]


BOOK, TABLE = workbook(Data=levels(150)), eea("XX/SP", 8, ["1", "2", "3"])
PARTS = {
    name: zipfile.ZipFile(io.BytesIO(BOOK)).read(name)
    for name in zipfile.ZipFile(io.BytesIO(BOOK)).namelist()
}
SHEET = "xl/worksheets/sheet2.xml"


@pytest.mark.parametrize(
    ("module", "limit", "content", "message"),
    [
        (excel, "MOST_CELLS", BOOK, "more than 1 cells"),
        (excel, "MOST_SHEETS", BOOK, "more than 1 sheets"),
        (parquet, "MOST_CELLS", TABLE, "more than 1 cells"),
        (documents, "MOST_UNPACKED", BOOK, "unpacks to more than"),
        (documents, "MOST_MEMBERS", BOOK, "more than 1 files"),
        (text, "MOST_UNPACKED", gzip.compress(b"time,level"), "unpacks to more than"),
    ],
    ids=["cells", "sheets", "parquet", "bytes", "members", "gzip"],
)
def test_limits(load, monkeypatch, module, limit, content, message):
    monkeypatch.setattr(module, limit, 1)
    with pytest.raises(DataError, match=message):
        load(content)


def test_a_row_far_below_excels_last_is_not_waited_for(load, monkeypatch):
    monkeypatch.setattr(excel, "MOST_CELLS", 1000)
    with pytest.raises(DataError, match="cells or 1,048,576 rows"):
        load(zipped(PARTS | {SHEET: PARTS[SHEET].replace(b'<row r="5"', b'<row r="999999999999"')}))


def test_a_formula_that_was_never_worked_out_is_mentioned(load):
    assert "formulas" in load(workbook(Data=[*levels(150), [NOON + 2 * HOUR, "=B4+1"]])).notices


@pytest.mark.parametrize(
    ("library", "content"), [("openpyxl", BOOK), ("pyarrow", TABLE)], ids=["excel", "parquet"]
)
def test_a_missing_library_is_named(load, monkeypatch, library, content):
    monkeypatch.setitem(sys.modules, library, None)
    with pytest.raises(InputError, match=r"fieldalarm\[tables\]"):
        load(content)


@pytest.mark.slow
@settings(max_examples=100)
@given(
    st.sampled_from([BOOK, TABLE, *PARTS]), st.integers(0, 10**6), st.integers(0, 40), st.binary(max_size=4)
)
def test_only_our_own_errors_escape(tmp_path_factory, target, place, length, scrap):
    content = PARTS.get(target, target)
    start = place % len(content)
    content = content[:start] + scrap + content[start + (length if length > 30 else len(scrap)) :]
    path = tmp_path_factory.getbasetemp() / "damaged.bin"
    path.write_bytes(zipped(PARTS | {target: content}) if target in PARTS else content)
    with contextlib.suppress(FieldAlarmError):
        assert read(path).count() > 0


def test_a_site_list_is_found_behind_a_sheet_of_notes(tmp_path):
    book = workbook(About=[["Our gauges"]], List=[["site", "lon", "lat"], ["Quay", 1.5, 52]])
    (tmp_path / "sites.xlsx").write_bytes(book)
    assert read_sites(tmp_path / "sites.xlsx").loc["Quay"].tolist() == [1.5, 52]
