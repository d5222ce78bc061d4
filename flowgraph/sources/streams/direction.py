"""Which way the lines flow when no topology says so, and which to turn so that they drain to an outlet."""

import re
from collections.abc import Hashable

import numpy as np
import pandas as pd
from scipy.sparse.csgraph import dijkstra

from flowgraph.core.adjacency import adjacency, components
from flowgraph.core.errors import counted
from flowgraph.core.types import BoolArray, FloatArray, IntArray
from flowgraph.sources.streams.findings import Finding, about_lines, about_places, place
from flowgraph.sources.streams.geometry import firsts, totals
from flowgraph.sources.streams.linework import Limits, Linework, degrees, find_runs, follow
from flowgraph.tables.names import name_key

# The names of columns that compare the flow with the drawing, and their words for "the other way": INSPIRE and OS Open
# Rivers ("in opposite direction"), the NHD ("Against Digitized"), BD TOPO ("Sens inverse").
_DIRECTION_COLUMN = re.compile(r".*(flow|dir|sens).*")
_AGAINST = re.compile(
    r"(.*/)?((in)?opposite(direction)?|against(digiti[sz]ed|flow)?|(sens)?inverse|reversed?|backwards?)"
)
# The cosine of 120°. Rivers that join mostly do so at a sharper angle, and one river seldom bends as much at a cut.
_HEAD_ON = -0.5


def marked_backwards(table: pd.DataFrame) -> tuple[Hashable, BoolArray] | None:
    """The column that says of some rows that they flow against the way they are drawn, and those rows."""
    for name, column in table.items():
        if (
            column.dtype.kind in "OU"
            and column.dtype.name != "geometry"
            and _DIRECTION_COLUMN.fullmatch(name_key(name))
        ):
            codes, words = column.astype("string").factorize()
            against = [bool(_AGAINST.fullmatch(re.sub(r"[\s_-]", "", word.casefold()))) for word in words]
            if any(against):
                return name, np.array([*against, False])[codes]
    return None


def guess_direction(
    linework: Linework,
    unsettled: BoolArray,
    labels: pd.Index,
    limits: Limits,
    findings: list[Finding],
    *,
    may_turn: bool,
) -> tuple[Linework, bool]:
    """Turn all the `unsettled` lines if their outlets outnumber their sources, and name those that then look wrong."""
    rest = linework.take(unsettled)
    n_sources, n_outlets = int(rest.is_source.sum()), int(rest.is_outlet.sum())
    is_reversed = may_turn and n_outlets > n_sources
    if is_reversed:
        linework = linework.turn(unsettled)
        rest = linework.take(unsettled)
        summary = (
            f"As drawn, the lines have {counted(n_sources, 'source')} and {counted(n_outlets, 'outlet')}, so they seem "
            'to run against the flow, and were all turned round. A delta needs flow="as_drawn"; flow="reversed" '
            "confirms the turn."
        )
        findings.append(Finding("reversed", summary))

    is_divided = np.zeros(rest.n_nodes, dtype=bool)
    if rest.degrees[1].max() > 1:  # Without a fork, no basin has two outlets.
        is_divided = np.bincount(rest.basins, rest.is_outlet)[rest.basins] > 1
    doubtful = rest.take(is_divided[rest.starts])
    if len(doubtful.rows):
        lines = doubtful.n_nodes, doubtful.tails, doubtful.heads
        backwards = turns_to_drain(*lines, doubtful.shapes.lengths, likeliest_outlets(*lines), undo_cycles=False)
        summary = (
            "The flow divides between several outlets of one basin, so {} may be drawn backwards: {}. None was "
            "turned. Give outlet= to turn what does not drain to it, or, if this is a delta or a diversion, "
            'flow="as_drawn".'
        )
        findings.append(
            about_lines("suspect direction", summary, "may be drawn backwards", doubtful, backwards, labels)
        )
    _doubt_outlets(rest, rest.is_outlet & ~is_divided, limits, findings)
    return linework, is_reversed


def _doubt_outlets(linework: Linework, outlets: BoolArray, limits: Limits, findings: list[Finding]) -> None:
    """The last line of a river, drawn backwards, leaves a tree with one outlet: the place where that line begins."""
    inflows = linework.degrees[0]
    pairs = np.flatnonzero((outlets & (inflows == 2))[linework.heads])
    pairs = pairs[np.argsort(linework.heads[pairs], kind="stable")]
    headings = linework.headings(pairs, limits.link / 10)
    is_head_on = np.einsum("ij,ij->i", headings[::2], headings[1::2]) < _HEAD_ON
    pits = linework.node_xy[np.union1d(np.flatnonzero(outlets & (inflows > 2)), linework.heads[pairs[::2][is_head_on]])]
    if len(pits):
        summary = (
            "Two lines meet head on, or three or more end, at {}: {}. One of them may be the way out, drawn backwards. "
            'Give outlet= to have it turned, or, if the rivers do end there, flow="as_drawn".'
        )
        note = "an outlet at which two lines meet head on, or three or more end"
        findings.append(about_places("suspect outlet", summary, note, pits, "outlet"))


def doubt_drawn_nodes(linework: Linework, names: str, limits: Limits, findings: list[Finding]) -> None:
    """Report a network that looks reversed under node columns which a GIS numbers from the way that lines are drawn."""
    n_sources, n_outlets = int(linework.is_source.sum()), int(linework.is_outlet.sum())
    if n_outlets > n_sources:
        summary = (
            f"By the columns {names}, the lines have {counted(n_sources, 'source')} and "
            f"{counted(n_outlets, 'outlet')}. Such columns often just follow the drawing. If that runs against the "
            'flow, use flow="reversed"; if this is a delta, flow="as_drawn".'
        )
        findings.append(Finding("suspect direction", summary))
    else:
        _doubt_outlets(linework, linework.is_outlet, limits, findings)


def orient_to_outlets(
    linework: Linework, outlets: IntArray, labels: pd.Index, findings: list[Finding]
) -> tuple[Linework, BoolArray]:
    """Make every basin that holds one of the `outlets` drain to them. Also gives the lines of the other basins."""
    basin = linework.basins[linework.starts]
    served = np.isin(basin, linework.basins[outlets])
    part = linework.take(served)
    lengths = part.shapes.lengths
    repairs = turns_to_drain(part.n_nodes, part.tails, part.heads, lengths, outlets)
    if repairs.any():
        # In a basin drawn wholly backwards, the fewest turns would leave some arms of its braids running uphill.
        from_reversed = turns_to_drain(part.n_nodes, part.heads, part.tails, lengths, outlets)
        is_reversed = np.bincount(basin[served], from_reversed) < np.bincount(basin[served], repairs)
        repairs = np.where(is_reversed[basin[served]], ~from_reversed, repairs)
        summary = "Turned {} round to drain to the outlet: {}."
        inflows, outflows = linework.degrees
        if len(midstream := outlets[(inflows[outlets] > 0) & (outflows[outlets] > 0)]):
            summary += (
                f" The outlet at {place(linework.node_xy[midstream[0]])} is not at the end of the lines, so those "
                "beyond it now flow back to it. If they should not, move the outlet to their end, or clip them off."
            )
        findings.append(about_lines("turned", summary, "turned round to drain to the outlet", part, repairs, labels))
    if not served.all():
        lines = np.flatnonzero(~served)
        lines = lines[firsts(basin[lines])]
        xy, sizes = linework.shapes.middles(lines), totals(basin, linework.shapes.lengths)[basin[lines]]
        summary = (
            f"No outlet was given for {counted(len(lines), 'basin')}, such as the one at {place(xy[sizes.argmax()])}, "
            "so outlet= did not orient the lines there. Give an outlet for each basin, or raise the tolerance if a "
            "gap cuts them off."
        )
        findings.append(Finding("no outlet", summary, "a basin that none of the given outlets drains", xy, sizes))
    turns = np.zeros(len(served), dtype=bool)
    turns[served] = repairs
    return linework.turn(turns), ~served


def turns_to_drain(
    n_nodes: int, tails: IntArray, heads: IntArray, lengths: FloatArray, outlets: IntArray, *, undo_cycles: bool = True
) -> BoolArray:
    """The lines to turn so that every node drains to one of the `outlets`, of which each basin must have one.

    A tree with one outlet has only one answer. In braids, each dead end drains by the way that turns the fewest runs.
    """
    inflows, outflows = degrees(n_nodes, tails, heads)
    through = inflows + outflows == 2
    through[outlets] = False
    runs = find_runs(tails, heads, through)
    # A spring that feeds both ends of its run may be real, unless the run also has a place where the flow stops.
    stops = np.bincount(runs.of_line, (through & (outflows == 0))[heads])
    springs = tails[(through & (inflows == 0))[tails] & (stops[runs.of_line] == 0)]
    if len(springs):
        through[springs] = False
        runs = find_runs(tails, heads, through)
    run_lengths = totals(runs.of_line, lengths)
    turned = _open_dead_ends(n_nodes, runs.tails, runs.heads, run_lengths, outlets)
    if undo_cycles:
        tails, heads = np.where(turned, runs.heads, runs.tails), np.where(turned, runs.tails, runs.heads)
        turned ^= _undo_cycles(n_nodes, tails, heads, run_lengths, outlets)
    return turned[runs.of_line] == runs.along


def likeliest_outlets(n_nodes: int, tails: IntArray, heads: IntArray) -> IntArray:
    """In each basin, the outlet that the fewest lines would have to be turned to drain to."""
    inflows, outflows = degrees(n_nodes, tails, heads)
    outlets = np.flatnonzero((inflows > 0) & (outflows == 0))
    basins = components(n_nodes, tails, heads)[outlets]
    _, leaves, arrives = _both_ways(tails, heads)
    _, step = _shortest_ways(n_nodes, leaves, arrives, np.ones(len(leaves)), outlets[firsts(basins)])
    # Moving the outlet one line downstream saves one turn, so the best one lies lowest.
    rise = np.where(step < 0, 0, np.where(step < len(tails), 1, -1))
    _, height = follow(np.where(step < 0, np.arange(n_nodes), arrives[step]), rise)
    return outlets[firsts(basins, height[outlets], inflows[outlets])]


def _open_dead_ends(
    n_nodes: int, tails: IntArray, heads: IntArray, lengths: FloatArray, outlets: IntArray
) -> BoolArray:
    """The edges to turn, on the ways from the places where the flow is trapped to the outlets."""
    against, leaves, arrives = _both_ways(tails, heads)
    distance, _ = _shortest_ways(n_nodes, leaves, arrives, np.tile(lengths, 2), outlets)
    # A turn costs more than any length. Among equals, turn the edge that comes out nearest to an outlet.
    nearness = (distance[arrives] + np.tile(lengths, 2) / len(leaves)) / (2 * lengths.sum() * len(leaves))
    _, step = _shortest_ways(n_nodes, leaves, arrives, np.where(against, 1 + nearness, 0), outlets)

    pool = components(n_nodes, tails, heads, strong=True)
    has_exit = np.bincount(pool[tails], pool[tails] != pool[heads], minlength=n_nodes) > 0
    has_exit[pool[outlets]] = True
    moving = np.flatnonzero(step >= 0)
    trapped = moving[~has_exit[pool[moving]]]
    turned = np.zeros(len(tails), dtype=bool)
    if len(trapped):
        ways = adjacency(n_nodes, moving, arrives[step[moving]])
        used = step[np.isfinite(dijkstra(ways, indices=trapped, min_only=True)) & (step >= 0)]
        turned[used[against[used]] - len(tails)] = True
    return turned


def _undo_cycles(n_nodes: int, tails: IntArray, heads: IntArray, lengths: FloatArray, outlets: IntArray) -> BoolArray:
    """The edges to turn so that no cycle is left but closed rings, in a network that drains to its outlets."""
    turned = np.zeros(len(tails), dtype=bool)
    distance, _ = _shortest_ways(n_nodes, tails, heads, lengths, outlets)
    rank = np.argsort(np.argsort(distance, kind="stable"))
    # No shortest way to an outlet climbs, so turning an edge that does leaves every node drained.
    climbs = rank[heads] > rank[tails]
    while True:
        now_tails, now_heads = np.where(turned, heads, tails), np.where(turned, tails, heads)
        pool = components(n_nodes, now_tails, now_heads, strong=True)
        edges = np.flatnonzero(climbs & ~turned & (pool[tails] == pool[heads]))
        if not len(edges):
            return turned
        slopes = (distance[heads[edges]] - distance[tails[edges]]) / lengths[edges]
        turned[edges[firsts(pool[tails[edges]], -slopes)]] = True


def _both_ways(tails: IntArray, heads: IntArray) -> tuple[BoolArray, IntArray, IntArray]:
    """A step down each edge and then a step up each: whether it is against the flow, where it leaves and arrives."""
    return np.arange(2 * len(tails)) >= len(tails), np.concatenate([tails, heads]), np.concatenate([heads, tails])


def _shortest_ways(
    n_nodes: int, leaves: IntArray, arrives: IntArray, costs: FloatArray, goals: IntArray
) -> tuple[FloatArray, IntArray]:
    """The least cost from each node to a goal, and the first step of that way (-1 if there is none to take)."""
    keys = arrives * n_nodes + leaves
    cheapest = firsts(keys, costs)  # A sparse matrix would add parallel steps up.
    backwards = adjacency(n_nodes, arrives[cheapest], leaves[cheapest], costs[cheapest])
    cost, following, _ = dijkstra(backwards, indices=np.unique(goals), min_only=True, return_predecessors=True)
    moving = np.flatnonzero(following >= 0)
    step = np.full(n_nodes, -1)
    step[moving] = cheapest[np.searchsorted(keys[cheapest], following[moving].astype(np.int64) * n_nodes + moving)]
    return cost, step
