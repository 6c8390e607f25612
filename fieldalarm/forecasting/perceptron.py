"""Small neural networks that give a shift and a log scale for each of some errors, trained on Student's t.

Several are held side by side, with the member first on every array. Each is trained without one fold of the
samples, and stopped where its loss on that fold was least. Training is seeded, so it always gives the same.
"""

import itertools
import math
from collections.abc import Sequence

import numpy as np
from scipy import special

from fieldalarm.core.arrays import Floats, Integers

#: The weights and the biases of the layers, in turn.
Parameters = Sequence[Floats]

_UNITS = 64
_FREEDOM = 5.0
_BATCH, _RATE, _DECAY = 256, 2e-3, 0.02
_MOMENTUM, _MEMORY, _AVERAGING = 0.9, 0.999, 0.98  # of Adam's two moments, and of the weights that are kept
_MOST_STEPS, _MOST_EPOCHS = 2400, 40
_CHECKS, _PATIENCE, _MOST_CHECKED = 24, 4, 6000


def outputs(parameters: Parameters, predictors: Floats) -> tuple[Floats, Floats]:
    """Return each member's shifts and log scales (member, sample, error)."""
    shift, log_scale = np.split(_layers(parameters, predictors)[-1], 2, axis=-1)
    return shift, log_scale


def student_loss(errors: Floats, log_scale: Floats | float, freedom: float) -> Floats:
    """Return minus the log density of Student's t with that scale, but for a term in the `freedom` alone."""
    return log_scale + (freedom + 1) / 2 * np.log1p(np.square(errors * np.exp(-log_scale)) / freedom)


def train(predictors: Floats, errors: Floats, folds: Integers, weights: Floats) -> list[Floats]:
    """Train one member for each fold on standardised predictors and errors, in which NaN marks a gap.

    Samples are drawn in proportion to their `weights`.
    """
    generator, members = np.random.default_rng(0), range(folds.max() + 1)
    predictors, errors = predictors.astype(np.float32), errors.astype(np.float32)
    lessons = [_spread(weights * (folds != member), 8 * len(folds)) for member in members]
    held = np.array([_spread(weights * (folds == member), _checked(folds)) for member in members])

    def held_back_loss(parameters: Parameters) -> Floats:
        shift, log_scale = outputs(parameters, predictors[held])
        return np.nanmean(student_loss(errors[held] - shift, log_scale, _FREEDOM), axis=(1, 2))

    optimiser = _Adam(_untrained(len(members), predictors.shape[1], errors, generator))
    best = [each.copy() for each in optimiser.averaged]
    least, stale = held_back_loss(best), 0
    for _ in range(_CHECKS):
        for _ in range(math.ceil(min(_MOST_STEPS, _MOST_EPOCHS * (folds > 0).sum() / _BATCH) / _CHECKS)):
            batch = np.array([own[generator.integers(len(own), size=_BATCH)] for own in lessons])
            optimiser.step(_gradients(optimiser.parameters, predictors[batch], errors[batch]))
        better = (loss := held_back_loss(optimiser.averaged)) < least
        for kept, new in zip(best, optimiser.averaged, strict=True):
            kept[better] = new[better]
        least, stale = np.minimum(least, loss), 0 if better.any() else stale + 1
        if stale == _PATIENCE:
            break
    return [each.astype(float).round(4) for each in best]


def _spread(weights: Floats, count: int) -> Integers:
    """Return so many samples' numbers, each about as often as its weight asks."""
    totals = np.cumsum(weights)
    return np.searchsorted(totals, (np.arange(count) + 0.5) / count * totals[-1])


def _checked(folds: Integers) -> int:
    return min(int(np.bincount(folds).max()), _MOST_CHECKED)


def _untrained(members: int, width: int, errors: Floats, generator: np.random.Generator) -> list[Floats]:
    """Return networks that give no shift and a constant scale, which is what is kept if training gains nothing."""
    parameters = []
    for before, after in itertools.pairwise([width, _UNITS, _UNITS, 2 * errors.shape[1]]):
        weights = generator.standard_normal((members, before, after)) / math.sqrt(before)
        parameters += [weights.astype(np.float32), np.zeros((members, 1, after), dtype=np.float32)]
    parameters[-2][:] = 0
    typical = np.nanquantile(np.abs(errors), 0.7, axis=0) / special.stdtrit(_FREEDOM, 0.85)
    parameters[-1][..., errors.shape[1] :] = np.log(np.maximum(typical, 1e-3))
    return parameters


def _layers(parameters: Parameters, predictors: Floats) -> list[Floats]:
    values = [predictors]
    for index in range(0, len(parameters), 2):
        layer = values[-1] @ parameters[index] + parameters[index + 1]
        values.append(layer if index + 2 == len(parameters) else np.maximum(layer, 0, out=layer))
    return values


def _gradients(parameters: Parameters, predictors: Floats, errors: Floats) -> list[Floats]:
    """Return the gradients of the mean `student_loss`, by backpropagation."""
    *values, last = _layers(parameters, predictors)
    shift, log_scale = np.split(last, 2, axis=-1)
    precision, seen = np.exp(-log_scale.clip(-8, 8)), ~np.isnan(errors)
    standard = np.where(seen, errors - shift, 0) * precision
    pull = (_FREEDOM + 1) * standard / (_FREEDOM + standard**2)
    slope = np.concatenate([-pull * precision, seen - pull * standard], axis=-1) / errors[0].size
    gradients: list[Floats] = []
    for layer in reversed(range(len(values))):
        gradients[:0] = [values[layer].mT @ slope, slope.sum(axis=1, keepdims=True)]
        if layer:
            slope = (slope @ parameters[2 * layer].mT) * (values[layer] > 0)
    return gradients


class _Adam:
    """Adam with decoupled weight decay (Loshchilov and Hutter 2019), and a moving average of the parameters."""

    def __init__(self, parameters: Parameters) -> None:
        self._values = np.concatenate([each.ravel() for each in parameters])
        self._average = self._values.copy()
        self._first, self._second = np.zeros((2, len(self._values)), dtype=np.float32)
        self._steps, edges = 0, np.cumsum([each.size for each in parameters])[:-1]
        self.parameters, self.averaged = (
            [part.reshape(each.shape) for part, each in zip(np.split(flat, edges), parameters, strict=True)]
            for flat in (self._values, self._average)
        )

    def step(self, gradients: Parameters) -> None:
        self._steps += 1
        gradient = np.concatenate([each.ravel() for each in gradients])
        self._first += (1 - _MOMENTUM) * (gradient - self._first)
        self._second += (1 - _MEMORY) * (gradient**2 - self._second)
        rate = _RATE * math.sqrt(1 - _MEMORY**self._steps) / (1 - _MOMENTUM**self._steps)
        self._values -= rate * self._first / (np.sqrt(self._second) + 1e-8) + _RATE * _DECAY * self._values
        self._average += (1 - min(_AVERAGING, self._steps / (self._steps + 9))) * (
            self._values - self._average
        )
