"""A forecaster that learns how a linear forecast errs: its bias, its spread and its tails, at each step ahead.

Smog builds up faster on a winter evening than on a summer noon, a surge rides differently on a rising tide, and
every forecast is less sure in a storm. Small neural networks learn a shift and a scale for the errors from such
things. Their inputs are held to the range of the training, so beyond it the correction stays as it was at the edge,
and the linear forecast goes on rising.
"""

import dataclasses
import math
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import special

from fieldalarm.catastrophes.base import margin_of
from fieldalarm.core.arrays import Floats, Integers, mean_of_known
from fieldalarm.core.values import set_arrays, set_fields
from fieldalarm.forecasting.driver_regression import DriverRegression
from fieldalarm.forecasting.folds import FOLDS, block_for, fold_of
from fieldalarm.forecasting.forecaster import PathForecaster, interpolation
from fieldalarm.forecasting.horizon import PathLaw
from fieldalarm.forecasting.inputs import Inputs
from fieldalarm.forecasting.observations import Observations
from fieldalarm.forecasting.perceptron import outputs, student_loss, train
from fieldalarm.forecasting.predictors import Predictors

_FEWEST_ROWS, _MOST_SAMPLES = 1000, 100_000
_MOST_KNOTS = 12  # times ahead at which the correction is learnt
_BEND = 2.0  # the standard deviations beyond which a predictor counts by its logarithm
_WIDEST = math.log(100)
_FREEDOMS = (3.0, 4.0, 5.0, 6.0, 8.0, 12.0, 20.0, 50.0)
_LEAST_GAIN = 0.004  # in the log likelihood of a held-back error, for which the correction is used
_EMPHASIS = 0.2  # which gives the nearest row six times the weight of the furthest
_OUTAGES = 0.06  # the share of the examples in which every driver is made to stop, and likewise some drivers


@dataclass(frozen=True, eq=False)
class LearnedCorrection(PathForecaster):
    """The mean of several networks' shifts and log scales, in the linear forecast's own standard deviations.

    Attributes
    ----------
    regression
        What takes in covariates and outside forecasts. Without it, the linear forecast is the model's own.
    scaling
        The centre and the spread that standardise each predictor, and the least and greatest result in training.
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

    regression: DriverRegression | None
    scaling: Floats
    parameters: tuple[Floats, ...]
    block: float
    knots: Floats
    widening: Floats
    freedom: float
    held_out: bool = False

    def __post_init__(self) -> None:
        set_arrays(self, "scaling", "knots", "widening")
        set_fields(self, parameters=tuple(np.array(each, dtype=float) for each in self.parameters))

    @classmethod
    def fit(cls, observations: Observations, rows: range) -> Self | None:
        task, dates, times = observations.task, observations.dates, observations.task.horizon.times
        future = np.flatnonzero(times > 0)
        knots = future[np.unique(np.rint(np.linspace(0, len(future) - 1, _MOST_KNOTS)).astype(int))]
        ahead = np.rint(times[knots] / observations.spacing).astype(int)
        issued = np.arange(rows.start, rows.stop - ahead[-1])
        issued = issued[np.isfinite(observations.targets[issued + ahead[-1]]).any(axis=1)]
        if dates is None or len(issued) < _FEWEST_ROWS or not task.monitored.all():
            return None
        regression = DriverRegression.fit(observations, rows)
        block = block_for(task.lead, len(rows) * observations.spacing)
        most = _MOST_SAMPLES // len(task.catastrophe.sites)
        issued = np.sort(np.random.default_rng(0).permutation(issued)[:most])
        predictors, errors, depths = _examples(
            observations, regression and regression.out_of_sample(), issued, knots, ahead
        )

        known = np.isfinite(errors).any(axis=-1)
        folds = np.broadcast_to(fold_of(dates[issued], block)[:, None], known.shape)[known]
        if np.bincount(folds, minlength=FOLDS).min() < _FEWEST_ROWS / (4 * FOLDS):
            return None
        scaling, errors = _scaling(predictors[known]), errors[known]
        samples = _scaled(predictors[known], scaling.astype(np.float32))
        parameters = train(
            samples, errors, folds, np.broadcast_to(_weights(depths)[:, None], known.shape)[known]
        )
        shift, log_scale = np.empty((2, *errors.shape))
        for member in range(FOLDS):
            own = folds == member
            shift[own], log_scale[own] = outputs([each[member] for each in parameters], samples[own])
        widening, freedom, loss = _tails((errors - shift) / np.exp(log_scale))
        if loss + log_scale[~np.isnan(errors)].mean() > _gaussian_loss(errors) - _LEAST_GAIN:
            return None
        return cls(regression, scaling, tuple(parameters), block, times[knots], widening, freedom)

    def out_of_sample(self) -> Self:
        return dataclasses.replace(
            self, regression=self.regression and self.regression.out_of_sample(), held_out=True
        )

    def paths(self, inputs: Inputs) -> PathLaw:
        assert inputs.time is not None
        law, predictors = _linear(
            inputs, self.regression, self.regression.told(inputs) if self.regression else []
        )
        predictors, folds = _scaled(predictors, self.scaling), fold_of(inputs.time, self.block)
        found = np.zeros((2, *predictors.shape[:2], len(self.knots)))
        for member in range(FOLDS):
            rows = np.flatnonzero(folds == member) if self.held_out else slice(None)
            own = predictors[rows]
            parts = outputs([each[member] for each in self.parameters], own.reshape(-1, own.shape[-1]))
            found[:, rows] += np.reshape(parts, (2, *own.shape[:2], len(self.knots)))
        shift, log_scale = found if self.held_out else found / FOLDS
        spread = interpolation(inputs.task.horizon.times, [0, *self.knots])[:, 1:]
        scale = np.exp(spread @ (log_scale + self.widening).clip(-_WIDEST, _WIDEST).mT)
        return PathLaw(
            law.mean + law.deviation * (spread @ shift.mT), law.deviation * scale, law.gaps, self.freedom
        )


def regression_of(forecaster: object) -> DriverRegression | None:
    """Return what takes in covariates and outside forecasts for a forecaster, if anything does."""
    return forecaster if isinstance(forecaster, DriverRegression) else getattr(forecaster, "regression", None)


def _linear(
    inputs: Inputs, regression: DriverRegression | None, told: list[Floats]
) -> tuple[PathLaw, Floats]:
    """Return the linear forecast, and the predictors of its errors."""
    law = regression.given(inputs, told) if regression else inputs.paths
    parts = [inputs.task.cached(Predictors).of(inputs, law)]
    for driver, features in zip(regression.drivers if regression else (), told, strict=True):
        parts.append(driver.in_brief(inputs.task, features))
    if told:
        parts.append(np.mean([np.isnan(each).all(axis=-1, keepdims=True) for each in told], axis=0))
    return law, np.concatenate(parts, axis=-1)


def _examples(
    observations: Observations,
    regression: DriverRegression | None,
    issued: Integers,
    knots: Integers,
    ahead: Integers,
) -> tuple[Floats, Floats, Floats]:
    """Return the predictors and the linear forecast's standardised errors at the knots, both by row and target.

    Return also how deep in the catastrophe each row's linear forecast comes.
    """
    predictors, errors, depths, outcomes = [], [], [], observations.gaussian_targets
    generator = np.random.default_rng(0)
    for first, inputs in observations.numbered_inputs():  # all the rows, so that a hindcast finds their laws
        rows, told = issued[(issued >= first) & (issued < first + len(inputs.anomalies))], []
        chance = np.repeat(generator.random(len(inputs.anomalies) // 24 + 1), 24)[: len(inputs.anomalies)]
        for features in regression.told(inputs) if regression else ():
            stopped = (chance < _OUTAGES) | (
                (chance < 2 * _OUTAGES) & (chance * 1e4 * generator.random() % 1 < 0.3)
            )
            told.append(np.where(stopped[:, None, None], np.nan, features))
        law, table = _linear(inputs, regression, told)
        law = law.rows(rows - first)
        predictors.append(table[rows - first].astype(np.float32))
        errors.append(((outcomes[rows[:, None] + ahead] - law.mean[:, knots]) / law.deviation[:, knots]).mT)
        margins = margin_of(inputs.task.event.catastrophe, law.mean[:, knots].reshape(-1, outcomes.shape[1]))
        depths.append(margins.reshape(-1, len(knots)).max(axis=1))
    return np.concatenate(predictors), np.concatenate(errors), np.concatenate(depths)


def _weights(depths: Floats) -> Floats:
    """Weigh most the rows whose forecasts come nearest to the catastrophe, where warnings are decided.

    The weights rest on the forecast and not on its outcome, so they bias nothing.
    """
    share_deeper = np.argsort(np.argsort(-depths, kind="stable")) / len(depths)
    return 1 / (share_deeper + _EMPHASIS)


def _scaling(predictors: Floats) -> Floats:
    """Return each predictor's centre and spread, and its range once it is scaled. One that never varies is off."""
    centres = np.nan_to_num(mean_of_known(predictors.astype(float), 0))
    spreads = np.sqrt(mean_of_known((predictors - centres) ** 2, 0))
    spreads = np.where(spreads > 1e-5 * np.maximum(np.abs(centres), 1e-3), spreads, np.inf)
    scaled = _scaled(
        predictors, np.array([centres, spreads, centres - np.inf, centres + np.inf], dtype=np.float32)
    )
    return np.array(
        [centres, spreads, *np.quantile(scaled[:: len(scaled) // 20_000 + 1], [5e-4, 1 - 5e-4], axis=0)]
    )


def _scaled(predictors: Floats, scaling: Floats) -> Floats:
    centres, spreads, least, greatest = scaling
    standardised = np.nan_to_num((predictors - centres) / (_BEND * spreads), copy=False)
    return (_BEND * np.arcsinh(standardised)).clip(least, greatest)


def _gaussian_loss(errors: Floats) -> float:
    """Return minus the mean log density of errors (sample, knot) under the best Gaussian of mean zero at each knot."""
    return float(1 + np.log(2 * np.pi * np.maximum(np.nanmean(errors**2, axis=0), 1e-12)).mean()) / 2


def _tails(errors: Floats) -> tuple[Floats, float, float]:
    """Fit Student's t to errors (sample, knot), so that at each knot its central 90% holds that share of them.

    Return its log scales, its degrees of freedom, and minus its mean log density.
    """
    reach = np.maximum(np.nanquantile(np.abs(errors), 0.9, axis=0), 1e-3)
    widenings = {freedom: np.log(reach / special.stdtrit(freedom, 0.95)) for freedom in _FREEDOMS}

    def loss(freedom: float) -> float:
        constant = special.betaln(freedom / 2, 0.5) + math.log(freedom) / 2
        return constant + float(np.nanmean(student_loss(errors, widenings[freedom], freedom)))

    least, freedom = min((loss(freedom), freedom) for freedom in _FREEDOMS)
    return widenings[freedom], freedom, least
