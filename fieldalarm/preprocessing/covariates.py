"""What kind of variable a covariate or an outside forecast is, as its name shows, and wind as a vector."""

import re
from collections.abc import Iterable
from typing import Literal

import numpy as np

from fieldalarm.core.arrays import Floats
from fieldalarm.io.names import key

Role = Literal["direction", "speed", "east", "north", "rain", "plain"]

_HEIGHT = r"(\d+m?)?"
_ROLES: dict[Role, str] = {
    "direction": rf"{_HEIGHT}(wd|wdir|dd|dir|(wind(from|to)?)?direction|winddir|windrichtung|drct){_HEIGHT}(deg\w*)?",
    "speed": rf"{_HEIGHT}(ws|wspd|wspm|ff|si|wind|(wind)?speed|windgeschwindigkeit){_HEIGHT}(ms)?",
    "east": rf"{_HEIGHT}(u|uwnd|ugrd|uwind|windu|eastwardwind|xwind|ucomponentofwind){_HEIGHT}",
    "north": rf"{_HEIGHT}(v|vwnd|vgrd|vwind|windv|northwardwind|ywind|vcomponentofwind){_HEIGHT}",
    "rain": r"\w*(rain|precip|niederschlag|neerslag|pluie)\w*|prcp|rr|tp|pr",
}


def role_of(variable: str) -> Role:
    """Return the part that a variable plays.

    >>> [role_of(name) for name in ("wd", "Wind speed (m/s)", "u10", "RAIN", "pressure")]
    ['direction', 'speed', 'east', 'rain', 'plain']
    """
    return next((role for role, pattern in _ROLES.items() if re.fullmatch(pattern, key(variable))), "plain")


def parts_of(series: str) -> tuple[str, str]:
    """Return the site and the variable of a covariate's series. One that is not named "site:variable" has no site."""
    site, _, variable = series.rpartition(":")
    return site, variable


def rain_among(covariates: Iterable[str]) -> frozenset[str]:
    """Return the series that hold amounts of rain, which are summed over a step and not sampled."""
    return frozenset(name for name in covariates if role_of(parts_of(name)[1]) == "rain")


def wind_of(variables: Iterable[str]) -> tuple[str, str] | None:
    """Return the two variables that make up the wind: east and north, or direction and speed, which may be ""."""
    roles = {role_of(variable): variable for variable in reversed(list(variables))}
    if "east" in roles and "north" in roles:
        return roles["east"], roles["north"]
    return (roles["direction"], roles.get("speed", "")) if "direction" in roles else None


def wind_vector(first: Floats, second: Floats, polar: bool, stress: bool) -> tuple[Floats, Floats]:
    """Return the eastward and northward wind, from those or from the direction that it comes from and its speed.

    The `stress`, which is what drives a surge, is the wind times its speed. A calm needs no direction.

    >>> np.round(wind_vector(np.array([270.0, np.nan]), np.array([3.0, 0.0]), polar=True, stress=True)) + 0
    array([[9., 0.],
           [0., 0.]])
    """
    if polar:
        angle = np.radians(np.where(second == 0, 0, np.where(np.abs(first) <= 360, first, np.nan)))
        first, second = -second * np.sin(angle), -second * np.cos(angle)
    factor = np.hypot(first, second) if stress else 1
    return factor * first, factor * second
