"""Catastrophes that are stated as levels, for each target or for their weighted mean."""

import dataclasses
import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np

from fieldalarm.catastrophes.base import (
    Catastrophe,
    Transform,
    build_geometry,
    by_target,
    likeliest_target,
    on_scale,
)
from fieldalarm.catastrophes.limits import BeyondLimits, Limit
from fieldalarm.catastrophes.means import checked_mean, in_means
from fieldalarm.core.arrays import Floats
from fieldalarm.core.checks import finite, pair, positive, whole
from fieldalarm.core.errors import InputError
from fieldalarm.core.sites import Site
from fieldalarm.core.values import arguments_of, set_fields

#: The target that stands for every gauge.
EVERY_GAUGE = Site("*")

_TIE_MARGIN = 1e-3  # measured in normal scores


@dataclass(frozen=True, eq=False, repr=False)
class _Levels(Catastrophe):
    levels: Mapping[Any, Any]
    mean_of: Any = field(default=None, kw_only=True)

    _relation: ClassVar[str] = "at or above"
    _conjunction: ClassVar[str] = " or "
    _outward: ClassVar[Any] = -1  # the direction in which a level is left behind on leaving the set

    def __post_init__(self) -> None:
        given = by_target(self.levels, f"{type(self).__name__}({{site: 2.0}})")
        levels = {site: self._checked(level, site.name) for site, level in given.items()}
        set_fields(self, sites=tuple(levels), levels=levels, mean_of=checked_mean(self.mean_of))

    def _checked(self, level: Any, name: str) -> Any:
        if isinstance(level, str) and re.search("year|month", level):
            raise InputError(
                f"The level at {name!r} is a return period, which needs a record. Take the level from "
                "`return_levels`, or use a study with [data]."
            )
        return finite(level, f"The level at {name!r}")

    def _ordinary_range(self, level: Any) -> tuple[float, float]:
        return -np.inf, level

    def _formatted(self, level: Any) -> str:
        return f"{level:g}"

    @property
    def _needed(self) -> int:
        """How many targets must reach their levels."""
        return 1

    def describe(self, units: str = "") -> str:
        return self._condition(units) + in_means(self.mean_of, units)

    def _condition(self, units: str) -> str:
        levels = set(self.levels.values())
        if len(self.sites) > 4 and len(levels) == 1:
            which = {1: "one", len(self.sites): "each"}.get(self._needed, f"each of at least {self._needed}")
            level = f"{self._formatted(levels.pop())} {units}".rstrip()
            return f"{which} of {len(self.sites)} sites is {self._relation} {level}"
        prefix = f"at least {self._needed} of these hold: " if self._conjunction == ", " else ""
        return prefix + self._conjunction.join(
            f"{site.name} is {self._relation} {self._formatted(level)} {units}".rstrip()
            for site, level in self.levels.items()
        )

    def __repr__(self) -> str:
        given = {key: value for key, value in arguments_of(self).items() if value is not None}
        others = "".join(f", {key}={value!r}" for key, value in given.items() if key != "levels")
        return f"{type(self).__name__}({self.levels!r}{others})"


class AnyAbove(_Levels):
    """At least one target is at or above its level (Baxevani, Wilson and Scotto 2011, equation 1).

    Parameters
    ----------
    levels
        The level at each target, in the readings' units. A target is a `Site`, a name, or ``"*"`` for every gauge.
    mean_of
        The length of a running mean that is judged in place of the values, such as ``"8h"``, or ``"day"``.

    Examples
    --------
    >>> AnyAbove({"harbour": 2.0, "dike": 1.7}).contains([[1.9, 1.6], [0.0, 1.7]])
    array([False,  True])
    """


class AnyBelow(_Levels):
    """At least one target is at or below its level, as when a channel is too shallow for ships.

    Parameters
    ----------
    levels, mean_of
        As for `AnyAbove`.

    Examples
    --------
    >>> AnyBelow({"channel": -1.5}).contains([[-1.6], [0.0]])
    array([ True, False])
    """

    _relation = "at or below"
    _outward = 1

    def _ordinary_range(self, level: Any) -> tuple[float, float]:
        return level, np.inf


class AnyOutside(_Levels):
    """At least one target has left its band. This is the two-sided event that Martin studies.

    Parameters
    ----------
    levels, mean_of
        As for `AnyAbove`, but each level is a pair: the lower and the upper end of the band.

    Examples
    --------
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

    def _formatted(self, level: Any) -> str:
        return f"{level[0]:g} to {level[1]:g}"


class AllAbove(_Levels):
    """Every target is at or above its level at once.

    Parameters
    ----------
    levels, mean_of
        As for `AnyAbove`.

    Examples
    --------
    >>> AllAbove({"river": 3, "sea": 2}).describe()
    'river is at or above 3 and sea is at or above 2'
    """

    _conjunction = " and "

    @property
    def _needed(self) -> int:
        return len(self.sites)


@dataclass(frozen=True, eq=False, repr=False)
class AtLeast(_Levels):
    """At least `count` of the targets are at or above their levels at once.

    Parameters
    ----------
    levels, mean_of
        As for `AnyAbove`.
    count
        How many of the targets must reach their levels.

    Examples
    --------
    >>> AtLeast({"north": 150, "south": 150, "east": 150}, count=2).contains(np.array([160, 90, 155]))
    np.True_
    """

    count: int

    _conjunction = ", "

    def __post_init__(self) -> None:
        super().__post_init__()
        most = math.inf if EVERY_GAUGE in self.sites else len(self.sites)
        set_fields(self, count=whole(self.count, "count", least=1, most=most))

    @property
    def _needed(self) -> int:
        return self.count


def levels_of(catastrophe: Catastrophe) -> dict[Site, Floats]:
    """Each target's one or two levels, if the catastrophe is of a kind that has them."""
    levels = catastrophe.levels if isinstance(catastrophe, _Levels) else {}
    return {site: np.ravel(level) for site, level in levels.items()}


@build_geometry.register
def _levels_geometry(catastrophe: _Levels) -> BeyondLimits:
    ranges = map(catastrophe._ordinary_range, catastrophe.levels.values())
    forms = np.eye(len(catastrophe.sites))
    return BeyondLimits([Limit(forms[i], *ends) for i, ends in enumerate(ranges)], catastrophe._needed)


@likeliest_target.register
def _nearest_to_its_level(catastrophe: _Levels, values: Floats, deviations: Floats) -> Site:
    lower, upper = np.array([catastrophe._ordinary_range(level) for level in catastrophe.levels.values()]).T
    return catastrophe.sites[(np.maximum(values - upper, lower - values) / deviations).argmax()]


@on_scale.register
def _levels_on_scale(catastrophe: _Levels, transform: Transform) -> _Levels:
    levels = {}
    for site, level in catastrophe.levels.items():
        score = transform(site, np.array(level))
        # Rounded readings often equal the level. They must then lie inside by more than the noise floor.
        levels[site] = (score + (score != level) * _TIE_MARGIN * np.array(catastrophe._outward)).tolist()
    return dataclasses.replace(catastrophe, levels=levels)


@dataclass(frozen=True, eq=False)
class MeanAbove(Catastrophe):
    """The weighted mean of the targets is at or above a level.

    Parameters
    ----------
    weights, level
        The weight of each target, and the level of their mean. The weights need not add up to one.
    mean_of
        As for `AnyAbove`.

    Examples
    --------
    >>> MeanAbove({"centre": 3, "suburb": 1}, level=100).contains(np.array([120.0, 40.0]))
    np.True_
    """

    weights: Mapping[Any, float]
    level: float
    mean_of: Any = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        given = by_target(self.weights, "MeanAbove({site: 1.0}, level=2.0)")
        weights = {site: positive(weight, f"The weight of {site.name!r}") for site, weight in given.items()}
        set_fields(self, sites=tuple(weights), weights=weights, level=finite(self.level, "The level"))
        set_fields(self, mean_of=checked_mean(self.mean_of))

    def describe(self, units: str = "") -> str:
        names = ", ".join(site.name for site in self.sites)
        condition = f"the weighted mean of {names} is at or above {self.level:g} {units}".rstrip()
        return condition + in_means(self.mean_of, units)


@build_geometry.register
def _mean_geometry(catastrophe: MeanAbove) -> BeyondLimits:
    weights = np.array(list(catastrophe.weights.values()))
    return BeyondLimits([Limit(weights / weights.sum(), -np.inf, catastrophe.level)])


def with_every_gauge(catastrophe: Catastrophe, gauges: Sequence[Site]) -> Catastrophe:
    """Put each of the gauges in the place of the target "*", but for those that are named as well."""
    if EVERY_GAUGE not in catastrophe.sites:
        return catastrophe
    if not isinstance(catastrophe, _Levels | MeanAbove):
        raise InputError(f'{type(catastrophe).__name__} cannot take "*". Name each of its targets.')
    name = "levels" if isinstance(catastrophe, _Levels) else "weights"
    given = dict(getattr(catastrophe, name))
    usual, named = given.pop(EVERY_GAUGE), {site.name for site in given}
    values: Any = {name: given | {site: usual for site in gauges if site.name not in named}}
    return dataclasses.replace(catastrophe, **values)


def site_by_site(catastrophe: Catastrophe) -> list[Catastrophe]:
    """Split a catastrophe at any of several targets into one for each."""
    if not isinstance(catastrophe, AnyAbove | AnyBelow | AnyOutside):
        raise InputError(
            f"A separate warning at each site needs a level at each, and {type(catastrophe).__name__} joins its "
            "sites. Use any_above, any_below or any_outside."
        )
    return [
        dataclasses.replace(catastrophe, levels={site: level}) for site, level in catastrophe.levels.items()
    ]
