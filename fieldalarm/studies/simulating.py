"""Simulating a study's field: to verify its alarm on, or into a file."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from fieldalarm.analysis.simulate import simulate
from fieldalarm.core.errors import InputError
from fieldalarm.core.sites import Probe, distinct
from fieldalarm.core.times import whole_steps
from fieldalarm.networks.export import to_netcdf
from fieldalarm.studies import mapping
from fieldalarm.studies.keys import Study, read_study
from fieldalarm.studies.stated import stated
from fieldalarm.warning.alarm import Alarm, task_of

MOST_SIMULATED_STEPS = 5_000_000

_EVENTS = 1000  # sought in a simulation


def write_simulation(file: Path, out: Path) -> xr.DataArray:
    """A cube on the grid of [map] if there is one, and otherwise paths at all the sites."""
    study = read_study(file)
    if "data" in study:
        with study.at("data"):
            raise InputError("Only a study that states its model can be simulated. Remove this table.")
    source = stated(study)
    duration, step = study.need("simulation", "duration", "100"), study.need("simulation", "step", "0.25")
    places: dict[str, Any] = {"sites": source.places.sites.values()}
    if "map" in study:
        mapping.check_extent(study, source)
        places = mapping.in_the_plane(mapping.grid_axes(study, source), source)
    with study.at("simulation"):
        if duration / step > MOST_SIMULATED_STEPS:
            raise InputError(f"That is {duration / step:,.0f} steps. Keep to {MOST_SIMULATED_STEPS:,}.")
        values = simulate(
            source.model, time=np.arange(0, duration, step), seed=study["simulation"].get("seed", 1), **places
        )
    to_netcdf(values, out)
    return values


def simulated(study: Study, alarms: Sequence[Alarm]) -> xr.DataArray | xr.Dataset:
    """Paths that are fine enough to show each crossing and, within reason, long enough for a thousand."""
    problem, table = task_of(alarms[0]), study["simulation"]
    step = table.get("step") or problem.step or _fine_step(alarms)
    affordable = (200_000 if problem.integral.exact or problem.counted else 30_000) * step
    duration = table.get("duration", min(max(_EVENTS / problem.catastrophe_rate, 5000 * step), affordable))
    with study.at("simulation"):
        if not 10 <= duration / step <= MOST_SIMULATED_STEPS:
            raise InputError(
                f"That is {duration / step:,.0f} steps. Keep from 10 to {MOST_SIMULATED_STEPS:,}."
            )
        if step > min(alarm.lead for alarm in alarms):
            raise InputError(f"The step ({step:g}) is longer than the lead. Make it a fraction of the lead.")
        whole_steps(problem.step or 0, step, "The alarm's step")
        slopes: Any = any(sensor.slope for sensor in problem.sensors)
        time = np.arange(round(duration / step)) * step
        sites = distinct([site for alarm in alarms for site in task_of(alarm).sites])
        return simulate(problem.model, sites=sites, time=time, slopes=slopes, seed=table.get("seed", 1))


def _fine_step(alarms: Sequence[Alarm]) -> float:
    """A round step, over which the first target's correlation stays above 0.995."""
    site = alarms[0].catastrophe.sites[0]
    shortest = min(alarm.lead for alarm in alarms)
    power = math.floor(math.log10(shortest))
    steps = [
        n * 10.0**k for k in range(power, power - 5, -1) for n in (5, 2, 1) if n * 10.0**k <= shortest / 2
    ]
    variance, *lagged = alarms[0].model.covariance(
        [Probe(site)], [Probe(site, lag) for lag in (0.0, *steps)]
    )[0]
    return next(
        (step for step, near in zip(steps, lagged, strict=True) if near > 0.995 * variance), steps[-1]
    )
