"""The quick test for a tide gauge whose logger has gone over to summer time, or back.

An hour's error in a clock looks like a sudden surge, and would raise a warning long before the lasting clock test
is sure of it. But its shape is known exactly: it is the tide an hour away, less the tide now. So a gauge that moves
among calm ones fails if taking that off, from some recent step on, leaves it calm too, and near what they imply.
"""

from collections.abc import Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from fieldalarm.core.arrays import Flags, Floats
from fieldalarm.preprocessing import neighbours
from fieldalarm.preprocessing.climatology import Climatology
from fieldalarm.preprocessing.sudden_faults import LOOK_BACK
from fieldalarm.preprocessing.tides import Tide

_SHIFTS = np.array([-1.0, 1.0])  # hours
_WINDOW = LOOK_BACK + 1  # steps
_CALM = 4.0  # the sum of a calm gauge's squared changes over the window, in their variances
_CALMER = 8.0  # the factor by which putting the clock right must calm a gauge
_NEAR = 2.5  # standard deviations from the neighbours, within which that must bring it
_USUAL = 3.0  # and from its tide. A real surge shifts the tide too, and must not be taken for a clock
_STORMY = 2.0  # the storm factor beyond which the test is not made, for the same reason
_OVER_GAPS = 0.75  # the power of the steps between two readings with which their difference grows


def is_an_hour_off(
    climate: Climatology, tides: Sequence[Tide], step: float, hours: Floats, values: Floats
) -> Flags:
    """Return which standardised anomalies after the first `LOOK_BACK` rows, which are at these hours, fail."""
    present = values[LOOK_BACK:]
    found = np.zeros(present.shape, dtype=bool)
    recent = sliding_window_view(values / climate.change_spreads, _WINDOW, axis=0)[-len(present) :]
    movement = np.where(np.isnan(present), np.nan, _movement(recent))
    movement[np.isfinite(present).sum(axis=1) < 2] = np.nan  # only another gauge can show that it is calm
    if not (movement > _CALMER * _CALM).any():
        return found

    storm = neighbours.storm_factor(present, np.sqrt(movement / _WINDOW))
    residuals, unexplained = neighbours.residuals(present, present, climate.precision)
    allowed = movement / _CALMER - _CALM * storm**2  # the movement that may be left
    allowed[storm > _STORMY] = 0
    for gauge in np.flatnonzero((allowed > 0).any(axis=0)).tolist():
        rows = np.flatnonzero(allowed[:, gauge] > 0)
        cells = rows, gauge
        times = hours[rows, None] + step * np.arange(1 - _WINDOW, 1)
        errors = _errors(tides[gauge], times) / climate.spreads[gauge]  # by shift, row and step
        from_each_start = errors * np.triu(np.ones((_WINDOW, _WINDOW)))[:, None, None]
        left = _movement(recent[cells] - from_each_start / climate.change_spreads[gauge]).min(axis=0)

        before = np.abs(residuals[cells])
        after = np.abs(residuals[cells] - errors[..., -1] / np.sqrt(unexplained[cells]))
        is_near = after < np.minimum(_NEAR * storm[cells] * climate.residual_spreads[gauge], before + 0.5)
        is_usual = np.abs(present[cells] - errors[..., -1]) < _USUAL
        found[cells] = ((left < allowed[cells]) & is_near & is_usual).any(axis=0)
    return found


def _errors(tide: Tide, hours: Floats) -> Floats:
    """Return what each shift of the clock adds to the readings at these hours, with a first axis for the shift."""
    shifted = np.add.outer(np.append(0, _SHIFTS), hours)
    seconds, where = np.unique(np.rint(3600 * shifted), return_inverse=True)
    now, *others = tide.at(seconds.astype("datetime64[s]"))[where.reshape(shifted.shape)]
    return others - now


def _movement(windows: Floats) -> Floats:
    """Return the sum of the squared changes from each reading to the next along the last axis, across any gaps."""
    total, steps = np.zeros((2, *windows.shape[:-1]))
    last = windows[..., 0]
    for place in range(1, _WINDOW):
        reading = windows[..., place]
        steps += 1
        total += np.nan_to_num((reading - last) / steps**_OVER_GAPS) ** 2
        steps[~np.isnan(reading)] = 0
        last = np.where(np.isnan(reading), last, reading)
    return total
