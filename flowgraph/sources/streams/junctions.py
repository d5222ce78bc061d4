"""Lines that have vertices in common: a junction, a stretch that they share, or a mere crossing."""

from dataclasses import replace

import numpy as np
import pandas as pd

from flowgraph.core.adjacency import components
from flowgraph.core.errors import counted, listed
from flowgraph.core.types import BoolArray, FloatArray, IntArray
from flowgraph.sources.streams.findings import Finding, place
from flowgraph.sources.streams.geometry import Spots, firsts, ranges
from flowgraph.sources.streams.linework import Linework, number_points


def weld_nodes(linework: Linework, rounding: float) -> Linework:
    """Make one node of those that differ by rounding alone, as the copies of a reprojected junction do."""
    xy, ruler = linework.node_xy, linework.shapes.ruler
    keys = _keys(xy)
    ordered = np.sort(keys)
    close = np.flatnonzero(np.diff(ordered) <= (1 + np.pi) * rounding / ruler.scales(xy[:1]).min())
    order = np.flatnonzero(pd.Index(keys).isin(ordered[np.concatenate([close, close + 1])]))
    order = order[np.argsort(keys[order], kind="stable")]
    near = np.flatnonzero(ruler.distance(xy[order[:-1]], xy[order[1:]]) <= rounding)
    if not len(near):
        return linework
    group = components(linework.n_nodes, order[near], order[near + 1])
    moved_to = firsts(group)[group]
    welded = replace(linework, starts=moved_to[linework.starts], ends=moved_to[linework.ends])
    return welded.take((welded.starts != welded.ends) | (linework.shapes.lengths > 2 * rounding))


def join_at_vertices(linework: Linework, rounding: float, findings: list[Finding]) -> Linework:
    """Cut and join lines at a vertex where another one ends, or where two begin or cease to run together.

    What they had in common is then whole duplicates. Lines that only cross at a vertex stay apart, and are reported.
    """
    shapes = linework.shapes
    lines = _lines_that_may_touch(linework)
    if not len(lines):
        return linework
    counts = (shapes.last - shapes.first)[lines]
    vertex, line = ranges(shapes.first[lines], counts), np.repeat(lines, counts)
    vertex, line = vertex[shapes.steps[vertex] > 0], line[shapes.steps[vertex] > 0]
    points, xy = number_points(shapes.xy[np.concatenate([vertex, vertex + 1])])
    one, other = points.reshape(2, -1)
    distinct, segment = np.unique(np.minimum(one, other) * len(xy) + np.maximum(one, other), return_inverse=True)
    is_common = _has_several(points, np.tile(line, 2))
    is_end = np.zeros(len(xy), dtype=bool)
    is_end[one[firsts(line)]] = is_end[other[firsts(line, -vertex)]] = True
    branches = np.bincount(np.concatenate(np.divmod(distinct, len(xy)))) > 2
    runs_together = np.tile(_has_several(segment, line)[segment], 2)
    cuts = np.flatnonzero((is_common & is_end)[points] | (runs_together & branches[points]))

    is_crossing = is_common & branches
    is_crossing[points[cuts]] = False
    if is_crossing.any():
        findings.append(_about_crossings(xy[is_crossing]))
    if not len(cuts):
        return linework
    side, cut = np.divmod(cuts, len(vertex))
    spots = Spots(cuts, line[cut], vertex[cut], side.astype(np.float64), np.zeros(len(cuts)))
    linework, nodes = linework.split(spots, rounding)
    node_at = np.full(len(xy), linework.n_nodes)
    np.minimum.at(node_at, points[cuts], nodes)
    moved_to = np.arange(linework.n_nodes)
    moved_to[nodes] = node_at[points[cuts]]
    return replace(linework, starts=moved_to[linework.starts], ends=moved_to[linework.ends])


def _keys(xy: FloatArray) -> FloatArray:
    """A number for each point, which different points seldom share, even on a grid."""
    keys = np.pi * xy[:, 1]
    keys += xy[:, 0]
    return keys


def _lines_that_may_touch(linework: Linework) -> IntArray:
    """The lines through a point that is an inner vertex of one of them. One sort clears a map that has none."""
    shapes = linework.shapes
    keys = _keys(shapes.xy)
    is_inner = shapes.steps > 0
    is_inner[shapes.first] = False
    ordered = np.concatenate([keys[is_inner], _keys(linework.node_xy)])
    ordered.sort()
    repeated = ordered[1:][ordered[1:] == ordered[:-1]]
    if not len(repeated):
        return np.empty(0, dtype=np.int64)
    vertex = np.flatnonzero(pd.Index(keys).isin(repeated))
    line = np.searchsorted(shapes.first, vertex, side="right") - 1
    return np.unique(line[(line >= 0) & (vertex <= shapes.last[line])])


def _has_several(groups: IntArray, lines: IntArray) -> BoolArray:
    """Whether each group holds more than one line."""
    return np.bincount(groups, lines != lines[firsts(groups)][groups]) > 0


def _about_crossings(xy: FloatArray) -> Finding:
    summary = (
        f"Lines pass through a common vertex at {counted(len(xy), 'place')} where none of them ends: "
        f"{listed([*map(place, xy[:5]), *xy[5:]])}. They were left apart. If their waters mix, split one of them there."
    )
    return Finding("crossing", summary, "lines that cross at a common vertex, left apart", xy, np.zeros(len(xy)))
