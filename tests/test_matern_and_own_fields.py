"""Matérn fields and a user's own field, against closed forms and simulations."""

import numpy as np
import pytest
from examples import FIELD, FLOODS, HARBOUR, MOMENTS, SENSORS, Scaled, formula, paper_alarm

import fieldalarm as fa
from fieldalarm.models.base import spectrum_of
from fieldalarm.models.field import time_derivative

LAGS = np.random.default_rng(0).normal(size=(3, 20))


class Plume(fa.Field):
    def covariance_at(self, x, y, time):
        return (1 + ((x - time) ** 2 + y**2 + time**2) / 8) ** -6


class Copy(fa.Field):
    derivatives = np.inf

    def covariance_at(self, x, y, time):
        return formula(FIELD, x, y, time)


@pytest.mark.parametrize(("smoothness", "polynomial"), [(0.5, [1]), (1.5, [1, 1]), (2.5, [1 / 3, 1, 1])])
def test_half_integers_have_closed_forms(smoothness, polynomial):
    field = fa.MaternField(MOMENTS, 2.0, smoothness=smoothness)
    z = np.sqrt(smoothness * np.einsum("il,ij,jl->l", LAGS, MOMENTS, LAGS))
    assert field.covariance_at(*LAGS) == pytest.approx(2 * np.polyval(polynomial, z) * np.exp(-z))
    assert field.covariance_at(0, 0, 0) == pytest.approx(2)
    assert field.velocity == pytest.approx(FIELD.velocity)
    assert field.derivatives == int(smoothness)


@pytest.mark.parametrize("smoothness", [1.2, 2, 2.5, 20])
def test_derivatives_match_differences(smoothness):
    field, (x, y, time) = fa.MaternField(MOMENTS, smoothness=smoothness), LAGS
    for order in range(2 * field.derivatives)[:4]:
        before, after = (time_derivative(field, x, y, time + shift, order) for shift in (-1e-5, 1e-5))
        assert time_derivative(field, x, y, time, order + 1) == pytest.approx(
            (after - before) / 2e-5, abs=1e-6
        )
    alarm = fa.optimal_alarm(field, FLOODS["one"], [SENSORS["C"]], lead=0.5, size=0.05)
    rice = np.sqrt(0.8 * smoothness / (smoothness - 1)) * np.exp(-2) / (2 * np.pi)
    assert alarm.catastrophe_rate == pytest.approx(rice)


@pytest.mark.parametrize("smoothness", [0.25, 0.5, 1.5, 20])
def test_the_spectrum_sums_to_the_covariance(smoothness):
    field = fa.MaternField(MOMENTS, 2.0, smoothness=smoothness)
    summed = sum(term.covariance_at(*LAGS) for term in spectrum_of(field))
    assert summed == pytest.approx(field.covariance_at(*LAGS), abs=4e-4)


@pytest.mark.parametrize("field", [fa.MaternField(MOMENTS, smoothness=2.5), Plume()])
def test_alarms_do_on_paths_what_they_promise(field):
    alarm = fa.optimal_alarm(field, fa.AnyAbove({HARBOUR: 1}), [SENSORS["C"]], lead=0.5, size=0.1)
    paths = fa.simulate(field, sites=[HARBOUR, SENSORS["C"]], time=np.arange(0, 1e4, 0.05), seed=1)
    counted = fa.verify(alarm, paths)
    for name in "size", "detection", "catastrophe_rate":
        assert getattr(alarm, name) == pytest.approx(
            getattr(counted, name), abs=4 * getattr(counted, name).error
        )


@pytest.mark.parametrize("field", [fa.MaternField(MOMENTS, smoothness=0.5), Plume()])
def test_cubes_have_the_fields_covariance(field):
    cube = fa.simulate(field, x=np.arange(24), y=np.arange(20), time=np.arange(200), seed=1).values
    for time, y, x in (0, 0, 0), (1, 0, 0), (1, 1, 0), (1, 0, 1), (0, 1, 1):
        products = cube[time:, y:, x:] * cube[: 200 - time, : 20 - y, : 24 - x]
        blocks = np.array([block.mean() for block in np.array_split(products, 20)])
        assert blocks.mean() == pytest.approx(field.covariance_at(x, y, time), abs=4 * blocks.std() / 19**0.5)


def test_an_own_field_needs_only_its_covariance():
    alarm = fa.optimal_alarm(Copy(), FLOODS["near"], [SENSORS["B"], SENSORS["C"]], lead=0.5, size=0.05)
    assert alarm.detection == pytest.approx(paper_alarm("near", "BC").detection, abs=1e-4)
    assert alarm.catastrophe_rate == pytest.approx(paper_alarm("near", "BC").catastrophe_rate, rel=1e-5)


def test_an_own_field_that_does_not_state_its_smoothness_is_not_taken_for_rough():
    class Unstated(fa.Field):
        def covariance_at(self, x, y, time):
            return formula(FIELD, x, y, time)

    class Exponential(fa.Field):
        def covariance_at(self, x, y, time):
            return np.exp(-np.hypot(x, y) - np.abs(time) / 300)

    alarm = fa.optimal_alarm(Unstated(), FLOODS["one"], [SENSORS["C"]], lead=0.5, size=0.05)
    assert alarm.catastrophe_rate == pytest.approx(paper_alarm().catastrophe_rate, rel=1e-5)
    assert fa.alarm_rate(alarm) == pytest.approx(0.0742, abs=0.0015)
    assert Exponential().derivatives == 0
    for smoothness, expected in (0.5, 0), (1, 0), (1.5, 1), (2.5, 1):
        assert fa.Field.derivatives.fget(fa.MaternField(MOMENTS, smoothness=smoothness)) == expected


@pytest.mark.parametrize("smoothness", [0, 21, np.nan])
def test_a_smoothness_out_of_range_is_refused(smoothness):
    with pytest.raises(fa.InputError, match="smoothness"):
        fa.MaternField(MOMENTS, smoothness=smoothness)


def test_a_field_of_ones_own_keeps_its_attributes_on_the_globe_and_in_files(tmp_path):
    port, buoy = fa.Site("port", lon=1, lat=52), fa.Site("buoy", lon=1.03, lat=52)
    own, plain = (
        fa.optimal_alarm(field, fa.AnyAbove({port: 2}), [buoy], lead=1, size=0.05)
        for field in (Scaled(5.0), fa.GaussianField.from_scales(lengths=5, duration=5))
    )
    fa.save(own, tmp_path / "own.json")
    assert (
        fa.load(tmp_path / "own.json").score(1.5) == own.score(1.5) == pytest.approx(plain.score(1.5), 1e-4)
    )
    assert fa.model_of(fa.simulate(Scaled(5.0), sites=[HARBOUR], time=[0.0])) == Scaled(5.0) != Scaled(1.0)
    assert "kind='round'" in repr(own.model)
    with pytest.raises(fa.DataError, match="function cannot be stored"):
        fa.save(Scaled(5.0, kind=lambda: None), tmp_path / "own.json")
