"""A catastrophe in the readings' units, seen from the scale on which the model is Gaussian.

A level can be taken to normal scores. A mean over sites or over time cannot, since the mean of the scores is
not the score of the mean. Such a catastrophe stays as it is, and values are taken back to it.
"""

import functools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fieldalarm.catastrophes.base import (
    Catastrophe,
    Geometry,
    Transform,
    build_geometry,
    likeliest_target,
    margin_of,
)
from fieldalarm.core.arrays import Floats
from fieldalarm.core.errors import InputError
from fieldalarm.core.sites import Site
from fieldalarm.core.values import set_fields
from fieldalarm.gaussian.integrals import Piece

_REACH, _ENTRIES = 16.0, 2**14  # the normal scores that the lookup tables cover, and their length


@dataclass(frozen=True, eq=False)
class Rescaled(Catastrophe):
    """The values that lie in the `original` catastrophe once `restore` has taken them to the readings' units."""

    original: Catastrophe
    restore: Transform

    def __post_init__(self) -> None:
        set_fields(self, sites=self.original.sites, mean_of=self.original.mean_of)

    def describe(self, units: str = "") -> str:
        return self.original.describe(units)

    def restored(self, values: Floats) -> Floats:
        """Return values (..., target) in the readings' units."""
        return np.stack([self.restore(site, values[..., i]) for i, site in enumerate(self.sites)], axis=-1)

    def slopes(self, values: Floats) -> Floats:
        """Return the readings' units in one normal score, around these values (..., target)."""
        return self.restored(values + 0.5) - self.restored(values - 0.5)

    def restored_paths(self, paths: Floats) -> Floats:
        """Return paths (..., target, path) in the readings' units, by looking each value up in a table."""
        entries = paths * np.float32(_ENTRIES / (2 * _REACH)) + np.float32(_ENTRIES / 2)
        index = entries.clip(0, _ENTRIES - 1, out=entries).astype(np.int32)
        index += _ENTRIES * np.arange(len(self.sites), dtype=np.int32)[:, None]
        return self._tables.take(index, mode="clip")

    @functools.cached_property
    def _tables(self) -> Floats:
        middles = _REACH * ((2 * np.arange(_ENTRIES) + 1) / _ENTRIES - 1)
        return np.concatenate([self.restore(site, middles) for site in self.sites]).astype(np.float32)


@build_geometry.register(Rescaled)
class _RescaledGeometry(Geometry):
    """It has margins but no faces, so its probabilities are counted on paths."""

    def __init__(self, catastrophe: Rescaled) -> None:
        self._catastrophe = catastrophe

    def margin(self, values: Floats, covariance: Floats | None = None) -> Floats:
        slopes = np.nan_to_num(self._catastrophe.slopes(values), nan=1.0)
        covariance = np.eye(values.shape[-1]) if covariance is None else covariance
        stretched = covariance * slopes[..., None] * slopes[..., None, :]
        return margin_of(self._catastrophe.original, self._catastrophe.restored(values), stretched)

    def entry_pieces(self, covariance: Floats) -> Sequence[Piece]:
        raise InputError("On normal scores this catastrophe is counted between samples. Give step=.")

    def state_pieces(self, covariance: Floats, states: Sequence[bool | None]) -> Sequence[Piece]:
        return self.entry_pieces(covariance)


@likeliest_target.register
def _of_the_original(catastrophe: Rescaled, values: Floats, deviations: Floats) -> Site | None:
    restored, slopes = catastrophe.restored(values), catastrophe.slopes(values)
    return likeliest_target(catastrophe.original, restored, deviations * slopes)
