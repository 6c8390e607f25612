"""What an alarm would have done at other thresholds, counted by the code that verified it."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fieldalarm.core.arrays import Flags, Floats, Integers
from fieldalarm.report.findings import Lead
from fieldalarm.verification.counts import count_warnings
from fieldalarm.verification.spans import Track
from fieldalarm.verification.spells import Spells
from fieldalarm.verification.trace import Trace
from fieldalarm.warning.hindcast import Hindcast

_EITHER_WAY = 15  # thresholds above the alarm's own, and below it
_REACH = 20.0  # the factor by which the furthest of them change the time in alarm
_MOST_TIME = 0.4


class Outcome(NamedTuple):
    """Which of the verified catastrophes were `warned` of, and the rows of the period with a `false` warning."""

    warned: Flags
    false: Integers


class Sweep(NamedTuple):
    """The `outcomes` at rising `thresholds` on the rank, of which the alarm's own has the index `own`."""

    thresholds: Floats
    own: int
    outcomes: list[Outcome]


def sweep(lead: Lead, period: range) -> Sweep:
    """Count an alarm's warnings at a range of thresholds. For a single lead, one within the tolerance counts."""
    ranks, own = (
        lead.hindcast.scores.rank[period.start : period.stop],
        float(lead.hindcast.criterion.threshold),
    )
    ranks = ranks[np.isfinite(ranks)]
    thresholds = np.array([own])
    if ranks.size:
        size = max(float(np.mean(ranks >= own)), 1e-3)
        sizes = np.minimum(size * np.geomspace(1 / _REACH, _REACH, 2 * _EITHER_WAY), _MOST_TIME)
        thresholds = np.union1d(thresholds, np.quantile(ranks, 1 - sizes, method="higher"))
    count = _span_counter(lead, period) if lead.alarm.span else _single_lead_counter(lead, period)
    return Sweep(thresholds, int(np.searchsorted(thresholds, own)), list(map(count, thresholds)))


def _span_counter(lead: Lead, period: range) -> Callable[[float], Outcome]:
    track = Track.of(lead.hindcast).rows(period)
    episodes = track.episodes(lead.hindcast.criterion.task)

    def count(threshold: float) -> Outcome:
        issued, _, false = episodes.warnings(on := track.rank >= threshold)
        return Outcome(np.isfinite(episodes.notices(on)), issued[false])

    return count


def _single_lead_counter(lead: Lead, period: range) -> Callable[[float], Outcome]:
    criterion, observations, scores = lead.hindcast
    task, trace, rows = criterion.task, Trace.of(lead.hindcast), np.arange(len(observations))
    due = np.maximum(trace.entries.moments - task.lead / lead.spacing, 0)
    if task.step is None:  # the moment of a warning lies between two rows
        when_due = Hindcast.of(criterion, observations, due).scores.rank
    else:
        when_due = scores.rank[np.rint(due).astype(int)]

    def count(threshold: float) -> Outcome:
        entries = trace.entries._replace(caught=when_due >= threshold)
        moved = trace._replace(on=Spells.of(scores.rank >= threshold, 0), entries=entries)
        _, events, alarms = count_warnings(
            task, moved, rows, lead.spacing, period, lead.verification.tolerance
        )
        false = alarms["start"].to_numpy()[alarms["false"].to_numpy()] - period.start
        return Outcome(events["caught_within_tolerance"].to_numpy(), false)

    return count
