"""The whole trade-off of an alarm's rule: detection against time in alarm, and against false positives."""

import numpy as np
import xarray as xr
from scipy import special

from fieldalarm.alarms.sampling import sample_covering
from fieldalarm.core.arrays import Floats
from fieldalarm.core.estimate import from_replicates
from fieldalarm.gaussian.integrals import ROUGH
from fieldalarm.gaussian.points import REPLICATES
from fieldalarm.warning.alarm import Alarm, as_alarm, task_of

_SIZES = np.concatenate([[0], special.expit(np.linspace(-12, 12, 481)), [1]])
_RANKING = 4 * ROUGH, 2 * REPLICATES  # the points and the stream, apart from those that weigh the sample


def roc(alarm: Alarm) -> xr.Dataset:
    """Work out what the alarm's rule achieves at every threshold, from never on to always on.

    This is the receiver operating characteristic, by which Martin compares alarms (see also Wilks 2011). It is the
    model's. For counts on a record, use `trade_off`.

    Parameters
    ----------
    alarm
        The alarm whose rule is wanted. Its threshold is not used.

    Returns
    -------
    xarray.Dataset
        By ``size``: ``detection`` with its ``error``, and the ``false_positive_rate``, which is the share of
        the times with no event for which the alarm was on. For an entry at an instant that is the size.
        ``area`` is the area under detection against that rate, and ``area_error`` its error.

    Examples
    --------
    >>> import fieldalarm as fa
    >>> field, town = fa.GaussianField(np.eye(3)), fa.Site("town", 0, 0)
    >>> alarm = fa.optimal_alarm(field, fa.AnyAbove({town: 2}), [town], lead=0.5, size=0.05)
    >>> round(float(fa.roc(alarm)["area"]), 2)
    0.91
    """
    alarm = as_alarm(alarm)
    problem = task_of(alarm)
    absence = None if problem.event.at_an_instant else problem.event.absence(problem.residual_covariance)
    sample = sample_covering(problem, absence)
    law = problem.law(sample.features, sample.means).columns(problem.event_columns)
    zeros = np.zeros(len(sample.rank))
    log_absence = zeros if absence is None else absence.log_value_by_replicate(law, sample.replicate)
    rank = sample.rank
    if problem.optimal:  # the odds tell readings apart even where the event is all but certain
        rank = problem.integral.log_value(law, *_RANKING)
        if absence is not None:
            rank -= absence.log_value(law, *_RANKING)
    log_masses = sample.log_weight + np.array([zeros, sample.log_intensity, log_absence])

    whole, area = _curves(rank, log_masses)
    replicates = np.equal.outer(range(REPLICATES), sample.replicate)
    parts = [_curves(rank[rows], log_masses[:, rows]) for rows in replicates]
    error = np.std([curves[0] for curves, _ in parts], axis=0, ddof=1) / np.sqrt(REPLICATES)
    area = from_replicates([part for _, part in parts], area)
    columns = {"detection": whole[0], "error": error, "false_positive_rate": whole[1]}
    table = {name: ("size", column) for name, column in columns.items()}
    return xr.Dataset(
        {**table, "area": float(area), "area_error": area.error}, {"size": _SIZES}, {"rule": alarm.rule}
    )


def _curves(rank: Floats, log_masses: Floats) -> tuple[list[Floats], float]:
    """Detection and the false positive rate at each of the sizes, and the area between them."""
    masses = np.exp(log_masses - log_masses.max(axis=1, keepdims=True))[:, np.argsort(-rank)]
    shares = masses.cumsum(axis=1) / masses.sum(axis=1, keepdims=True)
    size, detection, false = np.pad(shares, ((0, 0), (1, 0)))
    curves = [np.r_[0, np.interp(_SIZES[1:-1], size, curve), 1] for curve in (detection, false)]
    return curves, float(np.trapezoid(detection, false))
