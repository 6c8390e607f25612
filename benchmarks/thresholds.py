"""What warnings did after the split, at the thresholds that their fitting records gave them.

Each looks 6 to 12 hours ahead and is allowed ten false warnings a year. The band is the forecast's central 90%,
6 hours ahead. It is judged at every third hour, and again where the median forecast is among its highest 2%.
"""

import dataclasses

import numpy as np
import pandas as pd
import warned_share
import xarray as xr
from records import BEIJING, NORTH_SEA, Network

import fieldalarm as fa


def calibrated(model: fa.FittedModel, record: xr.DataArray, catastrophe: fa.Catastrophe) -> fa.Alarm:
    alarm = fa.optimal_alarm(model, catastrophe, model.sensors, lead="6h to 12h", false_alarms_a_year=10)
    return fa.calibrate(alarm, record)


def figures(network: Network) -> pd.DataFrame:
    record, rows = network.read(), {}
    model = network.fit(record)
    for target, level in network.levels.items():
        alarm = calibrated(model, record, fa.AnyAbove({target: level}))
        counted = fa.verify(alarm, record, start=network.split)
        at = pd.date_range(network.split, record["time"].values[-1], freq="3h")[:-3]
        band = fa.forecast(alarm, record, at=at, quantiles=[0.05, 0.5, 0.95]).sel(lead=6).squeeze()
        came = record.sel(site=target).reindex(time=at + pd.Timedelta(hours=6)).values
        (low, median, high), came = band.values[np.isfinite(came)].T, came[np.isfinite(came)]
        held = (low <= came) & (came <= high)
        rows[target] = {
            "episodes": counted.events,
            "warned of": counted.hits,
            "by a plain forecast": counted.rivals.loc["forecast", "hits"],
            "false a year": float(counted.false_alarms_a_year),
            "band": held.mean(),
            "band, highest 2%": held[median >= np.nanquantile(median, 0.98)].mean(),
        }
    return pd.DataFrame(rows).T


def ozone() -> np.ndarray:
    """Return the share warned of, at equal false warnings, of 8-hour means above 160 µg/m³ at any station."""
    network = dataclasses.replace(BEIJING, reading=BEIJING.reading | {"variable": "O3"}, covariates=())
    record = network.read()
    score = fa.run(calibrated(network.fit(record), record, fa.AnyAbove({"*": 160}, mean_of="8h")), record)[
        "score"
    ]
    highest = record.reindex(time=score["time"]).to_pandas().rolling(8, min_periods=6).mean().max(axis=1)
    later = highest.index >= network.split
    return warned_share.shares(
        warned_share.counts(score.values[later], highest.to_numpy()[later], 160, 6, 12)
    )


if __name__ == "__main__":
    for network in NORTH_SEA, dataclasses.replace(BEIJING, covariates=()):
        print(figures(network).round(3).to_string(), end="\n\n", flush=True)
    shares = ozone()
    print(f"Ozone at any station: {shares[0]:.3f}", np.quantile(shares, [0.025, 0.975]).round(2))
