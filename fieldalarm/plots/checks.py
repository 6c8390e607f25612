"""Whether to believe a model. In each figure a good one keeps to the diagonal."""

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes

from fieldalarm.core.checks import require
from fieldalarm.plots import style
from fieldalarm.verification.diagnostics import Diagnostics


def correlations(diagnostics: Diagnostics, ax: Axes | None = None) -> Axes:
    """The model's correlation between each pair of sensors, at a few lags, against the observed one.

    Parameters
    ----------
    diagnostics
        What `diagnose` gave.
    ax
        Where to draw.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import fieldalarm as fa
    >>> from matplotlib.figure import Figure
    >>> river = fa.StateSpace([[0.9]], [[0.19]], {"weir": [1]}, step=1)
    >>> alarm = fa.optimal_alarm(river, fa.AnyAbove({"weir": 2}), ["weir"], lead=1, size=0.05)
    >>> simulated = fa.simulate(river, sites=["weir"], time=np.arange(2000), seed=1)
    >>> ax = fa.plots.correlations(fa.diagnose(alarm, simulated), Figure().subplots())
    """
    require(diagnostics, Diagnostics, "what `diagnose` gives")
    ax = style.canvas(ax, "observed correlation", "model's correlation")
    for index, (lag, rows) in enumerate(diagnostics.correlations.groupby("lag")):
        look: dict = {
            "color": style.SERIES[index],
            "marker": "os^v"[index % 4],
            "s": 14 if len(diagnostics.correlations) > 60 else 40,
            "alpha": 0.6,
            "linewidths": 0,
        }
        ax.scatter(rows["observed"], rows["model"], label=f"lag {lag:g}", **look)
    return _with_diagonal(ax)


def normality(diagnostics: Diagnostics, ax: Axes | None = None) -> Axes:
    """The quantiles of the forecast errors against a Gaussian's. Ends that bend outwards are heavy tails.

    Parameters
    ----------
    diagnostics
        What `diagnose` gave.
    ax
        Where to draw.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import fieldalarm as fa
    >>> from matplotlib.figure import Figure
    >>> river = fa.StateSpace([[0.9]], [[0.19]], {"weir": [1]}, step=1)
    >>> alarm = fa.optimal_alarm(river, fa.AnyAbove({"weir": 2}), ["weir"], lead=1, size=0.05)
    >>> simulated = fa.simulate(river, sites=["weir"], time=np.arange(2000), seed=1)
    >>> ax = fa.plots.normality(fa.diagnose(alarm, simulated), Figure().subplots())
    """
    require(diagnostics, Diagnostics, "what `diagnose` gives")
    ax = style.canvas(ax, "Gaussian quantile", "forecast error (model's deviations)")
    ax.plot(
        diagnostics.errors["gaussian"], diagnostics.errors["observed"], "o", color=style.SENSOR, markersize=4
    )
    return _with_diagonal(ax)


def crossings(diagnostics: Diagnostics, ax: Axes | None = None) -> Axes:
    """How often the targets rose through a range of levels, against how often the model says they would.

    Parameters
    ----------
    diagnostics
        What `diagnose` gave.
    ax
        Where to draw.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import fieldalarm as fa
    >>> from matplotlib.figure import Figure
    >>> river = fa.StateSpace([[0.9]], [[0.19]], {"weir": [1]}, step=1)
    >>> alarm = fa.optimal_alarm(river, fa.AnyAbove({"weir": 2}), ["weir"], lead=1, size=0.05)
    >>> simulated = fa.simulate(river, sites=["weir"], time=np.arange(2000), seed=1)
    >>> ax = fa.plots.crossings(fa.diagnose(alarm, simulated), Figure().subplots())
    """
    require(diagnostics, Diagnostics, "what `diagnose` gives")
    ax = style.canvas(ax, "crossings that the model expects", "crossings counted")
    for index, (name, rows) in enumerate(
        list(diagnostics.crossings.groupby("target", sort=False))[: len(style.SERIES)]
    ):
        errors = np.abs(rows[["low", "high"]].sub(rows["counted"], axis=0)).T
        ax.errorbar(
            rows["expected"],
            rows["counted"],
            errors,
            fmt="o",
            color=style.SERIES[index],
            label=style.plain(name, 24),
        )
    if len(diagnostics.crossings):
        ax.set(xscale="log", yscale="log")
        for axis in ax.xaxis, ax.yaxis:
            axis.set_major_formatter("{x:,g}")
            axis.set_minor_formatter(ticker.LogFormatter(minor_thresholds=(0.8, 0)))
    return _with_diagonal(ax)


def reliability(diagnostics: Diagnostics, ax: Axes | None = None) -> Axes:
    """How often the event came, against the probability that was stated for it.

    Parameters
    ----------
    diagnostics
        What `diagnose` gave.
    ax
        Where to draw.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import fieldalarm as fa
    >>> from matplotlib.figure import Figure
    >>> river = fa.StateSpace([[0.9]], [[0.19]], {"weir": [1]}, step=1)
    >>> alarm = fa.optimal_alarm(river, fa.AnyAbove({"weir": 2}), ["weir"], lead=1, size=0.05)
    >>> simulated = fa.simulate(river, sites=["weir"], time=np.arange(2000), seed=1)
    >>> ax = fa.plots.reliability(fa.diagnose(alarm, simulated), Figure().subplots())
    """
    require(diagnostics, Diagnostics, "what `diagnose` gives")
    ax = style.canvas(ax, "stated chance", "share of times that the event came")
    table = diagnostics.reliability
    errors = np.abs(table[["low", "high"]].sub(table["observed"], axis=0)).T
    ax.errorbar(table["stated"], table["observed"], errors, fmt="o", color=style.SENSOR)
    for setter in ax.set_xscale, ax.set_yscale:
        setter("function", functions=(lambda p: np.sign(p) * np.sqrt(np.abs(p)), lambda r: np.sign(r) * r**2))
    ticks = [0, 0.01, 0.05, 0.1, 0.25, 0.5, 0.75, 1]
    top = next((tick for tick in ticks[3:] if (table[["stated", "high"]].to_numpy() < tick).all()), 1)
    ax.set(xticks=ticks, yticks=ticks, xlim=(0, top), ylim=(0, top))
    for axis in ax.xaxis, ax.yaxis:
        axis.set_major_formatter(lambda value, _: f"{value:.0%}")
    return _with_diagonal(ax)


def _with_diagonal(ax: Axes) -> Axes:
    ends = max(ax.get_xlim()[0], ax.get_ylim()[0]), min(ax.get_xlim()[1], ax.get_ylim()[1])
    ax.plot(ends, ends, color=style.INK, linewidth=0.7, zorder=1)
    style.legend(ax, columns=4)
    return ax
