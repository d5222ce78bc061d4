"""Lines as arrays of vertices, and the search for the nearest point on them."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np
import shapely

from flowgraph.core.types import BoolArray, FloatArray, IntArray
from flowgraph.sources.streams.metres import Ruler
from flowgraph.sources.streams.runs import ranges

# The index holds stretches of at most this many segments, so that a long line is not measured whole for every point.
_STRETCH = 16
# Points are searched this many at a time, which keeps the arrays of candidate segments in the processor's cache.
_BATCH = 4096


@dataclass(frozen=True, eq=False)
class Spots:
    """Places on lines: `fraction` of the way from `vertex` to the next one, at `distance` from the query `point`."""

    point: IntArray
    line: IntArray
    vertex: IntArray
    fraction: FloatArray
    distance: FloatArray

    def take(self, which: IntArray | BoolArray) -> "Spots":
        return Spots(*(getattr(self, column.name)[which] for column in fields(self)))

    @staticmethod
    def join(batches: Sequence["Spots"]) -> "Spots":
        return Spots(*(np.concatenate([getattr(spots, column.name) for spots in batches]) for column in fields(Spots)))


@dataclass(frozen=True, eq=False)
class Shapes:
    """Line i runs through `xy[first[i]:last[i] + 1]`, and `first` rises. `steps` lead from a vertex to the next."""

    xy: FloatArray
    steps: FloatArray
    first: IntArray
    last: IntArray
    ruler: Ruler

    @cached_property
    def lengths(self) -> FloatArray:
        return np.add.reduceat(self.steps, np.column_stack([self.first, self.last]).ravel())[::2].copy()

    def take(self, keep: BoolArray) -> "Shapes":
        return replace(self, first=self.first[keep], last=self.last[keep])

    def position(self, spots: Spots) -> FloatArray:
        """The coordinates of the spots."""
        start, end, fraction = self.xy[spots.vertex], self.xy[spots.vertex + 1], spots.fraction[:, None]
        return np.where(fraction == 1, end, start + fraction * (end - start))

    def along(self, spots: Spots) -> FloatArray:
        """How far each spot is from the first vertex of its line."""
        mileage = self._mileage
        return mileage[spots.vertex] - mileage[self.first[spots.line]] + spots.fraction * self.steps[spots.vertex]

    def spots_at(self, lines: IntArray, along: FloatArray) -> Spots:
        """The spots at these distances from the first vertices of these lines."""
        target = self._mileage[self.first[lines]] + along
        vertex = np.searchsorted(self._mileage, target, side="right") - 1
        vertex = np.clip(vertex, self.first[lines], self.last[lines] - 1)
        step = self.steps[vertex]
        fraction = np.clip((target - self._mileage[vertex]) / np.where(step > 0, step, 1), 0, 1)
        return Spots(np.arange(len(lines)), lines, vertex, fraction, np.zeros(len(lines)))

    def middles(self, lines: IntArray) -> FloatArray:
        """The coordinates halfway along these lines."""
        return self.position(self.spots_at(lines, self.lengths[lines] / 2))

    def spots_around(self, points: FloatArray, radii: FloatArray, but: IntArray | None = None) -> Spots:
        """The nearest spot of every stretch that comes within each point's radius, and of some that come close.

        `but` is a line to leave out for each point. The spots are in the order of their points.
        """
        tree, lines, _, _ = self._index
        scales = self.ruler.scales(points)
        batches = []
        for start in range(0, max(len(points), 1), _BATCH):
            batch = slice(start, start + _BATCH)
            reach = radii[batch, None] / scales[batch]
            point, stretch = tree.query(_diagonals(points[batch] - reach, points[batch] + reach))
            point += start
            if but is not None:
                wanted = lines[stretch] != but[point]
                point, stretch = point[wanted], stretch[wanted]
            batches.append(self._project(points, scales, point, stretch))
        return Spots.join(batches)

    def spots_nearby(self, points: FloatArray) -> Spots:
        """A spot for each point that is among the nearest, however far the point is."""
        stretch = self._index[0].nearest(shapely.points(points))
        return self._project(points, self.ruler.scales(points), np.arange(len(points)), stretch)

    @cached_property
    def _mileage(self) -> FloatArray:
        mileage = np.zeros(len(self.steps))
        np.cumsum(self.steps[:-1], out=mileage[1:])
        return mileage

    @cached_property
    def _index(self) -> tuple[shapely.STRtree, IntArray, IntArray, IntArray]:
        """A tree of the stretches' bounding boxes; and each stretch's line, first vertex and number of segments."""
        counts = -((self.first - self.last) // _STRETCH)
        lines = np.repeat(np.arange(len(counts)), counts)
        first = self.first[lines] + _STRETCH * ranges(np.zeros_like(counts), counts)
        last = np.minimum(first + _STRETCH, self.last[lines])
        limits = np.column_stack([first, last]).ravel()
        low, high = (pick(pick.reduceat(self.xy, limits)[::2], self.xy[last]) for pick in (np.minimum, np.maximum))
        return shapely.STRtree(_diagonals(low, high)), lines, first, last - first

    def _project(self, points: FloatArray, scales: FloatArray, point: IntArray, stretch: IntArray) -> Spots:
        """The spot of each stretch that is nearest to its point, on the plane that touches the Earth at the point."""
        _, lines, first, counts = self._index
        counts = counts[stretch]
        vertex = ranges(first[stretch], counts)
        start, end = self.xy.take(vertex, axis=0), self.xy.take(vertex + 1, axis=0)
        scale = np.repeat(scales[point], counts, axis=0)
        x, y = ((np.repeat(points[point], counts, axis=0) - start) * scale).T
        dx, dy = ((end - start) * scale).T
        fraction = np.clip((x * dx + y * dy) / np.maximum(dx * dx + dy * dy, 1e-200), 0, 1)
        squared = (x - fraction * dx) ** 2 + (y - fraction * dy) ** 2
        offsets = np.cumsum(counts) - counts
        hits = np.flatnonzero(squared == np.repeat(np.minimum.reduceat(squared, offsets), counts))
        best = hits[np.searchsorted(hits, offsets)]
        return Spots(point, lines[stretch], vertex[best], fraction[best], np.sqrt(squared[best]))


def _diagonals(low: FloatArray, high: FloatArray) -> np.ndarray:
    """The cheapest geometries that have these bounding boxes."""
    return shapely.linestrings(np.stack([low, high], axis=1))
