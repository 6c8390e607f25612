"""Catastrophes: sets that the targets enter, and the Gaussian integrals over them."""

from fieldalarm.catastrophes.base import Catastrophe as Catastrophe
from fieldalarm.catastrophes.ellipsoid import OutsideEllipsoid as OutsideEllipsoid
from fieldalarm.catastrophes.event import Event as Event
from fieldalarm.catastrophes.event import Timing as Timing
from fieldalarm.catastrophes.levels import AllAbove as AllAbove
from fieldalarm.catastrophes.levels import AnyAbove as AnyAbove
from fieldalarm.catastrophes.levels import AnyBelow as AnyBelow
from fieldalarm.catastrophes.levels import AnyOutside as AnyOutside
from fieldalarm.catastrophes.levels import AtLeast as AtLeast
from fieldalarm.catastrophes.levels import MeanAbove as MeanAbove
from fieldalarm.catastrophes.levels import levels_of as levels_of
from fieldalarm.catastrophes.polygon import InsidePolygon as InsidePolygon
