"""Lists of unordered pairs of positions, in which a link of length zero is as good as any other."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import minimum_spanning_tree

from flowgraph.core.adjacency import adjacency
from flowgraph.core.memory import require_memory
from flowgraph.core.tolerances import tied_ranks
from flowgraph.core.types import FloatArray, IntArray

Pairs = tuple[IntArray, IntArray]
# What one link takes at the worst moment: its ends, its length, their copies, and two entries of a sparse matrix.
_BYTES_PER_LINK = 130


def require_links(count: float) -> None:
    """Refuse more links than memory holds."""
    way_out = "Give a smaller threshold, k or max_distance, whichever the call takes, or use sparser neighbours."
    require_memory(count * _BYTES_PER_LINK, f"{count:,.0f} links", way_out)


def distinct_pairs(first: IntArray, second: IntArray, n: int) -> Pairs:
    """Each pair of different positions below `n` once, the lower one first, in sorted order."""
    low, high = np.minimum(first, second).astype(np.int64), np.maximum(first, second)
    keys = np.sort((low * n + high)[low != high])
    return np.divmod(keys[np.diff(keys, prepend=-1) > 0], n)


def pairs_of_members(first: IntArray, second: IntArray, place: IntArray) -> Pairs:
    """From pairs of places to pairs of their members: those of one place are linked, and share its neighbours."""
    n, sizes = len(place), np.bincount(place)
    if sizes.max() == 1:
        member = np.empty(len(sizes), dtype=np.int64)
        member[place] = np.arange(n)
        return distinct_pairs(member[first], member[second], n)
    require_links(float(sizes[first] @ sizes[second] + sizes @ (sizes - 1) / 2))
    members = sparse.csr_array((np.ones(n), (np.arange(n), place)))
    links = adjacency(len(sizes), first, second)
    found = (members @ (links + sparse.eye_array(len(sizes))) @ members.T).tocoo()
    return distinct_pairs(found.row, found.col, n)


def spanning_forest(first: IntArray, second: IntArray, lengths: FloatArray, n: int, within: float) -> IntArray:
    """Which of the pairs make a minimum spanning forest. Of lengths that tie `within`, the earlier pair wins."""
    order = np.argsort(tied_ranks(lengths, within), kind="stable")
    # Ranks stand in for lengths: they are never 0, which a sparse matrix would take for no link.
    ranks = adjacency(n, first[order], second[order], np.arange(1.0, len(order) + 1))
    return np.sort(order[minimum_spanning_tree(ranks).data.astype(np.int64) - 1])
