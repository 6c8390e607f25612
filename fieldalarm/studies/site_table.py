"""Each series' period, gaps and faults."""

import pandas as pd
import xarray as xr

from fieldalarm.io import summarise


def site_table(record: xr.DataArray, checked: xr.Dataset | None) -> pd.DataFrame:
    """Return `summarise`, with the readings that are ``broken`` in a preprocessor's table, and their worst week."""
    table = summarise(record).assign(broken=0, worst_week="")
    for name, broken in [] if checked is None else checked["broken"].to_pandas().items():
        if broken.any():
            daily = broken.resample("D").sum()
            week_from = daily[::-1].rolling(7, min_periods=1).sum()[::-1][daily > 0]
            table.loc[name, ["broken", "worst_week"]] = broken.sum(), f"{week_from.idxmax():%Y-%m-%d}"
    return table
