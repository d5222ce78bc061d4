"""The sparse matrix H = M′·diag(weights)·M: ordered once, then factored for each new M and weights.

This module is imported where it is used, since numba is slow to load.
"""

from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import qdldl
from numba import njit
from scipy import sparse

from flowgraph.core.types import FloatArray, IntArray
from flowgraph.network.order import inverse_permutation


class Factor:
    """H = LDL′ by qdldl. `rows` is M, whose pattern is fixed and whose values the caller changes in place."""

    def __init__(self, rows: sparse.csr_array) -> None:
        self.rows = rows
        n = rows.shape[1]
        low, high = _pairs(rows.indptr, rows.indices)
        pattern = sparse.csc_matrix((np.ones(len(low), dtype=bool), (low, high)), shape=(n, n))
        self._upper = sparse.csc_matrix((np.zeros(pattern.nnz), pattern.indices, pattern.indptr), shape=(n, n))
        self._slots = _slots(low, high, pattern.indptr, pattern.indices)
        self._lower: sparse.csc_matrix = None
        self._solver: qdldl.Solver | None = None
        self._places: IntArray | None = None
        self._inverse: FloatArray | None = None

    def update(self, weights: FloatArray) -> float:
        """Factor anew, and return log|H|."""
        _assemble(self.rows.indptr, self.rows.data, weights, self._slots, self._upper.data)
        if self._solver is None:
            self._solver = qdldl.Solver(self._upper, upper=True)
        else:
            self._solver.update(self._upper, upper=True)
        self._inverse = self._lower = None  # Let go of the old ones before the new ones are made.
        self._lower, self._pivots, self._order = self._solver.factors()
        if not self._pivots.min() > 0:
            raise np.linalg.LinAlgError("The posterior precision is not positive definite.")
        return float(np.log(self._pivots).sum())

    def solve(self, columns: FloatArray) -> FloatArray:
        assert self._solver is not None
        solved = np.empty_like(columns)
        for position, column in enumerate(columns.T):
            solved[:, position] = self._solver.solve(column)
        return solved

    def moments(self, first: int, last: int, left: FloatArray, right: FloatArray) -> tuple[FloatArray, FloatArray]:
        """With S = H⁻¹ + ½(left·right′ + right·left′): MS on the pattern of M, and the diagonal of MSM′.

        Both are for the rows of M from `first` up to `last`.
        """
        if self._inverse is None:
            lower = self._lower
            if self._places is None:
                ranks = inverse_permutation(self._order)
                self._places = _places(self._upper.indptr, self._upper.indices, ranks, lower.indptr, lower.indices)
            self._inverse = _selected_inverse(lower.indptr, lower.indices, lower.data, self._pivots)[self._places]
        rows = self.rows
        return _moments(rows.indptr, rows.indices, rows.data, self._slots, self._inverse, first, last, left, right)

    def variances(self, first: int, last: int) -> FloatArray:
        """The diagonal of MH⁻¹M′, for the rows of M from `first` up to `last`."""
        nothing = np.empty((self.rows.shape[1], 0))
        return self.moments(first, last, nothing, nothing)[1]

    def products(self, left: sparse.csr_array, right: sparse.csr_array) -> FloatArray:
        """The diagonal of left·H⁻¹·right′ off the pattern of H. `right` uses few columns, all also in `left`."""
        ranks, lower = inverse_permutation(self._order), self._lower
        by_column = sparse.csr_array((right.data, ranks[right.indices], right.indptr), right.shape).tocsc()
        solve = partial(
            _products,
            (lower.indptr, lower.indices, lower.data),
            self._pivots,
            (left.indptr, ranks[left.indices], left.data),
            (by_column.indptr, by_column.indices, by_column.data),
        )
        # Always two halves, whatever the machine has, so that the sum rounds alike everywhere.
        with ThreadPoolExecutor(2) as threads:
            return np.add(*threads.map(solve, np.array_split(np.flatnonzero(np.diff(by_column.indptr)), 2)))


@njit(cache=True, nogil=True, inline="always")
def _find(indices: IntArray, low: int, high: int, wanted: int) -> int:
    """The place of `wanted` in a sorted stretch that holds it, most often at its start."""
    while indices[low] != wanted:
        middle = (low + high + 1) // 2
        if indices[middle - 1] < wanted and middle < high:
            low = middle
        else:
            low, high = low + 1, middle
    return low


@njit(cache=True, nogil=True)
def _pairs(starts: IntArray, columns: IntArray) -> tuple[IntArray, IntArray]:
    """For each pair of entries in a row of M, the row and column of H that their product adds to."""
    counts = np.diff(starts).astype(np.int64)
    low, pair = np.empty((counts * (counts + 1) // 2).sum(), dtype=columns.dtype), 0
    high = np.empty_like(low)
    for row in range(len(counts)):
        for i in range(starts[row], starts[row + 1]):
            for j in range(starts[row], i + 1):
                low[pair], high[pair] = min(columns[i], columns[j]), max(columns[i], columns[j])
                pair += 1
    return low, high


@njit(cache=True, nogil=True)
def _slots(low: IntArray, high: IntArray, starts: IntArray, rows: IntArray) -> IntArray:
    """The place of each of those among the entries of H."""
    slots = np.empty(len(low), dtype=starts.dtype)
    for pair in range(len(low)):
        slots[pair] = _find(rows, starts[high[pair]], starts[high[pair] + 1], low[pair])
    return slots


@njit(cache=True, nogil=True)
def _assemble(starts: IntArray, values: FloatArray, weights: FloatArray, slots: IntArray, upper: FloatArray) -> None:
    upper[:], pair = 0.0, 0
    for row in range(len(weights)):
        for i in range(starts[row], starts[row + 1]):
            weighted = weights[row] * values[i]
            for j in range(starts[row], i + 1):
                upper[slots[pair]] += weighted * values[j]
                pair += 1


@njit(cache=True, nogil=True)
def _places(starts: IntArray, rows: IntArray, ranks: IntArray, l_starts: IntArray, l_rows: IntArray) -> IntArray:
    """Where each entry of H lies among those of L, which are followed by the diagonal."""
    places = np.empty(len(rows), dtype=np.int64)
    for column in range(len(ranks)):
        for entry in range(starts[column], starts[column + 1]):
            low, high = min(ranks[column], ranks[rows[entry]]), max(ranks[column], ranks[rows[entry]])
            places[entry] = len(l_rows) + low if low == high else _find(l_rows, l_starts[low], l_starts[low + 1], high)
    return places


@njit(cache=True, nogil=True, fastmath={"reassoc", "contract"})
def _selected_inverse(starts: IntArray, rows: IntArray, lower: FloatArray, pivots: FloatArray) -> FloatArray:
    """H⁻¹ on the pattern of L, then its diagonal, by the recursion of Takahashi, Fagan and Chin (1973).

    A column needs H⁻¹ among its own rows, which `block` holds from the last row back. Where a column has the rows of
    the next one and that one itself, as most of the long ones do, the block only grows by a row.
    """
    n, most = len(pivots), np.diff(starts).max() + 1
    inverse = np.empty(len(rows) + n)
    block, weights = np.empty((most, most)), np.empty(most)
    for column in range(n - 1, -1, -1):
        first, last = starts[column], starts[column + 1]
        count = last - first
        if count and not (rows[first] == column + 1 and starts[column + 2] - last == count - 1):
            for i in range(count):
                row = rows[last - 1 - i]
                block[i, i], place, end = inverse[len(rows) + row], starts[row], starts[row + 1]
                # The rows of a column of L are all linked to each other, so each search finds what it looks for.
                for j in range(i - 1, -1, -1):
                    if end - place > 8 * (j + 1):
                        place = _find(rows, place, end, rows[last - 1 - j])
                    while rows[place] != rows[last - 1 - j]:
                        place += 1
                    block[i, j] = block[j, i] = inverse[place]
                    place += 1
        for i in range(count):
            weights[i] = lower[last - 1 - i]
        own = 1 / pivots[column]
        for i in range(count):
            total = 0.0
            for j in range(count):
                total -= block[i, j] * weights[j]
            inverse[last - 1 - i] = block[i, count] = block[count, i] = total
            own -= weights[i] * total
        inverse[len(rows) + column] = block[count, count] = own
    return inverse


@njit(cache=True, nogil=True)
def _products(
    lower: tuple[IntArray, IntArray, FloatArray],
    pivots: FloatArray,
    by_row: tuple[IntArray, IntArray, FloatArray],
    by_column: tuple[IntArray, IntArray, FloatArray],
    columns: IntArray,
) -> FloatArray:
    """Solve for each of `columns`, but only at the nodes that it is multiplied with, and those they rest on.

    A node's value rests on the rows of its column of L, which all lie on its way up the elimination tree.
    """
    (starts, rows, values), (row_starts, nodes, entries), (column_starts, users, weights) = lower, by_row, by_column
    n = len(pivots)
    result, x = np.zeros(len(row_starts) - 1), np.zeros(n)
    visited, order, way = np.full(n, -1, dtype=np.int32), np.empty(n, dtype=np.int64), np.empty(n, dtype=np.int64)
    for column in columns:
        count, node, x[column] = 0, int(column), 1.0
        while node >= 0:
            for entry in range(starts[node], starts[node + 1]):
                x[rows[entry]] -= values[entry] * x[node]
            x[node] /= pivots[node]
            node = rows[starts[node]] if starts[node] < starts[node + 1] else -1
        for use in range(column_starts[column], column_starts[column + 1]):
            for entry in range(row_starts[users[use]], row_starts[users[use] + 1]):
                node, steps = nodes[entry], 0
                while node >= 0 and visited[node] != column:
                    visited[node], way[steps], steps = column, node, steps + 1
                    node = rows[starts[node]] if starts[node] < starts[node + 1] else -1
                for step in range(steps - 1, -1, -1):
                    node = order[count] = way[step]
                    count += 1
                    for below in range(starts[node], starts[node + 1]):
                        x[node] -= values[below] * x[rows[below]]
                result[users[use]] += weights[use] * entries[entry] * x[nodes[entry]]
        for place in range(count):
            x[order[place]] = 0.0
    return result


@njit(cache=True, nogil=True)
def _moments(
    starts: IntArray,
    columns: IntArray,
    values: FloatArray,
    slots: IntArray,
    inverse: FloatArray,
    first: int,
    last: int,
    left: FloatArray,
    right: FloatArray,
) -> tuple[FloatArray, FloatArray]:
    pair, base = 0, starts[first]
    for row in range(first):
        pair += (starts[row + 1] - starts[row]) * (starts[row + 1] - starts[row] + 1) // 2
    products, squares = np.zeros(starts[last] - base), np.zeros(last - first)
    for row in range(first, last):
        begin, end = starts[row], starts[row + 1]
        for i in range(begin, end):
            for j in range(begin, i):
                products[i - base] += values[j] * inverse[slots[pair]]
                products[j - base] += values[i] * inverse[slots[pair]]
                pair += 1
            products[i - base] += values[i] * inverse[slots[pair]]
            pair += 1
        for k in range(left.shape[1]):
            on_left, on_right = 0.0, 0.0
            for i in range(begin, end):
                on_left += values[i] * left[columns[i], k]
                on_right += values[i] * right[columns[i], k]
            for i in range(begin, end):
                products[i - base] += (on_left * right[columns[i], k] + on_right * left[columns[i], k]) / 2
        for i in range(begin, end):
            squares[row - first] += values[i] * products[i - base]
    return products, squares
