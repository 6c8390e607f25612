"""The formats that have a reader of their own, as their publishers define them. All values are made up."""

from pathlib import Path

import numpy as np
import pytest

from fieldalarm.core.errors import DataError
from fieldalarm.io import read, to_table
from fieldalarm.io.formats import READERS
from fieldalarm.io.formats.agencies import LAYOUTS
from fieldalarm.io.options import FORMATS

TRICKY = Path(__file__).parent / "tricky"


def rows(record):
    return [(f"{row.time:%m-%d %H:%M}", row.site, row.value) for row in to_table(record).itertuples()]


def test_each_format_has_a_name_and_each_name_a_format():
    kinds = {"table", "netcdf", "excel", "parquet"}
    assert set(FORMATS) == kinds | set(READERS) | {layout.name for layout in LAYOUTS}


@pytest.mark.parametrize(
    ("file", "name"),
    [
        ("usgs_rdb_feet.txt", "usgs-rdb"),
        ("usgs_iv.json", "usgs-json"),
        ("noaa_coops.json", "noaa-json"),
        ("zrxp_level.zrx", "zrxp"),
        ("toa5_logger.dat", "toa5"),
        ("smhi_sea_level.csv", "smhi"),
        ("netcdf_zone_name.nc", "netcdf"),
    ],
)
def test_a_stated_format_is_used_or_refused(file, name):
    assert read(TRICKY / file, format=name).equals(read(TRICKY / file))
    for other in "eea", "excel", "toa5" if name == "zrxp" else "zrxp":
        with pytest.raises(DataError, match=f"not in the format {other}"):
            read(TRICKY / file, format=other)


DAILY_RDB = """\
#    TS   parameter     statistic     Description
#     1       00060     00001     Discharge, cubic feet per second (Maximum)
#     2       00060     00003     Discharge, cubic feet per second (Mean)
#     3       62620     00003     Estuary or ocean water surface elevation above NAVD 1988, feet (Mean)
agency_cd\tsite_no\tdatetime\t1_00060_00001\t1_00060_00001_cd\t2_00060_00003\t2_00060_00003_cd\t3_62620_00003\t3_62620_00003_cd
5s\t15s\t20d\t14n\t10s\t14n\t10s\t14n\t10s
USGS\t001\t2022-01-01\t50\tA\t40\tA:e\t1\tP
USGS\t001\t2022-01-02\t60\tA\tIce\tP\t-999999\tP
USGS\t001\t2022-01-03\t70\tA\t45\tP\t\t
"""


def test_usgs_daily_statistics(load):
    mean = load(DAILY_RDB, variable="discharge")
    assert (rows(mean), mean.units) == ([("01-01 00:00", "001", 40), ("01-03 00:00", "001", 45)], "ft³/s")
    assert mean.known_after == 86400
    assert load(DAILY_RDB, variable="00060_00001").values.ravel().tolist() == [50, 60, 70]
    assert rows(load(DAILY_RDB, variable="00060", good_flags="A")) == [("01-01 00:00", "001", 40)]
    assert rows(load(DAILY_RDB)) == [("01-01 00:00", "001", 0.3048)]


def test_usgs_sensors_at_one_site_are_not_mixed(load):
    text = "site_no\tdatetime\ttz_cd\t7_00065\t8_00065\n001\t2022-07-01 00:00\tCST\t10\t20\n"
    with pytest.raises(DataError, match=r"column series \(7_00065, 8_00065\)"):
        load(text)
    assert rows(load(text, where="series = 8_00065")) == [("07-01 06:00", "001", 6.096)]
    assert load(text, site_column="site_no, series").site.values.tolist() == ["001 7_00065", "001 8_00065"]


ZRXP = """\
#ZRXPVERSION3014.03|*|TZMEZ|*|
## a comment
#SANR1|*|SNAMEErle|*|CNAMEW|*|CUNITcm|*|RINVAL-1|*|
#LAYOUT(timestamp,value,status,remark)|*|
20220701120000 150 200 "checked by eye"
20220701121500 -1 255
20220701123000 152 0
#SANR1|*|SNAMEErle|*|CNAMEQ|*|CUNITm3/s|*|TZUTC0|*|
202207011200 31.5
#SANR2|*|CNAMEW|*|CUNITm|*|TZEurope/Berlin|*|
20220701120000 2.5
20220701121500 -777.0
"""


def test_zrxp_series_have_their_own_headers(load):
    levels = [("07-01 11:00", "Erle", 1.5), ("07-01 11:30", "Erle", 1.52), ("07-01 10:00", "2", 2.5)]
    assert rows(load(ZRXP)) == rows(load(ZRXP, variable="W")) == levels
    assert rows(load(ZRXP, good_flags="200")) == levels[::2]
    assert rows(load(ZRXP, variable="Q")) == [("07-01 12:00", "Erle", 31.5)]
    with pytest.raises(DataError, match="not that of readings"):
        load("#LAYOUT(timestamp,forecast,member,value)|*|\n20220701000000 20220702000000 1 2.5\n")


TOA5 = """\
"TOA5","Weir","CR300"
"TIMESTAMP","RECORD","Lvl(1)","Lvl(2)"
"TS","RN","cm","mm"
"","","Smp","Smp"
"2022-07-01 00:00:00",0,150,"NAN"
"2022-07-02 00:00:00",1,7999,1200
"TOA5","Weir","CR300"
"TIMESTAMP","RECORD","Lvl(2)","Lvl(1)"
"TS","RN","m","m"
"","","Smp","Smp"
"2022-07-03 00:00:00",0,1.3,1.6
"""


def test_toa5_fields_follow_each_header(load):
    first = load(TOA5, variable="Lvl(1)")
    np.testing.assert_array_equal(first.values.ravel(), [1.5, np.nan, 1.6])
    np.testing.assert_array_equal(load(TOA5, variable="Lvl(2)").values.ravel(), [np.nan, 1.2, 1.3])
    assert (first.site.item(), first.known_after) == ("Weir", 0)
    with pytest.raises(DataError, match=r"one of: Lvl\(1\), Lvl\(2\)"):
        load(TOA5)


SMHI = """\
Stationsnamn;Stationsnummer;Stationsnät
Alvik A;9001;SMHIs stationsnät

Parameternamn;Beskrivning;Enhet
Vindriktning;medelvärde 10 min, 1 gång/tim;grader
Vindhastighet;medelvärde 10 min, 1 gång/tim;meter per sekund

Tidsperiod (fr.o.m);Tidsperiod (t.o.m);Höjd (meter över havet);Latitud (decimalgrader);Longitud (decimalgrader)
1990-01-01 00:00:00;1999-12-31 23:59:59;3.0;58.1;11.1
2000-01-01 00:00:00;2022-12-31 23:59:59;3.0;58.5;11.5

Datum;Tid (UTC);Vindriktning;Kvalitet;Vindhastighet;Kvalitet;;Tidsutsnitt:
2022-07-01;06:00:00;270;Y;4.5;G;;Tidsperiod (fr.o.m.) = 1990-01-01 00:00:00 (UTC)
2022-07-01;07:00:00;280;G;5.5;Y;;
;;;;;;;Kvalitetskoderna:
"""


def test_smhi(load):
    wind = load(SMHI, variable="Vindhastighet")
    assert rows(wind) == [("07-01 06:00", "Alvik A", 4.5), ("07-01 07:00", "Alvik A", 5.5)]
    assert (wind.units, wind.lon, wind.lat) == ("m/s", 11.5, 58.5)
    assert rows(load(SMHI, variable="Vindriktning", good_flags="G")) == [("07-01 07:00", "Alvik A", 280)]
    head = "Stationsnamn;Stationsid\nÅn;1\n\nParameternamn;Enhet\nNederbörd;mm\n\n"
    sums = "Från Datum Tid (UTC);Till Datum Tid (UTC);Representativt dygn;Nederbörd;Kvalitet\n"
    sums += "2022-07-01 06:00:01;2022-07-02 06:00:00;2022-07-01;12.0;G\n"
    assert rows(load(head + sums)) == [("07-02 06:00", "Ån", 0.012)]
    days = load(head + "Datum (svensk sommartid);Nederbörd;Kvalitet;;\n2022-01-01;5;G;;\n")
    assert (rows(days), days.known_after) == ([("01-01 00:00", "Ån", 0.005)], 22 * 3600)


def test_the_epas_second_row_without_a_wildfire_is_left_out(load):
    text = "State Code,County Code,Site Num,POC,Date Local,Event Type,Arithmetic Mean\n"
    text += "06,007,0008,1,2018-11-16,Excluded,10\n06,007,0008,1,2018-11-16,Included,180\n"
    assert load(text).item() == load(text, duplicates="mean").item() == 180


def test_the_eeas_codes_as_a_spreadsheet_writes_them(load):
    text = "Samplingpoint;Pollutant;End;Value;Validity\nA;8.0;2024-07-01 01:00;40;1.0\nA;8.0;2024-07-01 02:00;5;−1.0\n"
    assert rows(load(text, variable="NO2")) == [("07-01 00:00", "A", 40)]


def test_rows_above_a_formats_first_headings_are_not_lost_in_silence(load):
    with pytest.raises(DataError, match="no headings above them, from line 1"):
        load("USGS\t002\t2022-01-01\t5\nUSGS\t002\t2022-01-02\t6\n" + DAILY_RDB)


def test_noaas_local_times_and_verified_readings(load):
    web = "Date,Time ({}),Predicted (m),Verified (m)\n2022/07/01,12:00,1.0,1.5\n"
    for zone, hour in ("LST/LDT", 16), ("LST", 17):
        with pytest.raises(DataError, match=f"zone {zone} .* option timezone"):
            load(web.format(zone))
        assert load(web.format(zone), timezone="America/New_York").time.dt.hour == hour
    api = "Date Time, Water Level, Sigma, O, F, R, L, Quality\n2022-05-01 00:00,1.1,0.01,1,0,0,0,v\n"
    api += "2022-05-01 00:06,7.0,0.01,0,0,1,0,v\n2022-05-01 00:12,1.3,0.01,0,0,0,0,p\n"
    assert rows(load(api, good_flags="v")) == [("05-01 00:00", "gauge", 1.1)]


def test_uhslcs_daily_values_at_noon_are_known_59_hours_later(load):
    assert load("".join(f"2022,5,{day},12,150{day}\n" for day in (1, 2, 3))).known_after == 59 * 3600
