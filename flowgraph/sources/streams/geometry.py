"""Lines as arrays of vertices: their lengths in metres in any CRS, and the nearest point on them."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np
import shapely
from pyproj import CRS, Transformer

from flowgraph.core.errors import InputError
from flowgraph.core.types import BoolArray, FloatArray, IntArray

# Up to this many degrees, a step on the tangent plane equals the geodesic to about one part in 10⁸.
_SHORT_STEP = 0.02
# A projection that stretches distances by more than this is measured on the ellipsoid. National grids stay below it,
# so that their lengths are those that a GIS shows. Nobody picks Mercator for its lengths, so it is allowed less.
_STRETCH, _MERCATOR_STRETCH = 0.05, 0.01
# The index holds stretches of at most this many segments, so that a long line is not measured whole for every point.
_SEGMENTS = 16
# Points are searched this many at a time, which keeps the arrays of candidate segments in the processor's cache.
_BATCH = 4096
# A squared length that keeps a repeated vertex from dividing by 0, and is large enough for no quotient to overflow.
_NO_LENGTH = 1e-200


@dataclass(frozen=True, eq=False)
class Ruler:
    """Measures on the plane, `factor` metres to the unit, or else on the ellipsoid.

    Longitudes run from `seam` through 360 degrees, so that lines on both sides of the date line are neighbours.
    """

    crs: CRS | None = None
    factor: float | None = 1.0
    to_degrees: Transformer | None = None
    seam: float | None = None

    def distance(self, start: FloatArray, end: FloatArray) -> FloatArray:
        """The distance between each pair of points."""
        if self.factor is not None:
            step = end - start
            return np.sqrt(np.einsum("ij,ij->i", step, step)) * self.factor
        assert self.crs is not None
        if self.to_degrees is not None:
            start, end = (np.column_stack(self.to_degrees.transform(*xy.T)) for xy in (start, end))
        geod = self.crs.get_geod()
        assert geod is not None
        step = end - start
        sine_squared = np.sin(np.radians(start[:, 1] + step[:, 1] / 2)) ** 2
        flattening = 1 - geod.es * sine_squared
        east, north = step[:, 0] ** 2 * (1 - sine_squared), (step[:, 1] * (1 - geod.es) / flattening) ** 2
        metres = np.radians(geod.a) * np.sqrt((east + north) / flattening)
        long = np.flatnonzero(np.einsum("ij,ij->i", step, step) > _SHORT_STEP**2)
        metres[long] = geod.inv(*start[long].T, *end[long].T)[2]
        return metres

    def scales(self, xy: FloatArray) -> FloatArray:
        """The metres in one unit of x and in one of y, at each point."""
        if self.factor is not None:
            return np.full(xy.shape, self.factor)
        assert self.crs is not None
        nudge = 1e-4 if self.crs.is_geographic else 1.0
        scales = np.column_stack([self.distance(xy - step, xy + step) for step in np.eye(2) * nudge / 2]) / nudge
        return np.fmax(scales, 1e-6)  # A degree of longitude has no length at a pole.

    def unwrap(self, xy: FloatArray) -> FloatArray:
        """The points, with longitudes in the range that the lines use."""
        if self.seam is None:
            return xy
        return np.column_stack([xy[:, 0] - 360 * np.floor((xy[:, 0] - self.seam) / 360), xy[:, 1]])

    def amount(self, distance: float) -> str:
        """A distance, written with its unit."""
        number = f"{distance:,.0f}" if distance >= 100 else f"{distance:.3g}"
        return f"{number} map units" if self.crs is None else f"{number} m"


def choose_ruler(crs: CRS | None, xy: FloatArray) -> Ruler:
    """The ruler for lines that have the vertices `xy`."""
    if crs is None:
        return Ruler()
    if crs.is_geographic:
        return _geographic_ruler(crs, xy)
    plane = Ruler(crs, crs.axis_info[0].unit_conversion_factor if crs.axis_info else 1.0)
    if crs.geodetic_crs is None or not crs.is_projected:
        return plane
    ellipsoid = Ruler(crs, None, Transformer.from_crs(crs, _in_degrees(crs), always_xy=True))
    corners = xy[[xy[:, 0].argmin(), xy[:, 0].argmax(), xy[:, 1].argmin(), xy[:, 1].argmax()]]
    with np.errstate(invalid="ignore"):
        stretch = np.abs(ellipsoid.scales(corners) / plane.scales(corners) - 1).max()
    method = crs.coordinate_operation.method_name if crs.coordinate_operation else ""
    is_mercator = method.startswith(("Mercator", "Popular Visualisation"))
    # Coordinates outside the projection's domain have no place on the ellipsoid, and give a stretch of nearly 1.
    return ellipsoid if (_MERCATOR_STRETCH if is_mercator else _STRETCH) < stretch < 0.999 else plane


def could_be_degrees(xy: FloatArray) -> bool:
    """Whether every point is a possible longitude and latitude."""
    return bool(np.abs(xy[:, 0]).max() <= 360 and np.abs(xy[:, 1]).max() <= 90)


def _in_degrees(crs: CRS) -> CRS:
    geod = crs.get_geod()
    assert geod is not None
    return CRS(proj="longlat", a=geod.a, b=geod.b)


def _geographic_ruler(crs: CRS, xy: FloatArray) -> Ruler:
    if not np.isclose(crs.axis_info[0].unit_conversion_factor, np.radians(1)):
        return Ruler(crs, None, Transformer.from_crs(crs, _in_degrees(crs), always_xy=True))
    if not could_be_degrees(xy):
        cause = "x and y are swapped" if could_be_degrees(xy[:, ::-1]) else "they are projected"
        raise InputError(
            f"The flowlines' CRS ({crs.name}) is in degrees, but their coordinates reach x = "
            f"{np.abs(xy[:, 0]).max():,.0f} and y = {np.abs(xy[:, 1]).max():,.0f}. Probably {cause}. A GeoJSON file "
            "that names no CRS is read as degrees. Assign the true CRS, without reprojecting the lines."
        )
    west, east = xy[:, 0].min(), xy[:, 0].max()
    if east - west <= 180:
        return Ruler(crs, None, seam=float((west + east) / 2 - 180))
    # Cut the globe in the middle of the widest band of longitudes that holds no vertex.
    degrees = np.flatnonzero(np.bincount(np.floor(xy[:, 0]).astype(np.int64) % 360))
    bands = np.diff(degrees, append=degrees[0] + 360)
    seam = float(degrees[bands.argmax()] + (bands.max() + 1) / 2) if bands.max() > 1 else 180.0
    # The easternmost lines keep their longitudes, and those beyond the date line follow on from them.
    return Ruler(crs, None, seam=seam + 360 * float(np.floor((east - seam) / 360)))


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
        start, end = self.xy.take(spots.vertex, axis=0), self.xy.take(spots.vertex + 1, axis=0)
        fraction = spots.fraction[:, None]
        return np.where(fraction == 1, end, start + fraction * (end - start))

    def along(self, spots: Spots) -> FloatArray:
        """How far each spot is from the first vertex of its line."""
        mileage = self._mileage
        return mileage[spots.vertex] - mileage[self.first[spots.line]] + spots.fraction * self.steps[spots.vertex]

    def spots_at(self, lines: IntArray, along: FloatArray) -> Spots:
        """The spots at these distances from the first vertices of these lines."""
        target = self._mileage[self.first[lines]] + along
        # Searches in rising order stay in the processor's cache, which on a large map repays the sorting many times.
        rising, vertex = np.argsort(target), np.empty(len(target), dtype=np.int64)
        vertex[rising] = np.searchsorted(self._mileage, target[rising], side="right") - 1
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
        counts = -((self.first - self.last) // _SEGMENTS)
        lines = np.repeat(np.arange(len(counts)), counts)
        first = self.first[lines] + _SEGMENTS * ranges(np.zeros_like(counts), counts)
        last = np.minimum(first + _SEGMENTS, self.last[lines])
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
        fraction = np.clip((x * dx + y * dy) / np.maximum(dx * dx + dy * dy, _NO_LENGTH), 0, 1)
        squared = (x - fraction * dx) ** 2 + (y - fraction * dy) ** 2
        offsets = np.cumsum(counts) - counts
        hits = np.flatnonzero(squared == np.repeat(np.minimum.reduceat(squared, offsets), counts))
        best = hits[np.searchsorted(hits, offsets)]
        return Spots(point, lines[stretch], vertex[best], fraction[best], np.sqrt(squared[best]))


def _diagonals(low: FloatArray, high: FloatArray) -> np.ndarray:
    """The cheapest geometries that have these bounding boxes."""
    return shapely.linestrings(np.stack([low, high], axis=1))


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
