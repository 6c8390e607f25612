"""Outside forecasts on a model's time grid, as they were known at each time of issue."""

import math
from collections.abc import Callable, Hashable, Mapping
from typing import Any, NamedTuple, TypeVar

import numpy as np

from fieldalarm.core.arrays import Floats, Integers
from fieldalarm.core.errors import InputError
from fieldalarm.core.times import Duration, duration
from fieldalarm.forecasting.fitted_model import FittedModel, preprocessor_of
from fieldalarm.io.forecasts import Forecasts, read_forecasts
from fieldalarm.io.issues import Issues, joined
from fieldalarm.models import Model
from fieldalarm.preprocessing.time_grid import next_tick

_T = TypeVar("_T")


class Runs(NamedTuple):
    """A forecast's issues at every tick: `values` by issue, ticks after its `first` one, and column."""

    issued: Floats
    first: Integers
    values: Floats

    @classmethod
    def of(cls, issued: Floats, leads: Floats, values: Floats, step: float) -> "Runs":
        """Interpolate values (issue, lead, column) in time within each issue, and never beyond its ends."""
        kept = np.isfinite(values).any(axis=(1, 2))
        issued, values = issued[kept], values[kept]
        first = next_tick(issued + leads[0], step)[0].astype(np.intp)
        wanted = (first[:, None] + np.arange(math.floor(np.ptp(leads) / step + 1e-6) + 1)) * step - issued[
            :, None
        ]
        index, read = np.arange(len(leads))[:, None], np.isfinite(values)
        last = np.maximum.accumulate(np.where(read, index, 0), axis=1)
        following = np.minimum.accumulate(np.where(read, index, len(leads) - 1)[:, ::-1], axis=1)[:, ::-1]
        rows = np.arange(len(issued))[:, None]
        before = last[rows, np.searchsorted(leads, wanted + 1e-5, "right") - 1]
        after = following[rows, np.minimum(np.searchsorted(leads, wanted - 1e-5), len(leads) - 1)]
        weight = (wanted[..., None] - leads[before]) / np.maximum(leads[after] - leads[before], 1e-3)
        low, high = (np.take_along_axis(values, side, axis=1) for side in (before, after))
        inside = (wanted <= leads[-1] + 1e-5)[..., None]
        return cls(issued, first, np.where(inside, low + weight * (high - low), np.nan).astype(np.float32))

    def latest(self, hours: Floats) -> Integers:
        """Return the number of the latest issue at or before each time, or -1."""
        return np.searchsorted(self.issued, hours + 1e-6, "right") - 1

    def age(self, hours: Floats) -> Floats:
        """Return how long before each time the latest issue was made, which is infinite if none was."""
        return hours - np.append(self.issued, -np.inf)[self.latest(hours)]

    def at(self, ticks: Integers, hours: Floats) -> Floats:
        """Return the values at ticks (row, time), each from the latest issue up to its row's time that has it."""
        found = np.full((*ticks.shape, self.values.shape[2]), np.nan, dtype=np.float32)
        rows, columns = np.indices(ticks.shape).reshape(2, -1)
        issue = np.minimum(self.latest(hours)[rows], np.searchsorted(self.first, ticks.ravel(), "right") - 1)
        while True:
            lead = ticks[rows, columns] - np.append(self.first, 0)[issue]
            open_ = (issue >= 0) & (lead < self.values.shape[1])
            rows, columns, issue, lead = (each[open_] for each in (rows, columns, issue, lead))
            if not rows.size:
                return found
            found[rows, columns] = values = self.values[issue, lead]
            lacking = np.isnan(values[:, 0])
            rows, columns, issue = rows[lacking], columns[lacking], issue[lacking] - 1


class Archive:
    """The issues of each variable, each of which is available `delay` hours after its time of issue.

    With no `delay`, the one that a forecaster was fitted with applies.
    """

    def __init__(self, issues: Mapping[str, Issues], delay: float | None = None) -> None:
        self.issues, self.delay = dict(issues), delay
        self._kept: dict[Hashable, Any] = {}

    def once(self, key: Hashable, work_out: Callable[["Archive"], _T]) -> _T:
        """Return ``work_out(self)``, which is done once for each key."""
        if key not in self._kept:
            self._kept[key] = work_out(self)
        return self._kept[key]

    def revised_by(self, new: Mapping[str, Issues]) -> list[float]:
        """Return the times of the issues for which new ones, laid out in the same way, give other values."""
        found = []
        for variable in new.keys() & self.issues.keys():
            old, fresh = self.issues[variable], new[variable]
            if all(map(np.array_equal, old.axes[1:], fresh.axes[1:])):
                issued, before, after = np.intersect1d(old.issued, fresh.issued, return_indices=True)
                change = np.abs(fresh.values[after] - old.values[before])
                found += issued[(change > 1e-6 * np.abs(old.values[before])).any(axis=(1, 2, 3))].tolist()
        return found

    def updated(self, new: Mapping[str, Issues], since: float) -> "Archive":
        """Return the archive with new issues added, and without those that reach no time from `since` on."""
        issues = {}
        for variable in {**self.issues, **new}:
            parts = [each[variable] for each in (self.issues, new) if variable in each]
            recent = [part.between(since - part.leads.max(initial=0)) for part in parts]
            if recent := [part for part in recent if part.issued.size]:
                issues[variable] = joined(recent, variable)
        return Archive(issues, self.delay)


def archive_for(model: Model, forecasts: Forecasts | None, delay: Duration | None = None) -> Archive | None:
    """Read a user's outside forecasts for a model, at whose stations a grid is read."""
    if forecasts is None and delay is not None:
        raise InputError("forecast_delay is for outside forecasts. Give forecasts too, or drop it.")
    if forecasts is None:
        return None
    if not isinstance(model, FittedModel):
        raise InputError("Outside forecasts are weighed against a record, so they need a model from `fit`.")
    if (hours := None if delay is None else duration(delay, "forecast_delay")) and hours < 0:
        raise InputError(f"forecast_delay must be zero or more, not {delay}.")
    stations = [site for site in model.sites if site.name not in preprocessor_of(model).covariates]
    return Archive(read_forecasts(forecasts, stations, preprocessor_of(model).dialect.timezone), hours)
