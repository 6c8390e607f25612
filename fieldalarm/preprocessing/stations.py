"""The preprocessor that is fitted to a network's record."""

import dataclasses
import functools
import math
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
import xarray as xr

from fieldalarm.catastrophes import Catastrophe, levels_of
from fieldalarm.core.arrays import Floats, Integers, Times
from fieldalarm.core.errors import FieldAlarmWarning, InputError
from fieldalarm.core.sites import Probe, Site
from fieldalarm.core.times import HOUR, later, unix_hours
from fieldalarm.io.dialect import Dialect, dialect_of
from fieldalarm.preprocessing.base import Preprocessor
from fieldalarm.preprocessing.climatology import Climatology, fit_climatology
from fieldalarm.preprocessing.covariates import parts_of, rain_among, role_of
from fieldalarm.preprocessing.cycles import Cycles, fit_cycles
from fieldalarm.preprocessing.flags import FAIL, Quality
from fieldalarm.preprocessing.memory import Memory
from fieldalarm.preprocessing.normal_scores import NormalScores, Scale, fit_normal_scores, fit_scale
from fieldalarm.preprocessing.quality_control import QualityControl
from fieldalarm.preprocessing.tides import Tide, fit_tide
from fieldalarm.preprocessing.time_grid import TimeGrid, on_grid

Quantity = Literal["sea level", "concentration", "other"]

# How far from its neighbours a reading must be to be broken. Plumes and flash floods are more local than surges.
_LIMITS = {"sea level": 8.0, "concentration": 12.0, "other": 12.0}
_MIDDLE_LATITUDE = 45.0  # for a gauge with no position: nodal corrections barely depend on it
_A_STRETCH = 24  # steps, for most of which no real flood holds every station above its record
_SAMPLED_TIMES = 2**14
_LOW_SCORES = np.array([-2.05, -1.28])  # the normal scores that 2% and 10% of the readings are under


@dataclass(frozen=True, eq=False, repr=False)
class StationPreprocessor(Preprocessor):
    """Each station's place on the time grid, its scale and its mean, by name. Any other site has none.

    `step`, `ages` and `waits` are those of the `TimeGrid`. `ranges` are the least and greatest readings that
    were fitted, and `period` is the first and last time. Quality control always judges normal scores, on which a
    flood is no outlier. So where the gauges are modelled on another `scale`, that is left to a `controller`.
    """

    step: float
    ages: Mapping[str, float]
    waits: Mapping[str, float]
    ranges: Mapping[str, tuple[float, float]]
    scales: Mapping[str, NormalScores]
    means: Mapping[str, Tide | Cycles]
    climate: Climatology | None
    period: tuple[str, str]
    controlled: tuple[str, ...] = ()
    units: str = ""
    dialect: Dialect = Preprocessor.dialect
    covariates: tuple[str, ...] = ()
    scale: Scale = "normal scores"
    controller: "StationPreprocessor | None" = None

    @property
    def fitted_period(self) -> Times:
        return np.array(self.period, dtype="datetime64[s]")

    @property
    def transforms(self) -> bool:
        return bool(self.scales)

    def has_tide(self, site: str) -> bool:
        return isinstance(self.means.get(site), Tide)

    def floor(self, site: str) -> float:
        return 0.0 if site in self.scales and self.ranges[site][0] >= 0 else -math.inf

    def time_grid(self, sites: Sequence[Site], step: float) -> TimeGrid:
        return TimeGrid(step, self.ages, self.waits, rain_among(self.covariates))

    def transform(self, site: Site, values: Floats) -> Floats:
        return self.scales[site.name].transform(values) if site.name in self.scales else values

    def restore(self, site: Site, values: Floats) -> Floats:
        return self.scales[site.name].restore(values) if site.name in self.scales else values

    def means_at(self, probes: Sequence[Probe], time: Times | None) -> Floats:
        if time is None:
            raise InputError("This model's level moves with the tide or the season. Say when, with time=.")
        means, names = np.zeros((len(time), len(probes))), np.array([probe.site.name for probe in probes])
        for name in self.means.keys() & names.tolist():
            columns = np.flatnonzero(names == name).tolist()
            wanted = later(time[:, None], [probes[column].time for column in columns])
            moments, where = np.unique(wanted, return_inverse=True)
            means[:, columns] = self.means[name].at(moments)[where.reshape(wanted.shape)]
        return means

    def sample_means(self, probes: Sequence[Probe]) -> Floats:
        first, last = self.fitted_period
        step = np.timedelta64(round(self.step * 3600), "s")
        # Multiples of the golden ratio keep in time with no tide, day or year.
        shares = np.arange(_SAMPLED_TIMES) * (math.sqrt(5) - 1) / 2 % 1
        means = self.means_at(probes, first + (shares * ((last - first) // step + 1)).astype(int) * step)
        return means if np.ptp(means, axis=0).any() else means[:1]

    @functools.cached_property
    def _controlled_columns(self) -> Integers:
        return np.array([list(self.ages).index(name) for name in self.controlled], dtype=np.intp)

    @functools.cached_property
    def _quality_control(self) -> QualityControl | None:
        if self.climate is None:
            return None
        lowest, highest = np.transpose([self.ranges[name] for name in self.controlled])
        too_low, low = np.transpose([self._lows(name) for name in self.controlled])
        tides = [mean for name in self.controlled if isinstance(mean := self.means[name], Tide)]
        return QualityControl(self.climate, self.step, lowest, highest, too_low, low, tides)

    def _lows(self, name: str) -> tuple[float, float]:
        """Return a reading that is too low to be real and one that is merely low, for a positive quantity."""
        if (lowest := self.ranges[name][0]) < 0 or isinstance(self.means[name], Tide):
            return math.nan, math.nan
        rare, low = self.restore(Site(name), _LOW_SCORES) if name in self.scales else (lowest, lowest)
        return min(rare, low / 10), low

    def assess(
        self, hours: Floats, values: Floats, anomalies: Floats, memory: Memory | None = None
    ) -> tuple[Quality, Memory | None]:
        quality, columns = Quality.untested(values.copy()), self._controlled_columns
        if control := (self.controller or self)._quality_control:
            readings, judged = values.take(columns, 1), anomalies.take(columns, 1)
            if self.controller is not None:
                judged = anomalies_of(
                    self.controller, self.controlled, np.rint(hours * 3600).astype("M8[s]"), readings
                )
            tested, memory = control.assess(hours, readings, judged, memory or Memory.blank(len(columns)))
            for table, part in zip(quality, tested, strict=True):
                table[:, columns] = part
        return quality, memory

    def prepare(self, record: xr.DataArray, sound: bool = False) -> xr.Dataset:
        readings = on_grid(record, self.step, self.ages, rain_among(self.covariates))
        if len(readings) > _A_STRETCH and (doubt := self.unit_doubt(readings.to_pandas().median().to_dict())):
            warnings.warn(doubt, FieldAlarmWarning, stacklevel=5)
        anomalies = readings.copy(
            data=anomalies_of(self, list(self.ages), readings["time"].values, readings.values)
        )
        if sound:
            return xr.Dataset({"value": readings, "anomaly": anomalies})
        quality, _ = self.assess(unix_hours(readings["time"].values), readings.values, anomalies.values)
        table = xr.Dataset({name: (readings.dims, each) for name, each in quality._asdict().items()})
        broken = table["flag"] == FAIL
        return table.assign(value=readings.where(~broken), anomaly=anomalies.where(~broken), broken=broken)

    def check_levels(self, catastrophe: Catastrophe) -> None:
        # A level far beyond all readings is in another unit or datum. One a little beyond is only rare.
        for site, levels in levels_of(catastrophe).items():
            low, high = self.ranges.get(site.name, (-math.inf, math.inf))
            seen = f"Before the split, {site.name} read from {low:g} to {high:g} {self.units}".rstrip()
            beyond = np.maximum(levels - high, low - levels).min()
            if beyond > high - low:
                unit = self.units or "the readings' own unit"
                raise InputError(f"{seen}, so its level is never reached. Give it in {unit}, on their datum.")
            if beyond > 0:
                message = f"{seen}, and never crossed its level. The alarm rests on the model's tail."
                warnings.warn(message, FieldAlarmWarning, stacklevel=4)

    def unit_doubt(self, values: Mapping[str, float]) -> str | None:
        read = [name for name in self.controlled if not math.isnan(values[name])]
        if not read or any(self.ranges[name][0] <= values[name] <= self.ranges[name][1] for name in read):
            return None
        name, (low, high) = read[0], self.ranges[read[0]]
        reads = f"{name} reads {values[name]:g}, not {low:g} to {high:g} {self.units}".rstrip()
        return f"No station reads within its fitted range: {reads}. Check the unit."


def anomalies_of(preprocessor: Preprocessor, names: Sequence[str], time: Times, values: Floats) -> Floats:
    """Return the anomalies of readings (time, site) at the sites of these names."""
    read = np.flatnonzero(~np.isnan(values).all(axis=0))  # one warning in a large network reads only a few
    probes, anomalies = (
        [Probe(Site(names[column])) for column in read.tolist()],
        np.full(values.shape, np.nan),
    )
    if probes:
        anomalies[:, read] = preprocessor.anomalies(
            probes, values[:, read], preprocessor.means_at(probes, time)
        )
    return anomalies


def fit_preprocessor(
    readings: xr.DataArray,
    quantity: Quantity,
    sites: Mapping[str, Site],
    grid: TimeGrid,
    controlled: list[str],
    covariates: list[str],
) -> StationPreprocessor:
    """Fit readings (time, site) on a grid. Stations that broke down are fitted again without those readings.

    A concentration or a skewed series takes normal scores.
    """
    time, ages, waits = readings["time"].values.astype("datetime64[s]"), grid.ages, grid.waits
    scales, means = dict[str, NormalScores](), dict[str, Tide | Cycles]()

    def fit_station(name: str, values: Floats) -> None:
        own = "other" if name in covariates else quantity
        if own == "sea level":
            latitude = sites[name].lat
            means[name] = fit_tide(time, values, _MIDDLE_LATITUDE if latitude is None else latitude)
            return
        linear = name in covariates and role_of(parts_of(name)[1]) != "plain"  # as rain and wind act
        if not linear and (own == "concentration" or name in scales or _is_skewed(values)):
            scales[name] = fit_normal_scores(values)
            values = scales[name].transform(values)
        means[name] = fit_cycles(time, values)

    for name in ages:
        fit_station(name, readings.sel(site=name).values)
    step, period = float((time[1] - time[0]) / HOUR), (str(time[0]), str(time[-1]))
    lowest, highest = readings.min("time").to_series(), readings.max("time").to_series()
    ranges = {name: (float(lowest[name]), float(highest[name])) for name in ages}
    units = str(readings.attrs.get("units", ""))
    chosen: Scale = "normal scores" if scales.keys() & set(controlled) else "raw"
    about = tuple(controlled), units, dialect_of(readings), tuple(covariates), chosen
    fitted = StationPreprocessor(step, ages, waits, ranges, scales, means, None, period, *about)

    values = readings.sel(site=controlled).values
    anomalies = anomalies_of(fitted, controlled, time, values)
    settings = _LIMITS[quantity], quantity == "sea level"
    first = dataclasses.replace(
        fitted, ages=dict.fromkeys(controlled, 0.0), climate=fit_climatology(anomalies, values, *settings)
    )
    broken = first.assess(unix_hours(readings["time"].values), values, anomalies)[0].flag == FAIL
    for column in np.flatnonzero(broken.mean(axis=0) > 0.002):
        fit_station(controlled[column], np.where(broken[:, column], np.nan, values[:, column]))
    anomalies = np.where(broken, np.nan, anomalies_of(fitted, controlled, time, values))
    return dataclasses.replace(fitted, climate=fit_climatology(anomalies, values, *settings))


def on_scale(fitted: StationPreprocessor, scale: Scale, sound: xr.DataArray) -> StationPreprocessor:
    """Return the preprocessor with its gauges on another scale, fitted to their `sound` readings (time, site)."""
    if scale == fitted.scale:
        return fitted
    scales, means, gauges = dict(fitted.scales), dict(fitted.means), fitted.controlled
    own = {
        field: {name: each for name, each in getattr(fitted, field).items() if name in gauges}
        for field in ("ages", "ranges", "scales", "means")
    }
    for name in gauges:
        scales[name] = fit_scale(values := sound.sel(site=name).values, scale)
        means[name] = fit_cycles(sound["time"].values, scales[name].transform(values))
    controller = dataclasses.replace(fitted, covariates=(), **own)  # type: ignore[arg-type]
    return dataclasses.replace(
        fitted, scales=scales, means=means, climate=None, scale=scale, controller=controller
    )


def _is_skewed(values: Floats) -> bool:
    """Whether one tail is much longer than the other, as a river's is."""
    low, middle, high = np.nanquantile(values, [0.02, 0.5, 0.98])
    return bool(abs(high + low - 2 * middle) > 0.2 * (high - low))
