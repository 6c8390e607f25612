"""The examples of de Maré, Lindgren and Martin, the four goals of a design, and the simpler alarms."""

import numpy as np
import pandas as pd
import pytest
import validate
from examples import FIELD, FLOODS, SENSORS, paper_alarm
from scipy import integrate, linalg, stats

import fieldalarm as fa
from fieldalarm.models import Model

LINDGREN = (
    validate.lindgren_process(),
    fa.AnyAbove({"level": 2}),
    [fa.Sensor("level", delays=[0, 2, 4, 6, 8])],
)
HARBOUR = FIELD, FLOODS["one"], [SENSORS["C"]]
MARKOV = fa.StateSpace([[np.log(0.75)]], [[-2 * np.log(0.75)]], {"x": [1]})


class Rounded(Model):
    """The value and slope now and one unit later, with the covariances of de Maré's example 3.9."""

    derivatives = 1

    def covariance(self, first, second):
        later = np.array([[0.75, 0.35], [-0.35, 0]])
        table = np.block([[np.eye(2), later.T], [later, np.eye(2)]])
        rows, columns = ([2 * round(p.time) + p.order for p in side] for side in (first, second))
        return table[np.ix_(rows, columns)]


def test_de_mares_markov_example():
    alarm = fa.optimal_alarm(MARKOV, fa.AnyAbove({"x": 4}), ["x"], lead=1, threshold=1)
    ratio = stats.norm.pdf(2, 3, np.sqrt(1 - 0.75**2)) / stats.norm.pdf(2)
    assert alarm.score(2.0) == pytest.approx(ratio, rel=1e-5)
    alarm = fa.optimal_alarm(MARKOV, fa.AnyAbove({"x": 4}), ["x"], lead=1, threshold=ratio)
    assert alarm.intervals() == [pytest.approx((2, 26 / 3), abs=1e-4)]
    assert alarm.size == pytest.approx(stats.norm.sf(2), abs=1e-4)
    assert alarm.detection == pytest.approx(0.935, abs=1e-3)


def test_de_mares_second_order_example():
    sensors = [fa.Sensor("x", slope=True)]
    alarm = fa.optimal_alarm(Rounded(), fa.AnyAbove({"x": 4}), sensors, lead=1, size=stats.norm.sf(2))
    grid, value, slope = np.mgrid[-5:8:0.05, -5:8:0.05].reshape(2, -1).T, [0.75, 0.35], [-0.35, 0]
    rest = stats.multivariate_normal(
        4 * np.array(value), np.eye(2) - np.outer(value, value) - np.outer(slope, slope)
    )
    palm = sum(
        rest.pdf(grid - np.multiply(z, slope)) * stats.rayleigh.pdf(z) for z in np.arange(0.05, 6, 0.1)
    )
    plain = stats.norm.pdf(grid).prod(axis=1)
    order = np.argsort(-palm / plain)
    size, detection = (masses[order].cumsum() / masses.sum() for masses in (plain, palm))
    assert alarm.detection == pytest.approx(np.interp(alarm.size, size, detection), abs=2e-4)
    assert round(alarm.detection, 2) == 0.96
    assert alarm.catastrophe_rate == pytest.approx(5.34e-5, rel=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("rule", "column", "level"), [("redline", "redline", 8), ("closed_form", "closed_form", 24)]
)
def test_entries_of_martins_table(rule, column, level):
    alarm, row = (
        validate.martin_alarm(rule, level),
        pd.read_csv(validate.REFERENCE / "martin.csv", index_col=0).loc[level],
    )
    assert alarm.mean_score == pytest.approx(row["event_probability"], abs=0.004)
    assert fa.roc(alarm)["area"] == pytest.approx(row[column], abs=0.004)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["baxevani", "lindgren"])
def test_the_tables_are_reproduced(name):
    table = validate.TABLES[name]()
    assert list(table) == list(pd.read_csv(validate.REFERENCE / f"{name}.csv"))
    for column, worst in validate.worst_differences(name, table).items():
        assert worst <= abs(validate.TOLERANCES[name][column]), column


def band_by_quadrature(lead):
    """Size and detection. At an upcrossing the forecast is Gaussian given the slope, which is Rayleigh."""
    dynamics, state = LINDGREN[0].dynamics, LINDGREN[0].state_covariance
    delays = np.arange(0, 9, 2)
    past = linalg.toeplitz([(linalg.expm(dynamics * delay) @ state)[0, 0] for delay in delays])
    value, slope = np.transpose([(linalg.expm(dynamics * (lead + delay)) @ state)[:2, 0] for delay in delays])
    weights = np.linalg.solve(past, value)
    explained, pull = weights @ value, weights @ slope / np.sqrt(state[1, 1])
    ends, speed = 2 + 1.64 * np.sqrt(1 - explained) * np.array([[-1], [1]]), np.linspace(0, 9, 4001)
    given = stats.norm.cdf(ends, 2 * explained + pull * speed, np.sqrt(explained - explained**2 - pull**2))
    size = np.diff(stats.norm.cdf(ends[:, 0], 0, np.sqrt(explained)))[0]
    return size, integrate.simpson((given[1] - given[0]) * stats.rayleigh.pdf(speed), x=speed)


def test_the_band_columns_are_those_of_quadrature():
    for row in pd.read_csv(validate.REFERENCE / "lindgren.csv").itertuples():
        assert (row.band_size, row.band_detection) == pytest.approx(band_by_quadrature(row.lead), rel=5e-4)


@pytest.mark.slow
def test_lindgrens_alarms_match_counts():
    paths = fa.simulate(LINDGREN[0], sites=["level"], time=np.arange(0, 250_000, 0.25), seed=1)
    band = fa.simple_alarm(*LINDGREN, rule="band", lead=0.5, threshold=-1.64)
    for alarm in band, fa.optimal_alarm(*LINDGREN, lead=4, size=0.05):
        counted = fa.verify(alarm, paths)
        assert alarm.size == pytest.approx(counted.size, abs=4 * counted.size.error)
        assert alarm.detection == pytest.approx(counted.detection, abs=4 * counted.detection.error)


@pytest.mark.parametrize("step", [None, 0.25])
def test_four_goals_give_one_alarm(step):
    first = paper_alarm(step=step)
    goals = {"detection": first.detection, "threshold": first.threshold}
    for name, value in (goals | {"cost_ratio": first.threshold / (step or 1)}).items():
        alarm = fa.optimal_alarm(*HARBOUR, lead=0.5, step=step, **{name: value})
        assert alarm.size == pytest.approx(0.05, abs=2e-4)
        assert alarm.detection == pytest.approx(first.detection, abs=1e-3)


@pytest.mark.parametrize("step", [None, 0.25])
def test_a_design_by_cost_costs_least(step):
    def cost(alarm):
        return 0.1 * alarm.size + alarm.catastrophe_rate * (1 - alarm.detection)

    best = fa.optimal_alarm(*HARBOUR, lead=0.5, step=step, cost_ratio=0.1)
    for size in 0.85 * best.size, 1.15 * best.size:
        assert cost(best) < cost(fa.optimal_alarm(*HARBOUR, lead=0.5, step=step, size=size))


@pytest.mark.parametrize("step", [None, 0.25])
def test_a_warning_that_is_never_worth_its_cost(step):
    alarm = fa.optimal_alarm(*HARBOUR, lead=0.5, step=step, cost_ratio=50)
    assert (alarm.size, alarm.detection, alarm.intervals()) == (0, 0, [])
    assert fa.alarm_rate(alarm) == 0
    assert fa.detection_at(alarm, 1) == 0
    for job in lambda: fa.risk(alarm, 1), lambda: fa.around_alarm(alarm):
        with pytest.raises(fa.InputError, match="never"):
            job()


def test_an_alarm_system_runs_as_its_alarms_do():
    system = fa.alarm_system(*LINDGREN, leads=[1, 2, 4], size=0.05)
    assert system[1] == fa.optimal_alarm(*LINDGREN, lead=2, size=0.05)
    assert system[0].detection > system[1].detection > system[2].detection
    paths = fa.simulate(LINDGREN[0], sites=["level"], time=np.arange(0, 500, 0.5), seed=1)
    history = fa.run(system, paths)
    rows = np.column_stack([paths.values[16 - back : 1000 - back, 0] for back in range(0, 17, 4)])
    for alarm in system:
        assert history["score"].sel(lead=alarm.lead).values[16:] == pytest.approx(alarm.score(rows))
    assert fa.alarm_system(*LINDGREN, leads=2, size=0.05) == system[1:2]
    for leads in [], [1, 1.0]:
        with pytest.raises(fa.InputError, match="leads"):
            fa.alarm_system(*LINDGREN, leads=leads, size=0.05)


@pytest.mark.parametrize(
    ("problem", "options"),
    [
        (LINDGREN, {"lead": 3}),
        ((FIELD, FLOODS["near"], [SENSORS["B"], SENSORS["C"]]), {"lead": 0.5}),
        (HARBOUR, {"lead": 0.5, "step": 0.25, "timing": "inside"}),
        ((MARKOV, fa.AnyAbove({"x": 2}), ["x"]), {"lead": 1, "step": 0.5}),
        (LINDGREN, {"lead": 3, "step": 1, "timing": "window"}),
    ],
)
def test_no_simpler_alarm_beats_the_optimal_one(problem, options):
    best = fa.optimal_alarm(*problem, size=0.05, **options).detection
    rules = ["band", "forecast", "redline", "closed_form", "root_finding"]
    for rule in rules if options.get("timing") == "window" else rules[:-1]:
        other = fa.simple_alarm(*problem, rule=rule, size=0.05, **options).detection
        assert other < best + 1e-4 + 3 * np.hypot(best.error, other.error), rule


@pytest.mark.slow
@pytest.mark.parametrize("rule", ["redline", "forecast", "closed_form", "root_finding", "optimal"])
def test_martins_alarms_and_their_curves_match_counts(rule):
    alarm = validate.martin_alarm(rule, 16, window=2)
    counted = fa.verify(alarm, fa.simulate(alarm.model, sites=["y"], time=np.arange(60_000), seed=1))
    assert alarm.size == pytest.approx(counted.size, abs=4 * counted.size.error)
    assert alarm.detection == pytest.approx(counted.detection, abs=4 * counted.detection.error)
    curve = fa.roc(alarm)
    assert curve["detection"].interp(size=0.1) == pytest.approx(alarm.detection, abs=0.005)
    for column in curve["size"].values, curve["detection"].values, curve["false_positive_rate"].values:
        assert (column[0], column[-1]) == (0, 1)
        assert np.diff(column).min() > -1e-12


@pytest.mark.parametrize(
    ("rule", "window", "noise", "area"),
    [
        ("redline", 5, 0.08, 0.9241),
        ("forecast", 5, 0.08, 0.6971),
        ("closed_form", 1, 0.08, 0.9241),
        ("closed_form", 1, 10, 0.7441),
        ("closed_form", 1, 100, 0.5689),
        ("closed_form", 1, 1000, 0.5046),
    ],
)
def test_martins_limits_for_a_low_level(rule, window, noise, area):
    found = fa.roc(validate.martin_alarm(rule, 0.01, window=window, noise=noise))
    assert found["area"] == pytest.approx(area, abs=0.002)


@pytest.mark.parametrize("rule", ["redline", "forecast", "closed_form", "optimal"])
def test_areas_tend_to_one_at_a_high_level(rule):
    assert 0.999 < fa.roc(validate.martin_alarm(rule, 70, window=2))["area"] <= 1
