"""The issues of an outside forecast of one variable, and the joining of those from several files."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fieldalarm.core.arrays import Floats
from fieldalarm.core.errors import DataError
from fieldalarm.io.units import convert, family

MOST_VALUES = 5 * 10**8  # issues times leads times members times sites
#: The most hours between an issue and a time in it: enough for a seasonal forecast, and less than a mistyped year.
LONGEST_LEAD = 300 * 24
_FILLS = (-999, -9999, 9999, -99999, 99999, -999.9, -9999.9, -32767, -32768)


class Issues(NamedTuple):
    """The `values` of a variable by issue, lead, member and site, with NaN for any that is not forecast.

    `issued` holds hours since 1970 and `leads` hours from then, both in rising order.
    """

    issued: Floats
    leads: Floats
    members: np.ndarray
    sites: np.ndarray
    values: Floats
    units: str = ""

    @property
    def axes(self) -> list[np.ndarray]:
        """The labels of the values' four axes."""
        return [self.issued, self.leads, self.members, self.sites]

    def between(self, start: float, end: float = np.inf) -> "Issues":
        """Return those that were issued in a period of hours."""
        kept = (self.issued >= start) & (self.issued <= end)
        return self._replace(issued=self.issued[kept], values=self.values[kept])


def without_fills(values: Floats, origin: str, notices: list[str], stated: Sequence[float] = ()) -> Floats:
    """Return the values with NaN for the usual marks of a gap, and for any that the source has `stated`."""
    fills = np.isin(values, np.array([*_FILLS, *stated], np.result_type(values, np.float32))) | (
        np.abs(values) > 1e19
    )
    if not fills.any():
        return values
    notices.append(f"{origin}: set aside forecasts of {values[fills][0]:g}, a mark for no value.")
    return np.where(fills, np.nan, values)


def check_size(count: int, origin: str) -> None:
    """Refuse too many values of one variable, before they are loaded."""
    if count > MOST_VALUES:
        raise DataError(f"{origin}: there are more than {MOST_VALUES:,} values. Give fewer members or sites.")


def blank(axes: Sequence[np.ndarray], origin: str) -> Floats:
    """Return an empty table of values on these four axes, unless it would be too large."""
    shape = [len(axis) for axis in axes]
    if np.prod(shape, dtype=float) > MOST_VALUES:
        raise DataError(
            f"{origin}: {shape[0]:,} issues of {shape[1]:,} leads, {shape[2]:,} members and {shape[3]:,} sites are "
            f"more than {MOST_VALUES:,} values. Give fewer of them, and check that all issues have the same leads."
        )
    return np.full(shape, np.nan, dtype=np.float32)


def joined(parts: Sequence[Issues], variable: str, notices: list[str] | None = None) -> Issues:
    """Join the issues of one variable, in the first one's unit. Where two give a value, the later one stands.

    With `notices`, two that differ are mentioned, and refused if they may be of two sites that are not named.
    """
    units = next((part.units for part in parts if part.units), "")
    axes = [np.unique(np.concatenate(labels)) for labels in zip(*(part.axes for part in parts), strict=True)]
    values = blank(axes, f"The forecasts of {variable}")
    for part in parts:
        cells = np.ix_(*(np.searchsorted(axis, own) for axis, own in zip(axes, part.axes, strict=True)))
        own = in_unit(part, units, variable)
        held = values[cells]
        if notices is not None and (np.abs(own - held) > 1e-5 * np.abs(held)).any():
            clash = f"The forecasts of {variable}: two sources differ for the same issue and time"
            if not any(part.sites):
                raise DataError(f"{clash}. Tell them apart with a column site, variable or member.")
            notices.append(f"{clash}, and the one that was read later stands.")
        values[cells] = np.where(np.isnan(own), held, own)
    return Issues._make([*axes, values, units])


def in_unit(issues: Issues, units: str, variable: str) -> Floats:
    """Return the values in another unit of their family. If either unit is not stated, they are as they were."""
    if not (issues.units and units):
        return issues.values
    if family(issues.units) != family(units):
        raise DataError(
            f"The forecasts of {variable} are in {issues.units}, and others were in {units}. Give all in one unit."
        )
    return convert(issues.values, issues.units, units)
