"""Values as plain JSON, and back. Decoding builds only known classes, and never imports or runs anything else."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from fieldalarm.core.errors import DataError
from fieldalarm.core.values import Value, arguments_of
from fieldalarm.storage.names import ARGUMENTS, USER, stored_classes


def encode(value: Any, exactly: bool = False) -> Any:
    """Turn a value, and all that it holds, into strict JSON types. Arrays become lists, unless kept `exactly`."""
    if isinstance(value, Value):
        arguments, renamed = arguments_of(value), ARGUMENTS.get(type(value), {})
        if (
            name := {kind: name for name, kind in stored_classes().items()}.get(type(value), USER)
        ).startswith(USER):
            return {"kind": USER + type(value).__name__, "attributes": encode(arguments, exactly=True)}
        return {"kind": name, **{renamed.get(key, key): encode(part) for key, part in arguments.items()}}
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
    if (build := stored_classes().get(kind)) is None:
        raise DataError(f"It holds a {kind!r}, which is not defined here. Import that class before loading.")
    if kind.startswith(USER):
        value: Any = object.__new__(build)
        vars(value).update(arguments["attributes"])
        return value
    renamed = {stored: name for name, stored in ARGUMENTS.get(build, {}).items()}
    return build(**{renamed.get(name, name): part for name, part in arguments.items()})
