"""All that stands between a network's readings and their anomalies."""

import dataclasses
import math
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

import numpy as np
import xarray as xr

from fieldalarm.arrays import Floats, Times
from fieldalarm.errors import FieldAlarmWarning, InputError
from fieldalarm.models import Baseline
from fieldalarm.observations import clock
from fieldalarm.observations.cycles import Cycles, fit_cycles
from fieldalarm.observations.faults import Screen, fit_screen
from fieldalarm.observations.normal_scores import NormalScores, fit_normal_scores
from fieldalarm.observations.tides import Tide, fit_tide
from fieldalarm.sites import Site

Quantity = Literal["sea level", "concentration", "other"]

# How far from its neighbours a reading must be to be broken. Plumes and flash floods are more local than surges.
_LIMITS = {"sea level": 8.0, "concentration": 12.0, "other": 12.0}
_MIDDLE_LATITUDE = 45.0  # for a gauge with no position: nodal corrections barely depend on it
_A_STRETCH = 24  # steps, for most of which no real flood holds every station above its record
_TYPICAL = 2**14


@dataclass(frozen=True, eq=False, repr=False)
class StationBaseline(Baseline):
    """For each station by name: its clock, its scale and its mean. Any other site has none.

    `ages` are the hours for which a reading stands, and `waits` those from its stamp until it is known.
    `ranges` are the least and greatest readings fitted.
    `screened` names the stations that `screen` knows, and `period` the first and last tick fitted.
    """

    step: float
    ages: Mapping[str, float]
    waits: Mapping[str, float]
    ranges: Mapping[str, tuple[float, float]]
    scales: Mapping[str, NormalScores]
    means: Mapping[str, Tide | Cycles]
    screened: tuple[str, ...]
    screen: Screen | None
    period: tuple[str, str]
    units: str = ""

    fitted = True

    @property
    def transforms(self) -> bool:
        return bool(self.scales)

    def transform(self, site: Site, values: Floats) -> Floats:
        return self.scales[site.name].transform(values) if site.name in self.scales else values

    def restore(self, site: Site, values: Floats) -> Floats:
        return self.scales[site.name].restore(values) if site.name in self.scales else values

    def mean(self, site: Site, time: Times) -> Floats:
        return self.means[site.name].at(time) if site.name in self.means else np.zeros(time.shape)

    @property
    def fitted_period(self) -> Times:
        return np.array(self.period, dtype="datetime64[s]")

    def typical_times(self) -> Times:
        first, last = self.fitted_period
        step = np.timedelta64(round(self.step * 3600), "s")
        # Steps of the golden ratio keep in time with no tide, day or year.
        shares = np.arange(_TYPICAL) * (math.sqrt(5) - 1) / 2 % 1
        return first + (shares * ((last - first) // step + 1)).astype(int) * step

    def prepare(self, record: xr.DataArray) -> xr.Dataset:
        readings = clock.on_clock(record, self.step, self.ages)
        if len(readings) > _A_STRETCH and (doubt := self.doubts(readings.to_pandas().median().to_dict())):
            warnings.warn(doubt, FieldAlarmWarning, stacklevel=5)
        anomalies = readings.copy(data=self.anomalies(readings))
        broken = xr.zeros_like(readings, dtype=bool)
        if self.screen is not None:
            judged = {"site": list(self.screened)}
            values = readings.loc[judged].values
            verdicts = self.screen.verdicts(anomalies.loc[judged].values, values)
            broken.loc[judged] = self.screen.left_out(verdicts, values)
        return xr.Dataset(
            {"value": readings.where(~broken), "anomaly": anomalies.where(~broken), "broken": broken}
        )

    def check(self, site: Site, levels: Floats) -> None:
        # A level far beyond all readings is in another unit or datum. One a little beyond is only rare.
        low, high = self.ranges.get(site.name, (-math.inf, math.inf))
        told = f"Before the split, {site.name} read from {low:g} to {high:g} {self.units}".rstrip()
        beyond = np.maximum(levels - high, low - levels).min()
        if beyond > high - low:
            unit = self.units or "the readings' own unit"
            raise InputError(f"{told}, so its level is never reached. Give it in {unit}, on their datum.")
        if beyond > 0:
            message = f"{told}, and never crossed its level. The alarm rests on the model's tail."
            warnings.warn(message, FieldAlarmWarning, stacklevel=5)

    def doubts(self, typical: Mapping[str, float]) -> str | None:
        """What to say if every one of these values, by station, is beyond all that the station read before."""
        known = {
            name: value for name, value in typical.items() if name in self.screened and not math.isnan(value)
        }
        if not known or any(
            self.ranges[name][0] <= value <= self.ranges[name][1] for name, value in known.items()
        ):
            return None
        name, value = next(iter(known.items()))
        low, high = self.ranges[name]
        fitted = f"{low:g} to {high:g} {self.units}".rstrip()
        return (
            f"No station reads within its fitted range: {name} reads {value:g}, not {fitted}. Check the unit."
        )

    def anomalies(self, readings: xr.DataArray) -> Floats:
        """The anomalies of readings (time, site) that are on the clock."""
        time = readings["time"].values
        sites = [Site(name) for name in readings["site"].values]
        columns = [
            self.transform(site, readings.values[:, i]) - self.mean(site, time)
            for i, site in enumerate(sites)
        ]
        return np.column_stack(columns)


def fit_baseline(
    readings: xr.DataArray,
    quantities: Mapping[str, Quantity],
    sites: Mapping[str, Site],
    ages: Mapping[str, float],
    waits: Mapping[str, float],
    screened: list[str],
) -> StationBaseline:
    """Fit readings (time, site) on a clock. Stations that broke down are fitted again without those readings."""
    time = readings["time"].values.astype("datetime64[s]")
    scales = {}
    means = dict[str, Tide | Cycles]()

    def fit_station(name: str, values: Floats) -> None:
        if quantities[name] == "sea level":
            latitude = sites[name].lat
            means[name] = fit_tide(time, values, _MIDDLE_LATITUDE if latitude is None else latitude)
            return
        if quantities[name] == "concentration" or name in scales or _is_skewed(values):
            scales[name] = fit_normal_scores(values)
            values = scales[name].transform(values)
        means[name] = fit_cycles(time, values)

    for name in ages:
        fit_station(name, readings.sel(site=name).values)
    step = float((time[1] - time[0]) / np.timedelta64(1, "h"))
    period = (str(time[0]), str(time[-1]))
    lowest, highest = readings.min("time").to_series(), readings.max("time").to_series()
    ranges = {name: (float(lowest[name]), float(highest[name])) for name in ages}
    units = str(readings.attrs.get("units", ""))
    baseline = StationBaseline(step, ages, waits, ranges, scales, means, tuple(screened), None, period, units)

    limit = _LIMITS[quantities[screened[0]]]
    judged = readings.sel(site=screened)
    anomalies = baseline.anomalies(judged)
    tidal = quantities[screened[0]] == "sea level"
    screen = fit_screen(anomalies, judged.values, limit, tidal)
    broken = screen.left_out(screen.verdicts(anomalies, judged.values), judged.values)
    for column in np.flatnonzero(broken.mean(axis=0) > 0.002):
        fit_station(screened[column], np.where(broken[:, column], np.nan, judged.values[:, column]))
    screen = fit_screen(np.where(broken, np.nan, baseline.anomalies(judged)), judged.values, limit, tidal)
    return dataclasses.replace(baseline, screen=screen)


def _is_skewed(values: Floats) -> bool:
    """Whether one tail is much longer than the other, as a river's is."""
    low, middle, high = np.nanquantile(values, [0.02, 0.5, 0.98])
    return bool(abs(high + low - 2 * middle) > 0.2 * (high - low))
