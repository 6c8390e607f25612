"""What one alarm says at one step."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from fieldalarm.core.arrays import Floats
from fieldalarm.forecasting.task import Task
from fieldalarm.warning.paths import PathForecast, decimals_for
from fieldalarm.warning.states import RAISED

_SHARES = np.array([0.05, 0.25, 0.5, 0.75, 0.95])


@dataclass(frozen=True, repr=False)
class Status:
    """What one alarm says at one step. `score`, `alarm`, `state` and `doubt` are as `run` gives them.

    Attributes
    ----------
    target, sensors
        The target that the forecast points to, or that has reached its level, and the sensors whose present
        reading is in use.
    warned_until
        The time by which the latest warning falls due, with its tolerance, or None once it has ended.
    onset
        During a warning, when the catastrophe is expected to begin if it comes.
    span, tier, site
        The alarm's own, which tell the alarms of a system apart.
    peak
        At the target, the median ``height`` and ``time`` of the peak within the lead, each with its 90% ``_range``.
    forecast
        At the target, the ``times`` ahead, with the ``tide`` and the ``quantiles`` of the readings then. This and
        the peak are None while the alarm of a single lead has no warning, which keeps such a step quick.
    why
        The reason in a line, while there is a warning or a catastrophe under way.
    faults
        For each gauge at which a test of quality control has fired, its ``flag``, the ``test`` and ``since`` when.
    outside_forecasts
        For each variable whose forecasts the alarm takes, whether they are ``on time``, ``late``, ``missing``
        or have ``failed`` a test.

    Examples
    --------
    >>> import fieldalarm as fa
    >>> river = fa.StateSpace([[0.9]], [[0.19]], {"weir": [1]}, step=1)
    >>> watch = fa.Watch(fa.optimal_alarm(river, fa.AnyAbove({"weir": 2}), ["weir"], lead=1, size=0.05))
    >>> (status,) = watch.update(0, {"weir": 1.8})
    >>> status.state, status.target, round(status.score, 2)
    ('warning', 'weir', 0.19)
    """

    time: np.datetime64 | float
    lead: float
    score: float
    alarm: bool
    state: str
    target: str | None
    sensors: tuple[str, ...]
    warned_until: np.datetime64 | float | None
    span: tuple[float, float] | None = None
    tier: str | None = None
    site: str | None = None
    peak: dict[str, Any] | None = field(default=None, compare=False)
    forecast: dict[str, Any] | None = field(default=None, compare=False)
    why: str | None = None
    faults: dict[str, dict[str, Any]] = field(default_factory=dict, compare=False)
    outside_forecasts: dict[str, str] = field(default_factory=dict, compare=False)
    doubt: bool = False
    onset: np.datetime64 | float | None = field(default=None, compare=False)

    def __repr__(self) -> str:
        until = "" if self.warned_until is None else f", warned until {self.warned_until}"
        lead = " to ".join(f"{end:g}" for end in self.span or [self.lead])
        state = f"{self.state} (in doubt)" if self.doubt and self.state in RAISED else self.state
        which = "".join(f", {name}" for name in (self.tier, self.site) if name)
        return (
            f"<Status at {self.time}, lead {lead}{which}: {state}, score {self.score:.3g} "
            f"from {len(self.sensors)} sensors{until}>"
        )


def forecast_fields(paths: PathForecast, task: Task, time_of: Callable[[float], Any]) -> dict[str, Any]:
    """Return the target, the peak and the forecast of a status. `time_of` turns a lead into a time."""
    target = paths.target(0)
    name, units = task.catastrophe.sites[target].name, task.preprocessor.units
    quantiles = paths.quantiles(_SHARES)[0, :, target]
    heights, leads = (each[0, target] for each in paths.peak_ranges)
    decimals = decimals_for(heights)

    def plain(values: Floats) -> Floats:
        return np.round(values, decimals) + 0.0

    low, height, high = plain(heights).tolist()
    soonest, time, latest = map(time_of, leads.tolist())
    return {
        "target": name,
        "peak": {
            "site": name,
            "height": height,
            "height_range": [low, high],
            "time": time,
            "time_range": [soonest, latest],
            "units": units,
        },
        "forecast": {
            "site": name,
            "times": [time_of(lead) for lead in paths.leads.tolist()],
            "tide": plain(paths.known()[0, :, target]).tolist(),
            "quantiles": {
                f"{share:g}": plain(each).tolist() for share, each in zip(_SHARES, quantiles.T, strict=True)
            },
            "units": units,
        },
    }
