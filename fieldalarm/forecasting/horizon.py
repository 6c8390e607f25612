"""The targets' paths at every step up to the lead, and their law."""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from fieldalarm.alarms.problem import Problem
from fieldalarm.alarms.readings import regression_on
from fieldalarm.core.arrays import Flags, Floats, Integers
from fieldalarm.core.errors import InputError
from fieldalarm.core.sites import Probe
from fieldalarm.gaussian.counting import error_paths
from fieldalarm.gaussian.regression import Regression

_STEPS_WITHOUT_A_CLOCK = 12
_MOST_VALUES = 3000  # by target and step, beyond which a forecast that decides no warning skips steps
_MOST_EXACT = 100  # values by target and step for which the errors' correlation follows the gaps
_MATTERS = 0.15  # the share of the error variance at the lead that a gap must add for that


class PathLaw(NamedTuple):
    """The law of the targets' paths, on the scale on which the model is Gaussian.

    A path is ``mean + deviation * error``, by row, time and target. The errors have unit scale and the model's
    correlation, and follow Student's t with these degrees of `freedom`. Means and deviations allow exactly for
    gaps. So does the correlation, up to a hundred values, in the rows where it matters. There `gaps` marks them.
    """

    mean: Floats
    deviation: Floats
    gaps: Flags
    freedom: float = math.inf

    def quantiles(self, shares: Floats) -> Floats:
        """Return the quantiles by row, time, target and share."""
        errors = special.ndtri(shares) if math.isinf(self.freedom) else special.stdtrit(self.freedom, shares)
        return self.mean[..., None] + self.deviation[..., None] * errors

    @property
    def gaussian_deviation(self) -> Floats:
        """The standard deviation of the Gaussian that has the same central 90%."""
        return self.deviation * (special.stdtrit(min(self.freedom, 1e9), 0.95) / special.ndtri(0.95))

    def rows(self, index: Integers | slice) -> "PathLaw":
        """Return the laws of some of the rows."""
        return PathLaw(self.mean[index], self.deviation[index], self.gaps[index], self.freedom)


class ErrorPaths:
    """Fixed paths of the errors in a regression's outcomes, which are the last values of a `PathLaw`."""

    def __init__(self, regression: Regression) -> None:
        self._regression, self.width = regression, len(regression.prior)
        self._drawn: dict[tuple[int, float], Floats] = {}

    def draw(self, law: PathLaw, rows: Integers, count: int, exact: bool = True) -> Floats:
        """Return the errors (row, outcome, path). Unless they are `exact`, their correlation ignores the gaps."""
        if (key := (count, law.freedom)) not in self._drawn:
            self._drawn[key] = error_paths(_correlation(self._regression.covariance), count, 0, law.freedom)
        deviation = law.deviation[rows].reshape(len(rows), -1, 1)[:, -self.width :].astype(np.float32)
        errors = deviation * self._drawn[key]
        if exact and self.width <= _MOST_EXACT and (own := np.flatnonzero(law.gaps[rows].any(axis=1))).size:
            covariances = self._regression.given(np.where(law.gaps[rows[own]], np.nan, 0.0)).covariance
            errors[own] = deviation[own] * error_paths(_correlation(covariances), count, 0, law.freedom)
        return errors


class Horizon:
    """The targets at each step until a problem's lead, regressed on its readings.

    Attributes
    ----------
    times
        From now, or from as far back as a running mean reaches, until the lead.
    probes
        The targets, time by time. Those that decide a counted event are the last of them.
    """

    def __init__(self, problem: Problem) -> None:
        step, sites = problem.step or problem.lead / _STEPS_WITHOUT_A_CLOCK, problem.catastrophe.sites
        steps = np.arange(1 - problem.event.averaged, round(problem.lead / step) + 1)
        if not problem.counted:
            steps = np.union1d(0, steps[:: -math.ceil(len(steps) * len(sites) / _MOST_VALUES)])
        elif len(steps) * len(sites) > _MOST_VALUES:
            raise InputError(
                f"Targets times steps to the lead must not pass {_MOST_VALUES:,}. Use fewer targets or a longer step."
            )
        self.times, self.sites = steps * step, sites
        self.probes = [Probe(site, time) for time in self.times.tolist() for site in sites]
        self.regression = regression_on(problem.model, problem.readings, self.probes)
        self.errors = ErrorPaths(self.regression)
        self.usual_deviation = self.by_time(np.sqrt(np.diag(self.regression.covariance))[None])[0]

    def by_time(self, values: Floats) -> Floats:
        """Return rows of values at the `probes` by row, time and target."""
        return values.reshape(len(values), len(self.times), len(self.sites))

    def law(self, anomalies: Floats, means: Floats) -> PathLaw:
        """Return the model's own law of the paths, given rows of readings and the known means at the probes."""
        mean, variance = map(self.by_time, self.regression.marginals(anomalies))
        added = variance - self.usual_deviation**2
        matters = (added > _MATTERS * self.usual_deviation[-1] ** 2).any(axis=(1, 2))
        return PathLaw(mean + self.by_time(means), np.sqrt(variance), np.isnan(anomalies) & matters[:, None])


def _correlation(covariance: Floats) -> Floats:
    deviation = np.sqrt(np.diagonal(covariance, 0, -2, -1))
    return covariance / deviation[..., None] / deviation[..., None, :]
