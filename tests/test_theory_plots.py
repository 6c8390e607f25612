"""Each figure of an alarm draws its numbers on the Axes that it is given."""

import numpy as np
import pandas as pd
import pytest
from examples import FIELD, FLOODS, HARBOUR, SENSORS, paper_alarm
from matplotlib.figure import Figure

import fieldalarm as fa

PATHS = fa.simulate(FIELD, sites=[HARBOUR, SENSORS["C"]], time=np.arange(0, 400, 0.1), seed=1)


@pytest.fixture
def ax():
    axes = Figure().subplots()
    yield axes
    axes.figure.draw_without_rendering()


def drawn(ax, label):
    (artist,) = [child for child in ax.get_children() if child.get_label() == label]
    return artist


def test_curve(ax):
    risk = fa.risk(paper_alarm(), [0, 1, 2])
    assert fa.plots.curve(risk, ax, label="C") is ax
    assert drawn(ax, "C").get_xydata() == pytest.approx(np.column_stack([risk.lag, risk]))
    assert (ax.get_xlabel(), ax.get_ylabel(), len(ax.collections)) == ("lag", "risk", 1)
    fa.plots.curve(risk.expand_dims(noise=[0, 1]), ax)
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["C", "0", "1"]
    with pytest.raises(fa.InputError, match="dimensions"):
        fa.plots.curve(risk[0], ax)


@pytest.mark.parametrize("roc", [False, True])
def test_trade_off(ax, roc):
    table = fa.roc(paper_alarm(step=0.25))
    assert fa.plots.trade_off({"best": table}, ax, roc=roc) is ax
    expected = np.column_stack([table["false_positive_rate" if roc else "size"], table["detection"]])
    assert drawn(ax, "best").get_xydata() == pytest.approx(expected)


def test_worth(ax):
    table = pd.DataFrame({"alone": [0.5, 0.1], "loss": [0.4, 0.05], "error": 0.01}, index=["C", "B"])
    assert fa.plots.worth(table, ax) is ax
    assert [bar.get_width() for bar in ax.patches] == [0.1, 0.5]
    assert list(ax.lines[0].get_xdata()) == [0.05, 0.4]
    assert [label.get_text() for label in ax.get_yticklabels()] == ["B", "C"]


def test_slepian(ax):
    field = fa.around_catastrophe(FIELD, FLOODS["one"])
    assert fa.plots.slepian(field, HARBOUR, ax, time=[-1, 0, 1], members=3) is ax
    assert [line.get_ydata()[1] for line in ax.lines[:4]] == pytest.approx([2] * 4, abs=1e-3)


def test_durations(ax):
    counted = fa.verify(paper_alarm(), PATHS)
    assert fa.plots.durations(counted, ax) is ax
    assert set(drawn(ax, "an alarm lasts").get_xdata()) == set(counted.spells["duration"])


def test_region_of_one_reading(ax):
    assert fa.plots.region(paper_alarm(), ax) is ax
    assert tuple(drawn(ax, "alarm on").get_bbox().intervalx) == pytest.approx(paper_alarm().intervals()[0])
    assert drawn(ax, "threshold").get_ydata()[0] == paper_alarm().threshold


def test_region_of_one_reading_keeps_to_its_bounds(ax):
    fa.plots.region(paper_alarm(), ax, bounds=(0, 0, 3, 0.5))
    assert (ax.get_xlim(), ax.get_ylim()) == ((0, 3), (0, 0.5))


def test_region_of_two_readings(ax):
    alarm, points = paper_alarm("one", "BC"), np.random.default_rng(0).normal(1, 1, (200, 2))
    assert fa.plots.region(alarm, ax) is ax
    assert (drawn(ax, "alarm on").get_path().contains_points(points) == alarm.is_on(points)).all()
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("B", "C")


@pytest.mark.parametrize(("targets", "label"), [("one", "forecast at harbour"), ("near", "C")])
def test_region_of_many_readings(ax, targets, label):
    assert fa.plots.region(paper_alarm(targets, "ABC"), ax).get_xlabel() == label


def test_paths(ax):
    history = fa.run(paper_alarm(), PATHS)
    assert fa.plots.paths(paper_alarm(), history, ax) is ax
    assert drawn(ax, "harbour").get_ydata() == pytest.approx(PATHS.values[:, 0])
    for label, flags in ("alarm on", history["alarm"].values), ("catastrophe", PATHS.values[:, 0] >= 2):
        marked = sum(np.ptp(path.vertices[:, 0]) for path in drawn(ax, label).get_paths())
        assert marked == pytest.approx(0.1 * flags.sum())


def test_warnings(ax):
    system = fa.alarm_system(FIELD, FLOODS["one"], [SENSORS["C"]], leads=[0.5, 1], size=0.05)
    history = fa.run(system, PATHS)
    assert fa.plots.warnings(history, ax) is ax
    predicted, leads = drawn(ax, "warning").get_data()
    assert predicted[leads == 1] == pytest.approx(PATHS.time.values[history["alarm"].sel(lead=1)] + 1)
    assert len(ax.lines) - 1 == np.count_nonzero(np.diff(1 * (PATHS.values[:, 0] >= 2)) > 0)
    with pytest.raises(fa.InputError, match="several leads"):
        fa.plots.warnings(history.sel(lead=1), ax)
