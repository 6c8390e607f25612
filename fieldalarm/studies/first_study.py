"""A study to start from: a target, a level and a span that suit a record, as the text of a file."""

import json
import math
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from fieldalarm.analysis.lags import Lags
from fieldalarm.analysis.peaks import Events
from fieldalarm.core.errors import DataError
from fieldalarm.core.times import hours_of
from fieldalarm.fitting.fit import FEWEST_READINGS
from fieldalarm.report.description import Proposal
from fieldalarm.warning.paths import rounded

_FITTED_SHARE = 0.75
_EVENTS_A_YEAR, _FEWEST_EVENTS = (
    12,
    45,
)  # in the fitting record, so that the rest has some fifteen to judge by
_WELL_READ = 0.85  # of the best gauge's share of readings
_NOTICE = 3.0, 6.0  # hours, at least and at most


def propose(values: xr.DataArray, step: float, lags: Lags) -> Proposal:
    """Choose a well-read gauge that others lead, and a level that it passes about once a month."""
    time, read = values["time"].values, values.notnull().values
    # The period is that in which at least half of the gauges had begun and not yet stopped.
    first = int(np.quantile(read.argmax(axis=0), 0.5, method="lower"))
    last = len(time) - 1 - int(np.quantile(read[::-1].argmax(axis=0), 0.5, method="lower"))
    start, split = time[[first, first + round(_FITTED_SHARE * (last - first))]].astype("datetime64[D]")
    fitting, later = (start <= time) & (time < split), time >= split
    counts = np.minimum(
        read[fitting].sum(axis=0), read[later].sum(axis=0) * _FITTED_SHARE / (1 - _FITTED_SHARE)
    )
    if counts.max() < FEWEST_READINGS:
        raise DataError(
            f"No gauge has {FEWEST_READINGS} readings to fit on and more to judge by. Give a longer record."
        )
    ahead = np.where(np.isfinite(lags.correlation), lags.steps, 0).max(axis=0)
    fit_for_it = counts >= max(_WELL_READ * counts.max(), FEWEST_READINGS)
    target = max(np.flatnonzero(fit_for_it), key=lambda index: (ahead[index], counts[index]))

    rows = fitting & read[:, target]
    events = Events(hours_of(time[rows]), values.values[rows, target])
    wanted = max(_EVENTS_A_YEAR * events.observed_years, _FEWEST_EVENTS)
    level = events.ranked[int(min(wanted, len(events.ranked) / 2))]
    level = float(rounded(level, level - np.median(events.values), digits=2))
    a_year = max(len(events.peaks(level)), 1) / events.observed_years
    notice = step * math.ceil(np.clip(ahead[target] * step, *_NOTICE) / step - 1e-9)
    return Proposal(str(values["site"].values[target]), level, a_year, notice, start, split)


def study_text(proposal: Proposal, files: Sequence[str], folder: Path, keys: Mapping[str, Any]) -> str:
    """Return the study for a file in this folder. The further `keys` of [data] are those that the files need."""
    data = {"files": [_seen_from(folder, file) for file in files], **keys}
    if "sites" in data:
        data["sites"] = _seen_from(folder, data["sites"])
    data |= {"start": data.get("start", proposal.start), "fit_until": proposal.split}
    often = f"{float(f'{proposal.a_year:.2g}'):g}"
    lines = [
        "# A study to start from. Put in your own target, level and lead.",
        "",
        "[data]",
        *(f"{key} = {_toml(value)}" for key, value in data.items()),
        "",
        "[catastrophe]",
        f"# Before fit_until, this level was passed about {often} times a year.",
        f"any_above = {{ {_toml(proposal.target)} = {proposal.level!r} }}",
        "",
        "[alarm]",
        f'lead = "{proposal.notice:g}h to {2 * proposal.notice:g}h"',
        f"false_alarms_a_year = {often}",
    ]
    return "\n".join(lines) + "\n"


def _seen_from(folder: Path, file: str) -> str:
    """Return a path as a study in this folder names it: relative, unless the two have only the root in common."""
    path, folder = Path(file).expanduser().resolve(), folder.resolve()
    near = set(path.parents[:-1]) & {folder, *folder.parents}
    return Path(os.path.relpath(path, folder) if near else path).as_posix()


def _toml(value: Any) -> str:
    if isinstance(value, list) and len(value) > 1:
        return "[\n" + "".join(f"    {_toml(each)},\n" for each in value) + "]"
    return str(value) if isinstance(value, np.datetime64) else json.dumps(value, ensure_ascii=False)
