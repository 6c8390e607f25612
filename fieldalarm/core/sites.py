"""Places, the sensors that stand there, and the probes that models are asked about."""

import copy
from collections.abc import Iterable, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Literal, NamedTuple

import numpy as np

from fieldalarm.core.checks import finite, flag, listed, positive
from fieldalarm.core.errors import InputError
from fieldalarm.core.times import Duration, duration
from fieldalarm.core.values import Value, arguments_of, set_fields


@dataclass(frozen=True)
class Site(Value):
    """A named place, in a plane or on the globe.

    A name alone will do where the model knows the site, as a fitted model knows its stations.

    Parameters
    ----------
    name
        The label that its readings have in a record.
    x, y
        Its position in a plane, in the unit of the model's lengths.
    lon, lat
        Its position on the globe instead, in degrees east and north.

    Examples
    --------
    >>> Site("harbour", 0, 0.5), Site("Lowestoft", lon=1.75, lat=52.47)
    (Site('harbour', 0, 0.5), Site('Lowestoft', lon=1.75, lat=52.47))
    """

    name: str
    x: float | None = None
    y: float | None = None
    _: KW_ONLY
    lon: float | None = None
    lat: float | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.name, str) or not self.name.strip():
            raise InputError(f"A site needs a name, as in Site('harbour', 0, 0), not {self.name!r}.")
        given = [key for key in ("x", "y", "lon", "lat") if getattr(self, key) is not None]
        if given not in ([], ["x", "y"], ["lon", "lat"]):
            raise InputError(f"Site {self.name!r} has {' and '.join(given)}. Give x and y, or lon and lat.")
        numbers = {key: finite(getattr(self, key), f"{key} of site {self.name!r}") for key in given}
        set_fields(self, name=str(self.name), **numbers)
        if "lon" in numbers and not (-180 <= numbers["lon"] <= 360 and -90 <= numbers["lat"] <= 90):
            raise InputError(
                f"Site {self.name!r} is at lon {self.lon:g}, lat {self.lat:g}. Longitude runs from -180 to "
                "360 degrees and latitude from -90 to 90: are they swapped, or in metres?"
            )

    @property
    def placed(self) -> bool:
        """Whether the site has coordinates."""
        return self.x is not None or self.lon is not None

    def __repr__(self) -> str:
        if self.lon is not None:
            return f"Site({self.name!r}, lon={self.lon:g}, lat={self.lat:g})"
        return f"Site({self.name!r}, {self.x:g}, {self.y:g})" if self.placed else f"Site({self.name!r})"


class Probe(NamedTuple):
    """A value that a model is asked about: that at one site and time, or its rate of change there.

    You need probes only to call or to write `Model.covariance`.

    Parameters
    ----------
    site
        Where the value is.
    time
        When it is, in the model's unit of time.
    order
        0 for the value itself, 1 for its slope in time, and so on.

    Examples
    --------
    >>> import fieldalarm as fa
    >>> field, town = fa.GaussianField(np.eye(3)), Site("town", 0, 0)
    >>> field.covariance([Probe(town)], [Probe(town, time=1), Probe(town, order=1)]).round(2) + 0
    array([[0.61, 0.  ]])
    """

    site: Site
    time: float = 0.0
    order: int = 0


@dataclass(frozen=True, init=False)
class Sensor(Value):
    """An instrument at a site, and which of its readings the alarm may use.

    Parameters
    ----------
    site
        Where it stands.
    noise
        The standard deviation of its error, which is independent from sample to sample.
    delays
        How old each of the readings is. The default is the present reading alone. On a sampled clock,
        ``"all"`` is the whole past, as a Kalman filter would use it.
    slope
        Whether it also reads the rate of change, at each delay.
    slope_noise
        The standard deviation of the error in that rate.
    cost
        What it costs, for placing sensors within a budget.

    Examples
    --------
    >>> Sensor(Site("buoy", 1, 2), noise=0.1, delays=[0, 0.5])
    Sensor(Site('buoy', 1, 2), noise=0.1, delays=(0.0, 0.5))
    """

    site: Site
    noise: float
    delays: tuple[float, ...] | Literal["all"]
    slope: bool
    slope_noise: float
    cost: float

    def __init__(
        self,
        site: Site | str,
        *,
        noise: float = 0.0,
        delays: Iterable[Duration] | Duration = 0.0,
        slope: bool = False,
        slope_noise: float = 0.0,
        cost: float = 1.0,
    ) -> None:
        set_fields(self, site=as_site(site), slope=flag(slope, "slope"), delays="all")
        set_fields(self, noise=self._not_negative(noise, "noise"))
        set_fields(self, slope_noise=self._not_negative(slope_noise, "slope_noise"))
        set_fields(self, cost=positive(cost, f"cost of sensor {self.name!r}"))
        if isinstance(delays, str) and delays == "all":
            return
        ages = [self._not_negative(duration(delay, "A delay"), "A delay") for delay in listed(delays)]
        if not ages or len(set(ages)) < len(ages):
            raise InputError(f"Sensor {self.name!r} has delays {ages}. List at least one, and each once.")
        set_fields(self, delays=tuple(ages))

    def _not_negative(self, value: object, what: str) -> float:
        number = finite(value, f"{what} of sensor {self.name!r}")
        if number < 0:
            raise InputError(f"{what} of sensor {self.name!r} must be zero or more, not {number:g}.")
        return number

    @property
    def name(self) -> str:
        """The name of its site."""
        return self.site.name

    def at(self, site: Site | str) -> "Sensor":
        """Move the instrument.

        Parameters
        ----------
        site
            Where it is to stand.

        Returns
        -------
        Sensor
            A copy with the same noise, delays and cost.
        """
        moved = copy.copy(self)
        set_fields(moved, site=as_site(site))
        return moved

    def __repr__(self) -> str:
        plain = arguments_of(Sensor(self.site))
        changed = [f", {key}={value!r}" for key, value in arguments_of(self).items() if value != plain[key]]
        return f"Sensor({self.site!r}{''.join(changed)})"


Sensors = Iterable[Sensor | Site | str]


def as_site(site: object) -> Site:
    """Accept a site, a sensor or a bare name."""
    if isinstance(site, Sensor):
        return site.site
    if isinstance(site, str):
        return Site(site)
    if not isinstance(site, Site):
        raise InputError(f"{site!r} is not a site. Write it as Site('name', x, y).")
    return site


def as_sensors(sensors: object, *, required: bool = True) -> tuple[Sensor, ...]:
    """Accept sensors, sites and bare names, one or many. A site stands for a perfect sensor."""
    found = tuple(item if isinstance(item, Sensor) else Sensor(as_site(item)) for item in listed(sensors))
    if required and not found:
        raise InputError("There are no sensors. List at least one site or sensor.")
    return found


def distinct(places: Iterable[Site | Sensor]) -> list[Site]:
    """Each site once, in order. Records are labelled by name, so one name cannot mean two places."""
    by_name: dict[str, Site] = {}
    for site in map(as_site, places):
        known = by_name.setdefault(site.name, site)
        if known.placed and site.placed and known != site:
            raise InputError(f"{known!r} and {site!r} share a name. Give each place a name of its own.")
        if site.placed:
            by_name[site.name] = site
    return list(by_name.values())


def lags(first: Sequence[Probe], second: Sequence[Probe]) -> np.ndarray:
    """The time from each of the second probes (columns) to each of the first (rows)."""
    return np.subtract.outer([probe.time for probe in first], [probe.time for probe in second])
