"""JSON from the API of NOAA CO-OPS. It states neither its unit nor its zone, which the request chose.

The fields are defined at https://api.tidesandcurrents.noaa.gov/api/prod/responseHelp.html.
"""

from typing import Any

from fieldalarm.io.formats.agencies import NONE_BAD
from fieldalarm.io.formats.block import Block, table_of
from fieldalarm.io.formats.json_text import parsed
from fieldalarm.io.layouts import Layout
from fieldalarm.io.names import ANY_VALUE, WATER_LEVEL, WIND_DIRECTION, NoReadings

SIGN = r'\A\s*\{(?s:.*?"(data|predictions)"\s*:\s*\[\s*\{[^{}]*"t"\s*:|\s*"error"\s*:\s*\{\s*"message")'

_LAYOUT = Layout(flags={"quality": NONE_BAD, "f": "1", "r": "1"})


def read_json(text: str, origin: str, notices: list[str]) -> list[Block]:
    """The series in an answer: water levels, predicted tides, wind or another single value."""
    with parsed(text, origin, "NOAA") as answer:
        if "error" in answer:
            raise NoReadings(f"{origin} holds only NOAA's message {str(answer['error']['message'])[:200]!r}.")
        rows, station = answer.get("predictions") or answer["data"], answer.get("metadata") or {}
        variables = _variables({field for row in rows for field in row}, "predictions" in answer)
        # Only the water levels of every six minutes have four flags: O or I, F, R, and L or T.
        marks = [flags if len(flags := str(row.get("f")).split(",")) == 4 else [""] * 4 for row in rows]
        columns: dict[str, list[Any]] = {
            "time": [row["t"] for row in rows],
            "Quality": [row.get("q") for row in rows],
            "F": [flags[1] for flags in marks],
            "R": [flags[2] for flags in marks],
            **{name: [row.get(field) for row in rows] for field, name in variables.items()},
        }
        site = station.get("name") or station.get("id")
        facts = {"Site": site, "Longitude": station.get("lon"), "Latitude": station.get("lat")}
    table = table_of(origin, columns, facts)
    rated = [column for column in (1, 2, 3) if table.sample(column)]
    return [
        Block(table, _LAYOUT, column, "time", name, flags=rated)
        for column, name in enumerate(variables.values(), 4)
    ]


def _variables(fields: set[str], predicted: bool) -> dict[str, str]:
    """The variables by their fields. The answer does not name its product, but some fields show it."""
    if "v" not in fields:
        wind = {"s": "wind speed", "d": WIND_DIRECTION, "g": "wind gust"}
        return wind if "g" in fields else {}
    return {"v": "predicted tide" if predicted else WATER_LEVEL if fields & {"s", "ty"} else ANY_VALUE}
