from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import flowgraph as fg
from flowgraph.network.site_network import network_of
from flowgraph.processes.process import parts_of
from flowgraph.processes.straight import Straight, straight_covariance
from tests.processes.oracle import random_edges, random_graph, tail_up_covariance


@settings(max_examples=30)
@given(
    st.integers(0, 999), st.sampled_from([0, 2, 12]), st.sampled_from([0.5, 20, np.inf]), st.sampled_from([None, "q"])
)
def test_any_subset_of_sites_has_the_covariance_of_the_definition(seed, braids, reach, weights):
    edges, rng = random_edges(seed, 30, braids), np.random.default_rng(seed)
    sites = rng.permutation(30)[: rng.integers(1, 31)]
    expected = tail_up_covariance(edges, 30, reach, weights and edges[weights])
    graph = fg.FlowGraph.from_edges(edges.sample(frac=1, random_state=seed), sites)
    assert_allclose(graph.tail_up(weights, range=reach).covariance(), expected[np.ix_(sites, sites)], atol=1e-10)


def test_overlapping_inflows_are_averaged():
    edges = random_edges(0, 20, 10)
    network = network_of(fg.FlowGraph.from_edges(edges, range(20)))
    graph = fg.FlowGraph(replace(network, kind=replace(network.kind, overlapping=True, flow_columns=("Q",))))
    assert_allclose(graph.tail_up(range=4).covariance(), tail_up_covariance(edges, 20, 4, edges["q"], True), atol=1e-12)


def test_tail_down_fades_with_the_distance_along_rivers_and_phylogenies():
    for graph in (random_graph(1, 40, basins=3), fg.FlowGraph.from_tree(fg.datasets.carnivores().tree)):
        assert_allclose(graph.tail_down(range=7).covariance(), np.exp(-graph.patristic_distances() / 7), atol=1e-12)
    braided = random_graph(2, 30, 6)
    assert_allclose(braided.tail_down(range=7).covariance(), braided.reverse().tail_up(range=7).covariance())


def test_inserting_sites_changes_nothing_for_the_others():
    edges = random_edges(3, 25, 8)
    middles = 100 + edges.index
    halves = [
        edges.assign(target=middles, length=0.3 * edges["length"]),
        edges.assign(source=middles, length=0.7 * edges["length"]),
    ]
    few, many = fg.FlowGraph.from_edges(edges), fg.FlowGraph.from_edges(pd.concat(halves, ignore_index=True))
    for make in (fg.FlowGraph.tail_up, fg.FlowGraph.tail_down):
        before = make(few, range=5).covariance()
        assert_allclose(make(many, range=5).covariance().loc[before.index, before.index], before, atol=1e-10)


def test_a_few_sites_need_few_nodes_and_their_precision_inverts_their_covariance():
    process = random_graph(4, 500).tail_up(range=30)
    field = parts_of(process)[1].seen_at(np.arange(0, 500, 50)).recursion(30)
    assert field.shape[1] < 20
    inverse = np.linalg.inv(field.precision().toarray())[np.ix_(field.at, field.at)]
    assert_allclose(inverse, process.covariance().iloc[::50, ::50], atol=1e-8)


@pytest.mark.parametrize("kind", ["tail_up", "tail_down", "euclidean"])
def test_aem_are_the_eigenvectors_of_the_centred_covariance(kind):
    process = getattr(random_graph(5, 130, 4), kind)(range=6)
    centring = np.eye(130) - 1 / 130
    values, vectors = np.linalg.eigh(centring @ process.covariance().to_numpy() @ centring)
    for basis in (process.aem()[:3], process.aem(k=3)):
        assert_allclose(basis.eigenvalues, values[:-4:-1] / 129, rtol=1e-9)
        assert_allclose(np.abs(basis.vectors), np.abs(vectors[:, :-4:-1]), atol=1e-7)


def test_the_nearest_neighbour_form_is_exact_for_few_places_and_close_for_many():
    places = np.random.default_rng(0).random((300, 2))[np.r_[0, :300]]
    for count, error in ((11, 1e-12), (301, 0.05)):
        found = Straight(places[:count], count).recursion(0.3).gram()
        assert_allclose(found, straight_covariance(places[:count], places[:count], 0.3), atol=error)


def test_an_unusable_default_column_gives_way_and_a_chosen_one_is_refused():
    edges = pd.DataFrame({"source": ["a", "b", "c"], "target": ["c", "c", "d"], "length": [1.0, 3, 1]})
    usable = fg.FlowGraph.from_edges(edges.assign(Discharge=[9, 16, np.nan])).tail_up()
    assert "'Discharge'" in repr(usable)
    assert usable.covariance().loc["a", "d"] == pytest.approx(0.6)
    for values in ([np.nan, 1, 1], [-9999, 1, 1], [0, 0, 0]):
        graph = fg.FlowGraph.from_edges(edges.assign(discharge=values))
        with pytest.warns(fg.FlowGraphWarning, match="upstream length, since 'discharge'"):
            assert graph.tail_up().covariance().loc["a", "d"] == pytest.approx(0.5)
        with pytest.raises(fg.InputError, match="flow weights"):
            graph.tail_up("discharge")


def test_bad_input_is_refused():
    graph = fg.FlowGraph.from_edges([("a", "b"), ("b", "c")])
    for call, message in [
        (lambda: graph.tail_up(range=0), "range must"),
        (lambda: graph.tail_down(variance=-1), "variance must"),
        (lambda: graph.tail_up("area"), "lacks"),
        (lambda: graph.tail_down().covariance(), "needs a range"),
        (graph.euclidean, "coordinates"),
        (lambda: fg.FlowGraph.from_edges([("s", "a"), ("a", "b"), ("b", "a")], cycles="keep").tail_up(), "nodes a, b"),
    ]:
        with pytest.raises(fg.InputError, match=message):
            call()


def test_braids_keep_the_variance_of_a_real_river_near_one(outside):
    river = fg.FlowGraph.from_streams(next((outside / "nhdplus").glob("new_hope*")))
    variances = np.diag(river.tail_up("upstream_length").covariance())
    assert 0.4 < variances.min() < variances.max() < 1.05


@settings(max_examples=60)
@given(st.integers(0, 999), st.sampled_from([0, 2, 12]), st.sampled_from([0.5, 20, np.inf]), st.booleans())
def test_points_that_hang_keep_their_variance_and_their_covariance_with_the_observed(seed, braids, reach, turned):
    edges, rng = random_edges(seed, 40, braids, basins=2), np.random.default_rng(seed)
    if turned:
        edges = edges.assign(source=39 - edges["target"], target=39 - edges["source"])
    nodes, observed = np.union1d(edges["source"], edges["target"]), rng.integers(1, 8)
    points = rng.integers(len(nodes), size=50)
    expected = tail_up_covariance(edges, 40, reach)[np.ix_(nodes[points], nodes[points])]
    flow = parts_of(fg.FlowGraph.from_edges(edges, nodes).tail_up())[1].seen_at(points)
    found = flow.hung(reach, observed, most=40).gram()
    assert_allclose(found[:observed], expected[:observed], atol=1e-10)
    assert_allclose(found.diagonal(), expected.diagonal(), atol=1e-10)
    assert flow.hung(reach, observed, most=0) is None
