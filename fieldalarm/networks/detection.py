"""The optimal detection of many networks at once, without designing an alarm for each.

A network matters only through the covariance of the outcomes that it explains. For each, the features are
drawn from a Gaussian mixture fitted to their Palm law, and the best points are taken until they weigh as
much as the size. The points are the same for all networks, so differences are better known than values.
"""

from typing import NamedTuple

import numpy as np

from fieldalarm.alarms.problem import Problem
from fieldalarm.alarms.sampling import palm_moments
from fieldalarm.core.arrays import Floats, batches
from fieldalarm.core.progress import progress
from fieldalarm.gaussian import normal
from fieldalarm.gaussian.integrals import ROUGH
from fieldalarm.gaussian.laws import Law
from fieldalarm.gaussian.points import normals, uniforms


class Precision(NamedTuple):
    """The standard error that is sought, and the fewest and most points of a replicate that are spent on it."""

    error: float
    fewest: int
    most: int


SIFTING = Precision(4e-3, 64, 512)  # only sorts candidates out
SHOWN = Precision(4e-4, 64, 2**13)
DECIDING = Precision(4e-4, 2**11, 2**13)  # close rivals then share their points, so the difference is sharp

_REPLICATES, _FEWEST, _WIDER = 4, 64, 1.25
_WITH_TIDES = 4  # how much larger an error is allowed where the time of issue must be sampled too
_ROWS = 2**15


class Worth(NamedTuple):
    """For each network: its detection, that figure's standard error, and its cut on the log intensity."""

    detection: Floats
    error: Floats
    cut: Floats


class _Trial(NamedTuple):
    detection: Floats
    parts: Floats
    cut: Floats

    @property
    def error(self) -> Floats:
        return self.parts.std(axis=1, ddof=1) / np.sqrt(_REPLICATES)


class Assessor:
    """Detection at one size, for networks that serve a problem's event."""

    def __init__(self, problem: Problem, size: float) -> None:
        self.prior, self._size = problem.regression.prior, size
        self._integral, self._known = problem.integral, problem.typical_means
        self._chances = 0.05 / len(self._known) + 0.95 * problem.event_weights
        self._log_mean = np.log(problem.mean_intensity)
        self._shares, self._palm = palm_moments(
            self._integral, Law((problem.event_weights @ self._known)[None], self.prior)
        )
        if len(self._known) > 1:  # the anomaly that it takes varies with the tide
            self._palm = Law(self._palm.mean, self._palm.covariance + 0.5 * self.prior)

    def __call__(self, explained: Floats, precision: Precision = SHOWN, base: Floats | None = None) -> Worth:
        """Assess networks (network, outcome, outcome), each with more points until its error is small enough.

        Networks that differ little from a `base` need few points, as only that difference must be found.
        """
        every = explained if base is None else np.concatenate([explained, [base]])
        scale = np.sqrt(np.diag(self.prior))
        strengths, directions = np.linalg.eigh(every / np.outer(scale, scale))
        rank = max(1, int((strengths > np.maximum(1e-9 * strengths[:, -1:], 1e-300)).sum(axis=1).max()))
        directions *= np.where(directions.sum(axis=1, keepdims=True) < 0, -1, 1)
        loadings = scale[:, None] * directions * np.sqrt(np.maximum(strengths, 0))[:, None]
        loadings = np.flip(loadings[..., -rank:], axis=-1)
        worth = Worth(*np.outer([self._size, 0, self._log_mean], np.ones(len(explained))))
        pending = np.flatnonzero(strengths[: len(explained), -1] > 1e-10)  # the rest know nothing
        count, most = self._points(precision, rank)
        anchor = None if base is None or strengths[-1, -1] <= 1e-10 else self._assess(loadings[-1:], 8 * most)
        anchored = np.zeros(len(explained), dtype=bool)
        tolerance = precision.error * (_WITH_TIDES if len(self._known) > 1 else 1)
        while pending.size:
            alike = anchor and self._assess(loadings[-1:], count)
            for batch in progress(batches(len(pending), _ROWS // count), "Assessing networks"):
                some = pending[batch]
                found = self._assess(loadings[some], count)
                worth.detection[some] = found.detection
                worth.error[some] = found.error
                worth.cut[some] = found.cut
                if anchor and alike:
                    error = found._replace(parts=found.parts - alike.parts).error
                    near = error < found.error / 2
                    worth.detection[some[near]] += anchor.detection - alike.detection
                    worth.error[some[near]], anchored[some] = error[near], near
            wanted = tolerance * np.minimum(1, 25 * worth.detection[pending])
            pending = pending[(worth.error[pending] > wanted) & (count < most)]
            count = min(4 * count, most)
        return worth._replace(error=np.hypot(worth.error, anchored * anchor.error)) if anchor else worth

    def _points(self, precision: Precision, rank: int) -> tuple[int, int]:
        """The points of a replicate to start with, and to stop at."""
        count = _FEWEST * 2 ** (len(self._shares) - 1).bit_length() * (1 if rank == 1 else 2)
        count, most = max(count, precision.fewest), precision.most
        if not self._integral.exact:  # each point costs a hundred times as much
            count, most = min(count, 2 * _FEWEST), most // 8
        most = max(count, most)
        return min(count * (8 if len(self._known) > 1 else 1), most), most

    def _assess(self, loadings: Floats, count: int) -> _Trial:
        networks, width, rank = loadings.shape
        remaining = self.prior - loadings @ loadings.mT
        gain = np.linalg.solve(self.prior, loadings)
        scatter = np.eye(rank) - loadings.mT @ gain
        centres = self._palm.mean @ gain
        spreads = gain.mT[:, None] @ self._palm.covariance @ gain[:, None] + scatter[:, None]
        factors = _WIDER * np.linalg.cholesky(spreads + 1e-9 * np.eye(rank))
        inverses = np.linalg.inv(factors)
        log_volumes = np.log(np.linalg.det(factors))
        edges = np.rint(np.cumsum([0, *self._shares]) * count).astype(int)
        runs = [(piece, slice(edges[piece], edges[piece + 1])) for piece in np.flatnonzero(np.diff(edges))]

        log_scores, log_weights = np.empty((2, networks, _REPLICATES, count))
        for replicate in range(_REPLICATES):
            errors = normals(count, rank + 1, replicate)[:, :-1]
            times = np.searchsorted(
                np.cumsum(self._chances)[:-1], uniforms(count, rank + 1, replicate)[:, -1]
            )
            features = np.concatenate(
                [centres[:, [p]] + errors[run] @ factors[:, p].mT for p, run in runs], axis=1
            )
            densities = [
                _log_density((features - centres[:, [p]]) @ inverses[:, p].mT)
                + (np.log(run.stop - run.start) - log_volumes[:, [p]])
                for p, run in runs
            ]
            log_weights[:, replicate] = _log_density(features) - normal.log_sum(np.array(densities), axis=0)
            log_weights[:, replicate] -= np.log(self._chances[times] * len(self._known))
            means = features @ loadings.mT + self._known[times]
            law = Law(means.reshape(-1, width), remaining)
            log_scores[:, replicate] = self._integral.log_value(law, ROUGH, replicate).reshape(
                networks, count
            )

        pooled = _best(
            log_scores.reshape(networks, -1), log_weights.reshape(networks, -1), _REPLICATES * self._size
        )
        parts = _best(log_scores.reshape(-1, count), log_weights.reshape(-1, count), self._size)[0]
        return _Trial(np.maximum(pooled[0], self._size), parts.reshape(networks, -1), pooled[1])


def _log_density(errors: Floats) -> Floats:
    return -0.5 * np.einsum("...i,...i->...", errors, errors)


def _best(log_scores: Floats, log_weights: Floats, weight: float) -> tuple[Floats, Floats]:
    """For each row, the share of the weighted score in the highest scores that weigh so much, and their cut."""
    order = np.argsort(-log_scores, axis=1)
    log_scores = np.maximum(np.take_along_axis(log_scores, order, axis=1), -1e300)
    weights = np.exp(np.take_along_axis(log_weights, order, axis=1)) + 1e-300
    before = np.cumsum(weights, axis=1) - weights
    masses = np.exp(log_scores - log_scores[:, :1]) * weights
    taken = np.clip(weight - before, 0, weights) / weights
    middles = before + weights / 2
    after = np.clip((middles < weight).sum(axis=1, keepdims=True), 1, middles.shape[1] - 1)
    (left, right), (high, low) = (
        np.take_along_axis(table, after - [1, 0], axis=1).T for table in (middles, log_scores)
    )
    cuts = high + (low - high) * np.clip((weight - left) / np.maximum(right - left, 1e-300), 0, 1)
    return (masses * taken).sum(axis=1) / masses.sum(axis=1), cuts
