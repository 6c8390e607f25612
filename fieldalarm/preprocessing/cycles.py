"""Daily and yearly cycles, and the way that the daily one changes over the year."""

from dataclasses import dataclass

import numpy as np

from fieldalarm.core.arrays import Floats, Times
from fieldalarm.core.times import HOURS_A_YEAR, hours_of
from fieldalarm.core.values import Value, set_arrays
from fieldalarm.preprocessing.harmonics import fit_waves

# Cycles a day, cycles a year, and the amplitude expected as a share of the record's standard deviation.
_WAVES = [(0, 1, 0.3), (0, 2, 0.1)]
_WAVES += [(day, year, 0.3 / day / (1 + 2 * abs(year))) for day in (1, 2, 3, 4) for year in range(-2, 3)]


@dataclass(frozen=True, eq=False)
class Cycles(Value):
    """A level, and waves as rows of cycles an hour, cosine amplitude and sine amplitude."""

    level: float
    waves: Floats

    def __post_init__(self) -> None:
        set_arrays(self, "waves")

    def at(self, time: Times) -> Floats:
        """Return the expected value at each time."""
        frequencies, cosine, sine = self.waves.T
        phases = 2 * np.pi * np.outer(hours_of(time), frequencies)
        return self.level + np.cos(phases) @ cosine + np.sin(phases) @ sine


def fit_cycles(time: Times, values: Floats) -> Cycles:
    """Fit readings on a regular time grid, with NaN for gaps. Less than a year of them gives no yearly cycle."""
    hours = hours_of(time)
    daily, yearly, expected = np.transpose(_WAVES)
    frequencies = daily / 24 + yearly / HOURS_A_YEAR
    seen = hours[np.isfinite(values)]
    usable = (frequencies * (hours[1] - hours[0]) < 0.49) & (
        (yearly == 0) | (np.ptp(seen) > 0.95 * HOURS_A_YEAR)
    )
    if not usable.any():
        return Cycles(float(np.nanmean(values)), np.zeros((1, 3)))
    phasors = np.exp(2j * np.pi * np.outer(seen, frequencies[usable]))
    level, _, amplitudes = fit_waves(hours, values, phasors, frequencies[usable], expected[usable], trend=0)
    return Cycles(level, np.column_stack([frequencies[usable], amplitudes]))
