"""To and from networkx and momepy."""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import Any

import networkx as nx
import numpy as np
import pandas as pd

from flowgraph.core.errors import InputError
from flowgraph.core.types import Labels, Places
from flowgraph.network.site_network import SiteNetwork
from flowgraph.sources.edges import edge_network


def networkx_network(graph: nx.DiGraph, sites: Places | Labels | None, cycles: str) -> SiteNetwork:
    """See `FlowGraph.from_networkx`."""
    if not isinstance(graph, nx.DiGraph):
        raise InputError(
            f"The graph must be a networkx DiGraph or MultiDiGraph, not a {type(graph).__name__}, since its edges give "
            "the direction. With momepy, use gdf_to_nx(lines, directed=True)."
        )
    if graph.graph.get("fictitious_root") in graph:
        graph = graph.subgraph(set(graph) - {graph.graph["fictitious_root"]})
    nodes = pd.Index(list(graph), tupleize_cols=False)
    at_nodes = pd.DataFrame([data for _, data in graph.nodes(data=True)], index=nodes)
    triples = list(graph.edges(data=True))
    edges = pd.DataFrame([data for _, _, data in triples], index=pd.RangeIndex(len(triples)))
    if "length" not in edges:
        edges = edges.rename(columns={"mm_len": "length"})
    if "geometry" in edges and edges["geometry"].notna().all():
        from geopandas import GeoDataFrame

        edges = GeoDataFrame(edges, geometry="geometry", crs=graph.graph.get("crs"))
    edges["_tail"], edges["_head"] = (pd.Index([edge[end] for edge in triples], tupleize_cols=False) for end in (0, 1))

    if sites is None and "sites" in at_nodes:
        held = [(site, node) for node, labels in graph.nodes(data="sites", default=()) for site in labels]
        sites = dict(held)
    coords = _coordinates(at_nodes, graph.graph.get("crs"))
    network = edge_network(edges, sites, source="_tail", target="_head", coords=coords, cycles=cycles, nodes=nodes)
    inherited = at_nodes.drop(columns=["sites", *network.sites.columns], errors="ignore").iloc[network.site_nodes]
    if "lateral" in network.edges and network.edges["lateral"].dtype == bool and graph.graph.get("lateral_layer"):
        network = replace(network, lateral=network.edges["lateral"].to_numpy())
    return replace(network, sites=network.sites.join(inherited.set_axis(network.sites.index)))


def _coordinates(at_nodes: pd.DataFrame, crs: object) -> pd.DataFrame | None:
    if {"x", "y"} <= set(at_nodes.columns) and at_nodes[["x", "y"]].notna().all(axis=None):
        xy = at_nodes[["x", "y"]]
    elif "pos" in at_nodes and at_nodes["pos"].notna().all():
        xy = pd.DataFrame([place[:2] for place in at_nodes["pos"]], index=at_nodes.index, columns=["x", "y"])
    else:
        return None
    if crs is None:
        return xy
    from geopandas import GeoDataFrame, points_from_xy

    return GeoDataFrame(geometry=points_from_xy(xy["x"], xy["y"]), index=xy.index, crs=crs)


def to_networkx(network: SiteNetwork, root: bool) -> nx.MultiDiGraph:
    """See `FlowGraph.to_networkx`."""
    graph = nx.MultiDiGraph() if network.crs is None else nx.MultiDiGraph(crs=network.crs)
    edges = network.edges
    if len(network.layers) > 1:
        graph.graph["lateral_layer"] = True
        edges = edges.assign(lateral=network.lateral)
    labels = network.nodes.tolist()
    _fill(graph, network, labels, edges)
    if root:
        graph.graph["fictitious_root"] = network.root
        graph.add_node(network.root, sites=[])
        graph.add_edges_from((network.root, labels[source]) for source in network.sources)
    return graph


def to_momepy(network: SiteNetwork) -> nx.MultiDiGraph:
    """See `FlowGraph.to_momepy`."""
    import shapely

    xy, shapes = network.xy, network.shapes
    if xy is None or xy.shape[1] != 2:
        raise InputError("momepy knows a node by its place, and this graph has no coordinates. Use to_networkx().")
    if len(np.unique(xy, axis=0)) < len(xy):
        raise InputError("momepy knows a node by its place, and some of these nodes share one. Use to_networkx().")
    if shapes is None:
        shapes = shapely.linestrings(np.stack([xy[network.tails], xy[network.heads]], axis=1))
    edges = pd.DataFrame(network.edges).assign(geometry=shapes, mm_len=network.edges["length"])
    graph = nx.MultiDiGraph(approach="primal", crs=network.crs)
    places = list(map(tuple, xy.tolist()))
    _fill(graph, network, places, edges)
    nx.set_node_attributes(graph, dict(zip(places, network.nodes, strict=True)), "label")
    return graph


def _fill(graph: nx.MultiDiGraph, network: SiteNetwork, keys: Sequence[Hashable], edges: pd.DataFrame) -> None:
    at_nodes: list[dict[str, Any]] = [{"sites": []} for _ in keys]
    for site, node in zip(network.sites.index, network.site_nodes.tolist(), strict=True):
        at_nodes[node]["sites"].append(site)
    if network.xy is not None:
        for data, place in zip(at_nodes, network.xy.tolist(), strict=True):
            data.update(zip("xy", place, strict=False))
    graph.add_nodes_from(zip(keys, at_nodes, strict=True))
    at_edges = edges.to_dict("records") if edges.shape[1] else [{}] * len(edges)
    graph.add_edges_from(
        (keys[tail], keys[head], data)
        for tail, head, data in zip(network.tails.tolist(), network.heads.tolist(), at_edges, strict=True)
    )
