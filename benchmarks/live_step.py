"""The time of one live step on the North Sea's 14 gauges, with a span and three tiers.

The feed is the stormy start of 2022, with its gaps. A step adds the row, checks its quality, scores every tier and
makes the line of JSON, with its forecast and its peak. The figure is this process's time on the processor.
"""

import argparse
import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
import rivals

import fieldalarm as fa
from fieldalarm.live.output import line_of

BOUND = 20.0  # milliseconds
GROWTH = 1.03  # the most by which memory may grow after the first month
TIERS = {"yellow": 2.7, "amber": 2.9, "red": 3.2}
MONTH = 730  # steps


def alarms_and_feed() -> tuple[tuple[fa.Alarm, ...], pd.DataFrame]:
    """The calibrated tiers, and a year of held-out rows."""
    record = fa.read(fa.demo_files("north-sea"), start="2019-01-01", end="2022-03-01")
    model = rivals.NORTH_SEA.fit(record)
    floods = {tier: fa.AnyAbove({"Lowestoft": level}) for tier, level in TIERS.items()}
    alarms = fa.alarm_system(model, floods, model.sensors, leads=["6h to 12h"], false_alarms_a_year=5)
    feed = record.sel(time=slice("2021-03-01", None)).to_pandas().asfreq("h")
    return fa.calibrate(alarms, record), feed


def milliseconds(alarms: tuple[fa.Alarm, ...], feed: pd.DataFrame) -> np.ndarray:
    """The time of each step."""
    rows = list(zip(feed.index.to_numpy(), feed.to_dict("records"), strict=True))
    watch, clock = fa.Watch(alarms), [time.process_time()]
    for row in rows:
        json.dumps(line_of(watch.update(*row)))
        clock.append(time.process_time())
    return 1000 * np.diff(clock)


def mebibytes(alarms: tuple[fa.Alarm, ...], feed: pd.DataFrame) -> list[float]:
    """The resident memory of `fieldalarm watch` at the end of each month of the feed, as `ps` gives it."""
    with tempfile.TemporaryDirectory() as folder:
        fa.save(alarms, path := Path(folder, "alarm.json"))
        feed.to_csv(rows := Path(folder, "feed.csv"))
        command, found = [sys.executable, "-m", "fieldalarm", "watch", path], []
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
        with rows.open() as lines, subprocess.Popen(command, stdin=lines, **pipes) as watch:
            for step, _ in enumerate(watch.stdout, 1):
                if step % MONTH == MONTH - 24:  # a day early, so that the last is taken before the watch ends
                    found.append(
                        int(subprocess.check_output(["ps", "-o", "rss=", "-p", str(watch.pid)])) / 1024
                    )
    return found


def main() -> bool:
    """Print the figures, and return whether they are within bounds."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--year", action="store_true", help="also follow the memory through a year of rows")
    year = parser.parse_args().year
    alarms, feed = alarms_and_feed()
    steps = milliseconds(alarms, feed.loc["2022-01-15":])
    median, slow = np.quantile(steps, [0.5, 0.95])
    print(f"{len(steps)} live steps: mean {steps.mean():.1f} ms, median {median:.1f}, 95% under {slow:.1f}")
    if not year:
        return bool(steps.mean() <= BOUND)
    memory = mebibytes(alarms, feed)
    print("MiB after each month:", *(f"{each:.1f}" for each in memory))
    return bool(steps.mean() <= BOUND) and len(memory) == 12 and max(memory) <= GROWTH * memory[0]


if __name__ == "__main__":
    raise SystemExit(int(not main()))
