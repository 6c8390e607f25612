"""A layout: what an agency or a logger means by a table, and does not state in it."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

from fieldalarm.io.table import Table, cell_key

#: UHSLC's daily values come from a filter of 119 hours that is centred on noon.
UHSLC_DAILY_REACH = (59 - 12) * 3600.0


@dataclass(frozen=True)
class Layout:
    """One source's conventions. Columns are named by patterns for their keys (`names.key`)."""

    #: Its name for the option `format`.
    name: str = ""
    #: Patterns that all occur in the keys of the preamble and the headings, a line each, or in the first row.
    signs: tuple[str, ...] = ()
    #: The signs could also be those of another file, so options overrule the layout.
    unsure: bool = False
    #: Turns the table into one that the rest of the layout describes, and adds to the notices.
    prepare: Callable[[Table, list[str]], Table] | None = None
    #: The columns of readings. Each fills the gaps of the one before.
    values: tuple[str, ...] = ()
    variable: str = ""
    #: The names of the variables that a column gives by their codes.
    codes: Mapping[str, str] = field(default_factory=dict)
    #: The columns that, joined, name the site.
    site: tuple[str, ...] = ()
    #: The flag columns, each with a pattern for its bad flags.
    flags: Mapping[str, str] | None = None
    #: Letters glued to numbers, and whether each leaves the reading valid.
    marks: Mapping[str, bool] = field(default_factory=dict)
    #: The numbers that stand for no reading.
    fills: tuple[str, ...] = ()
    #: A column that holds the unit among other things.
    unit_column: str = "(?!)"
    units: str = ""
    timezone: str = ""
    #: What the agency means by abbreviations of zones that have several meanings.
    zones: Mapping[str, str] = field(default_factory=dict)
    dayfirst: bool | None = None
    #: Which edge of its period a mean is stamped with: "start" or "end".
    edge: str = ""
    #: The seconds after its day ends that a daily value still draws on.
    daily_reach: float = 0.0
    #: Longitudes count westwards.
    west: bool = False

    def bad_flags(self, heading: str) -> str:
        """The pattern for the bad flags under a heading's key, or "" if the layout has none."""
        return next((bad for name, bad in (self.flags or {}).items() if re.fullmatch(name, heading)), "")

    def decoded(self, variable: str) -> str:
        """The name of a variable that may be given by its code."""
        return self.codes.get(cell_key(variable), variable)


def reach_notice(origin: str, seconds: float) -> str:
    """What to say of daily values that draw on later days."""
    return (
        f"{origin}: its daily values are filtered, and count as known {seconds / 3600:g} hours after their day "
        "ends. For warnings, use the hourly ones."
    )
