"""The tests that add up evidence over time: range, clock, scale, offset and rate of change.

Each is a cumulative sum after Page (1954), S = max(0, S + evidence), and fires when S reaches 1. The fault is dated
from when S last left zero. The sum then starts again on the evidence that the fault has ended, so a fault that
lasts is never forgotten. Each test has two sums, one for either direction, and returns a pair of arrays (time,
direction, gauge): each reading's evidence that its fault has begun, and that it has ended.
"""

from typing import NamedTuple

import numpy as np

from fieldalarm.core.arrays import Flags, Floats
from fieldalarm.preprocessing import flags, neighbours
from fieldalarm.preprocessing.flags import carried

#: The most variance that the neighbours may leave unexplained for their word to count.
INFORMED = 0.7

_DIRECTIONS = np.array([[1.0], [-1.0]])
_QUICK, _SLOW = 12, 240  # steps in which an offset is found, with good neighbours and with none
_LARGE, _SMALL = 5.0, 2.0  # offsets, in standard deviations
#: By how much a gauge's squared blame must exceed any other's for it to fail, which is odds of 7 to 1.
_PLAINLY = 4.0
#: The further steps to find an offset that may be a surge, if the neighbours explain nothing.
_OUTLASTING = 600
_JUMP = 10.0  # a change in one step, in its standard deviations
_CLOCK_ERROR, _SCALE_ERROR = 0.2, 0.4  # as shares of the tide
_TIDE_HOURS, _RECOVERY_HOURS = 27.0, 5.0  # in which a wrong tide is found, and found to be right again
_CLEAR_TIDE = 13.0  # the fastest rise, in standard deviations of a change, at which a wrong tide always shows
_GRAIN = 2.0**-20  # sums of its multiples are exact, however the rows are cut into blocks

Evidence = tuple[Floats, Floats]


class Signals(NamedTuple):
    """What the tests see of each reading (time, 1, gauge). A reading that is missing or repeated is NaN.

    Attributes
    ----------
    value, change, last_change
        The anomaly, and its change in this step and in the one before, in their standard deviations.
    residual, unexplained
        The distance from what the trusted neighbours imply, and the share of variance that they leave.
    blame, implied
        How far a fault of this gauge would go to explain the disagreement, and the anomaly that the neighbours imply.
    storm, last_storm
        The factor by which the neighbours' weather widens the limits, now and a step ago.
    rise, bend
        The tide's change in this step, and its change a quarter of a period earlier, in the units of `change`.
    lowness
        1 for a reading that is too low to be real, -1 for one that is not low at all, and else 0.
    ledge
        The residual of a gauge that leapt up in one step and has stood level since, repeated or not, and else 0.
    """

    value: Floats
    change: Floats
    last_change: Floats
    residual: Floats
    blame: Floats
    implied: Floats
    unexplained: Floats
    storm: Floats
    last_storm: Floats
    rise: Floats
    bend: Floats
    lowness: Floats
    ledge: Floats


class Setting(NamedTuple):
    """The network's kind and step, and which gauges are left out, have any lasting fault, or have jumped.

    A jump is `shared` if many gauges made it. They then agree with each other, which shows nothing.
    """

    tidal: bool
    step: float
    left_out: Flags
    faulty: Flags
    jumped: Flags
    shared: bool


def _range_test(signals: Signals, setting: Setting) -> Evidence:
    """A positive quantity stays far below all that is usual, as it does in a unit a thousand times as large."""
    lowness = signals.lowness * (_DIRECTIONS < 0)
    return lowness / (2 * _QUICK), -lowness / 3


def _clock_test(signals: Signals, setting: Setting) -> Evidence:
    """The anomaly follows the tide a quarter of a period off."""
    return _follows(signals.bend, _CLOCK_ERROR, signals, setting.step)


def _scale_test(signals: Signals, setting: Setting) -> Evidence:
    """The anomaly follows the tide."""
    return _follows(signals.rise, _SCALE_ERROR, signals, setting.step)


def _follows(wave: Floats, error: float, signals: Signals, step: float) -> Evidence:
    amplitude = np.hypot(signals.rise, signals.bend) + _GRAIN
    limit = np.maximum(error * amplitude, 2)
    following = _DIRECTIONS * np.clip(signals.change * wave / amplitude / limit / signals.storm**0.4, -2, 2)
    begun = (following - 0.5) * min(step / _TIDE_HOURS, 1 / _QUICK)
    # A wrong tide hardly shows at neaps, so it then takes longer to prove it right.
    hours = np.clip(_RECOVERY_HOURS * (_CLEAR_TIDE / amplitude) ** 3, _RECOVERY_HOURS, _TIDE_HOURS)
    calm = np.abs(_DIRECTIONS) * np.sign(limit - np.abs(signals.change))
    return begun, np.minimum(calm, np.minimum(step / hours, 1 / 3) + _GRAIN)


def _large_offset_test(signals: Signals, setting: Setting) -> Evidence:
    """A gauge stays far to one side of what its neighbours imply. A flood or a plume can do so for a day or two.

    But those do not leap in one step and then stand level, as a new datum does.
    """
    begun, ended = _stays_off(_LARGE, _PLAINLY, signals, setting)
    if setting.tidal:
        begun = np.where(_may_be_a_surge(signals, setting), np.minimum(begun, _surge_pace(signals)), begun)
    stepped = _DIRECTIONS * signals.ledge > _LARGE * signals.storm
    return np.where(stepped, 1, begun / np.where(setting.tidal | (_DIRECTIONS < 0), 1, 6)), ended


def _small_offset_test(signals: Signals, setting: Setting) -> Evidence:
    """A gauge stays a little to one side of what its neighbours imply. With no tide and none near, it is a drought."""
    begun, ended = _stays_off(_SMALL, 0, signals, setting)
    return np.where(setting.tidal | (signals.unexplained < INFORMED), begun / 3, np.minimum(begun, 0)), ended


def _stays_off(limit: float, margin: float, signals: Signals, setting: Setting) -> Evidence:
    """One faulty gauge makes its neighbours look wrong, so only one is blamed, and only if it leads by a `margin`."""
    blame = np.where(np.isnan(signals.residual) | setting.left_out, 0, signals.blame)[:, 0]
    leads = blame**2 >= neighbours.largest_other(blame) ** 2 + margin
    storm = np.fmax(signals.storm, neighbours.storm_of(signals.implied)) if setting.tidal else signals.storm
    excess = _DIRECTIONS * signals.residual / storm - limit
    return np.clip(excess, -1, leads[:, None]) * _pace(signals), _agrees(limit / 2, signals, setting)


def _may_be_a_surge(signals: Signals, setting: Setting) -> Flags:
    """Return where a gauge has come to an unusual level with no jump, as it would in a storm of its own."""
    return (_DIRECTIONS * signals.value > _SMALL) & ~setting.jumped


def _surge_pace(signals: Signals) -> Floats:
    """Return the most evidence against what may be a surge. Unless close gauges deny it, it must outlast any storm."""
    return 1 / (_QUICK + _OUTLASTING * signals.unexplained)


def _level_test(signals: Signals, setting: Setting) -> Evidence:
    """A tide gauge stays far from its mean level for longer than any weather lasts, whatever its neighbours do."""
    excess = np.clip(_DIRECTIONS * signals.value - _SMALL, -1, 1)
    return excess / _SLOW, _is_back(signals, setting)


def _rate_of_change_test(signals: Signals, setting: Setting) -> Evidence:
    """A gauge jumps out of a calm. With no tide, only a fall to an unusual level counts: the rest may be weather."""
    sudden = (_jumps(signals, setting) > 0) & (np.abs(signals.change) > 3 * np.abs(signals.last_change))
    strange = setting.tidal | ((_DIRECTIONS < 0) & (signals.value < -_SMALL))
    back = _is_back(signals, setting)
    if not setting.shared:
        back = np.maximum(
            back, np.where(signals.unexplained < 0.5, _agrees(_SMALL / 2, signals, setting), -1)
        )
    return 1.0 * (sudden & strange & ~setting.faulty), back


def _jumps(signals: Signals, setting: Setting) -> Floats:
    """Return 1 where a gauge jumps in each direction, -1 where it jumps in the other, and else 0."""
    limit = _JUMP * np.sqrt(signals.last_storm) * (1 if setting.tidal else 1.2)
    return _DIRECTIONS * np.sign(signals.change) * (np.abs(signals.change) > limit)


def _pace(signals: Signals) -> Floats:
    """Return the most evidence that the neighbours give in one step."""
    return 1 / (_QUICK + _SLOW * signals.unexplained**4)


def _agrees(limit: float, signals: Signals, setting: Setting) -> Floats:
    """Return the evidence that a gauge agrees with its neighbours again. A storm may feign that, so it counts less."""
    near = np.clip(limit - _DIRECTIONS * signals.residual, -1, 1)
    return np.where((_jumps(signals, setting) < 0) & (near > -1), 1, near * _pace(signals) / signals.storm)


def _is_back(signals: Signals, setting: Setting) -> Floats:
    """Return the evidence that a gauge is back at its usual level: a jump back, or many usual readings."""
    usual = np.clip(_SMALL / 2 - _DIRECTIONS * signals.value, -1, 1)
    slow = _SLOW / 3 if setting.tidal else _QUICK
    return np.where((_jumps(signals, setting) < 0) & (usual > -1), 1, usual / slow)


# Each test with its name and whether it fails a gauge, in the order in which they name a fault. The last two only
# make it suspect, since unusual weather can fire them.
_TESTS = [
    (_range_test, flags.RANGE, True),
    (_clock_test, flags.CLOCK, True),
    (_scale_test, flags.SCALE, True),
    (_large_offset_test, flags.OFFSET, True),
    (_level_test, flags.OFFSET, True),
    (_small_offset_test, flags.OFFSET, False),
    (_rate_of_change_test, flags.RATE_OF_CHANGE, False),
]
_OF_TIDES = _clock_test, _scale_test, _level_test

#: For each sum, the name of its test, and whether that fails a gauge.
NAMES, FAILS = (np.repeat([test[column] for test in _TESTS], 2) for column in (1, 2))


def setting_of(active: Flags, tidal: bool, step: float) -> Setting:
    """Return the setting, given which sums (sum, gauge) have fired."""
    jumped = active[NAMES == flags.RATE_OF_CHANGE].any(axis=0)
    return Setting(
        tidal,
        step,
        active[FAILS].max(axis=0),
        active.max(axis=0),
        jumped,
        jumped.sum() > max(len(jumped) / 3, 1),
    )


def accumulate(
    signals: Signals, setting: Setting, hours: Floats, active: Flags, sums: Floats, starts: Floats
) -> tuple[Flags, Floats, Floats]:
    """Add up the evidence until a test fires or clears. Return `active`, `sums` and `starts` for each row so far."""
    steps = np.zeros((len(hours), *sums.shape))
    for place, (test, _, _) in enumerate(_TESTS):
        if setting.tidal or test not in _OF_TIDES:
            pair, (begun, ended) = slice(2 * place, 2 * place + 2), test(signals, setting)
            steps[:, pair] = np.where(active[pair], ended, begun)
    moving = (steps > 0).any(axis=0) | (sums > 0)  # most sums stay at zero
    totals = sums[moving] + np.cumsum(np.rint(np.nan_to_num(steps[:, moving]) / _GRAIN) * _GRAIN, axis=0)
    totals -= np.minimum(np.minimum.accumulate(totals, axis=0), 0)
    crossed = (totals >= 1).any(axis=1)
    totals = totals[: crossed.argmax() + 1 if crossed.any() else None]
    leaves_zero = (totals > 0) & (np.concatenate([sums[None, moving], totals[:-1]]) == 0) & ~active[moving]

    fired = np.repeat(active[None], len(totals), axis=0)
    values, began = (np.repeat(each[None], len(totals), axis=0) for each in (sums, starts))
    fired[:, moving] ^= totals >= 1
    values[:, moving] = np.where(totals >= 1, 0, totals)
    began[:, moving] = carried(hours[: len(totals)], leaves_zero, starts[moving])
    return fired, values, began
