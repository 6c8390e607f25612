"""Each costly job beside a peer, in the same run and at equal accuracy. Name some cases to run only those."""

import argparse
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd
import rivals
import validate
from scipy import stats
from timing import Job, Rows, Run, in_turns, process, timed
from validate import FIELD

import fieldalarm as fa
from fieldalarm.warning.alarm import task_of

HARBOUR = fa.Site("harbour", 0, 0)
FLOOD = fa.AnyAbove({HARBOUR: 2.0})


def normals(*shape: int) -> Job:
    return lambda: np.random.default_rng(1).standard_normal(shape)


def our_cube(steps: int) -> Job:
    axis = np.arange(128) * 0.25
    return lambda: fa.simulate(FIELD, time=np.arange(steps) * 0.25, y=axis, x=axis, seed=1)


def cube() -> Rows:
    import gaussianfft
    import gstools

    case = "cube of 256×128×128 (32 MiB)"
    ours, peer = in_turns(our_cube(256), normals(256, 128, 128), 25)
    yield case, "as many normals", ours, peer
    # Both peers get the field's three principal lengths, turned as a general field's are.
    lengths = np.linalg.eigvalsh(FIELD.moments) ** -0.5
    variogram = gaussianfft.variogram("gaussian", *(np.sqrt(6) * lengths), azimuth=30, dip=20)
    ours, peer = in_turns(
        our_cube(256), lambda: gaussianfft.simulate(variogram, 256, 0.25, 128, 0.25, 128, 0.25), 7
    )
    yield case, "gaussianfft", ours, peer._replace(memory=np.nan)  # its arrays are not NumPy's
    model = gstools.Gaussian(dim=3, len_scale=list(np.sqrt(np.pi / 2) * lengths), angles=[0.5, 0.3, 0.2])
    small = timed(lambda: gstools.SRF(model, seed=1).structured([np.arange(64) * 0.25] * 3), 1, memory=False)
    yield case, "GSTools, by the point", ours, small.times(256 * 128 * 128 / 64**3)


def our_paths(steps: int) -> Job:
    sites = [fa.Site(f"site {i}", 0.3 * i, 0.2 * (i % 3)) for i in range(10)]
    clock = np.arange(steps) * 0.05
    return lambda: fa.simulate(FIELD, sites=sites, time=clock, seed=1)


def paths() -> Rows:
    runs = in_turns(our_paths(10**6), normals(10**6, 10), 7)
    yield "paths, 10 sites by a million steps", "as many normals", *runs


def line_alarm(targets: int, readings: int) -> fa.Alarm:
    flood = fa.AnyAbove({fa.Site(f"target {i}", x, 0): 2.5 for i, x in enumerate(np.linspace(0, 6, targets))})
    places = np.random.default_rng(0).uniform([-1, -2], [7, 2], (readings // 5, 2))
    sensors = [
        fa.Sensor(fa.Site(f"sensor {i}", *at), noise=0.1, delays=np.arange(5) / 2)
        for i, at in enumerate(places)
    ]
    return fa.optimal_alarm(FIELD, flood, sensors, lead=0.5, size=0.05)


def scipy_score(mean: np.ndarray, covariance: np.ndarray, levels: np.ndarray, error: float) -> float:
    """The same face integrals: Gauss-Legendre nodes over the slope, and SciPy for the other targets."""
    count = len(levels)
    total = 0.0
    nodes, weights = np.polynomial.legendre.leggauss(12)
    for i in range(count):
        others = np.delete(np.arange(count), i)
        gain = covariance[i] / covariance[i, i]
        middle = mean + gain * (levels[i] - mean[i])
        left = covariance - np.outer(gain, covariance[i])
        slope = middle[count + i]
        spread = np.sqrt(left[count + i, count + i])
        low = max(slope - 4.5 * spread, 0)
        high = max(slope, 0) + 4.5 * spread
        speeds, pull = low + (nodes + 1) / 2 * (high - low), left[others, count + i] / spread**2
        rest = left[np.ix_(others, others)] - np.outer(pull, pull) * spread**2
        room = levels[others] - middle[others] - np.outer(speeds - slope, pull)
        below = stats.multivariate_normal.cdf(room, cov=rest, allow_singular=True, abseps=error, rng=0)
        flux = (high - low) / 2 * weights @ (speeds * stats.norm.pdf(speeds, slope, spread) * below)
        total += stats.norm.pdf(levels[i], mean[i], np.sqrt(covariance[i, i])) * flux
    return total


def scores() -> Rows:
    for count in 5, 10:
        alarm = line_alarm(count, 40)
        readings = np.random.default_rng(1).multivariate_normal(
            np.zeros(40), task_of(alarm).regression.of_readings, 20_000
        )
        readings = readings[alarm.is_on(readings)][:500]
        law = task_of(alarm).regression.given(readings[:20])
        ours = alarm.score(readings[:20])
        exact = np.exp(task_of(alarm).integral.log_value(law, points=2**15))

        def theirs(error: float, law=law, count=count) -> np.ndarray:
            return np.array(
                [scipy_score(mean, law.covariance, np.full(count, 2.5), error) for mean in law.mean]
            )

        # SciPy gets the loosest tolerance at which it is as accurate as we are.
        missed = np.sqrt(np.mean((ours / exact - 1) ** 2))
        error = next(
            (e for e in (0.1, 0.01, 0.001) if np.sqrt(np.mean((theirs(e) / exact - 1) ** 2)) <= missed), 1e-4
        )
        peer = timed(lambda error=error, theirs=theirs: theirs(error), 1, memory=False).times(
            len(readings) / 20
        )
        case = f"{len(readings)} scores in alarm, {count} targets, to {missed:.2%}"
        yield case, "multivariate_normal.cdf", timed(lambda a=alarm, r=readings: a.score(r)), peer


def designs() -> Rows:
    cases = pd.read_csv(validate.REFERENCE / "baxevani.csv")[["targets", "sensors"]].to_numpy()
    ours = timed(lambda: [validate.baxevani_alarm(*case) for case in cases])
    peer, duration = 0.0, 20_000
    for alarm in (validate.baxevani_alarm(*case) for case in cases):
        sites = [*alarm.catastrophe.sites, *alarm.sensors]
        start = time.perf_counter()
        fa.verify(alarm, fa.simulate(FIELD, sites=sites, time=np.arange(0, duration, 0.1), seed=1))
        events = alarm.detection * (1 - alarm.detection) / 0.001**2  # for one standard error of 0.001
        peer += (time.perf_counter() - start) * events / alarm.catastrophe_rate / duration
    yield "the 30 designs of 2011, to 0.001", "counting, scaled from a short run", ours, Run(peer, np.nan)


def readings() -> Rows:
    runs = in_turns(lambda: line_alarm(10, 500), lambda: line_alarm(10, 50), 2)
    yield "a design with 10 targets and 500 readings", "the same with 50", *runs


def sensor_map() -> Rows:
    axis = np.linspace(-4, 4, 100)
    options = {"lead": 0.5, "size": 0.05}
    points = [fa.Site("new", x, y) for x in axis[30:70:8] for y in axis[30:70:8]]
    for name, flood in (
        ("one target", FLOOD),
        ("two targets", validate.baxevani_alarm("near", "C").catastrophe),
    ):
        loop = timed(
            lambda flood=flood: [fa.optimal_alarm(FIELD, flood, [p], **options) for p in points],
            1,
            memory=False,
        )
        ours = timed(lambda flood=flood: fa.sensor_map(FIELD, flood, x=axis, y=axis, **options), 1)
        yield (
            f"a 100×100 sensor map, {name}",
            "optimal_alarm in a loop, by the point",
            ours,
            loop.times(10_000 / len(points)),
        )


def candidates(count: int) -> list[fa.Sensor]:
    places = np.random.default_rng(0).uniform(-4, 4, (count, 2))
    return [fa.Sensor(fa.Site(f"candidate {i}", *at), noise=0.1) for i, at in enumerate(places)]


def our_placement(count: int) -> Callable[[], fa.Alarm]:
    return lambda: fa.place_sensors(FIELD, FLOOD, candidates(count), count=10, lead=1, size=0.05)


def placement() -> Rows:
    start, left, chosen = time.perf_counter(), candidates(500), []
    for _ in range(10):
        with warnings.catch_warnings(action="ignore", category=fa.FieldAlarmWarning):
            found = [
                fa.optimal_alarm(FIELD, FLOOD, [*chosen, one], lead=1, size=0.05).detection for one in left
            ]
        chosen.append(left.pop(int(np.argmax(found))))
    peer = Run(time.perf_counter() - start, np.nan)
    case = f"the best 10 of 500 (detection {our_placement(500)().detection:.4f})"
    yield case, f"a greedy loop (detection {max(found):.4f})", timed(our_placement(500), 1), peer


def study() -> Rows:
    import utide

    with tempfile.TemporaryDirectory() as folder:
        ours = process("-m", "fieldalarm", "demo", "north-sea", "--out", folder)
    record = rivals.NORTH_SEA.read()
    record = record.isel(time=record["time"].dt.round("h") == record["time"])

    def tides() -> None:
        for gauge in record.transpose("site", "time"):
            early = gauge.sel(time=slice(None, "2020-12-31"))
            options = {"lat": float(gauge["lat"]), "conf_int": "none", "verbose": False}  # its quickest
            solution = utide.solve(early["time"].values, early.values, **options)
            utide.reconstruct(gauge["time"].values, solution, verbose=False)

    yield "the North Sea study, files to report", "UTide's 14 tides", ours, timed(tides, 1, memory=False)


def live() -> Rows:
    record = rivals.NORTH_SEA.read()
    model = rivals.NORTH_SEA.fit(record)
    alarm = fa.optimal_alarm(model, fa.AnyAbove({"Lowestoft": 2.9}), model.sensors, lead=6, size=0.005)
    alarm = fa.calibrate(alarm, record)
    table = record.sel(time=slice("2022-01-01", "2022-03-31")).to_pandas().asfreq("h")
    rows = list(zip(table.index.to_numpy(), table.to_dict("records"), strict=True))

    def follow() -> None:
        watch = fa.Watch(alarm)
        for row in rows:
            watch.update(*row)

    yield "one live step on that network", "", timed(follow, 7).times(1 / len(rows)), Run(np.nan, np.nan)


def our_stations(count: int, hours: int) -> Job:
    sites = [
        fa.Site(f"station {i}", *at)
        for i, at in enumerate(np.random.default_rng(0).uniform(0, 100, (count, 2)))
    ]
    field = fa.GaussianField.from_scales(lengths=40, duration=12, velocity=(4, 0))
    clock = np.datetime64("2000-01-01T00") + np.arange(hours)
    record = fa.simulate(field, sites=sites, time=clock, seed=1).drop_attrs()
    generator = np.random.default_rng(1)
    down = generator.random((hours // 100, count)).repeat(100, axis=0) < 0.05
    record = (record + 0.2 * generator.standard_normal(record.shape)).where(~down)

    def job() -> None:
        model = fa.fit(record, quantity="other")
        fa.run(
            fa.optimal_alarm(model, fa.AnyAbove({"station 0": 2}), model.sensors, lead=6, size=0.02), record
        )

    return job


def growth() -> Rows:
    # A virtual machine's first touch of fresh memory can take as long as a quick job, so those repeat more.
    for case, usual, larger, repeats in [
        ("a cube", our_cube(256), our_cube(2560), 7),
        ("paths", our_paths(10**6), our_paths(10**7), 7),
        ("a record to fit and run (20,000 hours)", our_stations(12, 20_000), our_stations(12, 200_000), 2),
        ("its stations (12)", our_stations(12, 20_000), our_stations(120, 20_000), 2),
        ("candidates (500)", our_placement(500), our_placement(5000), 2),
    ]:
        yield f"ten times {case}", "the usual size", *in_turns(larger, usual, repeats)


def zarr() -> Rows:
    with tempfile.TemporaryDirectory() as folder:
        ours = process(Path(__file__).with_name("large_cube.py"), folder)
    yield "an 8 GiB cube to Zarr, and scanned", "", ours, Run(np.nan, np.nan)


def start_up() -> Rows:
    yield "fieldalarm --help", "python alone", process("-m", "fieldalarm", "--help"), process("-c", "")


CASES = [cube, paths, scores, designs, readings, sensor_map, placement, study, live, growth, zarr, start_up]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", help=", ".join(case.__name__ for case in CASES))
    chosen = parser.parse_args().cases
    print(
        "| Case | Seconds | Peak MiB | Beside | Its seconds | Its peak MiB | Its time over ours |\n"
        + "|---" * 7
        + "|"
    )
    for case in (case for case in CASES if not chosen or case.__name__ in chosen):
        try:
            for name, beside, ours, peer in case():
                cells = [
                    name,
                    f"{ours.seconds:.3g}",
                    f"{ours.memory / 2**20:.0f}",
                    beside,
                    f"{peer.seconds:.4g}",
                ]
                cells += [f"{peer.memory / 2**20:.0f}", f"{peer.seconds / ours.seconds:.3g}"]
                print("|", " | ".join("" if cell == "nan" else cell for cell in cells), "|", flush=True)
        except (fa.DataError, subprocess.CalledProcessError) as error:  # real records need the network
            print(f"Skipped {case.__name__}: {error}", file=sys.stderr)


if __name__ == "__main__":
    main()
