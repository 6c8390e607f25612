"""Deciding when a step is due, from rows that come in any order or not at all."""

import math
import time
from collections.abc import Collection, Iterator

from fieldalarm.io.rows import Row
from fieldalarm.live.absences import Absences
from fieldalarm.live.buffer import Buffer
from fieldalarm.live.log import Log

#: A row that is more steps than this ahead waits for the next row to confirm it, as its time may be mistyped.
_JUMP = 3

#: The most steps without readings that are reported one by one.
_LONGEST_SILENCE = 1000

#: The most steps that the feed may run ahead of one that waits, which the buffer must still hold.
_LONGEST_WAIT = 100


class Schedule:
    """Fills a buffer, and yields the ticks in order as they fall due.

    A tick is due when all the `awaited` sites have reported for it, or when the rows are more than `patience`
    hours past it. The latest tick is yielded again after late or revised readings, which may change its state.
    """

    def __init__(
        self,
        buffer: Buffer,
        targets: Collection[str],
        awaited: Collection[str],
        patience: float | None,
        log: Log,
    ) -> None:
        self._buffer, self._awaited, self._log = buffer, awaited, log
        self._patience = min(patience or 0.0, _LONGEST_WAIT * buffer.step)
        self._needed = targets if patience else ()  # sites whose blank cell may yet be filled
        self.absences = Absences(buffer, targets, awaited)
        self._first = self._open = buffer.issued  # the earliest and the latest tick that have had a row
        self._reported: dict[str, int] = {}  # the latest tick for which each site has no more to give
        self._held: Row | None = None
        self._resumed, self._late, self._revised, self._after_jump = buffer.issued, 0, False, True

    def take(self, row: Row) -> Iterator[int]:
        """Add a row, and yield the ticks that it makes due."""
        self.absences.note_others(row)
        if not row.readings:
            return
        if self._leaps_into_future(tick := self._tick(row)):
            self._log.once(f"A row for {row.time} was skipped: that is far ahead of this computer's clock.")
            return
        held, self._held = self._held, None
        ahead = self._open is None or tick > self._open + _JUMP
        if held is not None and ahead and -_JUMP <= tick - self._tick(held) <= _LONGEST_SILENCE:
            yield from self._accept(held)
        elif held is not None:
            self._log.once(f"A row for {held.time} was skipped: the next row is nowhere near that time.")
        if self._open is not None and tick > self._open + _JUMP and abs(tick - self._now()) > 1:
            self._held = row
            return
        if self._after_jump and self._open is not None and tick < self._open - _LONGEST_SILENCE:
            self._after_jump = False
            if self._buffer.undo_jump(tick):
                self._log.once("The first rows were skipped: the later ones are long before them.")
                self._first, self._open, self._reported = None, None, {}
        yield from self._accept(row)

    def pause(self) -> Iterator[int]:
        """Yield the latest tick again if readings have come for it, or for earlier ones, since it was given."""
        revised, self._revised, issued = self._revised, False, self._buffer.issued
        if revised and issued is not None and self._buffer.holds(issued):
            yield issued

    def until(self, hours: float) -> Iterator[int]:
        """Yield the ticks up to this time, whatever has come for them."""
        tick = int(hours // self._buffer.step)
        if self._open is None:
            self._first = self._open = tick
        yield from self._due(tick)

    def finish(self) -> Iterator[int]:
        """Yield the ticks that are left when the rows end."""
        yield from self.pause()
        if self._held is not None and self._open is not None:
            if self._tick(self._held) <= self._open + _LONGEST_SILENCE:
                yield from self._accept(self._held)
            else:
                self._log.once(f"The last row was skipped: {self._held.time} is far beyond the others.")
        if self._open is not None:
            yield from self._due(self._open)
        if self._late:
            self._log.once(
                f"Rows that came after their step was given served only later steps ({self._late:,} of them). "
                "If these are past readings, sort them by time, as `fieldalarm read` does."
            )

    def _now(self) -> float:
        """Return the computer's clock in ticks. It confirms the first row after an outage."""
        return time.time() / 3600 / self._buffer.step if self._buffer.dated else math.inf

    def _leaps_into_future(self, tick: int) -> bool:
        """Return whether a feed that was not ahead of the clock is suddenly far ahead of it."""
        return self._open is not None and self._open <= self._now() + _JUMP < tick - _LONGEST_WAIT

    def _tick(self, row: Row, shift: float = 0.0) -> int:
        return self._buffer.tick_of(self._buffer.hours(row.time) + shift, row.readings)

    def _accept(self, row: Row) -> Iterator[int]:
        tick, issued = self._tick(row), self._buffer.issued
        if issued is not None and tick <= issued:
            self._late += self._resumed is None or tick > self._resumed
            self._revised = True
        else:
            yield from self.pause()
        if self._open is None:
            self._first, self._after_jump = tick, True
        else:
            self._after_jump = self._after_jump if tick <= self._open else tick > self._open + _LONGEST_WAIT
            yield from self._due(self._tick(row, -self._patience) - 1)
        self._open = tick if self._open is None else max(tick, self._open)
        self._buffer.add(self._buffer.hours(row.time), row.readings)
        self.absences.note(row)
        self._note_reports(row)
        if all(site in self._reported for site in self._awaited):
            yield from self._due(min(self._reported[site] for site in self._awaited))

    def _note_reports(self, row: Row) -> None:
        """Note for each site of a row the latest tick that no later reading could stand for."""
        hours = self._buffer.hours(row.time) + 1e-5 * self._buffer.step
        complete = min(self._buffer.tick_of(hours, [site]) for site in row.readings) - 1
        for site in self._buffer.columns if row.whole else row.readings:
            if site not in self._needed or math.isfinite(row.readings.get(site, math.nan)):
                self._reported[site] = max(complete, self._reported.get(site, complete))

    def _due(self, last: int) -> Iterator[int]:
        assert self._first is not None and self._open is not None
        ticks = range(self._first if self._buffer.issued is None else self._buffer.issued + 1, last + 1)
        if len(ticks) > _LONGEST_SILENCE:
            self._log.once(
                f"No readings came for {len(ticks):,} steps, and only the first {_LONGEST_SILENCE:,} are given."
            )
        yield from ticks[:_LONGEST_SILENCE]
        if ticks:
            self._buffer.issued, self._open = last, max(last, self._open)
