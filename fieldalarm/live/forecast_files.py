"""The files of outside forecasts that a running watch keeps reading."""

import contextlib
import math
import time
import warnings
from pathlib import Path

from fieldalarm.core.errors import FieldAlarmError
from fieldalarm.io.reader import data_files
from fieldalarm.live.log import Log
from fieldalarm.live.watch import Watch
from fieldalarm.warning.late_forecasts import check_takes_forecasts

_INTERVAL = 0.2  # seconds, so that a replay does not list the folder at every step


class ForecastFiles:
    """Gives a watch the issues in a file, a folder or a pattern, and those of each file again when it changes.

    A file that cannot be read, such as one that is half written, is a fault until it changes or is gone.
    """

    def __init__(self, source: Path | None, watch: Watch, log: Log) -> None:
        if source is not None:
            check_takes_forecasts(watch.alarms)
        self._polled = -math.inf
        self._source, self._watch, self._log = source, watch, log
        self._versions: dict[Path, tuple[int, int]] = {}
        self._faults: dict[str, str] = {}

    def poll(self) -> None:
        """Read what is new."""
        if self._source is None or time.monotonic() - self._polled < _INTERVAL:
            return
        versions, self._polled = _versions(self._source), time.monotonic()
        changed = [path for path, version in versions.items() if self._versions.get(path) != version]
        unchanged = {str(path) for path in versions.keys() - changed}
        self._faults = {name: fault for name, fault in self._faults.items() if name in unchanged}
        self._versions = versions
        if changed and self._read(changed):  # together they are quicker, but one bad file must not spoil all
            self._faults |= {str(path): fault for path in changed if (fault := self._read([path]))}
        self._log.report("forecast file", self._faults)

    def _read(self, paths: list[Path]) -> str | None:
        """Give these files to the watch, or return why that failed."""
        try:
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always")
                self._watch.add_forecasts(paths)
        except FieldAlarmError as error:
            return f"{error} Its forecasts are not used."
        for warning in caught:
            place, _, notice = str(warning.message).partition(": ")
            self._log.once(notice or place, place * bool(notice))
        return None


def _versions(source: Path) -> dict[Path, tuple[int, int]]:
    """Return the time and the size of each file that is there now."""
    found = {}
    with contextlib.suppress(FieldAlarmError):  # with no file yet, the forecasts are reported as missing
        for path in data_files(source):
            with contextlib.suppress(OSError):
                found[path] = (stat := path.stat()).st_mtime_ns, stat.st_size
    return found
