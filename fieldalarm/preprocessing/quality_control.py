"""Quality control of gauges, from past and present readings only, with tests and flags after QARTOD's.

- The neighbour test compares a reading with what the other gauges imply. A real surge is large and sudden too,
  but neighbours share it, so the limit grows with the storm that they see.
- The spike test finds a jump out of a calm. It halves the neighbour test's limit.
- The flat line test finds a gauge that repeats itself.

A great storm may reach one gauge hours before the rest, so a rise that builds up while another gauge is disturbed
is only suspect. A flash flood or a plume may be local and sudden, so with no tide a moving reading fails only far
outside the gauge's usual range. No flag depends on an earlier flag, so a mistake cannot lock a good gauge out.
"""

import functools
import warnings
from dataclasses import dataclass

import numpy as np
import pandas as pd

from fieldalarm.core.arrays import Flags, Floats, Integers, alike
from fieldalarm.core.values import Value, set_arrays

#: The flags, in rising order of severity. A SUSPECT reading is used, but does not count towards recovery.
#: A SUSPECT_FLAT one is rejected while it lasts, and a SUSPECT_SURGE one only if its gauge failed recently.
MISSING, GOOD, SUSPECT, SUSPECT_FLAT, SUSPECT_SURGE, FAIL = range(6)

#: For how many steps after a failure the readings of a gauge that has not recovered are rejected.
MEMORY = 168

_RECOVERY = 3  # good readings in a row, after which a gauge has recovered
_SUSPECT_DISTANCE = 3.0  # from the neighbours, in standard deviations
_SPIKE = 12.0  # a change in one step, in its standard deviations, that no weather makes out of a calm
_BUILD_UP = 2.0  # the multiple of the previous change that is allowed on top of that
_CALM = 1.5  # a build-up, in standard deviations, that is too slow to widen the limit
_MOST_ALLOWANCE = 6.0  # the largest factor by which a build-up widens the limit
_RECENT = 5  # the steps over which a build-up counts, and the length of a flat line
_USUAL = 5.0  # standard deviations within which a moving reading with no tide is always kept
_ALONE = 3.0  # the factor by which the limit widens where the neighbours explain nothing

#: How many earlier rows a flag depends on.
LOOK_BACK = _RECENT + 1


@dataclass(frozen=True, eq=False)
class QualityControl(Value):
    """The usual spreads and correlation of a network's anomalies, and the neighbour test's `limit`.

    With no tide, a feed is taken to be frozen once none of its gauges has moved for `standstill` steps.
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
        """Return the flag of each anomaly (time, site) from row `first` on, using its row and the few before."""
        values, flat = anomalies / self.spreads, _flat_line_test(readings)
        flags = np.where(np.isnan(values), np.int8(MISSING), np.int8(GOOD))
        # A storm only widens the limits, so most rows pass without the work of measuring one.
        distance, _, leniency = self._neighbour_distances(values[first:])
        unusual = (distance > min(_SUSPECT_DISTANCE, self.limit / 2) * leniency) | flat[first:]
        if unusual.any():
            self.run_tests(np.arange(len(values))[first:][unusual.any(axis=1)], values, flat, flags)
        return flags[first:]

    def rejected(self, flags: np.ndarray, readings: Floats) -> Flags:
        """Return which readings to leave out, because of their flags or because the whole feed has frozen."""
        if self.standstill is None:
            return rejected_by_flags(flags)
        frozen = _steps_still(readings) >= self.standstill
        return rejected_by_flags(flags) | (frozen[:, None] & (flags != MISSING))

    def _neighbour_distances(self, values: Floats) -> tuple[Floats, Floats, Floats]:
        """Return each value's distance from what the others imply, the unexplained share, and the limit's factor."""
        residuals, unexplained = _residuals(values, self.correlation)
        neighbours = np.isfinite(residuals).sum(axis=1, keepdims=True) - 1
        leniency = 1 + (_ALONE - 1) * np.maximum(unexplained**2, 0.25 * (neighbours < 2))
        return np.fmax(np.abs(residuals) / self.residual_spreads, 0), unexplained, leniency

    def run_tests(self, rows: Integers, values: Floats, flat: Flags, flags: np.ndarray) -> None:
        """Write the flags of these rows of standardised anomalies. Values that are taken out become NaN."""
        rises = _rises(values) / self.change_spreads
        changes, previous = np.abs(rises), np.abs(_recent(rises)[-2])
        allowance = _surge_allowance(values, rises)
        if self.tidal and flat.any():  # a flat line fails if the tide should have moved it
            stuck = flat & (np.ptp(_recent(values), axis=0) > 1)
            flags[stuck], values[stuck], changes[stuck] = FAIL, np.nan, np.nan

        while rows.size:  # one broken gauge makes its neighbours look wrong, so take out the worst and repeat
            storm = _storm_factor(values[rows], changes[rows])
            spike = _spike_test(changes[rows], previous[rows], storm)
            suspect, excess, if_worst = self._neighbour_test(values[rows], storm, spike, allowance[rows])
            passed = np.where(suspect | (flat[rows] & self.tidal), SUSPECT, GOOD)
            flags[rows] = np.where(np.isnan(values[rows]), flags[rows], passed)
            if not self.tidal:
                excess, if_worst = _without_tide(values[rows], flat[rows] & suspect, excess, if_worst)
            worst, again = excess.argmax(axis=1), excess.max(axis=1) > 1
            flag = if_worst[np.arange(len(rows)), worst][again]
            rows, worst = rows[again], worst[again]
            flags[rows, worst], values[rows, worst], changes[rows, worst] = flag, np.nan, np.nan

    def _neighbour_test(
        self, values: Floats, storm: Floats, spike: Flags, allowance: Floats
    ) -> tuple[Flags, Floats, Integers]:
        """Return which values are suspect, each distance over its limit, and the flag for exceeding the limit."""
        distance, unexplained, leniency = self._neighbour_distances(values)
        distance /= storm
        excess = distance / (self.limit * leniency * np.where(spike, 0.5, 1))
        allowed = np.where(spike, 1, np.maximum(1 + unexplained**4, allowance / leniency))
        suspect = distance > _SUSPECT_DISTANCE * leniency
        return suspect, excess, np.where(excess > allowed, FAIL, SUSPECT_SURGE)


def _flat_line_test(readings: Floats) -> Flags:
    """Return which readings equal all the recent ones of their gauge."""
    recent = _recent(readings)
    return (recent == recent[0]).all(axis=0)


def _spike_test(changes: Floats, previous: Floats, storm: Floats) -> Flags:
    """Return which changes are too large for both the storm and the gauge's previous change."""
    return changes > _SPIKE * storm + _BUILD_UP * previous


def _storm_factor(values: Floats, changes: Floats) -> Floats:
    """Return sqrt(1 + (a² + c²) / 2), where a and c are the other gauges' median anomaly and change."""
    return np.sqrt(1 + (_median_of_others(np.abs(values)) ** 2 + _median_of_others(changes) ** 2) / 2)


def _without_tide(values: Floats, flat: Flags, excess: Floats, flags: Integers) -> tuple[Floats, Integers]:
    """Amend the neighbour test: a value in the usual range never fails, and a suspect flat line goes out first."""
    flags = np.where(np.abs(values) > _USUAL, flags, SUSPECT)
    return excess + 1e6 * flat, np.where(flat, np.maximum(flags, SUSPECT_FLAT), flags)


def rejected_by_flags(flags: np.ndarray) -> Flags:
    """Return which readings to leave out: a failed one, and those after it until the gauge has recovered.

    A possible surge is left out too if its gauge failed not long before.
    """
    if flags.max(initial=GOOD) < FAIL:
        return flags == SUSPECT_FLAT
    steps = np.arange(len(flags))[:, None]

    def last(where: Flags) -> np.ndarray:
        return np.maximum.accumulate(np.where(where, steps, -2 * MEMORY), axis=0)

    good = np.cumsum(flags == GOOD, axis=0)
    run = good - np.maximum.accumulate(np.where(flags >= SUSPECT, good, 0), axis=0)
    unrecovered = last(flags >= SUSPECT_SURGE) > last(run >= _RECOVERY)
    failing = unrecovered & (steps - last(flags == FAIL) < MEMORY)
    return (flags == SUSPECT_FLAT) | ((flags != MISSING) & failing)


def fit_quality_control(anomalies: Floats, readings: Floats, limit: float, tidal: bool) -> QualityControl:
    """Learn what is usual from readings (time, site) and their anomalies, which may themselves hold faults."""
    spreads = _spreads(anomalies)
    values = anomalies / spreads
    pairwise = pd.DataFrame(np.where(np.abs(values) < 4, values, np.nan)).corr(min_periods=100).to_numpy()
    # Correlations from different stretches of record need not fit together, and very similar gauges need some slack.
    eigenvalues, eigenvectors = np.linalg.eigh(np.where(np.eye(len(spreads)), 1, np.nan_to_num(pairwise)))
    correlation = (eigenvectors * (0.97 * np.maximum(eigenvalues, 0) + 0.03)) @ eigenvectors.T
    residuals = _residuals(values, correlation)[0]
    changes = _spreads(np.diff(values, axis=0))
    standstill = None if tidal else _unusual_standstill(readings)
    return QualityControl(
        spreads, correlation, np.maximum(_spreads(residuals), 0.5), changes, limit, tidal, standstill
    )


def _steps_still(readings: Floats) -> Integers:
    """Return, for each row, for how many steps every gauge that reports has repeated itself."""
    changes, steps = np.abs(_rises(readings)), np.arange(len(readings))
    moved = np.fmax.reduce(changes, axis=1) != 0
    return steps - np.maximum.accumulate(np.where(moved, steps, 0))


def _unusual_standstill(readings: Floats) -> int | None:
    """Return twice the 99.9th percentile of the network's pauses, or None if that reaches `MEMORY`."""
    still = _steps_still(readings)
    pauses = still[np.append(still[1:], 0) == 0]
    steps = max(LOOK_BACK, 2 * int(np.quantile(pauses, 0.999)))
    return steps if steps < MEMORY else None


def _residuals(values: Floats, correlation: Floats) -> tuple[Floats, Floats]:
    """Return each value less what the others in its row imply, standardised, and the share they cannot explain."""
    missing = np.isnan(values)
    residuals = np.where(missing, 0.0, values)
    unexplained = np.empty(values.shape)
    for rows in alike(missing):
        weights, unexplained[rows] = _leave_one_out_weights(correlation.tobytes(), missing[rows[0]].tobytes())
        residuals[rows] = residuals[rows] @ weights
    residuals[missing] = np.nan
    return residuals, unexplained


@functools.lru_cache(maxsize=8)  # live, the same gauges are absent step after step
def _leave_one_out_weights(correlation: bytes, missing: bytes) -> tuple[Floats, Floats]:
    absent = np.frombuffer(missing, dtype=bool)
    among = np.frombuffer(correlation).reshape(len(absent), -1)
    precision = np.linalg.inv(np.where(absent | absent[:, None], np.eye(len(absent)), among))
    return precision / np.sqrt(precision.diagonal()), 1 / precision.diagonal()


def _rises(values: Floats) -> Floats:
    return values - _recent(values)[-2]


def _surge_allowance(values: Floats, rises: Floats) -> Floats:
    """Return the factor by which each limit widens because the reading built up while another gauge moved."""
    earlier = _recent(rises)[-2]
    pace = np.where(rises * earlier > 0, np.minimum(np.abs(rises), np.abs(earlier)), 0)
    pace[np.isnan(earlier)] = np.inf  # it may have built up during the gap
    shared = _largest_other(np.fmax(np.abs(values), np.abs(rises)))
    evidence = np.minimum(np.fmax.reduce(_recent(pace)), np.fmax.reduce(_recent(shared)))
    return np.minimum(evidence / _CALM, _MOST_ALLOWANCE)


def _recent(values: Floats) -> Floats:
    """Return a view of the values (age, time, site) from the oldest that is recent to the present."""
    padded = np.full((len(values) + _RECENT - 1, values.shape[1]), np.nan)
    padded[_RECENT - 1 :] = values
    return np.ndarray((_RECENT, *values.shape), buffer=padded, strides=(padded.strides[0], *padded.strides))


def _largest_other(values: Floats) -> Floats:
    """Return, for each entry, the largest of the other valid entries in its row, or zero if there are none."""
    ordered = np.sort(np.column_stack([np.zeros(len(values)), np.fmax(values, 0)]), axis=1)
    return np.where(values == ordered[:, -1:], ordered[:, -2:-1], ordered[:, -1:])


def _median_of_others(values: Floats) -> Floats:
    """Return, for each entry (none negative), the median of the other valid ones in its row, or else zero."""
    ordered = np.zeros((len(values), values.shape[1] + 1))
    ordered[:, :-1] = np.fmax(np.sort(values, axis=1), 0)
    valid = np.isfinite(values)
    rows = np.arange(len(values))[:, None]
    others = valid.sum(axis=1, keepdims=True) - valid
    middles = np.array([np.maximum(others - 1, 0) // 2, others // 2])
    lower, upper = ordered[rows, middles + (values <= ordered[rows, middles])]
    return (lower + upper) / 2


def _spreads(values: Floats) -> Floats:
    """Return each column's standard deviation, from a quantile that a fifth of faults does not move."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # a column with no two readings in a row
        spreads = np.nanquantile(np.abs(values), 0.8, axis=0) / 1.2816
        spreads = np.where(spreads > 0, spreads, np.nanstd(values, axis=0))
    return np.where(spreads > 0, spreads, 1.0)
