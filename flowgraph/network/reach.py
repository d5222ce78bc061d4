"""Which nodes reach which, held as runs of a depth-first order instead of as a matrix.

In a tree that diverges, the nodes below a node are one run of that order. In one that converges, the nodes above a node
are one run of the order of a search from the outlet. Each braid adds a few runs.
A product with the matrix is then a cumulative sum and a difference.
"""

import heapq
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from flowgraph.core.adjacency import adjacency
from flowgraph.core.types import BoolArray, FloatArray, IntArray
from flowgraph.network.order import inverse_permutation, ordered_components, subtree_spans


@dataclass(frozen=True, eq=False)
class Runs:
    """A matrix of zeros and ones, each row of which is a few runs once the columns are put in `order`.

    `steps` has -1 where a run starts and +1 just past its end. An `order` of None leaves the columns as they are.
    """

    steps: sparse.csr_array
    order: IntArray | None = None

    @cached_property
    def _transposed_steps(self) -> sparse.csc_array:
        return -self.steps.T

    def dot(self, x: FloatArray) -> FloatArray:
        sums = np.empty((len(x) + 1, *x.shape[1:]))
        sums[0] = 0
        np.cumsum(x if self.order is None else x.take(self.order, axis=0), axis=0, out=sums[1:])
        return self.steps @ sums

    def transposed_dot(self, y: FloatArray) -> FloatArray:
        changes = self._transposed_steps @ y
        sums = np.cumsum(changes, axis=0, out=changes)[:-1]
        if self.order is None:
            return sums
        result = np.empty_like(sums)
        result[self.order] = sums
        return result

    def to_sparse(self) -> sparse.csr_array:
        starts, stops = self.steps.indices[::2].astype(np.int64), self.steps.indices[1::2]
        before = np.concatenate([[0], np.cumsum(stops - starts)])
        columns = np.arange(before[-1]) + np.repeat(starts - before[:-1], stops - starts)
        if self.order is not None:
            columns = self.order[columns]
        shape = (self.steps.shape[0], self.steps.shape[1] - 1)
        return sparse.csr_array((np.ones(len(columns)), columns, before[self.steps.indptr // 2]), shape=shape)

    def holds(self, rows: IntArray, columns: IntArray) -> BoolArray:
        """Whether each of the given entries is one."""
        width = self.steps.shape[1]
        steps = self.steps.tocoo()
        places = columns if self.order is None else inverse_permutation(self.order)[columns]
        passed = np.searchsorted(steps.row.astype(np.int64) * width + steps.col, rows * width + places, side="right")
        return passed % 2 == 1


@dataclass(frozen=True, eq=False)
class Reach:
    """The matrix with a one where the origin of the column is the target of the row, or reaches it."""

    runs: Runs
    by_target: bool
    """Whether `runs` is this matrix itself. If not, it is the transpose."""

    @property
    def shape(self) -> tuple[int, int]:
        rows, columns = self.runs.steps.shape
        return (rows, columns - 1) if self.by_target else (columns - 1, rows)

    def at_origins(self, origins: IntArray, values: FloatArray) -> FloatArray:
        """For each origin, the sum of the values that are given for it."""
        return np.asarray(np.bincount(origins, values, self.shape[1]), dtype=np.float64)

    def sum_above(self, at_origins: FloatArray) -> FloatArray:
        """For each target, the sum over the origins that reach it."""
        return self.runs.dot(at_origins) if self.by_target else self.runs.transposed_dot(at_origins)

    def sum_below(self, at_targets: FloatArray) -> FloatArray:
        """For each origin, the sum over the targets that it reaches."""
        return self.runs.transposed_dot(at_targets) if self.by_target else self.runs.dot(at_targets)

    def count(self) -> int:
        """The number of ones."""
        return int(self.runs.steps.data @ self.runs.steps.indices)

    def to_sparse(self) -> sparse.csr_array:
        matrix = self.runs.to_sparse()
        return matrix.sorted_indices() if self.by_target else matrix.T.tocsr()

    def holds(self, targets: IntArray, origins: IntArray) -> BoolArray:
        return self.runs.holds(targets, origins) if self.by_target else self.runs.holds(origins, targets)


def find_reach(n_nodes: int, tails: IntArray, heads: IntArray, origins: IntArray, targets: IntArray) -> Reach:
    """Which of the nodes `origins` reach which of the nodes `targets`. The nodes of a cycle reach each other."""
    count, components = ordered_components(n_nodes, tails, heads)
    tails, heads, origins, targets = (components[nodes] for nodes in (tails, heads, origins, targets))
    between = tails != heads
    tails, heads = tails[between], heads[between]
    # A spanning forest takes one edge into each node, and the edges that it leaves out make the extra runs.
    if np.count_nonzero(np.bincount(heads)) >= np.count_nonzero(np.bincount(tails)):
        return Reach(_runs_below(count, tails, heads, origins, targets), by_target=False)
    last = count - 1
    return Reach(_runs_below(count, last - heads, last - tails, last - targets, last - origins), by_target=True)


def _runs_below(n_nodes: int, tails: IntArray, heads: IntArray, rows: IntArray, columns: IntArray) -> Runs:
    """The `columns` that each of `rows` reaches, where every edge leads to a higher number."""
    parents = np.full(n_nodes, -1)
    np.maximum.at(parents, heads, tails)
    starts, stops = subtree_spans(np.where(parents < 0, np.arange(n_nodes), parents))
    stop_of_start = np.empty(n_nodes, dtype=np.int64)
    stop_of_start[starts] = stops

    owners, firsts = np.arange(len(rows)), starts[rows]
    outside = (starts[heads] < starts[tails]) | (starts[heads] >= stops[tails])
    if outside.any():
        others = _other_subtrees(adjacency(n_nodes, tails, heads), np.unique(tails[outside]), starts, stop_of_start)
        others = others[rows].tocoo()
        owners, firsts = np.concatenate([owners, others.row]), np.concatenate([firsts, others.col])

    columns_before = np.concatenate([[0], np.cumsum(np.bincount(starts[columns], minlength=n_nodes))])
    places = columns_before[np.concatenate([firsts, stop_of_start[firsts]])]
    signs = np.repeat([-1.0, 1.0], len(firsts))
    steps = sparse.csr_array((signs, (np.tile(owners, 2), places)), shape=(len(rows), len(columns) + 1))
    steps.eliminate_zeros()  # Empty runs vanish, and runs that touch become one.
    return Runs(steps, np.argsort(starts[columns], kind="stable"))


def _other_subtrees(
    children: sparse.csr_array, seeds: IntArray, starts: IntArray, stop_of_start: IntArray
) -> sparse.csr_array:
    """For each node, the starts of the largest subtrees that it reaches outside its own.

    One pass climbs from the `seeds`, the nodes with an edge out of their subtree. It ends at the fork where a braid
    opens, so a river costs a step for each node inside a braid and none for the rest.
    """
    parents = children.T.tocsr()
    child_starts = starts[children.indices]
    found: dict[int, IntArray] = {}
    queued = set(seeds.tolist())
    queue = (-seeds[::-1]).tolist()
    while queue:
        node = -heapq.heappop(queue)
        edges = slice(children.indptr[node], children.indptr[node + 1])
        inherited = [found[child] for child in children.indices[edges].tolist() if child in found]
        firsts = np.concatenate([child_starts[edges], *inherited, starts[node : node + 1]])
        firsts.sort()
        firsts = firsts[np.concatenate([[True], firsts[1:] >= np.maximum.accumulate(stop_of_start[firsts])[:-1]])]
        if len(firsts) == 1:
            continue
        found[node] = firsts[firsts != starts[node]]
        for parent in parents.indices[parents.indptr[node] : parents.indptr[node + 1]].tolist():
            if parent not in queued:
                queued.add(parent)
                heapq.heappush(queue, -parent)
    owners = np.repeat(list(found), [len(firsts) for firsts in found.values()])
    entries = (np.ones(len(owners), dtype=bool), (owners, np.concatenate(list(found.values()))))
    return sparse.csr_array(entries, shape=children.shape)
