"""Delaunay and Thiessen neighbours that no rounding error or row order decides, on the plane or the sphere."""

import numpy as np
from scipy import sparse
from scipy.spatial import Delaunay, QhullError

from flowgraph.core.adjacency import components
from flowgraph.core.tolerances import LAST_DIGITS, SINGLE
from flowgraph.core.types import (
    BoolArray,
    FloatArray,
    IntArray,
)
from flowgraph.spatial.geometry import EARTH_RADIUS, cartesian, distances, mean_direction, tangent_axes, tolerance
from flowgraph.spatial.pairs import Pairs, distinct_pairs, pairs_of_members

# Side s of a triangle faces corner s, and joins these two corners.
_FROM, _TO = [1, 2, 0], [2, 0, 1]


def delaunay_pairs(xy: FloatArray, geographic: bool, *, thiessen: bool = False) -> Pairs:
    """The pairs of distinct places that lie on one empty circle.

    With `thiessen`, only those whose Thiessen polygons, cut off at the places' bounding box, share a side.
    """
    if not geographic:
        return _plane_pairs(xy - xy.mean(axis=0), np.full(len(xy), tolerance(xy)), None, thiessen)
    space = cartesian(xy, geographic)
    directions, found = space / EARTH_RADIUS, []
    for up in _viewpoints(directions, mean_direction(space)):
        # The stereographic projection keeps circles, and so the triangulation.
        stretch = 2 / (1 + directions @ up)
        plane = space @ tangent_axes(up) * stretch[:, None]
        found.append(_plane_pairs(plane - plane.mean(axis=0), tolerance(space) * stretch, space, thiessen))
    first, second = np.concatenate(found, axis=1)
    return distinct_pairs(first, second, len(xy))


def _viewpoints(directions: FloatArray, middle: FloatArray) -> list[FloatArray]:
    """Where to centre the projection. It loses the circles around its far pole, so a world map takes two."""
    if (directions @ middle).min() > 0:
        return [middle]
    turns = np.arange(1.0, 17.0)
    axes = cartesian(np.column_stack([137.508 * turns, 5.3 * turns]), True) / EARTH_RADIUS
    clearest = axes[np.abs(directions @ axes.T).max(axis=0).argmin()]
    return [clearest, -clearest]


def _plane_pairs(points: FloatArray, slack: FloatArray, sphere: FloatArray | None, thiessen: bool) -> Pairs:
    """Neighbours among centred `points`, each of which may be off by its `slack`, and may lie on a `sphere`."""
    n = len(points)
    if n < 3 or points.shape[1] == 1:
        return _chain(points[:, 0])
    axes = np.linalg.eigh(points.T @ points)[1]
    if (np.abs(points @ axes[:, 0]) <= slack).all():
        return _chain(points @ axes[:, 1])
    try:
        mesh = Delaunay(points)
    except QhullError:  # Too nearly a line for Qhull to start.
        return _chain(points @ axes[:, 1])
    corners = mesh.simplices.astype(np.int64)
    starts, ends = corners[:, _FROM], corners[:, _TO]
    sides = distances(points[starts], points[ends])
    margin = slack[corners].max(axis=1)
    flat = np.abs(_cross(*(points[corners[:, 1:]] - points[corners[:, :1]]).swapaxes(0, 1))) <= margin * sides.max(1)
    if sphere is not None:
        # A parallel is an empty circle too, but nobody wants a whole row of a grid linked: its arcs count as lines.
        sides = distances(sphere[starts], sphere[ends])
        is_obtuse = (sides**2).sum(axis=1) <= (2 + SINGLE) * sides.max(axis=1) ** 2
        flat |= is_obtuse & (np.ptp(sphere[corners, 2], axis=1) <= LAST_DIGITS * EARTH_RADIUS)
    keys = np.minimum(starts, ends) * n + np.maximum(starts, ends)
    # The long side of a flat triangle passes through its third corner.
    unwanted = keys[flat, sides[flat].argmax(axis=1)]
    triangle, side = np.nonzero((mesh.neighbors > np.arange(len(corners))[:, None]) & ~flat[:, None])
    beyond = mesh.neighbors[triangle, side]
    apex = corners[beyond].sum(axis=1) - starts[triangle, side] - ends[triangle, side]
    tied = ~flat[beyond] & _on_one_circle(points[corners[triangle]] - points[apex, None], margin[triangle])
    if thiessen:
        seen = np.zeros_like(keys, dtype=bool)
        seen[~flat] = _side_in_box(points, corners, mesh.neighbors, flat, margin)
        unwanted = np.concatenate([unwanted, keys[triangle[tied], side[tied]], keys[~seen & ~flat[:, None]]])
        found = keys.ravel()
    else:
        found = np.concatenate([keys.ravel(), _diagonals(corners, triangle[tied], beyond[tied], n)])
    first, second = np.divmod(found[~np.isin(found, unwanted)] if len(unwanted) else found, n)
    first, second = distinct_pairs(first, second, n)
    if len(mesh.coplanar):
        # Qhull leaves out a point that it cannot tell from another. It then stands in that one's place.
        place = np.arange(n)
        lost = mesh.coplanar[mesh.coplanar[:, 0] < n]
        place[lost[:, 0]] = lost[:, 2]
        return pairs_of_members(first, second, place)
    return first, second


def _chain(positions: FloatArray) -> Pairs:
    order = np.argsort(positions)
    return distinct_pairs(order[:-1], order[1:], len(order))


def _cross(one: FloatArray, other: FloatArray) -> FloatArray:
    return one[..., 0] * other[..., 1] - one[..., 1] * other[..., 0]


def _on_one_circle(corners: FloatArray, slack: FloatArray) -> BoolArray:
    """Whether each triangle's circle passes through the origin, if all four points may move by `slack`.

    Moving one point changes the in-circle determinant at the rate of the product of the other three's distances.
    """
    spokes = np.linalg.norm(corners, axis=2)
    sides = distances(corners[:, _FROM], corners[:, _TO])
    determinant = (spokes**2 * _cross(corners[:, _FROM], corners[:, _TO])).sum(axis=1)
    rate = sides.prod(axis=1) + (sides * spokes[:, _FROM] * spokes[:, _TO]).sum(axis=1)
    return np.abs(determinant) <= slack * rate


def _diagonals(corners: IntArray, one: IntArray, other: IntArray, n: int) -> IntArray:
    """Keys of all pairs of corners in each polygon that triangles on one circle make up."""
    if not len(one):
        return one
    polygon = components(len(corners), one, other)
    n_polygons = polygon.max() + 1
    joined = np.concatenate([one, other])
    members = sparse.csr_array(
        (np.ones(3 * len(joined)), (np.repeat(polygon[joined], 3), corners[joined].ravel())), shape=(n_polygons, n)
    )
    together = sparse.triu(members.T @ members, k=1, format="coo")
    return together.row.astype(np.int64) * n + together.col


def _side_in_box(
    points: FloatArray, corners: IntArray, across: IntArray, flat: BoolArray, slack: FloatArray
) -> BoolArray:
    """For each side of each proper triangle, whether the Thiessen border that bisects it enters the bounding box."""
    kept = np.flatnonzero(~flat)
    start, end, apex = (points[corners[kept][:, which]] for which in (_FROM, _TO, [0, 1, 2]))
    middle, step = (start + end) / 2, end - start
    outward = step[..., ::-1] * [1, -1] / np.linalg.norm(step, axis=2, keepdims=True)
    outward *= np.sign(((middle - apex) * outward).sum(axis=2, keepdims=True))
    # The border runs outward from this triangle's circumcentre to the next one's, or for ever.
    low = ((apex - start) * (apex - end)).sum(axis=2) / (2 * ((apex - middle) * outward).sum(axis=2))
    centres = np.full((len(corners) + 1, 2), np.nan)
    centres[kept] = middle[:, 0] + low[:, :1] * outward[:, 0]
    high = np.nan_to_num(((centres[across[kept]] - middle) * outward).sum(axis=2), nan=np.inf)
    margin = slack[kept, None]
    with np.errstate(divide="ignore"):
        walls = [(wall - middle) / outward for wall in (points.min(0) - slack.max(), points.max(0) + slack.max())]
    enters, leaves = np.minimum(*walls).max(axis=2), np.maximum(*walls).min(axis=2)
    return (leaves - low > 4 * margin) & (high - enters > 4 * margin)
