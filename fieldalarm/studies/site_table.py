"""Each series' period, gaps and faults."""

import pandas as pd
import xarray as xr

from fieldalarm.io import summarise


def site_table(record: xr.DataArray, checked: xr.Dataset | None) -> pd.DataFrame:
    """Return `summarise`, with the readings that are ``broken`` in a preprocessor's table, and their worst week."""
    table = summarise(record).assign(broken=0, worst_week="")
    for name, broken in [] if checked is None else checked["broken"].to_pandas().items():
        if broken.any():
            table.loc[name, ["broken", "worst_week"]] = (
                broken.sum(),
                f"{broken.resample('7D').sum().idxmax():%Y-%m-%d}",
            )
    return table
