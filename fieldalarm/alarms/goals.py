"""What fixes an alarm's threshold: a size, a detection, a number of false alarms, a score or a cost."""

import math
from typing import Literal, NamedTuple

from fieldalarm.alarms.problem import Problem
from fieldalarm.core.checks import finite, positive, share
from fieldalarm.core.errors import InputError

SMALLEST_SIZE = 1e-9


class Goal(NamedTuple):
    """What fixes the threshold: a size, a detection, the false alarms in a year, or the rank itself."""

    kind: Literal["size", "detection", "false_alarms", "rank"]
    value: float


def goal_of(problem: Problem, **offered: float | None) -> Goal:
    """Check that exactly one of the offered goals is given, and that it can be met."""
    given = {name: value for name, value in offered.items() if value is not None}
    if len(given) != 1:
        raise InputError(f"Give exactly one of {', '.join(offered)}. For example, size=0.05.")
    ((name, value),) = given.items()
    if not problem.mean_intensity > 1e-300:
        raise InputError(
            f"Under this model it never comes about that {problem.catastrophe.describe()}. "
            "Check the levels and their units against the model's variance."
        )
    if name in ("size", "detection"):
        if share(value, name) < SMALLEST_SIZE:
            raise InputError(f"{name} must be at least {SMALLEST_SIZE:g}, not {value:g}.")
        return Goal("size" if name == "size" else "detection", float(value))
    if name == "false_alarms_a_year":
        return Goal("false_alarms", positive(value, name))
    if not problem.optimal:
        return Goal("rank", finite(value, name))
    if name == "threshold":
        return Goal("rank", math.log(positive(value, name)) + problem.log_unit)
    if math.isinf(problem.catastrophe_rate) and problem.timing == "entry":
        raise InputError(
            "This model's catastrophes have an infinite rate, so no cost. Count them with step=."
        )
    return Goal("rank", math.log(positive(value, name) * (problem.step or 1)))
