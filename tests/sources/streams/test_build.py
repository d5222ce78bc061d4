"""Whole rivers: R's numbers, published files, and what must not change a result."""

import gc
import warnings

import geopandas as gpd
import networkx as nx
import numpy as np
import pandas as pd
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st
from shapely.ops import substring

import flowgraph as fg
from benchmarks.streams import random_river
from tests.sources.streams.drawing import arrows, build, lines, points
from tests.support import DATA, reference


def test_the_doubs_graph_is_that_of_r():
    expected = reference("doubs")
    graph = build(DATA / "doubs" / "streams.gpkg", DATA / "doubs" / "sites.csv")
    assert len(graph.edges) == expected["n_edges_without_root"]
    assert graph.edges["length"].sum() == pytest.approx(expected["total_length"], rel=1e-8)
    for process, directed in (("downstream", graph), ("upstream", graph.reverse())):
        assert directed.site_edge_matrix().sum(axis=1).to_dict() == expected[process]["edges_per_site"]


def assert_same_results(graph, other, atol):
    order = graph.sites.index
    np.testing.assert_allclose(other.patristic_distances().loc[order, order], graph.patristic_distances(), atol=1e-6)
    for weights in (None, "sqrt_length"):
        np.testing.assert_allclose(other.aem(weights).vectors.loc[order], graph.aem(weights).vectors, atol=atol)


@given(st.integers(0, 10**6))
def test_shuffling_lines_and_sites_changes_nothing(seed):
    river, sites = random_river(25, 8, seed)
    graph = build(river, sites)
    other = build(
        river.sample(frac=1, random_state=seed).reset_index(drop=True), sites.sample(frac=1, random_state=seed)
    )
    pd.testing.assert_frame_equal(other.edges, graph.edges, check_exact=True)
    assert_same_results(graph, other, 1e-12)


@given(st.integers(0, 10**6), st.sampled_from([1e-4, 0.3, 0.9999]))
def test_cutting_lines_in_two_changes_nothing(seed, share):
    river, sites = random_river(25, 8, seed)
    halves = [
        substring(line, *part, normalized=True) for line in river.geometry[:12] for part in [(0, share), (share, 1)]
    ]
    graph, other = build(river, sites), build(lines(*halves, *river.geometry[12:], crs=river.crs), sites)
    assert other.edges[["source", "target"]].equals(graph.edges[["source", "target"]])
    assert_same_results(graph, other, 1e-7)


@given(st.integers(0, 10**6))
def test_jittered_ends_are_mended(seed):
    river, sites = random_river(25, 8, seed)
    vertices = shapely.get_coordinates(river.geometry.array).reshape(25, -1, 2)
    vertices[:, [0, -1]] += np.random.default_rng(seed).uniform(-0.2, 0.2, (25, 2, 2))
    graph, mended = (
        build(river, sites),
        build(lines(*shapely.linestrings(vertices), crs=river.crs), sites, warns="Closed"),
    )
    assert mended.patristic_distances(count_edges=True).equals(graph.patristic_distances(count_edges=True))
    assert mended.flow_connected().equals(graph.flow_connected())


@given(st.integers(0, 10**6))
def test_rivers_traced_from_every_source_to_the_sea_make_one_tree(seed):
    river, sites = random_river(25, 8, seed)
    leaving = {line.coords[0]: line.coords[1:] for line in river.geometry}
    paths = [[source] for source in leaving.keys() - {rest[-1] for rest in leaving.values()}]
    for path in paths:
        while path[-1] in leaving:
            path += leaving[path[-1]]
    with warnings.catch_warnings(action="ignore", category=fg.FlowGraphWarning):
        graph, traced = (fg.FlowGraph.from_streams(each, sites) for each in (river, lines(*paths, crs=river.crs)))
    assert arrows(traced) == arrows(graph)
    assert_same_results(graph, traced, 1e-7)


def test_the_garbage_collector_runs_again_after_a_refusal():
    with pytest.raises(fg.InputError, match="no rows"):
        fg.FlowGraph.from_streams(lines())
    assert gc.isenabled()


def test_a_long_chain_of_reaches_needs_no_recursion():
    tops = np.random.default_rng(0).permutation(100_000) + 1.0
    chain = lines(*shapely.linestrings(np.stack([np.column_stack([tops * 0, tops - drop]) for drop in (0, 1)], axis=1)))
    graph = build(chain, points(a=(0, 20_000.5)))
    assert arrows(graph) == [((0, 20_000.5), (0, 0)), ((0, 100_000), (0, 20_000.5))]
    assert sorted(graph.edges.geometry.length) == sorted(graph.edges["length"]) == [20_000.5, 79_999.5]


def test_middlefork_distances_are_those_of_ssn2(outside):
    folder = outside / "middlefork"
    distances = build(folder / "edges.gpkg", folder / "sites.gpkg", site_id="pid").patristic_distances()
    basins = [pd.read_csv(folder / f"dist.net{number}.csv", index_col=0) for number in (1, 2)]
    for basin in basins:
        np.testing.assert_allclose(
            distances.loc[basin.index, basin.index], basin.to_numpy() + basin.to_numpy().T, atol=0.01, rtol=0
        )
    assert np.isinf(distances.loc[basins[0].index, basins[1].index]).all(axis=None)


def assert_agrees_with_nodes(graph, table):
    true = nx.DiGraph()
    for reach, upper, lower in zip(table["COMID"], table["FromNode"], table["ToNode"], strict=True):
        nx.add_path(true, [("node", upper), reach, ("node", lower)])
    ours = nx.DiGraph(list(zip(graph.edges["source"], graph.edges["target"], strict=True)))
    reaches = set(table["COMID"])
    assert set(graph.sites.index) == reaches
    for reach in reaches:
        assert nx.descendants(ours, reach) & reaches == nx.descendants(true, reach) & reaches
    assert len(graph.sources) == sum(degree == 0 for _, degree in true.in_degree)
    assert len(graph.outlets) == sum(degree == 0 for _, degree in true.out_degree)


@pytest.mark.parametrize("from_geometry", [False, True])
@pytest.mark.parametrize("name", ["walker", "new_hope", "coastal_example"])
def test_nhdplus_agrees_with_its_own_nodes(outside, name, from_geometry):
    table = gpd.read_file(outside / "nhdplus" / f"{name}.gpkg")
    river = table[["COMID", "FTYPE", "geometry"]] if from_geometry else table
    warns = ["37 features as coastline"] if name == "coastal_example" else []
    table = table[table["FTYPE"] != "Coastline"]
    if warns and from_geometry:
        # The two arms of one braid were simplified to the same straight line. Only the columns tell them apart.
        warns.append("1 duplicate line")
        table = table[~table.geometry.to_wkb().duplicated()]
    graph = build(river, "midpoints", site_id="COMID", warns=warns)
    assert_agrees_with_nodes(graph, table)
    # LENGTHKM is no oracle: walker and coastal_example were simplified after it was measured, and are 9% shorter.
    drawn = (
        sum(map(table.crs.get_geod().geometry_length, table.geometry))
        if table.crs.is_geographic
        else table.length.sum()
    )
    assert graph.edges["length"].sum() == pytest.approx(drawn, rel=1e-8)


@pytest.mark.parametrize("columns", [["Hydroseq", "DnHydroseq"], ["Hydroseq", "DnHydroseq", "Divergence"]])
def test_new_hope_keeps_its_braids_under_columns_that_name_one_next_reach(outside, columns):
    table = gpd.read_file(outside / "nhdplus" / "new_hope.gpkg")
    river = table[[*columns, "geometry"]].set_geometry(table.reverse())
    graph = build(river, "midpoints", warns=f"Joined {(table['Divergence'] == 2).sum()} lines")
    assert graph.flow_connected().equals(build(table, "midpoints").flow_connected())


@pytest.mark.parametrize("columns", [["FromNode", "ToNode"], []])
def test_any_part_of_new_hope_agrees_with_its_own_nodes(outside, columns):
    part = gpd.read_file(outside / "nhdplus" / "new_hope.gpkg").sample(frac=0.8, random_state=0)
    with warnings.catch_warnings(action="ignore", category=fg.FlowGraphWarning):
        graph = fg.FlowGraph.from_streams(part[["COMID", *columns, "geometry"]], site_id="COMID")
    assert_agrees_with_nodes(graph, part)


def test_new_hope_dissolved_into_whole_rivers_has_the_same_junctions(outside):
    table = gpd.read_file(outside / "nhdplus" / "new_hope.gpkg")
    sites = table.interpolate(0.4, normalized=True)
    assert arrows(build(table.dissolve("LevelPathI").line_merge(directed=True), sites)) == arrows(build(table, sites))


def test_an_outlet_restores_new_hope_drawn_backwards_with_its_braids(outside):
    table = gpd.read_file(outside / "nhdplus" / "new_hope.gpkg")
    mouth = table.geometry[~table["ToNode"].isin(table["FromNode"])].get_coordinates().iloc[-1].tolist()
    river = table[["COMID", "geometry"]].set_geometry(table.reverse())
    assert_agrees_with_nodes(build(river, "midpoints", site_id="COMID", outlet=mouth, warns="Turned 746 lines"), table)


def test_gulkana_is_mended_and_turned_round(outside):
    path = outside / "gulkana" / "Gulk_UTM5.shp"
    with warnings.catch_warnings(action="ignore"):  # GDAL drops the M values.
        ends = gpd.read_file(path).explode().boundary.explode().to_numpy()
    spaces = shapely.distance(ends[:, None].copy(), ends.copy())
    gap = spaces[spaces > 1e-3].min()
    assert gap == pytest.approx(0.06, abs=0.005)
    graph = build(path, "midpoints", warns=[f"Closed 1 gap.*: {gap:.3g} m at", "turned round"])
    assert nx.is_arborescence(graph.to_networkx().reverse())
    # The Gulkana flows south into the Copper River.
    mouth = graph.edges.set_index("target").loc[graph.outlets[0]].geometry.coords[-1]
    assert mouth[1] == graph.edges.total_bounds[1]


def test_brahmaputra_names_its_cycles_and_runs_either_way(outside):
    river = gpd.read_file(outside / "brahmaputra" / "Brahmclip_links.json")
    assert fg.check_streams(river).n_cycles == 3
    with warnings.catch_warnings(action="ignore", category=fg.FlowGraphWarning):
        with pytest.raises(fg.InputError, match="3 directed cycles"):
            fg.FlowGraph.from_streams(river)
        kept, broken = (fg.FlowGraph.from_streams(river, cycles=cycles) for cycles in ("keep", "break"))
    assert nx.is_directed_acyclic_graph(broken.to_networkx())
    assert not nx.is_directed_acyclic_graph(kept.to_networkx())
    assert len(kept.aem(k=5)) == len(broken.aem(k=5)) == 5
