"""A study's model, with its sites and sensors and any record."""

import dataclasses
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from fieldalarm.catastrophes import Catastrophe
from fieldalarm.core.sites import Sensor
from fieldalarm.forecasting.archive import Archive
from fieldalarm.forecasting.fitted_model import FittedModel
from fieldalarm.models import Model
from fieldalarm.report.findings import ReturnLevel
from fieldalarm.studies.keys import Study
from fieldalarm.studies.setting import Places


@dataclass(frozen=True)
class Source:
    """What an alarm is designed from. `record` and `split` are None for a stated model.

    `tiers` holds the catastrophes by name, mildest first, or the only one under None. `refit` fits the same model
    to the whole record, and `archive` holds any outside forecasts.
    """

    model: Model
    places: Places
    tiers: dict[Any, Catastrophe]
    sensors: list[Sensor]
    notices: list[str]
    record: xr.DataArray | None = None
    split: np.datetime64 | None = None
    field: FittedModel | None = None
    return_levels: Sequence[ReturnLevel] = ()
    refit: Callable[[], "Source"] | None = None
    archive: Archive | None = None

    @property
    def catastrophe(self) -> Catastrophe:
        """That of the mildest tier, for which networks are assessed."""
        return next(iter(self.tiers.values()))

    def delays(self, study: Study) -> Any:
        """Those of a new sensor: the same as the others'."""
        return self.sensors[0].delays if self.sensors else study["sensors"].get("delays", 0.0)

    def as_field(self) -> "Source":
        """The same with the field that was fitted for maps and new sites, where the alarm has another model."""
        if self.field is None:
            return self
        used = {sensor.name for sensor in self.sensors}
        return dataclasses.replace(
            self, model=self.field, sensors=[s for s in self.field.sensors if s.name in used]
        )
