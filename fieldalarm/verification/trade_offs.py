"""Detection against time in alarm on a record, beside the simpler alarms, and Lindgren's operating characteristic."""

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from fieldalarm.catastrophes.base import margin_of
from fieldalarm.core.arrays import Floats
from fieldalarm.core.times import Instant, durations
from fieldalarm.forecasting.observations import Observations
from fieldalarm.io.forecasts import Forecasts
from fieldalarm.verification.bootstrap import Blocks
from fieldalarm.warning.alarm import Alarm, as_alarm, criterion_of
from fieldalarm.warning.criterion import Scores
from fieldalarm.warning.evidence import is_under_way
from fieldalarm.warning.hindcast import Hindcast
from fieldalarm.warning.late_forecasts import observations_for


def trade_off(
    alarm: Alarm,
    data: xr.DataArray | xr.Dataset,
    *,
    start: float | Instant | None = None,
    end: float | Instant | None = None,
    forecasts: Forecasts | None = None,
) -> xr.Dataset:
    """Count what the alarm's score and simpler ones catch when each is on for the same share of the time.

    Alarms are compared at an equal size, as Lindgren (1985) compares them. Each threshold is set on this very data,
    which is fair among them but is not how a real threshold is set. `plots.trade_off` draws the result.

    Parameters
    ----------
    alarm, data, forecasts
        As for `run`, with one alarm.
    start, end
        Use only the forecasts issued from `start` until before `end`, as for `verify`.

    Returns
    -------
    xarray.Dataset
        By ``rule`` and ``size``: ``detection``, its ``error``, and the ``low`` and ``high`` ends of its 95%
        interval. The rules are the alarm's own, then ``forecast``, ``band`` and, if the targets are sensed,
        ``redline``, as `simple_alarm` defines them. Last is ``trigger``: one sensor's present reading above
        a level, at the sensor that did best on this data, which the attribute ``trigger`` names.
        The sizes include the alarm's own.

    Examples
    --------
    >>> import fieldalarm as fa
    >>> river = fa.StateSpace([[0.9]], [[0.19]], {"weir": [1]}, step=1)
    >>> alarm = fa.optimal_alarm(river, fa.AnyAbove({"weir": 2}), ["weir"], lead=1, size=0.05)
    >>> paths = fa.simulate(river, sites=["weir"], time=np.arange(20_000), seed=1)
    >>> fa.trade_off(alarm, paths)["rule"].values.tolist()
    ['optimal', 'forecast', 'band', 'redline', 'trigger']
    """
    observations = observations_for([alarm := as_alarm(alarm)], data, forecasts)
    hindcast = Hindcast.of(criterion_of(alarm), observations)
    return trade_off_hindcast(alarm, hindcast, observations.period(start, end))


def trade_off_hindcast(alarm: Alarm, hindcast: Hindcast, period: range) -> xr.Dataset:
    """Do as `trade_off` does, for a hindcast that is at hand."""
    _, observations, scores = hindcast
    rows, _, happened = hindcast.pairs(period)
    ranks = {alarm.rule: scores.rank, **_simpler_ranks(observations, scores)}
    triggers, size = _triggers(observations), np.array([alarm.size])
    best = max(triggers, key=lambda name: _caught(triggers[name][rows], happened, size).sum())
    ranks["trigger"] = triggers[best]
    sizes = alarm.size * 10 ** np.linspace(-1.5, 1.5, 25)
    sizes = sizes[sizes < 1]
    blocks = Blocks(period, memory=alarm.lead / observations.spacing)
    found = [
        blocks.share(rows[happened], caught)
        for rank in ranks.values()
        for caught in _caught(rank[rows], happened, sizes)
    ]
    table = np.reshape([(each, each.error, *each.interval) for each in found], (len(ranks), len(sizes), 4))
    columns = {
        name: (("rule", "size"), table[..., i])
        for i, name in enumerate(["detection", "error", "low", "high"])
    }
    return xr.Dataset(
        columns, {"rule": list(ranks), "size": sizes}, {"events": int(happened.sum()), "trigger": best}
    )


def _caught(ranks: Floats, happened: np.ndarray, sizes: Floats) -> np.ndarray:
    """Return for each size which events are among that share of the highest ranks. Ties fall at random."""
    order = np.lexsort([np.random.default_rng(0).random(len(ranks)), -ranks])
    return np.argsort(order)[happened] < np.rint(sizes * len(ranks))[:, None]


def _simpler_ranks(observations: Observations, scores: Scores) -> dict[str, Floats]:
    task, gaussian = observations.task, observations.task.event.catastrophe
    apart = scores.deviation[:, :, None] ** 2 * np.eye(len(gaussian.sites))
    ranks = {
        "forecast": margin_of(gaussian, scores.forecast) if task.earliest is None else scores.plain,
        "band": -np.abs(margin_of(gaussian, scores.forecast, apart)),
    }
    if {site.name for site in gaussian.sites} <= {sensor.name for sensor in task.sensors}:
        margin = observations.margins
        ranks["redline"] = np.where((margin >= 0) & (task.timing == "entry"), -np.inf, margin)
    return {rule: rank for rule, rank in ranks.items() if rule != task.rule}


def _triggers(observations: Observations) -> dict[str, Floats]:
    """Rank by each sensor's present reading. To warn of an entry, it is off while the sensors show the catastrophe."""
    task = observations.task
    names = list(dict.fromkeys(sensor.name for sensor in task.sensors))
    sensed = [site.name in names for site in task.catastrophe.sites]
    over = is_under_way(task, np.where(sensed, observations.targets, np.nan)) & (task.timing == "entry")
    columns = observations.table["value"].sel(site=names).values.T
    return {
        name: np.where(over | np.isnan(each), -np.inf, each)
        for name, each in zip(names, columns, strict=True)
    }


def operating_characteristic(
    alarm: Alarm, data: xr.DataArray | xr.Dataset, spans: ArrayLike, *, forecasts: Forecasts | None = None
) -> xr.Dataset:
    """Count how often the start of an alarm and the start of a catastrophe come close together.

    These are the two operating characteristics of Lindgren (1980), equations 2.1 and 2.2.

    Parameters
    ----------
    alarm, data, forecasts
        As for `run`, with one alarm.
    spans
        The lengths of time that count as close.

    Returns
    -------
    xarray.Dataset
        By ``span``, the share of alarms that are ``followed`` by a catastrophe within it, and the share of
        catastrophes that are ``preceded`` by the start of an alarm within it. Their standard errors are
        ``followed_error`` and ``preceded_error``.

    Examples
    --------
    >>> import fieldalarm as fa
    >>> river = fa.StateSpace([[0.9]], [[0.19]], {"weir": [1]}, step=1)
    >>> alarm = fa.optimal_alarm(river, fa.AnyAbove({"weir": 2}), ["weir"], lead=1, size=0.05)
    >>> paths = fa.simulate(river, sites=["weir"], time=np.arange(20_000), seed=1)
    >>> soon, later = fa.operating_characteristic(alarm, paths, [1, 10])["followed"].values
    >>> bool(0 < soon < later < 1)
    True
    """
    observations = observations_for([alarm := as_alarm(alarm)], data, forecasts)
    on = Hindcast.of(criterion_of(alarm), observations, rough=True).on
    alarms = 1 + np.flatnonzero(on[1:] & ~on[:-1])
    events = np.flatnonzero(observations.events("entry")[0])
    waits = {
        "followed": (alarms, np.append(events, np.inf)[np.searchsorted(events, alarms, "right")] - alarms),
        "preceded": (events, events - np.append(-np.inf, alarms)[np.searchsorted(alarms, events)]),
    }
    numbers = durations(spans, "A span")
    blocks = Blocks(range(len(observations)), memory=max(*numbers, alarm.lead) / observations.spacing)
    columns: dict[str, tuple] = {}
    for name, (rows, wait) in waits.items():
        shares = [blocks.share(rows, wait <= span / observations.spacing + 1e-6) for span in numbers]
        columns |= {
            name: ("span", np.array(shares)),
            f"{name}_error": ("span", [share.error for share in shares]),
        }
    return xr.Dataset(columns, {"span": numbers})
