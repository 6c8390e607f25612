"""What reading a record has shown about its files, kept so that a live feed like them is read alike."""

import json
from collections.abc import Sequence
from dataclasses import dataclass

import xarray as xr

from fieldalarm.core.values import Value, arguments_of
from fieldalarm.io.options import Options


@dataclass(frozen=True, eq=False, repr=False)
class Dialect(Value, Options):
    """The headings of some files, and the options of `read` that they were given or were found to need."""

    headings: tuple[str, ...] = ()


def common_dialect(dialects: Sequence[Dialect]) -> str:
    """Return, as JSON, all the files' headings and fill values, and the other options on which they agree."""
    found = {name: {getattr(each, name) for each in dialects} - {None} for name in arguments_of(Dialect())}
    common = {name: next(iter(values)) for name, values in found.items() if len(values) == 1}
    fills = ",".join(sorted(found["missing"])) or None
    return json.dumps(common | {"missing": fills, "headings": sorted(set().union(*found["headings"]))})


def dialect_of(record: xr.DataArray) -> Dialect:
    """Return the dialect that `read` left on a record."""
    found = json.loads(record.attrs.get("dialect", "{}"))
    return Dialect(**found | {"headings": tuple(found.get("headings", ()))})
