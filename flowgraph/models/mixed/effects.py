"""Random effects of unit scale at some points: as a matrix for the dense solver, or a recursion for the sparse one."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse

from flowgraph.core.types import FloatArray, IntArray
from flowgraph.network.edge_weights import EdgeWeights
from flowgraph.network.site_edge_matrix import Coding
from flowgraph.network.site_network import SiteNetwork
from flowgraph.processes.flow import Flow, is_forest
from flowgraph.processes.recursion import LEAST_FRESH, Recursion
from flowgraph.processes.straight import Straight, straight_covariance

BLOCK = 10_000_000
"""Covariances with many points are formed this many at a time, which bounds the memory."""
# Each node that points hang from costs a solve, so that pays only where they are few, and the nodes saved are many.
_MOST_ANCHORS, _NODES_FOR_AN_ANCHOR = 5_000, 25


class Effect(ABC):
    """`reach` is the range throughout, which an effect without one ignores."""

    @abstractmethod
    def at(self, points: IntArray, observed: int) -> "Effect":
        """The effect at these of its points, of which the first `observed` hold data."""

    @abstractmethod
    def gram(self, reach: float, columns: int) -> FloatArray:
        """The covariance of every point with the first `columns`."""

    @abstractmethod
    def diagonal(self, reach: float) -> FloatArray:
        """The variance at each point."""

    @abstractmethod
    def times(self, reach: float, values: FloatArray) -> FloatArray:
        """The covariance among all the points, times `values`."""

    def one_by_one(self, observed: int) -> "Effect":
        """The same for predicting each later point by itself, which needs no covariances among those."""
        return self


class SparseEffect(Effect):
    """An effect that has a sparse precision."""

    @abstractmethod
    def recursion(self, reach: float) -> Recursion: ...

    @property
    @abstractmethod
    def extent(self) -> float:
        """A long distance among the points, which sets the scale of the ranges that are worth trying."""


@dataclass(frozen=True, eq=False)
class FlowEffect(SparseEffect):
    """Tail-up, tail-down, Brownian motion on a tree, and random intercepts, which are a flow without edges."""

    flow: Flow
    hangs_from: int | None = None

    def at(self, points: IntArray, observed: int) -> "FlowEffect":
        return FlowEffect(self.flow.seen_at(points))

    def one_by_one(self, observed: int) -> "FlowEffect":
        return FlowEffect(self.flow, observed)

    def recursion(self, reach: float) -> Recursion:
        most = min(_MOST_ANCHORS, len(self.flow.own) // _NODES_FOR_AN_ANCHOR)
        hung = None if self.hangs_from is None else self.flow.hung(reach, self.hangs_from, most)
        return hung or self.flow.recursion(reach)

    @property
    def extent(self) -> float:
        return self.flow.extent

    def gram(self, reach: float, columns: int) -> FloatArray:
        return self.recursion(reach).gram(np.arange(columns))

    def times(self, reach: float, values: FloatArray) -> FloatArray:
        return self.recursion(reach).times(values)

    def diagonal(self, reach: float) -> FloatArray:
        from flowgraph.models.mixed.factor import Factor

        field = self.recursion(reach)
        n, m = field.shape
        if is_forest(m, self.flow.tails, self.flow.heads):  # Then inflows are independent, and their variances add up.
            return replace(field, carried=field.carried**2, fresh=np.ones(m)).dot(field.fresh)
        picks = sparse.csr_array((np.ones(n), field.at, np.arange(n + 1)), shape=(n, m))
        factor = Factor(sparse.vstack([field.innovations(), picks], format="csr"))
        factor.update(np.append(1 / np.maximum(field.fresh, LEAST_FRESH), np.zeros(n)))
        return factor.variances(m, m + n)


@dataclass(frozen=True, eq=False)
class StraightEffect(SparseEffect):
    """A Euclidean process. Its matrix is exact, and its recursion the nearest-neighbour form."""

    field: Straight

    def at(self, points: IntArray, observed: int) -> "StraightEffect":
        return StraightEffect(Straight(self.field.places[points], observed))

    def recursion(self, reach: float) -> Recursion:
        return self.field.recursion(reach)

    @property
    def extent(self) -> float:
        return self.field.extent

    def gram(self, reach: float, columns: int) -> FloatArray:
        return straight_covariance(self.field.places, self.field.places[:columns], reach)

    def diagonal(self, reach: float) -> FloatArray:
        return np.ones(len(self.field.places))

    def times(self, reach: float, values: FloatArray) -> FloatArray:
        places = self.field.places
        blocks = np.array_split(places, 1 + len(places) ** 2 // BLOCK)
        return np.concatenate([straight_covariance(block, places, reach) @ values for block in blocks])


@dataclass(frozen=True, eq=False)
class SharedEffect(Effect):
    """What two sites share upstream, on a graph with braids or cycles, where that is no recursion."""

    network: SiteNetwork
    edge_weights: EdgeWeights

    def at(self, points: IntArray, observed: int) -> "SharedEffect":
        sites = pd.DataFrame(index=pd.RangeIndex(len(points)))
        return replace(self, network=replace(self.network, sites=sites, site_nodes=self.network.site_nodes[points]))

    @cached_property
    def _coding(self) -> Coding:
        return Coding(self.network)

    def gram(self, reach: float, columns: int) -> FloatArray:
        return np.asarray(self._coding.covariance(self.edge_weights, None, np.arange(columns)))

    def diagonal(self, reach: float) -> FloatArray:
        return self._coding.influence(self.edge_weights, None).diagonal()

    def times(self, reach: float, values: FloatArray) -> FloatArray:
        influence = self._coding.influence(self.edge_weights, None)
        return influence.dot(influence.transposed_dot(values))


@dataclass(frozen=True, eq=False)
class BasisEffect(Effect):
    """Σ λvv′ over the vectors of a basis, so that broad patterns are shrunk least. `scores` are v·√λ."""

    scores: FloatArray

    def at(self, points: IntArray, observed: int) -> "BasisEffect":
        return BasisEffect(self.scores[points])

    def gram(self, reach: float, columns: int) -> FloatArray:
        return self.scores @ self.scores[:columns].T

    def diagonal(self, reach: float) -> FloatArray:
        return np.einsum("ij,ij->i", self.scores, self.scores)

    def times(self, reach: float, values: FloatArray) -> FloatArray:
        return self.scores @ (self.scores.T @ values)
