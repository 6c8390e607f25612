"""The agencies' answers in JSON. All values are made up."""

import json

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fieldalarm.core.errors import DataError, FieldAlarmError
from fieldalarm.io import read, to_table


def rows(record):
    return [(f"{row.time:%m-%d %H:%M}", row.site, row.value) for row in to_table(record).itertuples()]


WATERML = {
    "value": {
        "timeSeries": [
            {
                "sourceInfo": {
                    "siteCode": [{"value": "001"}],
                    "timeZoneInfo": {"defaultTimeZone": {"zoneOffset": "-05:00"}},
                    "geoLocation": {"geogLocation": {"latitude": 40.5, "longitude": -75.25}},
                },
                "variable": {
                    "variableCode": [{"value": "00060"}],
                    "variableName": "Streamflow, ft&#179;/s",
                    "unit": {"unitCode": "ft3/s"},
                    "options": {"option": [{"optionCode": statistic}]},
                    "noDataValue": -777.0,
                },
                "values": [
                    {
                        "value": [
                            {"value": value, "qualifiers": ["P"], "dateTime": f"2022-01-0{day}T00:00:00.000"}
                            for day, value in enumerate(values, 1)
                        ]
                    }
                ],
            }
            for statistic, values in [("00001", ["9", "9"]), ("00003", ["5", "-777"]), ("00002", [])]
        ]
    }
}
FEATURES = {
    "features": [
        {
            "geometry": {"coordinates": [-75.25, 40.5]},
            "properties": {
                "monitoring_location_id": "USGS-001",
                "parameter_code": code,
                "time": "2022-01-01T05:15:00+00:00",
                "value": "10",
                "unit_of_measure": unit,
            },
        }
        for code, unit in [("00060", "ft^3/s"), ("00065", "ft")]
    ],
    "links": [{"rel": "next"}],
}
NOAA = {
    "metadata": {"name": "Bay", "lat": "41.5", "lon": "-71.5"},
    "data": [
        {"t": f"2022-01-01 00:0{minute}", "v": value, "s": "0.01", "f": flags, "q": quality}
        for minute, (value, flags, quality) in enumerate(
            [("1.5", "3,0,0,1", "v"), ("9", "0,0,1,0", "v"), ("", "0,0,0,0", "v"), ("1.7", "0,0,0,0", "p")]
        )
    ],
}


def test_usgs_json(load):
    daily = load(json.dumps(WATERML))
    assert (rows(daily), daily.units, daily.lon) == ([("01-01 00:00", "001", 5)], "ft³/s", -75.25)
    assert daily.known_after == 29 * 3600
    newer = load(json.dumps(FEATURES))
    assert (rows(newer), newer.lat) == ([("01-01 05:15", "001", 3.048)], 40.5)
    assert "one page of a longer answer" in newer.notices


def test_a_name_in_json_is_tidied(load):
    text = '{"metadata": {"name": " Alder\\u00a0Bay "}, "data": [{"t": "2024-01-31 12:00", "v": "1.5"}]}'
    assert load(text)["site"].item() == "Alder Bay"


def test_noaa_json(load):
    record = load(json.dumps(NOAA))
    assert rows(record) == [("01-01 00:00", "Bay", 1.5), ("01-01 00:03", "Bay", 1.7)]
    assert "no unit is stated" in record.notices and "UTC is assumed" in record.notices
    assert rows(load(json.dumps(NOAA), good_flags="v")) == [("01-01 00:00", "Bay", 1.5)]
    wind = json.dumps({"data": [{"t": "2022-01-01 00:00", "s": "4.5", "d": "270", "g": "7", "f": "0,0"}]})
    assert load(wind, variable="wind speed").item() == 4.5
    with pytest.raises(DataError, match="no variable 'water level'"):
        load('{"predictions": [{"t": "2022-01-01 00:00", "v": "1.1"}]}', variable="water level")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('{"error": {"message": "No data was found."}}', "NOAA's message 'No data was found"),
        (json.dumps(NOAA)[:-30], "cut short"),
        (json.dumps(NOAA)[:-1] + ', "x": ' + "[" * 100_000, "more than 50 levels"),
        ('[{"timestamp": "2022-01-01T00:00Z", "value": 1.5}]', "is JSON, but not as"),
    ],
    ids=["message", "cut", "deep", "unknown"],
)
def test_json_that_cannot_be_used(load, text, message):
    with pytest.raises(DataError, match=message):
        load(text)


def test_brackets_in_a_string_are_no_nesting(load):
    assert load(json.dumps(NOAA | {"note": '\\"' + "[" * 99})).count() == 2


def test_json_in_a_folder_is_read_only_if_its_format_is_known(tmp_path):
    (tmp_path / "bay.json").write_text(json.dumps(NOAA))
    (tmp_path / "settings.json").write_text('{"time": "2022-01-01", "level": 1}')
    assert read(tmp_path).site.values.tolist() == ["Bay"]


ANYTHING = st.recursive(
    st.none() | st.booleans() | st.floats() | st.text(max_size=3),
    lambda inner: st.lists(inner, max_size=2) | st.dictionaries(st.sampled_from(["value", "t"]), inner),
    max_leaves=3,
)


@pytest.mark.slow
@settings(max_examples=60)
@given(st.sampled_from([WATERML, FEATURES, NOAA]), st.lists(st.integers(0, 59), max_size=9), ANYTHING)
def test_any_part_of_json_may_be_anything(tmp_path_factory, answer, route, scrap):
    def changed(part, route):
        if not route or not part or not isinstance(part, dict | list):
            return scrap
        place = list(part if isinstance(part, dict) else range(len(part)))[route[0] % len(part)]
        copy = part.copy()
        copy[place] = changed(part[place], route[1:])
        return copy

    path = tmp_path_factory.getbasetemp() / "changed.json"
    path.write_text(json.dumps(changed(answer, route)))
    try:
        assert read(path).count() > 0
    except FieldAlarmError as error:
        assert "changed.json" in str(error) or "001" in str(error)
