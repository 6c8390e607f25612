"""The last few steps of a network's readings, as a batch run would have prepared them."""

import math
import numbers
from collections.abc import Iterable, Iterator, Mapping, Sequence

import numpy as np

from fieldalarm.arrays import Floats
from fieldalarm.checks import finite
from fieldalarm.errors import InputError
from fieldalarm.instants import Instant, as_times
from fieldalarm.models import Baseline
from fieldalarm.observations import clock
from fieldalarm.observations.baseline import StationBaseline
from fieldalarm.observations.faults import LOOK_BACK, MEMORY, MISSING
from fieldalarm.sites import Probe, Site

_AHEAD = 1024  # steps
_MOST_STEPS = 1e12
_HAIR = 1e-7  # of a step, against rounding


class Ahead:
    """A baseline's mean at some probes, tick by tick. The tide is worked out for many ticks at once."""

    def __init__(self, baseline: Baseline, probes: Sequence[Probe], step: float) -> None:
        self._baseline, self._probes, self._step = baseline, probes, step
        self._blocks: dict[int, Floats] = {}

    def at(self, tick: int) -> Floats:
        """The mean at each probe, with its time counted from this tick."""
        if not self._baseline.fitted:
            return np.zeros(len(self._probes))
        block, offset = divmod(tick, _AHEAD)
        if block not in self._blocks:
            seconds = np.rint((block * _AHEAD + np.arange(_AHEAD)) * self._step * 3600)
            self._blocks = {other: means for other, means in self._blocks.items() if abs(other - block) < 2}
            self._blocks[block] = self._baseline.means_at(self._probes, seconds.astype("datetime64[s]"))
        return self._blocks[block][offset]


class Recent:
    """A window of ticks, counted in steps since 1970, that ends at the latest one seen.

    `dated` is whether times are dates. A stated model takes dates or numbers, whichever come first.
    """

    def __init__(self, baseline: Baseline, sites: Sequence[Site], step: float, longest_delay: int) -> None:
        self.baseline, self.step, self._reach = baseline, step, longest_delay
        self.dated = baseline.fitted or None
        self._stations = baseline if isinstance(baseline, StationBaseline) else None
        self._ages = self._stations.ages if self._stations else {site.name: step / 20 for site in sites}
        self._waits = self._stations.waits if self._stations else {}
        self.screened = self._stations.screened if self._stations else ()
        self.columns = {name: column for column, name in enumerate(self._ages)}
        self._judged = np.array([self.columns[name] for name in self.screened], dtype=int)
        self._sites = [Site(name) for name in self.columns]
        self._means = Ahead(baseline, [Probe(site) for site in self._sites], step)

        length = longest_delay + 2 * MEMORY + LOOK_BACK
        self._tables = np.full((3, length, len(self.columns)), np.nan)  # values, their stamps, and anomalies
        self._verdicts = np.full((length, len(self._judged)), MISSING, dtype=np.int8)
        self._stale = length  # the first row whose anomalies and verdicts are out of date
        self._last: int | None = None
        self._too_early: dict[str, int] = {}  # by site, the latest tick that a reading was too old for
        self.broken: dict[str, float] = {}  # the readings that the latest `until` left out

    def hours(self, time: Instant | float) -> float:
        """A user's time as a number."""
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
        """The inverse of `hours`."""
        return np.datetime64(round(hours * 3600), "s") if self.dated else hours

    def tick_of(self, hours: float, sites: Iterable[str] = ()) -> int:
        """The first tick at which these sites' readings of this time are all known."""
        wait = max((self._waits.get(site, 0.0) for site in sites), default=0.0) if self._waits else 0.0
        return math.ceil((hours + wait) / self.step - _HAIR)

    def add(self, hours: float, readings: Mapping[str, float]) -> None:
        """Take in readings, but for any that is too old or for whose tick a nearer one stands."""
        values, stamps, _ = self._tables
        for site, value in readings.items():
            known = hours + self._waits.get(site, 0.0)
            tick = math.ceil(known / self.step - _HAIR)
            column = self.columns[site]
            row = len(values) - 1 if tick == self._last else self._row(tick)
            fresh = tick * self.step - known <= self._ages[site] + 1e-9
            if not fresh and math.isfinite(value):
                self._too_early[site] = tick
            if row >= 0 and fresh and math.isfinite(value) and not stamps.item(row, column) > hours:
                values[row, column], stamps[row, column] = value, hours
                self._stale = min(self._stale, row)

    def readings(self) -> Iterator[tuple[float, str, float]]:
        """What `add` must be given to restore the window."""
        values, stamps, _ = self._tables
        for row, column in np.argwhere(~np.isnan(values)):
            yield float(stamps[row, column]), self._sites[column].name, float(values[row, column])

    def restore(self, readings: Iterable[tuple[float, str, float]]) -> None:
        """Take in what `readings` gave, less that of other sites."""
        for hours, site, value in readings:
            if site in self.columns:
                self.add(hours, {site: value})

    def is_one_step(self) -> bool:
        """Whether all the readings are of one time."""
        return len({self.tick_of(hours) for hours, _, _ in self.readings()}) <= 1

    def leaps_to(self, tick: int) -> bool:
        """Whether this tick is so late that no earlier one could be judged after it."""
        return self._last is not None and tick - self._last > MEMORY

    def clear(self) -> None:
        """Forget all readings, and the time."""
        self._tables[:], self._verdicts[:] = np.nan, MISSING
        self._last, self._stale = None, len(self._verdicts)

    def holds(self, tick: int) -> bool:
        """Whether the window still has all that a judgement at this tick looks back on."""
        return self._last is None or self._last - tick <= MEMORY

    def until(self, tick: int) -> tuple[dict[str, float], Floats]:
        """The values at this tick by site, and the anomalies up to it, latest first. Broken readings are NaN."""
        row = self._row(tick)
        self._refresh()
        values, _, anomalies = self._tables[:, row - self._reach : row + 1]
        broken = np.zeros((len(values), len(self._judged)), dtype=bool)
        if self._stations and (screen := self._stations.screen):
            past = slice(max(row - self._reach - MEMORY, 0), row + 1)
            readings = self._tables[0, past].take(self._judged, axis=1)
            broken = screen.left_out(self._verdicts[past], readings)[-len(values) :]
        self.broken = {self.screened[i]: values.item(-1, self._judged[i]) for i in np.flatnonzero(broken[-1])}
        if broken.any():
            anomalies = anomalies.copy()
            anomalies[:, self._judged] = np.where(broken, np.nan, anomalies[:, self._judged])
        return self._by_site(np.where(np.isnan(anomalies[-1]), np.nan, values[-1])), anomalies[::-1]

    def doubts(self, tick: int) -> str | None:
        """What to say if this tick's readings seem to be in another unit."""
        readings = self._by_site(self._tables[0, self._row(tick)])
        return self._stations.doubts(readings) if self._stations else None

    def off_the_clock(self, tick: int) -> dict[str, str]:
        """What to say of each site that has had no use of its readings for several steps, though some came."""
        row = self._row(tick)
        early = [site for site, latest in self._too_early.items() if latest >= tick]
        recent = self._tables[0, row - LOOK_BACK : row + 1]
        unused = [site for site in early if np.isnan(recent[:, self.columns[site]]).all()]
        return {site: clock.off_the_clock(site, self._ages[site]) for site in unused}

    def _by_site(self, values: Floats) -> dict[str, float]:
        return dict(zip(self.columns, values.tolist(), strict=True))

    def _row(self, tick: int) -> int:
        """Where a tick is in the window, which moves on to hold it."""
        length = len(self._verdicts)
        self._last = tick if self._last is None else self._last
        if (shift := min(tick - self._last, length)) > 0:
            self._tables[:, :-shift], self._tables[:, -shift:] = self._tables[:, shift:], np.nan
            self._verdicts[:-shift], self._verdicts[-shift:] = self._verdicts[shift:], MISSING
            self._last = tick
            self._stale = length if self._stale == length else max(self._stale - shift, 0)
        return length - 1 - (self._last - tick)

    def _refresh(self) -> None:
        length, first = len(self._verdicts), self._stale
        if first == length or self._last is None:
            return
        values, _, anomalies = self._tables
        anomalies[first:] = self.baseline.transformed(self._sites, values[first:])
        for row in range(first, length):
            anomalies[row] -= self._means.at(self._last - (length - 1 - row))
        if self._stations and (screen := self._stations.screen):
            values, _, anomalies = self._tables[:, max(first - LOOK_BACK, 0) :].take(self._judged, axis=2)
            self._verdicts[first:] = screen.verdicts(anomalies, values, first - length)
        self._stale = length
