"""The work of `fieldalarm watch`: lines in, lines of JSON out."""

import json
import math
import sys
import time
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from fieldalarm.core.errors import DataError, FieldAlarmError, InputError
from fieldalarm.core.times import duration
from fieldalarm.io.options import Options
from fieldalarm.io.rows import Rows, Series
from fieldalarm.live.lines import lines_of
from fieldalarm.live.output import line_of
from fieldalarm.live.schedule import Schedule
from fieldalarm.live.watch import Watch, buffer_of, statuses_at
from fieldalarm.storage.files import load

_MOST_REMEMBERED = 1000


def watch(
    alarm: Path,
    file: Path | None,
    follow: bool,
    state: Path | None,
    patience: str | None,
    **reading: Any,
) -> None:
    """Print a line for each step until the source ends. Rows that cannot be used are reported and skipped."""
    _check_source(file, follow)
    session = _Session(Watch(load(alarm)), state, Options(**reading), _hours_of_patience(patience))
    for line in lines_of(file, follow):
        if line is None:
            session.wait()
        else:
            session.read(line)
    session.finish(str(file or "the input"))


def _check_source(file: Path | None, follow: bool) -> None:
    if follow and file is None:
        raise InputError("--follow needs a file. Standard input is followed until it closes.")
    if file is not None and not file.exists() and not follow:
        raise DataError(
            f"Cannot read {file}: there is no such file. Check the path, or wait for it with --follow."
        )


def _hours_of_patience(patience: str | None) -> float:
    if (hours := math.inf if patience is None else duration(patience, "--patience")) < 0:
        raise InputError(f"--patience must be zero or more, not {patience}.")
    return hours


class _Session:
    """One run of the command, which parses lines, schedules steps, prints their statuses and saves the state."""

    def __init__(self, watch: Watch, state: Path | None, options: Options, patience: float) -> None:
        self._watch, self._buffer, self._state, self._patience = watch, buffer_of(watch), state, patience
        if state is not None and state.exists():
            watch.resume(state)
        fitted = self._buffer.preprocessor
        gauges, ranges = fitted.controlled, getattr(fitted, "ranges", {})
        series = {
            site: Series(fitted.units if site in gauges else "", ranges.get(site)) for site in watch.sites
        }
        self._parser = Rows(series, options, fitted.dialect, fitted.fitted_period is not None)
        sensed = {sensor.name for alarm in watch.alarms for sensor in alarm.sensors}
        self._schedule = Schedule(self._buffer, sensed | set(gauges), _say)
        self._began, self._lines, self._rows = time.monotonic(), 0, 0
        self._complaints, self._rejected = set[str](), set[str]()

    def read(self, line: str) -> None:
        self._lines += 1
        try:
            if (row := self._parser.parse(line)) is None:
                return
            self._buffer.hours(row.time)
        except FieldAlarmError as error:
            self._complain(str(error).rstrip("."), " was skipped")
            return
        self._rows += 1
        for flaw in row.flaws:
            self._complain(flaw)
        self._issue(self._schedule.take(row))

    def wait(self) -> None:
        # A feed gets its patience from the start too, to catch up on what it has missed.
        if self._buffer.dated is not False and time.monotonic() - self._began >= 3600 * self._patience:
            self._issue(self._schedule.until(time.time() / 3600 - self._patience))

    def finish(self, source: str) -> None:
        self._issue(self._schedule.finish())
        if self._rows:
            self._save()
        elif not self._complaints:
            _say(f"There were no rows in {source}.")
        else:
            sites = self._watch.sites
            raise DataError(
                f"No row of {source} could be used. Give rows of time,site,value, as `fieldalarm read` writes "
                f"them, for {', '.join(sites[:5])}{', ...' if len(sites) > 5 else ''}."
            )

    def _issue(self, ticks: Iterable[int]) -> None:
        for tick in ticks:
            line, rejected = line_of(statuses_at(self._watch, tick)), self._buffer.rejected
            for site in sorted(rejected.keys() - self._rejected):
                _say(
                    f"From {line['time']}, {site} is left out as broken until it recovers. It reads {rejected[site]:g}."
                )
            self._rejected = set(rejected)
            print(json.dumps(line), flush=True)
            self._save()

    def _save(self) -> None:
        if self._state is not None:
            self._watch.save(self._state)

    def _complain(self, problem: str, consequence: str = "") -> None:
        """Say each thing once, or a feed that holds other sites too would drown the rest."""
        if problem not in self._complaints:
            if len(self._complaints) < _MOST_REMEMBERED:
                self._complaints.add(problem)
            _say(f"Line {self._lines}{consequence}: {problem}.")


def _say(message: str) -> None:
    print(f"fieldalarm: {message}", file=sys.stderr, flush=True)
