"""A smoggy town and a coast, made up and fitted, for the tests of kriging and maps."""

import functools

import numpy as np
from examples import coast, record_of, red_noise
from scipy.spatial.distance import cdist

import fieldalarm as fa

PLACES = np.random.default_rng(3).uniform(0, 50, (16, 2))
SPLIT = "2019-04-01"


@functools.cache
def smog():
    """A lognormal record with a daily cycle, whose stations each have a level of their own."""
    generator, count = np.random.default_rng(0), 3000
    root = np.linalg.cholesky(0.5 + 0.15 * np.exp(-cdist(PLACES, PLACES) / 25) + 0.01 * np.eye(16))
    daily = 0.2 * np.cos(2 * np.pi * np.arange(count) / 24)[:, None]
    logs = 4 + generator.normal(0, 0.08, 16) + daily + red_noise(generator, (count, 16), 12) @ root.T
    record = record_of(np.exp(logs)).assign_coords(x=("site", PLACES[:, 0]), y=("site", PLACES[:, 1]))
    return record.assign_attrs(units="µg/m³")


@functools.cache
def town():
    """The model of the first twelve stations, their readings after the split, and those of the other four."""
    later = smog().sel(time=slice(SPLIT, None))
    return fa.fit(smog()[:, :12], quantity="concentration", until=SPLIT), later[:, :12], later[:, 12:]


@functools.cache
def sea():
    record = coast(5, 2500).assign_attrs(units="m")
    return fa.fit(record.drop_sel(site="g2"), quantity="sea level"), record
