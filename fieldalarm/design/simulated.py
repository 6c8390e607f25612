"""Figures that depend on how warnings follow one another, counted on a long simulation of the model."""

import math
import warnings
from typing import Any

import numpy as np

from fieldalarm.analysis.simulate import simulate
from fieldalarm.core.errors import FieldAlarmWarning, InputError
from fieldalarm.core.times import EPOCH, HOURS_A_YEAR, later
from fieldalarm.fitting.neighbours import LARGE
from fieldalarm.forecasting.observations import Observations
from fieldalarm.warning.criterion import Criterion
from fieldalarm.warning.hindcast import Hindcast

_SOUGHT = 500  # false alarms or episodes, which fixes either to about 5%
_FEWEST_STEPS, _MOST_STEPS = 2**13, 2**18
_MOST_VALUES = 2**21  # steps times outcomes
_OF_A_FITTED_MODEL = 8  # how many times shorter its simulation may be, since its record has the last word
_ENOUGH_FALSE = 10  # false alarms, for a first threshold in a large network, which calibration then replaces
_SEED = 20110


def simulated_hindcast(criterion: Criterion, false_alarms_a_year: float | None) -> Hindcast:
    """Return the criterion's hindcast of a simulation that is long enough for its goal, within reason."""
    task = criterion.task
    if task.step is None:
        raise InputError("False alarms are counted on a clock, so the alarm needs a step. Give step=.")
    rate = min(float(task.catastrophe_rate), (false_alarms_a_year or math.inf) / HOURS_A_YEAR)
    period = task.preprocessor.fitted_period
    most = min(_MOST_STEPS, _MOST_VALUES // len(task.outcomes)) // (
        1 if period is None else _OF_A_FITTED_MODEL
    )
    if len(getattr(task.model, "sensors", ())) > LARGE and false_alarms_a_year:  # dozens of alarms may follow
        most = min(most, math.ceil(_ENOUGH_FALSE / false_alarms_a_year * HOURS_A_YEAR / task.step))
    steps = max(int(min(_SOUGHT / max(rate * task.step, 1e-12), most)), _FEWEST_STEPS)
    time: Any = np.arange(steps) * task.step
    if period is not None or task.daily is not None:
        time = later(np.array([EPOCH]) if period is None else period[:1], time)
    slopes = any(sensor.slope for sensor in task.sensors)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FieldAlarmWarning)  # doubts of readings are not for made-up ones
        paths = simulate(task.model, sites=task.sites, time=time, slopes=slopes, seed=_SEED)
        return Hindcast.of(criterion, Observations(task, paths, sound=True))
