"""A field that is carried along the edges, cut down to the nodes that some points need."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from flowgraph.core.adjacency import components
from flowgraph.core.tolerances import ROUNDING, TINY
from flowgraph.core.types import BoolArray, FloatArray, IntArray
from flowgraph.processes.recursion import LEAST_FRESH, Recursion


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
        held = np.bincount(self.at[points], minlength=len(self.own)) > 0
        if held.all():
            return replace(self, at=self.at[points])
        needed = self._reached(held, upstream=True)
        return self._joined(self._kept(held, needed), needed, points)

    def hung(self, reach: float, observed: int, most: int) -> Recursion | None:
        """The field on the nodes that the first `observed` points need, with every other point hanging from those.

        Each point has its exact variance and covariances with the observed ones, but not with the others that hang.
        None if more than `most` nodes are needed.
        """
        from flowgraph.processes.sweeps import hang

        n = len(self.own)
        held = np.bincount(self.at[:observed], minlength=n) > 0
        if held.sum() > most:
            return None
        # With every confluence needed, whatever else there is has one inflow, and so one place to hang from.
        needed = self._reached(held | (np.bincount(self.heads, minlength=n) > 1), upstream=True)
        if (kept := self._kept(held, needed)).sum() > most:
            return None
        core, whole = self._joined(kept, needed, np.arange(observed)).recursion(reach), self.recursion(reach)
        numbers, size = np.where(kept, np.cumsum(kept) - 1, -1), len(core.fresh)
        others = np.flatnonzero(~kept & (np.bincount(self.at, minlength=n) > 0))
        found = hang(whole.starts, whole.parents, whole.carried, whole.fresh, numbers, needed)
        above, below = (each[others] for each in found[:2])
        share, covariance, variance = (each[others] for each in found[2:])

        def picks(nodes: IntArray, values: FloatArray) -> sparse.csr_array:
            some = nodes >= 0
            return sparse.csr_array((values[some], nodes[some], np.append(0, np.cumsum(some))), (len(nodes), size))

        # What a node adds to the one above it is part of the fresh noise of the one below, and is regressed on that.
        slope = covariance / np.maximum(core.fresh[below], LEAST_FRESH)
        rows = picks(above, share) + picks(below, slope) @ core.innovations()
        numbers[others] = size + np.arange(len(others))
        return Recursion(
            np.append(core.starts, core.starts[-1] + rows.indptr[1:]),
            np.append(core.parents, rows.indices),
            np.append(core.carried, rows.data),
            np.append(core.fresh, np.maximum(variance - slope * covariance, 0)),
            numbers[self.at],
            len(others),
        )

    def _reached(self, nodes: BoolArray, *, upstream: bool) -> BoolArray:
        """These nodes and all that flow to them, or else all that they flow to."""
        from flowgraph.processes.sweeps import sweep_down, sweep_up

        starts, parents, _ = self._rows
        ways = nodes[:, None].astype(np.float64)
        (sweep_up if upstream else sweep_down)(starts, parents, np.ones(len(parents)), ways)
        return ways[:, 0] > 0

    def _kept(self, held: BoolArray, needed: BoolArray) -> BoolArray:
        """The nodes that are `held`, and those of the `needed` that do more than pass their inflow on."""
        n, used = len(self.own), needed[self.heads]
        tails, heads = self.tails[used], self.heads[used]
        kept = held | (needed & (np.bincount(tails, minlength=n) != 1))
        if self.lengths[used].any():
            # The noise of joined edges adds up to that of one edge only where the variance is handed on whole.
            kept |= needed & (np.abs(np.bincount(heads, self.shares[used] ** 2, n) + self.own - 1) > ROUNDING)
        # Without the confluences of what stays, a node could get thousands of parents, and the precision fill in.
        return kept | (np.bincount(heads[self._reached(kept, upstream=False)[tails]], minlength=n) > 1)

    def _joined(self, kept: BoolArray, needed: BoolArray, points: IntArray) -> "Flow":
        """The field at these points, on the `kept` nodes alone."""
        from flowgraph.processes.sweeps import follow

        n, used = len(self.own), needed[self.heads]
        tails, heads, shares, lengths = self.tails[used], self.heads[used], self.shares[used], self.lengths[used]
        ends, passed, travelled = np.arange(n), np.ones(n), np.zeros(n)
        joined = ~kept[tails]
        dropped = tails[joined]
        ends[dropped], passed[dropped], travelled[dropped] = heads[joined], shares[joined], lengths[joined]
        follow(ends, passed, travelled)
        numbers, heads = np.cumsum(kept) - 1, heads[~joined]
        return Flow(
            numbers[tails[~joined]],
            numbers[ends[heads]],
            shares[~joined] * passed[heads],
            lengths[~joined] + travelled[heads],
            sum_at(ends, passed**2 * self.own, n)[kept],
            numbers[self.at[points]],
        )


def sum_at(places: IntArray, values: FloatArray, n: int) -> FloatArray:
    """The sum of the values at each of n places. `bincount` alone gives integers when there are no values."""
    return np.asarray(np.bincount(places, values, n), dtype=np.float64)


def is_forest(n_nodes: int, tails: IntArray, heads: IntArray) -> bool:
    """Whether at most one way joins any two nodes, direction ignored."""
    return bool(len(tails) == n_nodes - components(n_nodes, tails, heads).max() - 1)
