import functools

import numpy as np
import pytest
from examples import coast, hours, record_of, red_noise, surges, utides_tide
from numpy.testing import assert_allclose, assert_array_equal
from scipy import linalg, optimize

import fieldalarm as fa
from fieldalarm.core.sites import Probe
from fieldalarm.fitting import field as field_fitting
from fieldalarm.fitting.autoregression import fit_autoregression
from fieldalarm.forecasting.fitted_model import preprocessor_of
from fieldalarm.models.base import terms_of

UNTIL = hours(12_001)[-1]
FLOOD = fa.AnyAbove({"g3": 2.3})


def with_gaps(record, seed=0):
    generator = np.random.default_rng(seed)
    outages = np.repeat(generator.random((len(record) // 100, record.shape[1])) < 0.15, 100, axis=0)
    return record.where(~outages & (generator.random(record.shape) > 0.03))


def placed(record):
    return record.assign_coords(x=("site", [0, 1, 2]), y=("site", [0, 0, 1]))


@functools.cache
def gappy_coast():
    return with_gaps(coast(4, 20_000))


@functools.cache
def model_of(kind):
    return fa.fit(gappy_coast(), quantity="sea level", kind=kind, until=UNTIL)


@functools.cache
def alarm_of(kind):
    model = model_of(kind)
    return fa.calibrate(fa.optimal_alarm(model, FLOOD, model.sensors, lead="3h", size=0.02), gappy_coast())


def test_an_autoregression_is_recovered_through_gaps():
    transition = np.array([[0.9, 0, 0], [0.5, 0.4, 0], [-0.2, 0.6, 0.3]])
    shocks = np.array([[1, 0, 0], [0.3, 0.5, 0], [0, 0.2, 0.4]])
    values = np.random.default_rng(0).standard_normal((30_000, 3)) @ shocks.T
    for row in range(1, len(values)):
        values[row] += transition @ values[row - 1]
    model = fit_autoregression(with_gaps(record_of(values)).values, list("abc"), 1.0)
    variance = linalg.solve_discrete_lyapunov(transition, shocks @ shocks.T)
    now, soon, later = ([Probe(fa.Site(name), time) for name in "abc"] for time in (0, 1, 7))
    found, ahead = model.covariance(now, now), model.covariance(soon, now)
    assert model.order <= 2
    assert_allclose(ahead @ np.linalg.inv(found), transition, atol=0.02)
    assert_allclose(found - ahead @ np.linalg.solve(found, ahead.T), shocks @ shocks.T, atol=0.03)
    assert_allclose(model.covariance(later, now), np.linalg.matrix_power(transition, 7) @ variance, atol=0.3)


def test_the_field_likelihoods_gradient():
    generator = np.random.default_rng(0)
    observed = np.cov(generator.standard_normal((12, 50)))
    likelihood = field_fitting._Likelihood(observed, generator.standard_normal((4, 2)), np.array([0.0, 1, 4]))
    guess = field_fitting._first_guess(4, 0.5, 1)
    point = guess + 0.3 * generator.standard_normal(len(guess))
    expected = optimize.approx_fprime(point, lambda parameters: likelihood(parameters)[0], 1e-7)
    assert_allclose(likelihood(point)[1], expected, atol=1e-5, rtol=1e-4)


def test_a_drifting_field_is_recovered_through_gaps_and_serves_a_place_with_no_gauge():
    truth = fa.GaussianField.from_scales(lengths=(120, 70), duration=9, velocity=(12, -6), variance=4)
    generator = np.random.default_rng(1)
    sites = [fa.Site(f"g{i}", *generator.uniform(-100, 100, 2)) for i in range(6)]
    paths = fa.simulate(truth, sites=sites, time=hours(12_000), seed=1).drop_attrs()
    model = fa.fit(with_gaps(paths + generator.normal(0, 0.2, paths.shape)), quantity="other", kind="field")
    probes = [Probe(site, time) for site in [*sites, fa.Site("town", 10, 10)] for time in (0, 3, 8)]
    assert_allclose(model.covariance(probes, probes), truth.covariance(probes, probes), atol=0.4)
    largest = max(terms_of(model), key=lambda term: getattr(term, "variance", 0))
    assert_allclose([*largest.velocity, *largest.lengths, largest.duration], [12, -6, 120, 70, 9], rtol=0.15)

    flood = fa.AnyAbove({fa.Site("town", 10, 10): 3.5})
    known = [fa.Sensor(sensor.site, noise=0.2, delays=sensor.delays) for sensor in model.sensors]
    best = fa.optimal_alarm(truth, flood, known, lead=6, size=0.03, step=1)
    fitted = fa.optimal_alarm(model, flood, model.sensors, lead=6, size=0.03)
    assert fitted.detection == pytest.approx(best.detection, abs=0.04)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["stations", "field"])
def test_a_calibrated_alarm_keeps_its_word_on_later_readings(kind):
    alarm, record = alarm_of(kind), gappy_coast()
    assert fa.verify(alarm, record, end=UNTIL).size == pytest.approx(0.02, abs=0.001)
    later = fa.verify(alarm, record, start=UNTIL)
    assert later.events > 50
    assert later.detection > 0.6
    assert later.detection == pytest.approx(
        alarm.detection, abs=3 * np.hypot(later.detection.error, alarm.detection.error)
    )
    assert later.size == pytest.approx(0.02, abs=3 * np.hypot(later.size.error, alarm.size.error))
    history = fa.run(alarm, record).sel(time=slice(UNTIL, None))
    seen = history["value"].sel(site="g3").notnull()
    told = seen.shift(time=-3, fill_value=False) & seen.shift(time=-2, fill_value=False)
    assert history["score"].where(told).sum() == pytest.approx(later.events, rel=0.2)
    assert_array_equal(history["alarm"], history["score"] >= alarm.threshold)


@pytest.mark.slow
def test_a_design_with_tides_agrees_with_a_simulation_of_its_model():
    model = model_of("stations")
    alarm = fa.optimal_alarm(model, FLOOD, model.sensors, lead="3h", size=0.02)
    results = [
        fa.verify(alarm, fa.simulate(model, sites=model.sites, time=hours(12_000), seed=seed))
        for seed in range(3)
    ]
    for name in "size", "detection", "catastrophe_rate":
        counts = [getattr(result, name) for result in results]
        assert getattr(alarm, name) == pytest.approx(np.mean(counts), abs=4 * counts[0].error / np.sqrt(3))


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["stations", "field"])
def test_nothing_from_until_on_shapes_the_alarm(kind):
    record = gappy_coast().copy()
    record.loc[UNTIL:] = 3 * record.loc[UNTIL:] + 1
    model = fa.fit(record[:15_000], quantity="sea level", kind=kind, until=UNTIL)
    assert model == model_of(kind)
    alarm = fa.optimal_alarm(model, FLOOD, model.sensors, lead="3h", size=0.02)
    assert fa.calibrate(alarm, record) == alarm_of(kind)


def test_cutting_the_record_short_changes_no_earlier_score():
    record = gappy_coast()[12_000:14_000].copy()
    record[500:600, 1] += 4
    whole = fa.run(alarm_of("stations"), record)
    for end in 2, 501, 603, 1234:
        part = fa.run(alarm_of("stations"), record[:end])
        assert_allclose(part["score"], whole["score"][:end], rtol=1e-6)
        assert_array_equal(part["state"], whole["state"][:end])


def test_a_lost_gauge_is_a_gap():
    record = gappy_coast()[12_000:13_000]
    lost, blank = record.drop_sel(site="g1"), record.where(record["site"] != "g1")
    with pytest.warns(fa.FieldAlarmWarning, match="runs without g1"):
        assert_allclose(*(fa.run(alarm_of("stations"), data)["score"] for data in (lost, blank)))
        assert fa.verify(alarm_of("stations"), lost).caught > 0


def test_a_stations_name_stands_for_its_own_sensor():
    alarm = alarm_of("stations")
    named = fa.optimal_alarm(alarm.model, alarm.catastrophe, ["g0", fa.Sensor("g1")], lead=2, size=0.05)
    assert named.sensors == (alarm.model.sensors[0], fa.Sensor("g1"))
    assert len(named.sensors[0].delays) > 1


@pytest.mark.parametrize("kind", ["stations", "field"])
def test_a_fitted_alarm_survives_saving(kind, tmp_path):
    fa.save(alarm_of(kind), tmp_path / "alarm.json")
    record = gappy_coast()[12_000:12_500]
    assert fa.run(fa.load(tmp_path / "alarm.json"), record).equals(fa.run(alarm_of(kind), record))


def test_the_interval_of_one_reading_moves_with_the_tide():
    alarm = fa.optimal_alarm(model_of("stations"), FLOOD, [fa.Sensor("g0")], lead="3h", size=0.05)
    readings, found = np.linspace(-2, 2, 401), []
    for time in hours(12, "2020-07-04"):
        found.append(alarm.intervals(time=time))
        inside = [any(lower <= value <= upper for lower, upper in found[-1]) for value in readings]
        likely = (
            np.abs(
                readings
                - preprocessor_of(alarm.model).means_at([fa.Probe(fa.Site("g0"))], np.array([time]))[:, 0]
            )
            < 1
        )
        assert_array_equal(np.array(inside)[likely], alarm.is_on(readings, time=time)[likely])
    assert len(set(map(tuple, found))) > 2
    with pytest.raises(fa.InputError, match="time="):
        alarm.score(1.0)


def test_concentrations_keep_their_levels_in_their_own_units():
    daily = 0.3 * np.sin(2 * np.pi * np.arange(12_000) / 24)[:, None]
    record = record_of(np.round(np.maximum(50 * np.exp(4 * surges(3, 12_000) + daily) - 15, 0)))
    model = fa.fit(placed(record), quantity="concentration")
    alarm = fa.optimal_alarm(model, fa.AnyAbove({"g2": 150}), model.sensors, lead="2h", size=0.05)
    result = fa.verify(alarm, record)
    high = record.values[:, 2] >= 150
    assert result.events == np.sum(high[2:] & ~high[1:-1])
    for name in "detection", "catastrophe_rate", "catastrophe_size":
        assert getattr(alarm, name) == pytest.approx(
            getattr(result, name), abs=3 * getattr(result, name).error
        )


def test_stations_with_too_little_to_fit_are_set_aside_with_a_notice():
    record = record_of(red_noise(np.random.default_rng(0), (1500, 3), 5))
    record[50:, 1], record[:, 2] = np.nan, 7
    model = fa.fit(placed(record), quantity="other")
    assert [sensor.name for sensor in model.sensors] == ["g0"]
    assert [notice.split()[0] for notice in model.notices] == ["g1", "g2"]
    with pytest.raises(fa.InputError, match="g1 was set aside"):
        fa.optimal_alarm(model, fa.AnyAbove({"g1": 2}), model.sensors, lead=1, size=0.05)
    alarm = fa.optimal_alarm(model, fa.AnyAbove({"g0": 2}), model.sensors, lead=1, size=0.001)
    with pytest.warns(fa.FieldAlarmWarning, match="too few to set"):
        calibrated = fa.calibrate(alarm, record)
    assert_array_equal(fa.run(calibrated, record)["alarm"], fa.run(alarm, record)["alarm"])


def test_stations_need_no_positions():
    record = record_of(surges(2, 2000))
    model = fa.fit(record, quantity="other")
    alarm = fa.optimal_alarm(model, fa.AnyAbove({"g1": 0.3}), model.sensors, lead=1, size=0.05)
    assert fa.verify(alarm, record).detection > 0.5


@pytest.mark.slow
def test_a_covariate_helps_and_a_tide_table_serves_a_place_with_no_gauge():
    wind = np.roll(surges(3, 3000)[:, :1], -5)
    record = record_of(np.hstack([coast(3, 3000), 50 * wind]), names=["g0", "g1", "g2", "wind"])
    record = record.assign_coords(x=("site", [0, 30, 60, 0]), y=("site", [0, 10, 0, 50]))
    model, flood = fa.fit(record, quantity="sea level", covariates=["wind"]), fa.AnyAbove({"g0": 1.3})
    with_wind, without = (
        fa.optimal_alarm(model, flood, sensors, lead=4, size=0.01)
        for sensors in (model.sensors, model.sensors[:3])
    )
    assert with_wind.detection > without.detection + 0.02

    record[:, 3] = utides_tide(hours(3000), 45)
    model = fa.fit(
        record.assign_coords(site=["g0", "g1", "g2", "town"]),
        quantity="sea level",
        kind="field",
        unmonitored=["town"],
    )
    assert [sensor.name for sensor in model.sensors] == ["g0", "g1", "g2"]
    assert_allclose(
        preprocessor_of(model).means_at([fa.Probe(fa.Site("town"))], hours(3100))[3000:, 0],
        utides_tide(hours(3100), 45)[3000:],
        atol=0.01,
    )


@pytest.mark.parametrize(
    "options, message",
    [
        ({"quantity": "sealevel"}, "Did you mean 'sea level'"),
        ({"kind": "field"}, "A field needs three"),
        ({"until": "2018-01-01"}, "no readings to fit"),
        ({"until": "2019-01-03"}, "longer record"),
        ({"until": "01/02/2019"}, "must be a date"),
        ({"covariates": ["wind"]}, "Unknown site 'wind'"),
    ],
)
def test_a_fit_that_cannot_be_made_says_why(options, message):
    with pytest.raises(fa.FieldAlarmError, match=message):
        fa.fit(coast(2, 500), **{"quantity": "sea level"} | options)


def test_a_count_that_takes_in_the_fitting_period_says_so():
    alarm, record = alarm_of("stations"), gappy_coast()
    assert "fitted on some of this period" in repr(fa.verify(alarm, record[:2000]))
    assert "fitted on" not in repr(fa.verify(alarm, record[-2000:]))
