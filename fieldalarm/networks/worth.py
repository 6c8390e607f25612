"""What each sensor is worth, the order in which they could close, and networks side by side."""

import itertools
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from fieldalarm.alarms.goals import goal_of
from fieldalarm.catastrophes import Catastrophe
from fieldalarm.core.checks import listed
from fieldalarm.core.errors import FieldAlarmWarning, InputError
from fieldalarm.core.estimate import Estimate
from fieldalarm.core.progress import progress
from fieldalarm.core.sites import Sensors
from fieldalarm.core.times import Duration, Instant, lead_times
from fieldalarm.design.optimal import optimal_alarm
from fieldalarm.forecasting.fitted_model import FittedModel
from fieldalarm.forecasting.task import Task
from fieldalarm.models import Model
from fieldalarm.models.base import as_model, sensors_of
from fieldalarm.networks.appraisal import Appraisal
from fieldalarm.networks.evidence import Evidence, Period, period_of
from fieldalarm.warning.alarm import Alarm, as_alarms, spelled_lead, task_of

_NOTABLE = 0.05  # the excess of the model's detection that is worth a warning


def sensor_worth(
    alarm: Alarm | Sequence[Alarm],
    *,
    record: xr.DataArray | None = None,
    start: Instant | None = None,
    end: Instant | None = None,
) -> pd.DataFrame:
    """Find what each sensor adds to an alarm, most valuable first.

    Each part of the network gets a new threshold, at which it gives the alarm's false alarms a year if that was the
    goal, and otherwise has its size (Baxevani, Wilson and Scotto 2011, section 5). Two sensors that can stand in for
    each other both have a small loss: see `closing_order`.

    Parameters
    ----------
    alarm
        An alarm, or a system of them. The table of a system has a first level ``alarm``.
    record
        Readings to count on. Gauges that are dead at its end are left out. With no record, or fewer than ten events
        in it, the figures are the model's, and a warning says what the record shows of the model.
    start, end
        The part of the record to count on. It is fairest to start where the fitting period ends.

    Returns
    -------
    pandas.DataFrame
        By sensor: the detection with it ``alone`` and ``without`` it, the ``loss`` while it is out, and the standard
        ``error`` of ``without``. Counted figures have a ``loss_error`` too. The ``attrs`` hold the ``basis``, which is
        "record" or "model", the record's ``events``, the whole network's ``detection``, the ``dead`` gauges, and a
        ``note`` that says all this in words.

    Examples
    --------
    >>> import fieldalarm as fa
    >>> field = fa.GaussianField.from_scales(lengths=1, duration=3, velocity=(1, 0))
    >>> town, upstream = fa.Site("town", 0, 0), fa.Site("upstream", -2, 0)
    >>> alarm = fa.optimal_alarm(field, fa.AnyAbove({town: 2}), [town, upstream], lead=2, size=0.05)
    >>> fa.sensor_worth(alarm).index.tolist()
    ['upstream', 'town']
    """
    return _tables(Appraisal.worth, alarm, record, start, end)


def closing_order(
    alarm: Alarm | Sequence[Alarm],
    *,
    record: xr.DataArray | None = None,
    start: Instant | None = None,
    end: Instant | None = None,
) -> pd.DataFrame:
    """Close sensors one by one, each time the one that is missed least. This is backward elimination.

    Each network is judged by the detection of its optimal alarm (Baxevani, Wilson and Scotto 2011).

    Parameters
    ----------
    alarm, record, start, end
        As for `sensor_worth`.

    Returns
    -------
    pandas.DataFrame
        A row names the sensor that closes, and gives the ``detection`` that is then left, with its ``error``. The
        ``attrs`` are those of `sensor_worth`.

    Examples
    --------
    >>> import fieldalarm as fa
    >>> field = fa.GaussianField.from_scales(lengths=1, duration=3, velocity=(1, 0))
    >>> town, upstream = fa.Site("town", 0, 0), fa.Site("upstream", -2, 0)
    >>> alarm = fa.optimal_alarm(field, fa.AnyAbove({town: 2}), [town, upstream], lead=2, size=0.05)
    >>> fa.closing_order(alarm).index.tolist()
    ['town', 'upstream']
    """
    return _tables(Appraisal.closing, alarm, record, start, end)


def compare_networks(
    model: Model,
    catastrophe: Catastrophe | Mapping[str, Catastrophe],
    networks: Mapping[str, Sensors],
    *,
    leads: Iterable[Duration],
    sizes: Iterable[float] | None = None,
    false_alarms_a_year: Iterable[float] | float | None = None,
    record: xr.DataArray | None = None,
    start: Instant | None = None,
    end: Instant | None = None,
    **options: Any,
) -> xr.DataArray:
    """Find the detection of several networks when each meets the same goal (Baxevani, Wilson and Scotto 2011).

    Parameters
    ----------
    model, catastrophe
        As for `alarm_system`. Tiers give a first dimension ``tier``.
    networks
        Sensors by the network's name.
    leads
        Leads or spans. A span is labelled by its far end.
    sizes, false_alarms_a_year
        The goals to compare at. Give one of the two.
    record, start, end
        Readings to count on, as for `sensor_worth`. They must hold every network's sensors.
    **options
        The ``step`` and ``timing`` of `optimal_alarm`.

    Returns
    -------
    xarray.DataArray
        The detection by ``network``, ``lead`` and ``size`` or ``false_alarms_a_year``. It has the coordinate
        ``error`` and, with a record, ``counted``, which says for each lead whether that had events enough.

    Examples
    --------
    >>> import fieldalarm as fa
    >>> field = fa.GaussianField.from_scales(lengths=1, duration=3, velocity=(1, 0))
    >>> town, upstream = fa.Site("town", 0, 0), fa.Site("upstream", -2, 0)
    >>> networks = {"now": [town], "planned": [town, upstream]}
    >>> table = fa.compare_networks(field, fa.AnyAbove({town: 2}), networks, leads=[2], sizes=[0.05])
    >>> table.idxmax("network").item()
    'planned'
    """
    if not isinstance(networks, Mapping) or not networks:
        raise InputError('networks must map names to sensors, as in {"now": [...], "planned": [...]}.')
    if (sizes is None) == (false_alarms_a_year is None):
        raise InputError("Give either sizes or false_alarms_a_year, as in sizes=[0.01, 0.05].")
    kind, values = ("false_alarms_a_year", false_alarms_a_year) if sizes is None else ("size", sizes)
    given = {lead_times(lead, "A lead")[1]: lead for lead in listed(leads)}
    tiers: dict[Any, Catastrophe] = (
        dict(catastrophe) if isinstance(catastrophe, Mapping) else {None: catastrophe}
    )
    chosen = [sensors_of(as_model(model), sensors) for sensors in networks.values()]
    coords = {"tier": list(tiers), "lead": list(given), kind: listed(values), "network": list(networks)}
    if empty := [name for name, labels in coords.items() if not labels]:
        raise InputError(f"A {empty[0]} is needed, and the list is empty.")
    everyone = list(dict.fromkeys(itertools.chain(*chosen)))
    found, counted, period = list[Estimate](), [], None
    for each, lead in progress(list(itertools.product(tiers.values(), given.values())), "Comparing networks"):
        goals, on_record = [{kind: value} for value in coords[kind]], False
        if kind == "size" and lead_times(lead)[0] is None and record is start is end is None:
            cases = itertools.product(goals, chosen)
            found += [
                optimal_alarm(model, each, one, lead=lead, **goal, **options).detection for goal, one in cases
            ]
        else:
            task = Task.pose(model, each, everyone, lead, **options)
            period = period or period_of(task, record, start, end)
            detections, on_record = _counted(
                task, [[*map(everyone.index, one)] for one in chosen], goals, period
            )
            found += detections
        counted.append(on_record)
    shape = [len(labels) for labels in coords.values()]
    detection, error = np.reshape([found, [each.error for each in found]], (2, *shape))
    extras = {"error": (tuple(coords), error), "counted": (("tier", "lead"), np.reshape(counted, shape[:2]))}
    if record is None:
        del extras["counted"]
    table = xr.DataArray(detection, coords | extras, tuple(coords), "detection")
    table = table.transpose("tier", "network", "lead", kind)
    return table if isinstance(catastrophe, Mapping) else table.squeeze("tier", drop=True)


def _counted(
    task: Task, networks: Sequence[Sequence[int]], asked: Sequence[dict], period: Period | None
) -> tuple[list[Estimate], bool]:
    """Return the detection for each goal and network, and whether they are counted on the record."""
    goals = [goal_of(task, **goal) for goal in asked]
    evidence = Evidence(task, goals[len(goals) // 2], period)
    if period is not None and (evidence.dead or not evidence.counted):
        warnings.warn(evidence.description["note"], FieldAlarmWarning, stacklevel=3)
    return [each for goal in goals for each in evidence.detections(networks, goal)], evidence.counted


def _tables(
    build: Callable[[Appraisal], pd.DataFrame],
    given: object,
    record: xr.DataArray | None,
    start: Instant | None,
    end: Instant | None,
) -> pd.DataFrame:
    """Return the table of one alarm, or those of a system under their names."""
    alarms, tables, period = as_alarms(given), {}, None
    for alarm in alarms:
        if period is None or not period[0].can_serve(task_of(alarm)):
            period = period_of(task_of(alarm), record, start, end)
        name = ", ".join(filter(None, [alarm.tier, alarm.site, spelled_lead(alarm, "")]))
        if name in tables:
            raise InputError("Two of these alarms have the same tier, site and lead. Give each on its own.")
        tables[name] = build(Appraisal(alarm, period))
        if caveat := _caveat(alarm, tables[name].attrs, has_record=period is not None):
            warnings.warn(
                f"For {name}: {caveat}" if len(alarms) > 1 else caveat, FieldAlarmWarning, stacklevel=3
            )
    if len(alarms) == 1:
        return tables[name]
    joined = pd.concat(tables, names=["alarm"])
    joined.attrs = {name: table.attrs for name, table in tables.items()}
    return joined


def _caveat(alarm: Alarm, description: dict, has_record: bool) -> str | None:
    if has_record:
        return description["note"] if description["dead"] or description["basis"] == "model" else None
    expected, calibrated = (
        description["detection"],
        isinstance(alarm.model, FittedModel) and alarm.rule == "optimal",
    )
    if calibrated and expected.interval[0] > alarm.detection.interval[1] + _NOTABLE:
        return (
            f"These figures are the model's, which expects {expected:.0%} to be caught where the alarm's record showed "
            f"{alarm.detection:.0%}. Give record= to count each sensor's worth."
        )
    return None
