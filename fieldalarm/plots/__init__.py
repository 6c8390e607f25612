"""Figures. Each function draws on the Axes that it is given, or on a new one, and returns it."""

from fieldalarm.plots.checks import correlations, crossings, normality, reliability
from fieldalarm.plots.curves import curve, trade_off, worth
from fieldalarm.plots.events import durations, slepian
from fieldalarm.plots.fans import fan
from fieldalarm.plots.histories import paths, warnings
from fieldalarm.plots.maps import animate, cube, grid, network, warning_area
from fieldalarm.plots.regions import region
from fieldalarm.plots.return_levels import return_levels
from fieldalarm.plots.variograms import variogram

__all__ = [
    "animate",
    "correlations",
    "crossings",
    "cube",
    "curve",
    "durations",
    "fan",
    "grid",
    "network",
    "normality",
    "paths",
    "region",
    "reliability",
    "return_levels",
    "slepian",
    "trade_off",
    "variogram",
    "warning_area",
    "warnings",
    "worth",
]
