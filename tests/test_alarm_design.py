import csv
import dataclasses
from pathlib import Path

import numpy as np
import pytest
from examples import FIELD, FLOODS, HARBOUR, MOMENTS, SENSORS, paper_alarm
from numpy.testing import assert_allclose
from scipy import optimize, special, stats

import fieldalarm as fa
from fieldalarm.core.sites import Probe
from fieldalarm.forecasting.task import Task

TABLE = list(csv.DictReader((Path(__file__).parents[1] / "data/reference/baxevani.csv").read_text().split()))


def design(sensors, flood=FLOODS["one"], model=FIELD, **options):
    return fa.optimal_alarm(model, flood, sensors, **{"lead": 0.5, "size": 0.05} | options)


@pytest.mark.slow
@pytest.mark.parametrize("row", TABLE, ids=lambda row: f"{row['targets']}-{row['sensors']}")
def test_the_papers_alarms(row):
    alarm = paper_alarm(row["targets"], row["sensors"])
    assert alarm.detection == pytest.approx(float(row["detection"]), abs=0.001)
    assert alarm.catastrophe_rate == pytest.approx(float(row["rate"]), rel=0.002)
    assert alarm.threshold == pytest.approx(float(row["threshold"]), rel=0.005)
    if row["lower"]:
        assert_allclose(alarm.intervals(), [(float(row["lower"]), float(row["upper"]))], atol=0.005)


@pytest.mark.slow
@pytest.mark.parametrize("count, rate", [(5, 0.0287), (10, 0.0374), (20, 0.0398)])
def test_rates_for_a_line_of_targets(count, rate):
    flood = fa.AnyAbove({fa.Site(f"t{i}", x, 0): 2.5 for i, x in enumerate(np.linspace(0, 6, count))})
    assert Task.pose(FIELD, flood, [HARBOUR], 0.5).catastrophe_rate == pytest.approx(rate, rel=0.01)


@pytest.mark.slow
def test_catastrophe_size_and_rate_against_scipy():
    flood, alarm = FLOODS["near"], paper_alarm("near", step=0.25)
    probes = [Probe(site, time) for time in (0, 0.25) for site in flood.sites]
    covariance = FIELD.covariance(probes, probes)
    below, stays = (
        stats.multivariate_normal(cov=covariance[:n, :n], seed=1).cdf([2, 1.7, 2, 1.7][:n]) for n in (2, 4)
    )
    assert alarm.catastrophe_size == pytest.approx(1 - below, abs=2e-5)
    assert alarm.catastrophe_rate == pytest.approx((below - stays) / 0.25, rel=0.005)


def random_network(seed, targets, sensors):
    generator = np.random.default_rng(seed)
    deviation = generator.choice([0.05, 0.4, 3, 40])
    field = fa.GaussianField.from_scales(
        lengths=tuple(generator.uniform(1, 3, 2)),
        direction=generator.uniform(0, 180),
        duration=generator.uniform(1, 2),
        velocity=tuple(generator.normal(0, 0.7, 2)),
        variance=deviation**2,
    )
    sites = [fa.Site(f"s{i}", *generator.uniform(-1.5, 1.5, 2)) for i in range(targets + sensors)]
    flood = fa.AnyAbove({site: deviation * generator.uniform(1.6, 2.3) for site in sites[:targets]})
    return field, flood, sites[targets:]


def agrees(computed, counts, totals):
    """Whether a figure is within four standard errors of a ratio that was counted in 40 batches."""
    counts, totals = (np.array([part.sum() for part in np.array_split(x, 40)]) for x in (counts, totals))
    ratio = counts.sum() / totals.sum()
    error = stats.sem(counts - ratio * totals) / totals.mean()
    return computed == pytest.approx(ratio, abs=4 * np.hypot(error, computed.error))


@pytest.mark.slow
@pytest.mark.parametrize(
    "seed, targets, sensors, step",
    [(0, 1, 8, None), (1, 2, 3, None), (3, 6, 8, None), (4, 1, 2, 0.3), (5, 2, 5, 0.6)],
)
def test_random_fields_against_counts(seed, targets, sensors, step):
    field, flood, sites = random_network(seed, targets, sensors)
    alarm = design(sites, flood, field, lead=0.6, size=0.08, step=step)
    spacing = step or 0.05
    paths = fa.simulate(field, sites=[*flood.sites, *sites], time=np.arange(0, 30_000, spacing), seed=seed)
    margin = (paths.values[:, :targets] - list(flood.levels.values())).max(axis=1)
    readings, lead = paths.values[:, targets:], round(0.6 / spacing)

    entries = np.append(False, (margin[1:] >= 0) & (margin[:-1] < 0))
    rows = lead + 1 + np.flatnonzero(entries[lead + 1 :])
    early = 0 if step else (margin[rows] / (margin[rows] - margin[rows - 1]))[:, None]
    caught = alarm.is_on((1 - early) * readings[rows - lead] + early * readings[rows - lead - 1])
    on = alarm.is_on(readings[:: len(readings) // (20_000 if targets < 3 and not step else 2500)])
    assert agrees(alarm.detection, caught, np.ones(len(rows)))
    assert agrees(alarm.size, on, np.ones(len(on)))
    assert agrees(alarm.catastrophe_rate, entries, np.full(len(entries), spacing))
    assert agrees(alarm.catastrophe_size, margin >= 0, np.ones(len(margin)))

    if targets == 1 or step:
        counted = fa.verify(alarm, paths)
        assert counted.events == len(rows)
        assert counted.caught == pytest.approx(caught.sum(), abs=0 if step else 0.003 * len(rows))
        assert counted.size == pytest.approx(alarm.size, abs=4 * counted.size.error)


def exact_design(site, size):
    """The threshold, detection and size function of one sensor and the harbour, by one-dimensional calculus."""
    value, slope = FIELD.covariance([Probe(site)], [Probe(HARBOUR, 0.5), Probe(HARBOUR, 0.5, 1)])[0]
    reading = np.linspace(-9, 9, 400_001)
    spread = np.sqrt(0.8 - slope**2 / (1 - value**2))
    speed = slope * (reading - 2 * value) / (1 - value**2) / spread
    score = stats.norm.pdf(2, value * reading, np.sqrt(1 - value**2))
    score *= spread * (stats.norm.pdf(speed) + speed * special.ndtr(speed))
    top, rate = score.argmax(), np.sqrt(0.8) / (2 * np.pi) * np.exp(-2)

    def ends(threshold):
        rising, falling = slice(top + 1), slice(None, top - 1, -1)
        return [np.interp(threshold, score[side], reading[side]) for side in (rising, falling)]

    def size_at(threshold):
        return np.diff(special.ndtr(ends(threshold)))[0]

    threshold = optimize.brentq(lambda t: size_at(t) - size, 1e-6, score[top], xtol=1e-15)
    caught = np.cumsum(score * stats.norm.pdf(reading)) * (reading[1] - reading[0]) / rate
    return threshold, np.diff(np.interp(ends(threshold), reading + 0.5 * (reading[1] - reading[0]), caught))[
        0
    ]


@pytest.mark.slow
def test_small_sizes_and_honest_errors():
    misses = []
    for name in "BCD":
        for size in 0.3, 0.05, 1e-2, 1e-3, 1e-4, 1e-5:
            alarm, (threshold, detection) = paper_alarm("one", name, size), exact_design(SENSORS[name], size)
            mass = sum(special.ndtr(upper) - special.ndtr(lower) for lower, upper in alarm.intervals())
            assert_allclose(
                [mass, alarm.detection, alarm.threshold], [size, detection, threshold], rtol=0.005
            )
            for stated, true in (
                (alarm.detection, detection),
                (alarm.size, mass),
                (alarm.threshold, threshold),
            ):
                # The noise floor moves a figure in its seventh digit.
                misses.append((stated - true) / np.hypot(stated.error, 1e-6 * true))
    assert np.mean(np.abs(misses) < 2) > 0.85
    assert np.abs(misses).max() < stats.t.isf(0.005 / len(misses), 7)  # errors come from eight replicates


@pytest.mark.slow
@pytest.mark.parametrize("targets, sensors, size", [(2, 6, 1e-5), (3, 3, 1e-3)])
def test_small_sizes_with_many_sensors_against_weighted_sampling(targets, sensors, size):
    field, flood, sites = random_network(11, targets, sensors)
    alarm = design(sites, flood, field, size=size)
    probes, generator = [Probe(site) for site in sites], np.random.default_rng(0)
    errors = 2 * generator.standard_normal((100_000 if targets < 3 else 6000, sensors))
    weights = 2**sensors * np.exp(-0.375 * np.square(errors).sum(axis=1))
    scores = alarm.score(errors @ np.linalg.cholesky(field.covariance(probes, probes)).T)
    weights *= scores >= alarm.threshold
    assert agrees(alarm.size, weights, np.ones(len(weights)))
    assert agrees(alarm.detection, weights * scores / alarm.catastrophe_rate, np.ones(len(weights)))


@pytest.mark.parametrize("targets, step", [(3, None), (6, None), (10, None), (3, 0.25)])
def test_scores_for_many_targets_are_within_two_percent_near_and_above_the_threshold(targets, step):
    field, flood, sites = random_network(targets, targets, 4)
    problem = Task.pose(field, flood, sites, 0.5, step)
    law = problem.law(np.random.default_rng(0).standard_normal((100, problem.regression.loadings.shape[1])))
    scores = problem.rank(law)
    top = np.argsort(scores)[-10:]
    assert_allclose(scores[top], problem.integral.log_value(law.rows(top), 4096, 1), atol=0.02)


@pytest.mark.slow
def test_designs_repeat_exactly_and_ignore_units_and_order():
    field, flood, sites = random_network(2, 3, 1)
    first, second = (design(sites, flood, field) for _ in range(2))
    assert first == second
    assert first.score([0.1, 2])[0] == pytest.approx(second.score(0.1), rel=1e-12)

    flood = fa.AnyAbove({site: 1e-4 * level for site, level in reversed(FLOODS["near"].levels.items())})
    tiny = design([SENSORS["C"], SENSORS["B"]], flood, fa.GaussianField(1e-8 * MOMENTS, 1e-8))
    assert tiny.detection == pytest.approx(0.3918, abs=0.001)
    assert tiny.score([1.6e-4, 1.1e-4]) == pytest.approx(paper_alarm("near", "BC").score([1.1, 1.6]))


@pytest.mark.parametrize("gap", [0, 1e-12, 1e-8, 1e-6])
def test_coincident_sensors_are_one_sensor(gap):
    alarm = design([SENSORS["C"], fa.Site("twin", 0.2 + gap, -0.4)])
    assert alarm.detection == pytest.approx(0.5804, abs=0.001)
    assert alarm.score([1.6, 1.6]) == pytest.approx(paper_alarm().score(1.6), rel=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize(
    "gap, count, step",
    [(0, 2, None), (1e-9, 2, None), (1e-6, 2, None), (1e-4, 2, None), (1e-6, 3, None), (0, 2, 0.25)],
)
def test_coincident_targets_are_one_target(gap, count, step):
    flood = fa.AnyAbove({fa.Site(f"t{i}", i * gap, 0): 2.0 for i in range(count)})
    alarm, single = design([SENSORS["C"]], flood, step=step), paper_alarm(step=step)
    assert alarm.detection == pytest.approx(single.detection, abs=0.001)
    assert alarm.catastrophe_rate == pytest.approx(single.catastrophe_rate, rel=0.002)
    assert alarm.catastrophe_size == pytest.approx(stats.norm.sf(2), rel=0.002)
    assert alarm.threshold == pytest.approx(single.threshold, rel=0.005)


def test_of_two_levels_at_one_place_the_lower_decides():
    alarm = design([SENSORS["C"]], fa.AnyAbove({HARBOUR: 2.4, fa.Site("quay", 0, 0): 2.0}))
    assert (alarm.detection, alarm.catastrophe_rate) == pytest.approx((0.5804, 0.01927), rel=0.002)


def test_a_sensor_on_the_target():
    assert design([HARBOUR]).detection == pytest.approx(exact_design(HARBOUR, 0.05)[1], abs=0.001)
    sharp = design([fa.Sensor(HARBOUR, slope=True)], lead=0.01, size=0.01)
    assert 0.999 < sharp.detection <= 1


@pytest.mark.parametrize("distance", [7, 30, 1e6])
@pytest.mark.parametrize("targets", ["one", "near"])
def test_a_far_sensor_detects_no_more_than_chance(distance, targets):
    far = fa.Site("far", distance, 0)
    with pytest.warns(fa.FieldAlarmWarning, match="detection equals size"):
        alarm = design([far], FLOODS[targets])
    assert alarm.detection == pytest.approx(0.05, abs=0.001)
    assert alarm.is_on(stats.norm.ppf(np.arange(0.5, 4000) / 4000)).mean() == pytest.approx(0.05, abs=0.001)
    helped = design([far, SENSORS["C"]], FLOODS[targets])
    assert helped.detection == pytest.approx(paper_alarm(targets).detection, abs=0.001)


def test_scores_rest_on_the_readings_that_remain():
    both = paper_alarm("near", "BC")
    assert both.score([np.nan, 1.5]) == pytest.approx(paper_alarm("near", "C").score(1.5))
    assert both.score([np.nan, np.nan]) == pytest.approx(both.catastrophe_rate)


@pytest.mark.parametrize(
    "call, message",
    [
        *((lambda s=s: design([HARBOUR], size=s), "size must be") for s in (0, 1, -0.1, 5, np.nan, "5%")),
        *((lambda t=t: design([HARBOUR], lead=t), "lead") for t in (0, -1, np.nan, np.inf, "soon")),
        (lambda: fa.AnyAbove({HARBOUR: np.nan}), "level at 'harbour'"),
        (lambda: fa.AnyAbove({}), "no targets"),
        (lambda: design(["buoy"]), "Unknown site 'buoy'"),
        (lambda: design([HARBOUR], fa.AnyAbove({"dike": 2})), "Unknown site 'dike'"),
        (lambda: design([]), "no sensors"),
        (lambda: design([dataclasses.replace(HARBOUR, x=1)]), "share a name"),
        (lambda: design([fa.Site("buoy", lon=1, lat=52)]), "lon and lat"),
        (lambda: design([HARBOUR], step=0.3), "no multiple of the step"),
        (lambda: design([HARBOUR], fa.AnyAbove({HARBOUR: 200})), "never comes about"),
        (lambda: paper_alarm("near", "BC").score([1, 2, 3]), "needs 2 readings"),
        (lambda: paper_alarm().score([np.inf]), "infinite"),
    ],
)
def test_mistakes_get_a_clear_error(call, message):
    with pytest.raises(fa.InputError, match=message):
        call()
