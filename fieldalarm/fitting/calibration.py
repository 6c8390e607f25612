"""Thresholds and probabilities from the fitting record, where the Gaussian model is only nearly right."""

import dataclasses
import warnings

import numpy as np
import xarray as xr
from scipy import optimize, special

from fieldalarm.core.arrays import Flags, Floats
from fieldalarm.core.errors import DataError, FieldAlarmWarning, InputError
from fieldalarm.core.estimate import Estimate
from fieldalarm.forecasting import FORECASTERS
from fieldalarm.forecasting.fitted_model import FittedModel
from fieldalarm.forecasting.observations import Observations
from fieldalarm.forecasting.task import Task
from fieldalarm.verification.verify import FEW_EVENTS, verify_hindcast
from fieldalarm.warning.alarm import Alarm, as_alarm, criterion_of, revised, task_of
from fieldalarm.warning.criterion import log_odds
from fieldalarm.warning.hindcast import Hindcast

_FEWEST_ON = 20  # steps in alarm from which a threshold can be counted
# How far the shift and the log slope of the log odds are expected to be from zero.
_PRIOR = np.array([1.5, 0.3])


def calibrate(alarm: Alarm, record: xr.DataArray) -> Alarm:
    """Set a fitted model's alarm by its fitting record. Readings after that period are not looked at.

    The forecast is corrected for the hour, the season, the tide and rough weather, as far as that helps on
    parts of the record held back. The threshold becomes the one that was reached for `alarm.size` of the time.
    Scores are mapped, in the same order, to probabilities that match how often the event then came. Where the
    record shows ten events or more, the alarm's detection, catastrophe rate and catastrophe size become the
    ones counted there.
    """
    observations = Observations(_fitted_task(alarm := as_alarm(alarm)), record)
    return calibrated(alarm, observations.before(fitting_rows(observations).stop))[0]


def _fitted_task(alarm: Alarm) -> Task:
    if not isinstance(alarm.model, FittedModel):
        raise InputError("Only an alarm on a fitted model can be calibrated. Make the model with `fit`.")
    return task_of(alarm)


def fitting_rows(observations: Observations) -> range:
    """Return the rows that the model was fitted to."""
    period = observations.task.preprocessor.fitted_period
    assert period is not None
    return observations.period(period[0], period[1] + np.timedelta64(1, "s"))


def calibrated(alarm: Alarm, observations: Observations) -> tuple[Alarm, Hindcast]:
    """Do as `calibrate` does, and return the new alarm's hindcast of all the observations too."""
    observations, rows = observations.serving(task_of(alarm), keep=True), fitting_rows(observations)
    fitted = (kind.fit(observations.before(rows.stop), rows) for kind in FORECASTERS.values())
    criterion = dataclasses.replace(criterion_of(alarm), forecaster=next(filter(None, fitted)))
    hindcast = Hindcast.of(criterion, observations)
    alarm = _with_counted_threshold(alarm, hindcast.before(rows.stop), rows)
    return alarm, hindcast._replace(criterion=criterion_of(alarm))


def _with_counted_threshold(alarm: Alarm, hindcast: Hindcast, rows: range) -> Alarm:
    criterion, ranks = hindcast.criterion, hindcast.scores.rank[rows.start :]
    ranks = ranks[~np.isnan(ranks)]
    if not ranks.size:
        raise DataError(
            "The record has no readings in the fitting period. Give the one that the model was fitted to."
        )
    size = float(alarm.size)
    if size * len(ranks) >= _FEWEST_ON:
        criterion = dataclasses.replace(criterion, threshold=Estimate(float(np.quantile(ranks, 1 - size))))
    else:
        warnings.warn(
            f"The alarm would be on for only {size * len(ranks):.0f} steps of the fitting record, too few to set "
            "a threshold by, so the model's own is kept. Fit on a longer record, or allow a larger size.",
            FieldAlarmWarning,
            stacklevel=4,
        )
    counted = verify_hindcast(hindcast._replace(criterion=criterion), rows)
    low, high = np.quantile(ranks, np.clip(1 - size + counted.size.error * np.array([-1, 1]), 0, 1))
    criterion = dataclasses.replace(criterion, threshold=Estimate(criterion.threshold, (high - low) / 2))
    figures = {"size": Estimate(size, counted.size.error)}
    if counted.events >= FEW_EVENTS and criterion.task.monitored.all():
        figures |= {
            name: getattr(counted, name) for name in ("detection", "catastrophe_rate", "catastrophe_size")
        }
        odds = _fitted_odds(*hindcast.pairs(rows)[1:]) if criterion.task.optimal else None
        criterion = dataclasses.replace(criterion, odds=odds)
    return revised(alarm, criterion, **figures)


def _fitted_odds(ranks: Floats, happened: Flags) -> tuple[float, float]:
    """Fit a logistic regression on the model's own log odds, with a prior that they are right already."""
    odds = np.clip(log_odds(ranks), -20, 20)  # one freak must not flatten all the rest

    def loss(parameters: Floats) -> tuple[float, Floats]:
        slope = np.exp(parameters[1])
        mapped = parameters[0] + slope * odds
        excess = special.expit(mapped) - happened
        prior = 0.5 * np.square(parameters / _PRIOR).sum()
        value = np.logaddexp(0, mapped).sum() - mapped[happened].sum() + prior
        return value, np.array([excess.sum(), slope * excess @ odds]) + parameters / _PRIOR**2

    shift, log_slope = optimize.minimize(
        loss, np.zeros(2), jac=True, method="L-BFGS-B", bounds=[(-9, 9), (-3, 3)]
    ).x
    return float(shift), float(np.exp(log_slope))
