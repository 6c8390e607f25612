"""Running an alarm along data."""

import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from fieldalarm import lazy
from fieldalarm.alarms.alarm import Alarm, as_alarms
from fieldalarm.alarms.problem import Problem
from fieldalarm.arrays import Flags, Floats, Integers, Times, batches
from fieldalarm.verification.feed import Feed
from fieldalarm.verification.pieces import Pieces, members_of

STATES = np.array(["quiet", "warning", "under way", "unknown"], dtype=object)

_BLOCK = 2**23  # numbers held at once


class Judgement(NamedTuple):
    """What the readings of each row say.

    `rank` is NaN with no readings at all, and `informed` is whether there are enough. `forecast` and
    `deviation` are those of the targets one lead ahead, on the scale on which the model is Gaussian.
    """

    rank: Floats
    informed: Flags
    forecast: Floats
    deviation: Floats

    def states(self, problem: Problem, cut: float, targets: Floats) -> np.ndarray:
        """The state that people are shown, given the targets' present values."""
        inside = problem.catastrophe._margin(np.where(problem.monitored, targets, np.nan)) >= 0
        return STATES[np.where(inside, 2, np.where(self.rank >= cut, 1, np.where(self.informed, 0, 3)))]


def run(
    alarm: Alarm | Sequence[Alarm], data: xr.DataArray | xr.Dataset, *, noise: bool | None = None
) -> xr.Dataset:
    """Run an alarm along paths, a cube or a record. No row uses a later reading.

    Parameters
    ----------
    alarm
        What to run. Several alarms with different leads give the result a dimension ``lead``.
    data
        Paths or a record (time, site), or a cube (time, y, x) that holds the alarm's sites. An ensemble
        is run member by member, and lazy data gives a lazy result.
    noise
        Whether to add the sensors' noise. The default is to do so on a simulation only.

    Returns
    -------
    xarray.Dataset
        By time of issue: ``score``, ``alarm`` (whether it is on), ``state``, and the ``value`` at each site
        with ``broken`` readings left out. The state is ``"under way"`` while a target is seen to be in the
        catastrophe, else ``"warning"`` while the alarm is on, else ``"quiet"``, or ``"unknown"`` if too few
        readings are left to say so, as when a target has no reading and may well be high. With no reading
        at all, the score is NaN.
    """
    if "member" in getattr(data, "dims", ()):
        return xr.concat([run(alarm, member, noise=noise) for member in members_of(data)], data["member"])
    if not isinstance(alarm, Alarm):
        histories = [run(each, data, noise=noise) for each in as_alarms(alarm)]
        leads = xr.DataArray([each.attrs["lead"] for each in histories], dims="lead", name="lead")
        joined = xr.concat([each.drop_dims("site") for each in histories], leads, join="exact").drop_attrs()
        return joined.transpose("time", "lead").assign(histories[0].drop_vars(joined.data_vars).data_vars)
    pieces = Pieces(alarm._problem, data, noise)
    if pieces.whole is not None:
        return history(alarm, pieces.whole, judge_rows(pieces.whole))
    calls = pieces.calls(functools.partial(_own_columns, alarm))
    columns = [
        lazy.stacked([call[i] for call in calls], pieces.lengths, (), kind)
        for i, kind in enumerate([float, bool, object])
    ]
    return _labelled(alarm, columns, pieces.paths["value"])


def history(alarm: Alarm, feed: Feed, judgement: Judgement) -> xr.Dataset:
    """What `run` returns."""
    result = _labelled(alarm, _columns(alarm, feed, judgement), feed.table["value"])
    return result.assign(broken=feed.table["broken"]) if "broken" in feed.table else result


def _columns(alarm: Alarm, feed: Feed, judgement: Judgement) -> list[np.ndarray]:
    states = judgement.states(alarm._problem, alarm._cut, feed.targets)
    return [alarm._score_of(judgement.rank), judgement.rank >= alarm._cut, states]


def _own_columns(alarm: Alarm, feed: Feed) -> list[np.ndarray]:
    return [column[feed.own] for column in _columns(alarm, feed, judge_rows(feed))]


def _labelled(alarm: Alarm, columns: Sequence[Any], value: xr.DataArray) -> xr.Dataset:
    named = {
        name: ("time", column) for name, column in zip(("score", "alarm", "state"), columns, strict=True)
    }
    return xr.Dataset(
        {**named, "value": value}, attrs={"lead": alarm.lead, "threshold": float(alarm.threshold)}
    )


def judge_rows(feed: Feed, rows: Integers | Floats | None = None, near: float | None = None) -> Judgement:
    """Judge some rows of a feed, or all. With `near`, ranks are only as precise as that cut needs."""
    problem = feed.problem
    rows = np.arange(len(feed)) if rows is None else rows
    count = max(1, _BLOCK // (len(problem.readings) + len(problem.outcomes) ** 2))
    none = np.empty((0, len(problem.catastrophe.sites)))
    parts = [Judgement(np.empty(0), np.empty(0, dtype=bool), none, none)]
    for block in (rows[run] for run in batches(len(rows), count)):
        dates = None if feed.dates is None else feed.dates[block.astype(int)]
        parts.append(judge(problem, feed.readings(block), dates, near))
    return Judgement(*map(np.concatenate, zip(*parts, strict=True)))


def judge(
    problem: Problem,
    anomalies: Floats,
    dates: Times | None,
    near: float | None = None,
    known: Floats | None = None,
) -> Judgement:
    """Judge rows of the readings' anomalies. The outcomes' `known` part may have been worked out ahead."""
    regressed = problem.regression.given(anomalies)
    law = problem.completed(regressed, anomalies, dates, known)
    rank = np.where(np.isnan(anomalies).all(axis=1), np.nan, problem.rank(law, near))
    informed = problem.quorum.is_met(anomalies, regressed.covariance, dates)
    last = law.columns(problem.event.slot(-1))
    return Judgement(rank, informed, last.mean, last.deviation + np.zeros(last.mean.shape))
