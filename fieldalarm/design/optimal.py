"""From a task and a goal to an alarm."""

import dataclasses
import functools
import itertools
import math
import warnings
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, get_args

from fieldalarm.alarms.goals import Goal, goal_of
from fieldalarm.alarms.rules import SimpleRule
from fieldalarm.alarms.sampling import sample_for
from fieldalarm.catastrophes import Catastrophe, Timing
from fieldalarm.catastrophes.base import as_catastrophe
from fieldalarm.catastrophes.levels import site_by_site, with_every_gauge
from fieldalarm.catastrophes.means import DAY
from fieldalarm.core import lazy
from fieldalarm.core.checks import flag, listed, one_of, suggestion
from fieldalarm.core.errors import FieldAlarmWarning, InputError
from fieldalarm.core.estimate import Estimate
from fieldalarm.core.sites import Sensor, Sensors, Site
from fieldalarm.core.times import Duration, lead_times
from fieldalarm.design.simulated import simulated_hindcast
from fieldalarm.design.thresholds import for_detection, for_false_alarms
from fieldalarm.forecasting import GaussianForecaster
from fieldalarm.forecasting.daily import days_ahead
from fieldalarm.forecasting.fitted_model import telling_sensors
from fieldalarm.forecasting.task import Task
from fieldalarm.models import Model
from fieldalarm.models.base import as_model, sensors_of
from fieldalarm.verification.verify import FEW_EVENTS, verify_hindcast
from fieldalarm.warning.alarm import Alarm
from fieldalarm.warning.criterion import Criterion
from fieldalarm.warning.tiers import check_order

MOST_TIERS = 8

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
    false_alarms_a_year: float | None = None,
    issued_at: str | None = None,
    timezone: str | None = None,
) -> Alarm:
    """Design the alarm that catches the most catastrophes for the time that it is on.

    The alarm is on when the chance of the catastrophe, given the readings, reaches a threshold (de Maré 1980; Baxevani,
    Wilson and Scotto 2011). On a fitted model, pass the result to `calibrate` before you use it.

    Give one of `false_alarms_a_year`, `size`, `detection`, `threshold` and `cost_ratio` as the goal that sets
    the threshold.

    Parameters
    ----------
    model
        A field, a process, a sum of those, or a fitted model.
    catastrophe
        What to warn of, such as ``AnyAbove({harbour: 2.0})``. The target ``"*"`` stands for every gauge.
    sensors
        What may be read. A site stands for a perfect sensor there, or for a fitted model's own.
    lead
        How far ahead to warn, in the model's unit of time. Text such as ``"6h"`` becomes hours. With a span,
        such as ``"6h to 12h"``, the score is the chance that the catastrophe holds at some step of it.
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
        being inside at some step of the ``"window"`` until then. This is for a single lead.
    false_alarms_a_year
        How many false warnings it may give in 8,766 hours. They are counted on a simulation of the model, and by
        `calibrate` on the fitting record.
    issued_at, timezone
        For a catastrophe with ``mean_of="day"``, the local time at which the warning is issued each day, such as
        ``"16:00"``, and its zone. The lead is then ``"today"``, ``"tomorrow"`` or a number of days such as ``"2d"``.

    Returns
    -------
    Alarm
        The rule, with its threshold and the figures that the model expects of it.

    Examples
    --------
    >>> import fieldalarm as fa
    >>> field = fa.GaussianField([[0.9, 0.3, 0.09], [0.3, 0.5, -0.3], [0.09, -0.3, 0.8]])
    >>> flood = fa.AnyAbove({fa.Site("harbour", 0, 0): 2.0})
    >>> alarm = fa.optimal_alarm(field, flood, [fa.Site("buoy", 0.2, -0.4)], lead=0.5, size=0.05)
    >>> round(alarm.detection, 2), [(round(a, 2), round(b, 2)) for a, b in alarm.intervals()]
    (0.58, [(1.42, 1.92)])
    """
    task = Task.pose(model, catastrophe, sensors, lead, step, timing, "optimal", issued_at, timezone)
    goals = {"size": size, "detection": detection, "threshold": threshold, "cost_ratio": cost_ratio}
    return design(task, goal_of(task, **goals, false_alarms_a_year=false_alarms_a_year))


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
    false_alarms_a_year: float | None = None,
) -> Alarm:
    """Design one of the simpler alarms, to compare with the optimal one.

    Parameters
    ----------
    model, catastrophe, sensors, lead, size, detection, threshold, step, timing, false_alarms_a_year
        As for `optimal_alarm`.
    rule
        What the score is.

        - ``"band"``: minus the forecast's distance from the level, in its standard deviations. The band of 1.64
          deviations in Lindgren (1985) is ``threshold=-1.64``.
        - ``"forecast"``: the forecast less the level, or in a span its highest. This is Martin's predictive alarm.
        - ``"redline"``: the present value less the level. To warn of an entry, it is off inside the catastrophe.
        - ``"closed_form"``: the forecast less the level in its deviations, at the worst step of a window.
        - ``"root_finding"``: the highest probability that one step's forecast gives alone, in a window.

    Returns
    -------
    Alarm
        It is run and verified like the optimal one, but its score is no probability.

    Examples
    --------
    >>> import fieldalarm as fa
    >>> swell = fa.StateSpace([[0, 1], [-1, -0.6]], [[0, 0], [0, 1.2]], {"x": [1, 0]})
    >>> problem = swell, fa.AnyAbove({"x": 2}), [fa.Sensor("x", slope=True)]
    >>> simple = fa.simple_alarm(*problem, rule="forecast", lead=0.5, size=0.05)
    >>> simple.detection < fa.optimal_alarm(*problem, lead=0.5, size=0.05).detection
    True
    """
    one_of(rule, "rule", get_args(SimpleRule))
    task = Task.pose(model, catastrophe, sensors, lead, step, timing, rule)
    goals = {"size": size, "detection": detection, "threshold": threshold}
    return design(task, goal_of(task, **goals, false_alarms_a_year=false_alarms_a_year))


def alarm_system(
    model: Model,
    catastrophe: Catastrophe | Mapping[str, Catastrophe],
    sensors: Sensors,
    *,
    leads: Iterable[Duration],
    each_site: bool = False,
    **options: Any,
) -> tuple[Alarm, ...]:
    """Design the optimal alarm (de Maré 1980) for each of several leads, tiers and sites.

    `calibrate`, `run`, `forecast` and `Watch` take the alarms together.

    Parameters
    ----------
    model, sensors
        As for `optimal_alarm`.
    catastrophe
        What to warn of, or tiers by name from the mildest to the gravest, as in ``{"yellow": ..., "red": ...}``.
        A goal may then be given by tier too, as in ``false_alarms_a_year={"yellow": 10, "red": 1}``.
    leads
        One or more leads or spans.
    each_site
        Whether each target gets a separate warning, with the goal applying to each. In a large fitted network each
        then reads only its most telling neighbours. If a Dask scheduler is set, the alarms are designed on it.
    **options
        The goal, and any other option of `optimal_alarm`.

    Returns
    -------
    tuple of Alarm
        The alarms by lead, then by tier, then by site.

    Examples
    --------
    >>> import fieldalarm as fa
    >>> swell = fa.StateSpace([[0, 1], [-1, -0.6]], [[0, 0], [0, 1.2]], {"x": [1, 0]})
    >>> system = fa.alarm_system(swell, fa.AnyAbove({"x": 2}), ["x"], leads=[0.5, 1], size=0.05)
    >>> [alarm.lead for alarm in system]
    [0.5, 1.0]
    """
    chosen, wanted = sensors_of(as_model(model), sensors), listed(leads)
    tiers = _tiers(catastrophe, Task.gauges(model, chosen))
    daily = any(each.mean_of == DAY for each in tiers.values())
    ends = [days_ahead(lead) if daily else lead_times(lead)[1] for lead in wanted]
    if not ends or len(set(ends)) < len(ends):
        raise InputError(f"leads must be a list with each lead once, such as [1, 2, 3], not {leads!r}.")
    separate, calls = flag(each_site, "each_site"), []
    for lead, (tier, whole) in itertools.product(wanted, tiers.items()):
        own = _options_of(tier, tiers, options) | {"lead": lead}
        calls += [(part, tier, own) for part in (site_by_site(whole) if separate else [whole])]
    return tuple(lazy.mapped(functools.partial(_member, model, chosen, separate), calls, "Designing"))


def _member(model: Model, sensors: Sequence[Sensor], separate: bool, call: tuple) -> Alarm:
    """Design one alarm of a system from its catastrophe, tier and options."""
    catastrophe, tier, options = call
    site = catastrophe.sites[0].name if separate else None
    alarm = optimal_alarm(
        model, catastrophe, telling_sensors(model, sensors, site) if site else sensors, **options
    )
    return dataclasses.replace(alarm, tier=tier, site=site)


def _tiers(given: Catastrophe | Mapping[str, Catastrophe], gauges: Sequence[Site]) -> dict[Any, Catastrophe]:
    """Return the catastrophes by tier, or a single one under None."""
    if not isinstance(given, Mapping):
        return {None: with_every_gauge(as_catastrophe(given), gauges)}
    if not 1 <= len(given) <= MOST_TIERS or not all(isinstance(name, str) and name.strip() for name in given):
        raise InputError(
            f'Give from 1 to {MOST_TIERS} tiers by name, as in {{"yellow": AnyAbove(...), "red": ...}}.'
        )
    tiers = {name: with_every_gauge(as_catastrophe(each), gauges) for name, each in given.items()}
    check_order(tiers)
    return tiers


def _options_of(
    tier: str | None, tiers: Mapping[Any, Catastrophe], options: Mapping[str, Any]
) -> dict[str, Any]:
    by_tier = {key: value for key, value in options.items() if isinstance(value, Mapping)}
    if unknown := [name for value in by_tier.values() for name in value if name not in tiers]:
        raise InputError(f"There is no tier {unknown[0]!r}. {suggestion(unknown[0], filter(None, tiers))}")
    return {**options, **{key: value.get(tier) for key, value in by_tier.items()}}


def design(task: Task, goal: Goal) -> Alarm:
    """Find the threshold that meets the goal. Every alarm is designed here."""
    if task.regression.correlation < _USELESS:
        warnings.warn(
            "The sensors tell next to nothing about the targets at this lead, so detection equals size. "
            "Move them closer or upstream, or shorten the lead.",
            FieldAlarmWarning,
            stacklevel=3,
        )
    criterion = Criterion(task, GaussianForecaster(), Estimate(math.inf))
    asked = goal.value if goal.kind == "false_alarms" else None
    hindcast = None if asked is None and task.earliest is None else simulated_hindcast(criterion, asked)
    rows, threshold = range(0 if hindcast is None else len(hindcast.observations)), None
    if hindcast is not None and goal.kind in ("false_alarms", "detection"):
        threshold = (for_detection if asked is None else for_false_alarms)(hindcast, rows, goal.value)
        goal = Goal("rank", float(threshold))
    sample = sample_for(task, goal)
    rank, size, detection = (sample.estimate(goal, name) for name in ("rank", "size", "detection"))
    criterion = dataclasses.replace(criterion, threshold=rank if threshold is None else threshold)
    false_alarms = None
    if hindcast is not None:
        counted = verify_hindcast(hindcast._replace(criterion=criterion), rows)
        false_alarms = counted.false_alarms_a_year
        # Where episodes are too rare to count, the share of the steps before them stands in.
        detection = counted.detection if task.earliest and counted.events >= FEW_EVENTS else detection
    return Alarm(
        criterion,
        size,
        detection,
        task.catastrophe_rate,
        task.catastrophe_size,
        false_alarms,
        None,
        None,
        asked,
    )
