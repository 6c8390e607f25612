"""An alarm that is fed a row at a time."""

import math
import numbers
import warnings
from collections.abc import Mapping, Sequence

from fieldalarm.alarms.alarm import Alarm, as_alarms
from fieldalarm.checks import suggestion
from fieldalarm.errors import FieldAlarmWarning, InputError
from fieldalarm.files import PathLike, as_path
from fieldalarm.instants import Instant
from fieldalarm.live.lookout import Status
from fieldalarm.live.monitor import Monitor


class Watch:
    """Alarms that keep their own recent readings. They score as `run` does on the same readings.

    A reading that comes late counts as missing until it is added, and serves later steps from then on. One
    that is repeated replaces the earlier one.

    >>> import fieldalarm as fa
    >>> river = fa.StateSpace([[0.9]], [[0.19]], {"weir": [1]}, step=1)
    >>> watch = Watch(fa.optimal_alarm(river, fa.AnyAbove({"weir": 2}), ["weir"], lead=1, size=0.05))
    >>> [watch.update(time, {"weir": level})[0].state for time, level in enumerate([0.3, 1.8, 2.2, None])]
    ['quiet', 'warning', 'under way', 'unknown']
    """

    alarms: tuple[Alarm, ...]

    def __init__(self, alarm: Alarm | Sequence[Alarm]) -> None:
        self.alarms = as_alarms(alarm)
        self._monitor = Monitor(self.alarms)
        self._recent = self._monitor.recent

    @property
    def sites(self) -> tuple[str, ...]:
        """The sites whose readings it takes."""
        return tuple(self._recent.columns)

    def add(self, time: Instant | float, readings: Mapping[str, float | None]) -> None:
        """Take in readings by site, all of one time. None and NaN are gaps."""
        self._monitor.add(self._recent.hours(time), self._checked(readings))

    def status(self, time: Instant | float) -> tuple[Status, ...]:
        """What each alarm says at the step of this time, from the readings added so far up to that step."""
        return self._monitor.statuses(self._due(self._recent.hours(time), ()))

    def update(self, time: Instant | float, readings: Mapping[str, float | None]) -> tuple[Status, ...]:
        """Add readings, and give the status at the step for which they are the latest."""
        hours, checked = self._recent.hours(time), self._checked(readings)
        tick = self._due(hours, self.sites)
        self._monitor.add(hours, checked)
        return self._monitor.statuses(tick)

    def save(self, path: PathLike) -> None:
        """Keep the recent readings in a file, for `resume`."""
        self._monitor.save(as_path(path))

    def resume(self, path: PathLike) -> None:
        """Take in the readings that `save` kept. They may come from an older alarm on the same sites."""
        self._monitor.resume(as_path(path))

    def _due(self, hours: float, sites: Sequence[str]) -> int:
        if self._monitor.recover(tick := self._recent.tick_of(hours, sites)):
            message = "One step's readings were dropped as mistyped, since their time is far beyond this one."
            warnings.warn(message, FieldAlarmWarning, stacklevel=3)
        return tick

    def _checked(self, readings: Mapping[str, float | None]) -> dict[str, float]:
        if not hasattr(readings, "items"):
            raise InputError(f"Give the readings by site, as in {{{self.sites[0]!r}: 1.5}}.")
        for site, value in readings.items():
            if site not in self._recent.columns:
                raise InputError(
                    f"Unknown site {site!r}: this alarm does not read it. {suggestion(site, self.sites)}"
                )
            if not isinstance(value, float | None | numbers.Real):
                raise InputError(f"The reading at {site!r} must be a number or None, not {value!r}.")
        return {site: math.nan if value is None else float(value) for site, value in readings.items()}

    def __repr__(self) -> str:
        leads = ", ".join(f"{alarm.lead:g}" for alarm in self.alarms)
        return f"<Watch on {len(self.sites)} sites, at the leads {leads}>"
