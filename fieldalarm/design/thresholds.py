"""Thresholds that are set by counting what a hindcast would have done at each."""

import math
import warnings
from collections.abc import Callable

import numpy as np

from fieldalarm.core.arrays import Floats, Integers
from fieldalarm.core.errors import DataError, FieldAlarmWarning, InputError
from fieldalarm.core.estimate import Estimate
from fieldalarm.core.times import HOURS_A_YEAR
from fieldalarm.verification.counts import alarm_spells
from fieldalarm.verification.episodes import thresholds_for
from fieldalarm.verification.spans import Track
from fieldalarm.verification.spells import Spells
from fieldalarm.verification.trace import Trace
from fieldalarm.verification.verify import FEW_EVENTS
from fieldalarm.warning.hindcast import Hindcast

_FEWEST_FALSE = 3  # false alarms by which a threshold can be set


def for_false_alarms(hindcast: Hindcast, rows: range, a_year: float) -> Estimate:
    """Return the threshold at which so many false alarms a year came in these rows, with its Poisson error."""
    criterion, observations, scores = hindcast
    years = (
        np.isfinite(observations.margins[rows.start : rows.stop]).sum() * observations.spacing / HOURS_A_YEAR
    )
    if not years:
        raise DataError(
            "False alarms cannot be counted, since the targets were not read while the model was fitted. Give size= "
            "as the goal."
        )
    wanted, false_alarms = a_year * years, _false_alarm_count(hindcast, rows)
    reach, thresholds, counts = math.sqrt(wanted), thresholds_for(scores.rank[rows.start : rows.stop]), [0]
    for threshold in thresholds[1:]:
        counts.append(max(false_alarms(threshold), counts[-1]))
        if counts[-1] > wanted + reach + 1:
            break
    if wanted < _FEWEST_FALSE or counts[-1] < wanted:
        few = f"is only {wanted:.2g} in the {years:.2g} years that were counted, too few to set the threshold well"
        many = f"is more than any useful threshold gives ({counts[-1] / years:.3g}), so the lowest was taken"
        message = (
            f"For the warning that {criterion.task.catastrophe.describe()}, {a_year:g} false alarms a year "
        )
        warnings.warn(f"{message}{few if wanted < _FEWEST_FALSE else many}.", FieldAlarmWarning, stacklevel=5)
    return _where(np.array(counts), thresholds[: len(counts)], wanted, reach)


def for_detection(hindcast: Hindcast, rows: range, detection: float) -> Estimate:
    """Return the threshold at which a span warned of this share of the episodes in these rows."""
    track = Track.of(hindcast).rows(rows)
    episodes, thresholds = track.episodes(hindcast.criterion.task), thresholds_for(track.rank)
    hits = np.array(
        [np.isfinite(episodes.notices(track.rank >= each))[episodes.timed].sum() for each in thresholds]
    )
    if (wanted := detection * episodes.timed.sum()) > hits[-1] or episodes.timed.sum() < FEW_EVENTS:
        raise InputError(
            f"A detection of {detection:g} cannot be set: of {episodes.timed.sum()} simulated episodes, at most "
            f"{hits[-1]} are warned of. Give size= or false_alarms_a_year= as the goal."
        )
    return _where(hits, thresholds, wanted, math.sqrt(wanted * (1 - detection)))


def _where(counts: Integers, thresholds: Floats, wanted: float, error: float) -> Estimate:
    """Return the threshold at which rising counts reach the wanted one. Equal counts share one unit among them."""
    first, last = np.searchsorted(counts, counts, "left"), np.searchsorted(counts, counts, "right")
    rising = counts + (np.arange(len(counts)) - first + 0.5) / (last - first) - 0.5
    high, value, low = np.interp(wanted + np.array([-error, 0, error]), rising, thresholds)
    return Estimate(value, (high - low) / 2)


def _false_alarm_count(hindcast: Hindcast, rows: range) -> Callable[[float], int]:
    """Return what counts the false alarms at any threshold, as `verify` does."""
    criterion, observations, scores = hindcast
    if criterion.task.earliest is not None:
        track = Track.of(hindcast).rows(rows)
        episodes = track.episodes(criterion.task)
        return lambda threshold: int(episodes.warnings(track.rank >= threshold).false.sum())
    trace, reach = Trace.of(hindcast), (criterion.task.lead + criterion.tolerance) / observations.spacing

    def count(threshold: float) -> int:
        tried = trace._replace(on=Spells.of(scores.rank >= threshold, 0))
        return int(alarm_spells(criterion.task, tried, rows, len(observations), reach)[0]["false"].sum())

    return count
