"""Names of sites, columns and quantities, compared without regard to case, spacing or synonyms."""

import functools
import re
import unicodedata
from collections.abc import Sequence

from fieldalarm.core.checks import suggestion
from fieldalarm.core.errors import DataError

ANY_VALUE = "value"
WATER_LEVEL = "water level"
WIND_DIRECTION = "wind direction"

#: A pollutant as the US EPA heads its daily figures.
_DAILY = r"(?:daily(?:mean|max\d+hour))?(?:{})(?:concentration)?"

#: Each quantity, and the keys that it goes by.
_QUANTITIES = {
    ANY_VALUE: "values?|val|readings?|(sample)?measurement(value)?|measuredvalue|observ(ed|ation)(value)?|obs"
    "|result|data|(raw)?conc(entration)?|(mess)?wert|valeur|valor|valore|(numerieke|meet)?waarde|varde",
    WATER_LEVEL: "(observed|measured|relative)?(sea|water|tide|tidal|river|ga?u?ge)?(level|height|stage)"
    r"|slev|wl|ssh|zos|aslv\w*|(sea|water)surface(height|elevation)\w*|wasserstand|pegel(stand)?"
    "|water(stand|hoogte)|niveau|hauteur|nivel|livello|(havs)?vattenstand|vannstand|vandstand",
    "pm25": _DAILY.format(r"pm2p?5(particulatematter\w*|localconditions)?"),
    "pm10": _DAILY.format(r"pm10(particulatematter\w*|total010umstp)?"),
    "pm1": "pm1",
    "no2": _DAILY.format("no2|nitrogendioxide"),
    "nox": r"nox|nitrogenoxides\w*",
    "no": "no|nitricoxide|nitrogenmonoxide",
    "o3": _DAILY.format("o3|ozone?"),
    "so2": _DAILY.format("so2|sul(ph|f)urdioxide"),
    "co": _DAILY.format("co|carbonmonoxide"),
    "temperature": "(air|water|luft)?temp(erature?)?",
    "pressure": "(air)?pres(sure)?",
    "humidity": "rh|(relative)?humidity",
    "wind speed": "ws|wspd|wspm|windspeed|vindhastighet",
    WIND_DIRECTION: "wd|wdir|winddir(ection)?|vindriktning",
    "rain": "rain(fall)?|precip(itation)?|nederbord(smangd)?",
    "discharge": "discharge|(stream)?flow|abfluss|durchfluss|vattenforing",
    "air quality index": "aqi",
    "tide": r"tide|predict(ed|ion)\w*|astronomical\w*",
    "battery": "batt?(ery)?(v|volts?|voltage)?|voltage",
    "turbidity": "turb(idity)?",
    "conductivity": "(sp)?cond(uctivity)?",
    "salinity": "salinity",
    "surge": "surge|residual",
}


_BLANK = re.compile(r"\W*|na|n/a|n\.a\.|nan|<na>|null|none|nil|mm|no ?data|missing|#.*[!?a]", re.I)


class NoReadings(DataError):
    """A source does not hold what is wanted, which is no fault if another source does."""


def tidy(name: object) -> str:
    """A name without stray spaces or control characters, its accents in one piece."""
    if isinstance(name, bytes):
        decoded = name.decode(errors="replace")
        name = name.decode("latin-1") if "\ufffd" in decoded else decoded
    if isinstance(name, float) and name.is_integer():
        name = int(name)
    text = str(name)
    if not (text.isascii() and text.isprintable()):
        text = unicodedata.normalize(
            "NFC", re.sub(r"\x1b\[[\d;]*m|[\x00\u200b\ufeff\ud800-\udfff]", "", text)
        )
    text = " ".join(text.split())
    return text[1:] if text.startswith(("'=", "'+", "'-", "'@")) else text  # as guarded from a spreadsheet


def is_blank(cell: str) -> bool:
    """Whether a cell is empty, or holds one of the usual ways to say so."""
    return bool(_BLANK.fullmatch(cell))


def site_key(name: str) -> str:
    """What two spellings of one site's name have in common.

    >>> site_key("St. Ives."), site_key("ST. IVES")
    ('st. ives', 'st. ives')
    """
    return unicodedata.normalize("NFKC", name).casefold().replace("’", "'").rstrip(". ")


@functools.lru_cache(maxsize=4096)
def key(name: str) -> str:
    """What is left of a name without case, accents, punctuation, a remark in brackets or a translation.

    >>> key(" PM2.5 (µg/m³)"), key("Värde"), key("City//Ville")
    ('pm25', 'varde', 'city')
    """
    name = re.sub(r"(?<=\S)\s*[(\[].*[)\]]|</?sub>|(?<=\w)//.*", "", name)
    return "".join(filter(str.isalnum, unicodedata.normalize("NFKD", name).casefold()))


@functools.lru_cache(maxsize=4096)
def quantity(name: str) -> str | None:
    """The well-known quantity that a name stands for, if any.

    >>> quantity("Nitrogen dioxide"), quantity("SLEV"), quantity("Lowestoft")
    ('no2', 'water level', None)
    """
    short = key(name.partition(" / ")[0])  # which may be followed by its translation
    return next((known for known, pattern in _QUANTITIES.items() if re.fullmatch(pattern, short)), None)


def is_specific(name: str) -> bool:
    """Whether a name is that of a well-known quantity, and not only a word such as "value"."""
    return quantity(name) not in (None, ANY_VALUE)


def quantities_in(text: str) -> set[str | None]:
    """The well-known quantities that a text is or mentions. "NO" and "CO" are more often something else.

    >>> quantities_in("Feinstaub (PM₁₀)"), quantities_in("Denver, CO")
    ({'pm10'}, set())
    """
    words = [text, *re.split(r"[^\w.]|_", text[-200:])]
    return {quantity(word) for word in words if is_specific(word)} - {"no", "co"}


def matching(wanted: str, names: Sequence[str]) -> list[int]:
    """The places of the `names` that mean `wanted`, by the strictest comparison that finds any."""
    for form in (tidy, lambda name: tidy(name).casefold(), key, quantity):
        target = form(wanted)
        if target and (found := [place for place, name in enumerate(names) if form(name) == target]):
            return found
    return []


def choose_variable(names: Sequence[str], wanted: str | None, origin: str) -> list[int]:
    """The places of the `wanted` variable or, without a wish, of the only one or the evident one."""
    if not names:
        raise NoReadings(f"{origin} holds no numbers that change with time.")
    if wanted:
        plain = [place for place, name in enumerate(names) if quantity(name) == ANY_VALUE or not name]
        alone = len(plain) == 1 and sum(bool(quantity(name)) for name in names) <= 1
        found = matching(wanted, names) or (plain if alone else [])
        if not found:
            raise NoReadings(f"{origin} has no variable {wanted!r}. {suggestion(wanted, names)}")
    else:
        found = list(range(len(names)))
        if len(set(names)) > 1:
            found = matching(ANY_VALUE, names) or matching(WATER_LEVEL, names) or found
    if len({names[place].casefold() for place in found}) > 1:
        choices = ", ".join(dict.fromkeys(names[place] for place in found[:30]))
        raise DataError(f"{origin} holds several variables. Set the option variable to one of: {choices}.")
    return found
