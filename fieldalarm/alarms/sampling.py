"""A weighted sample of all that the sensors may read, from which thresholds and their worth are found.

The score is the Palm density of the readings over their plain density, times the rate. So the size of a
region is its weight, and its detection is its weight times the score, over the rate. The sample is drawn
in the features, a few numbers however many the sensors, from a mixture that has three parts: the plain
law, the Palm law face by face, and a focus that is moved on to the region step by step.
"""

import functools
from dataclasses import dataclass

import numpy as np

from fieldalarm.alarms.goals import Goal
from fieldalarm.alarms.problem import Problem
from fieldalarm.core.arrays import Floats, Integers
from fieldalarm.core.estimate import Estimate, from_replicates
from fieldalarm.gaussian import normal
from fieldalarm.gaussian.counting import CountedIntegral
from fieldalarm.gaussian.integrals import DOUBT, ROUGH, Integral
from fieldalarm.gaussian.laws import Law
from fieldalarm.gaussian.mixture import Component, Mixture
from fieldalarm.gaussian.points import REPLICATES, normals, uniforms

_PILOT, _ELITE, _ROUNDS = 2048, 200, 12
_WIDENED = 3  # leading features


@dataclass
class Sample:
    """Features with their weights, ranks and log intensities, and the replicate that each came from."""

    features: Floats
    means: Floats
    log_weight: Floats
    rank: Floats
    log_intensity: Floats
    replicate: Integers
    rank_error = 0.0  # of the fine score at the threshold, which the replicates share and so cannot show

    @functools.cached_property
    def parts(self) -> list["Sample"]:
        """Each replicate as a sample of its own."""
        edges = np.searchsorted(self.replicate, range(1, REPLICATES))
        columns = (np.split(getattr(self, name), edges) for name in self.__dataclass_fields__)
        return [Sample(*part) for part in zip(*columns, strict=True)]

    @functools.cached_property
    def curve(self) -> dict[str, Floats]:
        """The size and the detection as the threshold falls through the ranks. Both run from 0 to 1."""
        order = np.argsort(-self.rank)
        rank = np.maximum(self.rank[order], -1e300)
        curve = {"rank": np.concatenate([rank[:1], (rank[1:] + rank[:-1]) / 2, rank[-1:]])}
        for name, log_mass in ("size", self.log_weight), ("detection", self.log_weight + self.log_intensity):
            total = np.cumsum(np.exp(log_mass[order] - log_mass.max()))
            curve[name] = np.concatenate([[0], total / total[-1]])
        return curve

    def at(self, goal: Goal, name: str) -> float:
        """The size, detection or rank where the goal is met."""
        sign = -1 if goal.kind == "rank" else 1
        return float(np.interp(sign * goal.value, sign * self.curve[goal.kind], self.curve[name]))

    def estimate(self, goal: Goal, name: str) -> Estimate:
        """As `at`, with its error. The goal's own error is how far the threshold that was found may miss it."""
        value = goal.value if name == goal.kind else self.at(goal, name)
        held = Goal("rank", self.at(goal, "rank")) if name == goal.kind else goal
        if name == goal.kind == "rank":
            return Estimate(value)
        found = from_replicates([part.at(held, name) for part in self.parts], value)
        if name == "rank" and self.rank_error:
            return Estimate(value, float(np.hypot(found.error, self.rank_error)))
        return found


def sample_for(problem: Problem, goal: Goal) -> Sample:
    """A sample that is most precise where the goal is met."""
    if problem.counted:
        return sample_covering(problem, None)
    focus = _palm_mixture(problem, problem.integral)
    broad = _plain(problem).mixed_with(focus, 0.5)
    proposal = broad.mixed_with(_focused(problem, goal, broad, focus), 0.6)
    sample = _draw(problem, proposal, _count(problem), range(REPLICATES))
    if problem.optimal and not problem.integral.exact:
        # The alarm will run on the fine score, so that must decide who is in.
        close = np.flatnonzero(np.abs(sample.rank - sample.at(goal, "rank")) < DOUBT)
        sample.rank[close] = problem.rank(problem.law(sample.features[close], sample.means[close]))
        del sample.curve
        nearest = np.argsort(np.abs(sample.rank - sample.at(goal, "rank")))[:32]
        law = problem.law(sample.features[nearest], sample.means[nearest])
        scores = [problem.integral.log_value(law, stream=stream).mean() for stream in range(REPLICATES)]
        sample.rank_error = float(np.std(scores, ddof=1)) if np.isfinite(scores).all() else 0.0
    return sample


def sample_covering(problem: Problem, other: Integral | None) -> Sample:
    """A sample that serves every threshold, and also covers the readings at some `other` event."""
    proposal = _plain(problem).mixed_with(_palm_mixture(problem, problem.integral), 0.5)
    if other is not None and not problem.counted:
        proposal = proposal.mixed_with(_palm_mixture(problem, other), 0.3)
    return _draw(problem, proposal, _count(problem), range(REPLICATES))


def _count(problem: Problem) -> int:
    """Points in a replicate: more where they are cheap, and where the time of issue must be sampled too."""
    if not problem.integral.exact:
        return 2048 if len(problem.outcomes) <= 32 or not problem.counted else 512
    count = 8192 if len(problem.integral.pieces) == 1 else 4096
    return 4 * count if len(problem.typical_means) > 1 else count


def _plain(problem: Problem) -> Mixture:
    """The features' own law, and a wider one to reach the tails."""
    dimension = problem.regression.loadings.shape[1]
    plain, wide = (Component.isotropic(dimension, deviation) for deviation in (1, 2.5))
    if problem.counted:  # it has many features, and a law that is wide in all of them would reach none
        wide = wide._replace(deviations=np.where(np.arange(dimension) < _WIDENED, wide.deviations, 1))
    return Mixture([plain, wide], np.array([0.75, 0.25]))


def _draw(problem: Problem, proposal: Mixture, count: int, replicates: range) -> Sample:
    dimension, typical = problem.regression.loadings.shape[1], problem.typical_means
    chances = 0.15 / len(typical) + 0.85 * problem.event_weights
    columns = []
    for replicate in replicates:
        errors, times = errors_and_times(chances, count, dimension, replicate)
        features, log_weight = proposal.draw(errors)
        law = problem.law(features, typical[times])
        points = problem.integral.rough if replicate < REPLICATES else ROUGH  # a pilot need not be precise
        log_intensity = problem.integral.log_value(law.columns(problem.event_columns), points, replicate)
        rank = log_intensity if problem.optimal and not problem.counted else problem.rank(law)
        log_weight -= np.log(chances[times])
        columns.append((features, typical[times], log_weight, rank, log_intensity, np.full(count, replicate)))
    return Sample(*map(np.concatenate, zip(*columns, strict=True)))


def errors_and_times(chances: Floats, count: int, dimension: int, replicate: int) -> tuple[Floats, Integers]:
    """Return quasi-random standard normal rows, each with a time of issue that is drawn with these chances."""
    times = np.searchsorted(np.cumsum(chances)[:-1], uniforms(count, dimension + 1, replicate)[:, -1])
    return normals(count, dimension + 1, replicate)[:, :-1], times


def _palm_mixture(problem: Problem, integral: Integral) -> Mixture:
    """Return a mixture that has the features' Palm moments, with one component for each piece of an event."""
    own = problem.event_columns
    prior, mean = problem.regression.prior[own, own], problem.event_mean
    shares, outcomes = palm_moments(integral, Law(mean[None, own], prior))
    if not len(shares):
        return _plain(problem)
    features = feature_moments(outcomes, prior, problem.regression.loadings[own])
    if problem.counted:
        return Mixture(
            [Component.isotropic(features.mean.shape[1], 1)._replace(mean=features.mean[0])], shares
        )
    return Mixture([Component.covering(*moments) for moments in zip(*features, strict=True)], shares)


def feature_moments(outcomes: Law, prior: Floats, loadings: Floats) -> Law:
    """Return the features' moments when the outcomes have mean m and covariance C, for one network or a stack.

    With the gain G = prior⁻¹ loadings, the mean is m G and the covariance is Gᵀ C G + I - loadingsᵀ G.
    """
    gain = np.linalg.solve(prior, loadings)
    scatter = np.eye(gain.shape[-1]) - loadings.mT @ gain
    each = gain[..., None, :, :]
    return Law(outcomes.mean @ gain, each.mT @ outcomes.covariance @ each + scatter[..., None, :, :])


def palm_moments(integral: Integral, prior: Law) -> tuple[Floats, Law]:
    """Each piece's share of an event, at least a thousandth, and the moments of the outcomes' anomalies in it."""
    if isinstance(integral, CountedIntegral):  # a shift alone is a sound proposal in any number of dimensions
        return np.ones(1), Law(integral.way_in(prior)[None], prior.covariance[None])
    log_masses, means, covariances = [], [], []
    for piece in integral.pieces:
        outcomes, log_weight = piece.sample(prior, 256, 0)
        if np.isfinite(log_weight).any():
            log_masses.append(normal.log_sum(log_weight))
            weight = np.exp(log_weight - log_masses[-1])
            apart = outcomes - weight @ outcomes
            means.append(weight @ outcomes - prior.mean[0])
            covariances.append(apart.T * weight @ apart)
    shares = np.maximum(np.exp(np.array(log_masses) - max(log_masses, default=0)), 1e-3)
    return shares / shares.sum(), Law(np.array(means), np.array(covariances))


def _focused(problem: Problem, goal: Goal, broad: Mixture, focus: Mixture) -> Mixture:
    """Move the focus until enough of a pilot sample lies in the region."""
    proposal = broad
    for attempt in range(_ROUNDS):
        pilot = _draw(problem, proposal, _PILOT, range(REPLICATES + attempt, REPLICATES + attempt + 1))
        threshold = pilot.at(goal, "rank")
        elite = np.sort(pilot.rank)[-_ELITE]
        chosen = pilot.rank >= min(threshold, elite)
        focus = focus.refitted(pilot.features[chosen], pilot.log_weight[chosen])
        weight = np.exp(pilot.log_weight[chosen] - pilot.log_weight[chosen].max())
        if threshold <= elite and weight.sum() ** 2 > 0.5 * _ELITE * (weight @ weight):
            break
        proposal = broad.mixed_with(focus, 0.75)
    return focus
