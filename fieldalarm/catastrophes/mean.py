"""A weighted mean above a level."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from fieldalarm.catastrophes.base import by_target
from fieldalarm.catastrophes.limits import BeyondLimits, Limit
from fieldalarm.core.checks import finite, positive
from fieldalarm.core.values import set_fields


@dataclass(frozen=True, eq=False)
class MeanAbove(BeyondLimits):
    """The mean of the targets, with the given weights, is at or above a level.

    >>> MeanAbove({"centre": 3, "suburb": 1}, level=100).contains(np.array([120.0, 40.0]))
    np.True_
    """

    weights: Mapping[Any, float]
    level: float

    def __post_init__(self) -> None:
        given = by_target(self.weights, "MeanAbove({site: 1.0}, level=2.0)")
        weights = {site: positive(weight, f"The weight of {site.name!r}") for site, weight in given.items()}
        set_fields(self, sites=tuple(weights), weights=weights, level=finite(self.level, "The level"))

    def _limits(self) -> Sequence[Limit]:
        weights = np.array(list(self.weights.values()))
        return [Limit(weights / weights.sum(), -np.inf, self.level)]

    def describe(self, units: str = "") -> str:
        names = ", ".join(site.name for site in self.sites)
        return f"the weighted mean of {names} is at or above {self.level:g} {units}".rstrip()
