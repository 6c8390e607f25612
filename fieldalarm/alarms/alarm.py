"""A designed alarm."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import shapely
from numpy.typing import ArrayLike
from scipy import special

from fieldalarm.alarms import regions
from fieldalarm.alarms.problem import Problem
from fieldalarm.alarms.readings import NOISE_FLOOR
from fieldalarm.arrays import Flags, Floats
from fieldalarm.catastrophes import Catastrophe, Timing
from fieldalarm.checks import listed, require
from fieldalarm.errors import InputError
from fieldalarm.estimate import Estimate
from fieldalarm.gaussian.laws import Law
from fieldalarm.instants import Instants, as_times
from fieldalarm.models import Model
from fieldalarm.sites import Sensor
from fieldalarm.tables import as_rows
from fieldalarm.values import Value


@dataclass(frozen=True, eq=False, repr=False)
class Alarm(Value):
    """A rule that is on when the score of the readings is at or above a threshold.

    `optimal_alarm` makes one. Its figures are floats that also have `.error` and `.interval`.

    Attributes
    ----------
    size
        The share of time that it is on.
    detection
        The share of catastrophes for which it was on exactly one lead earlier.
    catastrophe_rate
        How many catastrophes start in a unit of time.
    catastrophe_size
        The share of time that is spent in the catastrophe.
    """

    _problem: Problem
    _cut: Estimate
    size: Estimate
    detection: Estimate
    catastrophe_rate: Estimate
    catastrophe_size: Estimate
    _odds: tuple[float, float] | None = None  # the shift and slope that calibrate the log odds

    @property
    def model(self) -> Model:
        """The model that it was designed on."""
        return self._problem.model

    @property
    def catastrophe(self) -> Catastrophe:
        """The set that it warns of."""
        return self._problem.catastrophe

    @property
    def sensors(self) -> tuple[Sensor, ...]:
        """The sensors that it reads."""
        return self._problem.sensors

    @property
    def lead(self) -> float:
        """How far ahead it warns."""
        return self._problem.lead

    @property
    def step(self) -> float | None:
        """The step of its clock, or None in continuous time."""
        return self._problem.step

    @property
    def timing(self) -> Timing:
        """Whether it warns of an entry, of being inside at the lead, or of being inside until then."""
        return self._problem.timing

    @property
    def rule(self) -> str:
        """How it ranks readings: ``"optimal"``, or the name of a simpler rule."""
        return self._problem.rule

    @property
    def readings(self) -> tuple[str, ...]:
        """The names of the columns that `score` takes."""
        return tuple(reading.name for reading in self._problem.readings)

    @property
    def noise_floor(self) -> float:
        """The least noise that any reading is taken to have, in standard deviations of what it measures."""
        return NOISE_FLOOR

    @property
    def threshold(self) -> Estimate:
        """The least score at which it is on."""
        value, above = self._score_of(np.array([self._cut, self._cut + self._cut.error]))
        return Estimate(value, above - value)

    @property
    def mean_score(self) -> Estimate:
        """The event's intensity or probability when nothing is read."""
        mean = self._problem.mean_intensity
        return Estimate(1.0) if self._problem.log_unit else mean

    @property
    def forecast_covariance(self) -> Floats:
        """What all the readings leave unknown: of the targets' values time by time, then of any slopes."""
        return self._problem.unknown.copy()

    def score(self, readings: ArrayLike, *, time: Instants | None = None) -> Floats:
        """How likely the catastrophe is one lead ahead, for each row of readings.

        That is an intensity in continuous time and a probability on a sampled clock. For a process
        with no slope it is the likelihood ratio. NaN marks a missing reading, and the score then rests
        on the others. Labels, as in a dict or a data frame, are matched to `readings`.

        `time` is when the readings were taken, one for all rows or one each. It is needed where the level
        moves, as it does with the tide.
        """
        law, shape = self._law(readings, time)
        return self._score_of(self._problem.rank(law)).reshape(shape)[()]

    def is_on(self, readings: ArrayLike, *, time: Instants | None = None) -> Flags:
        """Whether the score reaches the threshold, for each row of readings."""
        law, shape = self._law(readings, time)
        return (self._problem.rank(law) >= self._cut).reshape(shape)[()]

    def intervals(self, *, time: Instants | None = None) -> list[tuple[float, float]]:
        """For an alarm with one reading, the intervals of it in which the alarm is on."""
        return regions.intervals(self._problem, self._cut, time)

    def region(
        self,
        *,
        bounds: tuple[float, float, float, float] | None = None,
        axes: tuple[str, str] | None = None,
        fixed: Mapping[str, float] | None = None,
        time: Instants | None = None,
    ) -> shapely.Geometry:
        """Where the alarm is on in the plane of two readings, as a polygon or several.

        Parameters
        ----------
        bounds
            The least x, least y, greatest x and greatest y at which to cut it. The default is six
            standard deviations around the mean.
        axes
            With more than two readings, the names of the two that span the slice.
        fixed
            The values of other readings in that slice. Those not given take their expected values.
        time
            When, for a level that moves.
        """
        return regions.reading_plane(self._problem, axes, fixed, time).region(self._cut, bounds)

    def forecast_region(
        self, *, bounds: tuple[float, float, float, float] | None = None, time: Instants | None = None
    ) -> shapely.Geometry:
        """Where the alarm is on in the plane of a single target's forecast value and forecast slope.

        However many the readings, these two decide (Lindgren 1985, equation 19). A calibrated alarm's region
        also widens in rough weather, and this is the one for usual weather.
        """
        return regions.forecast_plane(self._problem, time).region(self._cut, bounds)

    def _score_of(self, rank: Floats) -> Floats:
        if not self._problem.optimal:
            return rank
        if self._odds is None:
            return np.exp(rank - self._problem.log_unit)
        return special.expit(self._odds[0] + self._odds[1] * log_odds(rank))

    def _law(self, readings: ArrayLike, time: Instants | None) -> tuple[Law, tuple[int, ...]]:
        rows, shape = as_rows(readings, self.readings)
        times = None if time is None else as_times(time, "time")
        if times is not None and len(times) not in (1, len(rows)):
            raise InputError(f"There are {len(times)} times for {len(rows)} rows. Give one, or one for each.")
        return self._problem.given(rows, times), shape

    def __repr__(self) -> str:
        names = [sensor.name for sensor in self.sensors]
        unit, period = (" h", "an hour") if self.model._baseline.fitted else ("", "in a unit of time")
        return (
            f"<Alarm that {self.catastrophe.describe(self.model._baseline.units)}, {self.lead:g}{unit} ahead\n"
            f"  sensors    {', '.join(names[:8])}{f' and {len(names) - 8} more' if len(names) > 8 else ''}\n"
            f"  size       {self.size!r}\n"
            f"  detection  {self.detection!r}\n"
            f"  threshold  {self.threshold!r}\n"
            f"  rate       {self.catastrophe_rate!r} catastrophes {period}>"
        )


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


def log_odds(log_probability: Floats) -> Floats:
    """log(p / (1 - p)), kept finite where p rounds to one."""
    return log_probability - np.log(np.maximum(-np.expm1(log_probability), 1e-16))
