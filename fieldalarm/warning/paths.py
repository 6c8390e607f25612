"""A forecast in the readings' own units: its quantiles and paths, its peak, and the reason for it."""

import functools
import math
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from fieldalarm.catastrophes.base import Catastrophe, likeliest_target, margin_of
from fieldalarm.catastrophes.levels import AnyBelow, AnyOutside
from fieldalarm.core.arrays import Floats, Integers, batches
from fieldalarm.forecasting.inputs import Inputs
from fieldalarm.forecasting.learned_correction import regression_of
from fieldalarm.warning.criterion import Criterion

_PEAK_PATHS = 512
_BLOCK = 2**21  # values of paths that are held at once
_NAMED = 3  # the most gauges that a reason names
_WORTH_NAMING = 0.2  # the share of the largest gauge's part that another's must reach


class PathForecast:
    """What a criterion's forecaster expects at the targets, for some times of issue.

    Attributes
    ----------
    leads
        The times ahead, from one step to the alarm's longest lead.
    """

    def __init__(self, criterion: Criterion, inputs: Inputs) -> None:
        self._task, self._inputs = criterion.task, inputs
        self._law, self._horizon = criterion.forecaster.paths(inputs), criterion.task.horizon
        self._regression = regression_of(criterion.forecaster)
        self._future = self._horizon.times > 0
        self.leads = self._horizon.times[self._future]

    def known(self) -> Floats:
        """Return the tide, or the usual level for the hour and season, by row, lead and target."""
        means = np.broadcast_to(self._horizon.by_time(self._inputs.path_means), self._law.mean.shape)
        return self._restored(means[:, self._future, :, None])[..., 0]

    def quantiles(self, shares: Floats) -> Floats:
        """Return the quantiles of the readings by row, lead, target and share."""
        return self._restored(self._law.quantiles(shares)[:, self._future])

    def samples(self, count: int) -> tuple[Floats, Floats, Floats]:
        """Return paths (row, lead, target, path), with the height and the lead of each one's peak."""
        paths = self._paths(np.arange(len(self._law.mean)), count)
        return paths[:, self._future], *self._peaks(paths, self._directions)

    def peaks(self, shares: Floats) -> tuple[Floats, Floats]:
        """Return the quantiles (row, target, share) of the peak's height and of its lead."""
        heights, leads = np.empty((2, len(self._law.mean), len(self._horizon.sites), len(shares)))
        for some in batches(len(heights), _BLOCK // (len(self._horizon.probes) * _PEAK_PATHS)):
            paths = self._paths(np.arange(some.start, some.stop), _PEAK_PATHS)
            for result, values in zip(
                (heights, leads), self._peaks(paths, self._directions[some]), strict=True
            ):
                result[some] = np.sort(values)[
                    ..., np.minimum(shares * _PEAK_PATHS, _PEAK_PATHS - 1).astype(int)
                ]
        if self._task.event.averaged > 1:
            return heights, leads
        # A peak is at least as far out as any one step, which so few paths may not quite show.
        steps, rising = self.quantiles(shares), self._directions[..., None] > 0
        return np.where(
            rising, np.maximum(heights, steps.max(axis=1)), np.minimum(heights, steps.min(axis=1))
        ), leads

    @functools.cached_property
    def peak_ranges(self) -> tuple[Floats, Floats]:
        """The peak's height and lead by row and target, each as its quantiles of 5%, 50% and 95%."""
        return self.peaks(np.array([0.05, 0.5, 0.95]))

    def onset(self, row: int, catastrophe: Catastrophe) -> float | None:
        """Return the median lead at which the paths that reach a catastrophe first do so, or None if none does."""
        paths = self._judged(self._paths(np.array([row]), _PEAK_PATHS))[0]
        values = paths.transpose(2, 0, 1)  # by path, lead and target
        inside = (margin_of(catastrophe, values.reshape(-1, values.shape[2])) >= 0).reshape(values.shape[:2])
        if not inside.any():
            return None
        firsts = inside[inside.any(axis=1)].argmax(axis=1) - inside.shape[1]
        lead = float(np.quantile(self.leads[firsts], 0.5, method="lower"))
        return lead if self._task.daily is None else max(lead - 24, 0)  # a day's mean begins with the day

    def target(self, row: int) -> int:
        """Return the index of the target whose peak comes nearest to its level, or else of the highest."""
        ranges = self._judged(
            self._restored(self._law.rows(slice(row, row + 1)).quantiles(np.array([0.5, 0.84])))
        )[0]
        crest = (ranges[..., 0] * self._directions[row]).argmax(axis=0), np.arange(ranges.shape[1])
        middle, spread = ranges[..., 0][crest], np.maximum(np.diff(ranges)[..., 0][crest], 1e-12)
        site = likeliest_target(self._task.catastrophe, middle, spread)
        return int(middle.argmax()) if site is None else self._horizon.sites.index(site)

    def reason(self, row: int) -> str:
        """Say in a line what peak is forecast, what part of that is the tide, and which gauges raised it most."""
        task, target = self._task, self.target(row)
        site, direction = self._horizon.sites[target], self._directions[row, target]
        heights, leads = (each[row, target] for each in self.peak_ranges)
        crest = int(np.searchsorted(self.leads, leads[1])) - len(self.leads)
        known = np.broadcast_to(self._horizon.by_time(self._inputs.path_means), self._law.mean.shape)[row]
        usual = self._judged(self._restored(known[None, ..., None]))[0, crest, target, 0]
        height, usual = np.round([heights[1], usual], decimals_for(heights))

        def amount(value: float) -> str:
            return f"{in_full(value)} {task.preprocessor.units}".rstrip()

        what = site.name if task.event.averaged == 1 else f"The mean at {site.name}"
        when = f" at lead {leads[1]:.3g}" if self._inputs.time is None else f" in {leads[1]:.3g} h"
        line = f"{what} is forecast to {'reach' if direction > 0 else 'fall to'} {amount(height)}"
        line += when if task.daily is None else ""
        if task.preprocessor.has_tide(site.name):
            line += f": the tide gives {amount(usual)} and the surge {amount(height - usual)}"
        elif site.name in getattr(task.preprocessor, "means", ()):
            line += f", where {amount(usual)} is usual for the hour and season"
        gauges = self._drivers(row, crest, target, direction)
        return (
            f"{line}, {'raised' if direction > 0 else 'lowered'} most by {gauges}." if gauges else f"{line}."
        )

    def _drivers(self, row: int, time: int, target: int, direction: float) -> str:
        """Name the series whose readings add most to the model's forecast, which is a sum over the series."""
        names = np.array([reading.probe.site.name for reading in self._task.readings])
        series, anomalies = np.array(list(dict.fromkeys(names))), self._inputs.anomalies[row]
        alone = anomalies * (series[:, None] == names)  # a gap stays one
        parts = self._horizon.by_time(self._horizon.regression.marginals(alone)[0])[:, :, target]
        parts = direction * parts[:, : parts.shape[1] + time + 1][:, -self._task.event.averaged :].mean(
            axis=1
        )
        if self._regression is not None:
            added = self._regression.paths(self._inputs).mean - self._inputs.paths.mean
            series = np.append(
                series, "the outside forecast" if self._regression.outside else "the covariates"
            )
            parts = np.append(parts, direction * added[row, time, target])
        order = np.argsort(-parts)[:_NAMED]
        chosen = series[order[parts[order] > max(_WORTH_NAMING * parts.max(), 0)]].tolist()
        return " and ".join(filter(None, [", ".join(chosen[:-1]), *chosen[-1:]]))

    def _paths(self, rows: Integers, count: int) -> Floats:
        errors = self._horizon.errors.draw(self._law, rows, count)
        return self._restored(
            self._law.mean[rows, ..., None] + errors.reshape(len(rows), *self._law.mean.shape[1:], -1)
        )

    def _restored(self, values: Floats) -> Floats:
        """Take values (row, time, target, ...) from the model's scale to the readings' units."""
        if not self._task.preprocessor.transforms:
            return values
        scale, sites = self._task.preprocessor, enumerate(self._horizon.sites)
        restored = [
            np.maximum(scale.restore(site, values[:, :, i]), scale.floor(site.name)) for i, site in sites
        ]
        return np.stack(restored, axis=2)

    def _judged(self, values: Floats) -> Floats:
        """Return what the levels apply to at each lead: the values, their running means, or the day's mean alone."""
        if (steps := self._task.event.averaged) > 1:
            values = sliding_window_view(values, steps, axis=1).mean(axis=-1)
        return values[:, -(1 if self._task.daily else len(self.leads)) :]

    def _peaks(self, paths: Floats, directions: Floats) -> tuple[Floats, Floats]:
        outward = self._judged(paths) * directions[:, None, :, None]
        return outward.max(axis=1) * directions[..., None], self.leads[
            outward.argmax(axis=1) - outward.shape[1]
        ]

    @functools.cached_property
    def _directions(self) -> Floats:
        """By row and target, 1 where the danger is a high value and -1 where it is a low one."""
        catastrophe, middle = self._task.catastrophe, self._law.mean[:, self._future, :, None]
        if not isinstance(catastrophe, AnyOutside):
            return np.full((len(middle), middle.shape[2]), -1.0 if isinstance(catastrophe, AnyBelow) else 1.0)
        values, (lower, upper) = self._restored(middle)[..., 0], np.array(list(catastrophe.levels.values())).T
        return np.where(values.max(axis=1) - upper >= lower - values.min(axis=1), 1.0, -1.0)


def decimals_for(heights: Floats) -> int:
    """Return the decimals that give a peak's range of heights four digits, and show its width to two.

    >>> decimals_for(np.array([2.61, 2.83, 3.06])), decimals_for(np.array([1034.2, 1034.4, 1034.7]))
    (3, 2)
    """
    size = np.abs(heights).max() or 1
    width = max(np.ptp(heights), size / 10**5)
    return max(3 - math.floor(math.log10(size)), 1 - math.floor(math.log10(width)))


def in_full(value: float) -> str:
    """Spell a reading or a rounded height for people, with all its digits and no exponent.

    >>> in_full(103.4), in_full(1_250_000.0), in_full(2.3 - 0.1)
    ('103.4', '1250000', '2.2')
    """
    return np.format_float_positional(value + 0.0, precision=7, fractional=False, trim="-")


def rounded(values: Any, size: float, digits: int = 3) -> Any:
    """Round to as many decimals as give a number of this `size` so many digits."""
    return np.round(values, digits - 1 - math.floor(math.log10(size or 1))) + 0.0
