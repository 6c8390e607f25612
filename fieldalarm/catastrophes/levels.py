"""Catastrophes in which each target has a level of its own."""

import dataclasses
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np

from fieldalarm.catastrophes.base import Catastrophe, Transform, by_target
from fieldalarm.catastrophes.limits import BeyondLimits, Limit
from fieldalarm.core.arrays import Floats
from fieldalarm.core.checks import finite, pair, whole
from fieldalarm.core.errors import InputError
from fieldalarm.core.sites import Site
from fieldalarm.core.values import arguments_of, set_fields

_TIE = 1e-3  # in normal scores


@dataclass(frozen=True, eq=False, repr=False)
class _Levels(BeyondLimits):
    levels: Mapping[Any, Any]

    _relation: ClassVar[str] = "at or above"
    _joint: ClassVar[str] = " or "
    _outward: ClassVar[Any] = -1  # from a level, the way out of the catastrophe

    def __post_init__(self) -> None:
        given = by_target(self.levels, f"{type(self).__name__}({{site: 2.0}})")
        levels = {site: self._checked(level, site.name) for site, level in given.items()}
        set_fields(self, sites=tuple(levels), levels=levels)

    def _checked(self, level: Any, name: str) -> Any:
        return finite(level, f"The level at {name!r}")

    def _ordinary_range(self, level: Any) -> tuple[float, float]:
        return -np.inf, level

    def _spelled(self, level: Any) -> str:
        return f"{level:g}"

    def _limits(self) -> Sequence[Limit]:
        forms = np.eye(len(self.sites))
        return [Limit(forms[i], *self._ordinary_range(level)) for i, level in enumerate(self.levels.values())]

    def _likeliest(self, values: Floats, deviations: Floats) -> Site:
        _, lower, upper = self._ordinary
        return self.sites[(np.maximum(values - upper, lower - values) / deviations).argmax()]

    def _transformed(self, transform: Transform) -> Self:
        levels = {}
        for site, level in self.levels.items():
            score = transform(site, np.array(level))
            # Rounded readings often equal the level, and are then inside, by more than the noise floor.
            levels[site] = (score + (score != level) * _TIE * np.array(self._outward)).tolist()
        return dataclasses.replace(self, levels=levels)

    def describe(self, units: str = "") -> str:
        levels = set(self.levels.values())
        if len(self.sites) > 4 and len(levels) == 1:
            which = {1: "one", len(self.sites): "each"}.get(self._needed, f"each of at least {self._needed}")
            level = f"{self._spelled(levels.pop())} {units}".rstrip()
            return f"{which} of {len(self.sites)} sites is {self._relation} {level}"
        prefix = f"at least {self._needed} of these hold: " if self._joint == ", " else ""
        return prefix + self._joint.join(
            f"{site.name} is {self._relation} {self._spelled(level)} {units}".rstrip()
            for site, level in self.levels.items()
        )

    def __repr__(self) -> str:
        others = "".join(f", {key}={value!r}" for key, value in arguments_of(self).items() if key != "levels")
        return f"{type(self).__name__}({self.levels!r}{others})"


class AnyAbove(_Levels):
    """At least one target is at or above its level (Baxevani, Wilson and Scotto 2011, equation 1).

    >>> from fieldalarm import Site
    >>> flood = AnyAbove({Site("harbour", 0, 0): 2.0, Site("dike", 0.4, 0.7): 1.7})
    >>> flood.contains(np.array([[1.9, 1.6], [0.0, 1.7]]))
    array([False,  True])
    """


class AnyBelow(_Levels):
    """At least one target is at or below its level, as when a channel is too shallow for ships.

    >>> AnyBelow({"channel": -1.5}).contains([[-1.6], [0.0]])
    array([ True, False])
    """

    _relation = "at or below"
    _outward = 1

    def _ordinary_range(self, level: Any) -> tuple[float, float]:
        return level, np.inf


class AnyOutside(_Levels):
    """At least one target has left its band, which is given as (lower, upper).

    >>> AnyOutside({"pitch": (-16, 16)}).describe()
    'pitch is outside -16 to 16'
    """

    _relation = "outside"
    _outward = (1, -1)

    def _checked(self, level: Any, name: str) -> Any:
        lower, upper = pair(level, f"The band at {name!r}")
        if lower >= upper:
            raise InputError(f"The band at {name!r} is {level!r}. Give its lower end first.")
        return lower, upper

    def _ordinary_range(self, level: Any) -> tuple[float, float]:
        return level

    def _spelled(self, level: Any) -> str:
        return f"{level[0]:g} to {level[1]:g}"


class AllAbove(_Levels):
    """Every target is at or above its level.

    >>> AllAbove({"river": 3, "sea": 2}).describe()
    'river is at or above 3 and sea is at or above 2'
    """

    _joint = " and "

    @property
    def _needed(self) -> int:
        return len(self.sites)


@dataclass(frozen=True, eq=False, repr=False)
class AtLeast(_Levels):
    """At least `count` of the targets are at or above their levels.

    >>> AtLeast({"north": 150, "south": 150, "east": 150}, count=2).contains(np.array([160, 90, 155]))
    np.True_
    """

    count: int

    _joint = ", "

    def __post_init__(self) -> None:
        super().__post_init__()
        set_fields(self, count=whole(self.count, "count", least=1, most=len(self.sites)))

    @property
    def _needed(self) -> int:
        return self.count


def levels_of(catastrophe: Catastrophe) -> dict[Site, Floats]:
    """Each target's one or two levels, if the catastrophe is of a kind that has them."""
    levels = catastrophe.levels if isinstance(catastrophe, _Levels) else {}
    return {site: np.ravel(level) for site, level in levels.items()}
