"""Several alarms as one system: for several leads, in tiers from mild to grave, and for separate sites."""

import itertools
from collections.abc import Hashable, Mapping, Sequence

import numpy as np

from fieldalarm.catastrophes import Catastrophe, levels_of
from fieldalarm.catastrophes.levels import AnyBelow
from fieldalarm.core.errors import InputError
from fieldalarm.warning.alarm import Alarm
from fieldalarm.warning.criterion import Criterion, Scores


def ladders(alarms: Sequence[Alarm]) -> list[list[int]]:
    """Group the alarms' indices so that each group holds the tiers, mildest first, of one lead and site."""
    groups: dict[Hashable, list[int]] = {}
    for index, alarm in enumerate(alarms):
        groups.setdefault(index if alarm.tier is None else (alarm.lead, alarm.span, alarm.site), []).append(
            index
        )
    return list(groups.values())


def in_order(criteria: Sequence[Criterion], scores: Sequence[Scores]) -> list[Scores]:
    """Raise each tier's score to that of any graver tier, which is then never the likelier."""
    ordered = list(scores)
    for milder in reversed(range(len(ordered) - 1)):
        if criteria[milder].task.optimal:
            graver = criteria[milder].rank_as_likely(criteria[milder + 1], ordered[milder + 1].rank)
            ordered[milder] = ordered[milder]._replace(rank=np.fmax(ordered[milder].rank, graver))
    return ordered


def check_order(tiers: Mapping[str, Catastrophe]) -> None:
    """Refuse tiers of which a later one has, at some site, a milder level of the same kind."""
    for (first, mild), (second, grave) in itertools.pairwise(tiers.items()):
        if type(mild) is not type(grave) or mild.mean_of != grave.mean_of:
            continue
        if getattr(grave, "count", 1) > getattr(mild, "count", 1):
            continue
        milder = {site.name: levels for site, levels in levels_of(mild).items()}
        for site, levels in levels_of(grave).items():
            outward = [-1, 1] if len(levels) == 2 else [-1] if isinstance(grave, AnyBelow) else [1]
            if site.name in milder and ((levels - milder[site.name]) * outward < 0).any():
                raise InputError(
                    f"At {site.name}, the level of {second} ({levels[-1]:g}) is reached before that of {first} "
                    f"({milder[site.name][-1]:g}). List the tiers from the mildest to the gravest."
                )
