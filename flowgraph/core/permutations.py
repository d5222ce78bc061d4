"""The one permutation core: reproducible orders of the sites, in batches, and the p-values that they give."""

import secrets
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from flowgraph.core.arguments import check_count, is_whole
from flowgraph.core.errors import InputError, counted, listed
from flowgraph.core.types import (
    FloatArray,
    IntArray,
    PermutationsLike,
    Seed,
)
from flowgraph.core.workers import count_workers, run_jobs

Statistic = Callable[[IntArray], np.ndarray]

# Statistics that agree to this share of their size are tied: the same sum taken in another order differs by less.
TIE = 1.5e-8
_JOBS_PER_WORKER = 4


@dataclass(frozen=True, eq=False)
class Permutations:
    """`count` orders of the sites. `values[order]` is one permutation of the caller's rows.

    `seed` is the one that was used, and None for a matrix of orders.
    """

    count: int
    seed: int | None
    _rows: IntArray
    _strata: IntArray | None = None
    _given: IntArray | None = None

    @classmethod
    def plan(
        cls, permutations: PermutationsLike, *, order: IntArray, blocks: ArrayLike | None = None, seed: Seed = None
    ) -> "Permutations":
        """Check the user's arguments and fix the stream of orders.

        `permutations` is a count, or a matrix with one order of the row positions in each row. `order` is
        `label_order(sites)`: orders are drawn for the sites so sorted, so that shuffling the rows changes no
        p-value. `blocks` holds the stratum of each row, already aligned with the sites.
        """
        if np.ndim(permutations) == 2:
            if blocks is not None:
                raise InputError("A matrix of permutations is used as it is, so blocks would be ignored. Give one.")
            given = _checked_orders(np.asarray(permutations), len(order))
            return cls(len(given), None, order, _given=given)
        if not is_whole(permutations) or permutations < 1:
            raise InputError(
                "permutations must be a whole number of at least 1, such as 999, or a matrix with one order of the "
                f"sites in each row, not {permutations!r}."
            )
        if blocks is None:
            return cls(int(permutations), choose_seed(seed), order)
        strata = _strata(np.ravel(np.asarray(blocks, dtype=object))[order])
        grouped = np.argsort(strata, kind="stable")
        return cls(int(permutations), choose_seed(seed), order[grouped], strata[grouped])

    def orders(self, start: int, stop: int) -> IntArray:
        """The orders numbered from `start` up to `stop`, one in each row, whatever was drawn before."""
        if self._given is not None:
            return self._given[start:stop]
        # Sorting random keys takes exactly n draws an order, so any worker can jump to its place in the stream.
        # A key holds the stratum in its high bits, then chance, then the row that it carries along.
        n = len(self._rows)
        row_bits = np.uint64(n.bit_length())
        stream = np.random.PCG64(self.seed).advance(start * n)
        keys = stream.random_raw((stop - start, n))
        keys <<= row_bits
        if self._strata is not None:
            stratum_bits = np.uint64(max(1, int(self._strata[-1]).bit_length()))
            keys >>= row_bits + stratum_bits
            keys <<= row_bits
            keys |= self._strata.astype(np.uint64) << (np.uint64(64) - stratum_bits)
        keys |= np.arange(n, dtype=np.uint64)
        keys.sort(axis=1)
        keys &= (np.uint64(1) << row_bits) - np.uint64(1)
        drawn = keys.view(np.int64)
        if (np.diff(self._rows) == 1).all():
            return drawn
        orders = np.empty_like(drawn)
        orders[:, self._rows] = self._rows[drawn]
        return orders

    def map(self, statistic: Statistic, *, batch_size: int, n_jobs: int | None = None, description: str) -> np.ndarray:
        """Stack `statistic(orders)` over all the orders, at most `batch_size` at a time; one row for each order."""
        batch_size = max(1, batch_size)
        starts = np.arange(0, self.count, batch_size)
        # Every job carries the statistic's data to its worker, so workers get few jobs of several batches each.
        workers = count_workers(n_jobs)
        jobs = np.array_split(starts, len(starts) if workers == 1 else min(len(starts), _JOBS_PER_WORKER * workers))
        work = partial(self._run_batches, statistic, batch_size)
        return np.concatenate(run_jobs(work, jobs, n_jobs=workers, description=description, total=len(jobs)))

    def _run_batches(self, statistic: Statistic, batch_size: int, starts: IntArray) -> np.ndarray:
        batches = (self.orders(start, min(start + batch_size, self.count)) for start in starts.tolist())
        return np.concatenate([statistic(orders) for orders in batches])


def choose_seed(seed: Seed) -> int:
    """The whole number that a result records: `seed` itself, one drawn from a numpy Generator, or a fresh one."""
    if seed is None:
        return secrets.randbits(32)
    if isinstance(seed, np.random.Generator):
        return int(seed.integers(2**32))
    return check_count("seed", seed, 0, advice="A numpy Generator or None will do too.")


def p_value(observed: ArrayLike, permuted: np.ndarray) -> FloatArray:
    """(1 + permuted statistics ≥ the observed) / (1 + permutations). Permutations run along the first axis."""
    bar = np.asarray(observed) * (1 - TIE * np.sign(observed))
    return (1 + np.count_nonzero(permuted >= bar, axis=0)) / (1 + len(permuted))


def holm(p: FloatArray) -> FloatArray:
    """Holm's (1979) adjustment within each column."""
    order = np.argsort(p, axis=0)
    rising = np.take_along_axis(p, order, axis=0) * np.arange(len(p), 0, -1)[:, None]
    return np.take_along_axis(np.maximum.accumulate(rising).clip(max=1), np.argsort(order, axis=0), axis=0)


def _checked_orders(matrix: np.ndarray, n_sites: int) -> IntArray:
    if matrix.shape[1] != n_sites or not len(matrix) or matrix.dtype.kind not in "iuf":
        raise InputError(
            f"A matrix of permutations needs a row of {n_sites:,} positions, one for each site, for each permutation; "
            f"this one is {matrix.shape[0]:,} by {matrix.shape[1]:,} and holds {matrix.dtype}."
        )
    wrong = np.flatnonzero((np.sort(matrix, axis=1) != np.arange(n_sites)).any(axis=1))
    if len(wrong):
        hint = " They seem to count from 1, as in R: subtract 1." if matrix.min() == 1 else ""
        raise InputError(
            f"Each row of permutations must hold the positions 0 to {n_sites - 1:,} once each, which fails for "
            f"{counted(len(wrong), 'row')}: {listed(wrong)}.{hint}"
        )
    return matrix.astype(np.int64)


def _strata(blocks: np.ndarray) -> IntArray:
    strata, names = pd.factorize(blocks)
    if (strata < 0).any():
        raise InputError(f"blocks is missing for {counted(int((strata < 0).sum()), 'site')}. Give every site a block.")
    if len(names) == len(blocks):
        raise InputError("Every site is a block of its own, so nothing can be permuted. Give blocks of several sites.")
    return strata.astype(np.int64)
