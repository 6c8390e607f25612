"""Detection against time in alarm on a record, beside the simpler alarms, and Lindgren's operating characteristic."""

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from fieldalarm.alarms.alarm import Alarm, as_alarm
from fieldalarm.arrays import Floats
from fieldalarm.durations import durations
from fieldalarm.instants import Instant
from fieldalarm.verification.calibration import forecasts_and_outcomes
from fieldalarm.verification.feed import Feed
from fieldalarm.verification.intervals import Blocks
from fieldalarm.verification.judging import Judgement, judge_rows
from fieldalarm.verification.trace import happenings
from fieldalarm.verification.verify import period_of


def trade_off(
    alarm: Alarm,
    data: xr.DataArray | xr.Dataset,
    *,
    start: float | Instant | None = None,
    end: float | Instant | None = None,
) -> xr.Dataset:
    """Count what the alarm's score and simpler ones catch when each is on for the same share of the time.

    Each is cut on this very data, which is fair among them but is not how a real threshold is set.

    Returns
    -------
    xarray.Dataset
        By ``rule`` and ``size``: ``detection``, its ``error``, and the ``low`` and ``high`` ends of its 95%
        interval. The rules are the alarm's own, then ``forecast``, ``band`` and, if the targets are sensed,
        ``redline``, as `simple_alarm` defines them. Last is ``trigger``: one sensor's present reading above
        a level, at the sensor that did best on this data, which the attribute ``trigger`` names.
        The sizes include the alarm's own.
    """
    feed = Feed((alarm := as_alarm(alarm))._problem, data)
    return traded_off(alarm, feed, judge_rows(feed), period_of(feed, start, end))


def traded_off(alarm: Alarm, feed: Feed, judgement: Judgement, period: range) -> xr.Dataset:
    """As `trade_off`, for a feed that has been judged."""
    rows, _, happened = forecasts_and_outcomes(feed, judgement, period)
    ranks = {alarm.rule: judgement.rank, **_simpler_ranks(feed, judgement)}
    triggers, size = _triggers(feed), np.array([alarm.size])
    best = max(triggers, key=lambda name: _caught(triggers[name][rows], happened, size).sum())
    ranks["trigger"] = triggers[best]
    sizes = alarm.size * 10 ** np.linspace(-1.5, 1.5, 25)
    sizes = sizes[sizes < 1]
    blocks = Blocks(period, memory=alarm.lead / feed.spacing)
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
    """For each size, which events are among that share of the highest ranks. Ties fall at random."""
    order = np.lexsort([np.random.default_rng(0).random(len(ranks)), -ranks])
    return np.argsort(order)[happened] < np.rint(sizes * len(ranks))[:, None]


def _simpler_ranks(feed: Feed, judgement: Judgement) -> dict[str, Floats]:
    problem, gaussian = feed.problem, feed.problem.event.catastrophe
    apart = judgement.deviation[:, :, None] ** 2 * np.eye(len(gaussian.sites))
    ranks = {
        "forecast": gaussian._margin(judgement.forecast),
        "band": -np.abs(gaussian._margin(judgement.forecast, apart)),
    }
    if {site.name for site in gaussian.sites} <= {sensor.name for sensor in problem.sensors}:
        margin = problem.catastrophe._margin(feed.targets)
        ranks["redline"] = np.where((margin >= 0) & (problem.timing == "entry"), -np.inf, margin)
    return {rule: rank for rule, rank in ranks.items() if rule != problem.rule}


def _triggers(feed: Feed) -> dict[str, Floats]:
    """Each sensor's present reading as a rank. To warn of an entry, it is off during the catastrophe."""
    problem = feed.problem
    over = problem.catastrophe.contains(feed.targets) & (problem.timing == "entry")
    names = list(dict.fromkeys(sensor.name for sensor in problem.sensors))
    columns = feed.table["value"].sel(site=names).values.T
    return {
        name: np.where(over | np.isnan(each), -np.inf, each)
        for name, each in zip(names, columns, strict=True)
    }


def operating_characteristic(alarm: Alarm, data: xr.DataArray | xr.Dataset, spans: ArrayLike) -> xr.Dataset:
    """How starts of alarms and of catastrophes go together on data (Lindgren 1980, equations 2.1 and 2.2).

    By ``span``: the share of alarms that are ``followed`` by a catastrophe within it, and the share of
    catastrophes that are ``preceded`` by the start of an alarm within it. Each has its ``_error``.
    """
    feed = Feed((alarm := as_alarm(alarm))._problem, data)
    on = judge_rows(feed, near=alarm._cut).rank >= alarm._cut
    alarms = 1 + np.flatnonzero(on[1:] & ~on[:-1])
    events = np.flatnonzero(happenings(feed, "entry")[0])
    waits = {
        "followed": (alarms, np.append(events, np.inf)[np.searchsorted(events, alarms, "right")] - alarms),
        "preceded": (events, events - np.append(-np.inf, alarms)[np.searchsorted(alarms, events)]),
    }
    numbers = durations(spans, "A span")
    blocks = Blocks(range(len(feed)), memory=max(*numbers, alarm.lead) / feed.spacing)
    columns: dict[str, tuple] = {}
    for name, (rows, wait) in waits.items():
        shares = [blocks.share(rows, wait <= span / feed.spacing + 1e-6) for span in numbers]
        columns |= {
            name: ("span", np.array(shares)),
            f"{name}_error": ("span", [share.error for share in shares]),
        }
    return xr.Dataset(columns, {"span": numbers})
