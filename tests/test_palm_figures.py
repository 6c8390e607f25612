"""Palm densities, rates of alarms, risks and Slepian models, against formulas and counts."""

import functools

import numpy as np
import pytest
from examples import FIELD, FLOODS, HARBOUR, SENSORS, formula, paper_alarm
from scipy import integrate, stats

import fieldalarm as fa

BUOY, TICK = SENSORS["C"], 0.05
NAMES = ["harbour", *SENSORS]


@functools.cache
def paths(step=TICK):
    return fa.simulate(FIELD, sites=[HARBOUR, *SENSORS.values()], time=np.arange(800_000) * step, seed=5)


def starts(flags):
    rows = 1 + np.flatnonzero(flags[1:] & ~flags[:-1])
    return rows[(rows > 100) & (rows < len(flags) - 100)]


def level(rows, site="harbour", step=TICK):
    """The values at rows, which need not be whole."""
    series, whole = paths(step).sel(site=site).values, np.floor(rows).astype(int)
    return series[whole] + (rows - whole) * (series[whole + 1] - series[whole])


def near(counts, error=0.0):
    return pytest.approx(np.mean(counts), abs=4 * np.hypot(stats.sem(counts), float(error)))


def crossings():
    rows = starts(paths().sel(site="harbour").values >= 2)
    return rows - (level(rows) - 2) / (level(rows) - level(rows - 1))


@functools.cache
def alarm_starts(sensors, step=None):
    """When the alarm started. In continuous time that is found by halving the step in which it did."""
    alarm = paper_alarm("one", sensors, step=step)
    rows = starts(alarm.is_on(paths(step or TICK).sel(site=list(sensors)).values)).astype(float)
    for half in [] if step else 0.5 ** np.arange(1, 6):
        rows -= half * alarm.is_on(np.column_stack([level(rows - half, name) for name in sensors]))
    return rows


def test_the_palm_density_is_that_of_slepians_model():
    r, pace = formula(FIELD, -0.2, 0.4, 0.5), np.sqrt(0.8)
    pull = (formula(FIELD, -0.2, 0.4, 0.5001) - formula(FIELD, -0.2, 0.4, 0.4999)) / 2e-4 / pace
    speed, readings = np.linspace(0, 9, 2001), np.linspace(-1, 4, 11)
    given = stats.norm.pdf(readings[:, None], 2 * r + pull * speed, np.sqrt(1 - r**2 - pull**2))
    expected = integrate.simpson(given * stats.rayleigh.pdf(speed), x=speed)
    assert fa.palm_density(paper_alarm(), readings) == pytest.approx(expected, rel=1e-4, abs=1e-9)


def test_the_palm_density_of_two_readings_has_mass_one_and_gives_the_detection():
    alarm, grid = paper_alarm("near", "BC"), np.stack(np.mgrid[-5:6:0.04, -5:6:0.04], axis=-1)
    masses = fa.palm_density(alarm, grid) * 0.04**2
    assert masses.sum() == pytest.approx(1, abs=1e-3)
    assert masses[alarm.is_on(grid)].sum() == pytest.approx(alarm.detection, abs=0.005)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("targets", "sensors", "inside", "rate", "risk"),
    [
        ("one", "C", 0.0227, 0.0742, 0.095),
        ("one", "AB", 0.0227, 0.0714, 0.081),
        ("near", "AB", 0.0545, 0.0722, 0.138),
        ("far", "BC", 0.0657, 0.0644, 0.100),
    ],
)
def test_figures_counted_apart(targets, sensors, inside, rate, risk):
    alarm = paper_alarm(targets, sensors)
    assert alarm.catastrophe_size == pytest.approx(inside, abs=3 * 0.0005)
    assert fa.alarm_rate(alarm) == pytest.approx(rate, abs=3 * 0.0005)
    assert fa.risk(alarm, 0.5) == pytest.approx(risk, abs=3 * 0.0015)


def test_one_readings_rate_of_alarms_is_rices():
    ends, rate = np.array(paper_alarm().intervals()), fa.alarm_rate(paper_alarm())
    assert rate == pytest.approx(
        np.sqrt(0.8) * np.exp(-(ends**2) / 2).sum() / (2 * np.pi), abs=4 * rate.error
    )


@pytest.mark.slow
@pytest.mark.parametrize(("sensors", "step"), [("C", None), ("BC", None), ("ABCD", None), ("BC", 0.25)])
def test_rates_and_risks_match_counts(sensors, step):
    alarm, rows, tick = paper_alarm("one", sensors, step=step), alarm_starts(sensors, step), step or TICK
    rate, duration = fa.alarm_rate(alarm), 800_000 * tick
    assert rate == pytest.approx(
        len(rows) / duration, abs=4 * np.hypot(len(rows) ** 0.5 / duration, rate.error)
    )
    for risk in fa.risk(alarm, [-1, 0, 0.5, 1, 3]):
        inside = level(rows + float(risk.lag) / tick, step=tick) >= 2
        assert risk == near(inside, np.hypot(risk.error, 1 / len(rows)))

    entries = fa.risk(alarm, np.arange(0.5, 1.6, 0.25), of="entry")
    stated = entries.sum() if step else integrate.simpson(entries, dx=0.25)
    events = starts(paths(tick).sel(site="harbour").values >= 2) if step else crossings()
    counts = np.searchsorted(events, rows + 1.5 / tick, "right") - np.searchsorted(events, rows + 0.5 / tick)
    assert stated == near(counts, entries.error.max())

    for detection in fa.detection_at(alarm, [0, 0.5, 1]):
        then = events - float(detection.lead) / tick
        on = alarm.is_on(np.column_stack([level(then, name, tick) for name in sensors]))
        assert detection == near(on, np.hypot(detection.error, 1 / len(on)))


@pytest.mark.parametrize("lag", [0.5, 1.0])
def test_specific_risks_tell_a_rising_start_from_a_falling_one(lag):
    alarm, rows = paper_alarm(), alarm_starts("C")
    for end in alarm.intervals()[0]:
        those = rows[np.abs(level(rows, "C") - end) < 0.1]
        risk = fa.risk(alarm, lag, readings=[end])
        assert risk == near(level(those + lag / TICK) >= 2, np.hypot(risk.error, 1 / len(those)))
        entry = fa.risk(alarm, lag + np.array([-0.1, 0, 0.1]), of="entry", readings=[end])
        first, last = (np.searchsorted(crossings(), those + (lag + side) / TICK) for side in (-0.1, 0.1))
        assert integrate.simpson(entry, dx=0.1) == near(last - first, 1 / len(those))


def test_a_specific_risk_needs_readings_with_which_the_alarm_can_start():
    for alarm, readings in (paper_alarm(), [-1.0]), (paper_alarm(), [1.7]), (paper_alarm(step=0.25), [-1.0]):
        with pytest.raises(fa.InputError, match="does not start"):
            fa.risk(alarm, 1, readings=readings)
    assert fa.risk(paper_alarm(), 1, readings=[1.42]) > fa.risk(paper_alarm(), 1)


@pytest.mark.slow
def test_noisy_readings_need_a_clock():
    problem = FIELD, FLOODS["one"], [fa.Sensor(BUOY, noise=0.2, delays=[0, 0.25])]
    with pytest.raises(fa.InputError, match="step"):
        fa.alarm_rate(fa.optimal_alarm(*problem, lead=0.5, size=0.05))
    alarm = fa.optimal_alarm(*problem, lead=0.5, size=0.05, step=0.25)
    stated, counted = fa.alarm_rate(alarm), fa.verify(alarm, paths(0.25)).alarm_rate
    assert stated == pytest.approx(counted, abs=4 * np.hypot(stated.error, counted.error))


def test_the_operating_characteristic_matches_a_plain_count():
    alarm, short = paper_alarm(step=0.25), paths(0.25)[:40_000]
    on, inside = alarm.is_on(short.sel(site="C").values), short.sel(site="harbour").values >= 2
    waits = np.subtract.outer(np.flatnonzero(inside[1:] > inside[:-1]), np.flatnonzero(on[1:] > on[:-1]))
    table = fa.operating_characteristic(alarm, short, [0.5, 2])
    for span in 0.5, 2:
        paired = (waits > 0) & (waits <= span / 0.25)
        assert table["followed"].sel(span=span) == pytest.approx(paired.any(axis=0).mean())
        assert table["preceded"].sel(span=span) == pytest.approx(paired.any(axis=1).mean())


def test_the_model_at_an_upcrossing_is_slepians():
    time, field = np.linspace(-3, 3, 7), fa.around_catastrophe(FIELD, FLOODS["one"])
    r = np.exp(-0.4 * time**2)
    pull = np.sqrt(0.8) * time * r
    assert field.mean(sites=[HARBOUR], time=time)[:, 0].values == pytest.approx(
        2 * r + np.sqrt(np.pi / 2) * pull, abs=1e-3
    )
    assert field.std(sites=[HARBOUR], time=time)[:, 0].values == pytest.approx(
        np.sqrt(1 - r**2 - pull**2 + (2 - np.pi / 2) * pull**2), abs=2e-3
    )


@pytest.mark.slow
@pytest.mark.parametrize("moment", ["catastrophe", "alarm", "alarm on a clock"])
def test_slepian_paths_match_counts(moment):
    step = 0.25 if "clock" in moment else None
    if moment == "catastrophe":
        field, rows = fa.around_catastrophe(FIELD, FLOODS["one"]), crossings()
    else:
        field, rows = fa.around_alarm(paper_alarm("one", "BC", step=step)), alarm_starts("BC", step)
    where, tick = {"sites": [HARBOUR, SENSORS["A"]], "time": [-1, 0.5, 2]}, step or TICK
    mean, spread, drawn = field.mean(**where), field.std(**where), field.sample(4000, seed=1, **where)
    for time in where["time"]:
        for site in "harbour", "A":
            at = {"time": time, "site": site}
            for values in level(rows + time / tick, site, tick), drawn.sel(at).values:
                assert mean.sel(at) == near(values, mean.sel(at).error)
                assert spread.sel(at) ** 2 == near((values - values.mean()) ** 2)


@pytest.mark.slow
@pytest.mark.parametrize("moment", ["catastrophe", "alarm", "readings"])
def test_slepian_cubes_agree_with_paths(moment):
    field = {
        "catastrophe": lambda: fa.around_catastrophe(FIELD, FLOODS["near"]),
        "alarm": lambda: fa.around_alarm(paper_alarm()),
        "readings": lambda: fa.given_readings(FIELD, [fa.Sensor(BUOY, noise=0.5, slope=True)], [2, 1]),
    }[moment]()
    where = {"time": [0, 0.7], "x": [0, 1], "y": [-0.5, 0, 1]}
    mean, spread, drawn = field.mean(**where), field.std(**where), field.sample(150, seed=2, **where)
    assert drawn.dims == ("member", "time", "y", "x")
    there = field.mean(sites=[fa.Site("there", 1, -0.5)], time=[0, 0.7])
    assert mean.sel(x=1, y=-0.5).values == pytest.approx(there.values[:, 0])
    assert (np.abs(drawn.mean("member") - mean) < 4 * spread / 150**0.5).all()
    assert (np.abs(drawn.std("member") / spread - 1) < 4.5 / 300**0.5).all()


def test_given_readings_is_kriging():
    sensors = [fa.Sensor(BUOY, noise=0.3, delays=[0, 1]), SENSORS["B"], SENSORS["D"]]
    field = fa.given_readings(FIELD, sensors, [1.0, 0.4, -0.5, np.nan])
    points = np.array([(0.2, -0.4, 0), (0.2, -0.4, -1), (-0.4, 1, 0), (0, 0, 0.5)]).T
    joint = formula(FIELD, *(points[:, :, None] - points[:, None])) + np.diag([0.09, 0.09, 0, 0])
    weights = np.linalg.solve(joint[:3, :3], joint[:3, 3])
    where = {"sites": [HARBOUR], "time": [0.5]}
    assert field.mean(**where).item() == pytest.approx(weights @ [1.0, 0.4, -0.5])
    assert field.std(**where).item() ** 2 == pytest.approx(1 - weights @ joint[:3, 3], abs=1e-7)


@pytest.mark.slow
def test_lindgrens_sphere_and_maximum():
    """Examples 4.8 and 4.9 of Lindgren (1980), for two independent components."""
    sites, time = [HARBOUR, fa.Site("far", 60, 0)], np.array([0, 0.5, 1.5])
    r = np.exp(-0.4 * time**2)
    pull, rayleigh = np.sqrt(0.8) * time * r, np.sqrt(np.pi / 2)

    sphere = fa.around_catastrophe(FIELD, fa.OutsideEllipsoid(dict.fromkeys(sites, 3)))
    square = 9 * r**2 + 6 * rayleigh * r * pull + 3 * pull**2 + 2 * (1 - r**2 - pull**2)
    drawn = (sphere.sample(4000, sites=sites, time=time, seed=1) ** 2).sum("site").values
    assert np.sqrt(drawn[:, 0]) == pytest.approx(3, abs=1e-3)
    assert list(square[1:]) == [near(column) for column in drawn.T[1:]]
    assert (sphere.std(sites=sites, time=time) ** 2).sum("site").values == pytest.approx(square, rel=0.01)

    mean = fa.around_catastrophe(FIELD, fa.AnyAbove(dict.fromkeys(sites, 1))).mean(sites=sites, time=time)
    expected = (r + rayleigh * pull - r * stats.norm.pdf(1) / stats.norm.cdf(1)) / 2
    assert (np.abs(mean - expected[:, None]) < 1e-4 + 4 * mean.error).all()


@pytest.mark.slow
def test_a_list_of_one_alarm_serves_and_anything_else_is_explained():
    assert fa.alarm_rate([paper_alarm()]) == fa.alarm_rate(paper_alarm())
    jobs = [fa.alarm_rate, fa.around_alarm, fa.roc, fa.plots.region]
    jobs += [lambda alarm, job=job: job(alarm, 1) for job in (fa.risk, fa.detection_at, fa.palm_density)]
    for job in jobs:
        with pytest.raises(fa.InputError, match="needs an alarm"):
            job(FIELD)
    with pytest.raises(fa.InputError, match="A lag"):
        fa.risk(paper_alarm(step=0.25), 0.3)


def test_a_markov_process_forgets_its_crossing_and_has_no_cube():
    field = fa.around_catastrophe(fa.StateSpace([[-1]], [[2]], {"x": [1]}), fa.AnyAbove({"x": 2}))
    assert field.mean(sites=["x"], time=[-1, 1]).values == pytest.approx(2 / np.e)
    with pytest.raises(fa.InputError, match="sites="):
        field.mean(x=[0], y=[0], time=[0])
