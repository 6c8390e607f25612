"""Joining the readings of many sources into one record."""

import re
from collections import Counter, defaultdict
from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from fieldalarm.core.errors import DataError
from fieldalarm.io import units
from fieldalarm.io.dialect import common_dialect
from fieldalarm.io.duplicates import joined
from fieldalarm.io.names import ANY_VALUE, WATER_LEVEL, is_specific, key, quantity, site_key, tidy
from fieldalarm.io.options import Options
from fieldalarm.io.series import Readings, counted

#: The most stamps times sites in a record: 4 GB of values.
MOST_CELLS = 500_000_000

#: The families of units that the quantities of alarms can be in.
_FAMILIES = {
    WATER_LEVEL: {"length"},
    "discharge": {"discharge"},
    **{pollutant: {"density", "fraction"} for pollutant in ("pm25", "pm10", "no2", "o3", "so2", "co")},
}


def assemble(
    parts: list[Readings], positions: pd.DataFrame | None, options: Options, notices: list[str]
) -> xr.DataArray:
    """The record on (time, site) that holds all the `parts`."""
    if options.variable:
        _check_variable(parts, options.variable, notices)
    if positions is not None:
        parts = _as_listed(parts, positions.index, notices)
    variable = options.variable or _common_variable(parts)
    dialect = common_dialect([part.dialect for part in parts])
    parts, unit = _in_one_unit(parts, options.units, notices)
    _check_unit(parts, variable, unit, notices)
    by_name = defaultdict(list)
    for part in parts:
        by_name[site_key(part.site)].append(part)
    for group in by_name.values() if units.family(unit) in ("length", "") else ():
        _check_datums(group, notices)
    sites = [joined(group, options.duplicates, notices) for group in by_name.values()]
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
    if asked and asked != unit and asked not in stated:
        notices.append(
            f"{filled[0].origin}: the stated unit, {filled[0].units}, was used, not the option units."
        )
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


def _check_variable(parts: list[Readings], wanted: str, notices: list[str]) -> None:
    """Say which readings were taken to be the `wanted` variable, and refuse them if their unit denies it."""
    for part in parts:
        if not part.variable or quantity(part.variable) == ANY_VALUE:
            family = units.family(units.spell(part.units))
            fitting = _FAMILIES.get(quantity(wanted) or "")
            if fitting and family in set().union(*_FAMILIES.values()) - fitting:
                raise DataError(
                    f"{part.origin} has readings in {part.units}, which cannot be {wanted}. Correct the option "
                    "variable, or leave the file out."
                )
            if key(part.variable) != key(wanted):
                notices.append(
                    f"{part.origin}: no variable is named, so the readings were taken for {wanted}."
                )


def _check_unit(parts: list[Readings], variable: str, unit: str, notices: list[str]) -> None:
    """Point out files with no unit, and water levels that are not in a known unit of length."""
    level = quantity(variable) == WATER_LEVEL
    if not unit:
        subjects = [part.origin for part in parts if level or "format" in part.used]
        notices += [f"{origin}: no unit is stated. To give one, set the option units." for origin in subjects]
    elif level and unit != "m":
        notices.append(
            f"{parts[0].origin}: {unit[:30]!r} is no known unit of length, so nothing was converted."
        )


def _check_datums(parts: list[Readings], notices: list[str]) -> None:
    """Point out a site whose heights count from several datums."""
    datums = {key(datum): f"{datum} ({part.origin})" for part in parts for datum in part.datums}
    if len(datums) > 1:
        notices.append(
            f"{parts[0].site} changes its datum, among {' and '.join(list(datums.values())[:4])}. The readings "
            "were left as they are. Bring them to one datum, or read only one period."
        )


def _as_listed(parts: list[Readings], listed: pd.Index, notices: list[str]) -> list[Readings]:
    """Give a site that is named after its file, such as Harbour_wl, the one listed name that is a part of that."""

    def words(name: str) -> str:
        return " " + " ".join(map(key, re.split(r"[\W_]+", name))) + " "

    known, found = set(listed.map(site_key)), {}
    for site in {part.site for part in parts if part.after_file and site_key(part.site) not in known}:
        names = sorted((name for name in listed if key(name) and words(name) in words(site)), key=len)
        if names and all(words(name) in words(names[-1]) for name in names):
            found[site] = names[-1], words(site).replace(words(names[-1]), " ", 1).split()
    others = {site_key(part.site) for part in parts if part.site not in found}
    rivals = Counter(name for name, _ in found.values())
    renamed = {  # Harbour_north and Harbour_south are not both Harbour
        site: name
        for site, (name, rest) in found.items()
        if (rivals[name] == 1 and site_key(name) not in others) or all(map(is_specific, rest))
    }
    notices += [f"{site} was taken for {name} in the site list." for site, name in sorted(renamed.items())]
    return [replace(part, site=renamed.get(part.site, part.site)) for part in parts]


def _positioned(site: Readings, positions: pd.DataFrame, notices: list[str]) -> Readings:
    """The site as the site list has it: its position, and the spelling of its name."""
    listed = positions[positions.index.map(site_key) == site_key(site.site)]
    if len(listed):
        entry = listed.iloc[0]
        return replace(site, site=entry.name, lon=float(entry["lon"]), lat=float(entry["lat"]))
    if np.isnan(site.lon):
        notices.append(f"{site.site} is not in the site list, so it has no position.")
    return site
