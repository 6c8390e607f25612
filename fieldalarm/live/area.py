"""A file that always holds the area under each tier of the warning."""

import json
import time
from pathlib import Path

import numpy as np
import xarray as xr

from fieldalarm.core.errors import DataError, InputError
from fieldalarm.core.files import write_texts
from fieldalarm.live.delivery import RETRY, Channel, Line
from fieldalarm.live.log import Log
from fieldalarm.live.step import LiveAlarm, Step, delays_of
from fieldalarm.live.watch import Watch, buffer_of
from fieldalarm.networks.export import area_under_alarm, feature_collection, to_netcdf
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
        self._path, self._log, self._buffer = path, log, buffer_of(watch)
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
            return
        collection = feature_collection(area_under_alarm(maps))
        for feature, subject in zip(collection["features"], np.ravel(maps["subject"]).tolist(), strict=True):
            feature["properties"] |= {"subject": subject, "when": maps.attrs["when"], "state": line["state"]}
        write_texts({self._path: json.dumps(collection) + "\n"})

    def _maps(self, tick: int) -> xr.Dataset:
        buffer, issued = self._buffer, self._alarms[0].time_of_issue(tick)
        step, known = Step(issued, *buffer.window(issued), buffer.quality(issued)), []
        for alarm, task in zip(self._alarms, self._mapper.reading_tasks, strict=True):
            columns = [buffer.columns[reading.probe.site.name] for reading in task.readings]
            known.append((alarm.inputs(step, {}, paths=True), step.anomalies[delays_of(task), columns][None]))
        return self._mapper.labelled(
            self._mapper.scores(known)[None], np.array([buffer.time(issued * buffer.step)])
        )
