"""How alarms and catastrophes unfold: the field around one, and how long they last."""

from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from fieldalarm.core.checks import require
from fieldalarm.core.sites import Site, as_site
from fieldalarm.palm.slepian import ConditionedField
from fieldalarm.plots import style
from fieldalarm.verification.verify import Verification


def slepian(
    field: ConditionedField,
    site: Site | str,
    ax: Axes | None = None,
    *,
    time: ArrayLike,
    members: int = 5,
    seed: int = 0,
) -> Axes:
    """A conditioned field at one site: its mean, two standard deviations either way, and a few samples.

    Parameters
    ----------
    field, site
        What `around_catastrophe`, `around_alarm` or `given_readings` gave, and where to look at it.
    ax
        Where to draw.
    time
        The times, counted from the moment that the field is conditioned on.
    members, seed
        How many samples to draw, and their seed.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import numpy as np
    >>> import fieldalarm as fa
    >>> from matplotlib.figure import Figure
    >>> field, town = fa.GaussianField(np.eye(3)), fa.Site("town", 0, 0)
    >>> around = fa.around_catastrophe(field, fa.AnyAbove({town: 2}))
    >>> ax = fa.plots.slepian(around, town, Figure().subplots(), time=np.linspace(-3, 3, 25))
    """
    require(field, ConditionedField, "a field such as `around_catastrophe` gives")
    sites = [as_site(site)]
    mean, spread = field.mean(sites=sites, time=time)[:, 0], field.std(sites=sites, time=time)[:, 0]
    ax = style.canvas(ax, "time from the moment", f"value at {sites[0].name}")
    ax.fill_between(
        mean["time"],
        mean - 2 * spread,
        mean + 2 * spread,
        color=style.SENSOR,
        alpha=0.15,
        lw=0,
        label="± 2 deviations",
    )
    if members:
        drawn = field.sample(members, sites=sites, time=time, seed=seed)[..., 0]
        ax.plot(mean["time"], drawn.T, color=style.FAINT, linewidth=0.7)[0].set_label("samples")
    ax.plot(mean["time"], mean, color=style.SENSOR, linewidth=2, label="mean")
    ax.axvline(0, color=style.INK, linewidth=0.6)
    style.legend(ax)
    return ax


def durations(verification: Verification, ax: Axes | None = None) -> Axes:
    """How long alarms and catastrophes lasted, and how long after an alarm started the next catastrophe did.

    Parameters
    ----------
    verification
        What `verify` gave.
    ax
        Where to draw.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import numpy as np
    >>> import fieldalarm as fa
    >>> from matplotlib.figure import Figure
    >>> field, town = fa.GaussianField(np.eye(3)), fa.Site("town", 0, 0)
    >>> alarm = fa.optimal_alarm(field, fa.AnyAbove({town: 2}), [town], lead=0.5, size=0.05)
    >>> simulated = fa.simulate(field, sites=[town], time=np.arange(0, 200, 0.1), seed=1)
    >>> ax = fa.plots.durations(fa.verify(alarm, simulated), Figure().subplots())
    """
    require(verification, Verification, "what `verify` gives")
    ax = style.canvas(ax, "time", "share that took no longer")
    for label, spans, colour, dashes in [
        ("an alarm lasts", verification.spells["duration"], style.ALARM, "-"),
        ("a catastrophe lasts", verification.catastrophes["duration"], style.CATASTROPHE, "--"),
        ("from alarm to catastrophe", verification.spells["wait"].dropna(), style.SENSOR, "-."),
    ]:
        if len(spans):
            ax.ecdf(spans, color=colour, linestyle=dashes, label=label)
    ax.set_xscale("log")
    style.legend(ax)
    return ax
