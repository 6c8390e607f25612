"""Made-up files that are easy to misread. Each is read rightly or refused, and damage gives only our errors."""

import contextlib
import json
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fieldalarm.core.errors import DataError, FieldAlarmError
from fieldalarm.io import read, summarise, to_table
from fieldalarm.io.options import FORMATS

FOLDER = Path(__file__).parent / "tricky"
CASES = json.loads((FOLDER / "expected.json").read_text(encoding="utf-8"))
TEXTS = [case for case in CASES if not case["file"].endswith(".nc")]


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["file"])
def test_a_file_is_read_rightly_or_refused(case):
    if "refusal" in case:
        with pytest.raises(DataError, match=case["refusal"]):
            read(FOLDER / case["file"], **case["options"])
        return
    record = read(FOLDER / case["file"], **case["options"])
    table = to_table(record)
    table = table[table["site"].str.contains(case["site"] or "")]
    ends = [[f"{row.time.isoformat()}Z", row.value] for row in table.iloc[[0, -1]].itertuples()]
    assert (len(table), *ends, table["value"].max()) == (
        case["valid"],
        case["first"],
        case["last"],
        case["max"],
    )
    assert case.get("notice", "") in record.notices


SCRAPS = [
    *',;\t"\n #-.:/09{}[]',
    "",
    "1e999",
    "null",
    "|*|",
    "\n#TZ",
    "TOA5",
    "Kvalitet",
    "1_00060",
    "\0",
    "٣",
]
STATED = {
    "format": st.sampled_from(FORMATS),
    "header_line": st.sampled_from([0, 1, 2, 5, 10**12]),
    "separator": st.sampled_from([",", ";", "tab", "space"]),
    "date_format": st.sampled_from(["%Y-%m-%d", "%Y%m%d%H%M%S", "%d/%m/%y %H:%M %z", "%", "%Y %Y %j"]),
    "where": st.sampled_from(["value = 1", "site=Alder;site=", "=", "series = 70001_00065"]),
    **dict.fromkeys(
        ["time_column", "site_column", "value_column", "flag_column", "sheet", "good_flags"],
        st.sampled_from(["value", "time", "date, time", "Site", ",", "A"]),
    ),
}


@st.composite
def damaged(draw):
    case = draw(st.sampled_from(TEXTS))
    text = (FOLDER / case["file"]).read_text(encoding="utf-8")
    for _ in range(draw(st.integers(0, 3))):
        start = draw(st.integers(0, len(text)))
        scrap = draw(st.sampled_from(SCRAPS) | st.text(max_size=3))
        text = text[:start] + scrap + text[start + draw(st.sampled_from([0, 1, 5, 60, 10**6])) :]
    names = draw(st.lists(st.sampled_from(list(STATED)), max_size=2))
    return text, case["options"] | {name: draw(STATED[name]) for name in names}


@pytest.mark.slow
@settings(max_examples=150)
@given(damaged())
def test_only_our_own_errors_escape(tmp_path_factory, file):
    path = tmp_path_factory.getbasetemp() / "damaged.txt"
    path.write_bytes(file[0].encode())
    with contextlib.suppress(FieldAlarmError):
        record = read(path, **file[1])
        assert summarise(record)["valid"].sum() == len(to_table(record)) > 0
