"""Runs: lines that follow each other with no junction between them. Integer topology only."""

from dataclasses import dataclass

import numpy as np

from flowgraph.core.adjacency import components
from flowgraph.core.types import BoolArray, FloatArray, IntArray


@dataclass(frozen=True, eq=False)
class Runs:
    """Each line's run, whether it points `along` that run, and how many lines lie `below` it there.

    A run points the way that most of its lines do, from its node in `tails` to its node in `heads`.
    """

    of_line: IntArray
    along: BoolArray
    below: IntArray
    tails: IntArray
    heads: IntArray


def find_runs(tails: IntArray, heads: IntArray, through: BoolArray) -> Runs:
    """Join lines at the `through` nodes, at each of which exactly two ends meet. A ring keeps its first node."""
    n_lines = len(tails)
    through = _open_rings(tails, heads, through)
    # A line can be walked both ways: walk i follows line i, and walk n + i goes back along it.
    arrivals = np.concatenate([heads, tails])
    passing = np.flatnonzero(through[arrivals])
    one, other = passing[np.argsort(arrivals[passing], kind="stable")].reshape(-1, 2).T
    following = np.arange(2 * n_lines)
    following[one], following[other] = (other + n_lines) % (2 * n_lines), (one + n_lines) % (2 * n_lines)
    final, remaining = follow(following, through[arrivals].astype(np.int64))

    ahead, behind = final[:n_lines], final[n_lines:]
    votes = np.bincount(ahead, minlength=2 * n_lines)
    along = (votes[ahead] > votes[behind]) | ((votes[ahead] == votes[behind]) & (ahead < behind))
    below = np.where(along, remaining[:n_lines], remaining[n_lines:])
    last_walk, first_walk = np.where(along, ahead, behind), np.where(along, behind, ahead)
    is_last = below == 0
    of_line = (np.cumsum(is_last) - 1)[last_walk % n_lines]
    return Runs(of_line, along, below, arrivals[first_walk[is_last]], arrivals[last_walk[is_last]])


def follow(following: IntArray, steps: IntArray) -> tuple[IntArray, IntArray]:
    """Where each chain of pointers ends, and the sum of `steps` on the way. An end points at itself, with step 0."""
    following, total = following.copy(), steps.copy()
    moving = np.flatnonzero(following[following] != following)
    while len(moving):  # Every pass doubles the stride.
        ahead = following[moving]
        total[moving] += total[ahead]
        following[moving] = ahead = following[ahead]
        moving = moving[following[ahead] != ahead]
    return following, total


def degrees(n_nodes: int, tails: IntArray, heads: IntArray) -> tuple[IntArray, IntArray]:
    """The number of lines that flow into each node, and out of it."""
    return np.bincount(heads, minlength=n_nodes), np.bincount(tails, minlength=n_nodes)


def totals(groups: IntArray, values: FloatArray) -> FloatArray:
    """The sum of the values in each group."""
    return np.asarray(np.bincount(groups, values), dtype=np.float64)


def ranges(starts: IntArray, counts: IntArray) -> IntArray:
    """`counts[i]` consecutive integers from each `starts[i]`, end to end."""
    return np.repeat(starts - (np.cumsum(counts) - counts), counts) + np.arange(counts.sum())


def firsts(groups: IntArray, *keys: np.ndarray) -> IntArray:
    """The position of the member of each group that sorts first by `keys`, in the order of the groups."""
    order = np.lexsort((*reversed(keys), groups))
    return order[np.diff(groups[order], prepend=-1) != 0]


def _open_rings(tails: IntArray, heads: IntArray, through: BoolArray) -> BoolArray:
    inner = through[tails] & through[heads]
    if not inner.any():
        return through
    run = components(len(through), tails[inner], heads[inner])
    is_ring = np.bincount(run) == np.bincount(run[tails[inner]], minlength=run.max() + 1)
    on_ring = np.flatnonzero(is_ring[run])
    through = through.copy()
    through[on_ring[firsts(run[on_ring])]] = False
    return through
