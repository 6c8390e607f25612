"""The tests that judge a reading by its own row and the few before: neighbours, spike and flat line.

A real surge is large and sudden too, but neighbours share it, so the limits grow with the storm that they see. A
great storm may reach one gauge hours before the rest, so a rise that builds up while another gauge is disturbed is
only suspect. A flash flood or a plume may be local and sudden, so with no tide a moving reading fails only far
outside the gauge's usual range. No grade depends on an earlier grade, so a mistake cannot lock a good gauge out.
"""

import numpy as np

from fieldalarm.core.arrays import Flags, Floats, Integers
from fieldalarm.preprocessing import neighbours
from fieldalarm.preprocessing.climatology import Climatology
from fieldalarm.preprocessing.flags import FLAT_LINE, NEIGHBOURS, RANGE, SPIKE

#: The grades of a reading, mildest first. An ODD one is used, but does not count towards recovery. A FLAT one is
#: left out while it lasts, and a possible SURGE only if its gauge failed recently.
UNREAD, PASSED, ODD, FLAT, SURGE, FAILED = range(6)

_ODD_DISTANCE = 3.0  # from the neighbours, in standard deviations
_SPIKE = 12.0  # a change in one step, in its standard deviations, that no weather makes out of a calm
_LONE_JUMP, _RELAPSE = 7.0, 4.0  # the same for a tide gauge among calm ones, and for one that failed lately
_BUILD_UP = 2.0  # the multiple of the previous change that is allowed on top of that
_CALM = 1.5  # a build-up, in standard deviations, that is too slow to widen the limit
_MOST_ALLOWANCE = 6.0  # the largest factor by which a build-up widens the limit
_RECENT = 5  # the steps over which a build-up counts, and the length of a flat line
_LEAP, _LEVEL = 2.0, 0.02  # a rise in standard deviations, and the share of it by which a level may vary
_USUAL = 5.0  # standard deviations within which a moving reading with no tide is always kept
_UNWITNESSED = 4.0  # the widening of a limit for each standard deviation that no neighbour could have shown
_JAGGED = 4.0  # a change from one change to the next, in the same standard deviations
_STIRRING = 1.0  # an anomaly, in standard deviations, that shows some weather
_ALONE = 3.0  # the factor by which the limit widens where the neighbours explain nothing

#: How many earlier rows a grade depends on.
LOOK_BACK = _RECENT + 1


def grade(
    climate: Climatology, values: Floats, flat: Flags, culprits: Flags
) -> tuple[np.ndarray, np.ndarray]:
    """Return the grade of each standardised anomaly after the first `LOOK_BACK` rows, and the test that gave it.

    `flat` is the flat line test's result for all rows. Of gauges that disagree, the `culprits` are blamed first.
    """
    flat = flat & ~np.isnan(values)
    grades = np.where(np.isnan(values), np.int8(UNREAD), np.int8(PASSED))
    tests = np.full_like(grades, FLAT_LINE)
    # A storm only widens the limits, so most rows pass without the work of measuring one.
    rows = values[LOOK_BACK:]
    distance, leniency = _distances(climate, *neighbours.residuals(rows, rows, climate.precision))
    unusual = (distance > min(_ODD_DISTANCE, climate.limit / 2) * leniency) | flat[LOOK_BACK:]
    if climate.tidal:
        unusual |= np.abs(rows - values[LOOK_BACK - 1 : -1]) > _RELAPSE * climate.change_spreads
    if unusual.any():
        _run_tests(
            climate,
            LOOK_BACK + np.flatnonzero(unusual.any(axis=1)),
            values.copy(),
            flat,
            np.pad(culprits, ((LOOK_BACK, 0), (0, 0))),
            grades,
            tests,
        )
    return grades[LOOK_BACK:], tests[LOOK_BACK:]


def _run_tests(
    climate: Climatology,
    rows: Integers,
    values: Floats,
    flat: Flags,
    culprits: Flags,
    grades: np.ndarray,
    tests: np.ndarray,
) -> None:
    """Write the grades and tests of these rows. Values that are taken out become NaN."""
    rises = (values - _recent(values)[-2]) / climate.change_spreads
    changes, previous = np.abs(rises), np.abs(_recent(rises)[-2])
    allowance = _surge_allowance(values, rises)
    stormlike = _is_stormlike(values, rises) & climate.tidal
    if climate.tidal and flat.any():  # a flat line fails if the tide should have moved it
        stuck = flat & (np.ptp(_recent(values), axis=0) > 1)
        grades[stuck], values[stuck], changes[stuck] = FAILED, np.nan, np.nan

    tested, jumps = rows, _lone_jump_test(climate, values[rows], rises[rows], previous[rows])
    while rows.size:  # one broken gauge makes its neighbours look wrong, so take out the worst and repeat
        left, gone = values[rows], np.isnan(values[rows])
        storm = neighbours.storm_factor(left, changes[rows])
        spike = _spike_test(changes[rows], previous[rows], storm)
        odd, excess, if_worst = _neighbour_test(climate, left, storm, spike, allowance[rows], stormlike[rows])
        if not climate.tidal:
            excess, if_worst = _without_tide(left, flat[rows] & odd, excess, if_worst)
        worst = (excess * np.where(culprits[rows], 2, 1)).argmax(axis=1)
        again = excess.max(axis=1) > 1
        grades[rows] = np.where(gone, grades[rows], np.where(odd | (flat[rows] & climate.tidal), ODD, PASSED))
        far = np.where((~gone).sum(axis=1, keepdims=True) > 1, NEIGHBOURS, RANGE)
        tests[rows] = np.where(gone | flat[rows], tests[rows], np.where(spike, SPIKE, far))
        verdict = if_worst[np.arange(len(rows)), worst][again]
        rows, worst = rows[again], worst[again]
        grades[rows, worst], values[rows, worst], changes[rows, worst] = verdict, np.nan, np.nan
    tests[tested] = np.where(jumps > grades[tested], SPIKE, tests[tested])
    grades[tested] = np.maximum(grades[tested], jumps)


def flat_line_test(readings: Floats) -> Flags:
    """Return which readings equal all the recent ones of their gauge."""
    recent = _recent(readings)
    return (recent == recent[0]).all(axis=0)


def ledges(readings: Floats, values: Floats) -> Flags:
    """Return which readings after the first `LOOK_BACK` are the fourth on a level to which their gauge leapt up."""
    (before, first, *later), anomalies = _recent(readings)[:, LOOK_BACK:], _recent(values)[:, LOOK_BACK:]
    level = np.abs(later - first).max(axis=0) < _LEVEL * (first - before)
    return level & (anomalies[1] - anomalies[0] > _LEAP)


def _spike_test(changes: Floats, previous: Floats, storm: Floats) -> Flags:
    """Return which changes are too large for both the storm and the gauge's previous change."""
    return changes > _SPIKE * storm + _BUILD_UP * previous


def _lone_jump_test(climate: Climatology, values: Floats, rises: Floats, previous: Floats) -> Integers:
    """Grade a tide gauge's jump away from two or more others, of which none moves fast. The sea has no such edges."""
    if not climate.tidal:
        return np.full(values.shape, UNREAD)
    changes = np.where(np.isnan(values), np.nan, np.abs(rises))
    residuals, _ = neighbours.residuals(values, values, climate.precision)
    away = np.sign(rises) * residuals / climate.residual_spreads > _ODD_DISTANCE / 2
    witnessed = np.isfinite(changes).sum(axis=1, keepdims=True) > 2
    weather = np.maximum(neighbours.storm_factor(values, changes), neighbours.largest_other(changes) / 3)
    size = np.where(away & witnessed, changes - _BUILD_UP * previous, 0) / weather
    return np.select([size > _LONE_JUMP, size > _RELAPSE], [FAILED, SURGE], UNREAD)


def _neighbour_test(
    climate: Climatology,
    values: Floats,
    storm: Floats,
    spike: Flags,
    allowance: Floats,
    stormlike: Flags,
) -> tuple[Flags, Floats, Integers]:
    """Return which values are odd, each distance over its limit, and the grade for exceeding the limit."""
    residuals, unexplained = neighbours.residuals(values, values, climate.precision)
    distance, leniency = _distances(climate, residuals, unexplained)
    distance /= storm
    excess = distance / (climate.limit * leniency * np.where(spike, 0.5, 1))
    allowed = np.maximum(1 + unexplained**4, allowance / leniency)
    allowed = np.fmax(allowed, np.where(stormlike, _own_storm(values, residuals, unexplained, storm), 1))
    allowed = np.where(spike, 1, allowed)
    return distance > _ODD_DISTANCE * leniency, excess, np.where(excess > allowed, FAILED, SURGE)


def _is_stormlike(values: Floats, rises: Floats) -> Flags:
    """Return which readings are high and came with no jump, either smoothly or while another gauge was disturbed."""
    has_jumped = (_recent(np.abs(rises)) > _SPIKE).any(axis=0)
    is_jagged = (_recent(np.abs(rises - _recent(rises)[-2])) > _JAGGED).any(axis=0)
    others_stir = (_recent(neighbours.largest_other(np.abs(values))) > _STIRRING).any(axis=0)
    return (values > 0) & ~has_jumped & (others_stir | ~is_jagged)


def _own_storm(values: Floats, residuals: Floats, unexplained: Floats, storm: Floats) -> Floats:
    """Return the factor by which a limit widens for a storm that most gauges miss.

    Either the nearest gauges imply it, or the gauge's own reading shows it and the others have little to say.
    """
    by_the_nearest = neighbours.storm_of(neighbours.implied(values, residuals, unexplained)) / storm
    by_its_own = 1 + _UNWITNESSED * unexplained**2 * np.abs(values)
    return np.minimum(np.maximum(by_the_nearest, by_its_own), _MOST_ALLOWANCE)


def _distances(climate: Climatology, residuals: Floats, unexplained: Floats) -> tuple[Floats, Floats]:
    """Return each value's distance from what the others imply, and the factor by which its limit widens."""
    others = np.isfinite(residuals).sum(axis=1, keepdims=True) - 1
    leniency = 1 + (_ALONE - 1) * np.maximum(unexplained**2, 0.25 * (others < 2))
    return np.fmax(np.abs(residuals) / climate.residual_spreads, 0), leniency


def _without_tide(values: Floats, flat: Flags, excess: Floats, grades: Integers) -> tuple[Floats, Integers]:
    """Amend the neighbour test: a value in the usual range never fails, and an odd flat line goes out first."""
    grades = np.where(np.abs(values) > _USUAL, grades, ODD)
    return excess + 1e6 * flat, np.where(flat, np.maximum(grades, FLAT), grades)


def _surge_allowance(values: Floats, rises: Floats) -> Floats:
    """Return the factor by which each limit widens because the reading built up while another gauge moved."""
    earlier = _recent(rises)[-2]
    pace = np.where(rises * earlier > 0, np.minimum(np.abs(rises), np.abs(earlier)), 0)
    pace[np.isnan(earlier)] = np.inf  # it may have built up during the gap
    shared = neighbours.largest_other(np.fmax(np.abs(values), np.abs(rises)))
    evidence = np.minimum(np.fmax.reduce(_recent(pace)), np.fmax.reduce(_recent(shared)))
    return np.minimum(evidence / _CALM, _MOST_ALLOWANCE)


def _recent(values: Floats) -> Floats:
    """Return a view of the values (age, time, site) from the oldest that is recent to the present."""
    padded = np.full((len(values) + _RECENT - 1, values.shape[1]), np.nan)
    padded[_RECENT - 1 :] = values
    return np.ndarray((_RECENT, *values.shape), buffer=padded, strides=(padded.strides[0], *padded.strides))
