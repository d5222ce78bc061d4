import pickle

import geopandas
import numpy as np
import pandas as pd
import pytest
import shapely
from scipy import linalg, sparse
from scipy.spatial.distance import pdist, squareform

import flowgraph as fg
from tests.spatial.layouts import grid, haversine, link_set, mites, scattered
from tests.support import reference

Weights = fg.SpatialWeights


def labelled_distances(sites):
    return pd.DataFrame(squareform(pdist(sites)), sites.index, sites.index)


@pytest.mark.parametrize(("rule", "options"), [("distance", {}), ("distance", {"threshold": 2}), ("knn", {"k": 3})])
def test_distances_give_the_links_of_their_coordinates(rule, options):
    sites = mites("sites")
    shuffled = labelled_distances(sites).sample(frac=1, random_state=0).sample(frac=1, axis=1, random_state=1)
    assert link_set(Weights.from_distances(shuffled, rule, **options)) == link_set(
        Weights.from_points(sites, rule, **options)
    )


def test_the_spanning_tree_of_tied_distances_ignores_row_order():
    apart = labelled_distances(pd.DataFrame(grid(4, 4)))
    tree = Weights.from_distances(apart, "mst")
    assert tree.links.distance.tolist() == [1] * 15
    assert link_set(Weights.from_distances(apart.sample(frac=1, random_state=0) * 0.1, "mst")) == link_set(tree)


def test_zero_distances_are_links_and_infinite_ones_are_not():
    apart = linalg.block_diag(squareform([0.0, 2, 2]), squareform([3.0]))
    apart[:3, 3:] = apart[3:, :3] = np.inf
    for weights in (Weights.from_distances(apart), Weights.from_distances(apart, "knn", k=4)):
        assert weights.links.distance.tolist() == [0, 2, 2, 3]
        assert weights.matrix[0, 1] == 1
    assert Weights.from_distances(apart).threshold == 3
    assert Weights.from_distances(apart, "mst").links.distance.tolist() == [0, 2, 3]


def test_distances_and_links_come_from_files_and_from_pdist(tmp_path):
    sites = mites("sites")
    weights = Weights.from_points(sites, "distance")
    labelled_distances(sites).to_csv(tmp_path / "distances.csv")
    weights.links.to_csv(tmp_path / "links.csv", index=False)
    assert link_set(Weights.from_distances(tmp_path / "distances.csv")) == link_set(weights)
    assert link_set(Weights.from_links(tmp_path / "links.csv")) == link_set(weights)
    assert (Weights.from_distances(pdist(sites)).matrix != weights.matrix).nnz == 0


@pytest.mark.parametrize(
    ("apart", "message"),
    [
        ([[0, 1], [2, 0]], "both directions in 1 case, such as 0 to 1"),
        ([[0, np.nan], [np.nan, 0]], "missing or negative"),
        ([[1, 0.5], [0.5, 1]], "similarities"),
        ([[0, 1, 2], [1, 0, 3]], "square"),
        ([[0, 0], [0, 0]], "above 0 apart"),
        (pd.DataFrame([[0, 1], [1, 0]], ["a", "b"], ["a", "c"]), "no column for 1 row of the distances: b"),
    ],
)
def test_bad_distances_are_refused(apart, message):
    with pytest.raises(fg.InputError, match=message):
        Weights.from_distances(apart)


def test_longitude_and_latitude_give_metres():
    sites = pd.DataFrame({"lon": [179.5, -179.5, -179.5], "lat": [60, 60, 61]})
    links = Weights.from_points(sites).links
    np.testing.assert_allclose(links.distance, haversine(sites.to_numpy())[links.source, links.target])


def test_a_link_list_keeps_its_weights_its_distances_and_unlinked_sites():
    weights = Weights.from_points(mites("sites"), "gabriel").decay("concave_up")
    both_ways = pd.concat([weights.links, weights.links.rename(columns={"source": "target", "target": "source"})])
    pd.testing.assert_frame_equal(Weights.from_links(both_ways).links, weights.links)
    assert Weights.from_links([(2, 1)], [3, 2, 1]).matrix.toarray().tolist() == [[0, 0, 0], [0, 0, 1], [0, 1, 0]]


@pytest.mark.parametrize(
    ("links", "message"),
    [
        ([("a", "z")], "1 label in the links cannot be found in the sites: z"),
        ([("a", None)], "An end is missing"),
        ([("a", "b", 1)], "source= and target="),
        (pd.DataFrame({"i": ["a", "b"], "j": ["b", "a"], "weight": [1, 2]}), "twice with different weights: a–b"),
        (pd.DataFrame({"i": ["a"], "j": ["b"], "weight": [-1]}), "negative for 1 link: a–b"),
        (pd.DataFrame({"i": ["a"], "j": ["b"], "length": [np.nan]}), "length is missing"),
    ],
)
def test_bad_link_lists_are_refused(links, message):
    with pytest.raises(fg.InputError, match=message):
        Weights.from_links(links, ["a", "b"])


def test_repairs_to_a_matrix_are_announced():
    with pytest.warns(fg.FlowGraphWarning, match="not symmetric"):
        assert Weights([[0, 1], [3, 0]]).matrix.toarray().tolist() == [[0, 2], [2, 0]]
    with pytest.warns(fg.FlowGraphWarning, match="1 site on itself: a"):
        assert Weights([[5, 1], [1, 0]], ["a", "b"]).matrix.toarray().tolist() == [[0, 1], [1, 0]]
    with pytest.warns(fg.FlowGraphWarning, match="1 site to itself: a"):
        assert len(Weights.from_links([("a", "a"), ("a", "b")]).links) == 1
    for matrix in ([[0, -1], [-1, 0]], [[0, np.nan], [np.nan, 0]], np.ones((3, 2))):
        with pytest.raises(fg.InputError):
            Weights(matrix)


def test_weights_cannot_be_changed_from_outside_and_can_be_saved():
    given = sparse.csr_array([[0, 1.0], [1, 0]])
    weights = Weights(given)
    given.data[:] = weights.matrix.data[:] = 9
    assert pickle.loads(pickle.dumps(weights)).matrix.sum() == 2


def test_row_standardised_weights_are_the_mean_of_both_directions():
    weights = Weights.from_points(scattered(20)).decay("concave_up")
    rows = weights.matrix.toarray() / weights.matrix.sum(axis=1)[:, None]
    np.testing.assert_allclose(weights.row_standardize().matrix.toarray(), (rows + rows.T) / 2)


def test_decays_follow_their_formulas_on_distances_and_on_edge_tables():
    edges = pd.DataFrame({"length": [1.0, 2, 4]}, index=[7, 8, 9])
    assert fg.decay("linear")(edges).to_dict() == {7: 0.75, 8: 0.5, 9: 0}
    assert fg.decay("concave-down", 3)(edges.length.to_numpy()).tolist() == [63 / 64, 7 / 8, 0]
    assert fg.decay("concave_up", 2)([1, 2, 4]).tolist() == [1, 1 / 4, 1 / 16]
    assert fg.decay("linear")([0.1, 0.3, 0.1 + 0.2])[1:].tolist() == [0, 0]


@pytest.mark.parametrize(
    ("act", "message"),
    [
        (lambda: fg.decay("linear", 2), "no exponent"),
        (lambda: fg.decay("concave_up", -1), "above 0"),
        (lambda: fg.decay("concave_up")([0, 1]), "1/0"),
        (lambda: fg.decay("linear")(pd.DataFrame({"speed": [1]})), "no `length`"),
        (lambda: Weights.from_points(grid(3, 3), "rook").decay("linear"), "Every distance is 1"),
        (lambda: Weights.from_points([0, 0, 1]).decay("concave_up"), r"one place in 1 link \(0–1\)"),
        (lambda: Weights.from_points([0, 1, 3]).decay(lambda d: 1.5 - d), "negative for 1 link: 1–2"),
        (lambda: Weights.from_points([0, 1, 3]).decay(np.sum), "one weight for each"),
        (lambda: Weights.from_links([(0, 1)]).decay("linear"), "no distances"),
    ],
)
def test_impossible_decays_are_refused(act, message):
    with pytest.raises(fg.InputError, match=message):
        act()


def test_a_decay_that_cuts_a_site_off_says_so_and_keeps_the_link():
    with pytest.warns(fg.FlowGraphWarning, match="every link of 1 site: 3"):
        weights = Weights.from_points([0, 1, 2, 4]).decay("linear")
    assert weights.decay("concave_up").links.weight.tolist() == [1, 1, 0.5]


def test_one_long_gap_is_named_unless_the_threshold_is_given():
    sites = pd.Series([0, 1, 2, 3, 4, 5, 6, 30], index=list("abcdefgh"))
    with pytest.warns(fg.FlowGraphWarning, match=r"threshold is 24 only because of 1 long gap \(g–h\); 1 would"):
        Weights.from_points(sites, "distance")
    with pytest.warns(fg.FlowGraphWarning, match="g–h"):
        Weights.from_distances(labelled_distances(sites.to_frame()))
    assert Weights.from_points(sites, "distance", threshold=24).threshold == 24


@pytest.mark.parametrize("rule", ["rook", "queen"])
def test_polygons_touch_across_a_rounding_error(rule, tmp_path):
    corners = grid(5, 4) * 0.1 + 1000.3
    cells = geopandas.GeoDataFrame(
        {"name": range(100, 120)}, geometry=shapely.box(*corners.T, *(corners + 0.1).T), crs=2154
    )
    cells.to_file(tmp_path / "cells.gpkg")
    expected = Weights.from_points(pd.DataFrame(corners, cells.name, ["x", "y"]), rule)
    for source in (cells, tmp_path / "cells.gpkg"):
        pd.testing.assert_frame_equal(Weights.from_polygons(source, rule, site_id="name").links, expected.links)


def test_polygons_need_no_shared_vertex_and_must_be_polygons():
    bricks = geopandas.GeoSeries([shapely.box(0, 0, 3, 1), shapely.box(1, 1, 2, 2), shapely.box(3, 1, 4, 2)])
    assert link_set(Weights.from_polygons(bricks, "rook")) == {frozenset({0, 1})}
    assert link_set(Weights.from_polygons(bricks, "queen")) == {frozenset({0, 1}), frozenset({0, 2})}
    with pytest.raises(fg.InputError, match="No polygon for 3 sites"):
        Weights.from_polygons(bricks.centroid)


def test_libpysal_takes_and_gives_the_same_weights():
    sites = mites("sites").sample(frac=1, random_state=0)
    weights = Weights.from_points(sites, "distance", threshold=0.9).decay("concave_up")
    graph = weights.to_libpysal()
    link = weights.links.iloc[5]
    assert graph[link.source][link.target] == link.weight
    for theirs in (graph, graph.to_W()):
        back = Weights.from_libpysal(theirs)
        order = back.sites.get_indexer(weights.sites)
        np.testing.assert_array_equal(back.matrix.toarray()[np.ix_(order, order)], weights.matrix.toarray())


def test_moran_bounds_agree_with_adespatial():
    bounds = fg.dbmem(mites("sites")).weights.moran_bounds()
    np.testing.assert_allclose(bounds, reference("mites")["moran_bounds"], rtol=1e-8)


@pytest.mark.parametrize(("xy", "rule"), [(scattered(450), "delaunay"), (grid(21, 21), "rook"), (grid(4, 1), "knn")])
def test_moran_bounds_are_the_extreme_mem(xy, rule):
    weights = Weights.from_points(xy, rule, k=3 if rule == "knn" else None)
    np.testing.assert_allclose(weights.moran_bounds(), fg.mem(weights).morans_i.iloc[[-1, 0]], rtol=1e-10)


def test_the_summary_counts_groups_and_escapes_labels():
    weights = Weights.from_links([("<b>", "c"), ("d", "e")])
    assert repr(weights) == "SpatialWeights: 4 sites, 2 links, 1 neighbour each, 2 separate groups"
    assert "&lt;b&gt;" in weights._repr_html_()
