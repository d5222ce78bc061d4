"""A list of edges as a sparse matrix, and its connected components."""

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from flowgraph.core.types import IntArray


def adjacency(n_nodes: int, tails: IntArray, heads: IntArray) -> sparse.csr_array:
    """The node-by-node matrix that counts the edges from row to column."""
    return sparse.csr_array((np.ones(len(tails)), (tails, heads)), shape=(n_nodes, n_nodes))


def components(n_nodes: int, tails: IntArray, heads: IntArray, *, strong: bool = False) -> IntArray:
    """The connected component of each node, numbered from 0; a `strong` one is connected with the flow both ways."""
    links = sparse.coo_array((np.ones(len(tails), dtype=bool), (tails, heads)), shape=(n_nodes, n_nodes))
    return csgraph.connected_components(links, connection="strong" if strong else "weak")[1].astype(np.int64)
