"""Intervals for shares and rates, against scipy's and on simulated clusters."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from fieldalarm.verification.bootstrap import rate, share


@given(st.lists(st.tuples(st.integers(0, 30), st.integers(0, 3)), min_size=1, max_size=20))
def test_an_interval_holds_that_of_independent_events_and_reaches_zero_only_with_none(blocks):
    hits, misses = np.array([*blocks, (0, 1)], dtype=float).T
    count, trials = int(hits.sum()), int((hits + misses).sum())
    wilson = stats.binomtest(count, trials).proportion_ci(method="wilson")
    poisson = np.nan_to_num(stats.chi2.ppf([0.025, 0.975], [2 * count, 2 * count + 2])) / 2 / len(hits)
    for estimate, (low, high) in (
        (share(hits, hits + misses), wilson),
        (rate(hits, np.ones(len(hits))), poisson),
    ):
        assert estimate.interval[0] <= low + 1e-6 and estimate.interval[1] >= high - 1e-6
        assert (estimate.interval[0] > 0) == (count > 0)
    assert share(hits, hits + misses).interval[1] < 1


def test_three_of_seven_lone_events_get_nearly_wilsons_interval():
    low, high = share(1.0 * (np.arange(64) < 3), 1.0 * (np.arange(64) < 7)).interval
    assert 0.13 < low < 0.16 and 0.75 < high < 0.79


@pytest.mark.parametrize(("blocks", "storms", "size"), [(8, 12, 3), (64, 7, 1), (64, 10, 4), (64, 100, 6)])
def test_intervals_cover_the_truth_when_a_storms_events_are_all_caught_or_all_missed(blocks, storms, size):
    generator, shares, rates = np.random.default_rng(0), [], []
    for _ in range(400):
        sizes = generator.geometric(1 / size, max(generator.poisson(storms), 1))
        block, caught = generator.integers(blocks, size=len(sizes)), generator.random(len(sizes)) < 0.4
        events = np.bincount(block, sizes, blocks)
        shares.append(share(np.bincount(block, sizes * caught, blocks), events))
        rates.append(rate(events, np.full(blocks, 1 / blocks)))
    for estimates, truth in (shares, 0.4), (rates, storms * size):
        low, high = np.transpose([estimate.interval for estimate in estimates])
        assert np.mean((low < truth) & (truth < high)) > 0.92
        assert np.mean(high - low) < 5.5 * np.std(estimates)
