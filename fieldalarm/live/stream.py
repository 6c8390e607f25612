"""Deciding when a step is due, from rows that come in any order or not at all."""

import time
from collections.abc import Callable, Iterator

import numpy as np

from fieldalarm.instants import spelled
from fieldalarm.live.lookout import Status
from fieldalarm.live.monitor import Monitor
from fieldalarm.live.rows import Row

#: A row that is more steps than this ahead waits for the next to bear it out, as its time may be mistyped.
LEAP = 3

#: The most steps without readings that are reported one by one.
LONGEST_SILENCE = 1000

Statuses = Iterator[tuple[Status, ...]]


class Stream:
    """Gives each step once and in order: when all its readings are in, or a later step's have begun."""

    def __init__(self, monitor: Monitor, say: Callable[[str], None]) -> None:
        self._monitor, self._recent, self._say = monitor, monitor.recent, say
        self._open = monitor.judged  # the latest tick that has had a row
        self._heard: set[str] = set()
        self._awaited = {sensor.name for each in monitor.lookouts for sensor in each.alarm.sensors}
        self._awaited |= set(self._recent.screened)
        self._broken: set[str] = set()
        self._held: Row | None = None
        self._resumed, self._late = monitor.judged, 0

    def take(self, row: Row) -> Statuses:
        """The steps that this row makes due."""
        held, self._held, tick = self._held, None, self._tick(row)
        ahead = self._open is None or tick > self._open + LEAP
        if held is not None and ahead and -LEAP <= tick - self._tick(held) <= LONGEST_SILENCE:
            yield from self._accept(held)
        elif held is not None:
            self._say(f"A row for {held.time} was skipped: the next row is nowhere near that time.")
        if self._open is not None and tick > self._open + LEAP and not self._is_present(tick):
            self._held = row
        elif self._open is not None and tick < self._open - LONGEST_SILENCE and self._monitor.recover(tick):
            self._say("The first rows were skipped: the later ones are long before them.")
            self._open = None
            yield from self._accept(row)
        else:
            yield from self._accept(row)

    def until(self, hours: float) -> Statuses:
        """The steps up to this time, whatever has come for them."""
        tick = int(hours // self._recent.step)
        self._open = tick if self._open is None else self._open
        yield from self._due(tick)

    def finish(self) -> Statuses:
        """The steps that are left when the rows end."""
        if self._held is not None and self._open is not None:
            if self._tick(self._held) <= self._open + LONGEST_SILENCE:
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
        """Whether the computer's clock bears a time out, so that the first row after an outage need not wait."""
        return bool(self._recent.dated) and abs(tick - time.time() / 3600 / self._recent.step) <= 1

    def _tick(self, row: Row) -> int:
        return self._recent.tick_of(self._recent.hours(row.time), row.readings)

    def _accept(self, row: Row) -> Statuses:
        tick = self._tick(row)
        if self._open is None or tick > self._open:
            if self._open is not None:
                yield from self._due(tick - 1)
            self._open, self._heard = tick, set()
        if (judged := self._monitor.judged) is not None and tick <= judged:
            self._late += self._resumed is None or tick > self._resumed
        self._recent.add(self._recent.hours(row.time), row.readings)
        if tick == self._open and self._tick_is_exactly(row):
            self._heard.update(self._recent.columns if row.whole else row.readings)
            if self._heard >= self._awaited:
                yield from self._due(tick)

    def _tick_is_exactly(self, row: Row) -> bool:
        """Whether no later reading could stand for the row's tick."""
        hours = self._recent.hours(row.time) + 1e-5 * self._recent.step
        return all(self._recent.tick_of(hours, [site]) > self._tick(row) for site in row.readings)

    def _tell_of_faults(self, status: Status) -> None:
        when = spelled(status.time) if isinstance(status.time, np.datetime64) else status.time
        for site, value in self._recent.broken.items():
            if site not in self._broken:
                self._say(f"From {when}, {site} is left out as broken until it recovers. It reads {value:g}.")
        self._broken = set(self._recent.broken)

    def _due(self, last: int) -> Statuses:
        assert self._open is not None
        first = self._open if self._monitor.judged is None else self._monitor.judged + 1
        ticks = range(first, last + 1)
        if len(ticks) > LONGEST_SILENCE:
            self._say(
                f"No readings came for {len(ticks):,} steps, and only the first {LONGEST_SILENCE:,} are given."
            )
        for tick in ticks[:LONGEST_SILENCE]:
            statuses = self._monitor.statuses(tick)
            self._tell_of_faults(statuses[0])
            yield statuses
        if ticks:
            self._monitor.judged, self._open = last, max(last, self._open)
