"""The lines to turn so that a network drains to its outlets. Integer topology only."""

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from flowgraph.core.adjacency import components
from flowgraph.core.types import BoolArray, FloatArray, IntArray
from flowgraph.sources.streams.runs import degrees, find_runs, firsts, follow, totals


def turns_to_drain(
    n_nodes: int, tails: IntArray, heads: IntArray, lengths: FloatArray, outlets: IntArray, *, undo_cycles: bool = True
) -> BoolArray:
    """The lines to turn so that every node drains to one of the `outlets`, of which each basin must have one.

    A tree with one outlet has only one answer. In braids, each dead end drains by the way that turns the fewest runs.
    """
    inflows, outflows = degrees(n_nodes, tails, heads)
    through = inflows + outflows == 2
    through[outlets] = False
    runs = find_runs(tails, heads, through)
    # A spring that feeds both ends of its run may be real, unless the run also has a place where the flow stops.
    stops = np.bincount(runs.of_line, (through & (outflows == 0))[heads])
    springs = tails[(through & (inflows == 0))[tails] & (stops[runs.of_line] == 0)]
    if len(springs):
        through[springs] = False
        runs = find_runs(tails, heads, through)
    run_lengths = totals(runs.of_line, lengths)
    turned = _open_dead_ends(n_nodes, runs.tails, runs.heads, run_lengths, outlets)
    if undo_cycles:
        tails, heads = np.where(turned, runs.heads, runs.tails), np.where(turned, runs.tails, runs.heads)
        turned ^= _undo_cycles(n_nodes, tails, heads, run_lengths, outlets)
    return turned[runs.of_line] == runs.along


def likeliest_outlets(n_nodes: int, tails: IntArray, heads: IntArray) -> IntArray:
    """In each basin, the outlet that the fewest lines would have to be turned to drain to."""
    inflows, outflows = degrees(n_nodes, tails, heads)
    outlets = np.flatnonzero((inflows > 0) & (outflows == 0))
    basins = components(n_nodes, tails, heads)[outlets]
    _, leaves, arrives = _both_ways(tails, heads)
    _, step = _shortest_ways(n_nodes, leaves, arrives, np.ones(len(leaves)), outlets[firsts(basins)])
    # Moving the outlet one line downstream saves one turn, so the best one lies lowest.
    rise = np.where(step < 0, 0, np.where(step < len(tails), 1, -1))
    _, height = follow(np.where(step < 0, np.arange(n_nodes), arrives[step]), rise)
    return outlets[firsts(basins, height[outlets], inflows[outlets])]


def _open_dead_ends(
    n_nodes: int, tails: IntArray, heads: IntArray, lengths: FloatArray, outlets: IntArray
) -> BoolArray:
    """The edges to turn, on the ways from the places where the flow is trapped to the outlets."""
    against, leaves, arrives = _both_ways(tails, heads)
    distance, _ = _shortest_ways(n_nodes, leaves, arrives, np.tile(lengths, 2), outlets)
    # A turn costs more than any length. Among equals, turn the edge that comes out nearest to an outlet.
    nearness = (distance[arrives] + np.tile(lengths, 2) / len(leaves)) / (2 * lengths.sum() * len(leaves))
    _, step = _shortest_ways(n_nodes, leaves, arrives, np.where(against, 1 + nearness, 0), outlets)

    pool = components(n_nodes, tails, heads, strong=True)
    has_exit = np.bincount(pool[tails], pool[tails] != pool[heads], minlength=n_nodes) > 0
    has_exit[pool[outlets]] = True
    moving = np.flatnonzero(step >= 0)
    trapped = moving[~has_exit[pool[moving]]]
    turned = np.zeros(len(tails), dtype=bool)
    if len(trapped):
        ways = csr_array((np.ones(len(moving)), (moving, arrives[step[moving]])), shape=(n_nodes, n_nodes))
        used = step[np.isfinite(dijkstra(ways, indices=trapped, min_only=True)) & (step >= 0)]
        turned[used[against[used]] - len(tails)] = True
    return turned


def _undo_cycles(n_nodes: int, tails: IntArray, heads: IntArray, lengths: FloatArray, outlets: IntArray) -> BoolArray:
    """The edges to turn so that no cycle is left but closed rings, in a network that drains to its outlets."""
    turned = np.zeros(len(tails), dtype=bool)
    distance, _ = _shortest_ways(n_nodes, tails, heads, lengths, outlets)
    rank = np.argsort(np.argsort(distance, kind="stable"))
    # No shortest way to an outlet climbs, so turning an edge that does leaves every node drained.
    climbs = rank[heads] > rank[tails]
    while True:
        now_tails, now_heads = np.where(turned, heads, tails), np.where(turned, tails, heads)
        pool = components(n_nodes, now_tails, now_heads, strong=True)
        edges = np.flatnonzero(climbs & ~turned & (pool[tails] == pool[heads]))
        if not len(edges):
            return turned
        slopes = (distance[heads[edges]] - distance[tails[edges]]) / lengths[edges]
        turned[edges[firsts(pool[tails[edges]], -slopes)]] = True


def _both_ways(tails: IntArray, heads: IntArray) -> tuple[BoolArray, IntArray, IntArray]:
    """A step down each edge and then a step up each: whether it is against the flow, where it leaves and arrives."""
    return np.arange(2 * len(tails)) >= len(tails), np.concatenate([tails, heads]), np.concatenate([heads, tails])


def _shortest_ways(
    n_nodes: int, leaves: IntArray, arrives: IntArray, costs: FloatArray, goals: IntArray
) -> tuple[FloatArray, IntArray]:
    """The least cost from each node to a goal, and the first step of that way (-1 if there is none to take)."""
    keys = arrives * n_nodes + leaves
    cheapest = firsts(keys, costs)  # A sparse matrix would add parallel steps up.
    backwards = csr_array((costs[cheapest], (arrives[cheapest], leaves[cheapest])), shape=(n_nodes, n_nodes))
    cost, following, _ = dijkstra(backwards, indices=np.unique(goals), min_only=True, return_predecessors=True)
    moving = np.flatnonzero(following >= 0)
    step = np.full(n_nodes, -1)
    step[moving] = cheapest[np.searchsorted(keys[cheapest], following[moving].astype(np.int64) * n_nodes + moving)]
    return cost, step
