"""What fields with elliptic correlation contours share: their moments, scales and drift."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from fieldalarm.core.arrays import Floats, as_array
from fieldalarm.core.checks import finite, pair, positive
from fieldalarm.core.errors import InputError
from fieldalarm.core.times import Duration, positive_duration
from fieldalarm.core.values import arguments_of, set_fields
from fieldalarm.models.field import Field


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
        **others
            The ``origin`` and, for a `MaternField`, the ``smoothness``.

        Returns
        -------
        GaussianField or MaternField
            A field of the class that this is called on.

        Examples
        --------
        >>> import fieldalarm as fa
        >>> fa.GaussianField.from_scales(lengths=(30, 10), duration="12h", direction=45)
        GaussianField.from_scales(lengths=(30, 10), direction=45, duration=12, velocity=(0, 0), variance=1)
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
    def velocity(self) -> tuple[float, float]:
        """How far the pattern drifts in x and y in a unit of time."""
        curvature = curvature_of(self)
        x, y = -np.linalg.solve(curvature[:2, :2], curvature[:2, 2])
        return float(x), float(y)

    @property
    def lengths(self) -> tuple[float, float]:
        """The longest and the shortest correlation length."""
        long, short = np.linalg.eigvalsh(curvature_of(self)[:2, :2]) ** -0.5
        return float(long), float(short)

    @property
    def direction(self) -> float:
        """The angle of the longest length, in degrees anticlockwise from the x axis."""
        x, y = np.linalg.eigh(curvature_of(self)[:2, :2])[1][:, 0]
        return math.degrees(math.atan2(y, x)) % 180

    @property
    def duration(self) -> float:
        """The correlation time for an observer who drifts with the pattern."""
        return math.sqrt(np.linalg.inv(curvature_of(self))[2, 2])

    def __repr__(self) -> str:
        """Return the call of `from_scales` that builds it, to four digits."""
        long, short = map(_rounded, self.lengths)
        pace = max(short / self.duration, *map(abs, self.velocity))
        shown: dict[str, object] = {"lengths": long}
        if long != short:
            shown = {"lengths": (long, short), "direction": _rounded(round(self.direction, 1) % 180)}
        shown["duration"] = _rounded(self.duration)
        shown["velocity"] = tuple(_rounded(each if abs(each) > 1e-9 * pace else 0) for each in self.velocity)
        shown |= {name: value for name, value in arguments_of(self).items() if name != "moments"}
        shown["variance"] = _rounded(self.variance)
        listed = ", ".join(f"{name}={value!r}" for name, value in shown.items() if value is not None)
        return f"{type(self).__name__}.from_scales({listed})"


def _rounded(value: float) -> float:
    """Return a number to four digits, and a whole one as an integer."""
    rounded = float(f"{value:.4g}")
    return int(rounded) if rounded.is_integer() and abs(rounded) < 1e9 else rounded


def curvature_of(field: EllipticField) -> Floats:
    """Return the field's spectral moments divided by its variance."""
    return np.asarray(field.moments) / field.variance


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
