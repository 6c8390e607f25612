"""The check of kriging by leaving each station out in turn."""

import numpy as np
import pandas as pd
import xarray as xr
from scipy import spatial

from fieldalarm.analysis.interpolator import Interpolator
from fieldalarm.core import projection
from fieldalarm.core.arrays import Floats, Integers
from fieldalarm.warning.paths import rounded

_SHARES = np.array([0.05, 0.5, 0.95])
_BESIDE_A_MAP = 200  # times that are checked
_BLOCKS = 12  # runs of times, whose scatter gives the standard errors

#: The row of a table of checks that holds all the stations together.
ALL = "all stations"


def left_out_table(kriging: Interpolator, table: xr.Dataset, rows: Integers) -> pd.DataFrame:
    """Return the errors at each station and at `ALL`, over some rows of a prepared record."""
    values = kriging.known(table, rows).values
    low, middle, high = kriging.left_out(values, _SHARES)
    scores = {
        "mean_absolute_error": np.abs(middle - values),
        "inverse_distance_error": np.abs(_by_inverse_distance(kriging, values) - values),
        "bias": middle - values,
        "coverage": (low <= values) & (values <= high),
    }
    checked = ~np.isnan(middle)
    counts = _by_block(checked)
    columns: dict[str, Floats] = {"readings": counts.sum(axis=0).astype(int)}
    with np.errstate(invalid="ignore", divide="ignore"):
        for name, score in scores.items():
            sums = _by_block(np.where(checked, score, 0))
            columns[name] = sums.sum(axis=0) / counts.sum(axis=0)
            scatter = np.square(sums - columns[name] * counts).sum(axis=0) / (
                1 - 1 / (counts > 0).sum(axis=0)
            )
            columns[f"{name}_se"] = np.where(
                (counts > 0).sum(axis=0) > 1, np.sqrt(scatter), np.nan
            ) / counts.sum(axis=0)
    return pd.DataFrame(columns, pd.Index([*(site.name for site in kriging.stations), ALL], name="site"))


def _by_block(values: np.ndarray) -> Floats:
    """Return the sums (block, station) of values (row, station), with a last column for all the stations."""
    sums = np.array([block.sum(axis=0) for block in np.array_split(values, _BLOCKS)], dtype=float)
    return np.column_stack([sums, sums.sum(axis=1)])


def _by_inverse_distance(kriging: Interpolator, values: Floats) -> Floats:
    """Return each station's value from the others', weighted by the inverse square of their distance."""
    if not kriging.stations or not all(site.placed for site in kriging.stations):
        return np.full(values.shape, np.nan)
    places = projection.positions(kriging.stations, kriging.model.origin)
    weights = (1 - np.eye(len(places))) / np.maximum(
        spatial.distance.cdist(places, places, "sqeuclidean"), 1e-12
    )
    return np.nan_to_num(values) @ weights / np.maximum(~np.isnan(values) @ weights, 1e-300)


def check_beside_map(kriging: Interpolator, table: xr.Dataset, rows: Integers) -> dict[str, str | float]:
    """Return the attributes that say how good a map is, from some of the rows spread evenly among them."""
    rows = rows[np.unique(np.linspace(0, len(rows) - 1, _BESIDE_A_MAP).astype(int))]
    found = left_out_table(kriging, table, rows).loc[ALL]
    if not found["readings"]:
        return {}
    error = (
        f"{rounded(found['mean_absolute_error'], found['mean_absolute_error'], 2):g} {kriging.units}".rstrip()
    )
    return {
        "left_out_error": float(found["mean_absolute_error"]),
        "left_out_coverage": float(found["coverage"]),
        "check": f"A station that is left out is estimated to {error} on average, and its 90% band holds "
        f"{found['coverage']:.0%} of {found['readings']:,.0f} readings.",
    }
