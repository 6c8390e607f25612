"""All that is found in a record before any alarm is chosen."""

import datetime
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from fieldalarm.analysis.lags import Lags
from fieldalarm.core.sites import Site


class Proposal(NamedTuple):
    """A first alarm to try: for a `level` at a `target`, with at least so many hours of `notice`.

    It is fitted from `start` until `split`, when the level was passed so many times `a_year`.
    """

    target: str
    level: float
    a_year: float
    notice: float
    start: np.datetime64
    split: np.datetime64


class Analysis(NamedTuple):
    """The `table` of a preprocessor, on a grid with a `step` in hours, and what follows from it."""

    table: xr.Dataset
    step: float
    lags: Lags
    return_levels: xr.DataArray
    proposal: Proposal


@dataclass
class Description:
    """A record's `sites` with their `summary`, and its `analysis` unless it is too short for one.

    `kind` is a study's quantity, which may have been `guessed`, and `quantity` is what the axes call it. The
    daily cycle is shown in the time `zone`.
    """

    sites: list[Site]
    summary: pd.DataFrame
    kind: str
    guessed: bool
    quantity: str
    units: str
    notices: list[str]
    analysis: Analysis | None = None
    study: str = ""
    zone: datetime.tzinfo = datetime.UTC
