"""Where each site lies in its network."""

import numpy as np
import pandas as pd

from flowgraph.core.errors import InputError
from flowgraph.core.types import FloatArray
from flowgraph.network.distances import distances_to_outlet
from flowgraph.network.reach import find_reach
from flowgraph.network.site_network import SiteNetwork
from flowgraph.network.stream_order import strahler_order

# momepy searches the whole network from every node, in Python: this many take several minutes.
_MOST_NODES_FOR_CENTRALITY = 10_000


def network_position(network: SiteNetwork, lengths: FloatArray, centrality: bool) -> pd.DataFrame:
    """See `FlowGraph.network_position`."""
    n, flowing, at = len(network.nodes), network.layers[0], network.site_nodes
    if centrality and n > _MOST_NODES_FOR_CENTRALITY:
        raise InputError(
            f"Centralities take a time that grows with the square of the nodes, and {n:,} are too many "
            f"(the limit is {_MOST_NODES_FOR_CENTRALITY:,}). Pass centrality=False."
        )
    tails, heads = network.tails[flowing], network.heads[flowing]
    reach = find_reach(n, tails, heads, np.arange(n), at)
    upstream = reach.sum_above(reach.at_origins(heads, lengths[flowing]))
    is_source = network.degrees[0] == 0
    table = pd.DataFrame(
        {
            "upstream_length": np.where(is_source[at], 0.0, upstream),
            "distance_to_outlet": distances_to_outlet(n, tails, heads, lengths[flowing])[at],
            "strahler": strahler_order(n, tails, heads)[at],
            "shreve": reach.sum_above(is_source.astype(np.float64)).astype(np.int64),
        },
        index=network.sites.index,
    )
    return table.assign(**_centralities(network, lengths)) if centrality else table


def _centralities(network: SiteNetwork, lengths: FloatArray) -> dict[str, list[float]]:
    import momepy
    import networkx as nx

    graph = nx.MultiGraph()
    graph.add_nodes_from(range(len(network.nodes)))
    edges = zip(network.tails.tolist(), network.heads.tolist(), lengths.tolist(), strict=True)
    graph.add_weighted_edges_from(edges, weight="mm_len")
    graph = momepy.betweenness_centrality(momepy.closeness_centrality(graph, verbose=False), verbose=False)
    return {
        name: [graph.nodes[node].get(name, 0.0) for node in network.site_nodes.tolist()]
        for name in ("closeness", "betweenness")
    }
