"""The steps of drawing gridded values on a chart."""

import textwrap
from collections.abc import Iterable
from typing import Any

import xarray as xr
from matplotlib import ticker
from matplotlib.axes import Axes

from fieldalarm.core import projection
from fieldalarm.core.arrays import Floats
from fieldalarm.core.checks import listed, require
from fieldalarm.core.errors import InputError
from fieldalarm.core.sites import Sensor, Site, as_site
from fieldalarm.networks.export import is_of_water, up_to_shore
from fieldalarm.plots import style
from fieldalarm.plots.chart import Chart

Sites = Iterable[Site | Sensor]


def chart_for(values: xr.DataArray, ax: Axes | None) -> tuple[Chart, Floats, Floats]:
    """Return a chart that suits a map, and where its points are drawn."""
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
    return chart, *mesh_of(values, chart)


def mesh_of(values: xr.DataArray, chart: Chart) -> tuple[Floats, Floats]:
    """Return where a map's points are drawn, by row and column."""
    east, north = ("lon", "lat") if "lon" in values.coords else ("x", "y")
    x, y = (plane_of(values[name].broadcast_like(values)) for name in (east, north))
    return chart.east(x), y


def plane_of(values: xr.DataArray) -> Floats:
    """Return a map's values by row and column."""
    return values.transpose(*(("lat", "lon") if "lon" in values.dims else ("y", "x"))).values.astype(float)


def drawn_values(values: xr.DataArray) -> Floats:
    """Do as `plane_of` does, but carry a map of the water on to the shore."""
    return plane_of(up_to_shore(values) if is_of_water(values) else values)


def units_of(values: xr.DataArray) -> str:
    """Return the unit to print beside a value."""
    return "" if (units := values.attrs.get("units", "")) == "1" else units


def paint(
    chart: Chart, x: Floats, y: Floats, values: xr.DataArray, look: dict[str, Any], shares: bool = False
) -> None:
    """Colour the map, with a colour bar, and hatch what is far from the stations."""
    ax = chart.ax
    mesh = ax.pcolormesh(x, y, drawn_values(values), shading="nearest", rasterized=True, **look)
    label = style.plain(style.with_units(values.attrs.get("long_name", values.name or ""), units_of(values)))
    bar = ax.figure.colorbar(mesh, cax=ax.inset_axes((1.03, 0, 0.035, 1)), label=label)
    if shares:
        bar.locator, bar.formatter = ticker.MaxNLocator(7, steps=[1, 2, 5, 10]), ticker.PercentFormatter(1, 0)
    if "far" in values.coords and (values["far"] & values.notnull()).any():
        colour = (
            "#505050" if look["cmap"] == "Blues" else style.FAINT
        )  # a lighter grey is lost on a middling blue
        hatched = ax.contourf(x, y, plane_of(values["far"]), [0.5, 1.5], colors="none", hatches=["///"])
        hatched.set(edgecolor=colour, linewidth=0)
        ax.fill([], [], fill=False, hatch="///", color=colour, label="far from stations")


def finished(
    chart: Chart,
    x: Floats,
    y: Floats,
    sensors: Sites,
    targets: Sites,
    coastline: bool | None,
    values: xr.DataArray,
) -> Axes:
    """Add the sites, the shore and any check of the map."""
    chart.mark(
        [as_site(sensor) for sensor in listed(sensors)], [as_site(target) for target in listed(targets)]
    )
    chart.ax.grid(False)
    if check := values.attrs.get("check"):
        chart.ax.set_xlabel(textwrap.fill(style.plain(check, 200), 64), fontsize="small")
    return chart.finish((x.min(), y.min(), x.max(), y.max()), coastline, filled=is_of_water(values))
