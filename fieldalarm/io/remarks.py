"""What the lines around a table state about its readings: the zone, unit, fill values and datum."""

import re

from fieldalarm.io.names import key
from fieldalarm.io.table import Table
from fieldalarm.io.time_zones import ABBREVIATIONS
from fieldalarm.io.units import datum_in, is_unit, known_unit

#: Match the keys of the headings and labels that introduce a time zone, a unit and a vertical datum.
ZONE = "tz|tzcd|timezone(hours)?|utcoffset|zeitzone|tijdzone"
UNIT = (
    "(timeseries|value|data)?units?(name|symbol)?(ofmeasure(ment)?)?|uom|einheit|eenheid(code)?|unite|unidad"
)
DATUM = "(vertical|level|height)?datum(information|name)?|hoedanigheidcode"

_UTC = r"(?:UTC|GMT)(?: ?[-+] ?\d[\d:.]*)?"
_LOCAL = r"LST[/_ ]?LDT|(?i:local(?: standard)?[ _]?time|time[ _(]*local|ortszeit|heure locale|hora local)"
_SHORT = "|".join([*ABBREVIATIONS, "[ACIL][SD]T"])
#: Finds the name of a time zone in a heading or a sentence.
ZONE_NAME = re.compile(
    rf"(?i:{_UTC})|\b(?:Africa|America|Asia|Atlantic|Australia|Etc|Europe|Indian|Pacific|US)/[\w/+-]+"
    rf"|{_LOCAL}|(?<![A-Za-z])(?:{_SHORT})(?![A-Za-z])|[-+]\d\d:\d\d"
)
_GAP = re.compile(r"missing|no.?data|\bnull|\bfill|\bgaps?\b|invalid|fehlwert|lücke|manquant|ontbrek", re.I)
_FILL = re.compile(r"(?<![\w.:/-])(-\d+|([789])\2\2+)(\.\d+)?(?![\w:/-])")
_READINGS = r"value|data|reading|level|height|stage|concentration|measure|wert|wasserstand|waterstand|hauteur"


def _as_one(names: list[str]) -> list[str]:
    """A winter and a summer time, as in "EST/EDT", name a clock that only a place describes."""
    offsets = {ABBREVIATIONS.get(name) for name in names} - {None}
    return ["/".join(names)] if len(offsets) > 1 and 0 not in offsets else names


def stated_zones(table: Table, headings: str) -> list[str]:
    """The names of the zone that a table gives, best first. `headings` are those of its times."""
    headed = sorted(ZONE_NAME.findall(headings), key=lambda name: "local" in name.lower())
    headed = _as_one(headed)
    if re.search("local standard", headings, re.I):
        headed.insert(0, "LST")
    found = [*headed, *(names[0] for c in table.columns(ZONE) if len(names := table.sample(c)) == 1)]
    label = table.fact(ZONE)
    found += [label, *_as_one(ZONE_NAME.findall(label))]
    for remark in [] if re.search("local|lst", headings, re.I) else _remarks(table):
        if not re.search(r"(?<![-+])\d\d[:/.-]\d\d|\d{4}", remark):  # the time of export says nothing
            timely = re.search(r"\btime|zeit|tijd|heure|hora", remark, re.I)
            names = ZONE_NAME.findall(remark) if timely else re.findall(rf"\b{_UTC}", remark)
            local = [name for name in names if re.match(_LOCAL, name)]
            found += ["LST"] if re.search("local standard", remark, re.I) else local or _as_one(names)
    return found


def labelled_unit(table: Table, column: int) -> str:
    """The unit in a further heading over a column, or after a label: of several, the one below the column's name."""
    rows = table.preamble
    labelled = [place for place, row in enumerate(rows) if len(row) > 1 and re.fullmatch(UNIT, key(row[0]))]
    if len({rows[place][1] for place in labelled}) > 1:
        own = (place for place in labelled if place and table.keys[column] in map(key, rows[place - 1]))
        return next((rows[place][1] for place in own), "")
    return table.fact(UNIT, column=column) or next(filter(is_unit, table.above(column)), "")


def remarked_unit(table: Table) -> tuple[str, str]:
    """The unit that a sentence such as "Levels are in cm" gives, and the sentence, if only one is given."""
    found = {}
    for remark in _remarks(table):
        for match in re.finditer(r"(?:\bin |\ben |, |[(\[])([^\s,;:()\[\]]+(?: \w+ per \w+)?)", remark):
            about = re.search(_READINGS, remark[: match.start()], re.I)
            figure = re.search(r"(?<![\w.-])\d", remark[match.end() :])  # as in "Gauge height (m): 12"
            if about and not figure and (unit := known_unit(match[1].rstrip("."))):
                found[unit] = remark
    return next(iter(found.items())) if len(found) == 1 else ("", "")


def stated_fills(table: Table) -> list[str]:
    """The numbers that the preamble calls marks for a missing value."""
    found = [table.fact("(null|missing|fill|nodata)(data|values?)?(code|flag|marker)?")]
    for remark in filter(_GAP.search, _remarks(table)):
        found += [match[0] for match in _FILL.finditer(remark)]
    return list(dict.fromkeys(filter(None, found)))


def stated_datum(table: Table, column: int) -> str:
    """The vertical datum in a column's heading or in the preamble. In German, "Datum" is a date."""
    labelled = table.fact(DATUM, column=column)
    with_unit = datum_in(table.headings[column]) or datum_in(table.fact(UNIT, column=column))
    return with_unit or (labelled if key(labelled)[:1].isalpha() else "")


def _remarks(table: Table) -> list[str]:
    return [", ".join(filter(None, row))[:500] for row in [*table.preamble[:1000], *zip(table.footer[:99])]]
