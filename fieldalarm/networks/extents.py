"""The axes of a map for which the user gives none."""

from collections.abc import Mapping, Sequence

import numpy as np

from fieldalarm.core import projection
from fieldalarm.core.arrays import Floats
from fieldalarm.core.sites import Site
from fieldalarm.forecasting.fitted_model import FittedModel
from fieldalarm.models import Model
from fieldalarm.models.base import resolved, terms_of

#: The points along the longer side of a map whose axes are not given.
USUAL_POINTS = 40


def axes_around(model: Model, sites: Sequence[Site], count: int = USUAL_POINTS) -> dict[str, Floats]:
    """Return axes x and y with some room around the sites."""
    placed = [found for site in sites if (found := resolved(model, site)).placed]
    points = projection.positions(placed or sites, model.origin)
    lengths = [getattr(term, "lengths", (0,))[0] for term in terms_of(model)]
    room = 0.2 * np.ptp(points, axis=0).max()
    room = room if isinstance(model, FittedModel) else 1.5 * max(lengths) or room or 1.0
    return even_axes(
        {
            axis: (values.min() - room, values.max() + room)
            for axis, values in zip("xy", points.T, strict=True)
        },
        count,
    )


def even_axes(spans: Mapping[str, tuple[float, float]], count: int) -> dict[str, Floats]:
    """Return an axis over each span, with `count` points along the longest and about the same step along all."""
    widest = max(high - low for low, high in spans.values())
    return {
        axis: np.linspace(low, high, max(2, round(count * (high - low) / widest)))
        for axis, (low, high) in spans.items()
    }
