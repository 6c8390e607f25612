"""Running an alarm along data."""

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from fieldalarm.core import lazy
from fieldalarm.core.errors import InputError
from fieldalarm.core.progress import progress
from fieldalarm.forecasting.archive import Archive
from fieldalarm.forecasting.chunks import Chunks, members_of
from fieldalarm.forecasting.observations import Observations
from fieldalarm.io.forecasts import Forecasts
from fieldalarm.preprocessing.flags import labelled
from fieldalarm.warning.alarm import Alarm, as_alarms, criterion_of, task_of
from fieldalarm.warning.criterion import Criterion
from fieldalarm.warning.hindcast import Hindcast, ranked_in_order
from fieldalarm.warning.late_forecasts import checked_archive, outside_forecasts, timeliness
from fieldalarm.warning.tiers import ladders

_COLUMNS = {"score": float, "alarm": bool, "state": object, "doubt": bool}


def run(
    alarm: Alarm | Sequence[Alarm],
    data: xr.DataArray | xr.Dataset,
    *,
    noise: bool | None = None,
    forecasts: Forecasts | None = None,
) -> xr.Dataset:
    """Run an alarm along paths, a cube or a record. No row uses a later reading.

    The alarm is on where its score reaches its threshold (de Maré 1980), and the state adds what a duty officer needs.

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
    forecasts
        The outside forecasts, for an alarm that was calibrated with some. Each row uses the latest issue that it
        could have had, and the result's ``outside_forecast`` says if that was "on time", "late" or "missing", or had
        "failed" a test.

    Returns
    -------
    xarray.Dataset
        By time of issue: ``score``, ``alarm`` (whether it is on), ``state``, ``doubt``, and the ``value`` at each
        site with ``broken`` readings left out. The state is ``"under way"`` while a target is seen to be in the
        catastrophe, else ``"warning"`` while the alarm is on or a warning stands, else ``"unknown"`` if there is
        doubt, else ``"quiet"``. There is doubt when the readings are too few to call it quiet, as when a target
        has no reading and may well be high. With no reading at all, the score is NaN. For a fitted model each
        reading also has its QARTOD ``flag``, the ``test`` that fired, and the time ``since`` which that fault has
        lasted.

    Examples
    --------
    >>> import fieldalarm as fa
    >>> river = fa.StateSpace([[0.9]], [[0.19]], {"weir": [1]}, step=1)
    >>> alarm = fa.optimal_alarm(river, fa.AnyAbove({"weir": 2}), ["weir"], lead=1, size=0.05)
    >>> record = xr.DataArray([[0.3], [1.8], [2.2]], {"time": [0, 1, 2], "site": ["weir"]})
    >>> fa.run(alarm, record)["state"].values.tolist()
    ['quiet', 'warning', 'under way']
    """
    return _run(alarm, data, noise, checked_archive(as_alarms(alarm), forecasts))


def _run(
    alarm: Alarm | Sequence[Alarm],
    data: xr.DataArray | xr.Dataset,
    noise: bool | None,
    archive: Archive | None,
) -> xr.Dataset:
    if "member" in getattr(data, "dims", ()):
        return xr.concat([_run(alarm, member, noise, archive) for member in members_of(data)], data["member"])
    if not isinstance(alarm, Alarm):
        return _run_system(as_alarms(alarm), data, noise, archive)
    chunks, criterion = Chunks(task_of(alarm), data, noise, archive=archive), criterion_of(alarm)
    if chunks.whole is not None:
        return histories([alarm], [Hindcast.of(criterion, chunks.whole)])[0]
    calls = chunks.calls(functools.partial(_own_columns, criterion))
    columns = [
        lazy.stacked([call[i] for call in calls], chunks.lengths, (), kind)
        for i, kind in enumerate(_COLUMNS.values())
    ]
    return _labelled(alarm, columns, chunks.paths["value"].chunk(time=max(chunks.lengths)))


def _run_system(
    alarms: Sequence[Alarm], data: xr.DataArray | xr.Dataset, noise: bool | None, archive: Archive | None
) -> xr.Dataset:
    labels = pd.DataFrame([(a.lead, a.tier, a.site) for a in alarms], columns=["lead", "tier", "target"])
    labels = labels.dropna(axis=1, how="all")
    complete = len(labels) == labels.nunique().prod() and not labels.duplicated().any()
    if not complete or labels.isna().any(axis=None) or len({each.step for each in alarms}) > 1:
        raise InputError(
            "Alarms that run together need one step and different leads, with the same tiers and sites at each. "
            "Run each on its own."
        )
    if labels.shape[1] == 1:
        found = [_run(each, data, noise, archive) for each in alarms]
    else:
        found = histories(alarms, hindcasts_of(alarms, data, noise, archive))
        labels = labels.drop(columns="lead") if labels["lead"].nunique() == 1 else labels

    def joined(rows: pd.DataFrame) -> xr.Dataset:
        if rows.columns.empty:
            return found[rows.index[0]].drop_dims("site")
        groups = dict(list(rows.groupby(name := rows.columns[0], sort=False)))
        parts = [joined(group.drop(columns=name)) for group in groups.values()]
        return xr.concat(parts, xr.DataArray(list(groups), dims=name, name=name), join="exact")

    system = joined(labels).drop_attrs().transpose("time", ...)
    return system.assign(found[0].drop_vars(system.data_vars).data_vars)


def hindcasts_of(
    alarms: Sequence[Alarm], data: object, noise: bool | None = None, archive: Archive | None = None
) -> list[Hindcast]:
    """Return the hindcast of each alarm of a system, on data or on `Observations`. They share what work they can."""
    found, observations = dict[int, Hindcast](), data if isinstance(data, Observations) else None
    for ladder in progress(ladders(alarms), "Scoring"):
        tiers = []
        for criterion in (criterion_of(alarms[index]) for index in ladder):
            if observations is None or not observations.can_serve(criterion.task):
                observations = Observations(criterion.task, data, noise, archive=archive)
            observations = observations.serving(criterion.task, keep=len(ladder) > 1)
            tiers.append(Hindcast.of(criterion, observations))
        found |= dict(zip(ladder, ranked_in_order(tiers), strict=True))
    return [found[index] for index in range(len(alarms))]


def histories(alarms: Sequence[Alarm], hindcasts: Sequence[Hindcast]) -> list[xr.Dataset]:
    """Return the hindcasts of a system's alarms, each as `run` gives it."""
    columns: dict[int, list[np.ndarray]] = {}
    for ladder in ladders(alarms):
        graver = None
        for index in reversed(ladder):
            states, doubt = hindcasts[index].shown(graver)
            columns[index] = _columns(hindcasts[index], states, doubt)
            graver = states
    tables = {id(each.observations.table): each.observations.table for each in hindcasts}  # mostly all one
    found, flags = [], {key: labelled(table) if "flag" in table else {} for key, table in tables.items()}
    for index, (alarm, hindcast) in enumerate(zip(alarms, hindcasts, strict=True)):
        table = hindcast.observations.table
        result = _labelled(alarm, columns[index], table["value"])
        if outside_forecasts(hindcast.criterion):
            blocks = [timeliness(hindcast.criterion, inputs) for inputs in hindcast.observations.inputs()]
            result["outside_forecast"] = "time", np.concatenate(blocks)
        found.append(result.assign(flags[id(table)]))
    return found


def _columns(hindcast: Hindcast, states: np.ndarray, doubt: np.ndarray) -> list[np.ndarray]:
    score = hindcast.criterion.score(hindcast.scores.rank)
    return [score, hindcast.on, states, doubt]


def _own_columns(criterion: Criterion, observations: Observations) -> list[np.ndarray]:
    hindcast = Hindcast.of(criterion, observations)
    return [column[observations.own] for column in _columns(hindcast, *hindcast.shown())]


def _labelled(alarm: Alarm, columns: Sequence[Any], value: xr.DataArray) -> xr.Dataset:
    named = {name: ("time", column) for name, column in zip(_COLUMNS, columns, strict=True)}
    return xr.Dataset(
        {**named, "value": value}, attrs={"lead": alarm.lead, "threshold": float(alarm.threshold)}
    )
