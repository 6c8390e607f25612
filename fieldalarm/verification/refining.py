"""Fitting the corrections that let a forecast follow the time and the weather."""

import dataclasses
import math
from collections.abc import Iterable

import numpy as np

from fieldalarm.alarms.problem import Outlook, Problem
from fieldalarm.alarms.refinement import Refinement
from fieldalarm.arrays import Floats
from fieldalarm.verification.feed import Feed

_PENALTIES = (300.0, 3000.0, np.inf)  # in rows
_FOLDS = 4
_FEWEST_ROWS, _MOST_ROWS = 2000, 50_000
_SOFTENING = 0.2  # keeps the logarithm of a squared error from being ruled by the smallest errors


def refined(feed: Feed, rows: range, outlooks: Iterable[Outlook]) -> Problem:
    """The feed's problem with corrections fitted on these rows. No outcome after them is looked at.

    The `outlooks` are those of all its rows. Errors count as much as the forecast was near the catastrophe. Each
    correction's ridge, which may rule it out, is the one that best predicts each quarter from the other three.
    """
    problem = dataclasses.replace(feed.problem, refinement=None) if feed.problem.refinement else feed.problem
    if not problem.monitored.all():
        return problem
    ahead = np.rint(np.array(problem.event.times) / feed.spacing).astype(int)
    issued = np.arange(rows.start, rows.stop - ahead[-1])
    outcomes = feed.gaussian_targets
    issued = issued[np.isfinite(outcomes[issued[:, None] + ahead]).all(axis=(1, 2))][-_MOST_ROWS:]
    if len(issued) < _FEWEST_ROWS:
        return problem
    parts = [_observed(problem, outlook) for outlook in outlooks]
    signals, mean, deviation = (np.concatenate(column)[issued] for column in zip(*parts, strict=True))
    errors = outcomes[issued[:, None] + ahead] - mean
    last = problem.event.slot(-1)
    margin = problem.event.catastrophe._margin(mean[:, -1], problem.regression.prior[last, last])
    nearness = np.exp(-0.5 * margin**2)
    spreads = np.where(signals.std(axis=0) > 1e-6 * np.abs(signals).max(axis=0), signals.std(axis=0), np.inf)
    blank = Refinement(signals.mean(axis=0), spreads, np.empty(0), np.empty(0))
    for_mean, for_covariance = blank.terms(signals)
    shifts = [
        _ridge(for_mean[:, target], errors[..., target], nearness) for target in range(errors.shape[-1])
    ]
    sizes = np.log(np.mean((errors[:, -1] / deviation) ** 2, axis=1) + _SOFTENING)
    stretches = _ridge(for_covariance, (sizes - sizes.mean())[:, None], np.ones(len(sizes)))[:, 0]
    refinement = dataclasses.replace(
        blank, shifts=np.array(shifts), stretches=stretches / _attenuation(sizes)
    )
    return dataclasses.replace(problem, refinement=refinement)


def _observed(problem: Problem, outlook: Outlook) -> tuple[Floats, Floats, Floats]:
    """The signals, the forecast (row, time, target), and its deviation at the lead."""
    law, signals = outlook
    assert signals is not None
    mean = law.mean[:, problem.own].reshape(len(signals), len(problem.event.times), -1)
    return signals, mean, np.broadcast_to(law.columns(problem.event.slot(-1)).deviation, mean[:, -1].shape)


def _attenuation(sizes: Floats) -> float:
    """How much the softened logarithm moves when the true log variance moves by one."""
    return max(float(np.mean(1 - _SOFTENING * np.exp(-sizes))), 0.3)


def _ridge(terms: Floats, values: Floats, weights: Floats) -> Floats:
    folds = np.array_split(np.arange(len(terms)), _FOLDS)
    grams, sums = (np.array([terms[f].T * weights[f] @ other[f] for f in folds]) for other in (terms, values))

    def fitted(penalty: float, gram: Floats, total: Floats) -> Floats:
        if math.isinf(penalty):
            return np.zeros(total.shape)
        return np.linalg.solve(gram + penalty * np.eye(len(gram)), total)

    def loss(penalty: float) -> float:
        total = 0.0
        for gram, own in zip(grams, sums, strict=True):
            fit = fitted(penalty, grams.sum(axis=0) - gram, sums.sum(axis=0) - own)
            total += (fit * (gram @ fit - 2 * own)).sum()
        return total

    return fitted(min(_PENALTIES, key=loss), grams.sum(axis=0), sums.sum(axis=0))
