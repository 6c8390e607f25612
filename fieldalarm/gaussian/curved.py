"""Integrals over a set of any shape, and over its boundary, along straight lines.

Along a line the Gaussian integral is exact once the crossings are known. Only the position of the line is
left to quasi-random points. Lines are aimed at the nearest part of the boundary, so tails stay accurate.
"""

import abc
from collections.abc import Sequence
from typing import Protocol

import numpy as np
from scipy import special

from fieldalarm.core.arrays import Floats
from fieldalarm.gaussian import normal
from fieldalarm.gaussian.laws import Law, square_root
from fieldalarm.gaussian.points import uniforms

_WIDER = 2.2  # half of the lines are spread this much more, for a boundary that curves around the mean
_LINES = 2**11  # held at once


class Shape(Protocol):
    """A set with a bounded boundary. Points are rows, with any axes before them."""

    #: Whether points far away are inside.
    unbounded: bool

    def aim(self, points: Floats) -> Floats:
        """A direction across the boundary where it is nearest. On the boundary, the inward normal."""

    def crossings(self, points: Floats, directions: Floats) -> Floats:
        """The sorted t at which ``points + t * directions`` meets the boundary, filled up with infinity."""


class _AlongLines(abc.ABC):
    exact = False

    @abc.abstractmethod
    def _terms(self, law: Law, points: int, stream: int) -> Floats:
        """For each law, the logarithms of the terms whose sum is the integral."""

    def log_value(self, law: Law, points: int, stream: int) -> Floats:
        terms = (self._terms(block, points, stream) for block in law.blocks(_LINES // points))
        return np.concatenate([normal.log_sum(term.reshape(len(term), -1)) for term in terms])

    def log_bound(self, law: Law) -> Floats:
        return np.full(len(law.mean), 1e300)


class StatePiece(_AlongLines):
    """The probability that successive blocks of variables are inside the shape, outside it, or anywhere."""

    def __init__(self, shape: Shape, width: int, states: Sequence[bool | None]) -> None:
        slots = sorted(range(len(states)), key=lambda slot: [True, False, None].index(states[slot]))
        self._shape, self._width = shape, width
        self._states = [states[slot] for slot in slots if states[slot] is not None]
        self._order = np.concatenate([slot * width + np.arange(width) for slot in slots])

    def _terms(self, law: Law, points: int, stream: int) -> Floats:
        return self._draw_in_sequence(law, points, stream)[1]

    def sample(self, law: Law, points: int, stream: int) -> tuple[Floats, Floats]:
        variables, log_weight = self._draw_in_sequence(law, points, stream)
        return variables[0][:, np.argsort(self._order)], log_weight[0]

    def _draw_in_sequence(self, law: Law, points: int, stream: int) -> tuple[Floats, Floats]:
        """Draw block after block within its state: the variables and the log weights, by row and line."""
        factor = law.factor(np.eye(len(self._order))[self._order])
        draws, done = uniforms(points, len(self._order), stream), 0
        variables = np.repeat(law.mean[:, None, self._order], points, axis=1)
        # A line is spread wider in all blocks or in none, so their offsets have one weight together.
        blocks = np.arange(len(self._states) * self._width).reshape(-1, self._width)
        spread, log_spread = _offsets(draws[:, blocks[:, :-1].ravel()])
        log_weight = np.tile(log_spread - np.log(points), (len(variables), 1))
        for inside, offsets in zip(self._states, np.hsplit(spread, len(blocks)), strict=True):
            own = slice(done, done := done + self._width)
            scale = factor[..., own, own]
            axes = _axes(self._shape.aim(variables[..., own]) @ scale)
            start, along = (offsets[:, None] @ axes[..., 1:, :])[..., 0, :], axes[..., 0, :]
            crossings = self._shape.crossings(variables[..., own] + start @ scale.mT, along @ scale.mT)
            from_first = inside == self._shape.unbounded
            log_mass, position = _draw_on_line(crossings, from_first, draws[:, done - 1])
            variables += (start + position[..., None] * along) @ factor[..., own].mT
            log_weight += log_mass
        return variables + special.ndtri(draws[:, done:]) @ factor[..., done:].mT, log_weight


class EntryPiece(_AlongLines):
    """The intensity of entries (Baxevani, Wilson and Scotto 2011, theorem 1), over values and then slopes.

    Lines run in each of a full set of perpendicular directions, and a point of the boundary is shared among
    them by the squares of its normal's components. A line thus gives no weight where it is a tangent.
    """

    def __init__(self, shape: Shape, width: int) -> None:
        self._shape, self._width = shape, width

    def _terms(self, law: Law, points: int, stream: int) -> Floats:
        _, normals, log_weight, slopes, factor = self._boundary(law, points, stream)
        if not slopes.size:
            return log_weight
        spread = np.linalg.norm(normals @ factor, axis=-1)
        return log_weight + np.log(spread) + normal.log_mean_excess((normals * slopes).sum(axis=-1) / spread)

    def sample(self, law: Law, points: int, stream: int) -> tuple[Floats, Floats]:
        values, normals, log_weight, slopes, factor = self._boundary(law, points, stream)
        hit = np.isfinite(log_weight)
        if not slopes.size:
            return values[hit], log_weight[hit]
        draws = np.random.default_rng(stream).random((hit.sum(), self._width + 1))
        log_speed, velocities = draw_velocities(Law(slopes[hit], factor @ factor.T), normals[hit], draws)
        return np.hstack([values[hit], velocities]), log_weight[hit] + log_speed

    def _boundary(self, law: Law, points: int, stream: int) -> tuple[Floats, Floats, Floats, Floats, Floats]:
        """Return each crossing's point, normal, log weight and mean slopes, and the slopes' Cholesky factor."""
        width = self._width
        factor = law.factor(np.eye(law.mean.shape[1]))
        scale, mean = factor[..., :width, :width], law.mean[:, None]
        axes = _axes(self._shape.aim(mean[..., :width]) @ scale)[:, 0]
        offsets, log_spread = _offsets(uniforms(points, width - 1, stream))
        start = np.concatenate([offsets @ np.delete(axes, j, axis=1) for j in range(width)], axis=1)
        along = np.repeat(axes, points, axis=1)
        crossings = self._shape.crossings(mean[..., :width] + start @ scale.mT, along @ scale.mT)
        log_weight = normal.log_density(crossings) + np.tile(log_spread, width)[:, None] - np.log(points)

        distances = np.where(np.isfinite(crossings), crossings, 0)
        errors = start[:, :, None] + distances[..., None] * along[:, :, None]
        variables = mean + errors.reshape(len(mean), -1, width) @ factor[..., :width].mT
        values, slopes = variables[..., :width], variables[..., width:]
        normals = self._shape.aim(values)
        whitened = normals @ scale
        share = np.abs((whitened * np.repeat(along, crossings.shape[-1], axis=1)).sum(axis=-1)) + 1e-300
        log_weight = log_weight.reshape(len(mean), -1) + np.log(share / np.square(whitened).sum(axis=-1))
        return values, normals, log_weight, slopes, factor[..., width:, width:]


def draw_velocities(law: Law, normals: Floats, draws: Floats) -> tuple[Floats, Floats]:
    """For each row, log E[(normal · velocity)⁺], and a velocity as it is seen at crossings.

    `draws` are uniform, with one more column than the velocities have.
    """
    pull = normals @ law.covariance
    spread = np.sqrt((pull * normals).sum(axis=1))
    log_excess, speed = normal.draw_crossing_speed((law.mean * normals).sum(axis=1) / spread, draws[:, 0])
    free = special.ndtri(draws[:, 1:]) @ square_root(law.covariance)
    correction = (speed - (free * normals).sum(axis=1) / spread) / spread
    return np.log(spread) + log_excess, law.mean + free + correction[:, None] * pull


def _axes(first: Floats) -> Floats:
    """Perpendicular unit rows of which the first is parallel to `first`, by Householder's reflection."""
    mirror = first / np.linalg.norm(first, axis=-1, keepdims=True)
    mirror[..., 0] += np.where(mirror[..., 0] < 0, -1, 1)
    mirror /= np.linalg.norm(mirror, axis=-1, keepdims=True)
    return np.eye(first.shape[-1]) - 2 * mirror[..., :, None] * mirror[..., None, :]


def _offsets(draws: Floats) -> tuple[Floats, Floats]:
    """Return the lines' offsets, and the log importance weights that make them standard normal."""
    offsets = special.ndtri(draws) * np.where(np.arange(len(draws)) < len(draws) // 2, 1, _WIDER)[:, None]
    wide = 0.5 * np.square(offsets).sum(axis=1) * (1 - _WIDER**-2) - draws.shape[1] * np.log(_WIDER)
    return offsets, np.log(2) - np.logaddexp(0, wide)


def _draw_on_line(crossings: Floats, from_first: bool, uniform: Floats) -> tuple[Floats, Floats]:
    """The log probability of every other interval between the crossings, and a quantile within them."""
    ends = np.pad(crossings, ((0, 0), (0, 0), (1, 1)), constant_values=(-np.inf, np.inf))
    lower, upper = ends[..., :-1][..., 1 - from_first :: 2], ends[..., 1:][..., 1 - from_first :: 2]
    log_masses = normal.log_between(lower, upper)
    log_total = normal.log_sum(log_masses)
    shares = np.exp(log_masses - np.maximum(log_total, -1e300)[..., None])
    chosen = np.minimum((shares.cumsum(axis=-1) < uniform[:, None]).sum(axis=-1), shares.shape[-1] - 1)
    lower, upper, share, through = (
        np.take_along_axis(table, chosen[..., None], axis=-1)[..., 0]
        for table in (lower, upper, shares, shares.cumsum(axis=-1))
    )
    within = np.clip(1 - (through - uniform) / np.maximum(share, 1e-300), 1e-12, 1 - 1e-12)
    _, position = normal.draw_between(np.where(share > 0, lower, 0), np.where(share > 0, upper, 1), within)
    return log_total, position
