"""Thresholds and probabilities from the fitting record, where the Gaussian model is only nearly right."""

import dataclasses
import itertools
import warnings

import numpy as np
import xarray as xr
from scipy import optimize, special

from fieldalarm.alarms.alarm import Alarm, as_alarm, log_odds
from fieldalarm.arrays import Flags, Floats
from fieldalarm.errors import DataError, FieldAlarmWarning, InputError
from fieldalarm.estimate import Estimate
from fieldalarm.verification.feed import Feed
from fieldalarm.verification.judging import Judgement, judge, sightings
from fieldalarm.verification.refining import refined
from fieldalarm.verification.trace import happenings
from fieldalarm.verification.verify import FEW_EVENTS, count, period_of

_FEWEST_ON = 20  # steps in alarm from which a threshold can be counted
_KEPT = 2**24  # numbers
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
    if not (alarm := as_alarm(alarm)).model._baseline.fitted:
        raise InputError("Only an alarm on a fitted model can be calibrated. Make the model with `fit`.")
    feed = Feed(alarm._problem, record)
    return calibrated(alarm, feed.before(fitting_rows(feed).stop))[0]


def fitting_rows(feed: Feed) -> range:
    """The rows that the model was fitted to."""
    period = feed.problem.model._baseline.fitted_period
    assert period is not None
    return period_of(feed, period[0], period[1] + np.timedelta64(1, "s"))


def calibrated(alarm: Alarm, feed: Feed) -> tuple[Alarm, Feed, Judgement]:
    """As `calibrate`, with the whole feed as the new alarm is served and judges it."""
    rows = fitting_rows(feed)
    fitting, later = np.split(np.arange(len(feed)), [rows.stop])
    # Forecasting through gaps is the costly part, so it is done once for both uses if there is room to keep it.
    kept = list(sightings(feed, fitting)) if len(fitting) * len(feed.problem.outcomes) ** 2 <= _KEPT else []
    outlooks = (block.outlook for block in kept or sightings(feed, fitting))
    problem = refined(feed.before(rows.stop), rows, outlooks)
    judgement = judge(problem, itertools.chain(kept or sightings(feed, fitting), sightings(feed, later)))
    feed = feed.serving(problem)
    early = Judgement._make(column[: rows.stop] for column in judgement)
    alarm = dataclasses.replace(alarm, _problem=feed.problem)
    return _counted(alarm, feed.before(rows.stop), early, rows), feed, judgement


def _counted(alarm: Alarm, feed: Feed, judgement: Judgement, rows: range) -> Alarm:
    ranks = judgement.rank[rows.start :][~np.isnan(judgement.rank[rows.start :])]
    if not ranks.size:
        raise DataError(
            "The record has no readings in the fitting period. Give the one that the model was fitted to."
        )
    size, cut = float(alarm.size), float(alarm._cut)
    if size * len(ranks) >= _FEWEST_ON:
        cut = float(np.quantile(ranks, 1 - size))
    else:
        warnings.warn(
            f"The alarm would be on for only {size * len(ranks):.0f} steps of the fitting record, too few to set "
            "a threshold by, so the model's own is kept. Fit on a longer record, or allow a larger size.",
            FieldAlarmWarning,
            stacklevel=4,
        )
    counted = count(feed, judgement, cut, rows)
    low, high = np.quantile(ranks, np.clip(1 - size + counted.size.error * np.array([-1, 1]), 0, 1))
    alarm = dataclasses.replace(
        alarm, _cut=Estimate(cut, (high - low) / 2), size=Estimate(size, counted.size.error)
    )

    if counted.events < FEW_EVENTS or not feed.problem.monitored.all():
        return alarm
    figures = {name: getattr(counted, name) for name in ("detection", "catastrophe_rate", "catastrophe_size")}
    odds = _fitted_odds(*forecasts_and_outcomes(feed, judgement, rows)[1:]) if feed.problem.optimal else None
    return dataclasses.replace(alarm, _odds=odds, **figures)


def forecasts_and_outcomes(
    feed: Feed, judgement: Judgement, period: range
) -> tuple[np.ndarray, Floats, Flags]:
    """The rows of the period whose warning can be checked, their ranks, and whether the event came."""
    # An entry at an instant is put at the next row, which is half a step late on average.
    late = 0.49 if feed.problem.event.at_an_instant else 0
    lead = round(feed.problem.lead / feed.spacing + late)
    happened, told = happenings(feed)
    rows = np.arange(period.start, min(period.stop, len(feed) - lead))
    rows = rows[told[rows + lead] & ~np.isnan(judgement.rank[rows])]
    return rows, judgement.rank[rows], happened[rows + lead]


def _fitted_odds(ranks: Floats, happened: Flags) -> tuple[float, float]:
    """Logistic regression on the model's own log odds, with a prior that they are right already."""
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
