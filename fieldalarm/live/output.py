"""A step's statuses as the line of JSON that `fieldalarm watch` prints."""

import math
from typing import Any

import numpy as np

from fieldalarm.core.times import spelled
from fieldalarm.live.watch import Status

_URGENCY = ["under way", "warning", "unknown", "quiet"]


def line_of(statuses: tuple[Status, ...]) -> dict[str, Any]:
    """Return the most urgent lead's status. With several leads, all of them follow under "leads"."""

    def plain(status: Status) -> dict[str, Any]:
        line = {
            key: str(spelled(value)) if isinstance(value, np.datetime64) else value
            for key, value in vars(status).items()
        }
        lead = f"{status.lead:g}h" if isinstance(status.time, np.datetime64) else status.lead
        return line | {"lead": lead, "score": None if math.isnan(status.score) else status.score}

    line = plain(
        min(statuses, key=lambda status: (_URGENCY.index(status.state), not status.alarm, status.lead))
    )
    each = {
        str(s["lead"]): {key: s[key] for key in ("score", "alarm", "state", "target", "warned_until")}
        for s in map(plain, statuses)
    }
    line["warned_until"] = max(filter(None, (lead["warned_until"] for lead in each.values())), default=None)
    return line | {"leads": each} if len(statuses) > 1 else line
