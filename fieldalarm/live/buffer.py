"""All that a watch remembers: the recent readings on the time grid, and how far it has come."""

import math
import numbers
from collections.abc import Collection, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from fieldalarm.core.arrays import Floats
from fieldalarm.core.checks import finite
from fieldalarm.core.errors import InputError
from fieldalarm.core.files import write_texts
from fieldalarm.core.sites import Probe, Site
from fieldalarm.core.times import Instant, as_times
from fieldalarm.forecasting.inputs import History
from fieldalarm.forecasting.observations import TargetReadings
from fieldalarm.preprocessing.base import Preprocessor
from fieldalarm.preprocessing.flags import FAIL, MISSING, NO_TEST, SUSPECT, TESTS, Fault, Quality, instant
from fieldalarm.preprocessing.memory import Memory
from fieldalarm.preprocessing.time_grid import TimeGrid, next_tick, too_old_message
from fieldalarm.storage.files import sealed, unsealed

#: How many steps before the latest one a status can still be given for.
MEMORY = 168

_FORMAT = "fieldalarm watch"
_A_WHILE = 6  # steps, after which a suspect or an unusable gauge is worth a message
_CHECKPOINT = 48  # the most steps between the memories of quality control that are kept
_MEANS_AHEAD = 1024  # steps
_MOST_STEPS = 1e12
_SLIGHT = 0.005  # of a gauge's fitted range

#: A warning as a state file holds it: the key of its alarm, and the hour by which it falls due.
Due: TypeAlias = tuple[float | str, float]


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


class Changes(NamedTuple):
    """The earliest tick for which a reading has been `added` or replaced, and the ticks that were `corrected`."""

    added: float
    corrected: set[int]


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
    targets
        The sites whose readings between the ticks are kept too.
    """

    def __init__(
        self, preprocessor: Preprocessor, grid: TimeGrid, longest_delay: int, targets: Collection[str]
    ) -> None:
        self.targets = targets
        self.preprocessor, self.grid, self.step, self._reach = preprocessor, grid, grid.step, longest_delay
        self.columns = {name: column for column, name in enumerate(grid.ages)}
        self.dated = True if preprocessor.fitted_period is not None else None
        self._probes = [Probe(Site(name)) for name in self.columns]
        self._means = MeanTable(preprocessor, self._probes, grid.step)
        self._too_old: dict[str, int] = {}  # by site, the latest tick that a reading was too old for
        self._changed = math.inf  # the earliest such tick since `take_changes`
        self._corrected = set[int]()
        self._replaced: dict[tuple[int, str, float], tuple[float, float]] = {}  # each reading then, and now
        self.issued: int | None = None
        self._clear()

    def _clear(self) -> None:
        shape = (self._reach + 2 * MEMORY + _A_WHILE, len(self.columns))
        self._tables = np.full((2 + len(Quality._fields), *shape), np.nan)  # stamps, anomalies, quality
        self._checkpoints: list[tuple[int, Memory | None]] = []  # the rows after the last are out of date
        # By tick, site and hour: the terms of a sum, and a target's readings since the tick before.
        self._terms: dict[int, dict[str, dict[float, float]]] = {}
        self._last: int | None = None
        self._before_jump: dict[str, Any] = {"readings": [], "quality": None}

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
        return int(next_tick(hours + self.grid.longest_wait(sites), self.step)[0])

    def add(self, hours: float, readings: Mapping[str, float]) -> None:
        """Put readings of one time on the grid. Each replaces an earlier reading for its tick, never a later one."""
        for site, value in readings.items():
            place, recent = self.grid.place(site, hours)
            tick = int(place)
            row = self._row(tick)
            if not math.isfinite(value) or row < 0:
                continue
            if not recent:
                self._too_old[site] = tick
            if site in self.grid.summed or self._is_between_ticks(site, hours):
                terms = self._terms.setdefault(tick, {}).setdefault(site, {})
                self._note_change(tick, site, hours, terms.get(hours), value)
                terms[hours] = value
            if site in self.grid.summed:
                self._tables[2, row, self.columns[site]] = math.fsum(self._terms[tick][site].values())
            elif recent:
                self._put(tick, site, hours, value)

    def _is_between_ticks(self, site: str, hours: float) -> bool:
        """Return whether this is a target's reading of a moment between two ticks. A daily mean is of no moment."""
        return site in self.targets and not self.grid.waits and self.tick_of(hours) - hours / self.step > 1e-7

    def _put(self, tick: int, site: str, hours: float, value: float) -> None:
        stamps, _, values = self._tables[:3]
        cell = self._row(tick), self.columns[site]
        if not stamps[cell] > hours:
            self._note_change(tick, site, hours, values[cell] if stamps[cell] == hours else None, value)
            stamps[cell] = hours
            values[cell] = value

    def _note_change(self, tick: int, site: str, hours: float, earlier: float | None, value: float) -> None:
        """Note that a reading has come, which corrects an `earlier` one of the same time if there is one."""
        if earlier is not None:
            if math.isclose(earlier, value, rel_tol=1e-9):
                return
            original, _ = self._replaced.get((tick, site, hours), (earlier, value))
            self._replaced[tick, site, hours] = original, value
        self._changed = min(self._changed, tick)
        while len(self._checkpoints) > 1 and self._checkpoints[-1][0] >= tick:
            self._checkpoints.pop()

    def mark_corrected(self, tick: int) -> None:
        """Note that what was known at a tick has proved wrong."""
        self._corrected.add(tick)
        self._changed = min(self._changed, tick)

    def take_changes(self) -> Changes:
        """Return what has changed since this was last asked.

        A slight revision is no correction. Nor are a wrong row and its correction, when their file is read again.
        """
        for (tick, site, _), (original, value) in self._replaced.items():
            lowest, highest = self.preprocessor.ranges[site] if self.preprocessor.controlled else (0, 0)
            if abs(value - original) > _SLIGHT * (highest - lowest):
                self._corrected.add(tick)
        changes = Changes(self._changed, self._corrected)
        self._changed, self._corrected, self._replaced = math.inf, set(), {}
        return changes

    def holds(self, tick: int) -> bool:
        """Return whether the window still has all the readings that a status at this tick depends on."""
        return self._last is None or self._last - tick <= MEMORY

    def keep_before_jump(self) -> None:
        """Keep the readings that a long jump ahead will push out, in case its time proves to be wrong."""
        if (contents := self._contents())["readings"]:
            self._before_jump = contents

    def undo_jump(self, tick: int) -> bool:
        """Forget a lone step that lies far beyond this tick, and return whether there was one."""
        if self.holds(tick) or len({self.tick_of(hours) for hours, _, _ in self._readings()}) > 1:
            return False
        self.rewind(tick)
        self.issued = None
        return True

    def rewind(self, tick: int) -> None:
        """Go back to a tick, and forget all that was read or given for later ones."""
        kept = [self._contents()] if self.holds(tick) else [self._before_jump, self._contents()]
        memories = [each["quality"] for each in kept if each["quality"]]
        memories = [each for each in memories if self.tick_of(each["hours"]) < tick]
        readings = [reading for each in kept for reading in each["readings"]]
        readings = [reading for reading in readings if self.grid.place(reading[1], reading[0])[0] <= tick]
        self._clear()
        self._restore({"readings": readings, "quality": memories[-1] if memories else None})
        self.mark_corrected(tick + 1)
        if self.issued is not None:
            self.issued = min(self.issued, tick)

    def window(self, tick: int) -> tuple[dict[str, float], History]:
        """Return the values at a tick by site, and the history up to it. Rejected readings are NaN."""
        row = self._row(tick)
        self._refresh(tick)
        _, anomalies, values, flags = self._tables[:4, row - self._reach : row + 1]
        anomalies = np.where(flags == FAIL, np.nan, anomalies)
        values = np.where(np.isnan(anomalies), np.nan, values)
        return self._by_site(values[-1]), History(values, anomalies, np.array([self._reach]))

    def recent(self, tick: int, sites: Sequence[str], count: int) -> Floats:
        """Return the last `count` values (time, site) up to a tick, of which rejected ones are NaN."""
        columns, row = [self.columns[site] for site in sites], self._row(tick)
        self._refresh(tick)
        values, flags = self._tables[2:4, row - count + 1 : row + 1][..., columns]
        return np.where(flags == FAIL, np.nan, values)

    def target_readings(self, tick: int, sites: Sequence[str], count: int) -> TargetReadings:
        """Return some targets' readings at the last `count` ticks up to this one, and since the tick before it."""
        values = self.recent(tick, sites, count)
        row, columns = self._row(tick), [self.columns[site] for site in sites]
        _, anomalies, _, flags = self._tables[:4, row - count + 1 : row + 1][..., columns]
        terms = [self._terms.get(tick, {}).get(site, {}) for site in sites]
        times = sorted(set().union(*terms))
        between = np.array([[each.get(time, np.nan) for each in terms] for time in times])
        return TargetReadings(values, anomalies, flags, between, np.full(len(times), count - 1))

    def quality(self, tick: int) -> Quality:
        """Return the one row of readings at a tick, with what quality control says of them."""
        row = self._row(tick)
        self._refresh(tick)
        return Quality._make(self._tables[2:, row : row + 1].copy())

    def faults(self, tick: int) -> dict[str, Fault]:
        """Return, by site, what quality control holds against each gauge at a tick. A fault lasts through a gap."""
        now, found = self.quality(tick), {}
        for column in np.flatnonzero(now.test[0] != NO_TEST).tolist():
            flags = self._tables[3, : self._row(tick) + 1, column]
            latest = flags[flags < MISSING][-1:]
            flag, test = "suspect" if SUSPECT in latest else "fail", list(TESTS)[int(now.test.item(column))]
            found[self._probes[column].site.name] = Fault(flag, test, instant(now.since.item(column)))
        return found

    def doubts(self, tick: int) -> dict[str, str]:
        """Return a message by subject: the `slips`, and the gauges that failed or have been suspect for a while."""
        told = {
            site: fault.message(site)
            for site, fault in self.faults(tick).items()
            if fault.flag == "fail" or fault.since <= instant((tick - _A_WHILE) * self.step)
        }
        return told | self.slips(tick)

    def slips(self, tick: int) -> dict[str, str]:
        """Return messages by site whose readings keep coming too early to be used, and under "" one on the unit."""
        recent = self._tables[2, : self._row(tick) + 1][-_A_WHILE - 1 :]
        found = {
            site: too_old_message(site, self.grid.ages[site])
            for site, latest in self._too_old.items()
            if latest >= tick and np.isnan(recent[:, self.columns[site]]).all()
        }
        doubt = self.preprocessor.unit_doubt(self._by_site(recent[-1]))
        return found | {"": doubt} if doubt else found

    def save(self, path: Path, dues: Sequence[Due]) -> None:
        """Write all that `resume` needs, with the warnings that stand."""
        issued = None if self.issued is None else self.issued * self.step
        state = {"dated": self.dated, "judged": issued, "due": dues, **self._contents()}
        write_texts({path: sealed(state, _FORMAT)})

    def resume(self, path: Path) -> list[Due]:
        """Read what `save` wrote, and return its warnings. A file that cannot be used changes nothing."""
        state, _ = unsealed(path, _FORMAT, "a watch's state")
        self.issued = None if state["judged"] is None else self.tick_of(state["judged"])
        self.dated = self.dated or state["dated"]
        self._restore(state)
        return [(key, hour) for key, hour in state["due"]]

    def _readings(self) -> list[tuple[float, str, float]]:
        stamps, _, values = self._tables[:3]
        rows, columns = np.nonzero(~np.isnan(stamps))  # a sum has no stamp, and its terms are given instead
        sites = [self._probes[column].site.name for column in columns.tolist()]
        at_ticks = zip(stamps[rows, columns].tolist(), sites, values[rows, columns].tolist(), strict=True)
        terms = [
            (hours, site, value)
            for by_site in self._terms.values()
            for site, by_hour in by_site.items()
            for hours, value in by_hour.items()
        ]
        return sorted({*terms, *at_ticks})

    def latest_readings(self) -> dict[str, float]:
        """Return the hour of each site's latest reading."""
        return {site: hours for hours, site, _ in self._readings()}

    def _contents(self) -> dict[str, Any]:
        """Return the readings, and what quality control remembered of older ones."""
        tick, memory = self._checkpoints[0] if self._checkpoints else (0, None)
        gauges = memory and memory.by_gauge(self.preprocessor.controlled)
        return {
            "readings": self._readings(),
            "quality": gauges and {"hours": tick * self.step, "gauges": gauges},
        }

    def _restore(self, contents: Mapping[str, Any]) -> None:
        if (saved := contents.get("quality")) and self._last is None and self.preprocessor.controlled:
            self._last = self.tick_of(saved["hours"])
            self._checkpoints = [
                (self._last, Memory.of_gauges(saved["gauges"], self.preprocessor.controlled))
            ]
        for hours, site, value in reversed(contents["readings"]):  # so that the window moves only once
            if site in self.columns:
                self.add(hours, {site: value})

    def _by_site(self, values: Floats) -> dict[str, float]:
        return dict(zip(self.columns, values.tolist(), strict=True))

    def _row(self, tick: int) -> int:
        """Return the row of a tick, after moving the window on if the tick lies beyond it."""
        length = self._tables.shape[1]
        if self._last is None:
            self._last, self._checkpoints = tick, [(tick - length, None)]
        if tick - self._last > MEMORY:
            self.keep_before_jump()
        if (shift := min(tick - self._last, length)) > 0:
            if self._checkpoints[-1][0] < tick - length:  # rows would leave unassessed
                self._refresh(self._last)
            self._tables[:, :-shift], self._tables[:, -shift:] = self._tables[:, shift:], np.nan
            self._last = tick
            self._terms = {each: terms for each, terms in self._terms.items() if each > tick - length}
        while len(self._checkpoints) > 1 and self._checkpoints[0][0] < self._last - length:
            del self._checkpoints[0]
        return length - 1 - (self._last - tick)

    def _refresh(self, tick: int) -> None:
        """Work out the anomalies and their quality, from the latest checkpoint up to a tick."""
        assert self._last is not None
        done, memory = self._checkpoints[-1]
        first = self._last - self._tables.shape[1] + 1
        for start in range(max(done + 1, first), tick + 1, _CHECKPOINT):
            ticks = range(start, min(start + _CHECKPOINT, tick + 1))
            tables = self._tables[:, start - first : ticks.stop - first]
            means = np.array([self._means.at(each) for each in ticks])
            tables[1] = self.preprocessor.anomalies(self._probes, tables[2], means)
            tables[2:], memory = self.preprocessor.assess(
                self.step * np.array(ticks), tables[2], tables[1], memory
            )
            self._keep(ticks[-1], memory)

    def _keep(self, tick: int, memory: Memory | None) -> None:
        """Add a checkpoint. Late readings are mostly for the latest steps, so older checkpoints are thinned."""
        kept = self._checkpoints
        kept.append((tick, memory))
        if len(kept) > 4 and kept[-3][0] - kept[-5][0] <= _CHECKPOINT:
            del kept[-4]
