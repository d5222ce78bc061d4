"""Orders of nodes: down the flow, and depth first through a forest."""

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from flowgraph.core.adjacency import adjacency
from flowgraph.core.types import IntArray


def ordered_components(n_nodes: int, tails: IntArray, heads: IntArray) -> tuple[int, IntArray]:
    """Number the strongly connected components so that no edge leads to a lower number.

    Without cycles, each node is a component and the numbers are a topological order.
    """
    count, labels = csgraph.connected_components(adjacency(n_nodes, tails, heads), connection="strong")
    numbers = count - 1 - labels.astype(np.int64)
    # scipy's search finishes the components from the outlets up, but does not promise to.
    if (numbers[tails] > numbers[heads]).any():
        numbers = topological_ranks(count, numbers[tails], numbers[heads])[numbers]
    return count, numbers


def topological_ranks(n_nodes: int, tails: IntArray, heads: IntArray) -> IntArray:
    """Each node's place in an order in which every edge but a loop leads forward."""
    proper = tails != heads
    matrix = adjacency(n_nodes, tails[proper], heads[proper])
    offsets, targets = matrix.indptr.tolist(), matrix.indices.tolist()
    waiting = np.bincount(matrix.indices, minlength=n_nodes).tolist()
    order = [node for node in range(n_nodes) if not waiting[node]]
    for node in order:
        for target in targets[offsets[node] : offsets[node + 1]]:
            waiting[target] -= 1
            if not waiting[target]:
                order.append(target)
    return inverse_permutation(np.array(order, dtype=np.int64))


def sorted_by(first: np.ndarray, *others: np.ndarray) -> IntArray:
    """The stable order by these keys, as `lexsort` gives it, but far faster where the `first` leaves few ties."""
    order = np.argsort(np.ascontiguousarray(first))
    same = np.diff(first[order]) == 0
    tied = np.flatnonzero(np.append(same, False)[: len(order)] | np.append(False, same)[: len(order)])
    rows = order[tied]
    order[tied] = rows[np.lexsort([rows, *(key[rows] for key in reversed(others)), first[rows]])]
    return order


def inverse_permutation(order: IntArray) -> IntArray:
    """The place of each item in `order`."""
    places = np.empty(len(order), dtype=np.int64)
    places[order] = np.arange(len(order))
    return places


def subtree_spans(parents: IntArray) -> tuple[IntArray, IntArray]:
    """Number a forest depth first: the subtree of a node is `starts[node] <= number < stops[node]`.

    A root is its own parent, and a node's own number is its start.
    """
    n = len(parents)
    nodes = np.arange(n)
    families = np.where(parents == nodes, n, parents)
    children = np.argsort(families, kind="stable")
    family = families[children]
    eldest = np.diff(family, prepend=-1) != 0
    youngest = np.diff(family, append=n + 1) != 0

    # The walk round the forest is a linked list of steps: step v enters node v, and step n + 1 + v leaves it. Node n
    # joins the roots. scipy follows that list in linear time; its own depth-first search is quadratic in the degree.
    following = np.concatenate([np.arange(n + 1, 2 * n + 2), np.zeros(n, dtype=np.int64), [2 * n + 1]])
    following[family[eldest]] = children[eldest]
    following[n + 1 + children] = np.where(youngest, n + 1 + family, np.roll(children, -1))
    steps = sparse.csr_array((np.ones(2 * n + 2), following, np.arange(2 * n + 3)), shape=(2 * n + 2, 2 * n + 2))
    walk = csgraph.breadth_first_order(steps, n, return_predecessors=False)

    entering = walk < n
    entered_before = np.empty(2 * n + 2, dtype=np.int64)
    entered_before[walk] = np.cumsum(entering) - entering
    return entered_before[:n], entered_before[n + 1 : -1]
