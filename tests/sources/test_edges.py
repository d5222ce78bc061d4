import geopandas as gpd
import momepy
import networkx as nx
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from shapely import LineString

import flowgraph as fg
from tests import oracles

PLACES = {"a": (0, 4), "b": (6, 4), "c": (3, 0), "d": (3, -2)}
FORK = [("a", "c"), ("b", "c"), ("c", "d")]


def test_other_columns_become_attributes_and_labels_keep_their_type():
    table = pd.DataFrame({"FROM": [3, 1], "to": [2, 3], "Length": [5.0, 6.0], "source": ["survey", "map"]})
    graph = fg.FlowGraph.from_edges(table, source="from", target="to")
    assert graph.edges.to_dict("list") == {
        "source": [3, 1],
        "target": [2, 3],
        "length": [5.0, 6.0],
        "source_attribute": ["survey", "map"],
    }
    assert (graph.sites.index.tolist(), graph.sources, graph.outlets) == ([1, 2, 3], [1], [2])


def test_a_file_keeps_leading_zeros(tmp_path):
    (tmp_path / "edges.csv").write_text("source;target;length\n007;12;1,5\n12;NA;2\n")
    graph = fg.FlowGraph.from_edges(tmp_path / "edges.csv")
    assert graph.edges.to_numpy().tolist() == [["007", "12", 1.5], ["12", "NA", 2.0]]


def test_coordinates_give_the_lengths():
    assert fg.FlowGraph.from_edges(FORK, coords=PLACES).edges["length"].tolist() == [5, 5, 2]


@pytest.mark.parametrize(
    "sites",
    [
        {"s": "c", "t": "c", "u": "a"},
        pd.Series(["c", "c", "a"], index=list("stu")),
        pd.DataFrame({"node": ["c", "c", "a"]}, index=list("stu")),
    ],
)
def test_sites_may_share_a_node(sites):
    assert fg.FlowGraph.from_edges(FORK, sites).site_edge_matrix().sum(axis=1).to_dict() == {"s": 4, "t": 4, "u": 1}


def test_the_root_avoids_a_node_of_that_name():
    graph = fg.FlowGraph.from_edges([("root", "a")])
    assert list(graph.to_networkx(root=True).edges()) == [("root", "a"), (graph.root, "root")]


def test_a_subset_keeps_the_network():
    graph = fg.FlowGraph.from_edges(FORK)
    pd.testing.assert_frame_equal(graph.subset(["d", "a"]).site_edge_matrix(), graph.site_edge_matrix().loc[["d", "a"]])
    with pytest.raises(fg.InputError, match="lacks 1 site of the subset: z"):
        graph.subset(["a", "z"])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"edges": pd.DataFrame({"up": [1], "down": [2]})}, "no column 'source' or 'target'; it has up, down"),
        ({"edges": [("a", "b"), ("b", None)]}, "missing in 1 row"),
        ({"edges": [(1, "2"), (2, "3")]}, "written in two ways"),
        ({"edges": [("a", "b", "far")]}, "length column holds text: far"),
        ({"edges": FORK, "sites": ["a", "q"]}, "1 site: q"),
        ({"edges": FORK, "sites": ["a", "a"]}, "repeat"),
        ({"edges": FORK, "sites": []}, "no sites"),
        ({"edges": FORK, "coords": {"a": (0, 0), "b": (1, 1)}}, "lacks 2 nodes: c, d"),
        ({"edges": FORK, "cycles": "brake"}, "Did you mean 'break'"),
    ],
)
def test_bad_tables_are_named(arguments, message):
    with pytest.raises(fg.InputError, match=message):
        fg.FlowGraph.from_edges(**arguments)


@pytest.mark.parametrize("root", [False, True])
@given(oracles.networks())
def test_a_round_trip_through_networkx_keeps_the_model(root, network):
    graph = fg.FlowGraph.from_edges(*network)
    back = fg.FlowGraph.from_networkx(graph.to_networkx(root=root)).subset(graph.sites.index)
    for edge_weights in (None, "length"):
        np.testing.assert_allclose(back.covariance(edge_weights), graph.covariance(edge_weights))


def test_a_node_without_edges_is_a_basin():
    network = nx.DiGraph([(1, 2)])
    network.add_node(3, depth=7)
    graph = fg.FlowGraph.from_networkx(network)
    assert (graph.sources, graph.outlets, graph.sites.loc[3, "depth"]) == ([1, 3], [2, 3], 7)


def test_momepy_graphs_come_in_and_go_out():
    lines = gpd.GeoDataFrame(geometry=[LineString([PLACES[a], PLACES[b]]) for a, b in FORK], crs=32631)
    graph = fg.FlowGraph.from_networkx(momepy.gdf_to_nx(lines, directed=True))
    assert graph.outlets == [(3, -2)]
    assert graph.patristic_distances().to_numpy().max() == 10
    assert len(graph.aem()) == 3

    nodes, edges = momepy.nx_to_gdf(graph.reverse().to_momepy())
    assert (len(nodes), edges["mm_len"].sum(), edges.crs) == (4, 12, lines.crs)
    assert set(edges.geometry) == set(lines.reverse())
    with pytest.raises(fg.InputError, match="directed=True"):
        fg.FlowGraph.from_networkx(momepy.gdf_to_nx(lines))
    with pytest.raises(fg.InputError, match="no coordinates"):
        fg.FlowGraph.from_edges(FORK).to_momepy()


def test_network_position_on_a_braided_river():
    braid = [("d", "e", 1), ("d", "f", 2), ("f", "e", 2), ("e", "g", 1)]
    edges = [("a", "c", 5), ("b", "c", 5), ("c", "d", 2), *braid, ("h", "g", 3), ("i", "g", 3)]
    position = fg.FlowGraph.from_edges(edges, list("acefg")).network_position()
    assert position.iloc[:, :4].to_dict("list") == {
        "upstream_length": [0, 10, 17, 14, 24],
        "distance_to_outlet": [9, 4, 1, 3, 0],
        "strahler": [1, 2, 2, 2, 2],
        "shreve": [1, 2, 2, 2, 4],
    }
    undirected = nx.Graph()
    undirected.add_weighted_edges_from(edges)
    assert position.loc["e", "closeness"] == pytest.approx(nx.closeness_centrality(undirected, "e", "weight"))
    betweenness = nx.betweenness_centrality(undirected, weight="weight", endpoints=True)
    assert position.loc["e", "betweenness"] == pytest.approx(betweenness["e"])


def test_strahler_order_counts_the_levels_of_a_binary_tree():
    position = fg.FlowGraph.from_edges(oracles.binary_tree(4)).reverse().network_position(centrality=False)
    assert position["strahler"].tolist() == [5 - int(np.log2(node)) for node in position.index]


@pytest.mark.parametrize("header", ["source,target", "From,To", "from_node,to_node"])
@pytest.mark.parametrize("chain", [["01", "02", "1"], ["1.1", "1.10", "2"], ["1", "2", "sea"], ["EU", "NA", "SA"]])
def test_the_ends_in_a_file_are_labels_under_any_of_their_names(tmp_path, header, chain):
    (tmp_path / "edges.csv").write_text("{}\n{},{}\n{},{}\n".format(header, *chain[:2], *chain[1:]))
    edges = fg.FlowGraph.from_edges(tmp_path / "edges.csv").edges
    assert edges[["source", "target"]].to_numpy().tolist() == [chain[:2], chain[1:]]


def test_periods_can_be_nodes():
    years = pd.period_range("2020", periods=3, freq="Y")
    assert fg.FlowGraph.from_edges({"source": years[:-1], "target": years[1:]}).outlets == [years[-1]]


@pytest.mark.filterwarnings("error")
def test_edges_as_networkx_lists_them():
    listing = [("a", "b", {"length": 2, "source": "map"}), ("b", "c", {"length": 3})]
    edges = fg.FlowGraph.from_edges(listing).edges
    assert edges["length"].tolist() == [2, 3] and edges["source_attribute"].iloc[0] == "map"
    with pytest.raises(fg.InputError, match="Give numbers"):
        fg.FlowGraph.from_edges([listing[0], ("b", "c", 3)])
