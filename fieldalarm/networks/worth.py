"""What each sensor is worth, and networks side by side."""

import dataclasses
import itertools
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from fieldalarm.catastrophes import Catastrophe
from fieldalarm.core.checks import listed
from fieldalarm.core.errors import InputError
from fieldalarm.core.progress import progress
from fieldalarm.core.sites import Sensors
from fieldalarm.core.times import Duration, lead_times
from fieldalarm.design.optimal import optimal_alarm
from fieldalarm.models import Model
from fieldalarm.models.base import as_model, sensors_of
from fieldalarm.networks.detection import REPORTING, SCREENING, DetectionEstimator
from fieldalarm.networks.sensor_pool import SensorPool
from fieldalarm.warning.alarm import Alarm, as_alarm, task_of


def sensor_worth(alarm: Alarm) -> pd.DataFrame:
    """What the model says each sensor adds to the optimal alarm of this size, most valuable first.

    ``alone`` is the detection with that sensor only, and ``without`` the detection while it is out, with the
    threshold set anew. ``loss`` is what that outage costs, and ``error`` the standard error of ``without``.
    Two sensors that can stand in for each other both have a small loss: see `closing_order`.
    """
    pool, estimate = _pool_and_estimator(alarm := as_alarm(alarm))
    everyone = range(len(alarm.sensors))
    without = estimate(pool.explained([everyone, *([i for i in everyone if i != out] for out in everyone)]))
    columns = {
        "alone": estimate(pool.explained([[sensor] for sensor in everyone])).detection,
        "without": without.detection[1:],
        "loss": np.maximum(without.detection[0] - without.detection[1:], 0),
        "error": without.error[1:],
    }
    table = pd.DataFrame(columns, pd.Index([sensor.name for sensor in alarm.sensors], name="sensor"))
    return table.sort_values("loss", ascending=False, kind="stable")


def closing_order(alarm: Alarm) -> pd.DataFrame:
    """Close sensors one by one, each time the one that is missed least.

    A row names the sensor that closes, and gives the ``detection`` that is then left, with its ``error``.
    """
    pool, estimate = _pool_and_estimator(alarm := as_alarm(alarm))
    left = list(range(len(alarm.sensors)))
    closed, networks = [], []
    for _ in progress(range(len(left)), "Closing sensors"):
        options = pool.explained([[i for i in left if i != out] for out in left])
        closed.append(left.pop(int(estimate(options, SCREENING).detection.argmax())))
        networks.append(list(left))
    found = estimate(pool.explained(networks), REPORTING)
    names = pd.Index([alarm.sensors[sensor].name for sensor in closed], name="sensor")
    return pd.DataFrame({"detection": found.detection, "error": found.error}, names)


def compare_networks(
    model: Model,
    catastrophe: Catastrophe,
    networks: Mapping[str, Sensors],
    *,
    leads: Iterable[Duration],
    sizes: Iterable[float],
    **options: Any,
) -> xr.DataArray:
    """The optimal detection by network, lead and size, with the coordinate ``error``.

    Further options are those of `optimal_alarm`.
    """
    if not isinstance(networks, Mapping) or not networks:
        raise InputError('networks must map names to sensors, as in {"now": [...], "planned": [...]}.')
    shares = np.ravel(np.array(sizes)).tolist()
    given = {lead_times(lead, "A lead")[1]: lead for lead in listed(leads)}
    if not given:
        raise InputError("A lead is needed, and the list is empty.")
    coords = {"network": list(networks), "lead": list(given), "size": shares}
    chosen = {name: sensors_of(as_model(model), sensors) for name, sensors in networks.items()}
    cases = list(itertools.product(*coords.values()))
    found = [
        optimal_alarm(model, catastrophe, chosen[name], lead=given[lead], size=size, **options).detection
        for name, lead, size in progress(cases, "Comparing networks")
    ]
    values, errors = np.reshape([found, [each.error for each in found]], (2, *map(len, coords.values())))
    return xr.DataArray(values, {**coords, "error": (tuple(coords), errors)}, tuple(coords), "detection")


def _pool_and_estimator(alarm: Alarm) -> tuple[SensorPool, DetectionEstimator]:
    problem = task_of(alarm)
    if problem.rule != "optimal":  # a copy would have to regress anew
        problem = dataclasses.replace(problem, rule="optimal")
    return SensorPool(problem, alarm.sensors), DetectionEstimator(problem, float(alarm.size))
