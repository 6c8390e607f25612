"""Units: one spelling for each, and conversion within a family."""

import functools
import re
import unicodedata
from typing import NamedTuple

import numpy as np

from fieldalarm.io.names import is_blank


class _Unit(NamedTuple):
    family: str
    size: float
    spellings: str


_PER_CUBIC_METRE = r"(/m3|\.?m-3|m3|(per|/)cubicmet(er|re))"
#: Vertical datums, which are often written with the unit: "mAOD", "cm NAP".
_DATUMS = (
    "a?od[nm]?|a?cd|nap|nn|nhn|pnp|ngf|taw|ahd|lat|a?msl|asl|mllw|mhhw|stnd|navd(88)?|ngvd(29)?|igld(85)?"
    "|rh2000|dvr90|nn2000"
)
_UNITS = {
    "m": _Unit("length", 1, "m|met(er|re)s?"),
    "dm": _Unit("length", 0.1, "dm|decimet(er|re)s?"),
    "cm": _Unit("length", 0.01, "cm|centimet(er|re)s?"),
    "mm": _Unit("length", 0.001, "mm|millimet(er|re)s?"),
    "ft": _Unit("length", 0.3048, "ft|feet|foot"),
    "in": _Unit("length", 0.0254, "inch(es)?"),
    "µg/m³": _Unit("density", 1, f"([uμ]g|microg(rams?)?){_PER_CUBIC_METRE}"),
    "ng/m³": _Unit("density", 1e-3, f"(ng|nanograms?){_PER_CUBIC_METRE}"),
    "mg/m³": _Unit("density", 1e3, f"(mg|milligrams?){_PER_CUBIC_METRE}"),
    "kg/m³": _Unit("density", 1e9, f"kg{_PER_CUBIC_METRE}"),
    "ppb": _Unit("fraction", 1, "ppbv?|partsperbillion|nmol(/mol|mol-1)"),
    "ppm": _Unit("fraction", 1e3, "ppmv?|partspermillion|[uμ]mol(/mol|mol-1)"),
    "hPa": _Unit("pressure", 100, "hpa|mbar|millibars?|he[ck]topascals?"),
    "kPa": _Unit("pressure", 1000, "kpa"),
    "Pa": _Unit("pressure", 1, "pa"),
    "m/s": _Unit("speed", 1, r"m\.?s-1|(m|met(er|re)s?)(/|per)(s|sec(ond)?|sekund)"),
    "km/h": _Unit("speed", 1 / 3.6, "km/h|kmh-1"),
    "knots": _Unit("speed", 1852 / 3600, "knots?|kts?"),
    "m³/s": _Unit("discharge", 1, r"m3/s(ec)?|m3\.?s-1|cms|cumecs?|cubicmet(er|re)spersecond"),
    "ft³/s": _Unit("discharge", 0.3048**3, "ft3/s(ec)?|cfs|cubicfeetpersecond"),
    "°C": _Unit("celsius", 1, "(°|deg(rees?)?_?)c|(degrees?_?)?celsius"),
    "degrees": _Unit("angle", 1, "°|deg(rees?)?|degt"),
    "%": _Unit("percent", 1, "%|percent"),
}


@functools.lru_cache(maxsize=4096)
def known_unit(text: str) -> str | None:
    """The usual spelling of the unit in `text`, which may also hold a datum or a status.

    >>> known_unit("V ugm-3"), known_unit("cmNAP"), known_unit("kg m**-3"), known_unit("GMT")
    ('µg/m³', 'cm', 'kg/m³', None)
    """
    text = unicodedata.normalize("NFKC", text[:80]).casefold().replace("−", "-").rstrip(". ")
    text = re.sub(rf"\b([cm]?m|ft)[_.]?(?=(?:{_DATUMS})\b)", r"\1 ", text)
    words = re.sub(r"[*^{}]", "", re.sub(r"[()\[\],+]", " ", text)).split()
    for length in range(len(words), 0, -1):
        for first in range(len(words) - length + 1):
            rest = words[:first] + words[first + length :]
            if any(re.search(r"/|-\d|^per$", word) for word in rest):  # part of a compound unit
                continue
            for name, unit in _UNITS.items():
                if re.fullmatch(unit.spellings, "".join(words[first : first + length])):
                    return name
    return None


def datum_in(text: str) -> str:
    """The vertical datum that is written with a unit, if any.

    >>> datum_in("level (mAOD)"), datum_in("cm above NAP"), datum_in("m")
    ('AOD', 'NAP', '')
    """
    found = re.search(rf"\b(?:[cm]?m|ft|feet|met\w+)[ _.+]*(?:above |ü\. ?)?({_DATUMS})\b", text[:200], re.I)
    return found[1].upper() if found else ""


def spell(text: str) -> str:
    """The usual spelling of a unit, or the given one if it is not known."""
    return known_unit(text) or text.strip()


def unit_in(cell: str, mixed: bool) -> str:
    """The unit in a cell of a column of units. In one that is `mixed` with flags, only known units count."""
    return known_unit(cell) or ("" if mixed or is_blank(cell) else cell)


def is_unit(cell: str) -> bool:
    """Whether a cell is a unit, and not a heading with one."""
    return bool(known_unit(cell)) and split_unit(cell)[0] == cell


def split_unit(heading: str) -> tuple[str, str]:
    """A column's name and the unit in it, if any.

    >>> split_unit("Dover [cm]"), split_unit("level_mm"), split_unit("Newport (Gwent)")
    (('Dover', 'cm'), ('level', 'mm'), ('Newport (Gwent)', ''))
    >>> split_unit("Water Level, feet (S/N: 1001)")
    ('Water Level', 'ft')
    """
    for pattern in (
        r"(.+?)\s*[(\[]([^(\[]+)[)\]]",
        r"(.+?)(?:\s+in\s+|\s*/\s*|\s*,\s*)(\S+)",
        r"(.+?)[\s_]+([^\sA-Z]+|[cm]?m[A-Z]{2,4})",
        r"(.+?)(?:, |\s*[(\[])([^(\[]+?)[)\]]?\s*[(\[].*",
    ):
        match = re.fullmatch(pattern, heading)
        if match and (unit := known_unit(match[2])):
            return match[1], unit
    return heading, ""


def family(unit: str) -> str:
    """A name shared by all the units that `unit` can be converted to."""
    return _UNITS[unit].family if unit in _UNITS else unit.casefold()


def usual(unit: str) -> str:
    """The unit that a record keeps such readings in, which is metres for all lengths."""
    return "m" if family(unit) == "length" else unit


def convert(values: np.ndarray, unit: str, to: str) -> np.ndarray:
    """Convert within a family, to the decimal that one would get by hand.

    >>> convert(np.array([290.1]), "cm", "m").item()
    2.901
    """
    if unit == to or unit not in _UNITS:
        return values
    factor = _UNITS[unit].size / _UNITS[to].size
    return np.round(values * factor, 10 - min(0, int(np.log10(factor))))
