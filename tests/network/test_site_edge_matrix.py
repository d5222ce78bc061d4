import numpy as np
import pandas as pd
import pytest
from hypothesis import given

import flowgraph as fg
from tests import oracles

EDGES = pd.DataFrame(
    {"source": list("abcc"), "target": list("ccde"), "length": [4.0, 9.0, 1.0, 16.0], "flow": [1, 2, 3, 4]}
)


@given(oracles.networks(cyclic=True))
def test_e_and_its_covariance_follow_networkx_ancestors(network):
    edges, sites = network
    graph = fg.FlowGraph.from_edges(edges, sites, cycles="keep")
    np.testing.assert_array_equal(graph.site_edge_matrix(), oracles.site_edge_matrix(edges, sites))

    weighted = oracles.site_edge_matrix(edges, sites, np.sqrt(edges["length"]), root_weight=0)
    as_sparse = graph.site_edge_matrix("sqrt_length", sparse=True)
    np.testing.assert_allclose(as_sparse.sparse.to_dense(), weighted, rtol=1e-15)
    np.testing.assert_allclose(as_sparse.sparse.to_coo().toarray(), weighted, rtol=1e-15)
    shared = weighted @ weighted.T
    np.testing.assert_allclose(graph.covariance("sqrt_length"), shared, rtol=1e-12)
    np.testing.assert_allclose(graph.covariance("sqrt_length", columns=["s02", "s00"]), shared[:, [2, 0]], rtol=1e-12)
    np.testing.assert_allclose(graph._coding.influence("sqrt_length", None).diagonal(), np.diag(shared), atol=1e-12)


@given(oracles.networks())
def test_reversing_is_building_from_turned_edges(network):
    edges, sites = network
    turned = edges.rename(columns={"source": "target", "target": "source"})
    matrix = fg.FlowGraph.from_edges(edges, sites).reverse().site_edge_matrix()
    np.testing.assert_array_equal(matrix, oracles.site_edge_matrix(turned, sites))


@pytest.mark.parametrize(
    ("edge_weights", "expected"),
    [
        (None, [1, 1, 1, 1, 1, 1]),
        ("length", [0, 0, 4, 9, 1, 16]),
        ("sqrt_length", [0, 0, 2, 3, 1, 4]),
        ("inverse_length", [0, 0, 1 / 4, 1 / 9, 1, 1 / 16]),
        ("flow", [0, 0, 1, 2, 3, 4]),
        (pd.Series([8, 7, 6, 5], index=[3, 2, 1, 0]), [0, 0, 5, 6, 7, 8]),
        ([5, 6, 7, 8], [0, 0, 5, 6, 7, 8]),
        (lambda edges: edges["flow"] * edges["length"], [0, 0, 4, 18, 3, 64]),
    ],
)
def test_every_kind_of_edge_weight(edge_weights, expected):
    graph = fg.FlowGraph.from_edges(EDGES)
    np.testing.assert_allclose(graph.site_edge_matrix(edge_weights).max(), expected)
    np.testing.assert_allclose(graph.site_edge_matrix(edge_weights, root_weight=3).max(), [3, 3, *expected[2:]])


@pytest.mark.parametrize(
    ("edge_weights", "message"),
    [
        ("sqrt", r"no edge weights called 'sqrt'.*sqrt_length.*\(flow\)"),
        ([1, 2], "each of the 4 edges"),
        ([1, np.nan, 1, 1], r"missing.*1 edge \(b → c\)"),
        ([1, 1, -9999, 1], r"negative for 1 edge \(c → d\)"),
        (pd.Series([1, 2, 3, 4], index=list("wxyz")), "not labelled like"),
        ("source", "text"),
    ],
)
def test_bad_edge_weights_are_named(edge_weights, message):
    with pytest.raises(fg.InputError, match=message):
        fg.FlowGraph.from_edges(EDGES).aem(edge_weights)


def test_a_length_of_zero_has_no_inverse():
    with pytest.raises(fg.InputError, match="a → c"):
        fg.FlowGraph.from_edges(EDGES.assign(length=[0, 1, 1, 1])).aem("inverse_length")


def test_the_node_coding_marks_confluences_and_forks_above_a_site():
    graph = fg.FlowGraph.from_edges([("a", "c"), ("b", "c"), ("c", "d"), ("d", "e"), ("d", "f")])
    assert graph.site_node_matrix().to_dict("list") == {"c": [0, 0, 1, 1, 1, 1], "d": [0, 0, 0, 1, 1, 1]}


def test_what_cannot_fit_is_refused_with_the_way_out(monkeypatch):
    monkeypatch.setenv("FLOWGRAPH_MEMORY_GB", "24")
    graph = fg.FlowGraph.from_edges(oracles.random_river(200_000))
    for request, way_out in [
        (graph.aem, "k="),
        (graph.site_edge_matrix, "sparse=True"),
        (graph.covariance, "columns="),
        (graph.patristic_distances, "subset"),
    ]:
        with pytest.raises(fg.InputError, match=f"200,000.* GB.*{way_out}"):
            request()
