"""Chunks change no value and no count."""

import re
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from examples import FIELD, FLOODS, SENSORS, paper_alarm
from hypothesis import given, settings
from hypothesis import strategies as st

import fieldalarm as fa
from fieldalarm.verification.spells import Spells
from fieldalarm.verification.verify import figures_of

AXIS = np.arange(-3, 3, 0.25)
SUM = FIELD + fa.GaussianField.from_scales(lengths=(0.1, 0.05), duration=0.1, velocity=(2, 1), variance=0.5)
SITES = [*FLOODS["near"].sites, SENSORS["B"], SENSORS["C"]]


@settings(max_examples=6)
@given(st.integers(9, 60), st.integers(7, 24), st.integers(7, 24), st.sampled_from([FIELD, SUM]))
def test_a_cube_is_the_same_whatever_its_chunks(time, y, x, model):
    axes = {"time": np.arange(60) * 0.25, "y": AXIS, "x": AXIS, "seed": 3}
    pieces = fa.simulate(model, **axes, chunks={"time": time, "y": y, "x": x})
    assert pieces.chunksizes["time"][0] == time
    xr.testing.assert_allclose(pieces.compute(), fa.simulate(model, **axes), rtol=0, atol=1e-5)


@pytest.mark.parametrize("model", [FIELD, SUM, fa.MaternField(np.eye(3))], ids=["one", "sum", "matern"])
def test_paths_and_slopes_are_the_same_whatever_their_chunks(model):
    options = {"sites": SITES[:2], "time": np.arange(3000) * 0.1, "slopes": True, "seed": 4}
    pieces, whole = (
        fa.simulate(model, **options, chunks={"time": 701, "site": 1}),
        fa.simulate(model, **options),
    )
    assert (abs(pieces.compute() - whole) < 1e-5 * whole.std()).to_dataarray().all()


def test_a_piece_of_a_huge_field_is_computed_alone():
    far = np.arange(4000) * 0.25
    huge = fa.simulate(FIELD, time=far, y=far, x=far, seed=5, chunks=dict.fromkeys(["time", "y", "x"], 200))
    piece = huge[3800:3810:3, 195:205, -7]
    alone = fa.simulate(FIELD, time=piece["time"], y=piece["y"], x=[piece["x"].item()], seed=5)
    assert huge.nbytes > 400 * 2**30
    np.testing.assert_allclose(piece, alone[..., 0], atol=1e-5)


def test_too_much_is_refused_with_chunks_that_serve():
    far = np.arange(20_000) * 0.25
    with pytest.raises(fa.InputError, match=r"59,604\.6 GiB.*chunks=\{'time': 128, 'y': 256, 'x': 256\}"):
        fa.simulate(FIELD, time=far, y=far, x=far)
    with pytest.raises(fa.InputError, match="Did you mean 'time'"):
        fa.simulate(FIELD, time=far[:9], y=AXIS, x=AXIS, chunks={"tiem": 3})


def test_a_container_limits_the_memory_and_what_barely_fits_is_built_in_pieces(monkeypatch, tmp_path):
    axes = {"time": np.arange(60) * 0.25, "y": AXIS, "x": AXIS, "seed": 3}
    whole = fa.simulate(SUM, **axes)
    (tmp_path / "memory.max").write_text(f"{2 * whole.nbytes}\n")
    monkeypatch.setattr(
        "fieldalarm.core.lazy._CONTAINER_LIMITS", [tmp_path / "absent", tmp_path / "memory.max"]
    )
    monkeypatch.setattr("fieldalarm.core.lazy._CHUNK_BYTES", whole.nbytes // 4)
    xr.testing.assert_allclose(fa.simulate(SUM, **axes), whole, rtol=0, atol=1e-5)
    with pytest.raises(fa.InputError, match="chunks="):
        fa.simulate(SUM, members=2, **axes)


@given(st.lists(st.booleans(), min_size=2, max_size=40), st.data())
def test_spells_join_over_any_edge(flags, data):
    flags, values = np.array(flags), np.sin(np.arange(len(flags)))
    edge = data.draw(st.integers(1, len(flags) - 1))
    joined = Spells.joined(
        [Spells.of(flags[:edge], 0, values[:edge]), Spells.of(flags[edge:], edge, values[edge:])]
    )
    np.testing.assert_array_equal(joined, Spells.of(flags, 0, values))
    assert joined.rows_between(np.array([0, edge, len(flags)])).tolist() == [
        flags[:edge].sum(),
        flags[edge:].sum(),
    ]


def noisy_alarm(**options):
    sensors = [fa.Sensor(SENSORS["B"], noise=0.2, delays=[0, 1]), fa.Sensor(SENSORS["C"], noise=0.1)]
    return fa.optimal_alarm(FIELD, FLOODS["one"], sensors, lead=0.5, size=0.1, **options)


@pytest.mark.parametrize("options", [{}, {"step": 0.5}, {"step": 0.25, "timing": "window"}], ids=str)
def test_chunks_change_no_score_and_no_count(options):
    alarm, paths = (
        noisy_alarm(**options),
        fa.simulate(FIELD, sites=SITES, time=np.arange(0, 2000, 0.25), seed=6),
    )
    whole = fa.verify(alarm, paths)
    # Put an edge just before, on and just after the first row of a catastrophe.
    starts = np.searchsorted(paths["time"], whole.catastrophes["start"][:9]) + np.tile([-1, 0, 1], 3)
    pieces = paths.chunk(time=tuple(np.diff([0, *starts, len(paths)])))
    history, counted = fa.run(alarm, pieces), fa.verify(alarm, pieces)
    assert history["score"].chunks is not None
    xr.testing.assert_allclose(history.compute(), fa.run(alarm, paths))
    assert whole.events > 20
    assert figures_of(counted) == pytest.approx(figures_of(whole))
    for table in "catastrophes", "spells":
        np.testing.assert_allclose(getattr(counted, table).astype(float), getattr(whole, table).astype(float))


def test_an_ensemble_is_run_by_member_and_pooled():
    alarm, options = noisy_alarm(), {"sites": SITES, "time": np.arange(0, 1000, 0.25), "seed": 7}
    ensemble = fa.simulate(FIELD, members=3, chunks={"time": 1500}, **options)
    np.testing.assert_allclose(ensemble[0], fa.simulate(FIELD, **options), atol=1e-5)
    assert abs(np.corrcoef(ensemble[..., 0])[np.triu_indices(3, 1)]).max() < 0.2
    pooled, each = fa.verify(alarm, ensemble), [fa.verify(alarm, member) for member in ensemble.compute()]
    assert (pooled.events, pooled.caught) == (sum(v.events for v in each), sum(v.caught for v in each))
    assert pooled.size == pytest.approx(float(fa.run(alarm, ensemble)["alarm"].mean()))


def test_maps_of_a_lazy_cube_are_lazy_and_the_same():
    cube = fa.simulate(FIELD, time=np.arange(40) * 0.25, y=AXIS, x=AXIS, seed=8)
    sensors = [fa.Sensor(SENSORS["C"], noise=0.1, delays=[0, 0.5])]
    options = {"level": 2, "lead": 0.5, "size": 0.05, "x": [-1, 0, 9], "y": [0, 1], "start": 1, "end": 9}
    maps = fa.alarm_map(FIELD, sensors, cube.chunk(time=7), **options)
    assert maps["score"].chunks is not None
    xr.testing.assert_allclose(maps.compute(), fa.alarm_map(FIELD, sensors, cube, **options))


def test_lazy_results_have_even_chunks_of_a_bounded_size(monkeypatch):
    monkeypatch.setattr("fieldalarm.networks.maps._SCORES_A_CHUNK", 4 * 11)
    paths = fa.simulate(
        FIELD, sites=SITES, time=np.arange(100) * 0.25, members=2, seed=8, chunks={"time": 47}
    )
    options = {"level": 2, "lead": 0.5, "size": 0.05, "x": [-1, 0], "y": [0, 1], "start": 1}
    maps = fa.alarm_map(FIELD, [SENSORS["C"]], paths, **options)
    assert set(maps.chunksizes["time"][:-1]) == {11}
    alone = fa.alarm_map(FIELD, [SENSORS["C"]], paths[1].compute(), **options)
    np.testing.assert_allclose(maps["score"].sel(member=1), alone["score"])
    assert len(set(fa.run(noisy_alarm(step=0.5), paths[0]).chunksizes["time"][:-1])) == 1


@pytest.mark.slow
def test_two_worker_processes_write_zarr_and_scan_it(tmp_path):
    from distributed import LocalCluster

    alarm, axes = paper_alarm("one", "C"), {"time": np.arange(1600) * 0.25, "y": AXIS, "x": AXIS, "seed": 9}
    cluster = LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None)
    manual = (Path(__file__).parents[1] / "docs" / "performance.md").read_text(encoding="utf-8")
    connect, names = re.findall(r"(?s)```python\n(.*?)```", manual)[-1], {}
    exec(re.sub(r'tcp://[^"]+', cluster.scheduler_address, connect), names)
    with cluster, names["client"] as client:
        fa.simulate(FIELD, **axes, chunks={"time": 400}).to_zarr(tmp_path / "cube", consolidated=False)
        stored = xr.open_zarr(tmp_path / "cube", consolidated=False)
        counted = fa.verify(alarm, stored)
        assert all(client.run(lambda dask_worker: dask_worker.state.executed_count).values())
    whole = fa.verify(alarm, fa.simulate(FIELD, **axes))
    assert fa.model_of(stored) == FIELD
    assert (counted.events, counted.caught, counted.alarms) == (whole.events, whole.caught, whole.alarms)
    assert whole.events > 2
