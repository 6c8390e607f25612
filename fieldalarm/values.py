"""Immutable values that can be written as plain JSON and built again from it."""

import dataclasses
import functools
import json
import math
from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np

from fieldalarm.errors import DataError

FORMAT_VERSION = 1
_USER = "user."


class Value:
    """An object that is wholly described by the arguments that build it.

    Stored files name the class and list those arguments (private ones without their underscore), so both are part
    of the file format. A user's subclass may be built in any way, so it is stored by its attributes instead.
    Loading builds classes that are already defined, and never imports or runs anything else.
    """

    _kinds: ClassVar[dict[str, type["Value"]]] = {}
    _kind: ClassVar[str]

    def __init_subclass__(cls) -> None:
        ours = cls.__module__.partition(".")[0] == "fieldalarm"
        cls._kind = cls.__name__ if ours else _USER + cls.__name__
        Value._kinds[cls._kind] = cls

    def _arguments(self) -> dict[str, Any]:
        if dataclasses.is_dataclass(self) and not self._kind.startswith(_USER):
            return {field.name: getattr(self, field.name) for field in dataclasses.fields(self) if field.init}
        return {
            name: value
            for name, value in vars(self).items()
            if not isinstance(getattr(type(self), name, None), functools.cached_property)
        }

    def _set(self, **attributes: object) -> None:
        """Store checked arguments while a frozen instance is being built."""
        for name, value in attributes.items():
            if isinstance(value, np.ndarray):
                value.flags.writeable = False
            object.__setattr__(self, name, value)

    def _set_arrays(self, *names: str) -> None:
        """Turn these attributes into arrays, since a stored file gives them as tuples."""
        self._set(**{name: np.array(getattr(self, name), dtype=float) for name in names})

    def _identity(self) -> str:
        try:
            return json.dumps(json.loads(json.dumps(encode(self)), parse_int=float))
        except DataError:  # a user's model that holds a function, say
            return object.__repr__(self)

    def __eq__(self, other: object) -> bool:
        return self is other or (isinstance(other, Value) and self._identity() == other._identity())

    def __hash__(self) -> int:
        return hash(self._identity())

    def __repr__(self) -> str:
        shown = (f"{name}={value!r}" for name, value in self._arguments().items() if value is not None)
        return f"{type(self).__name__}({', '.join(shown)})"


def encode(value: Any, exactly: bool = False) -> Any:
    """Turn a value, and all that it holds, into strict JSON types. Arrays become lists, unless kept `exactly`."""
    if isinstance(value, Value) and value._kind.startswith(_USER):
        return {"kind": value._kind, "attributes": encode(value._arguments(), exactly=True)}
    if isinstance(value, Value):
        arguments = value._arguments().items()
        return {"kind": value._kind, **{name.removeprefix("_"): encode(part) for name, part in arguments}}
    if isinstance(value, np.ndarray) and exactly:
        return {"kind": "array", "items": encode(value.tolist())}
    if isinstance(value, np.ndarray | np.generic):
        return encode(value.tolist())
    if isinstance(value, Mapping):
        return {"kind": "mapping", "items": encode(list(value.items()), exactly)}
    if isinstance(value, list | tuple):
        return [encode(part, exactly) for part in value]
    if isinstance(value, float) and not math.isfinite(value):
        return {"kind": "float", "value": repr(value)}
    if value is None or isinstance(value, str | int | float):
        return value
    raise DataError(f"A {type(value).__name__} cannot be stored. Keep to numbers, text, lists and arrays.")


def decode(document: Any) -> Any:
    """Build again what `encode` described."""
    if isinstance(document, list):
        return tuple(decode(part) for part in document)
    if not isinstance(document, dict):
        return document
    kind = document["kind"]
    arguments = {name: decode(part) for name, part in document.items() if name != "kind"}
    if kind == "mapping":
        return dict(arguments["items"])
    if kind == "array":
        return np.array(arguments["items"])
    if kind == "float":
        return float(arguments["value"])
    if kind not in Value._kinds:
        raise DataError(f"It holds a {kind!r}, which is not defined here. Import that class before loading.")
    build = Value._kinds[kind]
    if kind.startswith(_USER):
        value = object.__new__(build)
        vars(value).update(arguments["attributes"])
        return value
    private = {name[1:]: name for name in getattr(build, "__dataclass_fields__", ()) if name.startswith("_")}
    return build(**{private.get(name, name): part for name, part in arguments.items()})
