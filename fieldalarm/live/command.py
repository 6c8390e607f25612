"""The work of `fieldalarm watch`: rows in, lines of JSON out, and their delivery."""

import contextlib
import glob
import json
import re
import sys
import time
import warnings
import zlib
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, TypeAlias

from fieldalarm.core.errors import DataError, FieldAlarmError, InputError
from fieldalarm.core.files import check_folder
from fieldalarm.core.sites import Site
from fieldalarm.core.times import duration
from fieldalarm.io.dialect import Expected, Series
from fieldalarm.io.options import Options
from fieldalarm.io.rows import Row
from fieldalarm.live.area import AreaFile
from fieldalarm.live.cap import CapFolder, Issuer
from fieldalarm.live.clock import Clock
from fieldalarm.live.delivery import RETRY, Channel, Delivery, Line, summary_of
from fieldalarm.live.feed import Feed
from fieldalarm.live.forecast_files import ForecastFiles
from fieldalarm.live.heartbeat import Heartbeat
from fieldalarm.live.lock import sole_use
from fieldalarm.live.log import Log, logger, logging_to_stderr
from fieldalarm.live.outlet import Outlet
from fieldalarm.live.output import line_of
from fieldalarm.live.schedule import Schedule
from fieldalarm.live.watch import Watch, buffer_of, forecast_doubts, statuses_at
from fieldalarm.live.webhook import Webhook
from fieldalarm.storage.files import load
from fieldalarm.warning.alarm import task_of

#: Makes the channel that shows a watch in a file, given the seconds for which a line is fresh.
Display: TypeAlias = Callable[[Path, Watch, float, Clock, Log], Channel]


def watch(
    alarm: Path,
    file: Path | None,
    follow: bool,
    state: Path | None,
    patience: str | None,
    forecasts: Path | None,
    webhook: str | None,
    rehearse: bool,
    cap: Path | None,
    cap_sender: str | None,
    cap_actual: bool,
    cap_event: str | None,
    heartbeat: Path | None,
    area: Path | None,
    status: Path | None,
    display: Display,
    **reading: Any,
) -> None:
    """Print a line for each step until the source ends. Rows that cannot be used are reported and skipped."""
    _check_source(file, follow)
    if forecasts is not None:
        _check_source(forecasts, follow)
    written = {"--state": state, "--heartbeat": heartbeat, "--status": status, "--area": area}
    _check_apart({"the alarm": alarm, "the feed": file, "--forecasts": forecasts} | written)
    hours, issuer, options = (
        _hours_of_patience(patience),
        Issuer(cap_sender, cap_actual, cap_event),
        Options(**reading),
    )
    if cap is None and issuer != Issuer():
        raise InputError(
            "--cap-sender, --cap-actual and --cap-event need --cap, the folder for the messages."
        )
    if rehearse and (not (webhook or status) or state or cap):
        raise InputError(
            "--rehearse tries a --webhook or a --status page on old readings. Give one of those, and not --state "
            "or --cap, which would carry the rehearsal into real operation."
        )
    live, log = Watch(load(alarm)), Log()
    buffer = buffer_of(live)
    clock = Clock(buffer.step)
    fresh = 3600 * (buffer.step + (hours or 0)) + 60
    useful = fresh + 3600 * max(2 * buffer.step, *(each.lead for each in live.alarms))

    with logging_to_stderr(), contextlib.ExitStack() as held:
        if state is not None:
            held.enter_context(sole_use(state, state.resolve().with_name(f".{state.resolve().name}.lock")))
            if state.exists():
                live.resume(state)
        channels: list[Channel] = []
        mapped = None if area is None else AreaFile(area, live, log)
        if cap is not None:
            check_folder(cap)
            held.enter_context(sole_use(cap, cap / ".fieldalarm.lock"))
        if webhook is not None:
            channels.append(Webhook(webhook, state and state.with_name(f"{state.name}.outbox.json"), log))
        if cap is not None:
            units, outline = buffer.preprocessor.units, mapped.area.outline if mapped else None
            channels.append(CapFolder(cap, issuer, _targets(live), units, useful, clock, log, outline))
        if mapped is not None:
            channels.append(mapped)
        if heartbeat is not None:
            channels.append(Heartbeat(heartbeat, useful, clock, log))
        if status is not None:
            channels.append(display(status, live, fresh, clock, log))
        output = held.enter_context(contextlib.closing(Outlet(sys.stdout, essential=not channels)))
        delivery = Delivery(channels, fresh, useful, clock, log, rehearse)
        schedule = Schedule(buffer, _awaited(live), hours, clock, log)
        issues = ForecastFiles(forecasts, live, log)
        session = _Session(
            live, zlib.crc32(alarm.read_bytes()), state, schedule, issues, delivery, output, log
        )
        session.run(Feed(file, follow, _expected(live, options), log))


def _check_source(file: Path | None, follow: bool) -> None:
    if follow and file is None:
        raise InputError("--follow needs a file or a folder. Standard input is followed until it closes.")
    if file is not None and not (file.exists() or follow or glob.has_magic(str(file))):
        raise DataError(
            f"Cannot read {file}: there is no such file. Check the path, or wait for it with --follow."
        )


def _check_apart(files: dict[str, Path | None]) -> None:
    """Refuse a file that has two uses, since one would overwrite the other."""
    uses: dict[Path, str] = {}
    for use, path in files.items():
        if path is not None and (other := uses.setdefault(path.resolve(), use)) != use:
            raise InputError(f"{use} would overwrite {path}, which is {other} too. Choose another file.")


def _hours_of_patience(patience: str | None) -> float | None:
    hours = None if patience is None else duration(patience, "--patience")
    if hours is not None and hours < 0:
        raise InputError(f"--patience must be zero or more, not {patience}.")
    return hours


def _targets(watch: Watch) -> list[Site]:
    return list({site.name: site for each in watch.alarms for site in task_of(each).target_sites}.values())


def _awaited(watch: Watch) -> set[str]:
    """Return the sites for whose readings a step waits."""
    sensed = {sensor.name for alarm in watch.alarms for sensor in alarm.sensors}
    return sensed | set(buffer_of(watch).preprocessor.controlled)


def _expected(watch: Watch, options: Options) -> Expected:
    """Return what the alarm knows of its feed."""
    fitted = buffer_of(watch).preprocessor
    ranges = getattr(fitted, "ranges", {})
    sites = {site.name: site for each in watch.alarms for site in task_of(each).sites}

    def series(name: str) -> Series:
        found = {axis: getattr(sites.get(name), axis, None) for axis in ("lon", "lat", "x", "y")}
        position = {axis: value for axis, value in found.items() if value is not None}
        return Series(fitted.units if name in fitted.controlled else "", ranges.get(name), position)

    dated = fitted.fitted_period is not None
    return Expected({name: series(name) for name in watch.sites}, options, fitted.dialect, dated)


class _Session:
    """One run of the command, which scores the steps as they fall due, gives their lines and saves the state.

    A line is delivered, then printed, and then the state is saved. So a kill can repeat a step, but not lose one.
    """

    def __init__(
        self,
        watch: Watch,
        seed: int,
        state: Path | None,
        schedule: Schedule,
        forecasts: ForecastFiles,
        delivery: Delivery,
        output: Outlet,
        log: Log,
    ) -> None:
        self._watch, self._buffer, self._seed, self._state = watch, buffer_of(watch), seed, state
        self._schedule, self._forecasts = schedule, forecasts
        self._delivery, self._output, self._log = delivery, output, log
        self._rows = 0
        self._unsaved: float | None = None  # when saving last failed
        self._latest: Line | None = None
        if (issued := self._buffer.issued) is not None and self._buffer.holds(issued):
            self._latest = self._line(issued)  # as it was given, for a correction to be compared with
            delivery.resume(self._latest)

    def run(self, feed: Feed) -> None:
        """Take the feed's rows until they end."""
        for row in feed.rows():
            if row is None:
                self._pause()
            else:
                self._take(row, feed)
        self._issue(self._schedule.finish())
        if self._rows:
            self._save()
        self._delivery.close()
        source, sites = feed.source or "the input", self._watch.sites
        if not self._rows and feed.flaws:
            raise DataError(
                f"No row of {source} could be used. Give rows of time,site,value, as `fieldalarm read` writes "
                f"them, for {', '.join(sites[:5])}{', ...' if len(sites) > 5 else ''}."
            )
        if not self._rows:
            logger.warning(f"There were no rows in {source}.")

    def _take(self, row: Row, feed: Feed) -> None:
        try:
            if row.readings:
                self._buffer.hours(row.time)
        except FieldAlarmError as error:
            feed.flaws += 1
            self._log.once(str(error), "A row was skipped")
            return
        self._rows += bool(row.readings)
        feed.flaws += not row.readings
        self._issue(self._schedule.take(row))

    def _pause(self) -> None:
        self._issue(self._schedule.pause())
        self._report_output()
        self._delivery.pause()
        if self._unsaved is not None and time.monotonic() - self._unsaved >= RETRY:
            self._save()

    def _issue(self, ticks: Iterable[int]) -> None:
        for tick in ticks:
            line, latest = self._line(tick), self._latest
            if latest is not None and latest["time"] == line["time"]:
                if summary_of(line) == summary_of(latest):
                    continue
                line |= {"id": self._identity(line, latest["id"]), "corrects": latest["id"]}
            else:
                self._log.steps += 1
                self._log.report("site", self._schedule.absences.doubts(tick), str(line["time"]))
            self._log.report("gauge", self._buffer.doubts(tick), str(line["time"]))
            self._log.report("forecast", forecast_doubts(self._watch), str(line["time"]))
            self._latest = line
            self._delivery.send(line)
            self._output.write(json.dumps(line) + "\n")
            self._report_output()
            self._save()

    def _report_output(self) -> None:
        problem = self._output.problem
        message = (
            f"Standard output cannot be written: {problem}. The watch goes on, but lines may be lost there."
        )
        self._log.report("output", {"": message} if problem else {})

    def _line(self, tick: int) -> Line:
        self._forecasts.poll()
        with warnings.catch_warnings(record=True) as caught:
            line = line_of(statuses_at(self._watch, tick))
        for message in (str(warning.message) for warning in caught):
            if message not in self._buffer.doubts(tick).values():  # which are logged as faults
                self._log.once(message)
        return {"id": self._identity(line)} | line | ({"rehearsal": True} if self._delivery.rehearsal else {})

    def _identity(self, line: Line, corrected: str = "") -> str:
        """Return a name that depends only on the alarm, the step, its states and tiers, and what it corrects."""
        digest = zlib.crc32(json.dumps([summary_of(line), corrected]).encode(), self._seed)
        return f"{re.sub(r'(?<=[0-9])[-:]', '', str(line['time']))}-{digest:08x}"

    def _save(self) -> None:
        if self._state is not None:
            self._unsaved = time.monotonic()
            with self._log.surviving("state", DataError):
                self._watch.save(self._state)
                self._unsaved = None
