"""Whatever rows a watch is fed, it gives lines or a message."""

import json

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from studying import command

import fieldalarm as fa

_CELLS = st.one_of(
    st.sampled_from(
        [
            "weir",
            "time",
            "site",
            "value",
            "units",
            "cm",
            "1e308",
            "0001-01-01T00:00+14:00",
            "9999-12-31 24:00",
        ]
    ),
    st.sampled_from(["2019-01-01T06:00", "31.2.2019 1:00", "1 Jan 2019 6:00 XYZ", "1", "2", "1e15"]),
    st.text(max_size=4),
)
_LINES = st.one_of(
    st.lists(_CELLS, max_size=4).map(",".join),
    st.tuples(_CELLS, st.just("weir"), _CELLS).map(";".join),
    st.dictionaries(
        st.sampled_from(["time", "site", "value", "weir", "units", "date"]),
        _CELLS | st.none() | st.floats() | st.lists(st.integers(), max_size=1),
    ).map(json.dumps),
)


@pytest.mark.slow
@settings(max_examples=80)
@given(st.lists(_LINES, max_size=6))
def test_any_rows_give_lines_in_order_or_a_message(tmp_path_factory, rows):
    folder = tmp_path_factory.getbasetemp()
    if not (folder / "river.json").exists():
        river = fa.StateSpace([[0.9]], [[0.19]], {"weir": [1]}, step=1)
        fa.save(
            fa.optimal_alarm(river, fa.AnyAbove({"weir": 2}), ["weir"], lead=1, size=0.05),
            folder / "river.json",
        )
    (folder / "fuzz.txt").write_text("\n".join(rows), encoding="utf-8")
    said = command("watch", folder / "river.json", folder / "fuzz.txt")
    times = [line["time"] for line in map(json.loads, said.out.splitlines()) if "corrects" not in line]
    assert times == sorted(set(times)) and said.status in (0, 2)
