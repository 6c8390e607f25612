"""A joint Gaussian law of some features and of a forecast's errors, fitted with a ridge penalty."""

import functools
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import linalg

from fieldalarm.core.arrays import Flags, Floats, Integers
from fieldalarm.core.values import Value, set_arrays
from fieldalarm.forecasting.folds import FOLDS
from fieldalarm.gaussian.regression import Regression

_PENALTIES = np.logspace(-5, 1, 13)  # as shares of each feature's variance
_LEAST_GAIN = 0.002  # the fall in the errors' variance for which the features are used
_FEWEST_ROWS = 300
_LEAST_LEFT = 0.02  # the share of a feature's variance that is always taken to be unexplained
_FLOOR = 1e-4  # added to each error's variance, so that a stored covariance may be rounded


@dataclass(frozen=True, eq=False)
class JointLaw(Value):
    """The `covariance` of standardised features and then errors, of which there are `steps`.

    The first features are the forecasts whose errors these are. The penalty is in the features' variances, as if
    they were read with noise. A feature that is missing is left out by exact conditioning.
    """

    centres: Floats
    spreads: Floats
    covariance: Floats
    steps: int

    def __post_init__(self) -> None:
        set_arrays(self, "centres", "spreads", "covariance")

    @classmethod
    def fit(cls, features: Floats, errors: Floats, folds: Integers, anchor: Flags) -> list[Self] | None:
        """Return the law of all the rows, and then the law without each fold. None means that it gains nothing.

        It is fitted to the rows that have all the features that are kept. Those are most of the `anchor` rows.
        """
        rows = anchor & np.isfinite(errors).all(axis=1)
        kept = _mostly_there(np.isfinite(features[rows]))
        table = np.column_stack([np.where(kept, features, 0), errors])
        rows &= np.isfinite(table).all(axis=1)
        if np.bincount(folds[rows], minlength=FOLDS).min() < _FEWEST_ROWS / FOLDS:
            return None
        table, folds, width = table[rows].astype(float), folds[rows], features.shape[1]
        centres, spreads = table.mean(axis=0), table.std(axis=0)
        spreads = np.where(spreads > 1e-7 * np.abs(centres), spreads, np.inf)
        table = (table - centres) / spreads
        grams = np.array([table[folds == fold].T @ table[folds == fold] for fold in range(FOLDS)])
        others = (grams.sum(axis=0) - grams) / (len(table) - np.bincount(folds))[:, None, None]
        left = sum(_squared_errors(*each, width) for each in zip(others, grams, strict=True)) / len(table)
        losses = np.log(np.maximum(left, 1e-12)).mean(axis=1)
        if losses.min() > -_LEAST_GAIN:
            return None
        ridge = np.diag(np.where(np.arange(table.shape[1]) < width, _PENALTIES[losses.argmin()], _FLOOR))
        covariances = [grams.sum(axis=0) / len(table), *others]
        return [cls(centres, spreads, (each + ridge).round(7), errors.shape[1]) for each in covariances]

    def given(self, features: Floats) -> tuple[Floats, Floats]:
        """Return the corrected forecasts, and the share of their errors' variance that is left, by row and step."""
        steps, (centres, error_centres) = self.steps, np.split(self.centres, [-self.steps])
        standardised = (features - centres) / self.spreads[:-steps]
        mean, variance = self._regression.marginals(
            np.where(np.isinf(self.spreads[:-steps]), 0, standardised)
        )
        usual = np.diag(self.covariance)[-steps:] * self._scales[1] ** 2
        return mean + centres[:steps] + error_centres, variance / usual

    def surprise(self, features: Floats, weights: Floats, given: int, doubt: Floats) -> Floats:
        """Return how far weighted sums (sum, feature) of the features lie from what the first `given` ones imply.

        The result is by row and sum, in standard deviations. `doubt` is by row a further error of all those features,
        in the units of the first. A sum is NaN where it lacks a feature.
        """
        width = features.shape[1]
        spreads = np.where(np.isinf(self.spreads[:width]), 0, self.spreads[:width])
        standardised = (features - self.centres[:width]) / self.spreads[:width]
        covariance = self.covariance[:width, :width].copy()
        np.fill_diagonal(covariance, 1 + _FLOOR)  # in place of the penalty, which would blur the comparison

        sums = weights * spreads
        cross = sums @ covariance[:, :given]
        slopes = np.linalg.solve(covariance[:given, :given], cross.T)
        whole = np.einsum("sf,fg,sg->s", sums, covariance, sums)
        left = np.maximum(whole - np.einsum("sg,gs->s", cross, slopes), _LEAST_LEFT * whole)
        left = left + whole * (doubt[:, None] / self.spreads[0]) ** 2

        errors = np.nan_to_num(standardised) @ sums.T - np.nan_to_num(standardised[:, :given]) @ slopes
        is_known = ~(np.isnan(standardised) @ (sums != 0).T) & (left > 0)
        return np.where(is_known, errors, np.nan) / np.sqrt(np.where(is_known, left, 1))

    @functools.cached_property
    def _scales(self) -> tuple[Floats, Floats]:
        spreads = np.where(np.isinf(self.spreads), 1e-9, self.spreads)
        return spreads[: self.steps], spreads[-self.steps :]

    @functools.cached_property
    def _regression(self) -> Regression:
        """The outcomes, each a forecast plus its error, regressed on the features."""
        width, steps = len(self.covariance) - self.steps, np.arange(self.steps)
        sums = np.zeros((self.steps, len(self.covariance)))
        sums[steps, steps], sums[steps, width + steps] = self._scales
        cross = sums @ self.covariance
        return Regression(self.covariance[:width, :width], cross[:, :width], cross @ sums.T, np.arange(width))


def _mostly_there(known: Flags) -> Flags:
    """Return the features to keep, the fullest first, so that at least half the rows have them all."""
    kept, complete = np.zeros(known.shape[1], dtype=bool), np.ones(len(known), dtype=bool)
    for feature in np.argsort(-known.sum(axis=0), kind="stable"):
        if 2 * (rows := complete & known[:, feature]).sum() >= len(known):
            kept[feature], complete = True, rows
    return kept


def _squared_errors(fitted: Floats, held: Floats, width: int) -> Floats:
    """Return the sums of squares (penalty, step) that ridge regressions on one covariance leave in a Gram matrix."""
    variances, axes = linalg.eigh(fitted[:width, :width])
    weights = axes @ (axes.T @ fitted[:width, width:] / (variances + _PENALTIES[:, None])[..., None])
    missed = held[:width, :width] @ weights - 2 * held[:width, width:]
    return np.diag(held)[width:] + (weights * missed).sum(axis=1)
