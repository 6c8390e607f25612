"""The link between a model's anomalies and readings in the user's terms."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from fieldalarm.arrays import Floats, Times
from fieldalarm.durations import later
from fieldalarm.errors import InputError
from fieldalarm.sites import Probe, Site
from fieldalarm.values import Value

if TYPE_CHECKING:
    import xarray as xr


class Baseline(Value):
    """How readings in the user's terms relate to a model's zero-mean anomalies. This one changes nothing.

    An anomaly is ``transform(site, reading) - mean(site, time)``.
    """

    #: The unit of the readings, for labels.
    units: str = ""

    #: Whether it comes from a record, so that `mean` moves with the time.
    fitted: bool = False

    @property
    def transforms(self) -> bool:
        """Whether `transform` changes anything."""
        return False

    def transform(self, site: Site, values: Floats) -> Floats:
        """A rising function that makes readings Gaussian."""
        return values

    def transformed(self, sites: Sequence[Site], rows: Floats) -> Floats:
        """Rows of readings, with a column for each of the sites, after `transform`."""
        if not self.transforms:
            return rows
        return np.column_stack([self.transform(site, rows[:, i]) for i, site in enumerate(sites)])

    def restore(self, site: Site, values: Floats) -> Floats:
        """The inverse of `transform`."""
        return values

    def mean(self, site: Site, time: Times) -> Floats:
        """The part of a transformed reading that is known ahead, such as the tide."""
        return np.zeros(time.shape)

    def check(self, site: Site, levels: Floats) -> None:
        """Refuse, or warn of, levels that lie beyond all that was read at a site."""

    def means_at(self, probes: Sequence[Probe], time: Times | None) -> Floats:
        """The mean at the probes, a row for each time from which theirs are counted."""
        if not self.fitted:
            return np.zeros((1, len(probes)))
        if time is None:
            raise InputError("This model's level moves with the tide or the season. Say when, with time=.")
        means = np.empty((len(time), len(probes)))
        columns = dict[Site, list[int]]()
        for column, probe in enumerate(probes):
            columns.setdefault(probe.site, []).append(column)
        for site, own in columns.items():
            wanted = later(time[:, None], [probes[column].time for column in own])
            moments, where = np.unique(wanted, return_inverse=True)
            means[:, own] = self.mean(site, moments)[where.reshape(wanted.shape)]
        return means

    @property
    def fitted_period(self) -> Times | None:
        """The first and last time of the record that it was fitted to, if any."""
        return None

    def typical_times(self) -> Times | None:
        """Times that represent all that `mean` does, or None if it never moves."""
        return None

    def prepare(self, record: "xr.DataArray") -> "xr.Dataset":
        """A record (time, site) made ready for an alarm, as ``value`` and ``anomaly``. No row uses a later one."""
        return record.to_dataset(name="value").assign(anomaly=record)


PLAIN = Baseline()
