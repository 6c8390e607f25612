"""Whether each warned flood or smog episode of the two real demos keeps its tier until it arrives.

The hours before every episode are replayed through a watch, one at a time, with the alarm that the demo stored. An
episode is warned of if its tier's alarm was on within the span before it. From then on the line that the watch
prints must show that tier or a graver one.
"""

import argparse
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import rivals

import fieldalarm as fa
from fieldalarm.live.output import line_of
from fieldalarm.verification.episodes import Episodes
from fieldalarm.warning.states import RAISED

WARM_UP = 240  # hours


def replayed(
    alarms: tuple[fa.Alarm, ...], table: pd.DataFrame, start: int, hours: int
) -> list[tuple[fa.Status, ...]]:
    """The statuses of the `hours` before an episode's start, and of the start itself."""
    watch = fa.Watch(alarms)
    for time, row in table.iloc[max(start - WARM_UP, 0) : start - hours].iterrows():
        watch.add(time, row)
    return [watch.update(*row) for row in table.iloc[start - hours : start + 1].iterrows()]


def measure(network: rivals.Network, folder: Path) -> bool:
    """Print for each tier how many episodes were warned of and how many kept it, and return whether all did."""
    alarms = fa.load(folder / "alarm.json")
    table = rivals.preprocessor_of(alarms[0].model).prepare(network.read())
    readings, tiers, all_held = table["reading"].to_pandas(), [alarm.tier for alarm in alarms], True
    for grade, alarm in enumerate(alarms):
        ((site, level),) = alarm.catastrophe.levels.items()
        least, most = map(round, alarm.span)
        margins = np.nan_to_num(table["value"].sel(site=site.name).values - level, nan=-np.inf)
        warned = held = 0
        for start in Episodes(margins, least, most).starts:
            steps = replayed(alarms, readings, start, most)
            on = np.flatnonzero([statuses[grade].alarm for statuses in steps[: most - least + 1]])
            if on.size:
                lines = [line_of(statuses) for statuses in steps[on[0] :]]
                warned += 1
                held += all(
                    line["state"] in RAISED and tiers.index(line.get("tier")) >= grade for line in lines
                )
        print(
            f"{network.name}, {alarm.tier or 'its one level'}: {held} of {warned} warned episodes kept their tier"
        )
        all_held &= held == warned > 0
    return all_held


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "north_sea", type=Path, help="the folder that `fieldalarm demo north-sea --out` wrote"
    )
    parser.add_argument("beijing", type=Path, help="the same for beijing")
    folders = parser.parse_args()
    warnings.simplefilter("ignore", fa.FieldAlarmWarning)
    passed = [measure(rivals.NORTH_SEA, folders.north_sea), measure(rivals.BEIJING, folders.beijing)]
    raise SystemExit(int(not all(passed)))
