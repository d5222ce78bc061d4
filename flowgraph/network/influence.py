"""The weighted sites-by-edges matrix as an operator, without ever forming it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from flowgraph.core.types import FloatArray, IntArray
from flowgraph.network.reach import Reach, Runs

# Blocks of about this many numbers stay in the processor's cache between the passes over them.
_BLOCK_SIZE = 2**17


@dataclass(frozen=True, eq=False)
class Influence:
    """A matrix A with a row for each site, such that AA′ = EW²E′.

    Edges with the same sites below them share a column, whose weight is the root of their summed w².
    """

    reach: Reach
    weights: FloatArray

    @classmethod
    def compress(cls, reach: Reach, squared_weights: FloatArray) -> "Influence":
        """Merge the equal columns of `reach`, each of which has a squared weight."""
        steps, order = reach.runs.steps, reach.runs.order
        if reach.by_target:
            # Columns between two neighbouring steps lie in the same runs.
            is_cut = np.bincount(steps.indices, minlength=steps.shape[1]) > 0
            is_cut[[0, -1]] = True
            merged = np.add.reduceat(squared_weights[order], np.flatnonzero(is_cut)[:-1])
            indices = (np.cumsum(is_cut) - 1)[steps.indices]
            runs = Runs(sparse.csr_array((steps.data, indices, steps.indptr), shape=(steps.shape[0], len(merged) + 1)))
        else:
            # Rows of one run are equal when their ends are. The others are too few to be worth comparing.
            n_steps = np.diff(steps.indptr)
            rows = np.flatnonzero(n_steps)
            first = steps.indptr[rows]
            ends = steps.indices[first].astype(np.int64) * steps.shape[1] + steps.indices[first + 1]
            keys = np.where(n_steps[rows] == 2, ends, -1 - rows)
            _, kept, groups = np.unique(keys, return_index=True, return_inverse=True)
            merged = np.bincount(groups, squared_weights[rows])
            runs = Runs(steps[rows[kept]], order)
        return cls(Reach(runs, reach.by_target), np.sqrt(merged))

    @property
    def shape(self) -> tuple[int, int]:
        return self.reach.shape

    def varying(self) -> "Influence":
        """Without the columns that are the same for all sites: centring removes them, but not their rounding error."""
        below = self.reach.sum_below(np.ones(self.shape[0]))
        return Influence(self.reach, np.where((below > 0) & (below < self.shape[0]), self.weights, 0.0))

    def dot(self, x: FloatArray) -> FloatArray:
        return self.reach.sum_above((x.T * self.weights).T)

    def transposed_dot(self, y: FloatArray) -> FloatArray:
        return (self.reach.sum_below(y).T * self.weights).T

    def to_dense(self) -> FloatArray:
        return self.reach.to_sparse().toarray() * self.weights

    def diagonal(self) -> FloatArray:
        """The diagonal of AA′."""
        return self.reach.sum_above(self.weights**2)

    def gram(self, sites: IntArray | None = None) -> FloatArray:
        """The columns `sites` of AA′, all by default, at a cost that is linear in the size of the result."""
        n, m = self.shape
        columns = np.arange(n) if sites is None else sites
        squares = (self.weights**2)[:, None]
        gram = np.empty((len(columns), n))
        width = max(1, _BLOCK_SIZE // max(n, m))
        for start in range(0, len(columns), width):
            block = columns[start : start + width]
            indicators = np.zeros((n, len(block)))
            indicators[block, np.arange(len(block))] = 1
            above = self.reach.sum_below(indicators)
            above *= squares
            gram[start : start + width] = self.reach.sum_above(above).T
        return gram.T


@dataclass(frozen=True, eq=False)
class LayeredInfluence:
    """Influences side by side, one for each set of edges that neither feeds nor is fed by the others."""

    layers: Sequence[Influence]

    @property
    def shape(self) -> tuple[int, int]:
        return self.layers[0].shape[0], sum(layer.shape[1] for layer in self.layers)

    def varying(self) -> "LayeredInfluence":
        return LayeredInfluence([layer.varying() for layer in self.layers])

    def dot(self, x: FloatArray) -> FloatArray:
        parts = np.split(x, np.cumsum([layer.shape[1] for layer in self.layers[:-1]], dtype=np.int64))
        return _total([layer.dot(part) for layer, part in zip(self.layers, parts, strict=True)])

    def transposed_dot(self, y: FloatArray) -> FloatArray:
        return np.concatenate([layer.transposed_dot(y) for layer in self.layers])

    def to_dense(self) -> FloatArray:
        return np.hstack([layer.to_dense() for layer in self.layers])

    def diagonal(self) -> FloatArray:
        return _total([layer.diagonal() for layer in self.layers])

    def gram(self, sites: IntArray | None = None) -> FloatArray:
        return _total([layer.gram(sites) for layer in self.layers])

    def smallest_share(self) -> float:
        """The least that two sites can share without sharing nothing."""
        return min(float(layer.weights.min(initial=np.inf, where=layer.weights > 0)) for layer in self.layers) ** 2


def _total(parts: list[FloatArray]) -> FloatArray:
    return sum(parts[1:], start=parts[0])
