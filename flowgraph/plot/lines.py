"""Any number of lines as one collection, with no Python object for each, and the arrows on them."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import shapely
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.typing import ColorType
from numpy.typing import ArrayLike

from flowgraph.core.coordinates import insert_points
from flowgraph.core.types import FloatArray, IntArray

# Past this many vertices, lines are snapped to a grid finer than a printed figure shows.
_MOST_VERTICES = 400_000
_GRID_CELLS = 1000
_BLOCK = 2**15
# The renderer slows down, and at last gives up, on very long paths.
_PATH_VERTICES = 6000
_MOST_VECTOR_VERTICES = 100_000


@dataclass(frozen=True, eq=False)
class Lines:
    """Vertices, line after line. `counts` has the number of vertices of each line, and `edges` the edge it shows."""

    points: FloatArray
    counts: IntArray
    edges: IntArray

    @classmethod
    def through(cls, *vertices: FloatArray) -> "Lines":
        """Line i runs through row i of each array in turn."""
        n_lines = len(vertices[0])
        return cls(np.stack(vertices, axis=1).reshape(-1, 2), np.full(n_lines, len(vertices)), np.arange(n_lines))

    @classmethod
    def between(cls, nodes: FloatArray, tails: IntArray, heads: IntArray) -> "Lines":
        """A straight line from each tail to its head."""
        ends = np.column_stack([tails, heads]).ravel()
        return cls(nodes.take(ends, axis=0), np.full(len(tails), 2), np.arange(len(tails)))

    @classmethod
    def of_shapes(cls, shapes: ArrayLike) -> "Lines":
        """The parts of shapely lines, without the missing and the empty."""
        shapes = np.asarray(shapes, dtype=object)
        edges = np.arange(len(shapes))
        if (shapely.get_type_id(shapes) > shapely.GeometryType.LINEARRING).any():
            shapes, edges = shapely.get_parts(shapes, return_index=True)
        counts = shapely.get_num_coordinates(shapes).astype(np.int64)
        return cls(shapely.get_coordinates(shapes), counts[counts > 0], edges[counts > 0])

    @classmethod
    def arcs(cls, starts: FloatArray, ends: FloatArray, bends: FloatArray) -> "Lines":
        """Parabolas whose middles lie `bends` away from those of the straight lines."""
        steps = np.linspace(0, 1, 13 if len(starts) < 20_000 and bends.any() else 2)
        return cls.through(*(starts + step * (ends - starts) + 4 * step * (1 - step) * bends for step in steps))

    @property
    def firsts(self) -> IntArray:
        """The position of each line's first vertex."""
        return np.cumsum(self.counts) - self.counts

    def take(self, chosen: IntArray) -> "Lines":
        """Some of the lines, in the order given."""
        counts = self.counts[chosen]
        shift = np.repeat(self.firsts[chosen] - (np.cumsum(counts) - counts), counts)
        return Lines(self.points.take(np.arange(len(shift)) + shift, axis=0), counts, self.edges[chosen])

    def along(self, share: float) -> tuple[FloatArray, FloatArray]:
        """The point at `share` of each line's length, and the line's direction around it."""
        travelled = np.append(0, np.cumsum(np.hypot(*np.diff(self.points, axis=0).T)))
        start, end = travelled[self.firsts], travelled[self.firsts + self.counts - 1]
        before, at, after = (
            np.column_stack([np.interp(start + part * (end - start), travelled, axis) for axis in self.points.T])
            for part in (share - 0.1, share, share + 0.1)
        )
        return at, after - before


def bounds(points: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The lower left and upper right corners of the points."""
    if not len(points):
        return np.zeros(2), np.ones(2)
    return np.array([axis.min() for axis in points.T]), np.array([axis.max() for axis in points.T])


def grid_cells(points: FloatArray, across: float, square: bool = True) -> IntArray:
    """The number of each point's cell, in a grid with `across` cells along its longer side, or along both."""
    low, high = bounds(points)
    span = np.full(2, (high - low).max()) if square else high - low
    column, row = ((points - low) * (across / np.where(span > 0, span, 1))).astype(np.int64).T
    return row * (int(across) + 1) + column


def best_in_cell(cells: IntArray, merit: FloatArray) -> IntArray:
    """The position of the item of highest merit in each cell that holds any."""
    highest = np.full(cells.max(initial=0) + 1, -np.inf)
    np.maximum.at(highest, cells, merit.astype(float))
    winners = np.flatnonzero(merit == highest[cells])
    return winners[np.unique(cells[winners], return_index=True)[1]]


def add_lines(
    ax: Axes, lines: Lines, styles: IntArray | None = None, **properties: Any
) -> tuple[LineCollection, IntArray]:
    """Draw the lines as a few long paths, broken by NaN.

    Lines share a path only if their edges have the same number in `styles`, and higher numbers lie on top. Returns the
    collection and the style of each of its paths.
    """
    line_styles = np.zeros(len(lines.counts), dtype=np.int64) if styles is None else styles[lines.edges]
    corners = bounds(lines.points)
    if len(lines.points) > _MOST_VERTICES:
        lines, line_styles = _coarsen(lines, line_styles, *corners)
        properties = {"capstyle": "projecting", **properties}  # Round ends cost time, and are too small to see.
    order = np.argsort(line_styles.astype(np.int16), kind="stable")
    lines, line_styles = lines.take(order), line_styles[order]

    starts = lines.firsts + np.arange(len(order))
    broken = insert_points(lines.points, lines.firsts + lines.counts, np.full((1, 2), np.nan))
    opens_path = (np.diff(line_styles, prepend=-1) != 0) | (np.diff(starts // _PATH_VERTICES, prepend=-1) != 0)
    properties = {"capstyle": "round", "zorder": 1, "rasterized": len(broken) > _MOST_VECTOR_VERTICES, **properties}
    collection = LineCollection(np.split(broken, starts[opens_path])[1:], **properties)
    collection.set(in_layout=False, snap=False)
    ax.add_collection(collection, autolim=False)
    if len(order):
        ax.update_datalim(corners)
        ax.autoscale_view()
    return collection, line_styles[opens_path]


def add_arrows(
    ax: Axes, at: FloatArray, towards: FloatArray, color: ColorType, size: float, shaft: float = 0, zorder: float = 2
) -> None:
    """Arrowheads `size` points long, on a shaft of `shaft` points, that keep their size under any zoom."""
    length = np.hypot(*towards.T)
    at, towards = at[length > 0], towards[length > 0] / length[length > 0, None]
    if not len(at):
        return
    ax.quiver(
        *at.T,
        *towards.T,
        angles="xy",
        pivot="middle",
        units="inches",
        scale_units="inches",
        scale=72 / (size + shaft),
        width=size / 72 / 5,
        headwidth=4 if shaft else 3.2,
        headlength=5,
        headaxislength=4.2 if shaft else 4.99,
        color=color,
        edgecolor="white",
        linewidth=0.3,
        zorder=zorder,
        gid="arrows",
    )


def _coarsen(lines: Lines, styles: IntArray, low: FloatArray, high: FloatArray) -> tuple[Lines, IntArray]:
    """Snap to a grid, and keep one segment, of the highest style, between each pair of cells."""
    side = np.where(high > low, high - low, 1) / (_GRID_CELLS - 1)
    # A block at a time stays in the processor's cache.
    blocks = np.array_split(lines.points, 1 + len(lines.points) // _BLOCK)
    places = (((block.T.copy() - low[:, None]) / side[:, None] + 0.5).astype(np.int32) for block in blocks)
    cells = np.concatenate([row * _GRID_CELLS + column for column, row in places])
    moves = cells[1:] != cells[:-1]
    moves[lines.firsts[1:] - 1] = False
    steps = np.flatnonzero(moves)
    first, second = cells[steps].astype(np.int64), cells[steps + 1]
    pairs = np.minimum(first, second) * _GRID_CELLS**2 + np.maximum(first, second)
    n_styles = styles.max() + 1
    pairs, styles = np.divmod(
        np.sort(pairs * n_styles + np.repeat(styles.astype(np.int16), lines.counts)[steps]), n_styles
    )
    last = np.diff(pairs, append=-1) != 0
    ends = [np.column_stack(np.divmod(end, _GRID_CELLS)[::-1]) for end in np.divmod(pairs[last], _GRID_CELLS**2)]
    return Lines.through(*(low + side * end for end in ends)), styles[last]
