"""The page of `fieldalarm watch --status`: the state, the forecast, the map and the gauges' health, in one file."""

import base64
import functools
import io
import math
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import jinja2
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from fieldalarm.catastrophes import levels_of
from fieldalarm.catastrophes.means import running_means
from fieldalarm.core import projection
from fieldalarm.core.errors import DataError
from fieldalarm.core.files import check_folder, write_texts
from fieldalarm.live.buffer import MEMORY
from fieldalarm.live.clock import Clock
from fieldalarm.live.delivery import DOUBT, RETRY, Channel, Line, in_words, seconds_of, tier_reached
from fieldalarm.live.log import Log
from fieldalarm.live.watch import Watch, buffer_of
from fieldalarm.plots import fans, style
from fieldalarm.plots.chart import Chart
from fieldalarm.preprocessing.flags import TESTS
from fieldalarm.report.status_rows import place_of, rows_of
from fieldalarm.warning.alarm import task_of
from fieldalarm.warning.paths import in_full

_FEWEST_READINGS = 24  # in the fan chart
_NOTICED = ("clock", "forecast", "site")  # the kinds of fault that the page tells of
_HEALTH = ["left out", "suspect", "no reading", "good"]


class Gauge(NamedTuple):
    """A row of the table of gauges. Its `fault` is that of the line, if it has one."""

    name: str
    reading: float
    health: str
    fault: dict[str, str] | None


class StatusPage(Channel):
    """Rewrites the page whenever the feed pauses after a new line, so that drawing never holds up a warning.

    A line is normally replaced within `fresh` seconds. One step after that, the page marks itself as stale.
    """

    takes_history = True

    def __init__(self, path: Path, watch: Watch, fresh: float, clock: Clock, log: Log) -> None:
        check_folder(path.parent)
        self._path, self._alarms, self._buffer, self._log = path, watch.alarms, buffer_of(watch), log
        self._clock = clock
        self._life = fresh + 3600 * self._buffer.step
        self._line: Line = {}
        self._due = 0.0  # when to write next
        self._map: tuple[list[str] | None, str] = None, ""  # the gauges that it marks, and the picture
        loader = jinja2.PackageLoader("fieldalarm.report")
        environment = jinja2.Environment(loader=loader, autoescape=True, trim_blocks=True, lstrip_blocks=True)
        environment.filters |= {"moment": in_words, "chance": _chance, "in_full": in_full}
        self._template = environment.get_template("status.html.jinja")

    def send(self, line: Line) -> None:
        self._line, self._due = line, 0.0

    def poll(self) -> None:
        if time.monotonic() >= self._due:
            self._due = time.monotonic() + RETRY
            with self._log.surviving("status page", DataError):
                write_texts({self._path: self._page()})
                self._due = math.inf

    def _page(self) -> str:
        line, now, buffer = self._line, self._clock.now(), self._buffer
        expiry = (seconds_of(line["time"]) if isinstance(line.get("time"), str) else now) + self._life
        tiers = list(line.get("tiers", ()))
        gauges, fan = list[Gauge](), ""
        if line and buffer.holds(tick := buffer.tick_of(buffer.hours(line["time"]))):
            gauges = self._gauges(tick)
            with self._log.surviving("status page's pictures", Exception):  # the state matters more
                fan = _picture(functools.partial(fans.draw, self._fan(tick))) if line["forecast"] else ""
                self._update_map([gauge.name for gauge in gauges if gauge.health != "good"])
        return self._template.render(
            line=line,
            place=place_of(line, self._alarms),
            rows=rows_of(line, self._alarms, buffer.preprocessor.units),
            reached=tier_reached(line),
            doubt=DOUBT,
            colours={tier: style.tier_colour(tier, grade, len(tiers)) for grade, tier in enumerate(tiers)},
            chances=all(task_of(each).optimal for each in self._alarms),
            gauges=gauges,
            units=buffer.preprocessor.units,
            tests=TESTS,
            notices=[text for (kind, _), text in list(self._log.faults.items()) if kind in _NOTICED],
            fan=fan,
            map=self._map[1],
            written=str(np.datetime64(int(now), "s")),
            expiry=round(1000 * expiry),
            stale=now > expiry and not line.get("rehearsal"),
        )

    def _gauges(self, tick: int) -> list[Gauge]:
        """Return the gauges, those in trouble first."""
        buffer, found = self._buffer, []
        readings = dict(zip(buffer.columns, buffer.quality(tick).reading[0].tolist(), strict=True))
        for name in buffer.preprocessor.controlled or buffer.columns:
            fault, health = (
                self._line["faults"].get(name),
                "no reading" if math.isnan(readings[name]) else "good",
            )
            health = health if fault is None else "left out" if fault["flag"] == "fail" else "suspect"
            found.append(Gauge(name, readings[name], health, fault))
        return sorted(found, key=lambda gauge: _HEALTH.index(gauge.health))

    def _fan(self, tick: int) -> fans.Fan:
        buffer, forecast = self._buffer, self._line["forecast"]
        site, times = (
            forecast["site"],
            np.array([buffer.time(buffer.hours(each)) for each in forecast["times"]]),
        )
        count = min(max(2 * len(times), _FEWEST_READINGS), MEMORY // 2)
        past = [buffer.time(each * buffer.step) for each in range(tick - count + 1, tick + 1)]
        readings, steps = buffer.recent(tick, [site], count), task_of(self._alarms[0]).event.averaged
        known = "tide" if buffer.preprocessor.has_tide(site) else "usual level"
        return fans.Fan(
            site=site,
            units=forecast["units"],
            issued=past[-1],
            times=times,
            quantiles=np.array(list(forecast["quantiles"].values()), dtype=float),
            readings=pd.Series(readings[:, 0], past),
            means=pd.Series(running_means(readings, steps)[:, 0], past, name="mean") if steps > 1 else None,
            opening=readings.item(-1) if site in self._line["sensors"] else math.nan,
            tide=pd.Series(forecast["tide"], times, name=known) if buffer.preprocessor.controlled else None,
            levels={
                (alarm.tier or "level") + ", for the mean" * bool(alarm.catastrophe.mean_of): level
                for alarm in self._alarms
                for target, level in levels_of(alarm.catastrophe).items()
                if target.name == site
            },
        )

    def _update_map(self, troubled: list[str]) -> None:
        """Draw the map if other gauges are in trouble than were. A network with no positions has none."""
        tasks = [task_of(alarm) for alarm in self._alarms]
        sensors = list(
            {site.name: site for task in tasks for site in task.sensor_sites if site.placed}.values()
        )
        targets = list(
            {site.name: site for task in tasks for site in task.target_sites if site.placed}.values()
        )
        if troubled == self._map[0] or not (sites := sensors + targets):
            return

        def draw(ax: Axes) -> None:
            on_globe = [site for site in sites if site.lon is not None]
            chart = Chart(ax, tasks[0].model.origin or (projection.centre(on_globe) if on_globe else None))
            chart.mark(sensors, targets)
            if marked := [site for site in sites if site.name in troubled]:
                look: dict[str, Any] = {
                    "markersize": 12,
                    "fillstyle": "none",
                    "markeredgewidth": 2,
                    "zorder": 4,
                }
                ax.plot(*chart.place(marked).T, "o", color=style.ALARM, label="in trouble", **look)
            chart.finish(None, None, filled=True)

        self._map = troubled, _picture(draw)


def _picture(draw: Callable[[Axes], object]) -> str:
    """Return a drawing as a PNG in base 64, small enough for its words to be read on a phone."""
    figure, image = Figure(figsize=(4.6, 3.5), layout="compressed"), io.BytesIO()
    FigureCanvasAgg(figure)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # a name in a script that the font lacks
        draw(figure.subplots())
        figure.savefig(image, format="png", dpi=170, bbox_inches="tight")
    return base64.b64encode(image.getvalue()).decode()


def _chance(score: float | None) -> str:
    """Spell a probability, which is never quite none or all."""
    if score is None:
        return "not known"
    return "under 1%" if score < 0.01 else "over 99%" if score > 0.99 else f"{score:.0%}"
