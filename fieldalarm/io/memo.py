"""Keeping what was parsed, so that several variables are read from one parsing of the files."""

from collections.abc import Callable, Hashable
from typing import Any, TypeVar

_T = TypeVar("_T")


class Memo:
    """The results of the steps that do not depend on the variable. Unless it is to `keep` them, it holds none."""

    def __init__(self, keep: bool = False) -> None:
        self.keep = keep
        self._found: dict[Hashable, tuple[Any, list[str]]] = {}

    def once(self, key: Hashable, step: Callable[[list[str]], _T], notices: list[str]) -> _T:
        """Return ``step(notices)``. A step that was taken before is not repeated, but its notices are."""
        if key in self._found:
            notices += self._found[key][1]
            return self._found[key][0]
        before = len(notices)
        result = step(notices)
        if self.keep:
            self._found[key] = result, notices[before:]
        return result
