"""Episodes warned of at equal false warnings, on five real networks, by fieldalarm and by its rivals.

Everything is fitted before the split with the defaults, and scored after it on the readings as they were
published. The thresholds that make the false warnings equal are only for comparing methods.
"""

import argparse
import itertools
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import warned_share
import xarray as xr
from episode_rivals import RIVALS, Lesson
from records import NETWORKS, Network

import fieldalarm as fa
from fieldalarm.preprocessing.time_grid import waits_of


def shares_of(network: Network, record: xr.DataArray, methods: list[str]) -> dict[tuple, np.ndarray]:
    """Return by target, span and method the share warned of, with its resamplings."""
    model, found = network.fit(record), {}
    for (target, level), span in itertools.product(network.levels.items(), network.spans):
        lead = "{}h to {}h".format(*span)
        alarm = fa.optimal_alarm(
            model, fa.AnyAbove({target: level}), model.sensors, lead=lead, false_alarms_a_year=10
        )
        ours = fa.run(fa.calibrate(alarm, record) if "fieldalarm" in methods else alarm, record)
        wait = np.timedelta64(round(3600 * waits_of(record).get(target, 0)), "s")  # as for a day's mean
        readings = record.sel(site=target).reindex(time=ours["time"].values - wait).values
        scores = {"fieldalarm": ours["score"].values, "reading": readings}
        if rivals := [name for name in methods if name in RIVALS]:
            lesson = Lesson.of(alarm, record, level, network.split)
            scores |= {name: RIVALS[name](lesson) for name in rivals}
        later, steps = (
            ours["time"].values >= np.datetime64(network.split),
            (round(end / model.step) for end in span),
        )
        case = readings[later], level, *steps
        for name in methods:
            found[target, lead, name] = warned_share.shares(warned_share.counts(scores[name][later], *case))
    return found


def summary(shares: pd.DataFrame) -> pd.DataFrame:
    """Return each method's mean over the cases and the first one's lead over it, with 95% intervals."""
    means = shares.groupby(level=2, sort=False).mean()
    return pd.concat(
        {
            name: pd.DataFrame(
                {"value": t[0], "low": t.quantile(0.025, axis=1), "high": t.quantile(0.975, axis=1)}
            )
            for name, t in {"mean": means, f"{means.index[0]} ahead by": means.iloc[0] - means}.items()
        },
        axis=1,
    )


def main() -> None:
    methods = ["fieldalarm", "reading", *RIVALS]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("build/rivals"))
    parser.add_argument("--networks", nargs="+", choices=NETWORKS, default=list(NETWORKS))
    parser.add_argument("--methods", nargs="+", choices=methods, default=methods)
    options = parser.parse_args()
    options.out.mkdir(parents=True, exist_ok=True)
    warnings.simplefilter("ignore", fa.FieldAlarmWarning)
    for network in map(NETWORKS.get, options.networks):
        if not network.files:
            print(f"{network.name}: skipped, since FIELDALARM_DATA does not hold it.")
            continue
        shares = pd.DataFrame(shares_of(network, network.read(), options.methods)).T
        shares.to_csv(options.out / f"{network.name}-episodes.csv")
        tables = shares[0].unstack(sort=False), summary(shares)
        print(
            network.name, *(each.round(3).to_string() for each in tables), sep="\n\n", end="\n\n", flush=True
        )


if __name__ == "__main__":
    main()
