"""A designed alarm."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import shapely
from numpy.typing import ArrayLike

from fieldalarm.alarms.readings import NOISE_FLOOR
from fieldalarm.catastrophes import Catastrophe, Timing
from fieldalarm.core.arrays import Flags, Floats, as_rows
from fieldalarm.core.checks import listed, require
from fieldalarm.core.errors import InputError
from fieldalarm.core.estimate import Estimate
from fieldalarm.core.sites import Sensor
from fieldalarm.core.times import Instants, as_times
from fieldalarm.core.values import Value
from fieldalarm.forecasting.fitted_model import FittedModel, preprocessor_of
from fieldalarm.forecasting.task import Task
from fieldalarm.models import Model
from fieldalarm.warning import regions
from fieldalarm.warning.criterion import Criterion


@dataclass(frozen=True, eq=False, repr=False)
class Alarm(Value):
    """A rule that is on when the score of the readings is at or above a threshold.

    `optimal_alarm` makes one. Each of its figures is an `Estimate`: a float that also has an ``error`` and a
    95% ``interval``.

    Attributes
    ----------
    size
        The share of time that it is on.
    detection
        The share of catastrophes for which it was on exactly one lead earlier. For a span, it is the share of
        episodes that are warned of.
    catastrophe_rate, catastrophe_size
        How many catastrophes start in a unit of time, and the share of time that is spent in them.
    false_alarms_a_year
        How many false warnings it gives in 8,766 hours, if it has a span or was designed for that.
    tier, site
        In a system of alarms, the name of its tier, and the site whose separate warning it is.

    Examples
    --------
    >>> import fieldalarm as fa
    >>> river = fa.StateSpace([[0.9]], [[0.19]], {"weir": [1]}, step=1)
    >>> alarm = fa.optimal_alarm(river, fa.AnyAbove({"weir": 2}), ["weir"], lead=1, size=0.05)
    >>> alarm.readings, alarm.score([[0.0], [1.8]]).round(2), alarm.is_on([[0.0], [1.8]])
    (('weir',), array([0.  , 0.19]), array([False,  True]))
    """

    _criterion: Criterion
    size: Estimate
    detection: Estimate
    catastrophe_rate: Estimate
    catastrophe_size: Estimate
    false_alarms_a_year: Estimate | None = None
    tier: str | None = None
    site: str | None = None
    _false_alarms_asked: float | None = None

    @property
    def model(self) -> Model:
        """The model that it was designed on."""
        return self._criterion.task.model

    @property
    def catastrophe(self) -> Catastrophe:
        """The set that it warns of."""
        return self._criterion.task.catastrophe

    @property
    def sensors(self) -> tuple[Sensor, ...]:
        """The sensors that it reads."""
        return self._criterion.task.sensors

    @property
    def lead(self) -> float:
        """How far ahead it warns, which for a span is its far end."""
        return self._criterion.task.lead

    @property
    def span(self) -> tuple[float, float] | None:
        """The least and the longest notice that it gives, if its lead is a span."""
        earliest = self._criterion.task.earliest
        return None if earliest is None else (earliest, self.lead)

    @property
    def step(self) -> float | None:
        """The step of its clock, or None in continuous time."""
        return self._criterion.task.step

    @property
    def timing(self) -> Timing:
        """Whether it warns of an entry, of being inside at the lead, or of being inside until then."""
        return self._criterion.task.timing

    @property
    def rule(self) -> str:
        """How it ranks readings: ``"optimal"``, or the name of a simpler rule."""
        return self._criterion.task.rule

    @property
    def readings(self) -> tuple[str, ...]:
        """The names of the columns that `score` takes."""
        return tuple(reading.name for reading in self._criterion.task.readings)

    @property
    def noise_floor(self) -> float:
        """The least noise that any reading is taken to have, in standard deviations of what it measures."""
        return NOISE_FLOOR

    @property
    def threshold(self) -> Estimate:
        """The least score at which it is on."""
        rank = self._criterion.threshold
        value, above = self._criterion.score(np.array([rank, rank + rank.error]))
        return Estimate(value, above - value)

    @property
    def mean_score(self) -> Estimate:
        """The event's intensity or probability when nothing is read."""
        mean = self._criterion.task.mean_intensity
        return Estimate(1.0) if self._criterion.task.log_unit else mean

    @property
    def forecast_covariance(self) -> Floats:
        """The covariance, given all the readings, of the targets' values time by time and then of any slopes."""
        return self._criterion.task.residual_covariance.copy()

    def score(self, readings: ArrayLike, *, time: Instants | None = None) -> Floats:
        """Say how likely the catastrophe is at the lead, or within the span, given some readings.

        Parameters
        ----------
        readings
            One row or many, in the order of the attribute `readings`. Labels, as in a dict or a data frame, are
            matched to those names. NaN marks a missing reading, and the score then rests on the others.
        time
            When the readings were taken, one for all rows or one each. It is needed where the usual value moves, as
            it does with the tide.

        Returns
        -------
        numpy.ndarray
            A score for each row. It is a probability on a clock, and a chance in a unit of time without one. For a
            process in continuous time that has no slope, it is the likelihood ratio of de Maré (1980).
        """
        rank, shape = self._rank(readings, time)
        return self._criterion.score(rank).reshape(shape)[()]

    def is_on(self, readings: ArrayLike, *, time: Instants | None = None) -> Flags:
        """Tell whether the score reaches the threshold.

        Parameters
        ----------
        readings, time
            As for `score`.

        Returns
        -------
        numpy.ndarray of bool
            The answer for each row.
        """
        rank, shape = self._rank(readings, time)
        return (rank >= self._criterion.threshold).reshape(shape)[()]

    def intervals(self, *, time: Instants | None = None) -> list[tuple[float, float]]:
        """Find the values at which an alarm with a single reading is on.

        Parameters
        ----------
        time
            When, for a model with a tide or cycles.

        Returns
        -------
        list of tuple
            The lower and upper end of each interval.
        """
        return regions.intervals(self._criterion, time)

    def region(
        self,
        *,
        bounds: tuple[float, float, float, float] | None = None,
        axes: tuple[str, str] | None = None,
        fixed: Mapping[str, float] | None = None,
        time: Instants | None = None,
    ) -> shapely.Geometry:
        """Find where the alarm is on, in the plane of two readings.

        Parameters
        ----------
        bounds
            The least x, least y, greatest x and greatest y at which to cut it. The default is six
            standard deviations around the mean.
        axes, fixed
            With more than two readings, the names of the two that span the plane, and the values of any others.
            Those that are not given take their expected values.
        time
            When, for a model with a tide or cycles.

        Returns
        -------
        shapely.Geometry
            A polygon, or several.
        """
        plane = regions.reading_plane(self._criterion, axes, fixed, time)
        return plane.region(self._criterion.threshold, bounds)

    def forecast_region(
        self, *, bounds: tuple[float, float, float, float] | None = None, time: Instants | None = None
    ) -> shapely.Geometry:
        """Find where the alarm is on, in the plane of a single target's forecast value and forecast slope.

        However many the readings, these two decide (Lindgren 1985, equation 19). A calibrated alarm's region
        also widens in rough weather, and this is the one for usual weather.

        Parameters
        ----------
        bounds, time
            As for `region`.

        Returns
        -------
        shapely.Geometry
            A polygon, or several.
        """
        return regions.forecast_plane(self._criterion.task, time).region(self._criterion.threshold, bounds)

    def _rank(self, readings: ArrayLike, time: Instants | None) -> tuple[Floats, tuple[int, ...]]:
        rows, shape = as_rows(readings, self.readings)
        times = None if time is None else as_times(time, "time")
        if times is not None and len(times) not in (1, len(rows)):
            raise InputError(f"There are {len(times)} times for {len(rows)} rows. Give one, or one for each.")
        return self._criterion.rank(self._criterion.task.anomalies(rows, times), times), shape

    def __repr__(self) -> str:
        names = [sensor.name for sensor in self.sensors]
        unit, period = (" h", "an hour") if isinstance(self.model, FittedModel) else ("", "in a unit of time")
        subject = self.catastrophe.describe(preprocessor_of(self.model).units)
        daily = self._criterion.task.daily
        ahead = " to ".join(f"{lead:g}" for lead in dict.fromkeys(self.span or [self.lead])) + f"{unit} ahead"
        false = f"  false      {self.false_alarms_a_year!r} a year\n" * (self.false_alarms_a_year is not None)
        return (
            f"<Alarm{f' ({self.tier})' if self.tier else ''} that {subject}, {daily.describe() if daily else ahead}\n"
            f"  sensors    {', '.join(names[:8])}{f' and {len(names) - 8} more' if len(names) > 8 else ''}\n"
            f"  size       {self.size!r}\n"
            f"  detection  {self.detection!r}\n{false}"
            f"  threshold  {self.threshold!r}\n"
            f"  rate       {self.catastrophe_rate!r} catastrophes {period}>"
        )


def criterion_of(alarm: Alarm) -> Criterion:
    """Return the forecaster, task and threshold behind an alarm."""
    return alarm._criterion


def task_of(alarm: Alarm) -> Task:
    """Return what an alarm warns of, and from which readings."""
    return alarm._criterion.task


def false_alarms_asked(alarm: Alarm) -> float | None:
    """Return the false alarms a year that an alarm was designed for, if that was its goal."""
    return alarm._false_alarms_asked


def spelled_lead(alarm: Alarm, unit: str = "h") -> str:
    """Return an alarm's lead as a user would write it, such as "6h to 12h"."""
    return " to ".join(f"{lead:g}{unit}" for lead in alarm.span or [alarm.lead])


def revised(alarm: Alarm, criterion: Criterion, **figures: Any) -> Alarm:
    """Return the alarm with another criterion, and with any of its figures replaced."""
    return dataclasses.replace(alarm, _criterion=criterion, **figures)


def as_alarms(given: object) -> tuple[Alarm, ...]:
    """Accept one alarm or several."""
    items: list = [given] if hasattr(given, "shape") else listed(given)  # a record is not worth going through
    for item in items or [given]:
        require(item, Alarm, "an alarm, or a list of alarms")
    return tuple(items)


def as_alarm(given: object) -> Alarm:
    """Accept one alarm, also as the list of one that a study saves."""
    if len(alarms := as_alarms(given)) > 1:
        raise InputError(f"These are {len(alarms)} alarms, and one is needed. Pick one, as in alarms[0].")
    return alarms[0]
