"""Models simulated step by step, for those whose memory is too long for a filter of white noise."""

from collections.abc import Sequence

import numpy as np

from fieldalarm.core.arrays import Floats
from fieldalarm.core.sites import Probe
from fieldalarm.core.times import whole_steps
from fieldalarm.gaussian.laws import square_root
from fieldalarm.models.autoregression import Autoregression, at_delays, extended, yule_walker
from fieldalarm.models.base import columns_of
from fieldalarm.models.local import LocalTerm
from fieldalarm.simulation.noise import Noise

_LONG = 512  # steps
_FORGOTTEN = 1e-7  # the correlation below which a filter may end


def has_long_memory(model: Autoregression) -> bool:
    """Return whether its series are still correlated with their values hundreds of steps before."""
    table = extended(model.autocovariances, yule_walker(model.autocovariances)[0], _LONG)
    return bool((np.abs(np.diag(table[_LONG])) > _FORGOTTEN * np.diag(table[0])).any())


def recursion(model: Autoregression, series: Sequence[Probe], time: Floats, noise: Noise) -> Floats:
    """Return values (time, series) that start from the stationary law, so that no run-in is needed."""
    rows = whole_steps(time - time.min(), model.step, "A time")
    order, width, past = model.order, len(model.names), range(model.order)
    coefficients, innovation = yule_walker(model.autocovariances)
    white = noise.box([range(order + rows.max() + 1)], width)
    values = white @ square_root(innovation)
    start = square_root(at_delays(model.autocovariances, past, past)) @ white[:order].ravel()
    values[:order] = start.reshape(order, width)[::-1]
    oldest_first = coefficients.reshape(width, order, width)[:, ::-1].reshape(width, -1)
    for row in range(order, len(values)):
        values[row] += oldest_first @ values[row - order : row].ravel()
    return values[order + rows][:, columns_of(series, model.names)]


def fades_slowly(term: LocalTerm, step: float) -> bool:
    """Return whether a local term is still correlated with its values hundreds of steps before."""
    return bool(np.exp(-term.decay * step * _LONG) > _FORGOTTEN)


def local_recursion(
    term: LocalTerm, series: Sequence[Probe], count: int, step: float, noise: Noise
) -> Floats:
    """Return a local term's values (time, series) at `count` steps.

    Each is the real part of z[k] = r z[k-1] + √(1 - |r|²) w[k], with r = exp((i frequency - decay) step) and complex
    white noise w. It starts at z[0] = w[0], which is its stationary law.
    """
    from scipy import signal  # which is slow to import, and seldom needed

    names = list(dict.fromkeys(probe.site.name for probe in series))
    white = noise.box([range(count)], 2 * len(names))
    pushes = white[:, ::2] + 1j * white[:, 1::2]
    pushes[1:] *= np.sqrt(-np.expm1(-2 * term.decay * step))
    values = signal.lfilter(
        [1], [1, -np.exp(complex(-term.decay, term.frequency) * step)], pushes, axis=0
    ).real
    return (values * np.sqrt([term.variances.get(name, 0.0) for name in names]))[:, columns_of(series, names)]
