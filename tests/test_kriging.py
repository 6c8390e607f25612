"""Kriging agrees with the textbook, its bands hold what they claim, and it answers in the readings' units."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from examples import FIELD, formula, hours, record_of, surges, tides
from hypothesis import given
from hypothesis import strategies as st
from mapped_networks import PLACES, sea, smog, town
from scipy import special
from scipy.spatial.distance import cdist

import fieldalarm as fa
from fieldalarm.analysis.ordinary_kriging import OrdinaryKriging
from fieldalarm.analysis.station_variogram import fit_variogram
from fieldalarm.forecasting.fitted_model import preprocessor_of


def test_a_stated_field_gets_simple_kriging_in_space_and_time():
    sensors = [fa.Sensor(fa.Site(f"g{i}", i, 1 - i), noise=0.2, delays=[0, 0.5]) for i in range(2)]
    record = xr.DataArray([[0.3, np.nan], [1.0, 2.0], [9, 9]], {"time": [0, 0.5, 1], "site": ["g0", "g1"]})
    found = fa.krige(
        FIELD, record, sensors=sensors, x=[0.5, 3], y=[-1], at=0.5, lead=0.25, quantiles=[0.5, 0.9]
    )
    read, wanted = np.array([[0, 1, 0], [0, 1, 0.5], [1, 0, 0.5]]), np.array([[0.5, -1, 0.75], [3, -1, 0.75]])
    among, cross = (formula(FIELD, *np.moveaxis(read[:, None] - other, -1, 0)) for other in (read, wanted))
    weights = np.linalg.solve(among + 0.04 * np.eye(3), cross)
    mean, deviation = [0.3, 1, 2] @ weights, np.sqrt(1 - (weights * cross).sum(axis=0))
    assert found.dims == ("time", "y", "x", "quantile")
    assert (found["time"].item(), found["issued"].item()) == (0.75, 0.5)
    np.testing.assert_allclose(found[0, 0].T, [mean, mean + special.ndtri(0.9) * deviation])


@pytest.mark.parametrize("smoothness", [None, 0.5, 1.5])
def test_the_manuals_translation_gives_the_kriging_of_gstools(smoothness):
    gs = pytest.importorskip("gstools")
    ours = {"lengths": (20, 8), "direction": 30, "variance": 2, "duration": 5}
    theirs = {"dim": 2, "len_scale": [20, 8], "angles": np.radians(30), "var": 2, "nugget": 0.3**2}
    field, peer = fa.GaussianField.from_scales(**ours), gs.Gaussian(rescale=2**-0.5, **theirs)
    if smoothness:
        field = fa.MaternField.from_scales(smoothness=smoothness, **ours)
        peer = gs.Matern(nu=smoothness, rescale=2**0.5, **theirs)
    row, axis = np.sin(PLACES[:, 0] / 15), np.array([3.0, 21, 44])
    sensors = [fa.Sensor(fa.Site(f"g{i}", *place), noise=0.3) for i, place in enumerate(PLACES)]
    found = fa.krige(
        field, record_of([row]), sensors=sensors, x=axis, y=axis, quantiles=[0.5, special.ndtr(1)]
    )
    mean, variance = gs.krige.Simple(peer, PLACES.T, row).structured([axis, axis])
    np.testing.assert_allclose(found[0, ..., 0].T, mean, atol=1e-8)
    np.testing.assert_allclose(np.diff(found[0])[..., 0].T ** 2 + 0.3**2, variance)


def test_with_gaps_the_estimate_is_ordinary_kriging_from_the_stations_that_read():
    model, readings, others = town()
    gappy = readings[:40].copy()
    gappy[-1, [1, 4, 5]] = np.nan
    read = ~np.isnan(gappy.values[-1])
    sill, nugget, length, power = OrdinaryKriging(model, model.sensors).variogram
    distances = cdist(PLACES[:12][read], np.vstack([PLACES[:12][read], PLACES[12:]]))
    gamma = np.where(distances > 0, nugget + sill * (1 - np.exp(-((distances / length) ** power))), 0)
    system = np.block([[gamma[:, :9], np.ones((9, 1))], [np.ones(9), 0]])
    weights = np.linalg.solve(system, np.vstack([gamma[:, 9:], np.ones(4)]))[:9]
    found = fa.krige(model, gappy, sites=others, quantiles=0.5)
    np.testing.assert_allclose(found.squeeze(), gappy.values[-1, read] @ weights)
    assert (found.dims, found.units) == (("time", "site", "quantile"), "µg/m³")


def test_the_variogram_is_recovered():
    distances = cdist(PLACES, PLACES)
    covariance = 3 * np.exp(-((distances / 20) ** 1.3)) + 0.4 * np.eye(16)
    generator = np.random.default_rng(1)
    sample = generator.multivariate_normal(np.zeros(16), covariance, 40_000) + generator.normal(
        9, 5, (40_000, 1)
    )
    assert fit_variogram(sample, distances) == pytest.approx((3, 0.4, 20, 1.3), rel=0.1)


@pytest.mark.parametrize("lead", [0, 3])
def test_bands_hold_their_share_at_withheld_stations(lead):
    model, readings, others = town()
    found = fa.krige(model, readings, sites=others, at=readings["time"][10:-3:3], lead=lead)
    truth = others.sel(time=found["time"]).values
    assert 0.85 < ((found[..., 0] <= truth) & (truth <= found[..., 2])).mean() < 0.95
    assert found.min() >= 0


@pytest.mark.slow
@given(st.lists(st.floats(20, 300) | st.just(np.nan), min_size=12, max_size=12))
def test_a_station_gets_its_own_reading_and_bands_are_in_order(row):
    model, readings, _ = town()
    record = readings[:1].copy(data=[row])
    twin = fa.Site("twin", *PLACES[0])
    found = fa.krige(model, record, sites=[*record["site"].values, twin], at=record["time"]).values[0]
    if np.isnan(row).all():
        assert np.isnan(found).all()
        return
    passed = preprocessor_of(model).prepare(record)["value"].values[0]
    read = ~np.isnan(passed)
    np.testing.assert_allclose(found[:12][read].T, [passed[read]] * 3, rtol=1e-6)
    np.testing.assert_allclose(found[-1], found[0])
    assert (np.diff(found) >= 0).all()


def test_no_estimate_uses_a_later_reading():
    model, readings, others = town()
    whole, cut = (
        fa.krige(model, record, sites=others, at=readings["time"][99], lead="2h")
        for record in (readings, readings[:100])
    )
    xr.testing.assert_identical(whole, cut)


@pytest.mark.parametrize("lead", [0, 2])
def test_samples_have_the_quantiles_and_are_alike_at_neighbours(lead):
    model, readings, _ = town()
    record = readings[:50].copy()
    record[-1, 0] = np.nan
    sites = ["g0", "g1", fa.Site("a", 80, 80), fa.Site("b", 81, 80)]
    drawn = fa.krige(model, record, sites=sites, lead=lead, samples=8000, seed=1)[0]
    bands = fa.krige(model, record, sites=sites, lead=lead, quantiles=[0.1, 0.5, 0.9])[0]
    np.testing.assert_allclose(drawn.quantile([0.1, 0.5, 0.9], "sample").T, bands, rtol=0.05)
    assert np.corrcoef(drawn[2:])[0, 1] > 0.8
    assert bands["far"].values.tolist() == [False, False, True, True]


def test_samples_of_a_large_grid_keep_the_stated_covariance(monkeypatch):
    monkeypatch.setattr("fieldalarm.analysis.interpolator.MOST_EXACT", 60)
    record, axis = (
        xr.DataArray(
            [[2.0]], {"time": [0], "site": ["a"], "x": ("site", [0]), "y": ("site", [0])}, ("time", "site")
        ),
        np.linspace(0, 3, 13),
    )
    drawn = fa.krige(FIELD, record, x=axis, y=axis, samples=6000, seed=2).values.reshape(169, -1)
    x, y = (each.ravel() for each in np.meshgrid(axis, axis))
    cross = formula(FIELD, x, y, 0)
    np.testing.assert_allclose(drawn.mean(axis=1), 2 * cross, atol=0.05)
    np.testing.assert_allclose(
        np.cov(drawn), formula(FIELD, x[:, None] - x, y[:, None] - y, 0) - np.outer(cross, cross), atol=0.07
    )


def test_the_check_is_kriging_without_each_station():
    model, readings, _ = town()
    check, time = fa.cross_validate(model, readings), readings["time"]
    others = fa.krige(model, readings, sites=["g3"], at=time, sensors=set(readings["site"].values) - {"g3"})[
        :, 0
    ]
    truth, weights = readings.values[:, 3], np.delete(cdist(PLACES[3:4], PLACES[:12])[0], 3) ** -2.0
    plain = np.delete(readings.values, 3, axis=1) @ weights / weights.sum()
    found = check.loc["g3"]
    assert found["readings"] == len(time)
    assert found["mean_absolute_error"] == pytest.approx(abs(others[:, 1] - truth).mean())
    assert found["coverage"] == pytest.approx(((others[:, 0] <= truth) & (truth <= others[:, 2])).mean())
    assert found["inverse_distance_error"] == pytest.approx(abs(plain - truth).mean())
    whole, beside = check.loc["all stations"], fa.krige(model, readings, x=[0, 1], y=[0, 1]).attrs
    assert abs(whole["bias"]) < 3 * whole["bias_se"]
    assert beside["left_out_error"] == pytest.approx(
        whole["mean_absolute_error"], abs=whole["mean_absolute_error_se"]
    )
    assert f"µg/m³ on average, and its 90% band holds {beside['left_out_coverage']:.0%}" in beside["check"]


def test_at_sea_it_is_the_surge_or_with_a_tide_the_total():
    model, record = sea()
    time, tide = record["time"][50:], record.copy(data=tides(5, hours(2500)))
    surge = fa.krige(model, record, sites=["g2"], at=time, quantiles=0.5).squeeze()
    assert (surge.long_name, surge.units) == ("surge", "m")
    assert np.std(surge - surges(5, 2500)[50:, 2]) < 0.07
    total = fa.krige(model, record, sites=["g2"], at=time, quantiles=0.5, tide=tide)
    np.testing.assert_allclose(total.squeeze(), surge + tide[50:, 2])
    own = fa.krige(model, record, sites=["g1", "g4"], at=time, quantiles=0.5, tide=True)
    np.testing.assert_allclose(own[..., 0], record[50:, [1, 4]], atol=1e-6)
    with pytest.raises(fa.InputError, match="No tide was fitted at 'g2'"):
        fa.krige(model, record, sites=["g2"], tide=True)
    with pytest.raises(fa.InputError, match="does not cover"):
        fa.krige(model, record, sites=["g2"], lead=1, tide=tide)


def test_a_map_of_the_sea_keeps_to_the_water_and_takes_a_gridded_tide():
    model, record = sea()
    axes = {"lon": [-1.5, 2.0], "lat": [53.0, 54.0]}
    slope = xr.DataArray([0.0, 8.0], {"lon": [-4, 4]})
    surge, total = (fa.krige(model, record, **axes, tide=tide) for tide in (None, slope))
    assert surge[0, :, :, 1].isnull().values.tolist() == [[True, False]] * 2
    np.testing.assert_allclose((total - surge).sel(lon=2), 6, rtol=1e-6)


def test_sites_may_be_a_table():
    model, readings, others = town()
    table = pd.DataFrame({"site": others["site"], "x": PLACES[12:, 0], "y": PLACES[12:, 1]})
    xr.testing.assert_allclose(*(fa.krige(model, readings[:30], sites=sites) for sites in (table, others)))


@pytest.mark.parametrize(
    ("options", "cure"),
    [
        ({"sites": None}, "Say where"),
        ({"x": [0], "y": [0]}, "Say where"),
        ({"sites": ["nowhere"]}, "needs its position"),
        ({"sites": ["g0", "g0"]}, "each once"),
        ({"sites": None, "lon": [0], "lat": [0]}, "lie in a plane"),
        ({"lead": -1}, "zero or more"),
        ({"lead": "90min"}, "no multiple of the step"),
        ({"lead": 1e7}, "in hours"),
        ({"at": "2030-01-01"}, "within the record"),
        ({"quantiles": [5, 95]}, "A quantile"),
        ({"quantiles": 0.5, "samples": 3}, "not both"),
        ({"seed": 1}, "is for samples"),
        ({"tide": 1.0}, "sea level"),
        ({"mask": "water"}, "is for a grid"),
        ({"sensors": ["g13"]}, "no fitted station"),
    ],
)
def test_a_mistake_names_its_cure(options, cure):
    model, readings, _ = town()
    with pytest.raises(fa.FieldAlarmError, match=cure):
        fa.krige(model, readings[:5], **{"sites": ["g0"], **options})


def test_stations_without_positions_cannot_be_kriged():
    record = smog()[:400, :3].drop_vars(["x", "y"])
    with pytest.raises(fa.InputError, match="site list"):
        fa.krige(fa.fit(record, quantity="concentration"), record, sites=["g0"])


def test_readings_that_contradict_a_noiseless_field_get_a_warning_and_a_rare_event_does_not():
    sites, row = [fa.Site(f"g{i}", 0.05 * i, 0) for i in range(6)], 1 + 0.05 * (-1) ** np.arange(6)
    with pytest.warns(fa.FieldAlarmWarning, match="contradict.*noise"):
        fa.given_readings(FIELD, sites, row)
    with pytest.warns(fa.FieldAlarmWarning, match="contradict.*noise"):
        fa.krige(FIELD, record_of([row]), sensors=sites, x=[2], y=[0])
    fa.given_readings(FIELD, [fa.Sensor(site, noise=0.05) for site in sites], row)
    fa.given_readings(FIELD, sites, 9 * formula(FIELD, 0.05 * np.arange(6), 0, 0))


def test_given_readings_takes_its_row_from_a_record():
    model, record = sea()
    row = [record.sel(site=each.name)[1000 - round(delay)] for each in model.sensors for delay in each.delays]
    by_record, by_row = (
        fa.given_readings(model, model.sensors, each, time=hours(1001)[-1]).mean(sites=["g4"], time=[0, 3])
        for each in (record, row)
    )
    xr.testing.assert_allclose(by_record, by_row)
    assert by_record.attrs == {"long_name": "surge", "units": "m"}
