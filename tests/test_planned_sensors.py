"""A fitted field's alarm may read a sensor that has no record yet."""

import pytest
from examples import coast

import fieldalarm as fa


@pytest.mark.slow
def test_a_new_gauge_upstream_is_chosen_for_a_span_and_catches_more():
    model = fa.fit(coast(3, 1500), quantity="sea level", kind="field")
    flood, asked = fa.AnyAbove({"g2": 2.0}), {"lead": "2h to 3h", "false_alarms_a_year": 30}
    sites = [fa.Site("upstream", lon=0.9, lat=55.2), fa.Site("far", lon=-20, lat=45)]
    offered = [fa.Sensor(site, noise=0.02, delays=[0, 1]) for site in sites]
    best = fa.place_sensors(model, flood, offered, existing=["g2"], count=1, **asked)
    assert best.sensors[1].name == "upstream"
    assert best.detection > fa.optimal_alarm(model, flood, ["g2"], **asked).detection
