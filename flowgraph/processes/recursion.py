"""The one mechanism: each node takes a share of its parents, plus fresh noise. So (I − A)x = ε."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from flowgraph.core.types import FloatArray, IntArray

LEAST_FRESH = 1e-10
"""A node's fresh variance in a precision, at least. Raising it to this changes a covariance in the tenth digit, and
its inverse costs a factorisation no more than ten of sixteen digits."""

# Columns are swept in blocks of about this many numbers, which stay in the processor's cache.
_BLOCK = 2**18


@dataclass(frozen=True, eq=False)
class Recursion:
    """A random field of unit scale, seen at some points.

    Attributes
    ----------
    starts, parents, carried
        A by rows: node v takes `carried[e]` of node `parents[e]`, for e from `starts[v]` to `starts[v + 1]`.
        Parents come before their children, and no parent of a node is listed twice.
    fresh
        The variance of each node's own noise ε.
    at
        The node of each point.
    hanging
        How many of the last nodes have no child and hold no data, so that a model can leave them out of its precision.

    As a matrix it is the square root F = (I − A)⁻¹·√fresh at the points, so that FF′ is their covariance.
    """

    starts: IntArray
    parents: IntArray
    carried: FloatArray
    fresh: FloatArray
    at: IntArray
    hanging: int = 0

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.at), len(self.fresh)

    def dot(self, x: FloatArray) -> FloatArray:
        """Fx. With white noise for x, that is a draw of the field."""
        from flowgraph.processes.sweeps import sweep_down

        values = np.ascontiguousarray(x.reshape(len(x), -1) * np.sqrt(self.fresh)[:, None])
        sweep_down(self.starts, self.parents, self.carried, values)
        return values[self.at].reshape(len(self.at), *x.shape[1:])

    def transposed_dot(self, y: FloatArray) -> FloatArray:
        """F′y."""
        from flowgraph.processes.sweeps import sweep_up

        n, m = self.shape
        gather = sparse.csc_array((np.ones(n), self.at, np.arange(n + 1)), shape=(m, n))
        values = np.ascontiguousarray(gather @ y.reshape(n, -1))
        sweep_up(self.starts, self.parents, self.carried, values)
        values *= np.sqrt(self.fresh)[:, None]
        return values.reshape(m, *y.shape[1:])

    def times(self, y: FloatArray) -> FloatArray:
        """The covariance of the points times y, in linear time."""
        return self.dot(self.transposed_dot(y))

    def gram(self, columns: IntArray | None = None) -> FloatArray:
        """The covariance of every point with the points `columns`, all by default."""
        from flowgraph.processes.sweeps import sweep_down, sweep_up

        nodes = self.at if columns is None else self.at[columns]
        result = np.empty((len(self.at), len(nodes)))
        width = max(16, _BLOCK // len(self.fresh))
        for start in range(0, len(nodes), width):
            block = nodes[start : start + width]
            values = np.zeros((len(self.fresh), len(block)))
            values[block, np.arange(len(block))] = 1
            sweep_up(self.starts, self.parents, self.carried, values)
            values *= self.fresh[:, None]
            sweep_down(self.starts, self.parents, self.carried, values)
            result[:, start : start + width] = values[self.at]
        return result

    def to_dense(self) -> FloatArray:
        return self.dot(np.eye(len(self.fresh)))

    def innovations(self) -> sparse.csr_array:
        """I − A."""
        m = len(self.fresh)
        return sparse.eye_array(m, format="csr") - sparse.csr_array((self.carried, self.parents, self.starts), (m, m))

    def precision(self) -> sparse.csc_array:
        """(I − A)′D⁻¹(I − A), over all the nodes."""
        innovations = self.innovations()
        weights = sparse.diags_array(1 / np.maximum(self.fresh, LEAST_FRESH))
        return sparse.csc_array(innovations.T @ weights @ innovations)
