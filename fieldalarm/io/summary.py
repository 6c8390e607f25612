"""A record as tables: what it holds, and its readings one a row."""

import numpy as np
import pandas as pd
import xarray as xr

from fieldalarm.core.errors import InputError
from fieldalarm.io.series import usual_step


def summarise(record: xr.DataArray) -> pd.DataFrame:
    """What a record holds, one row a site.

    Parameters
    ----------
    record
        Readings by time and site, as `read` returns them.

    Returns
    -------
    pandas.DataFrame
        The columns are `first` and `last` (of the valid readings), the usual `step`, the number of `valid`
        readings, the share of the usual steps from first to last that is `missing`, the `longest_gap`
        (the time between two readings, less one step) and the `units`.

    Examples
    --------
    >>> from fieldalarm.io import read
    >>> time = pd.date_range("2024-01-01", periods=5, freq="h", tz="UTC")
    >>> summarise(read(pd.Series([1, 2, None, 3, 4], time, name="Quay")))[["valid", "missing"]]
          valid  missing
    site
    Quay      4      0.2
    """
    values = _values(record)
    rows = [_describe(np.sort(record["time"].values[~np.isnan(column)])) for column in values.T]
    types = {"first": "M8[ns]", "last": "M8[ns]", "step": "m8[ns]", "valid": int, "missing": float}
    types["longest_gap"] = "m8[ns]"
    table = pd.DataFrame(
        rows, index=pd.Index(record["site"].values, name="site"), columns=list(types), dtype=object
    )
    return table.astype(types).assign(units=record.attrs.get("units", ""))


def to_table(record: xr.DataArray) -> pd.DataFrame:
    """The valid readings, site by site, in the columns `time` (UTC), `site`, `value` and `units`."""
    values = _values(record)
    site, time = np.nonzero(~np.isnan(values.T))
    return pd.DataFrame(
        {
            "time": record["time"].values[time],
            "site": record["site"].values.astype(object)[site],
            "value": values[time, site],
            "units": record.attrs.get("units", ""),
        }
    )


def _values(record: xr.DataArray) -> np.ndarray:
    is_record = isinstance(record, xr.DataArray) and set(record.dims) == {"time", "site"}
    time = record["time"].values if is_record and record.dtype.kind in "fiu" else np.empty(0)
    if time.dtype.kind != "M" or np.isnat(time).any():
        raise InputError("A record is a DataArray of numbers by UTC time and site, as `read` returns it.")
    return record.transpose("time", "site").values


def _describe(time: np.ndarray) -> tuple:
    if len(time) < 2:
        only = time[0] if len(time) else pd.NaT
        return only, only, pd.NaT, len(time), 1.0 - len(time), pd.NaT
    step = usual_step(time)
    between = np.diff(time) / np.timedelta64(1, "s")
    absent = np.maximum(np.round(between / step) - 1, 0).sum()
    missing = absent / (np.round(between.sum() / step) + 1)
    gap = pd.Timedelta(seconds=between.max() - step)
    return time[0], time[-1], pd.Timedelta(seconds=step), len(time), missing, gap
