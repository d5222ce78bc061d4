"""A list of edges as a sparse matrix, and its connected components."""

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from flowgraph.core.types import FloatArray, IntArray


def adjacency(n_nodes: int, tails: IntArray, heads: IntArray, values: FloatArray | None = None) -> sparse.csr_array:
    """The node-by-node matrix that counts the edges from row to column, or sums their `values`."""
    # Before scipy 1.17.1, some of its graph searches and triangular solves take only 32-bit indices.
    index = np.int32 if max(n_nodes, len(tails)) < 2**31 else np.int64
    ends = np.asarray(tails, dtype=index), np.asarray(heads, dtype=index)
    return sparse.csr_array((np.ones(len(tails)) if values is None else values, ends), shape=(n_nodes, n_nodes))


def components(n_nodes: int, tails: IntArray, heads: IntArray, *, strong: bool = False) -> IntArray:
    """The connected component of each node, numbered from 0; a `strong` one is connected with the flow both ways."""
    links = sparse.coo_array((np.ones(len(tails), dtype=bool), (tails, heads)), shape=(n_nodes, n_nodes))
    return csgraph.connected_components(links, connection="strong" if strong else "weak")[1].astype(np.int64)
