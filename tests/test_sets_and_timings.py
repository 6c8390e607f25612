"""Every catastrophe with every timing, against closed forms and against counts made here."""

import functools

import numpy as np
import pytest
import shapely
from examples import FIELD, HARBOUR, MOMENTS, SENSORS, formula
from scipy import stats

import fieldalarm as fa
from fieldalarm.forecasting.task import Task

DIKE, PIER, BUOY = fa.Site("dike", 0.4, 0.7), fa.Site("pier", -1, 0.2), SENSORS["C"]
NOTCHED = shapely.box(0.5, -1, 3, 3) - shapely.box(0, 0.4, 1.2, 1)
TICK = 0.025

#: Each set, and the same written out for the values at the harbour, the dike and the pier.
SETS = {
    "above": (fa.AnyAbove({HARBOUR: 1.5, DIKE: 1}), lambda a, b, c: (a > 1.5) | (b > 1)),
    "below": (fa.AnyBelow({HARBOUR: -1.5, DIKE: -1}), lambda a, b, c: (a < -1.5) | (b < -1)),
    "band": (fa.AnyOutside({HARBOUR: (-1, 2)}), lambda a, b, c: (a < -1) | (a > 2)),
    "all": (fa.AllAbove({HARBOUR: 0.5, DIKE: 1}), lambda a, b, c: (a > 0.5) & (b > 1)),
    "two": (fa.AtLeast({HARBOUR: 1, DIKE: 1, PIER: 1}, 2), lambda a, b, c: np.median([a, b, c], axis=0) > 1),
    "mean": (fa.MeanAbove({HARBOUR: 3, DIKE: 1}, 1), lambda a, b, c: 3 * a + b > 4),
    "ellipse": (
        fa.OutsideEllipsoid({HARBOUR: 2, DIKE: 1.5}, centre=[0.3, 0], correlation=[[1, 0.5], [0.5, 1]]),
        lambda a, b, c: ((a - 0.3) / 2) ** 2 - (a - 0.3) * b / 3 + (b / 1.5) ** 2 > 0.75,
    ),
    "polygon": (
        fa.InsidePolygon([HARBOUR, DIKE], NOTCHED),
        lambda a, b, c: shapely.contains_xy(NOTCHED, a, b),
    ),
}


@functools.cache
def paths():
    return fa.simulate(FIELD, sites=[HARBOUR, DIKE, PIER, BUOY], time=np.arange(1_200_000) * TICK, seed=3)


@functools.cache
def inside(name):
    return SETS[name][1](*paths().values.T[:3])


def agrees(stated, counts):
    """Whether a figure is the mean of a series of counts, to four standard errors."""
    blocks = np.array([block.mean() for block in np.array_split(counts, 100)])
    return stated == pytest.approx(blocks.mean(), abs=4 * np.hypot(blocks.std() / 10, stated.error))


@functools.cache
def designed(name, timing):
    options = {} if timing == "instant" else {"step": 0.25, "timing": timing}
    return fa.optimal_alarm(FIELD, SETS[name][0], [BUOY], lead=0.5, size=0.1, **options)


@functools.cache
def draws():
    """Independent draws of the three targets (second axis) at three times a quarter apart (first axis)."""
    points = np.array([(site.x, site.y, time / 4) for time in range(3) for site in (HARBOUR, DIKE, PIER)]).T
    factor = np.linalg.cholesky(formula(FIELD, *(points[:, :, None] - points[:, None])))
    return (factor @ np.random.default_rng(0).standard_normal((9, 1_000_000))).reshape(3, 3, -1)


@pytest.mark.parametrize("name", SETS)
def test_probabilities_on_a_clock_match_independent_draws(name):
    first, second, third = (SETS[name][1](*values) for values in draws())
    window = ("window", 0.5, first | second) if name == "two" else ("window", 0.75, first | second | third)
    for timing, lead, happens in ("inside", 0.5, first), ("entry", 0.5, second & ~first), window:
        assert agrees(Task.pose(FIELD, SETS[name][0], [BUOY], lead, 0.25, timing).mean_intensity, happens)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "timing"),
    [(name, "instant") for name in SETS]
    + [(name, timing) for name in ("band", "mean") for timing in ("entry", "inside", "window")]
    + [("above", "window"), ("all", "entry"), ("two", "inside"), ("ellipse", "entry")],
)
def test_designs_match_counts(name, timing):
    alarm = designed(name, timing)
    every = 1 if timing == "instant" else 10
    now, reading, lead = inside(name)[::every], paths().values[::every, 3], 20 // every
    on = np.any([(low <= reading) & (reading <= high) for low, high in alarm.intervals()], axis=0)[:-lead]
    then, before = now[lead:], now[lead - 1 : -1]
    happens = {"inside": then, "window": then | before}.get(timing, then & ~before)
    assert agrees(alarm.size, on)
    assert agrees(alarm.detection, on[happens])
    assert agrees(alarm.mean_score, happens / (TICK if timing == "instant" else 1))
    assert agrees(alarm.catastrophe_rate, (then & ~before) / (every * TICK))
    assert agrees(alarm.catastrophe_size, now)
    rows = paths().sel(site=[site.name for site in alarm.catastrophe.sites]).values[::100]
    assert (alarm.catastrophe.contains(rows) == inside(name)[::100]).all()


def figures(catastrophe):
    problem = Task.pose(FIELD, catastrophe, [BUOY], 0.5)
    return problem.catastrophe_rate, problem.catastrophe_size


def test_independent_targets_have_closed_forms():
    sites = [HARBOUR, fa.Site("far", 50, 0), fa.Site("farther", 0, 90)]
    rice, share = np.sqrt(0.8) * np.exp(-2) / (2 * np.pi), stats.norm.sf(2)
    for count in 1, 2, 3:
        expected = 3 * rice * stats.binom.pmf(count - 1, 2, share), stats.binom.sf(count - 1, 3, share)
        assert figures(fa.AtLeast(dict.fromkeys(sites, 2), count)) == pytest.approx(expected, rel=1e-4)
    expected = stats.chi.pdf(3, 3) * np.sqrt(0.8 / (2 * np.pi)), stats.chi.sf(3, 3)
    for found, exact in zip(figures(fa.OutsideEllipsoid(dict.fromkeys(sites, 3))), expected, strict=True):
        assert found == pytest.approx(exact, rel=1e-4, abs=4 * found.error)


@pytest.mark.parametrize(
    ("curved", "flat"),
    [
        (fa.InsidePolygon([HARBOUR, DIKE], shapely.box(0.5, 1, 30, 30)), SETS["all"][0]),
        (fa.OutsideEllipsoid({HARBOUR: 1.5}, centre=[0.5]), SETS["band"][0]),
    ],
)
def test_one_set_described_in_two_ways(curved, flat):
    for one, other in zip(figures(curved), figures(flat), strict=True):
        assert one == pytest.approx(other, abs=1e-6 + 4 * np.hypot(one.error, other.error))


@pytest.mark.parametrize("name", SETS)
def test_catastrophes_survive_a_file(name, tmp_path):
    alarm = designed(name, "instant")
    fa.save(alarm, tmp_path / "alarm.json")
    loaded = fa.load(tmp_path / "alarm.json")
    assert loaded == alarm
    assert loaded.catastrophe.describe() == alarm.catastrophe.describe()
    assert (loaded.score([-1, 0.5, 2]) == alarm.score([-1, 0.5, 2])).all()


@pytest.mark.parametrize(
    "model",
    [
        fa.MaternField(MOMENTS, 2, smoothness=1.5, origin=(3, 54)),
        fa.MaternField(MOMENTS, smoothness=0.5) + FIELD,
        fa.StateSpace([[-1]], [[2]], {"harbour": [1], "C": [0.5]}),
        fa.StateSpace([[0.8]], [[1]], {"harbour": [1], "C": [0.5]}, step=0.5, output_variance=0.1),
    ],
)
def test_models_survive_a_file(model, tmp_path):
    alarm = fa.optimal_alarm(model, fa.AnyAbove({HARBOUR: 2}), [BUOY], lead=0.5, size=0.1)
    for item in model, alarm:
        fa.save(item, tmp_path / "item.json")
        assert fa.load(tmp_path / "item.json") == item
    assert fa.load(tmp_path / "item.json").score(1.0) == alarm.score(1.0)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: fa.AnyOutside({"a": (2, 1)}), "lower end first"),
        (lambda: fa.AtLeast({"a": 1}, 2), "count"),
        (lambda: fa.MeanAbove({"a": 0}, 1), "weight"),
        (lambda: fa.OutsideEllipsoid({"a": 1, "b": 1}, centre=[0]), "centre"),
        (lambda: fa.OutsideEllipsoid({"a": 1, "b": 1}, correlation=np.ones((2, 2))), "positive definite"),
        (lambda: fa.InsidePolygon(["a"], NOTCHED), "two targets"),
        (lambda: fa.InsidePolygon("ab", NOTCHED), "two targets"),
        (lambda: fa.InsidePolygon(HARBOUR, NOTCHED), "two targets"),
        (lambda: fa.optimal_alarm(FIELD, SETS["all"][0], [BUOY], lead=1, size=0.1, timing="window"), "step"),
        (lambda: fa.optimal_alarm(FIELD, SETS["all"][0], [BUOY], lead=1, size=0.1, timing="exit"), "timing"),
    ],
)
def test_mistakes_are_explained(build, message):
    with pytest.raises(fa.InputError, match=message):
        build()


@pytest.mark.parametrize("name", SETS)
def test_whole_numbers_and_gaps_are_judged(name):
    catastrophe = SETS[name][0]
    rows = np.random.default_rng(0).integers(-3, 4, (50, len(catastrophe.sites)))
    assert (catastrophe.contains(rows.tolist()) == catastrophe.contains(rows.astype(float))).all()
    assert not catastrophe.contains(np.full(len(catastrophe.sites), np.nan))
