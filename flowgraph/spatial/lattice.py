"""Rook and queen neighbours of points on a regular grid, which may have holes and be turned."""

from collections.abc import Iterator

import numpy as np
from scipy.spatial import KDTree

from flowgraph.core.errors import InputError
from flowgraph.core.tolerances import tied_ranks
from flowgraph.core.types import FloatArray, IntArray
from flowgraph.spatial.pairs import Pairs, distinct_pairs
from flowgraph.tables.points import unbroken_longitudes

# The share of a step by which a point may miss its grid line, as coordinates that were rounded in a file do.
_PLAY = 0.02


def lattice_pairs(xy: FloatArray, geographic: bool, *, queen: bool) -> Pairs:
    """The pairs of distinct places one step apart along a row or column, or for a `queen` along a diagonal too."""
    points = np.column_stack([xy[:, 0], xy[:, 1] if xy.shape[1] > 1 else np.zeros(len(xy))])
    if geographic:
        points[:, 0] = unbroken_longitudes(points[:, 0])
    gaps, nearest = KDTree(points).query(points, k=[2])
    closest = gaps.argmin()
    for frame in _frames(points, points[nearest[closest, 0]] - points[closest], geographic):
        columns, rows = (_steps(frame[:, axis], _PLAY * gaps.min()) for axis in (0, 1))
        if columns is None or rows is None:
            continue
        last = columns.max()
        round_the_world = geographic and last > 1 and abs(360 * last / np.ptp(frame[:, 0]) - last - 1) < _PLAY
        width = last + (1 if round_the_world else 2)
        found = [_moves(columns, rows, width, *move) for move in ((1, 0), (0, 1))]
        if not any(len(first) for first, _ in found):
            continue
        if queen:
            found += [_moves(columns, rows, width, *move) for move in ((1, 1), (-1, 1))]
        first, second = np.concatenate(found, axis=1)
        return distinct_pairs(first, second, len(xy))
    raise InputError(
        f"{'Queen' if queen else 'Rook'} neighbours need points on a regular grid, and these are not. Use 'delaunay' "
        "or 'gabriel', which on a grid give queen and rook, or SpatialWeights.from_polygons for cells."
    )


def _frames(points: FloatArray, step: FloatArray, geographic: bool) -> Iterator[FloatArray]:
    """The coordinates as given, then turned so that the shortest `step` lies along x."""
    yield points
    if not geographic:
        cosine, sine = step / np.linalg.norm(step)
        yield (points - points.mean(axis=0)) @ np.array([[cosine, -sine], [sine, cosine]])


def _steps(values: FloatArray, play: float) -> IntArray | None:
    """The number of each value's grid line, or None if the lines are not whole steps apart."""
    line = tied_ranks(values, play)
    levels = np.bincount(line, values) / np.bincount(line)
    if np.abs(values - levels[line]).max() > play:
        return None
    gaps = np.diff(levels)
    steps = gaps / gaps.min(initial=np.inf)
    if (np.abs(steps - steps.round()) > _PLAY * steps).any():
        return None
    return np.concatenate([[0], steps.round().cumsum()]).astype(np.int64)[line]


def _moves(columns: IntArray, rows: IntArray, width: int, right: int, up: int) -> Pairs:
    """Each point that has another so many steps to the `right` and `up`, and that other."""
    cells, targets = rows * width + columns, (rows + up) * width + (columns + right) % width
    order = np.argsort(cells)
    reached = order[np.searchsorted(cells, targets, sorter=order) % len(cells)]
    hit = np.flatnonzero(cells[reached] == targets)
    return hit, reached[hit]
