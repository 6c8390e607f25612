"""A fitted field's slow terms, such as a gauge's drifting datum, can be simulated over a whole network."""

import numpy as np
import pytest

import fieldalarm as fa
from fieldalarm.models import LocalTerm

SITES = [fa.Site(f"gauge {number}", number, 0) for number in range(30)]


@pytest.mark.parametrize("frequency", [0.0, 0.5])
def test_paths_have_the_terms_covariance_from_their_first_step(frequency):
    term = LocalTerm({site.name: 4.0 for site in SITES[1:]}, decay=0.001, frequency=frequency)
    paths = fa.simulate(term, sites=SITES, time=np.arange(0, 1002, 2), members=100, seed=1).values
    assert not paths[..., 0].any()
    paths = paths[..., 1:]
    error = 4 * np.sqrt(2 / paths[:, 0].size)
    for first, second in (0, 0), (500, 500), (0, 3), (0, 500):
        lag = 2 * (second - first)
        expected = 4 * np.exp(-0.001 * lag) * np.cos(frequency * lag)
        assert np.mean(paths[:, first] * paths[:, second]) == pytest.approx(expected, abs=4 * error)
    assert np.mean(paths[:, -1, 1:] * paths[:, -1, :-1]) == pytest.approx(0, abs=4 * error)
