"""The general path: filter white noise by the square root of the sampled (cross-)spectrum.

This is appendix 2 of Baxevani, Wilson and Scotto (2011) for any stationary covariance on even axes. The
spectrum is that of the sampled process, so variance above the grid's frequencies is folded in, not lost.
"""

import functools
import itertools
import math
from collections.abc import Callable, Sequence

import numpy as np
from scipy import fft

from fieldalarm.core.arrays import Floats, Integers
from fieldalarm.core.lazy import Plan
from fieldalarm.gaussian.laws import square_root
from fieldalarm.simulation.noise import Noise

#: The covariance matrices (..., series, series) on the grid that the lags of each axis span.
Covariances = Callable[[Sequence[Integers]], Floats]

LARGEST_KERNEL = 2**23


def filter_plan(covariances: Covariances, least: Sequence[int], noise: Noise) -> Plan | None:
    """Return a plan that filters the noise to have these covariances, or None if the kernel grows too large.

    Each axis starts at its `least` length and doubles until the covariance and the weights have died
    out, which is what rules out wrap-around. An axis of length one stays so.
    """
    sizes, axes = list(least), tuple(range(len(least)))
    scale = np.sqrt(np.diagonal(covariances([np.zeros(1, int)] * len(sizes)), axis1=-2, axis2=-1)).ravel()
    scale[scale == 0] = 1
    while math.prod(sizes) * len(scale) ** 2 <= LARGEST_KERNEL:
        lags = [np.rint(fft.fftfreq(size) * size).astype(int) for size in sizes]
        correlation = covariances(lags) / np.outer(scale, scale)
        long_lags = [np.abs(lag) > 0.35 * len(lag) for lag in lags]
        short = [np.abs(correlation.compress(long_lags[axis], axis)).max(initial=0) > 1e-7 for axis in axes]
        if not any(short):
            kernel = fft.irfftn(square_root(fft.rfftn(correlation, axes=axes)), sizes, axes=axes)
            short = [np.square(kernel.compress(long_lags[axis], axis)).sum() > 1e-9 for axis in axes]
            if not any(short):
                return functools.partial(_filtered, fft.fftshift(kernel, axes=axes) * scale[:, None], noise)
        sizes = [2 * size if more else size for size, more in zip(sizes, short, strict=True)]
    return None


def _filtered(kernel: Floats, noise: Noise, indices: Sequence[range]) -> Floats:
    """Return the output (..., series) at these indices, of a kernel (..., series, series) centred on lag zero."""
    taps, channels = kernel.shape[:-2], kernel.shape[-1]
    axes = tuple(range(len(taps)))
    usual = 2**14 // channels if len(taps) == 1 else 128
    blocks = [min(len(wanted), max(usual, tap)) for wanted, tap in zip(indices, taps, strict=True)]
    padded = [fft.next_fast_len(block + tap - 1, real=True) for block, tap in zip(blocks, taps, strict=True)]
    response = fft.rfftn(kernel, padded, axes=axes)
    result = np.empty((*map(len, indices), channels))
    starts = [range(0, len(wanted), block) for wanted, block in zip(indices, blocks, strict=True)]
    for corner in itertools.product(*starts):
        part = tuple(slice(start, start + block) for start, block in zip(corner, blocks, strict=True))
        wanted = [whole[piece] for whole, piece in zip(indices, part, strict=True)]
        reach = [range(r.start, r.stop + tap - 1) for r, tap in zip(wanted, taps, strict=True)]
        white = noise.box(reach, channels)
        spectrum = np.einsum("...ij,...j->...i", response, fft.rfftn(white, padded, axes=axes))
        valid = tuple(slice(tap - 1, tap - 1 + len(r)) for r, tap in zip(wanted, taps, strict=True))
        result[part] = fft.irfftn(spectrum, padded, axes=axes)[valid]
    return result
