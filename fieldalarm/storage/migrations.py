"""Bringing the content of an older file up to the present format."""

from typing import Any

FORMAT_VERSION = 2


def migrated(content: Any, version: float) -> Any:
    """Return a file's content as the present format has it."""
    if isinstance(content, list):
        return [migrated(item, version) for item in content]
    return _with_criterion(dict(content)) if version < 2 and content["kind"] == "Alarm" else content


def _with_criterion(alarm: dict[str, Any]) -> dict[str, Any]:
    """Format 1 has an alarm's threshold and odds at the top, and its forecaster within its problem."""
    task = dict(alarm.pop("problem"))
    forecaster = task.pop("refinement", None) or {"kind": "Gaussian"}
    parts = {
        "task": task,
        "forecaster": forecaster,
        "threshold": alarm.pop("cut"),
        "odds": alarm.pop("odds", None),
    }
    return {**alarm, "criterion": {"kind": "Criterion", **parts}}
