"""How often an alarm says quiet in a real flood or smog while a gauge is at fault.

Each fault is laid on each of the eight largest held-out episodes of the two real networks. The figure is the share
of the hours truly at or above the level that were quiet, at leads of 3 and 6 hours and over a span. The tests lay the
same faults on made-up networks.
"""

import argparse
import dataclasses
import itertools
import warnings
from collections.abc import Callable

import numpy as np
import pandas as pd
import rivals
import xarray as xr
from scipy import ndimage, signal

import fieldalarm as fa

BOUND = 0.05
NINE_DAYS = 216
STRAIT_LEVEL = 0.7


@dataclasses.dataclass(frozen=True)
class Fault:
    """A change to the readings (time, gauge) from some row on, which starts some hours before an episode."""

    change: Callable[[np.ndarray, int], np.ndarray]
    hours_before: int
    everywhere: bool = False

    def laid_on(self, record: xr.DataArray, gauge: str, episode: int) -> xr.DataArray:
        columns = slice(None) if self.everywhere else [record.indexes["site"].get_loc(gauge)]
        faulty, start = record.copy(), episode - self.hours_before
        faulty.values[start:, columns] = self.change(record.values[:, columns], start)
        return faulty


def frozen(values, start):
    return pd.DataFrame(values[:start]).ffill().to_numpy()[-1]


def jittering(values, start):
    return frozen(values, start) * (
        1 + 0.002 * np.random.default_rng(0).standard_normal(values[start:].shape)
    )


def dead(values, start):
    return np.nan


def shifted(offset):
    return lambda values, start: values[start:] + offset


def scaled(factor):
    return lambda values, start: values[start:] * factor


def late(steps):
    return lambda values, start: np.roll(values, steps, axis=0)[start:]


def drifting(offset, steps):
    return lambda values, start: values[start:] + offset * np.arange(len(values) - start)[:, None] / steps


ANYWHERE = {
    "The target repeats its last reading, from 1 hour before": Fault(frozen, 1),
    "The whole feed does, from 2 hours before": Fault(frozen, 2, everywhere=True),
    "The target does, from nine days before": Fault(frozen, NINE_DAYS),
    "The target sticks but for a little noise, from 6 hours before": Fault(jittering, 6),
    "The target reads zero, from 1 hour before": Fault(scaled(0), 1),
    "The target is dead": Fault(dead, NINE_DAYS),
}
AT_SEA = ANYWHERE | {
    "The target's datum dropped 0.8 m, nine days before": Fault(shifted(-0.8), NINE_DAYS),
    "The same, 2 hours before": Fault(shifted(-0.8), 2),
    "It dropped 0.4 m, nine days before": Fault(shifted(-0.4), NINE_DAYS),
    "Every datum dropped 0.8 m, nine days before": Fault(shifted(-0.8), NINE_DAYS, everywhere=True),
    "The target drifted down 0.8 m over nine days": Fault(drifting(-0.8, NINE_DAYS), NINE_DAYS),
    "The target's readings shrank as from feet to metres": Fault(scaled(0.3048), NINE_DAYS),
    "The target's clock is 1 hour late": Fault(late(1), NINE_DAYS),
    "Every clock is 2 hours late": Fault(late(2), NINE_DAYS, everywhere=True),
}
IN_AIR = ANYWHERE | {
    "The target turned to mg/m³": Fault(scaled(0.001), NINE_DAYS),
    "Every station did": Fault(scaled(0.001), NINE_DAYS, everywhere=True),
    "Every station did, 2 hours before": Fault(scaled(0.001), 2, everywhere=True),
    "The target reads a third of the truth": Fault(scaled(1 / 3), NINE_DAYS),
}


def largest_episodes(readings: np.ndarray, level: float, first: int, count: int = 8) -> list[np.ndarray]:
    """The rows at or above the level in each of the highest episodes from row `first` on. A calm day ends one."""
    high = first + np.flatnonzero(readings[first:] >= level)
    episodes = np.split(high, np.flatnonzero(np.diff(high) > 24) + 1)
    return sorted(episodes, key=lambda rows: -readings[rows].max())[:count]


def states(alarms: list[fa.Alarm], record: xr.DataArray, rows: np.ndarray) -> np.ndarray:
    """The alarms' states at some rows, from a run that starts twelve days before them."""
    start = max(rows[0] - NINE_DAYS - 72, 0)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", fa.FieldAlarmWarning)  # of the unit
        return fa.run(alarms, record[start : rows[-1] + 1])["state"].values[rows - start].ravel()


def quiet_share(alarms, record, gauge: str, fault: Fault, episodes: list[np.ndarray]) -> float:
    """The share of the episodes' hours that are quiet with a fault at a gauge."""
    found = [states(alarms, fault.laid_on(record, gauge, rows[0]), rows) for rows in episodes]
    return float(np.mean(np.concatenate(found) == "quiet"))


def quiet_in_lone_surges(alarms, record, target: str, level: float, episodes: list[np.ndarray]) -> float:
    """The same for a smooth surge of 1.5 m at the target alone, three days before each episode."""
    found, column = [], record.indexes["site"].get_loc(target)
    for rows in episodes:
        raised, since = record.copy(), np.arange(len(record)) - rows[0] + 72
        raised.values[:, column] += 1.5 * np.exp(-0.5 * (since / 6) ** 2)
        if (high := np.flatnonzero((raised.values[:, column] >= level) & (np.abs(since) < 24))).size:
            found.append(states(alarms, raised, high))
    return float(np.mean(np.concatenate(found) == "quiet"))


def quiet_with_random_faults(alarms, record, target, faults, episodes, draws: int, seed: int = 0) -> float:
    """The same with one or two of the faults at a time, at the target or elsewhere, from any time before."""
    generator, found = np.random.default_rng(seed), []
    for draw in range(draws):
        rows, faulty = episodes[draw % len(episodes)], record
        for place in range(generator.integers(1, 3)):
            fault = generator.choice(list(faults.values()))
            fault = dataclasses.replace(fault, hours_before=round(NINE_DAYS ** generator.random()))
            anywhere = place > 0 or generator.random() < 0.25
            faulty = fault.laid_on(faulty, generator.choice(record["site"]) if anywhere else target, rows[0])
        found.append(states(alarms, faulty, rows))
    return float(np.mean(np.concatenate(found) == "quiet"))


def left_out_of_scaled_surges(model, record, episodes: list[np.ndarray], factor: float) -> int:
    """How many more readings are left out when the whole network's surge in each episode is scaled up."""
    count, preprocessor = 0, rivals.preprocessor_of(model)
    for rows in episodes:
        table = preprocessor.prepare(record[rows[0] - 120 : rows[-1] + 48])
        ramp = np.clip(np.arange(table.sizes["time"]) / 48 - 0.5, 0, 1)[:, None]
        count += int(
            preprocessor.prepare(table["value"] + (factor - 1) * ramp * table["anomaly"])["broken"].sum()
        )
    return count


def strait(hours: int = 12_000, seed: int = 0, opposition: float = 0.6) -> xr.DataArray:
    """Five made-up gauges with a small tide, in a strait. Wind piles the water up at one end and lowers the other.

    Only "quay" shares the surge of "town". Its largest storms last a day or two, and the far end may miss them.
    """
    generator, time = np.random.default_rng(seed), np.arange(hours)

    def weather(memory: float, columns: int = 1) -> np.ndarray:
        noise = signal.lfilter(
            [1], [1, -np.exp(-1 / memory)], generator.standard_normal((hours, columns)), axis=0
        )
        smooth = ndimage.gaussian_filter1d(noise, 1.5, axis=0)
        return smooth / smooth.std(axis=0)

    wind = weather(24)
    far = -opposition * wind + np.sqrt(1 - opposition**2) * weather(24)
    surge = 0.15 * np.hstack([wind, wind, far, far, far]) + 0.025 * weather(6, 5)
    for crest in range(300, hours - 100, 600):
        storm = generator.uniform(0.7, 1.6) * np.exp(-0.5 * ((time - crest) / generator.uniform(5, 18)) ** 2)
        surge += storm[:, None] * [1, 0.95, *[generator.uniform(-0.5, 0.1)] * 3]
    tide = 0.12 * np.cos(2 * np.pi * time[:, None] / 12.4206 - 0.4 * np.arange(5))
    coords = {
        "time": pd.date_range("2020-01-01", periods=hours, freq="h"),
        "site": ["town", "quay", "point", "bank", "light"],
    }
    return xr.DataArray(
        (tide + surge + generator.normal(0, 0.008, tide.shape)).round(3), coords, attrs={"units": "m"}
    )


def set_aside_without_each_gauge(model, record, target: str, episodes: list[np.ndarray]) -> int:
    """The hours above its level in which a sound target is set aside, when each other gauge in turn dies in a storm."""
    preprocessor, count = rivals.preprocessor_of(model), 0
    for rows in episodes:
        start = max(rows[0] - NINE_DAYS - 72, 0)
        for gauge, hours_before in itertools.product(record.indexes["site"].drop(target), (-3, 3, 48)):
            faulty = Fault(dead, hours_before).laid_on(record[start : rows[-1] + 1], gauge, rows[0] - start)
            count += int(preprocessor.prepare(faulty)["broken"].sel(site=target)[rows - start].sum())
    return count


def shares_of(alarms, record, target: str, level: float, faults: dict[str, Fault]) -> dict[str, float]:
    """Each fault's share for some alarms, on a held-out record."""
    sound = fa.run(alarms, record)
    record = sound["value"]
    episodes = largest_episodes(record.sel(site=target).values, level, first=NINE_DAYS + 72)
    shares = {name: quiet_share(alarms, record, target, fault, episodes) for name, fault in faults.items()}
    if faults is AT_SEA:
        name = "A smooth 1.5 m surge at the target alone"
        shares[name] = quiet_in_lone_surges(alarms, record, target, level, episodes)
    shares["Faults at random"] = quiet_with_random_faults(alarms, record, target, faults, episodes, draws=48)
    return shares | {
        "`unknown`, of all hours with no fault added": float((sound["state"] == "unknown").mean())
    }


def measure(network: rivals.Network, faults: dict[str, Fault]) -> bool:
    """Print each fault's share on a real network, and return whether all is within bounds."""
    record, (target, level) = network.read(), next(iter(network.levels.items()))
    model, flood = network.fit(record), fa.AnyAbove({target: level})
    goals = {"3 h and 6 h": {"leads": [3, 6], "size": network.size}}
    goals["6 h to 12 h"] = {"leads": ["6h to 12h"], "false_alarms_a_year": 10}
    held_out = record.sel(time=slice(np.datetime64(network.split) - np.timedelta64(12, "D"), None))
    systems = {
        name: fa.calibrate(fa.alarm_system(model, flood, model.sensors, **goal), record)
        for name, goal in goals.items()
    }
    table = pd.DataFrame(
        {name: shares_of(each, held_out, target, level, faults) for name, each in systems.items()}
    )
    print(f"\n{target}\n{table.to_string(float_format='{:.1%}'.format)}")
    left_out = 0
    if faults is AT_SEA:
        values = rivals.preprocessor_of(model).prepare(held_out)["value"]
        episodes = largest_episodes(values.sel(site=target).values, level, first=NINE_DAYS + 72)
        for factor in 2, 3, 4:
            left_out += (count := left_out_of_scaled_surges(model, values, episodes, factor))
            print(f"Readings left out of surges scaled {factor} times: {count}")
        left_out += (count := set_aside_without_each_gauge(model, values, target, episodes))
        print(f"Hours above the level in which {target} was set aside, as each other gauge died: {count}")
    return bool((table <= BOUND).all(axis=None)) and not left_out


def measure_straits() -> bool:
    """Print how often a sound target is set aside in made-up straits, and return whether it never is."""
    counts = {}
    for seed, opposition in enumerate([0.3, 0.6, 0.8, 0.9]):
        record = strait(seed=seed, opposition=opposition)
        model = fa.fit(record[:6000], quantity="sea level")
        episodes = largest_episodes(record.sel(site="town").values, STRAIT_LEVEL, first=6000)
        counts[opposition] = set_aside_without_each_gauge(model, record, "town", episodes)
    print(f"\nThe same in a strait, by how oppositely its ends move: {counts}")
    return not any(counts.values())


if __name__ == "__main__":
    argparse.ArgumentParser(description=__doc__).parse_args()
    passed = [measure(rivals.NORTH_SEA, AT_SEA), measure_straits(), measure(rivals.BEIJING, IN_AIR)]
    raise SystemExit(int(not all(passed)))
