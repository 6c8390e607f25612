"""`fieldalarm read`."""

import pytest
from studying import command

TABLE = "Time;Quay (cm);=1+1 (cm)\n31.01.2024 23:00;212,5;198\n31.01.2024 24:00;-9999;231\n"
PLAIN = """\
time,site,value,units
2024-01-31T22:00:00Z,Quay,2.125,m
2024-01-31T22:00:00Z,'=1+1,1.98,m
2024-01-31T23:00:00Z,'=1+1,2.31,m
"""


@pytest.fixture
def levels(tmp_path):
    (tmp_path / "levels.csv").write_text(TABLE)
    return tmp_path / "levels.csv"


def test_valid_readings_are_written_in_order_of_time_and_read_the_same_again(levels, tmp_path):
    said = command("read", levels, "--timezone", "Europe/Berlin", "--out", tmp_path / "plain.csv")
    assert said.status == 0 and "Quay" in said.out and "-9999" in said.err
    assert (tmp_path / "plain.csv").read_text() == PLAIN
    assert command("read", tmp_path / "plain.csv", "--out", tmp_path / "again.csv").out.count("\n=1+1") == 1
    assert (tmp_path / "again.csv").read_text() == PLAIN


@pytest.mark.parametrize("source", ["levels.csv", "*.csv", "."])
def test_an_input_is_never_written_over(levels, tmp_path, source):
    said = command("read", tmp_path / source, "--out", levels)
    assert said.status == 2 and "one of the files being read" in said.err
    assert levels.read_text() == TABLE


def test_options_settle_what_a_file_leaves_open(tmp_path):
    (tmp_path / "Quay.csv").write_text("date,NO2,PM10\n01/02/2024 10:00,5,7\n01/02/2024 11:00,6,8\n")
    said = command("read", tmp_path / "Quay.csv", "--variable", "pm10")
    assert said.status == 2 and "dayfirst" in said.err
    command(
        "read", tmp_path / "Quay.csv", "--variable", "pm10", "--no-dayfirst", "--out", tmp_path / "out.csv"
    )
    assert (tmp_path / "out.csv").read_text().splitlines()[1] == "2024-01-02T10:00:00Z,Quay,7.0,"


LOGGER = "Logger 7\nwhen|ch1|ch2|ok|probe\n24/07/01 12:00|12.6|150|y|a\n24/07/01 13:00|12.5|990|n|a\n"
STATED = {
    **{"format": "table", "header_line": 2, "separator": "|", "time_column": "when", "where": "probe = a"},
    **{"date_format": "%y/%m/%d %H:%M", "value_column": "ch2", "flag_column": "ok", "good_flags": "y"},
}


def test_a_layout_is_stated_by_flags(tmp_path):
    (tmp_path / "Weir.dat").write_text(LOGGER)
    flags = [part for name, value in STATED.items() for part in ("--" + name.replace("_", "-"), str(value))]
    assert command("read", tmp_path / "Weir.dat", *flags, "--out", tmp_path / "out.csv").status == 0
    assert (tmp_path / "out.csv").read_text().splitlines()[1:] == ["2024-07-01T12:00:00Z,Weir,150.0,"]
    assert "sheet has no use" in command("read", tmp_path / "Weir.dat", *flags, "--sheet", "A").err
