"""White noise on an endless lattice, in which a value depends on the seed and its position alone."""

import itertools
import secrets
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fieldalarm.core.arrays import Floats
from fieldalarm.core.checks import whole

MOST_MEMBERS = 100_000


@dataclass(frozen=True)
class Noise:
    """White noise of which any box can be drawn separately, so that the chunks of a simulation agree."""

    seed: int
    stream: tuple[int, ...] = ()

    def branch(self, index: int) -> "Noise":
        """Independent noise, one for each index."""
        return Noise(self.seed, (*self.stream, index))

    def member(self, index: int) -> "Noise":
        """The noise of one member of an ensemble. The first is that of a single draw."""
        return self.branch(-index) if index else self

    def box(self, ranges: Sequence[range], channels: int = 1) -> Floats:
        """Standard normal values at the nodes in the ranges, with a last axis of channels."""
        block = (max(64, 2**13 // channels),) if len(ranges) == 1 else (16,) * len(ranges)
        result = np.empty((*map(len, ranges), channels))
        keys = [range(r.start // n, (r.stop - 1) // n + 1) for r, n in zip(ranges, block, strict=True)]
        for key in itertools.product(*keys):
            into, out_of = [], []
            for index, size, wanted in zip(key, block, ranges, strict=True):
                start = max(index * size, wanted.start)
                stop = min((index + 1) * size, wanted.stop)
                into.append(slice(start - wanted.start, stop - wanted.start))
                out_of.append(slice(start - index * size, stop - index * size))
            # Values come in order, so the block need only be drawn as far as it is wanted.
            values = self._generator(key).standard_normal((out_of[0].stop, *block[1:], channels))
            result[tuple(into)] = values[tuple(out_of)]
        return result

    def _generator(self, key: tuple[int, ...]) -> np.random.Generator:
        words = np.array([self.seed, len(self.stream), *self.stream, *key], dtype=np.int64).view(np.uint32)
        return np.random.Generator(np.random.SFC64(np.random.SeedSequence(words)))


def checked_seed(seed: object) -> int:
    """The given seed, or a new one."""
    return secrets.randbits(63) if seed is None else whole(seed, "seed", least=0, most=2**63 - 1)
