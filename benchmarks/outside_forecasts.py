"""What outside forecasts gain: the coming wind on the North Sea, and a river model on the Merced.

The wind is one modelled series with no times of issue. Cut into issues it is a nearly perfect forecast, so it is
also tried with made-up errors that grow with the lead. Both records are looked for under FIELDALARM_DATA.
"""

import warnings

import numpy as np
import pandas as pd
import warned_share
from records import FOLDER, NORTH_SEA
from scipy import signal

import fieldalarm as fa

LEADS = np.arange(0, 49, 3)  # hours
SPLIT = "2023-01-01"


def wind_issues(erring: bool) -> pd.DataFrame:
    """Return the wind as issued every six hours.

    Each component's error has a standard deviation of 1 m/s, and 1 m/s more for each 24 hours of lead. It lasts
    about half a day, and half of its variance is common to all the points.
    """
    wind = pd.read_csv(FOLDER / "north_sea_wind" / "wind.csv.gz", index_col="time", parse_dates=True).asfreq(
        "h"
    )
    issued = np.arange(0, len(wind) - LEADS[-1], 6)
    values = wind.to_numpy()[issued[:, None] + LEADS]
    sites, variables = np.array([name.split(":") for name in wind]).T
    if erring:
        own, common = np.random.default_rng(0).standard_normal((2, *values.shape))
        shocks, memory = (own + common[..., (variables == "v10").astype(int)]) / np.sqrt(2), np.exp(-3 / 12)
        shocks[:, 1:] *= np.sqrt(1 - memory**2)
        values = values + (1 + LEADS[:, None] / 24) * signal.lfilter([1], [1, -memory], shocks, axis=1)
    issue, lead, series = np.indices(values.shape).reshape(3, -1)
    times = {"issued": wind.index[issued[issue]], "time": wind.index[issued[issue] + LEADS[lead]]}
    return pd.DataFrame(
        times | {"site": sites[series], "variable": variables[series], "value": values.ravel()}
    )


def north_sea() -> None:
    """Print the share of episodes warned of 12 to 24 hours ahead, fitted on 2021 and 2022."""
    record = fa.read(NORTH_SEA.files, start="2021-01-01", end="2024-11-01")
    model = fa.fit(record, quantity="sea level", until=SPLIT)
    winds = {"gauges alone": None, "with the wind": wind_issues(False), "with errors": wind_issues(True)}
    for name, wind in winds.items():
        shares = []
        for target, level in NORTH_SEA.levels.items():
            flood = fa.AnyAbove({target: level})
            alarm = fa.optimal_alarm(model, flood, model.sensors, lead="12h to 24h", false_alarms_a_year=10)
            score = fa.run(fa.calibrate(alarm, record, forecasts=wind), record, forecasts=wind)["score"]
            score = score.sel(time=slice(SPLIT, None))
            readings = record.sel(site=target).reindex(time=score["time"]).values
            shares.append(warned_share.shares(warned_share.counts(score.values, readings, level, 12, 24)))
        mean = np.mean(shares, axis=0)
        low, high = np.quantile(mean, [0.025, 0.975])
        print(
            f"North Sea, {name}: {mean[0]:.3f} ({low:.2f} to {high:.2f}), of",
            np.round(shares, 2)[:, 0],
            flush=True,
        )


def merced() -> None:
    """Print the errors of the median forecast after the split, in m³/s."""
    record, issues = fa.read(FOLDER / "merced" / "readings.csv.gz"), FOLDER / "merced" / "forecasts.csv.gz"
    model, split = fa.fit(record, quantity="other", until="2022-10-01"), np.datetime64("2022-10-01")
    flood = fa.AnyAbove({"Merced": float(record.sel(time=slice(None, split)).quantile(0.95))})
    alarm = fa.optimal_alarm(model, flood, model.sensors, lead="6h to 18h", size=0.05)
    flow, table = record.sel(site="Merced").to_series(), pd.read_csv(issues, parse_dates=["issued", "time"])
    at, errors = flow.dropna()[split:].index, {}
    medians = {
        name: fa.forecast(
            fa.calibrate(alarm, record, **given), record, at=at, quantiles=0.5, **given
        ).squeeze()
        for name, given in {"gauge alone": {}, "both": {"forecasts": issues}}.items()
    }
    for lead in 1, 6, 12, 18:
        raw = table[table["time"] - table["issued"] == pd.Timedelta(hours=lead)].set_index("issued")["value"]
        said = {"persistence": flow[at], "model": raw.tz_localize(None).reindex(at)}
        said |= {name: median.sel(lead=lead).values for name, median in medians.items()}
        missed = (
            pd.DataFrame(said).sub(flow.reindex(at + pd.Timedelta(hours=lead)).to_numpy(), axis=0).dropna()
        )
        errors["mean absolute", lead], errors["root mean square", lead] = (
            missed.abs().mean(),
            (missed**2).mean() ** 0.5,
        )
    print("Merced", pd.DataFrame(errors).sort_index(axis=1).round(3).to_string(), sep="\n")


if __name__ == "__main__":
    warnings.simplefilter("ignore", fa.FieldAlarmWarning)
    for folder, benchmark in {"merced": merced, "north_sea_wind": north_sea}.items():
        if (FOLDER / folder).exists():
            benchmark()
        else:
            print(f"{folder}: skipped, since FIELDALARM_DATA does not hold it.")
