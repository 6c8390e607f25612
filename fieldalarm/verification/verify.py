"""What an alarm really did."""

import dataclasses
import functools
from collections.abc import Sequence
from dataclasses import dataclass

import pandas as pd
import xarray as xr

from fieldalarm.core.checks import suggestion
from fieldalarm.core.errors import DataError, InputError
from fieldalarm.core.estimate import Estimate
from fieldalarm.core.times import Duration, Instant, duration, rows_between
from fieldalarm.forecasting.chunks import Chunks, members_of
from fieldalarm.forecasting.observations import Observations
from fieldalarm.verification.bootstrap import rate, share
from fieldalarm.verification.counts import Counts, count_warnings
from fieldalarm.verification.trace import Trace
from fieldalarm.warning.alarm import Alarm, as_alarm, criterion_of
from fieldalarm.warning.criterion import Criterion
from fieldalarm.warning.hindcast import Hindcast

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

    def __repr__(self) -> str:
        lines = [
            f"  {name:27}{value:.4g}  ({value.interval[0]:.4g} to {value.interval[1]:.4g})"
            if isinstance(value, Estimate)
            else f"  {name:27}{value:.7g}"
            for name, value in figures_of(self).items()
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
    slack = _tolerance(criterion, tolerance)
    for member in members_of(data):
        chunks = Chunks(criterion.task, member, noise)
        held = [str(name) for name in chunks.paths["site"].values]
        if absent := [site.name for site in alarm.catastrophe.sites if site.name not in held]:
            raise DataError(
                f"Unknown site {absent[0]!r}: the data lacks this target. {suggestion(absent[0], held)}"
            )
        period = rows_between(chunks.time, start, end)
        trace = Trace.joined(chunks.results(functools.partial(_trace, criterion)))
        counts.append(count_warnings(criterion.task, trace, chunks.time, chunks.spacing, period, slack))
    fitted = criterion.task.preprocessor.fitted_period
    first, last = chunks.time[[period.start, period.stop - 1]]
    in_sample = fitted is not None and first <= fitted[1] and last >= fitted[0]
    return dataclasses.replace(_summed(counts, chunks.spacing, slack), _in_sample=bool(in_sample))


def verify_hindcast(hindcast: Hindcast, period: range, tolerance: Duration | None = None) -> Verification:
    """Verify the warnings that a hindcast issued in a period of rows."""
    observations, slack = hindcast.observations, _tolerance(hindcast.criterion, tolerance)
    time, spacing = observations.table["time"].values, observations.spacing
    counts = count_warnings(observations.task, Trace.of(hindcast), time, spacing, period, slack)
    return _summed([counts], spacing, slack)


def figures_of(verification: Verification) -> dict[str, float]:
    """Return a verification's numbers by name, without its tables."""
    return {
        name: value
        for name, value in vars(verification).items()
        if not isinstance(value, pd.DataFrame | bool)
    }


def _trace(criterion: Criterion, observations: Observations) -> Trace:
    return Trace.of(Hindcast.of(criterion, observations, rough=True))


def _tolerance(criterion: Criterion, given: Duration | None) -> float:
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
        false_alarms=int(sums["false"].sum()),
        false_share=share(sums["false"], sums["verifiable"]),
        catastrophes=catastrophes,
        spells=spells,
    )
