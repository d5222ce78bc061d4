"""Which sites are neighbours on a network: direct links, and Abouheif's proximity on a tree."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, spsolve_triangular

from flowgraph.core.adjacency import adjacency
from flowgraph.core.memory import require_memory
from flowgraph.core.types import FloatArray, IntArray
from flowgraph.network.order import ordered_components
from flowgraph.network.reach import find_reach


def direct_links(n_nodes: int, layers: list[tuple[IntArray, IntArray]], site_nodes: IntArray) -> sparse.csr_array:
    """The binary, symmetric matrix of sites that share a node, or of which one reaches the other with no site between.

    `layers` holds tails and heads. A path stays within one layer.
    """
    held = np.bincount(site_nodes, minlength=n_nodes) > 0
    pairs: sparse.csr_array = sum(_linked_nodes(n_nodes, tails, heads, held) for tails, heads in layers)
    pairs = pairs + pairs.T + sparse.eye_array(n_nodes, format="csr")
    n = len(site_nodes)
    counts = np.bincount(site_nodes, minlength=n_nodes).astype(np.float64)
    _require_links(counts @ (pairs @ counts) / 2)
    placed = sparse.csr_array((np.ones(n), site_nodes, np.arange(n + 1)), shape=(n, n_nodes))
    links = (placed @ pairs @ placed.T).tocsr()
    links.data[:] = 1
    return links - sparse.eye_array(n, format="csr")


def _linked_nodes(n_nodes: int, tails: IntArray, heads: IntArray, held: np.ndarray) -> sparse.csr_array:
    plain = held[tails] & held[heads]
    pairs = adjacency(n_nodes, tails[plain], heads[plain])
    if plain.all():
        return pairs
    # Paths may start and end at a site but not pass one: the edges into a site go to a copy of it that leads nowhere.
    nodes = np.flatnonzero(held)
    arrival = np.where(held, n_nodes + np.cumsum(held) - 1, np.arange(n_nodes))
    reach = find_reach(n_nodes + len(nodes), tails[~plain], arrival[heads[~plain]], nodes, arrival[nodes])
    _require_links(reach.count())
    found = reach.to_sparse().tocoo()
    return pairs + adjacency(n_nodes, nodes[found.col], nodes[found.row])


def _require_links(count: float) -> None:
    require_memory(80 * count, f"{count:,.0f} direct links", "Pool the sites that share a node, or use fewer sites.")


def abouheif_proximity(n_nodes: int, tails: IntArray, heads: IntArray, site_nodes: IntArray) -> LinearOperator | None:
    """1 / the product of the child counts of the inner nodes between two tips, with a zero diagonal.

    Only children that lead to a site count, so that leaving sites out is the same as pruning their tips.
    The matrix is dense, so it is given as an operator that costs two sweeps of the tree. The tree may point either way.
    None unless the network is a forest with every site on a tip.
    """
    count, ranks = ordered_components(n_nodes, tails, heads)
    if count < n_nodes or (tails == heads).any():
        return None
    for parents, children, numbers in ((tails, heads, ranks), (heads, tails, n_nodes - 1 - ranks)):
        if np.bincount(children, minlength=1).max() <= 1 and not np.isin(site_nodes, parents).any():
            parents, children, tips = numbers[parents], numbers[children], numbers[site_nodes]
            upwards = sparse.eye_array(n_nodes, format="csr") - adjacency(n_nodes, parents, children)
            below = spsolve_triangular(upwards, np.bincount(tips, minlength=n_nodes).astype(np.float64), lower=False)
            used = below[children] > 0
            return _Abouheif(n_nodes, parents[used], children[used], tips)
    return None


class _Abouheif(LinearOperator):
    """Parents are numbered before their children, so that each sweep is a triangular solve."""

    def __init__(self, n_nodes: int, parents: IntArray, children: IntArray, tips: IntArray) -> None:
        n = len(tips)
        super().__init__(np.float64, (n, n))
        shares = 1 / np.bincount(parents)[parents]
        self.to_children = adjacency(n_nodes, children, parents)
        self.share = np.bincount(children, shares, minlength=n_nodes)[:, None]
        averaging = adjacency(n_nodes, parents, children, shares)
        self.sweep = sparse.eye_array(n_nodes, format="csr") - averaging
        self.placed = sparse.csr_array((np.ones(n), (tips, np.arange(n))), shape=(n_nodes, n))

    def _matmat(self, x: FloatArray) -> FloatArray:
        at_tips = self.placed @ x
        from_below = spsolve_triangular(self.sweep, at_tips, lower=False, unit_diagonal=True)
        from_siblings = self.to_children @ from_below - self.share * from_below
        from_elsewhere = spsolve_triangular(self.sweep.T, from_siblings, lower=True, unit_diagonal=True)
        # Sites on one tip have no inner node between them.
        return self.placed.T @ from_elsewhere + (self.placed.T @ at_tips - x)
