"""Distances along a network."""

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from flowgraph.core.adjacency import adjacency, components
from flowgraph.core.types import FloatArray, IntArray
from flowgraph.network.order import inverse_permutation, subtree_spans

_BLOCK_SIZE = 2**23


def path_distances(n_nodes: int, tails: IntArray, heads: IntArray, lengths: FloatArray, nodes: IntArray) -> FloatArray:
    """Shortest distances among `nodes` with direction ignored; inf where no path joins two."""
    graph, nodes = _skeleton(n_nodes, tails, heads, lengths, nodes)
    distances = np.empty((len(nodes), len(nodes)))
    height = max(1, _BLOCK_SIZE // graph.shape[0])
    for start in range(0, len(nodes), height):
        rows = slice(start, start + height)
        distances[rows] = csgraph.dijkstra(graph, directed=False, indices=nodes[rows])[:, nodes]
    # The two directions add the same lengths in opposite orders.
    return np.minimum(distances, distances.T)


def distances_to_outlet(n_nodes: int, tails: IntArray, heads: IntArray, lengths: FloatArray) -> FloatArray:
    """For each node, the shortest way down the flow to an outlet; inf where the flow ends in a cycle."""
    outlets = np.flatnonzero(np.bincount(tails, minlength=n_nodes) == 0)
    if not len(outlets):
        return np.full(n_nodes, np.inf)
    return csgraph.dijkstra(_shortest_edges(n_nodes, heads, tails, lengths), indices=outlets, min_only=True)


def _shortest_edges(n_nodes: int, tails: IntArray, heads: IntArray, lengths: FloatArray) -> sparse.csr_array:
    """The matrix of lengths. It keeps the shortest of parallel edges, and stores lengths of zero."""
    by_length = np.argsort(lengths, kind="stable")
    kept = by_length[np.unique((tails * n_nodes + heads)[by_length], return_index=True)[1]]
    return sparse.csr_array((lengths[kept], (tails[kept], heads[kept])), shape=(n_nodes, n_nodes))


def _skeleton(
    n_nodes: int, tails: IntArray, heads: IntArray, lengths: FloatArray, nodes: IntArray
) -> tuple[sparse.csr_array, IntArray]:
    """A graph with the same distances among `nodes`, without dead ends or unbranched stretches; and `nodes` in it.

    For a tree it has at most twice as many nodes as were asked for, however large the tree is.
    """
    edges = _shortest_edges(n_nodes, np.minimum(tails, heads), np.maximum(tails, heads), lengths).tocoo()
    first, second = edges.row.astype(np.int64), edges.col.astype(np.int64)
    parents = _spanning_forest(n_nodes, first, second)
    is_root = parents == np.arange(n_nodes)
    in_forest = (parents[first] == second) | (parents[second] == first)
    to_parent = np.zeros(n_nodes)
    to_parent[np.where(parents[first] == second, first, second)[in_forest]] = edges.data[in_forest]

    needed = np.zeros(n_nodes, dtype=bool)
    needed[np.concatenate([nodes, first[~in_forest], second[~in_forest]])] = True
    starts, stops = subtree_spans(parents)
    order = inverse_permutation(starts)
    needed_before = np.concatenate([[0], np.cumsum(needed[order])])
    alive = needed_before[stops] > needed_before[starts]
    kept = needed | (alive & is_root) | (np.bincount(parents[alive & ~is_root], minlength=n_nodes) > 1)

    # Depth first, the living nodes come as stretches, each of which hangs from a kept node and ends in the next one.
    order = order[alive[order]]
    ends = np.flatnonzero(kept[order])
    beginnings = np.concatenate([[0], ends[:-1] + 1])
    numbers = np.cumsum(kept) - 1
    graph = _shortest_edges(
        len(ends),
        numbers[np.concatenate([parents[order[beginnings]], first[~in_forest]])],
        numbers[np.concatenate([order[ends], second[~in_forest]])],
        np.concatenate([np.add.reduceat(to_parent[order], beginnings), edges.data[~in_forest]]),
    )
    return graph, numbers[nodes]


def _spanning_forest(n_nodes: int, first: IntArray, second: IntArray) -> IntArray:
    """A parent for each node, direction ignored. A root is its own parent."""
    roots = np.unique(components(n_nodes, first, second), return_index=True)[1]
    joined = adjacency(n_nodes + 1, np.append(first, np.full(len(roots), n_nodes)), np.append(second, roots))
    parents = csgraph.breadth_first_order(joined, n_nodes, directed=False)[1][:-1].astype(np.int64)
    parents[roots] = roots
    return parents
