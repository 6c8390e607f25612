"""The names that classes and their arguments have in stored files. These never change, whatever the code's do."""

from fieldalarm import catastrophes, models
from fieldalarm.core.estimate import Estimate
from fieldalarm.core.sites import Sensor, Site
from fieldalarm.core.values import USER_CLASSES
from fieldalarm.forecasting import FORECASTERS
from fieldalarm.forecasting.daily import DailyIssue
from fieldalarm.forecasting.drivers import Covariate
from fieldalarm.forecasting.fitted_model import FittedModel
from fieldalarm.forecasting.joint import JointLaw
from fieldalarm.forecasting.outside import OutsideForecast
from fieldalarm.forecasting.patterns import Patterns
from fieldalarm.forecasting.task import Task
from fieldalarm.io.dialect import Dialect
from fieldalarm.preprocessing.base import Preprocessor
from fieldalarm.preprocessing.climatology import Climatology
from fieldalarm.preprocessing.cycles import Cycles
from fieldalarm.preprocessing.normal_scores import NormalScores
from fieldalarm.preprocessing.stations import StationPreprocessor
from fieldalarm.preprocessing.tides import Tide
from fieldalarm.warning.alarm import Alarm
from fieldalarm.warning.criterion import Criterion

_CLASSES: dict[str, type] = {
    "Estimate": Estimate,
    "Site": Site,
    "Sensor": Sensor,
    "Autoregression": models.Autoregression,
    "GaussianField": models.GaussianField,
    "LocalTerm": models.LocalTerm,
    "MaternField": models.MaternField,
    "StateSpace": models.StateSpace,
    "Sum": models.Sum,
    "AllAbove": catastrophes.AllAbove,
    "AnyAbove": catastrophes.AnyAbove,
    "AnyBelow": catastrophes.AnyBelow,
    "AnyOutside": catastrophes.AnyOutside,
    "AtLeast": catastrophes.AtLeast,
    "InsidePolygon": catastrophes.InsidePolygon,
    "MeanAbove": catastrophes.MeanAbove,
    "OutsideEllipsoid": catastrophes.OutsideEllipsoid,
    "Baseline": Preprocessor,
    "StationBaseline": StationPreprocessor,
    "Dialect": Dialect,
    "Cycles": Cycles,
    "NormalScores": NormalScores,
    "Screen": Climatology,
    "Tide": Tide,
    "FittedModel": FittedModel,
    "DailyIssue": DailyIssue,
    "Patterns": Patterns,
    "Covariate": Covariate,
    "OutsideForecast": OutsideForecast,
    "JointLaw": JointLaw,
    "Problem": Task,
    "Criterion": Criterion,
    "Alarm": Alarm,
}

#: The arguments whose stored names differ from the code's, as ``{class: {code's name: stored name}}``.
ARGUMENTS: dict[type, dict[str, str]] = {
    StationPreprocessor: {"controlled": "screened", "climate": "screen"},
    FittedModel: {"_preprocessor": "baseline", "_neighbours": "neighbours"},
    Alarm: {"_criterion": "criterion", "_false_alarms_asked": "false_alarms_asked"},
}

#: A user's own class is stored under its name, after this.
USER = "user."


def stored_classes() -> dict[str, type]:
    """Return every class that a file may hold, under its stored name."""
    return {USER + name: kind for name, kind in USER_CLASSES.items()} | _CLASSES | FORECASTERS
