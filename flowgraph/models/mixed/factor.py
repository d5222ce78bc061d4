"""The sparse matrix H = M′·diag(weights)·M: ordered once, then factored for each new M and weights.

This module is imported where it is used, since numba is slow to load.
"""

import numpy as np
import qdldl
from numba import njit
from scipy import sparse

from flowgraph.core.types import FloatArray, IntArray


class Factor:
    """H = LDL′ by qdldl. `rows` is M, whose pattern is fixed and whose values the caller changes in place."""

    def __init__(self, rows: sparse.csr_array) -> None:
        self.rows = rows
        ones = sparse.csr_array((np.ones(rows.nnz, dtype=np.float32), rows.indices, rows.indptr), rows.shape)
        self._upper = sparse.csc_matrix(sparse.triu(ones.T @ ones, format="csc"), dtype=np.float64)
        self._upper.sort_indices()
        self._slots = _slots(rows.indptr, rows.indices, self._upper.indptr, self._upper.indices)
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
        self._lower, self._pivots, self._order = self._solver.factors()
        self._inverse = None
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
                ranks = np.argsort(self._order)
                self._places = _places(self._upper.indptr, self._upper.indices, ranks, lower.indptr, lower.indices)
            self._inverse = _selected_inverse(lower.indptr, lower.indices, lower.data, self._pivots)[self._places]
        rows = self.rows
        return _moments(rows.indptr, rows.indices, rows.data, self._slots, self._inverse, first, last, left, right)

    def variances(self, first: int, last: int) -> FloatArray:
        """The diagonal of MH⁻¹M′, for the rows of M from `first` up to `last`."""
        nothing = np.empty((self.rows.shape[1], 0))
        return self.moments(first, last, nothing, nothing)[1]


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
def _slots(starts: IntArray, columns: IntArray, upper_starts: IntArray, upper_rows: IntArray) -> IntArray:
    """For each pair of entries in a row of M, the entry of H that their product adds to."""
    counts = np.diff(starts).astype(np.int64)
    slots, pair = np.empty((counts * (counts + 1) // 2).sum(), dtype=upper_starts.dtype), 0
    for row in range(len(counts)):
        for i in range(starts[row], starts[row + 1]):
            for j in range(starts[row], i + 1):
                low, high = min(columns[i], columns[j]), max(columns[i], columns[j])
                slots[pair] = _find(upper_rows, upper_starts[high], upper_starts[high + 1], low)
                pair += 1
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


@njit(cache=True, nogil=True)
def _selected_inverse(starts: IntArray, rows: IntArray, lower: FloatArray, pivots: FloatArray) -> FloatArray:
    """H⁻¹ on the pattern of L, then its diagonal, by the recursion of Takahashi, Fagan and Chin (1973)."""
    inverse = np.zeros(len(rows) + len(pivots))
    diagonal = inverse[len(rows) :]
    for column in range(len(pivots) - 1, -1, -1):
        first, last, own = starts[column], starts[column + 1], 1 / pivots[column]
        for i in range(first, last):
            row, weight = rows[i], lower[i]
            total, place, end = weight * diagonal[row], starts[row], starts[row + 1]
            # The rows of a column of L are all linked to each other, so each search finds what it looks for.
            for j in range(i + 1, last):
                if end - place > 8 * (last - j):
                    place = _find(rows, place, end, rows[j])
                else:
                    while rows[place] != rows[j]:
                        place += 1
                total += lower[j] * inverse[place]
                inverse[j] -= weight * inverse[place]
                place += 1
            inverse[i] -= total
            own -= weight * inverse[i]
        diagonal[column] = own
    return inverse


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
