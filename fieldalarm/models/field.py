"""Fields that are stationary in space and time."""

import abc
import copy
import functools
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass

import numpy as np
from numpy.typing import ArrayLike

from fieldalarm.core import projection
from fieldalarm.core.arrays import Floats
from fieldalarm.core.checks import pair
from fieldalarm.core.projection import Origin
from fieldalarm.core.sites import Probe, Site, lags
from fieldalarm.core.values import set_fields
from fieldalarm.models.base import Model, located, require_derivatives, terms_of


@dataclass(frozen=True, eq=False, repr=False)
class Field(Model):
    """A model for every place, in which a covariance depends only on how far apart two values are.

    A new kind of field defines `covariance_at`.

    Parameters
    ----------
    origin
        The longitude and latitude of the point (0, 0). With it, x and y are kilometres east and north. Without it, a
        job on sites with longitude and latitude takes their centre.

    Examples
    --------
    >>> class Cauchy(Field):
    ...     def covariance_at(self, x, y, time):
    ...         return 1 / (1 + (x - time) ** 2 + y**2 + time**2)
    >>> Cauchy().covariance_at(x=1, y=0, time=1), Cauchy().derivatives
    (0.5, 1)
    """

    _: KW_ONLY
    origin: Origin | None = None

    def __post_init__(self) -> None:
        if self.origin is not None:
            lon, lat = pair(self.origin, "origin")
            Site("origin", lon=lon, lat=lat)
            set_fields(self, origin=(lon, lat))

    @abc.abstractmethod
    def covariance_at(self, x: ArrayLike, y: ArrayLike, time: ArrayLike) -> Floats:
        """Give the covariance of two values that lie some way apart.

        Parameters
        ----------
        x, y, time
            How far apart they lie along each axis. Arrays are broadcast together.

        Returns
        -------
        numpy.ndarray
            The covariance at each of those lags.
        """

    @functools.cached_property
    def _short_time(self) -> float:
        """A time over which the correlation drops by a few millionths."""
        times = 2.0 ** np.arange(-40, 40)
        drop = 1 - self.covariance_at(0.0, 0.0, times) / self.covariance_at(0.0, 0.0, 0.0)
        return float(times[np.argmax(drop > 2e-6)])

    @property
    def derivatives(self) -> float:
        """How many time derivatives its paths have. Unless the class states more, the covariance shows one or none."""
        now, soon, later = self.covariance_at(0.0, 0.0, self._short_time * np.array([0, 0.5, 1]))
        return int(now - later > 3.9 * (now - soon))

    def covariance(self, first: Sequence[Probe], second: Sequence[Probe]) -> Floats:
        here, there = (projection.positions([p.site for p in side], self.origin) for side in (first, second))
        x, y = np.moveaxis(here[:, None] - there, -1, 0)
        time = lags(first, second)
        left, right = (np.array([probe.order for probe in side]) for side in (first, second))
        require_derivatives(self, max(left.max(), right.max()), "a slope")
        orders = np.add.outer(left, right)
        result = np.empty(time.shape)
        for order in np.unique(orders):
            those = orders == order
            result[those] = time_derivative(self, x[those], y[those], time[those], int(order))
        return result * (-1.0) ** right


@functools.singledispatch
def time_derivative(field: Field, x: Floats, y: Floats, time: Floats, order: int) -> Floats:
    """Return a derivative of `covariance_at` in time, by central differences unless an exact one is registered."""
    if order == 0:
        return field.covariance_at(x, y, time)
    half = field._short_time
    before, after = (time_derivative(field, x, y, time + shift, order - 1) for shift in (-half, half))
    return (after - before) / (2 * half)


def short_time_of(field: Field) -> float:
    """Return a time that is short enough for finite differences of the field."""
    return field._short_time


@located.register
def _centred(field: Field, sites: Sequence[Site]) -> Field:
    if field.origin is None and all(site.lon is not None for site in sites):
        field = copy.copy(field)
        set_fields(field, origin=projection.centre(sites))
    return field


def fields_of(model: Model) -> list[Field]:
    """The terms of a model that have a value everywhere: its smooth part."""
    return [term for term in terms_of(model) if isinstance(term, Field)]
