"""The errors of designs for several targets on a clock, against scipy's Gaussian integrals and plain counts."""

import numpy as np
import pytest
from examples import FIELD, HARBOUR, SENSORS, formula
from scipy import stats

import fieldalarm as fa

DIKE = fa.Site("dike", 0.4, 0.7)
BOTH = fa.AllAbove({HARBOUR: 2.0, DIKE: 1.7})


def covariance(sensors, step):
    """That of the readings, the targets at the lead, and the targets a step before."""
    targets = [(site.x, site.y, time) for time in (0.5, 0.5 - step) for site in (HARBOUR, DIKE)]
    points = np.array([*((site.x, site.y, 0) for site in sensors), *targets])
    return formula(FIELD, *(points[:, None] - points).transpose(2, 0, 1))


def entries(joint, low, high):
    """The probability of an entry with the reading in a range: inside at the lead, less inside at both steps."""

    def inside(count):
        law = stats.multivariate_normal(cov=joint[:count, :count], seed=0)
        law.abseps, law.maxpts = 3e-7, 10**6  # which older releases of SciPy take only so
        return law.cdf([high, 9, 9, 9, 9][:count], lower_limit=[low, 2, 1.7, 2, 1.7][:count])

    return inside(3) - inside(5)


def test_one_sensors_figures_lie_within_their_errors():
    alarm = fa.optimal_alarm(FIELD, BOTH, [SENSORS["C"]], lead=0.5, size=0.05, step=0.25)
    ((low, high),), joint = alarm.intervals(), covariance([SENSORS["C"]], 0.25)
    assert alarm.size == pytest.approx(stats.norm.cdf(high) - stats.norm.cdf(low), abs=3 * alarm.size.error)
    detection = entries(joint, low, high) / entries(joint, -9, 9)
    assert abs(alarm.detection - detection) < 3 * alarm.detection.error < 0.002


@pytest.mark.slow
def test_with_a_short_step_the_alarm_is_on_as_often_as_it_says():
    sensors = [SENSORS["B"], SENSORS["C"]]
    alarm = fa.optimal_alarm(FIELD, BOTH, sensors, lead=0.5, size=0.05, step=0.1)
    readings = stats.qmc.MultivariateNormalQMC([0, 0], covariance(sensors, 0.1)[:2, :2], rng=0).random(2**15)
    counting_error = 2e-4
    assert alarm.is_on(readings).mean() == pytest.approx(
        0.05, abs=2 * np.hypot(alarm.size.error, counting_error)
    )
    assert alarm.size.error < counting_error
