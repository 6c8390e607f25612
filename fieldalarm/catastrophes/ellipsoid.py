"""The outside of a sphere or an ellipsoid."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fieldalarm.catastrophes.base import Catastrophe, Geometry, build_geometry, by_target
from fieldalarm.catastrophes.means import checked_mean, in_means
from fieldalarm.core.arrays import Floats, as_array
from fieldalarm.core.checks import positive
from fieldalarm.core.errors import InputError
from fieldalarm.core.values import set_fields
from fieldalarm.gaussian.curved import EntryPiece, StatePiece


@dataclass(frozen=True, eq=False)
class OutsideEllipsoid(Catastrophe):
    """The targets together are at least one radius from a centre, as a load in any direction may be.

    Parameters
    ----------
    radii
        The radius along each target's axis. Equal radii make a sphere (Lindgren 1980, example 4.8).
    centre
        The targets' values at the centre, in the order of `radii`. The default is zero.
    correlation
        A matrix that tilts the ellipsoid, as it would the contours of a Gaussian density.
    mean_of
        As for `AnyAbove`.

    Examples
    --------
    >>> OutsideEllipsoid({"east": 5, "north": 5}).contains(np.array([[3.0, 4.0], [3.0, 3.9]]))
    array([ True, False])
    """

    radii: Mapping[Any, float]
    _: KW_ONLY
    centre: ArrayLike | None = None
    correlation: ArrayLike | None = None
    mean_of: Any = None

    def __post_init__(self) -> None:
        given = by_target(self.radii, "OutsideEllipsoid({site: 3.0})")
        radii = {site: positive(radius, f"The radius at {site.name!r}") for site, radius in given.items()}
        count = len(radii)
        centre = as_array(np.zeros(count) if self.centre is None else self.centre, (count,), "centre")
        tilt = np.eye(count) if self.correlation is None else self.correlation
        tilt = as_array(tilt, (count, count), "correlation")
        symmetric = np.allclose(tilt, tilt.T) and np.allclose(np.diag(tilt), 1)
        if not symmetric or np.linalg.eigvalsh(tilt)[0] < 1e-9:
            raise InputError(
                "correlation must be symmetric and positive definite, with ones on its diagonal."
            )
        set_fields(self, sites=tuple(radii), radii=radii, centre=centre, correlation=tilt)
        set_fields(self, mean_of=checked_mean(self.mean_of))

    def describe(self, units: str = "") -> str:
        radii = ", ".join(
            f"{radius:g} {units}".rstrip() + f" at {site.name}" for site, radius in self.radii.items()
        )
        return f"the targets are outside the ellipsoid of radius {radii}{in_means(self.mean_of, units)}"


@build_geometry.register(OutsideEllipsoid)
class _EllipsoidGeometry(Geometry):
    """The points whose quadratic `form` about the `centre` is at least one."""

    unbounded = True

    def __init__(self, ellipsoid: OutsideEllipsoid) -> None:
        radii = np.array(list(ellipsoid.radii.values()))
        self.centre = np.asarray(ellipsoid.centre)
        self.form = np.linalg.inv(np.asarray(ellipsoid.correlation)) / np.outer(radii, radii)

    def margin(self, values: Floats, covariance: Floats | None = None) -> Floats:
        apart = values - self.centre
        reach = np.sqrt((apart @ self.form * apart).sum(axis=-1))
        gradient = self.aim(values) / np.maximum(reach, 1e-12)[..., None]
        stretched = gradient if covariance is None else np.einsum("...ij,...j->...i", covariance, gradient)
        return np.nan_to_num((reach - 1) / np.sqrt((stretched * gradient).sum(axis=-1)), nan=-np.inf)

    def entry_pieces(self, covariance: Floats) -> list[EntryPiece]:
        return [EntryPiece(self, len(self.centre))]

    def state_pieces(self, covariance: Floats, states: Sequence[bool | None]) -> list[StatePiece]:
        return [StatePiece(self, len(self.centre), states)]

    def aim(self, points: Floats) -> Floats:
        apart = points - self.centre
        apart[..., 0] += 1e-12 / np.sqrt(self.form[0, 0]) * ~apart.any(axis=-1)
        return apart @ self.form

    def crossings(self, points: Floats, directions: Floats) -> Floats:
        apart, pulled = points - self.centre, directions @ self.form
        square = (pulled * directions).sum(axis=-1, keepdims=True)
        middle = -(pulled * apart).sum(axis=-1, keepdims=True) / square
        half = middle**2 - ((apart @ self.form * apart).sum(axis=-1, keepdims=True) - 1) / square
        return np.where(half > 0, middle + np.sqrt(np.abs(half)) * [-1, 1], np.inf)
