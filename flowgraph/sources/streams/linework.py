"""Lines with nodes at their ends: what every step from flowlines to a graph takes and gives."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from flowgraph.core.adjacency import components
from flowgraph.core.types import BoolArray, FloatArray, IntArray
from flowgraph.sources.streams.runs import degrees
from flowgraph.sources.streams.shapes import Shapes, Spots


@dataclass(frozen=True, eq=False)
class Linework:
    """Lines, in an order that their coordinates decide, and the nodes that they join.

    Attributes
    ----------
    rows, parts
        The input row that each line comes from, and its number among all the parts of all rows.
    starts, ends
        The nodes at each line's first and last vertex.
    turned
        The lines that flow from their end to their start.
    node_xy
        Where each node is. Nodes keep their numbers when lines are split or dropped, so some have no line.
    """

    shapes: Shapes
    rows: IntArray
    parts: IntArray
    starts: IntArray
    ends: IntArray
    turned: BoolArray
    node_xy: FloatArray

    @property
    def n_nodes(self) -> int:
        return len(self.node_xy)

    @cached_property
    def tails(self) -> IntArray:
        return np.where(self.turned, self.ends, self.starts)

    @cached_property
    def heads(self) -> IntArray:
        return np.where(self.turned, self.starts, self.ends)

    @cached_property
    def degrees(self) -> tuple[IntArray, IntArray]:
        """The number of lines that flow into each node, and out of it."""
        return degrees(self.n_nodes, self.tails, self.heads)

    @cached_property
    def basins(self) -> IntArray:
        """A number for each node, which it shares with all that it is connected to."""
        return components(self.n_nodes, self.starts, self.ends)

    @property
    def is_source(self) -> BoolArray:
        return (self.degrees[0] == 0) & (self.degrees[1] > 0)

    @property
    def is_outlet(self) -> BoolArray:
        return (self.degrees[0] > 0) & (self.degrees[1] == 0)

    @property
    def is_loose(self) -> BoolArray:
        return self.is_source | self.is_outlet

    def take(self, keep: BoolArray) -> "Linework":
        """The same nodes with fewer lines."""
        if keep.all():
            return self
        rows, parts, starts, ends = (column[keep] for column in (self.rows, self.parts, self.starts, self.ends))
        return Linework(self.shapes.take(keep), rows, parts, starts, ends, self.turned[keep], self.node_xy)

    def turn(self, lines: BoolArray) -> "Linework":
        """The same with these lines flowing the other way."""
        return replace(self, turned=self.turned ^ lines) if lines.any() else self

    def split(self, spots: Spots, rounding: float) -> tuple["Linework", IntArray]:
        """Cut the lines at the spots, and give each spot's node. Within `rounding` of a node, a spot is on it."""
        along = self.shapes.along(spots)
        rest = self.shapes.lengths[spots.line] - along
        nodes = np.where(along <= rest, self.starts[spots.line], self.ends[spots.line])
        inner = np.flatnonzero(np.minimum(along, rest) > rounding)
        if not len(inner):
            return self, nodes
        inner = inner[np.lexsort((spots.fraction[inner], spots.vertex[inner]))]
        is_new = (np.diff(spots.line[inner], prepend=-1) != 0) | (np.diff(along[inner], prepend=0) > rounding)
        nodes[inner] = self.n_nodes + np.cumsum(is_new) - 1
        return self._cut(spots.take(inner[is_new])), nodes

    def _cut(self, cuts: Spots) -> "Linework":
        """Add a vertex and a node at each of the cuts, which are distinct and in order."""
        shapes, number = self.shapes, np.arange(len(cuts.line))
        cut_xy, vertices = shapes.position(cuts), cuts.vertex + 1 + number
        steps = np.insert(shapes.steps, cuts.vertex + 1, (1 - cuts.fraction) * shapes.steps[cuts.vertex])
        previous = np.where(np.diff(cuts.vertex, prepend=-1) == 0, np.roll(cuts.fraction, 1), 0)
        steps[vertices - 1] = (cuts.fraction - previous) * shapes.steps[cuts.vertex]
        first, last = (ends + np.searchsorted(cuts.vertex, ends) for ends in (shapes.first, shapes.last))
        line = np.insert(np.arange(len(first)), cuts.line, cuts.line)
        # As complex numbers, points are inserted several times faster than as rows.
        points = np.insert(shapes.xy.view(np.complex128).ravel(), cuts.vertex + 1, cut_xy.view(np.complex128).ravel())
        return Linework(
            Shapes(
                points.view(np.float64).reshape(-1, 2),
                steps,
                np.insert(first, cuts.line + 1, vertices),
                np.insert(last, cuts.line, vertices),
                shapes.ruler,
            ),
            self.rows[line],
            self.parts[line],
            np.insert(self.starts, cuts.line + 1, self.n_nodes + number),
            np.insert(self.ends, cuts.line, self.n_nodes + number),
            self.turned[line],
            np.concatenate([self.node_xy, cut_xy]),
        )


def number_points(xy: FloatArray) -> tuple[IntArray, FloatArray]:
    """Number the distinct points from west to east, then from south to north. Gives the numbers and those points."""
    # Sorts of plain numbers are much faster than one of pairs, and y matters only where x leaves a tie.
    order = np.argsort(np.ascontiguousarray(xy[:, 0]))
    ordered = xy.take(order, axis=0)
    new_x, new_y = (np.insert(axis[1:] != axis[:-1], 0, True) for axis in ordered.T)
    if (unsettled := new_y & ~new_x).any():
        x_rank = np.cumsum(new_x)
        tied = np.flatnonzero(np.isin(x_rank, x_rank[unsettled], kind="table"))
        settled = tied[np.argsort(x_rank[tied] * len(xy) + np.unique(ordered[tied, 1], return_inverse=True)[1])]
        order[tied], ordered[tied] = order[settled], ordered[settled]
        new_y[1:] = ordered[1:, 1] != ordered[:-1, 1]
    is_new = new_x | new_y
    numbers = np.empty(len(xy), dtype=np.int64)
    numbers[order] = np.cumsum(is_new) - 1
    return numbers, ordered.compress(is_new, axis=0)
