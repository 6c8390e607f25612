"""A file that shows a monitor that the watch is alive, and what ails it."""

import json
import math
import time
from pathlib import Path

import numpy as np

from fieldalarm.core.errors import DataError
from fieldalarm.core.files import write_texts
from fieldalarm.core.times import spelled
from fieldalarm.live.clock import SLACK, Clock
from fieldalarm.live.delivery import Channel, Line, seconds_of
from fieldalarm.live.log import Log
from fieldalarm.warning.states import UNKNOWN

#: The most seconds between two writings.
INTERVAL = 10.0


class Heartbeat(Channel):
    """Rewrites a file of JSON from the thread that scores, so that it stops if scoring does.

    The watch is `ok` while its latest step is at most `useful` seconds old, its readings are enough to judge by, its
    clock is sound, and nothing that it writes or posts is failing.
    """

    takes_history = True

    def __init__(self, path: Path, useful: float, clock: Clock, log: Log) -> None:
        self._path, self._useful, self._clock, self._log = path, useful, clock, log
        self._line: Line = {}
        self._written = -math.inf

    def send(self, line: Line) -> None:
        self._line = line
        self._write()

    def poll(self) -> None:
        if time.monotonic() - self._written >= INTERVAL:
            self._write()

    def _write(self) -> None:
        step, state = self._line.get("time"), self._line.get("state")
        faults = {key: message for key, message in list(self._log.faults.items()) if key[0] != "heartbeat"}
        now = self._clock.now()
        current = not isinstance(step, str) or -SLACK <= now - seconds_of(step) <= self._useful
        blind = state in (None, UNKNOWN) or (self._line["doubt"] and not self._line["alarm"])
        working = all(kind in ("gauge", "site", "file") for kind, _ in faults)
        content = {
            "written": str(spelled(np.datetime64(int(now), "s"))),
            "ok": current and working and not blind,
            "time": step,
            "state": state,
            "faults": list(faults.values()),
        }
        self._written = time.monotonic()
        with self._log.surviving("heartbeat", DataError):
            write_texts({self._path: json.dumps(content) + "\n"})
