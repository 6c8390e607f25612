"""Return levels, from a generalised Pareto law for the peaks over a threshold.

The T-year level is the one that independent events pass once in T years on average. With λ peaks a year over
the threshold u, and a law with the scale σ and the shape ξ, it is u + σ ((λT)^ξ − 1) / ξ. The estimate is the
median of its posterior law, which is summed on a grid, so that the same readings always give the same level.
"""

import math
import re
import warnings
from collections.abc import Iterable
from typing import Any

import numpy as np
import xarray as xr
from scipy import special

from fieldalarm.analysis.peaks import Events
from fieldalarm.core.arrays import Floats
from fieldalarm.core.checks import flag, listed, positive
from fieldalarm.core.errors import DataError, FieldAlarmWarning, InputError
from fieldalarm.core.estimate import Z95, Estimate
from fieldalarm.core.times import EPOCH, HOURS_A_YEAR, duration, hours_of, later
from fieldalarm.io.records import as_record

_FEWEST_PEAKS = 5
_SHAPE_DEVIATION = 0.2  # of the Gaussian prior about zero, which holds the shape steady on a short record
_FAR = 4  # times the observed years, beyond which a period is far
_SEASONS = 0.5  # years, with less of which a far period is refused
_HEAVY_SHAPE, _SLIM_CHANCE = 0.2, 0.01  # a peak is wild if even such a tail gives it less than this chance
_NODES, _RATES = 64, 32
_YEARS = {"y": 1.0, "yr": 1.0, "year": 1.0, "month": 1 / 12}


def return_levels(
    record: Any, periods: float | str | Iterable[float | str] = (1, 10, 100), *, below: bool = False
) -> xr.DataArray:
    """Estimate the level that independent events pass once in each period on average, at each site.

    The method is a generalised Pareto law for declustered peaks over a threshold (Coles 2001, chapters 4 and 5).

    Parameters
    ----------
    record
        Readings (time, site), or anything that `read` takes. They are used as they are, so leave out faults
        first: ``run(alarm, record)["value"]`` holds only the readings that passed quality control.
    periods
        Return periods, as numbers of years or as text such as ``"10 years"`` and ``"6 months"``.
    below
        Whether the extremes are the low ones, such as low waters or droughts.

    Returns
    -------
    xarray.DataArray
        The levels (site, period) in the readings' units, with the period in years. The coordinates ``error``,
        ``low`` and ``high`` are the standard error and the 95% interval. By site, there are the ``threshold``,
        the number of ``peaks`` beyond it and the ``observed_years``. Where a site has too few readings, the
        level is NaN and a warning says why.

    Examples
    --------
    >>> import pandas as pd
    >>> import fieldalarm as fa
    >>> days = pd.date_range("1970-01-01", "2019-12-31", name="time")
    >>> flow = pd.DataFrame({"weir": np.random.default_rng(1).exponential(10, len(days))}, index=days)
    >>> fa.return_levels(flow, periods=["6 months", 10]).round().values
    array([[52., 81.]])
    """
    spans = [years(period, "A return period") for period in listed(periods)]
    if not spans:
        raise InputError("periods is empty. Give return periods in years, such as [1, 10, 100].")
    record, below = as_record(record), flag(below, "below")
    hours, sites = hours_of(record["time"].values), record["site"].values
    figures = np.full((4, len(sites), len(spans)), np.nan)
    facts = np.tile([[np.nan], [0.0], [np.nan]], len(sites))
    caveats: dict[str, list[str]] = {}
    for row, site in enumerate(sites):
        found = []
        try:
            tail = Tail(hours, record[:, row].values, below)
        except DataError as error:
            found.append(f"The return levels are NaN. {error}")
        else:
            facts[:, row] = tail.threshold, len(tail.peaks), tail.observed_years
            found += tail.faults(dated=True)
            for column, span in enumerate(spans):
                try:
                    level = tail.level(span)
                except DataError as error:
                    found.append(f"A return level is NaN. {error}")
                else:
                    figures[:, row, column] = level, level.error, *level.interval
            found += tail.extrapolation(np.compress(np.isfinite(figures[0, row]), spans))
        for caveat in found:
            caveats.setdefault(caveat, []).append(str(site))
    for caveat, names in caveats.items():
        shown = ", ".join(names[:5]) + (f" and {len(names) - 5} more" if len(names) > 5 else "")
        warnings.warn(f"{shown}: {caveat}", FieldAlarmWarning, stacklevel=2)
    return _labelled(record, spans, figures, facts)


def return_level(values: Floats, step_hours: float, years: float, below: bool = False) -> Estimate:
    """Estimate the level that is passed once in so many `years`, from a regular series with NaN for its gaps.

    Too few readings raise a DataError. A far period and a peak that looks like a fault each give a warning.
    """
    hours = positive(step_hours, "The step") * np.arange(len(values))
    tail = Tail(hours, np.asarray(values, dtype=float), below)
    level = tail.level(positive(years, "A return period"))
    for caveat in *tail.faults(dated=False), *tail.extrapolation([years]):
        warnings.warn(caveat, FieldAlarmWarning, stacklevel=2)
    return level


def years(value: object, what: str) -> float:
    """Return a period in years. A number counts in years, and text names its unit.

    >>> years(10, "period"), years("6 months", "period"), years("100-year", "period")
    (10.0, 0.5, 100.0)
    """
    if not isinstance(value, str):
        return positive(value, what)
    if match := re.fullmatch(r"(\d+\.?\d*|\.\d+)[\s-]*([a-z]+?)s?", value.strip().lower()):
        number, unit = match.groups()
        if unit in _YEARS:
            return positive(float(number) * _YEARS[unit], what)
        if unit in ("d", "day", "w", "week"):
            return positive(duration(number + unit, what) / HOURS_A_YEAR, what)
    raise InputError(f'{what} is {value!r:.40}, which is no period. Write it like "10 years" or "6 months".')


class Tail:
    """The law of one series' extremes. Low ones are fitted as the high ones of the negated series."""

    def __init__(self, hours: Floats, values: Floats, below: bool) -> None:
        read = np.isfinite(values)
        if read.sum() < 2 * _FEWEST_PEAKS:
            raise DataError("There are hardly any readings. Check the site and the period.")
        self._sign = -1 if below else 1
        self._ceiling = 0.0 if below and _is_an_amount(values[read]) else np.inf
        self._events = events = Events(hours[read], self._sign * values[read])
        self.observed_years = events.observed_years
        #: The longest period that may be asked for. A record that lacks most seasons is not stretched far.
        self.longest = _FAR * self.observed_years if self.observed_years < _SEASONS else np.inf
        self._threshold = _threshold(events)
        self._rows = events.peaks(self._threshold)
        self.threshold, self.peaks = self._sign * self._threshold, self._sign * events.values[self._rows]
        self._excesses = events.values[self._rows] - self._threshold
        if len(self.peaks) < _FEWEST_PEAKS or not np.ptp(self.peaks):
            raise DataError(
                f"A return level needs {_FEWEST_PEAKS} separate peaks of different heights, and the readings have "
                "fewer. Give a longer record, from a gauge that is neither stuck nor at the end of its range."
            )
        self._shapes, self._scales, self._weights = _posterior(self._excesses)

    def level(self, period: float) -> Estimate:
        """Return the level for a period in years. One that is short of the threshold is read from the counts."""
        ranked, peaks, expected = self._events.ranked, len(self.peaks), self.observed_years / period
        if expected > len(ranked):
            raise DataError(
                f"No level is passed by separate events as often as once in {_spelled(period)}. "
                "Ask for a longer period."
            )
        if period > self.longest:
            raise DataError(
                f"{_spelled(self.observed_years)} of readings say too little of a period of {_spelled(period)}. "
                "Give a longer record, or ask for a shorter period."
            )
        count = max(peaks, expected)  # whose Poisson error is that of the rate
        ranks = expected * count / special.gammaincinv(count, (np.arange(_RATES)[:, None] + 0.5) / _RATES)
        fitted = self._threshold + self._scales * special.boxcox(peaks / ranks, self._shapes)
        counted = np.interp(ranks, np.arange(len(ranked)), np.minimum(ranked, self._threshold))
        levels = self._sign * np.minimum(np.where(ranks < peaks, fitted, counted), self._ceiling) + 0.0
        weights = np.broadcast_to(self._weights, levels.shape)
        low, middle, high = np.quantile(levels, [0.025, 0.5, 0.975], weights=weights, method="inverted_cdf")
        return Estimate(middle, (high - low) / (2 * Z95), (low, high))

    def extrapolation(self, periods: Iterable[float]) -> list[str]:
        """Return a caveat if any of these periods is far beyond the record."""
        far = [period for period in periods if period > _FAR * self.observed_years]
        return [
            f"A period of {_spelled(period)} is more than {_FAR} times the time observed, so its level is an "
            "extrapolation. Go by its interval, or give a longer record."
            for period in sorted(far)[:1]
        ]

    def faults(self, dated: bool) -> list[str]:
        """Return a caveat if the furthest peak is wildly out of line with the others."""
        worst = self._excesses.argmax()
        median, rare = special.boxcox([2, len(self.peaks) / _SLIM_CHANCE], _HEAVY_SHAPE)
        if self._excesses[worst] <= rare / median * np.median(self._excesses):
            return []
        time = later(EPOCH, self._events.hours[self._rows[worst]])  # type: ignore[arg-type]
        when = f" on {time.astype('datetime64[D]')}" if dated else ""
        return [
            f"The peak of {self.peaks[worst]:.4g}{when} is far out of line with the usual "
            f"{np.median(self.peaks):.4g}. If it is a fault, the return levels are wrong: set the faulty readings "
            'to NaN, or give the checked ones, which are fa.run(alarm, record)["value"].'
        ]


def _threshold(events: Events) -> float:
    """Choose a level that 20 events pass in one year, 63 in ten years and 200 in a century."""
    wanted = max(20 * math.sqrt(events.observed_years), 2 * events.observed_years)
    # Near the most events that any level has, they run into one another.
    level = events.ranked[int(min(wanted, 2 / 3 * len(events.ranked)))]
    higher = events.values[events.values > level]
    return float(level + higher.min()) / 2 if higher.size else level  # halfway, since readings are rounded


def _posterior(excesses: Floats) -> tuple[Floats, Floats, Floats]:
    """Return shapes and scales of the generalised Pareto law, and their posterior weights."""
    centre = math.log(np.median(excesses))
    bounds = np.array([[-0.95, 0.95], [centre - 4, centre + 4]])
    for nodes in _NODES // 2, _NODES:  # the first grid finds where the second should lie
        grid = np.stack(np.meshgrid(*(np.linspace(a, b, nodes) for a, b in bounds))).reshape(2, -1)
        shapes, scales = grid[0], np.exp(grid[1])
        bases = np.maximum(1 + np.outer(shapes / scales, excesses), 0)
        possible = bases.all(axis=1)
        grid, shapes, scales = grid[:, possible], shapes[possible], scales[possible]
        likelihood = -len(excesses) * grid[1] - (1 + 1 / shapes) * np.log(bases[possible]).sum(axis=1)
        weights = special.softmax(likelihood - (shapes / _SHAPE_DEVIATION) ** 2 / 2)
        held = weights > 1e-6 * weights.max()
        cell = np.ptp(bounds, axis=1) / (nodes - 1)
        bounds = np.column_stack([grid[:, held].min(axis=1) - cell, grid[:, held].max(axis=1) + cell])
        bounds[0] = np.clip(bounds[0], -0.95, 0.95) + 1e-6  # which keeps a node off zero
    return shapes[held], scales[held], weights[held]


def _is_an_amount(values: Floats) -> bool:
    """Whether readings crowd towards a floor at zero, as flows and concentrations do and sea levels do not."""
    low, middle, high = np.quantile(values, [0.01, 0.5, 0.99])
    return bool(values.min() >= 0 and middle - low < (high - middle) / 2)


def _spelled(period: float) -> str:
    number, unit = (period, "year") if period >= 1 else (period * HOURS_A_YEAR / 24, "day")
    return f"{number:,.0f} {unit}s" if number >= 10 else f"{number:.2g} {unit}{'s' * (number != 1)}"


def _labelled(record: xr.DataArray, periods: list[float], figures: Floats, facts: Floats) -> xr.DataArray:
    dims = "site", "period"
    coords: dict[Any, Any] = {name: each for name, each in record.coords.items() if each.dims == ("site",)}
    coords |= {name: (dims, each) for name, each in zip(("error", "low", "high"), figures[1:], strict=True)}
    coords |= {
        "period": ("period", periods, {"units": "years"}),
        "threshold": ("site", facts[0]),
        "peaks": ("site", facts[1].astype(int)),
        "observed_years": ("site", facts[2]),
    }
    units = {"units": record.attrs["units"]} if "units" in record.attrs else {}
    return xr.DataArray(figures[0], coords, dims, "return_level", units)
