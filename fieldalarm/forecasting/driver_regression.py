"""A forecaster that joins the model's forecast with covariates and outside forecasts.

For each target, the model's errors at every step ahead are taken as jointly Gaussian with its forecasts, the present
anomalies and what the drivers tell. This is Todini's (2008) model conditional processor. An outside forecast's bias
and weight so differ from lead to lead, and its present error against the gauge counts. Being linear, it goes on
rising in weather beyond all that it was fitted to.
"""

import copy
import functools
from dataclasses import dataclass
from typing import Self

import numpy as np

from fieldalarm.core.arrays import Flags, Floats, Integers
from fieldalarm.forecasting.drivers import Driver, covariates_of
from fieldalarm.forecasting.folds import FOLDS, block_for, fold_of
from fieldalarm.forecasting.forecaster import PathForecaster
from fieldalarm.forecasting.horizon import PathLaw
from fieldalarm.forecasting.inputs import Inputs
from fieldalarm.forecasting.joint import JointLaw
from fieldalarm.forecasting.observations import Observations
from fieldalarm.forecasting.outside import OutsideForecast, outside_forecasts_of
from fieldalarm.forecasting.predictors import Predictors
from fieldalarm.preprocessing import neighbours
from fieldalarm.preprocessing.flags import SUSPECT

_MOST_VALUES = 4 * 10**7  # rows times targets times features
_MOST_ROWS = 50_000
#: Standard deviations by which a forecast may differ from the gauges, before a storm widens them.
_OFFSET_AT_SEA, _OFFSET = 4.5, 12.0


@dataclass(frozen=True, eq=False)
class DriverRegression(PathForecaster):
    """Conditions each target's path on the `drivers` too.

    Attributes
    ----------
    lateness
        The hours by which outside forecasts were held back, for each set of `laws`. So an old issue has less weight.
    laws
        For each lateness and target a joint law, or None where the drivers gained nothing on held-back folds.
    block
        The hours in each block of a fold.
    """

    drivers: tuple[Driver, ...]
    lateness: tuple[float, ...]
    laws: tuple[tuple[JointLaw | None, ...], ...]
    block: float

    @classmethod
    def fit(cls, observations: Observations, rows: range) -> Self | None:
        task, dates = observations.task, observations.dates
        if dates is None or not task.monitored.all():
            return None
        outside = outside_forecasts_of(observations, rows)
        if not (drivers := (*covariates_of(observations, rows), *outside)):
            return None
        late = max([task.lead / 4, *(each.interval for each in outside)])
        lateness = (0.0, late, 3 * late) if outside else (0.0,)
        blank = cls(drivers, lateness, (), block_for(task.lead, len(rows) * observations.spacing))
        fits = [blank._fitted_laws(observations, rows, hours) for hours in lateness]
        fitted = cls(
            drivers, lateness, tuple(tuple(each and each[0] for each in fit) for fit in fits), blank.block
        )
        vars(fitted)["_without_each_fold"] = fits  # which only calibration needs, so it is not stored
        return fitted

    def _fitted_laws(self, observations: Observations, rows: range, lateness: float) -> list:
        times = observations.task.horizon.times
        ahead = np.rint(times[times > 0] / observations.spacing).astype(int)
        columns, outcomes = [], observations.gaussian_targets
        for first, inputs in observations.numbered_inputs():
            told = self.told(inputs, lateness)
            features = _with_the_model(inputs, told)
            stride = max(len(rows) * features[0].size // _MOST_VALUES, len(rows) // _MOST_ROWS) + 1 | 1
            issued = first + np.arange(len(features))
            own = (issued >= rows.start) & (issued + ahead[-1] < rows.stop) & (issued % stride == 0)
            errors = (outcomes[issued[own, None] + ahead] - inputs.paths.mean[own][:, times > 0]).mT
            anchor = np.ones(len(features), dtype=bool)
            if outside := [
                part for driver, part in zip(self.drivers, told, strict=True) if _is_outside(driver)
            ]:
                anchor = np.isfinite(np.concatenate(outside, axis=-1)[:, 0]).any(axis=1)
            folds = fold_of(observations.table["time"].values[issued[own]], self.block)
            columns.append((features[own].astype(np.float32), errors, folds, anchor[own]))
        features, errors, folds, anchor = map(np.concatenate, zip(*columns, strict=True))
        return [JointLaw.fit(features[:, i], errors[:, i], folds, anchor) for i in range(errors.shape[1])]

    @functools.cached_property
    def outside(self) -> list[OutsideForecast]:
        """The drivers that are outside forecasts."""
        return [driver for driver in self.drivers if isinstance(driver, OutsideForecast)]

    def out_of_sample(self) -> Self:
        other = copy.copy(self)
        vars(other)["_held_out"] = vars(self).get("_without_each_fold")
        return other

    def told(self, inputs: Inputs, lateness: float = 0.0) -> list[Floats]:
        """Return each driver's features. An outside forecast tells nothing while the gauges contradict it."""
        told = [driver.features(inputs, lateness) for driver in self.drivers]
        for variables, rows in self._contradicted(inputs, told).items():
            for index, driver in enumerate(self.drivers):
                if _is_outside(driver) and driver.variables == variables:
                    told[index] = np.where(rows[:, None, None], np.nan, told[index])
        return told

    def failed_tests(self, inputs: Inputs) -> list[np.ndarray]:
        """Return for each outside forecast, by row, the name of the test that it has failed, or "" for none."""
        contradicted = self._contradicted(inputs, [driver.features(inputs) for driver in self.drivers])
        found = []
        for driver in self.outside:
            tests = driver.failed_tests(inputs)
            found.append(np.where(contradicted.get(driver.variables, False) & (tests == ""), "offset", tests))
        return found

    def _contradicted(self, inputs: Inputs, told: list[Floats]) -> dict[tuple[str, ...], Flags]:
        """Return for each forecast of the gauges' own quantity the rows in which it is far from their readings."""
        tested = {
            index: driver
            for index, driver in enumerate(self.drivers)
            if isinstance(driver, OutsideForecast) and driver.at_gauges and driver.part != "spread"
        }
        if not (tested and self.laws and inputs.archive):
            return {}
        task, features = inputs.task, _with_the_model(inputs, told)
        starts = features.shape[2] - np.cumsum([part.shape[2] for part in reversed(told)])[::-1]
        now = np.searchsorted(task.horizon.times, 0)
        found = {driver.variables: np.zeros(len(features), dtype=bool) for driver in tested.values()}
        for target, law in enumerate(self.laws[0]):
            if law is None:
                continue
            own, doubt = features[:, target], inputs.paths.deviation[:, now, target]
            storm = neighbours.storm_of((own[:, 0] - law.centres[0]) / law.spreads[0])
            limit = (_OFFSET_AT_SEA if task.tidal else _OFFSET) * storm
            is_witness = ~_is_suspect(inputs, target)
            for index, driver in tested.items():
                near = driver.near_present(task, target)
                weights = np.zeros((len(near), own.shape[1]))
                weights[:, starts[index] : starts[index] + near.shape[1]] = near
                is_far = np.abs(law.surprise(own, weights, starts[0], doubt)) > limit[:, None]
                found[driver.variables] |= is_far.any(axis=1) & is_witness
        return found

    def paths(self, inputs: Inputs) -> PathLaw:
        return self.given(inputs, self.told(inputs))

    def outside_alone(self, inputs: Inputs) -> PathLaw:
        """Return the law whose mean rests on the outside forecasts alone, with their bias removed."""
        told = zip(self.drivers, self.told(inputs), strict=True)
        return self.given(
            inputs, [part + (0 if _is_outside(each) else np.nan) for each, part in told], gauges=False
        )

    def given(self, inputs: Inputs, told: list[Floats], gauges: bool = True) -> PathLaw:
        """Return the law of the paths given the drivers' features and, unless they are to be ignored, the `gauges`."""
        plain, future = inputs.paths, inputs.task.horizon.times > 0
        known = np.broadcast_to(inputs.task.horizon.by_time(inputs.path_means), plain.mean.shape)[:, future]
        features, mean, deviation = _with_the_model(inputs, told), plain.mean.copy(), plain.deviation.copy()
        if not gauges:
            features[..., : features.shape[2] - sum(part.shape[2] for part in told)] = np.nan
            mean[:, future] = known
        untold = np.all([np.isnan(part[:, 0]).all(axis=1) for part in told], axis=0)
        for laws, rows in self._laws_by_row(inputs, np.flatnonzero(~untold)):
            for target, law in enumerate(laws):
                if law is not None:
                    anomalies, left = law.given(features[rows, target])
                    mean[rows, -future.sum() :, target] = known[rows, :, target] + anomalies
                    deviation[rows, -future.sum() :, target] *= np.sqrt(np.minimum(left, 1))
        return plain._replace(mean=mean, deviation=deviation)

    def _laws_by_row(self, inputs: Inputs, rows: Integers) -> list[tuple[list[JointLaw | None], Integers]]:
        """Group some rows by the targets' laws that serve them."""
        overdue = np.array(
            [np.zeros(len(inputs.anomalies)), *(each.lateness(inputs) for each in self.outside)]
        )
        overdue = np.where(np.isinf(overdue), 0, overdue).max(axis=0)[rows]
        classes = np.minimum(np.searchsorted(self.lateness, overdue), len(self.lateness) - 1)
        if not (fits := vars(self).get("_held_out")):
            return [(list(self.laws[late]), rows[classes == late]) for late in np.unique(classes)]
        assert inputs.time is not None
        groups = classes * FOLDS + fold_of(inputs.time[rows], self.block)
        return [
            ([each and each[1 + group % FOLDS] for each in fits[group // FOLDS]], rows[groups == group])
            for group in np.unique(groups)
        ]


def _with_the_model(inputs: Inputs, told: list[Floats]) -> Floats:
    """Return the features (row, target, kind): the model's forecasts, the present anomalies, and what is told."""
    horizon = inputs.task.horizon
    anomalies = inputs.paths.mean - horizon.by_time(inputs.path_means)
    now = np.searchsorted(horizon.times, 0)
    present = np.nan_to_num(inputs.task.cached(Predictors).at_neighbours(inputs))
    return np.concatenate([anomalies[:, now + 1 :].mT, anomalies[:, now, :, None], present, *told], axis=-1)


def _is_suspect(inputs: Inputs, target: int) -> Flags:
    """Return where a target's reading is in use but suspect, so that it is no witness against a forecast."""
    if inputs.quality is None:
        return np.zeros(len(inputs.anomalies), dtype=bool)
    sites = list(inputs.task.preprocessor.time_grid([], 1).ages)
    name = inputs.task.catastrophe.sites[target].name
    return inputs.quality.flag[:, sites.index(name)] == SUSPECT


def _is_outside(driver: Driver) -> bool:
    return isinstance(driver, OutsideForecast)
