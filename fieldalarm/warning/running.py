"""Running an alarm along data."""

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from fieldalarm.core import lazy
from fieldalarm.core.errors import InputError
from fieldalarm.forecasting.chunks import Chunks, members_of
from fieldalarm.forecasting.observations import Observations
from fieldalarm.preprocessing.flags import labelled
from fieldalarm.warning.alarm import Alarm, as_alarms, criterion_of, task_of
from fieldalarm.warning.criterion import Criterion
from fieldalarm.warning.hindcast import Hindcast, ranked_in_order
from fieldalarm.warning.tiers import ladders, states_in_order


def run(
    alarm: Alarm | Sequence[Alarm], data: xr.DataArray | xr.Dataset, *, noise: bool | None = None
) -> xr.Dataset:
    """Run an alarm along paths, a cube or a record. No row uses a later reading.

    Parameters
    ----------
    alarm
        What to run. Several alarms give the result a dimension ``lead``, ``tier`` or ``target`` for each
        of those in which they differ.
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
        catastrophe, else ``"warning"`` while the alarm is on or a warning stands, else ``"quiet"``. It is
        ``"unknown"`` if the alarm is off and too few readings are left to say more, as when a target has no
        reading and may well be high. With no reading at all, the score is NaN. For a fitted model each reading
        also has its QARTOD ``flag``, the ``test`` that fired, and the time ``since`` which that fault has lasted.
    """
    if "member" in getattr(data, "dims", ()):
        return xr.concat([run(alarm, member, noise=noise) for member in members_of(data)], data["member"])
    if not isinstance(alarm, Alarm):
        return _run_system(as_alarms(alarm), data, noise)
    chunks, criterion = Chunks(task_of(alarm), data, noise), criterion_of(alarm)
    if chunks.whole is not None:
        return histories([alarm], [Hindcast.of(criterion, chunks.whole)])[0]
    calls = chunks.calls(functools.partial(_own_columns, criterion))
    columns = [
        lazy.stacked([call[i] for call in calls], chunks.lengths, (), kind)
        for i, kind in enumerate([float, bool, object])
    ]
    return _labelled(alarm, columns, chunks.paths["value"].chunk(time=max(chunks.lengths)))


def _run_system(alarms: Sequence[Alarm], data: xr.DataArray | xr.Dataset, noise: bool | None) -> xr.Dataset:
    labels = pd.DataFrame([(a.lead, a.tier, a.site) for a in alarms], columns=["lead", "tier", "target"])
    labels = labels.dropna(axis=1, how="all")
    complete = len(labels) == labels.nunique().prod() and not labels.duplicated().any()
    if not complete or labels.isna().any(axis=None) or len({each.step for each in alarms}) > 1:
        raise InputError(
            "Alarms that run together need one step and different leads, with the same tiers and sites at each. "
            "Run each on its own."
        )
    if labels.shape[1] == 1:
        found = [run(each, data, noise=noise) for each in alarms]
    else:
        found = histories(alarms, hindcasts_of(alarms, data, noise))
        labels = labels.drop(columns="lead") if labels["lead"].nunique() == 1 else labels

    def joined(rows: pd.DataFrame) -> xr.Dataset:
        if rows.columns.empty:
            return found[rows.index[0]].drop_dims("site")
        groups = dict(list(rows.groupby(name := rows.columns[0], sort=False)))
        parts = [joined(group.drop(columns=name)) for group in groups.values()]
        return xr.concat(parts, xr.DataArray(list(groups), dims=name, name=name), join="exact")

    system = joined(labels).drop_attrs().transpose("time", ...)
    return system.assign(found[0].drop_vars(system.data_vars).data_vars)


def hindcasts_of(alarms: Sequence[Alarm], data: object, noise: bool | None = None) -> list[Hindcast]:
    """Return the hindcast of each alarm of a system, on data or on `Observations`. They share what work they can."""
    found, observations = dict[int, Hindcast](), data if isinstance(data, Observations) else None
    for ladder in ladders(alarms):
        tiers = []
        for criterion in (criterion_of(alarms[index]) for index in ladder):
            if observations is None or not observations.can_serve(criterion.task):
                observations = Observations(criterion.task, data, noise)
            observations = observations.serving(criterion.task, keep=len(ladder) > 1)
            tiers.append(Hindcast.of(criterion, observations))
        found |= dict(zip(ladder, ranked_in_order(tiers), strict=True))
    return [found[index] for index in range(len(alarms))]


def histories(alarms: Sequence[Alarm], hindcasts: Sequence[Hindcast]) -> list[xr.Dataset]:
    """Return the hindcasts of a system's alarms, each as `run` gives it."""
    columns = [_columns(hindcast) for hindcast in hindcasts]
    for ladder in ladders(alarms):
        for index, state in zip(ladder, states_in_order([columns[i][-1] for i in ladder]), strict=True):
            columns[index][-1] = state
    found = []
    for alarm, own, hindcast in zip(alarms, columns, hindcasts, strict=True):
        table = hindcast.observations.table
        result = _labelled(alarm, own, table["value"])
        found.append(result.assign(labelled(table)) if "flag" in table else result)
    return found


def _columns(hindcast: Hindcast) -> list[np.ndarray]:
    return [hindcast.criterion.score(hindcast.scores.rank), hindcast.on, hindcast.states]


def _own_columns(criterion: Criterion, observations: Observations) -> list[np.ndarray]:
    return [column[observations.own] for column in _columns(Hindcast.of(criterion, observations))]


def _labelled(alarm: Alarm, columns: Sequence[Any], value: xr.DataArray) -> xr.Dataset:
    named = {
        name: ("time", column) for name, column in zip(("score", "alarm", "state"), columns, strict=True)
    }
    return xr.Dataset(
        {**named, "value": value}, attrs={"lead": alarm.lead, "threshold": float(alarm.threshold)}
    )
