"""Reading a study file, and checking its keys before any work is done."""

import contextlib
import dataclasses
import re
import tomllib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from fieldalarm.core.checks import finite, flag, pair, positive, suggestion
from fieldalarm.core.errors import DataError, FieldAlarmError, InputError
from fieldalarm.core.times import Duration, duration, positive_duration
from fieldalarm.design.optimal import MOST_TIERS
from fieldalarm.io import read_text
from fieldalarm.io.options import Options
from fieldalarm.studies.kinds import (
    Check,
    as_is,
    choice,
    count,
    date,
    fraction,
    lead,
    name,
    path,
    several,
    span,
    text,
)

_LARGEST = 1e13
_TYPOGRAPHY = str.maketrans({"“": '"', "”": '"', "„": '"', "‘": "'", "’": "'", "\u00a0": " ", "−": "-"})


def _codes(value: Any, what: str) -> str:
    """Flags or marks of a gap, which may also be given as a number or a list."""
    return ", ".join(
        several(lambda item, _: str(item) if type(item) is float else name(item, what))(value, what)
    )


READING_OPTIONS = [field.name for field in dataclasses.fields(Options)]

_FIELD: dict[str, Check] = {
    **dict.fromkeys(["moments", "lengths"], as_is),
    **dict.fromkeys(["variance", "smoothness"], positive),
    **dict.fromkeys(["velocity", "origin"], pair),
    "duration": positive_duration,
    "direction": finite,
}

#: The keys that fix a threshold, of which an alarm or a tier takes one.
GOALS: dict[str, Check] = {
    "false_alarms_a_year": positive,
    **dict.fromkeys(["size", "detection"], fraction),
    "cost_ratio": positive,
}

#: The keys of each table. None stands for a table whose keys are the user's own, or a catastrophe's.
TABLES: dict[str, dict[str, Check] | None] = {
    "data": {
        **dict.fromkeys(READING_OPTIONS, text),
        **dict.fromkeys(["fit_until", "start", "end"], date),
        **dict.fromkeys(["dayfirst", "refit"], flag),
        **dict.fromkeys(["missing", "good_flags"], _codes),
        **dict.fromkeys(["variable", "sheet"], name),
        "separator": lambda value, what: value if value in ("\t", " ") else text(value, what),
        "format": lambda value, what: text(value, what).lower(),
        "header_line": count(0, 1_000_000),
        "files": several(path),
        "sites": path,
        "quantity": choice("sea level", "concentration", "other"),
        "step": positive_duration,
        "unmonitored": several(name),
        "covariates": several(text),
        "forecasts": several(path),
        "forecast_delay": duration,
        "scale": choice("raw", "square root", "normal scores"),
    },
    "model": {"kind": choice("field", "stations"), "fields": as_is, **_FIELD},
    "sites": None,
    "sensors": {"use": several(name), "noise": finite, "delays": several(duration), "slope": flag},
    "catastrophe": None,
    "tiers": None,
    "alarm": {
        "lead": several(lead),
        **GOALS,
        "each_site": flag,
        "issued_at": lambda value, what: text(value, what) if isinstance(value, list | dict) else value,
        "timezone": text,
        "step": positive_duration,
        "tolerance": duration,
        "timing": choice("entry", "inside", "window"),
    },
    "simulation": {**dict.fromkeys(["duration", "step"], positive_duration), "seed": count(0, 2**63 - 1)},
    "placement": {
        "candidates": several(name),
        **dict.fromkeys(["area", "exclude", "mask"], as_is),
        **dict.fromkeys(["budget", "noise"], positive),
        "count": count(1, 100),
        "for_outage": flag,
    },
    "networks": None,
    "map": {
        **dict.fromkeys(["x", "y", "lon", "lat"], span),
        "points": count(2, 500),
        "level": finite,
        "detection": fraction,
        "noise": positive,
        "animation": flag,
        "mask": as_is,
    },
}


@dataclass(frozen=True)
class Study:
    """A study file's checked tables. One that the file lacks is empty."""

    file: Path
    source: str
    tables: Mapping[str, dict[str, Any]]

    def __getitem__(self, table: str) -> dict[str, Any]:
        return self.tables.get(table, {})

    def __contains__(self, table: str) -> bool:
        return table in self.tables

    @property
    def leads(self) -> list[float]:
        """The alarm's leads as numbers. Of a span that is the far end."""
        return [each.length for each in self["alarm"]["lead"]]

    @property
    def longest_lead(self) -> Duration:
        """The longest lead or span, as it is given."""
        return max(self["alarm"]["lead"], key=lambda each: each.length).given

    @property
    def timezone(self) -> str | None:
        """The zone in which calendar days are counted."""
        return self["alarm"].get("timezone") or self["data"].get("timezone")

    @property
    def clock(self) -> dict[str, Any]:
        """The alarm's step and timing where they are given, as options."""
        return {key: self["alarm"][key] for key in ("step", "timing") if key in self["alarm"]}

    def need(self, table: str, key: str, example: str) -> Any:
        """The value of a key that has no default."""
        if key not in self[table]:
            with self.at(table):
                raise InputError(f"The key {key} is missing. Add, for example: {key} = {example}")
        return self[table][key]

    def beside(self, name: str) -> Path:
        """A path that the study gives, which is relative to its file."""
        return self.file.parent / name

    @contextlib.contextmanager
    def at(self, table: str, key: str = "", tier: str | None = None) -> Iterator[None]:
        """Put the file and the place before any of our errors. Among [[tiers]], the place is in the one named."""
        try:
            yield
        except FieldAlarmError as error:
            if str(error).startswith(f"{self.file}, "):
                raise
            headings = list(re.finditer(rf"(?im)^[ \t]*\[+\s*{re.escape(table)}\b", self.source))
            named = tier and re.search(rf"""(?i)\bname\s*=\s*["']?{re.escape(tier)}["'\s]""", self.source)
            before = [each for each in headings if named and each.start() < named.start()]
            heading = next(iter(before[-1:] or headings), None)
            entry = re.compile(rf"""(?im)^[ \t]*["']?{re.escape(key)}["']?\s*=""")
            found = (key and entry.search(self.source, heading.start() if heading else 0)) or heading
            line = f"line {self.source[: found.start()].count(chr(10)) + 1}, " if found else ""
            raise type(error)(
                f"{self.file}, {line}{' '.join(filter(None, [f'[{table}]', tier, key]))}: {error}"
            ) from None


def read_study(file: Path) -> Study:
    """Read a study, however it was saved. The case of its keys does not matter."""
    source = read_text(file)
    study = Study(file, source, {})
    tables: dict[str, dict[str, Any]] = {}
    for given, content in _parsed(source, file).items():
        table = _plain(given)
        with study.at(given):
            if table not in TABLES or table in tables:
                unknown = f"A study has no such table. {_hint(table, TABLES)}"
                raise InputError("This table is given twice. Join the two." if table in tables else unknown)
            if table == "sites" and isinstance(content, str):
                content = {"file": content}
            if table == "tiers":
                if not isinstance(content, list) or not all(
                    isinstance(each, dict) for each in content or [0]
                ):
                    raise InputError("Write each tier under a heading [[tiers]], with two pairs of brackets.")
                if len(content) > MOST_TIERS:
                    raise InputError(
                        f"A study has at most {MOST_TIERS} tiers, not {len(content)}. Part it in two."
                    )
                content = {"list": content}
            if not isinstance(content, dict):
                raise InputError(f"This must be a table: write [{table}] once, on a line of its own.")
        for key, value in content.items():
            with study.at(table, key):
                _check_magnitudes(value if _plain(key) != "seed" else 0)
        tables[table] = content if (keys := TABLES[table]) is None else checked(study, table, content, keys)
    with study.at("model", "fields"):
        fields = tables.get("model", {}).get("fields", [])
        if not isinstance(fields, list) or not all(isinstance(field, dict) for field in fields):
            raise InputError("Write each field of a sum under a heading [[model.fields]].")
    fields[:] = [checked(study, "model", field, _FIELD) for field in fields]
    for key in tables.get("data", {}).keys() & READING_OPTIONS:
        with study.at("data", key):
            Options(**{key: tables["data"][key]})
    if not tables:
        raise DataError(f"{file} is empty. `fieldalarm demo` leaves a study to start from.")
    return Study(file, source, tables)


def checked(
    study: Study, table: str, content: Mapping[str, Any], keys: Mapping[str, Check], tier: str | None = None
) -> dict[str, Any]:
    """Check that each key is known, and its value fit for it."""
    result: dict[str, Any] = {}
    for given, value in content.items():
        key = _plain(given)
        with study.at(table, given, tier):
            if key not in keys:
                raise InputError(f"Unknown key {given!r}. {_hint(key, keys)}")
            if key in result:
                raise InputError("This key is given twice. Remove one.")
            try:
                result[key] = keys[key](value, key)
            except InputError as error:
                quoted = isinstance(value, str) and re.fullmatch(r"\s*-?(\d+\.?\d*|\.\d+)\s*", value)
                raise InputError(f"{error}{' Write a number without quotes.' if quoted else ''}") from None
    return result


def _hint(key: str, known: Mapping[str, Any]) -> str:
    homes = [f"[{home}]" for home, keys in TABLES.items() if key in (keys or ())]
    return f"It belongs under {' or '.join(homes)}." if homes else suggestion(key, known)


def _check_magnitudes(value: Any) -> None:
    if isinstance(value, list | dict):
        for part in value.values() if isinstance(value, dict) else value:
            _check_magnitudes(part)
    elif isinstance(value, int | float) and abs(value) > _LARGEST:
        raise InputError(f"A number is beyond {_LARGEST:g}. Mend it, or use a larger unit.")


def _plain(key: str) -> str:
    return re.sub(r"[\s-]+", "_", key.strip().lower())


def _parsed(source: str, file: Path) -> dict[str, Any]:
    try:
        return tomllib.loads(source)
    except (ValueError, RecursionError) as error:
        problem = str(error)
    # A word processor curls quotes, and Windows paths have backslashes that TOML takes for escapes.
    with contextlib.suppress(ValueError, RecursionError):
        return tomllib.loads(source.translate(_TYPOGRAPHY).replace("\\", "/").rstrip("\x1a\n"))
    raise DataError(
        f"{file} is not valid TOML: {problem}. Put text in quotes, write numbers with a decimal point, and "
        "write dates as 2021-01-01."
    )
