"""The map of a warning that was designed: each point's chance of the catastrophe, and the area under each tier."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from scipy.spatial.distance import cdist

from fieldalarm.analysis.cross_validation import check_beside_map
from fieldalarm.analysis.interpolator import Paths
from fieldalarm.analysis.kriging_inputs import interpolator_for, places_for
from fieldalarm.catastrophes import levels_of
from fieldalarm.core import projection
from fieldalarm.core.arrays import Flags, Floats, Integers
from fieldalarm.core.checks import finite, suggestion
from fieldalarm.core.errors import DataError, InputError
from fieldalarm.core.progress import progress
from fieldalarm.core.sites import Site, distinct
from fieldalarm.core.times import Instants
from fieldalarm.forecasting.daily import NAMED_DAYS
from fieldalarm.forecasting.fitted_model import FittedModel
from fieldalarm.forecasting.inputs import Inputs
from fieldalarm.forecasting.observations import Observations
from fieldalarm.io.forecasts import Forecasts
from fieldalarm.io.records import sites_of
from fieldalarm.models.base import resolved
from fieldalarm.networks.chances import Chances, reading_task
from fieldalarm.networks.extents import axes_around
from fieldalarm.simulation.axes import Axis
from fieldalarm.warning.alarm import Alarm, as_alarms, task_of
from fieldalarm.warning.forecasts import rows_at
from fieldalarm.warning.late_forecasts import observations_for

MOST_CHANCES = 2 * 10**7


def warning_map(
    alarm: Alarm | Sequence[Alarm],
    record: xr.DataArray | xr.Dataset,
    *,
    sites: Any = None,
    lon: Axis = None,
    lat: Axis = None,
    x: Axis = None,
    y: Axis = None,
    at: Instants | ArrayLike | None = None,
    level: float | Mapping[str, float] | None = None,
    tide: Any = None,
    mask: Any = None,
    forecasts: Forecasts | None = None,
) -> xr.Dataset:
    """Map the chance that each point passes the alarm's level within its span, and where that sounds the alarm.

    The event at a point is the alarm's own, with its span or timing and its running mean. It is counted on paths
    of the stations that agree with the alarm's forecast, and are kriged as `krige` does. So at a lone target the
    chance is the alarm's score, within an error of counting of about 0.02.
    For kriging and conditional simulation, see Cressie (1993).

    Parameters
    ----------
    alarm
        One alarm or a system, on a stated field or a fitted model of either kind. The longest lead is mapped.
    record, forecasts
        As for `run`.
    sites, lon, lat, x, y, at, mask
        As for `krige`. The default is a grid around the sites.
    level
        A level in the readings' units, or one for each tier by name. A single one is for the mildest tier, which
        alone is then mapped. The default is that of the nearest target.
    tide
        As for `krige`. With no tide, a `level` at sea is on the surge. With neither, each point takes the level
        and the tide of the nearest target, so the map shows where the surge is enough to flood that target.

    Returns
    -------
    xarray.Dataset
        The chance as ``score``, by ``time`` of issue, ``tier`` if there are tiers, and place. ``alarm`` is whether
        that or a graver tier's reaches the alarm's ``threshold``, and ``subject`` says what it is the chance of.
        `area_under_alarm` gives the polygons. The attributes hold the check that `krige` states.

    Examples
    --------
    >>> import fieldalarm as fa
    >>> field = fa.GaussianField.from_scales(lengths=1, duration=6, velocity=(1, 0))
    >>> flood, buoy = fa.AnyAbove({fa.Site("town", 0, 0): 2}), fa.Site("buoy", -2, 0)
    >>> alarm = fa.optimal_alarm(field, flood, [buoy], lead=2, step=1, timing="inside", size=0.05)
    >>> record = xr.DataArray([[0.0], [2.5]], {"time": [0, 1], "site": ["buoy"]})
    >>> fa.warning_map(alarm, record, x=[-2, 0, 2], y=[0])["score"].values.round(1)
    array([[[0. , 0.9, 0. ]]])
    """
    held = sites_of(record) if "site" in getattr(record, "dims", ()) else {}  # type: ignore[arg-type]
    mapper = WarningMapper(as_alarms(alarm), level, tide, mask, held, sites, x, y, lon, lat)
    observations = observations_for(mapper.alarms, record, forecasts)
    return mapper.along(observations, rows_at(observations, at), record)


class WarningMapper:
    """The `alarms` of a system's longest lead, each serving the points of a grid that are nearest to its targets."""

    def __init__(
        self,
        alarms: Sequence[Alarm],
        level: float | Mapping[str, float] | None = None,
        tide: Any = None,
        mask: Any = None,
        held: Mapping[str, Site] | None = None,
        sites: Any = None,
        x: Axis = None,
        y: Axis = None,
        lon: Axis = None,
        lat: Axis = None,
    ) -> None:
        longest = max(alarms, key=lambda alarm: alarm.lead)
        alarms = [alarm for alarm in alarms if (alarm.lead, alarm.span) == (longest.lead, longest.span)]
        self._levels = _levels_by_tier(level, list(dict.fromkeys(alarm.tier for alarm in alarms)))
        self.alarms = [alarm for alarm in alarms if alarm.tier in self._levels]
        self.reading_tasks = [reading_task(alarm) for alarm in self.alarms]
        if any(alarm.model is not longest.model and alarm.model != longest.model for alarm in alarms):
            raise InputError("These alarms have different models. Map each on its own.")
        sensors = {sensor.name: sensor for task in self.reading_tasks for sensor in task.sensors}
        self.kriging = interpolator_for(self.reading_tasks[0].model, list(sensors.values()))
        if all(each is None for each in (sites, x, y, lon, lat)):
            targets = [site for alarm in alarms for site in alarm.catastrophe.sites]
            x, y = axes_around(self.kriging.model, [*self.kriging.stations, *targets]).values()
        self.grid = places_for(self.kriging, held or {}, sites, x, y, lon, lat, mask)
        self._chances, shared = [], dict[Any, Paths]()
        for alarm, task in zip(self.alarms, self.reading_tasks, strict=True):
            kriging, own_level = self.kriging, self._levels[alarm.tier]
            if task.sensors != tuple(
                sensors.values()
            ):  # as with a separate warning at each site of a large network
                kriging = kriging.local(task.sensors, self._placed(task.catastrophe.sites))
            self._chances.append(
                Chances(alarm, kriging, self.grid, *self._served(alarm), own_level, tide, shared)
            )

    def _placed(self, sites: Iterable[Site]) -> list[Site]:
        return [found for site in sites if (found := resolved(self.kriging.model, site)).placed]

    def _targets(self, tier: str | None) -> list[Site]:
        sites = distinct(
            site for alarm in self.alarms if alarm.tier == tier for site in alarm.catastrophe.sites
        )
        return self._placed(sites) or sites[:1]

    def _served(self, alarm: Alarm) -> tuple[Integers, Integers]:
        """Return the points whose nearest target is one of this alarm's, and which one that is."""
        targets, own = self._targets(alarm.tier), [site.name for site in alarm.catastrophe.sites]
        nearest = np.zeros(self.grid.kept.sum(), dtype=np.intp)
        if len(targets) > 1:
            places = projection.positions(targets, self.kriging.model.origin)
            nearest = cdist(self.grid.positions[self.grid.kept], places).argmin(axis=1)
        among_own = np.array([own.index(site.name) if site.name in own else -1 for site in targets])[nearest]
        return np.flatnonzero(among_own >= 0), among_own[among_own >= 0]

    def points_of(self, site: str | None) -> Flags:
        """Return which points the alarms of one site serve, or all of them where there is no warning by site."""
        served = np.zeros(self.grid.kept.sum(), dtype=bool)
        for alarm, chances in zip(self.alarms, self._chances, strict=True):
            served[chances.points] |= site in (None, alarm.site)
        return served

    def along(self, observations: Observations, rows: Integers, record: object = None) -> xr.Dataset:
        """Return the maps at some rows of observations. The `record` serves any alarm that they cannot."""
        if len(rows) * len(self._levels) * len(self.grid.kept) > MOST_CHANCES:
            raise InputError(
                f"That is more than {MOST_CHANCES:,} chances. Give fewer times, or fewer points."
            )
        if self.reading_tasks[0].daily is not None:  # its map holds until the next time of issue
            issues = np.flatnonzero(observations.issues)
            if not issues.size or rows.min() < issues[0]:
                raise DataError("No warning had been issued by then. Give a later time, or a longer record.")
            rows = issues[np.searchsorted(issues, rows, "right") - 1]
        sources = [
            observations
            if observations.can_serve(task)
            else Observations(task, record, archive=observations.archive)
            for task in self.reading_tasks
        ]
        own = [each.serving(task_of(alarm)) for each, alarm in zip(sources, self.alarms, strict=True)]
        readings = [
            each.serving(task).readings(rows) for each, task in zip(sources, self.reading_tasks, strict=True)
        ]
        scores = [
            self.scores(
                [
                    (next(one.inputs(rows[[i]])), all_rows[[i]])
                    for one, all_rows in zip(own, readings, strict=True)
                ]
            )
            for i in progress(range(len(rows)), "Mapping the warning")
        ]
        check = check_beside_map(self.kriging, observations.table, np.arange(rows.max() + 1))
        return self.labelled(np.array(scores), observations.table["time"].values[rows]).assign_attrs(check)

    def scores(self, known: Sequence[tuple[Inputs, Floats]]) -> Floats:
        """Return the chances (tier, point), given each alarm's inputs and the readings of its reading task."""
        scores = self._by_tier(lambda index: self._chances[index](*known[index]))
        return np.fmax.accumulate(scores[::-1])[::-1]  # a graver tier is never the likelier

    def _by_tier(self, values_of: Callable[[int], ArrayLike]) -> Floats:
        table = np.empty((len(self._levels), self.grid.kept.sum()))
        for index, (alarm, chances) in enumerate(zip(self.alarms, self._chances, strict=True)):
            if chances.points.size:
                table[list(self._levels).index(alarm.tier), chances.points] = values_of(index)
        return table

    def labelled(self, scores: Floats, time: np.ndarray) -> xr.Dataset:
        """Return chances (time, tier, point) as `warning_map` does."""
        thresholds = self._by_tier(lambda index: float(self.alarms[index].threshold))
        on = np.logical_or.accumulate((scores >= thresholds)[:, ::-1], axis=1)[:, ::-1]
        first, tiers = self.alarms[0], [tier or "" for tier in self._levels]
        maps = [
            self.grid.labelled(scores, "score", "chance", time=time, tier=tiers).assign_attrs(units="1"),
            self.grid.labelled(thresholds, "threshold", "chance at which the alarm is on", tier=tiers),
            self.grid.labelled(on, "alarm", "whether the alarm is on", time=time, tier=tiers),
        ]
        attrs = {"lead": first.lead, "when": when_of(first)}
        found = xr.Dataset({each.name: each for each in maps}, attrs=attrs)
        found = found.assign_coords(subject=("tier", [self._subject(tier) for tier in self._levels]))
        return found if first.tier else found.isel(tier=0).drop_vars("tier")

    def _subject(self, tier: str | None) -> str:
        indices = [index for index, alarm in enumerate(self.alarms) if alarm.tier == tier]
        levels = {
            tuple(each) for index in indices for each in levels_of(self.alarms[index].catastrophe).values()
        }
        return self._chances[indices[0]].subject(
            self._targets(tier), self._levels[tier] is not None or len(levels) < 2
        )


def when_of(alarm: Alarm) -> str:
    """Return the times that an alarm warns of, in words."""
    if (daily := task_of(alarm).daily) is not None:
        return {days: name for name, days in NAMED_DAYS.items()}.get(daily.days, f"{daily.days} days ahead")
    unit = " h" if isinstance(alarm.model, FittedModel) else ""
    ahead = " to ".join(f"{lead:g}" for lead in dict.fromkeys(alarm.span or [alarm.lead])) + unit
    if alarm.timing == "window" and not alarm.span:
        return f"within {ahead}"
    return f"{'starting ' * (alarm.timing == 'entry')}{ahead} ahead"


def _levels_by_tier(level: float | Mapping[str, float] | None, tiers: list[Any]) -> dict[Any, float | None]:
    if level is None:
        return dict.fromkeys(tiers)
    if not isinstance(level, Mapping):
        return {tiers[0]: finite(level, "level")}
    if unknown := [name for name in level if name not in tiers]:
        raise InputError(f"There is no tier {unknown[0]!r}. {suggestion(unknown[0], filter(None, tiers))}")
    return {tier: finite(level[tier], f"The level of {tier}") if tier in level else None for tier in tiers}
