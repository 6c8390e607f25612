"""The work of `fieldalarm watch`: lines in, lines of JSON out."""

import json
import math
import sys
import time
from pathlib import Path
from typing import Any

import numpy as np

from fieldalarm.alarms.alarm import as_alarms
from fieldalarm.durations import duration
from fieldalarm.errors import DataError, FieldAlarmError, InputError
from fieldalarm.instants import spelled
from fieldalarm.live.lines import lines_of
from fieldalarm.live.lookout import Status
from fieldalarm.live.monitor import Monitor
from fieldalarm.live.rows import Rows
from fieldalarm.live.stream import Statuses, Stream
from fieldalarm.storage import load

_MOST_REMEMBERED = 1000
_URGENCY = ["under way", "warning", "unknown", "quiet"]


def watch(
    alarm: Path,
    file: Path | None,
    follow: bool,
    state: Path | None,
    timezone: str | None,
    patience: str | None,
) -> None:
    """Print a line for each step until the source ends. Rows that cannot be used are reported and skipped."""
    if follow and file is None:
        raise InputError("--follow needs a file. Standard input is followed until it closes.")
    if file is not None and not file.exists() and not follow:
        raise DataError(
            f"Cannot read {file}: there is no such file. Check the path, or wait for it with --follow."
        )
    monitor = Monitor(as_alarms(load(alarm)))
    recent, sites = monitor.recent, list(monitor.recent.columns)
    grace = None if patience is None else duration(patience, "--patience")
    if grace is not None and grace < 0:
        raise InputError(f"--patience must be zero or more, not {patience}.")
    if state is not None and state.exists():
        monitor.resume(state)
    rows = Rows({site: recent.baseline.units if site in recent.screened else "" for site in sites}, timezone)
    stream, number, used = Stream(monitor, _say), 0, 0
    began = time.monotonic()
    complaints: dict[str, int] = {}  # each with its first line

    def complain(problem: str, consequence: str = "") -> None:
        """Say each thing once, or a feed that holds other sites too would drown the rest."""
        if problem not in complaints:
            if len(complaints) >= _MOST_REMEMBERED:
                complaints.popitem()
            complaints[problem] = number
            _say(f"Line {number}{consequence}: {problem}.")

    def report(steps: Statuses) -> None:
        for statuses in steps:
            print(json.dumps(_line(statuses)), flush=True)
            if state is not None:
                monitor.save(state)

    for line in lines_of(file, follow):
        if line is None:
            # A feed gets its patience from the start too, to catch up on what it has missed.
            if grace is not None and recent.dated is not False and time.monotonic() - began >= 3600 * grace:
                report(stream.until(time.time() / 3600 - grace))
            continue
        number += 1
        try:
            if (row := rows.parse(line)) is not None:
                recent.hours(row.time)
        except FieldAlarmError as error:
            complain(str(error).rstrip("."), " was skipped")
            continue
        if row is not None:
            used += 1
            for flaw in row.flaws:
                complain(flaw)
            report(stream.take(row))
    report(stream.finish())
    if state is not None and used:
        monitor.save(state)
    if not used and not complaints:
        _say(f"There were no rows in {file or 'the input'}.")
    if complaints and not used:
        raise DataError(
            f"No row of {file or 'the input'} could be used. Give rows of time,site,value, as `fieldalarm read` "
            f"writes them, for {', '.join(sites[:5])}{', ...' if len(sites) > 5 else ''}."
        )


def _say(message: str) -> None:
    print(f"fieldalarm: {message}", file=sys.stderr, flush=True)


def _line(statuses: tuple[Status, ...]) -> dict[str, Any]:
    """The most urgent lead's status. With several leads, all of them follow under "leads"."""

    def plain(status: Status) -> dict[str, Any]:
        line = {
            key: str(spelled(value)) if isinstance(value, np.datetime64) else value
            for key, value in vars(status).items()
        }
        lead = f"{status.lead:g}h" if isinstance(status.time, np.datetime64) else status.lead
        return line | {"lead": lead, "score": None if math.isnan(status.score) else status.score}

    line = plain(
        min(statuses, key=lambda status: (_URGENCY.index(status.state), not status.alarm, status.lead))
    )
    each = {
        str(s["lead"]): {key: s[key] for key in ("score", "alarm", "state", "target", "warned_until")}
        for s in map(plain, statuses)
    }
    line["warned_until"] = max(filter(None, (lead["warned_until"] for lead in each.values())), default=None)
    return line | {"leads": each} if len(statuses) > 1 else line
