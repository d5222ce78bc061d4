import numpy as np
import pandas as pd
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from scipy import sparse
from scipy.spatial.distance import pdist, squareform

import flowgraph as fg
from tests import oracles
from tests.support import reference

SOLVERS = ["auto", "svd"]


def centred(matrix):
    return matrix - matrix.mean(axis=0)


def assert_same_basis(basis, expected, atol=1e-8):
    pd.testing.assert_frame_equal(basis.vectors.sort_index(), expected.vectors.sort_index(), rtol=0, atol=atol)
    np.testing.assert_allclose(basis.eigenvalues, expected.eigenvalues, rtol=1e-8)
    assert list(basis.positive()) == list(expected.positive())


@pytest.mark.parametrize("solver", SOLVERS)
@given(oracles.networks())
def test_aem_is_the_svd_the_pca_and_the_pcoa_of_e(solver, network):
    edges, sites = network
    basis = fg.FlowGraph.from_edges(edges, sites).aem("length", solver=solver)
    matrix = centred(oracles.site_edge_matrix(edges, sites, edges["length"], root_weight=0))
    n, rank = len(sites), np.linalg.matrix_rank(matrix, tol=1e-9)
    assert len(basis) == rank

    left, singular, _ = np.linalg.svd(matrix)
    variances, axes = np.linalg.eigh(np.cov(matrix, rowvar=False))
    scores = matrix @ axes[:, ::-1][:, :rank]
    gower, coordinates = np.linalg.eigh(centred(centred(-0.5 * squareform(pdist(matrix)) ** 2).T))
    for values, vectors in [
        (singular**2 / (n - 1), left),
        (variances[::-1], scores / np.linalg.norm(scores, axis=0)),
        (gower[::-1] / (n - 1), coordinates[:, ::-1]),
    ]:
        np.testing.assert_allclose(basis.eigenvalues, values[:rank], rtol=1e-8)
        oracles.assert_same_space(basis.vectors.to_numpy(), vectors[:, :rank], values[:rank])


@pytest.mark.parametrize("solver", SOLVERS)
@given(oracles.networks(), st.integers(0, 999))
def test_weights_over_six_orders_of_magnitude_lose_no_vector(solver, network, seed):
    edges, sites = network
    weights = 10 ** np.random.default_rng(seed).uniform(-3, 3, len(edges))
    weights[:2] = 1e-3, 1e3
    basis = fg.FlowGraph.from_edges(edges, sites).aem(weights, solver=solver)
    left, singular, _ = np.linalg.svd(centred(oracles.site_edge_matrix(edges, sites, weights, root_weight=0)))
    rank = np.count_nonzero(singular > 1e-11 * singular[0])
    np.testing.assert_allclose(basis.eigenvalues, singular[:rank] ** 2 / (len(sites) - 1), rtol=1e-8)
    oracles.assert_same_space(basis.vectors.to_numpy(), left[:, :rank], singular[:rank])


@pytest.mark.parametrize("turned", [False, True])
@pytest.mark.parametrize("orders", [0, 6])
def test_the_solvers_agree_on_a_braided_river_with_repeated_sites(turned, orders):
    edges = oracles.random_river(300, braids=20)
    weights = 10 ** np.random.default_rng(1).uniform(0, orders, len(edges))
    graph = fg.FlowGraph.from_edges(edges, dict(enumerate([*range(300), *range(0, 300, 7)])))
    graph = graph.reverse() if turned else graph
    fast = graph.aem(weights)
    assert_same_basis(fast, graph.aem(weights, solver="svd"), atol=1e-6)
    vectors = fast.vectors.to_numpy()
    np.testing.assert_allclose(vectors.T @ vectors, np.eye(len(fast)), atol=1e-10)
    np.testing.assert_allclose(vectors.sum(axis=0), 0, atol=1e-12)


@given(oracles.networks(), st.sampled_from([None, "sqrt_length"]), st.randoms())
def test_shuffling_sites_and_edges_changes_no_vector(network, edge_weights, random):
    edges, sites = network
    shuffled_sites = dict(random.sample(list(sites.items()), len(sites)))
    shuffled = fg.FlowGraph.from_edges(edges.sample(frac=1, random_state=random.randrange(99)), shuffled_sites)
    assert_same_basis(shuffled.aem(edge_weights), fg.FlowGraph.from_edges(edges, sites).aem(edge_weights))


SYMMETRIC = {
    "binary tree": (oracles.binary_tree(7), None),
    "tips of a binary tree": (oracles.binary_tree(7), range(128, 256)),
    "star": (pd.DataFrame({"source": 0, "target": range(1, 150), "length": 1.0}), None),
}


@pytest.mark.parametrize("turned", [False, True])
@pytest.mark.parametrize("name", SYMMETRIC)
def test_ties_are_settled_alike_by_every_solver_and_row_order(name, turned):
    edges, sites = SYMMETRIC[name]
    graph = fg.FlowGraph.from_edges(edges, sites)
    labels = np.random.default_rng(0).permutation(graph.sites.index)
    shuffled = fg.FlowGraph.from_edges(edges.sample(frac=1, random_state=0), labels)
    if turned:
        graph, shuffled = graph.reverse(), shuffled.reverse()
    whole = graph.aem()
    assert_same_basis(shuffled.aem(), whole)
    assert_same_basis(shuffled.aem(solver="svd"), whole)
    for k in (1, 5, 12):
        assert_same_basis(shuffled.aem(k=k), whole[:k])


def test_tied_vectors_fall_in_morans_i_and_start_at_the_first_label():
    graph = fg.FlowGraph.from_edges([("fork", leaf) for leaf in "dcba"], list("dcba"))
    vectors = graph.aem().vectors.sort_index()
    helmert = np.array([[3, -1, -1, -1], [0, 2, -1, -1], [0, 0, 1, -1]]).T
    np.testing.assert_allclose(vectors, helmert / np.linalg.norm(helmert, axis=0), atol=1e-12)

    basis = fg.FlowGraph.from_edges(oracles.random_river(200)).aem()
    tied = -np.diff(basis.eigenvalues) < 1e-10
    assert (np.diff(basis.morans_i)[tied] < -1e-3).any()
    assert (np.diff(basis.morans_i)[tied] < 1e-9).all()


@given(oracles.networks(), st.floats(0.1, 0.9))
def test_cutting_an_edge_changes_no_vector_under_sqrt_length(network, share):
    edges, sites = network
    graph = fg.FlowGraph.from_edges(edges, sites)
    source, target, length = edges.iloc[0]
    cut = [(source, "cut", share * length), ("cut", target, (1 - share) * length), *edges[1:].to_numpy().tolist()]
    assert_same_basis(fg.FlowGraph.from_edges(cut, sites).aem("sqrt_length"), graph.aem("sqrt_length"))


@pytest.mark.parametrize("turned", [False, True])
@pytest.mark.parametrize("edge_weights", [None, "sqrt_length", lambda edges: 1e-9 * edges["length"]])
def test_the_leading_k_are_the_first_k_of_all(edge_weights, turned):
    graph = fg.FlowGraph.from_edges(oracles.random_river(400, braids=15))
    graph = graph.reverse() if turned else graph
    assert_same_basis(graph.aem(edge_weights, k=20), graph.aem(edge_weights)[:20])


def test_the_leading_k_resolve_values_far_below_the_first():
    edges = oracles.random_river(300)
    weights = np.where(np.arange(len(edges)) % 100 == 50, 1e6, edges["length"])
    graph = fg.FlowGraph.from_edges(edges)
    assert_same_basis(graph.aem(weights, k=10), graph.aem(weights, solver="svd")[:10], atol=1e-7)


def test_k_beyond_the_rank_gets_all_there_are():
    edges = oracles.random_river(300)
    graph = fg.FlowGraph.from_edges(edges)
    weights = np.arange(len(edges)) % 100 == 50
    with pytest.warns(fg.FlowGraphWarning, match="more vectors than the 3"):
        assert_same_basis(graph.aem(weights, k=10), graph.aem(weights))


def test_k_inside_a_huge_tie_warns():
    star = fg.FlowGraph.from_edges([(0, leaf) for leaf in range(1, 1500)])
    with pytest.warns(fg.FlowGraphWarning, match="tied eigenvalues"):
        basis = star.aem(k=3)
    np.testing.assert_allclose(basis.eigenvalues, 1 / 1499)


@given(oracles.networks())
def test_morans_i_and_the_sides_follow_the_direct_links(network):
    links, n = oracles.direct_links(*network), len(network[1])
    assume(2 * links.any(axis=1).sum() >= n)
    basis = fg.FlowGraph.from_edges(*network).aem("length")
    expected = basis.vectors.apply(lambda z: n / links.sum() * (z @ links @ z) / (z @ z))
    np.testing.assert_allclose(basis.morans_i, expected, atol=1e-12)
    assert list(basis.positive()) == list(expected.index[expected > -1 / (n - 1) + 1e-9])
    assert list(basis.negative()) == list(expected.index[expected < -1 / (n - 1) - 1e-9])


def test_sites_in_separate_basins_have_no_side():
    graph = fg.FlowGraph.from_edges([("a", "b", 1), ("c", "d", 2), ("e", "f", 3)], ["b", "d", "f"])
    with pytest.warns(fg.FlowGraphWarning, match="No two sites are linked"):
        basis = graph.aem("length")
    assert (len(basis), len(basis.positive()), len(basis.negative())) == (2, 0, 0)


@pytest.mark.parametrize(
    ("sites", "options", "message"),
    [
        (["a"], {}, "at least 2 sites"),
        ({"s": "b", "t": "b"}, {}, "same edges"),
        (None, {"edge_weights": [0.0]}, "not all 0"),
        (None, {"k": 0}, "whole number"),
        (None, {"solver": "qr"}, "'auto', 'svd'"),
        (None, {"root_weight": -1}, "root_weight"),
    ],
)
def test_requests_without_an_answer_are_refused(sites, options, message):
    with pytest.raises(fg.InputError, match=message):
        fg.FlowGraph.from_edges([("a", "b")], sites).aem(**options)


@pytest.mark.parametrize("turned", [False, True])
def test_a_ready_matrix_gives_the_graphs_basis(turned):
    graph = fg.FlowGraph.from_edges(oracles.random_river(150))
    graph = graph.reverse() if turned else graph
    matrix = graph.site_edge_matrix()
    assert_same_basis(fg.aem(matrix), graph.aem())
    assert_same_basis(fg.aem(matrix, k=6), graph.aem()[:6])
    np.testing.assert_allclose(fg.aem(sparse.csr_array(matrix.to_numpy())).morans_i, graph.aem().morans_i, atol=1e-9)
    weights = graph.site_edge_matrix("length", root_weight=2).max()
    assert_same_basis(fg.aem(matrix, weights[::-1]), graph.aem("length", root_weight=2))


def test_mastigouche_lakes(outside):
    basis = fg.aem(fg.read_table(outside / "mastigouche" / "site_edge.csv"))
    np.testing.assert_allclose(basis.eigenvalues, reference("mastigouche")["aem_eigenvalues"], rtol=1e-8)
