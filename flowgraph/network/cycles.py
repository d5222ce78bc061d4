"""Find directed cycles, and break them at their weakest edges."""

import heapq
from collections.abc import Callable
from functools import cache

import numpy as np
from scipy.sparse import csgraph

from flowgraph.core.adjacency import adjacency
from flowgraph.core.types import BoolArray, FloatArray, IntArray
from flowgraph.network.order import ordered_components
from flowgraph.network.reach import find_reach

# Python adds fewer edges than this in less time than it takes to load numba.
_WORTH_COMPILING = 10_000
# Ranks start one apart. This many within 1 of a rank still leave room for any number of nodes between them.
_CROWDED = 32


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
    nodes, numbers = np.unique(np.concatenate([tails[pending], heads[pending]]), return_inverse=True)
    n = len(nodes)
    ends = np.zeros((2, len(tails)), dtype=np.int64)
    ends[:, pending] = numbers.reshape(2, -1)

    add = _compiled() if len(pending) > _WORTH_COMPILING else _add_edges
    ranks, latest, earlier = np.arange(n, dtype=np.float64), np.full((2, n), -1), np.full(ends.shape, -1)
    added = np.zeros(len(tails), dtype=bool)
    while len(pending):
        batch, pending = pending[: 4 * n], pending[4 * n :]
        added[batch] = add(batch, ends, ranks, latest, earlier)
        if len(pending) > n:
            # In a dense matrix most of the remaining edges join nodes that a path already joins, one way or the other.
            reach = find_reach(n, ends[0, added], ends[1, added], np.arange(n), np.arange(n))
            pending = pending[~reach.holds(ends[0, pending], ends[1, pending])]
            implied = reach.holds(ends[1, pending], ends[0, pending])
            kept[pending[implied]] = True
            pending = pending[~implied]
    return kept | added


@cache
def _compiled() -> Callable[..., BoolArray]:
    import numba

    return numba.njit(cache=True)(_add_edges)


def _add_edges(batch: IntArray, ends: IntArray, ranks: FloatArray, latest: IntArray, earlier: IntArray) -> BoolArray:
    """Add each edge that closes no cycle, and keep `ranks` rising along every edge.

    An edge against the ranks starts two searches: down from its head by rising rank, and up from its tail by falling
    rank. They either meet, which is a cycle, or pass each other. Then all that they visited moves to where they passed.

    Side 0 looks down the edges and side 1 up. The edges on a side of a node are a linked list, which starts at
    `latest[side, node]` and goes on by `earlier[side, edge]`. `ends` has the tails and then the heads.

    References
    ----------
    Haeupler, Kavitha, Mathew, Sen and Tarjan (2012). Incremental cycle detection, topological ordering, and strong
    component maintenance. ACM Transactions on Algorithms 8: 3.
    """
    n = len(ranks)
    added = np.zeros(len(batch), dtype=np.bool_)
    seen, visited = np.full(n, -1), np.empty((2, n), dtype=np.int64)
    turn = search = 0
    while turn < len(batch):
        edge = batch[turn]
        tail, head = ends[0, edge], ends[1, edge]
        closes = tail == head
        if not closes and ranks[head] <= ranks[tail]:
            search += 2
            seen[head], seen[tail], count = search, search + 1, 0
            down, up = [(ranks[head], head)], [(-ranks[tail], tail)]
            low, high = ranks[head], ranks[tail]
            while not closes and down and up and down[0][0] <= -up[0][0]:
                low, high = down[0][0], -up[0][0]
                for side in range(2):
                    waiting = up if side else down
                    visited[side, count] = heapq.heappop(waiting)[1]
                    link = latest[side, visited[side, count]]
                    while link >= 0:
                        node, link = ends[1 - side, link], earlier[side, link]
                        closes |= seen[node] == search + 1 - side
                        if seen[node] < search:
                            seen[node] = search + side
                            heapq.heappush(waiting, (-ranks[node] if side else ranks[node], node))
                count += 1
            if not closes and not down:
                # Nothing else lies below what the search found, so it can move on past the tail, where there is room.
                for place in range(count):
                    ranks[visited[0, place]] = ranks[tail] + 1 + place
            elif not closes and not up:
                for place in range(count):
                    ranks[visited[1, place]] = ranks[head] - 1 - place
            elif not closes:
                low, high = max(low, -up[0][0]), min(high, down[0][0])
                step = (high - low) / (2 * count + 1)
                if step <= 4 * np.spacing(abs(low) + abs(high)):
                    # No room is left between those ranks. Spread out the crowd around them, and try this edge again.
                    apart, reach = np.abs(ranks - low), 1.0
                    while (apart < reach).sum() > _CROWDED * reach:
                        reach *= 2
                    crowd = np.flatnonzero(apart < reach)
                    ranks[crowd[np.argsort(ranks[crowd])]] = np.linspace(low - reach, low + reach, len(crowd) + 2)[1:-1]
                    continue
                for place in range(count):
                    ranks[visited[1, place]] = low + step * (count - place)
                    ranks[visited[0, place]] = low + step * (count + 1 + place)
        if not closes:
            added[turn] = True
            earlier[0, edge], latest[0, tail] = latest[0, tail], edge
            earlier[1, edge], latest[1, head] = latest[1, head], edge
        turn += 1
    return added
