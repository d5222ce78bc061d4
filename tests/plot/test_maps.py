import subprocess
import sys
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import shapely
from matplotlib.collections import LineCollection
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial import KDTree

from flowgraph.core.errors import InputError
from flowgraph.plot.maps import draw_along_lines, draw_gallery, draw_scene
from flowgraph.plot.overlays import draw_diagnosis, draw_links
from flowgraph.plot.scene import Scene, Style
from tests.plot.drawing import (
    AWKWARD,
    STYLES,
    bare_axes,
    comb,
    fork,
    legend_words,
    lines,
    offsets,
    overlapping,
    part,
    parts,
    pieces,
    scene_of,
    shown_words,
)
from tests.support import ROOT


def series(values, name=None):
    return pd.Series(values, index=[f"s{node}" for node in range(len(values))], name=name)


def test_edges_follow_their_shapes_and_arrows_point_downstream():
    shapes = shapely.from_wkt(
        ["LINESTRING (0 10, 0 9, 5 9, 5 5)", "LINESTRING (10 10, 5 5)", "MULTILINESTRING ((5 5, 5 0))"]
    )
    ax = draw_scene(fork(shapes=shapes), ax=bare_axes())
    assert sorted(line.tolist() for line in lines(ax, "edges")) == sorted(
        shapely.get_coordinates(shape).tolist() for shape in shapes
    )
    arrows = part(ax, "arrows")
    assert_allclose(arrows.get_offsets(), [(4, 9), (7.5, 7.5), (5, 2.5)])
    assert_allclose(np.c_[arrows.U, arrows.V], [(1, 0), (-(0.5**0.5), -(0.5**0.5)), (0, -1)], atol=1e-12)
    assert ax.get_aspect() == 1


def test_the_main_stem_is_wider_than_its_tributaries():
    edges = part(draw_scene(fork(), ax=bare_axes()), "edges")
    paths = zip(edges.get_paths(), edges.get_linewidths(), strict=True)
    widths = {tuple(line[0]): width for path, width in paths for line in pieces(path)}
    assert widths[5, 5] > widths[0, 10] == widths[10, 10]


def test_the_root_lies_upstream_and_feeds_every_source():
    ax = draw_scene(fork(), root=True, ax=bare_axes())
    (root,) = offsets(ax, "root")
    assert root[1] > 10
    assert_allclose(lines(ax, "root edges"), [[root, (0, 10)], [root, (10, 10)]])
    assert not parts(draw_scene(fork(), ax=bare_axes()), "root")


def test_dropped_edges_are_drawn_apart():
    ax = draw_scene(fork(dropped=(np.array([3]), np.array([0]))), ax=bare_axes())
    assert_allclose(lines(ax, "dropped"), [[(5, 0), (0, 10)]])
    assert "dropped from a cycle" in legend_words(ax)


def test_signed_values_diverge_and_are_matched_by_label():
    ax = draw_scene(fork(), series([-3, 1, np.nan, 0.1])[::-1], ax=bare_axes())
    bubbles = part(ax, "values")
    assert_array_equal(bubbles.get_offsets(), [(0, 10), (10, 10), (5, 0)])
    assert (np.diff(bubbles.get_sizes()) < 0).all()
    assert bubbles.get_clim() == (-3, 3)
    (red_of_low, _, blue_of_low, _), (red, _, blue, _), _ = bubbles.to_rgba(bubbles.get_array())
    assert blue_of_low > red_of_low and red > blue
    assert_array_equal(offsets(ax, "missing"), [(5, 5)])
    assert len(part(ax, "missing").get_facecolors()) == 0


def test_the_key_has_the_size_and_colour_of_the_bubbles():
    ax = draw_scene(fork(), series([10, 20, 30, 40]), ax=bare_axes())
    bubbles, key = part(ax, "values"), dict(zip(legend_words(ax), ax.get_legend().legend_handles, strict=True))
    assert (bubbles.cmap.name, bubbles.get_clim()) == ("viridis", (10, 40))
    for value, area in zip(bubbles.get_array(), bubbles.get_sizes(), strict=True):
        assert key[f"{value:g}"].get_markersize() ** 2 == pytest.approx(area)
        assert key[f"{value:g}"].get_color() == pytest.approx(bubbles.to_rgba(value))


@pytest.mark.parametrize(
    ("values", "colors"), [([-0.01, *range(1, 49)], "viridis"), ([48, *[-1] * 48], "coolwarm")], ids=["stray", "peak"]
)
def test_a_stray_negative_does_not_halve_the_colours(values, colors):
    assert part(draw_scene(comb(7), pd.Series(values), ax=bare_axes()), "values").cmap.name == colors


def test_groups_differ_in_colour_and_marker():
    ax = draw_scene(fork(), series(pd.Categorical([2, 1, 2, None])), ax=bare_axes())
    one, two = parts(ax, "values")
    assert_array_equal(one.get_offsets(), [(10, 10)])
    assert_array_equal(two.get_offsets(), [(0, 10), (5, 5)])
    assert (one.get_facecolor() != two.get_facecolor()).any()
    assert len(one.get_paths()[0]) != len(two.get_paths()[0])
    assert legend_words(ax)[:3] == ["1", "2", "no value"]


@pytest.mark.parametrize("kind", ["streams", "tree", "connectivity", "times"])
@pytest.mark.parametrize(
    "values", [[0, 0, 0, 0], [5, 5, 5, 5], [np.nan] * 4, [np.inf, 1, 2, 3], [True, False, True, True], None]
)
def test_flat_and_missing_values_draw_on_every_kind(kind, values):
    scene = replace(fork(), style=STYLES[kind], xy=fork().xy if kind == "streams" else None)
    scene = replace(scene, times=pd.Index([1, 1, 2, 3])) if kind == "times" else scene
    ax = draw_scene(scene, values and series(values), root=True, ax=bare_axes())
    ax.figure.canvas.draw()
    assert len(lines(ax, "edges")) == 3
    assert bool(parts(ax, "missing")) == (values is not None and not np.isfinite(values).all())


@pytest.mark.parametrize(
    ("values", "message"),
    [
        (pd.Series({"s0": 1, "lake": 2}), "1 label that no site has: lake"),
        (pd.Series([1, 2], ["s0", "s0"]), "more than one value to draw for s0"),
        ([1, 2], "each of 4 sites"),
    ],
)
def test_values_that_do_not_fit_the_sites_are_refused(values, message):
    with pytest.raises(InputError, match=message):
        draw_scene(fork(), values, ax=bare_axes())


def test_users_text_is_shown_as_typed():
    ax = draw_scene(fork(), series([AWKWARD, "b", "b", "b"], AWKWARD + "!"), ax=bare_axes(), title=AWKWARD + "?")
    assert {AWKWARD, AWKWARD + "!", AWKWARD + "?"} <= set(shown_words(ax))


def test_degrees_are_stretched_and_the_date_line_does_not_split_the_map():
    xy = np.array([(178.0, 59.0), (-179.0, 60.0), (-177.0, 61.0)])
    ax = draw_scene(scene_of([(0, 1), (1, 2)], "currents", xy=xy, geographic=True), ax=bare_axes())
    assert_allclose(np.diff(offsets(ax, "sites")[:, 0]), [3, 2])
    assert_allclose([np.ptp(line[:, 0]) for line in lines(ax, "edges")], [3, 2])
    assert ax.get_aspect() == pytest.approx(2)
    assert {"178°E", "180°", "178°W"} <= set(shown_words(ax))


def test_no_link_crosses_a_map_of_the_world():
    xy = np.column_stack([np.arange(0.0, 360, 10), np.zeros(36)])
    scene = scene_of([(node, (node + 1) % 36) for node in range(36)], "currents", xy=xy, geographic=True)
    assert_allclose([line[1, 0] - line[0, 0] for line in lines(draw_scene(scene, ax=bare_axes()), "edges")], 10)


def test_a_current_field_shows_its_mean_flow_over_the_values():
    scene = replace(comb(40), style=Style(field=True), shapes=None)
    ax = draw_scene(scene, pd.Series(scene.xy[:, 0]), ax=bare_axes())
    arrows = part(ax, "arrows")
    assert 30 < arrows.N < 400
    assert_allclose(np.c_[arrows.U, arrows.V], np.tile((0, -1), (arrows.N, 1)), atol=1e-12)
    assert arrows.get_zorder() > part(ax, "values").get_zorder()


def test_200_000_reaches_are_one_collection_of_few_paths_in_the_right_place():
    scene = comb(450)
    ax = draw_scene(scene, ax=bare_axes())
    (edges,) = [artist for artist in ax.collections if isinstance(artist, LineCollection)]
    assert len(edges.get_paths()) < 500
    assert part(ax, "arrows").N < 400
    drawn = np.concatenate([path.vertices for path in edges.get_paths()])
    drawn, true = drawn[~np.isnan(drawn[:, 0])], shapely.get_coordinates(scene.shapes)
    for some, others in ((drawn, true), (true, drawn)):
        assert KDTree(others, balanced_tree=False).query(some[::50])[0].max() < 450 / 1000
    assert "202,500 sites, not drawn" in legend_words(ax)


def test_a_graph_without_coordinates_runs_left_to_right_but_for_its_cycle():
    scene = scene_of([(0, 1), (0, 2), (1, 3), (2, 3), (0, 3), (3, 4), (4, 5), (5, 3)], labels=[*"abcde", AWKWARD])
    ax = draw_scene(scene, ax=bare_axes())
    xy = offsets(ax, "sites")
    assert len(np.unique(xy, axis=0)) == 6
    onward = xy[scene.heads, 0] > xy[scene.tails, 0]
    assert onward[:5].all() and onward[5:].sum() == 2
    assert_allclose([line[[0, -1]] for line in lines(ax, "edges")], xy[np.c_[scene.tails, scene.heads]], atol=1e-12)
    assert not overlapping(ax, lambda: ax.texts)
    assert sum(text.get_visible() for text in ax.texts) == 6


def edge_colours(ax):
    edges = part(ax, "edges")
    values = np.ma.filled(edges.get_array(), np.nan)
    return {
        tuple(line[0]): value for path, value in zip(edges.get_paths(), values, strict=True) for line in pieces(path)
    }


def test_lines_take_the_value_of_the_nearest_site_along_the_network():
    # The site at node 4 is the closest to node 2 as the crow flies, but lies in another basin.
    xy = np.array([(0, 0), (1, 0), (2, 0), (9, 0), (2, 0.1), (2, 1), (5, 5), (6, 6)], dtype=float)
    edges = [(0, 1), (1, 2), (2, 3), (4, 5), (6, 7)]
    scene = scene_of(edges, "streams", [0, 3, 4, 5], xy=xy, lengths=np.array([1.0, 1, 7, 1, 1]))
    values = pd.Series([10.0, 20, 30, 40], scene.sites)
    ax = draw_along_lines(scene, values, observed=pd.Series({"s3": 21.0}), ax=bare_axes())
    expected = {(0, 0): 10, (1, 0): 10, (2, 0): 20, (2, 0.1): 35, (5, 5): np.nan}
    assert edge_colours(ax) == pytest.approx(expected, abs=30 / 64, nan_ok=True)
    assert_array_equal(offsets(ax, "observed"), [(9, 0)])
    assert part(ax, "observed").get_clim() == part(ax, "edges").get_clim() == (10, 40)
    assert {"observed", "no value"} <= set(legend_words(ax))


def test_a_gallery_goes_from_the_first_vector_to_the_last():
    scene = comb(8)
    table = pd.DataFrame(np.random.default_rng(1).normal(size=(64, 40))).add_prefix("AEM")
    place = bare_axes()
    figure = place.figure
    axes = draw_gallery(scene, table, most=6, ax=place)
    numbers = [int(ax.get_title().removeprefix("AEM")) for ax in axes]
    assert figure.axes == list(axes)
    assert len(numbers) == 6 and numbers[:2] == [0, 1] and numbers[-1] == 39 and (np.diff(numbers) > 0).all()
    assert_allclose(np.sort(part(axes[-1], "values").get_array()), np.sort(table.AEM39) / table.AEM39.abs().max())


def test_a_gallery_fills_the_axes_it_is_given():
    grid = bare_axes().figure.subplots(2, 2)
    axes = draw_gallery(fork(), pd.concat([series([1, 2, 3, 4])] * 3, axis=1), ["a", "b", AWKWARD], ax=grid)
    assert list(axes) == list(grid.flat[:3])
    assert AWKWARD in shown_words(axes[2])
    assert not grid[1, 1].axison
    assert (part(axes[0], "values").cmap.name, part(axes[0], "values").get_clim()) == ("coolwarm", (-1, 1))


def test_links_are_drawn_once_and_wider_when_heavier():
    weights = np.zeros((4, 4))
    weights[0, 1], weights[1, 2] = 1, 0.1
    ax = draw_links(fork(), weights + weights.T, ax=bare_axes())
    assert_array_equal(lines(ax, "links"), [[(10, 10), (5, 5)], [(0, 10), (10, 10)]])
    assert np.diff(part(ax, "links").get_linewidths()) > 0
    assert_array_equal(offsets(ax, "unlinked"), [(5, 0)])


def test_links_without_coordinates_cross_a_ring():
    ax = draw_links(Scene.of_sites(pd.Index([*"abcde"])), 1 - np.eye(5), ax=bare_axes())
    assert_allclose(np.hypot(*offsets(ax, "sites").T), 1)
    assert len(lines(ax, "links")) == 10


def test_a_diagnosis_marks_each_kind_of_problem():
    shapes = shapely.from_wkt(["LINESTRING (0 0, 5 5)", "LINESTRING (5 6, 9 9)", "LINESTRING EMPTY", None])
    places, kinds = [(5, 5), (9, 9), (0, 0), (np.nan, np.nan)], ["gap", "sink", "gap", "empty"]
    ax = draw_diagnosis(shapes, places, kinds, ax=bare_axes())
    assert len(lines(ax, "edges")) == 2
    assert_array_equal(offsets(ax, "gap"), [(5, 5), (0, 0)])
    assert {"gap (2)", "sink (1)", "empty (1)"} <= set(legend_words(ax))
    assert "No problems found" in shown_words(draw_diagnosis(shapes, [], [], ax=bare_axes()))


def test_drawing_leaves_pyplot_and_the_settings_alone():
    script = """
import sys
import flowgraph.core.result, flowgraph.plot.scene
assert "matplotlib" not in sys.modules
import matplotlib
before = dict.copy(matplotlib.rcParams)
from flowgraph.plot import curves, maps, overlays, partition, selection, triplot
from tests.plot.drawing import bare_axes, fork
maps.draw_along_lines(fork(), [1, 2, 3, 4], ax=bare_axes()).figure.canvas.draw()
assert "matplotlib.pyplot" not in sys.modules and before == dict.copy(matplotlib.rcParams)
"""
    done = subprocess.run([sys.executable, "-c", script], cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize("stretch", [(1, 1), (8, 1), (1, 8)])
def test_a_figure_of_its_own_holds_the_whole_picture(stretch):
    import matplotlib.pyplot as plt

    figure = draw_scene(replace(fork(), xy=fork().xy * stretch), series([1, -2, 3, 4], "depth"), title="Lake").figure
    figure.canvas.draw()
    plt.close(figure)
    drawn = figure.get_tightbbox()
    assert (drawn.min >= 0).all() and (drawn.max <= figure.get_size_inches()).all()


def test_a_long_reach_without_a_site_gets_no_value():
    xy = np.array([(0.0, 0), (1, 0), (2, 0), (3, 0), (40, 0)])
    scene = scene_of([(0, 1), (1, 2), (2, 3), (3, 4)], "streams", [0, 1], xy=xy, lengths=np.diff(xy[:, 0]))
    ax = draw_along_lines(scene, pd.Series([10.0, 20], scene.sites), ax=bare_axes())
    expected = {(0, 0): 15, (1, 0): 20, (2, 0): 20, (3, 0): np.nan}
    assert edge_colours(ax) == pytest.approx(expected, abs=10 / 64, nan_ok=True)


def test_the_titles_of_narrow_panels_do_not_collide():
    random = np.random.default_rng(1)
    scene = Scene.of_sites(pd.RangeIndex(50), random.random((50, 2)) * (1, 4))
    titles = [f"MEM{number}, I = 0.35" for number in range(10, 19)]
    axes = draw_gallery(scene, pd.DataFrame(random.normal(size=(50, 9))), titles, ax=bare_axes((10, 4.4)))
    assert not overlapping(axes[0], lambda: [ax.title for ax in axes])


def test_the_key_of_lopsided_values_stops_where_they_do():
    ax = draw_scene(fork(), series([-2.1, 0, 1, 6]), ax=bare_axes())
    assert legend_words(ax)[:-1] == ["6", "4", "2", "0", "−2"]


@pytest.mark.parametrize(("observed", "limits"), [([0, 5], (-1, 5)), ([-1, 5], (-5, 5))])
def test_the_observations_decide_whether_zero_is_the_middle_of_the_colours(observed, limits):
    ax = draw_along_lines(fork(), series([0, 5, -1, -1]), observed=series(observed), ax=bare_axes())
    assert part(ax, "edges").get_clim() == limits


def test_a_dropped_edge_shows_over_a_carpet_of_values():
    scene = replace(comb(30), dropped=(np.array([0]), np.array([30])))
    ax = draw_scene(scene, np.arange(900.0), ax=bare_axes())
    assert part(ax, "dropped").get_zorder() > part(ax, "values").get_zorder()
