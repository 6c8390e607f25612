"""Placement, the worth of sensors, and catastrophes over areas."""

import itertools
import math

import numpy as np
import pytest
import shapely
from examples import FIELD, FLOODS, HARBOUR, SENSORS, coast

import fieldalarm as fa
from fieldalarm.forecasting.task import Task
from fieldalarm.networks.detection import DetectionEstimator
from fieldalarm.networks.search import Search
from fieldalarm.networks.sensor_pool import SensorPool

FLOOD = FLOODS["one"]
ASKED = {"lead": 1, "size": 0.05}
LATTICE = [fa.Sensor(fa.Site(f"{x} {y}", x, y), noise=0.1) for x in range(-2, 3) for y in range(-2, 3)]


def places(alarm):
    return {(sensor.site.x, sensor.site.y) for sensor in alarm.sensors}


def detection(sensors, flood=FLOOD):
    return fa.optimal_alarm(FIELD, flood, sensors, **ASKED).detection


def test_the_best_three_of_a_lattice():
    best = fa.place_sensors(FIELD, FLOOD, LATTICE, count=3, **ASKED)
    assert places(best) == {(0, -1), (0, 0), (1, -1)}
    assert best.detection == pytest.approx(0.3015, abs=0.001)


def test_the_best_single_site_lies_upstream():
    best = fa.place_sensors(FIELD, FLOOD, shapely.box(-3, -3, 3, 3), noise=0.01, count=1, lead=0.5, size=0.05)
    (site,) = places(best)
    assert math.dist(site, -0.5 * np.array(FIELD.velocity)) < 0.03
    assert best.detection == pytest.approx(0.5804, abs=0.002)  # that of the paper's site C


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(12))
def test_the_search_for_large_problems_comes_within_a_hundredth_of_the_best(seed):
    generator = np.random.default_rng(seed)
    field = fa.GaussianField.from_scales(
        lengths=generator.uniform(0.7, 2, 2),
        duration=generator.uniform(1, 4),
        velocity=generator.normal(size=2),
    )
    pool = [
        fa.Sensor(
            fa.Site(str(i), *generator.uniform(-2.5, 2.5, 2)), noise=generator.uniform(0.02, 0.3), cost=cost
        )
        for i, cost in enumerate(generator.choice([1, 1.5, 3], 13))
    ]
    problem = Task.pose(field, FLOOD, pool[:1], lead=1)
    count, budget = [(3, math.inf), (4, math.inf), (5, 5.0)][seed % 3]
    search = Search(
        SensorPool(problem, pool),
        DetectionEstimator(problem, 0.05),
        0,
        count,
        budget,
        for_outage=seed % 4 == 3,
    )
    found = search.greedy()
    every = [
        n
        for k in range(1, count + 1)
        for n in itertools.combinations(range(13), k)
        if sum(pool[i].cost for i in n) <= budget
    ]
    assert found in every
    assert search.value(found) >= 0.99 * search.value(search.exhaustive(every)) > 0.05


def test_a_budget_buys_the_best_that_it_can():
    offers = [
        fa.Sensor(fa.Site(name, x, y), noise=noise, cost=cost)
        for name, x, y, noise, cost in [
            ("fine", 0.4, -0.8, 0.02, 3),
            ("cheap", 0.4, -0.8, 0.4, 1),
            ("town", 0, 0, 0.1, 1),
            ("side", 1, -1, 0.1, 1),
            ("far", -2, 2, 0.1, 1),
        ]
    ]
    best = fa.place_sensors(FIELD, FLOOD, offers, budget=3, **ASKED)
    affordable = [offers[:1], *itertools.combinations(offers[1:], 3)]
    assert sum(sensor.cost for sensor in best.sensors) <= 3
    assert best.detection == pytest.approx(max(map(detection, affordable)), abs=0.001)


@pytest.mark.slow
def test_existing_sensors_stay_and_excluded_areas_stay_empty():
    lake, standing = shapely.box(-0.5, -1.5, 1.5, -0.5), [fa.Sensor(HARBOUR, noise=0.1)]
    listed = fa.place_sensors(FIELD, FLOOD, LATTICE, count=2, existing=standing, exclude=lake, **ASKED)
    free = fa.place_sensors(
        FIELD, FLOOD, shapely.box(-2, -2, 2, 2), noise=0.1, count=2, existing=standing, exclude=lake, **ASKED
    )
    for alarm in listed, free:
        assert alarm.sensors[0] == standing[0]
        assert len(alarm.sensors) == 3
        assert not any(lake.buffer(-1e-9).contains(shapely.Point(place)) for place in places(alarm))
    assert free.detection > listed.detection


def test_sensors_stand_along_a_coast_across_the_date_line():
    field = fa.GaussianField.from_scales(lengths=60, duration=12, velocity=(30, 0))
    flood = fa.AnyAbove({fa.Site("port", lon=-179.5, lat=-17): 2})
    shore = shapely.LineString([(178, -17), (-178, -17)])
    (sensor,) = fa.place_sensors(field, flood, shore, noise=0.05, count=1, lead=4, size=0.05).sensors
    scan = fa.sensor_map(
        field, flood, lon=np.arange(178, 182, 0.02), lat=[-17], noise=0.05, lead=4, size=0.05
    )
    assert (sensor.site.lon, sensor.site.lat) == pytest.approx((float(scan[0].idxmax()), -17), abs=0.03)
    assert 0 < sensor.site.lon < 179.5  # upstream, on the other side of the line


def test_placing_for_an_outage_leaves_more_after_the_worst_one():
    def left(alarm):
        return min(detection(rest) for rest in itertools.combinations(alarm.sensors, 2))

    plain, robust = (
        fa.place_sensors(FIELD, FLOOD, LATTICE[6:19], count=3, for_outage=o, **ASKED) for o in (False, True)
    )
    assert left(robust) > left(plain) + 0.005
    assert robust.detection < plain.detection


def test_detection_grows_with_the_count():
    table = fa.detection_by_count(FIELD, FLOOD, iter(LATTICE), count=3, **ASKED)
    assert table["sensors"].map(len).tolist() == table.index.tolist() == [1, 2, 3]
    assert table["detection"].is_monotonic_increasing
    assert table.loc[1, "detection"] == pytest.approx(max(detection([s]) for s in LATTICE[10:18]), abs=0.001)


@pytest.mark.parametrize("options", [{}, {"step": 0.5}], ids=str)
def test_a_sensors_worth_is_that_of_the_alarms_with_it_alone_and_without_it(options):
    sensors = [fa.Sensor(SENSORS[name], noise=0.1, delays=[0, 0.5]) for name in "ABC"]

    def design(chosen):
        return fa.optimal_alarm(FIELD, FLOOD, chosen, lead=0.5, size=0.05, **options)

    worth, order = fa.sensor_worth(design(sensors)), fa.closing_order(design(sensors))
    for sensor in sensors:
        assert worth.loc[sensor.name, "alone"] == pytest.approx(design([sensor]).detection, abs=0.002)
        others = [other for other in sensors if other != sensor]
        assert worth.loc[sensor.name, "without"] == pytest.approx(design(others).detection, abs=0.002)
    assert worth.index[0] == order.index[-1] == "C"
    assert order["detection"].tolist()[1:] == pytest.approx([worth.loc["C", "alone"], 0.05], abs=0.002)


@pytest.mark.slow
def test_the_gauge_upstream_matters_most_to_a_fitted_network():
    model = fa.fit(coast(), quantity="sea level")
    alarm = fa.optimal_alarm(model, fa.AnyAbove({"g3": 2.4}), model.sensors, lead=3, size=0.005)
    worth = fa.sensor_worth(alarm)
    without = fa.optimal_alarm(model, alarm.catastrophe, model.sensors[1:], lead=3, size=0.005).detection
    assert worth.index[0] == "g0"
    assert worth.loc["g0", "without"] == pytest.approx(
        without, abs=3 * math.hypot(without.error, worth.loc["g0", "error"])
    )


def test_networks_side_by_side():
    networks = {"now": [SENSORS["B"]], "planned": [SENSORS["B"], SENSORS["C"]]}
    table = fa.compare_networks(FIELD, FLOOD, networks, leads=[0.5, 1], sizes=[0.01, 0.05])
    assert table.sel(lead=0.5, size=0.05).values == pytest.approx([0.1059, 0.6858], abs=0.001)
    assert (table.diff("size") > 0).all()
    assert (table["error"] < 0.001).all()


def test_a_line_settles_on_the_rate_of_its_continuum():
    flood = fa.anywhere_above(FIELD, shapely.LineString([(0, 0), (6, 0)]), 2.5)
    rate = Task.pose(FIELD, flood, [HARBOUR], lead=1).catastrophe_rate
    assert 0.0398 * 0.995 < rate < 0.0398 * 1.03  # twenty even points give 0.0398, and are nearly there


@pytest.mark.slow
def test_an_area_is_above_the_level_as_often_as_a_fine_grid_over_it():
    flood = fa.anywhere_above(FIELD, [(0, 0), (1.5, 0), (1.5, 1), (0, 1)], 2)
    problem = Task.pose(FIELD, flood, [HARBOUR], lead=1)
    cube = fa.simulate(
        FIELD, x=np.linspace(0, 1.5, 9), y=np.linspace(0, 1, 7), time=np.arange(0, 1e4, 0.2), seed=1
    )
    flooded = cube.max(["x", "y"]).values >= 2
    starts = (flooded[1:] & ~flooded[:-1]).sum()
    assert problem.catastrophe_rate * 1e4 == pytest.approx(starts, abs=3 * math.sqrt(starts))


@pytest.mark.parametrize(
    ("candidates", "options", "message"),
    [
        (LATTICE, {}, "count= or budget="),
        (LATTICE, {"count": 26}, "from 1 to 25"),
        (LATTICE, {"budget": 0.5}, "buys no sensor"),
        (LATTICE, {"count": 1, "exclude": shapely.box(-9, -9, 9, 9)}, "0 candidates"),
        (shapely.box(0, 0, 1, 1), {"count": 1}, "real noise"),
        (
            shapely.box(0, 0, 1, 1),
            {"count": 1, "noise": 0.1, "exclude": shapely.box(-9, -9, 9, 9)},
            "0 candidates",
        ),
        (shapely.Polygon([(0, 0), (1, 1), (1, 0), (0, 1)]), {"count": 1, "noise": 0.1}, "Self-intersection"),
    ],
)
def test_a_placement_that_cannot_be_made_says_why(candidates, options, message):
    with pytest.raises(fa.InputError, match=message):
        fa.place_sensors(FIELD, FLOOD, candidates, **ASKED, **options)


@pytest.mark.slow
def test_far_flung_targets_do_not_pass_for_an_area():
    with pytest.warns(fa.FieldAlarmWarning, match="too few to stand for the area"):
        fa.anywhere_above(FIELD, shapely.box(0, 0, 1e5, 1e5), 2)
