"""Thresholds and probabilities from the fitting record, where the Gaussian model is only nearly right."""

import dataclasses
import functools
import itertools
import warnings
from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
import xarray as xr
from scipy import optimize, special

from fieldalarm.core import lazy
from fieldalarm.core.arrays import Flags, Floats
from fieldalarm.core.errors import DataError, FieldAlarmWarning, InputError
from fieldalarm.core.estimate import Estimate
from fieldalarm.core.times import HOUR, Duration
from fieldalarm.design.thresholds import for_false_alarms
from fieldalarm.fitting.autoregression import without_each_quarter
from fieldalarm.forecasting import FORECASTERS, Forecaster
from fieldalarm.forecasting.archive import archive_for
from fieldalarm.forecasting.fitted_model import FittedModel
from fieldalarm.forecasting.learned_correction import regression_of
from fieldalarm.forecasting.observations import Observations
from fieldalarm.io.forecasts import Forecasts
from fieldalarm.models import Model
from fieldalarm.models.autoregression import Autoregression
from fieldalarm.verification.verify import FEW_EVENTS, verify_hindcast
from fieldalarm.warning.alarm import (
    Alarm,
    as_alarms,
    criterion_of,
    false_alarms_asked,
    revised,
    task_of,
)
from fieldalarm.warning.criterion import log_odds
from fieldalarm.warning.hindcast import Hindcast, ranked_in_order
from fieldalarm.warning.tiers import ladders

Folds: TypeAlias = list[tuple[range, Model]]

_FEWEST_ON = 20  # steps in alarm from which a threshold can be counted
# How far the shift and the log slope of the log odds are expected to be from zero.
_PRIOR = np.array([1.5, 0.3])


def calibrate(
    alarm: Alarm | Sequence[Alarm],
    record: xr.DataArray,
    *,
    forecasts: Forecasts | None = None,
    forecast_delay: Duration | None = None,
) -> Any:
    """Set a fitted model's alarm, or a system of them, by its fitting record. Later readings are not looked at.

    The forecast takes in any covariates and outside forecasts, and gets a learned correction, as far as each helps
    on parts of the record that are held back. The threshold becomes the one that gave the false alarms a year that
    were asked for, or else the one that was reached for `alarm.size` of the time. Scores are mapped, in the same
    order, to probabilities that match how often the event then came (Platt 1999). Where the record shows ten events
    or more, the alarm's detection, catastrophe rate and catastrophe size become the ones counted there.

    All this is counted on forecasts that were made out of sample: by a model and a correction that were fitted
    without that part of the record.

    Parameters
    ----------
    alarm
        One alarm or several, on a model from `fit`.
    record
        The record that the model was fitted to.
    forecasts
        Past issues of outside forecasts, of the quantity itself or of wind, pressure or rain. They are files or
        tables with the columns issued, time, site and value, and perhaps variable and member, or CF NetCDF.
    forecast_delay
        How long after its time of issue a forecast is available. The alarm keeps this.

    Returns
    -------
    Alarm or tuple of Alarm
        One alarm for one, and a tuple for several.

    Examples
    --------
    >>> import fieldalarm as fa, numpy as np
    >>> river = fa.StateSpace([[0.9]], [[0.19]], {"weir": [1]}, step=1)
    >>> record = fa.simulate(river, sites=["weir"], time=np.arange("2024-01", "2024-04", dtype="M8[h]"), seed=1)
    >>> model = fa.fit(record, quantity="other")
    >>> alarm = fa.optimal_alarm(model, fa.AnyAbove({"weir": 1.5}), ["weir"], lead=1, size=0.1)
    >>> round(float(fa.run(fa.calibrate(alarm, record), record)["alarm"].mean()), 1)
    0.1
    """
    alarms = as_alarms(alarm)
    if not all(isinstance(each.model, FittedModel) for each in alarms):
        raise InputError("Only an alarm on a fitted model can be calibrated. Make the model with `fit`.")
    task = task_of(alarms[0])
    observations = Observations(task, record, archive=archive_for(task.model, forecasts, forecast_delay))
    if not all(observations.can_serve(task_of(each)) for each in alarms):
        raise InputError("These alarms have different steps or were fitted apart. Calibrate each on its own.")
    found = calibrated(alarms, observations)
    return found[0] if len(found) == 1 else found


def fitting_rows(observations: Observations) -> range:
    """Return the rows that the model was fitted to."""
    period = observations.task.preprocessor.fitted_period
    assert period is not None
    return observations.period(period[0], period[1] + np.timedelta64(1, "s"))


def calibrated(alarms: Sequence[Alarm], observations: Observations) -> tuple[Alarm, ...]:
    """Do as `calibrate` does, on observations that may go on after the fitting record."""
    rows, groups = fitting_rows(observations), ladders(alarms)
    observations = observations.before(rows.stop)
    work = functools.partial(_ladder, observations=observations, rows=rows, folds=_folds(observations, rows))
    settled = lazy.mapped(work, [[alarms[index] for index in ladder] for ladder in groups], "Calibrating")
    found = dict(zip(itertools.chain(*groups), itertools.chain(*settled), strict=True))
    return tuple(found[index] for index in range(len(alarms)))


def _ladder(tiers: Sequence[Alarm], observations: Observations, rows: range, folds: Folds) -> list[Alarm]:
    """Calibrate the tiers of one lead and site."""
    return _settled(tiers, _corrected(tiers, observations, rows, folds), rows)


def _folds(observations: Observations, rows: range) -> Folds:
    """Return the quarters of the fitting rows, each with the autoregression that the other three give.

    Tides, cycles and fields are not fitted again. They have few parameters, so they flatter their own record little.
    """
    model, period = observations.task.model, observations.task.preprocessor.fitted_period
    assert isinstance(model, FittedModel) and period is not None
    whole = len(rows) * model.step >= 0.9 * (period[1] - period[0]) / HOUR
    if not isinstance(model.anomalies, Autoregression) or observations.spacing != model.step or not whole:
        return []
    anomalies = (
        observations.table["anomaly"].sel(site=list(model.anomalies.names)).values[rows.start : rows.stop]
    )
    return [
        (rows[part.start : part.stop], dataclasses.replace(model, anomalies=others))
        for part, others in without_each_quarter(model.anomalies, anomalies)
    ]


def _corrected(
    tiers: Sequence[Alarm], observations: Observations, rows: range, folds: Folds
) -> list[Hindcast]:
    """Fit the tiers' forecasters, and hindcast the fitting rows with them out of sample."""
    hindcasts: list[Hindcast] = []
    for criterion in map(criterion_of, tiers):
        shared = bool(hindcasts) and criterion.task.forecasts_as(observations.task)
        observations = observations.serving(criterion.task, keep=True)
        if not shared:
            observations = observations.out_of_sample(folds)
            forecaster = next(filter(None, (kind.fit(observations, rows) for kind in FORECASTERS.values())))
            _check_use_of_forecasts(forecaster, observations)
        tried = dataclasses.replace(criterion, forecaster=forecaster.out_of_sample(), odds=None)
        hindcast = Hindcast.of(tried, observations)
        hindcasts.append(
            hindcast._replace(criterion=dataclasses.replace(hindcast.criterion, forecaster=forecaster))
        )
    return ranked_in_order(hindcasts)


def _check_use_of_forecasts(forecaster: Forecaster, observations: Observations) -> None:
    """Say so if outside forecasts were given and will not be used."""
    if observations.archive is None:
        return
    regression, subject = regression_of(forecaster), observations.task.catastrophe.describe()
    used = {
        variable for driver in (regression.outside if regression else ()) for variable in driver.variables
    }
    if not used:
        raise DataError(
            f"The outside forecasts cannot be fitted for the warning that {subject}. That needs gauges at its "
            "targets, and 30 issues or more within the fitting record. Give older forecasts too, or fit until later."
        )
    if unused := sorted(observations.archive.issues.keys() - used):
        message = (
            f"The forecasts of {', '.join(unused)} are not used: too few in the fitting record, or all equal."
        )
        warnings.warn(message, FieldAlarmWarning, stacklevel=2)
    if regression and not any(regression.laws[0]):
        message = (
            f"For the warning that {subject}, the outside forecasts gained nothing on the fitting record."
        )
        warnings.warn(message, FieldAlarmWarning, stacklevel=2)


def _settled(tiers: Sequence[Alarm], hindcasts: Sequence[Hindcast], rows: range) -> list[Alarm]:
    """Set each tier's threshold and figures. They share one map to probabilities, which helps the rare ones."""
    counted = [_with_counted_threshold(*each, rows) for each in zip(tiers, hindcasts, strict=True)]
    odds = None
    if any(enough for _, enough in counted) and hindcasts[0].criterion.task.optimal:
        _, ranks, happened = map(np.concatenate, zip(*(each.pairs(rows) for each in hindcasts), strict=True))
        odds = _fitted_odds(ranks, happened)
    return [revised(alarm, dataclasses.replace(criterion_of(alarm), odds=odds)) for alarm, _ in counted]


def _with_counted_threshold(alarm: Alarm, hindcast: Hindcast, rows: range) -> tuple[Alarm, bool]:
    """Return the alarm that meets its goal on the hindcast, and whether there were events enough to count."""
    criterion, ranks = hindcast.criterion, hindcast.scores.rank[rows.start :]
    ranks, asked = ranks[~np.isnan(ranks)], false_alarms_asked(alarm)
    if not ranks.size:
        raise DataError(
            "The record has no readings in the fitting period. Give the one that the model was fitted to."
        )
    if asked is not None and criterion.task.monitored.all():
        criterion = dataclasses.replace(criterion, threshold=for_false_alarms(hindcast, rows, asked))
        counted = verify_hindcast(hindcast._replace(criterion=criterion), rows, halves=False)
        figures = {"size": counted.size}
    else:
        size = float(alarm.size)
        criterion = dataclasses.replace(criterion, threshold=_for_size(ranks, size, criterion.threshold))
        counted = verify_hindcast(hindcast._replace(criterion=criterion), rows, halves=False)
        low, high = np.quantile(ranks, np.clip(1 - size + counted.size.error * np.array([-1, 1]), 0, 1))
        criterion = dataclasses.replace(criterion, threshold=Estimate(criterion.threshold, (high - low) / 2))
        figures = {"size": Estimate(size, counted.size.error)}
    if alarm.false_alarms_a_year is not None and criterion.task.monitored.all():
        figures["false_alarms_a_year"] = counted.false_alarms_a_year
    if enough := bool(counted.events >= FEW_EVENTS and criterion.task.monitored.all()):
        figures |= {
            name: getattr(counted, name) for name in ("detection", "catastrophe_rate", "catastrophe_size")
        }
    elif counted.events and alarm.span and criterion.task.monitored.all():
        figures["detection"] = counted.detection
    return revised(alarm, criterion, **figures), enough


def _for_size(ranks: Floats, size: float, by_model: Estimate) -> Estimate:
    if size * len(ranks) >= _FEWEST_ON:
        return Estimate(float(np.quantile(ranks, 1 - size)))
    warnings.warn(
        f"The alarm would be on for only {size * len(ranks):.0f} steps of the fitting record, too few to set "
        "a threshold by, so the model's own is kept. Fit on a longer record, or allow a larger size.",
        FieldAlarmWarning,
        stacklevel=6,
    )
    return by_model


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
