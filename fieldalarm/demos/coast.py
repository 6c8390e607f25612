"""Made-up tide gauges along a coast, down which tides and storm surges travel."""

import numpy as np
import pandas as pd
from scipy import ndimage, signal

from fieldalarm.core.arrays import Floats
from fieldalarm.core.times import HOURS_A_YEAR

#: Each gauge's longitude and latitude, the hours that a wave takes to get there, its mean level and its tide in metres.
_GAUGES = {
    "North Head": (-1.75, 57.45, 0.0, 2.3, 1.2),
    "Gull Rock": (-1.6, 55.6, 2.5, 2.7, 1.5),
    "Long Scar": (-0.33, 54.28, 4.5, 3.1, 1.7),
    "Outer Buoy": (1.9, 54.4, 6.0, 0.0, 0.9),
    "Sand Point": (0.9, 53.0, 8.0, 2.8, 1.5),
    "Old Harbour": (1.78, 52.45, 10.0, 1.7, 0.8),
    "South Ferry": (1.38, 51.92, 12.0, 2.1, 1.3),
}
#: The periods in hours of M2, S2, N2, K1, O1 and M4, and their amplitudes as shares of the first.
_WAVES = {12.4206012: 1.0, 12.0: 0.32, 12.6583482: 0.19, 23.9344696: 0.09, 25.8193417: 0.11, 6.2103006: 0.05}
_START, _END = "2021-07-01", "2024-07-01"
_SPARE = 24  # hours before the start, from which the first surges come


def sites() -> pd.DataFrame:
    """Return the gauges' positions."""
    return pd.DataFrame(
        [each[:2] for each in _GAUGES.values()], pd.Index(_GAUGES, name="site"), ["lon", "lat"]
    )


def readings() -> pd.DataFrame:
    """Return three years of hourly levels in metres, with the gaps and faults of a real network."""
    generator = np.random.default_rng(1953)
    time = pd.date_range(_START, _END, freq="h", inclusive="left", name="time")
    hours = np.arange(len(time), dtype=float)[:, None]
    _, _, delays, means, ranges = np.transpose(list(_GAUGES.values()))
    tide = sum(
        share * ranges * np.cos(2 * np.pi * ((hours - delays) / period + generator.random()))
        for period, share in _WAVES.items()
    )
    levels = (
        means
        + tide
        + _surges(generator, len(time), delays)
        + generator.normal(0, 0.015, (len(time), len(delays)))
    )
    table = pd.DataFrame(levels, time, list(_GAUGES))
    for column in range(len(delays)):
        for start in generator.integers(len(time), size=6):
            table.iloc[start : start + generator.integers(2, 60), column] = np.nan
    table.loc["2023-11-06":"2023-11-09", "Gull Rock"] = 2.84  # a float that sticks
    table.loc["2024-02-12 03:00", "Long Scar"] += 3.5  # a spike
    return table.round(3)


def _surges(generator: np.random.Generator, count: int, delays: Floats) -> Floats:
    """Return surges (hour, gauge). The wind adds to them all along the way, and most in winter."""
    hours = np.arange(-_SPARE, count)
    winter = 1 - 0.5 * np.cos(2 * np.pi * hours / HOURS_A_YEAR)  # the record starts in July
    keep = np.exp(-1 / 14)
    weather = signal.lfilter(
        [np.sqrt(1 - keep**2)], [1, -keep], generator.standard_normal((len(delays), len(hours)))
    )
    weather = ndimage.gaussian_filter1d(weather, 2.0) * winter
    weather += 0.12 * weather**2  # which makes high surges larger than low ones
    strengths = np.append(0.13, np.full(len(delays) - 1, 0.07))
    return np.column_stack(
        [
            sum(
                strength * np.interp(hours[_SPARE:] - (here - there), hours, wind)
                for strength, wind, there in zip(strengths, weather, delays, strict=True)
                if there <= here
            )
            * (1 + 0.03 * here)
            for here in delays
        ]
    )
