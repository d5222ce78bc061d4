"""The columns in which hydrographic products say what flows into what, and the lines joined as they say."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from flowgraph.core.adjacency import components
from flowgraph.core.errors import counted, listed
from flowgraph.core.types import BoolArray, FloatArray, IntArray
from flowgraph.sources.streams.findings import Finding, about_lines, place, sized_places
from flowgraph.sources.streams.linework import Limits, Linework, Runs, find_runs
from flowgraph.sources.streams.reading import is_coastline

# The nodes at a reach's upper and lower end, in NHDPlus and in Arc Hydro.
_NODE_COLUMNS = [("fromnode", "tonode"), ("from_node", "to_node")]
_ID_COLUMNS = ["comid", "nhdplusid", "hydroid"]
# A reach's id, the id of the next reach down, and what that is at an outlet.
_NEXT_COLUMNS = [
    ("hyriv_id", "next_down", 0),  # HydroRIVERS
    ("comid", "nextdownid", 0),  # MERIT-Basins
    ("linkno", "dslinkno", -1),  # TauDEM
    ("hydroid", "nextdownid", -1),  # Arc Hydro
    ("comid", "tocomid", 0),  # NHDPlus
    ("hydroseq", "dnhydroseq", 0),  # NHDPlus
]
# The other products are traced on a grid, where each cell drains to one neighbour and the flow never divides.
_MAY_DIVIDE = {("hydroid", "nextdownid"), ("comid", "tocomid"), ("hydroseq", "dnhydroseq")}
_MINOR_DIVERGENCE = [2, "2"]
_IGNORE = 'If the columns are out of date, drop them, or use flow="as_drawn".'


@dataclass(frozen=True, eq=False)
class Topology:
    """For each row, a number for the junction at its `upper` and at its `lower` end, or -1 if the row does not say.

    Rows with different `ids` are different reaches, even if a simplified map draws them on top of each other.
    When the columns name the next reach down, `is_last` marks the rows that have none in this table, and
    `may_branch` those that may be side channels, which such columns cannot lead into.
    """

    names: str
    upper: IntArray
    lower: IntArray
    ids: IntArray
    is_last: BoolArray | None = None
    may_branch: BoolArray | None = None
    follows_drawing: bool = False

    @cached_property
    def reaches(self) -> IntArray:
        """A number that the rows between the same two junctions share."""
        return pd.factorize(self.upper * (self.lower.max() + 2) + self.lower)[0]


def find_topology(table: pd.DataFrame, linework: Linework) -> Topology | None:
    """What the table's columns say of its topology, if it has such columns and they join any lines."""
    columns = {str(name).lower(): table.iloc[:, position] for position, name in enumerate(table.columns)}
    flowing = ~is_coastline(table)
    ids = next((columns[name] for name in _ID_COLUMNS if name in columns), None)
    by_node = (
        _from_nodes(columns[upper], columns[lower], ids)
        for upper, lower in _NODE_COLUMNS
        if {upper, lower} <= columns.keys()
    )
    minor = columns["divergence"].isin(_MINOR_DIVERGENCE).to_numpy() if "divergence" in columns else flowing
    by_next = (
        _from_next(columns[own], columns[down], end, flowing, minor if (own, down) in _MAY_DIVIDE else None)
        for own, down, end in _NEXT_COLUMNS
        if {own, down} <= columns.keys()
    )
    nodes = next(filter(_joins_lines, by_node), None)
    if nodes is None or "fromnode" not in columns:
        # Nodes can describe braids, which one next reach cannot. But Arc Hydro's only follow the way that lines are
        # drawn, so they give way when they contradict its NextDownID.
        nexts = next(filter(_joins_lines, by_next), None)
        if nodes is None or (nexts is not None and not _agree(nodes, nexts)):
            nodes = nexts
        elif nexts is None:
            nodes = replace(nodes, follows_drawing=True)
    if nodes is None:
        return None
    # TauDEM joins three inflows with a link of no length. The flow must still pass a row that has no line.
    void = flowing & (nodes.upper >= 0)
    void[linework.rows] = False
    drawn = np.zeros(len(table), dtype=bool)
    drawn[nodes.reaches[linework.rows]] = True
    void &= ~drawn[nodes.reaches]
    if not void.any():
        return nodes
    merged = components(max(nodes.upper.max(), nodes.lower.max()) + 1, nodes.upper[void], nodes.lower[void])
    upper, lower = (np.where(ends < 0, -1, merged[ends]) for ends in (nodes.upper, nodes.lower))
    return replace(nodes, upper=upper, lower=lower)


def _codes(first: pd.Series, second: pd.Series) -> tuple[IntArray, IntArray]:
    """Numbers for the ids in two columns, alike whether they are stored as integers, floats or text. Missing is -1."""
    ids = pd.concat([first, second], ignore_index=True)
    if not pd.api.types.is_numeric_dtype(ids):
        ids = ids.astype("string").str.strip().str.removesuffix(".0").replace("", None)
    codes = ids.factorize()[0].astype(np.int64)
    return codes[: len(first)], codes[len(first) :]


def _from_nodes(uppers: pd.Series, lowers: pd.Series, ids: pd.Series | None) -> Topology:
    upper, lower = _codes(uppers, lowers)
    unknown = (upper < 0) | (lower < 0) | (upper == lower)
    upper, lower = np.where(unknown, -1, upper), np.where(unknown, -1, lower)
    own = np.zeros_like(upper) if ids is None else ids.factorize()[0]
    return Topology(f"{uppers.name} and {lowers.name}", upper, lower, np.where(unknown, -1, own))


def _from_next(
    ids: pd.Series, nexts: pd.Series, end: int, flowing: BoolArray, may_branch: BoolArray | None
) -> Topology:
    upper, lower = _codes(ids, nexts)
    is_last = ~np.isin(lower, upper[flowing & (upper >= 0)]) | (lower == upper) | nexts.isin([end, str(end)]).to_numpy()
    lower = np.where(upper < 0, -1, np.where(is_last, upper + upper.max() + 1, lower))
    return Topology(f"{ids.name} and {nexts.name}", upper, lower, upper, is_last, may_branch)


def _joins_lines(topology: Topology) -> bool:
    return bool(np.isin(topology.lower, topology.upper[topology.upper >= 0]).any())


def _agree(nodes: Topology, nexts: Topology) -> bool:
    """Whether each reach ends at the node where its next one starts."""
    start = np.full(max(nexts.upper.max(), nexts.lower.max()) + 2, -1)
    start[nexts.upper] = nodes.upper
    expected = np.where(nexts.lower < 0, -1, start[nexts.lower])
    return bool(((expected < 0) | (expected == nodes.lower)).all())


def follow_topology(
    linework: Linework, topology: Topology, labels: pd.Index, limits: Limits, findings: list[Finding]
) -> Linework | None:
    """The lines with the nodes and directions of the columns, or None if the ids cannot be trusted.

    Arrays over line ends hold all the starts, then all the ends. A line that the columns do not describe joins
    whatever it touches.
    """
    n_lines = len(linework.rows)
    drawn = np.concatenate([linework.starts, linework.ends])
    upper, lower = topology.upper[linework.rows], topology.lower[linework.rows]
    known = upper >= 0
    joints, runs = _reach_runs(linework, np.where(known, topology.reaches[linework.rows], -1))
    lowest = np.flatnonzero(runs.below == 0)
    run_upper, run_lower = upper[lowest], lower[lowest]
    if topology.is_last is not None and (repeated := pd.Index(run_upper).duplicated() & (run_upper >= 0)).any():
        findings.append(_unusable(topology, "lines", labels[linework.rows[lowest[repeated]]]))
        return None

    place_of = np.zeros(joints.max() + 1, dtype=np.int64)
    place_of[joints] = drawn
    is_inner = np.ones(len(place_of), dtype=bool)
    is_inner[runs.tails] = is_inner[runs.heads] = False
    # A tributary may end partway down the reach that it flows into.
    inner = np.flatnonzero(is_inner[joints])
    inner_keys = pd.Series(joints[inner], np.tile(upper, 2)[inner] * linework.n_nodes + drawn[inner])
    inner_keys = inner_keys[~inner_keys.index.duplicated()]
    at_tail, at_head = (
        inner_keys.reindex(run_lower * linework.n_nodes + place_of[ends], fill_value=-1).to_numpy()
        for ends in (runs.tails, runs.heads)
    )
    partway = np.maximum(at_tail, at_head)
    ends_xy = linework.node_xy[place_of[runs.tails]], linework.node_xy[place_of[runs.heads]]
    misfit = _misfit(run_upper, np.where(partway < 0, run_lower, -1), *ends_xy)
    misfit = np.where(partway < 0, misfit, np.where(at_head >= 0, -1, 1))
    # A reach with no neighbour to go by is drawn like most of the others.
    flipped = np.where(misfit == 0, np.sign(misfit).sum() > 0, misfit > 0)
    tops, bottoms = np.where(flipped, runs.heads, runs.tails), np.where(flipped, runs.tails, runs.heads)

    # Nodes are numbered in three ranges: joints, places on the map, and the columns' junctions.
    by_place, by_column = len(place_of), len(place_of) + linework.n_nodes
    node_of = np.arange(len(place_of))
    node_of[tops] = by_column + run_upper
    node_of[bottoms] = np.where(partway < 0, by_column + run_lower, partway)
    branches = np.empty(0, dtype=np.int64)
    if topology.is_last is not None:
        is_last = topology.is_last[linework.rows[lowest]]
        node_of[bottoms[is_last]] = by_place + place_of[bottoms[is_last]]
        if topology.may_branch is not None:
            # A side channel is no reach's next one. It leaves from the place on the river where it is drawn to start.
            passed = np.concatenate([joints[inner], bottoms[~is_last & (run_upper >= 0)]])
            river_at = np.full(linework.n_nodes, -1)
            river_at[place_of[passed]] = node_of[passed]
            is_unfed = topology.may_branch[linework.rows[lowest]] & ~np.isin(run_upper, run_lower)
            branches = np.flatnonzero(is_unfed & (river_at[place_of[tops]] >= 0))
            node_of[tops[branches]] = river_at[place_of[tops[branches]]]
    nodes, described = node_of[joints], np.tile(known, 2)
    found_at = by_place + np.arange(linework.n_nodes)
    found_at[drawn[described]] = nodes[described]
    nodes = pd.factorize(np.where(described, nodes, found_at[drawn]))[0].astype(np.int64)

    turned = flipped[runs.of_line] == runs.along
    node_xy = np.empty((nodes.max() + 1, 2))
    is_tail = np.concatenate([~turned, turned])
    for ends in (~is_tail, is_tail):  # A junction lies where the line that leaves it starts.
        node_xy[nodes[ends]] = linework.node_xy[drawn[ends]]
    followed = replace(linework, starts=nodes[:n_lines], ends=nodes[n_lines:], turned=turned, node_xy=node_xy)

    xy = linework.shapes.xy.take(np.concatenate([linework.shapes.first, linework.shapes.last]), axis=0)
    gaps = linework.shapes.ruler.distance(xy, node_xy.take(nodes, axis=0))
    # Lines that flow into each other far from where their junction lies have merely been given the same number.
    far = np.flatnonzero(gaps > limits.link)
    meetings = nodes[far] * linework.n_nodes + drawn[far]
    if len(twins := far[is_tail[far] & np.isin(meetings, meetings[~is_tail[far]])]):
        findings.append(_unusable(topology, "junctions", [place(point) for point in xy[twins[:5]]]))
        return None
    _report_conflicts(linework, followed, xy, gaps, topology.names, limits, findings)
    if len(branches):
        summary = (
            f"The columns {topology.names} name one next reach, and so lead into no side channel. Joined {{}} to the "
            "river at the place where each starts: {}. FromNode and ToNode, if you have them, leave no doubt."
        )
        is_branch = np.isin(np.arange(n_lines), lowest[branches])
        note = "a side channel, joined to the river where it starts"
        findings.append(about_lines("side channel", summary, note, followed, is_branch, labels))
    if not known.all():
        summary = (
            f"The columns {topology.names} say nothing of {{}}: {{}}. Each flows as it is drawn, and joins what it "
            "touches. Remove any canal or pipeline that would link separate rivers."
        )
        note = "not described by the columns, and taken as drawn"
        findings.append(about_lines("not in the columns", summary, note, followed, ~known, labels))
    return followed


def _unusable(topology: Topology, what: str, examples: Collection[object]) -> Finding:
    summary = (
        f"The columns {topology.names} were not used, because separate {what} share an id, such as "
        f"{listed(examples)}. Merging files that were numbered apart does this, and so does clipping. "
        "The lines were joined by their geometry."
    )
    return Finding("unusable columns", summary)


def _reach_runs(linework: Linework, reaches: IntArray) -> tuple[IntArray, Runs]:
    """String together the lines of each reach (-1 for none). Gives the joint at each line end, and the runs."""
    n_lines = len(reaches)
    drawn, reach = np.concatenate([linework.starts, linework.ends]), np.tile(reaches, 2)
    degree = np.add(*linework.degrees)[drawn]
    joints = np.arange(2 * n_lines)
    shared = np.flatnonzero((reach >= 0) & (np.bincount(reaches + 1)[reach + 1] > 1))
    keys = reach[shared] * linework.n_nodes + drawn[shared]
    _, first, meeting, counts = np.unique(keys, return_index=True, return_inverse=True, return_counts=True)
    joints[shared] = np.where(counts[meeting] == 2, shared[first][meeting], shared)
    # A clip leaves a reach that wanders out and back as parts with a space between them.
    loose = shared[degree[shared] == 1]
    stops, resumes = loose[loose >= n_lines] - n_lines, loose[loose < n_lines]
    _, stop, resume = np.intersect1d(linework.parts[stops] + 1, linework.parts[resumes], return_indices=True)
    same_row = linework.rows[stops[stop]] == linework.rows[resumes[resume]]
    joints[resumes[resume][same_row]] = n_lines + stops[stop][same_row]

    def string() -> Runs:
        return find_runs(joints[:n_lines], joints[n_lines:], np.bincount(joints) == 2)

    runs = string()
    # The two arms of a braid lie between the same junctions, and so make a ring. Part them again at those junctions.
    on_ring = np.tile((runs.tails == runs.heads)[runs.of_line], 2)
    if on_ring.any():
        head_on = np.bincount(joints[:n_lines], minlength=2 * n_lines)[joints] != 1
        parted = np.flatnonzero(on_ring & ((degree > 2) | head_on))
        joints[parted] = parted
        runs = string()
    return joints, runs


def _misfit(upper: IntArray, lower: IntArray, tail_xy: FloatArray, head_xy: FloatArray) -> FloatArray:
    """How much farther each run's ends are from its neighbours as it is drawn, than they would be if it were turned."""
    misfit = np.zeros(len(upper))
    size = max(upper.max(), lower.max()) + 2
    for own, opposite, sign in ((lower, upper, 1), (upper, lower, -1)):
        # The neighbour at a junction is a run that carries the flow on, or failing that one that runs alongside.
        runs = np.arange(len(own))
        onward, first, last = np.full((3, size), -1)
        onward[opposite], first[own[::-1]], last[own] = runs, runs[::-1], runs
        other = np.where(onward[own] >= 0, onward[own], np.where(first[own] == runs, last[own], first[own]))
        to_head, to_tail = (
            np.minimum(np.hypot(*(xy - tail_xy[other]).T), np.hypot(*(xy - head_xy[other]).T))
            for xy in (head_xy, tail_xy)
        )
        misfit += np.where(own >= 0, sign * (to_head - to_tail), 0)
    return misfit


def _report_conflicts(
    drawn: Linework,
    followed: Linework,
    xy: FloatArray,
    gaps: FloatArray,
    names: str,
    limits: Limits,
    findings: list[Finding],
) -> None:
    """Report where the columns join lines that do not touch, and part lines that do.

    `xy` are the line ends, and `gaps` their distances from their nodes.
    """
    shapes = drawn.shapes
    places, nodes = np.concatenate([drawn.starts, drawn.ends]), np.concatenate([followed.starts, followed.ends])
    wide = np.flatnonzero(gaps > max(limits.tolerance, limits.rounding))
    if len(wide):
        wide = wide[np.argsort(-gaps[wide], kind="stable")]
        summary = (
            f"Bridged {counted(len(wide), 'gap')} with a straight line, because the columns {names} join lines that "
            f"do not touch: {sized_places(xy[wide], gaps[wide], shapes.ruler)}. {_IGNORE}"
        )
        findings.append(Finding("bridged gap", summary, "a gap that the columns join, bridged", xy[wide], gaps[wide]))
    one_node = np.zeros(drawn.n_nodes, dtype=np.int64)
    one_node[places] = nodes
    parted = drawn.node_xy[np.unique(places[one_node[places] != nodes])]
    if len(parted):
        summary = (
            f"Lines touch at {counted(len(parted), 'place')} where the columns {names} do not join them, such as "
            f"{place(parted[0])}. They were left apart. {_IGNORE}"
        )
        note = "lines that touch, but that the columns do not join"
        findings.append(Finding("not joined", summary, note, parted, np.zeros(len(parted))))
