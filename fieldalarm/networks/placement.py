"""Where to put sensors."""

import math
from collections.abc import Iterable, Mapping, Sequence
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd
import shapely

from fieldalarm.alarms.goals import goal_of
from fieldalarm.analysis.masks import Mask
from fieldalarm.catastrophes import Catastrophe, Timing
from fieldalarm.catastrophes.base import as_catastrophe
from fieldalarm.core import projection
from fieldalarm.core.arrays import Floats
from fieldalarm.core.checks import finite, flag, positive, whole
from fieldalarm.core.errors import InputError
from fieldalarm.core.progress import progress
from fieldalarm.core.sites import Sensor, Sensors, distinct
from fieldalarm.core.times import Duration, durations
from fieldalarm.design.optimal import alarm_system, design
from fieldalarm.forecasting.task import Task
from fieldalarm.io.geojson import as_shape
from fieldalarm.models import Model
from fieldalarm.models.base import as_model, located, resolved, sensors_of
from fieldalarm.networks import areas
from fieldalarm.networks.detection import DetectionEstimator
from fieldalarm.networks.evidence import likely_size
from fieldalarm.networks.search import Search
from fieldalarm.networks.sensor_pool import SensorPool
from fieldalarm.warning.alarm import Alarm, as_alarms

MOST_CANDIDATES = 50_000

_AREA_POINTS = 300
_REFINEMENTS = 4


def place_sensors(
    model: Model,
    catastrophe: Catastrophe | Mapping[str, Catastrophe],
    candidates: Sensors | shapely.Geometry,
    *,
    lead: Duration,
    size: float | None = None,
    count: int | None = None,
    budget: float | None = None,
    existing: Sensors = (),
    exclude: Any = None,
    noise: float | None = None,
    delays: Iterable[Duration] | Duration = 0.0,
    for_outage: bool = False,
    step: Duration | None = None,
    timing: Timing = "entry",
    mask: Any = None,
    false_alarms_a_year: float | None = None,
) -> Any:
    """Choose the sensors that give the highest detection, as in Baxevani, Wilson and Scotto (2011), section 5.

    All networks are tried where there are at most 2,500. Otherwise several are grown greedily and improved by swaps.
    They are compared by the model, at an equal time in alarm.

    Parameters
    ----------
    model, catastrophe, lead, size, false_alarms_a_year, step, timing
        As for `optimal_alarm`. With tiers, as `alarm_system` takes them, the sensors are chosen for the mildest.
    candidates
        Sensors or sites to choose from, or a shapely area or line in which they may stand anywhere. For a
        model on the globe, shapes are in longitude and latitude.
    count, budget
        The most sensors to add, and the most that they may cost together. Give either or both.
    existing
        Sensors that stay. They come first in the alarm's `sensors`.
    exclude
        A shape or a GeoJSON file in which no new sensor may stand.
    noise, delays
        Those of a sensor in an area. There the noise must be above zero, or two sensors would be placed
        side by side to measure a gradient.
    for_outage
        Whether to choose by the detection that is left in the worst outage of a single sensor.
    mask
        Where a new sensor may stand: ``"water"``, ``"land"``, a polygon or a GeoJSON file. For a model of sea levels
        an area keeps to the water, unless this is False.

    Returns
    -------
    Alarm or tuple of Alarm
        The optimal alarm of the best network, or one for each tier.

    Examples
    --------
    >>> import fieldalarm as fa
    >>> field = fa.GaussianField.from_scales(lengths=1, duration=3, velocity=(1, 0))
    >>> flood = fa.AnyAbove({fa.Site("town", 0, 0): 2})
    >>> shore = [fa.Site(f"km {x}", x, 0) for x in range(-4, 3)]
    >>> fa.place_sensors(field, flood, shore, count=1, lead=1.5, size=0.05).sensors
    (Sensor(Site('km -2', -2, 0)),)
    """
    if count is None and budget is None:
        raise InputError("Say how many sensors to place, with count= or budget=.")
    model = as_model(model)
    goals: dict[str, Any] = {"size": size, "false_alarms_a_year": false_alarms_a_year}
    mildest, its_goals = _mildest_tier(catastrophe, goals)
    kept = sensors_of(model, existing, required=False)
    in_area = isinstance(candidates, shapely.Geometry)
    offered = () if in_area else sensors_of(model, candidates)
    model = located(model, distinct([*mildest.sites, *kept, *offered]))
    barred = None if exclude is None else areas.in_plane(as_shape(exclude, "exclude"), model.origin)

    def sensors_at(points: np.ndarray, label: str = "candidate") -> tuple[Sensor, ...]:
        places = areas.as_sites(points, model.origin, label)
        return tuple(Sensor(site, noise=noise or 0, delays=delays) for site in places)

    if in_area:
        if noise is None or finite(noise, "noise") <= 0:
            raise InputError("Sensors that may stand anywhere need a real noise. Give noise= above zero.")
        area = areas.in_plane(as_shape(candidates, "The area"), model.origin)
        area = area if barred is None else area - barred
        allowed, points, spacing = _first_points(model, area, mask)
        offered = sensors_at(points)
    elif noise is not None or any(durations(delays, "A delay")):
        raise InputError("noise= and delays= are for an area. Give each candidate its own, as a Sensor.")
    else:
        offered = _permitted(model, offered, barred, mask)
    offered = tuple(sensor for sensor in offered if sensor not in kept)
    limits = _limits(offered, count, budget)
    problem = Task.pose(model, mildest, offered[:1], lead, step, timing)
    goal = goal_of(problem, **its_goals)
    estimator = DetectionEstimator(problem, likely_size(problem, goal))

    def search(pool: Sequence[Sensor]) -> Search:
        sensors = SensorPool(problem, [*kept, *pool])
        return Search(sensors, estimator, len(kept), *limits, flag(for_outage, "for_outage"))

    chosen = [offered[index - len(kept)] for index in search(offered).best()]
    if in_area:
        for _ in range(_REFINEMENTS):  # let each sensor move on a finer grid around it
            here, spacing = _positions(model, chosen), spacing / 2
            near = shapely.union_all(shapely.buffer(shapely.points(here), 2.01 * spacing)) & area
            points = areas.points_in(near, spacing)
            points = points[allowed.keeps(areas.as_sites(points, model.origin, ""))]
            pool = sensors_at(np.vstack([here, points]))
            start = tuple(range(len(kept), len(kept) + len(chosen)))
            chosen = [pool[index - len(kept)] for index in search(pool).swapped(start)]
        chosen = list(sensors_at(_positions(model, chosen), "new"))
    if isinstance(catastrophe, Mapping):
        return alarm_system(
            model, catastrophe, [*kept, *chosen], leads=[lead], step=step, timing=timing, **goals
        )
    return design(Task.pose(model, problem.catastrophe, [*kept, *chosen], lead, step, timing), goal)


def detection_by_count(
    model: Model,
    catastrophe: Catastrophe | Mapping[str, Catastrophe],
    candidates: Sensors | shapely.Geometry,
    *,
    count: int,
    **options: Any,
) -> pd.DataFrame:
    """Find what `place_sensors` achieves with one new sensor, two, and so on.

    Each network is judged by the detection of its optimal alarm (Baxevani, Wilson and Scotto 2011).

    Parameters
    ----------
    model, catastrophe, candidates, **options
        As for `place_sensors`.
    count
        The most new sensors.

    Returns
    -------
    pandas.DataFrame
        By count: the ``detection``, which with tiers is the mildest's, its ``error``, and the ``sensors``.

    Examples
    --------
    >>> import fieldalarm as fa
    >>> field = fa.GaussianField.from_scales(lengths=1, duration=3, velocity=(1, 0))
    >>> flood = fa.AnyAbove({fa.Site("town", 0, 0): 2})
    >>> shore = [fa.Site(f"km {x}", x, 0) for x in range(-3, 1)]
    >>> table = fa.detection_by_count(field, flood, shore, count=2, lead=1.5, size=0.05)
    >>> table["detection"].is_monotonic_increasing
    True
    """
    if not isinstance(candidates, shapely.Geometry):
        candidates = sensors_of(as_model(model), candidates)
    steps = progress(range(1, whole(count, "count", least=1) + 1), "Counting up")
    return by_count(
        [as_alarms(place_sensors(model, catastrophe, candidates, count=n, **options))[0] for n in steps]
    )


def by_count(alarms: Sequence[Alarm]) -> pd.DataFrame:
    """Return the table of `detection_by_count`, given its alarms."""
    rows = [(float(alarm.detection), alarm.detection.error, alarm.sensors) for alarm in alarms]
    return pd.DataFrame(
        rows, pd.RangeIndex(1, len(rows) + 1, name="count"), ["detection", "error", "sensors"]
    )


def _mildest_tier(given: Any, goals: dict[str, Any]) -> tuple[Catastrophe, dict[str, Any]]:
    """Return the only catastrophe or the first tier's, and the goals that apply to it."""
    if not isinstance(given, Mapping) or not given:
        return as_catastrophe(given), goals
    name, catastrophe = next(iter(given.items()))
    own = {key: goal.get(name) if isinstance(goal, Mapping) else goal for key, goal in goals.items()}
    return as_catastrophe(catastrophe), own


def _first_points(model: Model, area: shapely.Geometry, mask: Any) -> tuple[Mask, Floats, float]:
    """Return the mask, the points of the area that it keeps, and their spacing, which is finer if it keeps few."""
    spacing = areas.spacing_for(_AREA_POINTS, area)
    if area.is_empty:
        return Mask(), np.empty((0, 2)), spacing
    # A line that a user drew along a coast is truer than the shoreline.
    mask = False if mask is None and not area.area else mask
    allowed = Mask.of(mask, model, areas.as_sites(areas.points_in(area, spacing), model.origin, ""))
    for _ in range(_REFINEMENTS + 1):
        sites = areas.as_sites(points := areas.points_in(area, spacing), model.origin, "")
        if allowed.keeps(sites).sum() >= min(_AREA_POINTS / 4, len(sites)):
            break
        spacing /= 2
    return allowed, points[allowed.require_some(sites, "the area")], spacing


def _permitted(model: Model, offered: Sequence[Sensor], barred: Any, mask: Any) -> tuple[Sensor, ...]:
    """Return the listed candidates that may be chosen. Harbours lie on the shoreline, so no mask is assumed."""
    if mask is not None and mask is not False:
        sites = [resolved(model, sensor.site) for sensor in offered]
        offered = list(compress(offered, Mask.of(mask, model, sites).require_some(sites, "the candidates")))
    if barred is not None:
        offered = list(compress(offered, ~shapely.intersects_xy(barred, *_positions(model, offered).T)))
    return tuple(offered)


def _positions(model: Model, sensors: Sequence[Sensor]) -> np.ndarray:
    return projection.positions([resolved(model, sensor.site) for sensor in sensors], model.origin)


def _limits(offered: Sequence[Sensor], count: int | None, budget: float | None) -> tuple[int, float]:
    if not 0 < len(offered) <= MOST_CANDIDATES:
        raise InputError(
            f"There are {len(offered)} candidates that are neither excluded nor in place. "
            f"Offer from 1 to {MOST_CANDIDATES:,}."
        )
    money = math.inf if budget is None else positive(budget, "budget")
    cheapest = np.cumsum(sorted(sensor.cost for sensor in offered))
    affordable = int(np.searchsorted(cheapest, money * (1 + 1e-12), "right"))
    if not affordable:
        raise InputError(f"The budget of {money:g} buys no sensor. The cheapest costs {cheapest[0]:g}.")
    return affordable if count is None else min(whole(count, "count", 1, len(offered)), affordable), money
