"""Readings of one site and one time: what tells them apart, and how they are settled."""

from dataclasses import replace

import numpy as np
import pandas as pd

from fieldalarm.core.errors import DataError
from fieldalarm.io.names import tidy
from fieldalarm.io.series import Readings, counted


def joined(parts: list[Readings], rule: str | None, notices: list[str]) -> Readings:
    """One site's readings with each stamp once. `rule` is the option duplicates."""
    time = np.concatenate([part.time for part in parts])
    values = np.concatenate([part.values for part in parts])
    site = next((part for part in parts if np.isfinite(part.lon + part.lat)), parts[0])
    if not (time[1:] > time[:-1]).all() and pd.Index(time).has_duplicates:
        by_time = pd.Series(values).groupby(time)
        clash = by_time.max() > by_time.min()
        if clash.any():
            telling = _telling_columns(parts, time, values, clash.index[clash].to_numpy("M8[s]"))
            if rule is None:
                raise _conflict(parts, clash.idxmax().to_datetime64(), telling)
            notices.append(
                f"{site.site} has differing readings at {counted(clash.sum(), 'time')}, settled by the rule "
                f"{rule!r}." + (f" {_advice(telling)}" if telling else "")
            )
        kept = by_time.first().mask(clash) if rule == "drop" else by_time.agg(rule or "first")
        time, values = kept.index.to_numpy("M8[s]"), kept.to_numpy()
    known_after = max(part.known_after for part in parts)
    name = max(parts, key=lambda part: len(part.time)).site  # the commonest spelling
    return replace(site, site=name, time=time, values=values, lines=None, rows=None, known_after=known_after)


def _telling_columns(
    parts: list[Readings], time: np.ndarray, values: np.ndarray, clashing: np.ndarray
) -> dict[str, list[str]]:
    """The columns that tell clashing rows apart, with their cells there: one that does so alone, or all that help.

    Such a column has a few labels. Another variable or a count of the rows differs too, and explains nothing.
    """
    tables = [
        pd.DataFrame(index=range(len(p.time))) if p.labels is None else p.labels.iloc[p.rows] for p in parts
    ]
    cells = pd.concat([table.loc[:, ~table.columns.duplicated()] for table in tables], ignore_index=True)
    rows = np.flatnonzero(np.isin(time, clashing[:200]) & ~np.isnan(values))
    deepest = pd.Series(time[rows]).value_counts().max()
    found = {}
    for heading, column in cells.items():
        labels = column.iloc[rows].map(tidy, "ignore")
        numbers = pd.to_numeric(labels.astype(object).replace(",", ".", regex=True), errors="coerce")
        measured = (numbers % 1 > 0).any() or (numbers == values[rows]).all()
        repeated = (
            column.nunique() <= max(deepest, min(3 * deepest, len(column) // 3)) or numbers.isna().all()
        )
        if repeated and not measured and labels.groupby(time[rows]).nunique(False).max() > 1:
            clashes = pd.Series(values[rows]).groupby([time[rows], labels.fillna("").to_numpy()]).nunique()
            found[str(heading)] = clashes.max() == 1, list(labels.fillna("").unique()[:6])
    alone = {heading: labels for heading, (enough, labels) in found.items() if enough}
    return alone or {heading: labels for heading, (_, labels) in found.items()}


def _advice(telling: dict[str, list[str]]) -> str:
    heading, labels = next(iter(telling.items()))
    named = " and ".join(f"{name} ({', '.join(cells)[:100]})" for name, cells in list(telling.items())[:4])
    return (
        f'The rows differ in the column {named}. To keep one kind, set the option where, as in "{heading} = '
        f'{labels[0][:40]}". If they are different sites, list the column in the option site_column.'
    )


def _conflict(parts: list[Readings], moment: np.datetime64, telling: dict[str, list[str]]) -> DataError:
    places = {
        part.values[row]: part.place(int(row))
        for part in parts
        for row in np.flatnonzero((part.time == moment) & ~np.isnan(part.values))
    }
    both = " and ".join(f"{value:.10g} ({place})" for value, place in list(places.items())[:2])
    when = f"at {moment.astype('M8[s]')} UTC: {both}."
    if telling:
        return DataError(f"{parts[0].site} has several readings {when} {_advice(telling)}")
    return DataError(
        f"{parts[0].site} has conflicting duplicates {when} Set the option duplicates to first, last, mean or "
        "drop. If the clock went back from summer time, set the option timezone instead. If these are different "
        "sites or variables, read the files or sheets apart."
    )
