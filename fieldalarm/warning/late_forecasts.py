"""Whether an alarm has sound outside forecasts like those it was fitted with, and what it says when it has not."""

import warnings
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from fieldalarm.core.arrays import Integers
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

ON_TIME, LATE, MISSING, FAILED = "on time", "late", "missing", "failed"

_WORDS = np.array([ON_TIME, LATE, MISSING, FAILED], dtype=object)
_RESULTS = {LATE: "an older issue is used, with less weight", MISSING: "the alarm runs without it"}
_FAULTS = {
    "range": "has impossible values, which are left out",
    "spike": "has a wild value, which is left out",
    "flat line": "repeats one number, so the alarm goes by older issues and the gauges",
    "tide": "has the wrong tide, as in another unit or time zone, so the alarm goes by older issues and the gauges",
    "offset": "is far from what the gauges read, as on another datum, so the alarm runs without it",
}


class Condition(NamedTuple):
    """The `word` for how an outside forecast stands, and the `test` that it has failed, if any."""

    word: str
    test: str

    def message(self, variable: str) -> str:
        """Say in a sentence what is wrong with the forecast of a variable that is not on time."""
        subject = "The outside forecast" if variable == ANY_VALUE else f"The outside forecast of {variable}"
        if self.word == FAILED:
            return f"{subject} {_FAULTS[self.test]} ({self.test} test). Check its source."
        return f"{subject} is {self.word}, so {_RESULTS[self.word]}."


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
    """Return for each row whether the outside forecasts are on time, late, missing or failed, as the worst is."""
    return _WORDS[np.max([grades for _, grades, _ in _conditions(criterion, inputs)], axis=0)]


def conditions_by_variable(criterion: Criterion, inputs: Inputs) -> dict[str, Condition]:
    """Return how the forecast of each variable stands at the last row."""
    found: dict[str, Condition] = {}
    worst_last = sorted(_conditions(criterion, inputs), key=lambda each: each[1][-1])
    for driver, grades, tests in worst_last:
        found |= dict.fromkeys(driver.variables, Condition(_WORDS[grades[-1]], tests[-1]))
    return found


def _conditions(
    criterion: Criterion, inputs: Inputs
) -> Iterator[tuple[OutsideForecast, Integers, np.ndarray]]:
    """Yield each outside forecast, with by row its place among the words and the test that it has failed."""
    regression = regression_of(criterion.forecaster)
    if regression is None or not regression.outside:
        return
    for driver, tests in zip(regression.outside, regression.failed_tests(inputs), strict=True):
        lateness = driver.lateness(inputs)
        yield driver, np.select([tests != "", np.isinf(lateness), lateness > 0], [3, 2, 1], 0), tests
