"""Spans: counted probabilities against integrals, and sizes, probabilities and false alarms against simulations."""

import functools
import importlib.util

import numpy as np
import pandas as pd
import pytest
from examples import record_of
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import fieldalarm as fa
from fieldalarm.catastrophes.event import Event
from fieldalarm.gaussian.laws import Law
from fieldalarm.verification.episodes import Episodes

RIVER = fa.StateSpace([[0.85, 0], [0.35, 0.7]], [[0.28, 0], [0, 0.1]], {"up": [1, 0], "town": [0, 1]}, step=1)
FLOOD = fa.AnyAbove({"town": 2.4})
SPAN = {"lead": "2 to 5", "size": 0.04}


@functools.cache
def paths():
    return fa.simulate(RIVER, sites=["up", "town"], time=np.arange(120_000), seed=5)


@functools.cache
def alarm():
    return fa.optimal_alarm(RIVER, FLOOD, ["up", "town"], **SPAN)


@functools.cache
def history():
    return fa.run(alarm(), paths())


def flooded():
    """Whether the town is at its level at some step from 2 to 5 after each row."""
    return (paths().sel(site="town").to_series() >= 2.4).rolling(4).max().shift(-5).to_numpy() == 1


@pytest.mark.slow
def test_a_spans_score_is_a_multivariate_normal_probability():
    dynamics, noise = np.array([[0.85, 0], [0.35, 0.7]]), np.diag([0.28, 0.1])
    power = functools.partial(np.linalg.matrix_power, dynamics)
    covariance = [
        [
            sum(power(a - k) @ noise @ power(b - k).T for k in range(1, min(a, b) + 1))[1, 1]
            for b in range(2, 6)
        ]
        for a in range(2, 6)
    ]
    for state in [1.0, 1.0], [2.5, 1.5], [3.0, 2.5], [0.5, 2.8]:
        mean = [(power(ahead) @ state)[1] for ahead in range(2, 6)]
        wanted = 1 - stats.multivariate_normal(mean, covariance, seed=0).cdf(np.full(4, 2.4))
        assert alarm().score(state) == pytest.approx(wanted, abs=0.01)


@pytest.mark.parametrize(
    "catastrophe",
    [
        fa.AnyAbove(dict.fromkeys("abc", 1.5)),
        fa.AllAbove(dict.fromkeys("abc", 0.5)),
        fa.AtLeast(dict.fromkeys("abc", 1.0), 2),
        fa.MeanAbove({"a": 1, "b": 2, "c": 1}, 1.0),
    ],
    ids=lambda each: type(each).__name__,
)
@pytest.mark.parametrize("timing", ["inside", "entry"])
def test_counted_paths_agree_with_the_face_integrals(catastrophe, timing):
    events = [Event(catastrophe, timing, 2.0, 1.0, False, None, counted) for counted in (False, True)]
    width = len(events[0].probes)
    covariance = np.kron([[1, 0.7], [0.7, 1]], 0.3 + 0.3 * np.eye(3))[:width, :width]
    law = Law(np.random.default_rng(0).normal(0.6, 0.6, (30, width)), covariance)
    exact, counted = (np.exp(event.integral(covariance).log_value(law)) for event in events)
    assert_allclose(counted, exact, atol=0.02)  # a plain count of as many paths would have an error of 0.015


@pytest.mark.slow
def test_size_probabilities_and_false_alarms_agree_with_counts():
    counted, score = fa.verify(alarm(), paths()), history()["score"].values
    for name in "size", "detection", "false_alarms_a_year":
        stated, seen = getattr(alarm(), name), getattr(counted, name)
        assert abs(stated - seen) < 3.5 * np.hypot(stated.error, seen.error)
    for low, high in (0.01, 0.05), (0.05, 0.2), (0.2, 0.6), (0.6, 1):
        rows = (score > low) & (score <= high)
        chance = score[rows].mean()  # rows come in runs of about five
        assert abs(flooded()[rows].mean() - chance) < 3 * np.sqrt(5 * chance * (1 - chance) / rows.sum())


@pytest.mark.slow
def test_the_false_alarms_asked_for_are_those_that_come():
    asked = fa.optimal_alarm(RIVER, FLOOD, ["up", "town"], lead="2 to 5", false_alarms_a_year=40)
    seen = fa.verify(asked, paths()).false_alarms_a_year
    assert abs(seen - 40) < 3 * np.hypot(seen.error, asked.false_alarms_a_year.error)


@pytest.mark.parametrize("rule", ["forecast", "redline", "closed_form"])
def test_no_simpler_rule_beats_it_for_its_own_event(rule):
    simple = fa.simple_alarm(RIVER, FLOOD, ["up", "town"], rule=rule, **SPAN)
    ours, theirs = (
        flooded()[np.argsort(-each["score"].values)[:4800]].sum()
        for each in (history(), fa.run(simple, paths()))
    )
    assert ours >= theirs - 10  # of about 3,400, where the two rules all but agree


@pytest.mark.slow
def test_there_is_no_quiet_between_a_warning_and_its_flood():
    floods = fa.verify(alarm(), paths()).catastrophes.query("caught")
    state, on = history()["state"].values, history()["alarm"].values
    assert len(floods) > 300
    for start, notice in zip(floods["start"].astype(int), floods["warning"].astype(int), strict=True):
        assert on[start - notice] and "quiet" not in state[start - notice : start]


def test_live_and_lazy_runs_equal_the_batch():
    stretch = paths()[:600].drop_attrs()
    batch, watch = fa.run(alarm(), stretch), fa.Watch(alarm())
    live = [watch.update(time, row.to_dict())[0] for time, row in stretch.to_pandas().iterrows()]
    assert set(batch["state"].values) == {"quiet", "warning", "under way"}
    assert_allclose([each.score for each in live], batch["score"], rtol=1e-3)
    assert_array_equal([each.state for each in live], batch["state"])
    assert_array_equal(fa.run(alarm(), stretch.chunk(time=97))["state"], batch["state"])


@pytest.fixture(scope="module")
def reference(shared):
    spec = importlib.util.spec_from_file_location(
        "score_warnings", shared / "reference" / "score_warnings.py"
    )
    spec.loader.exec_module(module := importlib.util.module_from_spec(spec))
    return module


@settings(max_examples=60)
@given(st.integers(0, 2**31), st.integers(1, 4), st.integers(0, 6))
def test_episodes_are_counted_as_the_reference_counts_them(reference, seed, least, breadth):
    generator = np.random.default_rng(seed)
    readings = np.where(generator.random(400) < 0.15, np.nan, generator.standard_normal(400))
    on, episodes = (
        generator.random(400) < 0.08,
        Episodes(np.nan_to_num(readings - 1.6, nan=-np.inf), least, least + breadth),
    )
    ours = (
        episodes.timed.sum(),
        np.isfinite(episodes.notices(on))[episodes.timed].sum(),
        episodes.warnings(on).false.sum(),
    )
    assert ours == reference.count(on, pd.Series(readings), 1.6, least, least + breadth)


def test_the_scores_of_a_contingency_table():
    town, up = np.zeros((2, 200))
    town[[30, 80, 130]], up[[27, 100, 126, 160]] = 3, 9
    counted = fa.verify(alarm(), record_of(np.column_stack([up, town]), names=["up", "town"]))
    assert (counted.hits, counted.misses, counted.false_alarms, counted.warning_time) == (2, 1, 2, 3.5)
    scores = counted.probability_of_detection, counted.false_alarm_ratio, counted.critical_success_index
    assert scores == (2 / 3, 2 / 4, 2 / 5)
    assert "no better than" in counted.verdict


@pytest.mark.slow
def test_a_gap_at_one_target_does_not_hide_a_flood_at_another():
    both = fa.optimal_alarm(RIVER, fa.AnyAbove({"*": 2.4}), ["up", "town"], **SPAN)
    values = np.zeros((100, 2))
    values[40:60, 0], values[50, 1] = np.nan, 3
    assert fa.verify(both, record_of(values, names=["up", "town"])).events == 1


def test_an_alarm_for_being_inside_is_right_while_the_flood_lasts():
    inside = fa.optimal_alarm(RIVER, FLOOD, ["up", "town"], lead=1, size=0.01, timing="inside")
    narrow, wide = (fa.verify(inside, paths()[:30_000], tolerance=each) for each in (1, 3))
    assert narrow.false_share < 0.2
    assert wide.detection_within_tolerance >= narrow.detection_within_tolerance >= narrow.detection


@pytest.mark.parametrize(
    ("options", "cure"),
    [
        ({"lead": "5 to 2"}, "span"),
        ({"lead": "2 to 5", "timing": "inside"}, "Drop timing"),
        ({"lead": "0.5 to 2"}, "step"),
    ],
)
def test_a_span_that_makes_no_sense_is_refused(options, cure):
    with pytest.raises(fa.InputError, match=cure):
        fa.optimal_alarm(RIVER, FLOOD, ["up"], size=0.05, **options)
