"""The tests of an outside forecast's issues that need no gauge: range, spike, flat line and tide.

A forecast of an extraordinary storm is the one that matters most, so size alone fails only what is absurd. The other
tests look for shapes that no weather has. Values are by issue, lead and site, and in standard deviations of the
forecasts that were fitted.
"""

import warnings

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from fieldalarm.core.arrays import Flags, Floats

_WILD = 60.0
_WILD_WITH_LONG_TAILS = 1000.0
_SPIKE = 3.0  # how far one value stands out from those on both sides
_WIDE_SPIKE = 12.0  # and a few together, or one at the end of its issue
_LONGEST_SPIKE = 3  # values
_ROUGHNESS = 4.0  # times the issue's larger changes, or the change across the spike, is allowed on top
_FLAT = 5  # the fewest values in a flat line
_TIDE_ERROR = 0.4  # as a share of the tide
_FEWEST_CHANGES, _FEWEST_HOURS = 6, 18  # in which a wrong tide can be told from a surge
_CLEAR_TIDE = 0.5  # a typical change of the tide from one lead to the next, below which a surge may feign it
_CLEARLY = 1.3  # the factor by which a wrong tide's changes exceed all that is left


def range_test(values: Floats, has_long_tails: bool) -> Flags:
    """Return which values are far beyond any weather. Rain, flows and wind stress have long tails."""
    return np.abs(values) > (_WILD_WITH_LONG_TAILS if has_long_tails else _WILD)


def spike_test(values: Floats) -> Flags:
    """Return which values stand far above or below their issue, alone or a few together, after which it goes on."""
    failed = np.zeros(values.shape, dtype=bool)
    rises = np.abs(np.diff(values, axis=1))
    issues = (rises > _SPIKE).any(axis=(1, 2))
    if not issues.any():
        return failed
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # a site with no values
        roughness = np.nanquantile(rises[issues], 0.75, axis=1, keepdims=True, method="lower")
    padded = np.pad(values[issues], ((0, 0), (1, 1), (0, 0)), constant_values=np.nan)
    for length in range(1, min(_LONGEST_SPIKE, values.shape[1] - 1) + 1):
        windows = sliding_window_view(padded, length + 2, axis=1)
        before, run, after = windows[..., 0], windows[..., 1:-1], windows[..., -1]
        above = run.min(axis=-1) - np.fmax(before, after)
        below = np.fmin(before, after) - run.max(axis=-1)
        is_enclosed = ~np.isnan(before + after)
        least = np.where(is_enclosed & (length == 1), _SPIKE, _WIDE_SPIKE)
        stands_out = np.fmax(above, below) > least + _ROUGHNESS * np.fmax(roughness, np.abs(after - before))
        failed[issues] |= _within(stands_out & (is_enclosed | (length == 1)), length)
    return failed


def flat_line_test(values: Floats) -> Flags:
    """Return which values are those of a site whose whole issue is one number."""
    is_flat = np.fmax.reduce(values, axis=1, keepdims=True) == np.fmin.reduce(values, axis=1, keepdims=True)
    is_long = np.isfinite(values).sum(axis=1, keepdims=True) >= _FLAT
    return is_flat & is_long & np.isfinite(values)


def stuck_test(levels: Floats, surges: Floats) -> Flags:
    """Return which levels are of an issue that stands still for a while although the tide should have moved it."""
    if levels.shape[1] < _FLAT:
        return np.zeros(levels.shape, dtype=bool)
    level_range, surge_range = (
        np.ptp(sliding_window_view(each, _FLAT, axis=1), axis=-1) for each in (levels, surges)
    )
    is_stuck = (level_range == 0) & (surge_range > _SPIKE)
    return is_stuck.any(axis=1, keepdims=True) & np.isfinite(levels)


def tide_test(surges: Floats, tides: Floats, leads: Floats) -> Flags:
    """Return which values are of an issue whose surge is mostly a tide, as in another unit or time zone."""
    changes = np.diff(surges, axis=1)
    known = np.isfinite(changes)
    rise = np.diff(tides, axis=1)
    midway = (tides[:, 1:] + tides[:, :-1]) / 2
    level = midway - tides.mean(axis=1, keepdims=True)  # a quarter period from the rise
    waves = np.where(known[..., None], np.stack([rise, level], axis=-1), 0).swapaxes(1, 2)
    wanted = np.nan_to_num(changes).swapaxes(1, 2)[..., None]
    fitted = waves @ np.linalg.pinv(waves.mT @ waves) @ (waves.mT @ wanted)

    wrong, left, tide = (np.linalg.norm(each[..., 0], axis=-1) for each in (fitted, wanted - fitted, waves))
    count = known.sum(axis=1)
    hours = np.einsum("ils,l->is", known, np.diff(leads))
    can_tell = (count >= _FEWEST_CHANGES) & (hours >= _FEWEST_HOURS) & (tide > _CLEAR_TIDE * np.sqrt(count))
    failed = can_tell & (wrong > _TIDE_ERROR * tide) & (wrong > _CLEARLY * left)
    return failed[:, None] & np.isfinite(surges)


def _within(starts: Flags, length: int) -> Flags:
    """Return which leads lie in a run of this length, given the leads at which such runs start."""
    padded = np.pad(starts, ((0, 0), (length - 1, length - 1), (0, 0)))
    return sliding_window_view(padded, length, axis=1).max(axis=-1)
