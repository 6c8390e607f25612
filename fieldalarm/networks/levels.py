"""A map's level, from the readings' own units to the anomalies of a fitted field."""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from fieldalarm.core.arrays import Floats
from fieldalarm.core.checks import finite
from fieldalarm.core.sites import Probe, Site
from fieldalarm.forecasting.fitted_model import FittedModel, preprocessor_of
from fieldalarm.models import Model, fields_of
from fieldalarm.warning.paths import rounded

_RARE = 3  # standard deviations


class Level(NamedTuple):
    """A level on the `anomaly`, its `words`, and whether it was given `in_units` that `warning_map` takes."""

    anomaly: float
    words: str
    in_units: bool = True


def level_on(model: Model, level: float) -> Level:
    """Return what a user's level means for a field's smooth part, which has no tide, cycles or transform.

    At sea it is a surge. Otherwise it becomes the anomaly that is as rare as that reading is at the stations. No
    one warns of a rise to less than the usual reading, so such a level is an anomaly already.
    """
    level, fitted = finite(level, "level"), preprocessor_of(model)
    amount = f"{level:g} {fitted.units}".rstrip()
    if not isinstance(model, FittedModel):
        return Level(level, amount)
    if fitted.has_tide(fitted.controlled[0]):
        return Level(level, f"a surge of {amount}")
    gauges, means, deviations = _climate(model)
    scores = (fitted.transformed(gauges, np.full((1, len(gauges)), level)) - means) / deviations
    if (share := special.ndtr(-scores).mean()) < 0.5:
        return Level(-special.ndtri(max(share, 1e-300)) * smooth_deviation(model), amount)
    return Level(
        level,
        f"an anomaly of {f'{level:g} on the transformed scale' if fitted.transforms else amount}",
        False,
    )


def rare_level(model: Model) -> float:
    """Return a round level that is rare, in the units that `level_on` takes."""
    fitted, level = preprocessor_of(model), _RARE * smooth_deviation(model)
    if isinstance(model, FittedModel) and not fitted.has_tide(fitted.controlled[0]):
        gauges, means, _ = _climate(model)
        usual, rare = np.median(
            [
                fitted.restore(site, np.add(mean, [0, level]))
                for site, mean in zip(gauges, means.mean(axis=0), strict=True)
            ],
            axis=0,
        )
        return float(rounded(rare, rare - usual, 2))
    return float(rounded(level, level, 2))


def smooth_deviation(model: Model) -> float:
    """Return the standard deviation of the part of a model that has a value everywhere."""
    return math.sqrt(sum(float(field.covariance_at(0, 0, 0)) for field in fields_of(model)))


def _climate(model: FittedModel) -> tuple[list[Site], Floats, Floats]:
    """Return the gauges, a sample of their known means, and the deviations of their anomalies."""
    fitted = preprocessor_of(model)
    probes = [Probe(site) for site in model.sites if site.name in fitted.controlled]
    deviations = np.sqrt(np.diag(model.covariance(probes, probes)))
    return [probe.site for probe in probes], fitted.sample_means(probes), deviations
