import numpy as np
import pytest
import shapely
from examples import FIELD, FLOODS, HARBOUR, SENSORS, paper_alarm
from scipy import special

import fieldalarm as fa
from fieldalarm.core.sites import Probe
from fieldalarm.warning.alarm import criterion_of
from fieldalarm.warning.regions import Plane, reading_plane


def gaussian_mass(region, covariance):
    """The probability of a region, by Green's theorem along its rings."""
    white = shapely.transform(region, lambda points: points @ np.linalg.inv(np.linalg.cholesky(covariance)).T)
    mass = 0.0
    for ring in shapely.get_rings(shapely.get_parts(shapely.orient_polygons(white))):
        x, y = shapely.get_coordinates(shapely.segmentize(ring, 0.01)).T
        mass += special.ndtr((x[1:] + x[:-1]) / 2) @ np.diff(special.ndtr(y))
    return mass


def covariance_of(sites):
    return FIELD.covariance(*2 * [[Probe(site) for site in sites]])


@pytest.mark.slow
@pytest.mark.parametrize("targets, sensors", [("one", "AB"), ("one", "CD"), ("near", "BC")])
@pytest.mark.parametrize("size", [0.05, 1e-5])
def test_a_regions_mass_is_the_size(targets, sensors, size):
    region = paper_alarm(targets, sensors, size).region()
    assert region.is_valid
    assert gaussian_mass(region, covariance_of(SENSORS[name] for name in sensors)) == pytest.approx(
        size, rel=0.01
    )


@pytest.mark.slow
@pytest.mark.parametrize("lead, size", [(0.05, 1e-4), (0.005, 1e-3)])
def test_thin_regions_along_the_faces(lead, size):
    sites = FLOODS["far"].sites
    alarm = fa.optimal_alarm(FIELD, FLOODS["far"], sites, lead=lead, size=size)
    plane = reading_plane(criterion_of(alarm), None, None, None)._replace(
        resolution=97
    )  # the harder for being coarse
    region = plane.region(criterion_of(alarm).threshold, (-3, -4, 3, 2) if lead < 0.01 else None)
    assert gaussian_mass(region, covariance_of(sites)) == pytest.approx(size, rel=0.02)


@pytest.mark.parametrize("gap", [0.3, 0.01])
def test_the_thin_region_of_two_close_sensors(gap):
    sites = [SENSORS["B"], fa.Site("beside", -0.4 + gap, 1)]
    region = fa.optimal_alarm(FIELD, FLOODS["one"], sites, lead=0.5, size=0.05).region()
    assert gaussian_mass(region, covariance_of(sites)) == pytest.approx(0.05, rel=0.01)
    assert len(shapely.get_parts(region)) == 1


@pytest.mark.slow
def test_two_far_targets_give_two_parts_where_the_alarm_is_on():
    sites = [HARBOUR, fa.Site("island", 9, 0)]
    alarm = fa.optimal_alarm(FIELD, fa.AnyAbove(dict.fromkeys(sites, 2.0)), sites, lead=0.3, size=0.01)
    region = alarm.region()
    points = np.random.default_rng(0).uniform(-6, 6, (20_000, 2))
    clear = ~shapely.dwithin(region.boundary, shapely.points(points), 0.005)
    assert (shapely.contains_xy(region, points) == alarm.is_on(points))[clear].all()
    assert len(shapely.get_parts(alarm.region(bounds=(-3, -3, 1.9, 1.9)) - shapely.box(0, 0, 2, 2))) == 2
    assert gaussian_mass(region, np.eye(2)) == pytest.approx(0.01, rel=0.01)


def test_parts_holes_and_specks():
    def rank(points):
        ring = 0.25 - (np.hypot(*(points - [-2, 0]).T) - 1.5) ** 2
        return np.maximum(ring, 1e-4 - np.square(points - [4.013, 3.007]).sum(axis=1))

    region = Plane(("x", "y"), (-6, -6, 6, 6), rank, 129).region(0.0)
    speck, ring = sorted(shapely.get_parts(region), key=shapely.area)
    assert (len(ring.interiors), len(speck.interiors)) == (1, 0)
    assert (ring.area, speck.area) == pytest.approx((3 * np.pi, 1e-4 * np.pi), rel=0.02)


@pytest.mark.slow
def test_bounds_cut_the_region():
    alarm, bounds = paper_alarm("near", "BC"), (0, 1.5, 1, 4)
    cut = alarm.region(bounds=bounds)
    assert cut.symmetric_difference(alarm.region() & shapely.box(*bounds)).area < 0.005 * cut.area
    assert alarm.region(bounds=(-5, -5, -4, -4)).is_empty


def test_intervals_hold_the_readings_that_raise_the_alarm():
    flood = fa.AnyAbove({fa.Site("a", 0, 0): 0.3, fa.Site("b", 0.05, 0): 3.0})
    alarm = fa.optimal_alarm(FIELD, flood, [SENSORS["C"]], lead=0.5, size=0.2)
    readings = np.linspace(-5, 5, 2001)
    inside = np.any([(readings >= lower) & (readings <= upper) for lower, upper in alarm.intervals()], axis=0)
    assert (inside == alarm.is_on(readings)).all()


@pytest.mark.slow
def test_slices_hold_the_other_readings_fixed_or_expected():
    alarm, covariance = paper_alarm("near", "ABC"), covariance_of(SENSORS[name] for name in "ABC")
    points = np.random.default_rng(0).uniform(-3, 3, (4000, 2))  # C, then B
    expected = points[:, ::-1] @ np.linalg.solve(covariance[1:, 1:], covariance[1:, 0])
    for fixed, third in ({"A": 0.7}, np.full(4000, 0.7)), (None, expected):
        region = alarm.region(axes=("C", "B"), fixed=fixed)
        on = alarm.is_on(np.column_stack([third, points[:, ::-1]]))
        assert on.sum() > 100
        assert (shapely.contains_xy(region, points) != on).sum() <= 2


@pytest.mark.parametrize("step", [None, 0.25])
@pytest.mark.parametrize("size", [0.05, 1e-4])
def test_the_forecast_planes_mass_is_the_size(step, size):
    probes = [Probe(site) for site in SENSORS.values()]
    value, other = Probe(HARBOUR, 0.5), Probe(HARBOUR, 0.5 - step) if step else Probe(HARBOUR, 0.5, 1)
    cross = FIELD.covariance([value, other], probes)
    if step:
        cross[1] = (cross[0] - cross[1]) / step
    forecasts = cross @ np.linalg.solve(FIELD.covariance(probes, probes), cross.T)
    region = paper_alarm("one", "ABCD", size, step).forecast_region()
    assert gaussian_mass(region, forecasts) == pytest.approx(size, rel=0.01)


@pytest.mark.parametrize(
    "call, message",
    [
        (lambda: paper_alarm().region(), "Use intervals"),
        (lambda: paper_alarm("near", "BC").intervals(), "Use region"),
        (lambda: paper_alarm("near", "ABC").region(), "Name two"),
        (lambda: paper_alarm("near", "ABC").region(axes=("A", "E")), "no reading 'E'"),
        (lambda: paper_alarm("near", "BC").region(bounds=(1, 0, 0, 1)), "bounds must be"),
        (lambda: paper_alarm("near", "BC").forecast_region(), "one target"),
    ],
)
def test_a_region_that_cannot_be_drawn_says_why(call, message):
    with pytest.raises(fa.InputError, match=message):
        call()
