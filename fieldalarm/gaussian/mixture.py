"""Mixtures of Gaussians, as proposals for importance sampling of standard normal variables."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fieldalarm.core.arrays import Floats
from fieldalarm.gaussian import normal


class Component(NamedTuple):
    """A Gaussian, by its mean and its principal axes (columns) with their standard deviations."""

    mean: Floats
    axes: Floats
    deviations: Floats

    @classmethod
    def isotropic(cls, dimension: int, deviation: float) -> "Component":
        """One about the origin that is the same in all directions."""
        return cls(np.zeros(dimension), np.eye(dimension), np.full(dimension, deviation))

    @classmethod
    def covering(cls, mean: Floats, covariance: Floats, widening: float = 1.6) -> "Component":
        """One that is somewhat wider than the given moments, but not needlessly wider than a standard one."""
        variances, axes = np.linalg.eigh(covariance)
        variances = np.maximum(variances, 1e-12)
        widened = np.minimum(widening * variances, np.maximum(variances, 1))
        return cls(mean, axes[:, ::-1], np.sqrt(widened)[::-1])

    def log_density(self, points: Floats) -> Floats:
        """Its log density at each row."""
        errors = (points - self.mean) @ (self.axes / self.deviations)
        return -0.5 * np.einsum("ij,ij->i", errors, errors) - np.log(self.deviations).sum()


class Mixture(NamedTuple):
    """Components with their shares. Densities leave out the powers of 2π, which cancel."""

    components: Sequence[Component]
    shares: Floats

    def draw(self, errors: Floats) -> tuple[Floats, Floats]:
        """Turn standard normal rows into draws, with the log weights that make them standard normal again.

        Each component takes one run of the rows, so quasi-random rows keep their evenness.
        """
        run = 32 if len(errors) >= 128 * len(self.components) else 1
        ends = np.cumsum([0, *self.shares]) / self.shares.sum()
        edges = run * np.rint(ends * len(errors) / run).astype(int)
        runs = zip(self.components, np.split(errors, edges[1:])[:-1], strict=True)
        used = [(component, rows) for component, rows in runs if len(rows)]
        points = np.vstack([c.mean + (rows * c.deviations) @ c.axes.T for c, rows in used])
        parts = np.array([c.log_density(points) + np.log(len(rows)) for c, rows in used])
        return points, -0.5 * np.einsum("ij,ij->i", points, points) - normal.log_sum(parts, axis=0)

    def refitted(self, points: Floats, log_weights: Floats) -> "Mixture":
        """One step of expectation-maximisation towards the weighted points (the cross-entropy method)."""
        parts = np.array([c.log_density(points) for c in self.components]) + np.log(self.shares)[:, None]
        weights = np.exp(log_weights - log_weights.max())
        weights = np.minimum(weights, weights.mean() * np.sqrt(len(weights)))
        responsibilities = weights * np.exp(parts - normal.log_sum(parts, axis=0))
        kept = np.flatnonzero(responsibilities.sum(axis=1) > 0.002 * responsibilities.sum())
        components = [_fitted(self.components[i], points, responsibilities[i]) for i in kept.tolist()]
        masses = responsibilities[kept]
        return Mixture(components, masses.sum(axis=1) / masses.sum())

    def mixed_with(self, other: "Mixture", share: float) -> "Mixture":
        """This mixture with `other` taking the given share."""
        shares = np.concatenate([(1 - share) * self.shares, share * other.shares])
        return Mixture([*self.components, *other.components], shares)


def _fitted(parent: Component, points: Floats, weights: Floats) -> Component:
    """The weighted moments, widened by as much as so few points may have made them too narrow."""
    weights = weights / weights.sum()
    mean, crowding = weights @ points, points.shape[1] * (weights @ weights)
    if crowding > 0.3:
        return parent._replace(mean=mean) if weights @ weights < 0.2 else parent
    covariance = (points - mean).T * weights @ (points - mean)
    return Component.covering(mean, covariance, 1.6 / (1 - np.sqrt(crowding)) ** 2)
