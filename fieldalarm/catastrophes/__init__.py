"""Catastrophes: sets that the targets enter, and the Gaussian integrals over them."""

from fieldalarm.catastrophes.base import Catastrophe
from fieldalarm.catastrophes.ellipsoid import OutsideEllipsoid
from fieldalarm.catastrophes.event import Event, Timing
from fieldalarm.catastrophes.levels import AllAbove, AnyAbove, AnyBelow, AnyOutside, AtLeast, levels_of
from fieldalarm.catastrophes.mean import MeanAbove
from fieldalarm.catastrophes.polygon import InsidePolygon

__all__ = [
    "AllAbove",
    "AnyAbove",
    "AnyBelow",
    "AnyOutside",
    "AtLeast",
    "Catastrophe",
    "Event",
    "InsidePolygon",
    "MeanAbove",
    "OutsideEllipsoid",
    "Timing",
    "levels_of",
]
