from itertools import pairwise

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from hypothesis import given

import flowgraph as fg
from flowgraph.network import cycles
from flowgraph.network.cycles import break_cycles, find_cycles
from tests.network.test_reach import digraph, ends, pairs

LOOP = [("a", "b", 1.0), ("b", "c", 1.0), ("c", "a", 9.0), ("c", "d", 20.0)]


def greedy(edges):
    graph, kept = nx.DiGraph(), []
    for tail, head in edges:
        graph.add_nodes_from([tail, head])
        kept.append(not nx.has_path(graph, head, tail))
        if kept[-1]:
            graph.add_edge(tail, head)
    return kept


@given(pairs)
def test_breaking_is_the_obvious_greedy_rule(edges):
    assert break_cycles(12, *ends(edges), np.arange(len(edges))).tolist() == greedy(edges)


def test_breaking_a_full_matrix_is_the_greedy_rule():
    edges = np.random.default_rng(1).permutation(np.indices((40, 40)).reshape(2, -1).T)
    assert break_cycles(40, *edges.T, np.arange(len(edges))).tolist() == greedy(edges.tolist())


@pytest.mark.parametrize("compiled", [False, True])
def test_breaking_a_lattice_is_the_greedy_rule(monkeypatch, compiled):
    monkeypatch.setattr(cycles, "_WORTH_COMPILING", 0 if compiled else 10**6)
    random = np.random.default_rng(2)
    lattice = nx.convert_node_labels_to_integers(nx.grid_2d_graph(25, 25))
    edges = random.permuted(random.permutation(list(lattice.edges)), axis=1)
    assert break_cycles(625, *edges.T, np.arange(len(edges))).tolist() == greedy(edges.tolist())


def test_a_long_path_that_must_be_ranked_between_two_nodes_is_kept():
    # Each new node has an ancestor and a descendant already, so it takes a share of the room that the last one left.
    order = [1, *range(200, 3, -1)]
    edges = [(0, 1), (2, 3)] + [edge for last, node in pairwise(order) for edge in [(node, 2), (last, node)]]
    edges += [(3, 0), (4, 100), (100, 4)]
    assert break_cycles(201, *np.array(edges).T, np.arange(len(edges))).tolist() == greedy(edges)


@given(pairs)
def test_one_true_cycle_is_found_in_each_component(edges):
    tails, heads = ends(edges)
    graph = digraph(edges)
    cyclic = [part for part in nx.strongly_connected_components(graph) if graph.subgraph(part).number_of_edges()]
    found = find_cycles(12, tails, heads)
    assert len(found) == len(cyclic)
    for cycle in found:
        np.testing.assert_array_equal(heads[cycle], np.roll(tails[cycle], -1))


def test_a_cycle_is_named():
    with pytest.raises(fg.InputError, match=r'1 directed cycle: a → b → c → a.*cycles="break"'):
        fg.FlowGraph.from_edges(LOOP)


def test_the_longest_edge_of_a_cycle_is_dropped_and_listed():
    with pytest.warns(fg.FlowGraphWarning, match="Dropped 1 edge.*c → a"):
        graph = fg.FlowGraph.from_edges(LOOP, cycles="break")
    assert graph.dropped_edges.to_numpy().tolist() == [["c", "a", 9.0]]
    assert graph.reverse().dropped_edges.to_numpy().tolist() == [["a", "c", 9.0]]
    assert graph.sources == ["a"]
    given_for_all = graph.covariance(pd.Series([2.0, 3.0, 5.0, 7.0]))
    assert given_for_all.loc["d", "d"] == pytest.approx(4 + 9 + 49)


def test_the_nodes_of_a_kept_cycle_share_everything():
    matrix = fg.FlowGraph.from_edges(LOOP, cycles="keep").site_edge_matrix()
    assert matrix.to_numpy().tolist() == [[1, 1, 1, 0]] * 3 + [[1, 1, 1, 1]]


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(
    ("coords", "dropped"), [(None, "d"), ({"a": (1, 1), "b": (1, 0), "c": (0, 0), "d": (0, 1)}, "a")]
)
def test_equal_edges_break_by_place_else_by_label_in_any_row_order(seed, coords, dropped):
    ring = pd.DataFrame({"source": list("abcd"), "target": list("bcda")}).sample(frac=1, random_state=seed)
    with pytest.warns(fg.FlowGraphWarning):
        graph = fg.FlowGraph.from_edges(ring, coords=coords, cycles="break")
    assert graph.dropped_edges["source"].tolist() == [dropped]
