"""Deciding when a step is due, from rows that come in any order or not at all."""

import math
import time
from collections.abc import Collection, Iterator

from fieldalarm.io.rows import Row
from fieldalarm.live.absences import Absences
from fieldalarm.live.arrivals import LONGEST_SILENCE, Arrivals
from fieldalarm.live.buffer import Buffer
from fieldalarm.live.clock import Clock
from fieldalarm.live.log import Log

#: The most steps that the feed may run ahead of one that waits, which the buffer must still hold.
_LONGEST_WAIT = 100

#: The steps without a row after which a restarted watch has less trust in the clock.
_LONG_STOP = 6


class Schedule:
    """Fills a buffer, and yields the ticks in order as they fall due, but never ahead of the clock.

    A tick is due when all the `awaited` sites that are in service have reported for it, or when the clock or the
    rows are more than `patience` hours past it. The latest tick is yielded again after late or revised readings,
    which may change its state.
    """

    def __init__(
        self, buffer: Buffer, awaited: Collection[str], patience: float | None, clock: Clock, log: Log
    ) -> None:
        self._buffer, self._awaited, self._clock, self._log = buffer, awaited, clock, log
        self._is_patient = patience is not None
        self._patience = min(patience or 0.0, _LONGEST_WAIT * buffer.step)
        self._needed = buffer.targets if patience else ()  # sites whose blank cell may yet be filled
        self._arrivals = Arrivals(buffer, clock, self._patience, log)
        self.absences = Absences(buffer, awaited, self._patience)
        self._began = time.monotonic()
        self._first = self._open = buffer.issued  # the earliest and the latest tick that have had a row
        self._reached = buffer.issued  # the latest tick that the rows have come up to, or have a reading for
        self._reported: dict[str, int] = {}  # the latest tick for which each site has no more to give
        self._resumed = buffer.issued
        self._late = 0
        self._revised = False
        self._after_jump = True

    def take(self, row: Row) -> Iterator[int]:
        """Add a row, and yield the ticks that it makes due."""
        self.absences.note_others(row)
        if row.readings and not self._arrivals.is_early(row):
            yield from self._take_timely(row)

    def pause(self) -> Iterator[int]:
        """Yield the ticks that are due while the feed has no more rows."""
        yield from self._catch_up()
        if in_service := self.absences.in_service:
            yield from self._due_by_reports(in_service)
        if self._has_waited():
            yield from self._due_by_clock()
        self._log.report("clock", {} if self._arrivals.is_trial else self._clock.doubts())

    def finish(self) -> Iterator[int]:
        """Yield the ticks that are left when the rows end. A step that they end before has not come."""
        yield from self._catch_up()
        for row in self._arrivals.last_rows(self._open):
            yield from self._accept(row)
        if self._reached is not None:
            yield from self._due(self._reached)
        if self._resumed is not None and self._steps_behind(self._open or 0) <= _LONG_STOP:
            yield from self._due_by_clock()  # as when a timer runs the watch, and the feed is out
        if self._late:
            self._log.once(
                f"Rows that came after their step was given served only later steps ({self._late:,} of them). "
                "If these are past readings, sort them by time, as `fieldalarm read` does."
            )

    def _has_waited(self) -> bool:
        """Return whether the feed has had its patience from the start, to catch up on what it has missed.

        After a long stop that no row bears out, it gets a step more, since the clock may yet have to be set.
        """
        is_unconfirmed = self._resumed is not None and self._open == self._resumed
        is_long_stop = is_unconfirmed and self._steps_behind(self._open or 0) > _LONG_STOP
        return time.monotonic() - self._began >= 3600 * (self._patience + is_long_stop * self._buffer.step)

    def _steps_behind(self, tick: int) -> float:
        return (self._clock.at_least() / 3600 - self._patience) / self._buffer.step - tick

    def _due_by_clock(self) -> Iterator[int]:
        if self._is_patient and self._buffer.dated is not False:
            tick = math.floor(self._steps_behind(0))
            if self._open is None:
                self._first = self._open = tick
            yield from self._due(tick)

    def _catch_up(self) -> Iterator[int]:
        """Take the early rows whose time has come, and go back if the clock has."""
        rows = self._arrivals.timely(self.absences.in_service)
        self._return_to_present()
        for row in rows:
            yield from self._take_timely(row)
        yield from self._revision()

    def _return_to_present(self) -> None:
        if self._buffer.issued is None or self._buffer.issued <= self._arrivals.latest_tick:
            return
        self._log.once("The watch had run ahead of this computer's clock, and has gone back to the present.")
        self._buffer.rewind(tick := int(self._arrivals.latest_tick))
        self.absences.rewind(tick)
        self._first = self._open = self._reached = tick
        self._reported = {}
        self._revised = True

    def _take_timely(self, row: Row) -> Iterator[int]:
        self._return_to_present()
        for each in self._arrivals.confirmed(row, self._open, self.absences.in_service):
            self._undo_first_rows(self._tick(each))
            yield from self._accept(each)

    def _undo_first_rows(self, tick: int) -> None:
        """Start again if the first rows, which nothing could be checked against, prove to be mistyped."""
        if self._after_jump and self._open is not None and tick < self._open - LONGEST_SILENCE:
            self._after_jump = False
            if self._buffer.undo_jump(tick):
                self._log.once("The first rows were skipped: the later ones are long before them.")
                self._first = self._open = self._reached = None
                self._reported = {}

    def _revision(self) -> Iterator[int]:
        """Yield the latest tick again if readings have come for it, or for earlier ones, since it was given."""
        revised, self._revised = self._revised, False
        issued = self._buffer.issued
        if revised and issued is not None and self._buffer.holds(issued):
            yield issued

    def _tick(self, row: Row, shift: float = 0.0) -> int:
        return self._buffer.tick_of(self._buffer.hours(row.time) + shift, row.readings)

    def _accept(self, row: Row) -> Iterator[int]:
        tick, issued = self._tick(row), self._buffer.issued
        if issued is not None and tick <= issued:
            self._late += self._resumed is None or tick > self._resumed
            self._revised = True
        else:
            yield from self._revision()
        if self._open is None:
            self._first, self._after_jump = tick, True
        else:
            self._after_jump = self._after_jump if tick <= self._open else tick > self._open + _LONGEST_WAIT
            yield from self._due(self._tick(row, -self._patience) - 1)
        self._open = tick if self._open is None else max(tick, self._open)
        self._buffer.add(self._buffer.hours(row.time), row.readings)
        self.absences.note(row)
        self._note_reports(row)
        yield from self._due_by_reports(self._awaited)

    def _note_reports(self, row: Row) -> None:
        """Note for each site of a row the latest tick that no later reading could stand for."""
        hours, read = self._buffer.hours(row.time), row.sites_read
        just_after = hours + 1e-5 * self._buffer.step
        complete = min(self._buffer.tick_of(just_after, [site]) for site in row.readings) - 1
        for site in self._buffer.columns if row.whole else row.readings:
            if site not in self._needed or site in read:
                self._reported[site] = max(complete, self._reported.get(site, complete))
        places = [self._buffer.grid.place(site, hours) for site in read]
        reached = max([complete, *(int(tick) for tick, is_recent in places if is_recent)])
        self._reached = reached if self._reached is None else max(reached, self._reached)

    def _due_by_reports(self, sites: Collection[str]) -> Iterator[int]:
        if all(site in self._reported for site in sites):
            yield from self._due(min(self._reported[site] for site in sites))

    def _due(self, last: int) -> Iterator[int]:
        assert self._first is not None and self._open is not None
        last = int(min(last, self._arrivals.latest_tick))
        ticks = range(self._first if self._buffer.issued is None else self._buffer.issued + 1, last + 1)
        if len(ticks) > _LONGEST_WAIT:
            self._buffer.keep_before_jump()
        if len(ticks) > LONGEST_SILENCE:
            self._log.once(
                f"No readings came for {len(ticks):,} steps, and only the first {LONGEST_SILENCE:,} are given."
            )
        yield from ticks[:LONGEST_SILENCE]
        if ticks:
            self._buffer.issued, self._open = last, max(last, self._open)
