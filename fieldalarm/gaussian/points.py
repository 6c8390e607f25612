"""Fixed quasi-random points. They make every integral repeatable, and their replicates give its error."""

import functools

import numpy as np
from scipy import special
from scipy.stats import qmc

from fieldalarm.core.arrays import Floats

REPLICATES = 8


@functools.lru_cache(maxsize=512)
def uniforms(count: int, dimension: int, stream: int = 0) -> Floats:
    """Scrambled Sobol points strictly inside the unit cube, one a row. Streams are independent."""
    sobol = qmc.Sobol(max(dimension, 1), rng=np.random.default_rng([dimension, stream]))
    points = sobol.random_base2((count - 1).bit_length())[:count, :dimension] + 2.0**-31
    points.flags.writeable = False
    return points


@functools.lru_cache(maxsize=64)
def normals(count: int, dimension: int, stream: int = 0) -> Floats:
    """The same points, as independent standard normal variables."""
    points = special.ndtri(uniforms(count, dimension, stream))
    points.flags.writeable = False
    return points
