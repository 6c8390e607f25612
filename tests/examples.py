"""Set-ups that several test files share: the paper's field, and made-up networks whose truth is known."""

import functools

import numpy as np
import utide
import xarray as xr
from scipy import signal

import fieldalarm as fa

MOMENTS = np.array([[0.9, 0.3, 0.09], [0.3, 0.5, -0.3], [0.09, -0.3, 0.8]])
FIELD = fa.GaussianField(MOMENTS)
HARBOUR = fa.Site("harbour", 0, 0)
SENSORS = {
    name: fa.Site(name, x, y)
    for name, x, y in [("A", -1, 2), ("B", -0.4, 1), ("C", 0.2, -0.4), ("D", 2.25, -3)]
}
FLOODS = {
    "one": fa.AnyAbove({HARBOUR: 2.0}),
    "near": fa.AnyAbove({HARBOUR: 2.0, fa.Site("dike", 0.4, 0.7): 1.7}),
    "far": fa.AnyAbove({HARBOUR: 2.0, fa.Site("dike", 1.2, 2): 1.7}),
}


@functools.cache
def paper_alarm(targets="one", sensors="C", size=0.05, step=None):
    """An alarm of section 5 in Baxevani, Wilson and Scotto (2011)."""
    chosen = [SENSORS[name] for name in sensors]
    return fa.optimal_alarm(FIELD, FLOODS[targets], chosen, lead=0.5, size=size, step=step)


class Scaled(fa.Field):
    """A field as a user might write it."""

    def __init__(self, scale, kind="round"):
        self._scales, self.kind = np.full(3, scale), kind

    def covariance_at(self, x, y, time):
        return np.exp(-(np.square(x) + np.square(y) + np.square(time)) / (2 * self._scales.mean() ** 2))


def formula(field, x, y, time):
    """Equation 18 of that paper, written out."""
    lag = np.stack(np.broadcast_arrays(x, y, time), axis=-1)
    return field.variance * np.exp(-np.einsum("...i,ij,...j", lag, field.moments, lag) / (2 * field.variance))


def hours(count, start="2019-01-01"):
    return np.datetime64(start, "s") + np.arange(count) * np.timedelta64(3600, "s")


def record_of(values, time=None, names=None):
    """A record (time, site), by default hourly and of sites g0, g1, ..."""
    values = np.asarray(values, dtype=float).reshape(len(values), -1)
    coords = {
        "time": (hours(len(values)) if time is None else time).astype("datetime64[ns]"),
        "site": names or [f"g{i}" for i in range(values.shape[1])],
    }
    return xr.DataArray(values, coords=coords, dims=("time", "site"))


def red_noise(generator, shape, memory):
    """First-order autoregressions of unit variance, along the first axis."""
    keep = np.exp(-1 / memory)
    return signal.lfilter([np.sqrt(1 - keep**2)], [1, -keep], generator.standard_normal(shape), axis=0)


def surges(gauges, count, seed=0, delay=1):
    """Surges (time, gauge) of about 0.2 m that take `delay` hours from each gauge to the next."""
    generator = np.random.default_rng(seed)
    common = np.convolve(red_noise(generator, count + delay * gauges + 12, 20), np.hanning(9) / 4, "valid")
    travelling = np.column_stack([common[delay * (gauges - i) :][:count] for i in range(gauges)])
    return 0.2 * travelling + 0.04 * red_noise(generator, (count, gauges), 4)


def tides(gauges, time):
    """Tides (time, gauge) of the two main constituents, each gauge on a datum of its own."""
    hour, gauge = ((time - time[0]) / np.timedelta64(1, "h"))[:, None], np.arange(gauges)
    lunar, solar = 2 * np.pi * hour / 12.4206012, 2 * np.pi * hour / 12
    return 0.3 * gauge + np.cos(lunar - 0.5 * gauge) + 0.3 * np.cos(solar - 0.6 * gauge)


def utides_tide(time, latitude):
    """A tide with its nodal corrections, as UTide predicts it."""
    month, waves = np.arange(900), {"M2": (1.2, 40), "S2": (0.35, 90), "N2": (0.2, 10), "K1": (0.15, 200)}
    waves |= {"O1": (0.12, 150), "M4": (0.08, 300)}
    options = {"constit": list(waves), "trend": False, "conf_int": "none", "verbose": False}
    solution = utide.solve(hours(900), np.sin(month / 2), lat=latitude, **options)
    solution.A, solution.g = np.transpose([waves[name] for name in solution.name]).astype(float)
    solution.mean = 2.0
    return utide.reconstruct(time, solution, constit=list(waves), verbose=False).h


def coast(gauges=4, count=6000, seed=0):
    """The hourly record of tide gauges along a coast, with a surge that travels from the first to the last."""
    record = record_of(tides(gauges, hours(count)) + surges(gauges, count, seed))
    along = np.arange(gauges)
    return record.assign_coords(lon=("site", 1 + 0.4 * along**1.3), lat=("site", 55 - 0.6 * along))
