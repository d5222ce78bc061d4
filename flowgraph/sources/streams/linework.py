"""Lines with nodes at their ends, which every step takes and gives; their unbranched runs; and their scale."""

from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Real

import numpy as np

from flowgraph.core.adjacency import components
from flowgraph.core.coordinates import insert_points
from flowgraph.core.errors import InputError
from flowgraph.core.tolerances import LAST_DIGITS, TINY
from flowgraph.core.types import BoolArray, FloatArray, IntArray
from flowgraph.network.order import sorted_by
from flowgraph.sources.streams.geometry import Shapes, Spots, firsts

_LARGEST_DEFAULT_TOLERANCE, _LARGEST_NEAR_MISS = 1.0, 500.0
# A hand-held GPS on the bank of a wide river, under trees; and the cell of the coarsest maps in use (15 arc-seconds).
_SMALLEST_DEFAULT_SNAP, _LARGEST_DEFAULT_SNAP = 150.0, 500.0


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

    @cached_property
    def branches(self) -> IntArray:
        """A number for each line, which it shares with the others between the same two junctions."""
        inflows, outflows = self.degrees
        leaving = np.zeros(self.n_nodes, dtype=np.int64)
        leaving[self.tails] = np.arange(len(self.rows))
        passing = np.flatnonzero(((inflows == 1) & (outflows == 1))[self.heads])
        return components(len(self.rows), passing, leaving[self.heads[passing]])

    @property
    def is_source(self) -> BoolArray:
        return (self.degrees[0] == 0) & (self.degrees[1] > 0)

    @property
    def is_outlet(self) -> BoolArray:
        return (self.degrees[0] > 0) & (self.degrees[1] == 0)

    @property
    def is_loose(self) -> BoolArray:
        return self.is_source | self.is_outlet

    def headings(self, lines: IntArray, stretch: float) -> FloatArray:
        """The direction, east and north, in which each of these lines flows over its last `stretch`."""
        lengths, turned = self.shapes.lengths[lines], self.turned[lines]
        back = np.minimum(stretch, lengths)
        before = self.shapes.position(self.shapes.spots_at(lines, np.where(turned, back, lengths - back)))
        end = self.shapes.xy[np.where(turned, self.shapes.first[lines], self.shapes.last[lines])]
        step = (end - before) * self.shapes.ruler.scales(end)
        return step / np.maximum(np.hypot(*step.T), TINY)[:, None]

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
        inner = inner[sorted_by(spots.vertex[inner], spots.fraction[inner])]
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
        return Linework(
            Shapes(
                insert_points(shapes.xy, cuts.vertex + 1, cut_xy),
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


@dataclass(frozen=True)
class Limits:
    """Distances in metres, or in map units when there is no CRS.

    Attributes
    ----------
    link
        The mean length of river between junctions, however it was cut into lines. The defaults scale with it.
    noise
        What floating-point arithmetic on the coordinates may get wrong.
    rounding
        Places closer than this are one place.
    thickness
        Lines between the same two nodes that differ by less than this are one line.
    tolerance, near_miss
        Gaps up to the first are closed, and gaps up to the second are reported.
    spring_miss
        The `near_miss` of a source. Springs often lie close to other streams, and mouths seldom do.
    max_snap
        The farthest that a site may be from a line.
    leeway
        How much farther from a site than its nearest line its true line may be.
    """

    link: float
    noise: float
    rounding: float
    thickness: float
    tolerance: float
    near_miss: float
    spring_miss: float
    max_snap: float
    leeway: float


def check_distance(name: str, value: object, *, may_be_infinite: bool = False) -> None:
    """Refuse a value of the argument `name` that is neither None nor a distance."""
    number = float(value) if isinstance(value, Real) and not isinstance(value, bool) else np.nan
    if value is not None and not (number >= 0 and (may_be_infinite or np.isfinite(number))):
        raise InputError(
            f"{name} must be a distance of 0 or more, in metres (in map units if there is no CRS), not {value!r}."
        )


def choose_limits(linework: Linework, tolerance: float | None, max_snap: float | None) -> Limits:
    """The limits for these lines, with a default for each that is None."""
    shapes = linework.shapes
    degree = np.add(*linework.degrees)
    link = float(shapes.lengths.sum() / max(degree[degree != 2].sum() / 2, 1))
    in_metres = shapes.ruler.crs is not None
    small = min(link / 1000, _LARGEST_DEFAULT_TOLERANCE) if in_metres else link / 1000
    noise = LAST_DIGITS * float(np.abs(linework.node_xy).max() * shapes.ruler.scales(linework.node_xy[:1]).max() + link)
    if max_snap is None and in_metres:
        sample = shapes.steps[:: len(shapes.steps) // 100_000 + 1]
        coarseness = np.median(sample[sample > 0]) if sample.any() else 0
        max_snap = float(np.clip(coarseness, _SMALLEST_DEFAULT_SNAP, _LARGEST_DEFAULT_SNAP))
    tolerance = small if tolerance is None else float(tolerance)
    return Limits(
        link=link,
        noise=noise,
        rounding=max(min(small, float(shapes.lengths.mean())) / 1000, noise),
        thickness=min(small, tolerance),
        tolerance=tolerance,
        near_miss=max(min(link / 20, _LARGEST_NEAR_MISS) if in_metres else link / 20, 2 * tolerance),
        spring_miss=10 * small,
        max_snap=link / 10 if max_snap is None else float(max_snap),
        leeway=float(np.clip(link / 10, _SMALLEST_DEFAULT_SNAP, _LARGEST_DEFAULT_SNAP)) if in_metres else link / 10,
    )
