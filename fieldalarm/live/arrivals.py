"""Which rows may move a watch on in time. A row's own time proves nothing, since it may be mistyped."""

import math
import statistics
import time
from collections.abc import Collection, Sequence
from typing import Any, NamedTuple

from fieldalarm.io.rows import Row
from fieldalarm.live.buffer import Buffer
from fieldalarm.live.clock import SLACK, Clock
from fieldalarm.live.log import Log

#: The most steps without readings that are reported one by one.
LONGEST_SILENCE = 1000

#: A row that is more steps than this ahead of the others is a leap, and one that is so early is mistyped.
_JUMP = 3

_MOST_EARLY = 100_000  # rows
_FAR_AHEAD = "that is far ahead of this computer's clock. Check the rows' dates and the clock."
_AHEAD = "that time has not come by this computer's clock. Check the rows' time zone and the clock."


class _Early(NamedTuple):
    """A row that waits, with the `seconds` of its own time and those at which it `came`."""

    row: Row
    seconds: float
    came: float


class Arrivals:
    """Holds back the rows that are ahead of the clock, and those that leap ahead of the other rows.

    Attributes
    ----------
    is_trial
        Whether the whole feed lies in the future. It then goes by its own times, until a row of the present comes.
    """

    def __init__(self, buffer: Buffer, clock: Clock, patience: float, log: Log) -> None:
        self._buffer, self._clock, self._log = buffer, clock, log
        self._delay = 3600 * (patience or buffer.step / 4)  # the seconds within which readings come
        self._far = 3600 * _JUMP * buffer.step
        self._early: dict[Any, _Early] = {}  # by their own time
        self._leaping: list[Row] = []
        self._latest: dict[str, float] = {}  # the time of each site's latest reading
        self._news = set[str]()  # the sites that have given a later one since the clock was last followed
        self._has_news = False  # since the feed last paused
        self._is_clock_confirmed = False
        self._earliest = math.inf  # the first time that the feed is known to have been at
        self._has_been_in_present = False
        self._told = -math.inf  # the rows that came before this time have had their message
        self.is_trial = False
        if buffer.dated and buffer.issued is not None:
            resumed = 3600 * buffer.step * buffer.issued
            clock.not_before(resumed)
            self._earliest = resumed - SLACK  # a step may be given so much before its time

    @property
    def latest_tick(self) -> float:
        """The latest tick that has come by the clock. Times that are plain numbers have no such limit."""
        if not self._buffer.dated or self.is_trial:
            return math.inf
        return (self._clock.now() + SLACK) / 3600 // self._buffer.step

    def is_early(self, row: Row) -> bool:
        """Return whether a row's time has not come. If it has any reading, it is then kept for `timely`."""
        if not self._buffer.dated:
            return False
        seconds, now = self._seconds(row), self._clock.now()
        self._earliest = min(self._earliest, seconds)
        if self.is_trial and seconds <= time.time() + SLACK:
            self._end_trial()
        if seconds <= max(now, time.time()) + SLACK:
            self._note_news(row, seconds)
        is_early = not self.is_trial and seconds > self._clock.now() + SLACK
        if is_early or row.time in self._early:
            self._update_early(_Early(row, seconds, now), is_early)
        return is_early

    def _update_early(self, new: _Early, is_early: bool) -> None:
        """Add a row's readings to those that wait for its time. Or, if that has come, let them replace those."""
        row = new.row
        waiting = self._early.pop(row.time, new._replace(row=row._replace(readings={})))
        readings = {site: row.readings[site] for site in row.sites_read}
        others = {site: value for site, value in waiting.row.readings.items() if site not in readings}
        kept = others | readings if is_early else others
        if kept and len(self._early) < _MOST_EARLY:
            self._early[row.time] = waiting._replace(row=row._replace(readings=kept, whole=False))

    def timely(self, gauges: Collection[str]) -> list[Row]:
        """Return the early rows that may now be taken. This is asked whenever the feed of these `gauges` pauses.

        Such a row may be mistyped, so it is taken only when a true one has had its time to come. One that came
        far too early is taken only if the clock proves to have been wrong.
        """
        was_behind = self._settle_clock(gauges)
        self._has_been_in_present |= self._has_begun()  # which a clock that jumps back must not undo
        if self._early and not self.is_trial and not self._has_been_in_present:
            self.is_trial = True
            self._log.once(
                "Every row is ahead of this computer's clock, so the watch goes by the rows' times."
            )
        now, rows = self._clock.now(), []
        for key, (row, seconds, came) in list(self._early.items()):
            is_far = seconds - came > self._far
            if self.is_trial or (was_behind and seconds <= now + SLACK):
                rows.append(self._early.pop(key).row)
            elif seconds + self._delay <= now:
                del self._early[key]
                rows += [] if is_far else [row]
            elif not is_far:
                self._log.once(_AHEAD, f"A row for {row.time} waits")
            elif came > self._told:
                self._log.once(f"A row for {row.time} was skipped: {_FAR_AHEAD}")
        self._told = now - SLACK
        return rows

    def confirmed(self, row: Row, open_tick: int | None, gauges: Collection[str]) -> list[Row]:
        """Return the rows to take now that this one has come. A leap waits for the clock or more rows to agree."""
        tick = self._tick(row)
        is_leap = open_tick is not None and tick > open_tick + _JUMP
        continues = bool(self._leaping) and -_JUMP <= tick - self._tick(self._leaping[-1]) <= LONGEST_SILENCE
        if not (is_leap and continues):
            self._skip_leap("the next row is nowhere near that time")
        self._leaping.append(row)
        is_borne_out = len(self._leaping) > 1 and self._speak_for_the_feed(self._leaping, gauges)
        if is_leap and not is_borne_out and tick < self.latest_tick - 1:
            return []
        rows, self._leaping = self._leaping, []
        return rows

    def last_rows(self, open_tick: int | None) -> list[Row]:
        """Return the rows of a leap with which the feed has ended, unless that is absurdly long."""
        if open_tick is not None and any(
            self._tick(row) > open_tick + LONGEST_SILENCE for row in self._leaping
        ):
            self._skip_leap("it is far beyond the others")
        rows, self._leaping = self._leaping, []
        return rows

    def _skip_leap(self, reason: str) -> None:
        for row in self._leaping:
            self._log.once(f"A row for {row.time} was skipped: {reason}.")
        self._leaping = []

    def _speak_for_the_feed(self, rows: Sequence[Row], gauges: Collection[str]) -> bool:
        """Return whether these are more than a few stray rows: they are of most gauges, or of several steps."""
        sites = {site for row in rows for site in row.sites_read}
        return 2 * len(sites.intersection(gauges)) > len(gauges) or len(set(map(self._tick, rows))) > _JUMP

    def _has_begun(self) -> bool:
        """Return whether the computer's clock has reached any row or step."""
        issued = self._buffer.issued
        last_step = math.inf if issued is None else 3600 * self._buffer.step * issued
        return min(self._earliest, last_step) <= time.time()

    def _end_trial(self) -> None:
        self._clock.follow_computer()
        self._latest.clear()
        self.is_trial = False

    def _note_news(self, row: Row, seconds: float) -> None:
        for site in row.sites_read:
            if seconds > self._latest.get(site, -math.inf):
                self._latest[site] = seconds
                self._news.add(site)
                self._has_news = True

    def _settle_clock(self, gauges: Collection[str]) -> bool:
        """Let the readings of most gauges decide on a jump of the clock. Return whether the watch's was behind."""
        has_news, self._has_news = self._has_news, False
        latest = [self._latest[site] for site in gauges if site in self._latest]
        if not (jump := self._clock.jump):
            self._news.clear()
            self._is_clock_confirmed |= any(self._clock.now() - each <= self._far for each in latest)
            return False

        most_have_news = has_news and 2 * len(self._news.intersection(gauges)) > len(gauges)
        if most_have_news:
            self._clock.settle(statistics.median_low(latest), self._delay)
        elif jump > 0 and (witnesses := self._rows_of_a_jump(jump)):
            self._clock.settle(max(each.seconds for each in witnesses), self._delay)
        elif jump < 0 and not self._is_clock_confirmed:  # as when the watch was started on a wrong clock
            latest = latest or [3600 * hours for hours in self._buffer.latest_readings().values()]
            self._clock.settle(statistics.median_low(latest or [0.0]), self._delay)
        return jump > 0 and not self._clock.jump

    def _rows_of_a_jump(self, jump: float) -> list[_Early]:
        """Return the waiting rows that the computer's clock has jumped over, if they are of most of those steps."""
        passed = [each for each in self._early.values() if each.seconds <= time.time() + SLACK]
        step = 3600 * self._buffer.step
        ticks = {each.seconds // step for each in passed}
        return passed if len(ticks) > max(_JUMP, jump / step / 2) else []

    def _seconds(self, row: Row) -> float:
        """Return when a row's readings can first be known, which for a daily mean is when its day is over."""
        wait = self._buffer.grid.longest_wait(row.readings)
        return 3600 * (self._buffer.hours(row.time) + wait)

    def _tick(self, row: Row) -> int:
        return self._buffer.tick_of(self._buffer.hours(row.time), row.readings)
