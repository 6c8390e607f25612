"""What changed in a network during the held-out period, in sentences that name the gauge and the time."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr

from fieldalarm.core.arrays import Flags, Floats, Integers
from fieldalarm.core.sites import Probe, Site
from fieldalarm.core.times import HOUR
from fieldalarm.preprocessing import flags
from fieldalarm.preprocessing.stations import StationPreprocessor
from fieldalarm.preprocessing.tides import Tide
from fieldalarm.report.words import moment, number, percent

_LASTING = 24  # steps, or readings, that make a change and not a mishap
_NOTABLE = 0.02  # the share of the period that a change must cover, unless it lasts to the end
_UNITS = {"feet for metres": 3.281, "metres for feet": 0.3048}


class Change(NamedTuple):
    """A change at a `site`. Its `kind` is stopped, unread, interval, stuck, clock, unit, datum or broken."""

    site: str
    kind: str
    since: np.datetime64
    hours: float
    sentence: str


def network_changes(
    preprocessor: StationPreprocessor, table: xr.Dataset, first: int, targets: Sequence[str]
) -> list[Change]:
    """Return the changes from row `first` on in what `prepare` gave: the targets' first, and then the longest."""
    found = []
    for name in preprocessor.controlled:
        gauge = _Gauge(preprocessor, table, name, first, name in targets)
        found += [*gauge.silences(), *gauge.longer_intervals(), *gauge.faults()]
    return sorted(found, key=lambda change: (change.site not in targets, -change.hours))


class _Gauge:
    """One gauge's readings and flags. Each kind of change is told once, by its longest spell."""

    def __init__(
        self, preprocessor: StationPreprocessor, table: xr.Dataset, name: str, first: int, is_target: bool
    ) -> None:
        self._preprocessor, self._table, self._name, self._first = preprocessor, table, name, first
        self._own, self._time, self._is_target = table.sel(site=name), table["time"].values, is_target
        self._step, self._held_out = float((self._time[1] - self._time[0]) / HOUR), len(self._time) - first
        self._read = np.flatnonzero(self._own["flag"].values != flags.MISSING)
        gaps = np.diff(self._read[self._read < first])
        self._interval = int(np.median(gaps)) if gaps.size else 1

    def silences(self) -> Iterator[Change]:
        """Yield a gauge's stopping for good, and a target's long gaps."""
        spells = _spells(self._own["flag"].values == flags.MISSING)
        spells = [
            spell for spell in spells if len(spell) >= _LASTING * self._interval and spell.stop > self._first
        ]
        rows = sum(map(self._rows_held_out, spells))
        unread = f"unread for {self._length(rows)}" + (
            ", when no event there could be counted" * self._is_target
        )
        if spells and spells[-1].stop == len(self._time):
            yield self._change("stopped", spells[-1], rows, f"stopped on {{since}}, and was {unread}")
        elif self._is_target and rows > _NOTABLE * self._held_out:
            longest = max(spells, key=self._rows_held_out)
            yield self._change("unread", longest, rows, f"was {unread}. Its longest gap began on {{since}}")

    def longer_intervals(self) -> Iterator[Change]:
        """Yield a long run of readings that came less often than they did before the split."""
        gaps = np.diff(self._read)
        runs = [run for run in _spells(gaps > self._interval) if len(run) >= _LASTING / 2]
        spells = {range(self._read[run.start], self._read[run.stop] + 1): gaps[run] for run in runs}
        for spell, rows in self._longest(list(spells)):
            now, before = (_hours(self._step * each) for each in (np.median(spells[spell]), self._interval))
            text = f"was read every {now} from {{since}}, and not every {before} as before, for {self._length(rows)}"
            yield self._change(
                "interval", spell, rows, text + ". An event between readings is not seen" * self._is_target
            )

    def faults(self) -> Iterator[Change]:
        """Yield what quality control found, if it lasted. A calm river is flat too, so a flat line must have failed."""
        test, flag = self._own["test"].values, self._own["flag"].values
        counts = (flag == flags.FAIL) | ((flag == flags.SUSPECT) & (test != flags.FLAT_LINE))
        spells = [spell for spell in _spells(test != flags.NO_TEST) if counts[spell].sum() >= _LASTING]
        for spell, rows in self._longest(spells):
            counted = spell.start + np.flatnonzero(counts[spell])
            kind, what = self._diagnosis(counted)
            began = np.datetime64(round(3600 * float(self._own["since"][counted].min())), "s")
            failed = np.mean(flag[counted] == flags.FAIL) > 0.5
            verdict = "was set aside as broken" if failed else "was suspect"
            text = f"{verdict} for {self._length(rows)}" + ", when no event there could be counted" * bool(
                failed and self._is_target
            )
            since = int(np.searchsorted(self._time, began))
            yield self._change(kind, range(since, spell.stop), rows, f"{text}: from {{since}}, {what}")

    def _diagnosis(self, rows: Integers) -> tuple[str, str]:
        """Return the kind of fault that best explains these readings, and words for it."""
        readings, site = self._own["reading"].values[rows], Site(self._name)
        if np.mean(self._own["test"].values[rows] == flags.FLAT_LINE) > 0.5:
            return "stuck", "it repeated its reading"
        others = (
            self._table["anomaly"][rows]
            .sel(site=list(self._preprocessor.controlled))
            .drop_sel(site=self._name)
        )
        weather = others.median("site").fillna(0).values
        tidal = isinstance(self._preprocessor.means[self._name], Tide)
        delays = sorted(np.arange(-12, 12.5, 0.5), key=abs) if tidal else [0.0]
        means = self._preprocessor.means_at([Probe(site, -delay) for delay in delays], self._time[rows])
        expected = self._preprocessor.restore(site, means + weather[:, None])
        if not tidal:
            return self._scale_or_offset(readings, expected[:, 0])
        misfits = np.std(np.diff(readings[:, None] - expected, axis=0), axis=0)
        if (
            misfits[best := int(misfits.argmin())] < 0.6 * misfits[0]
            and misfits[best] < 0.3 * np.diff(readings).std()
        ):
            return (
                "clock",
                f"its clock was about {_hours(abs(delays[best]))} {'late' if delays[best] > 0 else 'early'}",
            )
        return self._scale_or_offset(readings, expected[:, 0])

    def _scale_or_offset(self, readings: Floats, expected: Floats) -> tuple[str, str]:
        """Name a factor or an offset, whichever brings the readings nearer to what is expected, if either does."""
        with np.errstate(divide="ignore", invalid="ignore"):
            factor, offset = np.abs(readings).sum() / np.abs(expected).sum(), np.median(readings - expected)
            left = [
                np.median(np.abs(each - expected))
                for each in (readings / factor, readings - offset, readings)
            ]
        if left[0] < min(left[1], left[2] / 2):
            likely = [
                f" ({name})" for name, usual in _UNITS.items() if math.isclose(factor, usual, rel_tol=0.1)
            ]
            return (
                "unit",
                f"it read about {number(factor, 2)} times what was expected, as in another unit{''.join(likely)}",
            )
        if left[1] < left[2] / 2:
            size = f"{number(abs(offset), 2)} {self._preprocessor.units}".rstrip()
            return "datum", f"it read about {size} too {'high' if offset > 0 else 'low'}, as on another datum"
        return "broken", "its readings were not what the other gauges and its own past imply"

    def _longest(self, spells: list[range]) -> list[tuple[range, int]]:
        """Return the longest spell and the held-out rows in them all, if those are worth telling."""
        rows = sum(map(self._rows_held_out, spells))
        if rows and (rows > _NOTABLE * self._held_out or spells[-1].stop >= len(self._time) - _LASTING):
            return [(max(spells, key=self._rows_held_out), rows)]
        return []

    def _rows_held_out(self, spell: range) -> int:
        return max(spell.stop - max(spell.start, self._first), 0)

    def _length(self, rows: int) -> str:
        return f"{_hours(rows * self._step)} ({percent(rows / self._held_out)} of the held-out time)"

    def _change(self, kind: str, spell: range, rows: int, text: str) -> Change:
        since = self._time[spell.start]
        subject = f"The target {self._name}" if self._is_target else self._name
        sentence = f"{subject} {text.replace('{since}', moment(since))}."
        return Change(self._name, kind, since, rows * self._step, sentence)


def _spells(holds: Flags) -> list[range]:
    """Return the runs of rows in which something holds."""
    return [
        range(*edges) for edges in np.flatnonzero(np.diff(holds, prepend=False, append=False)).reshape(-1, 2)
    ]


def _hours(hours: float) -> str:
    """Spell a length of time in hours, or in days if it is long."""
    count, unit = (hours / 24, "day") if hours >= 72 else (hours, "hour")
    return f"{number(count)} {unit}{'' if count == 1 else 's'}"
