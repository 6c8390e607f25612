"""What quality control says of each reading: one of QARTOD's flags, the test that fired, and since when."""

from typing import NamedTuple, Self

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from fieldalarm.core.arrays import Floats
from fieldalarm.core.times import spelled

#: QARTOD's flags. A suspect reading is used, but is no evidence that all is quiet. A failed one is left out.
GOOD, SUSPECT, FAIL, MISSING = 1, 3, 4, 9

#: The tests, each with what it says of a gauge. In arrays a test is its place in this table.
TESTS = {
    "": "",
    "range": "it reads outside its usual range",
    "spike": "it jumped",
    "rate of change": "it jumped to an unusual level and stayed there",
    "flat line": "it repeats its reading",
    "neighbours": "it disagrees with the other gauges",
    "offset": "it keeps reading too high or too low, as after a change of datum or unit",
    "scale": "its tide has the wrong height, as after a change of unit",
    "clock": "its tide comes at the wrong time, as after a change of clock",
}
NO_TEST, RANGE, SPIKE, RATE_OF_CHANGE, FLAT_LINE, NEIGHBOURS, OFFSET, SCALE, CLOCK = range(len(TESTS))


class Quality(NamedTuple):
    """Readings and their quality, each by time and site. Times are in hours since 1970.

    Attributes
    ----------
    reading
        The value as it was read, whatever its flag.
    flag, test, since
        The flag, the test that fired, and the time at which the fault began. The last two last through a gap.
    trusted_age
        The age of the site's latest reading that is evidence for quiet. It is infinite while a gauge is in
        doubt, and grows while it is silent or repeats itself.
    """

    reading: Floats
    flag: np.ndarray
    test: np.ndarray
    since: Floats
    trusted_age: Floats

    @classmethod
    def untested(cls, readings: Floats) -> Self:
        """Return the quality of readings that go through no test."""
        flag = np.where(np.isnan(readings), np.int8(MISSING), np.int8(GOOD))
        return cls(readings, flag, np.zeros_like(flag), np.full(flag.shape, np.nan), np.zeros(flag.shape))

    def rows(self, rows: slice | np.ndarray) -> Self:
        """Return the quality at some of the times."""
        return type(self)(*(table[rows] for table in self))


def carried(values: ArrayLike, where: np.ndarray, before: np.ndarray) -> np.ndarray:
    """Return, along the first axis, the latest of the values at which `where` held, or `before` until it has.

    >>> carried([5, 6, 7, 8], np.array([False, True, False, True]), np.array(0)).tolist()
    [0, 6, 6, 8]
    """
    table = np.where(where, values, before)
    if len(where) == 1:
        return table
    rows = np.arange(len(where)).reshape(-1, *[1] * (where.ndim - 1))
    return np.take_along_axis(table, np.maximum.accumulate(where * rows, axis=0), axis=0)


class Fault(NamedTuple):
    """What is held against a gauge: the `flag` "suspect" or "fail", the name of the `test`, and `since` when."""

    flag: str
    test: str
    since: np.datetime64

    def message(self, site: str) -> str:
        """Say it in a sentence."""
        verdict = "is left out as broken" if self.flag == "fail" else "is suspect"
        return f"{site} {verdict}: since {spelled(self.since)} {TESTS[self.test]} ({self.test} test)."


def instant(hours: float) -> np.datetime64:
    """Return the time that is so many hours after the start of 1970."""
    return np.datetime64(round(hours * 3600), "s")


def labelled(table: xr.Dataset) -> dict[str, xr.DataArray]:
    """Return ``broken``, ``flag``, ``test`` and ``since`` for users, from a table that holds a `Quality`."""
    codes = {
        "flag_values": np.array([GOOD, SUSPECT, FAIL, MISSING], dtype=np.int8),
        "flag_meanings": "good suspect fail missing",
    }
    seconds = np.rint(3600 * table["since"].values)
    return {
        "broken": table["broken"],
        "flag": table["flag"].assign_attrs(codes),
        "test": table["test"].copy(data=np.array(list(TESTS), dtype=object)[table["test"].values]),
        "since": table["since"].copy(data=seconds.astype("datetime64[s]").astype("datetime64[ns]")),
    }
