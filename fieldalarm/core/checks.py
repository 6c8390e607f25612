"""The checks that most arguments share. Each returns the value, or raises an error that names the cure."""

import difflib
import itertools
import math
import numbers
from collections.abc import Collection, Iterable, Mapping
from typing import Any

from fieldalarm.core.errors import InputError

_MOST_LISTED = 100_000


def finite(value: object, what: str) -> float:
    """Return `value` as a float, or explain that `what` must be a finite number."""
    if getattr(value, "ndim", None) == 0:
        value = value.item()  # type: ignore[attr-defined]
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not value < 1e100 or value < -1e100:
        raise InputError(f"{what} must be a finite number, not {value!r:.40}.")
    return float(value)


def positive(value: object, what: str) -> float:
    """Return `value` as a float, or explain that `what` must be above zero."""
    number = finite(value, what)
    if number <= 0:
        raise InputError(f"{what} must be positive, not {number:g}.")
    return number


def share(value: object, what: str) -> float:
    """Return `value` as a float, or explain that `what` must lie strictly between 0 and 1."""
    number = finite(value, what)
    if not 0 < number < 1:
        raise InputError(f"{what} must be between 0 and 1 (0.05 means 5%), not {number:g}.")
    return number


def whole(value: object, what: str, least: int, most: float = math.inf) -> int:
    """Return `value` as an int, or explain that `what` must be a whole number in a range."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or not least <= int(value) <= most:
        span = f"from {least} to {most}" if math.isfinite(most) else f"of {least} or more"
        raise InputError(f"{what} must be a whole number {span}, not {value!r}.")
    return int(value)


def pair(value: object, what: str) -> tuple[float, float]:
    """Return `value` as two floats, or explain that `what` must be two finite numbers."""
    both = [] if isinstance(value, Mapping) else listed(value)
    if len(both) != 2:
        raise InputError(f"{what} must be two numbers, not {value!r}.")
    return finite(both[0], what), finite(both[1], what)


def flag(value: object, what: str) -> bool:
    """Return `value` as a bool, or explain that `what` must be one."""
    if not isinstance(value, bool) and getattr(value, "dtype", None) != "bool":
        raise InputError(f"{what} must be true or false, without quotes, not {value!r:.40}.")
    return bool(value)


def require(value: object, kind: Any, needed: str) -> None:
    """Raise an error that says what is `needed`, unless `value` is an instance of `kind`."""
    if not isinstance(value, kind):
        raise InputError(f"This needs {needed}, not a {type(value).__name__}.")


def require_result(value: Any, source: str, *names: str) -> None:
    """Raise an error unless `value` has these variables or columns, as a result of the function `source` does."""
    if not hasattr(value, "keys") or not all(name in value for name in names):
        raise InputError(f"This needs what `{source}` gives, not this {type(value).__name__}.")


def one_of(value: object, what: str, allowed: Collection[str]) -> None:
    """Raise an error unless `value` is one of the `allowed` words."""
    if not isinstance(value, str) or value not in allowed:
        raise InputError(f"Unknown {what} {value!r}. {suggestion(value, allowed)}")


def listed(value: object) -> list:
    """The items of a collection, or a single item as a list of one. Text is a single item."""
    if not isinstance(value, Iterable) or isinstance(value, str) or getattr(value, "ndim", None) == 0:
        return [value]
    if len(items := list(itertools.islice(value, _MOST_LISTED + 1))) > _MOST_LISTED:
        raise InputError(
            f"A {type(value).__name__} of more than {_MOST_LISTED:,} items was given for a short list."
        )
    return items


def on_one_line(value: object) -> str:
    """Return the repr of a value on one line, for use in a message."""
    return " ".join(repr(value).split())


def suggestion(name: object, known: Iterable[str]) -> str:
    """A sentence that offers the closest of the `known` names, or lists them."""
    names = {str(other).casefold(): str(other) for other in known}
    wanted = str(name).casefold().strip()
    close = difflib.get_close_matches(wanted, names, n=1) or [n for n in names if wanted and wanted in n]
    spellings = list(names.values())
    choices = f"Choose from: {', '.join(spellings[:20])}{', ...' if len(spellings) > 20 else ''}."
    if not close:
        return choices
    return f"Did you mean {names[close[0]]!r}?{f' {choices}' if 1 < len(spellings) <= 4 else ''}"
