"""What reading a record has shown about its files, kept so that a live feed like them is read alike."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import xarray as xr

from fieldalarm.core.values import Value, arguments_of
from fieldalarm.io.options import Options


@dataclass(frozen=True, eq=False, repr=False)
class Dialect(Value, Options):
    """The headings of some files, and the options of `read` that they were given or were found to need."""

    headings: tuple[str, ...] = ()
    #: The heading of the column that says which variable a row holds.
    variable_column: str | None = None

    @property
    def options(self) -> dict[str, Any]:
        """The options alone, by name."""
        return {name: getattr(self, name) for name in vars(Options())}


class Series(NamedTuple):
    """What is known of a site's readings: their unit, the least and greatest that were fitted, and their place."""

    units: str = ""
    range: tuple[float, float] | None = None
    position: Mapping[str, float] | None = None


class Expected(NamedTuple):
    """What an alarm expects of its feed.

    A feed whose headings are among those of the `dialect` is read as those files were, and the user's `options`
    overrule that. Unless it is `dated`, a time that is a plain number stays one.
    """

    sites: Mapping[str, Series]
    options: Options = Options()
    dialect: Dialect = Dialect()
    dated: bool = True

    @property
    def units(self) -> str:
        """The unit of the gauges."""
        return next((series.units for series in self.sites.values() if series.units), "")

    @property
    def covariates(self) -> set[str]:
        """The other variables, which are in sites' names such as "Dongsi:wind"."""
        return {site.partition(":")[2] for site in self.sites} - {""}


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
