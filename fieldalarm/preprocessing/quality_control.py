"""Quality control of a network's gauges after QARTOD, from past and present readings only.

It is a recursion: rows of readings and the `Memory` before them give their `Quality` and the memory after them.
The result is the same however the rows are cut, so a whole record and a live step are one computation.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fieldalarm.core.arrays import Flags, Floats
from fieldalarm.preprocessing import flags, lasting_faults, neighbours, sudden_faults, summer_time
from fieldalarm.preprocessing.climatology import Climatology
from fieldalarm.preprocessing.flags import Quality, carried
from fieldalarm.preprocessing.lasting_faults import FAILS, INFORMED, NAMES, Signals
from fieldalarm.preprocessing.memory import Memory, earlier
from fieldalarm.preprocessing.sudden_faults import FAILED, FLAT, LOOK_BACK, ODD, PASSED
from fieldalarm.preprocessing.tides import Tide

_WILD = 20.0  # widths of the fitted range, by which no real reading lies outside it
_FAST = 4.0  # a change in one step, in its standard deviations
_STEP = 3.0  # the same, for a step that shows which of two gauges that disagree has changed
_DISAGREEMENT = 3.0  # standard deviations from the neighbours, beyond which a reading is in doubt
_CLOSE = 0.25  # the most variance left by neighbours whose movements a gauge must share
_STALLED = 0.05  # a recent movement, as a share of the other gauges'
_STILL, _CREEPING = 0.0025, 0.01  # recent movements, as shares of the fitted range
_SPIKED = 2.0  # a recent movement, in those terms, that is a fault and so no measure for the neighbours
_MOUNTING = 0.25  # the share of a lasting test's evidence that has the same effect
_SEMIDIURNAL = 12.42  # hours
_FEWEST_ROWS, _MOST_READINGS = 32, 2**14  # that are tested at once


@dataclass(frozen=True, eq=False)
class QualityControl:
    """The tests for gauges with this climatology, on a time grid with this step in hours.

    `lowest` and `highest` are the readings that were fitted. A quantity that cannot be negative seldom reads under
    `low`, and under `too_low` only in a larger unit. For any other, those two are NaN.
    """

    climate: Climatology
    step: float
    lowest: Floats
    highest: Floats
    too_low: Floats
    low: Floats
    tides: Sequence[Tide]

    def assess(
        self, hours: Floats, readings: Floats, anomalies: Floats, memory: Memory
    ) -> tuple[Quality, Memory]:
        """Return the quality of the next rows (time, gauge), and the memory after them."""
        blocks, done, most = [], 0, _MOST_READINGS // readings.shape[1]
        size = max(most // 4, _FEWEST_ROWS)
        while done < len(hours):
            rows = slice(done, done + size)
            block, memory = self._assess_block(hours[rows, None], readings[rows], anomalies[rows], memory)
            blocks.append(block)
            done, size = done + len(block.flag), max(min(2 * len(block.flag), most), _FEWEST_ROWS)
        return Quality._make(map(np.concatenate, zip(*blocks, strict=True))), memory

    def _assess_block(
        self, hours: Floats, readings: Floats, anomalies: Floats, before: Memory
    ) -> tuple[Quality, Memory]:
        """Assess rows until a lasting test fires or clears, since that changes which gauges judge the others."""
        readings = np.concatenate([before.readings, readings])
        anomalies = np.concatenate([before.anomalies, anomalies])
        setting = lasting_faults.setting_of(before.active > 0, self.climate.tidal, self.step)
        values = anomalies / self.climate.spreads
        witnesses = np.where(setting.left_out, np.nan, values)
        flat = sudden_faults.flat_line_test(readings)
        stepped = self._steps(witnesses, before.stepped)
        mistimed = self._mistimed(hours, witnesses)
        culprits = (stepped != 0) | mistimed
        grades, causes = sudden_faults.grade(self.climate, witnesses, flat, culprits)
        causes[mistimed & (grades != FAILED)] = flags.CLOCK
        grades[mistimed] = FAILED
        grades[setting.left_out & ~np.isnan(readings[LOOK_BACK:])] = PASSED  # it returns when its fault ends
        self._range_test(readings[LOOK_BACK:], grades, causes)
        # A reading that has just failed is no witness, or a healthy neighbour would be blamed.
        sound = np.where(grades >= FLAT, np.nan, witnesses[LOOK_BACK:])
        residuals, unexplained = neighbours.residuals(values[LOOK_BACK:], sound, self.climate.precision)
        signals = self._signals(readings, values, witnesses, residuals, unexplained, culprits)
        residuals /= np.maximum(self.climate.residual_spreads, unexplained)
        calm, stalled = self._stillness(readings, unexplained)
        # On normal scores, the last digit of a low flow is a jump.
        signals = signals._replace(change=np.where(calm[:, None], 0, signals.change))
        active, sums, starts = lasting_faults.accumulate(
            signals, setting, hours, before.active > 0, before.sums, before.starts
        )

        count, end = len(active), LOOK_BACK + len(active)
        hours, rows, grades, causes = hours[:count], readings[LOOK_BACK:end], grades[:count], causes[:count]
        signals = Signals._make(each[:count, 0] for each in signals)
        contradicted = (np.abs(residuals[:count]) > _DISAGREEMENT) & (signals.unexplained < INFORMED)
        now = before._replace(active=active, sums=sums, starts=starts, stepped=stepped[:count])
        now = now.with_grades(hours, grades, causes)
        now = now.with_movements(hours, rows, calm[:count], contradicted)
        grades = self._excused(hours, grades, np.where(np.isnan(sound[:count]), 0, signals.blame), now)
        flag, test, began = self._verdicts(hours, grades, flat[LOOK_BACK:end], signals, now)
        test = carried(test, flag != flags.MISSING, before.test)
        since = carried(began, earlier(test, before.test) == flags.NO_TEST, before.since)
        trusted = self._trusted(hours, flag, signals, contradicted | stalled[:count] | setting.shared, now)
        now = now._replace(test=test, since=since, trusted=trusted)

        start = np.where(test == flags.NO_TEST, np.nan, np.minimum(since, began))
        quality = Quality(rows, flag, test.astype(np.int8), start, np.fmin(hours - trusted, np.inf))
        return quality, Memory(readings[count:end], anomalies[count:end], *(each[-1] for each in now[2:]))

    def _steps(self, witnesses: Floats, before: Floats) -> Floats:
        """Return 1 or -1 for a gauge that stepped away from its neighbours out of a calm and is still away, or 0."""
        changes = np.diff(witnesses[LOOK_BACK - 2 :], axis=0) / self.climate.change_spreads
        change, last_change = changes[1:], np.nan_to_num(changes[:-1])
        is_step = np.abs(change) > np.maximum(_STEP, 2 * np.abs(last_change))
        if not is_step.any() and not before.any():
            return np.zeros(change.shape)
        rows = witnesses[LOOK_BACK:]
        residuals, _ = neighbours.residuals(rows, rows, self.climate.precision)
        is_step &= np.sign(change) * residuals > 1
        return carried(np.where(is_step, np.sign(change), 0), is_step | (np.abs(residuals) < 1), before)

    def _mistimed(self, hours: Floats, witnesses: Floats) -> Flags:
        if not self.tides:
            return np.zeros(witnesses[LOOK_BACK:].shape, dtype=bool)
        return summer_time.is_an_hour_off(self.climate, self.tides, self.step, hours[:, 0], witnesses)

    def _signals(
        self,
        readings: Floats,
        values: Floats,
        witnesses: Floats,
        residuals: Floats,
        unexplained: Floats,
        culprits: Flags,
    ) -> Signals:
        """Return what the lasting tests see of the rows after the first `LOOK_BACK`."""
        climate, rows, recent = self.climate, readings[LOOK_BACK:], slice(LOOK_BACK - 2, None)
        changes = np.diff(values[recent], axis=0) / climate.change_spreads
        heard = witnesses[LOOK_BACK - 1 :]
        storm = neighbours.storm_factor(heard, np.where(np.isnan(heard), np.nan, changes))
        tide = (readings[recent] / climate.spreads - values[recent]) * (1 if climate.tidal else np.nan)
        rises, angle = np.diff(tide, axis=0) / climate.change_spreads, 2 * np.pi * self.step / _SEMIDIURNAL
        new = np.where(rows == readings[LOOK_BACK - 1 : -1], np.nan, 1)
        signals = Signals(
            value=new * values[LOOK_BACK:],
            change=changes[1:],
            last_change=changes[:-1],
            residual=new * residuals / np.maximum(climate.residual_spreads, unexplained),
            blame=np.fmax(np.abs(residuals), 0) * np.where(culprits, 2, 1),
            implied=neighbours.implied(values[LOOK_BACK:], residuals, unexplained),
            unexplained=unexplained,
            storm=storm[1:],
            last_storm=storm[:-1],
            rise=new * rises[1:],
            bend=(rises[:-1] - np.cos(angle) * rises[1:]) / np.sin(angle),
            lowness=new * ((rows < self.too_low) & (rows > 0)) - new * (rows >= self.low),
            ledge=self._ledges(readings, values, witnesses),
        )
        return Signals._make(each[:, None] for each in signals)

    def _ledges(self, readings: Floats, values: Floats, witnesses: Floats) -> Floats:
        """Return the residuals of gauges that leapt to a level. Neighbours at rest bear witness, flat as they are."""
        if self.climate.tidal or not (leapt := sudden_faults.ledges(readings, values)).any():
            return np.zeros(readings[LOOK_BACK:].shape)
        residuals, left = neighbours.residuals(
            values[LOOK_BACK:], witnesses[LOOK_BACK:], self.climate.precision
        )
        return np.where(
            leapt & (left < INFORMED), residuals / np.maximum(self.climate.residual_spreads, left), 0
        )

    def _range_test(self, readings: Floats, grades: np.ndarray, causes: np.ndarray) -> None:
        """Fail the readings that lie far outside the fitted range, and mark those that are too low as odd."""
        wild = np.fmax(readings - self.highest, self.lowest - readings) > _WILD * (self.highest - self.lowest)
        scant = (readings < self.too_low) & (readings > 0) & (grades == PASSED)
        grades[scant], grades[wild], causes[wild | scant] = ODD, FAILED, flags.RANGE

    def _stillness(self, readings: Floats, unexplained: Floats) -> tuple[Flags, Flags]:
        """Return where a gauge is calm and where it has stalled, in the rows after the first `LOOK_BACK`.

        A calm one has hardly moved, or has crept on with pauses. A stalled one moves far less than its neighbours.
        """
        recent = np.stack([readings[age : len(readings) - LOOK_BACK + age] for age in range(LOOK_BACK + 1)])
        movement = (np.fmax.reduce(recent) - np.fmin.reduce(recent)) / (self.highest - self.lowest)
        pauses = (recent[1:] == recent[:-1]).sum(axis=0)
        calm = (movement <= np.where(pauses > 1, _CREEPING, _STILL)) & (not self.climate.tidal)
        movement[np.isnan(recent).any(axis=0) | (movement > _SPIKED)] = np.nan
        return calm, (movement < _STALLED * neighbours.median_of_others(movement)) & (unexplained < _CLOSE)

    def _excused(self, hours: Floats, grades: np.ndarray, distances: Floats, now: Memory) -> np.ndarray:
        """Of gauges that are odd beside each other, pass all but one: one that failed lately, or the furthest off."""
        odd = (grades == ODD) & (now.cause == flags.NEIGHBOURS)
        blame = np.where(odd, np.where(now.on_probation(hours, self.step), np.inf, distances), 0)
        return np.where(odd & (blame < blame.max(axis=1, keepdims=True)), PASSED, grades)

    def _flat_lines(self, hours: Floats, flat: Flags, signals: Signals, now: Memory) -> tuple[Flags, Flags]:
        """Return which readings are suspect for standing still, and which fail because the whole feed has frozen."""
        frozen = np.rint((hours - now.feed_moved) / self.step) >= (self.climate.standstill or np.inf)
        if self.climate.tidal:
            return (now.moved < hours) & (np.abs(signals.change) > _FAST), frozen
        return (flat & (now.resting == 0)) | frozen, frozen

    def _verdicts(
        self, hours: Floats, grades: np.ndarray, flat: Flags, signals: Signals, now: Memory
    ) -> tuple[np.ndarray, np.ndarray, Floats]:
        """Return each reading's flag, the test that names its fault, and when that test saw it begin."""
        still, frozen = self._flat_lines(hours, flat, signals, now)
        failed, lasting = (
            (grades == FLAT) | now.on_probation(hours, self.step) | frozen,
            now.active.any(axis=1),
        )
        for_good = now.active[:, FAILS].any(axis=1)
        test = np.where(failed | (grades >= ODD), now.cause, flags.NO_TEST)
        test = np.where(for_good | (lasting & ~failed), NAMES[now.active.argmax(axis=1)], test)
        stuck = (still | (flat & (test != flags.NO_TEST))) & ~(for_good & (test == flags.RANGE))
        test = np.where(stuck, flags.FLAT_LINE, test)
        flag = np.where(
            failed | for_good, flags.FAIL, np.where(test == flags.NO_TEST, flags.GOOD, flags.SUSPECT)
        )
        began = np.where(stuck, now.moved, np.where(now.active, now.starts, hours[:, None]).min(axis=1))
        return np.where(grades == sudden_faults.UNREAD, flags.MISSING, flag).astype(np.int8), test, began

    def _trusted(
        self, hours: Floats, flag: np.ndarray, signals: Signals, doubts: Flags, now: Memory
    ) -> Floats:
        """Return the time of each gauge's latest reading that is evidence for quiet, or NaN while it is in doubt.

        A doubt costs little, since the other gauges can stand in, so it comes long before a flag does. A repeated
        reading is no evidence, unless its gauge is at rest.
        """
        doubted = (flag != flags.GOOD) | (now.sums.max(axis=1) > _MOUNTING) | doubts
        counts = (now.moved == hours) | (now.resting > 0)
        if self.climate.tidal:
            doubted |= (np.abs(signals.change) > _FAST) & (signals.unexplained < INFORMED)
        else:
            halted = ~counts & (np.abs(signals.last_change) > _FAST)
            doubted, counts = doubted | halted, counts | halted
        return carried(np.where(doubted, np.nan, hours), counts & (flag != flags.MISSING), now.trusted)
