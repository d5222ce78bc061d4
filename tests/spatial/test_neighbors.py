from itertools import combinations

import numpy as np
import pandas as pd
import pyproj
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse.csgraph import minimum_spanning_tree
from scipy.spatial import ConvexHull
from scipy.spatial.distance import pdist, squareform

import flowgraph as fg
from flowgraph.core.adjacency import components
from flowgraph.spatial.geometry import cartesian, distances
from flowgraph.spatial.neighbors import neighbor_pairs
from tests.spatial.layouts import grid, haversine, link_set, mites, scattered, turned
from tests.support import REFERENCE

FREE_RULES = ["delaunay", "gabriel", "relative", "mst", "influence", "distance", "knn", "thiessen"]
lattice_points = st.lists(st.tuples(st.integers(0, 6), st.integers(0, 6)), min_size=4, max_size=18)


def pairs(xy, rule, **options):
    options = {"k": 2} | options if rule == "knn" else options
    first, second, _ = neighbor_pairs(np.asarray(xy, dtype=float), rule, **options)
    assert (first < second).all()
    found = set(zip(first.tolist(), second.tolist(), strict=True))
    assert len(found) == len(first)
    return found


def by_definition(apart, rule):
    """Neighbours from squared distances, which are exact on a lattice."""
    n, ranked = len(apart), np.sort(apart, axis=1)
    tree = minimum_spanning_tree(apart).max()

    def linked(i, j):
        others = np.delete(np.arange(n), [i, j])
        return {
            "gabriel": (apart[i, others] + apart[j, others] > apart[i, j]).all(),
            "relative": (np.maximum(apart[i, others], apart[j, others]) >= apart[i, j]).all(),
            "influence": np.sqrt(apart[i, j]) < (np.sqrt(ranked[i, 1]) + np.sqrt(ranked[j, 1])) * (1 - 1e-12),
            "distance": apart[i, j] <= tree,
            "knn": apart[i, j] <= max(ranked[i, 2], ranked[j, 2]),
        }[rule]

    return {pair for pair in combinations(range(n), 2) if linked(*pair)}


@pytest.mark.parametrize("rule", ["gabriel", "relative", "influence", "distance", "knn"])
@given(points=lattice_points.map(set).filter(lambda points: len(points) > 3))
def test_rules_follow_their_definitions_where_ties_abound(rule, points):
    xy = np.array(sorted(points), dtype=float)
    assert pairs(turned(xy, 31) / 10 + 5e6, rule) == by_definition(squareform(pdist(xy, "sqeuclidean")), rule)


@given(lattice_points.map(set).filter(lambda points: len(points) > 3))
def test_delaunay_links_every_pair_on_an_empty_circle(points):
    xy = np.array(sorted(points))
    lifted, expected = np.column_stack([xy, (xy**2).sum(axis=1)]), set()
    for a, b, c in combinations(lifted, 3):
        normal = np.cross(b - a, c - a)
        heights = (lifted - a) @ normal * np.sign(normal[2])
        if normal[2] and (heights >= 0).all():
            expected |= set(combinations(np.flatnonzero(heights == 0).tolist(), 2))
    on_a_line = {(i, i + 1) for i in range(len(xy) - 1)}
    assert pairs(turned(xy, 17) * 0.05 + 4e6, "delaunay") == (expected or on_a_line)


@pytest.mark.parametrize("rule", FREE_RULES)
@given(points=lattice_points, scale=st.sampled_from([1e-7, 0.05, 0.3, 1e5]), shift=st.sampled_from([0, -3.7, 1e7]))
def test_shifting_rescaling_and_shuffling_change_no_link(rule, points, scale, shift):
    xy = np.array(points, dtype=float)
    order = np.random.default_rng(0).permutation(len(xy))
    moved = {tuple(sorted(order[list(pair)].tolist())) for pair in pairs((xy[order] + shift) * scale, rule)}
    assert moved == pairs(xy, rule)


@given(lattice_points)
def test_the_proximity_graphs_nest_and_connect(points):
    tree = pairs(points, "mst")
    assert tree <= pairs(points, "relative") <= pairs(points, "gabriel") <= pairs(points, "thiessen")
    assert pairs(points, "thiessen") <= pairs(points, "delaunay")
    assert components(len(points), *np.transpose(list(tree))).max() == 0


def test_counts_agree_with_spdep_where_nothing_ties():
    i = np.arange(1, 41)
    xy = np.column_stack([i * i * 0.618034 % 1, (i * 0.414214 + np.sin(i)) % 1])
    counts = [len(pairs(xy, rule)) for rule in ("delaunay", "gabriel", "relative")]
    assert [*counts, len(pairs(xy, "knn", k=3))] == [110, 58, 43, 72]


def test_the_mites_differ_from_spdep_only_by_ties():
    table, sites = pd.read_csv(REFERENCE / "mite_links.csv"), mites("sites")
    theirs = {
        rule: fg.SpatialWeights.from_links(rows[["a", "b"]], coords=sites) for rule, rows in table.groupby("graph")
    }
    ours = {rule: fg.SpatialWeights.from_points(sites, rule) for rule in theirs}
    assert link_set(ours["relative"]) == link_set(theirs["relative"])
    assert link_set(ours["delaunay"]) > link_set(theirs["delaunay"])
    assert link_set(ours["gabriel"]) < link_set(theirs["gabriel"])
    np.testing.assert_allclose(np.sort(ours["mst"].links.distance), np.sort(theirs["mst"].links.distance))


@pytest.mark.parametrize("xy", [scattered(60), scattered(8, 3), mites("sites").to_numpy(), grid(4, 3)])
def test_thiessen_neighbours_share_a_side_inside_the_bounding_box(xy):
    points = shapely.multipoints(xy)
    cells = shapely.intersection(shapely.get_parts(shapely.voronoi_polygons(points, ordered=True)), points.envelope)
    shared = shapely.length(shapely.intersection(cells[:, None], shapely.buffer(cells, 1e-9)))
    assert pairs(xy, "thiessen") == set(zip(*np.nonzero(np.triu(shared > 1e-6, 1)), strict=True))


@pytest.mark.parametrize("degrees", [0, 30, 45])
@pytest.mark.parametrize(("rule", "reach"), [("rook", 1), ("queen", 1.5)])
def test_a_grid_may_be_turned_rounded_oblong_and_full_of_holes(rule, reach, degrees):
    cells = np.delete(grid(7, 5), [3, 8, 9, 10, 17, 24, 31], axis=0)
    xy = (turned(cells * [10, 25], degrees) + 1e6).round(3)
    assert pairs(xy, rule) == pairs(cells, "distance", threshold=reach)


def test_scattered_points_are_no_grid():
    with pytest.raises(fg.InputError, match="regular grid"):
        pairs(scattered(30), "rook")


@pytest.mark.parametrize("rule", ["delaunay", "gabriel", "relative", "mst", "thiessen"])
def test_points_on_a_line_make_a_chain(rule):
    along = np.array([0, 1, 2.5, 3, 7, 7.1])
    chain = {(i, i + 1) for i in range(5)}
    assert pairs(along, rule) == chain
    assert pairs(turned(np.column_stack([along, 0 * along]), 33) + 1e6, rule) == chain
    assert pairs(np.column_stack([0 * along + 12, along]), rule, geographic=True) == chain
    assert pairs(np.column_stack([along, 0 * along + 50]), rule, geographic=True) == chain


def test_points_at_one_place_are_linked_and_share_its_neighbours():
    first, second, lengths = neighbor_pairs(np.array([[0, 0], [0.3, 0], [0.1 + 0.2, 0], [1, 0]]), "mst")
    assert list(zip(first, second, strict=True)) == [(0, 1), (0, 2), (1, 2), (1, 3), (2, 3)]
    assert lengths[2] == 0


@pytest.mark.parametrize("rule", ["delaunay", "gabriel", "relative", "mst", "thiessen"])
def test_tight_clusters_far_apart_lose_no_point(rule):
    xy = np.vstack([scattered(20, seed) * 10.0**-seed + scattered(1, seed + 20) * 1e5 for seed in range(6)])
    assert components(len(xy), *neighbor_pairs(xy, rule)[:2]).max() == 0


def world(n, seed):
    draws = scattered(n, seed)
    return np.column_stack([360 * draws[:, 0] - 180, np.degrees(np.arcsin(2 * draws[:, 1] - 1))])


@pytest.mark.parametrize("lonlat", [world(40, 1), world(40, 2) / 10 + [178, 70], world(30, 3) / [1, 20] + [0, 85]])
def test_degrees_use_great_circles(lonlat):
    apart = haversine(lonlat)
    for rule in ("relative", "influence", "distance", "knn"):
        assert pairs(lonlat, rule, geographic=True) == by_definition(apart**2, rule)
    assert neighbor_pairs(lonlat, "mst", geographic=True)[2].sum() == pytest.approx(minimum_spanning_tree(apart).sum())
    hull = ConvexHull(cartesian(lonlat, True))
    faces = hull.simplices[hull.equations[:, 3] < 0]
    expected = {pair for face in faces for pair in combinations(sorted(face.tolist()), 2)}
    assert pairs(lonlat, "delaunay", geographic=True) == expected


def test_a_grid_of_degrees_crosses_the_date_line_and_goes_round_the_world():
    cells = grid(6, 4)
    lonlat = cells * 2 + [175, 40]
    lonlat[:, 0] = (lonlat[:, 0] + 180) % 360 - 180
    assert pairs(lonlat, "queen", geographic=True) == pairs(cells, "queen")
    assert pairs(lonlat, "delaunay", geographic=True) == pairs(cells, "queen")
    assert pairs(cells * [60, 5], "rook", geographic=True) == pairs(cells, "rook") | {
        (i, i + 5) for i in (0, 6, 12, 18)
    }


def test_distances_agree_with_proj():
    start, end = world(50, 4), world(50, 5)
    end[:10] = start[:10] + 1e-5
    _, _, metres = pyproj.Geod(a=6_371_008.8, f=0).inv(*start.T, *end.T)
    np.testing.assert_allclose(distances(start, end, True), metres, rtol=1e-8)


@pytest.mark.parametrize(
    ("rule", "options", "message"),
    [
        ("gabril", {}, "Did you mean 'gabriel'"),
        ("knn", {}, "needs k"),
        ("knn", {"k": 9}, "from 1 to 8"),
        ("mst", {"k": 2}, "would do nothing"),
        ("distance", {"threshold": -1}, "above 0"),
    ],
)
def test_bad_options_are_refused(rule, options, message):
    with pytest.raises(fg.InputError, match=message):
        neighbor_pairs(grid(3, 3), rule, **options)


def test_too_many_links_are_refused_before_they_are_made(monkeypatch):
    monkeypatch.setenv("FLOWGRAPH_MEMORY_GB", "1")
    with pytest.raises(fg.InputError, match="smaller threshold"):
        neighbor_pairs(scattered(20_000), "distance", threshold=1)
