"""The state that people are shown, as one pure state machine for each site and tier.

`advance` takes what stood at the last step and this step's evidence, and gives what stands now and the state. A
batch run, a live watch and verification all get their states from it, and every channel only shows them.

A corrected reading needs no rule of its own: the machine is run again on the corrected evidence.
"""

import functools
import math
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from fieldalarm.core.arrays import Flags

QUIET, WARNING, UNDER_WAY, UNKNOWN = "quiet", "warning", "under way", "unknown"

#: The states in which a tier is shown.
RAISED = (WARNING, UNDER_WAY)

_NEVER = math.inf
_Bool = TypeVar("_Bool", bool, Flags)


class Reach(NamedTuple):
    """A warning falls `due` after so many steps, and which catastrophe it is of.

    One that is over before `soonest` steps is another one, such as the tide before. So is one that was under way
    when the warning was issued, if that is a warning `of_a_start`.
    """

    soonest: int
    due: int
    of_a_start: bool = False


class Evidence(NamedTuple, Generic[_Bool]):
    """What is known at one step, or at each of several.

    Attributes
    ----------
    issued
        The alarm is on at a time of issue, which is every step unless the warning is a daily one.
    on
        The alarm is on, or a graver tier is raised.
    inside
        The targets have read inside the catastrophe since the last step.
    outside
        Sound readings show that the targets are outside it.
    in_doubt
        The readings are too few or too doubtful to call it quiet.
    """

    issued: _Bool
    on: _Bool
    inside: _Bool
    outside: _Bool
    in_doubt: _Bool


class Standing(NamedTuple):
    """What a step hands on to the next.

    Attributes
    ----------
    since_issued
        The steps since the latest warning, unless that has ended.
    since_seen
        The steps since the catastrophe was last under way, unless it has been seen to be over.
    awaits_another
        Whether the warning is of a later start than that catastrophe's.
    """

    since_issued: float = _NEVER
    since_seen: float = _NEVER
    awaits_another: bool = False


@functools.lru_cache(maxsize=2**14)
def advance(before: Standing, evidence: Evidence[bool], reach: Reach) -> tuple[Standing, str]:
    """Return what stands after one more step, and the state at that step."""
    since_issued = before.since_issued + 1
    since_seen = before.since_seen + 1
    awaits_another = before.awaits_another

    if evidence.inside:
        since_seen = 0
    elif evidence.outside:
        has_come_and_gone = since_issued - since_seen >= reach.soonest and not awaits_another
        since_issued = _NEVER if has_come_and_gone else since_issued
        since_seen = _NEVER
        awaits_another = False
    if evidence.issued:
        since_issued = 0
        awaits_another = reach.of_a_start and evidence.inside

    if since_issued > reach.due:
        since_issued = _NEVER
        awaits_another = False
    if since_seen > reach.due:
        since_seen = _NEVER

    now = Standing(since_issued, since_seen, awaits_another)
    if evidence.inside:
        return now, UNDER_WAY
    if evidence.on or now != Standing():
        return now, WARNING
    return now, UNKNOWN if evidence.in_doubt else QUIET


def states_along(evidence: Evidence[Flags], reach: Reach) -> np.ndarray:
    """Return the state at each of some successive steps, before which nothing stood.

    >>> on, inside, unread = (np.isin(range(7), steps) for steps in ([1], [4], [2, 6]))
    >>> states_along(Evidence(on, on, inside, ~inside & ~unread, unread), Reach(soonest=2, due=5)).tolist()
    ['quiet', 'warning', 'warning', 'warning', 'under way', 'quiet', 'unknown']
    """
    table = np.column_stack(evidence)
    changes = np.flatnonzero((table[1:] != table[:-1]).any(axis=1)) + 1
    edges = [0, *changes.tolist(), len(table)]
    states = np.empty(len(table), dtype=object)
    standing = Standing()
    for start, stop, flags in zip(
        edges, edges[1:], table[:1].tolist() + table[changes].tolist(), strict=False
    ):
        same = Evidence._make(flags)
        for step in range(start, stop):
            before = standing
            standing, states[step] = advance(before, same, reach)
            if standing == before:  # so nothing changes until the evidence does
                states[step:stop] = states[step]
                break
    return states
