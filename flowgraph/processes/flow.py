"""A field that is carried along the edges, cut down to the nodes that some points need."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.sparse import csgraph

from flowgraph.core.adjacency import adjacency, components
from flowgraph.core.tolerances import ROUNDING, TINY
from flowgraph.core.types import BoolArray, FloatArray, IntArray
from flowgraph.processes.recursion import Recursion


@dataclass(frozen=True, eq=False)
class Flow:
    """x(v) = Σ a·ρ·x(u) + ε(v) over the edges u → v, with ρ = exp(−length / range), Var ε = own + Σ a²(1 − ρ²).

    Every edge leads to a higher number. `shares` are the a, `own` is 1 at a source and 0 elsewhere, and `at` holds the
    node of each point. Brownian motion is the case of no lengths, with the variance of the edges in `own`.
    """

    tails: IntArray
    heads: IntArray
    shares: FloatArray
    lengths: FloatArray
    own: FloatArray
    at: IntArray

    def recursion(self, reach: float) -> Recursion:
        """The field with the range `reach`, which may be infinite."""
        starts, parents, pair_of_edge = self._rows
        lost = np.expm1(self.lengths * (-1 / reach))  # ρ − 1, with all its digits however short the edge is.
        carried = sum_at(pair_of_edge, self.shares * (1 + lost), len(parents))
        fresh = self.own - np.bincount(self.heads, self.shares**2 * lost * (2 + lost), len(self.own))
        return Recursion(starts, parents, carried, fresh, self.at)

    @cached_property
    def _rows(self) -> tuple[IntArray, IntArray, IntArray]:
        """The pattern of A, in which parallel edges are one entry, and the entry of each edge."""
        n = len(self.own)
        pairs, pair_of_edge = np.unique(self.heads * n + self.tails, return_inverse=True)
        return np.append(0, np.cumsum(np.bincount(pairs // n, minlength=n))), pairs % n, pair_of_edge

    @cached_property
    def extent(self) -> float:
        """The longest way that the flow has come to any node, as a mean over its inflows."""
        n = len(self.own)
        parts = self.shares**2 / np.maximum(np.bincount(self.heads, self.shares**2, n), TINY)[self.heads]
        starts, parents, pair_of_edge = self._rows
        carried = sum_at(pair_of_edge, parts, len(parents))
        travelled = Recursion(starts, parents, carried, np.ones(n), np.arange(n))
        return float(travelled.dot(sum_at(self.heads, parts * self.lengths, n)).max()) or 1.0

    def seen_at(self, points: IntArray) -> "Flow":
        """The same field at the given points, on as few nodes as keep it exact and sparse.

        What flows to no point goes. So does a node that only passes its inflow on: its edges are joined, and the
        tributaries without a point become fresh noise further down. Of a tree, under two nodes for each point stay.
        """
        n, at = len(self.own), self.at[points]
        kept = np.zeros(n, dtype=bool)
        kept[at] = True
        if kept.all():
            return replace(self, at=at)
        needed = _reached(self.heads, self.tails, kept)
        used = needed[self.heads]
        tails, heads, shares, lengths = self.tails[used], self.heads[used], self.shares[used], self.lengths[used]
        kept |= np.bincount(tails, minlength=n) > 1
        if lengths.any():
            # The noise of joined edges adds up to that of one edge only where the variance is handed on whole.
            kept |= needed & (np.abs(np.bincount(heads, shares**2, n) + self.own - 1) > ROUNDING)
        # Without the confluences of what stays, a node could get thousands of parents, and the precision fill in.
        kept |= np.bincount(heads[_reached(tails, heads, kept)[tails]], minlength=n) > 1

        ends, passed, travelled = np.arange(n), np.ones(n), np.zeros(n)
        joined = ~kept[tails]
        dropped = tails[joined]
        ends[dropped], passed[dropped], travelled[dropped] = heads[joined], shares[joined], lengths[joined]
        ends, passed, travelled = _follow(ends, passed, travelled)
        numbers, heads = np.cumsum(kept) - 1, heads[~joined]
        return Flow(
            numbers[tails[~joined]],
            numbers[ends[heads]],
            shares[~joined] * passed[heads],
            lengths[~joined] + travelled[heads],
            sum_at(ends, passed**2 * self.own, n)[kept],
            numbers[at],
        )


def sum_at(places: IntArray, values: FloatArray, n: int) -> FloatArray:
    """The sum of the values at each of n places. `bincount` alone gives integers when there are no values."""
    return np.asarray(np.bincount(places, values, n), dtype=np.float64)


def is_forest(n_nodes: int, tails: IntArray, heads: IntArray) -> bool:
    """Whether at most one way joins any two nodes, direction ignored."""
    return bool(len(tails) == n_nodes - components(n_nodes, tails, heads).max() - 1)


def _reached(tails: IntArray, heads: IntArray, seeds: BoolArray) -> BoolArray:
    """The `seeds` and all the nodes that they reach."""
    n, first = len(seeds), np.flatnonzero(seeds)
    graph = adjacency(n + 1, np.append(tails, np.full(len(first), n)), np.append(heads, first))
    reached = np.zeros(n + 1, dtype=bool)
    reached[csgraph.breadth_first_order(graph, n, return_predecessors=False)] = True
    return reached[:n]


def _follow(ends: IntArray, factors: FloatArray, lengths: FloatArray) -> tuple[IntArray, FloatArray, FloatArray]:
    """Follow each node's pointer to a node that points at itself: that node, and the product and sum on the way."""
    while ((further := ends[ends]) != ends).any():
        ends, factors, lengths = further, factors * factors[ends], lengths + lengths[ends]
    return ends, factors, lengths
