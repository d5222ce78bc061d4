"""Lines that have vertices in common: a junction, a stretch that they share, or a mere crossing."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from flowgraph.core.adjacency import components
from flowgraph.core.types import BoolArray, FloatArray, IntArray
from flowgraph.sources.streams.findings import Finding, about_places
from flowgraph.sources.streams.geometry import Spots, firsts, ranges
from flowgraph.sources.streams.linework import Limits, Linework, number_points
from flowgraph.tables.names import name_key

# Columns that tell two channels apart, in OpenStreetMap, INSPIRE, OS Open Rivers and the NHD.
_LEVEL = re.compile(r"tunnel|bridge|culvert|aqueduct|layer|level")
_KIND = re.compile(r"waterway|form|ftype|fclass|type")
_NAME = re.compile(r"(gnis|stream|river)?name1?")
_ON_THE_GROUND = ["no", "n", "f", "false", "0", "0.0"]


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
        summary = (
            "Lines pass through a common vertex at {} where none of them ends: {}. They were left apart. If their "
            "waters mix, split one of them there."
        )
        note = "lines that cross at a common vertex, left apart"
        findings.append(about_places("crossing", summary, note, xy[is_crossing]))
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


def part_crossings(linework: Linework, table: pd.DataFrame, limits: Limits, findings: list[Finding]) -> Linework:
    """Part the two channels at a node where one passes over the other, and report the nodes where one may.

    Such a node has two lines in and two out. Braids have them too, so it takes more to suspect one: a line that is
    marked as a culvert or a bridge, channels of two kinds, or a line that runs through the node uncut.
    """
    inflows, outflows = linework.degrees
    is_cross = (inflows == 2) & (outflows == 2)
    if not is_cross.any():
        return linework
    channels, do_cross = _channels(linework, is_cross, table, limits)
    rows = linework.rows[channels]
    levels, kinds = np.sort(_described(table, rows, _LEVEL)), _described(table, rows, _KIND)
    is_apart = (levels[:, 0] != levels[:, 1]).any(axis=1)
    is_uncut = (rows[..., 0] == rows[..., 1]).any(axis=1)
    two_kinds = (kinds[..., 0] == kinds[..., 1]).all(axis=1) & (kinds[:, 0, 0] != kinds[:, 1, 0])
    xy = linework.node_xy[is_cross]
    if is_apart.any():
        summary = (
            "Two channels share a vertex at {} where one is marked as a culvert, a tunnel or a bridge: {}. They were "
            "left apart. If their waters mix, remove that mark."
        )
        findings.append(about_places("culvert", summary, "channels at different levels, left apart", xy[is_apart]))
    if (is_suspect := ~is_apart & do_cross & (is_uncut | two_kinds)).any():
        summary = (
            "Two channels seem to cross at {} where they share a vertex: {}. They were joined, so each feeds the "
            "other. If one passes over the other, give it the value yes in a column called bridge."
        )
        findings.append(
            about_places("joined crossing", summary, "channels that may only cross, joined", xy[is_suspect])
        )
    if not is_apart.any():
        return linework

    tails, heads = linework.tails.copy(), linework.heads.copy()
    heads[channels[is_apart, 0, 0]] = tails[channels[is_apart, 0, 1]] = linework.n_nodes + np.arange(is_apart.sum())
    starts, ends = np.where(linework.turned, heads, tails), np.where(linework.turned, tails, heads)
    return replace(linework, starts=starts, ends=ends, node_xy=np.concatenate([linework.node_xy, xy[is_apart]]))


def _channels(
    linework: Linework, is_cross: BoolArray, table: pd.DataFrame, limits: Limits
) -> tuple[IntArray, BoolArray]:
    """For each of these nodes and each of its two channels, the line in and the line out; and whether the two cross.

    A line goes on in the one that is the same feature, or else has its name or its kind, or else lies straight ahead.
    """
    arriving, leaving = (np.flatnonzero(is_cross[ends]) for ends in (linework.heads, linework.tails))
    arriving = arriving[np.argsort(linework.heads[arriving], kind="stable")]
    leaving = leaving[np.argsort(linework.tails[leaving], kind="stable")]
    into = linework.headings(arriving, limits.link / 10).reshape(-1, 2, 2)
    back = replace(linework, turned=~linework.turned).headings(leaving, limits.link / 10).reshape(-1, 2, 2)
    likeness = -np.einsum("nik,njk->nij", into, back)
    lines = np.stack([arriving, leaving]).reshape(2, -1, 2)
    rows = linework.rows[lines]
    for weight, same in ((1000, rows), (100, _described(table, rows, _NAME)), (10, _described(table, rows, _KIND))):
        likeness += weight * (same[0][:, :, None] == same[1][:, None, :])
    is_swapped = likeness[:, 0, 1] + likeness[:, 1, 0] > likeness[:, 0, 0] + likeness[:, 1, 1]
    lines[1][is_swapped], back[is_swapped] = lines[1][is_swapped, ::-1], back[is_swapped, ::-1]
    # Going round the node, the lines of channels that cross come in turn. Channels that only touch keep to their sides.
    arms = np.concatenate([into, back], axis=1)
    channel = np.argsort(np.arctan2(arms[..., 1], arms[..., 0]), axis=1) % 2
    return np.stack(list(lines), axis=2), channel[:, 0] == channel[:, 2]


def _described(table: pd.DataFrame, rows: IntArray, pattern: re.Pattern[str]) -> IntArray:
    """A number for what the columns with such names say of each of these rows. "No" is the same as nothing."""
    words = np.full(rows.size, "", dtype=object)
    for name, column in table.items():
        if pattern.fullmatch(name_key(name)):
            text = column.iloc[rows.ravel()].astype("string").fillna("").str.strip().str.lower()
            if name_key(name) in ("layer", "level"):
                # QGIS notes the file of each merged line under `layer`. Only these values are surely heights.
                text = text.where(text.str.fullmatch(r"-\d(\.0)?|underground|suspended.*"), "")
            words += "|" + text.mask(text.isin(_ON_THE_GROUND), "").to_numpy(dtype=object)
    return pd.factorize(words)[0].reshape(rows.shape)
