"""Recompute the tables of the papers, write them, and compare them with values that were computed apart."""

import argparse
import sys
from pathlib import Path

import numpy as np
import pandas as pd

import fieldalarm as fa

REFERENCE = Path(__file__).parents[1] / "data" / "reference"

FIELD = fa.GaussianField([[0.9, 0.3, 0.09], [0.3, 0.5, -0.3], [0.09, -0.3, 0.8]])
SENSORS = {"A": (-1, 2), "B": (-0.4, 1), "C": (0.2, -0.4), "D": (2.25, -3)}
TARGETS = {"one": {}, "near": {fa.Site("second", 0.4, 0.7): 1.7}, "far": {fa.Site("second", 1.2, 2): 1.7}}

#: For each table, the columns that are compared, and their absolute or (if negative) relative tolerance.
TOLERANCES = {
    "baxevani": {"threshold": -0.005, "rate": -0.002, "detection": 0.001, "lower": 0.005, "upper": 0.005},
    "lindgren": dict.fromkeys(
        ["value_sd", "slope_sd", "optimal_size", "optimal_detection", "band_size", "band_detection"], 0.002
    ),
    "martin": dict.fromkeys(["event_probability", "redline", "predictive", "closed_form", "optimal"], 0.004),
}


def baxevani_alarm(targets: str, sensors: str) -> fa.Alarm:
    """One of the designs in section 5 of Baxevani, Wilson and Scotto (2011)."""
    flood = fa.AnyAbove({fa.Site("first", 0, 0): 2.0} | TARGETS[targets])
    return fa.optimal_alarm(
        FIELD, flood, [fa.Site(name, *SENSORS[name]) for name in sensors], lead=0.5, size=0.05
    )


def baxevani() -> pd.DataFrame:
    """All thirty of those designs."""
    rows = []
    for targets in TARGETS:
        for sensors in ["A", "B", "C", "D", "AB", "AC", "AD", "BC", "BD", "CD"]:
            alarm = baxevani_alarm(targets, sensors)
            (bounds,) = alarm.intervals() if len(sensors) == 1 else [(np.nan, np.nan)]
            rows.append((targets, sensors, alarm.threshold, alarm.catastrophe_rate, alarm.detection, *bounds))
    return pd.DataFrame(rows, columns=["targets", "sensors", *TOLERANCES["baxevani"]])


def lindgren_process() -> fa.StateSpace:
    """The third-order process in section 7 of Lindgren (1985), with variance one."""
    dynamics = [[0, 1, 0], [0, 0, 1], [-0.034, -0.21, -0.4]]
    push = np.diag([0, 0, 1.0])
    variance = fa.StateSpace(dynamics, push, {"level": [1, 0, 0]}).state_covariance[0, 0]
    return fa.StateSpace(dynamics, push / variance, {"level": [1, 0, 0]})


def lindgren() -> pd.DataFrame:
    """Tables 1 and 2 of that paper."""
    problem = lindgren_process(), fa.AnyAbove({"level": 2}), [fa.Sensor("level", delays=[0, 2, 4, 6, 8])]
    rows = []
    for lead in np.arange(1, 21) / 2:
        optimal = fa.optimal_alarm(*problem, lead=lead, threshold=np.exp(-3) / np.sqrt(2 * np.pi))
        band = fa.simple_alarm(*problem, rule="band", lead=lead, threshold=-1.64)
        # The diagonal of the Cholesky factor is the value's deviation, then the slope's given the value.
        deviations = np.diag(np.linalg.cholesky(optimal.forecast_covariance))
        rows.append((lead, *deviations, optimal.size, optimal.detection, band.size, band.detection))
    return pd.DataFrame(rows, columns=["lead", *TOLERANCES["lindgren"]])


def martin_alarm(rule: str, level: float, window: int = 5, noise: float = 0.08) -> fa.Alarm:
    """An alarm for the example in section 3 of Martin's paper, from the whole past of its output."""
    system = fa.StateSpace(
        [[0, 1], [-0.9, 1.8]], [[0, 0], [0, 1]], {"y": [0.5, 1]}, step=1, output_variance=noise
    )
    problem = system, fa.AnyOutside({"y": (-level, level)}), [fa.Sensor("y", delays="all")]
    if rule == "optimal":
        return fa.optimal_alarm(*problem, lead=window, timing="window", size=0.1)
    return fa.simple_alarm(*problem, rule=rule, lead=window, timing="window", size=0.1)


def martin() -> pd.DataFrame:
    """The areas under the ROC curves of that example."""
    rows = []
    for level in 4, 8, 16, 24:
        alarms = [martin_alarm(rule, level) for rule in ("redline", "forecast", "closed_form", "optimal")]
        rows.append((level, alarms[-1].mean_score, *(float(fa.roc(alarm)["area"]) for alarm in alarms)))
    return pd.DataFrame(rows, columns=["level", *TOLERANCES["martin"]])


TABLES = {"baxevani": baxevani, "lindgren": lindgren, "martin": martin}


def worst_differences(name: str, table: pd.DataFrame) -> dict[str, float]:
    """The largest difference from the reference in each column, as its tolerance counts it."""
    reference, worst = pd.read_csv(REFERENCE / f"{name}.csv"), {}
    for column, tolerance in TOLERANCES[name].items():
        ours, theirs = table[column].astype(float), reference[column]
        same = (ours == theirs) | (ours.isna() & theirs.isna())
        difference = (ours - theirs).abs() / (theirs if tolerance < 0 else 1)
        worst[column] = float(difference.mask(same, 0).fillna(np.inf).max())
    return worst


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("build/validation"))
    folder, misses = parser.parse_args().out, 0
    folder.mkdir(parents=True, exist_ok=True)
    for name, compute in TABLES.items():
        table = compute()
        table.to_csv(folder / f"{name}.csv", index=False, float_format="%.6g")
        print(folder / f"{name}.csv")
        for column, worst in worst_differences(name, table).items():
            allowed = abs(TOLERANCES[name][column])
            misses += worst > allowed
            print(f"  {column:18} differs by at most {worst:.5f} (allowed {allowed})")
    return int(misses > 0)


if __name__ == "__main__":
    sys.exit(main())
