"""An outside forecast as a driver: a model's forecast of the quantity itself, or of wind, pressure or rain."""

import dataclasses
import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from fieldalarm.core.arrays import Flags, Floats, Integers, mean_of_known
from fieldalarm.core.sites import Probe, Site
from fieldalarm.core.times import later, unix_hours
from fieldalarm.forecasting import issue_checks
from fieldalarm.forecasting.archive import Archive, Runs
from fieldalarm.forecasting.drivers import Driver, Part, parts_among, wind_part
from fieldalarm.forecasting.inputs import Inputs
from fieldalarm.forecasting.observations import Observations
from fieldalarm.forecasting.patterns import UNFITTED, Patterns
from fieldalarm.forecasting.task import Task
from fieldalarm.io.issues import Issues, in_unit
from fieldalarm.io.names import site_key
from fieldalarm.io.units import family
from fieldalarm.preprocessing.covariates import role_of

_PAST = (-12, -6, -3, -1, 0)  # the steps at which the period up to the present is divided
_PERIODS, _PERIODS_AT_GAUGES = 12, 24  # into which the time until the lead is
_LEAST_SHARE = 0.015
_FEWEST_ISSUES = 30
_SOON = 3  # steps, for which the gauges alone know much of what is coming


class _Checked(NamedTuple):
    """The `runs` without what has failed, and for every time that a forecast was `issued` the test that it failed."""

    runs: Runs
    issued: Floats
    tests: np.ndarray


@dataclass(frozen=True, eq=False)
class OutsideForecast(Driver):
    """A forecast, which tells its mean over each of some periods from half a day back until the lead.

    Attributes
    ----------
    units
        The unit of each variable.
    delay, interval
        The hours from an issue until it is available, and from one issue to the next.
    accumulated
        Whether it is a total since the issue, as a model's rain often is.
    at_gauges, transformed, known_share
        Whether it is given at the targets' own gauges. It may then be taken to their Gaussian scale, and a multiple
        of their tide or cycles is removed before it is interpolated in time. For a surge model that is zero.
    """

    units: tuple[str, ...]
    delay: float
    interval: float
    accumulated: bool = False
    at_gauges: bool = False
    transformed: bool = False
    known_share: float = 0.0

    def features(self, inputs: Inputs, lateness: float = 0.0) -> Floats:
        task, runs = inputs.task, self._runs(inputs)
        edges = self._edges(task)
        columns = 1 + self.patterns.loadings.shape[1] + len(self.patterns.own)
        table = np.full((len(inputs.anomalies), len(edges) - 1, columns), np.nan)
        if runs is not None and inputs.time is not None:
            ticks = np.rint(unix_hours(inputs.time) / (task.step or 1)).astype(np.intp)
            values = runs.at(
                ticks[:, None] + np.arange(edges[0], edges[-1]) + 1, self._known_by(inputs) - lateness
            )
            table[:] = np.add.reduceat(values, edges[:-1] - edges[0], axis=1) / np.diff(edges)[:, None]
        return self.patterns.by_target(table, len(task.catastrophe.sites))

    def in_brief(self, task: Task, features: Floats) -> Floats:
        periods = (
            len(self._edges(task)) - 1
        )  # the network's mean comes first, and the linear forecast has the rest
        return features[..., np.unique(np.rint(np.linspace(len(_PAST) - 2, periods - 1, 4)).astype(int))]

    def lateness(self, inputs: Inputs) -> Floats:
        """Return by how many hours the next issue is overdue at each row, which is infinite if none reaches past it."""
        if (runs := self._runs(inputs)) is None or inputs.time is None:
            return np.full(len(inputs.anomalies), np.inf)
        age = runs.age(self._known_by(inputs))
        reach = (runs.first[-1] + runs.values.shape[1] - 1) * (inputs.task.step or 1) - runs.issued[-1]
        spent = age + (unix_hours(inputs.time) - self._known_by(inputs)) >= reach
        return np.where(spent & (age >= self.interval), np.inf, np.maximum(age - self.interval + 1e-3, 0))

    def _known_by(self, inputs: Inputs) -> Floats:
        assert inputs.archive is not None and inputs.time is not None
        return unix_hours(inputs.time) - (
            self.delay if inputs.archive.delay is None else inputs.archive.delay
        )

    def _edges(self, task: Task) -> Integers:
        steps, most = round(task.lead / (task.step or 1)), _PERIODS_AT_GAUGES if self.at_gauges else _PERIODS
        return np.union1d(_PAST, np.ceil(np.linspace(0, steps, min(most, steps) + 1))).astype(np.intp)

    def failed_tests(self, inputs: Inputs) -> np.ndarray:
        """Return for each row the name of the test that the newest issue has failed, or "" if it has failed none."""
        if (checked := self._checked(inputs)) is None or inputs.time is None:
            return np.full(len(inputs.anomalies), "", dtype=object)
        known_by = self._known_by(inputs)
        newest = np.searchsorted(checked.issued, known_by + 1e-6, "right") - 1
        is_recent = (newest >= 0) & (known_by - checked.issued[newest] < 2 * self.interval)
        return np.where(is_recent, checked.tests[newest], "")

    def near_present(self, task: Task, target: int) -> Floats:
        """Return the weights (span, feature) that give a target's forecast value now, and over the next few steps."""
        periods, own = len(self._edges(task)) - 1, self.patterns.own
        weights = np.zeros((2, 1 + self.patterns.loadings.shape[1] + bool(own), periods))
        now = len(_PAST) - 2
        soon = slice(now, np.searchsorted(self._edges(task), _SOON, "right") - 1)
        has_own_departure = bool(own) and own[target] >= 0
        for kind in (0, -1) if has_own_departure else (0,):  # the network's mean, and the departure from it
            weights[0, kind, now] = weights[1, kind, soon] = 1
        return weights.reshape(2, -1)

    def _runs(self, inputs: Inputs) -> Runs | None:
        checked = self._checked(inputs)
        return checked.runs if checked and checked.runs.issued.size else None

    def _checked(self, inputs: Inputs) -> _Checked | None:
        def work_out(archive: Archive) -> _Checked | None:
            task = inputs.task
            given = dataclasses.replace(self, known_share=0.0).issues(archive, task, self.patterns.sites)
            if given is None or not given.issued.size:
                return None
            values, tests = self._sound(given, task)
            runs = Runs.of(given.issued, given.leads, self.patterns.reduced(values), task.step or 1)
            return _Checked(runs, given.issued, tests)

        return None if inputs.archive is None else inputs.archive.once(self._key, work_out)

    def _sound(self, given: Issues, task: Task) -> tuple[Floats, np.ndarray]:
        """Return the values less their tides, with NaN for those that fail, and the test that each issue has failed."""
        sites, role = self.patterns.sites, role_of(self.variables[0])
        is_of_gauges = self.at_gauges and self.part != "spread"
        known = (
            _known(given, task, sites) if self.known_share or is_of_gauges else np.zeros(given.values.shape)
        )
        values = given.values - self.known_share * known
        standardised = (values - self.patterns.centres) / self.patterns.spreads

        has_long_tails = not task.tidal if self.at_gauges else role != "plain"
        failures = {"range": issue_checks.range_test(standardised, has_long_tails or self.part == "spread")}
        if role != "rain":
            failures["spike"] = issue_checks.spike_test(standardised)
        failures["flat line"] = issue_checks.flat_line_test(given.values) & self._cannot_rest(given, task)
        if is_of_gauges and task.tidal:
            failures["flat line"] |= issue_checks.stuck_test(given.values, standardised)
            failures["tide"] = issue_checks.tide_test(
                standardised, known / self.patterns.spreads, given.leads
            )

        tests = np.full(len(values), "", dtype=object)
        for name, failed in failures.items():
            failed &= np.isfinite(standardised)
            values = np.where(failed, np.nan, values)
            tests[failed.any(axis=(1, 2)) & (tests == "")] = name
        return values, tests

    def _cannot_rest(self, given: Issues, task: Task) -> Flags | bool:
        """Return where a flat line is a fault. Rain may stop and a river may rest, but not below all its readings."""
        if self.part == "spread":
            return False
        if not self.at_gauges or task.tidal:
            return self.at_gauges or role_of(self.variables[0]) not in ("plain", "rain")
        lowest = np.array([[task.preprocessor.ranges[name][0] for name in self.patterns.sites]])
        if self.transformed:
            return given.values < task.preprocessor.transformed(list(map(Site, self.patterns.sites)), lowest)
        return given.values < lowest

    @functools.cached_property
    def _key(self) -> str:
        return repr(self)

    def issues(self, archive: Archive, task: Task, sites: Sequence[str]) -> Issues | None:
        """Return its values by issue, lead and site, with the members of an ensemble reduced to one."""
        if not archive.issues.keys() >= set(self.variables):
            return None
        first, *others = (archive.issues[variable] for variable in self.variables)
        tables = [
            _like(each, first, sites, task, units, variable)
            for each, units, variable in zip([first, *others], self.units, self.variables, strict=True)
        ]
        values = tables[0]
        if self.part in ("east", "north"):
            values = wind_part(self.variables, tables, self.part, self.stress)
        if self.accumulated:
            hours = np.diff(first.leads, prepend=0)[:, None, None]
            values = np.diff(values, axis=1, prepend=0) / np.where(hours > 0, hours, np.nan)
        if self.transformed:
            values = task.preprocessor.transformed(
                list(map(Site, sites)), values.reshape(-1, len(sites))
            ).reshape(values.shape)
        mean = mean_of_known(values, 2)
        if self.part == "spread":
            return first._replace(values=np.sqrt(mean_of_known((values - mean[:, :, None]) ** 2, 2)))
        return first._replace(
            values=mean - self.known_share * _known(first, task, sites) if self.known_share else mean
        )


def _like(
    issues: Issues, axes: Issues, sites: Sequence[str], task: Task, units: str, variable: str
) -> Floats:
    """Return a variable's values on another's issues, leads and members, and at these sites."""
    wanted: list[Any] = [*axes.axes[:3], [site_key(site) for site in sites]]
    held: list[Any] = [*issues.axes[:3], [site_key(site) for site in _site_names(issues, task)]]
    places = [{label: place for place, label in enumerate(labels)} for labels in held]
    index = [
        np.array([place.get(label, -1) for label in labels])
        for place, labels in zip(places, wanted, strict=True)
    ]
    values = in_unit(issues, units, variable)[np.ix_(*index)]
    for axis, own in enumerate(index):
        np.moveaxis(values, axis, 0)[own < 0] = np.nan
    return values


def _site_names(issues: Issues, task: Task) -> list[str]:
    """Return a forecast's sites as the model spells them. One that names no site is for the first target."""
    gauges = {site_key(name): name for name in task.preprocessor.controlled}
    return [
        gauges.get(site_key(name), name or task.catastrophe.sites[0].name) for name in issues.sites.tolist()
    ]


def _known(issues: Issues, task: Task, sites: Sequence[str]) -> Floats:
    """Return the gauges' tides or cycles by issue, lead and site."""
    hours, where = np.unique(issues.issued[:, None] + issues.leads, return_inverse=True)
    means = task.preprocessor.means_at(
        [Probe(Site(name)) for name in sites], later(np.zeros(1, "datetime64[s]"), hours)
    )
    return means[where.reshape(len(issues.issued), -1)]


def outside_forecasts_of(observations: Observations, rows: range) -> list[OutsideForecast]:
    """Fit a driver to each variable of the observations' outside forecasts, on the issues of these rows."""
    if observations.archive is None or observations.dates is None:
        return []
    start, end = unix_hours(observations.dates[[rows.start, rows.stop - 1]])
    archive = Archive(
        {name: each.between(start, end) for name, each in observations.archive.issues.items()},
        observations.archive.delay,
    )
    parts = list(
        parts_among(name for name, each in archive.issues.items() if len(each.issued) >= _FEWEST_ISSUES)
    )
    drivers = [driver for each in parts if (driver := _fitted(observations, archive, *each))]
    ensembles = [
        each for each in drivers if each.at_gauges and len(archive.issues[each.variables[0]].members) > 1
    ]
    spreads = (_fitted(observations, archive, each.variables, "spread") for each in ensembles)
    return [*drivers, *filter(None, spreads)]


def _fitted(
    observations: Observations, archive: Archive, variables: tuple[str, ...], part: Part
) -> OutsideForecast | None:
    task, issues, role = observations.task, archive.issues[variables[0]], role_of(variables[0])
    sites, targets = _site_names(issues, task), [site.name for site in task.catastrophe.sites]
    at_gauges = role == "plain" and any(
        name in sites and name in task.preprocessor.controlled for name in targets
    )
    own_unit = at_gauges and family(issues.units) == family(task.preprocessor.units)
    units = tuple(task.preprocessor.units if own_unit else archive.issues[each].units for each in variables)
    rises = np.diff(issues.values, axis=1)
    accumulated = bool(
        role == "rain" and (rises < -1e-3 * np.nanmax(rises, initial=0)).sum() < 0.01 * (rises > 0).sum()
    )
    interval = float(np.median(np.diff(issues.issued)))
    timing = archive.delay or 0.0, interval
    driver = OutsideForecast(variables, part, task.tidal, UNFITTED, units, *timing, accumulated, at_gauges)
    if at_gauges:
        sites = [name for name in sites if name in task.preprocessor.controlled]
        driver = _like_the_anomalies(dataclasses.replace(driver, part="value"), observations, archive, sites)
        driver = dataclasses.replace(driver, part=part)
    found = driver.issues(archive, task, sites)
    patterns = found and Patterns.fit(sites, found.values, targets, _LEAST_SHARE)
    return dataclasses.replace(driver, patterns=patterns) if patterns else None


def _like_the_anomalies(
    driver: OutsideForecast, observations: Observations, archive: Archive, sites: Sequence[str]
) -> OutsideForecast:
    """Return the driver on the scale on which it follows the gauges' anomalies best, less their tides or cycles."""
    task, issues, dates = observations.task, archive.issues[driver.variables[0]], observations.dates
    assert dates is not None
    rows = np.rint(
        (issues.issued[:, None] + issues.leads - unix_hours(dates[0])) / observations.spacing
    ).astype(int)
    anomalies = observations.table["anomaly"].sel(site=list(sites)).values.take(rows, axis=0, mode="clip")
    anomalies[(rows < 0) | (rows >= len(dates))] = np.nan
    known, best = _known(issues, task, sites), (-math.inf, driver)
    for transformed in {False, task.preprocessor.transforms}:
        found = dataclasses.replace(driver, transformed=transformed).issues(archive, task, sites)
        assert found is not None
        table = np.stack([found.values, known, anomalies]).reshape(3, -1, len(sites))
        table[:, np.isnan(table).any(axis=0)] = np.nan
        values, means, wanted = np.nan_to_num(table - mean_of_known(table, 1)[:, None]).reshape(3, -1)
        share = np.linalg.lstsq(np.column_stack([means, wanted]), values)[0][0]
        rest = values - share * means
        if (agreement := abs(rest @ wanted) / (np.linalg.norm(rest) or 1)) > best[0]:
            best = agreement, dataclasses.replace(driver, transformed=transformed, known_share=float(share))
    return best[1]
