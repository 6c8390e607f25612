"""Linear processes driven by white noise."""

import functools
import math
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg

from fieldalarm.core.arrays import Floats, as_array
from fieldalarm.core.checks import finite
from fieldalarm.core.errors import InputError
from fieldalarm.core.sites import Probe, as_site, lags
from fieldalarm.core.times import positive_duration, whole_steps
from fieldalarm.core.values import set_fields
from fieldalarm.models.base import Model, columns_of, require_derivatives


@dataclass(frozen=True, eq=False)
class StateSpace(Model):
    """A stationary linear system, whose outputs are sites known by name.

    With no step it is ``dx = dynamics @ x dt + dW``. With one it is ``x[k+1] = dynamics @ x[k] + w[k]``.
    The second is the system that Martin studies.

    Parameters
    ----------
    dynamics
        A square matrix, which must be stable.
    disturbance
        The covariance of w, or of W in a unit of time.
    outputs
        For each name, the weights that give it from the state.
    step
        The step of a system in discrete time.
    output_variance
        In discrete time, the variance of white noise that is part of each output.

    Examples
    --------
    >>> markov = StateSpace([[-1.0]], [[2.0]], {"level": [1.0]})
    >>> markov.derivatives, markov.state_covariance
    (0, array([[1.]]))
    """

    dynamics: ArrayLike
    disturbance: ArrayLike
    outputs: Mapping[str, ArrayLike]
    _: KW_ONLY
    step: float | None = None
    output_variance: float = 0.0

    def __post_init__(self) -> None:
        size = len(self.dynamics if isinstance(self.dynamics, Sequence) else np.atleast_1d(self.dynamics))
        dynamics = as_array(self.dynamics, (size, size), "dynamics")
        disturbance = as_array(self.disturbance, (size, size), "disturbance")
        if not isinstance(self.outputs, Mapping) or not self.outputs:
            raise InputError('outputs must name at least one, as in {"level": [1, 0]}.')
        given = self.outputs.items()
        outputs = {as_site(name).name: as_array(row, (size,), f"Output {name!r}") for name, row in given}
        step = None if self.step is None else positive_duration(self.step, "step")
        white = finite(self.output_variance, "output_variance")
        set_fields(self, dynamics=dynamics, disturbance=disturbance, outputs=outputs)
        set_fields(self, step=step, output_variance=white)

        poles = np.linalg.eigvals(dynamics)
        slack = 1e-12 * np.abs(disturbance).max()
        if (poles.real if step is None else np.abs(poles) - 1).max() > -1e-10:
            where = "have negative real parts" if step is None else "lie inside the unit circle"
            raise InputError(
                f"dynamics is not stable, so nothing is stationary. Its eigenvalues must {where}."
            )
        if np.abs(disturbance - disturbance.T).max() > slack or np.linalg.eigvalsh(disturbance)[0] < -slack:
            raise InputError(
                "disturbance is not a covariance. It must be symmetric and positive semidefinite."
            )
        if white < 0 or (white and step is None):
            raise InputError(
                "output_variance must be zero or more, and needs a step. Or give the sensor noise."
            )
        for name, row in outputs.items():
            if row @ self.state_covariance @ row + white <= 0:
                raise InputError(f"No disturbance reaches output {name!r}, so it never varies. Leave it out.")

    @functools.cached_property
    def state_covariance(self) -> Floats:
        """The stationary covariance of the state."""
        if self.step is None:
            return linalg.solve_continuous_lyapunov(self.dynamics, -np.asarray(self.disturbance))
        return linalg.solve_discrete_lyapunov(self.dynamics, self.disturbance)

    @functools.cached_property
    def derivatives(self) -> float:
        if self.step is not None:
            return 0
        disturbance = np.asarray(self.disturbance)
        for order in range(len(disturbance)):
            rows = self._rows(order)
            if (np.abs(rows @ disturbance) > 1e-12 * (np.abs(rows) @ np.abs(disturbance))).any():
                return order
        return math.inf

    def _rows(self, order: int) -> Floats:
        power = np.linalg.matrix_power(np.asarray(self.dynamics), order)
        return np.array(list(self.outputs.values())) @ power

    def covariance(self, first: Sequence[Probe], second: Sequence[Probe]) -> Floats:
        highest = max(probe.order for probe in [*first, *second])
        names = list(self.outputs)
        require_derivatives(self, highest, "a slope")
        rows = np.vstack([self._rows(order) for order in range(highest + 1)])
        here, there = (
            columns_of(side, names) + len(names) * np.array([probe.order for probe in side])
            for side in (first, second)
        )
        lag = lags(first, second)
        spans, span = np.unique(np.abs(lag), return_inverse=True)
        table = rows @ self._transitions(spans) @ self.state_covariance @ rows.T
        table[spans < 1e-9 * (self.step or 0)] += self.output_variance * np.eye(len(rows))
        span = span.reshape(lag.shape)
        return np.where(lag >= 0, table[span, here[:, None], there], table[span, there, here[:, None]])

    def _transitions(self, spans: Floats) -> Floats:
        dynamics = np.asarray(self.dynamics)
        if self.step is None:
            return linalg.expm(spans[:, None, None] * dynamics)
        steps = whole_steps(spans, self.step, "A lead, delay or time step")
        return np.array([np.linalg.matrix_power(dynamics, count) for count in steps])
