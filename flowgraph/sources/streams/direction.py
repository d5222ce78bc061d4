"""Which way the lines flow, when no column says so."""

import numpy as np
import pandas as pd

from flowgraph.core.errors import counted, listed
from flowgraph.core.types import BoolArray, IntArray
from flowgraph.sources.streams.draining import likeliest_outlets, turns_to_drain
from flowgraph.sources.streams.findings import Finding, about_lines, place
from flowgraph.sources.streams.linework import Linework
from flowgraph.sources.streams.runs import firsts, totals


def guess_direction(
    linework: Linework, unsettled: BoolArray, labels: pd.Index, findings: list[Finding]
) -> tuple[Linework, bool]:
    """Turn all the `unsettled` lines if their outlets outnumber their sources, and name those that then look wrong."""
    rest = linework.take(unsettled)
    n_sources, n_outlets = int(rest.is_source.sum()), int(rest.is_outlet.sum())
    if n_outlets > n_sources:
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
    # The last line of a river, drawn backwards, leaves a tree with one outlet: the confluence above it.
    pits = rest.node_xy[rest.is_outlet & (rest.degrees[0] > 2) & ~is_divided]
    if len(pits):
        summary = (
            f"Three or more lines end at {counted(len(pits), 'outlet')}: {listed([*map(place, pits[:5]), *pits[5:]])}. "
            "One of them may be the way out, drawn backwards. Give outlet= to have it turned, or, if the rivers do end "
            'there, flow="as_drawn".'
        )
        note = "an outlet at which three or more lines end"
        findings.append(Finding("suspect outlet", summary, note, pits, np.zeros(len(pits))))
    return linework, n_outlets > n_sources


def doubt_drawn_nodes(linework: Linework, names: str, findings: list[Finding]) -> None:
    """Report a network that looks reversed under node columns which a GIS numbers from the way that lines are drawn."""
    n_sources, n_outlets = int(linework.is_source.sum()), int(linework.is_outlet.sum())
    if n_outlets > n_sources:
        summary = (
            f"By the columns {names}, the lines have {counted(n_sources, 'source')} and "
            f"{counted(n_outlets, 'outlet')}. Such columns often just follow the drawing. If that runs against the "
            'flow, use flow="reversed"; if this is a delta, flow="as_drawn".'
        )
        findings.append(Finding("suspect direction", summary))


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
