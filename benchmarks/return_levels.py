"""Check return levels against pyextremes on the North Sea, and their intervals against the truth on simulations.

The North Sea part needs pyextremes, and downloads the demo's files unless FIELDALARM_DATA names a copy.
"""

import argparse
import itertools
import warnings

import numpy as np
import pandas as pd
from scipy import signal, stats

import fieldalarm as fa

PERIODS = [1, 10, 100]


def with_pyextremes(readings: pd.Series) -> np.ndarray:
    """Return the levels by maximum likelihood above the 99.8% quantile, for events three days apart."""
    from pyextremes import EVA

    analysis = EVA(readings)
    analysis.get_extremes("POT", threshold=readings.quantile(0.998), r="72h")
    analysis.fit_model("MLE", distribution="genpareto")
    # pyextremes counts gaps as time with no events, so its year is stretched to hold one year of readings.
    hours = readings.index.floor("h").nunique()
    year = (readings.index[-1] - readings.index[0]) / hours * 8766
    return np.array(analysis.get_return_value(PERIODS, return_period_size=year)[0])


def north_sea() -> pd.DataFrame:
    """Return both estimates at each gauge, from its whole record as the agency gives it."""
    tables = {}
    for file in (file for file in fa.demo_files("north-sea") if file.suffix == ".nc"):
        record = fa.read(file)
        ours = fa.return_levels(record, PERIODS)[0]
        table = pd.DataFrame(
            {"ours": ours, "low": ours["low"], "high": ours["high"]}, pd.Index(PERIODS, name="years")
        )
        table["pyextremes"] = with_pyextremes(record[:, 0].to_series().dropna())
        table["within"] = table["pyextremes"].between(table["low"], table["high"])
        tables[ours["site"].item()] = table
    return pd.concat(tables, names=["gauge"])


def coverage(records: int) -> pd.DataFrame:
    """Return how often the 95% interval holds the truth, for daily flows with a Pareto peak every ten days."""
    rows = {}
    for seed, (shape, years) in enumerate(itertools.product([-0.2, 0, 0.2], [1, 10, 100])):
        law, peaks = stats.genpareto(shape), np.zeros((round(365.25 * years), records))
        peaks[::10] = law.rvs(peaks[::10].shape, random_state=seed)
        days = pd.date_range("1950", periods=len(peaks), name="time")
        flows = pd.DataFrame(signal.lfilter([1, 0.9, 0.8, 0.7], 1, peaks, axis=0), days).add_prefix("river ")
        levels, truth = fa.return_levels(flows, PERIODS), law.isf(10 / 365.25 / np.array(PERIODS))
        rows[shape, years] = ((levels["low"] < truth) & (levels["high"] > truth)).mean("site").values
    return pd.DataFrame(rows, pd.Index(PERIODS, name="period")).T.rename_axis(["shape", "years of record"])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--records", type=int, default=200, help="how many to simulate of each kind")
    records = parser.parse_args().records
    warnings.simplefilter("ignore", fa.FieldAlarmWarning)
    print(coverage(records).round(3), end="\n\n", flush=True)
    table = north_sea()
    print(
        table.round(2).to_string(),
        f"{table['within'].sum()} of {len(table)} lie within our intervals.",
        sep="\n",
    )


if __name__ == "__main__":
    main()
