"""Running an alarm along data."""

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from fieldalarm.core import lazy
from fieldalarm.core.errors import InputError
from fieldalarm.forecasting.chunks import Chunks, members_of
from fieldalarm.forecasting.observations import Observations
from fieldalarm.warning.alarm import Alarm, as_alarms, criterion_of, task_of
from fieldalarm.warning.criterion import Criterion
from fieldalarm.warning.hindcast import Hindcast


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
    chunks, criterion = Chunks(task_of(alarm), data, noise), criterion_of(alarm)
    if chunks.whole is not None:
        return history(alarm, Hindcast.of(criterion, chunks.whole))
    calls = chunks.calls(functools.partial(_own_columns, criterion))
    columns = [
        lazy.stacked([call[i] for call in calls], chunks.lengths, (), kind)
        for i, kind in enumerate([float, bool, object])
    ]
    return _labelled(alarm, columns, chunks.paths["value"].chunk(time=max(chunks.lengths)))


def history(alarm: Alarm, hindcast: Hindcast) -> xr.Dataset:
    """Return an alarm's hindcast as `run` gives it."""
    table = hindcast.observations.table
    result = _labelled(alarm, _columns(hindcast), table["value"])
    return result.assign(broken=table["broken"]) if "broken" in table else result


def _columns(hindcast: Hindcast) -> list[np.ndarray]:
    criterion, observations, scores = hindcast
    return [criterion.score(scores.rank), hindcast.on, criterion.states(scores, observations.targets)]


def _own_columns(criterion: Criterion, observations: Observations) -> list[np.ndarray]:
    return [column[observations.own] for column in _columns(Hindcast.of(criterion, observations))]


def _labelled(alarm: Alarm, columns: Sequence[Any], value: xr.DataArray) -> xr.Dataset:
    named = {
        name: ("time", column) for name, column in zip(("score", "alarm", "state"), columns, strict=True)
    }
    return xr.Dataset(
        {**named, "value": value}, attrs={"lead": alarm.lead, "threshold": float(alarm.threshold)}
    )
