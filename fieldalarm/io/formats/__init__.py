"""The known formats. Each has one module, which says how it is recognised and what its parts mean."""

import re
from collections.abc import Callable
from typing import NamedTuple

from fieldalarm.io.formats import noaa, smhi, toa5, usgs, zrxp
from fieldalarm.io.formats.block import Block

#: How many characters of a text are searched for a format's sign.
HEAD = 200_000


class Format(NamedTuple):
    """A pattern that the start of a text has, and the function that takes the text and its origin apart."""

    sign: str
    read: Callable[[str, str, list[str]], list[Block]]


#: The formats of text that are no ordinary tables, by their names for the option `format`.
READERS = {
    "usgs-json": Format(usgs.JSON_SIGN, usgs.read_json),
    "noaa-json": Format(noaa.SIGN, noaa.read_json),
    "usgs-rdb": Format(usgs.RDB_SIGN, usgs.read_rdb),
    "zrxp": Format(zrxp.SIGN, zrxp.read_zrxp),
    "toa5": Format(toa5.SIGN, toa5.read_toa5),
    "smhi": Format(smhi.SIGN, smhi.read_smhi),
}


def format_of(text: str) -> str | None:
    """The name of the format whose sign a text has, if any.

    >>> format_of("#SANR1|*|\\n20240131120000 1.5"), format_of("time,level")
    ('zrxp', None)
    """
    head = text[:HEAD]
    return next((name for name, (sign, _) in READERS.items() if re.search(sign, head, re.I | re.M)), None)
