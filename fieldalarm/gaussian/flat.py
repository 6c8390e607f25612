"""Integrals over cells with flat sides, and over their faces.

The method is Genz's (1992) separation of variables. After a Cholesky factorisation each variable, given
those before it, is confined to an interval. The integral is the mean over quasi-random draws of the
product of those intervals' probabilities. The factor does not depend on the mean, so one serves all rows.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg, special

from fieldalarm.core.arrays import Floats
from fieldalarm.gaussian import bivariate, normal
from fieldalarm.gaussian.laws import Law, cholesky, square_root
from fieldalarm.gaussian.points import uniforms


class Cell(NamedTuple):
    """The points x where ``lower <= forms @ x <= upper``."""

    forms: Floats
    lower: Floats
    upper: Floats


class Face(NamedTuple):
    """The plane ``normal @ x == level``. If given, ``speed @ x`` is how fast it is being crossed."""

    normal: Floats
    level: float
    speed: Floats | None = None


class FlatPiece:
    """The probability of a cell or, given a face, the intensity of crossings of that face within the cell.

    The intensity is the density on the face times E[speed⁺; cell], one term of equation 14 in Baxevani,
    Wilson and Scotto (2011). `covariance` is a typical one, which fixes the order of the variables.
    """

    def __init__(self, cell: Cell, covariance: Floats, face: Face | None = None) -> None:
        sign = np.where(np.isinf(cell.upper), -1.0, 1.0)  # so that every upper limit is finite
        lower, upper = np.sort([sign * cell.lower, sign * cell.upper], axis=0)
        cell = Cell(sign[:, None] * cell.forms, lower, upper)
        order = _tightest_first(cell, covariance, face)
        self._lower, self._upper = lower[order], upper[order]
        self._face = face
        first = [] if face is None else [face.normal]
        last = [] if face is None or face.speed is None else [face.speed]
        self._forms = np.array([*first, *cell.forms[order], *last])
        self._has_speed = bool(last)
        self._free = len(order) + len(last)
        self.exact = self._free <= 2

    def log_value(self, law: Law, points: int, stream: int) -> Floats:
        log_density, mean, factor = self._on_face(law)
        if self._free == 0:
            return log_density
        if self._free == 2:
            return log_density + self._closed_form(mean, factor)
        draws = uniforms(points if self._free > 1 else 1, self._free - 1, stream)
        log_weight, _, centre = self._draw_in_sequence(mean, factor, draws)
        spread = factor[..., -1, -1, None]
        if self._has_speed:
            log_weight += np.log(spread) + normal.log_mean_excess(centre / spread)
        else:
            lower, upper = self._standardised(-1, centre, spread)
            two_sided = np.isfinite(self._lower[-1])
            log_weight += normal.log_between(lower, upper) if two_sided else special.log_ndtr(upper)
        return log_density + normal.log_sum(log_weight) - np.log(len(draws))

    def log_bound(self, law: Law) -> Floats:
        log_density, mean, factor = self._on_face(law)
        spread = _deviations(factor)
        limited = slice(len(self._upper))
        room = np.minimum(self._upper - mean[:, limited], mean[:, limited] - self._lower)
        room /= spread[..., limited]
        log_room = special.log_ndtr(room.min(axis=1, initial=np.inf))
        if not self._has_speed:
            return log_density + log_room
        # At worst, the cell holds just the highest speeds.
        shift = mean[:, -1] / spread[..., -1]
        confined = log_room + np.log(np.maximum(shift, 0) + np.sqrt(-2 * log_room) + 1)
        return log_density + np.log(spread[..., -1]) + np.minimum(normal.log_mean_excess(shift), confined)

    def sample(self, law: Law, points: int, stream: int) -> tuple[Floats, Floats]:
        log_density, mean, factor = self._on_face(law)
        draws = uniforms(points, self._free + law.mean.shape[1], stream)
        log_weight: Floats = np.zeros((1, points))
        free: Floats = np.empty((points, 0))
        if self._free:
            log_weight, errors, centre = self._draw_in_sequence(mean, factor, draws)
            spread, uniform = factor[-1, -1], draws[:, self._free - 1]
            if self._has_speed:
                log_last, last = normal.draw_crossing_speed(centre / spread, uniform)
                log_last += np.log(spread)
            else:
                log_last, last = normal.draw_between(*self._standardised(-1, centre, spread), uniform)
            log_weight += log_last
            free = mean + np.vstack([errors[:, 0], last]).T @ factor.T
        known = free if self._face is None else np.column_stack([np.full(points, self._face.level), free])
        variables = _conditional_draws(law, self._forms, known, special.ndtri(draws[:, self._free :]))
        return variables, log_density + log_weight[0] - np.log(points)

    def _on_face(self, law: Law) -> tuple[Floats, Floats, Floats]:
        """The log density on the face, and there the mean and Cholesky factor of the other forms."""
        mean = law.mean @ self._forms.T
        factor = law.factor(self._forms)
        if self._face is None:
            return np.zeros(len(mean)), mean, factor
        spread = factor[..., 0, 0]
        error = (self._face.level - mean[:, 0]) / spread
        others = mean[:, 1:] + error[:, None] * factor[..., 1:, 0]
        return normal.log_density(error) - np.log(spread), others, factor[..., 1:, 1:]

    def _draw_in_sequence(self, mean: Floats, factor: Floats, draws: Floats) -> tuple[Floats, Floats, Floats]:
        """Draw every variable but the last: the log weights, the errors, and the last one's mean."""
        errors = np.empty((self._free - 1, len(mean), len(draws)))
        log_weight = np.zeros(errors.shape[1:])

        def centre(j: int) -> Floats:
            if factor.ndim == 2:
                return mean[:, j, None] + np.tensordot(factor[j, :j], errors[:j], axes=1)
            return mean[:, j, None] + np.einsum("nj,jnp->np", factor[:, j, :j], errors[:j])

        for j in range(self._free - 1):
            middle = centre(j) if j else mean[:, :1]
            spread = factor[..., j, j, None]
            if np.isinf(self._lower[j]):
                log_mass, errors[j] = normal.draw_below((self._upper[j] - middle) / spread, draws[:, j])
            else:
                log_mass, errors[j] = normal.draw_between(*self._standardised(j, middle, spread), draws[:, j])
            log_weight += log_mass
        return log_weight, errors, centre(self._free - 1)

    def _closed_form(self, mean: Floats, factor: Floats) -> Floats:
        spread = _deviations(factor).T
        correlation = (factor[..., 1, 0] / spread[1]).clip(-1 + 1e-15, 1 - 1e-15)
        first = self._standardised(0, mean[:, 0], spread[0])
        if not self._has_speed:
            return bivariate.log_rectangle(first, self._standardised(1, mean[:, 1], spread[1]), correlation)
        return np.log(spread[1]) + bivariate.log_mean_excess(first, mean[:, 1] / spread[1], correlation)

    def _standardised(self, j: int, mean: Floats, spread: Floats) -> bivariate.Interval:
        return (self._lower[j] - mean) / spread, (self._upper[j] - mean) / spread


def _deviations(factor: Floats) -> Floats:
    return np.sqrt(np.einsum("...ij,...ij->...i", factor, factor))


def _conditional_draws(law: Law, forms: Floats, known: Floats, errors: Floats) -> Floats:
    """Draws from one law given ``forms @ x == known``, made from standard normal `errors`."""
    free = law.mean + errors @ square_root(law.covariance)
    gain = linalg.cho_solve((cholesky(forms @ law.covariance @ forms.T), True), forms @ law.covariance)
    return free + (known - free @ forms.T) @ gain


def _tightest_first(cell: Cell, covariance: Floats, face: Face | None) -> list[int]:
    """Order the limits so that each is the least likely to hold given those before it (Genz and Bretz)."""
    forms = cell.forms if face is None else np.vstack([cell.forms, face.normal])
    mean = np.zeros(len(forms))
    covariance = forms @ covariance @ forms.T

    def fix(j: int, value: float) -> None:
        gain = covariance[j] / max(covariance[j, j], 1e-300)
        mean[:] += gain * (value - mean[j])
        covariance[:] -= np.outer(gain, covariance[j])

    if face is not None:
        fix(-1, face.level)
    order, left = [], list(range(len(cell.forms)))
    while len(left) > 1:
        spread = np.sqrt(np.maximum(np.diag(covariance)[left], 1e-300))
        limits = (np.array([cell.lower[left], cell.upper[left]]) - mean[left]) / spread
        log_mass, median = normal.draw_between(limits[0], limits[1], np.array(0.5))
        best = int(np.argmin(log_mass))
        order.append(left.pop(best))
        fix(order[-1], mean[order[-1]] + spread[best] * median[best])
    return order + left
