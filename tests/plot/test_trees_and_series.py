from dataclasses import replace

import matplotlib.dates as mdates
import networkx as nx
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from flowgraph.plot.layout import layered, sum_above, sum_below, tree_rows
from flowgraph.plot.maps import draw_scene
from flowgraph.plot.scene import Scene
from tests.plot.drawing import AWKWARD, bare_axes, lines, offsets, overlapping, part, scene_of, shown_words

BRANCHES = [(0, 1), (1, 2), (1, 3), (0, 4)]


def small_tree():
    return scene_of(BRANCHES, "tree", [2, 3, 4], ["a", "b", AWKWARD], lengths=np.array([1.0, 2, 1, 4]))


def ladder(n_tips):
    inner = np.arange(n_tips - 1)
    edges = np.r_[np.c_[inner, inner + n_tips - 1], np.c_[inner, np.append(inner[1:], 2 * n_tips - 2)]]
    return scene_of(edges, "tree", np.arange(n_tips - 1, 2 * n_tips - 1))


@given(st.lists(st.integers(0, 1000), min_size=1, max_size=30))
def test_sweeps_over_a_forest_agree_with_networkx(draws):
    parents = np.array([draw % (node + 1) - 1 for node, draw in enumerate(draws)])
    forest = nx.DiGraph((parent, node) for node, parent in enumerate(parents))
    nodes, ones = range(len(parents)), np.ones(len(parents))
    assert_array_equal(sum_below(parents, ones), [len(nx.descendants(forest, node)) + 1 for node in nodes])
    assert_array_equal(sum_above(parents, ones), [len(nx.ancestors(forest, node)) for node in nodes])
    rows, leaves = tree_rows(parents)
    assert sorted(rows[leaves]) == list(range(leaves.sum()))
    for node in np.flatnonzero(~leaves):
        below = rows[[tip for tip in nx.descendants(forest, node) if leaves[tip]]]
        children = rows[parents == node]
        assert np.ptp(below) == len(below) - 1
        assert rows[node] == pytest.approx((children.min() + children.max()) / 2)


@given(st.lists(st.tuples(st.integers(0, 11), st.integers(0, 11)), max_size=25))
def test_layers_keep_nodes_apart_and_only_cycles_run_back(edges):
    tails, heads = np.array(edges, dtype=np.int64).reshape(-1, 2).T
    xy, graph = layered(12, tails, heads), nx.DiGraph(edges)
    assert len(np.unique(xy.round(6), axis=0)) == 12
    assert all(xy[head, 0] > xy[tail, 0] or nx.has_path(graph, head, tail) for tail, head in edges)


def test_a_phylogram_has_its_branch_lengths_and_values_beside_the_tips():
    scene = small_tree()
    ax = draw_scene(scene, pd.Series([3.0, 2, 1], scene.sites), ax=bare_axes())
    assert_allclose([line[-1] for line in lines(ax, "edges")], [(1, 0.5), (3, 0), (2, 1), (4, 2)])
    assert all(start[0] == corner[0] and corner[1] == end[1] for start, corner, end in lines(ax, "edges"))
    beside = offsets(ax, "values")
    assert (beside[:, 0] > 4).all() and beside[:, 1].tolist() == [0, 1, 2]
    assert AWKWARD in shown_words(ax)
    assert [label.get_text() for label in ax.get_yticklabels()[:2]] == ["a", "b"]


def test_a_reversed_tree_keeps_its_shape_and_says_so():
    scene = small_tree()
    ax = draw_scene(replace(scene, tails=scene.heads, heads=scene.tails), root=True, ax=bare_axes())
    assert_allclose(lines(ax, "edges"), lines(draw_scene(scene, ax=bare_axes()), "edges"))
    assert len(lines(ax, "root edges")) == 3
    assert "from the tips" in ax.get_xlabel()


def test_a_second_parent_is_marked_as_a_reticulation():
    scene = scene_of([(0, 1), (0, 2), (1, 3), (1, 4), (2, 4), (2, 5), (4, 6)], "tree", [3, 5, 6])
    ax = draw_scene(scene, ax=bare_axes())
    assert len(lines(ax, "edges")) == 6
    assert_allclose(lines(ax, "reticulations"), [[(1, 2), (2, 1)]])


def test_tip_names_thin_out_before_they_collide():
    ax = draw_scene(ladder(300), ax=bare_axes())
    assert not overlapping(ax, ax.get_yticklabels)
    assert 15 < len(ax.get_yticklabels()) < 300


def test_a_ladder_of_100_000_tips():
    scene = ladder(100_000)
    ax = draw_scene(scene, pd.Series(np.arange(100_000.0), scene.sites), ax=bare_axes())
    ax.figure.canvas.draw()
    assert np.nanmax([np.nanmax(path.vertices[:, 0]) for path in part(ax, "edges").get_paths()]) == pytest.approx(
        99_999
    )
    assert np.ptp(part(ax, "values").get_array()) > 99_000


@pytest.mark.parametrize("backwards", [False, True])
def test_a_time_series_runs_in_order_of_time(backwards):
    times = pd.DatetimeIndex(["2020-03-01", "2020-01-01", "2021-01-01"], tz="Europe/Paris")
    edges = np.array([(1, 0), (0, 2)])[:, :: -1 if backwards else 1]
    ax = draw_scene(scene_of(edges, "times", times=times), [5, 6, 7], ax=bare_axes())
    days = mdates.date2num(np.array(["2020-01-01", "2020-03-01", "2021-01-01"], dtype="datetime64[D]"))
    assert_allclose(part(ax, "values").get_xydata(), np.c_[days, [6, 5, 7]])
    assert set(part(ax, "arrows").U) == {-1 if backwards else 1}


def test_a_transect_is_drawn_against_position():
    scene = Scene.of_sites(pd.Index([*"abc"]), np.array([[4.0], [1.0], [9.0]]))
    assert_array_equal(
        part(draw_scene(scene, [1, 2, 3], ax=bare_axes()), "values").get_xydata(), [(1, 2), (4, 1), (9, 3)]
    )


def test_sites_without_coordinates_get_stems():
    ax = draw_scene(Scene.of_sites(pd.Index(["a", AWKWARD, "c"])), [-1, np.nan, 2], ax=bare_axes())
    assert_array_equal(lines(ax, "stems"), [[(0, 0), (0, -1)], [(2, 0), (2, 2)]])
    assert part(ax, "missing").get_xdata().tolist() == [1]
    assert AWKWARD in shown_words(ax)
