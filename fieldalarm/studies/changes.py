"""What changed in a network during the held-out period, in sentences that name the gauge and the time."""

import math
from collections.abc import Collection, Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from fieldalarm.core.arrays import Flags, Floats, Integers
from fieldalarm.core.sites import Probe, Site
from fieldalarm.core.times import HOUR
from fieldalarm.preprocessing import flags
from fieldalarm.preprocessing.base import Preprocessor
from fieldalarm.preprocessing.stations import StationPreprocessor
from fieldalarm.report.formats import moment, number, percent

_LASTING = 24  # steps, or readings, that make a change and not a mishap
_NOTABLE = 0.02  # the share of the period that a change must cover, unless it lasts to the end
_DELAYS = sorted(np.arange(-12, 12.5, 0.5).tolist(), key=abs)  # hours by which a clock may be wrong
_UNITS = {"feet for metres": 3.281, "metres for feet": 0.3048}


class _Change(NamedTuple):
    """A change that covers so many held-out `rows`."""

    at_a_target: bool
    rows: int
    sentence: str


def network_changes(
    preprocessor: Preprocessor, table: xr.Dataset, first: int, targets: Collection[str]
) -> list[str]:
    """Return the changes from row `first` on in what `prepare` gave: the targets' first, and then the longest."""
    assert isinstance(preprocessor, StationPreprocessor)
    found = []
    for name in preprocessor.controlled:
        gauge = _Gauge(preprocessor, table, name, first, name in targets)
        found += [*gauge.silences(), *gauge.longer_intervals(), *gauge.faults()]
    return [change.sentence for change in sorted(found, reverse=True)]


class _Gauge:
    """One gauge's readings and flags. Each kind of change is told once, by its longest spell."""

    def __init__(
        self, preprocessor: StationPreprocessor, table: xr.Dataset, name: str, first: int, is_target: bool
    ) -> None:
        self._preprocessor, self._table, self._name, self._first = preprocessor, table, name, first
        self._own, self._time, self._is_target = table.sel(site=name), table["time"].values, is_target
        self._step, self._held_out = float((self._time[1] - self._time[0]) / HOUR), len(self._time) - first
        self._read = np.flatnonzero(self._own["flag"].values != flags.MISSING)
        self._uncounted = ", when no event there could be counted" * is_target
        gaps = np.diff(self._read[self._read < first])
        self._interval = int(np.median(gaps)) if gaps.size else 1

    def silences(self) -> Iterator[_Change]:
        """Yield a gauge's stopping for good, and a target's long gaps."""
        spells = _spells(self._own["flag"].values == flags.MISSING)
        spells = [
            each for each in spells if len(each) >= _LASTING * self._interval and each.stop > self._first
        ]
        rows = sum(map(self._rows_held_out, spells))
        unread = f"unread for {self._length(rows)}{self._uncounted}"
        if spells and spells[-1].stop == len(self._time):
            yield self._change(rows, f"stopped on {self._start(spells[-1])}, and was {unread}")
        elif self._is_target and rows > _NOTABLE * self._held_out:
            longest = max(spells, key=self._rows_held_out)
            yield self._change(rows, f"was {unread}. Its longest gap began on {self._start(longest)}")

    def longer_intervals(self) -> Iterator[_Change]:
        """Yield a long run of readings that came less often than they did before the split."""
        gaps = np.diff(self._read)
        runs = [run for run in _spells(gaps > self._interval) if len(run) >= _LASTING / 2]
        spells = {range(self._read[run.start], self._read[run.stop] + 1): gaps[run] for run in runs}
        for spell, rows in self._longest(list(spells)):
            intervals = np.median(spells[spell]), self._interval
            now, before = (_hours(self._step * each).removeprefix("1 ") for each in intervals)
            text = f"was read every {now} from {self._start(spell)}, and not every {before} as before"
            unseen = ". An event between readings is not seen" * self._is_target
            yield self._change(rows, f"{text}, for {self._length(rows)}{unseen}")

    def faults(self) -> Iterator[_Change]:
        """Yield what quality control found, if it lasted. A calm river is flat too, so a flat line must have failed."""
        test, flag = self._own["test"].values, self._own["flag"].values
        counts = (flag == flags.FAIL) | ((flag == flags.SUSPECT) & (test != flags.FLAT_LINE))
        spells = [spell for spell in _spells(test != flags.NO_TEST) if counts[spell].sum() >= _LASTING]
        for spell, rows in (lasting := self._longest(spells)):
            counted = spell.start + np.flatnonzero(counts[spell])
            began = moment(flags.instant(self._own["since"].values[counted].min()))
            verdict = f"was suspect for {self._length(rows)}"
            if np.mean(flag[counted] == flags.FAIL) > 0.5:
                verdict = f"was set aside as broken for {self._length(rows)}{self._uncounted}"
            # Its fault may have begun in an earlier spell, so the date is not passed off as that of all.
            count = sum(self._rows_held_out(each) > 0 for each in spells)
            when = f". In the longest of {count} spells, from {began}" if count > 1 else f": from {began}"
            yield self._change(rows, f"{verdict}{when}, {self._diagnosis(counted)}")
        rows = int((flag[self._first :] == flags.FAIL).sum())
        if not lasting and rows > _NOTABLE * self._held_out:
            yield self._change(rows, f"was set aside as broken in short spells, for {self._length(rows)}")

    def _diagnosis(self, rows: Integers) -> str:
        """Return words for the kind of fault that best explains these readings."""
        readings, site, fitted = self._own["reading"].values[rows], Site(self._name), self._preprocessor
        if np.mean(self._own["test"].values[rows] == flags.FLAT_LINE) > 0.5:
            return "it repeated its reading"
        others = [name for name in fitted.controlled if name != self._name]
        weather = pd.DataFrame(self._table["anomaly"].sel(site=others).values[rows]).median(axis=1).fillna(0)
        delays = _DELAYS if fitted.has_tide(self._name) else _DELAYS[:1]
        means = fitted.means_at([Probe(site, -delay) for delay in delays], self._time[rows])
        expected = fitted.restore(site, means + weather.to_numpy(dtype=float)[:, None])
        misfits = np.std(np.diff(readings[:, None] - expected, axis=0), axis=0)
        if misfits.min() < min(0.6 * misfits[0], 0.3 * np.diff(readings).std()):
            delay = delays[misfits.argmin()]
            return f"its clock was about {_hours(abs(delay))} {'late' if delay > 0 else 'early'}"
        return self._scale_or_offset(readings, expected[:, 0])

    def _scale_or_offset(self, readings: Floats, expected: Floats) -> str:
        """Name a factor or an offset, whichever brings the readings nearer to what is expected, if either does."""
        with np.errstate(divide="ignore", invalid="ignore"):
            factor, offset = np.abs(readings).sum() / np.abs(expected).sum(), np.median(readings - expected)
            scaled, shifted, plain = (
                np.median(np.abs(each - expected))
                for each in (readings / factor, readings - offset, readings)
            )
        if scaled < min(shifted, plain / 2):
            unit = "".join(
                f" ({name})" for name, usual in _UNITS.items() if math.isclose(factor, usual, rel_tol=0.1)
            )
            return f"it read about {number(factor, 2)} times what was expected, as in another unit{unit}"
        if shifted < plain / 2:
            size = f"{number(abs(offset), 2)} {self._preprocessor.units}".rstrip()
            return f"it read about {size} too {'high' if offset > 0 else 'low'}, as on another datum"
        return "its readings were not what the other gauges and its own past imply"

    def _longest(self, spells: list[range]) -> list[tuple[range, int]]:
        """Return the longest spell and the held-out rows in them all, if those are worth telling."""
        rows = sum(map(self._rows_held_out, spells))
        if rows and (rows > _NOTABLE * self._held_out or spells[-1].stop >= len(self._time) - _LASTING):
            return [(max(spells, key=self._rows_held_out), rows)]
        return []

    def _rows_held_out(self, spell: range) -> int:
        return max(spell.stop - max(spell.start, self._first), 0)

    def _start(self, spell: range) -> str:
        return moment(self._time[spell.start])

    def _length(self, rows: int) -> str:
        return f"{_hours(rows * self._step)} ({percent(rows / self._held_out)} of the held-out time)"

    def _change(self, rows: int, text: str) -> _Change:
        return _Change(self._is_target, rows, f"{'The target ' * self._is_target}{self._name} {text}.")


def _spells(holds: Flags) -> list[range]:
    """Return the runs of rows in which something holds."""
    edges = np.flatnonzero(np.diff(holds, prepend=False, append=False))
    return [range(start, stop) for start, stop in edges.reshape(-1, 2)]


def _hours(hours: float) -> str:
    """Spell a length of time in hours, or in days if it is long."""
    count, unit = (hours / 24, "day") if hours >= 72 else (hours, "hour")
    return f"{number(count)} {unit}{'' if count == 1 else 's'}"
