"""From a task and a goal to an alarm."""

import warnings
from collections.abc import Iterable
from typing import Any, get_args

from fieldalarm.alarms.goals import Goal, goal_of
from fieldalarm.alarms.rules import SimpleRule
from fieldalarm.alarms.sampling import sample_for
from fieldalarm.catastrophes import Catastrophe, Timing
from fieldalarm.core.checks import listed, one_of
from fieldalarm.core.errors import FieldAlarmWarning, InputError
from fieldalarm.core.sites import Sensors
from fieldalarm.core.times import Duration, positive_duration
from fieldalarm.forecasting import GaussianForecaster
from fieldalarm.forecasting.task import Task
from fieldalarm.models import Model
from fieldalarm.models.base import as_model, sensors_of
from fieldalarm.warning.alarm import Alarm
from fieldalarm.warning.criterion import Criterion

_USELESS = 1e-3  # the correlation below which sensors are said to know nothing


def optimal_alarm(
    model: Model,
    catastrophe: Catastrophe,
    sensors: Sensors,
    *,
    lead: Duration,
    size: float | None = None,
    detection: float | None = None,
    threshold: float | None = None,
    cost_ratio: float | None = None,
    step: Duration | None = None,
    timing: Timing = "entry",
) -> Alarm:
    """Design the alarm that catches the most catastrophes for the time that it is on.

    Give one of `size`, `detection`, `threshold` and `cost_ratio`.

    Parameters
    ----------
    model
        A field, a process, a sum of those, or a fitted model.
    catastrophe
        What to warn of, such as ``AnyAbove({harbour: 2.0})``.
    sensors
        What may be read. A site stands for a perfect sensor there, or for a fitted model's own.
    lead
        How far ahead to warn, in the model's unit of time. Text such as ``"6h"`` becomes hours.
    size
        The share of time that the alarm may be on.
    detection
        The share of catastrophes that it must catch.
    threshold
        The score at which it is on.
    cost_ratio
        The cost of a unit of time in alarm, over the loss that a warning of one catastrophe saves
        (Lindgren 1985, theorem 6.1). If no warning is worth its cost, the size is zero.
    step
        With a step, a catastrophe starts between two samples. Without, it starts at an instant. A fitted
        model brings its own.
    timing
        What is warned of: an ``"entry"`` into the catastrophe one lead ahead, being ``"inside"`` it then, or
        being inside at some step of the ``"window"`` until then.

    Examples
    --------
    >>> import fieldalarm as fa
    >>> field = fa.GaussianField([[0.9, 0.3, 0.09], [0.3, 0.5, -0.3], [0.09, -0.3, 0.8]])
    >>> flood = fa.AnyAbove({fa.Site("harbour", 0, 0): 2.0})
    >>> alarm = fa.optimal_alarm(field, flood, [fa.Site("buoy", 0.2, -0.4)], lead=0.5, size=0.05)
    >>> round(alarm.detection, 2), [(round(a, 2), round(b, 2)) for a, b in alarm.intervals()]
    (0.58, [(1.42, 1.92)])
    """
    task = Task.pose(model, catastrophe, sensors, lead, step, timing)
    return design(
        task, goal_of(task, size=size, detection=detection, threshold=threshold, cost_ratio=cost_ratio)
    )


def simple_alarm(
    model: Model,
    catastrophe: Catastrophe,
    sensors: Sensors,
    *,
    rule: SimpleRule,
    lead: Duration,
    size: float | None = None,
    detection: float | None = None,
    threshold: float | None = None,
    step: Duration | None = None,
    timing: Timing = "entry",
) -> Alarm:
    """Design one of the simpler alarms, to compare with the optimal one. Arguments are as for `optimal_alarm`.

    `rule` says what the score is:

    - ``"band"``: minus the forecast's distance from the level, in its standard deviations. Lindgren's band
      of 1.64 deviations is ``threshold=-1.64``.
    - ``"forecast"``: the forecast less the level. This is Martin's predictive alarm.
    - ``"redline"``: the present value less the level. To warn of an entry, it is off inside the catastrophe.
    - ``"closed_form"``: the forecast less the level in its deviations, at the worst step of a window.
    - ``"root_finding"``: the highest probability that one step's forecast gives alone, in a window.

    >>> import fieldalarm as fa
    >>> swell = fa.StateSpace([[0, 1], [-1, -0.6]], [[0, 0], [0, 1.2]], {"x": [1, 0]})
    >>> problem = swell, fa.AnyAbove({"x": 2}), [fa.Sensor("x", slope=True)]
    >>> simple = fa.simple_alarm(*problem, rule="forecast", lead=0.5, size=0.05)
    >>> simple.detection < fa.optimal_alarm(*problem, lead=0.5, size=0.05).detection
    True
    """
    one_of(rule, "rule", get_args(SimpleRule))
    task = Task.pose(model, catastrophe, sensors, lead, step, timing, rule)
    return design(task, goal_of(task, size=size, detection=detection, threshold=threshold))


def alarm_system(
    model: Model, catastrophe: Catastrophe, sensors: Sensors, *, leads: Iterable[Duration], **options: Any
) -> tuple[Alarm, ...]:
    """Design the optimal alarm for each lead, with the options of `optimal_alarm`. `run` takes them together.

    >>> import fieldalarm as fa
    >>> swell = fa.StateSpace([[0, 1], [-1, -0.6]], [[0, 0], [0, 1.2]], {"x": [1, 0]})
    >>> system = fa.alarm_system(swell, fa.AnyAbove({"x": 2}), ["x"], leads=[0.5, 1], size=0.05)
    >>> [alarm.lead for alarm in system]
    [0.5, 1.0]
    """
    spans = [positive_duration(lead, "lead") for lead in listed(leads)]
    chosen = sensors_of(as_model(model), sensors)
    if not spans or len(set(spans)) < len(spans):
        raise InputError(f"leads must be a list with each lead once, such as [1, 2, 3], not {leads!r}.")
    return tuple(optimal_alarm(model, catastrophe, chosen, lead=lead, **options) for lead in spans)


def design(task: Task, goal: Goal) -> Alarm:
    """Find the threshold that meets the goal. Every alarm is designed here."""
    if task.regression.correlation < _USELESS:
        warnings.warn(
            "The sensors tell next to nothing about the targets at this lead, so detection equals size. "
            "Move them closer or upstream, or shorten the lead.",
            FieldAlarmWarning,
            stacklevel=3,
        )
    sample = sample_for(task, goal)
    threshold, size, detection = (sample.estimate(goal, name) for name in ("rank", "size", "detection"))
    criterion = Criterion(task, GaussianForecaster(), threshold)
    return Alarm(criterion, size, detection, task.catastrophe_rate, task.catastrophe_size)
