"""The fast path: a Gaussian covariance as a compact kernel over white noise on a coarse lattice.

This is equation 19 of Baxevani, Wilson and Scotto (2011) with the integral as a sum. Smoothing white
noise with exp(-u²) gives the correlation exp(-u²/2). Both are band-limited to high precision, so nodes
`NODE` apart and a kernel cut at `REACH` leave a covariance error of 2.3e-6 of the variance for each axis,
however fine the output.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from fieldalarm.core.arrays import Floats, batches
from fieldalarm.core.errors import InputError
from fieldalarm.gaussian.laws import square_root
from fieldalarm.models.base import GaussianTerm
from fieldalarm.simulation.axes import runs
from fieldalarm.simulation.noise import Noise

NODE = 0.6
REACH = 3.9

_TAPS = math.ceil(REACH / NODE)  # nodes on either side
_TILE = 80  # nodes
_BAND = 32  # positions
_CACHED = 2**17  # values of a cube that stay in the processor's cache


def _kernel(distance: Floats, node: float = NODE) -> Floats:
    """The weight of a node at a distance counted in nodes. The squared weights sum to one."""
    squared = np.minimum((node * distance) ** 2, 60)  # beyond that is exactly zero, however it is rescaled
    return np.exp(0.25 * math.log(2 * node**2 / math.pi) - squared) * (squared < 60)


def _nodes(positions: Floats, taps: int = _TAPS) -> range:
    if np.abs(positions).max() > 1e12:
        raise InputError("A coordinate is more than 1e12 correlation lengths from zero. Check its unit.")
    return range(math.floor(positions.min()) - taps + 1, math.ceil(positions.max()) + taps)


@dataclass(frozen=True)
class LatticeCube:
    """One Gaussian term on a (time, y, x) grid.

    A Cholesky factor of the curvature shears the lattice so that the kernel is a product of three. The
    first factor depends on time alone, the second on y and time, and the third on all three.
    """

    term: GaussianTerm
    noise: Noise

    def __call__(self, time: Floats, y: Floats, x: Floats) -> Floats:
        """The term's values at these coordinates."""
        cube = np.empty((len(time), len(y), len(x)))
        shear = np.linalg.cholesky(self.term.curvature).T / NODE
        spans = _TILE / np.abs(shear).max(axis=0)
        for times in runs(time, spans[2], 4096):
            for rows in runs(y, spans[1], 512):
                for columns in runs(x, spans[0], 512):
                    self._fill(cube[times, rows, columns], shear, time[times], y[rows], x[columns])
        return cube

    def _fill(self, tile: Floats, shear: Floats, time: Floats, y: Floats, x: Floats) -> None:
        in_time = shear[2, 2] * time
        along_y = _Stage(shear[1, 1] * y, by_time=shear[1, 2] * time, by_row=np.zeros(1))
        along_x = _Stage(shear[0, 0] * x, by_time=shear[0, 2] * time, by_row=shear[0, 1] * y)
        nodes = _nodes(in_time)
        noise = self.noise.box([nodes, along_y.nodes, along_x.nodes])[..., 0]
        for now, near, weights in _bands(in_time, nodes, _CACHED // (len(y) * len(x))):
            block = noise[near, along_y.nodes_used(now)]
            slices = math.sqrt(self.term.variance) * weights.T @ block.reshape(len(block), -1)
            slices = slices.reshape(-1, *block.shape[1:])[..., along_x.nodes_used(now)]
            rows = np.empty((len(slices), len(y), slices.shape[-1]))
            along_y.filter(along_y.windows(slices.mT[:, None], now)[:, 0], now, out=rows.mT)
            along_x.filter(along_x.windows(rows[:, :, None], now)[:, :, 0], now, out=tile[now])
            tile[now] *= along_x.after_rows


def _bands(points: Floats, nodes: range, size: int, taps: int = _TAPS) -> list[tuple[slice, slice, Floats]]:
    """Split the banded weights (node, point) into blocks, each with the slices of its points and its nodes."""
    weights = _kernel(np.subtract.outer(np.array(nodes), points))
    bands = []
    for band in batches(len(points), size):
        reached = _nodes(points[band], taps)
        near = slice(reached.start - nodes.start, reached.stop - nodes.start)
        bands.append((band, near, weights[near, band].copy()))
    return bands


class _Stage:
    """Filtering from nodes on to the same positions, shifted by one amount for each time and one for each row.

    A shift is whole nodes, which move the window, and a fraction f. With positions p and nodes n,
    exp(-(p + f - n)²) = exp(-(p - n)²) exp(2fn) exp(-f² - 2fp), so one matrix serves once it is rescaled.
    """

    def __init__(self, positions: Floats, by_time: Floats, by_row: Floats) -> None:
        window = _nodes(positions, _TAPS + 1)
        whole = np.add.outer(np.rint(by_time), np.rint(by_row)).astype(int)
        self.nodes = range(window.start + whole.min(), window.stop + whole.max())
        self._starts, self._width = whole - whole.min(), len(window)
        self._bands = _bands(positions, window, _BAND, _TAPS + 1)
        middle = (window.start + window.stop) // 2  # keeps the factors small

        def factors(fractions: Floats) -> tuple[Floats, Floats]:
            before = np.exp(NODE**2 * fractions * (2 * (np.array(window) - middle) - fractions))
            return before, np.exp(-2 * NODE**2 * fractions * (positions - middle))

        by_time, by_row = by_time - np.rint(by_time), by_row - np.rint(by_row)
        self._before_times, self._after_times = factors(by_time[:, None])
        self._before_rows, self.after_rows = factors(by_row[:, None])
        self._both = np.exp(-2 * NODE**2 * np.outer(by_time, by_row))

    def nodes_used(self, times: slice) -> slice:
        """Return the slice of `nodes` that these times need."""
        return slice(self._starts[times].min(), self._starts[times].max() + self._width)

    def windows(self, values: Floats, times: slice) -> Floats:
        """From (time, row, other, node used) to (time, row, other, node of the window), rescaled for the rows."""
        starts = self._starts[times] - self._starts[times].min()
        every = sliding_window_view(values, self._width, axis=-1)
        picked = every[np.arange(len(starts))[:, None], np.arange(starts.shape[1]), :, starts]
        picked *= np.einsum("tr,rn->trn", self._both[times], self._before_rows)[:, :, None]
        return picked

    def filter(self, windows: Floats, times: slice, out: Floats) -> None:
        """From windows (time, line, node) to `out` (time, line, position), which `after_rows` must then scale."""
        for band, near, weights in self._bands:
            scales = self._before_times[times, near, None] * self._after_times[times, None, band]
            np.matmul(windows[..., near], scales * weights, out=out[..., band])


def delays_and_coherence(term: GaussianTerm, positions: Floats) -> tuple[Floats, Floats]:
    """Return each site's delay and the constant matrix that, with one spectrum, give the sites' cross-spectrum.

    See equation 23 of the paper, whose last exponent lacks a factor ½.
    """
    with_time = term.curvature[2, :2] / term.curvature[2, 2]
    apart = positions[:, None] - positions
    return positions @ with_time, term.covariance_at(apart[..., 0], apart[..., 1], -apart @ with_time)


class LatticePaths:
    """One Gaussian term at some sites, as values (order 0) or slopes (order 1)."""

    def __init__(
        self, term: GaussianTerm, positions: Floats, orders: Sequence[int], step: float | None, noise: Noise
    ) -> None:
        places, place = np.unique(positions, axis=0, return_inverse=True)
        self._place = place.ravel()
        delays, coherence = delays_and_coherence(term, places)
        self._mixing = square_root(coherence)
        self._delays = delays[self._place]
        self._pace = math.sqrt(term.curvature[2, 2])
        self._orders = orders
        self._noise = noise
        # On an even clock, `_samples` steps span `_stride` nodes exactly, so the weights repeat.
        self._even = step is not None and step * self._pace > NODE / 2**14
        self._node, self._samples, self._stride = NODE, 1, 1
        if step is not None and self._even:
            self._samples = max(1, math.floor(NODE / (step * self._pace)))
            self._stride = math.ceil(step * self._pace / NODE)
            self._node = step * self._pace * self._samples / self._stride
        self._taps = math.ceil(REACH / self._node)

    def add_to(self, paths: Floats, time: Floats) -> None:
        """Add the term's values at these times to a (series, time) array."""
        per_node = self._pace / self._node
        count = 2**17 if self._even else 2**13
        for run in runs(time, 2**14 / per_node, count):
            ends = np.add.outer(self._delays, time[run][[0, -1]]) * per_node
            # Sites that are far apart along the drift draw separate boxes of noise.
            groups = (ends[:, 0] - ends[:, 0].min()) // (np.ptp(ends[0]) + 1024)
            for group in np.unique(groups):
                series = np.flatnonzero(groups == group)
                nodes = _nodes(ends[series], self._taps + 2 * self._stride + 2)
                mixed = self._mixing[self._place[series]] @ self._noise.box([nodes], len(self._mixing)).T
                for index, values in zip(series.tolist(), mixed, strict=True):
                    wanted = time[run][:1] if self._even else time[run]
                    positions = (wanted + self._delays[index]) * per_node - nodes.start
                    smooth = self._repeating if self._even else self._one_by_one
                    paths[index, run] += smooth(values, positions, run.stop - run.start, self._orders[index])

    def _repeating(self, values: Floats, positions: Floats, count: int, order: int) -> Floats:
        first = math.floor(positions[0]) - self._taps
        cycle = positions[0] - first + np.arange(min(count, self._samples)) * self._stride / self._samples
        weights = self._weights(cycle - np.arange(2 * self._taps + 3)[:, None], order)
        windows = sliding_window_view(values[first:], len(weights))[:: self._stride]
        return (np.ascontiguousarray(windows[: -(-count // self._samples)]) @ weights).ravel()[:count]

    def _one_by_one(self, values: Floats, positions: Floats, count: int, order: int) -> Floats:
        nodes = positions.astype(int)[:, None] + np.arange(-self._taps, self._taps + 2)
        return np.einsum("ij,ij->i", values[nodes], self._weights(positions[:, None] - nodes, order))

    def _weights(self, distance: Floats, order: int) -> Floats:
        return _kernel(distance, self._node) * (-2 * self._node * self._pace * distance) ** order
