"""How far each of many paths goes into a catastrophe, which is what counting them needs."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from fieldalarm.catastrophes.base import Catastrophe, Geometry, geometry_of
from fieldalarm.catastrophes.rescaled import Rescaled
from fieldalarm.core.arrays import Floats

_HIGH = 2.0  # the normal score around which a restored target's spread is taken


@dataclass(frozen=True)
class PathDepth:
    """Turns paths (row, time × target, path) on the model's Gaussian scale into depths (row, path).

    The paths are taken to the readings' units if the set is `rescaled`, and then to any running means by the
    matrix `averaging`. The depth is the greatest margin over the times, in units of the targets' `scales`. For an
    `entry` it is the lesser of how far outside the first time is and how far inside the second.
    """

    geometry: Geometry
    scales: Floats
    rescaled: Rescaled | None
    averaging: Floats | None
    entry: bool
    sign: int = 1

    @classmethod
    def of(cls, catastrophe: Catastrophe, entry: bool, times: int, averaged: int, covariance: Floats) -> Self:
        """Prepare for so many `times`, each the mean of `averaged` steps, and for about this covariance."""
        scales, rescaled = np.sqrt(np.diag(covariance)[-len(catastrophe.sites) :]), None
        if isinstance(catastrophe, Rescaled):
            scales = scales * catastrophe.slopes(np.full(len(scales), _HIGH))
            rescaled, catastrophe = catastrophe, catastrophe.original
        ages = np.arange(times + averaged - 1) - np.arange(times)[:, None]
        averaging = ((ages >= 0) & (ages < averaged)).astype(np.float32) / averaged
        return cls(geometry_of(catastrophe), scales, rescaled, averaging if averaged > 1 else None, entry)

    def __call__(self, paths: Floats) -> Floats:
        rows, targets, count = len(paths), len(self.scales), paths.shape[-1]
        values = paths.reshape(rows, -1, targets, count)
        if self.rescaled is not None:
            values = self.rescaled.restored_paths(values)
        if self.averaging is not None:
            values = (self.averaging @ values.reshape(rows, -1, targets * count)).reshape(
                rows, -1, targets, count
            )
        margins = self.geometry.path_margins(values, self.scales)
        return self.sign * (np.minimum(-margins[:, 0], margins[:, 1]) if self.entry else margins.max(axis=1))
