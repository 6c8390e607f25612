"""The alarms of a system share a model, and its tiers a forecaster. A file holds each of those once."""

import functools
from collections.abc import Callable
from typing import Any

_SHARED = (("criterion", "task", "model"), ("criterion", "forecaster"))
_SAME = "same"


def without_repeats(alarms: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """Replace each shared part of some encoded alarms by the number of the first alarm that has it."""
    for *path, key in _SHARED:
        holders = [functools.reduce(dict.__getitem__, path, alarm) for alarm in alarms]
        parts = [holder[key] for holder in holders]
        for index, holder in enumerate(holders):
            if (first := parts.index(parts[index])) < index:
                holder[key] = {"kind": _SAME, "as_in_alarm": first}
    return alarms


def with_repeats(alarms: list[dict[str, Any]], decode: Callable[[Any], Any]) -> list[dict[str, Any]]:
    """Decode each shared part of some encoded alarms once, and put it in all its places."""
    for *path, key in _SHARED:
        holders = [functools.reduce(dict.__getitem__, path, alarm) for alarm in alarms]
        for holder in holders:
            part = holder[key]
            holder[key] = holders[part["as_in_alarm"]][key] if part["kind"] == _SAME else decode(part)
    return alarms
