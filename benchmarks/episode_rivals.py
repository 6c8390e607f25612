"""The methods that a warning for a span is compared with.

They get what fieldalarm gets: its tides, cycles, scale and quality control, every gauge at seven delays, the
covariates, the clock, and how far below the level the target is. Boosting and the neural network are also fed
fieldalarm's linear forecast. Each is tuned on the last quarter of the fitting record, and then fitted to all of it.
"""

import itertools
from typing import NamedTuple

import lightgbm
import numpy as np
import pandas as pd
import xarray as xr
from sklearn.linear_model import RidgeCV
from sklearn.metrics import average_precision_score
from sklearn.neural_network import MLPClassifier, MLPRegressor

import fieldalarm as fa
from fieldalarm.forecasting.observations import Observations
from fieldalarm.preprocessing.covariates import parts_of, role_of, wind_vector
from fieldalarm.warning.alarm import task_of

DELAYS = (0, 1, 2, 3, 6, 12, 24)
_EPOCHS, _PATIENCE = 30, 3


class Lesson(NamedTuple):
    """What a rival learns from, by step. The `linear` forecast and the `outcomes` are heights above the level."""

    inputs: np.ndarray
    linear: np.ndarray
    outcomes: np.ndarray
    room: np.ndarray
    fitting: np.ndarray

    @classmethod
    def of(cls, alarm: fa.Alarm, record: xr.DataArray, level: float, split: str) -> "Lesson":
        task = task_of(alarm)
        seen, target = Observations(task, record), task.catastrophe.sites[0]
        in_span = task.horizon.times >= alarm.span[0]
        ahead = np.rint(task.horizon.times[in_span] / task.step).astype(int)
        level = task.preprocessor.transform(target, np.array(level))
        linear = np.concatenate([inputs.paths.mean[:, in_span, 0] for inputs in seen.inputs()]) - level
        room = level - task.preprocessor.means_at(
            [fa.Probe(target, each * task.step) for each in ahead], seen.dates
        )
        room = np.broadcast_to(room, linear.shape)
        height = pd.Series(seen.gaussian_targets[:, 0] - level, seen.dates)
        outcomes = np.column_stack([height.shift(-each) for each in ahead])
        gauges = seen.table["anomaly"].to_pandas()[list(task.preprocessor.controlled)]
        hours = (seen.dates - seen.dates[0]) / np.timedelta64(1, "h")
        phases = 2 * np.pi * hours[:, None] / [24, 8766]
        parts = [gauges.shift(delay) for delay in DELAYS] + [height, room, np.cos(phases), np.sin(phases)]
        inputs = np.column_stack(parts + _covariates(seen, target.name)).astype(np.float32)
        last = np.searchsorted(seen.dates, np.datetime64(split)) - ahead[-1]
        return cls(inputs, linear, outcomes, room, np.flatnonzero(np.isfinite(outcomes[:last]).all(axis=1)))

    @property
    def happened(self) -> np.ndarray:
        return (self.outcomes >= 0).any(axis=1)

    @property
    def early_and_late(self) -> list[np.ndarray]:
        return np.split(self.fitting, [len(self.fitting) * 3 // 4])

    def table(self, linear: bool) -> np.ndarray:
        """Return the inputs, perhaps with the linear forecast."""
        return np.column_stack([self.inputs, self.linear, self.linear.max(axis=1)]) if linear else self.inputs

    def filled(self, linear: bool) -> np.ndarray:
        """Return the standardised `table`, with gaps held for six steps and then set to the mean."""
        table = pd.DataFrame(self.table(linear)).ffill(limit=6)
        mean, spread = table.iloc[self.fitting].mean(), table.iloc[self.fitting].std().clip(1e-3)
        return ((table - mean) / spread).fillna(0).to_numpy(np.float32)


def _covariates(seen: Observations, target: str) -> list[pd.Series]:
    """Return rain's sums, and each other variable's mean, its changes and the target's departure from it."""
    tables = {}
    for variable, names in itertools.groupby(seen.task.covariates, lambda name: parts_of(name)[1]):
        table = seen.table["anomaly" if role_of(variable) == "plain" else "value"].to_pandas()[list(names)]
        tables[variable] = table.rename(columns=lambda name: parts_of(name)[0])
    roles = {role_of(variable): variable for variable in tables}
    if "direction" in roles:
        speed = tables[roles["speed"]]
        vector = wind_vector(tables.pop(roles["direction"]).to_numpy(), speed.to_numpy(), True, False)
        tables |= {name: speed * 0 + part for name, part in zip("uv", vector, strict=True)}
    found = []
    for variable, table in tables.items():
        mean = table.mean(axis=1)
        if role_of(variable) == "rain":
            each = table if table.shape[1] <= 6 else mean
            found += [each.rolling(steps, min_periods=1).mean() for steps in (1, 2, 3, 6, 12, 24, 48, 72)]
        else:
            found += [mean, *(mean.diff(steps) for steps in (1, 3, 12)), table.get(target, mean) - mean]
    return found


def forecast(lesson: Lesson) -> np.ndarray:
    """The highest value in the span of a ridge regression's forecast."""
    table, rows = lesson.filled(linear=False).astype(float), lesson.fitting
    ridge = RidgeCV(np.geomspace(1, 1e4, 5)).fit(table[rows], (lesson.outcomes + lesson.room)[rows])
    return (ridge.predict(table) - lesson.room).max(axis=1)


def boosting(lesson: Lesson) -> np.ndarray:
    """LightGBM on the event, with the size of its trees and their number tuned."""
    table, trials = lesson.table(linear=True), {}
    options = {"objective": "binary", "learning_rate": 0.05, "feature_fraction": 0.3, "lambda_l2": 5.0}
    options |= {"max_bin": 63, "num_threads": 1, "deterministic": True, "verbosity": -1}
    early, late, whole = (
        lightgbm.Dataset(table[rows], lesson.happened[rows])
        for rows in (*lesson.early_and_late, lesson.fitting)
    )
    for leaves in 4, 15:
        stop = [lightgbm.early_stopping(30, verbose=False)]
        trial = lightgbm.train(options | {"num_leaves": leaves}, early, 600, [late], callbacks=stop)
        trials[leaves, trial.best_iteration] = trial.best_score["valid_0"]["binary_logloss"]
    leaves, rounds = min(trials, key=trials.get)
    return lightgbm.train(options | {"num_leaves": leaves}, whole, rounds).predict(table, raw_score=True)


def neural(lesson: Lesson) -> np.ndarray:
    """The mean of three networks with two layers of 64 units, with their penalty and their epochs tuned.

    They learn either the event or the linear forecast's errors, whichever ranks the held-back events better.
    """
    table, (early, late) = lesson.filled(linear=True), lesson.early_and_late
    errors = (lesson.outcomes - lesson.linear).astype(np.float32)
    spread = errors[lesson.fitting].std()

    def epochs(kind: type, penalty: float, rows: np.ndarray, seed: int = 0):
        network = kind(
            hidden_layer_sizes=(64, 64),
            alpha=penalty,
            batch_size=256,
            random_state=np.random.RandomState(seed),
        )
        while True:
            if kind is MLPClassifier:
                yield network.partial_fit(table[rows], lesson.happened[rows], classes=[False, True])
            else:
                yield network.partial_fit(table[rows], errors[rows] / spread)

    def score(network, rows) -> np.ndarray:
        if isinstance(network, MLPClassifier):
            return network.predict_proba(table[rows])[:, 1]
        return (lesson.linear[rows] + spread * network.predict(table[rows])).max(axis=1)

    trials = {}
    for kind, penalty in itertools.product((MLPClassifier, MLPRegressor), (0.01, 0.3)):
        skills = []
        for network in itertools.islice(epochs(kind, penalty, early), _EPOCHS):
            skills.append(average_precision_score(lesson.happened[late], score(network, late)))
            if len(skills) > np.argmax(skills) + _PATIENCE:
                break
        trials[kind, penalty, int(np.argmax(skills))] = max(skills)
    kind, penalty, count = max(trials, key=trials.get)
    networks = (
        next(itertools.islice(epochs(kind, penalty, lesson.fitting, seed), count, None)) for seed in range(3)
    )
    return np.mean([score(network, slice(None)) for network in networks], axis=0)


RIVALS = {"forecast": forecast, "boosting": boosting, "neural": neural}
