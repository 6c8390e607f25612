"""The normal score transform, a rising function that makes skewed readings Gaussian."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy import special

from fieldalarm.core.arrays import Floats
from fieldalarm.core.values import Value, set_arrays

#: What a series is modelled as. The square root lies between the readings themselves and their normal scores.
Scale = Literal["raw", "square root", "normal scores"]


@dataclass(frozen=True, eq=False)
class NormalScores(Value):
    """Knots of readings and their scores. Beyond the last knot the line goes on, so any level has a score."""

    readings: Floats
    scores: Floats

    def __post_init__(self) -> None:
        set_arrays(self, "readings", "scores")

    def transform(self, values: Floats) -> Floats:
        """Return the score of each reading."""
        return _piecewise_linear(values, self.readings, self.scores)

    def restore(self, values: Floats) -> Floats:
        """Return the reading that has each score."""
        return _piecewise_linear(values, self.scores, self.readings)


def fit_normal_scores(values: Floats) -> NormalScores:
    """Fit readings of which at least two differ. Ties, such as zeros, share the score of their middle rank."""
    ordered = np.sort(values[np.isfinite(values)])
    # The few most extreme readings may be faults, so they set no knot.
    reach = -special.ndtri(min(10 / len(ordered), 0.1))
    knots = np.unique(np.quantile(ordered, special.ndtr(np.linspace(-reach, reach, 41)), method="nearest"))
    knots = knots if len(knots) > 1 else ordered[[0, -1]]
    ranks = (np.searchsorted(ordered, knots, "left") + np.searchsorted(ordered, knots, "right")) / 2
    return NormalScores(knots, special.ndtri(ranks / len(ordered)))


def fit_scale(values: Floats, scale: Scale) -> NormalScores:
    """Fit a scale on which the readings have about zero mean and unit variance. A root counts from the lowest."""
    normal = fit_normal_scores(values)
    if scale == "normal scores":
        return normal
    knots = normal.readings if scale == "square root" else normal.readings[[0, -1]]
    floor = knots[0] - 0.1 * (np.nanmedian(values) - knots[0])
    images = np.sqrt(knots - floor) if scale == "square root" else knots
    mapped = np.interp(values, knots, images)
    return NormalScores(knots, (images - np.nanmean(mapped)) / np.nanstd(mapped))


def _piecewise_linear(values: Floats, knots: Floats, images: Floats) -> Floats:
    """Interpolate, and extend with the mean slope of the outer fifth of the knots."""
    inner = max(1, len(knots) // 5)
    below = (images[inner] - images[0]) / (knots[inner] - knots[0])
    above = (images[-1] - images[-1 - inner]) / (knots[-1] - knots[-1 - inner])
    beyond = below * np.minimum(values - knots[0], 0) + above * np.maximum(values - knots[-1], 0)
    return np.interp(values, knots, images) + beyond
