import itertools
from dataclasses import dataclass

import numpy as np
import pytest
import xarray as xr
from examples import FIELD, HARBOUR, MOMENTS, SENSORS, formula, hours
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import fieldalarm as fa
from fieldalarm.core.sites import Probe
from fieldalarm.models import Field
from fieldalarm.models.base import terms_of
from fieldalarm.models.local import LocalTerm
from fieldalarm.simulation.noise import Noise
from fieldalarm.simulation.plans import CubePlan, PathPlan

SCALED = fa.GaussianField(2 * MOMENTS, variance=2.5)
FROZEN = fa.GaussianField.from_scales(lengths=1, duration=300, velocity=(1, 0.5))
SITES = [HARBOUR, SENSORS["B"], SENSORS["D"]]


@dataclass(frozen=True, eq=False)
class Sharp(Field):
    """A drifting field with no Gaussian spectrum."""

    def covariance_at(self, x, y, time):
        return 2 * np.exp(-np.hypot(np.subtract(x, time), y) - np.abs(time))


class Impulses:
    """Noise that is zero but for one node. Summing over the nodes gives a filter's exact covariance."""

    def __init__(self, stream=(), shared=None):
        self.stream, self.shared = stream, shared or {"nodes": set(), "lit": None}

    def branch(self, index):
        return Impulses((*self.stream, index), self.shared)

    def box(self, ranges, channels=1):
        values = np.zeros((*map(len, ranges), channels))
        if self.shared["lit"] is None:
            self.shared["nodes"] |= {(self.stream, *n) for n in itertools.product(*ranges, range(channels))}
        else:
            stream, *node, channel = self.shared["lit"]
            if stream == self.stream and all(i in r for i, r in zip(node, ranges, strict=True)):
                values[(*(i - r.start for i, r in zip(node, ranges, strict=True)), channel)] = 1
        return values

    def covariance(self, compute):
        compute()
        responses = []
        for node in self.shared["nodes"]:
            self.shared["lit"] = node
            responses.append(compute().ravel())
        return np.transpose(responses) @ responses


@pytest.mark.parametrize(
    "model, time",
    [
        (SCALED, np.arange(12) * 0.3),
        (SCALED, np.arange(4) * 1e-3 - 50),
        (SCALED, np.arange(4) * 1e-6),
        (SCALED, np.arange(6) * 1.7 + 1e6),
        (SCALED, np.arange(3) * 4.5),
        (SCALED, np.array([0, 0.1, 0.9, 3.0, 40])),
        (SCALED, np.array([7.0])),
        (FROZEN, np.arange(8) * 0.5),
        (FIELD + FROZEN, np.arange(5) * 0.7),
    ],
)
def test_paths_and_slopes_have_exactly_the_models_covariance(model, time):
    noise, series = Impulses(), [Probe(site, 0, order) for order in (0, 1) for site in SITES]
    probes = [probe._replace(time=t) for t in time for probe in series]
    found = noise.covariance(
        lambda: PathPlan(model, series, time, noise)([range(len(time)), range(len(series))])
    )
    assert_allclose(found, model.covariance(probes, probes), atol=1e-4)


@pytest.mark.parametrize("model", [Sharp(), LocalTerm({"harbour": 1.0, "B": 0.2}, 0.4, 1.0)])
@pytest.mark.parametrize("time", [np.arange(9.0), np.array([0, 0.4, 3.0])])
def test_paths_of_other_models_have_exactly_their_covariance(model, time):
    noise, series = Impulses(), [Probe(site) for site in SITES]
    probes = [probe._replace(time=t) for t in time for probe in series]
    found = noise.covariance(
        lambda: PathPlan(model, series, time, noise)([range(len(time)), range(len(series))])
    )
    assert_allclose(found, model.covariance(probes, probes), atol=1e-4)


def lags_of(time, y, x):
    return [np.subtract.outer(c.ravel(), c.ravel()) for c in np.meshgrid(time, y, x, indexing="ij")][::-1]


@pytest.mark.slow
@pytest.mark.parametrize(
    "model, axes",
    [
        (SCALED, ([0, 0.5], [0.6, 0.1, 0], [-100, -99.7, -99.1])),
        (SCALED, ([0, 4], [0, 5], [0, 4, 8])),
        (SCALED, ([3], [1], [0, 9, 18, 27])),
        (Sharp(), ([0, 1, 3], [0], [0, 1, 1.5])),
    ],
)
def test_cubes_have_exactly_the_models_covariance(model, axes):
    noise, axes = Impulses(), [np.array(axis, dtype=float) for axis in axes]
    found = noise.covariance(lambda: CubePlan(model, axes, noise)([range(len(axis)) for axis in axes]))
    assert_allclose(found, model.covariance_at(*lags_of(*axes)), atol=3 * 2.3e-6 * found.max())


def lagged_mean(values, lag):
    later = values[tuple(slice(max(k, 0), n + min(k, 0)) for k, n in zip(lag, values.shape, strict=True))]
    earlier = values[tuple(slice(max(-k, 0), n - max(k, 0)) for k, n in zip(lag, values.shape, strict=True))]
    return np.mean(later * earlier)


@pytest.mark.parametrize("model, step", [(SCALED, 0.8), (SCALED, 2.0), (SCALED + FIELD, 1.0), (Sharp(), 1.0)])
def test_counted_covariances_in_x_y_and_time_together(model, step):
    axis = np.arange(80) * step
    cube = fa.simulate(model, x=axis[:72], y=axis[::-1], time=axis, seed=3).sortby("y").values
    variance = sum(term.covariance_at(0, 0, 0) for term in terms_of(model))
    for lag in [(0, 0, 0), *itertools.product([0, 1], [-1, 0, 1], [-1, 1]), (1, 2, -1)]:
        expected = sum(term.covariance_at(*np.multiply(lag[::-1], step)) for term in terms_of(model))
        assert lagged_mean(cube, lag) == pytest.approx(expected, abs=0.04 * variance)
    for lag in (79, 0, 0), (0, 79, 0), (0, 0, 71):  # opposite faces would be neighbours if it wrapped around
        assert abs(lagged_mean(cube, lag)) < 0.15 * variance


@pytest.mark.parametrize("step", [0.5, 8.0])
def test_a_nearly_frozen_pattern_drifts_with_its_velocity(step):
    axis = np.arange(48) * step
    cube = fa.simulate(FROZEN, x=axis, y=axis, time=2 * axis[:4], seed=1).values
    moved = np.corrcoef(cube[1:, 1:, 2:].ravel(), cube[:-1, :-1, :-2].ravel())[0, 1]
    assert 1 - moved == pytest.approx(1 - formula(FROZEN, 2 * step, step, 2 * step), rel=0.3)
    assert cube.var() == pytest.approx(1, abs=0.25)


@pytest.mark.parametrize("step", [0.5, 10.0])
def test_a_pattern_reaches_a_site_far_downstream_at_the_right_time(step):
    field = fa.GaussianField.from_scales(lengths=1, duration=3000, velocity=(1, 0))
    sites = [fa.Site("up", 0, 0), fa.Site("down", 1500, 0)]
    up, down = fa.simulate(field, sites=sites, time=np.arange(0, 100_000, step), seed=1).values.T
    shift = round(1500 / step)
    assert np.corrcoef(up[:-shift], down[shift:])[0, 1] == pytest.approx(np.exp(-1 / 8), abs=0.01)
    assert abs(np.corrcoef(down[:-shift], up[shift:])[0, 1]) < 0.04


@pytest.mark.slow
def test_a_window_shorter_than_the_correlation_length_keeps_its_variance():
    axis = np.array([0, 0.01])
    corners = [
        fa.simulate(SCALED, x=axis, y=axis, time=axis, seed=seed).values[0, 0, 0] for seed in range(300)
    ]
    assert stats.kstest(corners, stats.norm(0, np.sqrt(2.5)).cdf).pvalue > 0.01
    assert np.var(corners) == pytest.approx(2.5, rel=4 * np.sqrt(2 / 300))


def test_slopes_are_the_rates_of_change_and_leave_the_values_alone():
    options = {"sites": SITES, "time": np.arange(0, 1500, 0.01), "seed": 2}
    paths = fa.simulate(SCALED, slopes=True, **options)
    assert_allclose(paths["value"].differentiate("time")[1:-1], paths["slope"][1:-1], atol=2e-3)
    assert_allclose(paths["value"], fa.simulate(SCALED, **options), atol=1e-12)


def test_coincident_sites_share_one_path():
    sites = [HARBOUR, fa.Site("twin", 0, 0), fa.Site("close", 1e-9, 0)]
    paths = fa.simulate(FIELD, sites=sites, time=np.arange(500.0), seed=1).values
    assert np.ptp(paths, axis=1).max() < 1e-6 < paths.std() - 0.8


@pytest.mark.parametrize("where", [{"sites": SITES}, {"x": np.arange(5), "y": np.arange(4)}])
def test_seeds_and_the_round_trip_through_netcdf(where, tmp_path):
    model = SCALED + FROZEN
    first, other = (fa.simulate(model, time=hours(6), **where) for _ in range(2))
    assert not np.isclose(first, other, atol=1e-12).any()
    first.to_netcdf(tmp_path / "first.nc")
    loaded = xr.load_dataarray(tmp_path / "first.nc")
    assert fa.model_of(loaded) == model
    again = fa.simulate(fa.model_of(loaded), time=loaded["time"], seed=loaded.attrs["seed"], **where)
    assert_array_equal(again, first)
    assert_array_equal(loaded, first)


def pieces(length):
    return st.integers(0, length - 1).flatmap(lambda i: st.integers(i + 1, length).map(lambda j: range(i, j)))


@pytest.mark.parametrize("model, step", [(SCALED, 1.0), (SCALED, 4.0), (FROZEN, 0.3)])
@given(piece=st.tuples(pieces(12), pieces(20), pieces(50)))
def test_a_piece_of_a_cube_equals_that_part_of_the_whole(model, step, piece):
    plan = CubePlan(model, [np.arange(n) * step for n in (12, 20, 50)], Noise(5))
    assert_allclose(plan(piece), plan([range(12), range(20), range(50)])[np.ix_(*piece)], atol=1e-5)


@pytest.mark.parametrize("model, step", [(SCALED, 0.07), (SCALED, 2.0), (SCALED, 9.0), (Sharp(), 0.5)])
def test_pieces_of_paths_join_without_a_seam(model, step):
    plan = PathPlan(model, [Probe(site) for site in SITES], np.arange(20_000) * step, Noise(5))
    parts = [plan([range(*ends), range(3)]) for ends in itertools.pairwise([0, 1, 778, 13_001, 20_000])]
    assert_allclose(np.vstack(parts), plan([range(20_000), range(3)]), atol=1e-5)


@pytest.mark.parametrize(
    "options, message",
    [
        ({"time": [0, 1], "x": [0]}, "both x= and y="),
        ({"time": [1, 0], "sites": SITES}, "sorted"),
        ({"time": [], "sites": SITES}, "finite numbers"),
        ({"time": [0], "sites": SITES, "seed": -1}, "seed"),
        ({"time": [0], "sites": ["nowhere"]}, "Unknown site"),
        ({"time": np.arange(1e5), "x": np.arange(1e5), "y": np.arange(1e5)}, "memory"),
    ],
)
def test_impossible_simulations_are_refused(options, message):
    with pytest.raises(fa.InputError, match=message):
        fa.simulate(FIELD, **options)
