"""An alarm's skill as curves and bars."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib import ticker
from matplotlib.axes import Axes

from fieldalarm.core.arrays import Floats
from fieldalarm.core.checks import require, require_result, share
from fieldalarm.core.errors import InputError
from fieldalarm.core.estimate import Z95
from fieldalarm.plots import style

_MOST_BARS = 20


def curve(values: xr.DataArray | pd.DataFrame, ax: Axes | None = None, *, label: str | None = None) -> Axes:
    """Estimates along one dimension, with their 95% band. A first dimension gives several curves.

    Parameters
    ----------
    values
        What `risk`, `detection_at`, `detection_by_count` or, for one size, `compare_networks` gave.
    ax
        Where to draw.
    label
        The name of a single curve in the key.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import fieldalarm as fa
    >>> from matplotlib.figure import Figure
    >>> field, town = fa.GaussianField(np.eye(3)), fa.Site("town", 0, 0)
    >>> alarm = fa.optimal_alarm(field, fa.AnyAbove({town: 2}), [town], lead=0.5, size=0.05)
    >>> ax = fa.plots.curve(fa.risk(alarm, [0, 1, 2]), Figure().subplots())
    """
    require(
        values, xr.DataArray | pd.DataFrame, "one array or table of estimates (for `roc`, use `trade_off`)"
    )
    if isinstance(values, pd.DataFrame):
        require_result(values, "detection_by_count", "detection", "error")
        values = values[["detection", "error"]].to_xarray().set_coords("error")["detection"]
    if values.ndim not in (1, 2):
        raise InputError(f"Curves need one or two dimensions, not {dict(values.sizes)}. Choose with .sel().")
    along = values[values.dims[-1]]
    ax = style.canvas(ax, "sensors" if along.name == "count" else str(along.name), str(values.name or ""))
    for line in values if values.ndim == 2 else [values]:
        look = _next_look(ax)
        name = label if values.ndim == 1 else line[values.dims[0]].item()
        ax.plot(
            along,
            line,
            marker="o" if along.size < 15 else None,
            label=None if name is None else style.plain(name, 24),
            **look,
        )
        if "error" in line.coords:
            ax.fill_between(
                along,
                line - Z95 * line["error"],
                line + Z95 * line["error"],
                color=look["color"],
                alpha=0.2,
                lw=0,
            )
    if values.name in ("risk", "detection"):
        ax.update_datalim([(0, 0)], updatex=False)
    if along.dtype.kind == "i":
        ax.xaxis.set_major_locator(ticker.MaxNLocator(integer=True))
    style.legend(ax)
    return ax


def against_false_warnings(
    curves: Mapping[str, Floats], false: float, detection: float, ax: Axes | None = None
) -> Axes:
    """Draw each rule's share of episodes warned of against its false warnings a year, and mark the alarm's own."""
    ax = style.canvas(ax, "false warnings a year", "share of episodes warned of")
    for name, (x, y) in curves.items():
        ax.plot(x, y, label=style.plain(name, 36), **_next_look(ax))
    ax.plot(false, detection, "o", color=style.ALARM, markeredgecolor=style.INK, zorder=5)
    ax.set(xlim=(0, min(max(4 * false, 20), max(x.max() for x, _ in curves.values()) + 1)), ylim=(0, 1.02))
    style.legend(ax)
    return ax


def trade_off(
    curves: xr.Dataset | Mapping[str, xr.Dataset],
    ax: Axes | None = None,
    *,
    size: float | None = None,
    roc: bool = False,
) -> Axes:
    """Detection against the share of time in alarm, for what `roc` or `trade_off` gave, or several by name.

    Parameters
    ----------
    curves
        One result, or a mapping from names to several.
    ax
        Where to draw.
    size
        A share of time in alarm to mark.
    roc
        Whether the x axis is the false positive rate instead.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import fieldalarm as fa
    >>> from matplotlib.figure import Figure
    >>> field, town = fa.GaussianField(np.eye(3)), fa.Site("town", 0, 0)
    >>> alarm = fa.optimal_alarm(field, fa.AnyAbove({town: 2}), [town], lead=0.5, size=0.05)
    >>> ax = fa.plots.trade_off(fa.roc(alarm), Figure().subplots(), size=0.05)
    """
    ax = style.canvas(
        ax, "false positive rate" if roc else "share of time in alarm", "share of events caught"
    )
    for name, table in _by_rule(curves).items():
        require_result(
            table, "roc" if roc else "roc` or `trade_off", "detection", *["false_positive_rate"] * roc
        )
        look = _next_look(ax)
        x = table["false_positive_rate" if roc else "size"]
        low, high = (table["detection"] + side * Z95 * table["error"] for side in (-1, 1))
        low, high = table.get("low", low), table.get("high", high)  # a count's interval is not symmetric
        ax.plot(x, table["detection"], label=style.plain(name, 36), **look)
        ax.fill_between(x, low.clip(0, 1), high.clip(0, 1), color=look["color"], alpha=0.12, linewidth=0)
    if size is not None:
        ax.axvline(share(size, "size"), color=style.FAINT, linewidth=0.8)
    limits = (0, 1) if roc else (size / 10, min(1, 20 * size)) if size else (1e-3, 1)
    ax.set(xscale="linear" if roc else "log", xlim=limits, ylim=(0, 1.02))
    for axis in ax.xaxis, ax.yaxis:
        axis.set_major_formatter(lambda value, _: f"{100 * value:.3g}%")
    ax.xaxis.set_minor_formatter(ticker.NullFormatter())
    style.legend(ax, columns=2)
    return ax


def worth(table: pd.DataFrame, ax: Axes | None = None) -> Axes:
    """What `sensor_worth` gave: each sensor's detection alone, and what its outage costs.

    Parameters
    ----------
    table
        The table of one alarm. Its first 20 sensors are drawn.
    ax
        Where to draw.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import fieldalarm as fa
    >>> from matplotlib.figure import Figure
    >>> field, town = fa.GaussianField(np.eye(3)), fa.Site("town", 0, 0)
    >>> sensors = [town, fa.Site("buoy", 1, 0)]
    >>> alarm = fa.optimal_alarm(field, fa.AnyAbove({town: 2}), sensors, lead=0.5, size=0.05)
    >>> ax = fa.plots.worth(fa.sensor_worth(alarm), Figure().subplots())
    """
    require_result(table, "sensor_worth", "alone", "loss", "error")
    if table.index.nlevels > 1:
        raise InputError(
            f"This table is for several alarms. Choose one, as in table.loc[{table.index[0][0]!r}]."
        )
    shown = table.iloc[:_MOST_BARS][::-1]
    ax = style.canvas(ax, "share of events")
    rows = np.arange(len(shown))
    ax.barh(rows, shown["alone"], 0.7, color=style.SERIES[3], alpha=0.7, label="caught with it alone")
    loss, reach = shown["loss"], Z95 * shown.get("loss_error", shown["error"])
    ax.errorbar(
        loss,
        rows,
        xerr=[np.minimum(reach, loss), reach],
        fmt="o",
        color=style.CATASTROPHE,
        clip_on=False,
        zorder=3,
        label="lost while it is out (95% interval)",
    )
    ax.set_yticks(rows, [style.plain(name, 24) for name in shown.index])
    ax.set_xlim(left=0)
    ax.xaxis.set_major_formatter(lambda value, _: f"{100 * value:.3g}%")
    ax.grid(False, axis="y")
    style.legend(ax, columns=1)  # long names leave little width
    return ax


def _by_rule(curves: xr.Dataset | Mapping[str, xr.Dataset]) -> Mapping[str, xr.Dataset]:
    require(curves, Mapping, "what `roc` or `trade_off` gives, or several by name")
    if not isinstance(curves, xr.Dataset):
        return curves
    if "rule" not in curves.dims:
        return {curves.attrs.get("rule", ""): curves}
    return {str(rule): curves.sel(rule=rule) for rule in curves["rule"].values}


def _next_look(ax: Axes) -> dict:
    count = len(ax.get_lines())
    return {
        "color": style.SERIES[count % len(style.SERIES)],
        "linestyle": style.DASHES[count % len(style.DASHES)],
    }
