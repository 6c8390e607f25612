"""Short made-up files in agencies' layouts, and what damage to them can do."""

import contextlib

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

from fieldalarm.core.errors import FieldAlarmError
from fieldalarm.io import read, read_sites, summarise, to_table

# Each file's text, the variable to ask for, its units, and its valid readings.
FILES = {
    "NOAA API": (
        """\
Date Time, Water Level, Sigma, O, F, R, L, Quality
2022-05-01 00:00,1.101,0.010,1,0,0,1,p
2022-05-01 00:06,7.000,0.010,0,0,1,0,p
2022-05-01 00:12,1.103,,0,0,0,0,p
""",
        None,
        "",
        [("2022-05-01 00:00", "file", 1.101), ("2022-05-01 00:12", "file", 1.103)],
    ),
    "NOAA web": (
        """\
"Date","Time (GMT)","Predicted (ft)","Preliminary (ft)","Verified (ft)"
"2022/05/01","00:00","9.0","-","1.0"
"2022/05/01","00:06","9.0","2.0","-"
"2022/05/01","00:12","9.0","-","-"
""",
        None,
        "m",
        [("2022-05-01 00:00", "file", 0.3048), ("2022-05-01 00:06", "file", 0.6096)],
    ),
    "UHSLC": (
        "2022,5,1,0,1500\n2022,5,1,1,-32767\n2022,5,1,2,980\n",
        None,
        "m",
        [("2022-05-01 00:00", "file", 1.5), ("2022-05-01 02:00", "file", 0.98)],
    ),
    "GESLA": (
        """\
# SITE NAME Port Madeup
# SITE CODE 1
# LATITUDE     -10.5
# LONGITUDE    120.25
# START DATE/TIME 2022/05/01 00:00:00
# TIME ZONE HOURS 0
# NULL VALUE -99.9999
# COLUMN 3 Observed sea level (m)
# COLUMN 4 Flag
#
2022/05/01 00:00:00   1.5000 1 1
2022/05/01 01:00:00 -99.9999 1 1
2022/05/01 02:00:00   9.0000 4 1
2022/05/01 03:00:00   9.0000 1 0
""",
        None,
        "m",
        [("2022-05-01 00:00", "Port Madeup", 1.5)],
    ),
    "BODC": (
        """\
Port:              P999
Site:              Madeup Bay
Latitude:          50.5
Longitude:         -3.25
Parameter code:    ASLVBG02 = Level
  Cycle    Date      Time      ASLVBG02    Residual
 Number yyyy mm dd hh mi ssf           f           f
     1) 2022/05/01 00:00:00       2.100T      0.100T
     2) 2022/05/01 00:15:00       9.100M      0.100M
     3) 2022/05/01 00:30:00     -99.000N    -99.000N
     4) 2022/05/01 00:45:00T      2.400       0.100
     5) 2022/05/01 01:00:00M      2.500       0.100
""",
        None,
        "m",
        [("2022-05-01 00:00", "Madeup Bay", 2.1), ("2022-05-01 00:45", "Madeup Bay", 2.4)],
    ),
    "DFO": (
        """\
Station_Name,MADEUP
Latitude_Decimal_Degrees,45.5
Longitude_Decimal_Degrees,60.25
Time_zone,UTC
Obs_date,SLEV(metres)
2022/05/01 05:00,0.5,
""",
        None,
        "m",
        [("2022-05-01 05:00", "MADEUP", 0.5)],
    ),
    "DFO in Newfoundland's time, with no unit": (
        "Station_Name,MADEUP\nLongitude_Decimal_Degrees,53.5\nTime_Zone,NST\nObs_date,SLEV\n"
        "2022/05/01 05:00,0.5,\n",
        None,
        "m",
        [("2022-05-01 08:30", "MADEUP", 0.5)],
    ),
    "OpenAQ": (
        """\
"location_id","sensors_id","location","datetime","lat","lon","parameter","units","value"
1,11,"Park, East","2022-05-01T05:30:00+05:30","20.5","75.5","pm25","µg/m³","12.0"
1,12,"Park, East","2022-05-01T05:30:00+05:30","20.5","75.5","no2","ppb","30.0"
""",
        "PM2.5",
        "µg/m³",
        [("2022-05-01 00:00", "Park, East", 12)],
    ),
    "EEA": (
        """\
AirQualityStation,AirPollutant,Concentration,UnitOfMeasurement,DatetimeBegin,DatetimeEnd,Validity,Verification
STA_X,NO2,21.0,µg/m3,2022-05-01 00:00:00 +01:00,2022-05-01 01:00:00 +01:00,1,3
STA_X,NO2,22.0,µg/m3,2022-05-01 01:00:00 +01:00,2022-05-01 02:00:00 +01:00,-1,3
""",
        None,
        "µg/m³",
        [("2022-05-01 00:00", "STA_X", 21)],
    ),
    "EPA daily": (
        """\
"Date","Site ID","POC","Daily Mean PM2.5 Concentration","UNITS","DAILY_AQI_VALUE","AQS_PARAMETER_CODE"
"05/01/2022","010010001","1","8.5","ug/m3 LC","35","88101"
"05/02/2022","010010002","1","9.5","ug/m3 LC","40","88101"
""",
        "PM2.5",
        "µg/m³",
        [("2022-05-01 00:00", "010010001", 8.5), ("2022-05-02 00:00", "010010002", 9.5)],
    ),
    "EPA hourly": (
        """\
State Code,County Code,Site Num,POC,Parameter Name,Date Local,Time Local,Date GMT,Time GMT,\
Sample Measurement,Units of Measure,MDL,Date of Last Change
01,003,0010,1,Ozone,2022-04-30,19:00,2022-05-01,01:00,0.04,Parts per million,0.005,2022-08-01
""",
        None,
        "ppm",
        [("2022-05-01 01:00", "010030010", 0.04)],
    ),
    "EPA daily maxima": (
        "Date,Site ID,POC,Daily Max 8-hour Ozone Concentration,Units,AQS Parameter Code\n"
        "05/01/2022,010010001,1,0.04,ppm,44201\n",
        "O3",
        "ppm",
        [("2022-05-01 00:00", "010010001", 0.04)],
    ),
    "EPA daily summary": (
        """\
State Code,County Code,Site Num,POC,Latitude,Longitude,Parameter Name,Date Local,Units of Measure,\
Observation Count,Arithmetic Mean,1st Max Value,Date of Last Change
01,003,0010,1,30.5,-87.5,PM2.5 - Local Conditions,2022-05-01,Micrograms/cubic meter (LC),24,8.5,20,2022-08-01
01,005,0020,1,31.5,-85.5,PM2.5 - Local Conditions,2022-05-01,Micrograms/cubic meter (LC),24,9.5,21,2022-08-01
""",
        "PM2.5",
        "µg/m³",
        [("2022-05-01 00:00", "010030010", 8.5), ("2022-05-01 00:00", "010050020", 9.5)],
    ),
    "UK-AIR, a site's year": (
        "Made up\nAll Data GMT hour ending\n,,Madeup Road,,\nDate,time,Ozone,status,unit\n"
        "01-05-2022,24:00,20,R,ugm-3\n",
        "O3",
        "µg/m³",
        [("2022-05-02 00:00", "Madeup Road", 20)],
    ),
    "UK-AIR, from Defra's download service": (
        "Hourly data from Defra on 01/06/2022\nSite Name,Madeup Road\nDate,Time,Ozone,Status\n"
        "2022-05-01,01:00:00,20,V\n2022-05-01,02:00:00,99,S\n",
        "O3",
        "",
        [("2022-05-01 01:00", "Madeup Road", 20)],
    ),
    "UK-AIR": (
        """\
Data supplied by UK-air on 01/06/2022
All Data GMT hour ending
Site Name,,"Madeup Road",,"Other Lane",
Latitude,,55.5,,54.5,
Longitude,,-2.5,,-1.5,
Date,Time,"Ozone",Status,"Ozone",Status
01/05/2022,23:00:00,No data,V ugm-3,30,P ugm-3
01/05/2022,24:00:00,20,V ugm-3,99,S ugm-3

End
""",
        "O3",
        "µg/m³",
        [("2022-05-02 00:00", "Madeup Road", 20), ("2022-05-01 23:00", "Other Lane", 30)],
    ),
    "NDBC, with no layout of its own": (
        "#YY  MM DD hh mm WSPD  TIDE\n#yr  mo dy hr mn  m/s    ft\n"
        "2022 05 01 00 50  5.0  2.00\n2022 05 01 01 50  6.0    MM\n",
        "TIDE",
        "m",
        [("2022-05-01 00:50", "file", 0.6096)],
    ),
    "DWD, with no layout of its own": (
        "STATIONS_ID;MESS_DATUM;QN_3;   F;   D;eor\n   1;2022050100;   10;   4.5; 270;eor\n"
        "   1;2022050101;   10;-999; 280;eor\n",
        "F",
        "",
        [("2022-05-01 00:00", "1", 4.5)],
    ),
}


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("agency") / "file.txt"


@pytest.mark.parametrize(("text", "variable", "units", "rows"), FILES.values(), ids=FILES)
def test_layout(path, text, variable, units, rows):
    path.write_text(text, encoding="utf-8")
    record = read(path, variable=variable)
    assert [(f"{r.time:%Y-%m-%d %H:%M}", r.site, r.value) for r in to_table(record).itertuples()] == rows
    assert record.units == units


@pytest.mark.parametrize(
    ("name", "lon", "lat"),
    [
        ("GESLA", [120.25], [-10.5]),
        ("BODC", [-3.25], [50.5]),
        ("DFO", [-60.25], [45.5]),
        ("OpenAQ", [75.5], [20.5]),
        ("UK-AIR", [-2.5, -1.5], [55.5, 54.5]),
    ],
)
def test_positions(path, name, lon, lat):
    path.write_text(FILES[name][0], encoding="utf-8")
    record = read(path, variable=FILES[name][1])
    assert (record.lon.values.tolist(), record.lat.values.tolist()) == (lon, lat)


def test_a_stated_zone_with_several_meanings_is_not_taken_for_utc(path):
    path.write_text("Time zone: CST\ntime,level\n2022-05-01 08:00,1.5\n")
    with pytest.raises(FieldAlarmError, match=r"zone CST .* option timezone"):
        read(path)
    assert read(path, timezone="UTC+8").time.dt.hour == 0


def test_openaq_stamps_end_even_a_day(path):
    rows = "".join(f"1,11,Park,2022-05-0{day}T00:00:00Z,pm25,12\n" for day in (1, 2, 3))
    path.write_text("location_id,sensors_id,location,datetime,parameter,value\n" + rows)
    assert read(path).known_after == 0


SITE_LIST = "site,lon,lat,noise\nQuay,1.5,51,0.02\nPier,-2,52.5,\n"
SCRAPS = [*',;\t"\n #-.:/09()', "", "1e999", "9999", "time", "site", "24:00", "+01:00", "\0", "٣", "²", "NA"]


@st.composite
def damaged(draw):
    text, variable = draw(st.sampled_from([*(file[:2] for file in FILES.values()), (SITE_LIST, None)]))
    for _ in range(draw(st.integers(1, 4))):
        start = draw(st.integers(0, len(text)))
        scrap = draw(st.sampled_from(SCRAPS) | st.text(max_size=3))
        text = text[:start] + scrap + text[start + draw(st.sampled_from([0, 1, 5, 60])) :]
    return text.encode(), variable


@pytest.mark.slow
@settings(max_examples=150)
@given(damaged() | st.tuples(st.binary(), st.none()), st.sampled_from([None, "Europe/London"]))
def test_only_our_own_errors_escape(path, file, timezone):
    path.write_bytes(file[0])
    with contextlib.suppress(FieldAlarmError):
        record = read(path, variable=file[1], timezone=timezone)
        assert summarise(record)["valid"].sum() == len(to_table(record)) > 0
    with contextlib.suppress(FieldAlarmError):
        assert read_sites(path).index.is_unique


def test_a_filtered_daily_value_is_known_when_its_filter_ends(tmp_path):
    (tmp_path / "d001.csv").write_text("2022,5,1,1500\n2022,5,2,1400\n2022,5,3,1450\n")
    noons = pd.date_range("2022-05-01T12", periods=3)
    published = {"publisher_name": "University of Hawaii Sea Level Center (UHSLC)"}
    dataset = xr.Dataset({"sea_level": ("time", [1.5, 1.4, 1.45])}, {"time": noons}, published)
    for record in read(tmp_path / "d001.csv"), read(dataset):
        known = record["time"].values[0] + np.timedelta64(int(record["known_after"].item()), "s")
        assert known == np.datetime64("2022-05-03T23:00")
        assert "use the hourly ones" in record.attrs["notices"]
