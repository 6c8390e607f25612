"""Ordinary kriging between the stations of a fitted model, of the readings or, at sea, of the surge.

A point's value is a weighted mean of the stations' values, plus a residual that they cannot tell. The weights are
fixed. What changes is the law of the stations' values: a gap is filled from the other stations, which gives the same
as kriging without it, and the future comes from the fitted model.

The residual of a concentration grows with its size, so it is Gaussian on the square root. Its variance is also
larger at times when the stations disagree, which makes the present law Student's t (Handcock and Stein 1993).
"""

import copy
import functools
import weakref
from collections.abc import Iterator, Sequence

import numpy as np
import xarray as xr
from scipy import spatial, special

from fieldalarm.alarms.readings import regression_on
from fieldalarm.analysis.grids import Grid
from fieldalarm.analysis.interpolator import Correction, Draw, Interpolator, Known, Paths, correlated_normals
from fieldalarm.analysis.station_forecast import StationForecast
from fieldalarm.analysis.station_variogram import Variogram, Weights, fit_variogram, precision_of
from fieldalarm.core import projection
from fieldalarm.core.arrays import Flags, Floats, Integers, Times, alike, batches
from fieldalarm.core.errors import InputError
from fieldalarm.core.sites import Probe, Sensor, Site
from fieldalarm.core.times import HOUR, later
from fieldalarm.core.values import set_fields
from fieldalarm.forecasting.fitted_model import FittedModel, preprocessor_of
from fieldalarm.gaussian.counting import error_paths
from fieldalarm.gaussian.laws import cholesky, square_root
from fieldalarm.gaussian.points import normals
from fieldalarm.preprocessing.stations import StationPreprocessor

FEWEST_STATIONS = 3

_SAMPLE = 2048  # made-up rows of readings, to which the variogram is fitted
_FREEDOM = 4  # of the prior on the residual's variance at one time
_PATHS = 2048  # whose quantiles are those of a forecast
_NEAREST = 8  # stations that take part in the kriging around a target, read or not
_CACHED = 2**17  # values that fit the processor's cache
_FITS: dict[int, tuple[Floats, bool, Variogram]] = {}  # by a model's identity, for as long as it lives


class OrdinaryKriging(Interpolator):
    """Kriging between all of a fitted model's stations that have a position, of which the `sensors` are read."""

    model: FittedModel

    def __init__(self, model: FittedModel, sensors: Sequence[Sensor]) -> None:
        fitted = preprocessor_of(model)
        assert isinstance(fitted, StationPreprocessor)
        self.preprocessor = fitted
        self.stations = [site for site in model.sites if site.name in fitted.controlled and site.placed]
        if len({(site.x, site.y, site.lon, site.lat) for site in self.stations}) < FEWEST_STATIONS:
            raise InputError(
                f"Kriging needs stations at {FEWEST_STATIONS} or more positions, and this model has fewer. "
                "Give `read` a site list, and fit again."
            )
        given = model
        if model.origin is None and self.stations[0].lon is not None:
            set_fields(model := copy.copy(model), origin=projection.centre(self.stations))
        super().__init__(model, sensors)
        self.quantity = "surge" if fitted.has_tide(self.stations[0].name) else "value"
        self.units, self.places = fitted.units, projection.positions(self.stations, model.origin)
        self._distances = spatial.distance.cdist(self.places, self.places)
        self._unread = ~np.isin([site.name for site in self.stations], [sensor.name for sensor in sensors])

        if id(given) not in _FITS:
            _FITS[id(given)] = self._fit()
            weakref.finalize(given, _FITS.pop, id(given), None)
        self._sample, self._on_roots, self.variogram = _FITS[id(given)]
        self.covariance = self.variogram.among(self._distances)
        self._precision = precision_of(self.covariance)

    def _fit(self) -> tuple[Floats, bool, Variogram]:
        """Return made-up readings, whether their square roots are taken, and the variogram on that scale."""
        self._sample = self._made_up_readings()
        self._on_roots = self.quantity != "surge" and self._is_an_amount()
        shape, roots = fit_variogram(self._sample, self._distances), self.stabilised(self._sample)
        roughness = (roots @ precision_of(shape.among(self._distances)) * roots).mean(axis=0).sum()
        return self._sample, self._on_roots, shape.scaled(roughness / (len(self.stations) - 1))

    def local(self, sensors: Sequence[Sensor], targets: Sequence[Site]) -> Interpolator:
        """Keep the variogram, and of the stations only those that are read or lie nearest to the targets."""
        centres = projection.positions(targets, self.model.origin).reshape(-1, 2)
        read = np.isin([site.name for site in self.stations], [sensor.name for sensor in sensors])
        nearest = spatial.distance.cdist(centres, self.places).argsort(axis=1)[:, :_NEAREST]
        kept, part = np.union1d(np.flatnonzero(read), nearest), copy.copy(self)
        Interpolator.__init__(part, self.model, sensors)
        part.stations, part.places, part._unread = (
            [self.stations[i] for i in kept],
            self.places[kept],
            ~read[kept],
        )
        part._distances, part.covariance = (
            each[np.ix_(kept, kept)] for each in (self._distances, self.covariance)
        )
        part._sample, part._precision = self._sample[:, kept], precision_of(part.covariance)
        return part

    def _made_up_readings(self) -> Floats:
        """Return rows of the stations' values as the model expects them, from all over the fitted period."""
        probes, period = [Probe(site) for site in self.stations], self.preprocessor.fitted_period
        steps = np.random.default_rng(0).integers(
            (period[1] - period[0]) / HOUR / self.model.step, size=_SAMPLE
        )
        anomalies = normals(_SAMPLE, len(probes)) @ cholesky(self.model.covariance(probes, probes)).T
        return self.restored(anomalies + self.means(probes, later(period[0], steps * self.model.step)))

    def _is_an_amount(self) -> bool:
        """Return whether the readings stop at zero and are skewed away from it, as concentrations and flows are."""
        ranges = [self.preprocessor.ranges[site.name] for site in self.stations]
        (lowest, highest), usual = np.median(ranges, axis=0), np.median(self._sample)
        return bool(lowest > -0.01 * highest and highest - usual > 2 * (usual - lowest))

    def means(self, probes: Sequence[Probe], time: Times | None) -> Floats:
        """Return what is added to the probes' anomalies, which for a surge is nothing."""
        return (
            np.zeros((1, len(probes)))
            if self.quantity == "surge"
            else self.preprocessor.means_at(probes, time)
        )

    def restored(self, values: Floats) -> Floats:
        """Take values (row, station, ...) from the model's Gaussian scale to the readings' units."""
        return np.stack(
            [self.preprocessor.restore(site, values[:, i]) for i, site in enumerate(self.stations)], 1
        )

    def stabilised(self, values: Floats) -> Floats:
        """Return values on the scale on which the residual is the same at any size."""
        return np.sqrt(values.clip(0, np.inf)) if self._on_roots else values

    def perturbed(self, estimates: Floats, residuals: Floats) -> Floats:
        """Return the values that lie these residuals from the estimates. They overwrite the residuals."""
        values = np.add(residuals, self.stabilised(estimates), out=residuals)
        return np.square(values.clip(0, np.inf, out=values), out=values) if self._on_roots else values

    def known(self, table: xr.Dataset, rows: Integers) -> Known:
        known = super().known(table, rows)
        return known._replace(values=np.where(self._unread, np.nan, known.values))

    def marked(self, grid: Grid) -> Grid:
        # No station that is left out lies further than this from the others, so the check says nothing beyond.
        reach = np.sort(self._distances)[:, 1].max()
        return grid.marked_far(spatial.KDTree(self.places).query(grid.positions)[0] > reach)

    def _present(self, values: Floats) -> Iterator[tuple[Integers, Floats, Flags, Floats, Floats, int]]:
        """Yield rows with the same gaps: their values filled in, the gaps, a root of the covariance there, and the
        scale and the freedom of the residuals."""
        for rows in alike(np.isnan(values)):
            if (gaps := np.isnan(values[rows[0]])).all():
                continue
            among_gaps = np.linalg.inv(self._precision[np.ix_(gaps, gaps)])
            filling = -self._precision[np.ix_(~gaps, gaps)] @ among_gaps
            filled, roots = values[rows], self.stabilised(values[rows])
            filled[:, gaps], roots[:, gaps] = filled[:, ~gaps] @ filling, roots[:, ~gaps] @ filling
            freedom = _FREEDOM + int((~gaps).sum()) - 1
            scale = _scale((roots @ self._precision * roots).sum(axis=1), freedom)
            yield rows, filled, gaps, cholesky(among_gaps), scale, freedom

    def quantiles(self, known: Known, grid: Grid, lead: float, shares: Floats) -> Floats:
        if lead:
            return self._forecast_quantiles(known, grid, lead, shares)
        points = Weights(self.variogram, self.stations, self.places, grid)
        precision = np.float64 if "site" in grid.dims else np.float32  # which halves a cube's memory and time
        weights = points.weights.astype(precision)
        groups, stations = list(self._present(known.values)), np.full(known.values.shape, np.nan, precision)
        for rows, filled, *_ in groups:
            stations[rows] = filled
        result = np.empty((len(shares), len(stations), len(grid.sites)), precision)
        np.matmul(stations, weights, out=result[0])  # one product for all the times is far the quickest
        result[:, np.isnan(stations[:, 0])] = np.nan
        for rows, _, gaps, root, scale, freedom in groups:
            of_gaps = root.T.astype(precision) @ weights[gaps]
            deviation = np.sqrt(points.variance + np.einsum("gp,gp->p", of_gaps, of_gaps), dtype=precision)
            multiples = (special.stdtrit(freedom, shares)[:, None, None] * scale[:, None]).astype(precision)
            for some in batches(len(rows), _CACHED // (len(shares) * len(deviation))):
                result[:, rows[some]] = self.perturbed(result[0, rows[some]], multiples[:, some] * deviation)
        return result

    def _forecast_quantiles(self, known: Known, grid: Grid, lead: float, shares: Floats) -> Floats:
        paths = self.paths(grid, np.array([lead]))
        result = np.full((len(shares), len(known.values), len(grid.sites)), np.nan)
        for row in np.flatnonzero(~np.isnan(known.anomalies).all(axis=1)).tolist():
            time, anomalies, _ = known.rows(slice(row, row + 1))
            draw = paths.given(anomalies, time)
            for some in batches(len(grid.sites), _CACHED // _PATHS):
                ordered = np.sort(draw(np.arange(some.start, some.stop), _PATHS)[:, 0])
                result[:, row, some] = ordered[:, (shares * _PATHS).astype(int)].T
        return result

    def samples(self, known: Known, grid: Grid, lead: float, count: int, rng: np.random.Generator) -> Floats:
        points, shape = (
            Weights(self.variogram, self.stations, self.places, grid),
            (count, len(known.values), len(grid.sites)),
        )
        residuals = correlated_normals(points.covariance, points.variance, count * shape[1], rng).reshape(
            shape
        )
        result = np.full(shape, np.nan)
        if lead:
            probes = [Probe(site, lead) for site in self.stations]
            law = regression_on(self.model, self.readings, probes).given(known.anomalies)
            errors = square_root(law.covariance) @ rng.standard_normal((*law.mean.shape, count))
            stations = self.restored((law.mean + self.means(probes, known.time))[..., None] + errors)
            read = ~np.isnan(known.anomalies).all(axis=1)
            result[:, read] = self.perturbed(stations.transpose(2, 0, 1) @ points.weights, residuals)[:, read]
            return result
        for rows, filled, gaps, root, scale, freedom in self._present(known.values):
            of_gaps = rng.standard_normal((count, len(rows), len(root))) @ (root.T @ points.weights[gaps])
            stretch = scale[:, None] * np.sqrt(freedom / rng.chisquare(freedom, (count, len(rows), 1)))
            result[:, rows] = self.perturbed(
                filled @ points.weights, stretch * (residuals[:, rows] + of_gaps)
            )
        return result

    def left_out(self, values: Floats, shares: Floats) -> Floats:
        result = np.full((len(shares), *values.shape), np.nan)
        for rows in alike(np.isnan(values)):
            read: Flags = ~np.isnan(values[rows[0]])
            if read.sum() > 1:  # Dubrule (1983): one inverse serves every station
                precision, own = precision_of(self.covariance[np.ix_(read, read)]), values[np.ix_(rows, read)]
                variance, roots, freedom = (
                    1 / np.diag(precision),
                    self.stabilised(own),
                    _FREEDOM + read.sum() - 2,
                )
                pull = roots @ precision
                scale = _scale((pull * roots).sum(axis=1, keepdims=True) - pull**2 * variance, freedom)
                residuals = special.stdtrit(freedom, shares)[:, None, None] * scale * np.sqrt(variance)
                result[:, rows[:, None], read] = self.perturbed(own - own @ precision * variance, residuals)
        return result

    def paths(self, grid: Grid, times: Floats, targets: Sequence[Site] = ()) -> Paths:
        return StationPaths(self, Weights(self.variogram, self.stations, self.places, grid), times, targets)

    def residual_correlation(self, times: Floats) -> Floats:
        """Return the residual's correlation over the times, as that of the stations' own differences.

        The part that comes from their means lasts for ever, and the rest fades as their anomalies' differences do.
        """
        roots, now = self.stabilised(self._sample), [Probe(site) for site in self.stations]
        lasting = roots.mean(axis=0) @ self._precision @ roots.mean(axis=0) / (len(now) - 1)
        slopes = roots.std(axis=0) / np.sqrt(np.diag(self.model.covariance(now, now)))
        lags, where = np.unique(np.abs(times - times[:, None]).round(9), return_inverse=True)
        weights = self._precision * np.outer(slopes, slopes)
        fading = np.array(
            [
                (weights * self.model.covariance([Probe(p.site, lag) for p in now], now)).sum()
                for lag in lags.tolist()
            ]
        )
        return (lasting + (1 - lasting) * fading / fading[0])[where.reshape(len(times), -1)]


def _scale(roughness: Floats, freedom: int) -> Floats:
    """Return the posterior scale of the residuals, given the stations' squared Mahalanobis distance."""
    return np.sqrt((_FREEDOM - 2 + np.maximum(roughness, 0)) / freedom)


class StationPaths(Paths):
    """The weighted mean of the stations' forecast paths, with a path of the residual."""

    def __init__(
        self, kriging: OrdinaryKriging, points: Weights, times: Floats, targets: Sequence[Site]
    ) -> None:
        self._kriging, self._times = kriging, times
        self._weights = points.weights.T.astype(np.float32)
        self._deviation = np.sqrt(points.variance).astype(np.float32)
        self._forecast = StationForecast(kriging.model, kriging.readings, kriging.stations, times, targets)
        self._correlation = kriging.residual_correlation(times)
        self._residuals = functools.cache(self._residual_paths)

    def _residual_paths(self, count: int) -> Floats:
        # Two quasi-random sequences are independent only once one of them is shuffled.
        return np.random.default_rng(count).permutation(error_paths(self._correlation, count), axis=-1)

    def given(self, anomalies: Floats, time: Times | None, correction: Correction | None = None) -> Draw:
        kriging = self._kriging
        means = kriging.means(
            [Probe(site, lead) for lead in self._times.tolist() for site in kriging.stations], time
        )
        of_anomalies = self._forecast.given(anomalies, correction)

        @functools.cache
        def stations(count: int) -> Floats:
            values = kriging.restored(of_anomalies(count) + means.reshape(len(self._times), -1, 1))
            return values.swapaxes(0, 1).reshape(len(kriging.stations), -1).astype(np.float32)

        def draw(points: Integers, count: int) -> Floats:
            estimates = (self._weights[points] @ stations(count)).reshape(len(points), -1, count)
            return kriging.perturbed(estimates, self._deviation[points, None, None] * self._residuals(count))

        return draw
