"""The cells that a link passes through: the mean current in them, and whether one is land."""

import itertools

import numpy as np

from flowgraph.core.tolerances import TIE
from flowgraph.core.types import BoolArray, FloatArray, IntArray
from flowgraph.sources.currents.field import Field

# A link that passes this near to a corner, in cells, touches all four cells there.
_GRAZE = 2e-3
_PIECES_AT_ONCE = 1_000_000


def follow_links(field: Field, starts: FloatArray, ends: FloatArray) -> tuple[FloatArray, BoolArray]:
    """The mean velocity along each straight link between (row, column) positions, and whether it keeps off land."""
    steps = ends - starts
    if field.grid.periodic:
        around = field.grid.shape[1]
        steps[:, 1] -= around * np.round(steps[:, 1] / around)
    batch_of = np.cumsum(np.abs(steps).sum(axis=1) + 3) // _PIECES_AT_ONCE
    batches = np.split(np.arange(len(steps)), np.flatnonzero(np.diff(batch_of)) + 1)
    velocities, clear = zip(*(_follow(field, starts[batch], steps[batch]) for batch in batches), strict=True)
    return np.concatenate(velocities), np.concatenate(clear)


def _follow(field: Field, starts: FloatArray, steps: FloatArray) -> tuple[FloatArray, BoolArray]:
    n = len(starts)

    def cells_at(links: IntArray, shares: FloatArray, nudge: tuple[float, ...]) -> tuple[IntArray, ...]:
        return tuple(field.grid.cell_of(starts[links] + shares[:, None] * steps[links] + nudge).T)

    crossings = [_crossings(starts[:, axis], steps[:, axis]) for axis in (0, 1)]
    links = np.concatenate([np.arange(n), np.arange(n), *(links for links, _ in crossings)])
    shares = np.concatenate([np.zeros(n), np.ones(n), *(shares for _, shares in crossings)])
    order = np.lexsort([shares, links])
    links, shares = links[order], shares[order]

    pieces = np.flatnonzero(links[1:] == links[:-1])
    weights = shares[pieces + 1] - shares[pieces]
    cells = cells_at(links[pieces], shares[pieces] + weights / 2, (0, 0))
    velocity = np.column_stack([np.bincount(links[pieces], weights * part, n) for part in field.velocity[cells].T])

    clear = np.ones(n, dtype=bool)
    clear[links[pieces][~field.wet[cells] & (weights > TIE)]] = False
    places = starts[links] + shares[:, None] * steps[links]
    corners = (np.abs(places % 1 - 0.5) < _GRAZE).all(axis=1) & (shares > TIE) & (shares < 1 - TIE)
    for nudge in itertools.product((-_GRAZE, _GRAZE), repeat=2):
        clear[links[corners][~field.wet[cells_at(links[corners], shares[corners], nudge)]]] = False
    return velocity.astype(np.float64), clear


def _crossings(starts: FloatArray, steps: FloatArray) -> tuple[IntArray, FloatArray]:
    """Each time that a link passes from one row to the next: the link, and the share of its length behind it."""
    low, high = np.floor(np.sort([starts, starts + steps], axis=0) + 0.5).astype(np.int64)
    counts = high - low
    links = np.repeat(np.arange(len(starts)), counts)
    borders = low[links] + 0.5 + np.arange(len(links)) - (np.cumsum(counts) - counts)[links]
    return links, np.clip((borders - starts[links]) / steps[links], 0, 1)
