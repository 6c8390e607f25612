"""The area under each tier of the warning, and a file that always holds it."""

import json
import time
import warnings
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
import shapely
import xarray as xr

from fieldalarm.analysis.cross_validation import check_beside_map
from fieldalarm.core.arrays import Floats
from fieldalarm.core.errors import FieldAlarmWarning, InputError
from fieldalarm.core.files import write_texts
from fieldalarm.live.buffer import MEMORY
from fieldalarm.live.delivery import RETRY, Channel, Line
from fieldalarm.live.log import Log
from fieldalarm.live.step import LiveAlarm, Step, cells_of
from fieldalarm.live.watch import Watch, archive_of, buffer_of, standing_warnings
from fieldalarm.networks.export import to_netcdf, warned_features
from fieldalarm.networks.warning_maps import WarningMapper


class WarnedArea:
    """Maps a watch's lines. A warning that stands keeps the area for which it was last issued."""

    def __init__(self, watch: Watch) -> None:
        self._watch, self._buffer = watch, buffer_of(watch)
        self._mapper = WarningMapper(watch.alarms)
        self._alarms = [LiveAlarm(alarm, self._buffer) for alarm in self._mapper.alarms]
        self._tiers = list(dict.fromkeys(alarm.tier for alarm in self._mapper.alarms))
        self._mapped: Line | None = None
        self._chances: dict[int, Floats] = {}  # for that line, by tick
        self.is_on_globe = self._mapper.kriging.model.origin is not None

    def can_map(self, line: Line) -> bool:
        """Return whether the watch still has the readings of a line's step."""
        return self._buffer.holds(self._tick(line))

    def chances(self, line: Line) -> xr.Dataset:
        """Return the map of a line's own step, with its check."""
        maps = self._labelled(line, self._chances_at(line, self._tick(line)))
        return maps.assign_attrs(self._check(self._tick(line)), state=line["state"])

    def features(self, line: Line) -> dict[str, Any]:
        """Return the area under each tier as GeoJSON."""
        maps = self._labelled(line, self._warned(line)).assign_attrs(self._check(self._tick(line)))
        collection = warned_features(maps, state=line["state"])
        for feature, tier in zip(collection["features"], self._tiers, strict=True):
            if tier is not None:
                feature["properties"]["tier_state"] = line["tiers"][tier]["state"]
        return collection

    def outline(self, line: Line, tier: str | None, site: str | None) -> shapely.Geometry:
        """Return a tier's area, or the part of it that a site with a warning of its own stands for."""
        if not (self.is_on_globe and self.can_map(line) and tier in self._tiers):
            return shapely.Polygon()
        chances = np.where(self._mapper.points_of(site), self._warned(line), 0)
        feature = warned_features(self._labelled(line, chances))["features"][self._tiers.index(tier)]
        return shapely.geometry.shape(feature["geometry"]) if feature["geometry"] else shapely.Polygon()

    def _warned(self, line: Line) -> Floats:
        """Return the present chances (tier, point), raised to those at which each standing warning was issued."""
        tick = self._tick(line)
        chances = self._chances_at(line, tick).copy()
        for alarm, issued in standing_warnings(self._watch, tick):
            if alarm.tier in self._tiers and self._buffer.holds(issued):
                own = self._tiers.index(alarm.tier), self._mapper.points_of(alarm.site)
                chances[own] = np.fmax(chances[own], self._chances_at(line, issued)[own])
        return chances

    def _chances_at(self, line: Line, tick: int) -> Floats:
        if line is not self._mapped:
            self._mapped, self._chances = line, {}
        issued = self._alarms[0].time_of_issue(tick)
        if issued not in self._chances:
            step, known = Step.at(self._buffer, issued), []
            for alarm, task in zip(self._alarms, self._mapper.reading_tasks, strict=True):
                inputs = alarm.inputs(step, archive_of(self._watch), {}, True)
                known.append((inputs, step.history.anomalies[cells_of(task, self._buffer)][None]))
            self._chances[issued] = self._mapper.scores(known)
        return self._chances[issued]

    def _labelled(self, line: Line, chances: Floats) -> xr.Dataset:
        issued = self._alarms[0].time_of_issue(self._tick(line))
        return self._mapper.labelled(chances[None], self._times([issued]))

    def _check(self, tick: int) -> dict[str, str | float]:
        """Return the check of kriging on the steps that the watch remembers."""
        sites, ticks = list(self._buffer.columns), range(tick - MEMORY + 1, tick + 1)
        coords = {"time": self._times(ticks), "site": sites}
        record = xr.DataArray(self._buffer.recent(tick, sites, MEMORY), coords, tuple(coords))
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", FieldAlarmWarning)  # the watch has told of them
            table = self._buffer.preprocessor.prepare(record)
        return check_beside_map(self._mapper.kriging, table, np.arange(table.sizes["time"]))

    def _tick(self, line: Line) -> int:
        return self._buffer.tick_of(self._buffer.hours(line["time"]))

    def _times(self, ticks: Iterable[int]) -> np.ndarray:
        return np.array([self._buffer.time(tick * self._buffer.step) for tick in ticks])


class AreaFile(Channel):
    """Rewrites the map of the latest step: its areas as GeoJSON, or its chances as NetCDF.

    A map takes longer than a line, so it is made when the feed pauses, and never holds up a backlog of rows. The
    file gives the step's time and state, since an empty area promises nothing while the state is unknown.
    """

    takes_history = True

    def __init__(self, path: Path, watch: Watch, log: Log) -> None:
        if path.suffix.lower() not in (".geojson", ".json", ".nc"):
            raise InputError(f"--area must end in .geojson or .nc, and {path.name} does not.")
        self.area = WarnedArea(watch)
        self._path, self._log = path, log
        self._as_netcdf = path.suffix.lower() == ".nc"
        if not self.area.is_on_globe and not self._as_netcdf:
            raise InputError(
                "GeoJSON holds longitudes and latitudes, and these sites lie in a plane. Use a .nc file."
            )
        self._waiting: Line | None = None
        self._failed = -np.inf

    def send(self, line: Line) -> None:
        self._waiting, self._failed = line, -np.inf

    def poll(self) -> None:
        if self._waiting is not None and time.monotonic() - self._failed >= RETRY:
            self._failed = time.monotonic()
            with self._log.surviving("area", Exception):  # no failure of a map may stop the warning
                self._write(self._waiting)
                self._waiting = None

    def _write(self, line: Line) -> None:
        if not self.area.can_map(line):
            return
        if self._as_netcdf:
            to_netcdf(self.area.chances(line), self._path)
        else:
            write_texts({self._path: json.dumps(self.area.features(line)) + "\n"})
