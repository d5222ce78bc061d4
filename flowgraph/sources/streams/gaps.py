"""Loose ends: join those that stop within the tolerance of another line, and report those that stop just beyond."""

from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from flowgraph.core.adjacency import components
from flowgraph.core.errors import counted, listed
from flowgraph.core.types import BoolArray, FloatArray, IntArray
from flowgraph.sources.streams.findings import Finding, place, sized_places
from flowgraph.sources.streams.geometry import Spots, firsts, ranges
from flowgraph.sources.streams.linework import Limits, Linework

# A space is no gap if the lines already lead round it in this many times its width: it is a short reach, or a bend.
_DETOUR = 10


def close_gaps(linework: Linework, limits: Limits, findings: list[Finding]) -> tuple[Linework, IntArray]:
    """Join each source and outlet to the lines within the tolerance. Also gives the ends that came close to a line.

    Only loose ends move, so a reach shorter than the tolerance survives, and lines that cross stay apart.
    """
    tolerance = max(limits.tolerance, limits.rounding)
    loose = np.flatnonzero(linework.is_loose)
    spots = _spots_near(linework, loose, np.full(len(loose), max(tolerance, limits.spring_miss)))
    close = np.unique(loose[spots.point])
    spots = spots.take(spots.distance <= tolerance)
    spots = spots.take(~_is_detour(linework, loose[spots.point], spots, limits))
    if not len(spots.point):
        return linework, close
    origins = loose[spots.point]
    spots = _prefer_ends(linework, origins, spots, tolerance, limits.rounding)
    linework, targets = linework.split(spots, limits.rounding)
    moved_to, closed = _join(linework, origins, targets, spots.distance, limits)

    joined = replace(linework, starts=moved_to[linework.starts], ends=moved_to[linework.ends])
    collapsed = (joined.starts == joined.ends) & (linework.starts != linework.ends)
    joined = joined.take(~collapsed | (linework.shapes.lengths > 2 * tolerance))
    closed = closed[spots.distance[closed] > limits.rounding]
    if len(closed):
        closed = closed[np.argsort(-spots.distance[closed], kind="stable")]
        # A gap between two loose ends is shown at the one that moved.
        moved = np.where(moved_to[origins] == origins, targets, origins)[closed]
        xy, sizes, ruler = linework.node_xy[moved], spots.distance[closed], linework.shapes.ruler
        # A spring that lies near another stream is no gap, and joining it would link two rivers.
        springs = origins[closed][linework.is_source[origins[closed]]]
        forks = linework.node_xy[springs[joined.degrees[1][moved_to[springs]] > linework.degrees[1][springs]]]
        fork = f"The lines as drawn now fork at {listed([place(point) for point in forks[:3]])}. " if len(forks) else ""
        summary = (
            f"Closed {counted(len(closed), 'gap')} between lines, within the tolerance of {ruler.amount(tolerance)}: "
            f"{sized_places(xy, sizes, ruler)}. {fork}If these lines do not meet, lower the tolerance."
        )
        findings.append(Finding("closed gap", summary, "a gap within the tolerance, closed", xy, sizes))
    return joined, close


def report_near_misses(linework: Linework, close: IntArray, limits: Limits, findings: list[Finding]) -> None:
    """Report the outlets, and those sources among `close`, that stop just short of another line."""
    outlets = np.flatnonzero(linework.is_outlet)
    loose = np.concatenate([outlets, close[linework.is_source[close]]])
    radii = np.where(np.arange(len(loose)) < len(outlets), limits.near_miss, limits.spring_miss)
    spots = _spots_near(linework, loose, radii)
    spots = spots.take(~_is_detour(linework, loose[spots.point], spots, limits))
    if not len(spots.point):
        return
    spots = spots.take(firsts(spots.point, spots.distance))
    xy = linework.node_xy[loose[spots.point]]
    # Two loose ends that face each other are one gap.
    once = np.unique(xy + linework.shapes.position(spots), axis=0, return_index=True)[1]
    once = once[np.argsort(spots.distance[once], kind="stable")]
    xy, sizes, ruler = xy[once], spots.distance[once], linework.shapes.ruler
    summary = (
        f"Left {counted(len(once), 'gap')} open, where a line stops just short of another but beyond the tolerance of "
        f"{ruler.amount(limits.tolerance)}: {sized_places(xy, sizes, ruler)}. If these lines do meet, set the "
        "tolerance above the size of the gap."
    )
    findings.append(Finding("near miss", summary, "a gap beyond the tolerance, left open", xy, sizes))


def _spots_near(linework: Linework, nodes: IntArray, radii: FloatArray) -> Spots:
    """The spots within each node's radius, on lines that do not end at it."""
    own = np.zeros(linework.n_nodes, dtype=np.int64)
    own[linework.starts] = own[linework.ends] = np.arange(len(linework.starts))
    spots = linework.shapes.spots_around(linework.node_xy[nodes], radii, but=own[nodes])
    spots = spots.take(spots.distance <= radii[spots.point])
    node = nodes[spots.point]
    return spots.take((linework.starts[spots.line] != node) & (linework.ends[spots.line] != node))


def _prefer_ends(linework: Linework, origins: IntArray, spots: Spots, tolerance: float, rounding: float) -> Spots:
    """Move each spot to an end of its line that is within the tolerance too: that is the junction that was meant.

    An end that lies right on the line stays there, unless it overlaps another loose end.
    """
    shapes, xy, is_loose = linework.shapes, linework.node_xy, linework.is_loose
    to_start, to_end = (
        np.where(is_loose[nodes] | (spots.distance > rounding), shapes.ruler.distance(xy[origins], xy[nodes]), np.inf)
        for nodes in (linework.starts[spots.line], linework.ends[spots.line])
    )
    nearest, at_end = np.minimum(to_start, to_end), to_end < to_start
    moves = nearest <= tolerance
    return replace(
        spots,
        vertex=np.where(moves, np.where(at_end, shapes.last[spots.line] - 1, shapes.first[spots.line]), spots.vertex),
        fraction=np.where(moves, at_end, spots.fraction),
        distance=np.where(moves, nearest, spots.distance),
    )


def _join(
    linework: Linework, origins: IntArray, targets: IntArray, gaps: FloatArray, limits: Limits
) -> tuple[IntArray, IntArray]:
    """Close the gaps, each end's smallest first. Gives the node that each node becomes, and the gaps closed."""
    group = np.arange(linework.n_nodes)
    waiting, closed = np.arange(len(gaps)), np.empty(0, dtype=np.int64)
    while len(waiting):
        chosen = waiting[firsts(group[origins[waiting]], gaps[waiting])]
        one, other = group[origins[chosen]], group[targets[chosen]]
        pairs = np.minimum(one, other) * linework.n_nodes + np.maximum(one, other)
        closed = np.concatenate([closed, chosen[firsts(pairs)]])
        group = components(linework.n_nodes, origins[closed], targets[closed])
        lines = group[linework.starts], group[linework.ends], linework.shapes.lengths
        bounds = _DETOUR * gaps[waiting] + limits.rounding
        waiting = waiting[~_is_within(*lines, group[origins[waiting]], group[targets[waiting]], bounds)]
    # Loose ends go to the line or the junction that they join, and never pull it aside.
    nodes = np.unique(np.concatenate([origins[closed], targets[closed]]))
    degree = np.add(*linework.degrees)[nodes]
    anchors = nodes[firsts(group[nodes], linework.is_loose[nodes], -degree, *linework.node_xy[nodes].T)]
    moved_to = np.arange(linework.n_nodes)
    moved_to[nodes] = anchors[np.searchsorted(group[anchors], group[nodes])]
    return moved_to, closed


def _is_detour(linework: Linework, origins: IntArray, spots: Spots, limits: Limits) -> BoolArray:
    """Whether the lines already lead from each origin to its spot by a short way."""
    if not len(origins):
        return np.zeros(0, dtype=bool)
    lengths, along = linework.shapes.lengths, linework.shapes.along(spots)
    bounds = _DETOUR * spots.distance + limits.rounding
    found = _is_within(
        linework.starts,
        linework.ends,
        lengths,
        np.tile(origins, 2),
        np.concatenate([linework.starts[spots.line], linework.ends[spots.line]]),
        np.concatenate([bounds - along, bounds - (lengths[spots.line] - along)]),
    )
    return found[: len(origins)] | found[len(origins) :]


def _is_within(
    starts: IntArray, ends: IntArray, lengths: FloatArray, origins: IntArray, targets: IntArray, bounds: FloatArray
) -> BoolArray:
    """Whether a path along the lines, in any direction and no longer than its bound, joins each pair of nodes."""
    short = lengths <= bounds.max()
    leaves, arrives = np.concatenate([starts[short], ends[short]]), np.concatenate([ends[short], starts[short]])
    steps, stride = np.tile(lengths[short], 2), max(starts.max(), ends.max()) + 1
    order = firsts(leaves * stride + arrives, steps)
    leaves, arrives, steps = leaves[order], arrives[order], steps[order]

    # One search from all the origins settles every pair but those whose target is nearer to another origin.
    links = csr_array((steps, (leaves, arrives)), shape=(stride, stride))
    distance, _, nearest = dijkstra(
        links, indices=np.unique(origins), limit=max(bounds.max(), 0), min_only=True, return_predecessors=True
    )
    possible = distance[targets] <= bounds
    found = possible & (nearest[targets] == origins)
    pair = np.flatnonzero(possible & ~found)
    node, spare = origins[pair], bounds[pair]
    seen, seen_spare = pair * stride + node, spare
    while len(pair):  # Those searches advance together, one line at a time.
        found[pair[node == targets[pair]]] = True
        first = np.searchsorted(leaves, node)
        counts = np.where(found[pair], 0, np.searchsorted(leaves, node, side="right") - first)
        step = ranges(first, counts)
        spare = np.repeat(spare, counts) - steps[step]
        reached = (np.repeat(pair, counts) * stride + arrives[step])[spare >= 0]
        n_seen = len(seen)
        seen, seen_spare = np.concatenate([seen, reached]), np.concatenate([seen_spare, spare[spare >= 0]])
        best = firsts(seen, -seen_spare)
        fresh = best[best >= n_seen]
        (pair, node), spare = np.divmod(seen[fresh], stride), seen_spare[fresh]
        best = best[np.isin(seen[best] // stride, pair)]
        seen, seen_spare = seen[best], seen_spare[best]
    return found
