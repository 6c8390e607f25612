"""Estimates between the stations, straight from a record and in its units."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from fieldalarm.analysis.cross_validation import check_beside_map, left_out_table
from fieldalarm.analysis.given_tide import tide_on
from fieldalarm.analysis.grids import Grid
from fieldalarm.analysis.interpolator import Interpolator, rows_of
from fieldalarm.analysis.kriging_inputs import places_for, prepared
from fieldalarm.core.arrays import Floats, Integers
from fieldalarm.core.checks import listed, share, whole
from fieldalarm.core.errors import InputError
from fieldalarm.core.sites import Sensors
from fieldalarm.core.times import Duration, Instant, Instants, duration, later, rows_between, whole_steps
from fieldalarm.models import Model
from fieldalarm.simulation.axes import Axis
from fieldalarm.simulation.noise import MOST_MEMBERS, checked_seed

MOST_VALUES = 3 * 10**8

_QUANTILES = (0.05, 0.5, 0.95)
_LONGEST_LEAD = 2000  # steps


def krige(
    model: Model,
    record: xr.DataArray,
    *,
    sites: Any = None,
    lon: Axis = None,
    lat: Axis = None,
    x: Axis = None,
    y: Axis = None,
    at: Instants | ArrayLike | None = None,
    lead: Duration = 0,
    quantiles: ArrayLike | None = None,
    samples: int | None = None,
    seed: int | None = None,
    tide: Any = None,
    sensors: Sensors | None = None,
    mask: Any = None,
) -> xr.DataArray:
    """Estimate a record's quantity at any sites or on a grid, now or ahead, with bands or as conditional samples.

    A fitted model of either kind gets ordinary kriging between its stations, in the readings' units. At sea that
    is the surge, unless there is a `tide`. A stated model gets simple kriging in space and time (Cressie 1993).

    Parameters
    ----------
    model
        What `fit` gives, or a stated field.
    record
        Readings (time, site). They go through the model's quality control, and no estimate uses a later one.
    sites
        Where to estimate: sites, the names of the record's own, or a site list as a file or a table.
    lon, lat, x, y
        In place of sites, the two axes of a grid.
    at
        One or more times. Each stands for the latest step at or before it. The default is the last with a reading.
    lead
        How far ahead of those times to estimate, in hours or as text such as ``"6h"``.
    quantiles
        The shares for which to give quantiles. The default is 0.05, 0.5 and 0.95, of which 0.5 is the estimate.
    samples, seed
        In place of quantiles, this many draws of all the points together. Each time is drawn on its own.
    tide
        What to add to a surge: a number, an array over any of the result's dimensions, the name of a site whose
        fitted tide serves everywhere, or True for each site's own.
    sensors
        What to read. The default is all of a fitted model's stations, or else the record's sites with no noise.
    mask
        Where a grid has values: ``"water"``, ``"land"``, a polygon or a GeoJSON file. The default is the water for
        a model of sea levels, and False is everywhere.

    Returns
    -------
    xarray.DataArray
        By ``time``, then ``site`` or the grid's axes, then ``quantile`` or ``sample``. It is NaN where nothing was
        read. With a lead, ``time`` is the time that is forecast and ``issued`` is `at`. ``far`` marks points that
        are further from a station than any station is from the next. The attributes ``left_out_error``,
        ``left_out_coverage`` and ``check`` give `cross_validate` for some of the record's times until the last `at`.

    Examples
    --------
    >>> import fieldalarm as fa
    >>> record = xr.DataArray([[2.0]], {"time": [0], "site": ["buoy"]})
    >>> field, buoy = fa.GaussianField(np.eye(3)), fa.Site("buoy", 0, 0)
    >>> fa.krige(field, record, sensors=[buoy], sites=[fa.Site("town", 1, 0)]).values.round(2)
    array([[[-0.09,  1.21,  2.52]]])
    """
    if samples is not None and quantiles is not None:
        raise InputError("Give quantiles or samples, not both.")
    if samples is None and seed is not None:
        raise InputError("seed is for samples. Give samples= too, or drop it.")
    kriging, table, held = prepared(model, record, sensors)
    ahead, rows = _lead(lead, kriging), rows_of(table, at, model.step)
    grid = places_for(kriging, held, sites, x, y, lon, lat, mask)
    members: Any
    if samples is None:
        kind, members = "quantile", _shares(quantiles)
    else:
        kind, members = "sample", np.arange(whole(samples, "samples", 1, MOST_MEMBERS))
    if len(members) * len(rows) * len(grid.kept) > MOST_VALUES:
        raise InputError(f"That is more than {MOST_VALUES:,} values. Give fewer times, points or {kind}s.")
    return kriged(
        kriging, table, grid, rows, ahead, members, None if samples is None else checked_seed(seed), tide
    )


def kriged(
    kriging: Interpolator,
    table: xr.Dataset,
    grid: Grid,
    rows: Integers,
    lead: float = 0.0,
    members: Any = _QUANTILES,
    seed: int | None = None,
    tide: Any = None,
) -> xr.DataArray:
    """Do as `krige` does at some rows of a prepared record. The `members` are quantiles or, with a seed, samples."""
    issued, kind = table["time"].values[rows], "quantile" if seed is None else "sample"
    time = later(issued, lead) if issued.dtype.kind == "M" else issued + lead
    added = None if tide is None else tide_on(kriging, grid, time, tide)
    known, attrs = kriging.known(table, rows), check_beside_map(kriging, table, np.arange(rows.max() + 1))
    if seed is None:
        values = kriging.quantiles(known, grid, lead, np.array(members))
    else:
        values = kriging.samples(known, grid, lead, len(members), np.random.default_rng(seed))
        attrs["seed"] = seed
    values, name = (values, kriging.quantity) if added is None else (values + added, "sea level")
    result = grid.labelled(values, "estimate", name, **{kind: np.array(members)}, time=time)
    result = result.transpose(..., kind).assign_coords({"issued": ("time", issued)} if lead else {})
    return result.assign_attrs(attrs | ({"units": kriging.units} if kriging.units else {}))


def _shares(quantiles: ArrayLike | None) -> Floats:
    shares = [share(each, "A quantile") for each in listed(_QUANTILES if quantiles is None else quantiles)]
    if not shares or len(set(shares)) < len(shares):
        raise InputError(
            f"quantiles must list each share once, such as [0.05, 0.5, 0.95], not {quantiles!r}."
        )
    return np.array(shares)


def _lead(lead: Duration, kriging: Interpolator) -> float:
    hours, step = duration(lead, "lead"), kriging.model.step
    if hours < 0:
        raise InputError(f"lead must be zero or more, not {lead!r}. For the past, give an earlier at.")
    if step is not None and whole_steps(min(hours, 1e9 * step), step, "The lead") > _LONGEST_LEAD:
        raise InputError(f"lead must not pass {_LONGEST_LEAD:,} steps. Is {lead!r} in hours?")
    return hours


def cross_validate(
    model: Model,
    record: xr.DataArray,
    *,
    start: Instant | float | None = None,
    end: Instant | float | None = None,
    sensors: Sensors | None = None,
) -> pd.DataFrame:
    """Check `krige` by estimating each station from the others' readings of the same time (Dubrule 1983).

    Parameters
    ----------
    model, record, sensors
        As for `krige`.
    start, end
        The period to check. Start it where the fit ended for a check on unseen readings.

    Returns
    -------
    pandas.DataFrame
        A row for each station, and a last one for ``"all stations"``. The columns are the number of ``readings``,
        the ``mean_absolute_error``, the same by inverse squared distance as ``inverse_distance_error``, the
        ``bias``, and the ``coverage`` of the 90% band. Each has its standard error, as in ``bias_se``.

    Examples
    --------
    >>> import fieldalarm as fa
    >>> field, sites = fa.GaussianField(np.eye(3)), [fa.Site(f"s{i}", i % 3, i // 3) for i in range(9)]
    >>> record = fa.simulate(field, sites=sites, time=np.arange(1000), seed=1)
    >>> check = fa.cross_validate(field, record, sensors=sites).loc["all stations"]
    >>> print(check["coverage"].round(1), check["mean_absolute_error"] < check["inverse_distance_error"])
    0.9 True
    """
    kriging, table, _ = prepared(model, record, sensors)
    return left_out_table(kriging, table, np.array(rows_between(table["time"].values, start, end)))
