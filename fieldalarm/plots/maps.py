"""Networks, cubes and maps on the ground."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.animation import FuncAnimation
from matplotlib.axes import Axes
from matplotlib.patches import Patch

from fieldalarm.core import projection
from fieldalarm.core.checks import finite, require, require_result
from fieldalarm.core.errors import InputError
from fieldalarm.core.times import as_moment
from fieldalarm.networks.export import excess_of
from fieldalarm.plots import style
from fieldalarm.plots.chart import Chart
from fieldalarm.plots.map_layers import (
    Sites,
    chart_for,
    drawn_values,
    finished,
    mesh_of,
    paint,
    plane_of,
    units_of,
)
from fieldalarm.warning.alarm import Alarm, as_alarm, task_of

_LEAST_SCALE = 0.15  # of the colours for shares of events, so that a small difference looks small


def network(alarm: Alarm, ax: Axes | None = None, *, coastline: bool | None = None) -> Axes:
    """Draw an alarm's sensors and targets.

    Parameters
    ----------
    alarm
        An alarm whose sites have positions.
    ax, coastline
        As for `grid`.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import fieldalarm as fa
    >>> from matplotlib.figure import Figure
    >>> field, flood = fa.GaussianField(np.eye(3)), fa.AnyAbove({fa.Site("town", 0, 0): 2})
    >>> ax = network(fa.optimal_alarm(field, flood, [fa.Site("buoy", 1, 0)], lead=1, size=0.05), Figure().subplots())
    """
    alarm = as_alarm(alarm)
    sensors, targets = task_of(alarm).sensor_sites, task_of(alarm).target_sites
    on_globe = [site for site in [*sensors, *targets] if site.lon is not None]
    chart = Chart(ax, alarm.model.origin or (projection.centre(on_globe) if on_globe else None))
    chart.mark(sensors, targets)
    return chart.finish(None, coastline, filled=True)


def grid(
    values: xr.DataArray,
    ax: Axes | None = None,
    *,
    sensors: Sites = (),
    targets: Sites = (),
    outline: float | None = None,
    coastline: bool | None = None,
) -> Axes:
    """Draw a map, with its unit and any check of it. Where it is far from every station, it is hatched.

    Parameters
    ----------
    values
        A map at one time, such as `krige` or `coverage_map` gives. Of several quantiles the median is drawn.
    ax, coastline
        The axes to draw on, and whether to draw the shore. By default it is drawn if the ``coast`` extra is there.
    sensors, targets
        Sites to mark.
    outline
        A value at which to draw a line.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> from matplotlib.figure import Figure
    >>> ax = grid(xr.DataArray([[0, 1], [2, 3]], {"y": [0, 1], "x": [0, 1]}), Figure().subplots(), outline=2)
    """
    chart, x, y = chart_for(values := _single(values), ax)
    signed, reach = float(values.min()) < 0, float(abs(values).max())
    look: dict[str, Any] = {"cmap": "RdBu_r", "vmin": -reach, "vmax": reach} if signed else {"cmap": "YlGnBu"}
    if shares := values.name == "detection":
        look["vmax"] = min(max(reach, float(values.min()) + _LEAST_SCALE), 1)
        look["vmin"] = min(float(values.min()), look["vmax"] - _LEAST_SCALE)
    paint(chart, x, y, values, look, shares)
    if outline is not None and values.min() < finite(outline, "The level of the line") < values.max():
        colour = style.INK if signed else style.ALARM
        chart.ax.contour(x, y, drawn_values(values), [outline], colors=colour, linewidths=1.5, zorder=1.5)
        label = f"{100 * outline:g}%" if shares else f"{outline:g} {units_of(values)}".rstrip()
        chart.ax.plot([], [], color=colour, label=style.plain(label))
    return finished(chart, x, y, sensors, targets, coastline, values)


def warning_area(
    maps: xr.Dataset,
    ax: Axes | None = None,
    *,
    time: Any = None,
    sensors: Sites = (),
    targets: Sites = (),
    coastline: bool | None = None,
) -> Axes:
    """Draw the mildest tier's chance in colour, and a line around the area under each tier.

    Parameters
    ----------
    maps
        What `warning_map` gives on a grid.
    time
        Which time of issue to draw. The default is the last.
    ax, sensors, targets, coastline
        As for `grid`.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> from matplotlib.figure import Figure
    >>> score = xr.DataArray([[0.1, 0.4], [0.1, 0.4]], {"y": [0, 1], "x": [0, 1]})
    >>> ax = warning_area(xr.Dataset({"score": score, "threshold": 0.2, "alarm": score > 0.2}), Figure().subplots())
    """
    require_result(maps, "warning_map", "score", "threshold", "alarm")
    top = next(
        (top for top in (10, 20, 50) if 100 * maps["score"].max() <= top), 100
    )  # one scale for all times
    if "time" in maps.dims:
        times = maps["time"].values
        maps = maps.isel(time=-1 if time is None else np.abs(times - as_moment(time, times, "time")).argmin())
    tiers = maps if "tier" in maps.dims else maps.expand_dims(tier=[""])
    chance = (100 * tiers["score"].isel(tier=0)).assign_attrs(maps.attrs, long_name="chance", units="%")
    chart, x, y = chart_for(chance, ax)
    paint(chart, x, y, chance, {"cmap": "Blues", "vmin": 0, "vmax": top})
    for grade, excess in enumerate(excess_of(tiers).transpose("tier", ...)):
        name = str(excess["tier"].item())
        colour = style.tier_colour(name, grade, tiers.sizes["tier"]) if name else style.ALARM
        extent = "not known" if excess.isnull().all() else "nowhere" if excess.max() < 0 else ""
        extent = "everywhere" if excess.min() >= 0 else extent
        levels = drawn_values(excess.clip(-50, 50))
        if not extent:
            chart.ax.contour(x, y, levels, [0], colors=colour, linewidths=2, zorder=1.6)
        if extent in ("", "everywhere"):
            area = chart.ax.contourf(x, y, levels, [0, 99], colors="none", hatches=[".."], zorder=1.5)
            area.set(edgecolor=colour, linewidth=0)
        label = ": ".join(filter(None, [name or "warning", extent]))
        chart.ax.fill([], [], fill=False, hatch="...", color=colour, label=style.plain(label))
    return finished(chart, x, y, sensors, targets, coastline, chance)


def cube(
    values: xr.DataArray,
    ax: Axes | None = None,
    *,
    time: Any = None,
    level: float | None = None,
    sensors: Sites = (),
    targets: Sites = (),
    coastline: bool | None = None,
) -> Axes:
    """Draw a cube at one time.

    Parameters
    ----------
    values
        Values by time, y and x, such as `simulate` gives.
    time, level
        The time to draw, by default that of the highest value, and a value at which to draw a line.
    ax, sensors, targets, coastline
        As for `grid`.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> from matplotlib.figure import Figure
    >>> values = xr.DataArray([[[0, 1], [2, 3]]], {"time": [0], "y": [0, 1], "x": [0, 1]})
    >>> ax = cube(values, Figure().subplots(), level=2)
    """
    require(values, xr.DataArray, "a cube, such as `simulate` gives")
    if set(values.dims) != {"time", "y", "x"}:
        raise InputError(f"A cube has the dimensions time, y and x, not {values.dims}.")
    time = values.max(["y", "x"]).idxmax() if time is None else as_moment(time, values["time"].values, "time")
    now = values.sel(time=time, method="nearest")
    ax = grid(now, ax, sensors=sensors, targets=targets, outline=level, coastline=coastline)
    ax.set_title(_when(now), loc="right", fontsize="small")
    return ax


def animate(
    maps: xr.Dataset,
    truth: xr.DataArray | None = None,
    ax: Axes | None = None,
    *,
    sensors: Sites = (),
    coastline: bool | None = None,
) -> FuncAnimation:
    """Animate the area under alarm, as it moves ahead of the catastrophe.

    Parameters
    ----------
    maps
        What `warning_map` or `alarm_map` gives along time. Of several tiers the mildest is drawn.
    truth
        A cube, in which the catastrophe is drawn too.
    ax, sensors, coastline
        As for `grid`.

    Returns
    -------
    matplotlib.animation.FuncAnimation
        Write it with ``.save("alarm.gif")``, or show it in a notebook with ``HTML(animation.to_jshtml())``.

    Examples
    --------
    >>> from matplotlib.figure import Figure
    >>> score = xr.DataArray([[[0.1, 0.4], [0.1, 0.4]]], {"time": [0], "y": [0, 1], "x": [0, 1]})
    >>> maps = xr.Dataset({"score": score, "threshold": xr.full_like(score[0], 0.2)}, attrs={"lead": 1})
    >>> page = animate(maps, ax=Figure().subplots()).to_jshtml()
    """
    require_result(maps, "alarm_map", "score", "threshold")
    require(truth, xr.DataArray | None, "a cube as the truth")
    if truth is not None and "level" not in maps.attrs:
        raise InputError(
            "These maps have no one level at which to draw the truth. Give maps.assign_attrs(level=...)."
        )
    if "time" not in maps.dims:
        raise InputError("An animation needs maps along time. Give `alarm_map` a cube, paths or a record.")
    maps = maps.isel(tier=0, missing_dims="ignore")
    chart, x, y = chart_for(maps["threshold"], ax)
    ax = finished(chart, x, y, sensors, (), coastline, maps["threshold"])
    keys = [
        Patch(color=style.ALARM, label="warned, " + maps.attrs.get("when", f"{maps.attrs['lead']:g} ahead"))
    ]
    keys += [] if truth is None else [Patch(color=style.CATASTROPHE, label="catastrophe now")]
    ax.legend(handles=keys, loc="lower left", bbox_to_anchor=(0, 1), ncols=2, frameon=False, fontsize="small")
    drawn: list[Any] = []

    def show(index: int) -> list[Any]:
        while drawn:
            drawn.pop().remove()
        now = maps.isel(time=index)
        excess = plane_of((now["score"] / now["threshold"]).fillna(0))
        drawn.append(ax.contourf(x, y, excess, [1, np.inf], colors=style.ALARM, zorder=2.5))
        if truth is not None:
            field = truth.sel(time=now["time"], method="nearest")
            east, north = mesh_of(field, chart)
            above = [maps.attrs["level"], np.inf]
            drawn.append(
                ax.contourf(
                    east, north, plane_of(field), above, colors=style.CATASTROPHE, alpha=0.85, zorder=2.6
                )
            )
        ax.set_xlabel(_when(now))
        return drawn

    return FuncAnimation(ax.get_figure(root=True), show, maps.sizes["time"], interval=200)  # type: ignore[arg-type]


def _single(values: xr.DataArray) -> xr.DataArray:
    """Return the one map that an array holds, or its median."""
    require(values, xr.DataArray, "a map, such as `krige` or `coverage_map` gives")
    if "quantile" in values.dims and 0.5 in values["quantile"]:
        values = values.sel(quantile=0.5)
    return values.squeeze(
        [dim for dim in ("time", "quantile", "sample", "tier") if values.sizes.get(dim) == 1]
    )


def _when(now: xr.DataArray | xr.Dataset) -> str:
    time = now["time"].values
    return f"{pd.Timestamp(time):%Y-%m-%d %H:%M} UTC" if time.dtype.kind == "M" else f"time {time:g}"
