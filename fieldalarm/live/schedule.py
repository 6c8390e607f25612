"""Deciding when a step is due, from rows that come in any order or not at all."""

import time
from collections.abc import Callable, Iterator

from fieldalarm.io.rows import Row
from fieldalarm.live.buffer import Buffer

#: A row that is more steps than this ahead waits for the next row to confirm it, as its time may be mistyped.
_JUMP = 3

#: The most steps without readings that are reported one by one.
_LONGEST_SILENCE = 1000


class Schedule:
    """Fills a buffer, and yields each tick once and in order: when all `awaited` sites or later rows have come."""

    def __init__(self, buffer: Buffer, awaited: set[str], say: Callable[[str], None]) -> None:
        self._buffer, self._awaited, self._say = buffer, awaited, say
        self._open = buffer.issued  # the latest tick that has had a row
        self._heard: set[str] = set()
        self._held: Row | None = None
        self._resumed, self._late = buffer.issued, 0

    def take(self, row: Row) -> Iterator[int]:
        """Add a row, and yield the ticks that it makes due."""
        held, self._held, tick = self._held, None, self._tick(row)
        ahead = self._open is None or tick > self._open + _JUMP
        if held is not None and ahead and -_JUMP <= tick - self._tick(held) <= _LONGEST_SILENCE:
            yield from self._accept(held)
        elif held is not None:
            self._say(f"A row for {held.time} was skipped: the next row is nowhere near that time.")
        if self._open is not None and tick > self._open + _JUMP and not self._is_present(tick):
            self._held = row
        elif self._open is not None and tick < self._open - _LONGEST_SILENCE and self._buffer.undo_jump(tick):
            self._say("The first rows were skipped: the later ones are long before them.")
            self._open = None
            yield from self._accept(row)
        else:
            yield from self._accept(row)

    def until(self, hours: float) -> Iterator[int]:
        """Yield the ticks up to this time, whatever has come for them."""
        tick = int(hours // self._buffer.step)
        self._open = tick if self._open is None else self._open
        yield from self._due(tick)

    def finish(self) -> Iterator[int]:
        """Yield the ticks that are left when the rows end."""
        if self._held is not None and self._open is not None:
            if self._tick(self._held) <= self._open + _LONGEST_SILENCE:
                yield from self._accept(self._held)
            else:
                self._say(f"The last row was skipped: {self._held.time} is far beyond the others.")
        if self._open is not None:
            yield from self._due(self._open)
        if self._late:
            self._say(
                f"Rows that came after their step was given served only later steps ({self._late:,} of them). "
                "If these are past readings, sort them by time, as `fieldalarm read` does."
            )

    def _is_present(self, tick: int) -> bool:
        """Return whether the computer's clock confirms a tick, so that the first row after an outage need not wait."""
        return bool(self._buffer.dated) and abs(tick - time.time() / 3600 / self._buffer.step) <= 1

    def _tick(self, row: Row) -> int:
        return self._buffer.tick_of(self._buffer.hours(row.time), row.readings)

    def _accept(self, row: Row) -> Iterator[int]:
        tick = self._tick(row)
        if self._open is None or tick > self._open:
            if self._open is not None:
                yield from self._due(tick - 1)
            self._open, self._heard = tick, set()
        if (issued := self._buffer.issued) is not None and tick <= issued:
            self._late += self._resumed is None or tick > self._resumed
        self._buffer.add(self._buffer.hours(row.time), row.readings)
        if tick == self._open and self._is_on_tick(row):
            self._heard.update(self._buffer.columns if row.whole else row.readings)
            if self._heard >= self._awaited:
                yield from self._due(tick)

    def _is_on_tick(self, row: Row) -> bool:
        """Return whether no later reading could stand for the row's tick."""
        hours = self._buffer.hours(row.time) + 1e-5 * self._buffer.step
        return all(self._buffer.tick_of(hours, [site]) > self._tick(row) for site in row.readings)

    def _due(self, last: int) -> Iterator[int]:
        assert self._open is not None
        first = self._open if self._buffer.issued is None else self._buffer.issued + 1
        ticks = range(first, last + 1)
        if len(ticks) > _LONGEST_SILENCE:
            self._say(
                f"No readings came for {len(ticks):,} steps, and only the first {_LONGEST_SILENCE:,} are given."
            )
        yield from ticks[:_LONGEST_SILENCE]
        if ticks:
            self._buffer.issued, self._open = last, max(last, self._open)
