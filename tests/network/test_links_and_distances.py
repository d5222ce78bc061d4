import networkx as nx
import numpy as np
import pytest
from hypothesis import given

import flowgraph as fg
from tests import oracles


@given(oracles.networks(cyclic=True))
def test_direct_links_are_paths_with_no_site_between(network):
    graph = fg.FlowGraph.from_edges(*network, cycles="keep")
    np.testing.assert_array_equal(graph.links("direct").matrix.toarray(), oracles.direct_links(*network))


@given(oracles.networks(cyclic=True))
def test_patristic_distances_are_shortest_paths(network):
    edges, sites = network
    edges.loc[1, "length"] = 0.0
    graph = fg.FlowGraph.from_edges(edges, sites, cycles="keep")
    undirected = nx.from_pandas_edgelist(edges, edge_attr="length", create_using=nx.MultiGraph)
    for count_edges, weight in ((False, "length"), (True, None)):
        found = dict(nx.shortest_path_length(undirected, weight=weight))
        expected = [[found[a].get(b, np.inf) for b in sites.values()] for a in sites.values()]
        np.testing.assert_allclose(graph.patristic_distances(count_edges=count_edges), expected, rtol=1e-12)


@given(oracles.networks())
def test_flow_connected_sites_have_a_path_one_way(network):
    edges, sites = network
    graph = oracles.as_networkx(edges)
    expected = np.array([[nx.has_path(graph, a, b) for b in sites.values()] for a in sites.values()])
    np.testing.assert_array_equal(fg.FlowGraph.from_edges(edges, sites).flow_connected(), expected | expected.T)


@pytest.mark.parametrize("turned", [False, True])
def test_tips_of_a_tree_get_abouheifs_proximity(turned):
    edges = oracles.random_river(60).rename(columns={"source": "target", "target": "source"})
    tree = oracles.as_networkx(edges)
    tips = [node for node in tree if tree.out_degree(node) == 0]
    paths = dict(nx.all_pairs_shortest_path(tree.to_undirected()))
    expected = [[(a != b) / np.prod([tree.out_degree(n) for n in paths[a][b][1:-1]]) for b in tips] for a in tips]
    graph = fg.FlowGraph.from_edges(edges, tips)
    np.testing.assert_allclose((graph.reverse() if turned else graph).links().matrix.toarray(), expected, rtol=1e-12)


def test_unlinked_sites_that_are_not_tips_get_inverse_distance():
    edges = [("a0", "a", 1), ("b0", "b", 1), ("a", "m", 2), ("b", "m", 3), ("c", "m", 5), ("x", "y", 1)]
    graph = fg.FlowGraph.from_edges(edges, ["a", "b", "c", "x"])
    np.testing.assert_allclose(graph.links().matrix.toarray()[0], [0, 1 / 5, 1 / 7, 0])
    with pytest.raises(fg.InputError, match="tips"):
        graph.links("abouheif")


def test_distances_without_lengths_name_the_way_out():
    with pytest.raises(fg.InputError, match="count_edges=True"):
        fg.FlowGraph.from_edges([("a", "b")]).patristic_distances()


def test_leaving_tips_out_gives_the_proximity_of_the_pruned_tree():
    whole = fg.FlowGraph.from_tree("[&R]((a:1,b:1,c:1):1,((d:1,e:1):1,f:2):1,g:3);")
    pruned = fg.FlowGraph.from_tree("((a:1,b:1):1,d:3);")
    np.testing.assert_allclose(whole.subset(["a", "b", "d"]).links().matrix.toarray(), pruned.links().matrix.toarray())
