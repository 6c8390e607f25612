"""What the engine asks of a catastrophe."""

import abc
import functools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fieldalarm.core.arrays import Flags, Floats, as_rows
from fieldalarm.core.checks import listed
from fieldalarm.core.errors import InputError
from fieldalarm.core.sites import Site, as_site, distinct
from fieldalarm.core.values import Value
from fieldalarm.gaussian.integrals import Piece

Transform = Callable[[Site, Floats], Floats]


class Geometry(abc.ABC):
    """The set that a catastrophe describes, in the form that the Gaussian integrals need."""

    @abc.abstractmethod
    def margin(self, values: Floats, covariance: Floats | None = None) -> Floats:
        """How deep in the set each row of values lies: negative outside it, zero on its boundary.

        The depth is in the values' units or, given their `covariance`, in standard deviations.
        """

    def path_margins(self, paths: Floats, scales: Floats) -> Floats:
        """Return `margin` for paths (..., target, path) that have no gaps, in units of the targets' `scales`."""
        return self.margin(np.moveaxis(paths, -2, -1).astype(float), np.diag(scales**2))

    @abc.abstractmethod
    def entry_pieces(self, covariance: Floats) -> Sequence[Piece]:
        """The surface integral for the intensity of entries, over the targets' values and then slopes.

        If `covariance` covers the values alone, the pieces give the density on the boundary instead.
        """

    @abc.abstractmethod
    def state_pieces(self, covariance: Floats, states: Sequence[bool | None]) -> Sequence[Piece]:
        """The probability of being inside (True), outside (False) or anywhere (None) at each of some times.

        The variables are the targets' values at the first time, then at the second, and so on.
        """


class Catastrophe(Value, abc.ABC):
    """What to warn of: a set of values at the target sites. Make one with a subclass, such as `AnyAbove`.

    Attributes
    ----------
    sites
        The targets, in the order that rows of values have.
    mean_of
        None if the set applies to the values themselves. A duration makes them running means, each of which ends at
        its step and needs three quarters of its readings. With ``"day"`` they are the means of calendar days.

    Examples
    --------
    >>> import fieldalarm as fa
    >>> flood = fa.AnyAbove({"harbour": 2.0})
    >>> flood.describe("m"), flood.contains([[1.9], [2.1]])
    ('harbour is at or above 2 m', array([False,  True]))
    """

    sites: tuple[Site, ...]
    mean_of: Any = None

    @abc.abstractmethod
    def describe(self, units: str = "") -> str:
        """Say what the catastrophe is.

        Parameters
        ----------
        units
            The unit to write after each level.

        Returns
        -------
        str
            Words that follow "The catastrophe is that".
        """

    def contains(self, values: ArrayLike) -> Flags:
        """Tell whether values are known to lie in the catastrophe.

        Parameters
        ----------
        values
            Rows of the targets' values, in the order of `sites` or labelled by name. NaN marks a gap.

        Returns
        -------
        numpy.ndarray of bool
            For each row, whether the values that were read are enough to show the catastrophe.
        """
        rows, shape = as_rows(values, [site.name for site in self.sites])
        return (margin_of(self, rows) >= 0).reshape(shape)[()]

    @functools.cached_property
    def _geometry(self) -> Geometry:
        return build_geometry(self)


def geometry_of(catastrophe: Catastrophe) -> Geometry:
    """Return the catastrophe's geometry, which is built once."""
    return catastrophe._geometry


def margin_of(catastrophe: Catastrophe, values: Floats, covariance: Floats | None = None) -> Floats:
    """Return how deep in the catastrophe each row of values lies, which is negative outside it."""
    return geometry_of(catastrophe).margin(values, covariance)


@functools.singledispatch
def build_geometry(catastrophe: Catastrophe) -> Geometry:
    """Build the geometry. Each kind of catastrophe registers this function, and may register the next two."""
    raise InputError(f"{type(catastrophe).__name__} describes no set. Use a catastrophe such as AnyAbove.")


@functools.singledispatch
def likeliest_target(catastrophe: Catastrophe, values: Floats, deviations: Floats) -> Site | None:
    """Return the target that one forecast points to, if the catastrophe happens at one target or another."""
    return catastrophe.sites[0] if len(catastrophe.sites) == 1 else None


@functools.singledispatch
def on_scale(catastrophe: Catastrophe, transform: Transform) -> Catastrophe | None:
    """Return the same set after an increasing function of each site's values, if it is then of the same kind."""
    return None


def as_targets(sites: object) -> tuple[Site, ...]:
    """Check that these are one or more different sites."""
    targets = tuple(as_site(site) for site in listed(sites))
    if not targets:
        raise InputError("The catastrophe has no targets. Name at least one site.")
    if len(distinct(targets)) < len(targets):
        raise InputError("A target is named twice. Name each once.")
    return targets


def by_target(given: Any, example: str) -> dict[Site, Any]:
    """Check that this maps one or more different sites to something, as in the example."""
    if not hasattr(given, "items"):
        raise InputError(f"Give a value for each target, as in {example}.")
    items = list(given.items())
    return dict(zip(as_targets(site for site, _ in items), (value for _, value in items), strict=True))


def as_catastrophe(catastrophe: object) -> Catastrophe:
    """Check that an argument is a catastrophe."""
    if not isinstance(catastrophe, Catastrophe):
        raise InputError(
            f"The catastrophe must be one such as AnyAbove({{site: level}}), not a {type(catastrophe).__name__}."
        )
    return catastrophe
