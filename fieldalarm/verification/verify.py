"""What an alarm really did."""

import dataclasses
import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from fieldalarm.alarms.alarm import Alarm, as_alarm
from fieldalarm.alarms.problem import Problem
from fieldalarm.checks import suggestion
from fieldalarm.durations import Duration, duration
from fieldalarm.errors import DataError, InputError
from fieldalarm.estimate import Estimate
from fieldalarm.instants import Instant, as_moment, spelled
from fieldalarm.verification.feed import Feed
from fieldalarm.verification.intervals import rate, share
from fieldalarm.verification.judging import Judgement, judge_rows
from fieldalarm.verification.pieces import Pieces, members_of
from fieldalarm.verification.tally import Tally, tally
from fieldalarm.verification.trace import Trace

#: Fewer events than this say little about an alarm.
FEW_EVENTS = 10


@dataclass(frozen=True, eq=False, repr=False)
class Verification:
    """Counts on a record. Shares and rates are floats that also have `.error` and a 95% `.interval`.

    Attributes
    ----------
    duration
        The length of the period, in the model's unit of time.
    size, unknown
        The shares of it with the alarm on, and with too few readings to call it quiet.
    events, caught, detection
        The events that the targets' readings show, those with the alarm on exactly one lead before, and
        their ratio. An event is the start of a catastrophe, unless the alarm has another timing.
    tolerance, detection_within_tolerance
        The share of catastrophes with the alarm on at some time within `tolerance` of one lead before.
    catastrophe_rate, catastrophe_size
        Starts in a unit of time, and the share of time in the catastrophe.
    alarms, alarm_rate
        The spells of alarm, and how many start in a unit of time.
    false_alarms, false_share
        Spells with no catastrophe starting between their start and one lead, plus the tolerance, after
        their end. A spell during which the targets were not read is neither false nor true.
    catastrophes
        A row for each: its ``start``, ``duration``, the ``peak`` depth beyond the level, whether it was
        ``caught`` and ``caught_within_tolerance``, and the ``warning``, from the first alarm in that span.
    spells
        A row for each alarm: its ``start``, ``duration``, whether it was ``false``, and the ``wait`` until
        the next catastrophe starts.
    """

    duration: float
    tolerance: float
    size: Estimate
    unknown: Estimate
    events: int
    caught: int
    detection: Estimate
    detection_within_tolerance: Estimate
    catastrophe_rate: Estimate
    catastrophe_size: Estimate
    alarms: int
    alarm_rate: Estimate
    false_alarms: int
    false_share: Estimate
    catastrophes: pd.DataFrame
    spells: pd.DataFrame
    _in_sample: bool = False

    def _figures(self) -> dict[str, float]:
        named = {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}
        return {name: value for name, value in named.items() if not isinstance(value, pd.DataFrame | bool)}

    def __repr__(self) -> str:
        lines = [
            f"  {name:27}{value:.4g}  ({value.interval[0]:.4g} to {value.interval[1]:.4g})"
            if isinstance(value, Estimate)
            else f"  {name:27}{value:.7g}"
            for name, value in self._figures().items()
        ]
        caution = ["  These are too few events to judge the alarm by."] if self.events < FEW_EVENTS else []
        caution += [
            "  The model was fitted on some of this period. Give start= to judge it fairly."
        ] * self._in_sample
        return "\n".join(["<Verification, with 95% intervals", *lines, *caution]) + ">"


def verify(
    alarm: Alarm,
    data: xr.DataArray | xr.Dataset,
    *,
    start: float | Instant | None = None,
    end: float | Instant | None = None,
    tolerance: Duration | None = None,
    noise: bool | None = None,
) -> Verification:
    """Count what an alarm does on paths, a cube or a record that holds its sensors and targets.

    Parameters
    ----------
    alarm, data, noise
        As for `run`. The members of an ensemble are pooled, and lazy data is counted chunk by chunk.
    start, end
        Count only the warnings issued from `start` until before `end`. Earlier readings still serve them.
        To judge a fitted alarm fairly, start where its fitting period ends.
    tolerance
        How early or late a warning may be and still be of use. The default is a third of the lead, and on
        a sampled clock the whole number of steps that covers that.

    Examples
    --------
    >>> import fieldalarm as fa
    >>> field = fa.GaussianField.from_scales(lengths=2, duration=3, velocity=(1, 0))
    >>> town, buoy = fa.Site("town", 0, 0), fa.Site("buoy", -1, 0)
    >>> alarm = fa.optimal_alarm(field, fa.AnyAbove({town: 2}), [buoy], lead=1, size=0.05)
    >>> paths = fa.simulate(field, sites=[town, buoy], time=np.arange(0, 50_000, 0.1), seed=1)
    >>> counted = fa.verify(alarm, paths).detection
    >>> abs(counted - alarm.detection) < 3 * counted.error
    True
    """
    alarm, tallies = as_alarm(alarm), []
    problem = alarm._problem
    slack = tolerance_of(problem, tolerance)
    for member in members_of(data):
        pieces = Pieces(problem, member, noise)
        held = [str(name) for name in pieces.paths["site"].values]
        for name in (site.name for site in alarm.catastrophe.sites if site.name not in held):
            raise DataError(f"Unknown site {name!r}: the data lacks this target. {suggestion(name, held)}")
        period = rows_between(pieces.time, start, end)
        trace = Trace.joined(pieces.results(functools.partial(_trace, alarm._cut)))
        tallies.append(tally(problem, trace, pieces.time, pieces.spacing, period, slack))
    fitted = alarm.model._baseline.fitted_period
    first, last = pieces.time[[period.start, period.stop - 1]]
    in_sample = fitted is not None and first <= fitted[1] and last >= fitted[0]
    return dataclasses.replace(_summed(tallies, pieces.spacing, slack), _in_sample=bool(in_sample))


def _trace(cut: float, feed: Feed) -> Trace:
    return Trace.of(feed, judge_rows(feed, near=cut), cut)


def count(
    feed: Feed, judgement: Judgement, cut: float, period: range, tolerance: Duration | None = None
) -> Verification:
    """Verify the alarm that is on where a feed's judged rank reaches the cut."""
    trace = Trace.of(feed, judgement, cut)
    slack = tolerance_of(feed.problem, tolerance)
    counts = tally(feed.problem, trace, feed.table["time"].values, feed.spacing, period, slack)
    return _summed([counts], feed.spacing, slack)


def _summed(tallies: Sequence[Tally], spacing: float, tolerance: float) -> Verification:
    blocks, catastrophes, spells = (
        tables[0] if len(tables) == 1 else pd.concat(tables, keys=range(len(tables)), names=["member", None])
        for tables in zip(*tallies, strict=True)
    )
    sums = {name: column.to_numpy(dtype=float) for name, column in blocks.items()}
    return Verification(
        duration=sums["rows"].sum() * spacing,
        tolerance=tolerance,
        size=share(sums["on"], sums["rows"]),
        unknown=share(sums["unknown"], sums["rows"]),
        events=int(sums["events"].sum()),
        caught=int(sums["caught"].sum()),
        detection=share(sums["caught"], sums["events"]),
        detection_within_tolerance=share(sums["timely"], sums["starts"]),
        catastrophe_rate=rate(sums["entries"], sums["told"] * spacing),
        catastrophe_size=share(sums["inside"], sums["read"]),
        alarms=int(sums["alarms"].sum()),
        alarm_rate=rate(sums["alarms"], sums["rows"] * spacing),
        false_alarms=int(sums["false"].sum()),
        false_share=share(sums["false"], sums["judged"]),
        catastrophes=catastrophes,
        spells=spells,
    )


def period_of(feed: Feed, start: float | Instant | None, end: float | Instant | None) -> range:
    """A feed's rows from `start` until before `end`."""
    return rows_between(feed.table["time"].values, start, end)


def rows_between(time: np.ndarray, start: float | Instant | None, end: float | Instant | None) -> range:
    """The rows from `start` until before `end`."""

    def row(moment: Any, what: str) -> int:
        return int((time < as_moment(moment, time, what)).sum())

    period = range(0 if start is None else row(start, "start"), len(time) if end is None else row(end, "end"))
    if not period:
        first, last = spelled(time[[0, -1]]) if time.dtype.kind == "M" else time[[0, -1]]
        raise DataError(
            f"There is no data between start and end: it runs from {first} to {last}. Choose times within that."
        )
    return period


def tolerance_of(problem: Problem, given: Duration | None = None) -> float:
    """How early or late a warning may be: as given, or a third of the lead in whole steps."""
    lead, step = problem.lead, problem.step
    if given is None:
        return lead / 3 if step is None else step * math.ceil(lead / 3 / step - 1e-9)
    if (tolerance := duration(given, "tolerance")) < 0:
        raise InputError(f"tolerance must be zero or more, not {tolerance:g}.")
    return tolerance
