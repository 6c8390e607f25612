"""Kriging beside inverse-distance weighting and PyKrige, on the PM2.5 records of Beijing and Poland.

Every fourth station is withheld from the fit and from the readings, and is estimated at each hour after the split.
All methods read the same stations. PyKrige gets ordinary kriging with an exponential variogram that it fits to each
hour, on a sample of the hours. The time is for a month of hourly maps on a grid of 100 by 100 points: ours from the
raw record, and PyKrige's scaled up from 48 of the hours. Both have their variogram already, and
they take turns, so that a busy machine slows them alike.

Poland's record (GIOŚ) is read from readings.csv.gz and sites.csv in the folder that --poland names.
"""

import argparse
import functools
import time
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from rivals import BEIJING

import fieldalarm as fa
from fieldalarm.core import projection
from fieldalarm.io.records import sites_of

MONTH, PEERS_HOURS, FORTNIGHT, ROUNDS = 720, 48, 14 * 24, 9


def places(record: xr.DataArray, origin) -> np.ndarray:
    return projection.positions(list(sites_of(record).values()), origin)


def by_inverse_distance(values: np.ndarray, here: np.ndarray, there: np.ndarray) -> np.ndarray:
    weights = 1 / np.square(here[:, None] - there).sum(axis=-1)
    with np.errstate(invalid="ignore"):
        return np.nan_to_num(values) @ weights / (np.isfinite(values) @ weights)


def by_pykrige(row: np.ndarray, here: np.ndarray, style: str, x, y, **options) -> np.ndarray:
    from pykrige import OrdinaryKriging

    read = np.isfinite(row)
    kriging = OrdinaryKriging(*here[read].T, row[read], variogram_model="exponential", **options)
    return kriging.execute(style, x, y)[0]


def ratio(errors: np.ndarray, others: np.ndarray, block: int) -> str:
    """The ratio of two mean errors (time, site), with its standard error from blocks of time."""
    both = np.isfinite(errors + others)
    ours, theirs = (
        np.add.reduceat(np.where(both, each, 0).sum(axis=1), np.arange(0, len(each), block))
        for each in (errors, others)
    )
    value = ours.sum() / theirs.sum()
    return f"{value:.3f} ± {np.linalg.norm(ours - value * theirs) / theirs.sum():.3f}"


def withheld(record: xr.DataArray, split: str, first: int) -> tuple[fa.FittedModel, dict]:
    """Fit without every fourth station from the `first`, and score the estimates at those."""
    truth = record[:, first::4].sel(time=slice(split, None))
    kept = record.drop_sel(site=truth["site"])
    model = fa.fit(kept, quantity="concentration", until=split)
    kept = kept.sel(site=[site.name for site in model.sites], time=slice(split, None))
    low, middle, high = np.moveaxis(fa.krige(model, kept, sites=truth, at=truth["time"]).values, -1, 0)

    origin = projection.centre(model.sites)
    here, there, errors = places(kept, origin), places(truth, origin), np.abs(middle - truth.values)
    plain = np.abs(by_inverse_distance(kept.values, here, there) - truth.values)
    hours = np.flatnonzero(kept.std("site") > 0)[::37]
    peer = np.abs(
        [by_pykrige(kept.values[hour], here, "points", *there.T) - truth.values[hour] for hour in hours]
    )
    inside = ((low <= truth.values) & (truth.values <= high))[np.isfinite(errors)]
    return model, {
        "stations": f"{len(here)} + {len(there)}",
        "error": f"{np.nanmean(errors):.1f} {record.attrs['units']}",
        "over inverse distance's": ratio(errors, plain, FORTNIGHT),
        "over PyKrige's": ratio(errors[hours], peer, FORTNIGHT // 37),
        "90% band holds": f"{inside.mean():.1%}",
    }


def seconds(work) -> float:
    start = time.process_time()
    work()
    return time.process_time() - start


def speed(model: fa.FittedModel, record: xr.DataArray) -> str:
    """Time a month of hourly maps, beside PyKrige."""
    month = record.sel(site=[site.name for site in model.sites])[-MONTH:]
    here = places(month, projection.centre(model.sites))
    x, y = np.linspace(here.min(axis=0), here.max(axis=0), 100).T
    fixed = {"variogram_parameters": {"psill": 1.0, "range": np.ptp(x), "nugget": 0.1}}
    rows = month.values[:: MONTH // PEERS_HOURS]
    ours = functools.partial(fa.krige, model, month, x=x, y=y, at=month["time"])
    work = {
        "PyKrige": lambda: [by_pykrige(row, here, "grid", x, y, **fixed) for row in rows],
        "estimates": lambda: ours(quantiles=0.5),
        "with a band": ours,
    }
    taken = pd.DataFrame([{name: seconds(each) for name, each in work.items()} for _ in range(ROUNDS)])
    taken["PyKrige"] *= MONTH / len(rows)
    faster = (
        taken.rdiv(taken["PyKrige"], axis=0)
        .quantile([0.25, 0.5, 0.75])
        .T.add_prefix("times faster, quantile ")
    )
    return f"A month of maps from {len(here)} stations\n{faster.assign(seconds=taken.median()).round(2).to_string()}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--poland", type=Path, help="the folder of Poland's record")
    parser.add_argument(
        "--splits", type=int, default=4, help="how many of the four choices of stations to try"
    )
    arguments = parser.parse_args()
    networks = {"Beijing": (BEIJING.read(), BEIJING.split)}
    if folder := arguments.poland:
        poland = fa.read(folder / "readings.csv.gz", sites=folder / "sites.csv", units="µg/m³")
        networks["Poland"] = poland, "2019-01-01"
    for name, (record, split) in networks.items():
        models, rows = zip(
            *(withheld(record, split, first) for first in range(arguments.splits)), strict=True
        )
        print(f"{name}\n{pd.DataFrame(rows).to_string()}\n{speed(models[0], record)}\n", flush=True)


if __name__ == "__main__":
    main()
