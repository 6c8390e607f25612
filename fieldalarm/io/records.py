"""Records: readings with the dimensions time and site."""

from collections.abc import Mapping

import numpy as np
import xarray as xr

from fieldalarm.core.errors import DataError
from fieldalarm.core.sites import Site
from fieldalarm.io import read


def as_record(record: object) -> xr.DataArray:
    """Accept a record as it is, and anything else that `read` takes."""
    is_one = isinstance(record, xr.DataArray) and set(record.dims) == {"time", "site"}
    if not (is_one and record["time"].dtype.kind == "M"):  # type: ignore[index]
        return read(record)
    assert isinstance(record, xr.DataArray)
    times = record.indexes["time"]
    if not (times.is_monotonic_increasing and times.is_unique) or times.tz or "site" not in record.indexes:
        return read(record)
    if record.dtype.kind not in "fiub":
        return read(record)
    if (twice := record.indexes["site"][record.indexes["site"].duplicated()]).size:
        raise DataError(f"The record has two series named {twice[0]!r}. Drop one, or rename it.")
    if not record.size:
        raise DataError("The record is empty. Check its period and its sites.")
    return (
        record.transpose("time", "site")
        .astype(float, copy=False)
        .assign_coords(site=record["site"].astype(str))
    )


def with_covariates(
    record: xr.DataArray, others: Mapping[str, xr.DataArray]
) -> tuple[xr.DataArray, list[str]]:
    """The record with other variables beside it, as series named like "Dongsi:wind", and those names."""
    named = [
        other.assign_coords(site=[f"{site}:{name}" for site in other["site"].values])
        for name, other in others.items()
    ]
    if not named:
        return record, []
    joined = xr.concat([record, *named], "site", join="outer", coords="minimal", compat="override")
    return joined.rename(record.name), [str(site) for other in named for site in other["site"].values]


def sites_of(record: xr.DataArray) -> dict[str, Site]:
    """Each site by name, with the position that the record gives it, if any."""
    sites = {str(name): Site(str(name)) for name in record["site"].values}
    for keys in ("x", "y"), ("lon", "lat"):
        if all(key in record.coords for key in keys):
            for name, *position in zip(
                sites, *(record[key].values.astype(float) for key in keys), strict=True
            ):
                if np.isfinite(position).all():
                    sites[name] = Site(name, **dict(zip(keys, position, strict=True)))
    return sites
