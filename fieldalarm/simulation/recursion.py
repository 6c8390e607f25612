"""An autoregression simulated step by step, for one whose memory is too long for a filter of white noise."""

from collections.abc import Sequence

import numpy as np

from fieldalarm.core.arrays import Floats
from fieldalarm.core.sites import Probe
from fieldalarm.core.times import whole_steps
from fieldalarm.gaussian.laws import square_root
from fieldalarm.models.autoregression import Autoregression, at_delays, extended, yule_walker
from fieldalarm.models.base import columns_of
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
