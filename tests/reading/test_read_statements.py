"""What the user states is used or refused, and what a file states is honoured or mentioned."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

from fieldalarm.core.errors import DataError, InputError
from fieldalarm.io import read
from fieldalarm.io.reader import read_like

BODY = "time,level\n2024-07-01 12:00,150\n2024-07-01 13:00,-777\n"
MONITORS = "time,site,POC,value,temp\n" + "".join(
    f"2024-07-01 {hour}:00,Park,{poc},{10 * poc + hour},{hour + poc}.5\n"
    for hour in (10, 11)
    for poc in (1, 2)
)


def dataset(units="hours since 2024-07-01", **variables):
    return xr.Dataset(
        {"level": ("time", [1.5, 2.5]), **variables}, {"time": ("time", [12, 13], {"units": units})}
    )


def hour(record):
    return record.time.dt.hour[0]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"good_flags": "1"}, "good_flags has no use.*flag_column"),
        ({"sheet": "Data"}, "sheet has no use"),
        ({"variable": "O3"}, "no variable 'O3'"),
        ({"flag_column": "qc"}, "no column 'qc'"),
        ({"where": "level = 3"}, "no row where level is '3'"),
        ({"date_format": "%d/%m/%Y %H:%M"}, "line 2.*in the format"),
        ({"separator": "tab"}, "separator"),
        ({"header_line": 9}, "header_line"),
        ({"format": "parquet"}, "not in the format parquet"),
    ],
)
def test_an_option_with_no_use_is_refused(load, options, message):
    with pytest.raises(DataError, match=message):
        load(BODY, **options)


@pytest.mark.parametrize(
    "option", ["good_flags", "time_column", "site_column", "value_column", "flag_column"]
)
def test_a_dataset_refuses_such_options_too(option):
    with pytest.raises(DataError, match=f"{option} has no use"):
        read(dataset(), **{option: "a"})
    assert read_like(dataset(), **{option: "a"}).max() == 2.5


@pytest.mark.parametrize(
    "options",
    [
        {"format": "rdb"},
        {"where": "POC"},
        {"date_format": "%H:%M"},
        {"header_line": "2"},
        {"separator": "::"},
    ],
)
def test_bad_statements(load, options):
    with pytest.raises(InputError, match=next(iter(options))):
        load(BODY, **options)


def test_an_option_that_the_file_overrules_is_mentioned(load):
    text = "time,level (cm)\n2024-07-01T12:00Z,150\n"
    record = load(text, timezone="UTC+8", units="ft", dayfirst=True)
    assert (hour(record), record.item()) == (12, 1.5)
    assert all(f"option {option}" in record.notices for option in ("timezone", "units", "dayfirst"))
    assert "not the option timezone" in read(dataset(), timezone="UTC+8").notices


def test_a_variable_is_found_wherever_the_file_names_it(load):
    long = "time,site,what,value\n2024-07-01,Park,NO2,1\n2024-07-01,Park,Benzene,2\n"
    assert load(long, variable="benzene").item() == 2
    for text in long, "Parameter: NO2\ntime,value\n2024-07-01,1\n", "time,site,Salinity\n2024-07-01,Park,1\n":
        with pytest.raises(DataError, match="no variable 'O3'"):
            load(text, variable="O3")
    assert load("time,A:u10,A:v10,B:u10\n2024-07-01,1,2,3\n", variable="u10").values.tolist() == [[1, 3]]
    assert "taken for O3" in load("time,Park\n2024-07-01,1\n", variable="O3").notices
    with pytest.raises(DataError, match="in cm, which cannot be O3"):
        load("time,Park (cm)\n2024-07-01,1\n", variable="O3")


def test_further_headings_give_each_column_its_variable_and_unit(load):
    text = "What,NO2,O3,NO2\nIn,ppb,ppb,ppm\nWhere,Park,Park,Road\n2024-07-01 12:00,1,2,0.003\n"
    assert load(text, variable="NO2", units="ppb")[0].to_series().to_dict() == {"Park": 1, "Road": 3}
    logger = "LEVEL\nUNIT: cm\nTEMPERATURE\nUNIT: °C\nDate,LEVEL,TEMPERATURE\n2024/07/01,150,20\n"
    assert (load(logger).item(), load(logger, variable="temperature").units) == (1.5, "°C")


@pytest.mark.parametrize(
    "text",
    [
        "2024-07-01 12:00 120 118\n",
        "time,Batt_V,Probe\n2024-07-01 12:00,12,4\n",
        "time,measure,value\n2024-07-01,7-level-15min,1\n2024-07-01,7-flow-15min,30\n",
    ],
)
def test_columns_and_labels_that_may_be_variables_are_not_taken_for_sites(load, text):
    with pytest.raises(DataError, match="several variables"):
        load(text)


def test_a_column_that_tells_rows_apart_is_named_in_place_of_duplicates(load):
    with pytest.raises(DataError, match=r'column POC \(1, 2\)\. .*"POC = 1"') as refusal:
        load(MONITORS)
    assert "option duplicates" not in str(refusal.value)
    assert load(MONITORS, where="poc = 02").values.ravel().tolist() == [30, 31]
    assert load(MONITORS, site_column="site, POC").site.values.tolist() == ["Park 1", "Park 2"]
    assert "column POC" in load(MONITORS, duplicates="mean").notices
    with pytest.raises(DataError, match="option duplicates"):
        load(MONITORS.replace("Park,2", "Park,1"))


def test_a_layout_stated_outright(load):
    text = "Logger 7|2024-01-01\nyr|doy|clock|a|b|ok\n24|183|1200|1,5|9|y\n24|183|2400|2,5|9|n\n24|184|0100|3|9|y\n"
    stated = {
        "header_line": 2,
        "separator": "|",
        "time_column": "yr, doy, clock",
        "date_format": "%y %j %H%M",
    }
    record = load(text, **stated, value_column="a", flag_column="ok", good_flags="y")
    assert record.time.dt.strftime("%m-%d %H").values.tolist() == ["07-01 12", "07-02 00", "07-02 01"]
    np.testing.assert_array_equal(record.values.ravel(), [1.5, np.nan, 3])
    assert load("2024,7,1,12,150\n", format="table", header_line=0).item() == 150


@given(
    st.datetimes(pd.Timestamp("1970"), pd.Timestamp("2060")),
    st.permutations(["%y", "%m", "%d"]),
    st.sampled_from(["/", ".", "-", ""]),
    st.sampled_from([" %H:%M", " %I:%M %p", "T%H%M"]),
)
def test_a_stated_date_format_undoes_strftime(time, order, mark, clock):
    form = mark.join(order) + clock
    record = read(pd.DataFrame({"time": [time.strftime(form)], "level": [1.5]}), date_format=form)
    assert record.time == pd.Timestamp(time).floor("min")


@pytest.mark.parametrize(
    ("text", "timezone", "expected"),
    [
        (BODY.replace(":00", ":00 CST"), "America/Chicago", 18),
        (BODY.replace(":00", ":00 CST"), "Asia/Shanghai", 4),
        (BODY.replace("time", "time (EST)"), "America/New_York", 17),
        (BODY.replace("time", "time (CET)"), "Europe/Berlin", 10),
        ("Time zone: CST\n" + BODY, "America/Chicago", 18),
        ("# All times are in AEST\n" + BODY, None, 2),
        ("# Times are local standard time\n" + BODY, "Europe/London", 12),
        (BODY + "Times are in EST or EDT.\n", "America/New_York", 16),
        ("time,tz,level\n2024-07-01 12:00,Asia/Tokyo,1\n2024-07-01 12:00,Europe/Oslo,2\n", None, 3),
        ("WEST PIER\n" + BODY, None, 12),
    ],
)
def test_a_stated_zone(load, text, timezone, expected):
    assert hour(load(text, timezone=timezone)) == expected


def test_a_zones_name_in_the_units_of_time():
    assert hour(read(dataset("hours since 2024-07-01 00:00:00 EST"))) == 17
    assert hour(read(dataset("hours since 2024-07-01 00:00 CST"), timezone="America/Chicago")) == 18
    with pytest.raises(DataError, match="option timezone"):
        read(dataset("hours since 2024-07-01 00:00 CST"))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("# Water levels are in cm\n" + BODY, 1.5),
        ("# Gage height, feet\n" + BODY, 45.72),
        (BODY.replace("level", "level [mmNAP]"), 0.15),
        (BODY.replace("level", "level_mAOD"), 150),
    ],
)
def test_a_stated_unit(load, text, expected):
    assert (load(text)[0].item(), load(text).units) == (expected, "m")


def test_a_level_with_no_known_unit_is_mentioned(load):
    assert "no unit is stated" in load("Sensor height (cm): 12\n" + BODY).notices
    assert "'ells' is no known unit of length" in load("Unit: ells\n" + BODY).notices


@pytest.mark.parametrize(
    "remark", ["# Missing values are written as -777", "Fehlwert;-777,0", "NoData: -777"]
)
def test_a_stated_fill_value(load, remark):
    assert load(f"{remark}\n{BODY.replace(',', ';')}").count() == 1


@pytest.mark.parametrize(
    "text",
    [
        "time,A,B\n2024-07-01,1,2\ntime,B,A\n2024-07-02,2,1\n",
        "time,A,B\n,m,m\n2024-07-01,1,2\n,cm,cm\n2024-07-02,100,200\n",
        f"# Site: Quay\n{BODY}# Site: Pier\n{BODY.replace('07-01', '07-02')}",
    ],
    ids=["columns", "units", "site"],
)
def test_a_second_table_is_refused(load, text):
    with pytest.raises(DataError, match="second table"):
        load(text)


def test_a_comment_among_the_rows_is_mentioned(load):
    assert "'# gauge moved up'" in load(BODY + "# gauge moved up\n2024-07-01 14:00,90\n").notices


def test_a_change_of_datum_between_files_is_mentioned(tmp_path):
    for year, datum in (2023, "CD"), (2024, "ODN"):
        (tmp_path / f"quay_{year}.csv").write_text(f"Datum: {datum}\ntime,level (m)\n{year}-07-01 12:00,1\n")
    assert "quay changes its datum, among CD" in read(tmp_path).notices
    assert "datum" not in read(tmp_path / "quay_2023.csv").notices.replace(str(tmp_path), "")


def test_flags_that_deny_a_fault_are_good():
    for good in "no_error", "passed_spike_test", "not_suspect", "error_free":
        flags = ("time", [0, 1], {"flag_values": [0, 1], "flag_meanings": f"{good} failed_spike_test"})
        np.testing.assert_array_equal(read(dataset(level_qc=flags)).values.ravel(), [1.5, np.nan])


def test_a_files_name_finds_its_site_in_the_list(tmp_path):
    sites = pd.DataFrame({"site": ["Harbour", "Old Harbour", "Pier"], "lon": [1, 2, 3], "lat": 50})
    for name in "Harbour_wl", "old_harbour-gauge", "Pier_north", "Pier_south", "Harbourside":
        (tmp_path / f"{name}.csv").write_text(BODY)
    found = read(tmp_path, sites=sites).lon.to_series()
    assert found.dropna().to_dict() == {"Harbour": 1, "Old Harbour": 2}
    assert len(found) == 5


def test_a_unit_that_is_stated_twice_or_in_the_cells(load):
    table = "time,Quay (cm),Pier (cm)\n,cm,cm\n2024-01-31T12:00Z,150,160\n"
    assert load(table).sel(site="Quay").item() == 1.5
    with pytest.raises(DataError, match=r"Pier .* has two units"):
        load(table.replace(",cm\n", ",m\n"))
    with pytest.raises(DataError, match="'150 cm' has a unit"):
        load(table.replace("150", "150 cm"))


def test_a_lone_99_far_above_the_other_readings_is_mentioned(load):
    assert "99 was kept" in load("time,wind speed\n2024-01-31T12:00Z,5\n2024-01-31T13:00Z,99.0").notices
