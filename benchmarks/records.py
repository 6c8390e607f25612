"""The real records on which warnings are compared, and the warnings that are asked of each.

The North Sea's and Beijing's are the demos'. The others are not distributed: they are looked for as tidy tables
in the folder that FIELDALARM_DATA names, and skipped where they are absent.
"""

import dataclasses
import os
from pathlib import Path

import rivals
import xarray as xr

import fieldalarm as fa
from fieldalarm.io.records import with_covariates

FOLDER = Path(os.environ.get("FIELDALARM_DATA", "data"))


@dataclasses.dataclass(frozen=True)
class Network:
    """A record, with the `levels` of its targets and the `spans` in hours at which they are warned of."""

    name: str
    quantity: str
    split: str
    levels: dict[str, float]
    spans: tuple[tuple[int, int], ...]
    reading: dict = dataclasses.field(default_factory=dict)
    covariates: tuple[str, ...] = ()

    @property
    def files(self) -> list[Path]:
        """Its files, or none if they are not to be had."""
        if self.name in ("north-sea", "beijing"):
            return fa.demo_files(self.name)
        return list((FOLDER / self.name).glob("readings.csv*"))

    def read(self) -> xr.DataArray:
        """Return the record, with each covariate as a series named like "Dongsi:TEMP"."""
        others = {name: fa.read(self.files, **self.reading | {"variable": name}) for name in self.covariates}
        return with_covariates(fa.read(self.files, **self.reading), others)[0]

    def fit(self, record: xr.DataArray) -> fa.FittedModel:
        """Fit with the defaults, on what came before the split."""
        covariates = [name for name in record["site"].values.tolist() if ":" in name]
        return fa.fit(
            record, quantity=self.quantity, until=self.split, covariates=covariates, targets=list(self.levels)
        )


NORTH_SEA = Network(
    "north-sea",
    "sea level",
    rivals.NORTH_SEA.split,
    rivals.NORTH_SEA.levels,
    ((3, 6), (6, 12), (12, 24)),
    rivals.NORTH_SEA.reading,
)
BEIJING = Network(
    "beijing",
    "concentration",
    rivals.BEIJING.split,
    rivals.BEIJING.levels,
    ((1, 2), (3, 6), (6, 12)),
    rivals.BEIJING.reading,
    ("PM10", "SO2", "NO2", "CO", "O3", "TEMP", "PRES", "DEWP", "RAIN", "wd", "WSPM"),
)
POLAND = Network(
    "poland", "concentration", "2019-01-01", {"SlKatoKossut": 75, "MpKrakAlKras": 90}, ((3, 6), (6, 12))
)
SEVERN = Network(
    "severn",
    "other",
    "2000-01-01",
    {"SaxonsLode": 340, "Bewdley": 250},
    ((24, 48), (48, 96)),
    {"variable": "flow"},
    ("rain",),
)
NAKDONG = Network(
    "nakdong", "other", "2018-01-01", {"N2021685": 1.5}, ((3, 6), (6, 12)), {"variable": "level"}, ("rain",)
)
NETWORKS = {each.name: each for each in (NORTH_SEA, BEIJING, POLAND, SEVERN, NAKDONG)}
