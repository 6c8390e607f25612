"""The law of some Gaussian variables (outcomes) given others (readings), with or without gaps."""

import functools

import numpy as np
from scipy import linalg

from fieldalarm.core.arrays import Flags, Floats, Integers, alike, batches
from fieldalarm.gaussian.laws import Law, cholesky

#: Readings that are less correlated than this with every outcome are treated as correlated this much.
#: That moves a score in its fifth digit, and keeps the ranking of scores clear of rounding.
LEAST_CORRELATION = 1e-5

_FEW_READINGS = 48
_NEIGHBOURS = 128  # successive rows, whose gaps are mostly in the same few sensors


class Regression:
    """Outcomes regressed on readings, given their three covariances.

    However many the readings, they act only through a few *features*: independent standard normal
    combinations, no more in number than the outcomes.

    `groups` numbers the readings that tend to go missing together, as those of one sensor do. It changes no
    result, but rows that lack the same whole groups share most of the work.

    Attributes
    ----------
    prior, of_readings
        The covariance of the outcomes, and that of the readings.
    whitening
        Features are ``readings @ whitening.T``.
    loadings
        The outcomes' mean is ``features @ loadings.T``.
    covariance
        The residual covariance of the outcomes, given all the readings.
    correlation
        The largest correlation between a combination of readings and an outcome.
    """

    def __init__(
        self, readings: Floats, cross: Floats, outcomes: Floats, groups: Integers | None = None
    ) -> None:
        self.prior, self.of_readings = outcomes, readings
        self._groups = groups if len(readings) > _FEW_READINGS else None
        self._latest: _Outage | None = None
        self._factor = cholesky(readings)
        scale = np.sqrt(np.diag(outcomes))
        explained = linalg.solve_triangular(self._factor, cross.T, lower=True).T / scale[:, None]
        largest = np.abs(explained).max()
        explained = explained / largest if largest > 0 else np.eye(*explained.shape)
        norm = np.linalg.norm(explained, axis=1).max()
        self.correlation = float(largest * norm)
        explained *= max(self.correlation, LEAST_CORRELATION) / norm

        left, strength, right = np.linalg.svd(explained, full_matrices=False)
        kept = strength > 1e-7 * strength[0]
        self.loadings = scale[:, None] * left[:, kept] * strength[kept]
        self.whitening = linalg.solve_triangular(self._factor.T, right[kept].T).T
        self.weights = self.loadings @ self.whitening
        self.covariance = outcomes - self.loadings @ self.loadings.T
        cholesky(self.covariance)

    def given(self, readings: Floats) -> Law:
        """The law of the outcomes for each row of readings, in which NaN marks a gap."""
        return Law(*self._moments(readings, whole=True))

    def marginals(self, readings: Floats) -> tuple[Floats, Floats]:
        """Return only the means and the variances of `given`, which for many outcomes is far quicker."""
        mean, variance = self._moments(readings, whole=False)
        return mean, np.broadcast_to(variance, mean.shape)

    def _moments(self, readings: Floats, whole: bool) -> tuple[Floats, Floats]:
        missing, usual = np.isnan(readings), self.covariance if whole else np.diag(self.covariance)
        if not missing.any():
            return readings @ self.weights.T, usual
        absent = missing if self._groups is None else (~missing @ self._members == 0)[:, self._groups]
        mean, spread = np.empty((len(readings), len(self.prior))), np.empty((len(readings), *usual.shape))
        for rows in alike(absent):
            outage = self._latest  # a live alarm has the same outage for many steps
            if outage is None or (outage.absent != absent[rows[0]]).any():
                outage = self._latest = _Outage(self, absent[rows[0]].copy())
            mean[rows], spread[rows] = outage.moments(readings[rows], missing[rows], whole)
        return mean, spread

    @functools.cached_property
    def precision(self) -> Floats:
        """The inverse of the readings' covariance. With it, k missing readings need only a k by k solve."""
        inverse = linalg.solve_triangular(self._factor, np.eye(len(self._factor)), lower=True)
        return inverse.T @ inverse

    @functools.cached_property
    def _members(self) -> Floats:
        assert self._groups is not None
        return np.equal.outer(self._groups, np.arange(self._groups.max() + 1)).astype(np.float32)


class _Outage:
    """A regression while some readings are `absent`. Their weights are zero."""

    def __init__(self, whole: Regression, absent: Flags) -> None:
        self._whole, self.absent = whole, absent
        if (present := np.flatnonzero(~absent)).size <= _FEW_READINGS:
            cross = whole.weights @ whole.of_readings[:, present]
            self._weights = np.zeros(whole.weights.T.shape)
            self._weights[present] = np.linalg.solve(whole.of_readings[np.ix_(present, present)], cross.T)
            self._covariance = whole.prior - cross @ self._weights[present]
        else:
            lost = self._solve_absent(whole.weights.T)
            self._weights = whole.weights.T - whole.precision[absent].T @ lost
            self._covariance = whole.covariance + whole.weights[:, absent] @ lost

    def _solve_absent(self, table: Floats) -> Floats:
        return np.linalg.solve(self._whole.precision[np.ix_(self.absent, self.absent)], table[self.absent])

    @functools.cached_property
    def _precision(self) -> Floats:
        whole = self._whole.precision
        return whole - whole[self.absent].T @ self._solve_absent(whole)

    def moments(self, readings: Floats, missing: Flags, whole: bool) -> tuple[Floats, Floats]:
        """Return the means, and the `whole` covariances or their diagonals, for rows with scattered gaps too."""
        usual = self._covariance if whole else np.diag(self._covariance)
        readings = np.where(missing, 0.0, readings)
        scattered = missing & ~self.absent
        mean, counts = readings @ self._weights, scattered.sum(axis=1)
        if not counts.any():
            return mean, usual
        spread = np.repeat(usual[None], len(readings), axis=0)
        pull = np.empty(readings.shape)
        for run in batches(len(readings), _NEIGHBOURS):
            wanted = scattered[run].any(axis=0)
            pull[run, wanted] = readings[run] @ self._precision[wanted].T
        for count in set(counts.tolist()) - {0}:
            rows = np.flatnonzero(counts == count)
            gaps = np.nonzero(scattered[rows])[1].reshape(len(rows), count)
            among_gaps = self._precision.take(gaps[:, :, None] * len(self._precision) + gaps[:, None])
            lost = np.linalg.solve(among_gaps, weights := self._weights[gaps])
            mean[rows] -= (pull[rows[:, None], gaps][:, None] @ lost)[:, 0]
            spread[rows] += lost.mT @ weights if whole else np.einsum("rgo,rgo->ro", lost, weights)
        return mean, spread
