"""What an alarm really did."""

import dataclasses
import functools
import textwrap
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from fieldalarm.core.checks import suggestion
from fieldalarm.core.errors import DataError, InputError
from fieldalarm.core.estimate import Estimate
from fieldalarm.core.times import HOURS_A_YEAR, Duration, Instant, duration, rows_between
from fieldalarm.forecasting.chunks import Chunks, members_of
from fieldalarm.forecasting.observations import Observations
from fieldalarm.forecasting.task import Task
from fieldalarm.io.forecasts import Forecasts
from fieldalarm.verification.bootstrap import rate, share
from fieldalarm.verification.counts import Counts, count_warnings
from fieldalarm.verification.spans import Track, count_episodes, skill_figures, verdict
from fieldalarm.verification.trace import Trace
from fieldalarm.warning.alarm import Alarm, as_alarm, criterion_of
from fieldalarm.warning.criterion import Criterion
from fieldalarm.warning.hindcast import Hindcast
from fieldalarm.warning.late_forecasts import checked_archive

#: Fewer events than this say little about an alarm.
FEW_EVENTS = 10

_NOT_FOR_SPANS = ("tolerance", "events", "caught", "detection", "detection_within_tolerance")


@dataclass(frozen=True, eq=False, repr=False)
class Verification:
    """What an alarm did on some data, as `verify` counts it.

    Each share and rate is an `Estimate`: a float that also has an ``error`` and a 95% ``interval``.

    Attributes
    ----------
    duration
        The length of the period, in the model's unit of time.
    size, unknown
        The shares of it with the alarm on, and with too few readings to call it quiet.
    events, caught, detection
        The events that the targets' readings show, those with the alarm on exactly one lead before, and
        their ratio. An event is the start of a catastrophe, unless the alarm has another timing. For a span
        they are the episodes, and those that were warned of.
    tolerance, detection_within_tolerance
        The share of catastrophes with the alarm on at some time within `tolerance` of one lead before.
    catastrophe_rate, catastrophe_size
        Starts in a unit of time, and the share of time in the catastrophe.
    alarms, alarm_rate
        The spells of alarm, or a span's warnings, and how many start in a unit of time.
    verified_alarms, false_alarms, false_share, false_alarms_a_year
        The alarms that can be called true or false, since the targets were read, the false ones, and the ratio of
        the two. A spell is false if no catastrophe comes between its start and one lead, plus the tolerance,
        after its end. A year is 8,766 hours in which the targets were read.
    catastrophes
        A row for each: its ``start``, ``duration``, the ``peak`` depth beyond the level, whether it was
        ``caught`` and ``caught_within_tolerance``, and the ``warning``, from the first alarm in that span.
    spells
        A row for each alarm: its ``start``, ``duration``, whether it was ``false``, and the ``wait`` until
        the next catastrophe starts.
    hits, misses, probability_of_detection, false_alarm_ratio, critical_success_index
        For a span, the episodes that were warned of and those that were not. With F false alarms, the ratios are
        hits / (hits + misses), F / (hits + F) and hits / (hits + misses + F). For a single lead, these and the
        rest are None.
    warning_time, brier_skill
        The median notice, and the share by which the scores' squared error is below that of a constant chance.
    rivals, verdict
        The ``hits`` of persistence and of a plain forecast above a level, each at the threshold that gives no more
        false alarms on this very data, with the ends of the interval of our gain. The verdict says so in a sentence.

    Examples
    --------
    >>> import fieldalarm as fa
    >>> river = fa.StateSpace([[0.9]], [[0.19]], {"weir": [1]}, step=1)
    >>> alarm = fa.optimal_alarm(river, fa.AnyAbove({"weir": 2}), ["weir"], lead=1, size=0.05)
    >>> paths = fa.simulate(river, sites=["weir"], time=np.arange(20_000), seed=1)
    >>> counted = fa.verify(alarm, paths)
    >>> counted.detection == counted.caught / counted.events
    True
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
    verified_alarms: int
    false_alarms: int
    false_share: Estimate
    false_alarms_a_year: Estimate
    catastrophes: pd.DataFrame
    spells: pd.DataFrame
    hits: int | None = None
    misses: int | None = None
    probability_of_detection: Estimate | None = None
    false_alarm_ratio: Estimate | None = None
    critical_success_index: Estimate | None = None
    warning_time: Estimate | None = None
    brier_skill: Estimate | None = None
    rivals: pd.DataFrame | None = None
    _in_sample: bool = False

    @property
    def verdict(self) -> str | None:
        """For a span, what it achieved beside persistence and a plain forecast, in a sentence."""
        return (
            None if self.rivals is None else verdict(self.caught, self.events, self.false_alarms, self.rivals)
        )

    def __repr__(self) -> str:
        lines = [
            f"  {name:27}{value:.4g}  ({value.interval[0]:.4g} to {value.interval[1]:.4g})"
            if isinstance(value, Estimate)
            else f"  {name:27}{value:.7g}"
            for name, value in figures_of(self).items()
            if self.hits is None or name not in _NOT_FOR_SPANS
        ]
        lines += textwrap.wrap(self.verdict or "", 100, initial_indent="  ", subsequent_indent="  ")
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
    forecasts: Forecasts | None = None,
) -> Verification:
    """Count what an alarm does on paths, a cube or a record that holds its sensors and targets.

    A span gets the usual scores of a table of hits, misses and false alarms (Wilks 2011), and its skill by the score of
    Brier (1950). The intervals of shares are those of Wilson (1927), widened where events come in clusters.

    Parameters
    ----------
    alarm, data, noise, forecasts
        As for `run`. The members of an ensemble are pooled, and lazy data is counted chunk by chunk.
    start, end
        Count only the warnings issued from `start` until before `end`. Earlier readings still serve them.
        To judge a fitted alarm fairly, start where its fitting period ends.
    tolerance
        How early or late a warning may be and still be of use. The default is a third of the lead, and on
        a sampled clock the whole number of steps that covers that. A span has none.

    Returns
    -------
    Verification
        The counts, with a row for each catastrophe and each alarm. Print it for a summary.

    Examples
    --------
    >>> import fieldalarm as fa, numpy as np
    >>> field = fa.GaussianField.from_scales(lengths=2, duration=3, velocity=(1, 0))
    >>> town, buoy = fa.Site("town", 0, 0), fa.Site("buoy", -1, 0)
    >>> alarm = fa.optimal_alarm(field, fa.AnyAbove({town: 2}), [buoy], lead=1, size=0.05)
    >>> paths = fa.simulate(field, sites=[town, buoy], time=np.arange(0, 50_000, 0.1), seed=1)
    >>> counted = fa.verify(alarm, paths).detection
    >>> abs(counted - alarm.detection) < 3 * counted.error
    True
    """
    alarm, counts = as_alarm(alarm), []
    criterion = criterion_of(alarm)
    slack, archive = _tolerance(criterion, tolerance), checked_archive([alarm], forecasts)
    for member in members_of(data):
        chunks = Chunks(criterion.task, member, noise, archive=archive)
        held = [str(name) for name in chunks.paths["site"].values]
        if absent := [site.name for site in alarm.catastrophe.sites if site.name not in held]:
            raise DataError(
                f"Unknown site {absent[0]!r}: the data lacks this target. {suggestion(absent[0], held)}"
            )
        period = rows_between(chunks.time, start, end)
        traces = chunks.results(functools.partial(_trace, criterion))
        counts.append(_count(criterion.task, traces, chunks.time, chunks.spacing, period, slack))
    fitted = criterion.task.preprocessor.fitted_period
    first, last = chunks.time[[period.start, period.stop - 1]]
    in_sample = fitted is not None and first <= fitted[1] and last >= fitted[0]
    return dataclasses.replace(_summed(counts, chunks.spacing, slack), _in_sample=bool(in_sample))


def verify_hindcast(
    hindcast: Hindcast, period: range, tolerance: Duration | None = None, halves: bool = True
) -> Verification:
    """Verify the warnings that a hindcast issued in a period of rows. `halves` is as for `Track.of`."""
    observations, slack = hindcast.observations, _tolerance(hindcast.criterion, tolerance)
    time, spacing = observations.table["time"].values, observations.spacing
    counts = _count(observations.task, [_traced(hindcast, halves)], time, spacing, period, slack)
    return _summed([counts], spacing, slack)


def figures_of(verification: Verification) -> dict[str, float]:
    """Return a verification's numbers by name, without its tables."""
    return {
        name: value
        for name, value in vars(verification).items()
        if not isinstance(value, pd.DataFrame | bool | None)
    }


def _trace(criterion: Criterion, observations: Observations) -> Trace | Track:
    return _traced(Hindcast.of(criterion, observations, rough=True), halves=True)


def _traced(hindcast: Hindcast, halves: bool) -> Trace | Track:
    return Trace.of(hindcast) if hindcast.criterion.task.earliest is None else Track.of(hindcast, halves)


def _count(
    task: Task, traces: list, time: np.ndarray, spacing: float, period: range, tolerance: float
) -> Counts:
    if task.earliest is None:
        return count_warnings(task, Trace.joined(traces), time, spacing, period, tolerance)
    return count_episodes(task, Track.joined(traces), time, spacing, period)


def _tolerance(criterion: Criterion, given: Duration | None) -> float:
    if given is not None and criterion.task.earliest is not None:
        raise InputError(
            "A span says itself how early or late a warning may be. Drop the tolerance, or widen the span."
        )
    if (tolerance := criterion.tolerance if given is None else duration(given, "tolerance")) < 0:
        raise InputError(f"tolerance must be zero or more, not {tolerance:g}.")
    return tolerance


def _summed(counts: Sequence[Counts], spacing: float, tolerance: float) -> Verification:
    blocks, catastrophes, spells = (
        tables[0] if len(tables) == 1 else pd.concat(tables, keys=range(len(tables)), names=["member", None])
        for tables in zip(*counts, strict=True)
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
        catastrophe_rate=rate(sums["entries"], sums["observed"] * spacing),
        catastrophe_size=share(sums["inside"], sums["read"]),
        alarms=int(sums["alarms"].sum()),
        alarm_rate=rate(sums["alarms"], sums["rows"] * spacing),
        verified_alarms=int(sums["verifiable"].sum()),
        false_alarms_a_year=rate(sums["false"], sums["observed"] * spacing / HOURS_A_YEAR),
        false_alarms=int(sums["false"].sum()),
        false_share=share(sums["false"], sums["verifiable"]),
        catastrophes=catastrophes,
        spells=spells,
        **(skill_figures(sums, catastrophes) if "squared_error" in sums else {}),
    )
