"""A warning of a calendar day's mean, which is issued once a day at a local time."""

import datetime
import math
import re
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from fieldalarm.core.arrays import Flags, Floats, Times
from fieldalarm.core.errors import InputError
from fieldalarm.core.times import Duration, later, lead_times, whole_steps
from fieldalarm.core.values import Value
from fieldalarm.io.time_zones import find_zone

NAMED_DAYS = {"today": 0, "tomorrow": 1}


@dataclass(frozen=True, eq=False)
class DailyIssue(Value):
    """The local `hour` in a time `zone` at which a warning is issued, for the day so many `days` later."""

    hour: float
    zone: str
    days: int

    @classmethod
    def parsed(cls, issued_at: object, timezone: str | None, lead: Duration) -> Self:
        """Check a user's time of issue, such as "16:00", its zone, and a lead such as "tomorrow" or "2 days"."""
        text = issued_at.isoformat() if isinstance(issued_at, datetime.time) else str(issued_at).strip()
        if not (clock := re.fullmatch(r"([01]?\d|2[0-3])[:.]([0-5]\d)(:00)?", text)) or isinstance(
            issued_at, float
        ):
            raise InputError(
                f'A day\'s mean needs a time of issue, such as issued_at = "16:00", not {issued_at!r}.'
            )
        if timezone is None or find_zone(timezone) is None:
            raise InputError(
                f'A calendar day needs a time zone, such as timezone = "Asia/Shanghai" or "UTC", not {timezone!r}.'
            )
        return cls(int(clock[1]) + int(clock[2]) / 60, timezone, days_ahead(lead))

    def lead(self, step: float, around: Times) -> float:
        """Return the hours from the time of issue to the last step of the day, on the clock as it is `around` then."""
        steps = int(whole_steps(24.0, step, "A day"))
        ticks = later(around.astype("datetime64[D]").astype("datetime64[s]"), step * np.arange(2 * steps))
        hour = self._local_hours(ticks[self.issues(ticks, step)][:1])[0]
        hour += 24 * (hour < self.hour)
        if (lead := step * (math.ceil((24 * (self.days + 1) - hour) / step - 1e-9) - 1)) <= 0:
            raise InputError(
                'That day has no step after the time of issue. Issue earlier, or for "tomorrow".'
            )
        return lead

    def issues(self, time: Times, step: float) -> Flags:
        """Return which of these steps are the first at or after the time of issue on their day."""
        now, before = (
            self._local_seconds(each) - round(3600 * self.hour) for each in (time, later(time, -step))
        )
        return now // 86400 > before // 86400

    def describe(self) -> str:
        """Return the day and the time of issue in words."""
        day = next(
            (name for name, days in NAMED_DAYS.items() if days == self.days), f"{self.days} days ahead"
        )
        return f"{day}, at {int(self.hour):02}:{round(self.hour % 1 * 60):02}"

    def _local_seconds(self, time: Times) -> np.ndarray:
        local = pd.DatetimeIndex(time, tz="UTC").tz_convert(find_zone(self.zone)).tz_localize(None)
        return local.to_numpy().astype("datetime64[s]").astype(np.int64)

    def _local_hours(self, time: Times) -> Floats:
        return self._local_seconds(time) % 86400 / 3600


def days_ahead(lead: Duration) -> int:
    """Return how many days after the day of issue a lead such as "tomorrow" or "2 days" is."""
    if isinstance(lead, str) and lead.strip().lower() in NAMED_DAYS:
        return NAMED_DAYS[lead.strip().lower()]
    earliest, hours = lead_times(lead)
    if earliest is not None or hours % 24:
        raise InputError(
            f'For a day\'s mean the lead is "today", "tomorrow" or whole days such as "2d", not {lead!r}.'
        )
    return round(hours / 24)
