"""Catastrophes with flat faces: enough of some linear forms of the targets are beyond their limits."""

import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from fieldalarm.catastrophes.base import Geometry
from fieldalarm.core.arrays import Floats
from fieldalarm.core.errors import InputError
from fieldalarm.gaussian.flat import Cell, Face, FlatPiece

MOST_PIECES = 2000


class Limit(NamedTuple):
    """The condition ``lower < form @ values < upper``."""

    form: Floats
    lower: float
    upper: float

    def breaches(self) -> Iterator["Limit"]:
        """The one or two ways to be beyond it."""
        if np.isfinite(self.upper):
            yield Limit(self.form, self.upper, np.inf)
        if np.isfinite(self.lower):
            yield Limit(-self.form, -self.lower, np.inf)

    def applied_to(self, values: Floats) -> "Limit":
        """Return the same limit on other variables, from which the matrix `values` picks the targets."""
        return Limit(self.form @ values, self.lower, self.upper)


class BeyondLimits(Geometry):
    """The set in which at least `needed` of the limits are reached or passed."""

    def __init__(self, limits: Sequence[Limit], needed: int = 1) -> None:
        self._limits, self._needed, self._width = limits, needed, len(limits[0].form)
        self._ordinary = _cell(limits, self._width)
        self._one_target_each = np.array_equal(self._ordinary.forms, np.eye(self._width))

    def margin(self, values: Floats, covariance: Floats | None = None) -> Floats:
        forms, lower, upper = self._ordinary
        missing = np.isnan(values)
        mixed = np.where(missing, 0.0, values) @ forms.T
        excess = np.maximum(mixed - upper, lower - mixed)
        if missing.any():
            excess[missing @ (forms != 0).T] = -np.inf
        if covariance is not None:
            excess /= np.sqrt(((forms @ covariance) * forms).sum(axis=-1))
        return excess.max(axis=-1) if self._needed == 1 else np.sort(excess)[..., -self._needed]

    def path_margins(self, paths: Floats, scales: Floats) -> Floats:
        forms, lower, upper = self._ordinary
        spread = np.linalg.norm(forms * scales, axis=1)
        weights = (forms / spread[:, None]).astype(paths.dtype)
        mixed = paths * np.diag(weights)[:, None] if self._one_target_each else weights @ paths
        lower, upper = ((limit / spread).astype(paths.dtype)[:, None] for limit in (lower, upper))
        excess = np.maximum(mixed - upper, lower - mixed) if np.isfinite(lower).any() else mixed - upper
        if self._needed in (1, len(forms)):
            return excess.max(axis=-2) if self._needed == 1 else excess.min(axis=-2)
        # An insertion sort over whole arrays keeps the largest few, far sooner than a sort of each path would.
        largest = [np.full_like(excess[..., 0, :], -np.inf) for _ in range(self._needed)]
        for new in np.moveaxis(excess, -2, 0):
            for place, kept in enumerate(largest):
                largest[place], new = np.maximum(kept, new), np.minimum(kept, new)
        return largest[-1]

    def entry_pieces(self, covariance: Floats) -> list[FlatPiece]:
        limits, width, size = self._limits, self._width, len(covariance)
        values = np.eye(width, size)
        slopes = np.eye(width, size, k=width)
        faces = (
            (breach, others)
            for i, limit in enumerate(limits)
            for breach in limit.breaches()
            for others in _cases([*limits[:i], *limits[i + 1 :]], self._needed - 1, self._needed - 1)
        )
        return [
            FlatPiece(
                _cell([limit.applied_to(values) for limit in others], size),
                covariance,
                Face(breach.form @ values, breach.lower, breach.form @ slopes if size > width else None),
            )
            for breach, others in _not_too_many(faces)
        ]

    def state_pieces(self, covariance: Floats, states: Sequence[bool | None]) -> list[FlatPiece]:
        size = len(covariance)
        choices = []
        for slot, inside in enumerate(states):
            if inside is not None:
                values = np.eye(self._width, size, k=slot * self._width)
                then = [limit.applied_to(values) for limit in self._limits]
                least, most = (self._needed, len(then)) if inside else (0, self._needed - 1)
                choices.append(_not_too_many(_cases(then, least, most)))
        cells = (_cell(sum(cases, ()), size) for cases in itertools.product(*choices))
        return [FlatPiece(cell, covariance) for cell in _not_too_many(cells)]


def _cases(limits: Sequence[Limit], least: int, most: int) -> Iterator[tuple[Limit, ...]]:
    """Disjoint cells that together say: between `least` and `most` of the limits are breached."""
    if most < 0 or least > len(limits):
        return
    if least <= 0 and most >= len(limits):
        yield ()
        return
    first, *rest = limits
    for breach in first.breaches():
        yield from ((breach, *case) for case in _cases(rest, least - 1, most - 1))
    yield from ((first, *case) for case in _cases(rest, least, most))


def _cell(limits: Sequence[Limit], size: int) -> Cell:
    return Cell(
        np.array([limit.form for limit in limits]).reshape(-1, size),
        np.array([limit.lower for limit in limits]),
        np.array([limit.upper for limit in limits]),
    )


def _not_too_many(items: Iterator) -> list:
    listed = list(itertools.islice(items, MOST_PIECES + 1))
    if len(listed) > MOST_PIECES:
        raise InputError(
            f"This catastrophe splits into more than {MOST_PIECES} integrals. Use fewer targets."
        )
    return listed
