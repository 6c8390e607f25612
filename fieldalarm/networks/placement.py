"""Where to put sensors."""

import dataclasses
import math
from collections.abc import Iterable, Sequence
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
from fieldalarm.design.optimal import design
from fieldalarm.forecasting.task import Task
from fieldalarm.io.geojson import as_shape
from fieldalarm.models import Model
from fieldalarm.models.base import as_model, located, resolved, sensors_of
from fieldalarm.networks import areas
from fieldalarm.networks.detection import DetectionEstimator
from fieldalarm.networks.search import Search
from fieldalarm.networks.sensor_pool import SensorPool
from fieldalarm.warning.alarm import Alarm

MOST_CANDIDATES = 50_000

_AREA_POINTS = 300
_REFINEMENTS = 4


def place_sensors(
    model: Model,
    catastrophe: Catastrophe,
    candidates: Sensors | shapely.Geometry,
    *,
    lead: Duration,
    size: float,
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
) -> Alarm:
    """Choose the sensors that give the highest detection at a size, and return their optimal alarm.

    All networks are tried where there are at most 2,500. Otherwise several are grown greedily and improved
    by swaps. The other arguments are those of `optimal_alarm`.

    Parameters
    ----------
    candidates
        Sensors or sites to choose from, or a shapely area or line in which they may stand anywhere. For a
        model on the globe, shapes are in longitude and latitude.
    count, budget
        The most sensors to add, and the most that they may cost together. Give either or both.
    existing
        Sensors that stay. They come first in the alarm's `sensors`.
    exclude
        A shape in which no new sensor may stand.
    noise, delays
        Those of a sensor in an area. There the noise must be above zero, or two sensors would be placed
        side by side to measure a gradient.
    for_outage
        Whether to choose by the detection that is left in the worst outage of a single sensor.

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
    kept = sensors_of(model, existing, required=False)
    in_area = isinstance(candidates, shapely.Geometry)
    offered = () if in_area else sensors_of(model, candidates)
    sites = distinct([*as_catastrophe(catastrophe).sites, *kept, *offered])
    model = located(model, sites)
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
    problem = Task.pose(model, catastrophe, offered[:1], lead, step, timing)
    goal = goal_of(problem, size=size)
    estimator = DetectionEstimator(problem, goal.value)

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
    return design(dataclasses.replace(problem, sensors=(*kept, *chosen)), goal)


def detection_by_count(
    model: Model,
    catastrophe: Catastrophe,
    candidates: Sensors | shapely.Geometry,
    *,
    count: int,
    **options: Any,
) -> pd.DataFrame:
    """What `place_sensors` achieves with one new sensor, two, and so on up to `count`.

    The table has a row for each count: ``detection``, its ``error``, and the ``sensors``.
    """
    if not isinstance(candidates, shapely.Geometry):
        candidates = sensors_of(as_model(model), candidates)
    counts = range(1, whole(count, "count", least=1) + 1)
    steps = progress(counts, "Counting up")
    alarms = [place_sensors(model, catastrophe, candidates, count=n, **options) for n in steps]
    rows = [(float(alarm.detection), alarm.detection.error, alarm.sensors) for alarm in alarms]
    return pd.DataFrame(rows, pd.Index(counts, name="count"), ["detection", "error", "sensors"])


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
