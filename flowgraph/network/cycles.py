"""Find directed cycles, and break them at their weakest edges."""

import numpy as np
from scipy.sparse import csgraph

from flowgraph.core.adjacency import adjacency
from flowgraph.core.types import BoolArray, IntArray
from flowgraph.network.order import ordered_components
from flowgraph.network.reach import find_reach


def on_cycles(n_nodes: int, tails: IntArray, heads: IntArray) -> BoolArray:
    """Which edges lie on a cycle."""
    _, components = ordered_components(n_nodes, tails, heads)
    return components[tails] == components[heads]


def find_cycles(n_nodes: int, tails: IntArray, heads: IntArray, most: int | None = None) -> list[IntArray]:
    """The edges, in order, of one cycle in each strongly connected component, or in the first `most` of them."""
    _, components = ordered_components(n_nodes, tails, heads)
    inside = np.flatnonzero(components[tails] == components[heads])
    if not len(inside):
        return []
    # One edge closes each cycle. A single search from all their heads finds the ways back to their tails.
    closing = np.sort(inside[np.unique(components[tails[inside]], return_index=True)[1]])[:most]
    graph = adjacency(n_nodes, tails[inside], heads[inside])
    _, before, _ = csgraph.dijkstra(
        graph, indices=heads[closing], unweighted=True, return_predecessors=True, min_only=True
    )
    used = inside[before[heads[inside]] == tails[inside]]
    arriving = np.zeros(n_nodes, dtype=np.int64)
    arriving[heads[used]] = used
    cycles = []
    for edge in closing.tolist():
        path = [edge]
        while tails[path[-1]] != heads[edge]:
            path.append(arriving[tails[path[-1]]])
        cycles.append(np.array([edge, *path[:0:-1]], dtype=np.int64))
    return cycles


def break_cycles(n_nodes: int, tails: IntArray, heads: IntArray, strongest_first: IntArray) -> BoolArray:
    """Which edges stay when they are added in the given order, and each that would close a cycle is dropped."""
    kept = ~on_cycles(n_nodes, tails, heads)
    pending = strongest_first[~kept[strongest_first]]
    nodes, ends = np.unique(np.concatenate([tails[pending], heads[pending]]), return_inverse=True)
    n = len(nodes)
    tails, heads = tails.copy(), heads.copy()
    tails[pending], heads[pending] = np.split(ends, 2)

    graph = _GrowingOrder(n)
    added = np.zeros(len(tails), dtype=bool)
    while len(pending):
        batch, pending = pending[: 4 * n], pending[4 * n :]
        added[batch] = list(map(graph.add, tails[batch].tolist(), heads[batch].tolist()))
        if len(pending) > n:
            # In a dense matrix most of the remaining edges join nodes that a path already joins, one way or the other.
            reach = find_reach(n, tails[added], heads[added], np.arange(n), np.arange(n))
            pending = pending[~reach.holds(tails[pending], heads[pending])]
            implied = reach.holds(heads[pending], tails[pending])
            kept[pending[implied]] = True
            pending = pending[~implied]
    return kept | added


class _GrowingOrder:
    """A graph that keeps a topological order as edges are added, by Pearce and Kelly's method.

    An edge that agrees with the order costs nothing. Any other searches only the nodes ranked between its ends.
    """

    def __init__(self, n_nodes: int) -> None:
        self.ranks = list(range(n_nodes))
        self.children: list[list[int]] = [[] for _ in range(n_nodes)]
        self.parents: list[list[int]] = [[] for _ in range(n_nodes)]

    def add(self, tail: int, head: int) -> bool:
        """Add the edge unless it would close a cycle."""
        ranks = self.ranks
        if ranks[tail] >= ranks[head]:
            below = self._search(head, tail, self.children)
            if below is None:
                return False
            above = self._search(tail, head, self.parents) or []
            moved = sorted(above, key=ranks.__getitem__) + sorted(below, key=ranks.__getitem__)
            for node, rank in zip(moved, sorted(map(ranks.__getitem__, moved)), strict=True):
                ranks[node] = rank
        self.children[tail].append(head)
        self.parents[head].append(tail)
        return True

    def _search(self, start: int, goal: int, neighbors: list[list[int]]) -> list[int] | None:
        """The nodes found from `start` that are ranked between it and `goal`, or None if `goal` is found."""
        if start == goal:
            return None
        ranks = self.ranks
        low, high = sorted((ranks[start], ranks[goal]))
        found, stack = {start}, [start]
        while stack:
            for node in neighbors[stack.pop()]:
                if low <= ranks[node] <= high and node not in found:
                    if node == goal:
                        return None
                    found.add(node)
                    stack.append(node)
        return list(found)
