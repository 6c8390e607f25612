"""Fitting a sum of Gaussian fields, each with its own drift, and terms that are local to each gauge.

The criterion is a composite likelihood: the Gaussian likelihood of all sites together at a few delays. It
weighs the small differences between neighbours, on which forecasts depend and which least squares on
correlations would ignore.
"""

import math
from collections.abc import Sequence

import numpy as np
from scipy import linalg, optimize

from fieldalarm.core import projection
from fieldalarm.core.arrays import Floats
from fieldalarm.core.sites import Probe, Site
from fieldalarm.models import GaussianField, Model, Sum
from fieldalarm.models.local import LocalTerm

DELAYS = (0, 1, 2, 3, 6, 9, 12, 18, 24)  # in steps

_FIELDS = 3
_PRIOR = 2e-4  # the pull towards the first guess, which settles what a small network leaves open
_NUGGET_DECAY = 50.0  # a step
_UPPER = np.triu_indices(3)
_DIAGONAL = np.flatnonzero(_UPPER[0] == _UPPER[1])


def delays_for(count: int) -> Sequence[int]:
    """Return the delays to use with this many sites. Large networks use fewer."""
    return DELAYS if count <= 40 else (0, 1, 3, 6, 12) if count <= 100 else (0, 1, 4)


def fit_field(reference: Model, sites: Sequence[Site], step: float, period: float) -> Sum:
    """Return the likeliest sum given the `reference` covariances. The local oscillation starts at `period` hours."""
    origin = projection.centre(sites) if sites[0].lon is not None else None
    places = projection.positions(sites, origin)
    delays = delays_for(len(sites))
    probes = [Probe(site, -delay * step) for delay in delays for site in sites]
    observed = reference.covariance(probes, probes)
    variance = float(np.mean(np.diag(observed)))
    extent = float(np.sqrt(places.var(axis=0).sum())) or 1.0
    likelihood = _Likelihood(observed / variance, places / extent, np.array(delays, dtype=float))

    guesses = [_first_guess(len(sites), 2 * math.pi * step / period, turn) for turn in range(3)]
    tried = [likelihood.maximise(guess, guess, 60) for guess in guesses]
    best = int(np.argmin([result.fun for result in tried]))
    fields, local, decays, frequency = _unpack(likelihood.maximise(tried[best].x, guesses[best], 500).x)

    parts: list[Model] = []
    for share, axes in fields:
        scaled = axes / [extent, extent, step * _Likelihood.TIME]
        parts.append(GaussianField(share * variance * scaled.T @ scaled, share * variance, origin=origin))
    for shares, decay, angular in zip(local, decays, [0, 0, frequency, 0], strict=True):
        variances = {site.name: float(share * variance) for site, share in zip(sites, shares, strict=True)}
        parts.append(LocalTerm(variances, float(decay / step), float(angular / step)))
    return Sum(tuple(parts))


def _first_guess(count: int, frequency: float, turn: int) -> Floats:
    """Return a broad slow field, and two smaller and quicker ones that drift different ways."""
    fields = []
    for index, (share, length, duration) in enumerate([(0.5, 4.0, 6.0), (0.25, 2.0, 1.5), (0.1, 1.0, 0.7)]):
        angle = 2 * math.pi * (turn / 3 + index / 2)
        x, y = (0.5 * index * along for along in (math.cos(angle), math.sin(angle)))
        fields += [math.log(share), -math.log(length), 0, x, -math.log(length), y, -math.log(duration)]
    local = np.repeat(np.log([0.03, 0.02, 0.02, 0.005]), count)
    return np.concatenate([fields, local, np.log([0.005, 0.3, 0.02]), [min(frequency, 2.0)]])


def _unpack(parameters: Floats) -> tuple[Sequence[tuple[float, Floats]], Floats, Floats, float]:
    """Return each field's variance and triangular axes, then the local variances, decays and the one frequency.

    The local terms are a slow one, a quick one, an oscillating one and the nugget.
    """
    fields = []
    for log_variance, *entries in parameters[: 7 * _FIELDS].reshape(-1, 7):
        axes = np.zeros((3, 3))
        axes[_UPPER] = entries
        np.fill_diagonal(axes, np.exp(np.diag(axes)))
        fields.append((math.exp(log_variance), axes))
    local = np.exp(parameters[7 * _FIELDS : -4]).reshape(4, -1)
    return fields, local, np.append(np.exp(parameters[-4:-1]), _NUGGET_DECAY), float(parameters[-1])


class _Likelihood:
    """The negative log likelihood per value, with its gradient. Arrays run (lag, site, site)."""

    TIME = 6.0  # steps, so that all parameters are of order one

    def __init__(self, observed: Floats, places: Floats, delays: Floats) -> None:
        self._observed, self._count = observed, len(places)
        self._lags, self._lag_of = np.unique(delays - delays[:, None], return_inverse=True)
        self._gather = np.equal.outer(np.arange(len(self._lags)), self._lag_of.ravel()).astype(float)
        x, y = np.moveaxis(places[:, None] - places, -1, 0)
        self._offsets = np.reshape(np.broadcast_arrays(x, y, self._lags[:, None, None] / self.TIME), (3, -1))

    def maximise(self, start: Floats, guess: Floats, iterations: int) -> optimize.OptimizeResult:
        def penalised(parameters: Floats) -> tuple[float, Floats]:
            value, gradient = self(parameters)
            pull = _PRIOR / self._count * (parameters - guess)
            return value + 0.5 * float(pull @ (parameters - guess)), gradient + pull

        bounds = np.column_stack([guess - 8, guess + 8])
        bounds[-1] = 0, math.pi
        options = {"maxiter": iterations, "maxcor": 30, "ftol": 1e-8}
        return optimize.minimize(
            penalised, start, jac=True, method="L-BFGS-B", bounds=bounds, options=options
        )

    def __call__(self, parameters: Floats) -> tuple[float, Floats]:
        """Return (log det C + tr C⁻¹S) / n and its gradient, for the model's covariance C and the observed S."""
        count, size, lags = self._count, len(self._observed), self._lags
        fields, local, decays, frequency = _unpack(parameters)
        smooth = [
            v * np.exp(-0.5 * np.minimum(np.square(a @ self._offsets).sum(axis=0), 200)) for v, a in fields
        ]
        fading = np.exp(-np.minimum(np.outer(decays, np.abs(lags)), 100))
        shapes = fading * np.cos(np.outer([0, 0, frequency, 0], lags))
        table = np.sum(smooth, axis=0).reshape(-1, count, count)
        table[:, range(count), range(count)] += shapes.T @ local
        factor = linalg.cho_factor(table[self._lag_of].swapaxes(1, 2).reshape(size, size))
        precision = linalg.cho_solve(factor, np.eye(size))
        fit = precision @ self._observed
        value = 2 * np.log(np.diag(factor[0])).sum() + np.trace(fit)

        # The derivative by C is C⁻¹ - C⁻¹SC⁻¹. The chain rule takes it to each lag, then to each parameter.
        by_entry = (precision - fit @ precision).reshape(-1, count, size // count, count).swapaxes(1, 2)
        by_table = self._gather @ by_entry.reshape(-1, count * count)
        gradient: list[float] = []
        for (_, axes), covariance in zip(fields, smooth, strict=True):
            weights = by_table.ravel() * covariance
            by_axes = (-axes @ (self._offsets * weights) @ self._offsets.T)[_UPPER]
            by_axes[_DIAGONAL] *= np.diag(axes)
            gradient += [weights.sum(), *by_axes]
        own = by_table[:, :: count + 1]
        by_shape = local @ own.T
        by_decay = -decays * (by_shape * shapes * np.abs(lags)).sum(axis=1)
        by_frequency = -(by_shape[2] * fading[2] * lags * np.sin(frequency * lags)).sum()
        gradient += [*(local * (shapes @ own)).ravel(), *by_decay[:3], by_frequency]
        return float(value) / size, np.array(gradient) / size
