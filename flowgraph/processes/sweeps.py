"""The compiled loops of a recursion. This module is imported where it is used, since numba is slow to load."""

import numpy as np
from numba import njit

from flowgraph.core.types import BoolArray, FloatArray, IntArray


@njit(cache=True, nogil=True)
def sweep_down(starts: IntArray, parents: IntArray, carried: FloatArray, values: FloatArray) -> None:
    """Replace the columns of `values` by (I − A)⁻¹ times them."""
    for node in range(len(starts) - 1):
        for edge in range(starts[node], starts[node + 1]):
            parent, share = parents[edge], carried[edge]
            for column in range(values.shape[1]):
                values[node, column] += share * values[parent, column]


@njit(cache=True, nogil=True)
def sweep_up(starts: IntArray, parents: IntArray, carried: FloatArray, values: FloatArray) -> None:
    """Replace the columns of `values` by (I − A)′⁻¹ times them."""
    for node in range(len(starts) - 2, -1, -1):
        for edge in range(starts[node], starts[node + 1]):
            parent, share = parents[edge], carried[edge]
            for column in range(values.shape[1]):
                values[parent, column] += share * values[node, column]


@njit(cache=True, nogil=True)
def follow(ends: IntArray, factors: FloatArray, lengths: FloatArray) -> None:
    """Follow each node's pointer, which leads to no lower number, to its end; with the product and sum on the way."""
    for node in range(len(ends) - 1, -1, -1):
        step = ends[node]
        ends[node] = ends[step]
        factors[node] *= factors[step]
        lengths[node] += lengths[step]


@njit(cache=True, nogil=True)
def hang(
    starts: IntArray, parents: IntArray, carried: FloatArray, fresh: FloatArray, numbers: IntArray, needed: BoolArray
) -> tuple[IntArray, IntArray, FloatArray, FloatArray, FloatArray]:
    """Each node as a share of the numbered node above it, plus noise that flows on to the numbered node below it.

    Gives the numbers above and below, that share, the covariance of the noise with the fresh noise below, and
    its variance. -1 is no number. A node without one has one `needed` child if it is needed, and else one parent.
    """
    n = len(fresh)
    above, below = numbers.copy(), numbers.copy()
    share, passed, covariance, variance = np.ones(n), np.ones(n), np.zeros(n), np.zeros(n)
    for node in range(n - 1, -1, -1):
        for edge in range(starts[node], starts[node + 1]):
            if needed[node] and numbers[parents[edge]] < 0:
                below[parents[edge]], passed[parents[edge]] = below[node], carried[edge] * passed[node]
    for node in range(n):
        if numbers[node] >= 0:
            continue
        variance[node] = fresh[node]
        for edge in range(starts[node], starts[node + 1]):
            parent = parents[edge]
            variance[node] += carried[edge] ** 2 * variance[parent]
            if above[parent] >= 0:
                above[node], share[node] = above[parent], carried[edge] * share[parent]
            if not needed[node]:
                below[node], covariance[node] = below[parent], carried[edge] * covariance[parent]
        if needed[node]:
            covariance[node] = passed[node] * variance[node]
    return above, below, share, covariance, variance


@njit(cache=True, nogil=True)
def krige(
    starts: IntArray, parents: IntArray, places: FloatArray, reach: float, jitter: float
) -> tuple[FloatArray, FloatArray]:
    """The best weights of each place's parents under exp(−distance / reach), and the variance that they leave."""
    weights, left = np.empty(len(parents)), np.ones(len(places))
    most = np.diff(starts).max() + 1
    factor, members = np.empty((most, most)), np.empty(most, dtype=np.int64)
    for node in range(len(places)):
        first, count = starts[node], starts[node + 1] - starts[node]
        members[:count], members[count] = parents[first : first + count], node
        # The last row of the Cholesky factor of the parents and the place holds both answers.
        for i in range(count + 1):
            for j in range(i + 1):
                squared = 0.0
                for axis in range(places.shape[1]):
                    squared += (places[members[i], axis] - places[members[j], axis]) ** 2
                value = 1.0 if i == j else np.exp(-np.sqrt(squared) / reach)
                for k in range(j):
                    value -= factor[i, k] * factor[j, k]
                factor[i, j] = np.sqrt(max(value, jitter)) if i == j else value / factor[j, j]
        left[node] = factor[count, count] ** 2
        for i in range(count - 1, -1, -1):
            value = factor[count, i]
            for k in range(i + 1, count):
                value -= factor[k, i] * weights[first + k]
            weights[first + i] = value / factor[i, i]
    return weights, left
