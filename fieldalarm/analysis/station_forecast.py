"""Paths of the anomalies at all of a network's stations, in agreement with an alarm's forecast of its targets."""

from collections.abc import Callable, Sequence

import numpy as np

from fieldalarm.alarms.readings import Reading, regression_on
from fieldalarm.analysis.interpolator import Correction
from fieldalarm.core.arrays import Floats
from fieldalarm.core.errors import InputError
from fieldalarm.core.sites import Probe, Site, distinct
from fieldalarm.forecasting.forecaster import interpolation
from fieldalarm.forecasting.horizon import ErrorPaths, PathLaw
from fieldalarm.models import Model

_MOST_VALUES = 5000  # by station and step


class StationForecast:
    """The model's law of the `stations` at some `times` from the issue.

    An alarm's forecaster corrects that law at its `targets` alone. Each other station takes the part of the
    correction that the regression of its forecast error on the targets' errors gives it.
    """

    def __init__(
        self,
        model: Model,
        readings: Sequence[Reading],
        stations: Sequence[Site],
        times: Floats,
        targets: Sequence[Site],
    ) -> None:
        sites = distinct([*stations, *targets])
        if len(sites) * len(times) > _MOST_VALUES:
            raise InputError(
                f"For a map, stations times steps must not pass {_MOST_VALUES:,}. Use a shorter span or a longer step."
            )
        self._times, self._shape, self._count = times, (1, len(times), len(sites)), len(stations)
        self._targets = [[site.name for site in sites].index(target.name) for target in targets]
        probes = [Probe(site, time) for time in times.tolist() for site in sites]
        self._regression = regression_on(model, readings, probes)
        self._errors = ErrorPaths(self._regression)
        by_time = np.einsum("tatb->tab", self._regression.covariance.reshape(2 * self._shape[1:]))
        self._deviation = np.sqrt(np.einsum("taa->ta", by_time))
        correlation = (by_time / self._deviation[:, None] / self._deviation[..., None])[:, self._targets]
        self._gains = np.linalg.solve(correlation[..., self._targets], correlation)

    def given(self, anomalies: Floats, correction: Correction | None) -> Callable[[int], Floats]:
        """Return what gives a number of paths (time, station, path), for one row of readings."""
        mean, variance = (each.reshape(self._shape) for each in self._regression.marginals(anomalies))
        law = PathLaw(mean, np.sqrt(variance), np.isnan(anomalies))
        if correction is not None:
            law = self._corrected(law, correction)

        def paths(count: int) -> Floats:
            errors = self._errors.draw(law, np.zeros(1, dtype=np.intp), count)
            return (law.mean[0, ..., None] + errors.reshape(*self._shape[1:], count))[:, : self._count]

        return paths

    def _corrected(self, law: PathLaw, correction: Correction) -> PathLaw:
        times, own, plain = correction
        onto_times = interpolation(self._times, times.tolist()) * (self._times > 0)[:, None]
        shift = onto_times @ (own.mean - plain.mean)[0] / self._deviation[:, self._targets]
        stretch = onto_times @ np.log(own.deviation / plain.deviation)[0]
        shift, stretch = (np.einsum("ta,tab->tb", each, self._gains) for each in (shift, stretch))
        return PathLaw(
            law.mean + shift * self._deviation, law.deviation * np.exp(stretch), law.gaps, own.freedom
        )
