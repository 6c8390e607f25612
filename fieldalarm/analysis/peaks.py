"""The independent events in a series, and the time for which it was observed.

Readings above a level belong to one event until three days pass without one. This is runs declustering.
"""

import numpy as np
import pandas as pd
from scipy import ndimage

from fieldalarm.core.arrays import Floats, Integers
from fieldalarm.core.times import HOURS_A_YEAR

_SEPARATION = 72.0  # hours
_SHORT_GAP = 3.0  # hours, in which no storm or smog episode can hide
_NEIGHBOURS = 25  # readings, which show the step that a gauge had at the time


class Events:
    """The events in a series of finite `values`, read at increasing `hours`. It needs two readings."""

    def __init__(self, hours: Floats, values: Floats) -> None:
        self.hours, self.values = hours, values
        gaps = np.diff(hours)
        steps = ndimage.median_filter(gaps, _NEIGHBOURS, mode="mirror")
        seen = np.where(gaps <= np.maximum(1.5 * steps, _SHORT_GAP + 1e-6), gaps, steps)
        #: The years of readings. Long gaps do not count.
        self.observed_years = float(seen.sum() + steps[-1]) / HOURS_A_YEAR
        series = pd.Series(values, index=np.rint((hours - hours[0]) * 3600).astype("datetime64[s]"))
        window = pd.Timedelta(seconds=round(3600 * max(_SEPARATION, 1.5 * float(np.median(gaps)))))
        self._before = series.rolling(window, closed="left").max().fillna(-np.inf).to_numpy()
        #: The highest levels that one, two, three and more events reach.
        self.ranked = self._ranked()

    def _ranked(self) -> Floats:
        # A reading starts an event at every level between the highest of the days before it and its own.
        rising = self.values > self._before
        tops, bottoms = np.sort(self.values[rising]), np.sort(self._before[rising])
        levels = tops[::-1]
        counts = np.searchsorted(bottoms, levels) - np.searchsorted(tops, levels)
        return levels[np.searchsorted(np.maximum.accumulate(counts), np.arange(1, counts.max() + 1))]

    def peaks(self, threshold: float) -> Integers:
        """Return the row of the highest reading in each event above a threshold."""
        above = np.flatnonzero(self.values > threshold)
        events = np.split(above, np.flatnonzero(self._before[above] <= threshold))[1:]
        return np.array([rows[self.values[rows].argmax()] for rows in events], dtype=np.intp)
