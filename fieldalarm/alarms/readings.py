"""The readings that sensors give to an alarm."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fieldalarm.core.arrays import Floats
from fieldalarm.core.errors import InputError
from fieldalarm.core.sites import Probe, Sensor, lags
from fieldalarm.core.times import whole_steps
from fieldalarm.gaussian.regression import Regression
from fieldalarm.models import Model

#: Every reading has at least this much noise, in standard deviations of what it measures. Without it
#: two perfect sensors a hair apart would measure a gradient, and the alarm would hang on rounding.
NOISE_FLOOR = 1e-4

#: Each outcome has this much variation of its own, so that coincident targets share a crossing evenly.
TARGET_FLOOR = 1e-5

MOST_READINGS = 5000

_LONGEST_SKIP = 400  # steps that a seasonal process may leave out before it remembers again


class Reading(NamedTuple):
    """One column of what the alarm sees. `channel` is the same for readings of one noisy signal."""

    name: str
    probe: Probe
    noise: float
    channel: int


def readings_of(
    sensors: Sequence[Sensor], step: float | None, past: int = 1, most: int | None = MOST_READINGS
) -> list[Reading]:
    """List the readings by sensor, then by delay, with the value before the slope. "all" means `past` steps."""
    readings, seen = [], dict[str, int]()
    for index, sensor in enumerate(sensors):
        seen[sensor.name] = seen.get(sensor.name, 0) + 1
        label = sensor.name if seen[sensor.name] == 1 else f"{sensor.name} #{seen[sensor.name]}"
        for delay in _delays(sensor, step, past):
            when = f" (t-{delay:g})" if delay else ""
            readings.append(Reading(label + when, Probe(sensor.site, -delay), sensor.noise, 2 * index))
            if sensor.slope:
                probe = Probe(sensor.site, -delay, 1)
                readings.append(Reading(f"{label} slope{when}", probe, sensor.slope_noise, 2 * index + 1))
    if most is not None and len(readings) > most:
        raise InputError(f"The sensors give {len(readings)} readings. Keep to {most} or fewer.")
    return readings


def _delays(sensor: Sensor, step: float | None, past: int) -> Sequence[float]:
    if sensor.delays == "all":
        if step is None:
            raise InputError(f"Sensor {sensor.name!r} reads its whole past, which needs a step.")
        return [index * step for index in range(past)]
    if step is not None:
        whole_steps(sensor.delays, step, f"A delay of sensor {sensor.name!r}")
    return sensor.delays


def covariance_of(model: Model, first: Sequence[Reading], second: Sequence[Reading]) -> Floats:
    """The covariance of two sets of readings. One signal at one time has one noise."""
    here, there = [reading.probe for reading in first], [reading.probe for reading in second]
    covariance = model.covariance(here, there)
    same = np.equal.outer([reading.channel for reading in first], [reading.channel for reading in second])
    same &= np.abs(lags(here, there)) <= 1e-12 * max(abs(probe.time) for probe in [*here, *there])
    noise = np.array([[reading.noise] for reading in first])
    return covariance + same * np.maximum(noise**2, NOISE_FLOOR**2 * covariance)


def outcome_covariance(model: Model, outcomes: Sequence[Probe]) -> Floats:
    """The covariance of the outcomes, with their floor."""
    covariance = model.covariance(outcomes, outcomes)
    return covariance + TARGET_FLOOR**2 * np.diag(np.diag(covariance))


def regression_on(model: Model, readings: Sequence[Reading], outcomes: Sequence[Probe]) -> Regression:
    """The outcomes regressed on these readings."""
    return Regression(
        covariance_of(model, readings, readings),
        model.covariance(outcomes, [reading.probe for reading in readings]),
        outcome_covariance(model, outcomes),
        groups=np.array([reading.channel for reading in readings]),
    )


def regress(
    model: Model, sensors: Sequence[Sensor], outcomes: Sequence[Probe], step: float | None
) -> tuple[list[Reading], Regression]:
    """The readings, and the outcomes regressed on them.

    The whole past is doubled until no older reading is correlated with what remains unknown. The weights are
    then those of the steady-state Kalman filter, and a gap still only leaves one reading out.
    """
    past = 8
    while True:
        readings = readings_of(sensors, step, past)
        regression = regression_on(model, readings, outcomes)
        if all(sensor.delays != "all" for sensor in sensors):
            return readings, regression
        older = readings_of(sensors, step, max(2 * past, _LONGEST_SKIP), most=None)
        unused = model.covariance(outcomes, [r.probe for r in older])
        unused -= regression.weights @ covariance_of(model, readings, older)
        # An older reading's innovation variance is no less than the least among the readings in use.
        innovation = np.diag(np.linalg.cholesky(regression.of_readings)).min() ** 2
        exhausted = (unused**2 <= 1e-6 * innovation * np.diag(regression.covariance)[:, None]).all()
        if exhausted or 2 * len(readings) > MOST_READINGS:
            return readings, regression
        past *= 2
