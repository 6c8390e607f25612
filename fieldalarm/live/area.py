"""A file that always holds the area under each tier of the warning."""

import json
import time
import warnings
from collections.abc import Iterable
from pathlib import Path

import numpy as np
import xarray as xr

from fieldalarm.analysis.cross_validation import check_beside_map
from fieldalarm.core.errors import DataError, FieldAlarmWarning, InputError
from fieldalarm.core.files import write_texts
from fieldalarm.live.buffer import MEMORY
from fieldalarm.live.delivery import RETRY, Channel, Line
from fieldalarm.live.log import Log
from fieldalarm.live.step import LiveAlarm, Step, cells_of
from fieldalarm.live.watch import Watch, archive_of, buffer_of
from fieldalarm.networks.export import to_netcdf, warned_features
from fieldalarm.networks.warning_maps import WarningMapper


class AreaFile(Channel):
    """Rewrites the map of the latest step: its areas as GeoJSON, or its chances as NetCDF.

    A map takes longer than a line, so it is made when the feed pauses, and never holds up a backlog of rows. The
    file gives the step's time and state, since an empty area promises nothing while the state is unknown.
    """

    takes_history = True

    def __init__(self, path: Path, watch: Watch, log: Log) -> None:
        if path.suffix.lower() not in (".geojson", ".json", ".nc"):
            raise InputError(f"--area must end in .geojson or .nc, and {path.name} does not.")
        self._path, self._log, self._watch, self._buffer = path, log, watch, buffer_of(watch)
        self._mapper, self._as_netcdf = WarningMapper(watch.alarms), path.suffix.lower() == ".nc"
        if self._mapper.kriging.model.origin is None and not self._as_netcdf:
            raise InputError(
                "GeoJSON holds longitudes and latitudes, and these sites lie in a plane. Use a .nc file."
            )
        self._alarms = [LiveAlarm(alarm, self._buffer) for alarm in self._mapper.alarms]
        self._waiting: Line | None = None
        self._failed = -np.inf

    def send(self, line: Line) -> None:
        self._waiting, self._failed = line, -np.inf

    def poll(self) -> None:
        if self._waiting is not None and time.monotonic() - self._failed >= RETRY:
            self._failed = time.monotonic()
            with self._log.surviving("area", DataError):
                self._write(self._waiting)
                self._waiting = None

    def _write(self, line: Line) -> None:
        tick = self._buffer.tick_of(self._buffer.hours(line["time"]))
        if not self._buffer.holds(tick):
            return
        maps = self._maps(tick)
        if self._as_netcdf:
            to_netcdf(maps.assign_attrs(state=line["state"]), self._path)
        else:
            write_texts({self._path: json.dumps(warned_features(maps, state=line["state"])) + "\n"})

    def _maps(self, tick: int) -> xr.Dataset:
        buffer, issued = self._buffer, self._alarms[0].time_of_issue(tick)
        step, known = Step.at(buffer, issued), []
        for alarm, task in zip(self._alarms, self._mapper.reading_tasks, strict=True):
            inputs = alarm.inputs(step, archive_of(self._watch), {}, True)
            known.append((inputs, step.history.anomalies[cells_of(task, buffer)][None]))
        maps = self._mapper.labelled(self._mapper.scores(known)[None], self._times([issued]))
        return maps.assign_attrs(self._check(tick))

    def _check(self, tick: int) -> dict[str, str | float]:
        """Return the check of kriging on the steps that the watch remembers."""
        sites, ticks = list(self._buffer.columns), range(tick - MEMORY + 1, tick + 1)
        coords = {"time": self._times(ticks), "site": sites}
        record = xr.DataArray(self._buffer.recent(tick, sites, MEMORY), coords, tuple(coords))
        with warnings.catch_warnings(
            action="ignore", category=FieldAlarmWarning
        ):  # the watch has told of them
            table = self._buffer.preprocessor.prepare(record)
        return check_beside_map(self._mapper.kriging, table, np.arange(table.sizes["time"]))

    def _times(self, ticks: Iterable[int]) -> np.ndarray:
        return np.array([self._buffer.time(tick * self._buffer.step) for tick in ticks])
