"""Running an alarm along data."""

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from fieldalarm import lazy
from fieldalarm.alarms.alarm import Alarm, as_alarms
from fieldalarm.errors import InputError
from fieldalarm.verification.feed import Feed
from fieldalarm.verification.judging import Judgement, judge_rows
from fieldalarm.verification.pieces import Pieces, members_of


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
        alarms = as_alarms(alarm)
        if len({each.lead for each in alarms}) < len(alarms) or len({each.step for each in alarms}) > 1:
            raise InputError(
                "Alarms that run together need one step and different leads. Run each on its own."
            )
        histories = [run(each, data, noise=noise) for each in alarms]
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
    return _labelled(alarm, columns, pieces.paths["value"].chunk(time=max(pieces.lengths)))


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
