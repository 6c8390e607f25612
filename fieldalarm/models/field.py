"""Fields that are stationary in space and time."""

import abc
import copy
import functools
import math
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from fieldalarm.core import projection
from fieldalarm.core.arrays import Floats, as_array
from fieldalarm.core.checks import finite, pair, positive
from fieldalarm.core.errors import InputError
from fieldalarm.core.projection import Origin
from fieldalarm.core.sites import Probe, Site, lags
from fieldalarm.core.times import Duration, positive_duration
from fieldalarm.core.values import arguments_of, set_fields
from fieldalarm.models.base import Model, located, require_derivatives, terms_of


@dataclass(frozen=True, eq=False, repr=False)
class Field(Model):
    """A model whose covariance depends on the lag alone. A new field defines `covariance_at`.

    `origin` is the longitude and latitude of the point (0, 0). With it, x and y are kilometres east and
    north. Without it, a job on sites with longitude and latitude takes their centre.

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
        """The covariance of two values that lie x, y and time apart. The lags broadcast."""

    def _time_derivative(self, x: Floats, y: Floats, time: Floats, order: int) -> Floats:
        """A derivative of `covariance_at` in time. This default takes central differences."""
        if order == 0:
            return self.covariance_at(x, y, time)
        half = self._short_time
        before, after = (self._time_derivative(x, y, time + shift, order - 1) for shift in (-half, half))
        return (after - before) / (2 * half)

    @functools.cached_property
    def _short_time(self) -> float:
        """A time over which the correlation drops by a few millionths."""
        times = 2.0 ** np.arange(-40, 40)
        drop = 1 - self.covariance_at(0.0, 0.0, times) / self.covariance_at(0.0, 0.0, 0.0)
        return float(times[np.argmax(drop > 2e-6)])

    @property
    def derivatives(self) -> float:
        """One if the correlation starts to fall as a parabola does, else none. A field may state more."""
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
            result[those] = self._time_derivative(x[those], y[those], time[those], int(order))
        return result * (-1.0) ** right


@located.register
def _centred(field: Field, sites: Sequence[Site]) -> Field:
    if field.origin is None and all(site.lon is not None for site in sites):
        field = copy.copy(field)
        set_fields(field, origin=projection.centre(sites))
    return field


@dataclass(frozen=True, eq=False, repr=False)
class EllipticField(Field):
    """A field whose correlation depends on one distance, stretched, turned and drifting as `moments` says."""

    moments: ArrayLike
    variance: float = 1.0

    def __post_init__(self) -> None:
        super().__post_init__()
        set_fields(self, moments=_checked_moments(self.moments), variance=positive(self.variance, "variance"))

    @classmethod
    def from_scales(
        cls,
        *,
        lengths: float | tuple[float, float],
        duration: Duration,
        direction: float = 0.0,
        velocity: tuple[float, float] = (0.0, 0.0),
        variance: float = 1.0,
        **others: object,
    ) -> Self:
        """Build the field from what can be seen of it.

        Parameters
        ----------
        lengths
            The correlation lengths along and across `direction`, or one for all directions. At one
            length a Gaussian field's correlation has fallen to exp(-1/2), about 0.61.
        duration
            The same in time, for an observer who drifts with the pattern.
        direction
            The angle of the first length, in degrees anticlockwise from the x axis (east).
        velocity
            How far the pattern drifts in x and y in a unit of time.
        variance
            The variance of the field.

        Examples
        --------
        >>> import fieldalarm as fa
        >>> plume = fa.GaussianField.from_scales(lengths=(30, 10), duration=12, direction=45)
        >>> np.round([*plume.lengths, plume.direction, plume.duration])
        array([30., 10., 45., 12.])
        """
        along, across = pair(lengths if np.ndim(lengths) else (lengths, lengths), "lengths")
        scales = [
            positive(along, "A length"),
            positive(across, "A length"),
            positive_duration(duration, "duration"),
        ]
        angle = math.radians(finite(direction, "direction"))
        axes = np.eye(3)
        axes[:2, :2] = [[math.cos(angle), math.sin(angle)], [-math.sin(angle), math.cos(angle)]]
        axes[:2, 2] = -axes[:2, :2] @ pair(velocity, "velocity")
        axes /= np.array(scales)[:, None]
        return cls(positive(variance, "variance") * axes.T @ axes, variance, **others)  # type: ignore[arg-type]

    @property
    def _curvature(self) -> Floats:
        """The moments over the variance."""
        return np.asarray(self.moments) / self.variance

    @property
    def velocity(self) -> tuple[float, float]:
        """How far the pattern drifts in x and y in a unit of time."""
        x, y = -np.linalg.solve(self._curvature[:2, :2], self._curvature[:2, 2])
        return float(x), float(y)

    @property
    def lengths(self) -> tuple[float, float]:
        """The longest and the shortest correlation length."""
        long, short = np.linalg.eigvalsh(self._curvature[:2, :2]) ** -0.5
        return float(long), float(short)

    @property
    def direction(self) -> float:
        """The angle of the longest length, in degrees anticlockwise from the x axis."""
        x, y = np.linalg.eigh(self._curvature[:2, :2])[1][:, 0]
        return math.degrees(math.atan2(y, x)) % 180

    @property
    def duration(self) -> float:
        """The correlation time for an observer who drifts with the pattern."""
        return math.sqrt(np.linalg.inv(self._curvature)[2, 2])

    def __repr__(self) -> str:
        given = {name: value for name, value in arguments_of(self).items() if value is not None}
        shown = {"moments": None, **given} | {"moments": np.asarray(self.moments).tolist()}
        return f"{type(self).__name__}({', '.join(f'{name}={value!r}' for name, value in shown.items())})"


def fields_of(model: Model) -> list[Field]:
    """The terms of a model that have a value everywhere: its smooth part."""
    return [term for term in terms_of(model) if isinstance(term, Field)]


def _checked_moments(moments: ArrayLike) -> Floats:
    matrix = as_array(moments, (3, 3), "moments (in the order x, y, time)")
    scale = np.sqrt(np.abs(np.diag(matrix)))
    if (np.abs(matrix - matrix.T) > 1e-9 * np.outer(scale, scale)).any():
        raise InputError("moments must be symmetric: each row must equal the column of the same number.")
    if (np.diag(matrix) <= 0).any() or np.linalg.eigvalsh(matrix / np.outer(scale, scale))[0] < 1e-13:
        raise InputError(
            "moments is not positive definite, so no field has it. Make the diagonal positive and the other "
            "entries smaller, or build the field with from_scales, which cannot go wrong."
        )
    return (matrix + matrix.T) / 2
