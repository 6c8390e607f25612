"""From the hindcast of a span to counts, block by block, beside those of two simpler rules."""

import copy
import dataclasses
import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from fieldalarm.core.arrays import Flags, Floats
from fieldalarm.core.estimate import Z95, Estimate
from fieldalarm.core.times import HOURS_A_YEAR
from fieldalarm.forecasting.learned_correction import regression_of
from fieldalarm.forecasting.task import Task
from fieldalarm.verification.bootstrap import Blocks, ratio, share
from fieldalarm.verification.counts import Counts
from fieldalarm.verification.episodes import Days, Episodes, thresholds_for
from fieldalarm.warning.hindcast import Hindcast

#: The simpler rules that a span is compared with, and what they are called in a sentence.
RIVALS = {"persistence": "persistence", "forecast": "a plain forecast above a level"}

#: The same for the two halves of an alarm that takes outside forecasts.
HALVES = {"gauges": "the gauges alone", "model": "the outside forecast alone"}


class Track(NamedTuple):
    """What a span's alarm and its targets did at each row. `score` is NaN where it is no probability."""

    rank: Floats
    score: Floats
    on: Flags
    unknown: Flags
    issues: Flags
    margins: Floats
    plain: Floats
    halves: Floats

    @classmethod
    def of(cls, hindcast: Hindcast, halves: bool = False) -> "Track":
        """Track a hindcast, less the rows by which its chunk overlaps the others, and if asked its `HALVES` too."""
        criterion, observations, scores = hindcast
        score = criterion.score(scores.rank) if criterion.task.optimal else np.full(len(scores.rank), np.nan)
        whole = cls(
            scores.rank,
            score,
            hindcast.on,
            hindcast.unknown,
            observations.issues,
            observations.margins,
            scores.plain,
            _halves(hindcast) if halves else np.empty((len(score), 0)),
        )
        return whole.rows(observations.own)

    @classmethod
    def joined(cls, parts: Sequence["Track"]) -> "Track":
        """Join the tracks of successive chunks."""
        return cls._make(map(np.concatenate, zip(*parts, strict=True)))

    def rows(self, rows: slice | range) -> "Track":
        """Return a stretch of it."""
        return Track._make(column[rows.start : rows.stop] for column in self)

    def episodes(self, task: Task) -> Episodes:
        """Return the episodes that the task's warnings are judged by."""
        assert task.earliest is not None and task.step is not None
        least, most = round(task.earliest / task.step), round(task.lead / task.step)
        return (
            Episodes(self.margins, least, most)
            if task.daily is None
            else Days(self.margins, self.issues, most)
        )

    def rivals(self) -> dict[str, Floats]:
        """Return the ranks of the simpler rules."""
        return {"persistence": self.margins, "forecast": self.plain} | dict(
            zip(HALVES, self.halves.T, strict=False)
        )


def _halves(hindcast: Hindcast) -> Floats:
    """Return by row the rank without outside forecasts, and the greatest margin that those give without gauges."""
    criterion, observations, _ = hindcast
    task, regression = criterion.task, regression_of(criterion.forecaster)
    if regression is None or not regression.outside or observations.archive is None:
        return np.empty((len(observations), 0))
    alone = [
        task.event.plain_margin(task.event_part(regression.outside_alone(inputs).mean))
        for inputs in observations.inputs()
    ]
    without = copy.copy(observations)
    without.archive = None
    return np.column_stack([Hindcast.of(criterion, without).scores.rank, np.concatenate(alone)])


def count_episodes(task: Task, whole: Track, time: np.ndarray, spacing: float, period: range) -> Counts:
    """Count the episodes and the warnings that lie within a period of rows."""
    track, time = whole.rows(period), time[period.start : period.stop]
    episodes, rows = track.episodes(task), np.arange(len(time))
    blocks = Blocks(range(len(time)), memory=task.lead / spacing)
    notices, (issued, verified, false) = episodes.notices(track.on), episodes.warnings(track.on)
    starts, warned = episodes.starts[episodes.timed], np.isfinite(notices)
    read = blocks.sums(rows, np.isfinite(track.margins))
    sums = {
        "rows": blocks.sums(rows),
        "on": blocks.sums(rows, track.on),
        "unknown": blocks.sums(rows, track.unknown),
        "inside": blocks.sums(rows, track.margins >= 0),
        **dict.fromkeys(["read", "observed"], read),
        "entries": blocks.sums(
            rows, dataclasses.replace(task.event, timing="entry").occurrences(track.margins)[0]
        ),
        **dict.fromkeys(["starts", "events"], blocks.sums(starts)),
        **dict.fromkeys(["timely", "caught"], blocks.sums(starts, warned[episodes.timed])),
        "alarms": blocks.sums(issued),
        "verifiable": blocks.sums(issued, verified),
        "false": blocks.sums(issued, false),
        **_brier_sums(task, track, blocks, round(task.lead / spacing)),
    }
    for name, ranks in track.rivals().items():
        sums[name] = blocks.sums(starts, _best_of_rival(episodes, ranks, int(false.sum()))[episodes.timed])
    catastrophes = {
        "start": time[episodes.starts],
        "duration": (episodes.stops - episodes.starts) * spacing,
        "peak": np.array(
            [track.margins[a:b].max() for a, b in zip(episodes.starts, episodes.stops, strict=True)]
        ),
        "caught": warned,
        "caught_within_tolerance": warned,
        "warning": notices * spacing,
        "counted": episodes.timed,
    }
    wait = np.append(episodes.starts, np.nan)[np.searchsorted(episodes.starts, issued)] - issued
    spells = {"start": time[issued], "duration": task.lead, "false": false, "wait": wait * spacing}
    return Counts(pd.DataFrame(sums), pd.DataFrame(catastrophes), pd.DataFrame(spells))


def _brier_sums(task: Task, track: Track, blocks: Blocks, lead: int) -> dict[str, Floats]:
    happened, observed = (flags[lead:] for flags in task.event.occurrences(track.margins))
    rows = np.flatnonzero(observed & (np.isfinite(track.score) & track.issues)[: len(observed)])
    return {
        "forecasts": blocks.sums(rows),
        "happened": blocks.sums(rows, happened[rows]),
        "squared_error": blocks.sums(rows, (track.score[rows] - happened[rows]) ** 2),
    }


def _best_of_rival(episodes: Episodes, ranks: Floats, false_warnings: int) -> Flags:
    """Return the episodes that a rule warns of at the lowest threshold that gives no more false warnings."""
    best, candidates = np.inf, thresholds_for(ranks)
    for _ in range(
        2
    ):  # the second pass looks between the last threshold that would do and the first that would not
        for threshold in candidates:
            if episodes.warnings(ranks >= threshold).false.sum() > false_warnings:
                break
            best = threshold
        candidates = np.linspace(best, threshold, 32) if math.isfinite(best) else candidates
    return np.isfinite(episodes.notices(ranks >= best))


def skill_figures(sums: Mapping[str, Floats], catastrophes: pd.DataFrame) -> dict[str, Any]:
    """Return the figures of a `Verification` that only a span has, from its sums by block."""
    hits, events, false = sums["caught"], sums["events"], sums["false"]
    usual = sums["happened"].sum() / max(sums["forecasts"].sum(), 1)
    climate = sums["happened"] * (1 - usual) ** 2 + (sums["forecasts"] - sums["happened"]) * usual**2
    names = [name for name in RIVALS | HALVES if name in sums]
    rivals = [(int(sums[name].sum()), *ratio(hits - sums[name], events).interval) for name in names]
    return {
        "hits": int(hits.sum()),
        "misses": int((events - hits).sum()),
        "probability_of_detection": share(hits, events),
        "false_alarm_ratio": share(false, hits + false),
        "critical_success_index": share(hits, events + false),
        "brier_skill": ratio(climate - sums["squared_error"], climate),
        "warning_time": _median(catastrophes.loc[catastrophes["counted"], "warning"].dropna().to_numpy()),
        "rivals": pd.DataFrame(rivals, pd.Index(names, name="rule"), ["hits", "gain_low", "gain_high"]),
    }


def _median(values: Floats) -> Estimate:
    """Return the median, with the interval between two order statistics that holds it 95% of the time."""
    if not values.size:
        return Estimate(math.nan, math.nan)
    low, high = np.quantile(
        values, np.clip(0.5 + np.array([-1, 1]) * Z95 / (2 * math.sqrt(values.size)), 0, 1)
    )
    return Estimate(float(np.median(values)), (high - low) / (2 * Z95), (low, high))


def verdict(hits: int, events: int, false_warnings: int, rivals: pd.DataFrame) -> str:
    """Say in a sentence what the warnings achieved, and whether a simpler rule would have done as well."""
    false = f"{false_warnings:,} false warning{'s' * (false_warnings != 1)}"
    if not events:
        return f"No episode was seen, so the warnings cannot be judged, and there were {false}."
    halves = ""
    if "gauges" in rivals.index:
        halves = " and ".join(f"{name} {rivals['hits'][half]:,}" for half, name in HALVES.items())
        halves = f" At as many false warnings, {halves.replace('alone ', 'alone warn of ', 1)}."
    rivals = rivals.loc[list(RIVALS)]
    # With few episodes a resampled interval can have no width, so a sign test must agree.
    clear = special.bdtr(0, np.abs(hits - rivals["hits"]), 0.5) < 0.05
    beaten, ahead = clear & (rivals["gain_low"] > 0), clear & (rivals["gain_high"] < 0)
    if ahead.any():
        judgement = f"worse than {RIVALS[rivals['hits'][ahead].idxmax()]}"
    elif beaten.all():
        judgement = "better than both"
    else:
        strongest = rivals["hits"][~beaten].idxmax()
        judgement = f"no better than {RIVALS[strongest]}"
        judgement += ", as far as so few episodes can show" * bool(hits > rivals["hits"][strongest])
    return (
        f"It warned of {hits:,} of {events:,} episodes with {false}; with no more false warnings, a plain forecast "
        f"warns of {rivals['hits']['forecast']:,} and persistence of {rivals['hits']['persistence']:,}, so it is "
        f"{judgement}.{halves}"
    )


def episode_curves(hindcast: Hindcast, period: range) -> dict[str, Floats]:
    """Return for the alarm's rule and its rivals the false warnings a year and the share warned of, by threshold."""
    task, track = hindcast.criterion.task, Track.of(hindcast, halves=True).rows(period)
    episodes = track.episodes(task)
    years = np.isfinite(track.margins).sum() * hindcast.observations.spacing / HOURS_A_YEAR
    curves = {}
    for name, ranks in ({task.rule: track.rank} | track.rivals()).items():
        tried = [ranks >= threshold for threshold in thresholds_for(ranks)[::2]]
        false = np.maximum.accumulate([episodes.warnings(on).false.sum() for on in tried])
        curves[name] = np.array(
            [false / years, [np.isfinite(episodes.notices(on))[episodes.timed].mean() for on in tried]]
        )
    return curves
