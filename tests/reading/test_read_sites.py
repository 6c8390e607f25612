"""Site lists."""

import pandas as pd
import pytest

from fieldalarm.core.errors import DataError
from fieldalarm.io import read_sites


@pytest.fixture
def load(tmp_path):
    def load(text):
        (tmp_path / "sites.csv").write_text(text, encoding="utf-16")
        return read_sites(tmp_path / "sites.csv")

    return load


@pytest.mark.parametrize(
    "text",
    [
        "site,lon,lat,cost\nQuay,-1.25,51.5,1200\n007,2,-3,\n",
        "Our gauges\n\nLatitude;Longitude;Station name;Cost (€)\n51,5;-1,25;Quay;1.200,0\n-3;2;007;\nEnd",
        "name\tlon\tlat\tCOST\nQuay\t1°15'W\t51° 30' N\t$1200\n007\t2 E\t3 S\tn/a\n",
        "site lon lat cost\nQuay 358.75 51.5 1200\n007 2 -3 NA\nQuay 358.75 51.5 1200\n",
    ],
)
def test_spellings_of_a_site_list(load, text):
    expected = pd.DataFrame(
        {"lon": [-1.25, 2], "lat": [51.5, -3], "cost": [1200, None]}, pd.Index(["Quay", "007"], name="site")
    )
    pd.testing.assert_frame_equal(load(text), expected)
    pd.testing.assert_frame_equal(read_sites(expected), expected)


def test_plane_coordinates_and_further_columns(load):
    sites = load("site,X,Y,Owner,Code,Installed\nA,500000,-3,Port,01,2020-01-31\n")
    assert sites.loc["A"].to_dict() == {
        "x": 5e5,
        "y": -3,
        "owner": "Port",
        "code": "01",
        "installed": "2020-01-31",
    }


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("A,39.9,116.4,1", r"line 2, column lat.*'116.4'.*swapped"),
        ("A,1,2,1\nB,,2,1\nC,1,2,1", "line 3, column lon.*not a coordinate"),
        ("A,1,2,1\nB,1,2,1\nC,,,", "line 4, column lon.*not a coordinate"),
        ("A,,,\nB,1,2,1\nC,1,2,1", "line 2, column lon.*not a coordinate"),
        ("A,1,2,1\na,3,4,1", "line 3.*listed twice"),
        ("A,1,2,1\n,3,4,1", "line 3.*no name"),
        ("A,1,2,low", "line 2, column noise.*not a number"),
    ],
)
def test_faults_are_named(load, rows, message):
    with pytest.raises(DataError, match=message):
        load(f"site,lon,lat,noise\n{rows}\n")


def test_positions_are_needed(load):
    with pytest.raises(DataError, match="site, lon and lat"):
        load("site,noise\nA,1\n")
