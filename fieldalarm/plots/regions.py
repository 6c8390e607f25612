"""The alarm region."""

from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Ellipse

from fieldalarm.alarms.readings import covariance_of
from fieldalarm.core.times import Instant, as_times
from fieldalarm.forecasting.fitted_model import preprocessor_of
from fieldalarm.plots import style
from fieldalarm.preprocessing.base import PLAIN
from fieldalarm.warning import regions
from fieldalarm.warning.alarm import Alarm, as_alarm, criterion_of, task_of


def region(
    alarm: Alarm,
    ax: Axes | None = None,
    *,
    bounds: tuple[float, float, float, float] | None = None,
    axes: tuple[str, str] | None = None,
    fixed: Mapping[str, float] | None = None,
    time: Instant | None = None,
) -> Axes:
    """Where the alarm is on: along one reading, or in the plane of two.

    With more readings and no `axes`, it is the plane of a single target's forecast value and slope, or else
    the slice through the two readings that say most.

    Parameters
    ----------
    alarm
        The alarm to draw.
    ax
        Where to draw.
    bounds
        The left, bottom, right and top of the figure.
    axes, fixed
        The names of the two readings to draw, and values for others, as for `Alarm.region`.
    time
        The time of issue, where the region moves with a tide or a season.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import fieldalarm as fa
    >>> from matplotlib.figure import Figure
    >>> field, town = fa.GaussianField(np.eye(3)), fa.Site("town", 0, 0)
    >>> alarm = fa.optimal_alarm(field, fa.AnyAbove({town: 2}), [town], lead=0.5, size=0.05)
    >>> ax = fa.plots.region(alarm, Figure().subplots())
    """
    alarm = as_alarm(alarm)
    problem, units = task_of(alarm), preprocessor_of(alarm.model).units
    if len(alarm.readings) == 1:
        return _along_one(alarm, ax, bounds, time)
    unnamed = axes is None and len(alarm.readings) - len(fixed or {}) > 2
    if (
        unnamed
        and not fixed
        and len(problem.outcomes) == 2 * len(alarm.catastrophe.sites) == 2
        and alarm.timing == "entry"
    ):
        plane = regions.forecast_plane(problem, time)
        units = "model's scale" if preprocessor_of(alarm.model).transforms else units
        labels = (
            style.with_units(plane.labels[0], units),
            style.with_units(plane.labels[1], units and f"{units} an hour"),
        )
        covariance = None
    else:
        plane = regions.reading_plane(
            criterion_of(alarm), _most_telling(alarm, fixed or {}) if unnamed else axes, fixed, time
        )
        labels = _reading_label(alarm, plane.labels[0]), _reading_label(alarm, plane.labels[1])
        shown = [problem.readings[alarm.readings.index(name)] for name in plane.labels]
        covariance = covariance_of(alarm.model, shown, shown) if problem.preprocessor is PLAIN else None

    ax = style.canvas(ax, *labels)
    left, bottom, right, top = bounds or plane.bounds
    style.fill(
        ax,
        plane.region(criterion_of(alarm).threshold, bounds),
        facecolor=style.ALARM,
        edgecolor=style.INK,
        linewidth=0.7,
        label="alarm on",
    )
    if covariance is not None:
        variances, directions = np.linalg.eigh(covariance)
        angle = np.degrees(np.arctan2(directions[1, 0], directions[0, 0]))
        for share, dashes in (0.5, ":"), (0.99, "--"):
            width, height = 2 * np.sqrt(-2 * np.log(1 - share) * variances)
            label = f"{share:.0%} of readings"
            ax.add_artist(
                Ellipse(
                    (0, 0), width, height, angle=angle, fill=False, color=style.SENSOR, ls=dashes, label=label
                )
            )
    ax.set(xlim=(left, right), ylim=(bottom, top))
    style.legend(ax)
    return ax


def _reading_label(alarm: Alarm, name: str) -> str:
    task = task_of(alarm)
    site = task.readings[alarm.readings.index(name)].probe.site.name
    return style.with_units(name, "" if site in task.preprocessor.covariates else task.preprocessor.units)


def _most_telling(alarm: Alarm, fixed: Mapping[str, float]) -> tuple[str, str]:
    """The two free readings that together explain most of the outcomes, chosen one after the other."""
    problem = task_of(alarm)
    covariance = problem.regression.of_readings
    cross = problem.regression.weights @ covariance / np.sqrt(np.diag(problem.regression.prior))[:, None]
    free = np.array([name not in fixed for name in alarm.readings])
    names = []
    for _ in range(2):
        best = np.flatnonzero(free)[
            np.argmax(np.square(cross[:, free]).sum(axis=0) / np.diag(covariance)[free])
        ]
        gain, free[best] = covariance[best] / covariance[best, best], False
        cross = cross - np.outer(cross[:, best], gain)
        covariance = covariance - np.outer(covariance[best], gain)
        names.append(alarm.readings[best])
    return names[0], names[1]


def _along_one(alarm: Alarm, ax: Axes | None, bounds: regions.Bounds | None, time: Instant | None) -> Axes:
    problem = task_of(alarm)
    intervals = np.reshape(alarm.intervals(time=time), (-1, 2))
    probe, preprocessor = problem.readings[0].probe, preprocessor_of(alarm.model)
    mean = preprocessor.means_at([probe], None if time is None else as_times(time, "time"))[0]
    usual = preprocessor.restore(
        probe.site, mean + np.array([-3.5, 4.5]) / abs(problem.regression.whitening[0, 0])
    )
    ends = np.append(
        usual, np.add.outer(intervals[np.isfinite(intervals)], np.ptp(usual) * np.array([-0.1, 0.1]))
    )
    left, bottom, right, top = (
        regions.checked_bounds(bounds) if bounds else (min(ends), None, max(ends), None)
    )
    readings = np.linspace(left, right, 801)
    ax = style.canvas(ax, _reading_label(alarm, alarm.readings[0]), "score")
    ax.plot(readings, alarm.score(readings, time=time), color=style.SENSOR, label="score")
    ax.axhline(alarm.threshold, color=style.INK, linestyle="--", linewidth=0.8, label="threshold")
    for index, (lower, upper) in enumerate(intervals.clip(readings[0], readings[-1])):
        ax.axvspan(lower, upper, color=style.ALARM, alpha=0.6, label=None if index else "alarm on")
    ax.set(xlim=(left, right), ylim=(0 if bottom is None and problem.optimal else bottom, top))
    style.legend(ax)
    return ax
