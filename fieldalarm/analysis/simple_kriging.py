"""Simple kriging in space and time, for a stated model, whose mean is zero and whose covariance is known."""

import warnings
from collections.abc import Sequence

import numpy as np
from scipy import linalg, special

from fieldalarm.alarms.readings import TARGET_FLOOR, covariance_of
from fieldalarm.analysis.grids import Grid
from fieldalarm.analysis.interpolator import Correction, Draw, Interpolator, Known, Paths, correlated_normals
from fieldalarm.core.arrays import Flags, Floats, Integers, Times, alike, batches
from fieldalarm.core.errors import FieldAlarmWarning, InputError
from fieldalarm.core.sites import Probe, Sensor, Site, distinct
from fieldalarm.gaussian.counting import error_paths
from fieldalarm.gaussian.laws import cholesky
from fieldalarm.models import Model
from fieldalarm.models.base import located

_POINTS = 2048  # whose covariances with the readings are worked out at once
_IMPLAUSIBLE = 1e-9  # the chance under the model of readings that contradict it
_TRIAL_NOISE = 0.25  # in standard deviations of the readings


class SimpleKriging(Interpolator):
    """The model's own Gaussian law, given the readings that are there."""

    def __init__(self, model: Model, sensors: Sequence[Sensor]) -> None:
        super().__init__(located(model, distinct(sensors)), sensors)
        self._of_readings = covariance_of(self.model, self.readings, self.readings)
        self._present = [index for index, each in enumerate(self.readings) if each.probe.time == 0]
        self.stations = [self.readings[index].probe.site for index in self._present]

    def local(self, sensors: Sequence[Sensor], targets: Sequence[Site]) -> Interpolator:
        return SimpleKriging(self.model, sensors)

    def cross(self, probes: Sequence[Probe]) -> Floats:
        """Return the covariance of the readings (rows) with the probes."""
        readings = [reading.probe for reading in self.readings]
        return np.hstack(
            [self.model.covariance(readings, probes[some]) for some in batches(len(probes), _POINTS)]
        )

    def priors(self, grid: Grid, times: Sequence[float]) -> Floats:
        """Return each point's covariance over the times. A field's is the same all over a grid."""
        sites = grid.sites if "site" in grid.dims else grid.sites[:1]
        probes = ([Probe(site, time) for time in times] for site in sites)
        priors = np.array([self.model.covariance(each, each) for each in probes])
        return np.broadcast_to(priors, (len(grid.sites), *priors.shape[1:]))

    def conditioned(self, anomalies: Floats, cross: Floats) -> tuple[Floats, Floats]:
        """Return the probes' means for rows that have the same gaps, and a root of the covariance that they explain."""
        read = ~np.isnan(anomalies[0])
        if not read.any():
            return np.full((len(anomalies), cross.shape[1]), np.nan), np.zeros((1, cross.shape[1]))
        own = self._of_readings[np.ix_(read, read)]
        warn_of_contradiction(own, anomalies[:, read])
        factor = cholesky(own)
        scores, root = (
            linalg.solve_triangular(factor, b, lower=True) for b in (anomalies[:, read].T, cross[read])
        )
        return scores.T @ root, root

    def quantiles(self, known: Known, grid: Grid, lead: float, shares: Floats) -> Floats:
        cross, prior = self.cross([Probe(site, lead) for site in grid.sites]), self.priors(grid, [0])[:, 0, 0]
        result = np.empty((len(shares), len(known.anomalies), len(prior)))
        for rows in alike(np.isnan(known.anomalies)):
            mean, root = self.conditioned(known.anomalies[rows], cross)
            result[:, rows] = mean + special.ndtri(shares)[:, None, None] * np.sqrt(_left(prior, root))
        return result

    def samples(self, known: Known, grid: Grid, lead: float, count: int, rng: np.random.Generator) -> Floats:
        probes = [Probe(site, lead) for site in grid.sites]
        cross, prior = self.cross(probes), self.priors(grid, [0])[:, 0, 0]
        result = np.empty((count, len(known.anomalies), len(prior)))
        for rows in alike(np.isnan(known.anomalies)):
            mean, root = self.conditioned(known.anomalies[rows], cross)

            def covariance(first: Integers, second: Integers, root: Floats = root) -> Floats:
                here, there = ([probes[index] for index in side] for side in (first, second))
                return self.model.covariance(here, there) - root[:, first].T @ root[:, second]

            errors = correlated_normals(covariance, _left(prior, root), count * len(rows), rng)
            result[:, rows] = mean + errors.reshape(count, *mean.shape)
        return result

    def left_out(self, values: Floats, shares: Floats) -> Floats:
        among = self._of_readings[np.ix_(self._present, self._present)]
        result = np.full((len(shares), *values.shape), np.nan)
        for rows in alike(np.isnan(values)) if values.size else ():
            read: Flags = ~np.isnan(values[rows[0]])
            if read.sum() > 1:  # Dubrule (1983): one inverse serves every station
                precision, own = np.linalg.inv(among[np.ix_(read, read)]), values[np.ix_(rows, read)]
                variance = 1 / np.diag(precision)
                spread = special.ndtri(shares)[:, None, None] * np.sqrt(variance)
                result[:, rows[:, None], read] = own - own @ precision * variance + spread
        return result

    def paths(self, grid: Grid, times: Floats, targets: Sequence[Site] = ()) -> Paths:
        return _GaussianPaths(self, grid, times)


class _GaussianPaths(Paths):
    def __init__(self, kriging: SimpleKriging, grid: Grid, times: Floats) -> None:
        if len(grid.sites) * len(times) * max(len(times), len(kriging.readings)) > 10**8:
            raise InputError(
                "The map has too many points for so many steps and readings. Use a coarser grid."
            )
        self._kriging, self._priors = kriging, kriging.priors(grid, times.tolist())
        self._cross = kriging.cross([Probe(site, time) for site in grid.sites for time in times.tolist()])

    def given(self, anomalies: Floats, time: Times | None, correction: Correction | None = None) -> Draw:
        mean, root = self._kriging.conditioned(anomalies, self._cross)
        points, steps, _ = self._priors.shape
        mean, root = mean.reshape(points, steps), root.reshape(-1, points, steps)
        floor = TARGET_FLOOR**2 * np.eye(steps)
        covariances = self._priors * (1 + floor) - np.einsum("rpa,rpb->pab", root, root)
        return lambda some, count: mean[some, :, None] + error_paths(covariances[some], count)


def _left(prior: Floats, root: Floats) -> Floats:
    return np.maximum(prior - np.square(root).sum(axis=0), 0)


def warn_of_contradiction(covariance: Floats, readings: Floats) -> None:
    """Warn if a row of readings is all but impossible under their covariance, though some noise would explain it.

    The test is on the squared Mahalanobis distance, which is chi-squared if the model is right. A rare but smooth
    event fails it too, but noise would not explain that.
    """

    def distances(matrix: Floats) -> Floats:
        return (readings * np.linalg.solve(matrix, readings.T).T).sum(axis=1)

    plain = distances(covariance)
    noisy = distances(covariance + _TRIAL_NOISE**2 * np.diag(np.diag(covariance)))
    if ((plain > special.chdtri(len(covariance), _IMPLAUSIBLE)) & (noisy < plain / 4)).any():
        warnings.warn(
            "The readings contradict the model: neighbours differ far more than so smooth a field allows, so "
            "estimates away from them may be absurd. State the sensors' noise, as in Sensor(site, noise=0.05), "
            "or use a rougher field.",
            FieldAlarmWarning,
            stacklevel=3,
        )
