"""Distances along a network."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from flowgraph.core.adjacency import adjacency, components
from flowgraph.core.tolerances import TINY
from flowgraph.core.types import FloatArray, IntArray
from flowgraph.network.order import inverse_permutation, subtree_spans

_BLOCK_SIZE = 2**23
_TOGETHER = 256
# One crowded group must not get a request refused, so a count is extended no more than this many times.
_HORIZON = 20


@dataclass(frozen=True, eq=False)
class Paths:
    """The shortest paths among some `nodes` of a `graph` of lengths, with direction ignored."""

    graph: sparse.csr_array
    nodes: IntArray

    @classmethod
    def among(cls, n_nodes: int, tails: IntArray, heads: IntArray, lengths: FloatArray, nodes: IntArray) -> "Paths":
        return cls(*skeleton(n_nodes, tails, heads, lengths, nodes))

    def distances(self) -> FloatArray:
        """Between every two nodes; inf where no path joins them."""
        nodes = self.nodes
        distances = np.empty((len(nodes), len(nodes)))
        height = max(1, _BLOCK_SIZE // self.graph.shape[0])
        for start in range(0, len(nodes), height):
            rows = slice(start, start + height)
            distances[rows] = csgraph.dijkstra(self.graph, directed=False, indices=nodes[rows])[:, nodes]
        # The two directions add the same lengths in opposite orders.
        return np.minimum(distances, distances.T)

    def longest(self) -> float:
        """The greatest distance: exactly on a tree, and else at least half of it."""
        basins = csgraph.connected_components(self.graph, directed=False)[1][self.nodes]
        away = np.zeros(len(self.nodes))
        for _ in range(2):  # From the node farthest from any one, the farthest is at the other end of a longest path.
            order = np.argsort(-away, kind="stable")
            ends = self.nodes[order[np.unique(basins[order], return_index=True)[1]]]
            away = csgraph.dijkstra(self.graph, directed=False, indices=ends, min_only=True)[self.nodes]
        return float(away.max())

    def spanning_lengths(self) -> FloatArray:
        """The links of the minimum spanning forest of the distances, from those of neighbouring nodes alone.

        Give each place to the nearest of the nodes. Every link of that forest crosses just one border between two
        such regions (Mehlhorn 1988).
        """
        away, _, nearest = csgraph.dijkstra(
            self.graph, directed=False, indices=np.unique(self.nodes), min_only=True, return_predecessors=True
        )
        # A node at no distance from another may be given to it, which would hide a link of length 0 and no other.
        edges = self.graph.tocoo()
        border = nearest[edges.row] != nearest[edges.col]
        first, second = edges.row[border], edges.col[border]
        ends = np.sort([nearest[first], nearest[second]], axis=0).astype(np.int64)
        lengths = away[first] + edges.data[border] + away[second]
        # A sparse matrix takes 0 for no link.
        forest = csgraph.minimum_spanning_tree(_shortest_edges(len(away), ends[0], ends[1], lengths + TINY)).data
        return np.where(forest > TINY, forest, 0.0)

    def within(self, reach: float, require: Callable[[float], None]) -> tuple[IntArray, IntArray, FloatArray]:
        """The positions of the pairs no more than `reach` apart, in order and the lower first, and their distances.

        The searches start from a few nodes at a time that lie together, and see only what is in reach of those, so
        nothing grows with the square of the nodes. `require` is told how many pairs to expect, and may refuse.
        """
        n, edges = self.graph.shape[0], self.graph.tocoo()
        tails, heads = np.array([np.append(edges.row, edges.col), np.append(edges.col, edges.row)], dtype=np.int64)
        both_ways = _shortest_edges(n, tails, heads, np.tile(edges.data, 2))
        along = np.argsort(subtree_spans(_spanning_forest(n, edges.row, edges.col))[0][self.nodes], kind="stable")
        groups = np.array_split(along, -(-len(along) // _TOGETHER))
        found, count, done = [], 0.0, 0
        # In a random order, the groups so far are a fair sample of them all.
        for group in np.random.default_rng(0).permutation(len(groups)):
            starts = self.nodes[groups[group]]
            near = np.isfinite(csgraph.dijkstra(both_ways, indices=starts, limit=reach, min_only=True))
            numbers, ends = np.cumsum(near) - 1, np.flatnonzero(near[self.nodes])
            distances = csgraph.dijkstra(both_ways[near][:, near], indices=numbers[starts], limit=reach)
            distances = distances[:, numbers[self.nodes[ends]]]
            rows, columns = np.nonzero(np.isfinite(distances) & (groups[group][:, None] != ends))
            count, done = count + len(rows) / 2, done + len(starts)
            require(count * min(len(along) / done, _HORIZON))
            once = groups[group][rows] < ends[columns]
            found.append((groups[group][rows[once]], ends[columns[once]], distances[rows[once], columns[once]]))
        first, second, lengths = map(np.concatenate, zip(*found, strict=True))
        order = np.argsort(first * len(along) + second)
        return first[order], second[order], lengths[order]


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
    return adjacency(n_nodes, tails[kept], heads[kept], lengths[kept])


def skeleton(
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
