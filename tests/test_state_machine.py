"""The state machine beside its definition, and the states that a batch run gives."""

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import fieldalarm as fa
from fieldalarm.warning.states import Evidence, Reach, states_along

LETTERS = {"quiet": ".", "warning": "w", "under way": "U", "unknown": "?"}


def evidence_of(alarm, readings):
    """The alarm is on at "!". The target reads "U" in the catastrophe, "." outside it, and "?" is no reading."""
    on = np.array([each == "!" for each in alarm.ljust(len(readings))])
    inside, outside, unread = (np.array([each == kind for each in readings]) for kind in "U.?")
    return Evidence(on, on, inside, outside, unread)


@pytest.mark.parametrize(
    ("alarm", "readings", "expected"),
    [
        pytest.param(" !", "..........", ".wwwwwww..", id="it falls due"),
        pytest.param(" !", "..????????", ".wwwwwww??", id="doubt lowers nothing"),
        pytest.param(" !!!", "....UUU...", ".wwwUUU...", id="it has come and gone"),
        pytest.param(" !", "..U....U..", ".wUwwwwU..", id="the tide before is another one"),
        pytest.param(" !", "....U??...", ".wwwUww...", id="its end must be seen"),
        pytest.param("", ".U????????", ".Uwwwwww??", id="also with no warning"),
        pytest.param(" !   !", "....U.......", ".wwwUwwwwwww", id="a new warning"),
    ],
)
def test_cases(alarm, readings, expected):
    states = states_along(evidence_of(alarm, readings), Reach(soonest=3, due=6))
    assert "".join(map(LETTERS.get, states)) == expected


def by_definition(on, readings, reach):
    """Every warning and every sighting is followed on its own, from its step until it ends."""

    def has_ended(issue, now):
        start = issue
        while reach.of_a_start and readings[issue] == "U" and start <= now and readings[start] != ".":
            start += 1
        come = [step for step in range(max(start, issue + reach.soonest), now) if readings[step] == "U"]
        return bool(come) and "." in readings[come[0] : now + 1]

    for now, reading in enumerate(readings):
        recent = range(max(now - reach.due, 0), now + 1)
        stands = any(on[step] and not has_ended(step, now) for step in recent)
        lingers = any(readings[step] == "U" and "." not in readings[step : now + 1] for step in recent)
        yield "U" if reading == "U" else "w" if stands or lingers else reading


@settings(max_examples=300)
@given(
    st.lists(st.tuples(st.sampled_from("!   "), st.sampled_from("U..?")), min_size=1, max_size=30),
    st.builds(Reach, st.integers(0, 4), st.integers(4, 8), st.booleans()),
)
def test_the_machine_keeps_to_the_definition(steps, reach):
    alarm, readings = map("".join, zip(*steps, strict=True))
    evidence = evidence_of(alarm, readings)
    found = [LETTERS[state] for state in states_along(evidence, reach)]
    assert found == list(by_definition(evidence.on, readings, reach))


def test_a_crossing_between_two_steps_is_under_way_in_lazy_data_too():
    pytest.importorskip("dask")
    river = fa.StateSpace([[0.9]], [[0.19]], {"weir": [1]}, step=1)
    alarm = fa.optimal_alarm(river, fa.AnyAbove({"weir": 2}), ["weir"], lead=1, size=0.05)
    time = np.arange(0, 40, 0.25)
    paths = xr.DataArray(
        np.where(np.isin(time, [9.75, 30.25]), 2.5, 0)[:, None], {"time": time, "site": ["weir"]}
    )
    for data in paths, paths.chunk(time=40):
        state = fa.run(alarm, data)["state"].compute()
        assert state["time"][state != "quiet"].values.tolist() == [10, 31]
