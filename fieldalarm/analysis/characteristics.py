"""Figures of a designed alarm beyond its size and detection."""

import dataclasses
from collections.abc import Callable
from typing import Literal

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from scipy import stats

from fieldalarm.analysis.conditioning import stationary_problem
from fieldalarm.catastrophes import Event
from fieldalarm.core.arrays import Floats, as_row, as_rows
from fieldalarm.core.checks import one_of
from fieldalarm.core.errors import InputError
from fieldalarm.core.estimate import Estimate, from_replicates
from fieldalarm.core.times import durations, whole_steps
from fieldalarm.palm.starts import at_starts, while_on
from fieldalarm.warning.alarm import Alarm, as_alarm, task_of


def palm_density(alarm: Alarm, readings: ArrayLike) -> Floats:
    """The density of the readings one lead before a catastrophe, for each row.

    It is their unconditional density times the optimal score, over the score's mean (Lindgren 1985, theorem 4.3).

    Parameters
    ----------
    alarm
        An alarm on a model with no tide or season.
    readings
        Rows of readings with no gaps, as `Alarm.score` takes them.

    Returns
    -------
    numpy.ndarray
        One density for each row.

    Examples
    --------
    >>> import fieldalarm as fa
    >>> field, town = fa.GaussianField(np.eye(3)), fa.Site("town", 0, 0)
    >>> alarm = fa.optimal_alarm(field, fa.AnyAbove({town: 2}), [town], lead=0.5, size=0.05)
    >>> fa.palm_density(alarm, [0.0, 1.2]).round(2)
    array([0.01, 1.16])
    """
    alarm = as_alarm(alarm)
    problem = stationary_problem(alarm)[0]
    rows, shape = as_rows(readings, alarm.readings)
    factor = np.linalg.cholesky(problem.regression.of_readings)
    log_plain = stats.multivariate_normal.logpdf(_complete(rows), cov=stats.Covariance.from_cholesky(factor))
    log_intensity = problem.integral.log_value(problem.regression.given(rows).columns(problem.event_columns))
    return (np.exp(log_plain + log_intensity) / problem.mean_intensity).reshape(shape)[()]


def alarm_rate(alarm: Alarm) -> Estimate:
    """How many alarms start in a unit of time, as crossings of the region's edge (Lindgren 1985, lemma 3.1).

    Parameters
    ----------
    alarm
        With noisy or rough readings, it must have a step.

    Returns
    -------
    Estimate

    Examples
    --------
    >>> import fieldalarm as fa
    >>> field = fa.GaussianField([[0.9, 0.3, 0.09], [0.3, 0.5, -0.3], [0.09, -0.3, 0.8]])
    >>> flood = fa.AnyAbove({fa.Site("harbour", 0, 0): 2.0})
    >>> alarm = fa.optimal_alarm(field, flood, [fa.Site("buoy", 0.2, -0.4)], lead=0.5, size=0.05)
    >>> round(fa.alarm_rate(alarm), 3)
    0.074
    """
    return from_replicates(at_starts(*stationary_problem(alarm)).totals())


def risk(
    alarm: Alarm,
    lags: ArrayLike,
    *,
    of: Literal["inside", "entry"] = "inside",
    readings: ArrayLike | None = None,
) -> xr.DataArray:
    """The risk of the catastrophe at each lag after an alarm starts, with the coordinate ``error``.

    Parameters
    ----------
    alarm
        With noisy or rough readings, it must have a step.
    lags
        One or more times after the start.
    of
        ``"inside"`` is the probability of being in the catastrophe then. ``"entry"`` is the intensity of its
        start (on a clock, the probability). These are the exceedance and upcrossing risks of Lindgren (1985).
    readings
        The readings with which this alarm started, for its specific risk. Without, it is the total risk.

    Returns
    -------
    xarray.DataArray
        The risk by ``lag``.

    Examples
    --------
    >>> import fieldalarm as fa
    >>> field, town = fa.GaussianField(np.eye(3)), fa.Site("town", 0, 0)
    >>> alarm = fa.optimal_alarm(field, fa.AnyAbove({town: 2}), [town], lead=0.5, size=0.05)
    >>> fa.risk(alarm, [0, 1]).values.round(2)
    array([0.  , 0.14])
    """
    alarm = as_alarm(alarm)
    problem, features = task_of(alarm), None
    one_of(of, "kind of risk", ("inside", "entry"))
    if of == "entry" and np.isinf(alarm.catastrophe_rate):
        raise InputError("This model's entries have an infinite rate. Count them between samples with step=.")
    if readings is not None:
        features = problem.regression.whitening @ _complete(as_row(readings, alarm.readings))
    starts = at_starts(*stationary_problem(alarm), features)

    def at(lag: float) -> Estimate:
        if problem.step is not None:
            whole_steps(lag, problem.step, "A lag")
        return starts.average(starts.intensities(dataclasses.replace(problem.event, timing=of, lead=lag)))

    return _at_each(lags, "lag", at).rename("risk")


def detection_at(alarm: Alarm, leads: ArrayLike) -> xr.DataArray:
    """The share of catastrophes with the alarm on each of these times before (Lindgren 1985).

    Parameters
    ----------
    alarm
        An alarm on a model with no tide or season.
    leads
        One or more times before the catastrophe, which need not be the alarm's own lead.

    Returns
    -------
    xarray.DataArray
        The detection by ``lead``, with the coordinate ``error``.

    Examples
    --------
    >>> import fieldalarm as fa
    >>> field, town = fa.GaussianField(np.eye(3)), fa.Site("town", 0, 0)
    >>> alarm = fa.optimal_alarm(field, fa.AnyAbove({town: 2}), [town], lead=0.5, size=0.05)
    >>> fa.detection_at(alarm, [0.25, 0.5]).values.round(2)
    array([0.35, 0.37])
    """
    alarm = as_alarm(alarm)
    problem, on = task_of(alarm), while_on(*stationary_problem(alarm))

    def at(lead: float) -> Estimate:
        event: Event = dataclasses.replace(problem.event, lead=lead)
        if event.timing == "window" and lead <= 0:
            raise InputError("A window needs a positive lead.")
        return from_replicates(on.totals(on.intensities(event)) / problem.unconditional(event))

    return _at_each(leads, "lead", at).rename("detection")


def _at_each(spans: ArrayLike, name: str, at: Callable[[float], Estimate]) -> xr.DataArray:
    """Estimates at one or more spans of time, as an array with their errors."""
    numbers = durations(spans, f"A {name}")
    estimates = [at(number) for number in numbers]
    coords = {name: numbers, "error": (name, [estimate.error for estimate in estimates])}
    result = xr.DataArray(np.array(estimates, dtype=float), coords, name)
    return result if np.ndim(spans) else result[0]


def _complete(readings: Floats) -> Floats:
    if np.isnan(readings).any():
        raise InputError("This needs every reading. Design an alarm without the sensor that is missing.")
    return readings
