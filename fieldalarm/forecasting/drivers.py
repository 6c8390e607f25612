"""Drivers are what a forecaster is told besides the gauges' readings. These are the ones that are measured."""

import abc
import functools
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from fieldalarm.core.arrays import Floats
from fieldalarm.core.values import Value
from fieldalarm.forecasting.inputs import History, Inputs
from fieldalarm.forecasting.observations import Observations
from fieldalarm.forecasting.patterns import UNFITTED, Patterns
from fieldalarm.forecasting.task import Task
from fieldalarm.preprocessing.covariates import parts_of, role_of, wind_of, wind_vector

#: What is taken of a driver's variables: the value itself, a part of the wind, or an ensemble's spread.
Part = Literal["value", "east", "north", "spread"]

#: The most steps that any covariate looks back.
REACH = 72

_CHANGES = (1, 3, 12)
_SUMS = (1, 2, 3, 6, 12, 24, 48, REACH)
_LEAST_SHARE = 0.06


@dataclass(frozen=True, eq=False)
class Driver(Value, abc.ABC):
    """One `part` of one variable, or of the two that make up the wind. Over a tide, wind is taken as its `stress`."""

    variables: tuple[str, ...]
    part: Part
    stress: bool
    patterns: Patterns

    @abc.abstractmethod
    def features(self, inputs: Inputs, lateness: float = 0.0) -> Floats:
        """Return what it tells by row, target and kind, with NaN for what is not known."""

    def in_brief(self, task: Task, features: Floats) -> Floats:
        """Return those of its features that a learned correction is given."""
        return features


def parts_among(variables: Iterable[str]) -> Iterator[tuple[tuple[str, ...], Part]]:
    """Yield the variables and the part of each driver that these variables give."""
    wind = wind_of(variables := list(variables))
    if wind:
        pair = tuple(filter(None, wind))
        yield from ((pair, "east"), (pair, "north"))
    for variable in variables:
        if role_of(variable) == "speed" or (
            variable not in (wind or ()) and role_of(variable) != "direction"
        ):
            yield (variable,), "value"


def wind_part(variables: Sequence[str], tables: Sequence[Floats], part: Part, stress: bool) -> Floats:
    """Return the eastward or the northward part of the wind. A direction alone counts as a wind of unit speed."""
    second = tables[1] if len(tables) > 1 else np.ones(tables[0].shape)
    return wind_vector(tables[0], second, role_of(variables[0]) == "direction", stress)[part == "north"]


@dataclass(frozen=True, eq=False)
class Covariate(Driver):
    """A measured variable. Rain tells its sums over recent steps, and anything else its level and its changes."""

    def features(self, inputs: Inputs, lateness: float = 0.0) -> Floats:
        history = inputs.history or History.blank(inputs.task, len(inputs.anomalies))
        first = max(int(history.rows.min()) - REACH, 0)
        columns = inputs.task.cached(_columns)
        reduced = self.patterns.reduced(_measured(self, self.patterns.sites, columns, history.between(first)))
        series = np.concatenate([np.full((REACH, reduced.shape[1]), np.nan), reduced])
        now = (history.rows - first + REACH)[:, None]
        if self._is_rain:
            totals, counts = (np.cumsum(each, axis=0) for each in (np.nan_to_num(series), ~np.isnan(series)))
            count = counts[now] - counts[now - _SUMS]
            table = (totals[now] - totals[now - _SUMS]) / np.where(
                2 * count >= np.c_[list(_SUMS)], count, np.nan
            )
        else:
            table = np.concatenate([series[now], series[now] - series[now - _CHANGES]], axis=1)
        return self.patterns.by_target(table, len(inputs.task.catastrophe.sites))

    @functools.cached_property
    def _is_rain(self) -> bool:
        return role_of(self.variables[0]) == "rain"


def covariates_of(observations: Observations, rows: range) -> list[Covariate]:
    """Fit a driver to each of the model's covariates, over these rows."""
    task, found = observations.task, []
    columns, targets = task.cached(_columns), [site.name for site in task.catastrophe.sites]
    for variables, part in parts_among(columns):
        sites = [site for site in columns[variables[0]] if all(site in columns[each] for each in variables)]
        blank = Covariate(variables, part, task.tidal, UNFITTED)
        values = _measured(blank, sites, columns, observations.history(np.array(rows)).between(rows.start))
        if sites and (patterns := Patterns.fit(sites, values, targets, _LEAST_SHARE)):
            found.append(Covariate(variables, part, task.tidal, patterns))
    return found


def _columns(task: Task) -> dict[str, dict[str, int]]:
    """Return, by variable and site, the column of each covariate among the model's series."""
    series, columns = list(task.preprocessor.time_grid((), 1.0).ages), dict[str, dict[str, int]]()
    for name in task.covariates:
        site, variable = parts_of(name)
        columns.setdefault(variable, {})[site] = series.index(name)
    return columns


def _measured(
    driver: Driver, sites: Sequence[str], columns: Mapping[str, Mapping[str, int]], history: History
) -> Floats:
    """Return a driver's values by time and site: anomalies, but for wind and rain, which act as they are."""
    table = history.anomalies if role_of(driver.variables[0]) == "plain" else history.values
    tables = [table[:, [columns[variable][site] for site in sites]] for variable in driver.variables]
    return (
        tables[0]
        if driver.part == "value"
        else wind_part(driver.variables, tables, driver.part, driver.stress)
    )
