"""V = Σ scaleₖ·Kₖ + diag(noise), factored as it stands or through the sparse posterior precision of the effects.

A solver's effects are seen at its observed points, followed by any that are only to be predicted.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import reduce
from operator import add
from typing import Protocol

import numpy as np
from scipy import linalg, sparse

from flowgraph.core.types import BoolArray, FloatArray, IntArray
from flowgraph.models.mixed.effects import BLOCK, Effect, SparseEffect
from flowgraph.processes.recursion import LEAST_FRESH
from flowgraph.tables.least_squares import column_squares

# Slopes in the logarithm of a range come from a step of this size in what depends on it, not in the likelihood.
_STEP = 1e-6
_POINTS_AT_ONCE = 250_000


@dataclass(frozen=True, eq=False)
class Solved:
    """For columns y: `weights` V⁻¹y, the fitted `field` KV⁻¹y, and the `latent` values behind it, if there are any."""

    weights: FloatArray
    field: FloatArray
    latent: FloatArray

    def __matmul__(self, mix: FloatArray) -> "Solved":
        return Solved(self.weights @ mix, self.field @ mix, self.latent @ mix)

    def beside(self, other: "Solved") -> "Solved":
        pairs = (self.weights, other.weights), (self.field, other.field), (self.latent, other.latent)
        return Solved(*(np.hstack(pair) for pair in pairs))


class Solver(Protocol):
    def prior(self, scales: FloatArray, ranges: FloatArray) -> None:
        """Set the scale, which is above 0, and the range of each effect."""

    def factor(self, noise: FloatArray) -> float:
        """Set the variance of each observation's noise, and return log|V|."""

    def solve(self, columns: FloatArray) -> tuple[Solved, FloatArray]:
        """Also whitened columns W, for which W′W = columns′·V⁻¹·columns."""

    def inverse_diagonal(self) -> FloatArray:
        """The diagonal of V⁻¹."""

    def slopes(self, left: Solved, right: Solved, ranged: BoolArray) -> tuple[FloatArray, FloatArray]:
        """tr(V⁻¹·dK) − Σ left′·dK·right over the weights, in the log of each scale, and of the `ranged` ranges."""

    def predict(self, solved: Solved, points: IntArray) -> tuple[FloatArray, FloatArray]:
        """The fitted field at these points, and the variance that the observations leave it there."""

    def predict_sum(self, solved: Solved, weights: FloatArray) -> tuple[FloatArray, float]:
        """The same for the sum of the field times `weights`, one for each point."""


class DenseSolver:
    """Any effects, exactly, in a time that grows with the cube of the observations."""

    def __init__(self, effects: Sequence[Effect], observed: int) -> None:
        self._effects, self._n = effects, observed
        self._seen = [effect.at(np.arange(observed), observed) for effect in effects]
        self._ranges = np.full(len(effects), np.nan)
        self._parts = [np.empty(0)] * len(effects)

    def prior(self, scales: FloatArray, ranges: FloatArray) -> None:
        for k in np.flatnonzero(ranges != self._ranges):
            self._parts[k] = self._seen[k].gram(ranges[k], self._n)
        self._scales, self._ranges = scales.copy(), ranges.copy()
        self._covariance = self._mixed(self._parts)

    def factor(self, noise: FloatArray) -> float:
        total = self._covariance.copy()
        total[np.diag_indices(self._n)] += noise
        self._lower = linalg.cholesky(total.T, lower=True, overwrite_a=True, check_finite=False)
        self._inverse: FloatArray | None = None
        return float(2 * np.log(self._lower.diagonal()).sum())

    def solve(self, columns: FloatArray) -> tuple[Solved, FloatArray]:
        whitened = self._whiten(columns)
        weights = linalg.solve_triangular(self._lower, whitened, lower=True, trans="T", check_finite=False)
        return Solved(weights, self._covariance @ weights, weights[:0]), whitened

    def inverse_diagonal(self) -> FloatArray:
        return self._inverse_triangle().diagonal()

    def slopes(self, left: Solved, right: Solved, ranged: BoolArray) -> tuple[FloatArray, FloatArray]:
        # Every dK is symmetric, so twice one triangle of V⁻¹ serves for the whole.
        against = 2 * self._inverse_triangle().T - left.weights @ right.weights.T
        against[np.diag_indices(self._n)] -= self.inverse_diagonal()
        by_scale, by_range = np.array([np.vdot(against, part) for part in self._parts]), np.zeros(len(ranged))
        for k in np.flatnonzero(ranged):
            change = self._seen[k].gram(self._ranges[k] * np.exp(_STEP), self._n) - self._parts[k]
            by_range[k] = np.vdot(against, change) / _STEP
        return by_scale * self._scales, by_range * self._scales

    def predict(self, solved: Solved, points: IntArray) -> tuple[FloatArray, FloatArray]:
        n, fields, variances = self._n, [], []
        for block in np.array_split(points, 1 + len(points) // max(BLOCK // n, n)):
            if block.max(initial=0) < n:
                shared, own = self._covariance[block], self._covariance.diagonal()[block]
            else:
                seen = [effect.at(np.append(np.arange(n), block), n) for effect in self._effects]
                shared = self._mixed([each.gram(reach, n)[n:] for each, reach in zip(seen, self._ranges, strict=True)])
                own = self._mixed([each.diagonal(reach)[n:] for each, reach in zip(seen, self._ranges, strict=True)])
            fields.append(shared @ solved.weights)
            variances.append(np.maximum(own - column_squares(self._whiten(shared.T)), 0))
        return np.vstack(fields), np.concatenate(variances)

    def predict_sum(self, solved: Solved, weights: FloatArray) -> tuple[FloatArray, float]:
        pairs = zip(self._effects, self._ranges, strict=True)
        shared = self._mixed([effect.times(reach, weights) for effect, reach in pairs])
        explained = np.square(self._whiten(shared[: self._n])).sum()
        return shared[: self._n] @ solved.weights, max(float(weights @ shared - explained), 0.0)

    def _mixed(self, parts: list[FloatArray]) -> FloatArray:
        total = self._scales[0] * parts[0]
        for scale, part in zip(self._scales[1:], parts[1:], strict=True):
            total += scale * part
        return total

    def _whiten(self, values: FloatArray) -> FloatArray:
        return linalg.solve_triangular(self._lower, values, lower=True, check_finite=False)

    def _inverse_triangle(self) -> FloatArray:
        if self._inverse is None:
            self._inverse = linalg.lapack.dpotri(self._lower, lower=True)[0]
        return self._inverse


class SparseSolver:
    """Effects that are recursions, in a time that is linear on a tree.

    The posterior precision of their nodes is M′·diag(weights)·M. M has a row of I − A for each node, weighted by the
    inverse of its fresh variance; then the rows Z that sum the effects at each point, weighted by that of the noise.
    """

    def __init__(self, effects: Sequence[SparseEffect], observed: int, ranges: FloatArray | None = None) -> None:
        """`ranges` are the first that will be set, if they are known."""
        from flowgraph.models.mixed.factor import Factor

        self._effects, self._n = effects, observed
        self._ranges = np.ones(len(effects)) if ranges is None else ranges
        self._fields = [effect.recursion(reach) for effect, reach in zip(effects, self._ranges, strict=True)]
        sizes = [field.shape[1] - field.hanging for field in self._fields]
        self._firsts = np.cumsum([0, *sizes])
        self._m = int(self._firsts[-1])
        parents = [np.diff(field.starts[: size + 1]) for field, size in zip(self._fields, sizes, strict=True)]
        nodes = np.column_stack([field.at for field in self._fields])
        inside = nodes < sizes
        starts = np.append(0, np.cumsum(np.concatenate([*(count + 1 for count in parents), inside.sum(axis=1)])))
        kind = np.int32 if starts[-1] < 2**31 else np.int64

        # A row of I − A lists the node's parents, then the node itself.
        columns, values = np.empty(starts[-1], dtype=kind), np.ones(starts[-1])
        columns[starts[1 : self._m + 1] - 1] = np.arange(self._m)
        columns[starts[self._m] :] = (nodes + self._firsts[:-1])[inside]
        self._children: list[IntArray] = [np.repeat(np.arange(len(count)), count) for count in parents]
        self._entries = [np.arange(len(children)) + children for children in self._children]
        for field, first, entries in zip(self._fields, self._firsts, self._entries, strict=False):
            columns[starts[first] + entries] = first + field.parents[: len(entries)]
            values[starts[first] + entries] = -field.carried[: len(entries)]
        self._rows = sparse.csr_array((values, columns, starts.astype(kind)), (len(starts) - 1, self._m))
        self._gather = self._rows[self._m : self._m + observed].T
        self._factor, self._weights = Factor(self._rows), np.zeros(len(starts) - 1)

    def prior(self, scales: FloatArray, ranges: FloatArray) -> None:
        for k, (first, last) in enumerate(zip(self._firsts, self._firsts[1:], strict=False)):
            if ranges[k] != self._ranges[k]:
                self._fields[k] = self._effects[k].recursion(ranges[k])
                entries = self._entries[k]
                self._rows.data[self._rows.indptr[first] :][entries] = -self._fields[k].carried[: len(entries)]
            fresh = self._fields[k].fresh[: last - first]
            self._weights[first:last] = 1 / scales[k] / np.maximum(fresh, LEAST_FRESH)
        self._scales, self._ranges = scales.copy(), ranges.copy()

    def factor(self, noise: FloatArray) -> float:
        self._precisions = self._weights[self._m : self._m + self._n]
        self._precisions[:] = 1 / noise
        return self._factor.update(self._weights) - float(np.log(self._weights[: self._m + self._n]).sum())

    def solve(self, columns: FloatArray) -> tuple[Solved, FloatArray]:
        m, precisions = self._m, self._precisions[:, None]
        latent = self._factor.solve(self._gather @ (columns * precisions))
        whitened = (self._rows @ latent)[: m + self._n]
        field = whitened[m:].copy()
        whitened[m:] -= columns
        weights = whitened[m:] * -precisions
        # As a sum of squares, y′V⁻¹y is wrong only by the square of the error in the latent values.
        whitened *= np.sqrt(self._weights[: m + self._n, None])
        return Solved(weights, field, latent), whitened

    def inverse_diagonal(self) -> FloatArray:
        return self._precisions * (1 - self._precisions * self._factor.variances(self._m, self._m + self._n))

    def slopes(self, left: Solved, right: Solved, ranged: BoolArray) -> tuple[FloatArray, FloatArray]:
        m, n, count = self._m, self._n, len(self._effects)
        # Through Z, and not through the nodes, the slope keeps its digits as a scale goes to 0.
        shared = self._factor.moments(m, m + n, left.latent[:, :0], right.latent[:, :0])[0]
        products = np.einsum("ij,ij->i", self._gather @ left.weights, right.latent)
        by_scale = self._precisions @ shared.reshape(n, count) - np.add.reduceat(products, self._firsts[:-1])

        by_range = np.zeros(count)
        for k in np.flatnonzero(ranged).tolist():
            first, last = self._firsts[k : k + 2]
            field, moved = self._fields[k], self._effects[k].recursion(self._ranges[k] * np.exp(_STEP))
            # The slope is the posterior mean of that of Σ log(fresh) + ε²/fresh.
            with_parents, squares = self._factor.moments(first, last, left.latent, right.latent)
            weights = self._weights[first:last]
            growth = np.maximum(moved.fresh, LEAST_FRESH) / np.maximum(field.fresh, LEAST_FRESH) - 1
            pull = with_parents[self._entries[k]] * weights[self._children[k]]
            by_range[k] = (growth @ (1 - squares * weights) - 2 * (moved.carried - field.carried) @ pull) / _STEP
        return by_scale, by_range

    def predict(self, solved: Solved, points: IntArray) -> tuple[FloatArray, FloatArray]:
        fields = np.empty((len(points), solved.latent.shape[1]))
        variances = self._factor.variances(self._m, len(self._weights))[points]
        # Nodes with close numbers lie close together, so such a block of points hangs from a part of the nodes only.
        order = np.argsort(self._fields[0].at[points])
        for block in np.array_split(order, 1 + len(points) // _POINTS_AT_ONCE):
            sums = self._rows[self._m + points[block]]
            if hanging := list(self._hanging(points[block])):
                hung, fresh = (reduce(add, parts) for parts in list(zip(*hanging, strict=True))[:2])
                # Had these links been put in the pattern of the precision, ordering it would take quadratic time.
                variances[block] += fresh + self._factor.products(2 * sums + hung, hung)
                sums = sums + hung
            fields[block] = sums @ solved.latent
        return fields, np.maximum(variances, 0)

    def predict_sum(self, solved: Solved, weights: FloatArray) -> tuple[FloatArray, float]:
        at_nodes, variance = self._rows[self._m :].T @ weights, 0.0
        for hung, fresh, nodes in self._hanging(np.arange(len(weights))):
            at_nodes += hung.T @ weights
            variance += float((weights * fresh) @ np.bincount(nodes, weights)[nodes])
        variance += at_nodes @ self._factor.solve(at_nodes[:, None])[:, 0]
        return at_nodes @ solved.latent, max(float(variance), 0.0)

    def _hanging(self, points: IntArray) -> Iterator[tuple[sparse.csr_array, FloatArray, IntArray]]:
        """For each effect with nodes that were left out: the points' rows of A, their fresh variance, their nodes."""
        for field, scale, first in zip(self._fields, self._scales, self._firsts, strict=False):
            if field.hanging:
                size, nodes = field.shape[1], field.at[points]
                outside = nodes >= size - field.hanging
                hung = sparse.csr_array((field.carried, first + field.parents, field.starts), (size, self._m))[nodes]
                hung.data *= np.repeat(outside, np.diff(hung.indptr))
                hung.eliminate_zeros()
                yield hung, scale * field.fresh[nodes] * outside, nodes
