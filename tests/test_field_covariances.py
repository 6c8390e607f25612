import numpy as np
import pyproj
import pytest
from examples import FIELD, FLOODS, HARBOUR, MOMENTS, SENSORS, formula
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

import fieldalarm as fa
from fieldalarm.core.sites import Probe
from fieldalarm.models.base import located

SCALED = fa.GaussianField(MOMENTS, variance=2.5)
lags = st.floats(-2, 2)


def between(field, first, second):
    return field.covariance([first], [second])[0, 0]


@given(lags, lags, lags, st.integers(0, 2), st.integers(0, 2))
def test_covariances_of_slopes_are_derivatives_of_the_formula(x, y, time, first, second):
    # Cauchy's integral gives derivatives to rounding.
    circle, order = 0.5 * np.exp(2j * np.pi * np.arange(32) / 32), first + second
    derivative = np.prod(range(1, order + 1)) * np.mean(formula(SCALED, x, y, time + circle) / circle**order)
    found = between(
        SCALED, Probe(fa.Site("p", 1 + x, y), 3 + time, first), Probe(fa.Site("q", 1, 0), 3, second)
    )
    assert_allclose(found, (-1) ** second * derivative.real, atol=1e-10)


def test_the_papers_covariances_at_the_lead():
    outcomes = [Probe(HARBOUR, 0.5), Probe(HARBOUR, 0.5, 1)]
    found = FIELD.covariance([Probe(site) for site in SENSORS.values()], outcomes)
    assert_allclose(
        found, [(0.2739, -0.2985), (0.625, -0.46), (0.9371, -0.2455), (0.1285, 0.0903)], atol=6e-5
    )
    assert_allclose(FIELD.velocity, (-0.375, 0.825))


@given(st.floats(1.2, 30), st.floats(0.1, 50), st.floats(1, 179), lags, lags, st.floats(0.01, 100))
def test_scales_mean_what_they_say_and_can_be_read_back(ratio, duration, direction, east, north, variance):
    lengths, angle = (3 * ratio, 3), np.radians(direction)
    field = fa.GaussianField.from_scales(
        lengths=lengths, duration=duration, direction=direction, velocity=(east, north), variance=variance
    )
    along, across = np.array([[np.cos(angle), np.sin(angle), 0], [-np.sin(angle), np.cos(angle), 0]])
    for lag in lengths[0] * along, lengths[1] * across, duration * np.array([east, north, 1]):
        assert_allclose(field.covariance_at(*lag), variance * np.exp(-0.5))
    assert_allclose([*field.lengths, field.duration, field.direction], [*lengths, duration, direction])
    assert_allclose(field.velocity, (east, north), atol=1e-9)


def test_fields_add():
    other = fa.GaussianField.from_scales(lengths=4, duration=2, velocity=(1, 0), variance=0.3)
    probes = [Probe(HARBOUR, 0.4, 1), Probe(SENSORS["B"]), Probe(SENSORS["C"], -1)]
    expected = 2 * FIELD.covariance(probes, probes) + other.covariance(probes, probes)
    assert_allclose((FIELD + other + FIELD).covariance(probes, probes), expected)
    half = fa.GaussianField(MOMENTS / 2, 0.5)
    alarm = fa.optimal_alarm(half + half, FLOODS["one"], [SENSORS["C"]], lead=0.5, size=0.05)
    assert alarm.detection == pytest.approx(0.5804, abs=0.001)


@pytest.mark.parametrize("lon, lat", [(1.7, 52), (179.6, -17), (-0.3, 0), (359.5, 70)])
def test_on_the_globe_lags_are_kilometres_east_and_north(lon, lat):
    field = fa.GaussianField.from_scales(lengths=60, duration=5, velocity=(20, 0))
    east = pyproj.Geod(ellps="WGS84").fwd(lon, lat, 90, 80_000)
    sites = [fa.Site("west", lon=lon, lat=lat), fa.Site("east", lon=east[0], lat=east[1])]
    for time, gap in (0, 80), (4, 0), (-4, 160):
        found = between(located(field, sites), Probe(sites[1], time), Probe(sites[0]))
        assert_allclose(found, np.exp(-0.5 * (gap / 60) ** 2 - 0.5 * (time / 5) ** 2), rtol=2e-3)


def test_noise_delays_and_slopes_give_lindgrens_score():
    sensors = [
        fa.Sensor(SENSORS["B"], noise=0.3, delays=[0, 0.7], slope=True, slope_noise=0.2),
        fa.Sensor(SENSORS["C"], noise=0.1, delays=0.4),
    ]
    alarm = fa.optimal_alarm(SCALED, FLOODS["one"], sensors, lead=0.5, size=0.05)
    assert alarm.readings == ("B", "B slope", "B (t-0.7)", "B slope (t-0.7)", "C (t-0.4)")
    probes = [Probe(SENSORS["B"], -delay, order) for delay in (0, 0.7) for order in (0, 1)]
    probes += [Probe(SENSORS["C"], -0.4), Probe(HARBOUR, 0.5), Probe(HARBOUR, 0.5, 1)]
    joint = SCALED.covariance(probes, probes) + np.diag([0.3, 0.2, 0.3, 0.2, 0.1, 0, 0]) ** 2
    for readings in np.array([[1.0, 0.5, 0.4, 0.9, 1.2], [0.2, np.nan, -1, 0.3, 2.5]]):
        seen = np.append(np.flatnonzero(np.isfinite(readings)), 5)
        known, within = np.append(readings[seen[:-1]], 2), joint[np.ix_(seen, seen)]
        density = stats.multivariate_normal(cov=within).pdf(known)
        density /= stats.multivariate_normal(cov=within[:-1, :-1]).pdf(known[:-1])
        weights = np.linalg.solve(within, joint[seen, 6])
        speed = stats.norm(known @ weights, np.sqrt(joint[6, 6] - joint[6, seen] @ weights))
        assert_allclose(alarm.score(readings), density * speed.expect(lb=0), rtol=1e-5)


@pytest.mark.parametrize(
    "build, message",
    [
        (lambda: fa.GaussianField([[1, 2, 0], [2, 1, 0], [0, 0, 1]]), "not positive definite"),
        (lambda: fa.GaussianField(np.ones((3, 3))), "not positive definite"),
        (lambda: fa.GaussianField(np.triu(MOMENTS)), "symmetric"),
        (lambda: fa.GaussianField(np.eye(2)), "3 by 3 finite"),
        (lambda: fa.GaussianField(MOMENTS, variance=0), "variance must be positive"),
        (lambda: fa.GaussianField.from_scales(lengths=-1, duration=1), "length must be positive"),
        (lambda: fa.Site("a", 1), "x and y"),
        (lambda: fa.Site("a", lon=52, lat=116), "swapped"),
        (lambda: fa.Sensor(HARBOUR, noise=-1), "zero or more"),
        (lambda: fa.Sensor(HARBOUR, delays=[0, -1]), "zero or more"),
        (lambda: fa.Sensor(HARBOUR, delays=[1, 1]), "each once"),
    ],
)
def test_impossible_fields_sites_and_sensors_are_refused(build, message):
    with pytest.raises(fa.InputError, match=message):
        build()
