"""The optimal detection of many networks at once, without designing an alarm for each.

A network matters only through the covariance of the outcomes that it explains. For each, the features are
drawn from a Gaussian mixture fitted to their Palm law, and the best points are taken until they weigh as
much as the size. The points are the same for all networks, so differences are better known than values.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from fieldalarm.alarms.problem import Problem
from fieldalarm.alarms.sampling import errors_and_times, feature_moments, palm_moments
from fieldalarm.core.arrays import Flags, Floats, Integers, batches
from fieldalarm.core.progress import progress
from fieldalarm.gaussian import normal
from fieldalarm.gaussian.integrals import ROUGH
from fieldalarm.gaussian.laws import Law


class Precision(NamedTuple):
    """The standard error that is sought, and the fewest and most points of a replicate that are spent on it."""

    error: float
    fewest: int
    most: int


SCREENING = Precision(4e-3, 64, 512)  # enough to draw up a shortlist
REPORTING = Precision(4e-4, 64, 2**13)
DECIDING = Precision(4e-4, 2**11, 2**13)  # close rivals share their points, so their difference is precise

_REPLICATES, _FEWEST, _WIDER = 4, 64, 1.25
_WITH_MOVING_MEAN = 4  # how much larger an error is allowed where the time of issue must be sampled too
_ROWS = 2**15


class Detections(NamedTuple):
    """Each network's probability of detection, its standard error, and its threshold on the log intensity."""

    detection: Floats
    error: Floats
    threshold: Floats


class _Trial(NamedTuple):
    """Each network's pooled detection, its detection in each replicate, and its threshold."""

    detection: Floats
    replicates: Floats
    threshold: Floats


class DetectionEstimator:
    """Estimates the detection at one size, for networks that warn of a problem's event."""

    def __init__(self, problem: Problem, size: float) -> None:
        self._prior, self._size = problem.regression.prior, size
        self._integral, self._means = problem.integral, problem.typical_means
        self._chances = 0.05 / len(self._means) + 0.95 * problem.event_weights
        self._log_mean = np.log(problem.mean_intensity)
        self._widening = 1.0 if problem.counted else _WIDER
        self._shares, self._palm = palm_moments(self._integral, Law(problem.event_mean[None], self._prior))
        if (
            len(self._means) > 1 and not problem.counted
        ):  # the anomaly that causes an event varies with the known mean
            self._palm = Law(self._palm.mean, self._palm.covariance + 0.5 * self._prior)

    def __call__(
        self, explained: Floats, precision: Precision = REPORTING, base: Floats | None = None
    ) -> Detections:
        """Estimate for networks (network, outcome, outcome), adding points until each error is small enough.

        A `base` network serves as a control variate, so networks that differ little from it need few points.
        """
        every = explained if base is None else np.concatenate([explained, [base]])
        loadings, informative = _factorised(every, self._prior)
        count, most = self._points(precision, loadings.shape[-1])
        control = self._trial(loadings[-1:], 8 * most) if base is not None and informative[-1] else None
        tolerance = precision.error * (_WITH_MOVING_MEAN if len(self._means) > 1 else 1)

        # A network that explains nothing detects by chance, so its detection is the size.
        detection, error, threshold = np.outer([self._size, 0, self._log_mean], np.ones(len(explained)))
        controlled = np.zeros(len(explained), dtype=bool)
        pending = np.flatnonzero(informative[: len(explained)])
        while pending.size:
            rough = control and self._trial(loadings[-1:], count)
            for batch in progress(batches(len(pending), _ROWS // count), "Assessing networks"):
                some = pending[batch]
                trial = self._trial(loadings[some], count)
                detection[some], threshold[some] = trial.detection, trial.threshold
                error[some] = _standard_error(trial.replicates)
                if control and rough:
                    detection[some], error[some], controlled[some] = _controlled(trial, rough, control)
            wanted = tolerance * np.minimum(1, 25 * detection[pending])
            pending = pending[(error[pending] > wanted) & (count < most)]
            count = min(4 * count, most)
        if control:
            error = np.hypot(error, controlled * _standard_error(control.replicates))
        return Detections(detection, error, threshold)

    def _points(self, precision: Precision, rank: int) -> tuple[int, int]:
        """Return the number of points in a replicate to start with, and the number to stop at."""
        count = _FEWEST * 2 ** (len(self._shares) - 1).bit_length() * (1 if rank == 1 else 2)
        count, most = max(count, precision.fewest), precision.most
        if not self._integral.exact:  # each point costs a hundred times as much
            count, most = min(count, 2 * _FEWEST), most // 8
        most = max(count, most // (4 if len(self._prior) > 32 else 1))
        return min(count * (8 if len(self._means) > 1 else 1), most), most

    def _trial(self, loadings: Floats, count: int) -> _Trial:
        """Estimate each network's detection from `count` points in each replicate."""
        networks, width, _ = loadings.shape
        residual = self._prior - loadings @ loadings.mT
        log_scores, log_weights = np.empty((2, networks, _REPLICATES, count))
        for replicate, (features, times, log_weight) in enumerate(self._draws(loadings, count)):
            law = Law((features @ loadings.mT + self._means[times]).reshape(-1, width), residual)
            log_scores[:, replicate] = self._integral.log_value(law, ROUGH, replicate).reshape(networks, -1)
            log_weights[:, replicate] = log_weight
        pooled = log_scores.reshape(networks, -1), log_weights.reshape(networks, -1)
        detection, threshold = _top_share(*pooled, _REPLICATES * self._size)
        replicates = _top_share(log_scores.reshape(-1, count), log_weights.reshape(-1, count), self._size)[0]
        return _Trial(np.maximum(detection, self._size), replicates.reshape(networks, -1), threshold)

    def _draws(self, loadings: Floats, count: int) -> Iterator[tuple[Floats, Integers, Floats]]:
        """Yield each replicate's features, times of issue and log importance weights.

        Piece p of the event has n_p points from a Gaussian q_p, so a point z weighs φ(z) / Σ n_p q_p(z).
        """
        rank = loadings.shape[-1]
        centres, covariances = feature_moments(self._palm, self._prior, loadings)
        factors = self._widening * np.linalg.cholesky(covariances + 1e-9 * np.eye(rank))
        inverses, log_volumes = np.linalg.inv(factors), np.log(np.linalg.det(factors))
        edges = np.rint(np.cumsum([0, *self._shares]) * count).astype(int)
        runs = [(piece, slice(edges[piece], edges[piece + 1])) for piece in np.flatnonzero(np.diff(edges))]
        for replicate in range(_REPLICATES):
            errors, times = errors_and_times(self._chances, count, rank, replicate)
            features = np.hstack([centres[:, [p]] + errors[run] @ factors[:, p].mT for p, run in runs])
            densities = [
                _log_density((features - centres[:, [p]]) @ inverses[:, p].mT)
                + (np.log(run.stop - run.start) - log_volumes[:, [p]])
                for p, run in runs
            ]
            log_weights = _log_density(features) - normal.log_sum(np.array(densities), axis=0)
            yield features, times, log_weights - np.log(self._chances[times] * len(self._means))


def _factorised(explained: Floats, prior: Floats) -> tuple[Floats, Flags]:
    """Return loadings L of one rank, with L Lᵀ = `explained`, and whether each network explains anything."""
    scale = np.sqrt(np.diag(prior))
    strengths, directions = np.linalg.eigh(explained / np.outer(scale, scale))
    rank = max(1, int((strengths > np.maximum(1e-9 * strengths[:, -1:], 1e-300)).sum(axis=1).max()))
    directions *= np.where(directions.sum(axis=1, keepdims=True) < 0, -1, 1)
    loadings = scale[:, None] * directions * np.sqrt(np.maximum(strengths, 0))[:, None]
    return np.flip(loadings[..., -rank:], axis=-1), strengths[:, -1] > 1e-10


def _controlled(trial: _Trial, rough: _Trial, precise: _Trial) -> tuple[Floats, Floats, Flags]:
    """Return the detections and errors with a control variate where it halves the error, and where it does.

    The estimate is then trial + precise - rough, where `rough` is the base network on the trial's own points.
    """
    plain, reduced = _standard_error(trial.replicates), _standard_error(trial.replicates - rough.replicates)
    used = reduced < plain / 2
    detection = trial.detection + used * (precise.detection - rough.detection)
    return detection, np.where(used, reduced, plain), used


def _standard_error(replicates: Floats) -> Floats:
    return replicates.std(axis=1, ddof=1) / np.sqrt(_REPLICATES)


def _log_density(errors: Floats) -> Floats:
    return -0.5 * np.einsum("...i,...i->...", errors, errors)


def _top_share(log_scores: Floats, log_weights: Floats, weight: float) -> tuple[Floats, Floats]:
    """Take each row's highest scores up to a total `weight`. Return their share of the score, and the threshold."""
    order = np.argsort(-log_scores, axis=1)
    log_scores = np.maximum(np.take_along_axis(log_scores, order, axis=1), -1e300)
    weights = np.exp(np.take_along_axis(log_weights, order, axis=1)) + 1e-300
    before = np.cumsum(weights, axis=1) - weights
    masses = np.exp(log_scores - log_scores[:, :1]) * weights
    taken = np.clip(weight - before, 0, weights) / weights
    middles = before + weights / 2
    after = np.clip((middles < weight).sum(axis=1, keepdims=True), 1, middles.shape[1] - 1)
    left, right = np.take_along_axis(middles, after - [1, 0], axis=1).T
    high, low = np.take_along_axis(log_scores, after - [1, 0], axis=1).T
    thresholds = high + (low - high) * np.clip((weight - left) / np.maximum(right - left, 1e-300), 0, 1)
    return (masses * taken).sum(axis=1) / masses.sum(axis=1), thresholds
