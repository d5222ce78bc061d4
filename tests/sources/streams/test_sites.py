"""Putting sites on the lines."""

import numpy as np
import pandas as pd
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st

import flowgraph as fg
from benchmarks.streams import random_river
from tests.sources.streams.drawing import EAST, FORK, MOUTH, UTM, WEST, Y, arrows, build, ends_of, in_utm, lines, points


def test_sites_keep_their_labels_order_and_columns():
    table = pd.DataFrame({"code": ["z", "a"], "x": [3.0, -4.0], "y": [200, 700], "depth": [1.5, 2.5]})
    graph = build(lines(*Y), table, site_id="code")
    assert list(graph.sites.index) == ["z", "a"]
    assert graph.sites[["depth", "snap_distance"]].to_numpy().tolist() == [[1.5, 3], [2.5, 4]]
    assert graph.edges.set_index(["source", "target"]).loc[("a", "z"), "length"] == pytest.approx(500)


@pytest.mark.parametrize("error", [0, 1e-7])
def test_a_site_on_a_confluence_a_source_or_the_outlet_sits_on_it(error):
    graph = build(
        lines(*Y),
        points(**{name: (x, y + error) for name, (x, y) in zip("wefm", [WEST, EAST, FORK, MOUTH], strict=True)}),
    )
    assert sorted(zip(graph.edges["source"], graph.edges["target"], strict=True)) == [
        ("e", "f"),
        ("f", "m"),
        ("w", "f"),
    ]


def test_sites_at_one_place_share_a_node():
    graph = build(lines(*Y), points(b=(5, 400), a=(-5, 400), c=(0, 400 + 1e-8)))
    assert len(graph.edges) == 4
    assert (graph.patristic_distances() == 0).all(axis=None)
    assert "a" in set(graph.edges["source"])


@pytest.mark.parametrize("labels", [[0, 1], [-1, -2], ["n1", "n_2"], [0.5, 1.5], [1, "n1"]])
def test_other_nodes_never_take_a_sites_label(labels):
    edges = build(lines(*Y), points(a=(0, 300), b=(0, 600)).set_axis(labels)).edges
    assert len({*edges["source"], *edges["target"]}) == 6
    assert edges.set_index("source").loc[labels[1], "target"] == labels[0]


def test_a_split_edge_keeps_its_attributes_and_a_merged_one_takes_the_lowest():
    river = lines([(0, 900), (0, 600)], [(0, 600), (0, 300)], [(0, 300), MOUTH], name=["top", "middle", "bottom"])
    edges = build(river, points(a=(0, 800), b=(0, 400))).edges
    assert sorted(zip(edges["length"].round(), edges["name"], strict=True)) == [
        (100, "top"),
        (400, "bottom"),
        (400, "middle"),
    ]
    assert edges.geometry.length.tolist() == pytest.approx(edges["length"].tolist())


def test_sites_in_another_crs_are_reprojected():
    river, sites = in_utm(lines(*Y)), in_utm(points(a=(7, 400)), 4326)
    table = pd.DataFrame({"lon": sites.geometry.x, "lat": sites.geometry.y})
    for given_sites in (sites, sites.to_crs(3035), table):
        placed = build(river, given_sites).sites
        assert placed.crs == UTM
        assert (placed.geometry.x.item(), placed["snap_distance"].item()) == pytest.approx((500_007, 7), abs=0.01)


def test_a_far_site_is_an_error_that_names_it():
    river, sites = in_utm(lines(*Y)), in_utm(points(near=(90, 400), lost=(700, 100)))
    with pytest.raises(fg.InputError, match=r"1 site of 2 is farther .* 500 m: lost \(700 m\).*raise max_snap"):
        build(river, sites)
    assert build(river, sites, max_snap=np.inf).sites["snap_distance"].tolist() == pytest.approx([90, 700])


def test_a_fine_map_explains_less_than_a_coarse_one():
    with pytest.raises(fg.InputError, match="max_snap, 150 m"):
        build(in_utm(lines(*Y)).segmentize(20), in_utm(points(a=(200, 100))))


@pytest.mark.parametrize("crs", [UTM, 4326])
@pytest.mark.parametrize(
    ("columns", "cause"),
    [
        ({"lon": [46.957], "lat": [9.0]}, "swapped"),
        ({"lon": [-9.0], "lat": [46.957]}, "longitudes have the wrong sign"),
        ({"lon": [9.0], "lat": [-46.957]}, "latitudes have the wrong sign"),
        ({"x": [2_700_000.0], "y": [1_200_000.0]}, "far off the map"),
    ],
)
def test_the_cause_of_far_sites_is_named(crs, columns, cause):
    with pytest.raises(fg.InputError, match=cause):
        build(in_utm(lines(*Y), crs), pd.DataFrame(columns))


@pytest.mark.parametrize(
    ("x", "y", "cause"), [(5_200_400.0, 500_000.0, "swapped"), (9.0, 46.957, "Name the columns lon and lat")]
)
def test_so_it_is_for_a_table_of_x_and_y(x, y, cause):
    with pytest.raises(fg.InputError, match=cause):
        build(in_utm(lines(*Y)), pd.DataFrame({"x": [x], "y": [y]}))


def test_a_site_between_two_lines_is_named_and_goes_to_the_same_one_in_any_order():
    river = lines(*Y, name=["west", "east", "stem"])
    for rows in (river, river[::-1]):
        graph = build(rows, points(torn=(0, 1100)), warns="equally near to 1 site: torn")
        assert graph.edges.set_index("source").loc["torn", "name"] == "west"


@pytest.mark.parametrize("site", [(-0.05, 1000.04), (0.1, 999.7)], ids=["above", "below"])
def test_a_site_whose_branch_is_uncertain_is_named(site):
    build(lines(*Y), points(near=site, clear=(20, 900)), warns="which branch to put 1 site: near")


def test_a_site_where_two_lines_cross_is_named():
    build(lines(Y[2], [(-500, 500), (500, 500)]), points(a=(0, 500)), warns="equally near to 1 site: a")


@given(st.integers(0, 10**6), st.sampled_from([None, 20]))
def test_snap_distances_are_shapelys(seed, spacing):
    river, _ = random_river(30, 0, seed)
    river = river.segmentize(spacing) if spacing else river
    west, south, east, north = river.total_bounds
    xy = np.random.default_rng(seed).uniform([west - 500, south - 500], [east + 500, north + 500], (40, 2))
    distances = fg.check_streams(river, xy, max_snap=np.inf).snap_distances
    np.testing.assert_allclose(distances, shapely.distance(shapely.points(xy), river.union_all()), atol=1e-8)


def test_with_no_sites_each_line_has_one_at_its_middle():
    stem = shapely.MultiLineString([[FORK, (0, 900)], [(0, 900), MOUTH]])
    river = lines(*Y[:2], stem, index=[30, 10, 20], name=list("wes"))
    graph = build(river, "midpoints")
    middles = [(-300, 1400), (300, 1400), (0, 500)]
    assert graph.sites["name"].to_dict() == {30: "w", 10: "e", 20: "s"}
    np.testing.assert_allclose(graph.sites.get_coordinates(), middles)
    assert arrows(graph) == ends_of(
        [half for (top, end), middle in zip(Y, middles, strict=True) for half in [(top, middle), (middle, end)]]
    )
    assert list(build(river, "midpoints", site_id="name").sites.index) == list("wes")


def test_midpoints_stay_on_their_own_lines_where_lines_cross():
    graph = build(lines(Y[2], [(-500, 500), (500, 500)]), "midpoints")
    assert graph.patristic_distances().loc[0, 1] == np.inf
