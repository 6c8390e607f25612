"""Real downloads, where they are at hand."""

import json

import pandas as pd
import pytest

from fieldalarm.core.errors import DataError
from fieldalarm.io import read, summarise, to_table

pytestmark = pytest.mark.slow


def read_case(folder, case):
    pairs = zip(case["options"][::2], case["options"][1::2], strict=True)
    return read(folder / case["file"], **{flag[2:].replace("-", "_"): value for flag, value in pairs})


def check(record, case):
    table = to_table(record)
    table = table[table["site"].str.contains(case["site"] or "")]
    ends = [[f"{row.time.isoformat()}Z", row.value] for row in table.iloc[[0, -1]].itertuples()]
    found = (len(table), *ends, table["value"].max())
    assert found == (case["valid"], case["first"], case["last"], case["max"]), case["file"]


def test_agency_files_give_their_known_results(shared):
    for case in json.loads((shared / "formats" / "expected.json").read_text(encoding="utf-8")):
        check(read_case(shared / "formats", case), case)


def test_files_that_are_easy_to_misread_give_their_expected_results(shared):
    for case in json.loads((shared / "misread" / "expected.json").read_text(encoding="utf-8")):
        expect = case.get("expect", "reading")
        try:
            record = read_case(shared / "misread", case)
        except DataError:
            assert "refusal" in expect, case["file"]
            continue
        assert expect != "refusal" and (expect != "notice" or "datum" in record.notices), case["file"]
        check(record, case)


def test_north_sea(shared):
    record = read(shared / "data" / "north_sea", start="2013-01-01", end="2016-01-01")
    lowestoft = record.sel(site="Lowestoft")
    assert (record.sizes["site"], record.units) == (14, "m")
    assert lowestoft.max() == pytest.approx(4.7, abs=0.05)
    assert lowestoft.idxmax().dt.strftime("%Y-%m") == "2013-12"
    assert record.lat.min() > 51
    assert summarise(record).loc["Lowestoft", "step"] == pd.Timedelta("1h")


@pytest.mark.slow
def test_beijing(shared):
    record = read(shared / "data" / "beijing" / "*.csv", variable="PM2.5", timezone="Asia/Shanghai")
    assert record.shape == (35064, 12)
    assert record.time[0] == pd.Timestamp("2013-02-28 16:00")
    assert record.max() == 999
    assert record.lon.sel(site="Changping") == 116.23
