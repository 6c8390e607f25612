"""Whether an alarm has the outside forecasts that it was fitted with, and what it says when it has not."""

import warnings
from collections.abc import Sequence

import numpy as np

from fieldalarm.core.arrays import Floats
from fieldalarm.core.errors import FieldAlarmWarning, InputError
from fieldalarm.forecasting.archive import Archive, archive_for
from fieldalarm.forecasting.inputs import Inputs
from fieldalarm.forecasting.learned_correction import regression_of
from fieldalarm.forecasting.observations import Observations
from fieldalarm.forecasting.outside import OutsideForecast
from fieldalarm.io.forecasts import Forecasts
from fieldalarm.io.names import ANY_VALUE
from fieldalarm.warning.alarm import Alarm, criterion_of, task_of
from fieldalarm.warning.criterion import Criterion

ON_TIME, LATE, MISSING = "on time", "late", "missing"


def outside_forecasts(criterion: Criterion) -> list[OutsideForecast]:
    """Return the outside forecasts that a criterion takes in."""
    regression = regression_of(criterion.forecaster)
    return regression.outside if regression else []


def checked_archive(alarms: Sequence[Alarm], forecasts: Forecasts | None) -> Archive | None:
    """Read a user's forecasts for some alarms. Refuse them if none takes any, and say which are lacking."""
    drivers = [driver for alarm in alarms for driver in outside_forecasts(criterion_of(alarm))]
    if forecasts is not None and not drivers:
        raise InputError(
            "This alarm takes no outside forecasts. Give past ones to `calibrate` first, or drop them."
        )
    archive = archive_for(alarms[0].model, forecasts)
    given = {} if archive is None else archive.issues
    if lacking := sorted({variable for driver in drivers for variable in driver.variables} - given.keys()):
        cure = f"Those given are of {', '.join(given)}." if given else "Give them with forecasts=."
        message = (
            f"The alarm runs without the forecasts of {', '.join(lacking)} that it was fitted with. {cure}"
        )
        warnings.warn(message, FieldAlarmWarning, stacklevel=3)
    return archive


def observations_for(alarms: Sequence[Alarm], data: object, forecasts: Forecasts | None) -> Observations:
    """Return a user's data and outside forecasts as the first of these alarms takes them."""
    return Observations(task_of(alarms[0]), data, archive=checked_archive(alarms, forecasts))


def timeliness(criterion: Criterion, inputs: Inputs) -> np.ndarray:
    """Return for each row whether the outside forecasts are on time, late, or missing, as the worst of them is."""
    lateness: Floats = np.max([driver.lateness(inputs) for driver in outside_forecasts(criterion)], axis=0)
    return np.where(np.isinf(lateness), MISSING, np.where(lateness > 0, LATE, ON_TIME)).astype(object)


def doubts(criterion: Criterion, inputs: Inputs) -> dict[str, str]:
    """Return a message for each outside forecast that is late or missing at the last row."""
    found = {}
    for driver in outside_forecasts(criterion):
        what = " and ".join(driver.variables)
        subject = "The outside forecast" if what == ANY_VALUE else f"The forecast of {what}"
        if np.isinf(lateness := driver.lateness(inputs)[-1]):
            found[subject] = f"{subject} is missing, so the alarm runs without it."
        elif lateness > 0:
            found[subject] = f"{subject} is late, so an older issue is used, with less weight."
    return found
