"""From a trace to counts, block by block, and to tables of catastrophes and alarms."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from fieldalarm.forecasting.task import Task
from fieldalarm.verification.bootstrap import Blocks
from fieldalarm.verification.trace import Trace

_HAIR = 1e-6  # of a row, against rounding


class Counts(NamedTuple):
    """The `sums` have a row for each block. A catastrophe counts in the block in which its warning was due."""

    sums: pd.DataFrame
    catastrophes: pd.DataFrame
    spells: pd.DataFrame


def count_warnings(
    task: Task, trace: Trace, time: np.ndarray, spacing: float, period: range, tolerance: float
) -> Counts:
    """Count the warnings that were issued in a period of rows."""
    lead, slack = task.lead / spacing, tolerance / spacing
    blocks = Blocks(period, memory=lead)
    catastrophes, starts = _catastrophes(task, trace, period, lead, slack)
    spells, verifiable = alarm_spells(task, trace, period, len(time), lead + slack)
    rows = np.diff(blocks.edges)
    opened = spells["start"].to_numpy()
    sums = {
        "rows": rows,
        "on": trace.on.rows_between(blocks.edges),
        "unknown": trace.unknown.rows_between(blocks.edges),
        "inside": trace.inside.rows_between(blocks.edges),
        "read": rows - trace.unread.rows_between(blocks.edges),
        "observed": rows - trace.unobserved.rows_between(blocks.edges),
        "entries": blocks.sums(trace.entries.rows),
        "starts": blocks.sums(starts),
        "timely": blocks.sums(starts, catastrophes["caught_within_tolerance"].to_numpy()),
        "events": blocks.sums(starts),
        "caught": blocks.sums(starts, catastrophes["caught"].to_numpy()),
        "alarms": blocks.sums(opened),
        "verifiable": blocks.sums(opened, verifiable),
        "false": blocks.sums(opened, spells["false"].to_numpy()),
    }
    if task.timing != "entry":
        ahead = blocks.edges + round(lead)
        sums.update(events=trace.events.rows_between(ahead), caught=trace.hits.rows_between(ahead))
    if task.timing == "inside":
        rows = trace.events.rows()
        timely = trace.on.first_from(rows - lead - slack - _HAIR) <= rows - max(lead - slack, 1) + _HAIR
        sums.update(starts=sums["events"], timely=blocks.sums(rows - round(lead), timely))
    for table, spans in (catastrophes, ["duration", "warning"]), (spells, ["duration", "wait"]):
        table["start"], table[spans] = time[table["start"].to_numpy()], table[spans] * spacing
    return Counts(pd.DataFrame(sums), catastrophes, spells)


def _catastrophes(
    task: Task, trace: Trace, period: range, lead: float, slack: float
) -> tuple[pd.DataFrame, np.ndarray]:
    """Return the table of catastrophes, in rows, and the row at which each one's warning was due."""
    due = np.floor(trace.entries.moments - lead + _HAIR).astype(int)
    counted = (due >= period.start) & (due < period.stop)
    rows, moments, caught = (column[counted] for column in trace.entries)
    first_warning = trace.on.first_from(moments - lead - slack - _HAIR)
    least_notice = _HAIR if task.timing == "window" else max(lead - slack - _HAIR, _HAIR)
    spell = np.searchsorted(trace.inside.starts, rows)
    columns = {
        "start": rows,
        "duration": trace.inside.stops[spell] - rows,
        "peak": trace.inside.peaks[spell],
        "caught": caught,
        "caught_within_tolerance": np.logical_or(caught, first_warning <= moments - least_notice),
        "warning": np.where(first_warning < moments, moments - first_warning, np.nan),
    }
    return pd.DataFrame(columns), due[counted]


def alarm_spells(
    task: Task, trace: Trace, period: range, length: int, reach: float
) -> tuple[pd.DataFrame, np.ndarray]:
    """Return the table of alarms, in rows, and whether each can be called true or false."""
    counted = (trace.on.stops > period.start) & (trace.on.starts < period.stop)
    opened = np.maximum(trace.on.starts[counted], period.start)
    closed = trace.on.stops[counted]
    # An entry in the alarm's first row counts too: it may have happened as the alarm began.
    entry = trace.next_entry(opened - 1)
    horizon = np.floor(closed - 1 + reach + _HAIR)
    true = entry <= horizon
    if task.timing != "entry":  # such an alarm is right, too, if the catastrophe goes on
        true |= trace.inside.first_from(opened + 1) <= horizon
    false = ~true & (np.minimum(trace.unobserved.first_from(opened + 1), length) > horizon)
    wait = np.where(np.isfinite(entry), entry - opened, np.nan)
    columns = {"start": opened, "duration": closed - opened, "false": false, "wait": wait}
    return pd.DataFrame(columns), true | false
