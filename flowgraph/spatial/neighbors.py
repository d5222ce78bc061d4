"""Which points are neighbours. Ties are settled with a tolerance, so shifting or rescaling changes no link."""

from itertools import chain
from numbers import Real

import numpy as np
from scipy.spatial import KDTree

from flowgraph.core.arguments import check_choice, is_whole
from flowgraph.core.errors import InputError
from flowgraph.core.tolerances import tied_ranks
from flowgraph.core.types import (
    BoolArray,
    FloatArray,
    IntArray,
)
from flowgraph.spatial.geometry import EARTH_RADIUS, cartesian, chord, distances, tolerance
from flowgraph.spatial.lattice import lattice_pairs
from flowgraph.spatial.pairs import (
    Pairs,
    distinct_pairs,
    pairs_of_members,
    require_links,
    spanning_forest,
)
from flowgraph.spatial.triangulation import delaunay_pairs

RULES = ("delaunay", "gabriel", "relative", "mst", "influence", "distance", "knn", "rook", "queen", "thiessen")
Links = tuple[IntArray, IntArray, FloatArray]
# Up to this many points, all their pairs fit in any memory and need not be counted first.
_FEW = 3000


def neighbor_pairs(
    xy: FloatArray, neighbors: str, *, geographic: bool = False, k: int | None = None, threshold: float | None = None
) -> Links:
    """The positions of each pair of neighbours, once and the lower first, and the distance between them.

    Points at one place are linked to each other and share that place's neighbours. `k` is for "knn". `threshold` is
    for "distance", and is by default the longest link of the minimum spanning tree.
    """
    check_rule(neighbors, k, threshold, len(xy))
    xy = np.asarray(xy, dtype=np.float64).reshape(len(xy), -1)
    if len(xy) < 2:
        return np.empty(0, dtype=np.int64), np.empty(0, dtype=np.int64), np.empty(0)
    space = cartesian(xy, geographic)
    slack = tolerance(space)
    if neighbors == "distance":
        reach = spanning_links(xy, geographic)[2].max(initial=0.0) if threshold is None else threshold
        first, second = _band(space, float(chord(reach, geographic)) + slack)
    elif k is not None:
        require_links(len(xy) * k / 2)
        first, second = _within(space, KDTree(space).query(space, k=[k + 1])[0][:, 0] + slack)
    else:
        place, one_of = _places(space, slack)
        first, second = pairs_of_members(*_between_places(xy[one_of], neighbors, geographic), place)
    lengths = distances(xy[first], xy[second], geographic)
    return first, second, np.where(lengths > slack, lengths, 0.0)


def spanning_links(xy: FloatArray, geographic: bool) -> Links:
    """The minimum spanning tree of the distinct places, each of which is named by its first point."""
    space = cartesian(xy, geographic)
    one_of = _places(space, tolerance(space))[1]
    first, second = (one_of[ends] for ends in _between_places(xy[one_of], "mst", geographic))
    return first, second, distances(xy[first], xy[second], geographic)


def check_rule(neighbors: str, k: int | None, threshold: float | None, n: int) -> None:
    """Refuse an unknown rule, a missing or impossible option, and an option that the rule would ignore."""
    check_choice("neighbors", neighbors, RULES)
    for name, value, rule in (("k", k, "knn"), ("threshold", threshold, "distance")):
        if value is not None and neighbors != rule:
            raise InputError(f"{name} belongs to neighbors={rule!r}, and would do nothing with {neighbors!r}.")
    if neighbors == "knn" and not (is_whole(k) and 0 < k < n):
        raise InputError(f"neighbors='knn' needs k, a whole number from 1 to {n - 1:,}, not {k!r}.")
    if threshold is not None and (not isinstance(threshold, Real) or not float(threshold) > 0):
        raise InputError(f"threshold must be a distance above 0, not {threshold!r}.")


def _places(space: FloatArray, slack: float) -> Pairs:
    """The place of each point, and one point of each place. Places are numbered by their coordinates."""
    ranks = [tied_ranks(axis, slack) for axis in space.T]
    order = np.lexsort(ranks[::-1])
    new = np.concatenate([[True], np.any([np.diff(rank[order]) != 0 for rank in ranks], axis=0)])
    place = np.empty(len(space), dtype=np.int64)
    place[order] = np.cumsum(new) - 1
    return place, order[new]


def _between_places(xy: FloatArray, neighbors: str, geographic: bool) -> Pairs:
    if len(xy) < 3:
        return distinct_pairs(np.array([0]), np.array([len(xy) - 1]), len(xy))
    if neighbors in ("rook", "queen"):
        return lattice_pairs(xy, geographic, queen=neighbors == "queen")
    space = cartesian(xy, geographic)
    slack = tolerance(space)
    if neighbors == "influence":
        radii = distances(xy, xy[KDTree(space).query(space, k=[2])[1][:, 0]], geographic)
        first, second = _within(space, np.asarray(chord(2 * radii, geographic)) + slack)
        keep: np.ndarray = distances(xy[first], xy[second], geographic) < radii[first] + radii[second] - slack / 2
        return first[keep], second[keep]
    if neighbors == "thiessen":
        # The spanning tree is part of it by right, but points a hair apart have borders too short to be trusted.
        found = [delaunay_pairs(xy, geographic, thiessen=True), _between_places(xy, "mst", geographic)]
        first, second = np.concatenate(found, axis=1)
        return distinct_pairs(first, second, len(xy))
    first, second = delaunay_pairs(xy, geographic)
    if neighbors == "delaunay":
        return first, second
    if neighbors == "mst":
        keep = spanning_forest(first, second, distances(space[first], space[second]), len(xy), slack)
        return first[keep], second[keep]
    tree = KDTree(space)
    middle = (space[first] + space[second]) / 2
    if geographic:
        middle *= EARTH_RADIUS / np.maximum(np.linalg.norm(middle, axis=1, keepdims=True), slack)
    keep = ~_blocked(tree, first, second, middle, slack)
    if neighbors == "relative":
        keep[keep] = ~_blocked(tree, first[keep], second[keep], space[first[keep]], slack)
    return first[keep], second[keep]


def _blocked(tree: KDTree, first: IntArray, second: IntArray, centres: FloatArray, slack: float) -> BoolArray:
    """Whether a third point, nearer to both ends than they are to each other, is on or in a pair's circle.

    The circle passes through the second end. About the pair's middle that is Gabriel's test; about the first end it
    holds the whole lune, which is the test of relative neighbours.
    """
    space = tree.data
    lengths, radii = distances(space[first], space[second]), distances(centres, space[second]) + slack
    blocked, undecided, count = np.zeros(len(first), dtype=bool), np.arange(len(first)), 3
    while len(undecided):
        gaps, near = tree.query(centres[undecided], k=min(count, len(space)))
        inside = gaps <= radii[undecided, None]
        farther = np.maximum(*(distances(space[end[undecided], None], space[near]) for end in (first, second)))
        blocked[undecided] = (inside & (farther < lengths[undecided, None] - slack)).any(axis=1)
        undecided = undecided[~blocked[undecided] & inside[:, -1] & (count < len(space))]
        count *= 3
    return blocked


def _band(space: FloatArray, radius: float) -> Pairs:
    tree = KDTree(space)
    if len(space) > _FEW:
        sample = space[tree.indices[:: len(space) // 500]]
        require_links(tree.query_ball_point(sample, radius, return_length=True).mean() * len(space) / 2)
    first, second = tree.query_pairs(radius, output_type="ndarray").T
    return distinct_pairs(first, second, len(space))


def _within(space: FloatArray, radii: FloatArray) -> Pairs:
    """The pairs in which one point is within the other's radius."""
    tree = KDTree(space)
    counts = tree.query_ball_point(space, radii, return_length=True)
    require_links(counts.sum())
    found = np.fromiter(chain.from_iterable(tree.query_ball_point(space, radii)), dtype=np.int64, count=counts.sum())
    return distinct_pairs(np.repeat(np.arange(len(space)), counts), found, len(space))
