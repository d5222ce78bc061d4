import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from flowgraph.network.influence import Influence
from flowgraph.network.order import ordered_components, subtree_spans, topological_ranks
from flowgraph.network.reach import find_reach

pairs = st.lists(st.tuples(st.integers(0, 11), st.integers(0, 11)), max_size=30)


def ends(edges):
    return np.array(edges, dtype=np.int64).reshape(-1, 2).T


def digraph(edges):
    graph = nx.DiGraph(edges)
    graph.add_nodes_from(range(12))
    return graph


@given(pairs, st.lists(st.integers(0, 11), min_size=1), st.booleans())
def test_reach_is_networkx_descendants(edges, targets, acyclic):
    edges = [tuple(sorted(edge)) for edge in edges] if acyclic else edges
    graph, origins = digraph(edges), np.arange(12)
    expected = np.array([[nx.has_path(graph, origin, target) for origin in origins] for target in targets], dtype=float)
    reach = find_reach(12, *ends(edges), origins, np.array(targets))

    np.testing.assert_array_equal(reach.to_sparse().toarray(), expected)
    np.testing.assert_array_equal(reach.sum_above(np.eye(12)), expected)
    np.testing.assert_array_equal(reach.sum_below(np.eye(len(targets))), expected.T)
    np.testing.assert_array_equal(reach.holds(*np.indices(expected.shape).reshape(2, -1)), expected.ravel())
    assert reach.count() == expected.sum()

    squares = np.arange(1.0, 13)
    np.testing.assert_allclose(Influence.compress(reach, squares).gram(), expected * squares @ expected.T, atol=1e-12)


@given(pairs)
def test_components_follow_the_flow(edges):
    tails, heads = ends(edges)
    count, components = ordered_components(12, tails, heads)
    assert count == nx.number_strongly_connected_components(digraph(edges))
    assert (components[tails] <= components[heads]).all()

    shuffled = np.random.default_rng(0).permutation(count)[components]
    ranks = topological_ranks(count, shuffled[tails], shuffled[heads])[shuffled]
    assert (ranks[tails] <= ranks[heads]).all()
    assert len(set(ranks)) == count


@given(st.data())
def test_a_span_holds_exactly_the_subtree(data):
    parents = np.array([data.draw(st.integers(0, node)) for node in range(12)])
    graph = digraph(list(zip(parents, range(12), strict=True)))
    starts, stops = subtree_spans(parents)
    for node in graph:
        inside = np.flatnonzero((starts >= starts[node]) & (starts < stops[node]))
        assert set(inside) == nx.descendants(graph, node) | {node}


@pytest.mark.parametrize("converging", [True, False])
def test_a_tree_takes_one_run_a_node_whichever_way_it_points(converging):
    children = np.arange(1, 5000)
    tails, heads = (children, children // 3) if converging else (children // 3, children)
    nodes = np.arange(5000)
    assert find_reach(5000, tails, heads, nodes, nodes).runs.steps.nnz == 2 * 5000


def test_a_long_chain_needs_no_recursion():
    nodes = np.arange(1_000_000)
    reach = find_reach(len(nodes), nodes[:-1], nodes[1:], nodes, nodes)
    np.testing.assert_array_equal(reach.sum_above(np.ones(len(nodes))), nodes + 1)
