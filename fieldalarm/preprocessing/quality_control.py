"""Noticing broken gauges, from past and present readings only.

A real surge is a large and sudden change too, but a gauge's neighbours share it. So a reading is judged by
its distance from what the other gauges imply, in units that grow with the storm that they see. No verdict
depends on an earlier one, so a mistake cannot lock a sound gauge out.

A great storm may leave one gauge standing, and reaches the first hours before the rest. What then tells a
surge from a fault is that it builds up, and that some other gauge, if there is one, has begun to feel it.

A flash flood or a plume may be one gauge's alone, and as sudden as any fault. Where there is no tide, a
reading that moves is therefore kept unless it is far outside what the gauge usually shows.
"""

import functools
import warnings
from dataclasses import dataclass

import numpy as np
import pandas as pd

from fieldalarm.core.arrays import Flags, Floats, Integers, alike
from fieldalarm.core.values import Value, set_arrays

MISSING, SOUND, DOUBTFUL, IDLE, EXCUSED, BROKEN = range(6)

#: For how many steps a break is held against a gauge that has not recovered.
MEMORY = 168

_RECOVERY = 3  # sound readings in a row
_DOUBT = 3.0  # the distance at which a reading is not sound enough to count for recovery
_LEAP = 12.0  # a change in one step, in its standard deviations, that no weather makes out of a calm
_BUILD_UP = 2.0  # how much larger than the one before it a change may be on top of that
_CALM = 1.5  # a build-up, in standard deviations, that excuses nothing
_MOST_EXCUSED = 6.0  # how much more lenient the limit can be with a reading that has built up
_RECENT = 5  # the steps over which a build-up counts, and over which a tide must move a reading
_USUAL = 5.0  # standard deviations within which a moving reading with no tide is always kept
_ALONE = 3.0  # how much more lenient the limit is where no neighbour knows anything

#: How many earlier rows a verdict depends on.
LOOK_BACK = _RECENT + 1


@dataclass(frozen=True, eq=False)
class QualityControl(Value):
    """What is usual for a network's anomalies, and the distance beyond which a reading is broken.

    With no tide, a feed is taken to hang once none of its gauges has moved for `standstill` steps.
    """

    spreads: Floats
    correlation: Floats
    residual_spreads: Floats
    change_spreads: Floats
    limit: float
    tidal: bool = True
    standstill: int | None = None

    def __post_init__(self) -> None:
        set_arrays(self, "spreads", "correlation", "residual_spreads", "change_spreads")

    def flags(self, anomalies: Floats, readings: Floats, first: int = 0) -> np.ndarray:
        """A verdict on each anomaly (time, site), from its own row and the few before.

        The `readings` themselves show which gauges stand still. Rows before `first` are only looked back on.
        """
        values, recent = anomalies / self.spreads, _recent(readings)
        still = (recent == recent[0]).all(axis=0)
        verdicts = np.where(np.isnan(values), np.int8(MISSING), np.int8(SOUND))
        # A storm only adds leniency, so most rows are cleared without looking for one.
        distance, _, leniency = self._apart(values[first:])
        odd = (distance > min(_DOUBT, self.limit / 2) * leniency) | still[first:]
        if odd.any():
            self._try(np.arange(len(values))[first:][odd.any(axis=1)], values, still, verdicts)
        return verdicts[first:]

    def rejected(self, verdicts: np.ndarray, readings: Floats) -> Flags:
        """Which of the readings to leave out, given the verdicts on them."""
        if self.standstill is None:
            return set_aside(verdicts)
        return set_aside(verdicts) | (
            (_steps_still(readings) >= self.standstill)[:, None] & (verdicts != MISSING)
        )

    def _apart(self, values: Floats) -> tuple[Floats, Floats, Floats]:
        """Each value's distance from what the others imply, the share they cannot explain, and its leniency."""
        residuals, unexplained = _residuals(values, self.correlation)
        witnesses = np.isfinite(residuals).sum(axis=1, keepdims=True) - 1
        leniency = 1 + (_ALONE - 1) * np.maximum(unexplained**2, 0.25 * (witnesses < 2))
        return np.fmax(np.abs(residuals) / self.residual_spreads, 0), unexplained, leniency

    def _try(self, rows: Integers, values: Floats, still: Flags, verdicts: np.ndarray) -> None:
        """Put the verdicts on these rows in place."""
        rises = _rises(values) / self.change_spreads
        changes = np.abs(rises)
        before = np.abs(_recent(rises)[-2])
        excuse = _excuse(values, rises)
        if self.tidal and still.any():
            stuck = still & (np.ptp(_recent(values), axis=0) > 1)
            verdicts[stuck], values[stuck], changes[stuck] = BROKEN, np.nan, np.nan

        while rows.size:  # one broken gauge makes its neighbours look wrong, so take out the worst and repeat
            distance, unexplained, leniency = self._apart(values[rows])
            storm = np.sqrt(1 + (_others(np.abs(values[rows])) ** 2 + _others(changes[rows]) ** 2) / 2)
            distance /= storm
            leap = changes[rows] > _LEAP * storm + _BUILD_UP * before[rows]
            guilt = distance / (self.limit * leniency * np.where(leap, 0.5, 1))
            allowed = np.where(leap, 1, np.maximum(1 + unexplained**4, excuse[rows] / leniency))
            doubtful = (distance > _DOUBT * leniency) | (still[rows] & self.tidal)
            cleared = np.where(doubtful, DOUBTFUL, SOUND)
            verdicts[rows] = np.where(np.isnan(values[rows]), verdicts[rows], cleared)

            sentences = np.where(guilt > allowed, BROKEN, EXCUSED)
            if not self.tidal:
                # A gauge that stands still while the others move is the first suspect, but only while it does.
                idle = still[rows] & (distance > _DOUBT * leniency)
                sentences = np.where(np.abs(values[rows]) > _USUAL, sentences, DOUBTFUL)
                sentences = np.where(idle, np.maximum(sentences, IDLE), sentences)
                guilt += 1e6 * idle
            worst, again = guilt.argmax(axis=1), guilt.max(axis=1) > 1
            verdict = sentences[np.arange(len(rows)), worst][again]
            rows, worst = rows[again], worst[again]
            verdicts[rows, worst], values[rows, worst], changes[rows, worst] = verdict, np.nan, np.nan


def set_aside(verdicts: np.ndarray) -> Flags:
    """Which readings to leave out: a broken one, and those after it until the gauge has recovered.

    A reading that was excused as a possible surge is left out too if the gauge broke not long before.
    """
    if verdicts.max(initial=SOUND) < BROKEN:
        return verdicts == IDLE
    steps = np.arange(len(verdicts))[:, None]

    def last(flags: Flags) -> np.ndarray:
        return np.maximum.accumulate(np.where(flags, steps, -2 * MEMORY), axis=0)

    sound = np.cumsum(verdicts == SOUND, axis=0)
    run = sound - np.maximum.accumulate(np.where(verdicts >= DOUBTFUL, sound, 0), axis=0)
    unrecovered = last(verdicts >= EXCUSED) > last(run >= _RECOVERY)
    distrusted = unrecovered & (steps - last(verdicts == BROKEN) < MEMORY)
    return (verdicts == IDLE) | ((verdicts != MISSING) & distrusted)


def fit_quality_control(anomalies: Floats, readings: Floats, limit: float, tidal: bool) -> QualityControl:
    """Learn what is usual from readings (time, site) and their anomalies, which may themselves hold faults."""
    spreads = _spreads(anomalies)
    values = anomalies / spreads
    pairwise = pd.DataFrame(np.where(np.abs(values) < 4, values, np.nan)).corr(min_periods=100).to_numpy()
    # Correlations from different stretches of record need not fit together, and near twins need some slack.
    strengths, patterns = np.linalg.eigh(np.where(np.eye(len(spreads)), 1, np.nan_to_num(pairwise)))
    correlation = (patterns * (0.97 * np.maximum(strengths, 0) + 0.03)) @ patterns.T
    residuals = _residuals(values, correlation)[0]
    changes = _spreads(np.diff(values, axis=0))
    standstill = None if tidal else _unusual_standstill(readings)
    return QualityControl(
        spreads, correlation, np.maximum(_spreads(residuals), 0.5), changes, limit, tidal, standstill
    )


def _steps_still(readings: Floats) -> Integers:
    """For each row, for how many steps every gauge that reads has repeated itself."""
    changes, steps = np.abs(_rises(readings)), np.arange(len(readings))
    moved = np.fmax.reduce(changes, axis=1) != 0
    return steps - np.maximum.accumulate(np.where(moved, steps, 0))


def _unusual_standstill(readings: Floats) -> int | None:
    """Twice as long as all but one in a thousand of the network's pauses, unless that is too long to remember."""
    still = _steps_still(readings)
    pauses = still[np.append(still[1:], 0) == 0]
    steps = max(LOOK_BACK, 2 * int(np.quantile(pauses, 0.999)))
    return steps if steps < MEMORY else None


def _residuals(values: Floats, correlation: Floats) -> tuple[Floats, Floats]:
    """Each value less what the others in its row imply, standardised, and the share they cannot explain."""
    missing = np.isnan(values)
    residuals = np.where(missing, 0.0, values)
    unexplained = np.empty(values.shape)
    for rows in alike(missing):
        weights, unexplained[rows] = _against_others(correlation.tobytes(), missing[rows[0]].tobytes())
        residuals[rows] = residuals[rows] @ weights
    residuals[missing] = np.nan
    return residuals, unexplained


@functools.lru_cache(maxsize=8)  # live, the same gauges are absent step after step
def _against_others(correlation: bytes, missing: bytes) -> tuple[Floats, Floats]:
    absent = np.frombuffer(missing, dtype=bool)
    among = np.frombuffer(correlation).reshape(len(absent), -1)
    precision = np.linalg.inv(np.where(absent | absent[:, None], np.eye(len(absent)), among))
    return precision / np.sqrt(precision.diagonal()), 1 / precision.diagonal()


def _rises(values: Floats) -> Floats:
    return values - _recent(values)[-2]


def _excuse(values: Floats, rises: Floats) -> Floats:
    """How far each reading may pass the limit because it has built up while another gauge was disturbed."""
    earlier = _recent(rises)[-2]
    pace = np.where(rises * earlier > 0, np.minimum(np.abs(rises), np.abs(earlier)), 0)
    pace[np.isnan(earlier)] = np.inf  # it may have built up during the gap
    shared = _largest_other(np.fmax(np.abs(values), np.abs(rises)))
    evidence = np.minimum(np.fmax.reduce(_recent(pace)), np.fmax.reduce(_recent(shared)))
    return np.minimum(evidence / _CALM, _MOST_EXCUSED)


def _recent(values: Floats) -> Floats:
    """A view of the values (age, time, site) from the oldest that is recent to the present."""
    padded = np.full((len(values) + _RECENT - 1, values.shape[1]), np.nan)
    padded[_RECENT - 1 :] = values
    return np.ndarray((_RECENT, *values.shape), buffer=padded, strides=(padded.strides[0], *padded.strides))


def _largest_other(values: Floats) -> Floats:
    """For each entry, the largest of the other valid entries in its row, or zero if there are none."""
    ordered = np.sort(np.column_stack([np.zeros(len(values)), np.fmax(values, 0)]), axis=1)
    return np.where(values == ordered[:, -1:], ordered[:, -2:-1], ordered[:, -1:])


def _others(values: Floats) -> Floats:
    """For each entry (none negative), the median of the other valid ones in its row, or zero if there are none."""
    ordered = np.zeros((len(values), values.shape[1] + 1))
    ordered[:, :-1] = np.fmax(np.sort(values, axis=1), 0)
    valid = np.isfinite(values)
    rows = np.arange(len(values))[:, None]
    others = valid.sum(axis=1, keepdims=True) - valid
    middles = np.array([np.maximum(others - 1, 0) // 2, others // 2])
    lower, upper = ordered[rows, middles + (values <= ordered[rows, middles])]
    return (lower + upper) / 2


def _spreads(values: Floats) -> Floats:
    """Each column's standard deviation, from a quantile that a fifth of faults does not move."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # a column with no two readings in a row
        spreads = np.nanquantile(np.abs(values), 0.8, axis=0) / 1.2816
        spreads = np.where(spreads > 0, spreads, np.nanstd(values, axis=0))
    return np.where(spreads > 0, spreads, 1.0)
