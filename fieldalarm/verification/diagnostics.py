"""Whether a record looks as the model says it should."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr
from scipy import special

from fieldalarm.alarms.readings import Reading, covariance_of
from fieldalarm.core.estimate import Estimate
from fieldalarm.core.sites import Probe
from fieldalarm.core.times import Instant
from fieldalarm.forecasting.fitted_model import preprocessor_of
from fieldalarm.forecasting.observations import Observations
from fieldalarm.gaussian import bivariate
from fieldalarm.io.forecasts import Forecasts
from fieldalarm.verification.bootstrap import Blocks, rate
from fieldalarm.warning.alarm import Alarm, as_alarm, criterion_of
from fieldalarm.warning.criterion import Scores
from fieldalarm.warning.hindcast import Hindcast
from fieldalarm.warning.late_forecasts import observations_for

_BINS = [0, 0.001, 0.01, 0.03, 0.1, 0.2, 0.4, 0.7, np.inf]
_EXCEEDED = [0.5, 0.2, 0.1, 0.05, 0.02, 0.01, 0.005, 0.002, 0.001]
_MOST_SERIES = 30


@dataclass(frozen=True, eq=False, repr=False)
class Diagnostics:
    """Tables that set a model beside a record, as `diagnose` gives them.

    In each, the columns ``low`` and ``high`` bound a 95% interval.

    Attributes
    ----------
    correlations
        For pairs of sensors at no lag, one lead and three: the ``model``'s and the ``observed`` correlation.
    errors
        Quantiles of the errors in forecasting the targets, in the model's deviations, beside a Gaussian's.
    crossings
        For each target and a range of levels: the upcrossings ``expected`` and ``counted``.
    reliability
        For ranges of the score on a sampled clock: the mean ``stated`` probability, and the ``observed`` share.
    expected_events, events_for_each_expected
        The sum of the stated probabilities, and how many events came for each of those.

    Examples
    --------
    >>> import fieldalarm as fa
    >>> river = fa.StateSpace([[0.9]], [[0.19]], {"weir": [1]}, step=1)
    >>> alarm = fa.optimal_alarm(river, fa.AnyAbove({"weir": 2}), ["weir"], lead=1, size=0.05)
    >>> paths = fa.simulate(river, sites=["weir"], time=np.arange(20_000), seed=1)
    >>> list(fa.diagnose(alarm, paths).reliability)
    ['stated', 'observed', 'low', 'high', 'steps']
    """

    correlations: pd.DataFrame
    errors: pd.DataFrame
    crossings: pd.DataFrame
    reliability: pd.DataFrame
    expected_events: float
    events_for_each_expected: Estimate

    def __repr__(self) -> str:
        came = self.events_for_each_expected
        return f"<Diagnostics: {self.expected_events:.4g} events expected, and {came!r} came for each>"


def diagnose(
    alarm: Alarm,
    data: xr.DataArray | xr.Dataset,
    *,
    start: float | Instant | None = None,
    end: float | Instant | None = None,
    forecasts: Forecasts | None = None,
) -> Diagnostics:
    """Check whether data behaves as an alarm's model says, and whether the alarm's probabilities come true.

    The probabilities are checked by a reliability table (Wilks 2011). The functions `plots.reliability`,
    `plots.crossings`, `plots.correlations` and `plots.normality` draw the result.

    Parameters
    ----------
    alarm, data, forecasts
        As for `run`, with one alarm.
    start, end
        Use only the forecasts issued from `start` until before `end`, as for `verify`.

    Returns
    -------
    Diagnostics
        Four tables, and the number of events that came for each one that was expected.

    Examples
    --------
    >>> import fieldalarm as fa
    >>> river = fa.StateSpace([[0.9]], [[0.19]], {"weir": [1]}, step=1)
    >>> alarm = fa.optimal_alarm(river, fa.AnyAbove({"weir": 2}), ["weir"], lead=1, size=0.05)
    >>> paths = fa.simulate(river, sites=["weir"], time=np.arange(20_000), seed=1)
    >>> round(fa.diagnose(alarm, paths).events_for_each_expected)
    1
    """
    observations = observations_for([alarm := as_alarm(alarm)], data, forecasts)
    hindcast = Hindcast.of(criterion_of(alarm), observations)
    return diagnose_hindcast(hindcast, observations.period(start, end))


def diagnose_hindcast(hindcast: Hindcast, period: range) -> Diagnostics:
    """Do as `diagnose` does, for a hindcast that is at hand."""
    criterion, observations, scores = hindcast
    blocks = Blocks(period, memory=criterion.task.lead / observations.spacing)
    rows, ranks, happened = hindcast.pairs(period)
    if not criterion.task.optimal or criterion.task.log_unit:  # its score is no probability
        rows, ranks, happened = rows[:0], ranks[:0], happened[:0]
    stated = criterion.score(ranks) * (observations.spacing if criterion.task.event.at_an_instant else 1)
    bins, reliability = np.digitize(stated, _BINS), []
    for those in (bins == index for index in np.unique(bins)):
        share = blocks.share(rows[those], happened[those])
        reliability.append((stated[those].mean(), float(share), *share.interval, those.sum()))
    return Diagnostics(
        _correlations(observations, period),
        _errors(observations, scores, period),
        _crossings(observations, period, blocks),
        pd.DataFrame(reliability, columns=["stated", "observed", "low", "high", "steps"]),
        float(stated.sum()),
        rate(blocks.sums(rows, happened), blocks.sums(rows, stated)),
    )


def _correlations(observations: Observations, period: range) -> pd.DataFrame:
    model = observations.task.model
    lead = max(1, round(observations.task.lead / observations.spacing))
    sites = list({sensor.name: sensor.site for sensor in observations.task.sensors}.values())[:_MOST_SERIES]
    values = (
        observations.table["anomaly"]
        .sel(site=[site.name for site in sites])
        .values[period.start : period.stop]
    )
    seen = np.isfinite(values).astype(float)
    values = np.nan_to_num(values)
    now = [Reading(site.name, Probe(site), 0.0, index) for index, site in enumerate(sites)]
    scale = np.sqrt(np.diag(covariance_of(model, now, now)))
    tables = []
    for lag in (lag for lag in (0, lead, 3 * lead) if lag < len(values)):
        late, early = slice(lag, None), slice(len(values) - lag)
        power = (values[late].T ** 2 @ seen[early]) * (seen[late].T @ values[early] ** 2)
        observed = values[late].T @ values[early] / np.sqrt(np.where(power > 0, power, np.nan))
        before = [Probe(site, -lag * observations.spacing) for site in sites]
        fitted = model.covariance([reading.probe for reading in now], before) / np.outer(scale, scale)
        first, second = (
            np.triu_indices(len(sites), 1) if lag == 0 else np.indices(fitted.shape).reshape(2, -1)
        )
        names = np.array([site.name for site in sites])
        columns = {"site": names[first], "earlier_site": names[second], "lag": lag * observations.spacing}
        tables.append(
            pd.DataFrame(columns | {"model": fitted[first, second], "observed": observed[first, second]})
        )
    return pd.concat(tables, ignore_index=True).dropna()


def _errors(observations: Observations, scores: Scores, period: range) -> pd.DataFrame:
    lead = round(observations.task.lead / observations.spacing)
    rows = np.arange(period.start, min(period.stop, len(observations) - lead))
    errors = (observations.gaussian_targets[rows + lead] - scores.forecast[rows]) / scores.deviation[rows]
    errors = errors[np.isfinite(errors)]
    gaussian = np.linspace(-4, 4, 33)
    gaussian = gaussian[special.ndtr(-np.abs(gaussian)) * len(errors) >= 2]
    observed = np.quantile(errors, special.ndtr(gaussian)) if gaussian.size else []
    return pd.DataFrame({"gaussian": gaussian, "observed": observed})


def _crossings(observations: Observations, period: range, blocks: Blocks) -> pd.DataFrame:
    model, gaussian, table = observations.task.model, observations.gaussian_targets, []
    for column, site in enumerate(observations.task.catastrophe.sites[:8]):
        rows = np.arange(max(period.start, 1), period.stop)
        rows = rows[np.isfinite(gaussian[rows, column] + gaussian[rows - 1, column])]
        if len(rows) < 100:
            continue
        probes = [Probe(site, -observations.spacing), Probe(site)]
        covariance = model.covariance(probes, probes)
        means = preprocessor_of(model).means_at(
            probes, None if observations.dates is None else observations.dates[rows]
        )
        correlation = np.full(len(means), min(covariance[0, 1] / covariance[0, 0], 1 - 1e-12))
        levels = np.quantile(gaussian[rows, column], 1 - np.array(_EXCEEDED), method="nearest")
        for level in np.unique(levels):
            before, after = ((level - means) / np.sqrt(covariance[0, 0])).T
            expected = bivariate.cdf(before, -after, -correlation).mean() * len(rows)
            crossed = rows[(gaussian[rows - 1, column] < level) & (gaussian[rows, column] >= level)]
            low, high = np.array(blocks.rate(crossed, rows, 1.0).interval) * len(rows)
            if len(crossed):
                table.append(
                    (
                        site.name,
                        float(preprocessor_of(model).restore(site, level)),
                        expected,
                        len(crossed),
                        low,
                        high,
                    )
                )
    return pd.DataFrame(table, columns=["target", "level", "expected", "counted", "low", "high"])
