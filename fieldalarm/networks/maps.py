"""Maps of where a sensor would help, of what a network protects, and of where the alarm is on."""

import functools
from collections.abc import Iterable
from typing import Any

import numpy as np
import xarray as xr

from fieldalarm.alarms.goals import goal_of
from fieldalarm.analysis.grids import Grid
from fieldalarm.catastrophes import AnyAbove, Catastrophe, Timing
from fieldalarm.catastrophes.base import as_catastrophe
from fieldalarm.core import lazy
from fieldalarm.core.arrays import Floats, alike, as_row, batches
from fieldalarm.core.checks import finite
from fieldalarm.core.errors import InputError
from fieldalarm.core.progress import progress
from fieldalarm.core.sites import Sensor, Sensors, distinct
from fieldalarm.core.times import Duration, Instant, as_times, rows_between
from fieldalarm.forecasting.chunks import Chunks, members_of
from fieldalarm.forecasting.observations import Observations
from fieldalarm.forecasting.task import Task
from fieldalarm.gaussian.laws import Law
from fieldalarm.models import Model
from fieldalarm.models.base import as_model, sensors_of
from fieldalarm.networks.detection import DetectionEstimator, Detections
from fieldalarm.networks.levels import level_on
from fieldalarm.networks.sensor_pool import SensorPool
from fieldalarm.simulation.axes import Axis

MOST_SCORES = 2 * 10**8

_SCORES_A_CHUNK = 2**23
_POINTS = 2048  # whose covariances are held at once


def sensor_map(
    model: Model,
    catastrophe: Catastrophe,
    *,
    lead: Duration,
    size: float,
    x: Axis = None,
    y: Axis = None,
    lon: Axis = None,
    lat: Axis = None,
    existing: Sensors = (),
    noise: float = 0.0,
    delays: Iterable[Duration] | Duration = 0.0,
    step: Duration | None = None,
    timing: Timing = "entry",
    mask: Any = None,
) -> xr.DataArray:
    """Map the optimal detection when one more sensor stands at each point.

    The detection at each point is that of the optimal alarm of Baxevani, Wilson and Scotto (2011).

    Parameters
    ----------
    model, catastrophe, lead, size, step, timing
        As for `optimal_alarm`. The model must hold a field.
    x, y, lon, lat, mask
        The grid, as for `krige`.
    existing, noise, delays
        The sensors that there are, and the noise and delays of the new one.

    Returns
    -------
    xarray.DataArray
        With the coordinate ``error``. A map of a fitted field also has the coordinate ``far``, which is true where
        every station is too far away for the fit to be reliable.

    Examples
    --------
    >>> import fieldalarm as fa
    >>> field = fa.GaussianField.from_scales(lengths=1, duration=3, velocity=(1, 0))
    >>> flood = fa.AnyAbove({fa.Site("town", 0, 0): 2})
    >>> worth = fa.sensor_map(field, flood, x=np.arange(-4, 3), y=[0, 1], lead=1.5, size=0.05)
    >>> float(worth.sel(y=0).idxmax())
    -2.0
    """
    model = as_model(model)
    kept = sensors_of(model, existing, required=False)
    sites = distinct([*as_catastrophe(catastrophe).sites, *kept])
    grid = Grid.of(model, sites, x, y, lon, lat, mask)
    template = Sensor("new", noise=noise, delays=delays)
    problem = Task.pose(grid.model, catastrophe, [template.at(grid.sites[0])], lead, step, timing)
    explained = []
    for some in batches(len(grid.sites), _POINTS):
        pool = [*kept, *(template.at(site) for site in grid.sites[some])]
        explained.append(SensorPool(problem, pool).with_each(range(len(kept)), range(len(kept), len(pool))))
    base = SensorPool(problem, kept).explained([range(len(kept))])[0] if kept else None
    estimate = DetectionEstimator(problem, goal_of(problem, size=size).value)
    found = estimate(np.concatenate(explained), base=base)
    return _detection_map(grid, found, "detection with one more sensor here")


def coverage_map(
    model: Model,
    sensors: Sensors,
    *,
    level: float,
    lead: Duration,
    size: float,
    x: Axis = None,
    y: Axis = None,
    lon: Axis = None,
    lat: Axis = None,
    step: Duration | None = None,
    timing: Timing = "entry",
    mask: Any = None,
) -> xr.DataArray:
    """Map how well a network warns each point of its own rise to a level, with an optimal alarm of its own.

    Those alarms are as in Baxevani, Wilson and Scotto (2011).

    Parameters
    ----------
    model, sensors, lead, size, step, timing
        As for `optimal_alarm`. The target is the field's smooth part.
    level
        In the readings' units, which at sea are those of the surge. It stands for the anomaly that is as rare as
        that reading is at the stations. A level below the usual reading is taken as an anomaly.
    x, y, lon, lat, mask
        The grid, as for `krige`.

    Returns
    -------
    xarray.DataArray
        As for `sensor_map`. ``area_above(coverage, 0.8)`` is the area where four events in five are caught.

    Examples
    --------
    >>> import fieldalarm as fa
    >>> field = fa.GaussianField.from_scales(lengths=1, duration=3, velocity=(1, 0))
    >>> coverage = fa.coverage_map(field, [fa.Site("buoy", 0, 0)], level=2, lead=2, size=0.05, x=[-2, 2], y=[0])
    >>> coverage.values.round(1)
    array([[0.1, 0.3]])
    """
    alarms = _PointAlarms(model, sensors, level, (x, y, lon, lat, mask), lead=lead, step=step, timing=timing)
    return _detection_map(
        alarms.grid, alarms.detections(size), f"detection of a rise to {alarms.level.words}"
    )


def alarm_map(
    model: Model,
    sensors: Sensors,
    data: Any,
    *,
    level: float,
    lead: Duration,
    size: float,
    x: Axis = None,
    y: Axis = None,
    lon: Axis = None,
    lat: Axis = None,
    start: float | Instant | None = None,
    end: float | Instant | None = None,
    least_detection: float = 0.0,
    step: Duration | None = None,
    timing: Timing = "entry",
    mask: Any = None,
) -> xr.Dataset:
    """Map the state of the alarms of `coverage_map`. For an alarm that was designed, use `warning_map`.

    Each point's score is that of its own optimal alarm (Baxevani, Wilson and Scotto 2011).

    Parameters
    ----------
    data, start, end
        Paths, a cube, an ensemble or a record, whose times from `start` until before `end` are mapped. Or one row
        of readings, which for a fitted model were taken at `start`. Lazy data gives lazy maps.
    least_detection
        Points whose detection is below this have no score and no alarm. Far from the sensors an alarm would
        otherwise be on for its share of the time all the same, by chance.
    model, sensors, level, lead, size, x, y, lon, lat, step, timing, mask
        As for `coverage_map`.

    Returns
    -------
    xarray.Dataset
        Each point's ``score``, its ``threshold``, and whether its ``alarm`` is on. `area_under_alarm` turns that
        into polygons.

    Examples
    --------
    >>> import fieldalarm as fa
    >>> field, buoy = fa.GaussianField.from_scales(lengths=1, duration=3, velocity=(1, 0)), fa.Site("buoy", 0, 0)
    >>> fa.alarm_map(field, [buoy], [2.0], level=2, lead=2, size=0.05, x=[2], y=[0])["alarm"].item()
    True
    """
    alarms = _PointAlarms(model, sensors, level, (x, y, lon, lat, mask), lead=lead, step=step, timing=timing)
    if not 0 <= finite(least_detection, "least_detection") <= 1:
        raise InputError(f"least_detection must be from 0 to 1 (0.2 means 20%), not {least_detection:g}.")
    problem, first = alarms.problem, dict[str, Any]()
    detection, _, log_threshold = alarms.detections(size)
    if isinstance(data, xr.DataArray | xr.Dataset) and "time" in data.dims:
        members = [_along_time(alarms, member, start, end) for member in members_of(data)]
        stacks, times = zip(*members, strict=True)
        first = {"member": data["member"].values} if "member" in data.dims else {}
        log_scores, first["time"] = np.stack(stacks) if first else stacks[0], times[0]
    else:
        readings = as_row(data, [reading.name for reading in problem.readings])[None]
        taken: Any = None if start is None else as_times(start, "start")  # type: ignore[arg-type]
        log_scores = alarms.log_scores(problem.anomalies(readings, taken))[0]
    log_scores = np.where(detection >= least_detection, log_scores, np.nan)
    score, threshold = np.exp(log_scores - problem.log_unit), np.exp(log_threshold - problem.log_unit)
    maps = [
        alarms.grid.labelled(score, "score", f"score for a rise to {alarms.level.words}", **first),
        alarms.grid.labelled(threshold, "threshold", "score at which the alarm is on"),
        alarms.grid.labelled(log_scores >= log_threshold, "alarm", "whether the alarm is on", **first),
    ]
    return xr.Dataset({each.name: each for each in maps}, attrs={"lead": problem.lead, "level": level})


class _PointAlarms:
    """One network serving a target at every point. The field is stationary, so one problem stands for all."""

    def __init__(self, model: Model, sensors: Sensors, level: float, axes: tuple, **timing: Any) -> None:
        chosen = sensors_of(as_model(model), sensors)
        self.grid = Grid.of(model, distinct(chosen), *axes)
        self.level = level_on(model, level)
        self.problem = Task.pose(
            self.grid.model, AnyAbove({self.grid.sites[0]: self.level.anomaly}), chosen, **timing
        )
        if not self.problem.mean_intensity > 1e-300:
            raise InputError(f"The field never reaches {self.level.words}. Check the level and its unit.")
        readings = [reading.probe for reading in self.problem.readings]
        probes = [probe._replace(site=site) for site in self.grid.sites for probe in self.problem.outcomes]
        parts = [self.grid.model.covariance(readings, probes[some]) for some in batches(len(probes), _POINTS)]
        self._cross = np.hstack(parts)

    @functools.cached_property
    def _with_all(self) -> tuple[Floats, Floats]:
        return self._regress(np.arange(len(self._cross)))

    def _regress(self, present: np.ndarray) -> tuple[Floats, Floats]:
        """The weights of the readings that are present, and what they explain at each point."""
        cross, own = self._cross[present], self.problem.regression.of_readings[np.ix_(present, present)]
        weights = np.linalg.solve(own, cross)
        by_point = (len(present), len(self.grid.sites), len(self.problem.outcomes))
        return weights, np.einsum("rpa,rpb->pab", weights.reshape(by_point), cross.reshape(by_point))

    def detections(self, size: float) -> Detections:
        return DetectionEstimator(self.problem, goal_of(self.problem, size=size).value)(self._with_all[1])

    def own_log_scores(self, observations: Observations) -> Floats:
        return self.log_scores(observations.readings(np.arange(len(observations))[observations.own]))

    def log_scores(self, anomalies: Floats) -> Floats:
        result = np.full((len(anomalies), len(self.grid.sites)), np.nan)
        for rows in progress(alike(np.isnan(anomalies)), "Scoring"):
            if (present := np.flatnonzero(~np.isnan(anomalies[rows[0]]))).size:
                whole = len(present) == len(self._cross)
                weights, explained = self._with_all if whole else self._regress(present)
                for row in rows:
                    means = (anomalies[row, present] @ weights).reshape(len(explained), -1)
                    result[row] = self.problem.rank(Law(means, self.problem.regression.prior - explained))
        return result


def _along_time(alarms: _PointAlarms, data: Any, start: Any, end: Any) -> tuple[Any, np.ndarray]:
    points = len(alarms.grid.sites)
    chunks = Chunks(alarms.problem, data, targets=False, most_rows=_SCORES_A_CHUNK // points)
    rows = rows_between(chunks.time, start, end)
    time = chunks.time[rows.start : rows.stop]
    if chunks.whole is None:
        every = lazy.stacked(chunks.calls(alarms.own_log_scores), chunks.lengths, (points,), float)
        return lazy.evened(every[rows.start : rows.stop]), time
    if len(rows) * points > MOST_SCORES:
        raise InputError(
            f"That is {len(rows):,} maps, too many to hold. Give start= and end=, or chunk the data."
        )
    return alarms.log_scores(chunks.whole.readings(np.array(rows))), time


def _detection_map(grid: Grid, found: Detections, long_name: str) -> xr.DataArray:
    error = grid.labelled(found.error, "error", "standard error of the detection")
    detection = grid.labelled(found.detection, "detection", long_name)
    return detection.assign_coords(error=error).assign_attrs(units="1")
