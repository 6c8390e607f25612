"""Handing a watch's lines to channels, such as a webhook or a folder of CAP alerts."""

import abc
import datetime
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any, TypeAlias

from fieldalarm.core.errors import DataError
from fieldalarm.core.files import write_texts
from fieldalarm.live.clock import Clock
from fieldalarm.live.log import Log, logger
from fieldalarm.storage.files import sealed, unsealed
from fieldalarm.warning.states import UNDER_WAY

Line: TypeAlias = dict[str, Any]

#: What is said beside a state while the readings could not show that all is quiet.
DOUBT = "The readings are missing or in doubt."

#: The seconds between attempts to write a file.
RETRY = 5.0


class Channel(abc.ABC):
    """A way for lines to reach people. No method may wait on anything slow, since scoring waits for it."""

    #: Whether it also takes the last line of replayed history, as a display that shows the line's age may.
    takes_history = False

    @abc.abstractmethod
    def send(self, line: Line) -> None:
        """Take a step's line, or a correction of it. Lines come in order, but one may come twice."""

    def poll(self) -> None:  # noqa: B027
        """Do what is due by the clock. This is called several times a second while the feed is quiet."""

    def close(self) -> None:  # noqa: B027
        """Finish, when the rows have ended."""


def summary_of(line: Line) -> list[Any]:
    """Return what must differ between two lines for there to be a change: the states and the tiers.

    >>> summary_of({"state": "quiet", "score": 0.01, "sites": {"Quay": {"state": "quiet"}}}) == QUIET
    True
    """
    sites = {site: summary_of(part) for site, part in line.get("sites", {}).items()}
    summary = [line["state"], line.get("tier"), {site: each for site, each in sites.items() if each != QUIET}]
    milder = tier_reached(line)
    return summary if milder in (None, line.get("tier")) else [*summary, milder]


def tier_reached(line: Line) -> str | None:
    """Return the gravest tier that is under way in a line, or in a site's part of it."""
    reached = [tier for tier, part in line.get("tiers", {}).items() if part["state"] == UNDER_WAY]
    return reached[-1] if reached else None


#: What holds until a line says otherwise.
QUIET: list[Any] = ["quiet", None, {}]


def seconds_of(moment: str | float) -> float:
    """Return a line's time as a number, which for a date is the seconds since 1970."""
    return datetime.datetime.fromisoformat(moment).timestamp() if isinstance(moment, str) else moment


def in_words(moment: str | float) -> str:
    """Spell a line's time for people.

    >>> in_words("2024-01-31T22:00:00Z"), in_words(12.0)
    ('31 Jan 2024, 22:00 UTC', 'time 12')
    """
    if isinstance(moment, str):
        return f"{datetime.datetime.fromisoformat(moment):%d %b %Y, %H:%M} UTC"
    return f"time {moment:.12g}"


def is_superseded(line: Line, sent: str | float | None) -> bool:
    """Return whether a later step was sent before a restart. A trial with future dates must not silence the real."""
    return isinstance(sent, str) and seconds_of(line["time"]) < seconds_of(sent) <= time.time()


class Delivery:
    """Passes on the lines of the present, and holds back those of replayed history.

    A line is passed on at once if it is at most `fresh` seconds old. When the feed pauses, its last line is
    passed on if it is at most `useful` seconds old or its warning still stands, as a feed may lag. A `rehearsal`
    passes on every line, however old.
    """

    def __init__(
        self,
        channels: Sequence[Channel],
        fresh: float,
        useful: float,
        clock: Clock,
        log: Log,
        rehearsal: bool = False,
    ) -> None:
        self.rehearsal, self._clock = rehearsal, clock
        self._channels, self._fresh, self._useful, self._log = channels, fresh, useful, log
        self._withheld: Line | None = None

    def send(self, line: Line) -> None:
        """Take the latest line."""
        self._withheld = line
        if (
            not isinstance(line["time"], str)
            or self._clock.at_least() - seconds_of(line["time"]) <= self._fresh
        ):
            self._release(line, True)
        elif self.rehearsal:
            for channel in self._channels:
                if not channel.takes_history:  # a display needs only the last
                    channel.send(line)

    def resume(self, line: Line) -> None:
        """Show the last line before a restart on the channels that take history."""
        for channel in self._channels:
            if channel.takes_history:
                channel.send(line)

    def pause(self) -> None:
        """Take note that the feed has no more rows for the moment."""
        if line := self._withheld:
            until = max(seconds_of(line["time"]) + self._useful, seconds_of(line.get("warned_until") or 0))
            self._release(line, self.rehearsal or self._clock.at_least() <= until)
        for channel in self._channels:
            channel.poll()

    def close(self) -> None:
        """Let each channel finish."""
        self.pause()
        for channel in self._channels:
            channel.close()

    def _release(self, line: Line, current: bool) -> None:
        self._withheld = None
        takers = [channel for channel in self._channels if current or channel.takes_history]
        problem = (
            f"The latest step, {line['time']}, is too old to be delivered. Only the present is sent. "
            "To try a webhook or the status page on old readings, add --rehearse."
        )
        self._log.report("history", {"": problem} if len(takers) < len(self._channels) else {})
        for channel in takers:
            channel.send(line)


class Ledger:
    """What a channel must remember through a restart. While its file cannot be written, memory serves."""

    def __init__(self, path: Path | None, name: str, empty: dict[str, Any], log: Log) -> None:
        self._path, self._name, self._log, self.content = path, name, log, empty
        self._failed: float | None = None
        try:
            if path is not None and path.is_file():
                self.content = unsealed(path, name, f"the record of a {name}")[0]
        except (DataError, OSError) as error:
            logger.warning(f"{error} The watch goes on without it, so a message may be lost or repeated.")

    def save(self) -> None:
        """Write the content, or report that it cannot be written."""
        self._failed = time.monotonic()
        with self._log.surviving(self._name, DataError):
            if self._path is not None:
                write_texts({self._path: sealed(self.content, self._name)})
            self._failed = None

    def retry(self) -> None:
        """Write the content if an attempt failed a while ago."""
        if self._failed is not None and time.monotonic() - self._failed >= RETRY:
            self.save()
