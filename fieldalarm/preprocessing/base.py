"""The steps from readings in the user's terms to a model's anomalies."""

from collections.abc import Mapping, Sequence

import numpy as np
import xarray as xr

from fieldalarm.catastrophes import Catastrophe
from fieldalarm.core.arrays import Floats, Times
from fieldalarm.core.sites import Probe, Site
from fieldalarm.core.values import Value
from fieldalarm.io.dialect import Dialect
from fieldalarm.preprocessing.flags import Quality
from fieldalarm.preprocessing.memory import Memory
from fieldalarm.preprocessing.normal_scores import Scale
from fieldalarm.preprocessing.time_grid import TimeGrid


class Preprocessor(Value):
    """The preprocessor of a stated model, whose readings are its anomalies already.

    In general an anomaly is ``transform(site, reading) - mean(site, time)``. A whole record goes through
    `prepare`, and a live step through the same methods that `prepare` calls, on its latest rows.
    """

    #: The unit of the readings.
    units: str = ""
    #: The sites whose readings go through quality control.
    controlled: tuple[str, ...] = ()
    #: The least and the greatest reading that were fitted at each site. A stated model has none.
    ranges: Mapping[str, tuple[float, float]]
    #: The scale on which the gauges are modelled.
    scale: Scale = "raw"
    #: The series of other variables.
    covariates: tuple[str, ...] = ()
    #: How the files of the fitted record were written.
    dialect: Dialect = Dialect()

    @property
    def fitted_period(self) -> Times | None:
        """The first and last time of the record that it was fitted to, if any."""
        return None

    @property
    def transforms(self) -> bool:
        """Whether `transform` changes anything."""
        return False

    def has_tide(self, site: str) -> bool:
        """Return whether the part of a site's readings that is known ahead is a tide."""
        return False

    def floor(self, site: str) -> float:
        """Return the least value that a site can read, which for a concentration or a flow is zero."""
        return -np.inf

    def time_grid(self, sites: Sequence[Site], step: float) -> TimeGrid:
        """Return the grid on which the readings of an alarm with these sites and this step are put."""
        return TimeGrid(step, {site.name: step / 20 for site in sites}, {})

    def transform(self, site: Site, values: Floats) -> Floats:
        """Apply the rising function that makes a site's readings Gaussian."""
        return values

    def restore(self, site: Site, values: Floats) -> Floats:
        """Apply the inverse of `transform`."""
        return values

    def transformed(self, sites: Sequence[Site], rows: Floats) -> Floats:
        """Apply `transform` to rows of readings, which have a column for each of the sites."""
        if not self.transforms:
            return rows
        return np.column_stack([self.transform(site, rows[:, i]) for i, site in enumerate(sites)])

    def means_at(self, probes: Sequence[Probe], time: Times | None) -> Floats:
        """Return the part of each probe that is known ahead, such as the tide, with a row for each time of issue."""
        return np.zeros((1, len(probes)))

    def sample_means(self, probes: Sequence[Probe]) -> Floats:
        """Return `means_at` for a fair sample of times of issue, or one row if the means never move."""
        return self.means_at(probes, None)

    def anomalies(self, probes: Sequence[Probe], rows: Floats, means: Floats) -> Floats:
        """Turn rows of readings at the probes into anomalies, given what `means_at` gives for them."""
        return self.transformed([probe.site for probe in probes], rows) - means

    def assess(
        self, hours: Floats, values: Floats, anomalies: Floats, memory: Memory | None = None
    ) -> tuple[Quality, Memory | None]:
        """Return the quality of rows (time, site) that follow what is in the memory, and the memory after them."""
        return Quality.untested(values), None

    def prepare(self, record: xr.DataArray, sound: bool = False) -> xr.Dataset:
        """Return a record (time, site) as ``value`` and ``anomaly``. No row depends on a later one.

        Readings that are known to be `sound` are spared quality control.
        """
        return record.to_dataset(name="value").assign(anomaly=record)

    def check_levels(self, catastrophe: Catastrophe) -> None:
        """Refuse, or warn of, levels that lie beyond all that was read."""

    def unit_doubt(self, values: Mapping[str, float]) -> str | None:
        """Return a message if these readings, by site, seem to be in another unit."""
        return None


PLAIN = Preprocessor()
