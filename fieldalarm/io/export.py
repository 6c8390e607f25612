"""A record as a plain table in a file."""

import glob
from collections.abc import Sequence
from pathlib import Path

import xarray as xr

from fieldalarm.core.errors import InputError
from fieldalarm.core.files import as_text, write_texts
from fieldalarm.core.times import spelled
from fieldalarm.io import to_table


def write_table(record: xr.DataArray, path: Path, inputs: Sequence[str] = ()) -> None:
    """Write the valid readings in order of time, but never over one of the `inputs`."""
    named = [Path(name).resolve() for given in inputs for name in (given, *glob.glob(given, recursive=True))]  # noqa: PTH207
    if path.exists() and any(path.resolve().is_relative_to(name) for name in named):
        raise InputError(f"{path} is one of the files being read. Write the table to another.")
    table = to_table(record).sort_values("time", kind="stable")
    table["time"] = spelled(table["time"].to_numpy(dtype="datetime64[s]"))
    for column in "site", "units":
        table[column] = table[column].map({text: as_text(text) for text in table[column].unique()})
    write_texts({path: table.to_csv(index=False, lineterminator="\n")})
