"""Probabilities by counting fixed quasi-random paths, for sets whose face integrals are slow or unknown.

Each path has a *depth*, which is zero or more if it lies in the set. A plain count of such paths would tie at
zero wherever the probability is small. So the sorted depths are set against the normal scores of their ranks,
and the probability is Φ(-z) for the score z at which the depth is zero. Among the paths that is the count,
interpolated. Beyond them it is a Gaussian tail, fitted to the outermost.
"""

import functools
import math
from collections.abc import Callable

import numpy as np
from scipy import special

from fieldalarm.core.arrays import Floats, Integers, batches
from fieldalarm.gaussian import normal
from fieldalarm.gaussian.integrals import FINE, ROUGH, Integral
from fieldalarm.gaussian.laws import Law, cholesky
from fieldalarm.gaussian.points import normals, uniforms

#: From paths (row, variable, path) to their depths (row, path).
Depth = Callable[[Floats], Floats]

#: From some rows and a number of paths to the errors (row or 1, variable, path) that are added to their means.
Errors = Callable[[Integers, int], Floats]

_FIRST_LOOK = 32  # paths, which settle the rows that are far from the set
_CACHED = 2**17  # values that fit the processor's cache
_LEADING = 8  # principal components in which the way to the set is sought


class CountedIntegral(Integral):
    """The probability of a set of `width` variables, which is known by the `depth` of any point."""

    def __init__(self, depth: Depth, width: int) -> None:
        self.pieces, self.exact, self.rough = [], False, ROUGH
        self._depth, self._width = depth, width
        self.paths = 1024 if width <= 16 else 512 if width <= 64 else 256
        self._far = 4.25 if width <= 64 else 3.25  # the normal score beyond which the first look is enough

    def log_value(self, law: Law, points: int = FINE, stream: int = 0) -> Floats:
        paths = 2 * _FIRST_LOOK if points <= ROUGH else max(self.paths, points)
        run = len(law.mean) // max(len(law.covariance), 1) if law.covariance.ndim == 3 else len(law.mean)
        blocks = law.blocks(max(run, 1) * max(32 * _CACHED // (self._width * paths), 1))
        return np.concatenate([np.empty(0), *(self._of_block(block, paths, stream) for block in blocks)])

    def log_value_near(self, law: Law, level: float) -> Floats:
        return self.log_value(law)

    def _of_block(self, law: Law, paths: int, stream: int) -> Floats:
        covariances = law.covariance.reshape(-1, self._width, self._width)
        drawn = functools.cache(lambda count: error_paths(covariances, count, stream))

        def errors(rows: Integers, count: int) -> Floats:
            return drawn(count)[
                rows * len(covariances) // len(law.mean) if len(covariances) > 1 else slice(1)
            ]

        return self.count(law.mean, errors, errors, paths)

    def count(self, mean: Floats, rough: Errors, exact: Errors, paths: int) -> Floats:
        """Return the log probability for each row of means. The `rough` errors serve for the first look."""
        scores = self._scores(mean, np.arange(len(mean)), rough, _FIRST_LOOK)
        near = np.flatnonzero(np.abs(scores) < self._far)
        weight = np.minimum(self._far - np.abs(scores[near]), 1)  # so that the score has no jump
        scores[near] += weight * (self._scores(mean, near, exact, paths) - scores[near])
        return special.log_ndtr(-scores)

    def _scores(self, mean: Floats, rows: Integers, errors: Errors, paths: int) -> Floats:
        depths = np.empty((len(rows), paths), dtype=np.float32)
        for some in batches(len(rows), _CACHED // (self._width * paths)):
            depths[some] = self._depth(
                mean[rows[some], :, None].astype(np.float32) + errors(rows[some], paths)
            )
        return _score_of_zero(depths)

    def way_in(self, prior: Law) -> Floats:
        """Return roughly the mean departure from one law's mean of the points in the set (the cross-entropy method)."""
        variances, axes = np.linalg.eigh(prior.covariance)
        root = (axes * np.sqrt(np.maximum(variances, 0)))[:, ::-1]
        shift = np.zeros(self._width)
        for attempt in range(8):
            points = shift + normals(2048, self._width, attempt)
            depths = self._depth((prior.mean + points @ root.T).T[None].astype(np.float32))[0]
            least = min(np.quantile(depths, 0.9), 0)
            chosen = points[depths >= least]
            shift[:_LEADING] = special.softmax(-chosen @ shift) @ chosen[:, :_LEADING]
            if least == 0:
                break
        return root @ shift


def error_paths(covariances: Floats, count: int, stream: int = 0, freedom: float = math.inf) -> Floats:
    """Return fixed paths (..., variable, path) with these covariances, in pairs of opposite sign.

    Each variable has exactly its variance over the paths. With finite degrees of `freedom` every path is then
    stretched as a whole, which makes the law Student's t.
    """
    width = covariances.shape[-1]
    # The last variables are the least known, so they take the first coordinates, which are the most even.
    factor = cholesky(covariances[..., ::-1, ::-1])[..., ::-1, :].astype(np.float32)
    half = factor @ normals((count + 1) // 2, width + 1, stream)[:, 1:].T.astype(np.float32)
    if count >= _FIRST_LOOK:
        half *= np.sqrt(np.diagonal(covariances, 0, -2, -1) / np.mean(half**2, axis=-1))[..., None]
    if math.isfinite(freedom):
        half *= _stretches(half.shape[-1], width, stream, freedom)
    return np.concatenate([half, -half], axis=-1)[..., :count]


@functools.lru_cache(maxsize=64)
def _stretches(count: int, width: int, stream: int, freedom: float) -> Floats:
    return np.sqrt(freedom / special.chdtri(freedom, uniforms(count, width + 1, stream)[:, 0]))


def _score_of_zero(depths: Floats) -> Floats:
    """Return for each row of depths the normal score at which they reach zero."""
    starts, sizes, scores = _groups(depths.shape[1])
    knots = np.add.reduceat(np.sort(depths), starts, axis=1, dtype=float) / sizes if len(depths) else depths
    below, last, inward = (knots < 0).sum(axis=1), len(scores) - 1, len(scores) // 4
    left = np.where(below > last, last - inward, np.maximum(below - 1, 0))
    right = np.where(below == 0, inward, np.minimum(below, last))
    low, high = (knots[np.arange(len(knots)), side] for side in (left, right))
    return scores[left] - low * (scores[right] - scores[left]) / np.maximum(high - low, 1e-6)


@functools.cache
def _groups(count: int) -> tuple[Integers, Integers, Floats]:
    """Return where each group of neighbouring ranks starts, its size, and its mean normal score."""
    reach = -special.ndtri(max(2 / count, 0.004))
    inner = np.rint(count * special.ndtr(np.linspace(-reach, reach, round(math.sqrt(count) / 2) + 4)))
    edges = np.unique([0, *inner, count]).astype(np.intp)
    density = np.exp(normal.log_density(special.ndtri(edges / count)))
    return edges[:-1], np.diff(edges), -np.diff(density) * count / np.diff(edges)
