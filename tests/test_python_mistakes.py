"""In Python, a slip is understood or refused at once with one of our errors. It never gives a wrong answer."""

import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import shapely
import xarray as xr
from examples import FIELD, FLOODS, HARBOUR, SENSORS, paper_alarm
from matplotlib.figure import Figure

import fieldalarm as fa

STORED = Path(__file__).parent / "stored" / "format-1"
B, C, FLOOD, ASKED = SENSORS["B"], SENSORS["C"], FLOODS["one"], {"lead": 0.5, "size": 0.05}
LONG, GRID = np.arange(2000.0), {"x": [0, 1], "y": [0, 1], "level": 2}


def paths(**options):
    return fa.simulate(FIELD, sites=[HARBOUR, C, B], time=np.arange(0, 400, 0.25), seed=1, **options)


def fitted():
    return fa.load(STORED / "sea-level.json")


def record():
    return fa.read(STORED / "sea-level.csv")


def mistyped():
    return record().assign_coords(time=[*record()["time"].values[:-1], np.datetime64("2202", "ns")])


def known():
    return fa.given_readings(FIELD, [B], [1.0])


@pytest.mark.parametrize(
    "labelled",
    [
        {"C": 2.0, B: 0.5},
        pd.Series({"C": 2.0, "other": 9.0, "B": 0.5}),
        pd.DataFrame({"C": [2.0], "B": [0.5]}),
        xr.DataArray([[2.0], [0.5]], {"site": ["C", "B"], "time": [0]}),
        xr.Dataset({"C": 2.0, "B": 0.5}),
    ],
    ids=lambda labelled: type(labelled).__name__,
)
def test_labels_win_over_order(labelled):
    assert paper_alarm("one", "BC").score(labelled) == paper_alarm("one", "BC").score([0.5, 2.0])
    assert not fa.AnyAbove({B: 1, C: 3}).contains(labelled)


def test_spans_and_dates_count_in_hours_however_they_are_given():
    spans = np.array([30, 60], "m8[m]").astype("m8[ns]")
    assert fa.detection_at(paper_alarm(), spans)["lead"].values.tolist() == [0.5, 1]
    assert fa.GaussianField.from_scales(lengths=1, duration="90min").duration == pytest.approx(1.5)
    zoned = pd.date_range("2020-01-01T01:00", periods=3, freq="h", tz="Europe/Paris")
    plain = np.arange("2020-01-01T00", "2020-01-01T03", dtype="M8[h]")
    np.testing.assert_array_equal(*(fa.simulate(FIELD, sites=[B], time=t, seed=1) for t in (zoned, plain)))


def test_values_taken_from_a_simulation_with_slopes_still_get_their_noise():
    alarm = fa.optimal_alarm(FIELD, FLOOD, [fa.Sensor(C, noise=1)], step=0.25, **ASKED)
    both = paths(slopes=True)
    xr.testing.assert_equal(fa.run(alarm, both)["score"], fa.run(alarm, both["value"])["score"])
    assert not fa.run(alarm, both)["score"].equals(fa.run(alarm, both, noise=False)["score"])


def test_data_of_the_same_names_at_other_places_is_doubted():
    with pytest.warns(fa.FieldAlarmWarning, match="the data has Site"):
        fa.verify(paper_alarm(), paths().assign_coords(x=("site", [0, 50.0, 70])))


def test_an_alarm_that_has_scored_can_be_sent_to_another_process():
    assert paper_alarm().score(1.5) == pickle.loads(pickle.dumps(paper_alarm())).score(1.5)


def test_a_counted_curve_is_drawn_with_its_own_interval():
    counted = fa.trade_off(paper_alarm(), paths())
    band = fa.plots.trade_off(counted, Figure().subplots()).collections[0].get_paths()[0].vertices[:, 1]
    assert set(counted["low"][0].values) <= set(band)


SLIPS = {
    "lack 'C'": lambda: paper_alarm("one", "BC").score(pd.DataFrame({"B": [1.0], "c": [1.0]})),
    "Did you mean 'C'": lambda: paper_alarm("one", "BC").score({"B": 1.0, "c": 1.0}),
    "rows of numbers": lambda: paper_alarm().score(pd.date_range("2020", periods=2)),
    "true or false": lambda: fa.Sensor(B, slope="no"),
    "short list": lambda: fa.Sensor(B, delays=range(10**9)),
    "months or years": lambda: fa.optimal_alarm(FIELD, FLOOD, [B], lead=np.timedelta64(1, "M"), size=0.05),
    "model's steps": lambda: fa.optimal_alarm(
        fitted().model, fitted().catastrophe, "g0", lead=1e8, size=0.05
    ),
    "for an area": lambda: fa.place_sensors(FIELD, FLOOD, [B, C], count=1, delays=[0, 1], **ASKED),
    "0.2 means 20%": lambda: fa.alarm_map(FIELD, [B], [1.0], least_detection=80, **GRID, **ASKED),
    "GiB": lambda: fa.simulate(FIELD, time=LONG, x=LONG, y=LONG, members=10**5),
    "10,000,000,000 points": lambda: fa.simulate(FIELD, sites=[B], time=range(10**10)),
    "8,000,000,000 points": lambda: known().mean(time=LONG, x=LONG, y=LONG),
    "Members times points": lambda: known().sample(10**5, time=LONG, sites=[B]),
    "different leads": lambda: fa.run([paper_alarm(), paper_alarm("one", "BC")], paths()),
    "must be numbers": lambda: fa.run(paper_alarm(), paths().astype(str)),
    "list of alarms, not a DataArray": lambda: fa.verify(paths(), paper_alarm()),
    "two series": lambda: fa.run(fitted(), record().assign_coords(site=["g0", "g0", "g2"])),
    "mistyped year": lambda: fa.run(fitted(), mistyped()),
    "must be a date": lambda: fa.verify(fitted(), record(), start=[]),
    "by UTC time": lambda: fa.summarise(paths()),
    "path of a file": lambda: fa.save("alarm.json", paper_alarm()),
    "several by name": lambda: fa.to_geojson([shapely.box(0, 0, 1, 1)], "areas.geojson"),
    "what `warning_map` gives": lambda: fa.area_under_alarm(paths()),
    "what `diagnose` gives": lambda: fa.plots.reliability(fa.verify(paper_alarm(), paths())),
    "what `sensor_worth` gives": lambda: fa.plots.worth(paper_alarm()),
    "what `run` gives": lambda: fa.plots.paths(paper_alarm(), paths()),
    "on the ground": lambda: fa.plots.grid(paths()),
}


@pytest.mark.parametrize("cure", SLIPS)
def test_a_slip_is_refused_with_its_cure(cure):
    with pytest.raises(fa.FieldAlarmError, match=cure):
        SLIPS[cure]()
