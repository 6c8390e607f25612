"""The field given that a catastrophe or an alarm starts, or given some readings."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from fieldalarm.alarms.readings import Reading, readings_of
from fieldalarm.analysis.interpolator import readings_at, rows_of
from fieldalarm.analysis.kriging_inputs import as_series
from fieldalarm.analysis.simple_kriging import warn_of_contradiction
from fieldalarm.catastrophes import Catastrophe, Event
from fieldalarm.catastrophes.base import as_catastrophe
from fieldalarm.core.arrays import Floats, as_row
from fieldalarm.core.errors import InputError
from fieldalarm.core.sites import Sensors, distinct
from fieldalarm.core.times import Duration, Instant, as_times, positive_duration
from fieldalarm.forecasting.fitted_model import FittedModel, preprocessor_of
from fieldalarm.forecasting.task import Task
from fieldalarm.gaussian.points import REPLICATES
from fieldalarm.models import Model
from fieldalarm.models.base import as_model, located, sensors_of
from fieldalarm.palm.marks import Marks, at_entries
from fieldalarm.palm.slepian import ConditionedField
from fieldalarm.palm.starts import at_starts
from fieldalarm.warning.alarm import Alarm, as_alarm, criterion_of, task_of


def stationary(model: Model) -> Model:
    """Return the model, or refuse a fitted one, whose Palm laws change with the tide."""
    if isinstance(model, FittedModel):
        raise InputError(
            "With a level that moves, this has no single value. Count it with `verify` on a record or a "
            "simulation, or design on the model's `anomalies`."
        )
    return model


def stationary_problem(alarm: Alarm) -> tuple[Task, float]:
    """Return the problem and the threshold of an alarm on a stationary model."""
    stationary((alarm := as_alarm(alarm)).model)
    return task_of(alarm), criterion_of(alarm).threshold


def around_catastrophe(
    model: Model, catastrophe: Catastrophe, *, step: Duration | None = None
) -> ConditionedField:
    """Return the field around the start of a catastrophe, as a Slepian model (Baxevani, Wilson and Scotto 2011).

    Parameters
    ----------
    model, catastrophe
        As for `optimal_alarm`. For a fitted model give its ``anomalies``.
    step
        With a step, time zero is the first sample inside the catastrophe.

    Returns
    -------
    ConditionedField

    Examples
    --------
    >>> import fieldalarm as fa
    >>> field, town = fa.GaussianField(np.eye(3)), fa.Site("town", 0, 0)
    >>> fa.around_catastrophe(field, fa.AnyAbove({town: 2})).mean(sites=[town], time=[-1, 0, 1]).values.round(2)
    array([[0.45],
           [2.  ],
           [1.97]])
    """
    model = located(as_model(model), as_catastrophe(catastrophe).sites)
    clock = model.step if step is None else positive_duration(step, "step")
    marks = at_entries(stationary(model), Event(catastrophe, "entry", 0.0, clock, model.derivatives >= 1))
    return _conditioned(marks, f"it comes about that {catastrophe.describe()}")


def around_alarm(alarm: Alarm) -> ConditionedField:
    """Return the field around the start of an alarm, as a Slepian model (Lindgren 1985).

    Parameters
    ----------
    alarm
        An alarm on a stated model. With noisy or rough readings, it must have a step.

    Returns
    -------
    ConditionedField

    Examples
    --------
    >>> import fieldalarm as fa
    >>> field, town = fa.GaussianField(np.eye(3)), fa.Site("town", 0, 0)
    >>> alarm = fa.optimal_alarm(field, fa.AnyAbove({town: 2}), [town], lead=0.5, size=0.05)
    >>> fa.around_alarm(alarm).sample(3, sites=[town], time=[0, 0.5], seed=1).shape
    (3, 2, 1)
    """
    return _conditioned(at_starts(*stationary_problem(alarm)), "an alarm starts")


def given_readings(
    model: Model, sensors: Sensors, readings: ArrayLike, *, time: Instant | None = None
) -> ConditionedField:
    """Return the model's anomalies given the readings of one time, by simple kriging in space and time.

    For estimates in the readings' own units, use `krige`. Readings that contradict the model get a warning.
    The method is that of Cressie (1993).

    Parameters
    ----------
    model, sensors
        As for `optimal_alarm`.
    readings
        A record (time, site), or one row in the order of `Alarm.readings` with NaN for gaps.
    time
        When the readings were taken, which a fitted model needs with a row. In a record the default is the last
        time that has a reading.

    Returns
    -------
    ConditionedField
        Its time zero is that time.

    Examples
    --------
    >>> import fieldalarm as fa
    >>> known = fa.given_readings(fa.GaussianField(np.eye(3)), [fa.Site("buoy", 0, 0)], [2.0])
    >>> known.mean(x=[0, 1], y=[0], time=[0]).values.round(2)
    array([[[2.  , 1.21]]])
    """
    chosen = sensors_of(as_model(model), sensors)
    model = located(model, distinct(chosen))
    if any(sensor.delays == "all" for sensor in chosen):
        raise InputError("List the delays of the readings that you give.")
    columns = readings_of(chosen, model.step)
    anomalies = _anomalies(model, columns, readings, time)
    if np.isnan(anomalies).all():
        raise InputError("Every reading is missing. Give at least one that is a number.")
    present = [column for column, value in zip(columns, anomalies, strict=True) if not np.isnan(value)]
    values = np.tile(anomalies[~np.isnan(anomalies)], (REPLICATES, 1))
    marks = Marks(model, present, np.eye(len(present)), values, np.ones(REPLICATES), np.arange(REPLICATES))
    warn_of_contradiction(marks.covariance, values[:1])
    return ConditionedField(marks, f"{len(present)} readings are known", _labels(model))


def _anomalies(model: Model, columns: Sequence[Reading], readings: Any, time: Any) -> Floats:
    """Return the anomaly of each reading, from a record or from one row."""
    preprocessor, probes = preprocessor_of(model), [column.probe for column in columns]
    timed = isinstance(readings, xr.DataArray) and set(readings.dims) == {"time", "site"}
    if not timed or (
        readings.sizes["time"] == 1 and (time is not None or not isinstance(model, FittedModel))
    ):
        row = as_row(readings, [column.name for column in columns])
        when = None if time is None else as_times(time, "time")[:1]
        return preprocessor.anomalies(probes, row[None], preprocessor.means_at(probes, when))[0]
    if any(probe.order for probe in probes):
        raise InputError("A record holds no slopes. Give one row of readings, or sensors that read none.")
    table = preprocessor.prepare(as_series(readings))
    if len(rows := rows_of(table, time, model.step, "time")) > 1:
        raise InputError("time must be one time. For several, use `krige`.")
    return readings_at(table["anomaly"], probes, rows)[0]


def _conditioned(marks: Marks, moment: str) -> ConditionedField:
    if not marks.totals().all():
        raise InputError(f"It never happens, or too rarely to sample, that {moment}. Check the levels.")
    return ConditionedField(marks, moment)


def _labels(model: Model) -> tuple[tuple[str, str], ...]:
    """Return the attributes that say what a fitted model's anomalies are."""
    if not isinstance(model, FittedModel):
        return ()
    if (fitted := preprocessor_of(model)).transforms:
        return ("long_name", "anomaly on the model's transformed scale"), ("units", "1")
    name = "surge" if fitted.has_tide(model.sensors[0].name) else "departure from the usual cycles"
    return ("long_name", name), *[("units", fitted.units)] * bool(fitted.units)
