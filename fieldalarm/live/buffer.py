"""All that a watch remembers: the recent readings on the time grid, and how far it has come."""

import math
import numbers
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

import numpy as np

from fieldalarm.core.arrays import Floats
from fieldalarm.core.checks import finite
from fieldalarm.core.errors import InputError
from fieldalarm.core.files import write_texts
from fieldalarm.core.sites import Probe, Site
from fieldalarm.core.times import Instant, as_times
from fieldalarm.preprocessing.base import Preprocessor
from fieldalarm.preprocessing.quality_control import LOOK_BACK, MEMORY, MISSING
from fieldalarm.preprocessing.time_grid import TimeGrid, next_tick, too_old_message
from fieldalarm.storage.files import sealed, unsealed

_FORMAT = "fieldalarm watch"
_MEANS_AHEAD = 1024  # steps
_MOST_STEPS = 1e12


class MeanTable:
    """A preprocessor's known means at some probes, tick by tick. The tide is worked out for many ticks at once."""

    def __init__(self, preprocessor: Preprocessor, probes: Sequence[Probe], step: float) -> None:
        self._preprocessor, self._probes, self._step = preprocessor, probes, step
        self._blocks: dict[int, Floats] = {}

    def at(self, tick: int) -> Floats:
        """Return the mean at each probe, whose time is counted from this tick."""
        block, offset = divmod(tick, _MEANS_AHEAD)
        if block not in self._blocks:
            seconds = np.rint((block * _MEANS_AHEAD + np.arange(_MEANS_AHEAD)) * self._step * 3600)
            self._blocks = {other: means for other, means in self._blocks.items() if abs(other - block) < 2}
            self._blocks[block] = self._preprocessor.means_at(self._probes, seconds.astype("datetime64[s]"))
        return self._blocks[block][offset % len(self._blocks[block])]  # means that never move have one row


class Buffer:
    """A window of the time grid that ends at the latest tick seen. Only rows that changed are preprocessed again.

    Attributes
    ----------
    columns
        The column of each site, by name.
    dated
        Whether times are dates. A stated model takes dates or numbers, whichever come first.
    issued
        The latest tick that has had its status.
    due
        For each alarm, the hour by which its latest warning falls due.
    rejected
        The readings, by site, that quality control left out of the latest `window`.
    """

    def __init__(self, preprocessor: Preprocessor, grid: TimeGrid, longest_delay: int) -> None:
        self.preprocessor, self.grid, self.step, self._reach = preprocessor, grid, grid.step, longest_delay
        self.columns = {name: column for column, name in enumerate(grid.ages)}
        self.dated = True if preprocessor.fitted_period is not None else None
        self.rejected: dict[str, float] = {}
        self._probes = [Probe(Site(name)) for name in self.columns]
        self._means = MeanTable(preprocessor, self._probes, grid.step)
        self._too_old: dict[str, int] = {}  # by site, the latest tick that a reading was too old for
        self._clear()

    def _clear(self) -> None:
        shape = (self._reach + 2 * MEMORY + LOOK_BACK, len(self.columns))
        self._tables = np.full((3, *shape), np.nan)  # values, their stamps, and anomalies
        self._flags = np.full(shape, MISSING, dtype=np.int8)
        self._stale = len(self._flags)  # the first row whose anomalies and flags are out of date
        self._last: int | None = None
        self._before_jump: list[tuple[float, str, float]] = []
        self.issued: int | None = None
        self.due: dict[float, float] = {}

    def hours(self, time: Instant | float) -> float:
        """Return a user's time as a number, which for a date is the hours since 1970."""
        if self.dated is False or (not self.dated and isinstance(time, numbers.Real)):
            if abs(hours := finite(time, "time")) > _MOST_STEPS * self.step:
                raise InputError(
                    f"time is {hours:g}, which is too many steps from zero. Count from a later start."
                )
            self.dated = False
            return hours
        seconds = as_times(time, "time").view(np.int64).item(0)  # type: ignore[arg-type]
        self.dated = True
        return seconds / 3600

    def time(self, hours: float) -> np.datetime64 | float:
        """Return the user's time that `hours` gave this number for."""
        return np.datetime64(round(hours * 3600), "s") if self.dated else hours

    def tick_of(self, hours: float, sites: Iterable[str] = ()) -> int:
        """Return the first tick at which these sites' readings of this time are all known."""
        wait = (
            max((self.grid.waits.get(site, 0.0) for site in sites), default=0.0) if self.grid.waits else 0.0
        )
        return int(next_tick(hours + wait, self.step)[0])

    def add(self, hours: float, readings: Mapping[str, float]) -> None:
        """Put readings of one time on the grid. Each replaces an earlier reading for its tick, never a later one."""
        if self._last is not None and self.tick_of(hours) - self._last > MEMORY:
            self._before_jump = self._readings()  # in case this time is mistyped
        values, stamps, _ = self._tables
        for site, value in readings.items():
            tick, recent = self.grid.place(site, hours)
            row, column = len(values) - 1 if tick == self._last else self._row(int(tick)), self.columns[site]
            if math.isfinite(value) and not recent:
                self._too_old[site] = int(tick)
            elif math.isfinite(value) and row >= 0 and not stamps.item(row, column) > hours:
                values[row, column], stamps[row, column] = value, hours
                self._stale = min(self._stale, row)

    def holds(self, tick: int) -> bool:
        """Return whether the window still has all the readings that a status at this tick depends on."""
        return self._last is None or self._last - tick <= MEMORY

    def undo_jump(self, tick: int) -> bool:
        """Forget a lone step that lies far beyond this tick, and return whether there was one."""
        if self.holds(tick) or len({self.tick_of(hours) for hours, _, _ in self._readings()}) > 1:
            return False
        earlier = self._before_jump
        self._clear()
        self._restore(earlier)
        return True

    def window(self, tick: int) -> tuple[dict[str, float], Floats]:
        """Return the values at a tick by site, and the anomalies up to it, latest first. Rejected ones are NaN."""
        row = self._row(tick)
        self._refresh()
        values, _, anomalies = self._tables[:, row - self._reach : row + 1]
        past = slice(max(row - self._reach - MEMORY, 0), row + 1)
        rejected = self.preprocessor.rejected(self._flags[past], self._tables[0, past])[-len(values) :]
        self.rejected = {
            self._probes[i].site.name: values.item(-1, i) for i in np.flatnonzero(rejected[-1]).tolist()
        }
        anomalies = np.where(rejected, np.nan, anomalies)
        return self._by_site(np.where(np.isnan(anomalies[-1]), np.nan, values[-1])), anomalies[::-1]

    def recent(self, tick: int, sites: Sequence[str], count: int) -> Floats:
        """Return the last `count` values (time, site) up to a tick, of which rejected ones are NaN."""
        columns, row = [self.columns[site] for site in sites], self._row(tick)
        kept = ~np.isnan(self.window(tick)[1][count - 1 :: -1, columns])
        return np.where(kept, self._tables[0, row - count + 1 : row + 1][:, columns], np.nan)

    def doubts(self, tick: int) -> dict[str, str]:
        """Return messages by site whose readings keep coming too early to be used, and under "" one on the unit."""
        recent = self._tables[0, : self._row(tick) + 1][-LOOK_BACK - 1 :]
        found = {
            site: too_old_message(site, self.grid.ages[site])
            for site, latest in self._too_old.items()
            if latest >= tick and np.isnan(recent[:, self.columns[site]]).all()
        }
        return (
            found | {"": doubt}
            if (doubt := self.preprocessor.unit_doubt(self._by_site(recent[-1])))
            else found
        )

    def save(self, path: Path) -> None:
        """Write all that `resume` needs."""
        issued = None if self.issued is None else self.issued * self.step
        state = {
            "dated": self.dated,
            "judged": issued,
            "due": list(self.due.items()),
            "readings": self._readings(),
        }
        write_texts({path: sealed(state, _FORMAT)})

    def resume(self, path: Path) -> None:
        """Read what `save` wrote. A file that cannot be used changes nothing."""
        state, _ = unsealed(path, _FORMAT, "a watch's state")
        self.issued = None if state["judged"] is None else self.tick_of(state["judged"])
        self.dated, self.due = self.dated or state["dated"], dict(state["due"])
        self._restore(state["readings"])

    def _readings(self) -> list[tuple[float, str, float]]:
        values, stamps, _ = self._tables
        rows, columns = np.nonzero(~np.isnan(values))
        sites = [self._probes[column].site.name for column in columns.tolist()]
        return list(zip(stamps[rows, columns].tolist(), sites, values[rows, columns].tolist(), strict=True))

    def _restore(self, readings: Iterable[tuple[float, str, float]]) -> None:
        for hours, site, value in readings:
            if site in self.columns:
                self.add(hours, {site: value})

    def _by_site(self, values: Floats) -> dict[str, float]:
        return dict(zip(self.columns, values.tolist(), strict=True))

    def _row(self, tick: int) -> int:
        """Return the row of a tick, after moving the window on if the tick lies beyond it."""
        length = len(self._flags)
        self._last = tick if self._last is None else self._last
        if (shift := min(tick - self._last, length)) > 0:
            self._tables[:, :-shift], self._tables[:, -shift:] = self._tables[:, shift:], np.nan
            self._flags[:-shift], self._flags[-shift:] = self._flags[shift:], MISSING
            self._last = tick
            self._stale = length if self._stale == length else max(self._stale - shift, 0)
        return length - 1 - (self._last - tick)

    def _refresh(self) -> None:
        """Work out the anomalies and the flags from the first row that has changed."""
        length, first = len(self._flags), self._stale
        if first == length or self._last is None:
            return
        values, _, anomalies = self._tables
        means = np.array([self._means.at(self._last - age) for age in reversed(range(length - first))])
        anomalies[first:] = self.preprocessor.anomalies(self._probes, values[first:], means)
        needed = slice(max(first - LOOK_BACK, 0), None)
        self._flags[first:] = self.preprocessor.flags(values[needed], anomalies[needed], first - length)
        self._stale = length
