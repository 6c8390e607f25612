"""A forecaster that learns how the model's forecast errs: its bias, its spread and its tails, at each step ahead.

Smog builds up faster on a winter evening than on a summer noon, a surge rides differently on a rising tide, and
every forecast is less sure in a storm. Small neural networks learn a shift and a scale for the model's errors from
such things. Their inputs are held to the range of the training, so beyond it the correction stays as it was at the
edge, and the model's own forecast goes on rising.
"""

import dataclasses
import math
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import special

from fieldalarm.core.arrays import Floats, Integers, Times
from fieldalarm.core.times import hours_of
from fieldalarm.core.values import set_arrays, set_fields
from fieldalarm.forecasting.forecaster import PathForecaster, interpolation
from fieldalarm.forecasting.horizon import PathLaw
from fieldalarm.forecasting.inputs import Inputs
from fieldalarm.forecasting.observations import Observations
from fieldalarm.forecasting.perceptron import outputs, student_loss, train
from fieldalarm.forecasting.predictors import Predictors

_FOLDS = 4
_FORTNIGHT = 14 * 24.0
_FEWEST_ROWS, _MOST_SAMPLES = 1000, 100_000
_MOST_KNOTS = 12  # times ahead at which the correction is learnt
_EDGE = 4.0  # the standard deviations of any predictor that count
_WIDEST = math.log(30)
_FREEDOMS = (3.0, 4.0, 5.0, 6.0, 8.0, 12.0, 20.0, 50.0)


@dataclass(frozen=True, eq=False)
class LearnedCorrection(PathForecaster):
    """The mean of several networks' shifts and log scales, in the model's own standard deviations.

    Attributes
    ----------
    centres, spreads
        What standardises each target's predictors.
    parameters
        The networks. Member k never saw the blocks of time, each `block` hours long, whose number is k modulo theirs.
    knots
        The times ahead for which they give a correction. Between those it is interpolated.
    widening, freedom
        What is added to the log scale at each knot, and the degrees of freedom of Student's t. Both were fitted to
        the errors in the blocks that each member never saw.
    held_out
        Whether each row is forecast by the one member that never saw it.
    """

    centres: Floats
    spreads: Floats
    parameters: tuple[Floats, ...]
    block: float
    knots: Floats
    widening: Floats
    freedom: float
    held_out: bool = False

    def __post_init__(self) -> None:
        set_arrays(self, "centres", "spreads", "knots", "widening")
        set_fields(self, parameters=tuple(np.array(each, dtype=float) for each in self.parameters))

    @classmethod
    def fit(cls, observations: Observations, rows: range) -> Self | None:
        task, dates = observations.task, observations.dates
        times = task.horizon.times
        future = np.flatnonzero(times > 0)
        knots = future[np.unique(np.rint(np.linspace(0, len(future) - 1, _MOST_KNOTS)).astype(int))]
        ahead = np.rint(times[knots] / observations.spacing).astype(int)
        issued = np.arange(rows.start, rows.stop - ahead[-1])
        issued = issued[np.isfinite(observations.targets[issued + ahead[-1]]).any(axis=1)]
        if dates is None or len(issued) < _FEWEST_ROWS or not task.monitored.all():
            return None
        block = min(max(_FORTNIGHT, 20 * task.lead), len(issued) * observations.spacing / (3 * _FOLDS))
        most = _MOST_SAMPLES // len(task.catastrophe.sites)
        issued = np.sort(np.random.default_rng(0).permutation(issued)[:most])
        predictors, errors = _examples(observations, issued, knots, ahead)
        centres, spreads = _moments(predictors)

        known = np.isfinite(errors).any(axis=-1)
        samples, errors = _standardised(predictors, centres, spreads)[known], errors[known]
        folds = np.broadcast_to(_fold(dates[issued], block)[:, None], known.shape)[known]
        if np.bincount(folds, minlength=_FOLDS).min() < _FEWEST_ROWS / (4 * _FOLDS):
            return None
        parameters = train(samples, errors, folds)
        shift, log_scale = np.empty((2, *errors.shape))
        for member in range(_FOLDS):
            own = folds == member
            shift[own], log_scale[own] = outputs([each[member] for each in parameters], samples[own])
        widening, freedom = _tails((errors - shift) / np.exp(log_scale))
        return cls(centres, spreads, tuple(parameters), block, times[knots], widening, freedom)

    def out_of_sample(self) -> Self:
        return dataclasses.replace(self, held_out=True)

    def paths(self, inputs: Inputs) -> PathLaw:
        assert inputs.time is not None
        predictors = _standardised(inputs.task.cached(Predictors).of(inputs), self.centres, self.spreads)
        shares = (
            np.eye(_FOLDS)[_fold(inputs.time, self.block)]
            if self.held_out
            else np.full((1, _FOLDS), 1 / _FOLDS)
        )
        shift, log_scale = np.zeros((2, *predictors.shape[:2], len(self.knots)))
        for member, share in enumerate(shares.T):
            rows = np.flatnonzero(share) if self.held_out else slice(None)
            own = predictors[rows]
            found = outputs([each[member] for each in self.parameters], own.reshape(-1, own.shape[-1]))
            for total, part in zip((shift, log_scale), found, strict=True):
                total[rows] += share.max() * part.reshape(*own.shape[:2], len(self.knots))
        law, spread = inputs.paths, interpolation(inputs.task.horizon.times, [0, *self.knots])[:, 1:]
        scale = np.exp(spread @ (log_scale + self.widening).clip(-_WIDEST, _WIDEST).mT)
        return PathLaw(
            law.mean + law.deviation * (spread @ shift.mT), law.deviation * scale, law.gaps, self.freedom
        )


def _examples(
    observations: Observations, issued: Integers, knots: Integers, ahead: Integers
) -> tuple[Floats, Floats]:
    """Return the predictors and the model's standardised errors at the knots, both by row and target."""
    predictors, errors, outcomes = [], [], observations.gaussian_targets
    first = 0
    for inputs in observations.inputs():  # all the rows, so that a hindcast finds their laws worked out
        rows = issued[(issued >= first) & (issued < first + len(inputs.anomalies))]
        law = inputs.paths.rows(rows - first)
        predictors.append(inputs.task.cached(Predictors).of(inputs)[rows - first].astype(np.float32))
        errors.append(((outcomes[rows[:, None] + ahead] - law.mean[:, knots]) / law.deviation[:, knots]).mT)
        first += len(inputs.anomalies)
    return np.concatenate(predictors), np.concatenate(errors)


def _moments(predictors: Floats) -> tuple[Floats, Floats]:
    """Return each predictor's mean and standard deviation. One that never varies is switched off."""
    values = np.ma.masked_invalid(predictors.reshape(-1, predictors.shape[-1]))
    centres, spreads = values.mean(axis=0, dtype=float).filled(0), values.std(axis=0, dtype=float).filled(0)
    return centres, np.where(spreads > 1e-5 * np.maximum(np.abs(centres), 1e-3), spreads, np.inf)


def _standardised(predictors: Floats, centres: Floats, spreads: Floats) -> Floats:
    return np.nan_to_num((predictors - centres) / spreads, copy=False).clip(-_EDGE, _EDGE)


def _fold(time: Times, block: float) -> Integers:
    return (hours_of(time) // block % _FOLDS).astype(np.intp)


def _tails(errors: Floats) -> tuple[Floats, float]:
    """Fit Student's t to errors (sample, knot). At each knot, its central 90% holds that share of them."""
    reach = np.maximum(np.nanquantile(np.abs(errors), 0.9, axis=0), 1e-3)
    widenings = {freedom: np.log(reach / special.stdtrit(freedom, 0.95)) for freedom in _FREEDOMS}
    some = errors[:: max(len(errors) // 20_000, 1)]

    def loss(freedom: float) -> float:
        constant = special.betaln(freedom / 2, 0.5) + math.log(freedom) / 2
        return constant + float(np.nanmean(student_loss(some, widenings[freedom], freedom)))

    freedom = min(_FREEDOMS, key=loss)
    return widenings[freedom], freedom
