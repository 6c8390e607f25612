"""The astronomical tide, with mean sea level and its trend.

UTide (Codiga 2011) supplies the constituents, their astronomical arguments and their nodal corrections.
"""

import functools
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fieldalarm.core.arrays import Floats, Integers, Times
from fieldalarm.core.times import EPOCH, HOURS_A_YEAR, hours_of
from fieldalarm.core.values import Value
from fieldalarm.preprocessing.harmonics import fit_waves

_NODAL_HOURS = 192  # nodal corrections take years to change, so they are held for this long

# The prior amplitudes, as shares of the record's standard deviation.
_PRIOR = {"M2": 1.0, "K1": 0.5, "O1": 0.4, "S2": 0.4, "N2": 0.2, "P1": 0.15, "M4": 0.15}
_PRIOR |= {"K2": 0.1, "Q1": 0.08, "MS4": 0.08, "M6": 0.08}
_PRIOR |= {"SA": 0.3, "SSA": 0.1, "MM": 0.1, "MSF": 0.1, "MF": 0.1}  # as shares of the surge's
_PRIOR_STANDARD, _PRIOR_RARE = 0.02, 0.005
_PRIOR_TREND = 0.02  # a year, as a share of the surge's standard deviation

Phasors = NDArray[np.complex128]


@dataclass(frozen=True, eq=False)
class Tide(Value):
    """Mean level at the start of 2000, its trend a year, and each constituent's cosine and sine amplitudes."""

    latitude: float
    level: float
    trend: float
    constituents: dict[str, tuple[float, float]]

    def at(self, time: Times) -> Floats:
        """Return the predicted level at each time."""
        hours = hours_of(time)
        slow, period, fast, offset = _phasors(hours, self.latitude)
        slow = slow * self._amplitudes
        if len(slow) * len(fast) <= 4 * len(hours):
            waves = (slow @ fast.T)[period, offset]
        else:
            waves = np.einsum("ij,ij->i", slow[period], fast[offset])
        return self.level + self.trend * hours / HOURS_A_YEAR + waves.real

    @functools.cached_property
    def _amplitudes(self) -> Phasors:
        cosine, sine = np.transpose([self.constituents.get(name, (0, 0)) for name in _constituents().names])
        return cosine - 1j * sine


def fit_tide(time: Times, values: Floats, latitude: float) -> Tide:
    """Fit readings on a regular time grid, with NaN for gaps. Surges and faults get little weight."""
    table, hours = _constituents(), hours_of(time)
    slow, period, fast, offset = _phasors(hours[np.isfinite(values)], latitude)
    phasors = slow.astype(np.complex64)[period] * fast.astype(np.complex64)[offset]
    level, trend, amplitudes = fit_waves(
        hours, values, phasors, table.frequencies, table.expected, _PRIOR_TREND
    )
    return Tide(latitude, level, trend, dict(zip(table.names, map(tuple, amplitudes.tolist()), strict=True)))


class _Constituents(NamedTuple):
    rows: Integers
    names: list[str]
    frequencies: Floats
    expected: Floats


@functools.cache
def _constituents() -> _Constituents:
    from utide import ut_constants

    known = ut_constants.const
    rows = np.flatnonzero(known.freq > 0)
    names = [str(name) for name in known.name[rows]]
    usual = np.where(known.df[rows] > 0, _PRIOR_STANDARD, _PRIOR_RARE)
    expected = np.array([_PRIOR.get(name, share) for name, share in zip(names, usual, strict=True)])
    return _Constituents(rows, names, known.freq[rows], expected)


def _phasors(hours: Floats, latitude: float) -> tuple[Phasors, Integers, Phasors, Integers]:
    """Return the constituents' phasors, as ``slow[period] * fast[offset]``."""
    periods, period = np.unique(np.rint(hours / _NODAL_HOURS), return_inverse=True)
    offsets, offset = np.unique(np.round(hours - _NODAL_HOURS * periods[period], 6), return_inverse=True)
    fast = np.exp(2j * np.pi * np.outer(offsets, _constituents().frequencies))
    return _nodal(tuple(periods), latitude), period, fast, offset


@functools.lru_cache(maxsize=256)
def _nodal(periods: tuple[float, ...], latitude: float) -> Phasors:
    from utide.harmonics import FUV

    days = EPOCH.item().toordinal() + np.array(periods) * _NODAL_HOURS / 24
    # UTide keeps latitudes 5° from the equator by their sign, and exactly zero has none.
    factor, correction, argument = FUV(days, 0.0, _constituents().rows, latitude or 5.0, [False] * 4)
    return factor * np.exp(2j * np.pi * (correction + argument))
