"""One alarm's evidence at its recent steps, on which the state machine is run for each status."""

import math
from collections.abc import Collection, Iterable
from typing import NamedTuple

from fieldalarm.live.buffer import MEMORY, Due
from fieldalarm.warning.alarm import Alarm, criterion_of
from fieldalarm.warning.evidence import reach_of
from fieldalarm.warning.states import Evidence, Standing, advance

_OWN_STEPS = 3
_UNREAD = Evidence(issued=False, on=False, inside=False, outside=False, in_doubt=True)


class Shown(NamedTuple):
    """A state, whether it is in `doubt`, the hour `until` which a warning stands, and a sentence on why it does."""

    state: str
    doubt: bool
    until: float | None
    standing: str


class StateHistory:
    """Keeps the evidence by tick. No warning outlasts its reach, so a state rests on that many ticks alone.

    Attributes
    ----------
    unexplained
        The ticks of the warnings that the present readings would not raise, as when some came late or the alarm has
        been fitted again. They stand all the same, unless a reading of their own last steps is corrected.
    """

    def __init__(self, alarm: Alarm, step: float) -> None:
        criterion = criterion_of(alarm)
        self.reach = reach_of(criterion, step)
        self.unexplained = set[int]()
        self._step = step
        self._hours = criterion.task.lead + criterion.tolerance  # from a warning until it falls due
        self._evidence: dict[int, Evidence[bool]] = {}
        # A lone lead keeps the key that states saved by any release have.
        named = alarm.tier is not None or alarm.site is not None or alarm.span is not None
        self._key = repr((alarm.span or alarm.lead, alarm.tier, alarm.site)) if named else alarm.lead

    def note(self, tick: int, evidence: Evidence[bool]) -> None:
        """Keep a tick's evidence. A late reading can raise a warning that was missed, but it withdraws none."""
        if evidence.issued:
            self.unexplained.discard(tick)
        elif self._evidence.get(tick, _UNREAD).issued:
            self.unexplained.add(tick)
        self._evidence[tick] = evidence
        if len(self._evidence) > self.reach.due + MEMORY:
            oldest = tick - self.reach.due - MEMORY
            self._evidence = {each: kept for each, kept in self._evidence.items() if each >= oldest}
            self.unexplained = {each for each in self.unexplained if each >= oldest}

    def forget(self, corrected: Collection[int]) -> None:
        """Drop all that rests on the readings of these ticks, so that it is judged afresh."""
        if corrected:
            first = min(corrected)
            self._evidence = {tick: kept for tick, kept in self._evidence.items() if tick < first}
            self.unexplained -= {tick + later for tick in corrected for later in range(_OWN_STEPS)}

    def shown(self, tick: int, graver_is_raised: bool = False) -> Shown:
        """Return what is shown at a tick."""
        evidence = self._at(tick)
        evidence = evidence._replace(on=evidence.on or graver_is_raised)
        (since_issued, since_seen, _), state = advance(self._standing(tick - 1), evidence, self.reach)
        age = since_issued if evidence.inside else min(since_issued, since_seen)
        until = (tick - age) * self._step + self._hours if math.isfinite(age) else None
        if math.isfinite(since_seen):
            standing = "The level was reached, and no sound reading has shown that to be over."
        elif math.isfinite(since_issued):
            standing = "An earlier warning stands."
        else:
            standing = "A graver tier is raised."
        return Shown(state, evidence.in_doubt, until, standing)

    def latest_issue(self, tick: int) -> int | None:
        """Return the tick at which the warning that stands at this one was last issued, if any stands."""
        age = self._standing(tick).since_issued
        return tick - int(age) if math.isfinite(age) else None

    def dues(self, tick: int) -> list[Due]:
        """Return the warnings that stand at a tick, the latest last."""
        if self.latest_issue(tick) is None:
            return []
        issues = [each for each in range(tick - self.reach.due, tick + 1) if self._at(each).issued]
        return [(self._key, each * self._step + self._hours) for each in issues]

    def inherit(self, dues: Iterable[Due]) -> None:
        """Take over this alarm's warnings from among those that `dues` gave before a restart."""
        self.unexplained |= {
            round((hour - self._hours) / self._step) for key, hour in dues if key == self._key
        }

    def disinherit(self, after: int | None) -> None:
        """Drop the warnings from beyond the latest step, which are there only if the watch has gone back in time."""
        self.unexplained = {tick for tick in self.unexplained if after is not None and tick <= after}

    def _at(self, tick: int) -> Evidence[bool]:
        evidence = self._evidence.get(tick, _UNREAD)
        return evidence._replace(issued=True) if tick in self.unexplained else evidence

    def _standing(self, tick: int) -> Standing:
        standing = Standing()
        for each in range(tick - self.reach.due, tick + 1):
            standing, _ = advance(standing, self._at(each), self.reach)
        return standing
