"""Files and folders of downloads, read as one record."""

import pytest

from fieldalarm.core.errors import DataError
from fieldalarm.io import read, read_text


def test_a_folder_of_downloads(tmp_path):
    folder = tmp_path / "levels [new]"
    folder.mkdir()
    for name, text in {
        "quay_2023.csv": "time,level\n2023-12-31 23:00,1\n",
        "quay_2024.csv": "time,level\n2024-01-01 00:00,2\n2024-01-01 01:00,3\n",
        "failed.csv": "",
        "sites.csv": "site,lon,lat\nQuay,1.5,51\n",
        "README.md": "Fetched on 2024-02-01, 3 files",
    }.items():
        (folder / name).write_text(text)
    for source in (folder, folder / "*.csv", sorted(folder.glob("*.csv"))):
        record = read(source, end="2024-01-01T01:00")
        assert (record.values.tolist(), record.site.item(), record.lon.item()) == ([[1], [2]], "Quay", 1.5)
        assert "failed.csv is empty" in record.notices
        assert record.notices.count("UTC is assumed") == 1
    with pytest.raises(DataError, match="they run from 2023-12-31"):
        read(folder, start="2025-01-01")
    with pytest.raises(DataError, match="No data file"):
        read(folder / "*.nc")
    (folder / "air.csv").write_text("time,NO2\n2024-01-01,40\n")
    with pytest.raises(DataError, match="several variables"):
        read(folder)
    assert read(folder, variable="no2").item() == 40


def test_a_site_in_another_kind_of_unit_can_be_left_out(tmp_path):
    text = "time,Quay [cm],Weir [m³/s],Pier [cm]\n2024-01-31 12:00,150,31,120\n"
    (tmp_path / "a.csv").write_text(text, encoding="utf-8")
    with pytest.raises(DataError, match=r"Weir in m³/s.*option units"):
        read(tmp_path / "a.csv")
    assert read(tmp_path / "a.csv", units="cm")[0].to_series().to_dict() == {"Quay": 1.5, "Pier": 1.2}


def test_text(tmp_path):
    path = tmp_path / "study.toml"
    path.write_bytes("Мурманск\r\nb\rc".encode("cp1251"))
    assert read_text(path, "cp1251") == "Мурманск\nb\nc"
    with pytest.raises(DataError, match="no file"):
        read_text(tmp_path / "absent.toml")
