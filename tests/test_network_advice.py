"""Advice on a network is counted on its record, and works for spans, tiers and false alarms a year."""

import functools
import math

import numpy as np
import pytest
from examples import coast, hours, record_of, red_noise

import fieldalarm as fa
from fieldalarm.alarms.goals import Goal
from fieldalarm.networks.evidence import dead_gauges, period_of
from fieldalarm.networks.replay import Replay
from fieldalarm.warning.alarm import task_of

SPLIT = hours(3001)[-1]
FIELD = fa.GaussianField.from_scales(lengths=2, duration=8, velocity=(1, 0))
TOWN, UPSTREAM, ASIDE = (fa.Site(*each) for each in [("town", 0, 0), ("upstream", -4, 0), ("aside", -2, 3)])
SENSORS = [fa.Sensor(site, noise=0.1) for site in (TOWN, UPSTREAM, ASIDE)]
FLOOD = fa.AnyAbove({TOWN: 2})
SPAN = {"lead": "3h to 5h", "step": 1}


@pytest.fixture(autouse=True)
def short_simulations(monkeypatch):
    monkeypatch.setattr("fieldalarm.design.simulated._MOST_STEPS", 2**14)


@functools.cache
def river():
    """A weir that repeats, three hours later, what two gauges upstream read: one well and one poorly."""
    generator = np.random.default_rng(3)
    flow = red_noise(generator, 9003, 5)
    values = np.column_stack([flow[:-3], flow[3:], flow[3:]]) + generator.normal(
        0, [0.1, 0.1, 0.6], (9000, 3)
    )
    return record_of(values, names=["weir", "good", "poor"])


@functools.cache
def river_alarm(level=2.0, lead="3h"):
    model = fa.fit(river(), quantity="other", until=SPLIT)
    return fa.optimal_alarm(model, fa.AnyAbove({"weir": level}), model.sensors, lead=lead, size=0.03)


def moved():
    """The record in which, after the split, the good gauge is moved to another river."""
    record = river().copy()
    record[3000:, 1] = red_noise(np.random.default_rng(4), 6000, 5)
    return record


@pytest.mark.parametrize("lead", ["3h", "2h to 3h"])
def test_a_replay_through_gaps_catches_what_the_alarm_of_those_sensors_does(lead):
    alarm, record = river_alarm(lead=lead), river()[3000:].copy()
    record.values[np.random.default_rng(0).random(record.shape) < [0, 0.03, 0.03]] = np.nan
    record[1000:2500, 1] = np.nan
    replay = Replay(*period_of(task_of(alarm), record, None, None))
    for network in [0, 1, 2], [2]:
        own = fa.optimal_alarm(
            alarm.model, alarm.catastrophe, [alarm.sensors[i] for i in network], lead=lead, size=0.03
        )
        verified = fa.verify(own, record)
        counted = replay.count(network, Goal("size", float(verified.size))).detection
        assert replay.events == pytest.approx(verified.events, abs=2)
        assert counted == pytest.approx(verified.detection, abs=verified.detection.error)


def test_a_gauge_that_the_model_trusts_is_worth_nothing_if_the_record_says_so():
    alarm = river_alarm()
    claimed, real = fa.sensor_worth(alarm), fa.sensor_worth(alarm, record=moved(), start=SPLIT)
    assert (claimed.attrs["basis"], real.attrs["basis"]) == ("model", "record")
    assert claimed.index[0] == "good" and claimed.loc["good", "alone"] > 0.6
    assert real.loc["good", "loss"] == 0 and real.loc["good", "alone"] < 0.1 < real.loc["poor", "alone"]
    assert (
        fa.closing_order(alarm).index[-1]
        == fa.closing_order(alarm, record=moved(), start=SPLIT).index[0]
        == "good"
    )


def test_with_too_few_events_it_says_how_far_the_model_overstates():
    alarm = river_alarm(level=3.0)
    with pytest.warns(
        fa.FieldAlarmWarning, match=r"record 0 of \d are.*times the model's, so the model overstates"
    ):
        assert (
            fa.sensor_worth(alarm, record=moved(), start=SPLIT, end=hours(6000)[-1]).attrs["basis"] == "model"
        )
    with pytest.warns(fa.FieldAlarmWarning, match=r"is (0\.9|1\.0|1\.1) times the model's\.$"):
        fa.sensor_worth(alarm, record=river(), start=SPLIT, end=hours(6000)[-1])


def test_the_models_figures_come_with_a_warning_if_calibration_showed_far_less():
    record = river().copy()
    record[:3000:, 1] = moved()[3000:6000, 1].values
    with pytest.warns(fa.FieldAlarmWarning, match="Give record="):
        fa.closing_order(fa.calibrate(river_alarm(), record))


def test_a_dead_gauge_is_left_out_and_its_stand_in_gains():
    record = river().copy()
    record[4000:, 1] = np.nan
    with pytest.warns(fa.FieldAlarmWarning, match=r"dead: good \(last good reading 2019-06-16\)"):
        worth, order = (
            f(river_alarm(), record=record, start=SPLIT) for f in (fa.sensor_worth, fa.closing_order)
        )
    assert worth.index.tolist() == order.index.tolist()[::-1] == ["poor", "weir"]
    assert worth.loc["poor", "loss"] > 3 * worth.loc["poor", "loss_error"]
    assert worth.attrs["dead"] == ["good"]


def test_a_gauge_that_came_back_is_not_dead():
    record = coast(3, 9000)
    record[100:8000, 0], record[6000:, 1] = np.nan, np.nan
    assert list(dead_gauges(record)) == ["g1"]


@pytest.mark.slow
def test_a_spans_worth_is_in_episodes_at_the_same_false_alarms():
    def design(sensors):
        return fa.optimal_alarm(FIELD, FLOOD, sensors, false_alarms_a_year=40, **SPAN)

    worth, own = fa.sensor_worth(design(SENSORS[:2])), design(SENSORS[:1]).detection
    assert worth.index[0] == "upstream"
    assert worth.loc["upstream", "without"] == pytest.approx(own, abs=2 * math.sqrt(2) * own.error)


@pytest.mark.slow
def test_tiers_are_placed_weighed_and_compared():
    tiers, goal = {"yellow": FLOOD, "red": fa.AnyAbove({TOWN: 2.4})}, {"yellow": 60, "red": 30}
    system = fa.place_sensors(
        FIELD, tiers, SENSORS[1:], existing=SENSORS[:1], count=1, false_alarms_a_year=goal, **SPAN
    )
    assert [(alarm.tier, alarm.sensors[1].name) for alarm in system] == [
        ("yellow", "upstream"),
        ("red", "upstream"),
    ]
    assert system[1].false_alarms_a_year == pytest.approx(30, rel=0.05)
    assert fa.closing_order(system).loc["red, 3 to 5"].index.tolist() == ["town", "upstream"]
    networks = {"aside": SENSORS[::2], "upstream": SENSORS[:2]}
    table = fa.compare_networks(
        FIELD, tiers, networks, leads=[SPAN["lead"]], false_alarms_a_year=[30, 60], step=1
    )
    assert table.dims == ("tier", "network", "lead", "false_alarms_a_year")
    assert (table.diff("network") > 0.1).all()
    found = table.sel(tier="red", network="upstream", false_alarms_a_year=30).item()
    assert found == pytest.approx(system[1].detection, abs=3 * system[1].detection.error)


def test_networks_are_compared_on_a_record():
    alarm, networks = river_alarm(), {"good": ["weir", "good"], "poor": ["weir", "poor"]}
    compare = functools.partial(
        fa.compare_networks, alarm.model, alarm.catastrophe, networks, leads=[3], sizes=[0.03]
    )
    real = compare(record=moved(), start=SPLIT)
    assert (compare().idxmax("network").item(), real.idxmax("network").item()) == ("good", "poor")
    assert real["counted"].all()


def test_options_that_cannot_be_used_are_refused():
    with pytest.raises(fa.InputError, match="Give record="):
        fa.sensor_worth(river_alarm(), start=SPLIT)
    with pytest.raises(fa.InputError, match="either sizes or false_alarms_a_year"):
        fa.compare_networks(FIELD, FLOOD, {"now": SENSORS}, leads=[1])
    with pytest.raises(fa.InputError, match="exactly one of size, false_alarms_a_year"):
        fa.place_sensors(FIELD, FLOOD, SENSORS, count=1, lead=1)
