"""Joining the readings of many sources into one record."""

from collections import Counter, defaultdict
from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from fieldalarm.core.errors import DataError
from fieldalarm.io import units
from fieldalarm.io.dialect import common_dialect
from fieldalarm.io.names import ANY_VALUE, quantity, site_key, tidy
from fieldalarm.io.options import Options
from fieldalarm.io.series import Readings, counted

#: The most stamps times sites in a record: 4 GB of values.
MOST_CELLS = 500_000_000


def assemble(
    parts: list[Readings], positions: pd.DataFrame | None, options: Options, notices: list[str]
) -> xr.DataArray:
    """The record on (time, site) that holds all the `parts`."""
    variable = options.variable or _common_variable(parts)
    dialect = common_dialect([part.dialect for part in parts])
    parts, unit = _in_one_unit(parts, options.units, notices)
    by_name = defaultdict(list)
    for part in parts:
        by_name[site_key(part.site)].append(part)
    sites = [_joined(group, options.duplicates, notices) for group in by_name.values()]
    if positions is not None and "lon" in positions:
        sites = [_positioned(site, positions, notices) for site in sites]
    notices += [f"{site.site} has no valid readings." for site in sites if np.isnan(site.values).all()]

    seconds = np.concatenate([site.time for site in sites]).view(np.int64)
    seconds.sort(kind="stable")  # merges runs that are already in order
    time = seconds[np.diff(seconds, prepend=seconds[0] - 1) > 0].view("M8[s]")
    if len(time) * len(sites) > MOST_CELLS:
        raise DataError(
            f"{len(time):,} different times at {len(sites):,} sites are too many for one record. "
            "Read fewer sites, or a shorter period with the options start and end."
        )
    values = np.full((len(sites), len(time)), np.nan)
    for row, site in zip(values, sites, strict=True):
        row[np.searchsorted(time.view(np.int64), site.time.view(np.int64))] = site.values
    return xr.DataArray(
        values.T,
        dims=("time", "site"),
        coords={
            "time": time.astype("M8[ns]"),
            "site": [site.site for site in sites],
            "lon": ("site", [round(site.lon - 360, 10) if site.lon > 180 else site.lon for site in sites]),
            "lat": ("site", [site.lat for site in sites]),
            "known_after": ("site", [site.known_after for site in sites]),
        },
        name=variable.replace("/", " per "),  # NetCDF allows no slash in a name
        attrs={"units": unit, "notices": _condensed(notices), "dialect": dialect},
    )


def _condensed(notices: list[str]) -> str:
    """The notices a line each, with those that say the same of many files as one."""
    subjects = defaultdict(list)
    for notice in dict.fromkeys(notices):
        subject, colon, message = tidy(notice).partition(": ")
        subjects[colon + message if colon else subject].append(subject if colon else "")
    return "\n".join(
        (", ".join(names) if len(names) < 3 else f"{names[0]} and {len(names) - 1} others") + message
        for message, names in subjects.items()
    )


def _common_variable(parts: list[Readings]) -> str:
    named = {part.variable: part for part in parts if part.variable}
    kinds = {quantity(name) or name.casefold(): part for name, part in reversed(named.items())}
    kinds.pop(ANY_VALUE, None)
    if len(kinds) > 1:
        found = ", ".join(f"{part.variable} in {part.origin}" for part in reversed(kinds.values()))
        raise DataError(f"The files hold several variables: {found}. Set the option variable to one.")
    return next((part.variable for part in kinds.values()), next(iter(named), ANY_VALUE))


def _in_one_unit(parts: list[Readings], asked: str | None, notices: list[str]) -> tuple[list[Readings], str]:
    asked = units.spell(asked or "")
    parts = [replace(part, units=units.spell(part.units) or asked) for part in parts]
    filled = [part for part in parts if not np.isnan(part.values).all()]
    stated = Counter(part.units for part in filled if part.units)
    if not stated:
        return parts, ""
    unit = units.usual(asked or stated.most_common(1)[0][0])
    foreign = [part for part in filled if part.units and units.family(part.units) != units.family(unit)]
    if foreign and (not asked or len(foreign) == len(filled)):
        raise DataError(
            f"{foreign[0].place(0)}: {foreign[0].site} is in {foreign[0].units}, which cannot be converted "
            f"to {unit}. Set the option units to the one to keep: {' or '.join(stated)}."
        )
    converted = []
    for part in parts:
        valid = np.count_nonzero(~np.isnan(part.values))
        if part.units and units.family(part.units) != units.family(unit):
            if valid:
                notices.append(f"{part.origin}: set aside {counted(valid)} in {part.units}, not {unit}.")
                continue
        elif not part.units and valid:
            notices.append(
                f"{part.origin}: no unit is stated, so {unit} is assumed. If not, set the option units."
            )
        elif part.units != unit and valid:
            notices.append(f"{part.origin}: converted from {part.units} to {unit}.")
            part = replace(part, values=units.convert(part.values, part.units, unit))
        converted.append(part)
    return converted, unit


def _joined(parts: list[Readings], duplicates: str | None, notices: list[str]) -> Readings:
    """One site's readings with each stamp once."""
    time = np.concatenate([part.time for part in parts])
    values = np.concatenate([part.values for part in parts])
    site = next((part for part in parts if np.isfinite(part.lon + part.lat)), parts[0])
    if not (time[1:] > time[:-1]).all() and pd.Index(time).has_duplicates:
        by_time = pd.Series(values).groupby(time)
        clash = by_time.max() > by_time.min()
        if clash.any():
            if duplicates is None:
                raise _conflict(parts, clash.idxmax().to_datetime64())
            notices.append(
                f"{site.site} has differing readings at {counted(clash.sum(), 'time')}, "
                f"settled by the rule {duplicates!r}."
            )
        kept = by_time.first().mask(clash) if duplicates == "drop" else by_time.agg(duplicates or "first")
        time, values = kept.index.to_numpy("M8[s]"), kept.to_numpy()
    known_after = max(part.known_after for part in parts)
    name = max(parts, key=lambda part: len(part.time)).site  # the commonest spelling
    return replace(site, site=name, time=time, values=values, lines=None, known_after=known_after)


def _conflict(parts: list[Readings], moment: np.datetime64) -> DataError:
    places = {
        part.values[row]: part.place(int(row))
        for part in parts
        for row in np.flatnonzero((part.time == moment) & ~np.isnan(part.values))
    }
    both = " and ".join(f"{value:.10g} ({place})" for value, place in list(places.items())[:2])
    return DataError(
        f"{parts[0].site} has conflicting duplicates at {moment.astype('M8[s]')} UTC: {both}. Set the option "
        "duplicates to first, last, mean or drop. If the clock went back from summer time, set the option "
        "timezone instead; if these are different sites, set the option site_column or variable."
    )


def _positioned(site: Readings, positions: pd.DataFrame, notices: list[str]) -> Readings:
    """The site as the site list has it: its position, and the spelling of its name."""
    listed = positions[positions.index.map(site_key) == site_key(site.site)]
    if len(listed):
        entry = listed.iloc[0]
        return replace(site, site=entry.name, lon=float(entry["lon"]), lat=float(entry["lat"]))
    if np.isnan(site.lon):
        notices.append(f"{site.site} is not in the site list, so it has no position.")
    return site
