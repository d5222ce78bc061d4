"""Places for the nodes of networks that have no coordinates.

A forest is given as each node's parent, with -1 at its roots. Sweeps over it double their stride at each round, so a
chain of n nodes takes log₂ n rounds.
"""

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph
from scipy.sparse.linalg import spsolve

from flowgraph.core.adjacency import adjacency, components
from flowgraph.core.types import BoolArray, FloatArray, IntArray

_MOST_RELAXATIONS = 20_000_000


def converges(n_nodes: int, tails: IntArray, heads: IntArray) -> bool:
    """Whether the network gathers, as a river does, more than it spreads."""
    fed, feeding = np.bincount(heads, minlength=n_nodes), np.bincount(tails, minlength=n_nodes)
    return bool(np.count_nonzero(fed) < np.count_nonzero(feeding))


def first_parents(n_nodes: int, tails: IntArray, heads: IntArray) -> tuple[IntArray, IntArray]:
    """Each node's parent by the first edge that enters it, and the positions of those edges."""
    entry = np.full(n_nodes, len(tails))
    np.minimum.at(entry, heads, np.arange(len(tails)))
    return np.append(tails, -1)[entry], entry[entry < len(tails)]


def sum_below(parents: IntArray, values: FloatArray) -> FloatArray:
    """For each node, the sum of `values` over itself and its descendants."""
    total, jump = values.astype(float), parents.copy()
    moving = np.flatnonzero(jump >= 0)
    for _ in range(len(parents).bit_length()):
        targets = jump[moving]
        np.add.at(total, targets, total[moving])
        jump[moving] = jump[targets]
        moving = moving[jump[moving] >= 0]
    return total


def sum_above(parents: IntArray, values: FloatArray) -> FloatArray:
    """For each node, the sum of `values` over itself and its ancestors."""
    total, jump = np.append(values, 0.0), np.append(parents, -1)
    for _ in range(len(parents).bit_length()):
        total, jump = total + total[jump], jump[jump]
    return total[:-1]


def tree_rows(parents: IntArray) -> tuple[FloatArray, BoolArray]:
    """Rows 0, 1, 2… for the leaves, such that no branches cross, and for other nodes the middle of their children.

    Also returns which nodes are leaves.
    """
    n_nodes = len(parents)
    leaves = np.bincount(parents[parents >= 0], minlength=n_nodes) == 0
    sizes = sum_below(parents, leaves.astype(float))
    order = np.argsort(parents, kind="stable")
    eldest = np.diff(parents[order], prepend=-2) != 0
    before = np.cumsum(sizes[order]) - sizes[order]
    offsets = np.empty(n_nodes)
    offsets[order] = before - np.maximum.accumulate(np.where(eldest, before, 0))
    rows = np.where(leaves, sum_above(parents, offsets), 0.0)

    outer = np.concatenate([order[eldest], order[np.roll(eldest, -1)]])
    outer = outer[parents[outer] >= 0]
    halves = sparse.csc_array((np.full(len(outer), 0.5), (parents[outer], outer)), shape=(n_nodes, n_nodes))
    return np.where(leaves, rows, spsolve(sparse.eye_array(n_nodes, format="csc") - halves, rows)), leaves


def find_sources(n_nodes: int, tails: IntArray, heads: IntArray) -> IntArray:
    """The nodes that nothing flows into, and one node of each cycle that nothing flows into."""
    return _unfed(components(n_nodes, tails, heads, strong=True), tails, heads)


def layered(n_nodes: int, tails: IntArray, heads: IntArray) -> FloatArray:
    """Coordinates in which the flow runs from left to right, but for the edges that close cycles."""
    if converges(n_nodes, tails, heads):
        return layered(n_nodes, heads, tails) * (-1, 1)
    layers = _layers(n_nodes, tails, heads)
    span = layers[heads] - layers[tails]
    onward = np.flatnonzero(span > 0)
    onward = onward[np.argsort(span[onward], kind="stable")]
    rows, _ = tree_rows(first_parents(n_nodes, tails[onward], heads[onward])[0])
    return np.column_stack([layers, -rows])


def _layers(n_nodes: int, tails: IntArray, heads: IntArray) -> FloatArray:
    """The longest path to each node; in a huge tangled network, something between that and the shortest."""
    groups = components(n_nodes, tails, heads, strong=True)
    starts = _unfed(groups, tails, heads)
    layers = csgraph.dijkstra(adjacency(n_nodes, tails, heads), indices=starts, unweighted=True, min_only=True)
    rank = layers * n_nodes + np.arange(n_nodes)
    onward = (groups[tails] != groups[heads]) | (rank[tails] < rank[heads])
    tails, heads = tails[onward], heads[onward]
    for _ in range(_MOST_RELAXATIONS // (len(tails) + 1000)):
        behind = layers[heads] <= layers[tails]
        if not behind.any():
            break
        np.maximum.at(layers, heads[behind], layers[tails[behind]] + 1)
    return layers


def _unfed(groups: IntArray, tails: IntArray, heads: IntArray) -> IntArray:
    members = np.unique(groups, return_index=True)[1]
    return np.delete(members, groups[heads[groups[tails] != groups[heads]]])
