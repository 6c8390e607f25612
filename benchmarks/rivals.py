"""Fieldalarm beside thresholds, regressions and classifiers, on the two real networks.

Everything is fitted before the split and scored after it. An hour is scored if the target has a reading then,
one lead later, and the hour before that. Each method's score is cut so that it is on for the same share of the
scored hours, and its figure is the share of events with the alarm on exactly one lead earlier. The rivals see
what fieldalarm sees: every site's anomaly at seven delays, with broken gauges left out, and how far below the
level the target is and its tide or cycle will be. Boosting's settings are chosen on the last
quarter of the fitting record.
"""

import argparse
import dataclasses
import importlib.resources
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

import fieldalarm as fa
from fieldalarm.forecasting.fitted_model import preprocessor_of

DELAYS = (0, 1, 2, 3, 6, 12, 24)
BLOCK = 14 * 24  # hours, for the bootstrap


@dataclasses.dataclass(frozen=True)
class Network:
    """A demo's data set, and the alarms that are compared on it."""

    name: str
    quantity: str
    reading: dict
    split: str
    levels: dict[str, float]
    leads: tuple[int, ...]
    size: float

    def read(self, files=None) -> xr.DataArray:
        return fa.read(files or fa.demo_files(self.name), **self.reading)

    def fit(self, record: xr.DataArray, **options) -> fa.FittedModel:
        return fa.fit(record, quantity=self.quantity, step="1h", until=self.split, **options)


NORTH_SEA = Network(
    "north-sea",
    "sea level",
    {"start": "2015-07-01", "end": "2024-11-01"},
    "2021-01-01",
    {"Lowestoft": 2.9, "WestkapelleTG": 2.55, "HelgolandTG": 2.0},
    (3, 6, 12),
    0.005,
)
_SITES = importlib.resources.files("fieldalarm.demos") / "beijing-sites.csv"
BEIJING = Network(
    "beijing",
    "concentration",
    {"variable": "PM2.5", "timezone": "Asia/Shanghai", "sites": _SITES},
    "2016-03-01",
    {"Dongsi": 150, "Wanliu": 150, "Changping": 150},
    (1, 3, 6),
    0.05,
)


def outcomes(readings: pd.Series, level: float, lead: int) -> pd.Series:
    """For each hour that can be scored, whether an event starts one lead later."""
    before = readings.shift(1 - lead)
    after = readings.shift(-lead)
    return ((before < level) & (after >= level))[readings.notna() & before.notna() & after.notna()]


def caught(score: pd.Series, happened: pd.Series, size: float) -> pd.Series:
    """For each event, whether its hour is among that share of the highest scores."""
    places = score.reindex(happened.index).rank(ascending=False, method="first", na_option="bottom")
    return (places <= size * len(happened))[happened]


def our_scores(
    network: Network, model: fa.FittedModel, record: xr.DataArray, target: str, lead: int
) -> pd.Series:
    """The score of the calibrated optimal alarm."""
    flood = fa.AnyAbove({target: network.levels[target]})
    alarm = fa.calibrate(fa.optimal_alarm(model, flood, model.sensors, lead=lead, size=network.size), record)
    return fa.run(alarm, record)["score"].to_series()


def rival_scores(
    network: Network, model: fa.FittedModel, table: xr.Dataset, target: str, lead: int
) -> dict[str, pd.Series]:
    """The scores of the methods that people use today."""
    from sklearn.ensemble import HistGradientBoostingClassifier
    from sklearn.linear_model import LogisticRegression, Ridge
    from sklearn.metrics import average_precision_score
    from sklearn.pipeline import make_pipeline
    from sklearn.preprocessing import StandardScaler

    anomalies = table["anomaly"].to_pandas()
    readings = table["value"].to_pandas()[target]
    level = network.levels[target]
    site, baseline = fa.Site(target), preprocessor_of(model)
    room = pd.Series(
        baseline.transform(site, np.array(level))
        - baseline.means_at([fa.Probe(site)], readings.index.values)[:, 0],
        readings.index,
    )

    def inputs_from(table: pd.DataFrame) -> pd.DataFrame:
        below = [(room - table[target]).shift(delay) for delay in (0, 1, 2)]
        known = [room.shift(1 - lead), room.shift(-lead), *below, below[0].abs(), below[0] > 0]
        return pd.concat([*(table.shift(delay) for delay in DELAYS), *known], axis=1).astype(float)

    inputs = inputs_from(anomalies)
    held = inputs_from(anomalies.ffill(limit=6).fillna(0)).fillna(0)
    happened = outcomes(readings, level, lead)[: pd.Timestamp(network.split) - pd.Timedelta(hours=lead + 1)]
    early, late = happened.iloc[: len(happened) * 3 // 4], happened.iloc[len(happened) * 3 // 4 :]

    def on(features: pd.DataFrame, hours: pd.Series) -> np.ndarray:
        return features.loc[hours.index].to_numpy()

    def boosted(hours: pd.Series, leaves: int, rounds: int) -> HistGradientBoostingClassifier:
        options = {"learning_rate": 0.05, "l2_regularization": 5.0, "max_bins": 63, "early_stopping": False}
        return HistGradientBoostingClassifier(max_leaf_nodes=leaves, max_iter=rounds, **options).fit(
            on(inputs, hours), hours
        )

    trials = {
        (leaves, rounds): average_precision_score(late, scores)
        for leaves in (6, 20)
        for rounds, scores in enumerate(
            boosted(early, leaves, 300).staged_decision_function(on(inputs, late)), 1
        )
        if rounds in (100, 200, 300)
    }
    logistic = make_pipeline(StandardScaler(), LogisticRegression(max_iter=500)).fit(
        on(held, happened), happened
    )
    linear = Ridge().fit(on(held, happened), anomalies[target].shift(-lead)[happened.index])
    excess = linear.predict(held.to_numpy()) - room.shift(-lead)
    return {
        "reading": readings.where(readings < level),
        "forecast": excess,
        "band": -excess.abs(),
        "logistic": pd.Series(logistic.decision_function(held.to_numpy()), readings.index),
        "boosting": pd.Series(
            boosted(happened, *max(trials, key=trials.get)).decision_function(inputs.to_numpy()),
            readings.index,
        ),
    }


def compare(network: Network) -> pd.DataFrame:
    """A row for each event of each case, and a column for each method that says whether it caught it."""
    record, cases = network.read(), {}
    models = {kind: network.fit(record, kind=kind) for kind in ("stations", "field")}
    table = preprocessor_of(models["stations"]).prepare(record)
    as_read = record.to_pandas().reindex(table.indexes["time"])  # events are counted before quality control
    for target, level in network.levels.items():
        for lead in network.leads:
            scores = {
                kind: our_scores(network, model, record, target, lead) for kind, model in models.items()
            }
            scores |= rival_scores(network, models["stations"], table, target, lead)
            happened = outcomes(as_read[target], level, lead)[network.split :]
            cases[target, lead] = pd.DataFrame(
                {name: caught(s, happened, network.size) for name, s in scores.items()}
            )
    return pd.concat(cases, names=["target", "lead", "time"])


def summary(events: pd.DataFrame) -> pd.DataFrame:
    """Each method's mean over the cases, and the lead of `stations` over it, with 95% block-bootstrap intervals."""
    time = events.index.get_level_values("time")
    block = ((time - time.min()) // pd.Timedelta(hours=BLOCK)).to_numpy()
    count = block.max() + 1
    case = pd.get_dummies(events.groupby(["target", "lead"]).ngroup()).to_numpy(float)
    draws = np.vstack(
        [np.ones(count), np.random.default_rng(0).multinomial(count, np.ones(count) / count, 2000)]
    )[:, block]
    with np.errstate(invalid="ignore"):  # a draw may leave a case with no events
        means = pd.DataFrame(
            {
                name: ((draws * hits.to_numpy()) @ case / (draws @ case)).mean(axis=1)
                for name, hits in events.items()
            }
        )
    ahead = means.rsub(means["stations"], axis=0)
    return pd.concat(
        {
            name: pd.DataFrame({"value": t.iloc[0], "low": t.quantile(0.025), "high": t.quantile(0.975)})
            for name, t in {"mean": means, "stations ahead by": ahead}.items()
        },
        axis=1,
    )


def largest_events(network: Network, record: xr.DataArray) -> pd.DataFrame:
    """What the calibrated 6-hour alarms did after the split, with the threshold that they would really have had."""
    model, rows = network.fit(record), {}
    for target, level in network.levels.items():
        alarm = fa.optimal_alarm(
            model, fa.AnyAbove({target: level}), model.sensors, lead=6, size=network.size
        )
        alarm = fa.calibrate(alarm, record)
        counts = fa.verify(alarm, record, start=network.split)
        ratio = fa.diagnose(alarm, record, start=network.split)
        rows[target] = {
            "detection": float(counts.detection),
            "size": float(counts.size),
            "events for each expected": float(ratio.events_for_each_expected),
            "of the ten largest": counts.catastrophes.nlargest(10, "peak")["caught_within_tolerance"].sum(),
        }
    return pd.DataFrame(rows).T


def without_its_gauge(network: Network, record: xr.DataArray, target: str) -> pd.Series:
    """The events that the field model catches 6 hours ahead when the target's gauge gives only its tide."""
    model = network.fit(record, kind="field", unmonitored=[target])
    score = our_scores(network, model, record, target, 6)
    happened = outcomes(record.sel(site=target).to_series().reindex(score.index), network.levels[target], 6)
    return caught(score, happened[network.split :], network.size)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("build/rivals"))
    folder = parser.parse_args().out
    folder.mkdir(parents=True, exist_ok=True)
    for network in BEIJING, NORTH_SEA:
        events = compare(network)
        cases = events.groupby(["target", "lead"], sort=False)
        table = cases.mean().assign(events=cases.size())
        events.to_csv(folder / f"{network.name}-events.csv")
        table.to_csv(folder / f"{network.name}.csv")
        tables = table, summary(events), largest_events(network, network.read())
        print(network.name, *(each.round(4).to_string() for each in tables), sep="\n\n", flush=True)
    record = NORTH_SEA.read()
    for target in NORTH_SEA.levels:
        hits = without_its_gauge(NORTH_SEA, record, target)
        print(f"{target} without its gauge: {hits.sum()} of {len(hits)} events, {hits.mean():.3f}")


if __name__ == "__main__":
    main()
