"""What follows the start of an alarm whose readings overlap from one step to the next, against counts."""

import functools

import numpy as np
import pytest
from examples import FIELD, FLOODS, HARBOUR, SENSORS
from scipy import stats

import fieldalarm as fa

BUOY, STEP = SENSORS["C"], 0.25
NETWORKS = {
    "the manual's": [fa.Sensor(BUOY, noise=0.1, delays=[0, 0.25])],
    "no noise": [fa.Sensor(BUOY, delays=[0, 0.25])],
    "at the target": [fa.Sensor(HARBOUR, delays=[0, 0.25])],
    "three delays": [fa.Sensor(BUOY, delays=[0.25, 0.5, 0.75])],
    "slopes": [fa.Sensor(BUOY, noise=0.1, slope=True, slope_noise=0.2, delays=[0, 0.25])],
    "two sensors": [fa.Sensor(BUOY, noise=0.2, delays=[0, 0.25]), SENSORS["B"]],
    "the whole past": [fa.Sensor(BUOY, noise=0.3, delays="all")],
}


@functools.cache
def paths():
    sites, time = [HARBOUR, BUOY, SENSORS["B"]], np.arange(100_000) * STEP
    return fa.simulate(FIELD, sites=sites, time=time, slopes=True, seed=3)


def near(counts, error):
    return pytest.approx(np.mean(counts), abs=4 * np.hypot(stats.sem(counts), float(error)) + 1 / len(counts))


@pytest.mark.slow
@pytest.mark.parametrize("network", NETWORKS)
def test_rates_risks_and_paths_match_counts(network):
    alarm = fa.optimal_alarm(FIELD, FLOODS["one"], NETWORKS[network], lead=0.5, size=0.05, step=STEP)
    on = fa.run(alarm, paths())["alarm"].values
    started = on[1:] & ~on[:-1]
    rows = 100 + np.flatnonzero(started[99:-100])
    harbour = paths()["value"].sel(site="harbour").values
    rate = fa.alarm_rate(alarm)
    assert rate == near(started / STEP, rate.error)

    field, where = fa.around_alarm(alarm), {"sites": [HARBOUR], "time": [-0.25, 0, 0.5, 1]}
    mean, spread, drawn = field.mean(**where), field.std(**where), field.sample(3000, seed=1, **where)
    inside, entry = (fa.risk(alarm, where["time"], of=kind) for kind in ("inside", "entry"))
    for index, lag in enumerate(where["time"]):
        before, values = (harbour[rows + round(lag / STEP) - back] for back in (1, 0))
        assert inside[index] == near(values >= 2, inside.error[index])
        assert entry[index] == near((values >= 2) & (before < 2), entry.error[index])
        for sample in values, drawn[:, index, 0].values:
            assert mean[index, 0] == near(sample, mean.error[index, 0])
            assert spread[index, 0] == pytest.approx(sample.std(), rel=0.07)
