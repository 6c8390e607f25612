"""Immutable objects that are wholly described by the arguments that build them."""

import dataclasses
import functools
import math
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np

#: Users' own subclasses of `Value` by name. Loading a file builds only classes that are already defined.
USER_CLASSES: dict[str, type] = {}


class Value:
    """An object that is compared, shown and stored by its arguments, which `arguments_of` gives."""

    def __init_subclass__(cls) -> None:
        if is_users(cls):
            USER_CLASSES[cls.__name__] = cls

    def __eq__(self, other: object) -> bool:
        return self is other or (isinstance(other, Value) and _comparable(self) == _comparable(other))

    def __hash__(self) -> int:
        return hash(_comparable(self))

    def __repr__(self) -> str:
        shown = (f"{name}={value!r}" for name, value in arguments_of(self).items() if value is not None)
        return f"{type(self).__name__}({', '.join(shown)})"


def is_users(kind: type) -> bool:
    """Return whether a class was defined outside fieldalarm."""
    return kind.__module__.partition(".")[0] != "fieldalarm"


@functools.singledispatch
def arguments_of(value: Value) -> dict[str, Any]:
    """Return a value's constructor arguments or, for an instance of a user's class, its attributes."""
    if dataclasses.is_dataclass(value) and not is_users(type(value)):
        return {field.name: getattr(value, field.name) for field in dataclasses.fields(value) if field.init}
    return {
        name: attribute
        for name, attribute in vars(value).items()
        if not isinstance(getattr(type(value), name, None), functools.cached_property)
    }


def set_fields(value: Value, /, **attributes: object) -> None:
    """Store checked arguments while a frozen instance is being built."""
    for name, attribute in attributes.items():
        if isinstance(attribute, np.ndarray):
            attribute.flags.writeable = False
        object.__setattr__(value, name, attribute)


def set_arrays(value: Value, *names: str) -> None:
    """Turn these attributes into arrays, since a stored file gives them as tuples."""
    set_fields(value, **{name: np.array(getattr(value, name), dtype=float) for name in names})


def _comparable(item: Any) -> Hashable:
    """Return an item as nested tuples. Anything but plain data, such as a function, equals only itself."""
    if isinstance(item, Value):
        return type(item).__name__, _comparable(arguments_of(item))
    if isinstance(item, np.ndarray | np.generic):
        return _comparable(item.tolist())
    if isinstance(item, list | tuple | Mapping):
        return tuple(map(_comparable, item.items() if isinstance(item, Mapping) else item))
    if isinstance(item, float) and math.isnan(item):
        return "nan"
    return item if isinstance(item, str | int | float | None) else ("object", id(item))
