"""Whatever befalls a running watch, its warning holds, its channels agree, and it is soon on time again."""

import functools
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import Phase, settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, invariant, rule, run_state_machine_as_test
from operating import HOUR, MINUTE, Service, time_of

import fieldalarm as fa

START, GAUGES, TIERS = pd.Timestamp("2024-01-10"), ["mill", "ford", "weir"], [None, "yellow", "red"]
LEVELS = {"yellow": 1.2, "red": 1.8}
gauges = st.sampled_from(GAUGES)
some_gauges = st.lists(gauges, min_size=1, unique=True)


@functools.cache
def alarms(lead):
    """Two tiers at a weir, to which water comes from the mill by way of the ford."""
    flow = [[0.8, 0, 0], [0.3, 0.7, 0], [0, 0.3, 0.7]]
    river = fa.StateSpace(flow, np.diag([0.4, 0.02, 0.02]), dict(zip(GAUGES, np.eye(3), strict=True)), step=1)
    tiers = {tier: fa.AnyAbove({"weir": level}) for tier, level in LEVELS.items()}
    return fa.alarm_system(river, tiers, GAUGES, leads=[lead], threshold=0.25)


class Operation(RuleBasedStateMachine):
    """The test's own account of which warnings stand rests on the printed `alarm`, the rows and the true time alone."""

    def __init__(self, lead, due):
        super().__init__()
        self.alarms, self.due = alarms(lead), due * HOUR

    @initialize(storm=st.booleans())
    def start(self, storm):
        self.folder = tempfile.TemporaryDirectory()
        fa.save(self.alarms, alarm := Path(self.folder.name, "alarm.json"))
        self.service = Service(alarm, Path(self.folder.name), START)
        self.hour, self.rows, self.held_back, self.read = START, [], [], {}
        self.issues, self.lines_seen = {"yellow": set(), "red": set()}, 0
        self.levels = {"mill": 5.0 * storm, "ford": 0.0, "weir": 0.0}
        self.step(GAUGES)

    def teardown(self):
        if hasattr(self, "service"):
            self.service.__exit__()
            self.folder.cleanup()

    def send(self, *rows):
        """Append rows of time, gauge and value. One that changes a reading may withdraw the warnings since."""
        for time, gauge, value in (row for row in rows if row[2] != "" and row[0] <= self.hour):
            is_corrected = self.read.get((time, gauge), value) != value
            self.read[time, gauge] = value
            for tier, issues in self.issues.items():
                if is_corrected:
                    issues -= {each for each in issues if each >= time}
                if gauge == "weir" and value >= LEVELS[tier]:  # a late row may show a flood that has gone
                    issues -= {each for each in issues if each <= time}
        self.rows += rows
        with (self.service.folder / "feed" / "rows.csv").open("a") as file:
            file.writelines(f"{time:%Y-%m-%dT%H:%M}Z,{gauge},{value}\n" for time, gauge, value in rows)

    def step(self, reporting, blank=()):
        """Let an hour pass, in which some gauges report, and return the rows of the others."""
        self.hour += HOUR
        mill, ford, weir = self.levels.values()
        self.levels = {"mill": 0.6 * mill, "ford": 0.3 * mill + 0.7 * ford, "weir": 0.3 * ford + 0.7 * weir}
        rows = {gauge: (self.hour, gauge, round(level, 3)) for gauge, level in self.levels.items()}
        self.send(*(rows.pop(gauge) for gauge in reporting), *((self.hour, gauge, "") for gauge in blank))
        for minutes in 5, 25:
            self.look(self.hour + minutes * MINUTE)
        return list(rows.values())

    def look(self, now=None):
        self.service.look(now)
        for line in self.service.lines[self.lines_seen :]:
            self.check(line)
            self.lines_seen += 1

    def check(self, line):
        assert time_of(line) <= self.service.now, "a step was given before its time"
        for tier, part in line["tiers"].items():
            if part["alarm"]:
                self.issues[tier].add(time_of(line))
            if part["state"] == "under way":  # from here on, it may have come and gone
                self.issues[tier].clear()
            if any(each + self.due >= self.hour for each in self.issues[tier]):
                assert TIERS.index(line["tier"]) >= TIERS.index(tier), "a tier fell while its warning stood"

    @rule(rise=st.sampled_from([0, 3, 5, 8]))
    def rain(self, rise):
        self.levels["mill"] += rise
        self.step(GAUGES)

    @rule(late=some_gauges)
    def rows_are_late(self, late):
        self.held_back += self.step([gauge for gauge in GAUGES if gauge not in late])

    @rule()
    def late_rows_come(self):
        self.send(*self.held_back)
        self.held_back = []
        self.look()

    @rule(blank=some_gauges)
    def cells_are_blank(self, blank):
        self.step([gauge for gauge in GAUGES if gauge not in blank], blank)

    @rule(hours=st.integers(1, 12))
    def outage(self, hours):
        for _ in range(hours):
            self.held_back += self.step([])

    @rule(
        which=some_gauges,
        ahead=st.sampled_from([1, 2, 5, 24, 48, 24 * 365]),
        value=st.sampled_from(["", -0.5]),
    )
    def rows_are_early(self, which, ahead, value):
        self.send(*((self.hour + (ahead + more) * HOUR, gauge, value) for more in (0, 1) for gauge in which))
        self.look()

    @rule(count=st.integers(1, 12))
    def rows_are_repeated(self, count):
        self.send(*((time, gauge, value) for (time, gauge), value in list(self.read.items())[-count:]))
        self.look()

    @rule(gauge=gauges, back=st.integers(0, 3), value=st.sampled_from([0.0, 6.0]))
    def a_row_is_corrected(self, gauge, back, value):
        self.send((self.hour - back * HOUR, gauge, value))
        self.look()

    @rule(hours=st.sampled_from([-48, -3, 3, 48, 24 * 365]), steps=st.integers(0, 3), reporting=st.booleans())
    def the_clock_jumps(self, hours, steps, reporting):
        self.service.skew = hours * HOUR
        self.look()
        for _ in range(steps):
            self.step(GAUGES if reporting else [])
        self.service.skew = 0 * HOUR
        self.look()

    @rule(hours_down=st.integers(0, 2), skew=st.sampled_from([0, 0, -48, 48]))
    def restart(self, hours_down, skew):
        if max(time for time, _, _ in self.rows) > self.hour:
            skew = 0  # with the clock wrong from the start, nothing could show that a row is early
        self.service.stop()
        self.hour += hours_down * HOUR
        self.service.skew = skew * HOUR
        self.look(self.service.now + hours_down * HOUR)
        self.service.skew = 0 * HOUR
        self.step(GAUGES)

    @rule()
    def all_is_well_for_three_steps(self):
        for _ in range(3):
            self.step(GAUGES)
        line = self.service.lines[-1]
        assert (time_of(line), line["sensors"]) == (self.hour, GAUGES)
        assert self.service.heartbeat["ok"], self.service.heartbeat

    @invariant()
    def the_channels_agree(self):
        shown = self.service.shown()
        assert len(set(shown.values())) == 1, shown


@pytest.mark.parametrize(
    ("lead", "due", "examples"), [(3, 4, 5), pytest.param("4 to 9", 9, 60, marks=pytest.mark.slow)]
)
def test_a_warning_holds_through_any_faults(lead, due, examples):
    drawn = settings(max_examples=examples, stateful_step_count=20, phases=[Phase.generate])
    run_state_machine_as_test(lambda: Operation(lead, due), settings=drawn)
