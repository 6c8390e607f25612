"""Variograms against plain loops, and fields fitted to cubes against the fields that made them."""

import functools
import itertools

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from examples import FIELD, coast, hours, record_of, red_noise
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.figure import Figure

import fieldalarm as fa

DRIFTING = fa.GaussianField.from_scales(
    lengths=(3, 2), direction=30, duration=4, velocity=(1.5, -1), variance=4
)


@functools.cache
def cube():
    return fa.simulate(DRIFTING, x=np.arange(48), y=np.arange(40), time=np.arange(64), seed=1)


def miss(found, field):
    """The greatest error in the moments, as a share of the largest."""
    return np.abs(found.moments - field.moments).max() / np.abs(field.moments).max()


def by_loops(values, places, lag, near, far):
    """Half the mean squared difference of the columns that lie above `near` and up to `far` apart, and the pairs."""
    differences = [
        values[lag:, j] - values[: len(values) - lag, i]
        for i, j in itertools.product(range(len(places)), repeat=2)
        if near < np.linalg.norm(places[i] - places[j]) <= far and (lag or i < j)
    ]
    return np.nanmean(np.square(differences)) / 2, np.isfinite(differences).sum()


@settings(max_examples=10, deadline=None, derandomize=True)
@given(st.integers(0, 99), st.integers(0, 3), st.sampled_from([0, 0.3]), st.booleans())
def test_a_cube_and_a_record_give_what_loops_over_their_pairs_give(seed, lag, gaps, lazy):
    generator = np.random.default_rng(seed)
    values = 1e4 + generator.normal(size=(12, 4, 6))
    values[generator.random(values.shape) < gaps] = np.nan
    coords = {"time": range(12), "y": [6.0, 4, 2, 0], "x": np.arange(6.0)}
    places = np.array([(x, y) for y in coords["y"] for x in coords["x"]])
    gridded, series = xr.DataArray(values, coords), values.reshape(12, -1)
    record = record_of(series).assign_coords(x=("site", places[:, 0]), y=("site", places[:, 1]))
    for data, plain in (
        (gridded.chunk(time=5) if lazy else gridded, series),
        (record, series - np.nanmean(series, 0)),
    ):
        found = fa.variogram(data, lags=[lag], distances=[1.5, 3])[0, -1]
        assert (float(found), int(found["pairs"])) == pytest.approx(by_loops(plain, places, lag, 1.5, 3))


def test_the_model_lies_within_the_errors_of_its_own_cube_and_paths():
    sites = [
        fa.Site(str(i), *place) for i, place in enumerate(np.random.default_rng(0).uniform(0, 8, (9, 2)))
    ]
    for data in cube(), fa.simulate(DRIFTING, sites=sites, time=np.arange(4000), seed=1):
        found = fa.variogram(data, model=DRIFTING)
        scores = ((found - found["model"]) / found["error"]).values
        assert 0.3 < np.sqrt(np.nanmean(scores**2)) < 2
        assert float(found["model"].sel(lag=1, distance=0)) == pytest.approx(
            4 - DRIFTING.covariance_at(0, 0, 1)
        )


def test_a_fitted_model_is_compared_with_the_surge_in_kilometres_and_hours():
    record = coast(3, 2000).assign_attrs(units="m")
    raw, surge = (
        fa.variogram(record, lags=["6h"]),
        fa.variogram(record, model=fa.fit(record, quantity="sea level")),
    )
    assert float(raw[0, 0]) > 0.9 and float(surge.max()) < 0.06
    assert (surge.units, surge["distance"].units, surge["lag"].units) == ("m²", "km", "h")
    assert float(surge["distance"][1]) == pytest.approx(np.hypot(0.6 * 111.3, 0.4 * 64.5), rel=0.1)
    np.testing.assert_allclose(surge["model"][:6], surge[:6], rtol=0.2)
    ax = fa.plots.variogram(surge.sel(lag=[1, 3]), Figure().subplots())
    np.testing.assert_array_equal([line.get_ydata() for line in ax.lines[:2]], [surge[1], surge["model"][1]])
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("distance (km)", "semivariance (m²)")


def test_sites_with_no_positions_have_a_variogram_in_time():
    found = fa.variogram(record_of(red_noise(np.random.default_rng(0), (20_000, 2), 5)), lags=[1, 5])
    np.testing.assert_allclose(found.sel(distance=0), 1 - np.exp(-np.array([1, 5]) / 5), rtol=0.05)
    assert fa.plots.variogram(found, Figure().subplots()).get_xlabel() == "lag (h)"


def test_the_moments_of_a_cube_are_recovered():
    large = fa.simulate(FIELD, x=np.arange(80) / 4, y=np.arange(80) / 4, time=np.arange(160) / 4, seed=7)
    assert miss(fa.fit_field(large), FIELD) < 0.05


@pytest.mark.slow
def test_a_lazy_cube_is_fitted_piece_by_piece_to_the_same_field(monkeypatch):
    whole = fa.fit_field(cube())
    assert miss(fa.fit_field(cube().chunk(time=10, x=20)), whole) < 1e-6
    monkeypatch.setattr("fieldalarm.analysis.cubes._TILE", 24)
    assert miss(fa.fit_field(cube().chunk(time=10)), DRIFTING) < 0.05


def test_a_cube_in_degrees_with_land_and_noise_is_fitted_in_kilometres_and_hours():
    noisy = 100 + cube() + np.random.default_rng(0).normal(0, 0.3, cube().shape)
    # At 60°N a degree of latitude is 111.41 km, and one of longitude 55.80 km.
    lon, lat = (179.8 + np.arange(48) / 55.80 + 180) % 360 - 180, 60 + (np.arange(40) - 19.5) / 111.41
    sea = noisy.where(noisy["x"] + noisy["y"] > 15).assign_coords(x=lon, y=lat, time=hours(64))
    found = fa.fit_field(
        sea.rename(x="longitude", y="latitude")[:, ::-1].transpose().to_dataset(name="surge")
    )
    assert miss(found, fa.fit_field(sea.assign_coords(cube().coords) - 100)) < 0.005
    assert (*found.lengths, found.duration) == pytest.approx((3, 2, 4), rel=0.02)
    # The variance of so small a cube has the relative standard error √(2 π^1.5 / its volume in lengths).
    assert found.variance == pytest.approx(4, rel=2 * np.sqrt(2 * np.pi**1.5 * 3 * 2 * 4 / cube().size))
    assert found.velocity == pytest.approx((1.5, -1), abs=0.03)
    assert found.origin == pytest.approx((-179.779, 60), abs=1e-3)


def test_a_cube_that_is_mostly_noise_gets_a_warning():
    with pytest.warns(fa.FieldAlarmWarning, match=r"leaves out (4[5-9]|5[0-5])% of the variance"):
        fa.fit_field(cube() + np.random.default_rng(0).normal(0, 2, cube().shape))


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda c: c * 0, "hardly varies"),
        (lambda c: c * np.nan, "no two values"),
        (lambda c: c.where(c < 4, np.inf), "infinite"),
        (lambda c: c[:3], "4 or more points"),
        (lambda c: c[0], "holds numbers by time, y, x"),
        (lambda c: c.drop_isel(time=9), "time is not evenly spaced"),
        (lambda c: c.drop_vars("x"), "no coordinate for x"),
        (lambda c: c.copy(data=np.random.default_rng(0).normal(size=c.shape)), "finer grid"),
        (lambda c: c.copy(data=c.values[np.arange(64) * 27 % 64]).isel(time=slice(16)), "shorter step"),
        (lambda c: coast(3, 50), "use `fit`"),
    ],
)
def test_a_cube_that_cannot_be_fitted_is_refused_with_its_cause(spoil, message):
    with pytest.raises(fa.DataError, match=message):
        fa.fit_field(spoil(cube()))


@pytest.mark.parametrize("options", [{"lags": [0.5]}, {"lags": [99]}, {"lags": []}, {"distances": [2, 1]}])
def test_lags_and_distances_that_cannot_be_used_are_refused(options):
    with pytest.raises(fa.InputError, match=r"lag|distances"):
        fa.variogram(cube(), **options)


@given(*[st.floats(0.1, 500)] * 2, st.floats(0, 180), st.floats(-20, 20))
@settings(max_examples=30, derandomize=True)
def test_a_field_prints_the_scales_that_build_it_again(length, duration, direction, speed):
    scales = {"lengths": (length, length / 2), "direction": direction, "duration": duration}
    field = fa.MaternField.from_scales(
        **scales, velocity=(speed, 0), variance=3, smoothness=1.5, origin=(2, 53)
    )
    again = eval(repr(field), {"MaternField": fa.MaternField})
    assert miss(again, field) < 0.005 and (again.smoothness, again.origin) == (1.5, (2, 53))


def test_a_fitted_model_makes_up_a_record_in_the_readings_units():
    smog = record_of(20 * np.exp(red_noise(np.random.default_rng(0), (6000, 2), 4))).clip(4)
    model = fa.fit(smog.assign_attrs(units="µg/m³"), quantity="concentration")
    made_up = fa.simulate(model, time=pd.date_range("2030", periods=20_000, freq="h"), seed=1)
    assert (made_up.units, made_up["site"].values.tolist()) == ("µg/m³", ["g0", "g1"])
    np.testing.assert_allclose(
        np.quantile(made_up, [0.25, 0.5, 0.95]), np.quantile(smog, [0.25, 0.5, 0.95]), rtol=0.1
    )
    assert made_up.min() > 0
