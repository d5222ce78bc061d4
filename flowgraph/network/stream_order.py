"""Strahler's stream order."""

import numpy as np

from flowgraph.core.types import IntArray
from flowgraph.network.order import ordered_components


def strahler_order(n_nodes: int, tails: IntArray, heads: IntArray) -> IntArray:
    """The order of the stream at each node, after any confluence there.

    Each order remembers the node where it arose, so that the arms of a braid do not raise it when they meet again.
    The nodes of a cycle share one order.
    """
    count, components = ordered_components(n_nodes, tails, heads)
    tails, heads = components[tails], components[heads]
    edges = np.flatnonzero(tails != heads)
    edges = edges[np.argsort(heads[edges], kind="stable")]
    orders, origins = [1] * count, list(range(count))
    highest = [0] * count
    for tail, head in zip(tails[edges].tolist(), heads[edges].tolist(), strict=True):
        if orders[tail] > highest[head]:
            highest[head] = orders[head] = orders[tail]
            origins[head] = origins[tail]
        elif orders[tail] == highest[head] and origins[tail] != origins[head]:
            orders[head], origins[head] = highest[head] + 1, head
    return np.array(orders, dtype=np.int64)[components]
