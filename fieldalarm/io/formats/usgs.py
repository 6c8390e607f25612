"""The US Geological Survey's water data: tab-separated RDB, WaterML as JSON, and its newer API's GeoJSON.

A series has a five-digit code for its parameter, and a daily one has another for its statistic.
"""

import html
import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from fieldalarm.io.cells import cut, separator_in, split_cells, whole_rows
from fieldalarm.io.formats.agencies import NONE_BAD
from fieldalarm.io.formats.block import Block, sections, table_of
from fieldalarm.io.formats.json_text import parsed
from fieldalarm.io.layouts import Layout
from fieldalarm.io.names import WATER_LEVEL, NoReadings, key
from fieldalarm.io.table import Table
from fieldalarm.io.units import known_unit

#: The row of headings, in which a series is headed by its own number and its codes.
RDB_SIGN = r"^(?!#)(?=.{0,2000}\bsite.?no\b).{0,2000}\b\d+[_ ]\d{5}(\b|_)"
JSON_SIGN = r'\A\s*\{(?s:.*?"(sourceInfo"|timeSeries"\s*:\s*\[\s*\]|monitoring_location_id"))'

_PARAMETERS = {
    "00010": "Temperature, water, degrees Celsius",
    "00045": "Precipitation, total, inches",
    "00060": "Discharge, cubic feet per second",
    "00065": "Gage height, feet",
}
_STATISTICS = {"00001": "maximum", "00002": "minimum", "00008": "median"}
_PLAIN = ("", "00000", "00003", "00006", "00011")  # none, the mean, the sum and the instant
_LAYOUT = Layout(
    flags={
        ".*": NONE_BAD
    },  # a faulty reading has a word such as Ice or Eqp, or the fill value, for its number
    fills=("-999999",),
    zones={"CST": "UTC-6", "AST": "UTC-4", "ADT": "UTC-3", "HDT": "UTC-9", "GST": "UTC+10", "SST": "UTC-11"},
)


def read_rdb(text: str, origin: str, notices: list[str]) -> list[Block]:
    """The series in a file. Each site has its own headings, below comments that describe its series."""
    lines, blocks = whole_rows(text), []
    comments = (line.replace('"', "").strip("#,;|\t ") for line in lines if line[:2].lstrip('"')[:1] == "#")
    found = (re.match(r"(?:\d+\s+)?(\d{5})\s+(?:\d{5}\s+)?(\D.*)", comment) for comment in comments)
    described = _PARAMETERS | {match[1]: match[2] for match in found if match}
    starts = [n for n, line in enumerate(lines) if "no" in line.lower() and re.match(RDB_SIGN, line, re.I)]
    for section in sections(lines, starts, origin):
        header, *rest = section
        separator = separator_in(section[header])
        headings = split_cells(section[header], separator)
        body = {n: section[n] for n in rest if not re.match(r'"?#|\W*(\d+[sdn]\b\W*)+$', section[n], re.I)}
        table = Table(origin, headings, cut(body, separator, len(headings), origin), [], separator)
        for column, heading in enumerate(headings):
            if codes := re.fullmatch(r"\d+[_ ](\d{5})[_ ]?(\d{5})?", heading):
                block = _block(table, column, codes[1], codes[2] or "", described.get(codes[1], ""), heading)
                flags = table.columns(key(heading) + "cd")
                blocks.append(replace(block, time="datetime", flags=flags, site=table.columns("siteno")))
    return blocks


def read_json(text: str, origin: str, notices: list[str]) -> list[Block]:
    """The series in an answer of either API."""
    with parsed(text, origin, "the USGS") as answer:
        if "features" not in answer:
            series = (answer.get("value") or answer)["timeSeries"]
            return [block for each in series for block in _waterml(each, origin)]
        if any(link.get("rel") == "next" for link in answer.get("links", [])):
            notices.append(
                f"{origin}: this is one page of a longer answer. Download the following pages too."
            )
        return list(_features(answer["features"], origin))


def _waterml(series: dict[str, Any], origin: str) -> Iterator[Block]:
    """One parameter at one site, with a block for each sensor."""
    source, variable = series["sourceInfo"], series["variable"]
    place = source.get("geoLocation", {}).get("geogLocation", {})
    site = source["siteCode"][0]["value"]
    facts = {"Site": site, "Longitude": place.get("longitude"), "Latitude": place.get("latitude")}
    facts["Missing value"] = variable.get("noDataValue")
    code = str(variable.get("variableCode", [{}])[0].get("value", ""))
    statistic = str(variable.get("options", {}).get("option", [{}])[0].get("optionCode", ""))
    name = html.unescape(variable.get("variableName") or _PARAMETERS.get(code, ""))
    zone = source.get("timeZoneInfo", {}).get("defaultTimeZone", {}).get("zoneOffset", "")
    for sensor in series["values"]:
        rows = sensor["value"]
        times = [row["dateTime"] for row in rows]
        daily = all(time.endswith("T00:00:00.000") for time in times)
        columns = {
            "time": [time[:10] for time in times] if daily else times,
            "value": [row.get("value") for row in rows],
            "qualifiers": [":".join(row.get("qualifiers") or []) for row in rows],
        }
        method = str(sensor.get("method", [{}])[0].get("methodID", ""))
        block = _block(table_of(origin, columns, facts), 1, code, statistic, name, method)
        units = str(variable.get("unit", {}).get("unitCode") or block.layout.units)
        yield replace(block, layout=replace(_LAYOUT, units=units, timezone=str(zone)), flags=[2])


def _features(features: list[dict[str, Any]], origin: str) -> Iterator[Block]:
    """The newer API gives a feature for each reading."""
    groups = defaultdict(list)
    for feature in features:
        row = feature["properties"]
        if "parameter_code" not in row or "value" not in row:
            raise NoReadings(f"{origin} describes sites or series, and holds no readings.")
        fields = (
            "monitoring_location_id",
            "parameter_code",
            "statistic_id",
            "unit_of_measure",
            "time_series_id",
        )
        groups[tuple(str(row.get(field) or "") for field in fields)].append(feature)
    for (site, code, statistic, units, series), members in groups.items():
        rows = [feature["properties"] for feature in members]
        columns = {name: [row.get(name) for row in rows] for name in ("time", "value", "approval_status")}
        lon, lat = (members[0].get("geometry") or {}).get("coordinates", (None, None))[:2]
        table = table_of(
            origin, columns, {"Site": site.removeprefix("USGS-"), "Longitude": lon, "Latitude": lat}
        )
        block = _block(table, 1, code, statistic, _PARAMETERS.get(code, ""), series)
        yield replace(block, layout=replace(_LAYOUT, units=units or block.layout.units), flags=[2])


def _block(table: Table, column: int, code: str, statistic: str, description: str, series: str) -> Block:
    """A series with a description such as "Gage height, feet (Mean)". A column `series` tells sensors apart."""
    parts = [part.strip() for part in re.split("[,;\t]", re.sub(r"[(\[].*", "", description)) if part.strip()]
    last = next((n for n, part in enumerate(parts) if n and known_unit(part)), max(len(parts) - 1, 1))
    name, units = ", ".join(parts[:last]) or code, "".join(parts[last : last + 1])
    level = re.search("surface elevation|(level|tidal) elevation", name, re.I)
    aliases = [name, code, f"{code}_{statistic}", series, *parts[:1], *[WATER_LEVEL] * bool(level)]
    if minor := statistic not in _PLAIN:
        name = f"{name} {_STATISTICS.get(statistic, statistic)}"
    cells = table.cells.copy(deep=False)
    cells[len(table.headings)] = series
    table = replace(table, headings=[*table.headings, "series"], cells=cells)
    return Block(table, replace(_LAYOUT, units=units), column, "time", name, aliases, minor=minor)
