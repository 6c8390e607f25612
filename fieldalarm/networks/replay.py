"""What any part of a network would have caught, counted on a record or a simulation.

Hundreds of parts are tried, so each gets the model's linear forecast from its own sensors, with no learned
correction. Its threshold is set on these very rows, so that all parts meet the same goal.
"""

import math
import warnings
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy import linalg

from fieldalarm.alarms.goals import Goal
from fieldalarm.core.arrays import Flags, Floats, Integers, alike
from fieldalarm.core.errors import FieldAlarmWarning
from fieldalarm.core.estimate import Estimate
from fieldalarm.design.thresholds import for_false_alarms
from fieldalarm.forecasting import GaussianForecaster
from fieldalarm.forecasting.observations import Observations
from fieldalarm.gaussian.integrals import ROUGH
from fieldalarm.gaussian.laws import Law, cholesky
from fieldalarm.verification.bootstrap import Blocks, ratio
from fieldalarm.verification.spans import Track
from fieldalarm.warning.criterion import Criterion, Scores
from fieldalarm.warning.hindcast import Hindcast

Network = Sequence[int]

_AROUND = np.linspace(-1, 1, 9)  # where thresholds are tried, in their standard errors
_FEWEST_ERRORS = 30


class Count(NamedTuple):
    """Which events were `caught`, and that share. The `merit` is its mean over nearby thresholds, so it seldom ties."""

    caught: Flags
    detection: Estimate
    merit: float


class Replay:
    """Some rows of a task's observations. A network lists sensors by their positions among the task's."""

    def __init__(self, observations: Observations, rows: range) -> None:
        self._task, self._observations, self._rows = observations.task, observations, rows
        self._owners = np.array([reading.channel // 2 for reading in self._task.readings])
        self._blocks = Blocks(range(len(rows)), memory=self._task.lead / observations.spacing)
        self._counts: dict[tuple[tuple[int, ...], Goal], Count] = {}
        blank = self._hindcast(np.zeros(len(rows)))
        if self._task.earliest is None:
            issued, _, happened = blank.pairs(rows)
            self._episodes, self._events = None, issued[happened] - rows.start
        else:
            self._episodes = Track.of(blank).rows(rows).episodes(self._task)
            self._events = self._episodes.starts[self._episodes.timed]
        self._means, readings = self._read()
        out = np.column_stack(
            [self._fill_gaps(readings, sensor) for sensor in range(len(self._task.sensors))]
        )
        # Rows are kept together by which sensors are out, since they then share their weights.
        self._outage_rows = alike(out)
        self._outages = out[[same[0] for same in self._outage_rows]]
        self._readings = [readings[same] for same in self._outage_rows]

    @property
    def events(self) -> int:
        """The number of events, or of a span's episodes, that the targets' readings show."""
        return len(self._events)

    def count(self, network: Network, goal: Goal) -> Count:
        """Count what a network catches when it meets the goal, which is a size or false alarms a year."""
        if (key := (tuple(sorted(network)), goal)) not in self._counts:
            rank = self._rank(network)
            caught = np.array([self._caught(rank > threshold) for threshold in self._thresholds(rank, goal)])
            middle = caught[len(caught) // 2]
            merit = caught.sum() / max(caught.size, 1)
            self._counts[key] = Count(middle, self._blocks.share(self._events, middle), merit)
        return self._counts[key]

    def error_of_difference(self, first: Count, second: Count) -> float:
        """Return the standard error of the difference of two detections, which have the same events."""
        differences = first.caught.astype(float) - second.caught
        clustered = ratio(self._blocks.sums(self._events, differences), self._blocks.sums(self._events)).error
        return max(clustered, math.sqrt(np.abs(differences).sum() or 1) / self.events)

    def error_ratio(self, network: Network, size: float) -> float:
        """Return the forecast's error at the lead over what the model takes it to be, when the alarm is on."""
        slot, lead = self._task.event.slot(-1), round(self._task.lead / self._observations.spacing)
        seen = self._observations.gaussian_targets[self._rows.start + lead : self._rows.stop]
        errors = np.pad(seen, [(0, len(self._rows) - len(seen)), (0, 0)], constant_values=np.nan)
        for rows, law in self._forecasts(network):
            errors[rows] = (errors[rows] - law.mean[:, slot]) / np.sqrt(np.diag(law.covariance)[slot])
        errors = errors[np.argsort(-self._rank(network))[: max(round(size * len(seen)), 4 * _FEWEST_ERRORS)]]
        errors = errors[np.isfinite(errors)]
        return float(np.sqrt(np.mean(errors**2))) if len(errors) >= _FEWEST_ERRORS else math.nan

    def _read(self) -> tuple[Floats, Floats]:
        """Return the outcomes' known means and the readings' anomalies."""
        rows = np.array(self._rows)
        readings = np.empty((len(rows), len(self._owners)), dtype=np.float32)
        means, done = np.empty((len(rows), len(self._task.outcomes))), 0
        for inputs in self._observations.inputs(rows):
            some = slice(done, done := done + len(inputs.anomalies))
            readings[some], means[some] = inputs.anomalies, inputs.means
        return means, readings

    def _fill_gaps(self, readings: Floats, sensor: int) -> Flags:
        """Fill a sensor's gaps in place, from its own readings alone. Return when it is out, with no newest reading."""
        columns = np.flatnonzero(self._owners == sensor)
        own, covariance = readings[:, columns], self._task.regression.of_readings[np.ix_(columns, columns)]
        missing = np.isnan(own)
        out = missing[:, np.argmax([self._task.readings[column].probe.time for column in columns])]
        own[missing] = 0
        gappy = np.flatnonzero(missing.any(axis=1) & ~out)
        for same in alike(missing[gappy]) if gappy.size else ():
            rows, seen = gappy[same], ~missing[gappy[same[0]]]
            own[rows] = own[rows][:, seen] @ np.linalg.solve(covariance[np.ix_(seen, seen)], covariance[seen])
        readings[:, columns] = own
        return out

    def _forecasts(self, network: Network) -> Iterator[tuple[Integers, Law]]:
        """Yield the rows at which the same of the network's sensors are out, and the outcomes' law at them."""
        regression, columns = self._task.regression, np.flatnonzero(np.isin(self._owners, network))
        if not columns.size:
            yield np.arange(len(self._rows)), Law(self._means, regression.prior)
            return
        cross = regression.of_readings[columns] @ regression.weights.T
        factor = cholesky(regression.of_readings[np.ix_(columns, columns)]), True
        precision, usual = (linalg.cho_solve(factor, each) for each in (np.eye(len(columns)), cross))
        for same in alike(self._outages[:, list(network)]):
            lost = self._outages[same[0], self._owners[columns]]
            shift = precision[lost].T @ np.linalg.solve(precision[np.ix_(lost, lost)], usual[lost])
            weights = np.zeros((len(self._owners), cross.shape[1]))
            weights[columns[~lost]] = (usual - shift)[~lost]
            rows = np.concatenate([self._outage_rows[each] for each in same])
            mean = np.vstack([self._readings[each] @ weights.astype(np.float32) for each in same])
            yield rows, Law(mean + self._means[rows], regression.prior - cross.T @ weights[columns])

    def _rank(self, network: Network) -> Floats:
        """Rank the rows by the event's probability or, in a window, by how many deviations the forecast is inside."""
        rank = np.empty(len(self._rows))
        for rows, law in self._forecasts(network):
            if self._task.timing == "window":  # arcsinh keeps the order, and the scores finite
                rank[rows] = np.arcsinh(self._task.event.depth(law.covariance)(law.mean[:, :, None])[:, 0])
            else:
                rank[rows] = np.maximum(self._task.integral.log_value(law, ROUGH), -1e6)
        return rank

    def _thresholds(self, rank: Floats, goal: Goal) -> Floats:
        """Return the threshold that meets the goal, in the middle of some that nearly do."""
        if goal.kind == "size":
            issued = rank[self._observations.issues[self._rows.start : self._rows.stop]]
            return np.quantile(issued, np.maximum(1 - goal.value * 1.3**_AROUND, 0))
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", FieldAlarmWarning)  # a poor network need not reach the goal
            threshold = for_false_alarms(self._hindcast(rank), self._rows, goal.value)
        return threshold + threshold.error * _AROUND

    def _caught(self, on: Flags) -> Flags:
        if self._episodes is None:
            return on[self._events]
        return np.isfinite(self._episodes.notices(on))[self._episodes.timed]

    def _hindcast(self, rank: Floats) -> Hindcast:
        scores = Scores.blank(len(self._observations), 1)
        ranks = scores.rank.copy()
        ranks[self._rows.start : self._rows.stop] = rank
        criterion = Criterion(self._task, GaussianForecaster(), Estimate(math.inf))
        return Hindcast(criterion, self._observations, scores._replace(rank=ranks))
