"""Whether an alarm has the outside forecasts that it was fitted with, and what it says when it has not."""

import warnings
from collections.abc import Mapping, Sequence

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


def check_takes_forecasts(alarms: Sequence[Alarm]) -> None:
    """Refuse outside forecasts for alarms of which none takes any."""
    if not any(outside_forecasts(criterion_of(alarm)) for alarm in alarms):
        raise InputError(
            "This alarm takes no outside forecasts. Give past ones to `calibrate` first, or drop them."
        )


def read_for(alarms: Sequence[Alarm], forecasts: Forecasts) -> Archive:
    """Read a user's forecasts for some alarms that take them."""
    check_takes_forecasts(alarms)
    return archive_for(alarms[0].model, forecasts) or Archive({})


def checked_archive(alarms: Sequence[Alarm], forecasts: Forecasts | None) -> Archive | None:
    """Read a user's forecasts for some alarms, if there are any, and say which are lacking."""
    drivers = [driver for alarm in alarms for driver in outside_forecasts(criterion_of(alarm))]
    archive = None if forecasts is None else read_for(alarms, forecasts)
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
    return _in_words(np.max([driver.lateness(inputs) for driver in outside_forecasts(criterion)], axis=0))


def timeliness_by_variable(criterion: Criterion, inputs: Inputs) -> dict[str, str]:
    """Return whether the forecast of each variable is on time, late or missing, at the last row."""
    return {
        variable: _in_words(driver.lateness(inputs))[-1]
        for driver in outside_forecasts(criterion)
        for variable in driver.variables
    }


def lateness_messages(by_variable: Mapping[str, str]) -> dict[str, str]:
    """Return a sentence for each variable whose forecast is not on time."""
    results = {LATE: "an older issue is used, with less weight", MISSING: "the alarm runs without it"}
    return {
        name: f"The outside forecast{f' of {name}' * (name != ANY_VALUE)} is {state}, so {results[state]}."
        for name, state in by_variable.items()
        if state != ON_TIME
    }


def _in_words(lateness: Floats) -> np.ndarray:
    return np.where(np.isinf(lateness), MISSING, np.where(lateness > 0, LATE, ON_TIME)).astype(object)
