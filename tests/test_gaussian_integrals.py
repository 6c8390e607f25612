import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import integrate, special, stats

import fieldalarm as fa
from fieldalarm.gaussian import bivariate, normal
from fieldalarm.gaussian.flat import Cell, Face, FlatPiece
from fieldalarm.gaussian.laws import Law, square_root
from fieldalarm.gaussian.regression import Regression

INF = np.inf


def row(*values):
    return tuple(np.array([float(value)]) for value in values)


def log_quadrature(log_integrand, lower, upper):
    """Simpson's rule in logarithms, on the stretch that holds the mass."""
    lower, upper = max(lower, -200), min(upper, 200)
    for _ in range(3):
        grid = np.linspace(lower, upper, 4001)
        values = log_integrand(grid)
        alive = np.flatnonzero(values > values.max() - 45)
        lower, upper = grid[max(alive[0] - 1, 0)], grid[min(alive[-1] + 1, 4000)]
    return values.max() + np.log(integrate.simpson(np.exp(values - values.max()), x=grid))


@pytest.mark.parametrize("z", [-150, -40, -8, -5.001, -4.999, -1, 0, 2, 30])
def test_mean_excess_is_the_integral_of_the_distribution_function(z):
    assert_allclose(normal.log_mean_excess(*row(z)), log_quadrature(special.log_ndtr, -INF, z), atol=1e-7)


@pytest.mark.parametrize("ends", [(-1, 2), (-INF, -50), (50, INF), (39, 39.001), (-12, -11), (-1e-4, 1e-4)])
def test_intervals_and_their_quantiles(ends):
    shares = np.array([0.001, 0.3, 0.999])
    log_mass, draws = normal.draw_between(*row(*ends), shares)
    assert_allclose(log_mass, log_quadrature(stats.norm.logpdf, *ends), atol=1e-7)
    assert_allclose(draws, stats.truncnorm.ppf(shares, *ends), atol=1e-8)


@given(st.floats(-60, 8), st.floats(0.01, 0.99))
def test_the_quick_draw_below_a_limit_matches_the_general_one(upper, share):
    quick, general = normal.draw_below(*row(upper, share)), normal.draw_between(*row(-INF, upper, share))
    assert_allclose(quick[0], general[0], atol=1e-10)
    assert_allclose(quick[1], general[1], atol=1e-3 if upper < -30 else 1e-9)


@pytest.mark.parametrize("shift", [-20, -3, 0, 1.5, 12])
def test_crossing_speeds_follow_the_weighted_law(shift):
    log_total, (draw,) = normal.draw_crossing_speed(*row(shift, 0.7))
    above = log_quadrature(lambda z: np.log(shift + z) + stats.norm.logpdf(z), draw, INF)
    assert_allclose(np.exp(above - log_total), 0.3, rtol=1e-6)


def rectangle_by_quadrature(x, y, correlation):
    def log_integrand(z):
        limits = ((end - correlation * z) / np.sqrt(1 - correlation**2) for end in y)
        return stats.norm.logpdf(z) + normal.log_between(*limits)

    return log_quadrature(log_integrand, *x)


CORRELATIONS = [-0.999, -0.9, -0.3, 0, 0.5, 0.95, 0.999]


@pytest.mark.parametrize("correlation", CORRELATIONS)
def test_rectangles_far_into_the_tails(correlation):
    sides = [(-INF, 0), (-INF, -7), (-INF, 3), (-1, 0.5), (6, 7), (-INF, -20), (2, INF)]
    for x in sides:
        for y in sides:
            expected = rectangle_by_quadrature(x, y, correlation)
            found = bivariate.log_rectangle(row(*x), row(*y), *row(correlation))
            assert_allclose(
                found, expected, atol=1e-4 if expected > -20 else 0.01, rtol=1e-4, err_msg=f"{x, y}"
            )


@pytest.mark.parametrize("correlation", CORRELATIONS)
def test_mean_excess_over_an_interval_far_into_the_tails(correlation):
    spread = np.sqrt(1 - correlation**2)
    for x in [(-INF, 0), (-INF, -7), (-INF, 3), (-INF, 30), (-1, 0.5), (6, 7), (-INF, -20)]:
        for shift in [-20, -7, -2, 0, 1, 9]:

            def log_integrand(z, shift=shift):
                excess = normal.log_mean_excess((shift + correlation * z) / spread)
                return stats.norm.logpdf(z) + np.log(spread) + excess

            expected = log_quadrature(log_integrand, *x)
            found = bivariate.log_mean_excess(row(*x), *row(shift, correlation))
            assert_allclose(
                found, expected, atol=1e-4 if expected > -20 else 0.01, rtol=1e-4, err_msg=f"{x, shift}"
            )


def one_factor(count, seed):
    """Variables that are independent given one factor, so that a cell's probability is a single integral."""
    generator = np.random.default_rng(seed)
    loadings, own = generator.uniform(-0.5, 1.2, count), generator.uniform(0.4, 1, count)
    return loadings, own, np.outer(loadings, loadings) + np.diag(own**2)


@pytest.mark.parametrize("count", [1, 2, 3, 6, 10])
@pytest.mark.parametrize("level", [1.0, -1.0, -9.0])
def test_cells_against_a_single_integral(count, level):
    loadings, own, covariance = one_factor(count, count)
    upper = level + np.linspace(0, 1, count)
    lower = np.where(np.arange(count) % 3 == 2, upper - 1.5, -INF)

    def log_integrand(z):
        limits = ((end - np.outer(z, loadings)) / own for end in (lower, upper))
        return stats.norm.logpdf(z) + normal.log_between(*limits).sum(axis=1)

    piece, law = (
        FlatPiece(Cell(np.eye(count), lower, upper), covariance),
        Law(np.zeros((1, count)), covariance),
    )
    expected = log_quadrature(log_integrand, -INF, INF)
    assert_allclose(piece.log_value(law, 4096, 0), expected, atol=0.01, rtol=1e-3)
    assert piece.log_bound(law)[0] >= expected - 1e-6


@pytest.mark.parametrize("count", [2, 3, 5])
def test_faces_against_plain_sampling(count):
    generator = np.random.default_rng(count)
    root = generator.standard_normal((count + 1, count + 3)) / 2
    covariance, mean, forms = root @ root.T, generator.normal(0, 0.3, count + 1), np.eye(count + 1)
    cell = Cell(forms[1:-1], np.full(count - 1, -INF), np.full(count - 1, 0.8))
    piece = FlatPiece(cell, covariance, Face(forms[0], 1.2, forms[-1]))

    free = generator.multivariate_normal(mean, covariance, 400_000)
    on_face = free + np.outer(1.2 - free[:, 0], covariance[0] / covariance[0, 0])
    flux = np.maximum(on_face[:, -1], 0) * (on_face[:, 1:-1] < 0.8).all(axis=1)
    flux *= stats.norm.pdf(1.2, mean[0], np.sqrt(covariance[0, 0]))
    law = Law(mean[None], covariance)
    assert_allclose(np.exp(piece.log_value(law, 4096, 0)), flux.mean(), atol=4 * stats.sem(flux))
    draws, log_weights = piece.sample(law, 4096, 0)
    assert_allclose(np.exp(log_weights).sum(), flux.mean(), atol=4 * stats.sem(flux))
    assert_allclose(np.exp(log_weights) @ draws / flux.mean(), flux @ on_face / flux.sum(), atol=0.03)
    each = Law(np.tile(mean, (2, 1)), np.tile(covariance, (2, 1, 1)))
    assert_allclose(piece.log_value(each, 64, 0), piece.log_value(law, 64, 0)[0])


@given(st.integers(0, 999), st.sampled_from([3, 12, 72]), st.integers(1, 4), st.booleans())
def test_conditioning_through_gaps_is_plain_algebra_on_what_remains(seed, count, outcomes, grouped):
    generator = np.random.default_rng(seed)
    root = generator.standard_normal((count + outcomes, count + outcomes + 2))
    joint, groups = root @ root.T, np.arange(count) // 3
    within, cross, prior = joint[:count, :count], joint[count:, :count], joint[count:, count:]
    readings = generator.standard_normal((12, count))
    readings[:4, groups == 0] = np.nan
    readings[2:8][generator.random((6, count)) < 0.15] = np.nan
    readings[8], readings[9, 3:] = np.nan, np.nan
    regression = Regression(within, cross, prior, groups if grouped else None)
    for values, mean, covariance in zip(readings, *regression.given(readings), strict=True):
        seen = np.isfinite(values)
        weights = np.linalg.solve(within[np.ix_(seen, seen)], cross[:, seen].T)
        alone = regression.given(values[None])  # as a live alarm asks, often with the last row's outage
        assert_allclose([mean, alone.mean[0]], 2 * [values[seen] @ weights], atol=1e-7)
        for found in covariance, alone.covariance.reshape(prior.shape):
            assert_allclose(found, prior - cross[:, seen] @ weights, atol=1e-7)


def test_features_are_few_and_standard_normal():
    covariance = one_factor(9, 0)[2]
    regression = Regression(covariance[:7, :7], covariance[7:, :7], covariance[7:, 7:])
    assert_allclose(regression.whitening @ covariance[:7, :7] @ regression.whitening.T, np.eye(1))


def test_a_singular_covariance_has_a_square_root_but_an_impossible_one_is_refused():
    root = square_root(np.ones((4, 4)))
    assert_allclose(root @ root, np.ones((4, 4)))
    with pytest.raises(fa.InputError, match="not positive definite"):
        Regression(np.eye(1), np.array([[1.5]]), np.eye(1))
