"""Networks, cubes and maps on the ground."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.animation import FuncAnimation
from matplotlib.axes import Axes
from matplotlib.patches import Patch

from fieldalarm.core import projection
from fieldalarm.core.arrays import Floats
from fieldalarm.core.checks import finite, listed, require, require_result
from fieldalarm.core.errors import InputError
from fieldalarm.core.sites import Sensor, Site, as_site
from fieldalarm.core.times import as_moment
from fieldalarm.plots import style
from fieldalarm.plots.chart import Chart
from fieldalarm.warning.alarm import Alarm, as_alarm, task_of

Sites = Iterable[Site | Sensor]


def network(alarm: Alarm, ax: Axes | None = None, *, coastline: bool | None = None) -> Axes:
    """An alarm's sensors and targets. On the globe there is a coastline if the ``coast`` extra is installed."""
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
    """A map such as `sensor_map` or `coverage_map` gives, with a line around where it reaches `outline`.

    Where a fitted field is far from every station, the map is hatched.
    """
    chart, x, y = _chart_for(values, ax)
    signed = float(values.min()) < 0
    reach = float(abs(values).max())
    look: dict[str, Any] = {"cmap": "RdBu_r", "vmin": -reach, "vmax": reach} if signed else {"cmap": "YlGnBu"}
    _colour_bar(
        chart.ax,
        chart.ax.pcolormesh(x, y, _plane(values), shading="nearest", rasterized=True, **look),
        values,
    )
    if outline is not None and values.min() < finite(outline, "The level of the line") < values.max():
        chart.ax.contour(
            x, y, _plane(values), [outline], colors=style.ALARM if not signed else style.INK, linewidths=1.5
        )
        chart.ax.plot([], [], color=style.ALARM if not signed else style.INK, label=f"{outline:g}")
    if "far" in values.coords and values["far"].any():
        hatched = chart.ax.contourf(x, y, _plane(values["far"]), [0.5, 1.5], colors="none", hatches=["///"])
        hatched.set(edgecolor=style.FAINT, linewidth=0)
        chart.ax.fill([], [], fill=False, hatch="///", color=style.FAINT, label="far from stations")
    return _finished(chart, x, y, sensors, targets, coastline)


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
    """A cube at the nearest `time` (by default its highest moment), with a line at `level`."""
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
    """The area under alarm that `alarm_map` gave, moving ahead of the catastrophe in the cube `truth`.

    Write it with ``.save("alarm.gif")``, or show it in a notebook with ``HTML(animation.to_jshtml())``.
    """
    require_result(maps, "alarm_map", "score", "threshold")
    require(truth, xr.DataArray | None, "a cube as the truth")
    if "time" not in maps.dims:
        raise InputError("An animation needs maps along time. Give `alarm_map` a cube, paths or a record.")
    chart, x, y = _chart_for(maps["threshold"], ax)
    ax = _finished(chart, x, y, sensors, (), coastline)
    keys = [Patch(color=style.ALARM, label=f"warned, {maps.attrs['lead']:g} ahead")]
    keys += [] if truth is None else [Patch(color=style.CATASTROPHE, label="catastrophe now")]
    ax.legend(handles=keys, loc="lower left", bbox_to_anchor=(0, 1), ncols=2, frameon=False, fontsize="small")
    drawn: list[Any] = []

    def show(index: int) -> list[Any]:
        while drawn:
            drawn.pop().remove()
        now = maps.isel(time=index)
        excess = _plane((now["score"] / now["threshold"]).fillna(0))
        drawn.append(ax.contourf(x, y, excess, [1, np.inf], colors=style.ALARM, zorder=2.5))
        if truth is not None:
            field = truth.sel(time=now["time"], method="nearest")
            east, north = _mesh(field, chart)
            above = [maps.attrs["level"], np.inf]
            drawn.append(
                ax.contourf(
                    east, north, _plane(field), above, colors=style.CATASTROPHE, alpha=0.85, zorder=2.6
                )
            )
        ax.set_xlabel(_when(now))
        return drawn

    return FuncAnimation(ax.get_figure(root=True), show, maps.sizes["time"], interval=200)  # type: ignore[arg-type]


def _chart_for(values: xr.DataArray, ax: Axes | None) -> tuple[Chart, Floats, Floats]:
    require(values, xr.DataArray, "a map, such as `coverage_map` gives")
    if set(values.dims) not in ({"y", "x"}, {"lat", "lon"}) or min(values.shape) < 2:
        raise InputError(
            f"A map needs at least 2 by 2 points on the ground at one time, not {dict(values.sizes)}."
        )
    origin = None
    if "crs" in values.coords:
        origin = projection.from_cf(values["crs"].attrs)
    elif "lon" in values.dims:
        origin = float(values["lon"].median()), float(values["lat"].median())
    chart = Chart(ax, origin)
    return chart, *_mesh(values, chart)


def _mesh(values: xr.DataArray, chart: Chart) -> tuple[Floats, Floats]:
    east, north = ("lon", "lat") if "lon" in values.coords else ("x", "y")
    x, y = (_plane(values[name].broadcast_like(values)) for name in (east, north))
    return chart.east(x), y


def _plane(values: xr.DataArray) -> Floats:
    return values.transpose(*(("lat", "lon") if "lon" in values.dims else ("y", "x"))).values.astype(float)


def _colour_bar(ax: Axes, mesh: Any, values: xr.DataArray) -> None:
    label = style.plain(values.attrs.get("long_name", values.name or ""))
    ax.figure.colorbar(mesh, cax=ax.inset_axes((1.03, 0, 0.035, 1)), label=label)


def _finished(
    chart: Chart, x: Floats, y: Floats, sensors: Sites, targets: Sites, coastline: bool | None
) -> Axes:
    chart.mark(
        [as_site(sensor) for sensor in listed(sensors)], [as_site(target) for target in listed(targets)]
    )
    chart.ax.grid(False)
    return chart.finish((x.min(), y.min(), x.max(), y.max()), coastline, filled=False)


def _when(now: xr.DataArray | xr.Dataset) -> str:
    time = now["time"].values
    return f"{pd.Timestamp(time):%Y-%m-%d %H:%M} UTC" if time.dtype.kind == "M" else f"time {time:g}"
