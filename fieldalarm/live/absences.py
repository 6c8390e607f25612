"""Sites whose readings have stopped, come late, or seem to come under another name."""

import difflib
import math
from collections.abc import Collection

from fieldalarm.io.rows import Row
from fieldalarm.live.buffer import Buffer

_SILENT_STEPS = 3  # at a target, and twice as many elsewhere
_LATE_STEPS = 3
_MOST_OTHERS = 5000


class Absences:
    """Keeps account of when each site was last read, and of the feed's names that the alarm does not know.

    Attributes
    ----------
    in_service
        The awaited sites, less those that have missed several steps for which others had readings.
    """

    def __init__(self, buffer: Buffer, awaited: Collection[str], patience: float) -> None:
        self._buffer, self._targets, self._awaited = buffer, buffer.targets, sorted(awaited)
        self._most_missed = _SILENT_STEPS + int(patience / buffer.step)
        self._resumed = -math.inf if buffer.issued is None else buffer.issued
        self._first: int | None = None
        self._read: dict[str, int] = {}  # the latest tick that each site had a reading for
        self._late: dict[str, tuple[int, int]] = {}  # its latest usable tick, and how many in a row were late
        self._others: dict[str, float] = {}  # the latest tick that had been given when each name first came
        latest = {site: buffer.tick_of(hours, [site]) for site, hours in buffer.latest_readings().items()}
        self._newest = max(latest.values(), default=-math.inf)  # the latest tick that any site was read for
        self._missed = {site: self._newest - latest.get(site, -math.inf) if latest else 0 for site in awaited}
        self.in_service = {site for site, missed in self._missed.items() if missed <= self._most_missed}

    def note_others(self, row: Row) -> None:
        """Note the names in a row that the alarm does not read."""
        for name in row.others if len(self._others) < _MOST_OTHERS else ():
            self._others.setdefault(name, -math.inf if self._first is None else self._buffer.issued or 0)

    def note(self, row: Row) -> None:
        """Note the readings of a row that goes into the buffer."""
        hours, issued = self._buffer.hours(row.time), self._buffer.issued
        for site in row.sites_read:
            tick, recent = self._buffer.grid.place(site, hours)
            self._note_service(site, tick)
            self._read[site] = int(max(tick, self._read.get(site, tick)))
            latest, count = self._late.get(site, (self._resumed, 0))
            if recent and tick > latest:
                self._late[site] = int(tick), count + 1 if issued is not None and tick <= issued else 0

    def _note_service(self, site: str, tick: int) -> None:
        if tick > self._newest:
            self._newest = tick
            self._missed = {each: missed + 1 for each, missed in self._missed.items()}
            self.in_service = {each for each in self.in_service if self._missed[each] <= self._most_missed}
        if site in self._missed and self._newest - tick <= self._most_missed:
            self._missed[site] = min(self._missed[site], self._newest - tick)
            self.in_service.add(site)

    def rewind(self, tick: int) -> None:
        """Go back to a tick, as the buffer has."""
        self._resumed = self._first = self._newest = tick
        self._read, self._late = {}, {}

    def doubts(self, tick: int) -> dict[str, str]:
        """Return a message for each site that is silent or late at a tick, or one for a silent feed."""
        self._first = tick if self._first is None else self._first
        silences = {site: tick - self._read.get(site, self._first - 1) for site in self._awaited}
        if min(silences.values()) >= _SILENT_STEPS and not self._new_names(tick - min(silences.values())):
            return {"": "The feed gives no readings. Check its source."}
        found = {}
        for site, steps in silences.items():
            names = self._new_names(self._read.get(site, -math.inf)) if steps > 0 else []
            late = self._late.get(site, (0, 0))[1]
            if names and not late:
                likeliest = ", ".join(map(repr, difflib.get_close_matches(site, names, cutoff=0)))
                found[f"{site}, renamed"] = (
                    f"The feed has no readings of {site}, and has some of {likeliest}, which the alarm does not "
                    f"read. If the gauge was renamed, call it {site} in the feed, or fit again."
                )
            elif steps - bool(late) >= _SILENT_STEPS * (1 if site in self._targets else 2):
                found[site] = f"The feed has no readings of {site}. Check the gauge."
            elif late >= _LATE_STEPS:
                found[f"{site}, late"] = (
                    f"The readings of {site} come after their steps have been given. To wait for them, set "
                    "--patience, or lengthen it."
                )
        return found

    def _new_names(self, last_read: float) -> list[str]:
        """Return the unknown names that first came at about the time of a last reading, or later."""
        return [name for name, since in self._others.items() if since >= last_read - 1]
