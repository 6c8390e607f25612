"""The names on a map of a crowded network."""

import itertools

import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

import fieldalarm as fa
from fieldalarm.plots.sites import site_map


@pytest.mark.parametrize("seed", range(3))
def test_names_do_not_collide_in_a_cluster(seed):
    places = [*np.random.default_rng(seed).normal(0, 1, (8, 2)), (-8, -8), (8, 8)]
    figure = Figure(figsize=(5.2, 4.8), layout="compressed")
    FigureCanvasAgg(figure)
    ax = site_map(
        {fa.Site(f"Station {i}", *at): i for i, at in enumerate(places)}, "value", figure.subplots()
    )
    figure.draw_without_rendering()
    boxes = [text.get_window_extent() for text in ax.texts if text.get_text()]
    assert len(boxes) == len(places)
    assert not any(a.overlaps(b) for a, b in itertools.combinations(boxes, 2))
