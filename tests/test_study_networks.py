"""What a study says about its network."""

import json

import numpy as np
import pytest
import shapely
from studying import DATA, STATED, after_split, attempt, changed, gauges, run


@pytest.mark.slow
def test_a_span_with_tiers_is_weighed_on_the_record_without_its_dead_gauge(tmp_path):
    tiers = '[[tiers]]\nname = "yellow"\nany_above = { g3 = 2.0 }\n[[tiers]]\nname = "red"\nany_above = { g3 = 2.3 }'
    study = changed(DATA, "[catastrophe]\nany_above = { g3 = 2.2 }", tiers)
    study = changed(changed(study, '"2h"', '"2h to 3h"'), "size = 0.03", "false_alarms_a_year = 40")
    study += '[networks]\nfar = ["g1", "g3"]\nown = ["g3"]\n[placement]\ncount = 1\ncandidates = ["g1", "g2"]'
    record = gauges()
    record.loc[{"site": "g0"}] = record.sel(site="g0").where(~after_split(record))
    summary = run(tmp_path, study, record).summary
    assert (summary["network_figures"]["basis"], summary["network_figures"]["dead"]) == ("record", ["g0"])
    assert "g0" not in json.dumps([summary["sensor_worth"], summary["closing_order"], summary["networks"]])
    assert "false_alarms_a_year" in json.dumps(summary["networks"])
    assert summary["placement"]["new_sensors"][0]["name"] == "g1"


def test_an_area_and_a_mask_are_read_from_files_beside_the_study(tmp_path):
    (tmp_path / "bay.geojson").write_text(shapely.to_geojson(shapely.LineString([(-4, 0), (0, 0)])))
    (tmp_path / "deep.geojson").write_text(shapely.to_geojson(shapely.box(-9, -1, -2.5, 1)))
    study = f'{STATED}[placement]\ncount = 1\nnoise = 0.1\narea = "bay.geojson"\nmask = "deep.geojson"'
    [site] = run(tmp_path, study).summary["placement"]["new_sensors"]
    assert site["x"] <= -2.5 and np.isclose(site["y"], 0)
    said = attempt(tmp_path, changed(study, "deep", "shallow"))
    assert said.status and "[placement] mask: There is no file" in said.err
