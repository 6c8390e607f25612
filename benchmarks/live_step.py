"""The time of one live step on the North Sea's 14 gauges, with a span and three tiers.

The feed is the stormy start of 2022, with its gaps. A step adds the row, checks its quality, scores every tier and
makes the line of JSON, with its forecast and its peak. The figure is this process's time on the processor.
"""

import argparse
import json
import time

import numpy as np
import rivals

import fieldalarm as fa
from fieldalarm.live.output import line_of

BOUND = 20.0  # milliseconds
TIERS = {"yellow": 2.7, "amber": 2.9, "red": 3.2}


def alarms_and_rows() -> tuple[tuple[fa.Alarm, ...], list]:
    """The calibrated tiers, and the rows of the feed."""
    record = fa.read(fa.demo_files("north-sea"), start="2019-01-01", end="2022-03-01")
    model = rivals.NORTH_SEA.fit(record)
    floods = {tier: fa.AnyAbove({"Lowestoft": level}) for tier, level in TIERS.items()}
    alarms = fa.alarm_system(model, floods, model.sensors, leads=["6h to 12h"], false_alarms_a_year=5)
    table = record.sel(time=slice("2022-01-15", None)).to_pandas().asfreq("h")
    return fa.calibrate(alarms, record), list(
        zip(table.index.to_numpy(), table.to_dict("records"), strict=True)
    )


def milliseconds(alarms: tuple[fa.Alarm, ...], rows: list) -> np.ndarray:
    """The time of each step."""
    watch, clock = fa.Watch(alarms), [time.process_time()]
    for row in rows:
        json.dumps(line_of(watch.update(*row)))
        clock.append(time.process_time())
    return 1000 * np.diff(clock)


if __name__ == "__main__":
    argparse.ArgumentParser(description=__doc__).parse_args()
    steps = milliseconds(*alarms_and_rows())
    median, slow = np.quantile(steps, [0.5, 0.95])
    print(f"{len(steps)} live steps: mean {steps.mean():.1f} ms, median {median:.1f}, 95% under {slow:.1f}")
    raise SystemExit(int(steps.mean() > BOUND))
