"""Linear systems against closed forms, an explicit Kalman filter and their own simulations."""

import numpy as np
import pytest
import validate
from scipy import linalg

import fieldalarm as fa
from fieldalarm.core.sites import Probe

OSCILLATOR = fa.StateSpace([[0, 1], [-1, -0.6]], [[0, 0], [0, 1.2]], {"x": [1, 0]})
MARKOV = fa.StateSpace([[np.log(0.75)]], [[-2 * np.log(0.75)]], {"x": [1]})
CHAIN = [[-1, 0], [2, -0.5]], np.diag([2, 0.3]), {"up": [1, 0], "down": [0.2, 1]}
DISCRETE = [[0.5, 0], [0.9, 0.3]], np.diag([1, 0.2]), {"up": [1, 0], "down": [0, 1]}


def covariance(model, first, second, lags, orders=(0, 0)):
    later = [Probe(fa.Site(first), lag, orders[0]) for lag in lags]
    return model.covariance(later, [Probe(fa.Site(second), 0.0, orders[1])])[:, 0]


def test_an_oscillator_has_its_closed_form():
    lag, pace = np.linspace(-5, 5, 21), np.sqrt(1 - 0.3**2)
    decay = np.exp(-0.3 * np.abs(lag))
    value = decay * (np.cos(pace * lag) + 0.3 / pace * np.sin(pace * np.abs(lag)))
    slope = -decay * np.sin(pace * lag) / pace
    bend = decay * (np.cos(pace * lag) - 0.3 / pace * np.sin(pace * np.abs(lag)))
    for orders, expected in {(0, 0): value, (1, 0): slope, (0, 1): -slope, (1, 1): bend}.items():
        assert covariance(OSCILLATOR, "x", "x", lag, orders) == pytest.approx(expected, abs=1e-12)
    assert [m.derivatives for m in (MARKOV, OSCILLATOR, validate.lindgren_process())] == [0, 1, 2]


def test_a_discrete_system_has_the_covariance_of_its_impulse_response():
    model = fa.StateSpace(*DISCRETE, step=0.5, output_variance=0.1)
    responses = [np.linalg.matrix_power(DISCRETE[0], k) for k in range(80)]
    for lag in 0, 1, 3:
        expected = sum(a @ DISCRETE[1] @ b.T for a, b in zip(responses[lag:], responses, strict=False))
        assert covariance(model, "down", "up", [lag / 2]) == pytest.approx(expected[1, 0])
        assert covariance(model, "down", "up", [-lag / 2]) == pytest.approx(expected[0, 1])
        assert covariance(model, "up", "up", [lag / 2]) == pytest.approx(expected[0, 0] + 0.1 * (lag == 0))


@pytest.mark.parametrize(
    "model", [fa.StateSpace(*CHAIN), fa.StateSpace(*DISCRETE, step=0.5, output_variance=0.1)]
)
def test_simulations_have_the_models_covariance(model):
    paths = fa.simulate(model, sites=["up", "down"], time=np.arange(0, 5e4, 0.5), seed=1)
    for first, second in ("up", "up"), ("up", "down"), ("down", "up"), ("down", "down"):
        for lag in 0, 1, 3:
            products = np.roll(paths.sel(site=first).values, -lag) * paths.sel(site=second).values
            blocks = products.reshape(100, -1).mean(axis=1)
            expected = covariance(model, first, second, [lag / 2])[0]
            assert blocks.mean() == pytest.approx(expected, abs=4 * blocks.std() / 10)


def test_the_whole_past_is_a_kalman_filter():
    alarm = validate.martin_alarm("forecast", 16)
    system, output = alarm.model, np.array([0.5, 1])
    ahead = np.array([output @ np.linalg.matrix_power(system.dynamics, k) for k in range(1, 6)])
    assert covariance(system, "y", "y", [0]) == pytest.approx(112.918, abs=1e-3)
    assert np.diag(alarm.forecast_covariance) == pytest.approx([1.6218, 7.6859, 18.861, 33.309, 48.002], 1e-4)
    riccati = linalg.solve_discrete_are(system.dynamics.T, output[:, None], system.disturbance, 0.08)
    assert alarm.forecast_covariance[0, 0] == pytest.approx(output @ riccati @ output + 0.08, rel=1e-4)

    paths = fa.simulate(system, sites=["y"], time=np.arange(300), seed=2)
    state, doubt, margins = np.zeros(2), system.state_covariance, []
    for reading in paths.values[:, 0]:
        gain = doubt @ output / (output @ doubt @ output + 0.08)
        state, doubt = state + gain * (reading - output @ state), doubt - np.outer(gain, output @ doubt)
        margins.append(abs(ahead[-1] @ state) - 16)
        state = system.dynamics @ state
        doubt = system.dynamics @ doubt @ system.dynamics.T + system.disturbance
    assert fa.run(alarm, paths)["score"].values[100:] == pytest.approx(margins[100:], abs=2e-3)


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        (([[0.1]], [[1]], {"x": [1]}), {}, "not stable"),
        (([[-1.5]], [[1]], {"x": [1]}), {"step": 1}, "unit circle"),
        (([[-1]], [[-1]], {"x": [1]}), {}, "not a covariance"),
        (([[-1]], [[1]], {"x": [1, 0]}), {}, "Output 'x'"),
        (([[-1, 0]], [[1]], {"x": [1]}), {}, "dynamics must be"),
        ((np.array(np.nan), [[1]], {"x": [1]}), {}, "dynamics must be"),
        (([[-1]], [[1]], {}), {}, "at least one"),
        (([[-1]], [[1]], {"x": [1]}), {"output_variance": 1}, "needs a step"),
        ((-np.eye(2), np.diag([1, 0]), {"x": [0, 1]}), {}, "never varies"),
    ],
)
def test_impossible_systems_are_refused(arguments, options, message):
    with pytest.raises(fa.InputError, match=message):
        fa.StateSpace(*arguments, **options)


def test_a_rough_process_refuses_what_needs_a_slope():
    high = fa.AnyAbove({"x": 2})
    alarm = fa.optimal_alarm(MARKOV, high, ["x"], lead=1, size=0.05)
    assert alarm.catastrophe_rate == np.inf
    both = fa.AnyAbove({"up": 2, "down": 4})
    for job in [
        lambda: fa.alarm_rate(alarm),
        lambda: fa.risk(alarm, 1, of="entry"),
        lambda: fa.optimal_alarm(MARKOV, high, ["x"], lead=1, cost_ratio=0.1),
        lambda: fa.optimal_alarm(MARKOV, high, [fa.Sensor("x", slope=True)], lead=1, size=0.05),
        lambda: fa.optimal_alarm(MARKOV, high, [fa.Sensor("x", delays="all")], lead=1, size=0.05),
        lambda: fa.optimal_alarm(fa.StateSpace(*CHAIN), both, ["up"], lead=1, size=0.05),
    ]:
        with pytest.raises(fa.InputError, match="step"):
            job()
    with pytest.raises(fa.InputError, match="Unknown site"):
        fa.optimal_alarm(MARKOV, high, ["y"], lead=1, size=0.05)
