"""Loose ends: join those that stop within the tolerance of another line, and report those that stop just beyond."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.sparse.csgraph import dijkstra

from flowgraph.core.adjacency import adjacency, components
from flowgraph.core.errors import counted, listed
from flowgraph.core.tolerances import TINY
from flowgraph.core.types import BoolArray, FloatArray, IntArray
from flowgraph.sources.streams.findings import Finding, place, sized_places
from flowgraph.sources.streams.geometry import Spots, firsts, ranges
from flowgraph.sources.streams.linework import Limits, Linework

# A space is no gap if the lines already lead round it in this many times its width: it is a short reach, or a bend.
_DETOUR = 10
# The widest break that is looked for, in mean links: a missing reach is seldom longer. With a site on every line, the
# fragments along the edge of any clipped map hold sites too, and so wide a search would always find some.
_BREAK, _BREAK_ANYWHERE = 2.0, 0.5
# A basin that goes on for this many widths of a break is a river that carries on, and not a neighbouring mouth.
_INLAND = 3.0
# The cosine of 30°. A line that starts so nearly straight ahead of an outlet resumes it, however soon it ends again.
_IN_LINE = 0.87


def close_gaps(linework: Linework, limits: Limits, findings: list[Finding]) -> tuple[Linework, FloatArray]:
    """Join each source and outlet to the lines within the tolerance. Also gives where ends came close to a line.

    Only loose ends move, so a reach shorter than the tolerance survives, and lines that cross stay apart.
    """
    tolerance = max(limits.tolerance, limits.rounding)
    loose = np.flatnonzero(linework.is_loose)
    spots = _spots_near(linework, loose, np.full(len(loose), max(tolerance, limits.spring_miss)))
    close = linework.node_xy[np.unique(loose[spots.point])]
    spots = spots.take(spots.distance <= tolerance)
    spots = spots.take(~_is_detour(linework, loose[spots.point], spots, limits))
    if not len(spots.point):
        return linework, close
    origins = loose[spots.point]
    spots = _prefer_ends(linework, origins, spots, limits)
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


def report_near_misses(
    linework: Linework, close: FloatArray, limits: Limits, columns: str | None, findings: list[Finding]
) -> IntArray:
    """Report the outlets, and the sources at the places `close`, that stop just short of another line.

    `columns` are the topology columns that joined the lines, if any did. Gives the ends that have been spoken of.
    """
    outlets = np.flatnonzero(linework.is_outlet)
    sources = np.flatnonzero(linework.is_source & np.isin(linework.node_xy[:, 0], close[:, 0]))
    loose = np.concatenate([outlets, sources])
    radii = np.where(np.arange(len(loose)) < len(outlets), limits.near_miss, limits.spring_miss)
    spots = _spots_near(linework, loose, radii)
    spots = spots.take(~_is_detour(linework, loose[spots.point], spots, limits))
    spots = spots.take(firsts(spots.point, spots.distance))
    reported = loose[spots.point]
    if columns is not None:  # Lines that the columns part although they touch have a report of their own.
        spots = spots.take(spots.distance > max(limits.tolerance, limits.rounding))
    if not len(spots.point):
        return reported
    xy = linework.node_xy[loose[spots.point]]
    # Two loose ends that face each other are one gap.
    once = np.unique(xy + linework.shapes.position(spots), axis=0, return_index=True)[1]
    once = once[np.argsort(spots.distance[once], kind="stable")]
    xy, sizes, ruler = xy[once], spots.distance[once], linework.shapes.ruler
    summary = (
        f"Left {counted(len(once), 'gap')} open, where a line stops just short of another but beyond the tolerance of "
        f"{ruler.amount(limits.tolerance)}: {sized_places(xy, sizes, ruler)}. If these lines do meet, "
        f"{_how_to_close(columns)}."
    )
    findings.append(Finding("near miss", summary, "a gap beyond the tolerance, left open", xy, sizes))
    return reported


def report_cut_rivers(
    linework: Linework,
    site_nodes: pd.Series | None,
    reported: IntArray,
    limits: Limits,
    columns: str | None,
    findings: list[Finding],
) -> None:
    """Report the wider breaks that part the sites: a pond, a missing reach, a stray line that caught a site.

    With no `site_nodes`, every line has a site. The `reported` ends are near misses, which need no second warning.
    """
    if linework.is_outlet.sum() < 2:
        return
    basins, n_nodes = linework.basins, linework.n_nodes
    nodes = linework.starts if site_nodes is None else site_nodes.to_numpy()
    n_sites = np.bincount(basins[nodes], minlength=n_nodes)
    if len(held := np.flatnonzero(n_sites)) < 2:
        return
    outlets, spots = _onward_spots(linework, limits, limits.link * (_BREAK_ANYWHERE if site_nodes is None else _BREAK))
    upper, lower = basins[outlets], basins[linework.starts[spots.line]]
    # A break matters if water from some site comes to it, and it would link sites. Pieces between may hold none.
    is_fed = np.isfinite(dijkstra(adjacency(n_nodes, upper, lower), indices=held, min_only=True))[upper]
    river = components(n_nodes, upper[is_fed], lower[is_fed])
    breaks = is_fed & (np.bincount(river[held], minlength=n_nodes)[river[upper]] > 1)
    places, sizes = outlets[breaks], spots.distance[breaks]
    if site_nodes is not None:
        # A ditch or a canal that passes close to the river may catch a site, wherever it ends.
        alone = nodes[(n_sites[basins[nodes]] == 1) & ~np.isin(basins[nodes], basins[places])]
        near = _spots_near(linework, alone, np.full(len(alone), limits.leeway))
        others = basins[linework.starts[near.line]]
        near = near.take((n_sites[others] > 0) & (river[others] != river[basins[alone[near.point]]]))
        near = near.take(firsts(near.point, near.distance))
        places, sizes = np.concatenate([places, alone[near.point]]), np.concatenate([sizes, near.distance])
    new = np.flatnonzero(~np.isin(basins[places], basins[reported[linework.is_outlet[reported]]]))
    if not len(new):
        return
    new = new[np.argsort(sizes[new], kind="stable")]
    xy, sizes = linework.node_xy[places[new]], sizes[new]
    above = [] if site_nodes is None else site_nodes.index[np.isin(basins[nodes], basins[places[new]])]
    summary = (
        f"The sites lie in {len(held):,} basins, some of which nearly touch. One misses another by "
        f"{sized_places(xy, sizes, linework.shapes.ruler)}{f', which cuts off {listed(above)}' if len(above) else ''}. "
        "A pond, a missing reach or a stray line does this. If they are one river, mend the lines there, or "
        f"{_how_to_close(columns)}."
    )
    findings.append(Finding("cut river", summary, "a basin with sites that nearly touches another", xy, sizes))


def _onward_spots(linework: Linework, limits: Limits, widest: float) -> tuple[IntArray, Spots]:
    """The outlets that look as if they should flow on into another basin, and the spot there for each."""
    shapes, basins, outlets = linework.shapes, linework.basins, np.flatnonzero(linework.is_outlet)
    last = np.flatnonzero(linework.is_outlet[linework.heads])
    xy, heading = linework.node_xy[outlets], np.zeros((len(outlets), 2))
    np.add.at(heading, np.searchsorted(outlets, linework.heads[last]), linework.headings(last, limits.link / 10))
    heading /= np.maximum(np.hypot(*heading.T), TINY)[:, None]
    spots = shapes.spots_around(xy, np.full(len(outlets), widest))
    spots = spots.take(
        (spots.distance <= widest) & (basins[linework.starts[spots.line]] != basins[outlets[spots.point]])
    )
    step = (shapes.position(spots) - xy[spots.point]) * shapes.ruler.scales(xy)[spots.point]
    ahead = np.einsum("ij,ij->i", heading[spots.point], step)
    # A short lone line is no river, so it may point anywhere.
    is_short = np.bincount(basins[linework.starts], shapes.lengths)[basins[outlets]] < limits.link
    onward = np.flatnonzero((ahead >= 0) | (is_short[spots.point] & (spots.distance <= limits.max_snap)))
    onward = onward[firsts(spots.point[onward], spots.distance[onward])]
    spots, ahead = spots.take(onward), ahead[onward]

    along = shapes.along(spots)
    above = np.where(linework.turned[spots.line], shapes.lengths[spots.line] - along, along)
    resumes = (
        linework.is_source[linework.tails[spots.line]]
        & (above <= limits.rounding)
        & (ahead >= _IN_LINE * spots.distance)
    )
    # Rivers that reach a coast, a lake or the edge of the map side by side are near each other at their mouths.
    shortest = firsts(linework.heads * linework.n_nodes + linework.tails, shapes.lengths)  # Parallel arms would add up.
    upstream = adjacency(linework.n_nodes, linework.heads[shortest], linework.tails[shortest], shapes.lengths[shortest])
    to_mouth = dijkstra(upstream, indices=outlets, min_only=True)[linework.tails[spots.line]] - above
    spots = spots.take(resumes | (to_mouth > _INLAND * spots.distance))
    return outlets[spots.point], spots


def _how_to_close(columns: str | None) -> str:
    fix = "set the tolerance above the size of the gap"
    return fix if columns is None else f'{fix} and use flow="as_drawn", since the columns {columns} part them'


def _spots_near(linework: Linework, nodes: IntArray, radii: FloatArray) -> Spots:
    """The spots within each node's radius, on lines that do not end at it."""
    own = np.zeros(linework.n_nodes, dtype=np.int64)
    own[linework.starts] = own[linework.ends] = np.arange(len(linework.starts))
    spots = linework.shapes.spots_around(linework.node_xy[nodes], radii, but=own[nodes])
    spots = spots.take(spots.distance <= radii[spots.point])
    node = nodes[spots.point]
    return spots.take((linework.starts[spots.line] != node) & (linework.ends[spots.line] != node))


def _prefer_ends(linework: Linework, origins: IntArray, spots: Spots, limits: Limits) -> Spots:
    """Move each spot to an end of its line, if that is the junction that was meant.

    It is, if the spot need move no farther than the gap is wide, and the end is more than a cut in the line; or if it
    is a loose end that overlaps the origin's line. A wide tolerance alone never draws a junction along the river.
    """
    shapes, xy, is_loose = linework.shapes, linework.node_xy, linework.is_loose
    own_gap = np.full(linework.n_nodes, np.inf)
    np.minimum.at(own_gap, origins, spots.distance)
    is_cut = np.add(*linework.degrees) == 2
    tolerance, slight = max(limits.tolerance, limits.rounding), max(limits.thickness, limits.rounding)
    comparable = np.maximum(np.sqrt(2) * spots.distance, slight)
    distances = []
    for nodes in (linework.starts[spots.line], linework.ends[spots.line]):
        bound = np.where(is_cut[nodes] & ~is_loose[nodes], slight, comparable)
        overlaps = (linework.is_source[nodes] != linework.is_source[origins]) & (own_gap[nodes] <= comparable)
        bound = np.where(overlaps, tolerance, np.minimum(bound, tolerance))
        distance = shapes.ruler.distance(xy[origins], xy[nodes])
        may_move = is_loose[nodes] | (spots.distance > limits.rounding)  # An end right on the line was put there.
        distances.append(np.where(may_move & (distance <= bound), distance, np.inf))
    nearest, at_end = np.minimum(*distances), distances[1] < distances[0]
    moves = np.isfinite(nearest)
    return replace(
        spots,
        vertex=np.where(moves, np.where(at_end, shapes.last[spots.line] - 1, shapes.first[spots.line]), spots.vertex),
        fraction=np.where(moves, at_end, spots.fraction),
        distance=np.where(moves, nearest, spots.distance),
    )


def _join(
    linework: Linework, origins: IntArray, targets: IntArray, gaps: FloatArray, limits: Limits
) -> tuple[IntArray, IntArray]:
    """Close the gaps, the smallest first. Gives the node that each node becomes, and the gaps closed."""
    group, is_loose, slight = np.arange(linework.n_nodes), linework.is_loose, max(limits.thickness, limits.rounding)
    waiting, closed = np.arange(len(gaps)), np.empty(0, dtype=np.int64)
    while len(waiting):
        # A wide gap waits its turn, since closing a narrow one beside it may leave a way round it.
        due = waiting[gaps[waiting] <= max(2 * gaps[waiting].min(), slight)]
        chosen = due[firsts(group[origins[due]], gaps[due])]
        one, other = group[origins[chosen]], group[targets[chosen]]
        pairs = np.minimum(one, other) * linework.n_nodes + np.maximum(one, other)
        closed = np.concatenate([closed, chosen[firsts(pairs)]])
        group = components(linework.n_nodes, origins[closed], targets[closed])
        lines = group[linework.starts], group[linework.ends], linework.shapes.lengths
        bounds = _DETOUR * gaps[waiting] + limits.rounding
        waiting = waiting[~_is_within(*lines, group[origins[waiting]], group[targets[waiting]], bounds)]
        # An end that has found its river does not reach on for a second one.
        on_line, is_fed, drains = (np.bincount(group, each) > 0 for each in (~is_loose, *linework.degrees))
        one, other = group[origins[waiting]], group[targets[waiting]]
        is_done = on_line[one] | (is_fed[one] & drains[one] & on_line[other])
        waiting = waiting[~is_done | (gaps[waiting] <= slight)]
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
    links = adjacency(stride, leaves, arrives, steps)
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
