"""All that a study found."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from fieldalarm.core.arrays import Floats, Integers, Times
from fieldalarm.core.estimate import Estimate
from fieldalarm.core.sites import Site
from fieldalarm.forecasting.fitted_model import preprocessor_of
from fieldalarm.verification.diagnostics import Diagnostics
from fieldalarm.verification.spans import episode_curves
from fieldalarm.verification.verify import Verification
from fieldalarm.warning.alarm import Alarm, task_of
from fieldalarm.warning.hindcast import Hindcast


@dataclass(frozen=True)
class Lead:
    """The alarm of one lead, tier and site, what the model `expected` of it before any calibration, and what it did."""

    spelling: str
    alarm: Alarm
    expected: Alarm
    history: xr.Dataset
    verification: Verification
    trade_off: xr.Dataset
    diagnostics: Diagnostics
    hindcast: Hindcast

    @property
    def largest(self) -> pd.DataFrame:
        """The ten largest events."""
        return self.verification.catastrophes.astype({"peak": float}).nlargest(10, "peak")

    @property
    def spacing(self) -> float:
        """The time between the rows of its history."""
        return self.hindcast.observations.spacing

    @property
    def daily(self) -> bool:
        """Whether it warns of a calendar day's mean."""
        return task_of(self.alarm).daily is not None

    @property
    def event_rows(self) -> tuple[Integers, Integers]:
        """The first row of each verified catastrophe, and the row after its last."""
        table, time = self.verification.catastrophes, self.history["time"].values
        starts = np.searchsorted(time, table["start"].to_numpy(dtype=time.dtype))
        return starts, starts + np.rint(table["duration"].to_numpy(dtype=float) / self.spacing).astype(int)

    def observed_time(self, period: range) -> float:
        """Return for how long in a period the targets were read."""
        margins = self.hindcast.observations.margins[period.start : period.stop]
        return np.isfinite(margins).sum() * self.spacing

    @property
    def blind(self) -> bool:
        """Whether a target has no readings at all, so that no event could be counted."""
        return any(site.name not in self.history.indexes["site"] for site in self.alarm.catastrophe.sites)

    @property
    def median_warning(self) -> float:
        """The usual time from the first warning to the start, where there was one."""
        warned = self.verification.catastrophes["warning"].dropna()
        return float(warned.median()) if len(warned) else float("nan")

    @property
    def at_equal_size(self) -> dict[str, Estimate]:
        """Each rule's detection when all are on for the time that was asked."""
        table = self.trade_off.isel(
            size=abs(self.trade_off["size"] - float(self.alarm.size)).argmin("size")
        ).to_dataframe()
        return {
            rule: Estimate(row.detection, row.error, (row.low, row.high)) for rule, row in table.iterrows()
        }


class ReturnLevel(NamedTuple):
    """What a return period came to at one site, in the readings' units."""

    tier: str | None
    site: str
    years: float
    level: Estimate


@dataclass(frozen=True)
class Placement:
    """The best network, of whose sensors the last `count` are new, and the detection with fewer new ones."""

    alarm: Alarm
    count: int
    by_count: pd.DataFrame

    @property
    def new(self) -> list[Site]:
        """The sites that were chosen."""
        return task_of(self.alarm).sensor_sites[len(self.alarm.sensors) - self.count :]


@dataclass
class Maps:
    """The map for one more sensor of some `noise`, the detection `without` it, and those for a `level` at every point.

    Those are for single values with so much `notice`. `ground` is the alarm around the largest event, that notice
    before which is the `moment`, and `estimate` is the kriged readings at its peak. `film` is the alarm to animate,
    perhaps over the simulated `truth`.
    """

    one_more: xr.DataArray
    without: float
    noise: float
    coverage: xr.DataArray
    level: str
    protected: float
    notice: float
    ground: xr.Dataset | None = None
    moment: Any = None
    film: xr.Dataset | None = None
    truth: xr.DataArray | None = None
    estimate: xr.DataArray | None = None


@dataclass
class Findings:
    """A study's results. `subjects` says what each tier warns of, and `period` which rows were verified.

    The figures are for the alarms in `leads`. Those that were `refitted` to the whole record are for operation.
    `changes` says what changed in the network after the split, gravest first.
    """

    name: str
    subjects: dict[Any, str]
    leads: list[Lead]
    period: range
    any_size: Estimate
    notices: list[str]
    sites: pd.DataFrame | None = None
    worth: pd.DataFrame | None = None
    closing: pd.DataFrame | None = None
    placement: Placement | None = None
    comparison: xr.DataArray | None = None
    maps: Maps | None = None
    return_levels: list[ReturnLevel] = field(default_factory=list)
    refitted: tuple[Alarm, ...] = ()
    quantity: str = "value"
    changes: list[str] = field(default_factory=list)
    _curves: dict[int, dict[str, Floats]] = field(default_factory=dict, init=False, repr=False)

    @property
    def subject(self) -> str:
        """What the mildest tier warns of."""
        return next(iter(self.subjects.values()))

    @property
    def spans(self) -> list[Lead]:
        """The alarms whose lead is a span."""
        return [lead for lead in self.leads if lead.alarm.span]

    @property
    def single_leads(self) -> list[Lead]:
        """The others."""
        return [lead for lead in self.leads if not lead.alarm.span]

    @property
    def main(self) -> Lead:
        """The mildest tier of the longest lead, which the figures show, at the site that had most events."""
        first = max(self.leads, key=lambda lead: lead.alarm.lead)
        return max(self.group(first), key=lambda lead: lead.verification.events)

    def group(self, lead: Lead) -> list[Lead]:
        """Return the alarms of the same lead and tier, of which there are several if each site has its own."""
        key = lead.spelling, lead.alarm.tier
        return [each for each in self.leads if (each.spelling, each.alarm.tier) == key]

    @property
    def groups(self) -> list[list[Lead]]:
        """Each `group` once."""
        firsts = {(lead.spelling, lead.alarm.tier): lead for lead in self.leads}
        return [self.group(lead) for lead in firsts.values()]

    def ladder(self, lead: Lead) -> list[Lead]:
        """Return the alarms of the same lead and site, from the mildest tier to the gravest."""
        key = lead.spelling, lead.alarm.site
        return [each for each in self.leads if (each.spelling, each.alarm.site) == key]

    @property
    def tidal(self) -> bool:
        """Whether the readings have a tide."""
        alarm = self.leads[0].alarm
        return any(preprocessor_of(alarm.model).has_tide(sensor.name) for sensor in alarm.sensors)

    @property
    def covariates(self) -> set[str]:
        """The series of another quantity, such as wind."""
        return set(preprocessor_of(self.leads[0].alarm.model).covariates)

    def curves(self, lead: Lead) -> dict[str, Floats]:
        """Return the `episode_curves` of an alarm with a span, which are worked out once."""
        if id(lead) not in self._curves:
            self._curves[id(lead)] = episode_curves(lead.hindcast, self.period)
        return self._curves[id(lead)]

    @property
    def units(self) -> str:
        """The unit of the readings."""
        return preprocessor_of(self.leads[0].alarm.model).units

    @property
    def in_hours(self) -> bool:
        """Whether time is known to be in hours, as it is where a lead is spelled with a unit."""
        return self.fitted or any(lead.spelling[-1].isalpha() for lead in self.leads)

    @property
    def fitted(self) -> bool:
        """Whether the model came from a record."""
        return self.fitted_period is not None

    @property
    def fitted_period(self) -> Times | None:
        """The first and last time of that record which the fit saw."""
        return preprocessor_of(self.main.alarm.model).fitted_period
